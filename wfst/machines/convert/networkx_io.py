"""Machines as networkx graphs, and back."""

from typing import Any

from wfst.core.arrays import INF, probability_of
from wfst.core.errors import InputError
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice
from wfst.core.validation import WeightKind
from wfst.machines.convert.from_arcs import from_arcs
from wfst.machines.named_graph import EMPTY_MACHINE, NamedGraph


def to_networkx(machine: NamedGraph) -> Any:
    """Return the states and arcs as a `MultiDiGraph`."""
    import networkx

    graph = networkx.MultiDiGraph(start=machine.start_name())
    graph.add_nodes_from(machine.state_names())
    for state, cost in machine.final_costs().items():
        graph.add_node(state, final_cost=cost, final_probability=probability_of(cost))
    for source, target, read, written, cost, probability in machine.naming.arcs_of(machine.graph):
        graph.add_edge(
            source, target, input=read, output=written, cost=cost, probability=probability
        )
    return graph


def from_networkx(graph: Any, kind: WeightKind) -> NamedGraph:
    """Return the machine of a directed graph whose weights are of the given `kind`."""
    check_choice("weights", kind, ("probability", "cost"))
    if not (hasattr(graph, "is_directed") and graph.is_directed()):
        raise InputError(f"the graph is a {type(graph).__name__}; give a DiGraph or a MultiDiGraph")
    if len(graph) == 0:
        return EMPTY_MACHINE
    start = graph.graph.get("start")
    if start not in graph:
        raise InputError(f"the start is {start!r}; set graph.graph['start'] to one of the nodes")
    free, impossible = (1.0, 0.0) if kind == "probability" else (0.0, INF)
    other_kind = "cost" if kind == "probability" else "probability"

    def weight(data: dict[str, Any], prefix: str, default: float) -> Any:
        if prefix + other_kind in data and prefix + kind not in data:
            raise InputError(
                Message(
                    f"the graph has {prefix}{other_kind} attributes; pass ",
                    Option("weights", other_kind),
                )
            )
        return data.get(prefix + kind, data.get(prefix + "weight", default))

    def symbol(data: dict[str, Any], side: str) -> Any:
        return data.get(side, data.get("label"))

    arcs = [
        (source, target, symbol(data, "input"), symbol(data, "output"), weight(data, "", free))
        for source, target, data in graph.edges(data=True)
    ]
    finals = {
        node: weight(data, "final_", free if data.get("final") else impossible)
        for node, data in graph.nodes(data=True)
    }
    return from_arcs(arcs, start=start, finals=finals, kind=kind)
