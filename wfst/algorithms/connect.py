"""Trimming: drop the states that lie on no accepting path."""

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Ints, Longs
from wfst.core.graph import NO_STATE, Derived, Graph
from wfst.core.kernel import kernel, run


def connect(graph: Graph) -> Derived:
    """Return the useful part of `graph`, and the origin of each of its arcs and states.

    No path's weight changes. Time and space are O(states + arcs).
    """
    return subgraph(graph, useful(graph))


def useful(graph: Graph) -> Flags:
    """Mark the states that lie on an accepting path."""
    return reachable(graph) & coreachable(graph)


def reachable(graph: Graph) -> Flags:
    """Mark the states that some path from the start leads to."""
    marked: Flags = np.arange(graph.num_states) == graph.start
    stack = np.empty(graph.num_states, np.int32)
    run(_spread, graph.size, graph.offsets, graph.targets, graph.costs, marked, stack)
    return marked


def coreachable(graph: Graph) -> Flags:
    """Mark the states from which some path leads to a final state."""
    marked = graph.finals < INF
    heads = np.full(graph.num_states, -1, np.int64)
    links, sources = np.empty(graph.num_arcs, np.int64), np.empty(graph.num_arcs, np.int32)
    stack = np.empty(graph.num_states, np.int32)
    run(_link, graph.size, graph.offsets, graph.targets, graph.costs, heads, links, sources)
    run(_spread_back, graph.size, heads, links, sources, marked, stack)
    return marked


def subgraph(graph: Graph, states: Flags, arcs: Flags | None = None) -> Derived:
    """Keep the marked `states`, and the marked `arcs` of finite cost between them, in order."""
    keep = np.repeat(states, np.diff(graph.offsets)) & states[graph.targets] & (graph.costs < INF)
    kept_arcs = np.flatnonzero(keep if arcs is None else keep & arcs)
    kept_states = np.flatnonzero(states)
    if len(kept_arcs) == graph.num_arcs and len(kept_states) == graph.num_states:
        return Derived(graph, kept_arcs, kept_states)
    numbers = np.cumsum(states, dtype=np.int32) - np.int32(1)
    result = Graph(
        start=int(numbers[graph.start]) if states[graph.start] else NO_STATE,
        offsets=np.append(np.searchsorted(kept_arcs, graph.offsets[kept_states]), len(kept_arcs)),
        targets=numbers[graph.targets[kept_arcs]],
        inputs=graph.inputs[kept_arcs],
        outputs=graph.outputs[kept_arcs],
        costs=graph.costs[kept_arcs],
        finals=graph.finals[kept_states],
    )
    return Derived(result, kept_arcs, kept_states)


@kernel
def _stack_marked(marked: Flags, stack: Ints) -> int:
    size = 0
    for state in range(len(marked)):
        if marked[state]:
            stack[size] = state
            size += 1
    return size


@kernel
def _spread(offsets: Longs, targets: Ints, costs: Floats, marked: Flags, stack: Ints) -> None:
    size = _stack_marked(marked, stack)
    while size > 0:
        size -= 1
        state = stack[size]
        for arc in range(offsets[state], offsets[state + 1]):
            if costs[arc] < INF and not marked[targets[arc]]:
                marked[targets[arc]] = True
                stack[size] = targets[arc]
                size += 1


@kernel
def _link(
    offsets: Longs, targets: Ints, costs: Floats, heads: Longs, links: Longs, sources: Ints
) -> None:
    """Chain the arcs that enter each state: one pass, where sorting them would take three."""
    for state in range(len(heads)):
        for arc in range(offsets[state], offsets[state + 1]):
            if costs[arc] < INF:
                sources[arc], links[arc] = state, heads[targets[arc]]
                heads[targets[arc]] = arc


@kernel
def _spread_back(heads: Longs, links: Longs, sources: Ints, marked: Flags, stack: Ints) -> None:
    size = _stack_marked(marked, stack)
    while size > 0:
        size -= 1
        arc = heads[stack[size]]
        while arc >= 0:
            if not marked[sources[arc]]:
                marked[sources[arc]] = True
                stack[size] = sources[arc]
                size += 1
            arc = links[arc]
