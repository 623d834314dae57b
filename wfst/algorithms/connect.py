"""Trimming: drop the states that lie on no accepting path. Also reachability and subgraphs.

A state is useful if it is reachable from the start, and coreachable: it leads to a final state.
Arcs of infinite cost lead nowhere. Everything here takes O(states + arcs) time.
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Ints, Longs, shrunk
from wfst.core.graph import NO_STATE, Derived, Graph
from wfst.core.kernel import kernel, run, vectorizes

_MAX_SWEEPS = 3


class SubgraphStructure(NamedTuple):
    """The offsets and targets of a subgraph, and the old number of each arc and state."""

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
    depths: Ints  # By state: the arcs on its path; -1 if it has none.
    incoming: IncomingArcs  # What the search followed.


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
    run(_mark_forward, graph.size, graph.offsets, graph.targets, graph.costs, marked, stack)
    return marked


def coreachable(graph: Graph) -> Flags:
    """Mark the states from which some path leads to a final state."""
    return mark_coreachable(graph.offsets, graph.targets, graph.costs, graph.finals < INF)


def mark_coreachable(offsets: Longs, targets: Ints, costs: Floats, marked: Flags) -> Flags:
    """Mark in place the states that lead to a `marked` one, and return `marked`.

    Most arcs run from low states to high, so a few downward sweeps find nearly all of these states
    without an index of incoming arcs.
    """
    for _ in range(_MAX_SWEEPS):
        if not run(_sweep, len(marked) + len(targets), offsets, targets, costs, marked):
            return marked
    incoming = _incoming_arcs(offsets, targets, costs, marked)
    run(_mark_backward, len(marked), incoming, marked, np.empty(len(marked), np.int32))
    return marked


def incoming_arcs(graph: Graph) -> IncomingArcs:
    """Group the arcs by the state that they enter."""
    skipped = np.zeros(graph.num_states, np.bool_)
    return _incoming_arcs(graph.offsets, graph.targets, graph.costs, skipped)


def _incoming_arcs(offsets: Longs, targets: Ints, costs: Floats, skipped: Flags) -> IncomingArcs:
    """Group the arcs by target, leaving out those that leave a `skipped` state."""
    arcs, sources = np.empty(len(targets), np.int64), np.empty(len(targets), np.int32)
    incoming = IncomingArcs(np.zeros(len(offsets), np.int64), arcs, sources)
    run(
        _group_by_target,
        2 * (len(skipped) + len(targets)),
        offsets,
        targets,
        costs,
        skipped,
        incoming,
    )
    return incoming


def paths_to_final(graph: Graph) -> PathsToFinal:
    """Find each state's path to a final state with the fewest arcs, then the lowest inputs."""
    depths = np.where(graph.finals < INF, np.int32(0), np.int32(-1))
    paths = PathsToFinal(
        arcs=np.full(graph.num_states, -1, np.int64),
        order=np.empty(graph.num_states, np.int32),
        depths=depths,
        incoming=incoming_arcs(graph),
    )
    count = run(_breadth_first_backward, graph.size, graph.inputs, paths)
    return paths._replace(order=paths.order[:count])


def subgraph(graph: Graph, states: Flags, arcs: Flags | None = None) -> Derived:
    """Keep the marked `states`, and the marked `arcs` of finite cost between them, in order."""
    possible = graph.costs < INF
    return subgraph_with_arcs(graph, states, possible if arcs is None else possible & arcs)


def subgraph_with_arcs(graph: Graph, states: Flags, arcs: Flags) -> Derived:
    """Like `subgraph`, but the marked `arcs` are kept whatever they cost."""
    if states.all() and arcs.all():
        return Derived(graph, np.arange(graph.num_arcs), np.arange(graph.num_states))
    offsets, targets, kept_arcs, kept_states = restrict_structure(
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


def restrict_structure(
    offsets: Longs, targets: Ints, states: Flags, arcs: Flags
) -> SubgraphStructure:
    """Return the marked `states`, renumbered, and the marked `arcs` between them."""
    kept, numbers = np.flatnonzero(states), np.full(len(states), NO_STATE, np.int32)
    numbers[kept] = np.arange(len(kept), dtype=np.int32)
    capacity = len(targets) + 1  # The kernel writes each arc before it knows whether to keep it.
    new = SubgraphStructure(
        offsets=np.zeros(len(kept) + 1, np.int64),
        targets=np.empty(capacity, np.int32),
        arcs=np.empty(capacity, np.int64),
        states=kept,
    )
    count = run(_restrict, len(kept) + len(targets), offsets, targets, numbers, arcs, new)
    return SubgraphStructure(new.offsets, shrunk(new.targets, count), shrunk(new.arcs, count), kept)


@kernel
def _restrict(
    offsets: Longs, targets: Ints, numbers: Ints, arcs: Flags, new: SubgraphStructure
) -> int:
    count = 0
    for i in range(len(new.states)):
        for arc in range(offsets[new.states[i]], offsets[new.states[i] + 1]):
            new.targets[count], new.arcs[count] = numbers[targets[arc]], arc
            count += int(arcs[arc] & (numbers[targets[arc]] != NO_STATE))
        new.offsets[i + 1] = count
    return count


@vectorizes(_restrict)
def _restrict_by_mask(
    offsets: Longs, targets: Ints, numbers: Ints, arcs: Flags, new: SubgraphStructure
) -> int:
    is_kept = numbers != NO_STATE
    kept = np.flatnonzero(arcs & is_kept.repeat(np.diff(offsets)))
    kept = kept[is_kept[targets[kept]]]
    new.targets[: len(kept)], new.arcs[: len(kept)] = numbers[targets[kept]], kept
    new.offsets[1:] = kept.searchsorted(offsets[new.states + 1])
    return len(kept)


@kernel
def _sweep(offsets: Longs, targets: Ints, costs: Floats, marked: Flags) -> bool:
    """Mark each state that has an arc to a marked one. Returns whether to sweep again."""
    some_marked = some_unmarked = False
    for state in range(len(marked) - 1, -1, -1):
        if not marked[state]:
            for arc in range(offsets[state], offsets[state + 1]):
                if marked[targets[arc]] and costs[arc] < INF:
                    marked[state] = some_marked = True
                    break
            some_unmarked |= not marked[state]
    return some_marked and some_unmarked


@kernel
def _push_marked(marked: Flags, stack: Ints) -> int:
    size = 0
    for state in range(len(marked)):
        if marked[state]:
            stack[size] = state
            size += 1
    return size


@kernel
def _mark_forward(offsets: Longs, targets: Ints, costs: Floats, marked: Flags, stack: Ints) -> None:
    """Mark what the marked states lead to, by depth-first search."""
    size = _push_marked(marked, stack)
    while size > 0:
        size -= 1
        state = stack[size]
        for arc in range(offsets[state], offsets[state + 1]):
            if costs[arc] < INF and not marked[targets[arc]]:
                marked[targets[arc]] = True
                stack[size] = targets[arc]
                size += 1


@kernel
def _group_by_target(
    offsets: Longs, targets: Ints, costs: Floats, skipped: Flags, incoming: IncomingArcs
) -> None:
    """Fill `incoming` by a counting sort. A `skipped` state's range of arcs is taken as empty."""
    ends = incoming.offsets
    for state in range(len(skipped)):
        for arc in range(offsets[state], offsets[state + 1 - int(skipped[state])]):
            ends[targets[arc]] += costs[arc] < INF
    for state in range(len(skipped)):
        ends[state + 1] += ends[state]
    for state in range(len(skipped)):
        for arc in range(offsets[state], offsets[state + 1 - int(skipped[state])]):
            if costs[arc] < INF:
                at = ends[targets[arc]] - 1
                ends[targets[arc]], incoming.arcs[at], incoming.sources[at] = at, arc, state


@kernel
def _mark_backward(incoming: IncomingArcs, marked: Flags, stack: Ints) -> None:
    """Mark what leads to the marked states, by depth-first search."""
    size = _push_marked(marked, stack)
    while size > 0:
        size -= 1
        for source in incoming.sources[
            incoming.offsets[stack[size]] : incoming.offsets[stack[size] + 1]
        ]:
            if not marked[source]:
                marked[source], stack[size], size = True, source, size + 1


@kernel
def _breadth_first_backward(inputs: Ints, paths: PathsToFinal) -> int:
    """Fill `paths`, from the states of depth 0. Returns the number of states reached."""
    incoming, depths, done, count = paths.incoming, paths.depths, 0, 0
    for state in range(len(depths)):
        if depths[state] == 0:
            paths.order[count], count = state, count + 1
    while done < count:
        state = paths.order[done]
        depth = depths[state] + 1
        for i in range(incoming.offsets[state], incoming.offsets[state + 1]):
            arc, source = incoming.arcs[i], incoming.sources[i]
            if depths[source] < 0:
                depths[source], paths.arcs[source] = depth, arc
                paths.order[count], count = source, count + 1
            elif depths[source] == depth and inputs[arc] < inputs[paths.arcs[source]]:
                paths.arcs[source] = arc
        done += 1
    return count
