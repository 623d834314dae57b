"""Drives the dense kernels, a stretch of tape at a time."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from wfst.core.arrays import Floats, Ints, aligned
from wfst.core.kernel import run
from wfst.search.dense.dense_model import DenseModel, DensePass
from wfst.search.dense.forward_backward import BUNDLE, backward, forward
from wfst.search.dense.layout import DenseLayout
from wfst.search.dense.viterbi import POINTED, trace, viterbi
from wfst.search.frames import BestPaths, Counts, EmissionTable, Frames

_KEPT_FLOATS = 1 << 17  # Short sequences are done in groups whose columns stay in the cache.
_PRODUCTS_A_CALL = 1 << 28
_PRODUCTS_A_SHARD = 1 << 24


class DenseSearch:
    """The trellis of a graph that has a dense layout. A total of NaN means: ask `Sparse`."""

    def __init__(self, layout: DenseLayout) -> None:
        self.layout = layout
        self._own: dict[Callable[[EmissionTable], DenseModel], DenseModel] = {}
        self._steps_a_column = 30 + 5 * layout.matrix_size // layout.lanes

    def shard_columns(self, table: EmissionTable) -> int:
        """Return how much tape is worth a task of its own, and a set of counts."""
        rows = table.num_rows if table is self.layout.table else 0
        return max(2048, 6 * rows, _PRODUCTS_A_SHARD // (50 + self.layout.matrix_size))

    def can_read(self, table: EmissionTable) -> bool:
        """Say whether frames of `table` will do: a matrix for each row is tied to its own."""
        return self.layout.shared or table is self.layout.table

    def sum_weights(self, table: EmissionTable) -> DenseModel:
        """Return the weights that `count` needs."""
        return self._weights(self.layout.sum_weights, table)

    def best_weights(self, table: EmissionTable) -> DenseModel:
        """Return the weights that `best_paths` needs."""
        return self._weights(self.layout.best_weights, table)

    def score(self, pieces: Iterable[tuple[DenseModel, Ints]], sequences: int) -> Floats:
        """Return the total cost of each sequence on a tape that comes in pieces."""
        state = new_pass(aligned(2 * self.layout.width), 0, sequences)
        for weights, tape in pieces:
            for steps, begin, end in self.stretches(tape):
                run(forward, steps, weights, tape, begin, end, state)
        return state.totals

    def best_paths(self, weights: DenseModel, frames: Frames) -> BestPaths:
        """Return the best path of each sequence."""
        path, totals, done = np.empty(len(frames.tape), np.int32), [], 0
        pointed = self.layout.lanes <= POINTED
        for (_, tape, *_), state in self._groups(frames, keep=not pointed):
            stretches = self.stretches(tape)
            back = np.empty(len(tape) * self.layout.width * pointed, np.uint8)
            for steps, begin, end in stretches:
                run(viterbi, steps, weights, tape, begin, end, state, back)
            arcs, part = self.layout.best_arcs, path[done : done + len(tape)]
            for steps, begin, end in reversed(stretches):
                run(trace, steps, weights, tape, begin, end, state, back, arcs, part)
            totals.append(state.totals)
            done += len(tape)
        return BestPaths(
            np.concatenate(totals), path, frames.bounds[:-1] + 1, frames.bounds[1:] - 1
        )

    def count(
        self, weights: DenseModel, frames: Frames, counts: Counts, arrivals: Floats
    ) -> Floats:
        """Add to the layout's `counts`, and return each sequence's total cost."""
        layout, totals, done = self.layout, [], 0
        work = aligned((1 + 2 * BUNDLE) * layout.width, 0.0)
        for part, state in self._groups(frames, keep=True):
            tape, stretches = part.tape, self.stretches(part.tape)
            for steps, begin, end in stretches:
                run(forward, steps, weights, tape, begin, end, state)
            if part.weights is not None:  # Every count is a multiple of the scale at the CLOSE.
                state.scales[part.bounds[1:] - 1] *= part.weights
            for steps, begin, end in reversed(stretches):
                run(backward, 2 * steps, weights, tape, begin, end, state, work, counts)
            if len(arrivals):
                posteriors = state.columns[: len(tape) * layout.width].reshape(len(tape), -1)
                used = posteriors[:, : len(layout.states)]
                arrivals[done : done + len(tape), layout.states] = used
            totals.append(state.totals)
            done += len(tape)
        return np.concatenate(totals)

    def _weights(
        self, make: Callable[[EmissionTable], DenseModel], table: EmissionTable
    ) -> DenseModel:
        if table is not self.layout.table:
            return make(table)
        if make not in self._own:
            self._own[make] = make(table)
        return self._own[make]

    def _groups(self, frames: Frames, *, keep: bool) -> Iterator[tuple[Frames, DensePass]]:
        width = self.layout.width
        parts = list(frames.parts(_KEPT_FLOATS // width))
        columns = aligned((max(len(part.tape) for part in parts) if keep else 2) * width)
        for part in parts:
            yield part, new_pass(columns, len(part.tape) * keep, part.num_sequences)

    def stretches(self, tape: Ints) -> list[tuple[int, int, int]]:
        """Return the steps, beginning and end of each call, so that Ctrl-C never waits long."""
        length = _PRODUCTS_A_CALL // (50 + self.layout.matrix_size)
        ends = [(begin, min(begin + length, len(tape))) for begin in range(0, len(tape), length)]
        return [(self._steps_a_column * (len(tape) - begin), begin, end) for begin, end in ends]


def new_pass(columns: Floats, kept: int, sequences: int) -> DensePass:
    return DensePass(
        columns, np.empty(kept), np.full(sequences, np.nan), np.zeros(4, np.int64), np.zeros(3)
    )
