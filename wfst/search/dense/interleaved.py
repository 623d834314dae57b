"""The forward algorithm on several sequences at once, as a product of matrices.

One sequence makes each frame wait for the one before, and reads the whole matrix for one vector.
Here each of a few *slots* holds a sequence, and takes the next when that ends. A *tile* of four
slots shares each load from the matrix. One matrix must serve every frame.

The guard against underflow is checked only after a *run* of frames. A column's sum never grows, so
what a run may lose is lost in the rounding of TINY, which is added to the sequence's *bound*. The
bound is rescaled with the column, and is cleared when every state has at least that weight, now or
as it is next entered. If the column's sum falls below the bound, the total is NaN. A sequence's
runs count from its own start, so its total does not depend on the other sequences.
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Ints, Longs, aligned
from wfst.core.kernel import kernel, run
from wfst.core.simd import (
    EIGHT_LANES,
    FOUR_LANES,
    Lanes,
    Like,
    broadcast,
    load,
    paired,
    rotated,
    splat,
    store,
)
from wfst.search.dense.dense_model import DenseModel, cell_at, size_of, unpanelled, width_of
from wfst.search.dense.forward_backward import TINY
from wfst.search.frames import Frames, add_exactly

TILE = 4
# A narrow tile is done before its results are ready, so others fill the wait.
_TILES_BY_WIDTH = {4: 6, 8: 2, 12: 2, 16: 2}
# The sources and the targets of `_Moves.diagonals`.
_DIAGONALS = (np.arange(32) // 8 + np.arange(32)) % 4, np.arange(32) % 4
_RESCALE_BELOW = 1e-20
_IDLE = -1


class _Slots(NamedTuple):
    """The sequences in progress. All but `columns` are by slot."""

    columns: Floats  # Two sets of a column for each slot, which `_advance_tile` uses alternately.
    sequences: Longs  # Or _IDLE.
    positions: Longs  # On the tape: the next frame.
    run_begins: Longs
    run_ends: Longs
    costs: Floats
    roundings: Floats
    error_bounds: Floats  # What underflow may have lost is below the rounding of this.


class _Moves(NamedTuple):
    """Facts about the transitions between the graph's own `states`."""

    states: int
    lightest: float  # The least weight from one state to another, which may be 0.
    diagonals: Floats  # For `_advance_pairs`. Row k has the weight from j + k to each j, twice.


def score(model: DenseModel, states: int, frames: Frames, steps: int) -> Floats:
    """Return the total cost of each sequence, or NaN where it is impossible or may be inexact."""
    tiles = min(_TILES_BY_WIDTH.get(model.width, 1), frames.num_sequences // (2 * TILE))
    count = TILE * max(1, tiles)
    slots = _Slots(
        columns=aligned(2 * count * model.width, 0.0),
        sequences=np.full(count, _IDLE),
        positions=np.zeros(count, np.int64),
        run_begins=np.zeros(count, np.int64),
        run_ends=np.zeros(count, np.int64),
        costs=np.zeros(count),
        roundings=np.zeros(count),
        error_bounds=np.zeros(count),
    )
    matrix = unpanelled(model, model.matrices)
    moves = _Moves(states, float(matrix[:states, :states].min()), matrix[_DIAGONALS])
    totals = np.full(frames.num_sequences, np.nan)
    run(_forward, steps, model, moves, frames.tape, frames.bounds, slots, totals)
    return totals


@kernel
def _forward(
    model: DenseModel, moves: _Moves, tape: Ints, bounds: Longs, slots: _Slots, totals: Floats
) -> None:
    count, width = len(slots.sequences), width_of(model)
    before, waiting = 0, 0
    while True:
        frames, busy = _frames_per_run(model), _IDLE
        for slot in range(count):
            at = before + slot * width
            while slots.positions[slot] == slots.run_ends[slot] or slots.sequences[slot] == _IDLE:
                if slots.sequences[slot] != _IDLE:
                    _end_run(model, moves, tape, bounds, slots, slot, at, totals)
                elif waiting < len(totals):
                    _begin(model, tape, bounds, slots, slot, at, waiting)
                    waiting += 1
                else:
                    break
            if slots.sequences[slot] != _IDLE:
                frames, busy = min(frames, slots.run_ends[slot] - slots.positions[slot]), slot
        if busy == _IDLE:
            return
        for slot in range(count):
            if slots.sequences[slot] == _IDLE:  # It multiplies zeros, by rows that exist.
                slots.positions[slot] = slots.positions[busy]
        if width == 4:
            _advance_pairs(model, moves.diagonals, tape, slots, frames)
        else:
            for frame in range(frames):
                here = count * width - before
                for slot in range(0, count, TILE):
                    _advance_tile(model, tape, slots, slot, frame, before, here)
                before = here
        for slot in range(count):
            slots.positions[slot] += frames


@kernel
def _advance_pairs(
    model: DenseModel, diagonals: Floats, tape: Ints, slots: _Slots, frames: int
) -> None:
    """Read some frames in place, for four states. The columns of two slots fill one vector."""
    a, b = load(diagonals, 0, EIGHT_LANES), load(diagonals, 8, EIGHT_LANES)
    c, d = load(diagonals, 16, EIGHT_LANES), load(diagonals, 24, EIGHT_LANES)
    for frame in range(frames):
        for tile in range(len(slots.sequences) // TILE):
            for pair in range(TILE // 2):
                slot = TILE * tile + 2 * pair
                values = load(slots.columns, 4 * slot, EIGHT_LANES)
                once = rotated(values)
                twice = rotated(once)
                incoming = values * a + once * b + twice * c + rotated(twice) * d
                first = _emission(model, tape, slots, slot, frame, 0, FOUR_LANES)
                second = _emission(model, tape, slots, slot + 1, frame, 0, FOUR_LANES)
                store(slots.columns, 4 * slot, incoming * paired(first, second))


@kernel
def _advance_tile(
    model: DenseModel, tape: Ints, slots: _Slots, slot: int, frame: int, before: int, here: int
) -> None:
    """Read one frame in each of four slots: a 4 x states matrix times the transitions."""
    shape, width, columns = model.shape, width_of(model), slots.columns
    source, target = before + slot * width, here + slot * width
    for j in range(0, width, len(shape)):
        cell = cell_at(model, 0, 0, j)
        weights = load(model.matrices, cell, shape)
        a = broadcast(columns, source, shape) * weights
        b = broadcast(columns, source + width, shape) * weights
        c = broadcast(columns, source + 2 * width, shape) * weights
        d = broadcast(columns, source + 3 * width, shape) * weights
        for i in range(1, size_of(model)):
            weights = load(model.matrices, cell + i * len(shape), shape)
            a = a + broadcast(columns, source + i, shape) * weights
            b = b + broadcast(columns, source + width + i, shape) * weights
            c = c + broadcast(columns, source + 2 * width + i, shape) * weights
            d = d + broadcast(columns, source + 3 * width + i, shape) * weights
        a = a * _emission(model, tape, slots, slot, frame, j, shape)
        b = b * _emission(model, tape, slots, slot + 1, frame, j, shape)
        c = c * _emission(model, tape, slots, slot + 2, frame, j, shape)
        d = d * _emission(model, tape, slots, slot + 3, frame, j, shape)
        store(columns, target + j, a)
        store(columns, target + width + j, b)
        store(columns, target + 2 * width + j, c)
        store(columns, target + 3 * width + j, d)


@kernel
def _emission(
    model: DenseModel, tape: Ints, slots: _Slots, slot: int, frame: int, j: int, shape: Like
) -> Lanes:
    """Return one panel of a slot's emissions. Unsigned indices save a test for negative ones."""
    row = tape[np.uint64(slots.positions[np.uint64(slot)] + frame)]
    return load(model.emissions, int(row) * width_of(model) + j, shape)


@kernel
def _begin(
    model: DenseModel, tape: Ints, bounds: Longs, slots: _Slots, slot: int, at: int, sequence: int
) -> None:
    """Put `sequence` in a slot, as a finished run of its first frame. An empty one is left out."""
    first, shape = bounds[sequence] + 1, model.shape
    if tape[first] < 0:
        return
    for j in range(0, width_of(model), len(shape)):
        incoming = load(model.matrices, cell_at(model, 0, size_of(model), j), shape)
        emission = load(model.emissions, int(tape[first]) * width_of(model) + j, shape)
        store(slots.columns, at + j, incoming * emission)
    slots.sequences[slot], slots.run_begins[slot] = sequence, first
    slots.positions[slot] = slots.run_ends[slot] = first + 1
    slots.costs[slot] = slots.roundings[slot] = slots.error_bounds[slot] = 0.0


@kernel
def _end_run(
    model: DenseModel,
    moves: _Moves,
    tape: Ints,
    bounds: Longs,
    slots: _Slots,
    slot: int,
    at: int,
    totals: Floats,
) -> None:
    """Check and rescale the column at `at`. Then begin the next run, or free the slot."""
    columns, shape, sequence = slots.columns, model.shape, slots.sequences[slot]
    position, end = slots.positions[slot], bounds[sequence + 1] - 1
    cost = _sum_of_rows(model.row_costs, tape, slots.run_begins[slot], position)
    mass, least, bound = 0.0, INF, slots.error_bounds[slot] + TINY
    for i in range(moves.states):
        mass += columns[np.uint64(at + i)]
        least = min(least, columns[np.uint64(at + i)])
    scale, is_reliable = 1.0, mass >= bound
    if is_reliable and position == end:
        mass = 0.0
        for i in range(moves.states):
            mass += columns[np.uint64(at + i)] * model.finals[i]
        if mass >= bound:
            rest = slots.roundings[slot] + model.final_cost
            totals[sequence] = slots.costs[slot] + (cost - math.log(mass) + rest)
    if not is_reliable or position == end:
        scale, slots.sequences[slot] = 0.0, _IDLE
    elif mass < _RESCALE_BELOW:
        scale = 1.0 / mass
        cost += math.log(scale)
    slots.error_bounds[slot] = bound * scale if max(least, mass * moves.lightest) < bound else 0.0
    for j in range(0, width_of(model), len(shape)):
        store(columns, at + j, load(columns, at + j, shape) * splat(scale, shape))
    slots.costs[slot], slots.roundings[slot] = add_exactly(
        slots.costs[slot], slots.roundings[slot], cost
    )
    slots.run_begins[slot] = position
    slots.run_ends[slot] = min(position + _frames_per_run(model), end)


@kernel
def _frames_per_run(model: DenseModel) -> int:
    """Return how long a run is. A frame may well divide a column's sum by the number of states."""
    return 160 if width_of(model) <= 8 else 64


@kernel
def _sum_of_rows(costs: Floats, tape: Ints, begin: int, end: int) -> float:
    """Sum the `costs` of the rows on `tape[begin:end]`. Four running sums hide the latency."""
    a = b = c = d = 0.0
    whole = end - (end - begin) % 4
    for t in range(begin, whole, 4):
        a += costs[np.uint32(tape[np.uint64(t)])]
        b += costs[np.uint32(tape[np.uint64(t + 1)])]
        c += costs[np.uint32(tape[np.uint64(t + 2)])]
        d += costs[np.uint32(tape[np.uint64(t + 3)])]
    for t in range(whole, end):
        a += costs[tape[t]]
    return (a + b) + (c + d)
