"""Dense Viterbi from inside a kernel, for a learner that changes the costs after each sequence."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Bytes, Ints, aligned
from wfst.core.graph import Graph
from wfst.core.kernel import kernel
from wfst.search.dense.dense_model import SEQUENCE, DenseModel, DensePass, cell_at, size_of
from wfst.search.dense.driver import new_pass
from wfst.search.dense.layout import DenseLayout
from wfst.search.dense.viterbi import trace, viterbi
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START


class InKernelViterbi(NamedTuple):
    """The arrays of a search. Put frame t's costs in `weights.emissions` at `t * weights.width`."""

    weights: DenseModel
    pass_state: DensePass
    pointers: Bytes
    targets: Ints  # By cell of the matrix: the target state of its arc.
    tape: Ints
    path: Ints  # The state after frame t is at t + 1.
    start: int


def new_in_kernel_viterbi(graph: Graph, longest: int) -> InKernelViterbi:
    """Return the arrays for sequences of up to `longest` frames.

    The start must be the last state. Every other state must have arcs into it, with its own label.
    """
    layout, size = DenseLayout(graph, None), longest + 2
    model = layout.cost_model._replace(emissions=aligned(size * layout.width, 0.0))
    return InKernelViterbi(
        weights=model,
        pass_state=new_pass(aligned(size * layout.width), size, 1),
        pointers=np.empty(size * layout.width, np.uint8),
        targets=graph.targets.take(layout.best_arcs, mode="clip"),
        tape=np.append(SEQUENCE_START, np.arange(size - 1)).astype(np.int32),
        path=np.zeros(size, np.int32),
        start=graph.start,
    )


@kernel
def decode(search: InKernelViterbi, length: int) -> None:
    """Find the best path through the first `length` frames, and put it in `search.path`."""
    model = search.weights
    tape = search.tape
    pass_state = search.pass_state
    pointers = search.pointers
    tape[length + 1], pass_state.cursor[SEQUENCE] = SEQUENCE_END, 0
    viterbi(model, tape, 0, length + 2, pass_state, pointers)
    trace(model, tape, 0, length + 2, pass_state, pointers, search.targets, search.path)
    tape[length + 1] = length


@kernel
def set_cost(search: InKernelViterbi, source: int, target: int, cost: float) -> None:
    """Change the cost of an arc; or if `target` is the start, of stopping in `source`."""
    model = search.weights
    row = size_of(model) if source == search.start else source
    if target == search.start:
        model.finals[row] = cost
        return
    model.matrices[cell_at(model, 0, row, target)] = cost
    if source != search.start:
        model.transposed[cell_at(model, 0, target, source)] = cost
