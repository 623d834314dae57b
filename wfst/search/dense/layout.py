"""Lays a graph and a table out as dense arrays, where that beats following arcs one by one.

The graph must have no null arcs. If all arcs into a state share one label, as in an HMM or a
CRF, one matrix serves every frame and the table gives a vector for each. Otherwise every table
row gets a matrix of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Ints, Longs, aligned, equal_pairs, owners_of, sums_by
from wfst.core.caching import cached_property
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.kernel import kernel, run
from wfst.core.simd import (
    FOUR_LANES,
    Like,
    exponential,
    load,
    maximum,
    minimum,
    smallest,
    splat,
    store,
    where_below,
)
from wfst.search.dense.dense_model import MAX_UNROLLED_STATES, DenseModel
from wfst.search.dense.forward_backward import FLOOR, TINY
from wfst.search.frames import Counts, EmissionTable

_MAX_STATES = 4096
_MAX_LANES = 32  # Eight AVX2 registers of running sums: enough to hide the latency of an add.
_ALWAYS_FITS = 1 << 22  # Floats.
LOG_FLOOR = math.log(FLOOR)
_MANY_LANES = (0,) * 32  # Enough to hide the latency of an exponential.


class _ArcCells(NamedTuple):
    """The matrix cells that arcs fill: one for each arc and each matrix that holds it."""

    arcs: Longs
    entries: Longs  # The table entry of each cell. Empty if all rows share one matrix.
    matrices: Longs
    sources: Longs
    targets: Longs
    costs: Floats


class DenseLayout:
    """The dense form of `graph`. `table` is None if each observation brings its own scores.

    Only the `states` that some arc enters get a lane, and `labels` are the labels of those arcs.
    `shared` says that one matrix serves every table row. `size` and `width` are as in `DenseModel`.
    """

    def __init__(self, graph: Graph, table: EmissionTable | None) -> None:
        self.graph, self.table = graph, table
        self.states = np.flatnonzero(np.bincount(graph.targets, minlength=graph.num_states))
        count = len(self.states)
        panels = max(1, -(-count // _MAX_LANES))
        self.lanes = _round_up(
            max(1, -(-count // panels)), 4 if count <= MAX_UNROLLED_STATES else 8
        )
        self.width = panels * self.lanes
        self.size = self.width if count <= MAX_UNROLLED_STATES else _round_up(count, 2)
        self.matrix_size = self.width * (self.size + 1)

        labels = np.zeros(graph.num_states, np.int32)
        labels[graph.targets] = graph.inputs
        self.labels = labels[self.states]
        self.shared = np.array_equal(labels[graph.targets], graph.inputs) and (
            table is None or _fits(table.num_rows * max(table.width, self.width), len(table.costs))
        )

    def is_possible(self) -> bool:
        """Say whether the dense kernels can run this graph in reasonable memory."""
        if not 0 < len(self.states) <= _MAX_STATES or np.any(self.graph.inputs == EPSILON):
            return False
        return self.shared or (
            self.table is not None
            and _fits(self.table.num_rows * self.matrix_size, self.graph.num_arcs)
            and _fits(self._num_matches, self.graph.num_arcs)
        )

    def is_faster(self) -> bool:
        """Say whether the dense kernels beat the sparse ones, by rough nanoseconds a frame."""
        if self.table is None:  # The alternative is a sweep: cheap arcs, and an exp for each label.
            followed = min(self.graph.num_arcs, self.graph.num_arcs / 4 + 2 * len({*self.labels}))
        elif self.table.is_full:
            followed = float(self.graph.num_arcs)
        else:  # Few states are active if a frame allows few arcs.
            branching = self._num_matches / (self.table.num_rows * self.graph.num_states)
            followed = branching * min(self.size, branching**2)
        return self.matrix_size / 10 < 60 + 12 * followed

    def sum_weights(self, table: EmissionTable) -> DenseModel:
        """Return the probabilities for forward-backward, scaled so that no product overflows."""
        model = self._probability_model
        if not self.shared:
            return model
        emissions, least = self._emission_costs(table), np.empty(table.num_rows)
        run(_to_relative_weights, 4 * len(emissions), emissions, self.width, least)
        return model._replace(emissions=emissions, row_costs=least + model.row_costs)

    def best_weights(self, table: EmissionTable) -> DenseModel:
        """Return the costs for Viterbi. Of parallel arcs, the cheapest stands for all."""
        if not self.shared:
            return self.cost_model
        return self.cost_model._replace(emissions=self._emission_costs(table))

    @cached_property
    def best_arcs(self) -> Ints:
        """The arc that each cell of `best_weights` stands for."""
        uses, cells = self._arc_cells, self._cells
        cheapest = uses.costs == self.cost_model.matrices[cells]
        arcs = np.full(len(self.cost_model.matrices), self.graph.num_arcs, np.int32)
        np.minimum.at(arcs, cells[cheapest], uses.arcs[cheapest].astype(np.int32))
        return arcs

    def cell_table(self) -> Longs:
        """Return a row (arc, matrix row, cell, transposed cell or -1) for each use of an arc."""
        uses = self._arc_cells
        flipped = self._locate(uses.matrices, uses.targets, uses.sources)
        flipped[uses.sources == self.size] = -1
        return np.array([uses.arcs, uses.sources, self._cells, flipped]).T.copy()

    def new_counts(self, table: EmissionTable, entries: bool) -> Counts:
        """Return zeros for the backward kernel to add to."""
        emissions = table.num_rows * self.width if entries and self.shared else 0
        matrices = aligned(len(self._probability_model.matrices), 0.0)
        return Counts(matrices, np.zeros(self.size + 1), aligned(emissions, 0.0))

    def add_counts(self, dense: Counts, table: EmissionTable, counts: Counts) -> None:
        """Add what the backward kernel gathered to the graph's and the table's own `counts`."""
        uses = self._arc_cells
        used = dense.arcs[self._cells] * self._scaled_weights[0]
        np.add.at(counts.arcs, uses.arcs, used)
        np.add.at(counts.finals, self.row_states, dense.finals)
        if len(counts.entries) == 0:
            return
        if not self.shared:
            np.add.at(counts.entries, uses.entries, used)
            return
        by_state = dense.entries.reshape(table.num_rows, self.width)[:, : len(self.states)]
        by_label = by_state
        if not self.labels_are_states(table):
            by_label = np.zeros((table.num_rows, table.width))
            np.add.at(by_label.T, self.labels - 1, by_state.T)
        if table.is_full:
            counts.entries.reshape(by_label.shape)[:] += by_label
        else:
            counts.entries[:] += by_label[owners_of(table.offsets), table.labels - 1]

    @cached_property
    def _num_matches(self) -> int:
        """The number of pairs of an arc and a table entry that have the same label."""
        assert self.table is not None
        labels, inputs = np.sort(self.table.labels), self.graph.inputs
        return int((labels.searchsorted(inputs, "right") - labels.searchsorted(inputs)).sum())

    @cached_property
    def row_states(self) -> Longs:
        """The graph's state for each matrix row: `NO_STATE` for padding, and last the start."""
        padding = np.full(self.size - len(self.states), NO_STATE)
        return np.concatenate([self.states, padding, [self.graph.start]])

    @cached_property
    def _final_costs(self) -> Floats:
        return np.where(self.row_states == NO_STATE, INF, self.graph.finals[self.row_states])

    @cached_property
    def _arc_cells(self) -> _ArcCells:
        graph, ranks = self.graph, np.zeros(self.graph.num_states, np.int64)
        ranks[self.states] = np.arange(len(self.states))
        arcs, sources = equal_pairs(graph.sources(), self.row_states)
        costs, entries, matrices = graph.costs[arcs], arcs[:0], np.zeros_like(arcs)
        if self.table is not None and not self.shared:
            chosen, entries = equal_pairs(graph.inputs[arcs], self.table.labels)
            arcs, sources = arcs[chosen], sources[chosen]
            costs = costs[chosen] + self.table.costs[entries]
            matrices = owners_of(self.table.offsets)[entries].astype(np.int64)
        return _ArcCells(arcs, entries, matrices, sources, ranks[graph.targets[arcs]], costs)

    @cached_property
    def _cells(self) -> Longs:
        """The index of each cell in the matrices."""
        return self._locate(
            self._arc_cells.matrices, self._arc_cells.sources, self._arc_cells.targets
        )

    @property
    def _num_matrices(self) -> int:
        return 1 if self.shared or self.table is None else self.table.num_rows

    @cached_property
    def _scaled_weights(self) -> tuple[Floats, Floats]:
        """Each use's weight, scaled so that no row sums to over 1; and each matrix's scale cost."""
        uses, count = self._arc_cells, self._num_matrices
        least = np.full(count, INF)
        np.minimum.at(least, uses.matrices, uses.costs)
        least[least == INF] = 0.0
        weights = _floored(uses.costs - least[uses.matrices])
        rows = uses.matrices * (self.size + 1) + uses.sources
        sums = sums_by(rows, weights, count * (self.size + 1)).reshape(count, -1)
        largest = sums.max(axis=1, initial=1.0)
        return weights / largest[uses.matrices], least - np.log(largest)

    @cached_property
    def _probability_model(self) -> DenseModel:
        values, row_costs = self._scaled_weights
        final_cost = float(np.nan_to_num(self._final_costs.min(), posinf=0.0))
        finals = _floored(self._final_costs - final_cost)
        lightest = min(part.min(where=part > 0, initial=1.0) for part in (values, finals))
        model = self._build_model(np.add, values, finals, zero=0.0, one=1.0)
        return model._replace(
            row_costs=row_costs, final_cost=final_cost, underflow_limit=TINY / lightest
        )

    @cached_property
    def cost_model(self) -> DenseModel:
        """The matrices and final costs for Viterbi, with emission vectors of cost 0."""
        return self._build_model(
            np.minimum, self._arc_cells.costs, self._final_costs, zero=INF, one=0.0
        )

    def _build_model(
        self, plus: np.ufunc, values: Floats, finals: Floats, *, zero: float, one: float
    ) -> DenseModel:
        """Put the uses' `values` in matrices, in the semiring of `plus`, `zero` and `one`."""
        uses, inner = self._arc_cells, self._arc_cells.sources < self.size
        matrices = aligned(self._num_matrices * self.matrix_size, zero)
        transposed = aligned(len(matrices), zero)
        plus.at(matrices, self._cells, values)
        flipped = self._locate(uses.matrices[inner], uses.targets[inner], uses.sources[inner])
        plus.at(transposed, flipped, values[inner])
        emissions = self._padded(np.full((1, self.size), one), zero)
        return self.model_of(matrices, transposed, finals, emissions, np.zeros(0))

    def model_of(
        self,
        matrices: Floats,
        transposed: Floats,
        finals: Floats,
        emissions: Floats,
        row_costs: Floats,
    ) -> DenseModel:
        """Return the model that has these arrays, which are laid out already."""
        return DenseModel(
            shape=(0,) * self.lanes,
            size=self.size,
            width=self.width,
            matrices=matrices,
            transposed=transposed,
            matrix_stride=0 if self.shared else self.matrix_size,
            emissions=emissions,
            emission_stride=self.width if self.shared else 0,
            finals=finals,
            row_costs=row_costs,
            final_cost=0.0,
            underflow_limit=0.0,
        )

    def _locate(self, matrices: Longs, rows: Longs, columns: Longs) -> Longs:
        panels, lanes = np.divmod(columns, self.lanes)
        within: Longs = (panels * (self.size + 1) + rows) * self.lanes + lanes
        return matrices * self.matrix_size + within

    def labels_are_states(self, table: EmissionTable) -> bool:
        """Say whether the table's labels are the `states`, one each and in order."""
        return np.array_equal(self.labels, np.arange(1, table.width + 1))

    def _emission_costs(self, table: EmissionTable) -> Floats:
        costs = table.matrix()
        in_order = self.labels_are_states(table)
        return self._padded(costs if in_order else costs[:, self.labels - 1], INF)

    def _padded(self, rows: Floats, fill: float) -> Floats:
        padded = aligned(len(rows) * self.width).reshape(len(rows), self.width)
        padded[:, : rows.shape[1]], padded[:, rows.shape[1] :] = rows, fill
        return padded.ravel()


def _round_up(number: int, unit: int) -> int:
    return -(-number // unit) * unit


def _fits(needed: int, given: int) -> bool:
    """Say whether `needed` floats are few, or not many more than the `given` sparse items."""
    return needed <= max(_ALWAYS_FITS, 4 * given)


@kernel
def _to_relative_weights(costs: Floats, width: int, least: Floats) -> None:
    """Turn each row of costs into floored weights relative to its least, noted in `least`."""
    minus = splat(-1.0, FOUR_LANES)
    for row in range(len(least)):
        lows = splat(INF, FOUR_LANES)
        for at in range(row * width, (row + 1) * width, 4):  # Every width is a multiple of four.
            lows = minimum(lows, load(costs, at, FOUR_LANES))
        low = smallest(lows)
        least[row] = low = low if low < INF else 0.0
        for at in range(row * width, (row + 1) * width, 4):
            store(costs, at, splat(low, FOUR_LANES) + load(costs, at, FOUR_LANES) * minus)
    exponentiate_floored(costs)


@kernel
def exponentiate_floored(logs: Floats) -> None:
    """Turn logs, none above 0, into weights that are zero only where the log is -inf."""
    whole = len(logs) // len(_MANY_LANES) * len(_MANY_LANES)
    for at in range(0, whole, len(_MANY_LANES)):
        _exponentiate_lanes(logs, at, _MANY_LANES)
    for at in range(whole, len(logs), 4):
        _exponentiate_lanes(logs, at, FOUR_LANES)


@kernel
def _exponentiate_lanes(logs: Floats, at: int, shape: Like) -> None:
    given = load(logs, at, shape)
    weights = exponential(maximum(given, splat(LOG_FLOOR, shape)))
    store(logs, at, where_below(splat(-INF, shape), given, weights, splat(0.0, shape)))


def _floored(costs: Floats) -> Floats:
    """Return probabilities that are zero only where the cost is infinite."""
    weights: Floats = np.exp(np.maximum(-costs, LOG_FLOOR))
    weights[costs == INF] = 0.0
    return weights
