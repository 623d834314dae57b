"""The form in which every model meets the engine: a graph, a table, and the names of both."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Longs, costs_of, owners_of, spans, sums_by
from wfst.core.errors import NoPathError, listing
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.symbols import Name, Symbols
from wfst.machines.alphabet import Alphabet, Tokens
from wfst.machines.observations import Observer, is_scores
from wfst.machines.path import Naming, Path, spoken
from wfst.search.engine import Engine
from wfst.search.frames import Frames, Table


@dataclass(frozen=True, eq=False)
class Lowered:
    """`table` has a row for each of `symbols`, which scores the input labels of `graph`."""

    graph: Graph
    table: Table
    symbols: Symbols
    naming: Naming

    @cached_property
    def observer(self) -> Observer:
        return Observer(Alphabet(self.symbols), self.table)

    def engine(self, tokens: Tokens) -> Engine:
        """Return the engine for input of the same kind as `tokens`."""
        return self._for_scores if is_scores(tokens) else self._for_symbols

    def score(self, tokens: Tokens) -> float:
        """Return the log probability of one sequence, in constant memory."""
        with self.naming.states.in_errors():
            return 0.0 - self.engine(tokens).score_stream(lambda: self.observer.pieces(tokens))

    def best_paths(
        self, batch: list[Tokens], frames: Frames, workers: int | None
    ) -> Iterator[Path | None]:
        """Yield the best path of each sequence, or None where there is none."""
        sequences = iter(batch)
        with self.naming.states.in_errors():
            for costs, arcs, begins, ends in self.engine(batch[0]).best_paths(frames, workers):
                spans_ = zip(costs.tolist(), begins.tolist(), ends.tolist(), strict=True)
                for (cost, begin, end), tokens in zip(spans_, sequences, strict=False):
                    read = None if is_scores(tokens) else _snapshot(tokens)
                    path = Path(self.graph, self.naming, arcs[begin:end], cost, read)
                    yield path if cost < INF else None

    def no_path(self, tokens: Tokens, place: str = "", cure: str = "") -> NoPathError:
        """Return the error that says where the last path died, and what could have come there."""
        if self.graph.start == NO_STATE:
            return NoPathError(f"{place}the machine has no states, so no path reads anything.", 1)
        frames = self.observer.frames(tokens)
        with self.naming.states.in_errors():
            columns = self.engine(tokens).sparse.viterbi_columns(frames)
        read = int(np.count_nonzero(np.diff(columns.bounds))) - 1
        states = np.sort(columns.states[columns.bounds[read] : columns.bounds[read + 1]])
        expected = self._next_symbols(states, is_scores(tokens))
        many = len(states) > 1
        reached = f"Paths reach state{'s' * many} {listing(self.naming.states.texts(states))}"
        onward = f"can go on with: {listing(expected)}" if expected else "cannot go on"
        message = f"{place}{_death(tokens, read)}.\n{reached}, which {onward}.{cure}"
        return NoPathError(message, read + 1, expected)

    def symbols_at(self, rows: Indices) -> list[Name]:
        """Return the symbols of the given table rows."""
        names: list[Name] = self.symbols._objects.take(rows + 1).tolist()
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
        return costs_of(self.label_sums(np.exp(-self.table.costs)))

    def _next_symbols(self, states: Indices, as_labels: bool) -> list[Name]:
        graph, table = self.graph, self.table
        arcs: Longs = spans(graph.offsets[states], np.diff(graph.offsets)[states])
        labels = np.unique(graph.inputs[arcs[graph.costs[arcs] < INF]])
        if as_labels:
            return spoken(labels, np.arange(len(labels)), self.naming.inputs)
        allowed = np.isin(table.labels, labels) & (table.costs < INF)
        names = self.symbols_at(np.unique(owners_of(table.offsets)[allowed]))
        return sorted(names, key=lambda name: (isinstance(name, str), name))

    @cached_property
    def _for_symbols(self) -> Engine:
        return Engine(self.graph, self.table)

    @cached_property
    def _for_scores(self) -> Engine:
        return Engine(self.graph, None)


def _snapshot(tokens: Tokens) -> Tokens:
    """Copy what the caller could change before a path's `input` is first read."""
    return tokens.copy() if isinstance(tokens, list | np.ndarray) else tokens


def _death(tokens: Tokens, read: int) -> str:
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
