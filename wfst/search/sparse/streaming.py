"""Viterbi over frames that come in pieces, in memory for just the paths that are still alive."""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import NOTHING, ActiveStates, final_best, null_arcs, trace
from wfst.core.arrays import Flags, Floats, Longs
from wfst.core.errors import LimitError
from wfst.core.kernel import kernel, run, run_slice
from wfst.core.messages import Message, Option
from wfst.search.frames import OPEN, full_table
from wfst.search.sparse import kernels
from wfst.search.sparse.beam import Beam
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.kernels import BEGIN, COLUMN, END, PassState, Tracebacks

_FRAMES_A_CALL = 1024
SPARE_TOKENS = 1 << 18
_MOST_TOKENS = 100_000_000
_NOT_TRACED = Tracebacks(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


class BestPathSoFar(NamedTuple):
    """A path's arcs and cost. It is `complete` if it reads every frame, and can stop."""

    arcs: Longs
    cost: float
    complete: bool


class OnlineViterbi:
    """With `keep`, no token is freed, and column t has those from `bounds[t]` to `bounds[t + 1]`.

    A `sweep` that an earlier stream is done with saves making arrays as large as the graph.
    """

    def __init__(
        self, sparse: SparseSearch, beam: Beam, sweep: PassState | None, *, keep: bool
    ) -> None:
        self.sparse, self.beam, self.keep = sparse, beam, keep
        self.sweep = sweep or sparse.new_sweep(_FRAMES_A_CALL + 1, 1, paths=True)
        self.sweep.cursor[:] = 0
        self.frames, self.is_dead, self.bounds = 0, False, [0]
        self._alive, self._steps = 0, 0
        self._advance(np.zeros((0, 1)), first=0)

    def feed(self, costs: Floats) -> None:
        """Read frames x labels. If no path can read one, it and all later ones are ignored."""
        self._steps += 200 * len(costs)
        while len(costs) and not self.is_dead:
            costs = costs[self._advance(costs[:_FRAMES_A_CALL], first=1) :]
            if not self.keep and self.sweep.cursor[END] > 2 * self._alive + SPARE_TOKENS:
                self._reclaim()
            if self.sweep.cursor[END] > _MOST_TOKENS:
                raise LimitError(
                    Message(
                        f"the search holds over {_MOST_TOKENS:,} states; narrow ",
                        Option("beam"),
                        ", or cut the input into parts",
                    )
                )

    def best(self, *, final: bool) -> BestPathSoFar:
        """Return the best path so far; if `final`, one that can stop, as long as there is one."""
        tokens, (begin, end) = self.sweep.tokens, self.sweep.cursor[[BEGIN, END]].tolist()
        finals, winner = self.sparse.stops, NOTHING
        if final and not self.is_dead:
            winner = run(final_best, 2 * (end - begin), finals, tokens, begin, end)
        token = winner if winner != NOTHING else begin + int(tokens.costs[begin:end].argmin())
        arcs = np.empty(end, np.int64)
        size = run(trace, self.frames, tokens, token, arcs, 0)
        cost = tokens.costs[token] + (finals[tokens.states[token]] if winner != NOTHING else 0.0)
        return BestPathSoFar(arcs[:size].copy(), float(cost), winner != NOTHING)

    def _advance(self, costs: Floats, first: int) -> int:
        """Read one slice's worth of frames, and return how many. The tape's first place is past."""
        sparse = self.sparse
        sweep = self.sweep = sparse.with_room(self.sweep)
        tape = np.arange(OPEN, len(costs), dtype=np.int32)
        machine, nulls = sparse.machine(full_table(costs)), null_arcs(sparse.graph)
        cursor, bounds, steps = sweep.cursor, sweep.bounds, self._steps + sparse.graph.size
        cursor[COLUMN], bounds[0], bounds[1] = first, cursor[BEGIN], cursor[END]
        run_slice(kernels.viterbi, steps, machine, nulls, tape, self.beam, sweep, _NOT_TRACED)
        read, self.is_dead = int(cursor[COLUMN]) - 1, bool(cursor[BEGIN] == cursor[END])
        if self.is_dead:
            read = int(bounds[: read + 2].searchsorted(cursor[END])) - 1
            cursor[BEGIN] = bounds[read]
        sweep.shifts[0] = sweep.shifts[read]
        self.frames += read
        if self.keep:
            self.bounds += bounds[first + 1 : read + 2].tolist()
        return read

    def _reclaim(self) -> None:
        tokens, cursor = self.sweep.tokens, self.sweep.cursor
        is_alive = np.zeros(cursor[END], np.bool_)
        run(_mark, len(is_alive), tokens, cursor[BEGIN], is_alive)
        kept = np.flatnonzero(is_alive)
        self._alive, places = len(kept), np.empty(len(is_alive) + 1, np.int64)
        places[kept], places[NOTHING] = np.arange(len(kept)), NOTHING
        for column in tokens.states, tokens.costs, tokens.arcs:
            column[: len(kept)] = column[kept]
        tokens.parents[: len(kept)] = places[tokens.parents[kept]]
        cursor[[BEGIN, END]] = places[cursor[BEGIN]], len(kept)


@kernel
def _mark(tokens: ActiveStates, begin: int, is_alive: Flags) -> None:
    for last in range(begin, len(is_alive)):
        token = last
        while token != NOTHING and not is_alive[token]:
            is_alive[token], token = True, tokens.parents[token]
