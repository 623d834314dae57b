"""Forward-backward with NumPy's matrix products, for a small EM job that has not loaded Numba.

It is several times as fast as the interpreted kernels, has their guard against underflow, and
agrees with them to rounding. One matrix must serve every frame, and no sequence may be empty.
"""

import math
from itertools import pairwise

import numpy as np

from wfst.search.dense.dense_model import DenseModel, DensePass, unpanelled
from wfst.search.dense.forward_backward import RESCALE_BELOW, TINY, cost_of
from wfst.search.frames import Counts, Frames

_CELLS_PER_STEP = 2.5  # Trellis cells that this module fills in the time of one interpreted step.
_CELLS_PER_SEQUENCE = 40  # What the NumPy calls for one more sequence cost.


def steps_for(model: DenseModel, frames: Frames) -> int | None:
    """Return the time of one pass, in a kernel's steps; None if a sequence is empty."""
    if np.diff(frames.bounds).min() <= 2:
        return None
    cells = len(frames.tape) * model.width + _CELLS_PER_SEQUENCE * frames.num_sequences
    return int(cells / _CELLS_PER_STEP)


def forward(model: DenseModel, frames: Frames, pass_state: DensePass) -> None:
    """Fill the columns, scales and totals. A total is NaN if it is infinite or may be inexact."""
    matrix, emissions = unpanelled(model, model.matrices), model.emissions.reshape(-1, model.width)
    columns, scales = pass_state.columns.reshape(-1, model.width), pass_state.scales
    moves = np.zeros((model.width, model.width))
    moves[: model.size] = matrix[:-1]
    incoming = np.empty_like(columns)
    scales[:], pass_state.totals[:] = 1.0, math.nan
    for sequence, (begin, end) in enumerate(pairwise(frames.bounds.tolist())):
        inner = slice(begin + 1, end - 1)
        rows = frames.tape[inner]
        factors, weights = emissions[rows], incoming[inner]
        incoming[begin + 1] = matrix[-1]
        for t, factor in enumerate(factors, begin + 1):
            column = np.multiply(incoming[t], factor, columns[t])
            if (peak := max(column.tolist())) <= RESCALE_BELOW:
                if peak < TINY:
                    return
                scales[t] = 1.0 / peak
                column *= scales[t]
            column.dot(moves, incoming[t + 1])
        is_faint = (weights * factors < model.underflow_limit) & (weights > 0) & (factors > 0)
        error_bounds = TINY * is_faint.any(axis=1) * scales[inner]
        if np.any((weights[1:] < error_bounds[:-1, None]) & (factors[1:] > 0)):
            return
        mass = float(columns[end - 2, : model.size].dot(model.finals[:-1]))
        if mass == 0:
            return
        costs = model.row_costs[rows] + np.log(scales[inner])
        last = cost_of(mass, error_bounds[-1]) + model.final_cost
        scales[end - 1], pass_state.totals[sequence] = 1.0 / mass, math.fsum([*costs, last])


@np.errstate(all="ignore")
def backward(model: DenseModel, frames: Frames, pass_state: DensePass, counts: Counts) -> None:
    """Turn the columns into posteriors, and add to `counts` as the backward kernel does."""
    size, width, scales = model.size, model.width, pass_state.scales
    columns, emissions = pass_state.columns.reshape(-1, width), model.emissions.reshape(-1, width)
    moves, arcs = np.zeros((width, width)), np.zeros((size + 1, width))
    moves[:size] = unpanelled(model, model.transposed)[:-1]
    for begin, end in pairwise(frames.bounds.tolist()):
        inner = slice(begin + 1, end - 1)
        forwards, factors = columns[inner], emissions[frames.tape[inner]] * scales[inner, None]
        after, backwards = np.zeros(width), np.zeros_like(forwards)
        after[:size] = model.finals[:-1] * scales[end - 1]
        counts.finals[:-1] += (forwards[-1] * after)[:size]
        # A state that was not reached may have any backward value, even an infinite one.
        steps = zip(backwards[::-1], forwards[::-1] > 0, factors[::-1], strict=True)
        for kept, is_reached, factor in steps:
            np.copyto(kept, after, where=is_reached)
            after = (kept * factor).dot(moves)
        factors *= backwards
        arcs[:-1] += forwards[:-1, :size].T @ factors[1:]
        arcs[-1] += factors[0]
        forwards *= backwards
    counts.arcs[:] += arcs.reshape(size + 1, -1, len(model.shape)).swapaxes(0, 1).ravel()
