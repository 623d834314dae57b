"""What the sparse kernels share: the graph as arrays, and the state of a pass along a tape.

An active state is a graph state that the frames so far can reach, with its cost (Kaldi calls it a
token). Its index in the arrays of `ActiveStates` is its slot. The column of tape position c is the
slots from `bounds[c]` to `bounds[c + 1]`: the states reached by reading that frame, and then any
null arcs.
"""

from typing import NamedTuple

from wfst.algorithms.arcsort import SortedArcs
from wfst.algorithms.epsilon_closure import ActiveStates
from wfst.algorithms.phi_rho import Backoffs
from wfst.core.arrays import Floats, Longs
from wfst.core.kernel import kernel
from wfst.search.frames import EmissionTable

# The fields of `PassState.cursor`: the next tape position, the number of finished sequences, the
# first slot and the end of the last column, the number of items in the `Tracebacks`, the number of
# active states that make a column crowded (0 for no number), and the latest run of such columns.
COLUMN, SEQUENCE, BEGIN, END, PATH_SIZE, CROWD, CROWDED_COLUMNS = range(7)


class KernelGraph(NamedTuple):
    """A graph, and the table that scores its labels, as arrays that a kernel can take."""

    starts: Longs  # The start state of each sequence, or a single one for all.
    arcs: SortedArcs
    finals: Floats
    table: EmissionTable
    backoffs: Backoffs  # Its arrays are empty unless the graph has phi or rho labels.


class Matches(NamedTuple):
    """The arcs that one state can take on one frame: a buffer that `match` fills."""

    arcs: Longs  # Positions in the sorted arcs.
    entries: Longs  # The table entry that scores each arc's label.
    costs: Floats  # The arc's, plus the entry's, plus those of the failure arcs taken first.
    failures: Longs  # The number of those failure arcs. Set only if the graph has backoffs.


class PassState(NamedTuple):
    """The trellis so far, and the place at which a forward or Viterbi pass resumes."""

    active: ActiveStates
    bounds: Longs  # By tape position: the first slot of its column.
    # By tape position. The forward pass subtracts a constant from each column's costs, to keep
    # them near 0, and records it here. Viterbi has no need to, and records the beam's cutoff.
    shifts: Floats
    totals: Floats  # By sequence: the cost of all paths, or of the best.
    cursor: Longs  # Indexed by COLUMN and the other fields above.
    total_shift: Floats  # The sum of this sequence's shifts, and that sum's rounding error.
    matches: Matches


@kernel
def start_state(graph: KernelGraph, pass_state: PassState) -> int:
    """Return the start state of the sequence that the pass has reached."""
    return int(graph.starts[min(pass_state.cursor[SEQUENCE], len(graph.starts) - 1)])


@kernel
def index_column(pass_state: PassState, begin: int, end: int) -> None:
    """Make `find` work for the column `begin:end`."""
    for slot in range(begin, end):
        pass_state.active.slots[pass_state.active.states[slot]] = slot
