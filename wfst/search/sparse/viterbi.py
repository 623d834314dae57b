"""The Viterbi algorithm for any graph, exact or within a beam, over just the active states.

Each frame is read along the arcs that allow it, the new column is pruned, and null arcs are then
followed. Time is proportional to the number of arcs that leave active states. Every active state
keeps a back-pointer, from which the best path is traced at the end of its sequence.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import NOTHING, NullArcs, close_best, final_best, relax, trace
from wfst.core.arrays import INF, Floats, Ints, Longs
from wfst.core.kernel import kernel
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START
from wfst.search.sparse.arc_matching import match
from wfst.search.sparse.beam import Beam, prune
from wfst.search.sparse.emit import follow_arcs, list_arcs
from wfst.search.sparse.pass_state import (
    BEGIN,
    COLUMN,
    END,
    PATH_SIZE,
    SEQUENCE,
    KernelGraph,
    PassState,
    start_state,
)

_LARGEST_COST = 1.7e308


class Tracebacks(NamedTuple):
    """Where `viterbi` puts its results, sequence after sequence.

    If `costs` is empty, `arcs` gets the arcs of each best path. Otherwise `arcs` gets each final
    state that a sequence reaches, and `costs` gets the cost of the best path that stops there.
    """

    arcs: Longs
    ends: Longs  # By sequence: where its results end.
    costs: Floats


# With no room for a path, `viterbi` stops at a SEQUENCE_END and leaves the traceback to its caller.
NO_TRACEBACKS = Tracebacks(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@kernel
def viterbi(
    budget: int,
    graph: KernelGraph,
    nulls: NullArcs,
    tape: Ints,
    beam: Beam,
    pass_state: PassState,
    tracebacks: Tracebacks,
) -> int:
    """Run Viterbi for about `budget` steps, and return the steps taken.

    It returns early when `pass_state` or `tracebacks` needs more room. A sequence's columns stay
    until the next sequence overwrites them.
    """
    active, cursor, steps = pass_state.active, pass_state.cursor, 0
    column, begin, end = cursor[COLUMN], cursor[BEGIN], cursor[END]
    while column < len(tape) and steps < budget:
        row = tape[column]
        if end + len(graph.finals) > len(active.states):
            break
        if row == SEQUENCE_END:
            if cursor[PATH_SIZE] + end > len(tracebacks.arcs):
                break
            _finish_sequence(graph, pass_state, tracebacks, begin, end)
            begin = end = 0
        else:
            is_last = column + 1 < len(tape) and tape[column + 1] == SEQUENCE_END
            if row == SEQUENCE_START:
                last = relax(active, 0, 0, start_state(graph, pass_state), 0.0, NOTHING, NOTHING)
            else:
                limit = INF if is_last else pass_state.shifts[column - 1]
                last, followed = _viterbi_frame(graph, nulls, pass_state, row, begin, end, limit)
                steps += 4 * followed
            last, limit = prune(beam, active, end, last, is_last)
            pass_state.shifts[column] = limit
            begin, end = end, close_best(nulls, active, end, last, limit)
            pass_state.bounds[column], pass_state.bounds[column + 1] = begin, end
        column, steps = column + 1, steps + 8 * (1 + end - begin)
    cursor[COLUMN], cursor[BEGIN], cursor[END] = column, begin, end
    return int(steps)


@kernel
def _viterbi_frame(
    graph: KernelGraph,
    nulls: NullArcs,
    pass_state: PassState,
    row: int,
    begin: int,
    end: int,
    limit: float,
) -> tuple[int, int]:
    """Read a frame from the column `begin:end`. Returns the new column's end, and the arcs seen.

    `limit` is the highest cost that the beam allowed in the old column, and the new one is kept as
    narrow. As in Kaldi, the best active state goes first, to give an early cutoff for the rest.
    """
    active, arcs, table, last, followed = pass_state.active, graph.arcs, graph.table, end, 0
    width, cutoff = INF, _LARGEST_COST
    if limit < INF and begin < end:
        best = begin
        for slot in range(begin, end):
            best = slot if active.costs[slot] < active.costs[best] else best
        width = limit - active.costs[best] + 1e-9 * (1 + abs(limit))  # `prune` decides ties.
        for i in range(match(graph, pass_state.matches, active.states[best], row)):
            cutoff = min(cutoff, active.costs[best] + pass_state.matches.costs[i] + width)
    first_entry, end_entry = table.offsets[row], table.offsets[row + 1]
    if end_entry - first_entry == table.width and len(graph.backoffs.arcs) == 0:
        count, followed = list_arcs(
            arcs, table.costs[first_entry:end_entry], active, begin, end, cutoff, width
        )
        return follow_arcs(arcs, nulls, active, end, count), followed
    for source in range(begin, end):
        state, before = active.states[source], active.costs[source]
        for i in range(match(graph, pass_state.matches, state, row)):
            arc = pass_state.matches.arcs[i]
            cost = before + pass_state.matches.costs[i]
            followed += 1
            if cost <= cutoff:
                cutoff = min(cutoff, cost + width)
                last = relax(active, end, last, arcs.targets[arc], cost, arcs.ids[arc], source)
    return last, followed


@kernel
def _finish_sequence(
    graph: KernelGraph, pass_state: PassState, tracebacks: Tracebacks, begin: int, end: int
) -> None:
    """Record in `tracebacks` the result of a sequence whose last column is `begin:end`."""
    active, cursor, total = pass_state.active, pass_state.cursor, INF
    winner = final_best(graph.finals, active, begin, end)
    if len(tracebacks.costs) > 0:
        for slot in range(begin, end):
            state, at = active.states[slot], cursor[PATH_SIZE]
            tracebacks.arcs[at] = state
            tracebacks.costs[at] = active.costs[slot] + graph.finals[state]
            cursor[PATH_SIZE] += tracebacks.costs[at] < INF
    elif winner != NOTHING:
        total = active.costs[winner] + graph.finals[active.states[winner]]
        cursor[PATH_SIZE] = trace(active, winner, tracebacks.arcs, cursor[PATH_SIZE])
    pass_state.totals[cursor[SEQUENCE]] = total
    tracebacks.ends[cursor[SEQUENCE]] = cursor[PATH_SIZE]
    cursor[SEQUENCE] += 1
