"""What the dense kernels share: a graph as matrices, and the state of a pass along a tape.

A matrix is stored in panels: blocks of target states, as many as a SIMD vector has lanes. A panel
has one row for each source state and then one for the start state, which therefore takes up no
lane. The trellis column before the first frame holds only the start's value, at index 0; the
kernels' flag `at_start` says that the previous column is that one.
"""

from typing import NamedTuple

from wfst.core.arrays import Floats, Ints, Longs
from wfst.core.kernel import kernel
from wfst.core.simd import Like, prefetch

# A graph with up to this many states is padded with unused ones to fill one SIMD vector. Its
# sizes are then known at compile time, and its loops unroll.
MAX_UNROLLED_STATES = 20
PREFETCH_FRAMES = 6  # Enough to hide a cache miss on the row of a large vocabulary.

# The fields of `DensePass.cursor`: the offset of the last column, the current sequence, whether
# that column is the start's, and the state that a traceback has reached.
LAST_COLUMN, SEQUENCE, AT_START, STATE = range(4)
# The fields of `DensePass.carried`: the sequence's cost so far, that sum's rounding error, and a
# bound on the weight that underflow may have lost.
COST, ROUNDING, UNDERFLOW_BOUND = range(3)


class DenseModel(NamedTuple):
    """A graph and a table as dense arrays: of probabilities for sums, of costs for Viterbi."""

    shape: Like  # A dummy tuple whose length, a constant to the compiler, is the SIMD width.
    size: int  # The number of states, padded to an even number or to `width`.
    width: int  # The number of states, padded to whole panels.
    matrices: Floats  # One for all table rows, or one for each.
    transposed: Floats
    matrix_stride: int  # From one table row's matrix to the next; 0 if they share one.
    emissions: Floats  # One vector for each table row, or one for all.
    emission_stride: int  # Likewise.
    finals: Floats
    row_costs: Floats  # What was divided out of each table row's weights.
    final_cost: float  # What was divided out of the final weights.
    underflow_limit: float  # A value below this, times a weight, may underflow.


class DensePass(NamedTuple):
    """The state of a pass along a tape."""

    columns: Floats
    scales: Floats  # By tape position. If empty, just two columns are used, alternately.
    totals: Floats  # By sequence.
    cursor: Longs  # Indexed by LAST_COLUMN, SEQUENCE, AT_START and STATE.
    carried: Floats  # Indexed by COST, ROUNDING and UNDERFLOW_BOUND.


def unpanelled(model: DenseModel, matrix: Floats) -> Floats:
    """Return a matrix as plain rows: one for each state, and last the start's."""
    panels = matrix.reshape(-1, model.size + 1, len(model.shape))
    return panels.swapaxes(0, 1).reshape(model.size + 1, model.width)


@kernel
def size_of(model: DenseModel) -> int:
    """Return `model.size`, as a compile-time constant for a small graph."""
    return len(model.shape) if len(model.shape) <= MAX_UNROLLED_STATES else model.size


@kernel
def width_of(model: DenseModel) -> int:
    """Return `model.width`, as a compile-time constant for a small graph."""
    return len(model.shape) if len(model.shape) <= MAX_UNROLLED_STATES else model.width


@kernel
def cell_at(model: DenseModel, row: int, i: int, j: int) -> int:
    """Return where the matrix of table row `row` holds the weight from i to j."""
    lanes, first = len(model.shape), int(row) * model.matrix_stride
    if lanes <= MAX_UNROLLED_STATES:
        return first + i * lanes + j
    return first + (j // lanes * (model.size + 1) + i) * lanes + j % lanes


@kernel
def rows_of(model: DenseModel, at_start: bool) -> tuple[int, int]:
    """Return the first of the matrix rows that a trellis column holds values for, and how many."""
    return (size_of(model), 1) if at_start else (0, size_of(model))


@kernel
def prefetch_row(model: DenseModel, rows: Floats, tape: Ints, t: int) -> None:
    """Prefetch the row of emissions, or of their counts, for tape position `t`."""
    if 0 <= t < len(tape):
        prefetch(rows, int(tape[t]) * model.emission_stride, model.shape)
