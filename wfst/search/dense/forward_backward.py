"""Forward and backward for a small, well-connected graph: one matrix-vector product a frame.

Sums run on probabilities, rescaled when they grow small. That can lose a path that is faint now
and decisive later, so the forward pass keeps a bound on what underflow may have cost. While each
state's incoming weight dwarfs that bound, the result is exact to rounding. Otherwise the total
is NaN, and the caller repeats that sequence in log space.
"""

import math

from wfst.core.arrays import INF, Floats, Ints
from wfst.core.kernel import kernel
from wfst.core.simd import (
    Lanes,
    Like,
    broadcast,
    first_below,
    load,
    minimum,
    splat,
    store,
    where_below,
)
from wfst.search.dense.dense_model import (
    AHEAD,
    AT,
    COST,
    FRESH,
    LOST,
    SEQUENCE,
    UNDERFLOW_BOUND,
    DenseModel,
    DensePass,
    cell_at,
    fetch_row,
    rows_of,
    size_of,
    width_of,
)
from wfst.search.frames import CLOSE, OPEN, Counts, add_exactly

# A weight that would underflow is stored as FLOOR. Either way the error is at most about FLOOR,
# which is lost in the rounding of anything as large as TINY.
FLOOR = 1e-300
TINY = 1e-280
_RESCALE_BELOW = 1e-60
_UNSURE = math.nan
BUNDLE = 4


@kernel
def _product(weights: DenseModel, vector: Floats, at: int, matrix: Floats, cell: int) -> Lanes:
    """Multiply a vector by a panel, in two running sums: one would wait for its own additions."""
    like, size, lanes = weights.like, size_of(weights), len(weights.like)
    even = broadcast(vector, at, like) * load(matrix, cell, like)
    odd = broadcast(vector, at + 1, like) * load(matrix, cell + lanes, like)
    for i in range(2, size, 2):
        even = even + broadcast(vector, at + i, like) * load(matrix, cell + i * lanes, like)
        odd = odd + broadcast(vector, at + i + 1, like) * load(matrix, cell + (i + 1) * lanes, like)
    return even + odd


@kernel
def forward(weights: DenseModel, tape: Ints, begin: int, end: int, state: DensePass) -> None:
    """Sum the paths over `tape[begin:end]`."""
    columns, cursor, keep = state.columns, state.cursor, len(state.scales) > 0
    before, fresh, width = cursor[AT], cursor[FRESH] == 1, width_of(weights)
    cost, lost, doubt = state.carried[COST], state.carried[LOST], state.carried[UNDERFLOW_BOUND]
    for t in range(max(begin, 0), end):
        row, scale = tape[t], 1.0
        here = t * width if keep else width - before
        fetch_row(weights, weights.emissions, tape, t + AHEAD)
        if row >= 0 and cost < INF:
            sure, faint, large = _read(weights, columns, row, before, here, fresh, doubt)
            cost, lost = add_exactly(cost, lost, weights.row_costs[row])
            doubt = TINY if faint else 0.0
            if not sure:
                cost = _UNSURE
            elif not large:
                peak = _peak(columns, here, size_of(weights))
                if peak < TINY:
                    cost = _cost_of(peak, doubt)
                else:
                    scale, doubt = _rescale(weights, columns, here, peak), doubt / peak
                    cost, lost = add_exactly(cost, lost, math.log(scale))
        elif row == OPEN:
            columns[here], cost, lost, doubt = 1.0, 0.0, 0.0, 0.0
        elif row == CLOSE:
            if cost < INF:
                mass = _final_mass(weights, columns, before, fresh)
                cost += _cost_of(mass, doubt) + (lost + weights.final_cost)
                scale = 1.0 / mass if mass > 0 else 1.0
            state.totals[cursor[SEQUENCE]] = cost
            cursor[SEQUENCE] += 1
        if keep:
            state.scales[t] = scale
        before, fresh = here, row == OPEN
    cursor[AT], cursor[FRESH] = before, fresh
    state.carried[COST], state.carried[LOST], state.carried[UNDERFLOW_BOUND] = cost, lost, doubt


@kernel
def _read(
    weights: DenseModel,
    columns: Floats,
    row: int,
    before: int,
    here: int,
    fresh: bool,
    doubt: float,
) -> tuple[bool, bool, bool]:
    """Fill a column. Say if it is clear of `doubt`, if any value is faint, and if any is large."""
    like, lanes = weights.like, len(weights.like)
    zeros, infinities = splat(0.0, like), splat(INF, like)
    sure, faint, large = True, False, False
    for j in range(0, width_of(weights), lanes):
        if fresh:
            incoming = load(weights.matrices, cell_at(weights, row, size_of(weights), j), like)
        else:
            cell = cell_at(weights, row, 0, j)
            incoming = _product(weights, columns, before, weights.matrices, cell)
        emission = load(weights.emissions, int(row) * weights.emission_stride + j, like)
        values = incoming * emission
        store(columns, here + j, values)
        if doubt > 0:
            needed = where_below(zeros, emission, incoming, infinities)
            sure &= first_below(needed, splat(doubt, like)) == lanes
        possible = where_below(zeros, minimum(incoming, emission), values, infinities)
        faint |= first_below(possible, splat(weights.faint, like)) < lanes
        large |= first_below(splat(_RESCALE_BELOW, like), values) < lanes
    return sure, faint, large


@kernel
def _peak(columns: Floats, at: int, size: int) -> float:
    peak = 0.0
    for i in range(at, at + size):
        peak = max(peak, columns[i])
    return peak


@kernel
def _rescale(weights: DenseModel, columns: Floats, at: int, peak: float) -> float:
    like, scale = weights.like, 1.0 / peak
    for j in range(0, width_of(weights), len(like)):
        store(columns, at + j, load(columns, at + j, like) * splat(scale, like))
    return scale


@kernel
def _final_mass(weights: DenseModel, columns: Floats, at: int, fresh: bool) -> float:
    first, count = rows_of(weights, fresh)
    mass = columns[at] * weights.finals[first]
    for i in range(1, count):
        mass += columns[at + i] * weights.finals[first + i]
    return float(mass)


@kernel
def _cost_of(mass: float, doubt: float) -> float:
    if mass < doubt:
        return _UNSURE
    return -math.log(mass) if mass > 0 else INF


@kernel
def backward(
    weights: DenseModel,
    tape: Ints,
    begin: int,
    end: int,
    state: DensePass,
    work: Floats,
    counts: Counts,
) -> None:
    """Walk `tape[begin:end]` backwards, turning the kept columns into posteriors.

    `counts` are laid out like the matrices, the finals and the emissions. Those of the matrices
    still have to be multiplied by their weights. `work` holds the backward values, and then for
    each frame of a `BUNDLE` the weight after an arc into each state, and before one from it.
    """
    columns, cursor, like, width = state.columns, state.cursor, weights.like, width_of(weights)
    waiting = 0
    for t in range(end - 1, max(begin, 1) - 1, -1):
        row, fresh = tape[t], tape[t - 1] == OPEN
        fetch_row(weights, weights.emissions, tape, t - AHEAD)
        if len(counts.entries) > 0:
            fetch_row(weights, counts.entries, tape, t - AHEAD)
        if row == CLOSE:
            cursor[SEQUENCE] -= 1
        if row == OPEN or not state.totals[cursor[SEQUENCE]] < INF:
            continue
        if row == CLOSE:
            first, count = rows_of(weights, fresh)
            for i in range(count):
                work[i] = weights.finals[first + i] * state.scales[t]
                counts.finals[first + i] += columns[(t - 1) * width + i] * work[i]
            continue
        after = (1 + 2 * waiting) * width
        for j in range(0, width, len(like)):
            onward = _count_frame(weights, state, t, row, j, work, counts)
            store(work, after + j, onward)
            if fresh:
                _add(counts.arcs, cell_at(weights, row, size_of(weights), j), onward, like)
            elif weights.matrix_stride > 0:
                cell = cell_at(weights, row, 0, j)
                _count_arcs(weights, columns, (t - 1) * width, onward, counts.arcs, cell)
            else:
                store(work, after + width + j, load(columns, (t - 1) * width + j, like))
        if not fresh:
            for i in range(0, width, len(like)):
                cell = cell_at(weights, row, 0, i)
                store(work, i, _product(weights, work, after, weights.transposed, cell))
            waiting += weights.matrix_stride == 0
        if waiting == BUNDLE:
            _count_bundle(weights, work, counts.arcs)
            waiting = 0
    for i in range((1 + 2 * waiting) * width, len(work)):
        work[i] = 0.0
    if waiting > 0:
        _count_bundle(weights, work, counts.arcs)


@kernel
def _count_frame(
    weights: DenseModel, state: DensePass, t: int, row: int, j: int, work: Floats, counts: Counts
) -> Lanes:
    """Count one panel's emissions, and return the weight of all that follows an arc into it."""
    like, zeros, here = weights.like, splat(0.0, weights.like), t * width_of(weights) + j
    values, at = load(state.columns, here, like), int(row) * weights.emission_stride + j
    # A state that was not reached may have any backward value, even an infinite one.
    onward = where_below(zeros, values, load(work, j, like), zeros)
    store(state.columns, here, values * onward)
    if len(counts.entries) > 0:
        _add(counts.entries, at, values * onward, like)
    return onward * (load(weights.emissions, at, like) * splat(state.scales[t], like))


@kernel
def _count_arcs(
    weights: DenseModel, columns: Floats, at: int, onward: Lanes, counts: Floats, cell: int
) -> None:
    like = weights.like
    for i in range(size_of(weights)):
        _add(counts, cell + i * len(like), broadcast(columns, at + i, like) * onward, like)


@kernel
def _count_bundle(weights: DenseModel, work: Floats, counts: Floats) -> None:
    """Count the arcs of four frames that share a matrix, with one write to each count."""
    like, width = weights.like, width_of(weights)
    for j in range(0, width, len(like)):
        a, b = load(work, width + j, like), load(work, 3 * width + j, like)
        c, d = load(work, 5 * width + j, like), load(work, 7 * width + j, like)
        first = cell_at(weights, 0, 0, j)
        for i in range(size_of(weights)):
            total = load(counts, first + i * len(like), like)
            total = total + broadcast(work, 2 * width + i, like) * a
            total = total + broadcast(work, 4 * width + i, like) * b
            total = total + broadcast(work, 6 * width + i, like) * c
            store(counts, first + i * len(like), total + broadcast(work, 8 * width + i, like) * d)


@kernel
def _add(array: Floats, at: int, values: Lanes, like: Like) -> None:
    store(array, at, load(array, at, like) + values)
