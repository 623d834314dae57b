"""N-best paths: all paths, best first, found as they are asked for (after Eppstein 1998).

A sidetrack is an arc that is not in the tree of best paths. Each path leaves an earlier one by a
sidetrack, and then keeps to the tree. So each takes time for its own length only, whatever cycles
or ties there are. The search runs on the reversed graph, so that its tree is the one that
`shortest_path` grows, and both break ties alike.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import TIE
from wfst.algorithms.reverse import reverse
from wfst.algorithms.shortest_distance import shortest_path_tree
from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, grown
from wfst.core.containers.heap import Heap, grow_heap, new_heap, pop, push
from wfst.core.containers.sort import SortBuffer, new_sort_buffer, sort
from wfst.core.graph import Graph
from wfst.core.kernel import kernel, run_slice

STOP = -1  # In place of an arc: stopping, at the state's final cost.
_NUM_PATHS, _HEAP_SIZE, _NUM_CANDIDATES = range(3)


class PathTree(NamedTuple):
    """A reversed graph, and the best path to the end from each of its states."""

    start: int
    offsets: Longs
    targets: Ints
    costs: Floats
    finals: Floats
    backward: Floats  # By state: the cost of the best path to the end.
    best_arcs: Longs  # By state: the first arc of that path, or STOP.


class _Search(NamedTuple):
    sidetracks: SortBuffer  # From offsets[s] + s: the extra costs and the arcs, cheapest first.
    counts: Longs  # By state: its number of sidetracks; -1 until they are sorted.
    heap: Heap  # Of candidates.
    begins: Longs  # By candidate: it copies arcs[begins:ends], then takes sidetrack `positions`.
    ends: Longs
    positions: Longs
    extra_costs: Floats  # By candidate: the cost of the sidetracks before that one.
    arcs: Longs  # The paths found, end to end.
    path_offsets: Longs
    totals: Floats  # By path found: its cost.
    cursor: Longs


def reversed_tree(graph: Graph) -> tuple[Graph, Indices, PathTree] | None:
    """Return the reverse of `graph`, its arcs' origins and its tree; None if there is no path."""
    costs, best_arcs = shortest_path_tree(graph)
    totals = costs + graph.finals
    best = totals.min(initial=INF)
    if best == INF:
        return None
    reversed_graph, origins, _ = reverse(graph)
    new_arcs = np.empty(graph.num_arcs + 1, np.int64)
    new_arcs[origins], new_arcs[-1] = np.arange(len(origins)), STOP
    last = np.argmax(totals[graph.finals < INF] <= best + TIE * abs(best))
    best_arcs = np.append(new_arcs[best_arcs], graph.num_arcs + last)
    tree = PathTree(
        start=reversed_graph.start,
        offsets=reversed_graph.offsets,
        targets=reversed_graph.targets,
        costs=reversed_graph.costs,
        finals=reversed_graph.finals,
        backward=np.append(costs, best),
        best_arcs=best_arcs,
    )
    return reversed_graph, origins, tree


def best_paths(graph: Graph, expected: int) -> Iterator[tuple[Indices, float]]:
    """Yield each path's arcs and cost. About `expected` paths are found at a time."""
    if (prepared := reversed_tree(graph)) is None:
        return
    reversed_graph, origins, tree = prepared
    states, cursor = reversed_graph.num_states, np.zeros(3, np.int64)
    longs, floats = np.zeros(0, np.int64), np.zeros(0)
    search = _Search(
        sidetracks=new_sort_buffer(reversed_graph.size),
        counts=np.full(states, -1, np.int64),
        heap=new_heap(0),
        begins=longs,
        ends=longs,
        positions=longs,
        extra_costs=floats,
        arcs=longs,
        path_offsets=np.zeros(1, np.int64),
        totals=floats,
        cursor=cursor,
    )
    while cursor[_NUM_PATHS] == 0 or cursor[_HEAP_SIZE] > 0:
        done = int(cursor[_NUM_PATHS])
        wanted = done + min(max(expected - done, done // 4, 1), 1 << 14)
        search = _with_room(search, states, wanted)
        run_slice(_find_paths, states + 64 * (wanted - done), tree, search, wanted)
        path_offsets = search.path_offsets[done : cursor[_NUM_PATHS] + 1]
        # Reverse all the new paths at once. Each then ends with the arc from the added start state.
        found = origins[search.arcs[path_offsets[0] : path_offsets[-1]][::-1]]
        ends = (path_offsets[-1] - path_offsets).tolist()
        for i, cost in enumerate(search.totals[done : cursor[_NUM_PATHS]].tolist()):
            yield found[ends[i + 1] : ends[i] - 1], cost


def _with_room(search: _Search, states: int, wanted: int) -> _Search:
    """Grow the buffers for one more path: a prefix of an earlier one, a sidetrack, a tree path."""
    found, queued, candidates = search.cursor.tolist()
    more = 2 * states + 2
    longest = int(np.diff(search.path_offsets[: found + 1]).max(initial=0))
    return search._replace(
        heap=grow_heap(search.heap, queued + more),
        begins=grown(search.begins, candidates + more),
        ends=grown(search.ends, candidates + more),
        positions=grown(search.positions, candidates + more),
        extra_costs=grown(search.extra_costs, candidates + more),
        arcs=grown(search.arcs, int(search.path_offsets[found]) + longest + more),
        path_offsets=grown(search.path_offsets, wanted + 1),
        totals=grown(search.totals, wanted),
    )


@kernel
def as_rank(extra: float) -> int:
    """Return an integer that sorts as the cost `extra` does. One below 0 counts as 0."""
    return int(np.float64(max(extra, 0.0) + 0.0).view(np.int64))


@kernel
def _find_paths(budget: int, tree: PathTree, search: _Search, wanted: int) -> int:
    """Find paths until there are `wanted`, or the budget, the room or the paths run out."""
    cursor, states, steps = search.cursor, len(tree.finals), 0
    while cursor[_NUM_PATHS] < wanted and steps < budget:
        begin = end = search.path_offsets[cursor[_NUM_PATHS]]
        if cursor[_NUM_CANDIDATES] + states >= len(search.extra_costs):
            break
        if cursor[_HEAP_SIZE] + states >= len(search.heap.items):
            break
        arc, extra = tree.best_arcs[tree.start], 0.0
        if cursor[_NUM_PATHS] == 0:
            _queue_sidetrack(tree, search, tree.start, begin, end, -1, extra)
        else:
            best = search.heap.items[0]
            shared = search.ends[best] - search.begins[best]
            if begin + shared + states >= len(search.arcs):
                break
            _, cursor[_HEAP_SIZE] = pop(search.heap, cursor[_HEAP_SIZE])
            for i in range(shared):
                search.arcs[begin + i] = search.arcs[search.begins[best] + i]
            end, position = begin + shared, search.positions[best]
            state = tree.targets[search.arcs[end - 1]] if shared else tree.start
            _queue_sidetrack(tree, search, state, begin, end, position, search.extra_costs[best])
            arc = search.sidetracks.values[position]
            extra = search.extra_costs[best] + _sidetrack_cost(tree, state, arc)
        while arc != STOP:
            search.arcs[end], end, state = arc, end + 1, tree.targets[arc]
            _queue_sidetrack(tree, search, state, begin, end, -1, extra)
            arc = tree.best_arcs[state]
        search.totals[cursor[_NUM_PATHS]] = tree.backward[tree.start] + extra
        cursor[_NUM_PATHS] += 1
        search.path_offsets[cursor[_NUM_PATHS]], steps = end, steps + 16 * (1 + end - begin)
        if cursor[_HEAP_SIZE] == 0:
            break
    return steps


@kernel
def _sidetrack_cost(tree: PathTree, state: int, arc: int) -> float:
    """Return how much more it costs to leave `state` by `arc` than by its best arc."""
    cost = tree.finals[state] if arc == STOP else tree.costs[arc] + tree.backward[tree.targets[arc]]
    return float(max(cost - tree.backward[state], 0.0))


@kernel
def _queue_sidetrack(
    tree: PathTree, search: _Search, state: int, begin: int, end: int, after: int, extra: float
) -> None:
    """Queue the sidetrack of `state` that follows position `after`; if that is -1, its best."""
    sidetracks, first, cursor = search.sidetracks, tree.offsets[state] + state, search.cursor
    if search.counts[state] < 0:
        last = first
        for i in range(tree.offsets[state], tree.offsets[state + 1] + 1):
            arc = i if i < tree.offsets[state + 1] else STOP
            if arc != tree.best_arcs[state] and _sidetrack_cost(tree, state, arc) < INF:
                sidetracks.keys[last] = as_rank(_sidetrack_cost(tree, state, arc))
                sidetracks.values[last], last = arc, last + 1
        sort(sidetracks, first, last)
        search.counts[state] = last - first
    position, new = max(first, after + 1), cursor[_NUM_CANDIDATES]
    if position < first + search.counts[state]:
        search.begins[new], search.ends[new], search.positions[new] = begin, end, position
        search.extra_costs[new], cursor[_NUM_CANDIDATES] = extra, new + 1
        rank = as_rank(extra + _sidetrack_cost(tree, state, sidetracks.values[position]))
        cursor[_HEAP_SIZE] = push(search.heap, cursor[_HEAP_SIZE], rank, float(end - begin), new)
