"""Weight pushing: move weight along paths, towards one end (Mohri and Riley 2001).

Arcs are reweighted by a potential for each state, which is its shortest distance. The graph must be
trimmed. Time is that of `shortest_distance`.
"""

from dataclasses import replace

import numpy as np

from wfst.algorithms.shortest_distance import backward_costs, forward_costs
from wfst.core.arrays import Floats
from wfst.core.graph import NO_STATE, Derived, Graph

_ROUNDING = 1e-12


def push_to_start(graph: Graph, *, in_log: bool, keep_total: bool) -> Derived:
    """Make each state's arcs and final weight add up to one.

    With `keep_total`, the start's add up to the total weight instead, so that no path's weight
    changes. If paths return to the start, a new state then takes over as the start.
    """
    arcs, states = np.arange(graph.num_arcs), np.arange(graph.num_states)
    if graph.start == NO_STATE:
        return Derived(graph, arcs, states)
    backward = backward_costs(graph, in_log=in_log)
    graph, total = _reweighted(graph, backward), backward[graph.start]
    if not keep_total:
        return Derived(graph, arcs, states)
    start_arcs = np.arange(*graph.offsets[graph.start : graph.start + 2])
    if graph.start in graph.targets:
        if abs(total) < _ROUNDING:
            return Derived(replace(graph, finals=graph.finals + total), arcs, states)
        arcs, states = np.append(arcs, start_arcs), np.append(states, graph.start)
        graph = Graph(
            start=len(backward),
            offsets=np.append(graph.offsets, len(arcs)),
            targets=graph.targets[arcs],
            inputs=graph.inputs[arcs],
            outputs=graph.outputs[arcs],
            costs=graph.costs[arcs],
            finals=graph.finals[states],
        )
    graph.costs[slice(*graph.offsets[graph.start : graph.start + 2])] += total
    graph.finals[graph.start] += total
    return Derived(graph, arcs, states)


def push_to_finals(graph: Graph, *, in_log: bool) -> Graph:
    """Reweight so that the paths into each state weigh as much as those into the start."""
    if graph.start == NO_STATE:
        return graph
    forward = forward_costs(graph, in_log=in_log)
    return _reweighted(graph, forward[graph.start] - forward)


def _reweighted(graph: Graph, potentials: Floats) -> Graph:
    costs = graph.costs + potentials[graph.targets] - potentials[graph.sources()]
    return replace(graph, costs=costs, finals=graph.finals - potentials)
