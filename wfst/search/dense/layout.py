"""Lays a graph and a table out as dense arrays, where that beats following arcs one by one.

The graph must have no null arcs. If all arcs into a state share one label, as in an HMM or a
CRF, one matrix serves every frame and the table gives a vector for each. Otherwise every table
row gets a matrix of its own.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Ints, Longs, aligned, equal_pairs, owners_of, sums_by
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.kernel import kernel, run
from wfst.core.simd import (
    exponential,
    load,
    maximum,
    minimum,
    smallest,
    splat,
    store,
    where_below,
)
from wfst.search.dense.dense_model import NARROW, DenseModel
from wfst.search.dense.forward_backward import FLOOR, TINY
from wfst.search.frames import Counts, EmissionTable

_MOST_STATES = 4096
_MOST_LANES = 32  # Eight AVX2 registers of running sums: enough to hide the latency of an add.
_ALWAYS_FITS = 1 << 22  # Floats.
_LOG_FLOOR = math.log(FLOOR)
_FOUR = (0, 0, 0, 0)  # Lanes that divide any width.


class _Uses(NamedTuple):
    """The ways to take an arc: where each lies in the matrices, and what it costs."""

    arcs: Longs
    entries: Longs  # Empty if the emissions are kept apart.
    matrices: Longs
    sources: Longs
    targets: Longs
    costs: Floats


class DenseLayout:
    """The dense form of `graph`. `table` is None for score matrices, which come later."""

    def __init__(self, graph: Graph, table: EmissionTable | None) -> None:
        self.graph, self.table = graph, table
        self.states = np.flatnonzero(np.bincount(graph.targets, minlength=graph.num_states))
        count = len(self.states)
        panels = max(1, -(-count // _MOST_LANES))
        self.lanes = _round_up(max(1, -(-count // panels)), 4 if count <= NARROW else 8)
        self.width = panels * self.lanes
        self.size = self.width if count <= NARROW else _round_up(count, 2)  # With idle states.
        self.matrix_size = self.width * (self.size + 1)

        labels = np.zeros(graph.num_states, np.int32)
        labels[graph.targets] = graph.inputs
        self.labels = labels[self.states]
        self.shared = np.array_equal(labels[graph.targets], graph.inputs) and (
            table is None or _fits(table.num_rows * max(table.width, self.width), len(table.costs))
        )

    def is_possible(self) -> bool:
        """Say whether the dense kernels can run this graph in reasonable memory."""
        if not 0 < len(self.states) <= _MOST_STATES or np.any(self.graph.inputs == EPSILON):
            return False
        return self.shared or (
            self.table is not None
            and _fits(self.table.num_rows * self.matrix_size, self.graph.num_arcs)
            and _fits(self._matches, self.graph.num_arcs)
        )

    def is_faster(self) -> bool:
        """Compare rough nanoseconds a frame. Few states are live if a frame allows few arcs."""
        if self.table is None or self.table.is_full:
            followed = float(self.graph.num_arcs)
        else:
            branching = self._matches / (self.table.num_rows * self.graph.num_states)
            followed = branching * min(self.size, branching**2)
        return self.matrix_size / 10 < 60 + 12 * followed

    def sum_weights(self, table: EmissionTable) -> DenseModel:
        """Return probabilities, scaled so that no product can overflow."""
        weights = self._sums
        if not self.shared:
            return weights
        emissions, least = self._emission_costs(table), np.empty(table.num_rows)
        run(_to_relative_weights, 4 * len(emissions), emissions, self.width, least)
        return weights._replace(emissions=emissions, row_costs=least + weights.row_costs)

    def best_weights(self, table: EmissionTable) -> DenseModel:
        """Return costs. Of parallel arcs, the cheapest stands for all."""
        if not self.shared:
            return self.bests
        return self.bests._replace(emissions=self._emission_costs(table))

    @cached_property
    def best_arcs(self) -> Ints:
        """The arc that each cell of `best_weights` stands for."""
        uses, cells = self._uses, self._cells
        cheapest = uses.costs == self.bests.matrices[cells]
        arcs = np.full(len(self.bests.matrices), self.graph.num_arcs, np.int32)
        np.minimum.at(arcs, cells[cheapest], uses.arcs[cheapest].astype(np.int32))
        return arcs

    def new_counts(self, table: EmissionTable, entries: bool) -> Counts:
        """Return zeros for the backward kernel to add to."""
        emissions = table.num_rows * self.width if entries and self.shared else 0
        matrices = aligned(len(self._sums.matrices), 0.0)
        return Counts(matrices, np.zeros(self.size + 1), aligned(emissions, 0.0))

    def add_counts(self, dense: Counts, table: EmissionTable, counts: Counts) -> None:
        """Add what the backward kernel gathered to the graph's and the table's own `counts`."""
        uses = self._uses
        used = dense.arcs[self._cells] * self._scaled[0]
        np.add.at(counts.arcs, uses.arcs, used)
        np.add.at(counts.finals, self._row_states, dense.finals)
        if len(counts.entries) == 0:
            return
        if not self.shared:
            np.add.at(counts.entries, uses.entries, used)
            return
        by_state = dense.entries.reshape(table.num_rows, self.width)[:, : len(self.states)]
        by_label = by_state
        if not self._labels_are_states(table):
            by_label = np.zeros((table.num_rows, table.width))
            np.add.at(by_label.T, self.labels - 1, by_state.T)
        if table.is_full:
            counts.entries.reshape(by_label.shape)[:] += by_label
        else:
            counts.entries[:] += by_label[owners_of(table.offsets), table.labels - 1]

    @cached_property
    def _matches(self) -> int:
        """The number of pairs of an arc and a table entry that have one label."""
        assert self.table is not None
        labels, inputs = np.sort(self.table.labels), self.graph.inputs
        return int((labels.searchsorted(inputs, "right") - labels.searchsorted(inputs)).sum())

    @cached_property
    def _row_states(self) -> Longs:
        idle = np.full(self.size - len(self.states), NO_STATE)
        return np.concatenate([self.states, idle, [self.graph.start]])

    @cached_property
    def _final_costs(self) -> Floats:
        return np.where(self._row_states == NO_STATE, INF, self.graph.finals[self._row_states])

    @cached_property
    def _uses(self) -> _Uses:
        graph, places = self.graph, np.zeros(self.graph.num_states, np.int64)
        places[self.states] = np.arange(len(self.states))
        arcs, sources = equal_pairs(graph.sources(), self._row_states)
        costs, entries, matrices = graph.costs[arcs], arcs[:0], np.zeros_like(arcs)
        if self.table is not None and not self.shared:
            chosen, entries = equal_pairs(graph.inputs[arcs], self.table.labels)
            arcs, sources = arcs[chosen], sources[chosen]
            costs = costs[chosen] + self.table.costs[entries]
            matrices = owners_of(self.table.offsets)[entries].astype(np.int64)
        return _Uses(arcs, entries, matrices, sources, places[graph.targets[arcs]], costs)

    @cached_property
    def _cells(self) -> Longs:
        return self._locate(self._uses.matrices, self._uses.sources, self._uses.targets)

    @property
    def _num_matrices(self) -> int:
        return 1 if self.shared or self.table is None else self.table.num_rows

    @cached_property
    def _scaled(self) -> tuple[Floats, Floats]:
        """Each use's probability, such that no row sums to over 1; and each matrix's cost."""
        uses, count = self._uses, self._num_matrices
        least = np.full(count, INF)
        np.minimum.at(least, uses.matrices, uses.costs)
        least[least == INF] = 0.0
        weights = _floored(uses.costs - least[uses.matrices])
        rows = uses.matrices * (self.size + 1) + uses.sources
        sums = sums_by(rows, weights, count * (self.size + 1)).reshape(count, -1)
        largest = sums.max(axis=1, initial=1.0)
        return weights / largest[uses.matrices], least - np.log(largest)

    @cached_property
    def _sums(self) -> DenseModel:
        values, row_costs = self._scaled
        final_cost = float(np.nan_to_num(self._final_costs.min(), posinf=0.0))
        finals = _floored(self._final_costs - final_cost)
        lightest = min(part.min(where=part > 0, initial=1.0) for part in (values, finals))
        weights = self._weights(np.add, values, finals, zero=0.0, one=1.0)
        return weights._replace(row_costs=row_costs, final_cost=final_cost, faint=TINY / lightest)

    @cached_property
    def bests(self) -> DenseModel:
        return self._weights(np.minimum, self._uses.costs, self._final_costs, zero=INF, one=0.0)

    def _weights(
        self, plus: np.ufunc, values: Floats, finals: Floats, *, zero: float, one: float
    ) -> DenseModel:
        uses, inner = self._uses, self._uses.sources < self.size
        matrices = aligned(self._num_matrices * self.matrix_size, zero)
        transposed = aligned(len(matrices), zero)
        plus.at(matrices, self._cells, values)
        flipped = self._locate(uses.matrices[inner], uses.targets[inner], uses.sources[inner])
        plus.at(transposed, flipped, values[inner])
        return DenseModel(
            like=(0,) * self.lanes,
            size=self.size,
            width=self.width,
            matrices=matrices,
            transposed=transposed,
            matrix_stride=0 if self.shared else self.matrix_size,
            emissions=self._padded(np.full((1, self.size), one), zero),
            emission_stride=self.width if self.shared else 0,
            finals=finals,
            row_costs=np.zeros(0),
            final_cost=0.0,
            faint=0.0,
        )

    def _locate(self, matrices: Longs, rows: Longs, columns: Longs) -> Longs:
        panels, lanes = np.divmod(columns, self.lanes)
        within: Longs = (panels * (self.size + 1) + rows) * self.lanes + lanes
        return matrices * self.matrix_size + within

    def _labels_are_states(self, table: EmissionTable) -> bool:
        return np.array_equal(self.labels, np.arange(1, table.width + 1))

    def _emission_costs(self, table: EmissionTable) -> Floats:
        costs = table.matrix()
        in_order = self._labels_are_states(table)
        return self._padded(costs if in_order else costs[:, self.labels - 1], INF)

    def _padded(self, rows: Floats, fill: float) -> Floats:
        padded = aligned(len(rows) * self.width).reshape(len(rows), self.width)
        padded[:, : rows.shape[1]], padded[:, rows.shape[1] :] = rows, fill
        return padded.ravel()


def _round_up(number: int, unit: int) -> int:
    return -(-number // unit) * unit


def _fits(needed: int, given: int) -> bool:
    return needed <= max(_ALWAYS_FITS, 4 * given)


@kernel
def _to_relative_weights(costs: Floats, width: int, least: Floats) -> None:
    """Note each row's least cost, or 0, and turn the row into floored weights relative to that."""
    for row in range(len(least)):
        lows = splat(INF, _FOUR)
        for at in range(row * width, (row + 1) * width, 4):
            lows = minimum(lows, load(costs, at, _FOUR))
        low = smallest(lows)
        least[row] = low = low if low < INF else 0.0
        for at in range(row * width, (row + 1) * width, 4):
            store(costs, at, splat(low, _FOUR) + load(costs, at, _FOUR) * splat(-1.0, _FOUR))
    for at in range(0, len(costs), 4):
        logs = load(costs, at, _FOUR)
        weights = exponential(maximum(logs, splat(_LOG_FLOOR, _FOUR)))
        store(costs, at, where_below(splat(-INF, _FOUR), logs, weights, splat(0.0, _FOUR)))


def _floored(costs: Floats) -> Floats:
    """Return probabilities that are zero only where the cost is infinite."""
    weights: Floats = np.exp(np.maximum(-costs, _LOG_FLOOR))
    weights[costs == INF] = 0.0
    return weights
