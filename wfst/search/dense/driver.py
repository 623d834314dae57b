"""Drives the dense kernels: makes their buffers, and calls them on a slice of tape at a time."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from wfst.core.arrays import Floats, Ints, aligned
from wfst.core.kernel import run
from wfst.search.dense import interleaved
from wfst.search.dense.dense_model import DenseModel, DensePass
from wfst.search.dense.forward_backward import FRAMES_PER_BUNDLE, backward, forward
from wfst.search.dense.layout import DenseLayout
from wfst.search.dense.viterbi import MAX_LANES_WITH_POINTERS, trace, viterbi
from wfst.search.frames import BestPaths, Counts, EmissionTable, Frames

_FLOATS_PER_GROUP = 1 << 17  # Short sequences are done in groups whose columns stay in the cache.
_PRODUCTS_PER_CALL = 1 << 28
_PRODUCTS_PER_SHARD = 1 << 24
_MIN_PRODUCTS_TO_INTERLEAVE = 1 << 21  # Less work does not pay for loading another kernel.


class DenseSearch:
    """Viterbi and forward-backward for a graph that has a dense layout.

    A total of NaN means that underflow may have spoiled it, and the caller must use
    `SparseSearch`.
    """

    def __init__(self, layout: DenseLayout) -> None:
        self.layout = layout
        self._cached_models: dict[Callable[[EmissionTable], DenseModel], DenseModel] = {}
        self._steps_per_column = 30 + 5 * layout.matrix_size // layout.lanes

    def shard_columns(self, table: EmissionTable) -> int:
        """Return the tape length that makes a shard worth its own task and its own counts."""
        rows = table.num_rows if table is self.layout.table else 0
        return max(2048, 6 * rows, _PRODUCTS_PER_SHARD // (50 + self.layout.matrix_size))

    def can_read(self, table: EmissionTable) -> bool:
        """Say whether `table` can be read. Per-row matrices fit only the layout's own table."""
        return self.layout.shared or table is self.layout.table

    def sum_weights(self, table: EmissionTable) -> DenseModel:
        """Return the probabilities that `score` and `count` need."""
        return self._model(self.layout.sum_weights, table)

    def best_weights(self, table: EmissionTable) -> DenseModel:
        """Return the costs that `best_paths` needs."""
        return self._model(self.layout.best_weights, table)

    def score(self, chunks: Iterable[tuple[DenseModel, Ints]], sequences: int) -> Floats:
        """Return the total cost of each sequence on a tape that comes in `chunks`."""
        pass_state = new_pass(aligned(2 * self.layout.width), 0, sequences)
        for model, tape in chunks:
            for steps, begin, end in self.slices(tape):
                run(forward, steps, model, tape, begin, end, pass_state)
        return pass_state.totals

    def score_batch(self, model: DenseModel, frames: Frames) -> Floats:
        """Return the total cost of each sequence, doing several at once if that pays."""
        if not self._interleaves(frames):
            return self.score([(model, frames.tape)], frames.num_sequences)
        steps = self._steps_per_column * len(frames.tape) // 4
        totals = interleaved.score(model, len(self.layout.states), frames, steps)
        if len(unreliable := np.flatnonzero(np.isnan(totals))):
            rest = frames.select(unreliable)
            totals[unreliable] = self.score([(model, rest.tape)], len(unreliable))
        return totals

    def batch_columns(self, frames: Frames) -> int:
        """Return the tape length of a shard for `score_batch`: enough for whole tiles."""
        columns = self.shard_columns(frames.table)
        if not self._interleaves(frames):
            return columns
        tile = interleaved.TILE * int(np.diff(frames.bounds).max())
        return -(-columns // tile) * tile

    def _interleaves(self, frames: Frames) -> bool:
        """Say whether `interleaved` can run the model, and the sequences keep its slots busy."""
        return (
            frames.num_sequences >= interleaved.TILE
            and len(frames.tape) * (50 + self.layout.matrix_size) >= _MIN_PRODUCTS_TO_INTERLEAVE
            and self.layout.shared
            and 3 * np.diff(frames.bounds).max() <= len(frames.tape)
        )

    def best_paths(self, model: DenseModel, frames: Frames) -> BestPaths:
        """Return the best path of each sequence."""
        path, totals, done = np.empty(len(frames.tape), np.int32), [], 0
        has_pointers = self.layout.lanes <= MAX_LANES_WITH_POINTERS
        for (_, tape, *_), pass_state in self._groups(frames, keep=not has_pointers):
            slices = self.slices(tape)
            pointers = np.empty(len(tape) * self.layout.width if has_pointers else 0, np.uint8)
            for steps, begin, end in slices:
                run(viterbi, steps, model, tape, begin, end, pass_state, pointers)
            arcs, part = self.layout.best_arcs, path[done : done + len(tape)]
            for steps, begin, end in reversed(slices):
                run(trace, steps, model, tape, begin, end, pass_state, pointers, arcs, part)
            totals.append(pass_state.totals)
            done += len(tape)
        return BestPaths(
            np.concatenate(totals), path, frames.bounds[:-1] + 1, frames.bounds[1:] - 1
        )

    def count(
        self, model: DenseModel, frames: Frames, counts: Counts, state_posteriors: Floats
    ) -> Floats:
        """Run forward-backward, add to `counts`, and return each sequence's total cost.

        `counts` come from the layout's `new_counts`. Unless `state_posteriors` is empty, it gets
        the posterior of each state at each tape position.
        """
        layout, totals, done = self.layout, [], 0
        work = aligned((1 + 2 * FRAMES_PER_BUNDLE) * layout.width, 0.0)
        for part, pass_state in self._groups(frames, keep=True):
            tape, slices = part.tape, self.slices(part.tape)
            for steps, begin, end in slices:
                run(forward, steps, model, tape, begin, end, pass_state)
            if part.weights is not None:
                # Every count is a multiple of the scale at the SEQUENCE_END.
                pass_state.scales[part.bounds[1:] - 1] *= part.weights
            for steps, begin, end in reversed(slices):
                run(backward, 2 * steps, model, tape, begin, end, pass_state, work, counts)
            if len(state_posteriors):
                posteriors = pass_state.columns[: len(tape) * layout.width].reshape(len(tape), -1)
                used = posteriors[:, : len(layout.states)]
                state_posteriors[done : done + len(tape), layout.states] = used
            totals.append(pass_state.totals)
            done += len(tape)
        return np.concatenate(totals)

    def _model(
        self, make: Callable[[EmissionTable], DenseModel], table: EmissionTable
    ) -> DenseModel:
        if table is not self.layout.table:
            return make(table)
        if make not in self._cached_models:
            self._cached_models[make] = make(table)
        return self._cached_models[make]

    def _groups(self, frames: Frames, *, keep: bool) -> Iterator[tuple[Frames, DensePass]]:
        """Yield groups of sequences that fit the cache, each with a new pass over one buffer."""
        width = self.layout.width
        parts = list(frames.parts(_FLOATS_PER_GROUP // width))
        columns = aligned((max(len(part.tape) for part in parts) if keep else 2) * width)
        for part in parts:
            yield part, new_pass(columns, len(part.tape) if keep else 0, part.num_sequences)

    def slices(self, tape: Ints) -> list[tuple[int, int, int]]:
        """Cut `tape` into kernel calls short enough for Ctrl-C: (steps left, begin, end)."""
        length = _PRODUCTS_PER_CALL // (50 + self.layout.matrix_size)
        ends = [(begin, min(begin + length, len(tape))) for begin in range(0, len(tape), length)]
        return [(self._steps_per_column * (len(tape) - begin), begin, end) for begin, end in ends]


def new_pass(columns: Floats, kept: int, sequences: int) -> DensePass:
    """Return the state before a pass that keeps `kept` columns; if 0, only the last two."""
    return DensePass(
        columns=columns,
        scales=np.empty(kept),
        totals=np.full(sequences, np.nan),
        cursor=np.zeros(4, np.int64),
        carried=np.zeros(3),
    )
