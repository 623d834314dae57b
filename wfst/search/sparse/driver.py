"""Drives the sparse kernels: makes their buffers, grows them, and calls until the tape is done."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst.algorithms.arcsort import sorted_arcs
from wfst.algorithms.epsilon_closure import (
    grow_active_states,
    new_active_states,
    null_arcs,
    null_steps,
)
from wfst.algorithms.phi_rho import (
    ABSENT,
    NO_PHI_RHO,
    PhiRhoLabels,
    backoff_chains,
    backoffs,
    effective_finals,
)
from wfst.core.arrays import INF, Floats, Ints, Longs, grown, offsets_of, owners_of, spans, sums_by
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.kernel import run_slice
from wfst.search.frames import CLOSE, BestPaths, Counts, EmissionTable, Frames
from wfst.search.sparse import kernels
from wfst.search.sparse.beam import EXACT, Beam
from wfst.search.sparse.kernels import (
    BEGIN,
    COLUMN,
    END,
    PATH_SIZE,
    BackwardState,
    KernelGraph,
    Matches,
    PassState,
    Tracebacks,
)


class TrellisColumns(NamedTuple):
    """The reached cells of one sequence's trellis. Column t comes after t frames."""

    bounds: Longs
    states: Ints
    costs: Floats
    shifts: Floats  # To add to the costs of each column.
    arcs: Longs  # For Viterbi, the last arc of the best way into each cell.

    def table(self, num_states: int) -> Floats:
        """Return the costs as columns x states."""
        table = np.full((len(self.shifts), num_states), INF)
        if num_states:
            table[owners_of(self.bounds), self.states] = self.costs
        table += self.shifts[:, None]
        return table


class SparseSearch:
    """The trellis of any graph."""

    def __init__(self, graph: Graph, special: PhiRhoLabels = NO_PHI_RHO, width: int = 1) -> None:
        """A frame allows at most `width` labels, which matters only with `special` ones."""
        if graph.start == NO_STATE:  # The kernels need a start, so give them one that goes nowhere.
            graph = replace(graph, start=0, offsets=np.zeros(2, np.int64), finals=np.full(1, INF))
        self.graph, self.special, self.back = graph, special, backoffs(graph, special)
        self.arcs = sorted_arcs(graph, "input", special != NO_PHI_RHO)
        self.most_arcs = int(np.diff(graph.offsets).max())
        if (
            special != NO_PHI_RHO
        ):  # Arcs come from a chain of states, and some serve for every label.
            others = np.bincount(graph.sources()[graph.inputs == special.other]).max(initial=0)
            self.most_arcs = graph.num_arcs + int(others) * width

    @property
    def stops(self) -> Floats:
        """The cost of stopping in each state, perhaps after failure arcs."""
        return effective_finals(self.graph, self.special)[1]

    def shard_columns(self, table: EmissionTable) -> int:
        """Return how much tape is worth a task of its own, and a set of counts."""
        return max(4096, (self.graph.num_arcs + len(table.costs)) // 16)

    def score(
        self,
        pieces: Iterable[tuple[EmissionTable, Ints]],
        sequences: int,
        starts: Longs | None = None,
    ) -> Floats:
        """Return the total cost of each sequence on a tape that comes in pieces."""
        nulls = null_steps(self.graph)
        sweep = self.new_sweep(0, sequences, paths=False)
        for table, tape in pieces:
            sweep = sweep._replace(
                bounds=grown(sweep.bounds, len(tape) + 1), shifts=grown(sweep.shifts, len(tape))
            )
            sweep.cursor[COLUMN] = 0
            while sweep.cursor[COLUMN] < len(tape):
                machine = self.machine(table, starts)
                run_slice(kernels.forward, 16 * len(tape), machine, nulls, tape, sweep, False)
        return sweep.totals

    def best_paths(self, frames: Frames, beam: Beam = EXACT) -> BestPaths:
        """Return the best path of each sequence."""
        sweep, traced = self._viterbi(frames, beam)
        arcs = traced.arcs[: sweep.cursor[PATH_SIZE]].copy()
        return BestPaths(sweep.totals, arcs, np.append(0, traced.ends)[:-1], traced.ends)

    def endings(self, frames: Frames, beam: Beam) -> tuple[Longs, Floats, Longs]:
        """Return each final state that a sequence reaches, its best cost, and the offsets."""
        sweep, traced = self._viterbi(frames, beam, endings=True)
        size = sweep.cursor[PATH_SIZE]
        return traced.arcs[:size], traced.costs[:size], np.append(0, traced.ends)

    def count(self, frames: Frames, counts: Counts, arrivals: Floats) -> Floats:
        """Add the expected counts to `counts`, and return each sequence's total cost."""
        machine, nulls, tape = (
            self.machine(frames.table, frames.starts),
            null_steps(self.graph),
            frames.tape,
        )
        sweep = self.new_sweep(len(tape), frames.num_sequences, paths=False)
        tally = BackwardState(np.empty(0), np.zeros(2, np.int64), counts, arrivals)
        first = 0
        while first < len(tape):
            sweep = self._forward_to_a_close(frames, sweep)
            if frames.weights is not None:  # Posteriors are relative to the shift at a CLOSE.
                done = slice(*frames.bounds.searchsorted([first, sweep.cursor[COLUMN]]))
                sweep.shifts[frames.bounds[1:][done] - 1] += np.log(frames.weights[done])
            tally = tally._replace(backward=grown(tally.backward, int(sweep.cursor[END])))
            tally.cursor[:] = sweep.cursor[COLUMN] - 1, first
            while tally.cursor[0] >= first:
                run_slice(kernels.backward, 16 * len(tape), machine, nulls, tape, sweep, tally)
            first = int(sweep.cursor[COLUMN])
            sweep.cursor[[BEGIN, END]] = 0
        self.count_failures_to_stop(counts)
        return sweep.totals

    def forward_columns(self, frames: Frames) -> TrellisColumns:
        """Return the forward costs of a single sequence."""
        sweep = self._forward_to_a_close(frames, self.new_sweep(len(frames.tape), 1, paths=False))
        return _columns(sweep, np.cumsum(sweep.shifts[:-1], dtype=np.longdouble).astype(np.float64))

    def viterbi_columns(self, frames: Frames, beam: Beam = EXACT) -> TrellisColumns:
        """Return the Viterbi costs of a single sequence."""
        return _columns(self._viterbi(frames, beam)[0], np.zeros(len(frames.tape) - 1))

    def machine(self, table: EmissionTable, starts: Longs | None = None) -> KernelGraph:
        """Return what the kernels need to run the graph against `table`."""
        starts = np.array([self.graph.start], np.int64) if starts is None else starts
        return KernelGraph(starts, self.arcs, self.stops, table, self.back)

    def new_matches(self) -> Matches:
        """Return room for the arcs of any one state."""
        return Matches(*(np.empty(self.most_arcs + 1, kind) for kind in ("i8", "i8", "f8", "i8")))

    def count_paths(self, frames: Frames, paths: BestPaths, counts: Counts) -> None:
        """Add to `counts` what the best path of each sequence uses."""
        graph, possible = self.graph, paths.costs < INF
        sizes = (paths.ends - paths.begins)[possible]
        arcs, bounds = paths.arcs[spans(paths.begins[possible], sizes)], offsets_of(sizes)
        frames = frames.select(np.flatnonzero(possible))
        weights = np.ones(len(sizes)) if frames.weights is None else frames.weights
        each = np.repeat(weights, sizes)
        starts = graph.start if frames.starts is None else frames.starts
        visits = np.insert(graph.targets[arcs], bounds[:-1], starts)
        lasts = bounds[1:] + np.arange(len(sizes))
        np.add.at(counts.arcs, arcs, each)
        np.add.at(counts.finals, visits[lasts], weights)
        if len(counts.entries):
            reads = graph.inputs[arcs] != EPSILON
            entries = frames.table.find(frames.tape[frames.tape >= 0], graph.inputs[arcs[reads]])
            np.add.at(counts.entries, entries, each[reads])
        if self.special.failure != ABSENT:
            for who, failures in backoff_chains(
                self.back, np.delete(visits, lasts), graph.sources()[arcs]
            ):
                np.add.at(counts.arcs, failures, each[who])
        self.count_failures_to_stop(counts)

    def count_failures_to_stop(self, counts: Counts) -> None:
        """Move the counts of stopping down any failure arcs, to where the final weight is."""
        if self.special.failure == ABSENT:
            return
        tops = np.flatnonzero(counts.finals)
        bottoms, stopped = effective_finals(self.graph, self.special)[0][tops], counts.finals[tops]
        for who, arcs in backoff_chains(self.back, tops, bottoms):
            np.add.at(counts.arcs, arcs, stopped[who])
        counts.finals[:] = sums_by(bottoms, stopped, len(counts.finals))

    def _forward_to_a_close(self, frames: Frames, sweep: PassState) -> PassState:
        machine, nulls, tape = (
            self.machine(frames.table, frames.starts),
            null_steps(self.graph),
            frames.tape,
        )
        first = sweep.cursor[COLUMN]
        while sweep.cursor[COLUMN] == first or tape[sweep.cursor[COLUMN] - 1] != CLOSE:
            sweep = self.with_room(sweep)
            run_slice(kernels.forward, 16 * len(tape), machine, nulls, tape, sweep, True)
        return sweep

    def _viterbi(
        self, frames: Frames, beam: Beam, *, endings: bool = False
    ) -> tuple[PassState, Tracebacks]:
        machine, nulls, tape = (
            self.machine(frames.table, frames.starts),
            null_arcs(self.graph),
            frames.tape,
        )
        sweep = self.new_sweep(len(tape), frames.num_sequences, paths=True)
        arcs, ends = np.empty(2 * len(tape), np.int64), np.empty(len(sweep.totals), np.int64)
        traced = Tracebacks(arcs, ends, np.empty(len(arcs) * endings))
        while sweep.cursor[COLUMN] < len(tape):
            sweep = self.with_room(sweep)
            if tape[sweep.cursor[COLUMN]] == CLOSE:
                room = int(sweep.cursor[PATH_SIZE] + sweep.cursor[END])
                arcs = grown(traced.arcs, room)
                traced = Tracebacks(arcs, ends, grown(traced.costs, len(arcs) * endings))
            run_slice(kernels.viterbi, 16 * len(tape), machine, nulls, tape, beam, sweep, traced)
        return sweep, traced

    def new_sweep(self, columns: int, sequences: int, *, paths: bool) -> PassState:
        """Return the state before a pass, with back-pointers if `paths`."""
        return PassState(
            new_active_states(self.graph, 2 * self.graph.num_states + 4 * columns, paths=paths),
            np.zeros(columns + 1, np.int64),
            np.empty(columns),
            np.empty(sequences),
            np.zeros(5, np.int64),
            np.zeros(2),
            self.new_matches(),
        )

    def with_room(self, sweep: PassState) -> PassState:
        """Return the same pass with room for one more column."""
        room = int(sweep.cursor[END]) + self.graph.num_states
        return sweep._replace(tokens=grow_active_states(sweep.tokens, room))


def _columns(sweep: PassState, shifts: Floats) -> TrellisColumns:
    bounds, tokens = sweep.bounds[:-1], sweep.tokens
    used = slice(bounds[-1])
    return TrellisColumns(
        bounds, tokens.states[used], tokens.costs[used], shifts, tokens.arcs[used]
    )
