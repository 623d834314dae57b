"""All paths, best first, found as they are asked for (after Eppstein 1998).

Each path leaves an earlier one by a sidetrack, and then keeps to the tree of best paths. So each
takes time for its own length only, whatever cycles or ties there are. The search runs from the
end, so that its tree is the one that `shortest_path` grows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import TIE
from wfst.algorithms.reverse import reverse
from wfst.algorithms.shortest_distance import best_ways
from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, grown
from wfst.core.containers.heap import Heap, grow_heap, new_heap, pop, push
from wfst.core.containers.sort import SortBuffer, new_sort_buffer, sort
from wfst.core.graph import Graph
from wfst.core.kernel import kernel, run_slice

STOP = -1
_FOUND, _QUEUED, _MADE = range(3)


class PathTree(NamedTuple):
    """A reversed graph, and the best way to finish from each of its states."""

    start: int
    offsets: Longs
    targets: Ints
    costs: Floats
    finals: Floats
    beyond: Floats
    ways: Longs  # An arc, or STOP.


class _Search(NamedTuple):
    sidetracks: SortBuffer  # From offsets[s] + s: the extra costs and the arcs, cheapest first.
    counts: Longs  # By state; -1 until they are sorted.
    heap: Heap
    begins: Longs  # By candidate: it copies arcs[begins:ends], then takes sidetrack `places`.
    ends: Longs
    places: Longs
    extras: Floats
    arcs: Longs  # The paths found, end to end.
    bounds: Longs
    totals: Floats
    cursor: Longs


def reversed_tree(graph: Graph) -> tuple[Graph, Indices, PathTree] | None:
    """Return the reverse of `graph`, its arcs' origins and its tree; None if there is no path."""
    costs, ways = best_ways(graph)
    totals = costs + graph.finals
    best = totals.min(initial=INF)
    if best == INF:
        return None
    turned, origins, _ = reverse(graph)
    places = np.empty(graph.num_arcs + 1, np.int64)
    places[origins], places[-1] = np.arange(len(origins)), STOP
    last = np.argmax(totals[graph.finals < INF] <= best + TIE * abs(best))
    ways = np.append(places[ways], graph.num_arcs + last)
    arrays = turned.offsets, turned.targets, turned.costs, turned.finals
    return turned, origins, PathTree(turned.start, *arrays, np.append(costs, best), ways)


def best_paths(graph: Graph, expected: int) -> Iterator[tuple[Indices, float]]:
    """Yield each path's arcs and cost. About `expected` paths are found at a time."""
    if (prepared := reversed_tree(graph)) is None:
        return
    turned, origins, tree = prepared
    states, cursor = turned.num_states, np.zeros(3, np.int64)
    longs, floats = np.zeros(0, np.int64), np.zeros(0)
    search = _Search(
        sidetracks=new_sort_buffer(turned.size),
        counts=np.full(states, -1, np.int64),
        heap=new_heap(0),
        begins=longs,
        ends=longs,
        places=longs,
        extras=floats,
        arcs=longs,
        bounds=np.zeros(1, np.int64),
        totals=floats,
        cursor=cursor,
    )
    while cursor[_FOUND] == 0 or cursor[_QUEUED] > 0:
        done = int(cursor[_FOUND])
        wanted = done + min(max(expected - done, done // 4, 1), 1 << 14)
        search = _with_room(search, states, wanted)
        run_slice(_enumerate, states + 64 * (wanted - done), tree, search, wanted)
        bounds = search.bounds[done : cursor[_FOUND] + 1]
        found, ends_ = (
            origins[search.arcs[bounds[0] : bounds[-1]][::-1]],
            (bounds[-1] - bounds).tolist(),
        )
        for i, cost in enumerate(search.totals[done : cursor[_FOUND]].tolist()):
            yield found[ends_[i + 1] : ends_[i] - 1], cost


def _with_room(search: _Search, states: int, wanted: int) -> _Search:
    """A path is an earlier one's beginning, an arc, and a way through the tree."""
    found, queued, made = search.cursor.tolist()
    more = 2 * states + 2
    longest = int(np.diff(search.bounds[: found + 1]).max(initial=0))
    return search._replace(
        heap=grow_heap(search.heap, queued + more),
        begins=grown(search.begins, made + more),
        ends=grown(search.ends, made + more),
        places=grown(search.places, made + more),
        extras=grown(search.extras, made + more),
        arcs=grown(search.arcs, int(search.bounds[found]) + longest + more),
        bounds=grown(search.bounds, wanted + 1),
        totals=grown(search.totals, wanted),
    )


@kernel
def as_rank(extra: float) -> int:
    """Return an integer that sorts as a cost does. One that rounded to below 0 counts as 0."""
    return int(np.float64(max(extra, 0.0) + 0.0).view(np.int64))


@kernel
def _enumerate(budget: int, tree: PathTree, search: _Search, wanted: int) -> int:
    cursor, states, steps = search.cursor, len(tree.finals), 0
    while cursor[_FOUND] < wanted and steps < budget:
        begin = end = search.bounds[cursor[_FOUND]]
        if cursor[_MADE] + states >= len(search.extras) or cursor[_QUEUED] + states >= len(
            search.heap.items
        ):
            break
        arc, extra = tree.ways[tree.start], 0.0
        if cursor[_FOUND] == 0:
            _queue(tree, search, tree.start, begin, end, -1, extra)
        else:
            best = search.heap.items[0]
            shared = search.ends[best] - search.begins[best]
            if begin + shared + states >= len(search.arcs):
                break
            _, cursor[_QUEUED] = pop(search.heap, cursor[_QUEUED])
            for i in range(shared):
                search.arcs[begin + i] = search.arcs[search.begins[best] + i]
            end, place = begin + shared, search.places[best]
            state = tree.targets[search.arcs[end - 1]] if shared else tree.start
            _queue(tree, search, state, begin, end, place, search.extras[best])
            arc = search.sidetracks.values[place]
            extra = search.extras[best] + _extra(tree, state, arc)
        while arc != STOP:
            search.arcs[end], end, state = arc, end + 1, tree.targets[arc]
            _queue(tree, search, state, begin, end, -1, extra)
            arc = tree.ways[state]
        search.totals[cursor[_FOUND]] = tree.beyond[tree.start] + extra
        cursor[_FOUND] += 1
        search.bounds[cursor[_FOUND]], steps = end, steps + 16 * (1 + end - begin)
        if cursor[_QUEUED] == 0:
            break
    return steps


@kernel
def _extra(tree: PathTree, state: int, arc: int) -> float:
    cost = tree.finals[state] if arc == STOP else tree.costs[arc] + tree.beyond[tree.targets[arc]]
    return float(max(cost - tree.beyond[state], 0.0))


@kernel
def _queue(
    tree: PathTree, search: _Search, state: int, begin: int, end: int, after: int, extra: float
) -> None:
    """Queue the sidetrack of `state` that comes `after` another, or its first."""
    sidetracks, first, cursor = search.sidetracks, tree.offsets[state] + state, search.cursor
    if search.counts[state] < 0:
        last = first
        for i in range(tree.offsets[state], tree.offsets[state + 1] + 1):
            arc = i if i < tree.offsets[state + 1] else STOP
            if arc != tree.ways[state] and _extra(tree, state, arc) < INF:
                sidetracks.keys[last] = as_rank(_extra(tree, state, arc))
                sidetracks.values[last], last = arc, last + 1
        sort(sidetracks, first, last)
        search.counts[state] = last - first
    place, new = max(first, after + 1), cursor[_MADE]
    if place < first + search.counts[state]:
        search.begins[new], search.ends[new], search.places[new] = begin, end, place
        search.extras[new], cursor[_MADE] = extra, new + 1
        rank = as_rank(extra + _extra(tree, state, sidetracks.values[place]))
        cursor[_QUEUED] = push(search.heap, cursor[_QUEUED], rank, float(end - begin), new)
