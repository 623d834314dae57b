"""What the trellis reads: frames that each give a cost to some input labels.

A frame is a row of a `Table`. For an HMM the rows are the symbols and the labels are the emitting
states; for a plain machine each row allows one label; a score matrix has one row for each frame.
Sequences lie end to end on a tape of row numbers, each between `OPEN` and `CLOSE`, so a kernel
can take a whole batch in one call, and can stop and resume anywhere in a long sequence.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, offsets_of, owners_of, spans
from wfst.core.kernel import kernel

OPEN = -1
CLOSE = -2


class Table(NamedTuple):
    """Sparse rows of (label, cost) entries, sorted by label. A missing entry is impossible.

    Labels run from 1 to `width`. The labels of a row with `width` entries are never read, and a
    table of only such rows may leave them out.
    """

    offsets: Longs
    labels: Ints
    costs: Floats
    width: int

    @property
    def num_rows(self) -> int:
        return len(self.offsets) - 1

    @property
    def is_full(self) -> bool:
        return len(self.costs) == self.num_rows * self.width

    def matrix(self) -> Floats:
        """Return the costs as rows x labels."""
        if self.is_full:
            return self.costs.reshape(self.num_rows, self.width)
        matrix = np.full((self.num_rows, self.width), INF)
        matrix[owners_of(self.offsets), self.labels - 1] = self.costs
        return matrix


def full_table(costs: Floats) -> Table:
    """Return the table of a rows x labels matrix of costs."""
    rows, width = costs.shape
    return Table(np.arange(rows + 1) * width, np.empty(0, np.int32), costs.ravel(), width)


def identity_table(labels: Ints) -> Table:
    """Return the table whose row i allows just `labels[i]`, at no cost."""
    width = int(labels.max(initial=0))
    return Table(np.arange(len(labels) + 1), labels, np.zeros(len(labels)), width)


class Frames(NamedTuple):
    """A batch of sequences. Sequence i is `tape[bounds[i]:bounds[i + 1]]`, marks included."""

    table: Table
    tape: Ints
    bounds: Longs

    @property
    def num_sequences(self) -> int:
        return len(self.bounds) - 1

    def parts(self, columns: int) -> Iterator["Frames"]:
        """Split between sequences into parts of about `columns` tape positions."""
        if len(self.tape) <= columns:
            yield self
            return
        cuts = np.searchsorted(self.bounds, np.arange(0, len(self.tape), columns))
        for first, last in pairwise(sorted({*cuts.tolist(), self.num_sequences})):
            bounds = self.bounds[first : last + 1]
            yield Frames(self.table, self.tape[bounds[0] : bounds[-1]], bounds - bounds[0])

    def select(self, sequences: Indices) -> "Frames":
        """Return the batch of just `sequences`."""
        sizes = np.diff(self.bounds)[sequences]
        tape = self.tape[spans(self.bounds[sequences], sizes)]
        return Frames(self.table, tape, offsets_of(sizes))


def lay_out(table: Table, rows: Indices, lengths: Longs) -> Frames:
    """Put sequences of the given `lengths`, whose `rows` are joined, on a tape."""
    bounds = offsets_of(lengths + 2)
    tape = np.empty(bounds[-1], np.int32)
    if len(lengths) == 1:
        tape[1:-1] = rows
    else:
        inside = np.ones(len(tape), np.bool_)
        inside[bounds[:-1]] = inside[bounds[1:] - 1] = False
        tape[inside] = rows
    tape[bounds[:-1]], tape[bounds[1:] - 1] = OPEN, CLOSE
    return Frames(table, tape, bounds)


class Counts(NamedTuple):
    """How often each arc, each final weight and each table entry is expected to be used."""

    arcs: Floats
    finals: Floats
    entries: Floats


class BestPaths(NamedTuple):
    """The cost and the arcs of the best path of each sequence. Without one, the cost is inf."""

    costs: Floats
    arcs: Indices
    begins: Longs
    ends: Longs


@kernel
def add_exactly(total: float, lost: float, term: float) -> tuple[float, float]:
    """Add `term` to `total`, gathering in `lost` what rounding drops (Knuth's two-sum)."""
    result = total + term
    part = result - total
    return result, lost + ((total - (result - part)) + (term - part))
