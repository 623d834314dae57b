"""Checkpointed forward-backward and Viterbi, for a trellis that would not fit in memory.

A first pass keeps only a checkpoint for each block of frames: the column before it. On the way back
each block is computed again from its checkpoint, which costs one more forward pass. A block has at
least √T of the T frames, so memory is O(√T) columns. The answers are the same as without blocks.
"""

from collections.abc import Callable, Iterator
from math import isqrt
from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import (
    NOTHING,
    ActiveStates,
    final_best,
    null_arcs,
    null_steps,
    trace,
)
from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, aligned
from wfst.core.graph import Graph
from wfst.core.kernel import kernel, run, run_slice
from wfst.search.dense import forward_backward as dense_sums
from wfst.search.dense import viterbi as dense_viterbi
from wfst.search.dense.dense_model import LAST_COLUMN, SEQUENCE, DenseModel, DensePass
from wfst.search.dense.driver import DenseSearch, new_pass
from wfst.search.frames import (
    SEQUENCE_END,
    SEQUENCE_START,
    BestPaths,
    Counts,
    EmissionTable,
    Frames,
)
from wfst.search.sparse import forward_backward as sparse_sums
from wfst.search.sparse import sweep, sweep_kernels
from wfst.search.sparse import viterbi as sparse_viterbi
from wfst.search.sparse.beam import Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.forward_backward import NEXT_COLUMN, BackwardState
from wfst.search.sparse.pass_state import BEGIN, COLUMN, END, PassState
from wfst.search.sparse.viterbi import NO_TRACEBACKS

MAX_TRELLIS_CELLS = 1 << 24  # The most cells of a trellis that is kept whole.
_CELLS_PER_BLOCK = 1 << 21
# A sequence of up to this many frames is kept whole, since few of its cells may be reached.
MIN_LONG_FRAMES = 4096
_BLOCKS_PER_WATCHED_BLOCK = 6  # Watching for a crowd that never comes wastes a few percent.

# Callback `(first_frame, counts)`, called once per block, from the last block to the first.
BlockCallback = Callable[[int, Counts], object]


class LongSequence(NamedTuple):
    """One sequence, whose frames are fetched a block at a time.

    `rows(begin, end)` returns a table, and its row for each of those frames. `weight` and `starts`
    are as in `Frames`.
    """

    rows: Callable[[int, int], tuple[EmissionTable, Indices]]
    length: int
    cells_per_frame: int
    weight: float = 1.0
    starts: Longs | None = None

    def firsts(self) -> range:
        """Return the first frame of each block."""
        size = max(_CELLS_PER_BLOCK // self.cells_per_frame, isqrt(self.length))
        return range(0, self.length, size)

    def block(self, first: int) -> tuple[EmissionTable, Ints]:
        """Return a block's table and tape. Tape position 0 holds any previous column."""
        end = min(first + self.firsts().step, self.length)
        table, rows = self.rows(first, end)
        before = [SEQUENCE_START if first == 0 else 0]
        after = [SEQUENCE_END] if end == self.length else []
        return table, np.concatenate([before, rows, after], dtype=np.int32, casting="unsafe")


def as_long_sequence(frames: Frames, cells_per_frame: int) -> LongSequence:
    """Return the only sequence of `frames`."""
    rows, weight = frames.tape[1:-1], 1.0 if frames.weights is None else float(frames.weights[0])
    return LongSequence(
        rows=lambda begin, end: (frames.table, rows[begin:end]),
        length=len(rows),
        cells_per_frame=cells_per_frame,
        weight=weight,
        starts=frames.starts,
    )


def _dense_blocks(
    dense: DenseSearch,
    sequence: LongSequence,
    model_for: Callable[[EmissionTable], DenseModel],
    advance: Callable[..., None],
) -> Iterator[tuple[int, EmissionTable, DenseModel, Ints, DensePass]]:
    """Run `advance` forward, and then yield the blocks from the last, with their columns filled.

    A block is its first frame, its table, `model_for` that table, its tape, and the pass.
    """
    width, size = dense.layout.width, sequence.firsts().step + 2
    state, checkpoints = new_pass(aligned(size * width), size, 1), []

    def fill(first: int) -> tuple[int, EmissionTable, DenseModel, Ints, DensePass]:
        table, tape = sequence.block(first)
        model = model_for(table)
        state.cursor[[LAST_COLUMN, SEQUENCE]] = 0
        for steps, begin, end in dense.slices(tape):
            advance(steps, model, tape, max(begin, min(first, 1)), end, state)
        return first, table, model, tape, state

    for first in sequence.firsts():
        checkpoints.append(
            (state.columns[:width].copy(), state.cursor.copy(), state.carried.copy())
        )
        last = fill(first)
        if first != sequence.firsts()[-1]:
            state.columns[:width] = state.columns[(size - 2) * width : (size - 1) * width]
    yield last
    for first, checkpoint in zip(sequence.firsts()[-2::-1], checkpoints[-2::-1], strict=True):
        state.columns[:width], state.cursor[:], state.carried[:] = checkpoint
        yield fill(first)


def dense_counts(
    dense: DenseSearch, sequence: LongSequence, entries: bool, on_block: BlockCallback
) -> float:
    """Return the total cost, and if it is finite, pass each block's counts to `on_block`.

    NaN means that underflow may have spoiled the total, and the caller must use `sparse_counts`.
    """
    layout, graph = dense.layout, dense.layout.graph
    work = aligned((1 + 2 * dense_sums.FRAMES_PER_BUNDLE) * layout.width, 0.0)
    cursor = np.zeros(4, np.int64)
    cursor[SEQUENCE] = 1

    def advance(steps: int, *arguments: object) -> None:
        run(dense_sums.forward, steps, *arguments)  # type: ignore[arg-type]

    blocks = _dense_blocks(dense, sequence, dense.sum_weights, advance)
    for first, table, model, tape, state in blocks:
        if not state.totals[0] < INF:
            break
        state.scales[len(tape) - 1] *= sequence.weight if tape[-1] == SEQUENCE_END else 1.0
        block_counts = layout.new_counts(table, entries)
        back = state._replace(cursor=cursor)
        for steps, begin, end in reversed(dense.slices(tape)):
            run(dense_sums.backward, 2 * steps, model, tape, begin, end, back, work, block_counts)
        counts = Counts.zeros(graph, len(table.costs) if entries else 0)
        layout.add_counts(block_counts, table, counts)
        on_block(first, counts)
    return float(state.totals[0])


def dense_path(dense: DenseSearch, sequence: LongSequence) -> BestPaths:
    """Return the best path, found with the dense kernels."""
    path = np.empty(sequence.length + 2, np.int32)
    cursor = np.zeros(4, np.int64)
    carried = np.zeros(3)
    cursor[SEQUENCE], width = 1, dense.layout.width
    has_pointers = dense.layout.lanes <= dense_viterbi.MAX_LANES_WITH_POINTERS
    pointers = np.empty((sequence.firsts().step + 2) * width if has_pointers else 0, np.uint8)

    def advance(
        steps: int, model: DenseModel, tape: Ints, begin: int, end: int, state: DensePass
    ) -> None:
        run(dense_viterbi.viterbi, steps, model, tape, begin, end, state, pointers)
        if has_pointers and end == len(tape):
            # The kernel alternated between two columns; copy the last to its own position.
            last = state.columns[((end - 1) & 1) * width :][:width]
            state.columns[(end - 1) * width : end * width] = last

    blocks = _dense_blocks(dense, sequence, dense.best_weights, advance)
    for first, _, model, tape, state in blocks:
        back = state._replace(cursor=cursor, carried=carried)
        arcs = dense.layout.best_arcs
        for steps, begin, end in reversed(dense.slices(tape)):
            span = max(begin, min(first, 1)), end
            run(dense_viterbi.trace, steps, model, tape, *span, back, pointers, arcs, path[first:])
    return BestPaths(state.totals, path, np.ones(1, np.int64), np.array([sequence.length + 1]))


def _sparse_blocks(
    sparse: SparseSearch,
    sequence: LongSequence,
    paths: bool,
    advance: Callable[[EmissionTable, Ints, PassState], None],
) -> Iterator[tuple[int, EmissionTable, Ints, PassState]]:
    """As `_dense_blocks`, for the sparse kernels; with back-pointers if `paths`.

    A block's first slots hold the active states of the column before it.
    """
    state = sparse.new_pass(sequence.firsts().step + 2, 1, paths=paths)
    checkpoints = [(np.zeros(0, np.int32), np.zeros(0), np.zeros(2), 0.0)]

    def fill(
        first: int, states: Ints, costs: Floats, total_shift: Floats, shift: float
    ) -> tuple[int, EmissionTable, Ints, PassState]:
        nonlocal state
        table, tape = sequence.block(first)
        count, active = len(states), state.active
        active.states[:count], active.costs[:count], active.arcs[:count] = states, costs, NOTHING
        state.cursor[:], state.bounds[:2] = 0, (0, count)
        state.cursor[[COLUMN, END]] = first > 0, count
        state.total_shift[:], state.shifts[0] = total_shift, shift
        is_dead = paths and first > 0 and count == 0
        stop = len(tape) - 1 if paths and tape[-1] == SEQUENCE_END else len(tape)
        while not is_dead and state.cursor[COLUMN] < stop:
            state = sparse.with_room(state)
            advance(table, tape, state)
        return first, table, tape, state

    for first in sequence.firsts():
        last = fill(first, *checkpoints[-1])
        column, active = slice(*state.cursor[[BEGIN, END]]), state.active
        shifts = state.total_shift.copy(), state.shifts[len(last[2]) - 1]
        checkpoints.append((active.states[column].copy(), active.costs[column].copy(), *shifts))
    yield last
    for first, checkpoint in zip(sequence.firsts()[-2::-1], checkpoints[-3::-1], strict=True):
        yield fill(first, *checkpoint)


def sparse_counts(
    sparse: SparseSearch, sequence: LongSequence, entries: bool, on_block: BlockCallback
) -> float:
    """Return the total cost, and if it is finite, pass each block's counts to `on_block`.

    The sums are swept if the columns grow crowded early on, and are otherwise done in log space.
    """
    early = sequence.firsts()[: max(1, len(sequence.firsts()) // _BLOCKS_PER_WATCHED_BLOCK)]
    blocks = zip(early, map(sequence.block, early), strict=True)
    chunks = ((table, tape[min(first, 1) :]) for first, (table, tape) in blocks)
    if patience := sparse.watch_for_crowd(chunks, sequence.length, sequence.starts):
        total = _swept_counts(sparse.graph, sequence, entries, on_block, patience)
        if not np.isnan(total):
            return total
    return _log_counts(sparse, sequence, entries, on_block)


def _swept_counts(
    graph: Graph, sequence: LongSequence, entries: bool, on_block: BlockCallback, patience: int
) -> float:
    """Do as `sparse_counts` does, by a sweep. If that gives up, count nothing and return NaN."""
    if (layout := sweep.sweep_graph(graph, sequence.starts is not None)) is None:
        return np.nan
    size, firsts, checkpoints = layout.num_states, sequence.firsts(), []
    state = sweep.new_pass(layout, firsts.step + 2, patience)
    state = sweep.for_sequences(state, graph, 1, sequence.starts)
    mantissas, levels = (each.reshape(-1, size) for each in state.columns)
    for first in firsts:
        last = state.cursor[sweep_kernels.LAST_COLUMN]
        checkpoints.append((mantissas[last].copy(), levels[last].copy()))
        table, tape = sequence.block(first)
        if not sweep.run_forward(layout, table, tape, state, keep=False, begin=min(first, 1)):
            return np.nan
    if state.totals[0] == INF:
        return INF
    backward, weights = np.zeros((2, size)), np.full(1, float(sequence.weight))
    for first in reversed(firsts):
        table, tape = sequence.block(first)
        mantissas[0], levels[0] = checkpoints.pop()
        state.cursor[:] = 0
        state.cursor[sweep_kernels.CREDIT] = sweep_kernels.ENDLESS_CREDIT
        sweep.run_forward(layout, table, tape, state, keep=True, begin=min(first, 1))
        # This block's last column is the one that the later block began with.
        backward[len(tape) % 2] = backward[1]
        counts = Counts.zeros(graph, len(table.costs) if entries else 0)
        result = sweep_kernels.SweepCounts(backward.ravel(), weights, counts, np.empty((0, 0)))
        sweep.run_backward(layout, table, tape, state, result)
        on_block(first, counts)
    return float(state.totals[0])


def _log_counts(
    sparse: SparseSearch, sequence: LongSequence, entries: bool, on_block: BlockCallback
) -> float:
    """Do as `sparse_counts` does, in log space."""
    nulls, total, later_backward = null_steps(sparse.graph), INF, np.zeros(0)
    steps = 16 * sequence.length

    def advance(table: EmissionTable, tape: Ints, state: PassState) -> None:
        graph = sparse.kernel_graph(table, sequence.starts)
        run_slice(sparse_sums.forward, steps, graph, nulls, tape, state, True)

    for first, table, tape, state in _sparse_blocks(sparse, sequence, False, advance):
        counts = Counts.zeros(sparse.graph, len(table.costs) if entries else 0)
        end = state.cursor[END]
        backward_state = BackwardState(
            backward=np.empty(end),
            cursor=np.array([len(tape) - 1, 1]),
            counts=counts,
            state_posteriors=np.empty((0, 0)),
        )
        if tape[-1] == SEQUENCE_END:
            if (total := float(state.totals[0])) == INF:
                break
            state.shifts[len(tape) - 1] += np.log(sequence.weight)
        # This block's last column is the one that the later block began with.
        backward_state.backward[end - len(later_backward) :] = later_backward
        graph = sparse.kernel_graph(table, sequence.starts)
        while backward_state.cursor[NEXT_COLUMN] >= 1:
            run_slice(sparse_sums.backward, steps, graph, nulls, tape, state, backward_state)
        later_backward = backward_state.backward[: state.bounds[1]].copy()
        sparse.count_final_backoffs(counts)
        on_block(first, counts)
    return total


def sparse_path(sparse: SparseSearch, sequence: LongSequence, beam: Beam) -> BestPaths:
    """Return the best path within `beam`, found with the sparse kernels."""
    nulls, parts, cost = null_arcs(sparse.graph), [np.zeros(0, np.int64)], INF
    steps = 16 * sequence.length
    offset = 0  # Where in a block's last column the path goes on into the later block.

    def advance(table: EmissionTable, tape: Ints, state: PassState) -> None:
        # The kernel must see the SEQUENCE_END, so as not to prune the last frame, but it stops
        # there.
        graph = sparse.kernel_graph(table, sequence.starts)
        run_slice(sparse_viterbi.viterbi, steps, graph, nulls, tape, beam, state, NO_TRACEBACKS)

    for _, _, tape, state in _sparse_blocks(sparse, sequence, True, advance):
        active, (begin, end) = state.active, state.cursor[[BEGIN, END]].tolist()
        slot = begin + offset
        if tape[-1] == SEQUENCE_END:
            slot = run(final_best, end - begin, sparse.finals, active, begin, end)
            if slot == NOTHING:
                break
            cost = active.costs[slot] + sparse.finals[active.states[slot]]
        arcs = np.empty(end, np.int64)
        parts.append(arcs[: run(trace, len(tape), active, slot, arcs, 0)].copy())
        offset = run(_root, len(tape), active, slot)
    path = np.concatenate(parts[::-1])
    return BestPaths(np.array([cost]), path, np.zeros(1, np.int64), np.array([len(path)]))


@kernel
def _root(active: ActiveStates, slot: int) -> int:
    """Follow the back-pointers from `slot`, and return the slot at which they end."""
    while active.arcs[slot] != NOTHING:
        slot = active.parents[slot]
    return slot
