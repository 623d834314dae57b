"""The form in which every model meets the engine: a graph, a table, and the names of both."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from wfst.algorithms import failure
from wfst.algorithms.best_outputs import best_outputs
from wfst.algorithms.failure import ABSENT, PLAIN, Special
from wfst.core.arrays import INF, Floats, Indices, Longs, costs_of, owners_of, spans, sums_by
from wfst.core.errors import NoPathError, listing
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.symbols import OTHER, Name, Symbols
from wfst.machines.alphabet import Alphabet, Tokens
from wfst.machines.observations import Observer, is_scores
from wfst.machines.path import Naming, Path, spoken
from wfst.search import tables
from wfst.search.engine import Engine
from wfst.search.frames import Frames, Table


@dataclass(frozen=True, eq=False)
class Lowered:
    """`table` has a row for each of `symbols`, which scores the input labels of `graph`."""

    graph: Graph
    table: Table
    symbols: Symbols
    naming: Naming
    special: Special = PLAIN

    @cached_property
    def observer(self) -> Observer:
        return Observer(Alphabet(self.symbols, has_other=self.special.other != ABSENT), self.table)

    def spelled_for(self, labels: Indices | None) -> "Lowered":
        """Return the model with plain arcs for `labels`; for None, just without failure arcs."""
        if self.special == PLAIN:
            return self
        graph = failure.without_failures(self.graph, self.special, labels).graph
        if labels is not None and self.special.other != ABSENT:
            graph = failure.spelled_out(graph, self.special.other, labels).graph
        return replace(self, graph=graph, special=PLAIN)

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
                    yield self.path(arcs[begin:end], cost, tokens) if cost < INF else None

    def path(self, arcs: Indices, cost: float, tokens: Tokens) -> Path:
        """Return the path whose `arcs`, failure arcs aside, read `tokens`."""
        read = None if is_scores(tokens) else _snapshot(tokens)
        path = Path(self.graph, self.naming, arcs, cost, read)
        if self.special == PLAIN:
            return path
        whole = Path(
            self.graph, self.naming, failure.with_failures(self.graph, self.special, arcs), cost
        )
        places = np.cumsum(self.graph.inputs[arcs] != EPSILON)[self.graph.outputs[arcs] != EPSILON]
        written = zip(path.output, places.tolist(), strict=True)
        whole.input = path.input
        whole.output = [path.input[place - 1] if name == OTHER else name for name, place in written]
        return whole

    def nbest(self, tokens: Tokens, count: int) -> list[Path]:
        """Return the best path of each of the `count` best outputs, `best_paths`' own first."""
        frames = self.observer.frames(tokens)
        (best,) = self.best_paths([tokens], frames, 1)
        if best is None:
            raise self.no_path(tokens)
        if count <= 1:
            return [best][:count]
        lattice, origins, times = tables.lattice(self.graph, frames, self.special)
        if (
            self.naming.outputs is not None
            and OTHER in self.naming.outputs
            and not is_scores(tokens)
        ):
            names = self.naming.outputs._with(dict.fromkeys(best.input, 0))
            copies = lattice.outputs == names.label(OTHER)
            lattice.outputs[copies] = [names.label(best.input[t]) for t in times[copies].tolist()]
        paths = (
            self.path(origins[arcs], max(cost, best.cost), tokens)
            for arcs, cost in best_outputs(lattice)
        )
        return [best, *islice((path for path in paths if path.output != best.output), count - 1)]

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
        graph, table, back = self.graph, self.table, failure.backoffs(self.graph, self.special)
        while len(back.targets) and len(
            more := np.setdiff1d(back.targets[states], [*states, NO_STATE])
        ):
            states = np.append(states, more)
        arcs: Longs = spans(graph.offsets[states], np.diff(graph.offsets)[states])
        labels = np.unique(graph.inputs[arcs[graph.costs[arcs] < INF]])
        if as_labels:
            return spoken(labels, np.arange(len(labels)), self.naming.inputs)
        allowed = np.isin(table.labels, labels) & (table.costs < INF)
        names = self.symbols_at(np.unique(owners_of(table.offsets)[allowed]))
        return sorted(names, key=lambda name: (isinstance(name, str), name))

    @cached_property
    def _for_symbols(self) -> Engine:
        return Engine(self.graph, self.table, self.special)

    @cached_property
    def _for_scores(self) -> Engine:
        return Engine(self.graph, None, self.special, self.table.width)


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
