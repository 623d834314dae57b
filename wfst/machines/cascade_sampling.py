"""Sampling from a cascade without composing it: ancestral sampling, with rejection.

The last stage is the source, and the earlier ones are noisy channels. A string is drawn from the
source and passed through each channel in turn, from the hidden side to the observed side. If a
channel gives its string a total weight of w, the draw is kept with probability w, and otherwise
begins again. So paths come in proportion to their weight, as long as no w is over 1.
"""

from __future__ import annotations  # Evaluating them would import numpy.random.

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst.core.errors import LimitError, NoPathError, UnknownSymbolError, warn
from wfst.core.graph import EPSILON
from wfst.core.messages import Call, Message
from wfst.core.symbols import Name
from wfst.inference.lattice import Lattice
from wfst.inference.path import Path, arc_numbers, path_from_lists, path_graph
from wfst.inference.state_names import State, StateNames
from wfst.machines.fst import Fst, graph_of, naming_of
from wfst.machines.model import Model, search_graph_of

_COMPILED = Call("compile()", "the result of wfst compose, or for a saved cascade, of wfst trim")
_MAX_REJECTIONS = 2000  # In a row.
_SOURCE_BATCH = 64  # Paths to draw from the source at a time.
_MAX_LOG_WEIGHT = 700  # The exp of much more overflows.


def sample_by_stage(
    stages: Sequence[Model],
    count: int,
    length: int | None,
    random: np.random.Generator,
    max_arcs: int,
) -> list[Path]:
    """Return `count` random paths, which read `length` symbols unless that is None."""
    sampler = _Sampler(stages, length, random, max_arcs)
    return [sampler.sample() for _ in range(count)]


class _Sampler:
    """Draws one path at a time. The channels are inverted, so that they read the hidden side."""

    def __init__(
        self,
        stages: Sequence[Model],
        length: int | None,
        random: np.random.Generator,
        max_arcs: int,
    ) -> None:
        self.source, self.length, self.random, self.max_arcs = stages[-1], length, random, max_arcs
        self.channels: list[Fst] = [stage.compile().invert() for stage in stages[:-1]]
        # If a channel can change the length, paths of the wrong length are rejected at the end.
        self.source_length = length if all(map(_keeps_length, self.channels)) else None
        self.state_names = [naming_of(channel).states for channel in self.channels]
        self.state_names.append(search_graph_of(self.source).naming.states)
        self.unused_source_paths: list[Path] = []
        self.has_warned = False

    def sample(self) -> Path:
        """Return the next path that is not rejected, or raise `LimitError`."""
        for _ in range(_MAX_REJECTIONS):
            if not self.unused_source_paths:
                self.unused_source_paths = self.source.sample_batch(
                    _SOURCE_BATCH,
                    length=self.source_length,
                    seed=self.random,
                    max_arcs=self.max_arcs,
                )
            if path := self._through_channels(self.unused_source_paths.pop()):
                return path
        raise LimitError(
            Message(
                f"{_MAX_REJECTIONS:,} draws in a row from the last stage were rejected by the "
                "earlier ones; normalize those given their output, or sample from ",
                _COMPILED,
            )
        )

    def _through_channels(self, source_path: Path) -> Path | None:
        """Return a path of the whole cascade that extends `source_path`; None if it is rejected."""
        symbols: list[Name] = source_path.input
        paths = [source_path]
        for stage in reversed(range(len(self.channels))):
            try:
                lattice = Lattice(search_graph_of(self.channels[stage]), symbols)
                weight = math.exp(min(lattice.log_probability(), _MAX_LOG_WEIGHT))
                if self.random.random() >= weight:
                    return None
                (path,) = lattice.sample(1, self.random, self.max_arcs)
            except (NoPathError, UnknownSymbolError):
                return None
            if weight > 1 + 1e-6 and not self.has_warned:
                self.has_warned = True
                warn(
                    Message(
                        f"stages[{stage}] gives {symbols[:10]} a total weight of {weight:.6g}, "
                        "which was taken as 1, so the draws are not in proportion to their "
                        "weight. Normalize that stage given its output, or sample from ",
                        _COMPILED,
                    )
                )
            symbols, paths = path.output, [path, *paths]
        if self.length not in (None, len(symbols)):
            return None
        states = _interleaved_states(paths, self.state_names)
        return path_from_lists(symbols, source_path.output, states, sum(p.cost for p in paths))


class _Step(NamedTuple):
    """An arc of one stage's path, with its sides as they are in the cascade."""

    reads: bool
    writes: bool
    target: State


def _interleaved_states(paths: list[Path], names: list[StateNames]) -> list[State]:
    """Return the states of the composition, with the stages' moves in the epsilon filter's order.

    `paths` has a path for each stage. All but the last are through inverted machines.
    """
    current: list[State] = []
    remaining: list[list[_Step]] = []  # By stage, with the next step last.
    for path, state_names in zip(paths, names, strict=True):
        graph, arcs = path_graph(path), arc_numbers(path)
        sides = [(labels[arcs] != EPSILON).tolist() for labels in (graph.inputs, graph.outputs)]
        reads, writes = sides if path is paths[-1] else sides[::-1]
        start, *targets = state_names.of(np.append(graph.start, graph.targets[arcs]))
        current.append(start)
        remaining.append(list(map(_Step, reads, writes, targets))[::-1])
    visited: list[State] = [tuple(current)]
    while any(remaining):
        # The latest stage that can move without reading goes first; what it writes moves the next.
        can_move_alone = (k for k, steps in enumerate(remaining) if steps and not steps[-1].reads)
        for stage in range(max(can_move_alone, default=0), len(remaining)):
            step = remaining[stage].pop()
            current[stage] = step.target
            if not step.writes:
                break
        visited.append(tuple(current))
    return visited


def _keeps_length(channel: Fst) -> bool:
    """Say whether each arc writes a symbol if and only if it reads one."""
    graph = graph_of(channel)
    return bool(np.array_equal(graph.inputs == EPSILON, graph.outputs == EPSILON))
