"""A sequence whose trellis would not fit in memory, a block of frames at a time.

A first pass keeps just the column before each block. On the way back each block is computed again
from that column, which costs one more forward pass. The answers are the same as without blocks.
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
from wfst.core.kernel import kernel, run, run_slice
from wfst.search.dense import forward_backward, viterbi
from wfst.search.dense.dense_model import AT, SEQUENCE, DenseModel, DensePass
from wfst.search.dense.driver import DenseSearch, new_pass
from wfst.search.frames import CLOSE, OPEN, BestPaths, Counts, EmissionTable, Frames
from wfst.search.sparse import kernels
from wfst.search.sparse.beam import Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.kernels import BEGIN, COLUMN, END, BackwardState, PassState, Tracebacks

MOST_CELLS = 1 << 24  # Of a trellis that is kept whole.
_CELLS_A_BLOCK = 1 << 21
# A sequence of up to this many frames is kept whole, since few of its cells may be reached.
NEVER_CUT_FRAMES = 4096

# Hears of a block's first frame, and of its counts.
BlockCallback = Callable[[int, Counts], object]


class LongSequence(NamedTuple):
    """One sequence. `rows(begin, end)` returns a table, and its row for each of those frames."""

    rows: Callable[[int, int], tuple[EmissionTable, Indices]]
    length: int
    cells_a_frame: int
    weight: float = 1.0
    starts: Longs | None = None

    def firsts(self) -> range:
        """Return the first frame of each block."""
        return range(0, self.length, max(_CELLS_A_BLOCK // self.cells_a_frame, isqrt(self.length)))

    def block(self, first: int) -> tuple[EmissionTable, Ints]:
        """Return a block's table and tape, whose place 0 stands for the column before it."""
        end = min(first + self.firsts().step, self.length)
        table, rows = self.rows(first, end)
        ends = [OPEN if first == 0 else 0], [CLOSE] * (end == self.length)
        return table, np.concatenate([ends[0], rows, ends[1]], dtype=np.int32, casting="unsafe")


def as_long_sequence(frames: Frames, cells_a_frame: int) -> LongSequence:
    """Return the only sequence of `frames`."""
    rows, weight = frames.tape[1:-1], 1.0 if frames.weights is None else float(frames.weights[0])
    return LongSequence(
        lambda begin, end: (frames.table, rows[begin:end]),
        len(rows),
        cells_a_frame,
        weight,
        frames.starts,
    )


def _dense_blocks(
    dense: DenseSearch,
    reel: LongSequence,
    weigh: Callable[[EmissionTable], DenseModel],
    advance: Callable[..., None],
) -> Iterator[tuple[int, EmissionTable, DenseModel, Ints, DensePass]]:
    """Go forward, and then yield the blocks from the last, each with its columns filled."""
    width, size = dense.layout.width, reel.firsts().step + 2
    state, saved = new_pass(aligned(size * width), size, 1), []

    def fill(first: int) -> tuple[int, EmissionTable, DenseModel, Ints, DensePass]:
        table, tape = reel.block(first)
        weights, state.cursor[[AT, SEQUENCE]] = weigh(table), 0
        for steps, begin, end in dense.stretches(tape):
            advance(steps, weights, tape, max(begin, min(first, 1)), end, state)
        return first, table, weights, tape, state

    for first in reel.firsts():
        saved.append((state.columns[:width].copy(), state.cursor.copy(), state.carried.copy()))
        last = fill(first)
        if first != reel.firsts()[-1]:
            state.columns[:width] = state.columns[(size - 2) * width : (size - 1) * width]
    yield last
    for first, (column, cursor, carried) in zip(reel.firsts()[-2::-1], saved[-2::-1], strict=True):
        state.columns[:width], state.cursor[:], state.carried[:] = column, cursor, carried
        yield fill(first)


def dense_counts(
    dense: DenseSearch, reel: LongSequence, entries: bool, counted: BlockCallback
) -> float:
    """Return the total cost, and if it is finite count each block. NaN means: ask `SparseSearch`."""
    layout, graph = dense.layout, dense.layout.graph
    work, cursor = (
        aligned((1 + 2 * forward_backward.BUNDLE) * layout.width, 0.0),
        np.zeros(4, np.int64),
    )
    cursor[SEQUENCE] = 1

    def advance(steps: int, *arguments: object) -> None:
        run(forward_backward.forward, steps, *arguments)  # type: ignore[arg-type]

    for first, table, weights, tape, state in _dense_blocks(
        dense, reel, dense.sum_weights, advance
    ):
        if not state.totals[0] < INF:
            break
        state.scales[len(tape) - 1] *= reel.weight if tape[-1] == CLOSE else 1.0
        own, back = layout.new_counts(table, entries), state._replace(cursor=cursor)
        for steps, begin, end in reversed(dense.stretches(tape)):
            run(forward_backward.backward, 2 * steps, weights, tape, begin, end, back, work, own)
        counts = Counts.zeros(graph, len(table.costs) * entries)
        layout.add_counts(own, table, counts)
        counted(first, counts)
    return float(state.totals[0])


def dense_path(dense: DenseSearch, reel: LongSequence) -> BestPaths:
    """Return the best path, for a layout that finds its way back through kept columns."""
    path, cursor, carried = np.empty(reel.length + 2, np.int32), np.zeros(4, np.int64), np.zeros(3)
    cursor[SEQUENCE], width = 1, dense.layout.width
    is_pointed = dense.layout.lanes <= viterbi.POINTED
    pointers = np.empty((reel.firsts().step + 2) * width * is_pointed, np.uint8)

    def advance(
        steps: int, weights: DenseModel, tape: Ints, begin: int, end: int, state: DensePass
    ) -> None:
        run(viterbi.viterbi, steps, weights, tape, begin, end, state, pointers)
        if is_pointed and end == len(tape):  # Two columns took turns; put the last in its place.
            last = state.columns[((end - 1) & 1) * width :][:width]
            state.columns[(end - 1) * width : end * width] = last

    for first, _, weights, tape, state in _dense_blocks(dense, reel, dense.best_weights, advance):
        back, arcs = state._replace(cursor=cursor, carried=carried), dense.layout.best_arcs
        for steps, begin, end in reversed(dense.stretches(tape)):
            span = max(begin, min(first, 1)), end
            run(viterbi.trace, steps, weights, tape, *span, back, pointers, arcs, path[first:])
    return BestPaths(state.totals, path, np.ones(1, np.int64), np.array([reel.length + 1]))


def _sparse_blocks(
    sparse: SparseSearch,
    reel: LongSequence,
    paths: bool,
    advance: Callable[[EmissionTable, Ints, PassState], None],
) -> Iterator[tuple[int, EmissionTable, Ints, PassState]]:
    """The same for tokens. Those of the column before a block come first in it."""
    sweep = sparse.new_sweep(reel.firsts().step + 2, 1, paths=paths)
    saved = [(np.zeros(0, np.int32), np.zeros(0), np.zeros(2), 0.0)]

    def fill(
        first: int, states: Ints, costs: Floats, shifted: Floats, shift: float
    ) -> tuple[int, EmissionTable, Ints, PassState]:
        nonlocal sweep
        (table, tape), count, tokens = reel.block(first), len(states), sweep.tokens
        tokens.states[:count], tokens.costs[:count], tokens.arcs[:count] = states, costs, NOTHING
        sweep.cursor[:], sweep.bounds[:2] = 0, (0, count)
        sweep.cursor[[COLUMN, END]] = first > 0, count
        sweep.shifted[:], sweep.shifts[0] = shifted, shift
        is_over = paths and first > 0 and count == 0
        while not is_over and sweep.cursor[COLUMN] < len(tape) - (paths and tape[-1] == CLOSE):
            sweep = sparse.with_room(sweep)
            advance(table, tape, sweep)
        return first, table, tape, sweep

    for first in reel.firsts():
        last = fill(first, *saved[-1])
        column, tokens = slice(*sweep.cursor[[BEGIN, END]]), sweep.tokens
        shifts = sweep.shifted.copy(), sweep.shifts[len(last[2]) - 1]
        saved.append((tokens.states[column].copy(), tokens.costs[column].copy(), *shifts))
    yield last
    for first, before in zip(reel.firsts()[-2::-1], saved[-3::-1], strict=True):
        yield fill(first, *before)


def sparse_counts(
    sparse: SparseSearch, reel: LongSequence, entries: bool, counted: BlockCallback
) -> float:
    """Return the total cost, and if it is finite count each block."""
    nulls, total, beyond = null_steps(sparse.graph), INF, np.zeros(0)

    def advance(table: EmissionTable, tape: Ints, sweep: PassState) -> None:
        machine = sparse.machine(table, reel.starts)
        run_slice(kernels.forward, 16 * reel.length, machine, nulls, tape, sweep, True)

    for first, table, tape, sweep in _sparse_blocks(sparse, reel, False, advance):
        counts, end = Counts.zeros(sparse.graph, len(table.costs) * entries), sweep.cursor[END]
        tally = BackwardState(np.empty(end), np.array([len(tape) - 1, 1]), counts, np.empty((0, 0)))
        if tape[-1] == CLOSE:
            if (total := float(sweep.totals[0])) == INF:
                break
            sweep.shifts[len(tape) - 1] += np.log(reel.weight)
        tally.backward[end - len(beyond) :], machine = beyond, sparse.machine(table, reel.starts)
        while tally.cursor[0] >= 1:
            run_slice(kernels.backward, 16 * reel.length, machine, nulls, tape, sweep, tally)
        beyond = tally.backward[: sweep.bounds[1]].copy()
        sparse.count_failures_to_stop(counts)
        counted(first, counts)
    return total


def sparse_path(sparse: SparseSearch, reel: LongSequence, beam: Beam) -> BestPaths:
    """Return the best path."""
    nulls, none = null_arcs(sparse.graph), np.zeros(0, np.int64)
    parts, cost, place = [none], INF, 0

    def advance(table: EmissionTable, tape: Ints, sweep: PassState) -> None:
        # The kernel sees the CLOSE coming, but has no room to trace the path, so it stops there.
        machine, traced = sparse.machine(table, reel.starts), Tracebacks(none, none, np.zeros(0))
        run_slice(kernels.viterbi, 16 * reel.length, machine, nulls, tape, beam, sweep, traced)

    for _, _, tape, sweep in _sparse_blocks(sparse, reel, True, advance):
        tokens, (begin, end) = sweep.tokens, sweep.cursor[[BEGIN, END]].tolist()
        token = begin + place
        if tape[-1] == CLOSE:
            if (token := run(final_best, end - begin, sparse.stops, tokens, begin, end)) == NOTHING:
                break
            cost = tokens.costs[token] + sparse.stops[tokens.states[token]]
        arcs = np.empty(end, np.int64)
        parts.append(arcs[: run(trace, len(tape), tokens, token, arcs, 0)].copy())
        place = run(_root, len(tape), tokens, token)
    path = np.concatenate(parts[::-1])
    return BestPaths(np.array([cost]), path, np.zeros(1, np.int64), np.array([len(path)]))


@kernel
def _root(tokens: ActiveStates, token: int) -> int:
    while tokens.arcs[token] != NOTHING:
        token = tokens.parents[token]
    return token
