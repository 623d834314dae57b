"""State diagrams: circles and arrows, from left to right."""

from collections.abc import Sequence
from math import sqrt
from typing import Any, NamedTuple

from wfst.drawing.labels import (
    BLUE,
    BLUE_FILL,
    FAINT,
    FONT,
    GREY,
    INK,
    RED,
    RED_FILL,
    label,
    markup,
    width_of,
)
from wfst.drawing.picture import Picture

_BARE = 'BORDER="0" CELLSPACING="0" CELLPADDING="2"'
_HURRY = 120  # With more arrows than this, Graphviz is told to try less hard.


class Node(NamedTuple):
    """A state."""

    name: str
    is_final: bool = False
    notes: tuple[str, ...] = ()  # Small print under the name.
    table: Sequence[tuple[str, str]] = ()
    is_marked: bool = False
    is_centre: bool = False
    is_small: bool = False


class Edge(NamedTuple):
    """An arrow, with a line of text for each of its parallel arcs."""

    source: int
    target: int
    lines: list[tuple[str, bool]]  # With whether each is on the marked path.
    is_dashed: bool = False
    share: float | None = None  # Of the widest arrow's count.


class Diagram(NamedTuple):
    """A machine. If it is an excerpt, `start` may be None and `notes` say what is left out."""

    nodes: list[Node]
    edges: list[Edge]
    start: int | None
    notes: list[str]


def diagram_picture(diagrams: Sequence[Diagram]) -> Picture:
    """Return one machine, or the stages of a cascade side by side."""
    import graphviz

    arrows = sum(len(diagram.edges) for diagram in diagrams)
    text = {"fontname": FONT, "fontcolor": INK, "color": INK}
    dot = graphviz.Digraph(
        graph_attr={"rankdir": "LR", "pad": "0.15", "bgcolor": "white", "fontname": FONT},
        node_attr={**text, "fontsize": "12", "margin": "0.03", "width": "0.42", "height": "0.42"},
        edge_attr={**text, "fontsize": "11", "arrowsize": "0.7"},
    )
    dot.attr(nodesep="0.25", ranksep="0.3", fontsize="10", fontcolor=GREY, labeljust="l")
    if arrows > _HURRY:
        dot.attr(nslimit="1", nslimit1="1", mclimit="0.05", splines="line")
    if len(diagrams) == 1:
        _add(dot, diagrams[0], "")
        dot.attr(label=label(*diagrams[0].notes, end=r"\l"))
        return Picture(str(dot.source), arrows=arrows)
    dot.attr(newrank="true")  # Ranks then hold across stages, and unseen arrows keep them apart.
    for k, diagram in enumerate(diagrams):
        with dot.subgraph(name=f"cluster{k}") as stage:
            stage.attr(label=label(f"Stage {k + 1}", *diagram.notes, end=r"\l"), labelloc="t")
            stage.attr(style="rounded", color=FAINT, margin="12")
            _add(stage, diagram, f"stage{k}_")
        for i in range(len(diagram.nodes) * (k + 1 < len(diagrams))):
            dot.edge(f"stage{k}_{i}", f"stage{k + 1}_start", style="invis", weight=str(int(i == 0)))
    return Picture(str(dot.source), arrows=arrows)


def _add(dot: Any, diagram: Diagram, prefix: str) -> None:
    if diagram.start is not None:
        dot.node(f"{prefix}start", "", shape="none", width="0", height="0")
        dot.edge(f"{prefix}start", f"{prefix}{diagram.start}", **{"class": "start"})
    elif not diagram.nodes:
        dot.node(f"{prefix}start", "no states", shape="none", fontcolor=GREY)
    for i, node in enumerate(diagram.nodes):
        dot.node(f"{prefix}{i}", **_node(node))
    for edge in diagram.edges:
        dot.edge(f"{prefix}{edge.source}", f"{prefix}{edge.target}", **_edge(edge))


def _edge(edge: Edge) -> dict[str, str]:
    is_marked, is_idle = any(is_on for _, is_on in edge.lines), edge.share == 0
    width = 1.0 + is_marked if edge.share is None else 0.4 + 3 * sqrt(edge.share)
    colour = RED if is_marked else INK if edge.share is None else FAINT if is_idle else BLUE
    style = {"class": "arc" + " best" * is_marked} | ({"style": "dashed"} if edge.is_dashed else {})
    if (width, colour) != (1, INK):
        tip = min(0.7, 1.2 / width)
        style |= {"color": colour, "penwidth": f"{width:.2f}", "arrowsize": f"{tip:.2f}"}
    inks = (RED if is_on else GREY if is_idle else INK for _, is_on in edge.lines)
    text = "<BR/>".join(
        markup(line, 11, ink) for (line, _), ink in zip(edge.lines, inks, strict=True)
    )
    # The padding keeps the text clear of the line.
    return style | {"label": f"<<TABLE {_BARE}><TR><TD>{text}</TD></TR></TABLE>>"}


def _node(node: Node) -> dict[str, str]:
    style = {"class": "state" + " final" * node.is_final + " best" * node.is_marked}
    looks = ["filled"] if node.is_marked or node.is_centre else []
    if looks:
        line, fill = (RED, RED_FILL) if node.is_marked else (BLUE, BLUE_FILL)
        style |= {"color": line, "fillcolor": fill, "penwidth": "1.6"}
    widest = max([width_of(node.name, 12), *(width_of(note, 9) for note in node.notes)])
    if node.table or widest > 40:
        style |= {
            "shape": "box" if node.table else "ellipse",
            "peripheries": f"{1 + node.is_final}",
        }
        looks += ["rounded"] * bool(node.table)
    else:
        style |= {"shape": "doublecircle" if node.is_final else "circle"}
    if node.is_small:
        style |= {"width": "0.14", "height": "0.14", "margin": "0.01", "fontsize": "9"}
    style |= {"style": ",".join(looks)} if looks else {}
    heading = "<BR/>".join([markup(node.name, 12), *(markup(n, 9, GREY) for n in node.notes)])
    if not node.table:
        return style | {"label": f"<{heading}>" if node.notes else label(node.name)}
    rows = "".join(
        f'<TR><TD ALIGN="LEFT">{markup(symbol, 10)}</TD><TD></TD>'
        f'<TD ALIGN="RIGHT">{markup(p, 10)}</TD></TR>'
        for symbol, p in node.table
    )
    rows = f'<TR><TD COLSPAN="3">{heading}</TD></TR><HR/>{rows}'
    return style | {"label": f'<<TABLE {_BARE} COLOR="{FAINT}">{rows}</TABLE>>'}
