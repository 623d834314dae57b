"""The form in which every model meets the engine: a graph, a table, and the names of both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from wfst.algorithms import phi_rho
from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO, PhiRhoLabels
from wfst.core.arrays import (
    INF,
    Floats,
    Indices,
    Longs,
    costs_of,
    offsets_of,
    owners_of,
    spans,
    sums_by,
)
from wfst.core.errors import NoPathError, at_item
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.messages import Message, Option, listing
from wfst.core.parallel.shards import ListShard
from wfst.core.symbols import OTHER, Name, Symbols, object_array
from wfst.inference.alphabet import Alphabet, Observation
from wfst.inference.emissions import Emissions, VectorEncoder
from wfst.inference.observations import FrameEncoder, is_scores
from wfst.inference.path import Naming, Path, label_names
from wfst.search.checkpointed import LongSequence
from wfst.search.engine import Engine
from wfst.search.frames import EmissionTable, Frames, split_by_size
from wfst.search.sparse.beam import EXACT, Beam

_MUTABLE = list, np.ndarray
_PRUNED = Message(
    " The search was pruned: widen ", Option("beam"), " or ", Option("max_active"), "."
)


@dataclass(frozen=True, eq=False)
class SearchGraph:
    """`table` has a row for each symbol of `alphabet`, which scores the input labels of `graph`."""

    graph: Graph
    table: EmissionTable
    alphabet: Alphabet
    naming: Naming
    special: PhiRhoLabels = NO_PHI_RHO
    reads_labels: bool = False  # Each row allows just its symbol's label, at no cost.
    emissions: Emissions | None = None  # These score the labels, and the table has no rows.

    @property
    def symbols(self) -> Symbols:
        return self.alphabet.symbols

    @cached_property
    def encoder(self) -> FrameEncoder:
        if self.emissions is None:
            return FrameEncoder(self.alphabet, self.table)
        return VectorEncoder(self.alphabet, self.table, self.emissions)

    def spelled_for(self, labels: Indices | None) -> "SearchGraph":
        """Return the model with plain arcs for `labels`; for None, just without failure arcs."""
        if self.special == NO_PHI_RHO:
            return self
        graph = phi_rho.expand_phi(self.graph, self.special, labels).graph
        if labels is not None and self.special.other != ABSENT:
            graph = phi_rho.expand_rho(graph, self.special.other, labels).graph
        return replace(self, graph=graph, special=NO_PHI_RHO)

    def engine(self, tokens: Observation) -> Engine:
        """Return the engine for input of the same kind as `tokens`."""
        return self._for_scores if is_scores(tokens) else self._for_symbols

    def score(self, tokens: Observation) -> float:
        """Return the log probability of one sequence, in constant memory."""
        with self.naming.states.in_errors():
            return 0.0 - self.engine(tokens).score_stream(lambda: self.encoder.pieces(tokens))

    def scores(self, batch: list[Observation], workers: int | None) -> Floats:
        """Return the log probability of each sequence."""
        if len(batch) == 1 and self._is_long(batch[0]):
            with at_item(0):
                return np.array([self.score(batch[0])])
        if runs := self._runs(batch):
            return np.concatenate([run.answer(self.scores, workers) for run in runs])
        frames = self.encoder.batch_frames(batch)
        with self.naming.states.in_errors():
            return 0.0 - self.engine(batch[0]).score(frames, workers)

    def best_path(self, tokens: Observation, beam: Beam = EXACT) -> Path | None:
        """Return the best path of one sequence, if it has one."""
        if self._is_long(tokens):
            reel = LongSequence(
                lambda a, b: self.encoder.rows(tokens[a:b], a),
                len(tokens),
                self._for_scores.cells_per_frame,
            )
            with self.naming.states.in_errors():
                (cost,), arcs, (begin,), (end,) = self.engine(tokens).long_path(reel, beam)
            return self.path(arcs[begin:end], float(cost), tokens) if cost < INF else None
        (path,) = self.best_paths([tokens], self.encoder.frames(tokens), 1, beam)
        return path

    def decode_batch(
        self, batch: list[Observation], workers: int | None, beam: Beam, skip: bool
    ) -> list[Path | None]:
        """Return the best path of each sequence, or None; if `skip`, for unknown symbols too."""
        if len(batch) == 1 and self._is_long(batch[0]):
            with at_item(0):
                return [self.best_path(batch[0], beam)]
        if runs := self._runs(batch):
            return [p for run in runs for p in run.answer(self.decode_batch, workers, beam, skip)]
        kept, frames = self.encoder.readable(batch, skip)
        found = self.best_paths([batch[i] for i in kept], frames, workers, beam) if frames else ()
        return list(map(dict(zip(kept, found, strict=True)).get, range(len(batch))))

    def _is_long(self, tokens: Observation) -> bool:
        return is_scores(tokens) and self._for_scores.is_long(len(tokens))

    def _runs(self, batch: list[Observation]) -> list[ListShard]:
        """Cut a batch whose scores would not all fit, if it is one. A long sequence is alone."""
        if not is_scores(batch[0]) or not all(map(is_scores, batch)):
            return []
        bounds = offsets_of(np.fromiter(map(len, batch), np.int64, len(batch)))
        most = self._for_scores.max_whole_frames
        runs = [ListShard(batch[a:b], a) for a, b in split_by_size(bounds, most, most)]
        return runs if len(runs) > 1 else []

    def best_paths(
        self, batch: list[Observation], frames: Frames, workers: int | None, beam: Beam = EXACT
    ) -> Iterator[Path | None]:
        """Yield the best path of each sequence, or None where there is none."""
        sequences, make = iter(batch), self.path
        if self.special == NO_PHI_RHO and not self._copies and not is_scores(batch[0]):
            make = self._plain_path
        with self.naming.states.in_errors():
            for costs, arcs, begins, ends in self.engine(batch[0]).best_paths(
                frames, workers, beam
            ):
                spans_ = zip(costs.tolist(), begins.tolist(), ends.tolist(), strict=True)
                for (cost, begin, end), tokens in zip(spans_, sequences, strict=False):
                    yield make(arcs[begin:end], cost, tokens) if cost < INF else None

    def _plain_path(self, arcs: Indices, cost: float, tokens: Observation) -> Path:
        return Path(self.graph, self.naming, arcs, cost, _snapshot(tokens))

    def path(self, arcs: Indices, cost: float, tokens: Observation) -> Path:
        """Return the path whose `arcs`, failure arcs aside, read `tokens`."""
        graph, has_symbols = self.graph, not is_scores(tokens)
        read = _snapshot(tokens) if has_symbols or self.emissions is not None else None
        path = whole = Path(graph, self.naming, arcs, cost, read)
        if self.special != NO_PHI_RHO:
            whole = Path(
                graph, self.naming, phi_rho.insert_phi_arcs(graph, self.special, arcs), cost
            )
            whole.input, whole.output = path.input, path.output
        if self._copies:
            places = np.cumsum(graph.inputs[arcs] != EPSILON)[graph.outputs[arcs] != EPSILON]
            written = zip(path.output, places.tolist(), strict=True)
            whole.output = [path.input[at - 1] if name == OTHER else name for name, at in written]
        return whole

    def no_path(self, tokens: Observation, cure: str = "", beam: Beam = EXACT) -> NoPathError:
        """Return the error that says where the last path died, and what could have come there."""
        if self.graph.start == NO_STATE:
            return NoPathError("the machine has no states, so no path reads anything.", 1)
        frames = self.encoder.frames(tokens)
        with self.naming.states.in_errors():
            columns = self.engine(tokens).sparse.viterbi_columns(frames, beam)
        read = int(np.count_nonzero(np.diff(columns.bounds))) - 1
        states = np.sort(columns.states[columns.bounds[read] : columns.bounds[read + 1]])
        expected = self._next_symbols(states, is_scores(tokens))
        many = len(states) > 1
        reached = f"Paths reach state{'s' * many} {listing(self.naming.states.texts(states))}"
        onward = f"can go on with: {listing(expected)}" if expected else "cannot go on"
        pruned = "" if beam == EXACT else _PRUNED
        problem = f"{_death(tokens, read)}.\n{reached}, which {onward}."
        return NoPathError(Message(problem, pruned, cure), read + 1, expected)

    def symbols_at(self, rows: Indices) -> list[Name]:
        """Return the symbols of the given table rows; None for that of a missing one."""
        names: list[Name] = object_array(self.symbols).take(rows + 1, mode="wrap").tolist()
        return names

    def label_sums(self, values: Floats) -> Floats:
        """Return, by arc, the sum of `values` over its label's table entries; 1 for a null arc."""
        labels: Indices = self.table.labels
        inputs: Indices = self.graph.inputs
        if self.table.width > len(labels) + len(inputs):  # Too far apart to index by.
            packed = np.unique(np.concatenate([[EPSILON], labels, inputs]))
            labels, inputs = packed.searchsorted(labels), packed.searchsorted(inputs)
        sums = sums_by(labels, values, inputs.max(initial=0) + 1)
        sums[EPSILON] = 1.0
        return sums[inputs]

    def label_costs(self) -> Floats:
        """Return, by arc, the cost of its label reading any symbol at all; 0 for a null arc."""
        if self.emissions is not None:
            return np.zeros(self.graph.num_arcs)
        return costs_of(self.label_sums(np.exp(-self.table.costs)))

    def _next_symbols(self, states: Indices, as_labels: bool) -> list[Name]:
        graph, table, back = self.graph, self.table, phi_rho.backoffs(self.graph, self.special)
        while len(back.targets) and len(
            more := np.setdiff1d(back.targets[states], [*states, NO_STATE])
        ):
            states = np.append(states, more)
        arcs: Longs = spans(graph.offsets[states], np.diff(graph.offsets)[states])
        labels = np.unique(graph.inputs[arcs[graph.costs[arcs] < INF]])
        if as_labels:
            return label_names(labels, np.arange(len(labels)), self.naming.inputs)
        allowed = np.isin(table.labels, labels) & (table.costs < INF)
        names = self.symbols_at(np.unique(owners_of(table.offsets)[allowed]))
        return sorted(names, key=lambda name: (isinstance(name, str), name))

    @cached_property
    def _copies(self) -> bool:
        return OTHER in (self.naming.outputs or ())

    @cached_property
    def _for_symbols(self) -> Engine:
        return Engine(self.graph, self.table, self.special, self.table.width)

    @cached_property
    def _for_scores(self) -> Engine:
        return Engine(self.graph, None, self.special, self.table.width)


def _snapshot(tokens: Observation) -> Observation:
    """Copy what the caller could change before a path's `input` is first read."""
    return tokens.copy() if isinstance(tokens, _MUTABLE) else tokens


def _death(tokens: Observation, read: int) -> str:
    if len(tokens) == 0:
        return "no path reads the empty sequence"
    if is_scores(tokens):
        return f"no path {'ends after' if read == len(tokens) else 'reads'} frame " + (
            f"{min(read + 1, len(tokens))} of {len(tokens)}"
        )
    joint = "" if isinstance(tokens, str) else " "
    shown = 40 if isinstance(tokens, str) else 10
    before = "... " * (read > shown) + joint.join(map(str, tokens[max(0, read - shown) : read]))
    if read == len(tokens):
        return f"the input ends too soon: no path can stop after {before!r}"
    where = f"at position {read + 1}" + (f", after {before!r}" if read else "")
    return f"no path reads {str(tokens[read])!r} {where}"
