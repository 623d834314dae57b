"""Forward-backward over the same frames many times, with new weights each time, as in EM.

On a small job, laying the graph out costs far more than the sums do. So the layout and the buffers
are made once, and each pass writes its weights into them with a kernel.
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Longs, aligned
from wfst.core.kernel import kernel, run, vectorizes
from wfst.core.simd import splat, store
from wfst.search.dense import uncompiled
from wfst.search.dense.driver import DenseSearch, new_pass
from wfst.search.dense.forward_backward import FRAMES_PER_BUNDLE, TINY, backward, forward
from wfst.search.dense.layout import LOG_FLOOR, exponentiate_floored
from wfst.search.frames import Counts, Frames

_LARGEST_LOG = 1e30  # A score beyond this is left to the caller's checks.
_FOUR_LANES = (0, 0, 0, 0)
_ARC, _SOURCE, _CELL, _TRANSPOSED_CELL = range(4)  # The columns of `DenseLayout.cell_table`.


class _Buffers(NamedTuple):
    """What the kernels here share. The last five are arrays of the pass's `DenseModel`."""

    cells: Longs
    row_states: Longs
    weights: Floats  # By row of `cells`.
    row_sums: Floats
    matrices: Floats
    transposed: Floats
    finals: Floats
    emissions: Floats
    row_costs: Floats


class RepeatedPass:
    """Sums over `frames`, whose tape reads the rows of a matrix of scores once each, in order.

    The layout must be `shared`, with a label for each state. One thread at a time may use this.
    """

    def __init__(self, search: DenseSearch, frames: Frames) -> None:
        layout, length = search.layout, len(frames.tape)
        self._frames, self._graph = frames, layout.graph
        self._shape = length - 2 * frames.num_sequences, len(layout.states)
        self._slices = search.slices(frames.tape)
        self._is_uncompiled = False  # How the last forward pass was done.
        cells = layout.cell_table()
        self._buffers = buffers = _Buffers(
            cells=cells,
            row_states=layout.row_states,
            weights=np.empty(len(cells)),
            row_sums=np.empty(layout.size + 1),
            matrices=aligned(layout.matrix_size),
            transposed=aligned(layout.matrix_size),
            finals=np.empty(layout.size + 1),
            emissions=aligned(self._shape[0] * layout.width),
            row_costs=np.empty(self._shape[0]),
        )
        self._model = layout.model_of(*buffers[4:])
        self._pass = new_pass(aligned(length * layout.width), length, frames.num_sequences)
        self._work = aligned((1 + 2 * FRAMES_PER_BUNDLE) * layout.width, 0.0)
        self._counts = Counts(
            aligned(layout.matrix_size, 0.0), np.zeros(layout.size + 1), np.zeros(0)
        )

    def score(self, arc_costs: Floats, final_costs: Floats, logs: Floats) -> Floats | None:
        """Return each sequence's total cost, given the log scores as frames x labels.

        The result is None, and the caller must use the `Engine`, if a score is not valid, a
        sequence is impossible, or underflow may have spoiled a sum.
        """
        if logs.shape != self._shape or logs.dtype != np.float64:
            return None
        buffers, pass_state = self._buffers, self._pass
        steps = 100 + 16 * len(buffers.cells)
        matrix_cost, final_cost, limit = run(_set_weights, steps, buffers, arc_costs, final_costs)
        emissions, logs = buffers.emissions, np.ascontiguousarray(logs)
        steps = 6 * len(emissions)
        if not run(_set_emissions, steps, logs, matrix_cost, emissions, buffers.row_costs):
            return None
        model = self._model
        if final_cost != model.final_cost or limit != model.underflow_limit:
            self._model = model = model._replace(final_cost=final_cost, underflow_limit=limit)
        self._is_uncompiled = uncompiled.should_run(model, self._frames)
        if self._is_uncompiled:
            with np.errstate(all="ignore"):
                uncompiled.forward(model, self._frames, pass_state)
        else:
            pass_state.cursor.fill(0)
            for steps, begin, end in self._slices:
                run(forward, steps, model, self._frames.tape, begin, end, pass_state)
        return pass_state.totals.copy() if sum(pass_state.totals.tolist()) < INF else None

    def count(self) -> Counts:
        """Return the expected counts, after a `score` that succeeded. Entries are posteriors."""
        frames, pass_state, dense = self._frames, self._pass, self._counts
        if frames.weights is not None:
            pass_state.scales[frames.bounds[1:] - 1] *= frames.weights
        model, tape = self._model, frames.tape
        if self._is_uncompiled:
            with np.errstate(all="ignore"):
                uncompiled.backward(model, frames, pass_state, dense)
        else:
            for steps, begin, end in reversed(self._slices):
                run(backward, 2 * steps, model, tape, begin, end, pass_state, self._work, dense)
        arcs, finals = np.zeros(self._graph.num_arcs), np.zeros(self._graph.num_states)
        posteriors = np.empty(self._shape)
        steps = 50 + 5 * len(arcs)
        run(_take_counts, steps, self._buffers, dense.arcs, dense.finals, arcs, finals)
        steps = posteriors.size
        run(_take_posteriors, steps, frames.bounds, pass_state.columns, model.width, posteriors)
        return Counts(arcs, finals, posteriors.ravel())


@kernel
def _set_weights(
    buffers: _Buffers, arc_costs: Floats, final_costs: Floats
) -> tuple[float, float, float]:
    """Fill the matrices and finals. Return the cost divided out of each, and `underflow_limit`."""
    matrix_cost, lightest_arc = _set_matrices(buffers, arc_costs)
    final_cost, lightest_final = _set_finals(buffers, final_costs)
    return matrix_cost, final_cost, TINY / min(lightest_arc, lightest_final)


@kernel
def _set_emissions(logs: Floats, matrix_cost: float, emissions: Floats, row_costs: Floats) -> bool:
    """Fill each row with weights relative to its largest. Say whether all the `logs` are valid."""
    count, states = logs.shape
    width, is_valid = len(emissions) // count, True
    for t in range(count):
        peak = -INF
        for j in range(states):
            log = logs[t, j]
            peak = log if log > peak else peak
            is_valid &= (log > -_LARGEST_LOG) | (log == -INF)
        is_valid &= peak < _LARGEST_LOG
        peak = peak if peak > -INF else 0.0
        row_costs[t] = matrix_cost - peak
        for j in range(states // 4 * 4, width, 4):
            store(emissions, t * width + j, splat(-INF, _FOUR_LANES))
        for j in range(states):
            emissions[np.uint64(t * width + j)] = logs[t, j] - peak
    exponentiate_floored(emissions)
    return is_valid


@vectorizes(_set_emissions)
def _set_all_emissions(
    logs: Floats, matrix_cost: float, emissions: Floats, row_costs: Floats
) -> bool:
    is_possible, rows = logs != -INF, emissions.reshape(len(logs), -1)
    peaks = np.where(is_possible.any(axis=1), logs.max(axis=1), 0.0)
    row_costs[:] = matrix_cost - peaks
    rows[:] = 0.0
    rows[:, : logs.shape[1]] = np.exp(np.maximum(logs - peaks[:, None], LOG_FLOOR)) * is_possible
    return bool((np.abs(logs[is_possible]) < _LARGEST_LOG).all())


@kernel
def _set_matrices(buffers: _Buffers, costs: Floats) -> tuple[float, float]:
    """Scale the arcs so that no row sums to over 1. Return that cost and the least weight."""
    cells, weights, least = buffers.cells, buffers.weights, INF
    for k in range(len(cells)):
        least = min(least, costs[cells[k, _ARC]])
    least = least if least < INF else 0.0
    buffers.row_sums[:] = 0.0
    largest = lightest = 1.0
    for k in range(len(cells)):
        weights[k] = _floored(costs[cells[k, _ARC]] - least)
        buffers.row_sums[cells[k, _SOURCE]] += weights[k]
        largest = max(largest, buffers.row_sums[cells[k, _SOURCE]])
    buffers.matrices[:] = 0.0
    buffers.transposed[:] = 0.0
    for k in range(len(cells)):
        weights[k] /= largest
        buffers.matrices[cells[k, _CELL]] += weights[k]
        if cells[k, _TRANSPOSED_CELL] >= 0:
            buffers.transposed[cells[k, _TRANSPOSED_CELL]] += weights[k]
        if weights[k] > 0:
            lightest = min(lightest, weights[k])
    return least - math.log(largest), lightest


@kernel
def _set_finals(buffers: _Buffers, costs: Floats) -> tuple[float, float]:
    """Scale the final weights to at most 1. Return that cost and the least weight."""
    finals, least, lightest = buffers.finals, INF, 1.0
    for i in range(len(finals)):
        finals[i] = costs[buffers.row_states[i]] if buffers.row_states[i] >= 0 else INF
        least = min(least, finals[i])
    least = least if least < INF else 0.0
    for i in range(len(finals)):
        finals[i] = _floored(finals[i] - least)
        if finals[i] > 0:
            lightest = min(lightest, finals[i])
    return float(least), lightest


@kernel
def _floored(cost: float) -> float:
    return math.exp(max(-cost, LOG_FLOOR)) if cost < INF else 0.0


@kernel
def _take_counts(
    buffers: _Buffers, by_cell: Floats, by_row: Floats, arcs: Floats, finals: Floats
) -> None:
    """Move the backward kernel's counts to the graph's `arcs` and `finals`, and leave zeros."""
    cells = buffers.cells
    for k in range(len(cells)):
        arcs[cells[k, _ARC]] += by_cell[cells[k, _CELL]] * buffers.weights[k]
    for i in range(len(by_row)):
        if buffers.row_states[i] >= 0:
            finals[buffers.row_states[i]] += by_row[i]
    by_cell[:] = 0.0
    by_row[:] = 0.0


@kernel
def _take_posteriors(bounds: Longs, columns: Floats, width: int, posteriors: Floats) -> None:
    """Copy the columns without their padding, and without those of the tape's marks."""
    for sequence in range(len(bounds) - 1):
        marks = 2 * sequence + 1
        for j in range(posteriors.shape[1]):
            for t in range(bounds[sequence] + 1, bounds[sequence + 1] - 1):
                posteriors[np.uint64(t - marks), j] = columns[np.uint64(t * width + j)]


@vectorizes(_take_posteriors)
def _take_all_posteriors(bounds: Longs, columns: Floats, width: int, posteriors: Floats) -> None:
    marks = np.append(bounds[:-1], bounds[1:] - 1)
    posteriors[:] = np.delete(columns.reshape(-1, width), marks, axis=0)[:, : posteriors.shape[1]]
