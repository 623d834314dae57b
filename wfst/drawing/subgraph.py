"""Choosing the part of a large graph to draw, by best-first search.

Sizes are counted in arrows. An arrow stands for all the arcs from one state to another.
"""

import heapq
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Longs, offsets_of, spans
from wfst.core.graph import Graph

# An arrow that the search may add: (priority, source, target, distance of its new end).
_Candidate: TypeAlias = tuple[Any, int, int, float]
# Callback `(state, distance)`, which yields the arrows that touch a state that was just added.
_Expand: TypeAlias = Callable[[int, float], Iterator[_Candidate]]


class Subgraph(NamedTuple):
    """The sorted states and the arcs to draw, and a title for them if they are not the whole."""

    states: Longs
    arcs: Longs
    title: str = ""


def whole(graph: Graph, max_arrows: int) -> Subgraph | None:
    """Return all of the graph, or None if it is too large for `max_arrows` arrows."""
    if graph.num_states > max_arrows + 1:
        return None
    if len(np.unique(_arrow_keys(graph, slice(None)))) > max_arrows:
        return None
    return Subgraph(np.arange(graph.num_states), np.arange(graph.num_arcs))


def likeliest(graph: Graph, max_arrows: int, preferred: Indices, counts: Floats | None) -> Subgraph:
    """Search from the start along the `preferred` arcs, then the best paths or largest `counts`."""
    to_finish = np.zeros(graph.num_states) if counts is not None else _costs_to_finish(graph)
    if to_finish[graph.start] == INF:
        beginning = neighbourhood(graph, graph.start, max_arrows, max_arrows)
        return beginning._replace(title="The beginning")

    def expand(state: int, cost_so_far: float) -> Iterator[_Candidate]:
        arcs = np.arange(*graph.offsets[state : state + 2])
        targets, costs = graph.targets[arcs], cost_so_far + np.maximum(graph.costs[arcs], 0.0)
        priorities = np.round(costs + to_finish[targets], 6) if counts is None else -counts[arcs]
        priorities[np.isin(arcs, preferred)] = -INF
        for i in _best_per_neighbour(priorities, targets, max(3, max_arrows // 8)):
            yield priorities[i], state, int(targets[i]), costs[i]

    return _best_first(graph, graph.start, max_arrows, expand, "The likeliest part")


def neighbourhood(graph: Graph, centre: int, radius: int, max_arrows: int) -> Subgraph:
    """Search from `centre` in both directions, nearest and cheapest first, for `radius` arcs."""

    def expand(state: int, steps: float) -> Iterator[_Candidate]:
        if steps >= radius:
            return
        leaving = np.arange(*graph.offsets[state : state + 2])
        targets = graph.targets[leaving]
        for rank, i in enumerate(_best_per_neighbour(graph.costs[leaving], targets, max_arrows)):
            yield (steps, rank), state, int(targets[i]), steps + 1
        entering = np.flatnonzero(graph.targets == state)
        sources = graph.offsets.searchsorted(entering, "right") - 1
        for rank, i in enumerate(_best_per_neighbour(graph.costs[entering], sources, max_arrows)):
            yield (steps, rank), int(sources[i]), state, steps + 1

    return _best_first(graph, centre, max_arrows, expand, "The neighbourhood")


def _best_first(graph: Graph, seed: int, max_arrows: int, expand: _Expand, title: str) -> Subgraph:
    """Add arrows in order of priority, from the state `seed` on.

    Of arrows that tie, those of the newest state go first, so that a path is followed to its end.
    """
    states, arrows = [seed], set[int]()
    heap: list[Any] = [(priority, 0, *rest) for priority, *rest in expand(seed, 0.0)]
    heapq.heapify(heap)
    while heap and len(arrows) < max_arrows:
        *_, source, target, distance = heapq.heappop(heap)
        arrows.add(source << 32 | target)
        for state in {source, target} - {*states}:
            states.append(state)
            for priority, *rest in expand(state, distance):
                heapq.heappush(heap, (priority, -len(states), *rest))
    chosen = np.sort(states)
    arcs = spans(graph.offsets[chosen], graph.offsets[chosen + 1] - graph.offsets[chosen])
    return Subgraph(chosen, arcs[np.isin(_arrow_keys(graph, arcs), list(arrows))], title)


def _costs_to_finish(graph: Graph) -> Floats:
    """Return each state's least cost to an end. Negative costs count as 0, so that there is one.

    This is Dijkstra's algorithm on the reversed graph, from an extra state that all final states
    lead to. It uses SciPy, since a picture should not wait for a kernel to compile.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    end = graph.num_states
    targets = np.append(graph.targets, np.full(graph.num_states, end))
    order, offsets = np.argsort(targets), offsets_of(np.bincount(targets))
    costs = np.maximum(np.append(graph.costs, graph.finals), 0.0)[order]
    sources = np.append(graph.sources(), np.arange(graph.num_states, dtype=np.int32))[order]
    reversed_arcs = csr_array((costs, sources, offsets.astype(np.int32)), (end + 1, end + 1))
    return np.asarray(dijkstra(reversed_arcs, indices=[end])[0])


def _best_per_neighbour(priorities: Floats, neighbours: Indices, count: int) -> list[int]:
    """Return the position of the best arc to each neighbour, for the `count` best neighbours."""
    order = np.argsort(priorities, kind="stable")
    firsts = np.sort(np.unique(neighbours[order], return_index=True)[1])
    best: list[int] = order[firsts[:count]].tolist()
    return best


def _arrow_keys(graph: Graph, arcs: Longs | slice) -> Longs:
    """Return the source and the target of each arc, packed into one number."""
    return graph.sources()[arcs].astype(np.int64) << 32 | graph.targets[arcs]
