"""Online Viterbi: frames arrive in chunks, and memory holds just the paths that are still alive.

From time to time a mark-and-compact garbage collection frees the active states of earlier columns
that no back-pointer from the newest column leads to.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import NOTHING, ActiveStates, final_best, null_arcs, trace
from wfst.core.arrays import Flags, Floats, Longs
from wfst.core.errors import LimitError
from wfst.core.kernel import kernel, run, run_slice
from wfst.core.messages import Message, Option
from wfst.search.frames import SEQUENCE_START, full_table
from wfst.search.sparse.beam import Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.pass_state import BEGIN, COLUMN, END, PassState
from wfst.search.sparse.viterbi import NO_TRACEBACKS, viterbi

_FRAMES_PER_CALL = 1024
# Garbage is collected at twice as many active states as survived last time, plus this many.
SPARE_BACKPOINTERS = 1 << 18
_MAX_ACTIVE_STATES = 100_000_000


class BestPathSoFar(NamedTuple):
    """A path's arcs and cost. It is `complete` if it reads every frame, and can stop."""

    arcs: Longs
    cost: float
    complete: bool


class OnlineViterbi:
    """A Viterbi search that is fed frames, and can give its best path at any time.

    With `keep`, nothing is freed, as lattice generation needs, and column t is the slots from
    `bounds[t]` to `bounds[t + 1]`. Reusing the `pass_state` of a finished search saves making
    arrays as large as the graph. `frames` counts the frames read, and `is_dead` says that no path
    could read the next one.
    """

    def __init__(
        self, sparse: SparseSearch, beam: Beam, pass_state: PassState | None, *, keep: bool
    ) -> None:
        self.sparse, self.beam, self.keep = sparse, beam, keep
        self.pass_state = pass_state or sparse.new_pass(_FRAMES_PER_CALL + 1, 1, paths=True)
        self.pass_state.cursor[:] = 0
        self.frames, self.is_dead, self.bounds = 0, False, [0]
        self._num_alive, self._steps = 0, 0
        self._advance(np.zeros((0, 1)), first=0)

    def feed(self, costs: Floats) -> None:
        """Read frames x labels costs. A frame that no path reads is ignored, as are later ones."""
        self._steps += 200 * len(costs)
        while len(costs) and not self.is_dead:
            costs = costs[self._advance(costs[:_FRAMES_PER_CALL], first=1) :]
            if (
                not self.keep
                and self.pass_state.cursor[END] > 2 * self._num_alive + SPARE_BACKPOINTERS
            ):
                self._collect_garbage()
            if self.pass_state.cursor[END] > _MAX_ACTIVE_STATES:
                raise LimitError(
                    Message(
                        f"the search holds over {_MAX_ACTIVE_STATES:,} states; narrow ",
                        Option("beam"),
                        ", or cut the input into parts",
                    )
                )

    def best(self, *, final: bool) -> BestPathSoFar:
        """Return the best path so far; if `final`, the best that can stop, if any can."""
        active, (begin, end) = self.pass_state.active, self.pass_state.cursor[[BEGIN, END]].tolist()
        finals, winner = self.sparse.finals, NOTHING
        if final and not self.is_dead:
            winner = run(final_best, 2 * (end - begin), finals, active, begin, end)
        slot = winner if winner != NOTHING else begin + int(active.costs[begin:end].argmin())
        arcs = np.empty(end, np.int64)
        size = run(trace, self.frames, active, slot, arcs, 0)
        cost = active.costs[slot] + (finals[active.states[slot]] if winner != NOTHING else 0.0)
        return BestPathSoFar(arcs[:size].copy(), float(cost), winner != NOTHING)

    def _advance(self, costs: Floats, first: int) -> int:
        """Read as many frames as one call of the kernel takes, and return how many.

        `first` is 0 to begin the sequence. Otherwise it is 1, and tape position 0 holds the
        previous column.
        """
        sparse = self.sparse
        pass_state = self.pass_state = sparse.with_room(self.pass_state)
        tape = np.arange(SEQUENCE_START, len(costs), dtype=np.int32)
        kernel_graph, nulls = sparse.kernel_graph(full_table(costs)), null_arcs(sparse.graph)
        cursor = pass_state.cursor
        bounds = pass_state.bounds
        steps = self._steps + sparse.graph.size
        cursor[COLUMN], bounds[0], bounds[1] = first, cursor[BEGIN], cursor[END]
        run_slice(viterbi, steps, kernel_graph, nulls, tape, self.beam, pass_state, NO_TRACEBACKS)
        read, self.is_dead = int(cursor[COLUMN]) - 1, bool(cursor[BEGIN] == cursor[END])
        if self.is_dead:  # Go back to the last column that is not empty.
            read = int(bounds[: read + 2].searchsorted(cursor[END])) - 1
            cursor[BEGIN] = bounds[read]
        pass_state.shifts[0] = pass_state.shifts[read]
        self.frames += read
        if self.keep:
            self.bounds += bounds[first + 1 : read + 2].tolist()
        return read

    def _collect_garbage(self) -> None:
        active, cursor = self.pass_state.active, self.pass_state.cursor
        is_alive = np.zeros(cursor[END], np.bool_)
        run(_mark_alive, len(is_alive), active, cursor[BEGIN], is_alive)
        kept = np.flatnonzero(is_alive)
        self._num_alive, new_slots = len(kept), np.empty(len(is_alive) + 1, np.int64)
        new_slots[kept], new_slots[NOTHING] = np.arange(len(kept)), NOTHING
        for array in active.states, active.costs, active.arcs:
            array[: len(kept)] = array[kept]
        active.parents[: len(kept)] = new_slots[active.parents[kept]]
        cursor[[BEGIN, END]] = new_slots[cursor[BEGIN]], len(kept)


@kernel
def _mark_alive(active: ActiveStates, begin: int, is_alive: Flags) -> None:
    """Mark the slots from `begin` on, and all that their back-pointers lead to."""
    for last in range(begin, len(is_alive)):
        slot = last
        while slot != NOTHING and not is_alive[slot]:
            is_alive[slot], slot = True, active.parents[slot]
