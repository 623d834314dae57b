"""The forward algorithm on several sequences at once, as a product of matrices.

One sequence makes each frame wait for the one before, and reads the whole matrix for one vector.
Here each of a few *slots* holds a sequence, and takes the next when that ends. A *tile* of four
slots shares each load from the matrix.

The graph must have a move between any two states, which makes the guard against underflow cheap.
Each state's incoming weight is then at least the lightest weight times the column's sum, and that
sum never grows. So if it is at least `underflow_limit` at the end of a run of frames, all that
underflow lost in the run was below rounding. Otherwise the total is NaN. A sequence's runs count
from its own start, so its total does not depend on the other sequences.
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, aligned
from wfst.core.kernel import kernel, run
from wfst.core.simd import Lanes, broadcast, load, splat, store
from wfst.search.dense.dense_model import DenseModel, cell_at, size_of, width_of
from wfst.search.dense.forward_backward import TINY
from wfst.search.frames import Frames, add_exactly

TILE = 4
MAX_UNDERFLOW_LIMIT = 1e-240  # Above this, too many runs would fail the guard.
_RESCALE_BELOW = 1e-20
_IDLE = -1


class _Slots(NamedTuple):
    """The sequences in progress. All but `columns` are by slot."""

    columns: Floats  # Two sets of a column for each slot, used alternately.
    sequences: Longs  # Or _IDLE.
    positions: Longs  # On the tape: the next frame.
    run_begins: Longs
    run_ends: Longs
    costs: Floats
    roundings: Floats


def score(model: DenseModel, frames: Frames, steps: int) -> Floats:
    """Return the total cost of each sequence, or NaN where it is impossible or may be inexact."""
    # A narrow tile is done before its results are ready, so others fill the wait.
    count = TILE * max(1, min(16 // model.width, frames.num_sequences // (2 * TILE)))
    slots = _Slots(
        columns=aligned(2 * count * model.width, 0.0),
        sequences=np.full(count, _IDLE),
        positions=np.zeros(count, np.int64),
        run_begins=np.zeros(count, np.int64),
        run_ends=np.zeros(count, np.int64),
        costs=np.zeros(count),
        roundings=np.zeros(count),
    )
    totals = np.full(frames.num_sequences, np.nan)
    run(_forward, steps, model, frames.tape, frames.bounds, slots, totals)
    return totals


@kernel
def _forward(model: DenseModel, tape: Ints, bounds: Longs, slots: _Slots, totals: Floats) -> None:
    count, width = len(slots.sequences), width_of(model)
    before, waiting = 0, 0
    while True:
        frames, busy = _frames_per_run(model), _IDLE
        for slot in range(count):
            at = before + slot * width
            while slots.positions[slot] == slots.run_ends[slot] or slots.sequences[slot] == _IDLE:
                if slots.sequences[slot] != _IDLE:
                    _end_run(model, tape, bounds, slots, slot, at, totals)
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
        for frame in range(frames):
            here = count * width - before
            for slot in range(0, count, TILE):
                _advance_tile(model, tape, slots, slot, frame, before, here)
            before = here
        for slot in range(count):
            slots.positions[slot] += frames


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
        a = a * _emission(model, tape, slots, slot, frame, j)
        b = b * _emission(model, tape, slots, slot + 1, frame, j)
        c = c * _emission(model, tape, slots, slot + 2, frame, j)
        d = d * _emission(model, tape, slots, slot + 3, frame, j)
        store(columns, target + j, a)
        store(columns, target + width + j, b)
        store(columns, target + 2 * width + j, c)
        store(columns, target + 3 * width + j, d)


@kernel
def _emission(model: DenseModel, tape: Ints, slots: _Slots, slot: int, frame: int, j: int) -> Lanes:
    """Return one panel of a slot's emissions. Unsigned indices save a test for negative ones."""
    row = tape[np.uint64(slots.positions[np.uint64(slot)] + frame)]
    return load(model.emissions, int(row) * width_of(model) + j, model.shape)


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
    slots.costs[slot] = slots.roundings[slot] = 0.0


@kernel
def _end_run(
    model: DenseModel, tape: Ints, bounds: Longs, slots: _Slots, slot: int, at: int, totals: Floats
) -> None:
    """Check and rescale the column at `at`. Then begin the next run, or free the slot."""
    columns, shape, sequence = slots.columns, model.shape, slots.sequences[slot]
    position, end = slots.positions[slot], bounds[sequence + 1] - 1
    cost = _sum_of_rows(model.row_costs, tape, slots.run_begins[slot], position)
    mass = 0.0
    for i in range(size_of(model)):
        mass += columns[np.uint64(at + i)]
    scale, is_reliable = 1.0, mass >= model.underflow_limit
    if is_reliable and position == end:
        mass = 0.0
        for i in range(size_of(model)):
            mass += columns[np.uint64(at + i)] * model.finals[i]
        if mass >= TINY:
            rest = slots.roundings[slot] + model.final_cost
            totals[sequence] = slots.costs[slot] + (cost - math.log(mass) + rest)
    if not is_reliable or position == end:
        scale, slots.sequences[slot] = 0.0, _IDLE
    elif mass < _RESCALE_BELOW:
        scale = 1.0 / mass
        cost += math.log(scale)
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
