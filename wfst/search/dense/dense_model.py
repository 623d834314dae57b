"""What the dense kernels share: a graph as matrices, and the state of a pass along a tape.

A matrix is stored in panels as wide as the lanes. Each has one row for every state and then one
for the start, which therefore takes up no lane. The column before the first frame holds only the
start's value, in its first place.
"""

from typing import NamedTuple

from wfst.core.arrays import Floats, Ints, Longs
from wfst.core.kernel import kernel
from wfst.core.simd import Like, prefetch

# A graph with up to this many states is padded with idle ones to fill its lanes. Its sizes are
# then known at compile time, and its loops unroll.
NARROW = 20
AHEAD = 6  # Frames: enough to hide a trip to memory for a row of a large vocabulary.

AT, SEQUENCE, FRESH, STATE = range(4)
COST, LOST, UNDERFLOW_BOUND = range(3)


class DenseModel(NamedTuple):
    """A graph and a table as dense arrays: of probabilities for sums, of costs for Viterbi."""

    like: Like
    size: int  # States.
    width: int  # States, padded to whole panels.
    matrices: Floats  # One for all table rows, or one for each.
    transposed: Floats
    matrix_stride: int
    emissions: Floats  # One vector for each table row, or one for all.
    emission_stride: int
    finals: Floats
    row_costs: Floats  # What was divided out of each table row's weights.
    final_cost: float
    faint: float  # Below this, a value times a weight may be too small to trust.


class DensePass(NamedTuple):
    """The state of a pass along a tape."""

    columns: Floats
    scales: Floats  # By tape position. If empty, two columns take turns and none is kept.
    totals: Floats  # By sequence.
    cursor: Longs  # AT, SEQUENCE, FRESH, STATE
    carried: Floats  # COST, LOST, DOUBT


@kernel
def size_of(weights: DenseModel) -> int:
    """Return `weights.size`, as a constant if it can be."""
    return len(weights.like) if len(weights.like) <= NARROW else weights.size


@kernel
def width_of(weights: DenseModel) -> int:
    """Return `weights.width`, as a constant if it can be."""
    return len(weights.like) if len(weights.like) <= NARROW else weights.width


@kernel
def cell_at(weights: DenseModel, row: int, i: int, j: int) -> int:
    """Return where the matrix of table row `row` holds the weight from i to j."""
    lanes, first = len(weights.like), int(row) * weights.matrix_stride
    if lanes <= NARROW:
        return first + i * lanes + j
    return first + (j // lanes * (weights.size + 1) + i) * lanes + j % lanes


@kernel
def rows_of(weights: DenseModel, fresh: bool) -> tuple[int, int]:
    """Return the first matrix row that a column stands for, and how many."""
    return (size_of(weights), 1) if fresh else (0, size_of(weights))


@kernel
def fetch_row(weights: DenseModel, rows: Floats, tape: Ints, t: int) -> None:
    """Begin to fetch the row of emissions, or of their counts, for tape position `t`."""
    if 0 <= t < len(tape):
        prefetch(rows, int(tape[t]) * weights.emission_stride, weights.like)
