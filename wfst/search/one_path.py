"""Viterbi for one short sequence, where setting the search up would cost more than running it.

A workspace holds every argument of a kernel but the tape, and serves one call after another. The
engine keeps the idle ones, and a call takes one out while it runs, so threads never share buffers.
"""

import numpy as np

from wfst.algorithms.epsilon_closure import null_arcs
from wfst.core.arrays import Bytes, Indices, Ints, aligned
from wfst.core.kernel import BoundKernel, kernel
from wfst.search.dense.dense_model import SEQUENCE, DenseModel, DensePass
from wfst.search.dense.driver import DenseSearch, new_pass
from wfst.search.dense.viterbi import trace
from wfst.search.dense.viterbi import viterbi as dense_viterbi
from wfst.search.frames import EmissionTable, full_table
from wfst.search.sparse.beam import EXACT, Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.pass_state import COLUMN, PATH_SIZE, KernelGraph
from wfst.search.sparse.trellis_lattice import TrellisLattice, trellis_lattice
from wfst.search.sparse.viterbi import Tracebacks, viterbi

MAX_SHORT_TAPE = 512  # The longest tape that a workspace takes.
_MAX_KEPT_STATES = 1 << 16  # Buffers that grew by more active states than this are not kept.


class DenseWorkspace:
    """The buffers of the dense Viterbi search."""

    def __init__(self, search: DenseSearch) -> None:
        cells = MAX_SHORT_TAPE * search.layout.width
        self.search, self.arcs = search, search.layout.best_arcs
        self.own_table = search.layout.table
        self.own_model = None if self.own_table is None else search.best_weights(self.own_table)
        self.pass_state = new_pass(aligned(cells), 0, 1)
        self.pointers = np.empty(cells, np.uint8)
        self.kernel = BoundKernel(_dense_best_path)
        self.steps_per_column = search.slices(np.empty(1, np.int32))[0][0]

    def best_path(self, table: EmissionTable, tape: Ints) -> tuple[float, Indices]:
        """Return the cost and the arcs of the best path of the one sequence on `tape`."""
        model = self.own_model if table is self.own_table else None
        path = np.empty(len(tape), np.int32)
        cost = self.kernel.run(
            self.steps_per_column * len(tape),
            model or self.search.best_weights(table),
            tape,
            self.pass_state,
            self.pointers,
            self.arcs,
            path,
        )
        return float(cost), path[1:-1]


class SparseWorkspace:
    """The buffers of the sparse Viterbi search. They hold the trellis of the last sequence."""

    def __init__(self, search: SparseSearch, table: EmissionTable | None) -> None:
        table = full_table(np.zeros((0, 1))) if table is None else table
        self.search, self.nulls = search, null_arcs(search.graph)
        self.graph = search.kernel_graph(_with_plain_types(table))
        self.table = table
        self.pass_state = search.new_pass(MAX_SHORT_TAPE, 1, paths=True)
        capacity = len(self.pass_state.active.states)
        self.tracebacks = Tracebacks(
            np.empty(capacity, np.int64), np.empty(1, np.int64), np.empty(0)
        )
        self.kernel = BoundKernel(viterbi)
        self.max_capacity = 2 * capacity + _MAX_KEPT_STATES

    def is_worth_keeping(self) -> bool:
        """Say whether the buffers are still about as small as the graph and its table allow."""
        return len(self.pass_state.active.states) <= self.max_capacity

    def best_path(self, table: EmissionTable, tape: Ints, beam: Beam) -> tuple[float, Indices]:
        """Return the cost and the arcs of the best path of the one sequence on `tape`."""
        pass_state, tracebacks = self.pass_state, self.tracebacks
        graph = self.graph if table is self.table else self._graph_with(table)
        if beam is not EXACT:
            beam = Beam(float(beam.width), int(beam.max_active), float(beam.slack))
        cursor = pass_state.cursor
        cursor.fill(0)
        self.kernel.run_slice(16 * len(tape), graph, self.nulls, tape, beam, pass_state, tracebacks)
        if cursor.item(COLUMN) < len(tape):
            pass_state, tracebacks = self.pass_state, self.tracebacks = self.search.resume_viterbi(
                graph, tape, beam, pass_state, tracebacks
            )
        return pass_state.totals.item(0), tracebacks.arcs[: cursor.item(PATH_SIZE)].copy()

    def lattice(self, table: EmissionTable, tape: Ints) -> TrellisLattice | None:
        """Return the `trellis_lattice` of the sequence for which `best_path` just found a path."""
        return trellis_lattice(self.search.graph, self._graph_with(table), tape, self.pass_state)

    def _graph_with(self, table: EmissionTable) -> KernelGraph:
        return self.graph._replace(table=_with_plain_types(table))


def _with_plain_types(table: EmissionTable) -> EmissionTable:
    """Return `table` in the types that it declares, on which a `BoundKernel` relies."""
    return EmissionTable(
        offsets=np.ascontiguousarray(table.offsets, np.int64),
        labels=np.ascontiguousarray(table.labels, np.int32),
        costs=np.ascontiguousarray(table.costs, np.float64),
        width=int(table.width),
    )


@kernel
def _dense_best_path(
    model: DenseModel, tape: Ints, pass_state: DensePass, pointers: Bytes, arcs: Ints, path: Ints
) -> float:
    """Search the whole of `tape` and trace back. Returns the cost."""
    pass_state.cursor[SEQUENCE] = 0
    dense_viterbi(model, tape, 0, len(tape), pass_state, pointers)
    trace(model, tape, 0, len(tape), pass_state, pointers, arcs, path)
    return float(pass_state.totals[0])
