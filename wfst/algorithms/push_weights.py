"""Moving weight along paths (Mohri and Riley 2001), and dropping the paths that have little."""

from dataclasses import replace

import numpy as np

from wfst.algorithms.connect import connect, subgraph
from wfst.algorithms.shortest_distance import backward_costs, forward_costs
from wfst.core.arrays import INF, Floats
from wfst.core.graph import NO_STATE, Derived, Graph

_ROUNDING = 1e-12


def push_to_start(graph: Graph, *, in_log: bool, keep_total: bool) -> Derived:
    """Make each state's arcs and final weight add up to one. Only the start's hold the total.

    The graph must be trimmed. If paths return to the start, a new state takes over as the start.
    """
    arcs, states = np.arange(graph.num_arcs), np.arange(graph.num_states)
    if graph.start == NO_STATE:
        return Derived(graph, arcs, states)
    beyond = backward_costs(graph, in_log=in_log)
    graph, total = _reweighted(graph, beyond), beyond[graph.start]
    if not keep_total:
        return Derived(graph, arcs, states)
    first = np.arange(*graph.offsets[graph.start : graph.start + 2])
    if graph.start in graph.targets:
        if abs(total) < _ROUNDING:
            return Derived(replace(graph, finals=graph.finals + total), arcs, states)
        arcs, states = np.append(arcs, first), np.append(states, graph.start)
        columns = graph.targets[arcs], graph.inputs[arcs], graph.outputs[arcs], graph.costs[arcs]
        graph = Graph(
            len(beyond), np.append(graph.offsets, len(arcs)), *columns, graph.finals[states]
        )
    graph.costs[slice(*graph.offsets[graph.start : graph.start + 2])] += total
    graph.finals[graph.start] += total
    return Derived(graph, arcs, states)


def push_to_finals(graph: Graph, *, in_log: bool) -> Graph:
    """Make the ways into each state of a trimmed graph weigh what those into the start do."""
    if graph.start == NO_STATE:
        return graph
    before = forward_costs(graph, in_log=in_log)
    return _reweighted(graph, before[graph.start] - before)


def prune(graph: Graph, beam: float) -> Derived:
    """Keep the arcs and final weights of the paths that cost at most `beam` more than the best."""
    before, after = forward_costs(graph, in_log=False), backward_costs(graph, in_log=False)
    best = after[graph.start] if graph.start != NO_STATE else INF
    limit = best + beam + _ROUNDING * (1 + np.abs(before[before < INF]).max(initial=0) + abs(best))
    near = before[graph.sources()] + graph.costs + after[graph.targets] <= limit
    graph = replace(graph, finals=np.where(before + graph.finals <= limit, graph.finals, INF))
    kept, arcs, _ = subgraph(graph, np.ones(graph.num_states, np.bool_), near)
    result = connect(kept)
    return result._replace(arcs=arcs[result.arcs])


def _reweighted(graph: Graph, potentials: Floats) -> Graph:
    costs = graph.costs + potentials[graph.targets] - potentials[graph.sources()]
    return replace(graph, costs=costs, finals=graph.finals - potentials)
