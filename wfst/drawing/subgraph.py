"""The part of a graph that is worth a picture. An arrow stands for all arcs between two states."""

import heapq
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Longs, offsets_of, spans
from wfst.core.graph import Graph

# What comes next from a state that was reached at some distance: for each arrow its priority,
# its two ends, and the distance at its far end.
Onward = Callable[[int, float], Iterator[tuple[Any, int, int, float]]]


class Excerpt(NamedTuple):
    """States and arcs, and what to call them if they are not all."""

    states: Longs
    arcs: Longs
    name: str = ""


def whole(graph: Graph, most: int) -> Excerpt | None:
    """Return all of the graph, if it has at most `most` arrows."""
    if graph.num_states > most + 1 or len(np.unique(_arrows(graph, slice(None)))) > most:
        return None
    return Excerpt(np.arange(graph.num_states), np.arange(graph.num_arcs))


def likeliest(graph: Graph, most: int, first: Indices, counts: Floats | None) -> Excerpt:
    """Grow from the start along the arcs `first`, and then the best paths or the largest counts."""
    beyond = np.zeros(graph.num_states) if counts is not None else _beyond(graph)
    if beyond[graph.start] == INF:
        return neighbourhood(graph, graph.start, most, most)._replace(name="The beginning")

    def onward(state: int, before: float) -> Iterator[tuple[Any, int, int, float]]:
        arcs = np.arange(*graph.offsets[state : state + 2])
        targets, costs = graph.targets[arcs], before + np.maximum(graph.costs[arcs], 0.0)
        keys = np.round(costs + beyond[targets], 6) if counts is None else -counts[arcs]
        keys[np.isin(arcs, first)] = -INF
        for i in _best_by_end(keys, targets, max(3, most // 8)):
            yield keys[i], state, int(targets[i]), costs[i]

    return _grown(graph, graph.start, most, onward, "The likeliest part")


def neighbourhood(graph: Graph, centre: int, radius: int, most: int) -> Excerpt:
    """Grow from `centre` both ways, nearest and cheapest first, for up to `radius` arcs."""

    def onward(state: int, steps: float) -> Iterator[tuple[Any, int, int, float]]:
        if steps < radius:
            leaving = np.arange(*graph.offsets[state : state + 2])
            targets = graph.targets[leaving]
            for rank, i in enumerate(_best_by_end(graph.costs[leaving], targets, most)):
                yield (steps, rank), state, int(targets[i]), steps + 1
            entering = np.flatnonzero(graph.targets == state)
            sources = graph.offsets.searchsorted(entering, "right") - 1
            for rank, i in enumerate(_best_by_end(graph.costs[entering], sources, most)):
                yield (steps, rank), int(sources[i]), state, steps + 1

    return _grown(graph, centre, most, onward, "The neighbourhood")


def _beyond(graph: Graph) -> Floats:
    """Return each state's best cost to an end, with negative costs as 0, so that there is one.

    SciPy's search is used since a picture should not wait for a kernel to compile.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count = graph.num_states
    heads = np.append(graph.targets, np.full(count, count))
    order, offsets = np.argsort(heads), offsets_of(np.bincount(heads))
    costs = np.maximum(np.append(graph.costs, graph.finals), 0.0)[order]
    tails = np.append(graph.sources(), np.arange(count, dtype=np.int32))[order]
    backward = csr_array((costs, tails, offsets.astype(np.int32)), (count + 1, count + 1))
    return np.asarray(dijkstra(backward, indices=[count])[0])


def _best_by_end(keys: Floats, ends: Indices, most: int) -> list[int]:
    order = np.argsort(keys, kind="stable")
    best: list[int] = order[np.sort(np.unique(ends[order], return_index=True)[1])[:most]].tolist()
    return best


def _grown(graph: Graph, seed: int, most: int, onward: Onward, name: str) -> Excerpt:
    """Of arrows that tie, those of the newest state go first, so that a path is seen through."""
    states, arrows = [seed], set[int]()
    waiting: list[Any] = [(key, 0, *rest) for key, *rest in onward(seed, 0.0)]
    heapq.heapify(waiting)
    while waiting and len(arrows) < most:
        *_, source, target, distance = heapq.heappop(waiting)
        arrows.add(source << 32 | target)
        for state in {source, target} - {*states}:
            states.append(state)
            for key, *rest in onward(state, distance):
                heapq.heappush(waiting, (key, -len(states), *rest))
    chosen = np.sort(states)
    arcs = spans(graph.offsets[chosen], graph.offsets[chosen + 1] - graph.offsets[chosen])
    return Excerpt(chosen, arcs[np.isin(_arrows(graph, arcs), list(arrows))], name)


def _arrows(graph: Graph, arcs: Longs | slice) -> Longs:
    return graph.sources()[arcs].astype(np.int64) << 32 | graph.targets[arcs]
