"""Machines as networkx graphs, and back."""

from typing import Any

from wfst.core.arrays import INF, probability_of
from wfst.core.errors import InputError
from wfst.core.options import check_choice
from wfst.core.validation import WeightKind
from wfst.machines.base import Machine


def to_networkx(machine: Machine) -> Any:
    """Return the states and arcs as a `MultiDiGraph`."""
    import networkx

    graph = networkx.MultiDiGraph(start=machine.start)
    graph.add_nodes_from(machine.states)
    for state, cost in machine.final_costs.items():
        graph.add_node(state, final_cost=cost, final_probability=probability_of(cost))
    for source, target, *values in machine.arcs():
        graph.add_edge(source, target, **dict(zip(_EDGE, values, strict=True)))
    return graph


_EDGE = "input", "output", "cost", "probability"


def from_networkx(graph: Any, kind: WeightKind) -> tuple[list[Any], Any, dict[Any, float]]:
    """Return the arcs, the start (None if there are no nodes) and every state's final weight."""
    check_choice("weights", kind, ("probability", "cost"))
    if not (hasattr(graph, "is_directed") and graph.is_directed()):
        raise InputError(f"the graph is a {type(graph).__name__}; give a DiGraph or a MultiDiGraph")
    start = graph.graph.get("start")
    if len(graph) and start not in graph:
        raise InputError(f"the start is {start!r}; set graph.graph['start'] to one of the nodes")
    one, zero, other = (1.0, 0.0, "cost") if kind == "probability" else (0.0, INF, "probability")

    def weight(data: dict[str, Any], prefix: str, default: float) -> Any:
        if prefix + other in data and prefix + kind not in data:
            raise InputError(f"the graph has {prefix}{other} attributes; pass weights={other!r}")
        return data.get(prefix + kind, data.get(prefix + "weight", default))

    arcs = [
        (a, b, *(data.get(side, data.get("label")) for side in _EDGE[:2]), weight(data, "", one))
        for a, b, data in graph.edges(data=True)
    ]
    finals = {
        node: weight(data, "final_", one if data.get("final") else zero)
        for node, data in graph.nodes(data=True)
    }
    return arcs, start if len(graph) else None, finals
