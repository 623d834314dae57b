"""Viterbi for a small, well-connected graph: one SIMD min-plus product a frame.

A graph with few states stores a one-byte back-pointer for each cell. For a larger one it is cheaper
to keep the columns, and to recompute just the one back-pointer a frame that the traceback needs.
Time is O(frames x states²).
"""

from wfst.algorithms.epsilon_closure import TIE
from wfst.core.arrays import INF, Bytes, Floats, Ints
from wfst.core.kernel import kernel
from wfst.core.simd import (
    Lanes,
    Like,
    broadcast,
    first_below,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_below,
)
from wfst.search.dense.dense_model import (
    COST,
    PREFETCH_FRAMES,
    ROUNDING,
    SEQUENCE,
    STATE,
    DenseModel,
    DensePass,
    cell_at,
    prefetch_row,
    rows_of,
    size_of,
    width_of,
)
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START, add_exactly

MAX_LANES_WITH_POINTERS = 8
_JUST_OVER_ZERO = 1e-300


@kernel
def viterbi(
    model: DenseModel, tape: Ints, begin: int, end: int, pass_state: DensePass, pointers: Bytes
) -> None:
    """Find the best cost of each cell of `tape[begin:end]`.

    A sequence's entry in `totals` gets its best last state, or -1. `trace` replaces that by
    the path's cost.
    """
    columns, shape, width = pass_state.columns, model.shape, width_of(model)
    for t in range(max(begin, 1), end):
        row, at_start = tape[t], tape[t - 1] == SEQUENCE_START
        before, here = _column_offset(model, t - 1), _column_offset(model, t)
        prefetch_row(model, model.emissions, tape, t + PREFETCH_FRAMES)
        if row == SEQUENCE_END:
            last_state = _best_final(model, columns, before, at_start)
            pass_state.totals[pass_state.cursor[SEQUENCE]] = last_state
            pass_state.cursor[SEQUENCE] += 1
        elif row != SEQUENCE_START:
            for j in range(0, width, len(shape)):
                cell = cell_at(model, row, size_of(model) if at_start else 0, j)
                emission = load(model.emissions, int(row) * model.emission_stride + j, shape)
                if at_start:
                    best = load(model.matrices, cell, shape)
                else:
                    best = _min_plus_product(model, columns, before, cell)
                    if len(shape) <= MAX_LANES_WITH_POINTERS:
                        sources = _best_sources(model, columns, before, cell, best)
                        store(pointers, t * width, sources)
                store(columns, here + j, best + emission)


@kernel
def _column_offset(model: DenseModel, t: int) -> int:
    """Return where column `t` is. With back-pointers, two columns are used alternately."""
    return (t & 1 if len(model.shape) <= MAX_LANES_WITH_POINTERS else t) * width_of(model)


@kernel
def _costs_via(model: DenseModel, columns: Floats, at: int, cell: int, i: int) -> Lanes:
    """Return the cost of reaching each state of a panel from state `i`."""
    shape = model.shape
    return broadcast(columns, at + i, shape) + load(model.matrices, cell + i * len(shape), shape)


@kernel
def _min_plus_product(model: DenseModel, columns: Floats, at: int, cell: int) -> Lanes:
    """Return the best cost of reaching each state of a panel, in two running minima for speed."""
    even, odd = _costs_via(model, columns, at, cell, 0), _costs_via(model, columns, at, cell, 1)
    for i in range(2, size_of(model), 2):
        even = minimum(even, _costs_via(model, columns, at, cell, i))
        odd = minimum(odd, _costs_via(model, columns, at, cell, i + 1))
    return minimum(even, odd)


@kernel
def _tie_limit(best: Lanes, shape: Like) -> Lanes:
    """Return the limit below which a cost ties with `best`."""
    larger = maximum(best * splat(1 + TIE, shape), best * splat(1 - TIE, shape))
    return larger + splat(_JUST_OVER_ZERO, shape)


@kernel
def _best_sources(model: DenseModel, columns: Floats, at: int, cell: int, best: Lanes) -> Lanes:
    """Return each state's back-pointer: the lowest source that ties for the `best` cost."""
    shape, limit = model.shape, _tie_limit(best, model.shape)
    sources = splat(len(shape) - 1.0, shape)
    for i in range(len(shape) - 2, -1, -1):
        costs = _costs_via(model, columns, at, cell, i)
        sources = where_below(costs, limit, splat(float(i), shape), sources)
    return sources


@kernel
def _best_final(model: DenseModel, columns: Floats, at: int, at_start: bool) -> int:
    """Return the best state to stop in, the lowest in a tie; or -1 if none can stop."""
    first, count = rows_of(model, at_start)
    if at_start:
        return first if model.finals[first] < INF else -1
    best = INF
    for i in range(count):
        best = min(best, columns[at + i] + model.finals[i])
    for i in range(count if best < INF else 0):
        if columns[at + i] + model.finals[i] <= best + TIE * abs(best):
            return i
    return -1


@kernel
def trace(
    model: DenseModel,
    tape: Ints,
    begin: int,
    end: int,
    pass_state: DensePass,
    pointers: Bytes,
    arcs: Ints,
    path: Ints,
) -> None:
    """Trace back over `tape[begin:end]`, writing the best path's arc at each frame to `path`.

    `arcs` gives the arc of each matrix cell. The path's cost is summed again on the way, with
    compensation, since a long plain sum drifts.
    """
    cursor, width = pass_state.cursor, width_of(model)
    target, cost, rounding = cursor[STATE], pass_state.carried[COST], pass_state.carried[ROUNDING]
    for t in range(end - 1, max(begin, 0) - 1, -1):
        row = tape[t]
        if row >= 0 and target >= 0:
            emission = model.emissions[int(row) * model.emission_stride + target]
            if tape[t - 1] == SEQUENCE_START:
                source = size_of(model)
            elif len(model.shape) <= MAX_LANES_WITH_POINTERS:
                source = int(pointers[t * width + target])
            else:
                source = _find_source(model, pass_state.columns, row, t * width, target, emission)
            cell = cell_at(model, row, source, target)
            cost, rounding = add_exactly(cost, rounding, model.matrices[cell] + emission)
            path[t], target = arcs[cell], source
        elif row == SEQUENCE_START:
            pass_state.totals[cursor[SEQUENCE]] = cost + rounding
        elif row == SEQUENCE_END:
            cursor[SEQUENCE] -= 1
            target = int(pass_state.totals[cursor[SEQUENCE]])
            cost, rounding = model.finals[target] if target >= 0 else INF, 0.0
    cursor[STATE], pass_state.carried[COST], pass_state.carried[ROUNDING] = target, cost, rounding


@kernel
def _find_source(
    model: DenseModel, columns: Floats, row: int, here: int, target: int, emission: float
) -> int:
    """Recompute the back-pointer of `target` from the kept columns."""
    shape, width = model.shape, width_of(model)
    limit = _tie_limit(broadcast(columns, here + target, shape), shape)
    for i in range(0, width, len(shape)):
        arcs = load(model.transposed, cell_at(model, row, target, i), shape)
        costs = load(columns, here - width + i, shape) + arcs + splat(emission, shape)
        lane = first_below(costs, limit)
        if lane < len(shape):
            return i + lane
    return 0
