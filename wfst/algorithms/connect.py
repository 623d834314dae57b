"""Trimming: drop the states that lie on no accepting path."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Ints, Longs, offsets_of
from wfst.core.graph import NO_STATE, Derived, Graph
from wfst.core.kernel import kernel, run


class Entering(NamedTuple):
    """The arcs of finite cost that enter each state, as chains that end in -1."""

    heads: Longs
    links: Longs
    sources: Ints


class Ways(NamedTuple):
    """Each state's first arc towards a final state (-1: none), and the states, nearest first."""

    arcs: Longs
    order: Ints


def connect(graph: Graph) -> Derived:
    """Return the useful part of `graph`, and the origin of each of its arcs and states.

    No path's weight changes. Time and space are O(states + arcs).
    """
    return subgraph(graph, useful(graph))


def only_useful_arcs(graph: Graph) -> Derived:
    """Like `connect`, but every state stays, so that errors can name them."""
    keep = useful(graph)
    return subgraph(graph, np.ones_like(keep), keep[graph.sources()] & keep[graph.targets])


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
    marked, stack = graph.finals < INF, np.empty(graph.num_states, np.int32)
    run(_spread_back, graph.size, entering(graph), marked, stack)
    return marked


def entering(graph: Graph) -> Entering:
    """Chain the arcs that enter each state: one pass, where sorting them would take three."""
    links, sources = np.empty(graph.num_arcs, np.int64), np.empty(graph.num_arcs, np.int32)
    chains = Entering(np.full(graph.num_states, -1, np.int64), links, sources)
    run(_link, graph.size, graph.offsets, graph.targets, graph.costs, chains)
    return chains


def ways_to_finish(graph: Graph) -> Ways:
    """Find, for each state, the way to a final state with the fewest arcs and the lowest inputs."""
    depths = np.where(graph.finals < INF, np.int32(0), np.int32(-1))
    ways = Ways(np.full(graph.num_states, -1, np.int64), np.empty(graph.num_states, np.int32))
    count = run(_search_back, graph.size, entering(graph), graph.inputs, depths, ways)
    return Ways(ways.arcs, ways.order[:count])


def subgraph(graph: Graph, states: Flags, arcs: Flags | None = None) -> Derived:
    """Keep the marked `states`, and the marked `arcs` of finite cost between them, in order."""
    keep = graph.costs < INF if arcs is None else (graph.costs < INF) & arcs
    if not states.all():
        keep &= np.repeat(states, np.diff(graph.offsets)) & states[graph.targets]
    return selected(graph, states, keep)


def selected(graph: Graph, states: Flags, keep: Flags) -> Derived:
    """Keep just the marked states and arcs. No such arc may touch another state."""
    kept_arcs, kept_states = np.flatnonzero(keep), np.flatnonzero(states)
    if len(kept_arcs) == graph.num_arcs and len(kept_states) == graph.num_states:
        return Derived(graph, kept_arcs, kept_states)
    numbers = np.cumsum(states, dtype=np.int32) - np.int32(1)
    result = Graph(
        start=int(numbers[graph.start]) if states[graph.start] else NO_STATE,
        offsets=np.append(offsets_of(keep)[graph.offsets[kept_states]], len(kept_arcs)),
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
def _link(offsets: Longs, targets: Ints, costs: Floats, chains: Entering) -> None:
    for state in range(len(chains.heads)):
        for arc in range(offsets[state], offsets[state + 1]):
            if costs[arc] < INF:
                chains.sources[arc], chains.links[arc] = state, chains.heads[targets[arc]]
                chains.heads[targets[arc]] = arc


@kernel
def _spread_back(chains: Entering, marked: Flags, stack: Ints) -> None:
    size = _stack_marked(marked, stack)
    while size > 0:
        size -= 1
        arc = chains.heads[stack[size]]
        while arc >= 0:
            if not marked[chains.sources[arc]]:
                marked[chains.sources[arc]] = True
                stack[size] = chains.sources[arc]
                size += 1
            arc = chains.links[arc]


@kernel
def _search_back(chains: Entering, inputs: Ints, depths: Ints, ways: Ways) -> int:
    done = count = 0
    for state in range(len(depths)):
        if depths[state] == 0:
            ways.order[count], count = state, count + 1
    while done < count:
        arc, depth = chains.heads[ways.order[done]], depths[ways.order[done]] + 1
        while arc >= 0:
            source = chains.sources[arc]
            if depths[source] < 0:
                depths[source], ways.arcs[source] = depth, arc
                ways.order[count], count = source, count + 1
            elif depths[source] == depth and inputs[arc] < inputs[ways.arcs[source]]:
                ways.arcs[source] = arc
            arc = chains.links[arc]
        done += 1
    return count
