"""Viterbi for a small, well-connected graph: one min-plus product a frame.

A narrow graph notes each state's best source as it goes, in a byte. For a wider one that would
cost more than keeping the columns, and finding just one source again on the way back.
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
    AHEAD,
    COST,
    LOST,
    SEQUENCE,
    STATE,
    DenseModel,
    DensePass,
    cell_at,
    fetch_row,
    rows_of,
    size_of,
    width_of,
)
from wfst.search.frames import CLOSE, OPEN, add_exactly

POINTED = 8  # The most lanes for which sources are noted.
_JUST_OVER_ZERO = 1e-300


@kernel
def viterbi(
    weights: DenseModel, tape: Ints, begin: int, end: int, state: DensePass, back: Bytes
) -> None:
    """Find the best cost of each cell. A sequence's total is, for now, its last state."""
    columns, like, width = state.columns, weights.like, width_of(weights)
    for t in range(max(begin, 1), end):
        row, fresh = tape[t], tape[t - 1] == OPEN
        before, here = _column(weights, t - 1), _column(weights, t)
        fetch_row(weights, weights.emissions, tape, t + AHEAD)
        if row == CLOSE:
            state.totals[state.cursor[SEQUENCE]] = _best_final(weights, columns, before, fresh)
            state.cursor[SEQUENCE] += 1
        elif row != OPEN:
            for j in range(0, width, len(like)):
                cell = cell_at(weights, row, size_of(weights) if fresh else 0, j)
                emission = load(weights.emissions, int(row) * weights.emission_stride + j, like)
                if fresh:
                    best = load(weights.matrices, cell, like)
                else:
                    best = _best(weights, columns, before, cell)
                    if len(like) <= POINTED:
                        store(back, t * width, _sources(weights, columns, before, cell, best))
                store(columns, here + j, best + emission)


@kernel
def _column(weights: DenseModel, t: int) -> int:
    return (t & 1 if len(weights.like) <= POINTED else t) * width_of(weights)


@kernel
def _through(weights: DenseModel, columns: Floats, at: int, cell: int, i: int) -> Lanes:
    like = weights.like
    return broadcast(columns, at + i, like) + load(weights.matrices, cell + i * len(like), like)


@kernel
def _best(weights: DenseModel, columns: Floats, at: int, cell: int) -> Lanes:
    even, odd = _through(weights, columns, at, cell, 0), _through(weights, columns, at, cell, 1)
    for i in range(2, size_of(weights), 2):
        even = minimum(even, _through(weights, columns, at, cell, i))
        odd = minimum(odd, _through(weights, columns, at, cell, i + 1))
    return minimum(even, odd)


@kernel
def _tied_below(best: Lanes, like: Like) -> Lanes:
    """Return the cost that those which tie with `best` are below."""
    larger = maximum(best * splat(1 + TIE, like), best * splat(1 - TIE, like))
    return larger + splat(_JUST_OVER_ZERO, like)


@kernel
def _sources(weights: DenseModel, columns: Floats, at: int, cell: int, best: Lanes) -> Lanes:
    like, limit = weights.like, _tied_below(best, weights.like)
    sources = splat(len(like) - 1.0, like)
    for i in range(len(like) - 2, -1, -1):
        costs = _through(weights, columns, at, cell, i)
        sources = where_below(costs, limit, splat(float(i), like), sources)
    return sources


@kernel
def _best_final(weights: DenseModel, columns: Floats, at: int, fresh: bool) -> int:
    first, count = rows_of(weights, fresh)
    if fresh:
        return first if weights.finals[first] < INF else -1
    best = INF
    for i in range(count):
        best = min(best, columns[at + i] + weights.finals[i])
    for i in range(count if best < INF else 0):
        if columns[at + i] + weights.finals[i] <= best + TIE * abs(best):
            return i
    return -1


@kernel
def trace(
    weights: DenseModel,
    tape: Ints,
    begin: int,
    end: int,
    state: DensePass,
    back: Bytes,
    arcs: Ints,
    path: Ints,
) -> None:
    """Walk `tape[begin:end]` backwards, noting the best path's arc at each frame.

    The path's cost is summed afresh on the way, without the drift of a long plain sum.
    """
    cursor, width = state.cursor, width_of(weights)
    target, cost, lost = cursor[STATE], state.carried[COST], state.carried[LOST]
    for t in range(end - 1, max(begin, 0) - 1, -1):
        row = tape[t]
        if row >= 0 and target >= 0:
            emission = weights.emissions[int(row) * weights.emission_stride + target]
            if tape[t - 1] == OPEN:
                source = size_of(weights)
            elif len(weights.like) <= POINTED:
                source = int(back[t * width + target])
            else:
                source = _source(weights, state.columns, row, t * width, target, emission)
            cell = cell_at(weights, row, source, target)
            cost, lost = add_exactly(cost, lost, weights.matrices[cell] + emission)
            path[t], target = arcs[cell], source
        elif row == OPEN:
            state.totals[cursor[SEQUENCE]] = cost + lost
        elif row == CLOSE:
            cursor[SEQUENCE] -= 1
            target = int(state.totals[cursor[SEQUENCE]])
            cost, lost = weights.finals[target] if target >= 0 else INF, 0.0
    cursor[STATE], state.carried[COST], state.carried[LOST] = target, cost, lost


@kernel
def _source(
    weights: DenseModel, columns: Floats, row: int, here: int, target: int, emission: float
) -> int:
    like, width = weights.like, width_of(weights)
    limit = _tied_below(broadcast(columns, here + target, like), like)
    for i in range(0, width, len(like)):
        arcs = load(weights.transposed, cell_at(weights, row, target, i), like)
        costs = load(columns, here - width + i, like) + arcs + splat(emission, like)
        lane = first_below(costs, limit)
        if lane < len(like):
            return i + lane
    return 0
