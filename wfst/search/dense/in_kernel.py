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
from wfst.search.frames import CLOSE, OPEN


class InKernelViterbi(NamedTuple):
    """The costs of frame t go in `weights.emissions`, from t x `weights.width` on."""

    weights: DenseModel
    state: DensePass
    back: Bytes
    targets: Ints  # By cell of the matrix.
    tape: Ints
    path: Ints  # The state after frame t is at t + 1.
    start: int


def new_in_kernel_viterbi(graph: Graph, longest: int) -> InKernelViterbi:
    """Every state but the last, which is the start, must have arcs into it, with its own label."""
    layout, size = DenseLayout(graph, None), longest + 2
    weights = layout.bests._replace(emissions=aligned(size * layout.width, 0.0))
    return InKernelViterbi(
        weights,
        new_pass(aligned(size * layout.width), size, 1),
        np.empty(size * layout.width, np.uint8),
        graph.targets.take(layout.best_arcs, mode="clip"),
        np.append(OPEN, np.arange(size - 1)).astype(np.int32),
        np.zeros(size, np.int32),
        graph.start,
    )


@kernel
def decode(online: InKernelViterbi, length: int) -> None:
    """Find the best path through the first `length` frames."""
    weights, tape, state, back = online.weights, online.tape, online.state, online.back
    tape[length + 1], state.cursor[SEQUENCE] = CLOSE, 0
    viterbi(weights, tape, 0, length + 2, state, back)
    trace(weights, tape, 0, length + 2, state, back, online.targets, online.path)
    tape[length + 1] = length


@kernel
def set_cost(online: InKernelViterbi, source: int, target: int, cost: float) -> None:
    """Change the cost of an arc; or if `target` is the start, of stopping in `source`."""
    weights = online.weights
    row = size_of(weights) if source == online.start else source
    if target == online.start:
        weights.finals[row] = cost
        return
    weights.matrices[cell_at(weights, 0, row, target)] = cost
    if source != online.start:
        weights.transposed[cell_at(weights, 0, target, source)] = cost
