"""Samples a cascade without its product: the last stage writes, and each earlier one follows.

If a stage gives a string a total weight of w, the draw goes on with probability w, and otherwise
begins again. So paths come in proportion to their weight, as long as no w is over 1.
"""

import math
from collections.abc import Sequence

import numpy as np

from wfst.core.errors import LimitError, NoPathError, UnknownSymbolError, warn
from wfst.core.graph import EPSILON
from wfst.core.symbols import Name
from wfst.inference.lattice import Lattice
from wfst.inference.path import Path, arc_numbers, path_from_lists, path_graph
from wfst.inference.state_names import State
from wfst.machines.fst import Fst
from wfst.machines.model import Model

_MOST_TRIES = 2000


def sample_by_stage(
    stages: Sequence[Model],
    count: int,
    length: int | None,
    random: np.random.Generator,
    max_arcs: int,
) -> list[Path]:
    """Return `count` random paths. A source that never stops writes `length` symbols."""
    drawer = _Drawer(stages, length, random, max_arcs)
    return [drawer.draw() for _ in range(count)]


class _Drawer:
    def __init__(
        self, stages: Sequence[Model], length: int | None, random: np.random.Generator, most: int
    ) -> None:
        self.source, self.length, self.random, self.max_arcs = stages[-1], length, random, most
        self.channels: list[Fst] = [stage.compile().invert() for stage in stages[:-1]]
        self.keeps_length = all(map(_keeps_length, self.channels))
        self.sources: list[Path] = []
        self.warned = False

    def draw(self) -> Path:
        for _ in range(_MOST_TRIES):
            if not self.sources:
                length = self.length if self.keeps_length else None
                self.sources = self.source.sample_batch(
                    64, length=length, seed=self.random, max_arcs=self.max_arcs
                )
            if path := self._through_channels(self.sources.pop()):
                return path
        raise LimitError(
            f"{_MOST_TRIES:,} draws in a row from the last stage were lost in the earlier ones; "
            "normalize those given their output, or sample from compile()"
        )

    def _through_channels(self, source: Path) -> Path | None:
        read: list[Name] = source.input
        paths = [source]
        for place in reversed(range(len(self.channels))):
            try:
                lattice = Lattice(self.channels[place]._search_graph, read)
                weight = math.exp(min(lattice.log_probability(), 700))
                if self.random.random() >= weight:
                    return None
                (path,) = lattice.sample(1, self.random, self.max_arcs)
            except (NoPathError, UnknownSymbolError):
                return None
            if weight > 1 + 1e-6 and not self.warned:
                self.warned = True
                warn(
                    f"stages[{place}] gives {read[:10]} a total weight of {weight:.6g}, which was "
                    "taken as 1, so the draws are not in proportion to their weight. Normalize "
                    "that stage given its output, or sample from compile()"
                )
            read, paths = path.output, [path, *paths]
        if self.length not in (None, len(read)):
            return None
        return path_from_lists(
            read, source.output, _states(paths), sum(path.cost for path in paths)
        )


def _states(paths: list[Path]) -> list[State]:
    """Interleave the stages' paths as the epsilon filter does. All but the last are inverted."""
    here: list[State] = []
    steps: list[list[tuple[bool, bool, State]]] = []
    for path in paths:
        graph, arcs = path_graph(path), arc_numbers(path)
        sides = [(labels[arcs] != EPSILON).tolist() for labels in (graph.inputs, graph.outputs)]
        reads, writes = sides if path is paths[-1] else sides[::-1]
        start, *targets = path._naming.states.of(np.append(graph.start, graph.targets[arcs]))
        here.append(start)
        steps.append(list(zip(reads, writes, targets, strict=True))[::-1])
    visited: list[State] = [tuple(here)]
    while any(steps):
        first = max((k for k, left in enumerate(steps) if left and not left[-1][0]), default=0)
        for k in range(first, len(steps)):
            _, goes_on, here[k] = steps[k].pop()
            if not goes_on:
                break
        visited.append(tuple(here))
    return visited


def _keeps_length(channel: Fst) -> bool:
    return bool(np.array_equal(channel._graph.inputs == EPSILON, channel._graph.outputs == EPSILON))
