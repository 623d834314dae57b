"""State diagrams: circles and arrows, from left to right."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from wfst.core.arrays import INF
from wfst.core.errors import LimitError
from wfst.core.graph import Graph
from wfst.drawing.labels import FONT, INK, label, probability_text

_MOST_LINES = 12


class Node(NamedTuple):
    """A state, and the lines of text in it."""

    lines: list[str]
    is_final: bool


class Edge(NamedTuple):
    """An arc. Parallel arcs share one arrow."""

    source: int
    target: int
    text: str
    is_null: bool


class Diagram(NamedTuple):
    """What to draw. `starts` gives the text on the arrow into each start state."""

    nodes: list[Node]
    edges: list[Edge]
    starts: dict[int, str]


def check_size(graph: Graph, max_arcs: int) -> None:
    """Raise `LimitError` if `graph` is too large to lay out."""
    if max(graph.num_arcs, graph.num_states) > max_arcs:
        raise LimitError(
            f"the model has {graph.num_states:,} states and {graph.num_arcs:,} arcs, and the "
            f"limit for a picture is {max_arcs:,}; raise max_arcs= (--max-arcs) to draw it anyway"
        )


def machine_diagram(
    graph: Graph,
    states: Sequence[str],
    inputs: Sequence[object],
    outputs: Sequence[object],
    *,
    as_costs: bool,
) -> Diagram:
    """Return the diagram of `graph`, given its states' names and each arc's symbols."""

    def weight(cost: float) -> str:
        return "" if cost == 0 else f"/{cost:.4g}" if as_costs else f"/{probability_text(-cost)}"

    def symbol(name: object) -> str:
        return "ε" if name is None else str(name) if str(name).strip() else repr(name)

    nodes = [
        Node([name + weight(cost) * (cost < INF)], cost < INF)
        for name, cost in zip(states, graph.finals.tolist(), strict=True)
    ]
    sides = [inputs] if inputs == outputs else [inputs, outputs]
    ends = zip(graph.sources().tolist(), graph.targets.tolist(), graph.costs.tolist(), strict=True)
    edges = [
        Edge(a, b, ":".join(symbol(side[i]) for side in sides) + weight(cost), inputs[i] is None)
        for i, (a, b, cost) in enumerate(ends)
    ]
    return Diagram(nodes, edges, {graph.start: ""} if nodes else {})


def diagram_dot(diagram: Diagram) -> str:
    """Return the DOT source of `diagram`."""
    import graphviz

    text = {"fontname": FONT, "fontsize": "12", "fontcolor": INK, "color": INK}
    dot = graphviz.Digraph(
        graph_attr={"rankdir": "LR", "pad": "0.2"},
        node_attr=text,
        edge_attr={**text, "fontsize": "11", "arrowsize": "0.7"},
    )
    for i, node in enumerate(diagram.nodes):
        shape = {"shape": "box", "style": "rounded"} if len(node.lines) > 1 else {"shape": "circle"}
        dot.node(str(i), label(*_few(node.lines)), peripheries=str(1 + node.is_final), **shape)
    for state, note in diagram.starts.items():
        dot.node(f"start{state}", "", shape="none", width="0", height="0")
        dot.edge(f"start{state}", str(state), label(note))
    arrows: defaultdict[tuple[int, int, bool], list[str]] = defaultdict(list)
    for edge in diagram.edges:
        arrows[edge.source, edge.target, edge.is_null].append(edge.text)
    for (source, target, is_null), lines in arrows.items():
        dot.edge(str(source), str(target), label(*_few(lines)), style="dashed" if is_null else None)
    return str(dot.source)


def _few(lines: list[str]) -> list[str]:
    if len(lines) <= _MOST_LINES:
        return lines
    return [*lines[: _MOST_LINES - 1], f"({len(lines) - _MOST_LINES + 1:,} more)"]
