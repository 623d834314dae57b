"""Forward-backward for a small, well-connected graph: one SIMD matrix-vector product a frame.

Sums run on probabilities, which are rescaled when they grow small. That can lose a path that is
negligible now and decisive later, so the forward pass keeps a bound on what underflow may have
lost. While each state's incoming weight is far above that bound, the result is exact to rounding.
Otherwise the total is NaN, and the caller repeats that sequence with the sparse kernels, in log
space. Time is O(frames x states²).
"""

import math

import numpy as np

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
    spread,
    store,
    where_below,
)
from wfst.search.dense.dense_model import (
    AT_START,
    COST,
    LAST_COLUMN,
    PREFETCH_FRAMES,
    ROUNDING,
    SEQUENCE,
    UNDERFLOW_BOUND,
    DenseModel,
    DensePass,
    cell_at,
    prefetch_row,
    rows_of,
    size_of,
    width_of,
)
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START, Counts, add_exactly

# A weight that would underflow is stored as FLOOR. Either way the error is at most about FLOOR,
# which is lost in the rounding of anything as large as TINY.
FLOOR = 1e-300
TINY = 1e-280
RESCALE_BELOW = 1e-60
_UNRELIABLE = math.nan
FRAMES_PER_BUNDLE = 4  # The arc counts of this many frames are added at once, by `_count_bundle`.
# A column of up to this many lanes stays in a register, since the next frame would have to wait
# for it to pass through memory.
_MAX_HELD_LANES = 8


@kernel
def _vector_times_panel(
    model: DenseModel, vector: Floats, at: int, held: Lanes, matrix: Floats, cell: int
) -> Lanes:
    """Multiply a vector, whose last panel is `held`, by a panel. Two sums hide the latency."""
    shape, lanes = model.shape, len(model.shape)
    even = _entry(vector, at, held, 0, shape) * load(matrix, cell, shape)
    odd = _entry(vector, at, held, 1, shape) * load(matrix, cell + lanes, shape)
    for i in range(2, size_of(model), 2):
        row = cell + i * lanes
        even = even + _entry(vector, at, held, i, shape) * load(matrix, row, shape)
        odd = odd + _entry(vector, at, held, i + 1, shape) * load(matrix, row + lanes, shape)
    return even + odd


@kernel
def _entry(vector: Floats, at: int, held: Lanes, i: int, shape: Like) -> Lanes:
    """Return entry `i` of a vector in every lane."""
    return spread(held, i) if len(shape) <= _MAX_HELD_LANES else broadcast(vector, at + i, shape)


@kernel
def forward(model: DenseModel, tape: Ints, begin: int, end: int, pass_state: DensePass) -> None:
    """Run the forward algorithm over `tape[begin:end]`, resuming from `pass_state`."""
    columns, cursor, keep = pass_state.columns, pass_state.cursor, len(pass_state.scales) > 0
    before, at_start, width = cursor[LAST_COLUMN], cursor[AT_START] == 1, width_of(model)
    cost = pass_state.carried[COST]
    rounding = pass_state.carried[ROUNDING]
    error_bound = pass_state.carried[UNDERFLOW_BOUND]
    held = load(columns, before, model.shape)
    for t in range(max(begin, 0), end):
        row, scale = tape[np.uint64(t)], 1.0
        here = t * width if keep else width - before
        prefetch_row(model, model.emissions, tape, t + PREFETCH_FRAMES)
        if row >= 0 and cost < INF:
            held, is_reliable, may_underflow, has_large = _forward_frame(
                model, columns, held, row, before, here, at_start, error_bound
            )
            cost, rounding = add_exactly(cost, rounding, model.row_costs[np.uint32(row)])
            error_bound = TINY if may_underflow else 0.0
            if not is_reliable:
                cost = _UNRELIABLE
            elif not has_large:
                peak = _peak(columns, here, size_of(model))
                if peak < TINY:
                    cost = cost_of(peak, error_bound)
                else:
                    scale, error_bound = _rescale(model, columns, here, peak), error_bound / peak
                    cost, rounding = add_exactly(cost, rounding, math.log(scale))
                    held = load(columns, here, model.shape)
        elif row == SEQUENCE_START:
            columns[here], cost, rounding, error_bound = 1.0, 0.0, 0.0, 0.0
        elif row == SEQUENCE_END:
            if cost < INF:
                mass = _final_mass(model, columns, before, at_start)
                cost += cost_of(mass, error_bound) + (rounding + model.final_cost)
                scale = 1.0 / mass if mass > 0 else 1.0
            pass_state.totals[cursor[SEQUENCE]] = cost
            cursor[SEQUENCE] += 1
        if keep:
            pass_state.scales[np.uint64(t)] = scale
        before, at_start = here, row == SEQUENCE_START
    cursor[LAST_COLUMN], cursor[AT_START] = before, at_start
    pass_state.carried[COST] = cost
    pass_state.carried[ROUNDING] = rounding
    pass_state.carried[UNDERFLOW_BOUND] = error_bound


@kernel
def _forward_frame(
    model: DenseModel,
    columns: Floats,
    held: Lanes,
    row: int,
    before: int,
    here: int,
    at_start: bool,
    error_bound: float,
) -> tuple[Lanes, bool, bool, bool]:
    """Compute the column at offset `here` from the one at `before`. Return its last panel.

    Three flags say whether every incoming weight that matters is at least `error_bound`, whether
    any value may underflow in the next frame, and whether any is large enough to need no rescaling.
    """
    shape, lanes = model.shape, len(model.shape)
    zeros, infinities = splat(0.0, shape), splat(INF, shape)
    is_reliable, may_underflow, has_large, values = True, False, False, zeros
    for j in range(0, width_of(model), lanes):
        if at_start:
            incoming = load(model.matrices, cell_at(model, row, size_of(model), j), shape)
        else:
            cell = cell_at(model, row, 0, j)
            incoming = _vector_times_panel(model, columns, before, held, model.matrices, cell)
        emission = load(model.emissions, int(row) * model.emission_stride + j, shape)
        values = incoming * emission
        store(columns, here + j, values)
        if error_bound > 0:
            needed = where_below(zeros, emission, incoming, infinities)
            is_reliable &= first_below(needed, splat(error_bound, shape)) == lanes
        possible = where_below(zeros, minimum(incoming, emission), values, infinities)
        may_underflow |= first_below(possible, splat(model.underflow_limit, shape)) < lanes
        has_large |= first_below(splat(RESCALE_BELOW, shape), values) < lanes
    return values, is_reliable, may_underflow, has_large


@kernel
def _peak(columns: Floats, at: int, size: int) -> float:
    peak = 0.0
    for i in range(at, at + size):
        peak = max(peak, columns[i])
    return peak


@kernel
def _rescale(model: DenseModel, columns: Floats, at: int, peak: float) -> float:
    """Divide a column by its largest value, `peak`, and return the factor used."""
    shape, scale = model.shape, 1.0 / peak
    for j in range(0, width_of(model), len(shape)):
        store(columns, at + j, load(columns, at + j, shape) * splat(scale, shape))
    return scale


@kernel
def _final_mass(model: DenseModel, columns: Floats, at: int, at_start: bool) -> float:
    """Return the sum over a column of each value times its final weight."""
    first, count = rows_of(model, at_start)
    mass = columns[at] * model.finals[first]
    for i in range(1, count):
        mass += columns[at + i] * model.finals[first + i]
    return float(mass)


@kernel
def cost_of(mass: float, error_bound: float) -> float:
    """Return -ln `mass`, or NaN if underflow may have lost too much of it."""
    if mass < error_bound:
        return _UNRELIABLE
    return -math.log(mass) if mass > 0 else INF


@kernel
def backward(
    model: DenseModel,
    tape: Ints,
    begin: int,
    end: int,
    pass_state: DensePass,
    work: Floats,
    counts: Counts,
) -> None:
    """Run the backward algorithm over `tape[begin:end]`, turning kept columns into posteriors.

    `counts` are laid out like the matrices, the finals and the emissions. Those of the matrices
    still have to be multiplied by their weights. `work` holds vectors as wide as a column: first
    the backward values, and then two for each frame of a bundle, which are the weight of all that
    follows an arc into each state, and the forward values of the column before.
    """
    columns = pass_state.columns
    cursor = pass_state.cursor
    shape = model.shape
    width = width_of(model)
    bundled = 0
    is_possible = tape[end - 1] != SEQUENCE_END and pass_state.totals[cursor[SEQUENCE]] < INF
    held = onward = load(work, 0, shape)
    for t in range(end - 1, max(begin, 1) - 1, -1):
        row, at_start = tape[np.uint64(t)], tape[np.uint64(t - 1)] == SEQUENCE_START
        prefetch_row(model, model.emissions, tape, t - PREFETCH_FRAMES)
        if len(counts.entries) > 0:
            prefetch_row(model, counts.entries, tape, t - PREFETCH_FRAMES)
        if row == SEQUENCE_END:
            cursor[SEQUENCE] -= 1
            is_possible = pass_state.totals[cursor[SEQUENCE]] < INF
        if row == SEQUENCE_START or not is_possible:
            continue
        if row == SEQUENCE_END:
            first, count = rows_of(model, at_start)
            for i in range(count):
                work[i] = model.finals[first + i] * pass_state.scales[t]
                counts.finals[first + i] += columns[(t - 1) * width + i] * work[i]
            held = load(work, 0, shape)
            continue
        after = (1 + 2 * bundled) * width
        for j in range(0, width, len(shape)):
            backwards = held if len(shape) <= _MAX_HELD_LANES else load(work, j, shape)
            onward = _count_frame(model, pass_state, t, row, j, backwards, counts)
            store(work, after + j, onward)
            if at_start:
                _add_into(counts.arcs, cell_at(model, row, size_of(model), j), onward, shape)
            elif model.matrix_stride > 0:
                cell = cell_at(model, row, 0, j)
                _count_arcs(model, columns, (t - 1) * width, onward, counts.arcs, cell)
            else:
                store(work, after + width + j, load(columns, (t - 1) * width + j, shape))
        if not at_start:
            for i in range(0, width, len(shape)):
                cell = cell_at(model, row, 0, i)
                held = _vector_times_panel(model, work, after, onward, model.transposed, cell)
                store(work, i, held)
            bundled += model.matrix_stride == 0
        if bundled == FRAMES_PER_BUNDLE:
            _count_bundle(model, work, counts.arcs)
            bundled = 0
    for i in range((1 + 2 * bundled) * width, len(work)):
        work[i] = 0.0
    if bundled > 0:
        _count_bundle(model, work, counts.arcs)


@kernel
def _count_frame(
    model: DenseModel,
    pass_state: DensePass,
    t: int,
    row: int,
    j: int,
    backwards: Lanes,
    counts: Counts,
) -> Lanes:
    """Count one panel's emissions, and return the weight of all that follows an arc into it."""
    shape, zeros, here = model.shape, splat(0.0, model.shape), t * width_of(model) + j
    values, at = load(pass_state.columns, here, shape), int(row) * model.emission_stride + j
    # A state that was not reached may have any backward value, even an infinite one.
    posteriors = where_below(zeros, values, values * backwards, zeros)
    store(pass_state.columns, here, posteriors)
    if len(counts.entries) > 0:
        _add_into(counts.entries, at, posteriors, shape)
    factors = load(model.emissions, at, shape) * splat(pass_state.scales[np.uint64(t)], shape)
    return where_below(zeros, values, backwards * factors, zeros)


@kernel
def _count_arcs(
    model: DenseModel, columns: Floats, at: int, onward: Lanes, counts: Floats, cell: int
) -> None:
    """Count one frame's arcs into one panel, where each table row has a matrix of its own."""
    shape = model.shape
    for i in range(size_of(model)):
        _add_into(counts, cell + i * len(shape), broadcast(columns, at + i, shape) * onward, shape)


@kernel
def _count_bundle(model: DenseModel, work: Floats, counts: Floats) -> None:
    """Count the arcs of four frames that share a matrix, with one write to each count."""
    shape, width = model.shape, width_of(model)
    for j in range(0, width, len(shape)):
        a, b = load(work, width + j, shape), load(work, 3 * width + j, shape)
        c, d = load(work, 5 * width + j, shape), load(work, 7 * width + j, shape)
        first = cell_at(model, 0, 0, j)
        for i in range(size_of(model)):
            total = load(counts, first + i * len(shape), shape)
            total = total + broadcast(work, 2 * width + i, shape) * a
            total = total + broadcast(work, 4 * width + i, shape) * b
            total = total + broadcast(work, 6 * width + i, shape) * c
            store(counts, first + i * len(shape), total + broadcast(work, 8 * width + i, shape) * d)


@kernel
def _add_into(array: Floats, at: int, values: Lanes, shape: Like) -> None:
    store(array, at, load(array, at, shape) + values)
