"""The parts of a word lattice's costs: acoustic, language model and pronunciation scores.

An `Fst` has one cost on an arc. The decoder and the SLF reader register the parts of the lattices
that they make, so that the SLF writer can keep them apart. An operation on a lattice gives a new
machine, which has only totals.
"""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from wfst.core.arrays import INF, Floats, Longs
from wfst.core.graph import EPSILON, Graph
from wfst.core.symbols import Name
from wfst.inference.path import Arc
from wfst.inference.state_names import State
from wfst.machines.fst import Fst, graph_of, naming_of, with_graph


class Link(NamedTuple):
    """An arc, or with no `target` a final weight. Its scores are natural logs, before scaling."""

    source: State
    target: State | None
    word: Name | None
    acoustic: float = 0.0
    language: float | None = None
    pronunciation: float | None = None


class Scales(NamedTuple):
    """The factors of the three scores of a `Link`, and the cost of each word."""

    acoustic: float = 1.0
    language: float = 1.0
    pronunciation: float = 1.0
    word_penalty: float = 0.0


_REGISTERED: WeakKeyDictionary[Fst, tuple[Callable[[], list[Link]], Scales]] = WeakKeyDictionary()


def register_scores(lattice: Fst, links: Callable[[], list[Link]], scales: Scales) -> None:
    """Record how to list the links of `lattice`, for as long as it lives."""
    _REGISTERED[lattice] = links, scales


def scored_links(lattice: Fst) -> tuple[list[Link], Scales]:
    """Return the links of `lattice`. If their parts are not known, all of a cost is acoustic."""
    if lattice in _REGISTERED:
        links, scales = _REGISTERED[lattice]
        return links(), scales
    lattice = lattice.remove_failures()
    arcs = [Link(arc.source, arc.target, arc.output, -arc.cost) for arc in lattice.arcs()]
    finals = [Link(state, None, None, -cost) for state, cost in lattice.final_costs.items()]
    return arcs + finals, Scales()


def register_decoded_scores(
    lattice: Fst, frame_lattice: Graph, cells: Longs, costs: Floats, scales: Scales
) -> None:
    """Register the word lattice that was made from `frame_lattice`, whose states are `cells`.

    `costs` are the scaled costs of the frames. The language score gets every cost of the graph.
    """
    reads = np.flatnonzero(frame_lattice.inputs != EPSILON)
    columns = np.minimum(frame_lattice.inputs[reads], costs.shape[1]) - 1
    acoustic = np.zeros(len(frame_lattice.inputs))
    acoustic[reads] = costs[cells[frame_lattice.sources()[reads], 0], columns]
    # A copy, since a reference from the registry would keep the lattice alive.
    copy = with_graph(lattice, graph_of(lattice), naming_of(lattice))
    register_scores(
        lattice, lambda: list(_split_costs(copy, frame_lattice, cells, acoustic, scales)), scales
    )


def _split_costs(
    lattice: Fst, frame_lattice: Graph, cells: Longs, acoustic: Floats, scales: Scales
) -> Iterator[Link]:
    """Yield the links, each with the acoustic score of the frames that epsilon removal gave it."""

    def link(
        source: State, target: State | None, word: Name | None, cost: float, part: float
    ) -> Link:
        rest = cost - part - (0.0 if word is None else scales.word_penalty)
        return Link(source, target, word, -part / scales.acoustic, -round(rest, 10))

    number_of: dict[State | None, int] = {tuple(cell): i for i, cell in enumerate(cells.tolist())}
    closure, final_costs = _WordClosure(frame_lattice, acoustic), lattice.final_costs
    arcs_of: dict[State, list[tuple[Arc, int]]] = {state: [] for state in lattice.states}
    for arc, label in zip(lattice.arcs(), graph_of(lattice).outputs.tolist(), strict=True):
        arcs_of[arc.source].append((arc, label))
    for state, arcs in arcs_of.items():
        paths = closure.paths_from(number_of[state])
        for arc, label in arcs:
            _, part = min(paths[number_of[arc.target], label], key=lambda p: abs(p[0] - arc.cost))
            yield link(state, arc.target, arc.output, arc.cost, part)
        if state in final_costs:
            yield link(state, None, None, final_costs[state], min(paths[None, EPSILON])[1])


class _WordClosure:
    """Finds the best paths through a lattice of frames from one word label to the next."""

    def __init__(self, graph: Graph, acoustic: Floats) -> None:
        self._offsets, self._finals = graph.offsets.tolist(), graph.finals.tolist()
        columns = graph.targets, graph.outputs, graph.costs, acoustic
        self._arcs = list(zip(*(column.tolist() for column in columns), strict=True))

    def paths_from(self, source: int) -> dict[tuple[int | None, int], list[tuple[float, float]]]:
        """Return (cost, acoustic cost) of the paths to each (state, word), or (None, 0) to stop."""
        paths: dict[tuple[int | None, int], list[tuple[float, float]]] = {}
        best, queue = {source: (0.0, 0.0)}, [source]
        while queue:  # States are numbered frame by frame, so few are visited twice.
            state = heapq.heappop(queue)
            cost, part = best[state]
            if self._finals[state] < INF:
                paths.setdefault((None, EPSILON), []).append((cost + self._finals[state], part))
            arcs = self._arcs[self._offsets[state] : self._offsets[state + 1]]
            for target, word, arc_cost, arc_part in arcs:
                path = cost + arc_cost, part + arc_part
                if word != EPSILON:
                    paths.setdefault((target, word), []).append(path)
                elif target not in best or path[0] < best[target][0] - 1e-12 * (1 + abs(path[0])):
                    best[target] = path
                    if target not in queue:
                        heapq.heappush(queue, target)
        return paths
