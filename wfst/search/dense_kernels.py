"""The trellis of a small, well-connected graph, as one matrix-vector product a frame.

Sums run on probabilities, rescaled when they grow small. That can lose a path that is faint now
and decisive later, so the forward pass keeps a bound on what underflow may have cost. While each
state's incoming weight dwarfs that bound, the result is exact to rounding. Otherwise the total
is NaN, and the caller repeats that sequence in log space.

A matrix is stored in panels as wide as the lanes. Each has one row for every state and then one
for the start, which therefore takes up no lane. The column before the first frame holds only the
start's value, in its first place.
"""

import math
from typing import NamedTuple

from wfst.algorithms.closure import TIE
from wfst.core.arrays import INF, Floats, Ints, Longs
from wfst.core.kernel import kernel
from wfst.core.lanes import Lanes, Like, first_below, load, minimum, splat, store, where_positive
from wfst.search.frames import CLOSE, OPEN, Counts, add_exactly

# A weight that would underflow is stored as FLOOR. Either way the error is at most about FLOOR,
# which is lost in the rounding of anything as large as TINY.
FLOOR = 1e-300
TINY = 1e-280
_RESCALE_BELOW = 1e-30
_UNSURE = math.nan

_AT, SEQUENCE, _FRESH, _STATE = range(4)
_COST, _LOST, _DOUBT = range(3)


class Weights(NamedTuple):
    """A graph and a table as dense arrays: of probabilities for sums, of costs for Viterbi."""

    like: Like
    size: int  # States.
    width: int  # States, padded to whole panels.
    matrices: Floats  # One for all table rows, or one for each.
    transposed: Floats
    matrix_stride: int
    emissions: Floats  # One vector for each table row, or one for all.
    emission_stride: int
    finals: Floats
    row_costs: Floats  # What was divided out of each table row's weights.
    final_cost: float
    faint: float  # Below this, a value times a weight may be less than TINY.


class Pass(NamedTuple):
    """The state of a pass along a tape."""

    columns: Floats
    scales: Floats  # By tape position. If empty, two columns take turns and none is kept.
    totals: Floats  # By sequence.
    cursor: Longs  # _AT, SEQUENCE, _FRESH, _STATE
    carried: Floats  # _COST, _LOST, _DOUBT


@kernel
def _cell(weights: Weights, row: int, i: int, j: int) -> int:
    lanes = len(weights.like)
    panel = j // lanes * (weights.size + 1)
    return int(row) * weights.matrix_stride + (panel + i) * lanes + j % lanes


@kernel
def _rows(weights: Weights, fresh: bool) -> tuple[int, int]:
    """Return the first matrix row that a column stands for, and how many."""
    return (weights.size, 1) if fresh else (0, weights.size)


@kernel
def _product(vector: Floats, at: int, count: int, matrix: Floats, cell: int, like: Like) -> Lanes:
    values, total = vector[at : at + count], splat(0.0, like)
    for i in range(len(values)):
        total = total + splat(values[i], like) * load(matrix, cell + i * len(like), like)
    return total


@kernel
def _best(vector: Floats, at: int, count: int, matrix: Floats, cell: int, like: Like) -> Lanes:
    values, best = vector[at : at + count], splat(INF, like)
    for i in range(len(values)):
        best = minimum(best, splat(values[i], like) + load(matrix, cell + i * len(like), like))
    return best


@kernel
def _any_below(a: Lanes, b: Lanes, like: Like) -> bool:
    return first_below(a, b) < len(like)


@kernel
def forward(weights: Weights, tape: Ints, begin: int, end: int, state: Pass) -> None:
    """Sum the paths over `tape[begin:end]`."""
    columns, cursor, keep = state.columns, state.cursor, len(state.scales) > 0
    before, fresh = cursor[_AT], cursor[_FRESH] == 1
    cost, lost, doubt = state.carried[_COST], state.carried[_LOST], state.carried[_DOUBT]
    for t in range(begin, end):
        row, scale = tape[t], 1.0
        here = t * weights.width if keep else weights.width - before
        if row == OPEN:
            columns[here], cost, lost, doubt = 1.0, 0.0, 0.0, 0.0
        elif row == CLOSE:
            if cost < INF:
                mass = _final_mass(weights, columns, before, fresh)
                cost += _cost_of(mass, doubt) + (lost + weights.final_cost)
                scale = 1.0 / mass if mass > 0 else 1.0
            state.totals[cursor[SEQUENCE]] = cost
            cursor[SEQUENCE] += 1
        elif cost < INF:
            sure, faint, large = _read(weights, columns, row, before, here, fresh, doubt)
            cost, lost = add_exactly(cost, lost, weights.row_costs[row])
            doubt = TINY if faint else 0.0
            if not sure:
                cost = _UNSURE
            elif not large:
                peak = _peak(columns, here, weights.size)
                if peak < TINY:
                    cost = _cost_of(peak, doubt)
                else:
                    scale, doubt = _rescale(weights, columns, here, peak), doubt / peak
                    cost, lost = add_exactly(cost, lost, math.log(scale))
        if keep:
            state.scales[t] = scale
        before, fresh = here, row == OPEN
    cursor[_AT], cursor[_FRESH] = before, fresh
    state.carried[_COST], state.carried[_LOST], state.carried[_DOUBT] = cost, lost, doubt


@kernel
def _read(
    weights: Weights, columns: Floats, row: int, before: int, here: int, fresh: bool, doubt: float
) -> tuple[bool, bool, bool]:
    """Fill a column. Say if it is clear of `doubt`, if any value is faint, and if any is large."""
    like = weights.like
    first, count = _rows(weights, fresh)
    sure, faint, large = True, False, False
    for j in range(0, weights.width, len(like)):
        cell = _cell(weights, row, first, j)
        incoming = _product(columns, before, count, weights.matrices, cell, like)
        emission = load(weights.emissions, int(row) * weights.emission_stride + j, like)
        values = incoming * emission
        store(columns, here + j, values)
        if doubt > 0:
            needed = where_positive(emission, incoming, splat(INF, like))
            sure &= not _any_below(needed, splat(doubt, like), like)
        possible = where_positive(minimum(incoming, emission), values, splat(INF, like))
        faint |= _any_below(possible, splat(weights.faint, like), like)
        large |= _any_below(splat(_RESCALE_BELOW, like), values, like)
    return sure, faint, large


@kernel
def _peak(columns: Floats, at: int, size: int) -> float:
    peak = 0.0
    for i in range(at, at + size):
        peak = max(peak, columns[i])
    return peak


@kernel
def _rescale(weights: Weights, columns: Floats, at: int, peak: float) -> float:
    like, scale = weights.like, 1.0 / peak
    for j in range(at, at + weights.width, len(like)):
        store(columns, j, load(columns, j, like) * splat(scale, like))
    return scale


@kernel
def _final_mass(weights: Weights, columns: Floats, at: int, fresh: bool) -> float:
    first, count = _rows(weights, fresh)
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
    weights: Weights, tape: Ints, begin: int, end: int, state: Pass, work: Floats, counts: Counts
) -> None:
    """Walk `tape[begin:end]` backwards, turning the kept columns into posteriors.

    `counts` are laid out like the matrices, the finals and the emissions. Those of the matrices
    still have to be multiplied by their weights. `work` holds two vectors.
    """
    columns, cursor, width = state.columns, state.cursor, weights.width
    for t in range(end - 1, begin - 1, -1):
        row = tape[t]
        if row == CLOSE:
            cursor[SEQUENCE] -= 1
        if row == OPEN or not state.totals[cursor[SEQUENCE]] < INF:
            continue
        first, count = _rows(weights, tape[t - 1] == OPEN)
        if row == CLOSE:
            for i in range(count):
                work[i] = weights.finals[first + i] * state.scales[t]
                counts.finals[first + i] += columns[(t - 1) * width + i] * work[i]
        else:
            _read_back(
                weights, columns, row, t * width, first, count, state.scales[t], work, counts
            )
            for i in range(0, width, len(weights.like)):
                cell = _cell(weights, row, 0, i)
                sums = _product(work, width, weights.size, weights.transposed, cell, weights.like)
                store(work, i, sums)


@kernel
def _read_back(
    weights: Weights,
    columns: Floats,
    row: int,
    here: int,
    first: int,
    count: int,
    scale: float,
    work: Floats,
    counts: Counts,
) -> None:
    """From one column's backward values, count its frame and weigh what follows each arc."""
    like, zeros = weights.like, splat(0.0, weights.like)
    sources = columns[here - weights.width : here - weights.width + count]
    for j in range(0, weights.width, len(like)):
        values, at = load(columns, here + j, like), int(row) * weights.emission_stride + j
        # A state that was not reached may have any backward value, even an infinite one.
        onward = where_positive(values, load(work, j, like), zeros)
        posteriors = values * onward
        store(columns, here + j, posteriors)
        if len(counts.entries) > 0:
            store(counts.entries, at, load(counts.entries, at, like) + posteriors)
        onward = onward * (load(weights.emissions, at, like) * splat(scale, like))
        store(work, weights.width + j, onward)
        cell = _cell(weights, row, first, j)
        for i in range(len(sources)):
            at = cell + i * len(like)
            store(counts.arcs, at, load(counts.arcs, at, like) + splat(sources[i], like) * onward)


@kernel
def viterbi(weights: Weights, tape: Ints, begin: int, end: int, state: Pass) -> None:
    """Fill the columns of `tape[begin:end]` with best costs. No back-pointers are stored."""
    columns, like, width = state.columns, weights.like, weights.width
    for t in range(begin, end):
        row = tape[t]
        if row == OPEN:
            columns[t * width] = 0.0
        elif row != CLOSE:
            first, count = _rows(weights, tape[t - 1] == OPEN)
            for j in range(0, width, len(like)):
                cell = _cell(weights, row, first, j)
                best = _best(columns, (t - 1) * width, count, weights.matrices, cell, like)
                emission = load(weights.emissions, int(row) * weights.emission_stride + j, like)
                store(columns, t * width + j, best + emission)


@kernel
def trace(
    weights: Weights, tape: Ints, begin: int, end: int, state: Pass, arcs: Ints, path: Ints
) -> None:
    """Walk `tape[begin:end]` backwards, noting the best path's arc at each frame.

    Finding one best source again costs less than storing every state's. The path's cost is summed
    afresh on the way, without the drift of a long plain sum.
    """
    columns, cursor, width = state.columns, state.cursor, weights.width
    target, cost, lost = cursor[_STATE], state.carried[_COST], state.carried[_LOST]
    for t in range(end - 1, begin - 1, -1):
        row = tape[t]
        if row == OPEN:
            cursor[SEQUENCE] -= 1
            state.totals[cursor[SEQUENCE]] = cost + lost
        elif row == CLOSE:
            target = _best_final(weights, columns, (t - 1) * width, tape[t - 1] == OPEN)
            cost, lost = weights.finals[target] if target >= 0 else INF, 0.0
        elif target >= 0:
            emission = weights.emissions[int(row) * weights.emission_stride + target]
            source = weights.size
            if tape[t - 1] != OPEN:
                source = _best_source(weights, columns, row, t * width, target, emission)
            cell = _cell(weights, row, source, target)
            cost, lost = add_exactly(cost, lost, weights.matrices[cell] + emission)
            path[t], target = arcs[cell], source
    cursor[_STATE], state.carried[_COST], state.carried[_LOST] = target, cost, lost


@kernel
def _best_final(weights: Weights, columns: Floats, at: int, fresh: bool) -> int:
    first, count = _rows(weights, fresh)
    best = INF
    for i in range(count):
        best = min(best, columns[at + i] + weights.finals[first + i])
    for i in range(count if best < INF else 0):
        if columns[at + i] + weights.finals[first + i] <= best + TIE * abs(best):
            return first + i
    return -1


@kernel
def _best_source(
    weights: Weights, columns: Floats, row: int, here: int, target: int, emission: float
) -> int:
    like, best = weights.like, columns[here + target]
    limit = splat(best + (TIE * abs(best) + FLOOR), like)
    for i in range(0, weights.width, len(like)):
        arcs = load(weights.transposed, _cell(weights, row, target, i), like)
        costs = load(columns, here - weights.width + i, like) + arcs + splat(emission, like)
        lane = first_below(costs, limit)
        if lane < len(like):
            return i + lane
    return 0
