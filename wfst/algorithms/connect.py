"""Trimming: drop the states that lie on no accepting path."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Ints, Longs, shrunk
from wfst.core.graph import NO_STATE, Derived, Graph
from wfst.core.kernel import kernel, run

_SWEEPS = 3


class Skeleton(NamedTuple):
    """The shape of a part of a graph, and which arcs and states are in it."""

    offsets: Longs
    targets: Ints
    arcs: Longs
    states: Longs


class IncomingArcs(NamedTuple):
    """The arcs of finite cost that enter each state, and their sources, side by side."""

    offsets: Longs
    arcs: Longs
    sources: Ints


class PathsToFinal(NamedTuple):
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
    return leading_to(graph.offsets, graph.targets, graph.costs, graph.finals < INF)


def leading_to(offsets: Longs, targets: Ints, costs: Floats, marked: Flags) -> Flags:
    """Mark also the states that lead to a marked one.

    Most graphs run from low states to high, so sweeps down find nearly all without an index.
    """
    for _ in range(_SWEEPS):
        if not run(_sweep, len(marked) + len(targets), offsets, targets, costs, marked):
            return marked
    into = _entering(offsets, targets, costs, marked)
    run(_spread_back, len(marked), into, marked, np.empty(len(marked), np.int32))
    return marked


def entering(graph: Graph) -> IncomingArcs:
    """Group the arcs by the state that they enter."""
    return _entering(
        graph.offsets, graph.targets, graph.costs, np.zeros(graph.num_states, np.bool_)
    )


def _entering(offsets: Longs, targets: Ints, costs: Floats, left_out: Flags) -> IncomingArcs:
    arcs, sources = np.empty(len(targets), np.int64), np.empty(len(targets), np.int32)
    into = IncomingArcs(np.zeros(len(offsets), np.int64), arcs, sources)
    run(_group, 2 * (len(left_out) + len(targets)), offsets, targets, costs, left_out, into)
    return into


def ways_to_finish(graph: Graph) -> PathsToFinal:
    """Find, for each state, the way to a final state with the fewest arcs and the lowest inputs."""
    depths = np.where(graph.finals < INF, np.int32(0), np.int32(-1))
    ways = PathsToFinal(
        np.full(graph.num_states, -1, np.int64), np.empty(graph.num_states, np.int32)
    )
    count = run(_search_back, graph.size, entering(graph), graph.inputs, depths, ways)
    return PathsToFinal(ways.arcs, ways.order[:count])


def subgraph(graph: Graph, states: Flags, arcs: Flags | None = None) -> Derived:
    """Keep the marked `states`, and the marked `arcs` of finite cost between them, in order."""
    return selected(
        graph, states, graph.costs < INF if arcs is None else (graph.costs < INF) & arcs
    )


def selected(graph: Graph, states: Flags, arcs: Flags) -> Derived:
    """Like `subgraph`, but the marked `arcs` are kept whatever they cost."""
    if states.all() and arcs.all():
        return Derived(graph, np.arange(graph.num_arcs), np.arange(graph.num_states))
    offsets, targets, kept_arcs, kept_states = restricted(
        graph.offsets, graph.targets, states, arcs
    )
    result = Graph(
        start=int(kept_states.searchsorted(graph.start)) if states[graph.start] else NO_STATE,
        offsets=offsets,
        targets=targets,
        inputs=graph.inputs[kept_arcs],
        outputs=graph.outputs[kept_arcs],
        costs=graph.costs[kept_arcs],
        finals=graph.finals[kept_states],
    )
    return Derived(result, kept_arcs, kept_states)


def restricted(offsets: Longs, targets: Ints, states: Flags, arcs: Flags) -> Skeleton:
    """Return the marked `states`, renumbered, and the marked `arcs` between them."""
    kept, numbers = np.flatnonzero(states), np.full(len(states), NO_STATE, np.int32)
    numbers[kept] = np.arange(len(kept), dtype=np.int32)
    room = len(targets) + 1
    new = Skeleton(
        np.zeros(len(kept) + 1, np.int64), np.empty(room, np.int32), np.empty(room, np.int64), kept
    )
    count = run(_restrict, len(kept) + len(targets), offsets, targets, numbers, arcs, new)
    return Skeleton(new.offsets, shrunk(new.targets, count), shrunk(new.arcs, count), kept)


@kernel
def _restrict(offsets: Longs, targets: Ints, numbers: Ints, arcs: Flags, new: Skeleton) -> int:
    count = 0
    for i in range(len(new.states)):
        for arc in range(offsets[new.states[i]], offsets[new.states[i] + 1]):
            new.targets[count], new.arcs[count] = numbers[targets[arc]], arc
            count += int(arcs[arc] & (numbers[targets[arc]] != NO_STATE))
        new.offsets[i + 1] = count
    return count


@kernel
def _sweep(offsets: Longs, targets: Ints, costs: Floats, marked: Flags) -> bool:
    """Say whether another sweep might mark more."""
    some_marked = some_left = False
    for state in range(len(marked) - 1, -1, -1):
        if not marked[state]:
            for arc in range(offsets[state], offsets[state + 1]):
                if marked[targets[arc]] and costs[arc] < INF:
                    marked[state] = some_marked = True
                    break
            some_left |= not marked[state]
    return some_marked and some_left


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
def _group(
    offsets: Longs, targets: Ints, costs: Floats, left_out: Flags, into: IncomingArcs
) -> None:
    places = into.offsets
    for state in range(len(left_out)):
        for arc in range(offsets[state], offsets[state + 1 - int(left_out[state])]):
            places[targets[arc]] += costs[arc] < INF
    for state in range(len(left_out)):
        places[state + 1] += places[state]
    for state in range(len(left_out)):
        for arc in range(offsets[state], offsets[state + 1 - int(left_out[state])]):
            if costs[arc] < INF:
                at = places[targets[arc]] - 1
                places[targets[arc]], into.arcs[at], into.sources[at] = at, arc, state


@kernel
def _spread_back(into: IncomingArcs, marked: Flags, stack: Ints) -> None:
    size = _stack_marked(marked, stack)
    while size > 0:
        size -= 1
        for source in into.sources[into.offsets[stack[size]] : into.offsets[stack[size] + 1]]:
            if not marked[source]:
                marked[source], stack[size], size = True, source, size + 1


@kernel
def _search_back(into: IncomingArcs, inputs: Ints, depths: Ints, ways: PathsToFinal) -> int:
    done = count = 0
    for state in range(len(depths)):
        if depths[state] == 0:
            ways.order[count], count = state, count + 1
    while done < count:
        state = ways.order[done]
        depth = depths[state] + 1
        for i in range(into.offsets[state], into.offsets[state + 1]):
            arc, source = into.arcs[i], into.sources[i]
            if depths[source] < 0:
                depths[source], ways.arcs[source] = depth, arc
                ways.order[count], count = source, count + 1
            elif depths[source] == depth and inputs[arc] < inputs[ways.arcs[source]]:
                ways.arcs[source] = arc
        done += 1
    return count
