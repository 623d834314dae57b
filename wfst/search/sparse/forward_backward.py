"""The forward-backward algorithm for any graph, in log space, over just the active states.

`forward` gives the total cost of each sequence. `backward` then gives the expected counts of arcs,
final weights and table entries, which are the E-step of training. Each column's costs are shifted
so that its best is 0, and so lose no precision with length. Time is proportional to the number of
arcs that leave active states.
"""

import math
from typing import NamedTuple

from wfst.algorithms.arcsort import SortedArcs
from wfst.algorithms.epsilon_closure import (
    NOTHING,
    ActiveStates,
    append,
    close_backward,
    close_sum,
    final_sum,
    find,
)
from wfst.algorithms.linear_systems.lu import EliminationSteps
from wfst.core.arrays import INF, Floats, Ints, Longs
from wfst.core.kernel import kernel
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START, Counts, add_exactly
from wfst.search.sparse.arc_matching import match
from wfst.search.sparse.pass_state import (
    BEGIN,
    COLUMN,
    CROWD,
    CROWDED_COLUMNS,
    END,
    SEQUENCE,
    KernelGraph,
    PassState,
    start_state,
)

# The fields of `BackwardState.cursor`: the next tape position to do, and the last (the lowest).
NEXT_COLUMN, STOP_COLUMN = range(2)
# Once it has kept this many active states, `forward` returns at the end of a sequence, so that
# `backward` finds them still in the cache.
_ENOUGH_ACTIVE_STATES = 1 << 15
# After this many crowded columns in a row, `forward` returns, so that a sweep may begin.
ENOUGH_CROWDED_COLUMNS = 3
_NEGLIGIBLE_COST = 38.0  # The weight of this cost cannot change a sum of 1 or more.


class BackwardState(NamedTuple):
    """The state of a backward pass, and the counts that it adds to."""

    backward: Floats  # By slot, shifted so that forward + backward is the posterior's cost.
    cursor: Longs  # Indexed by NEXT_COLUMN and STOP_COLUMN.
    counts: Counts  # Table entries are counted unless that array is empty.
    # Unless empty, tape positions x states: the posterior of reading into each.
    state_posteriors: Floats


@kernel
def _weight(cost: float) -> float:
    """Return exp(-cost), or 0 where that would underflow, which takes ten times as long."""
    return math.exp(-cost) if cost < 708.0 else 0.0


@kernel
def forward(
    budget: int,
    graph: KernelGraph,
    nulls: EliminationSteps,
    tape: Ints,
    pass_state: PassState,
    keep: bool,
) -> int:
    """Run the forward algorithm for about `budget` steps, and return the steps taken.

    With `keep`, every column stays for `backward`, and the kernel returns early when it needs more
    room. Otherwise two columns are used alternately, and memory is constant.
    """
    active, cursor, states, steps = pass_state.active, pass_state.cursor, len(graph.finals), 0
    column, begin, end = cursor[COLUMN], cursor[BEGIN], cursor[END]
    total_shift, rounding = pass_state.total_shift[0], pass_state.total_shift[1]
    while column < len(tape) and steps < budget:
        row = tape[column]
        first = end if keep else (states if begin == 0 else 0)
        if first + states > len(active.states):
            break
        last, shift = first, 0.0
        if row == SEQUENCE_START:
            last = append(active, first, start_state(graph, pass_state), 0.0)
            total_shift = 0.0
            rounding = 0.0
        elif row == SEQUENCE_END:
            shift = final_sum(graph.finals, active, begin, end)
            pass_state.totals[cursor[SEQUENCE]] = total_shift + (rounding + shift)
            cursor[SEQUENCE] += 1
        else:
            last, shift, followed = _forward_frame(graph, pass_state, row, begin, end, first)
            total_shift, rounding = add_exactly(total_shift, rounding, shift)
            steps += 4 * followed
        begin, end = first, close_sum(nulls, active, first, last)
        pass_state.bounds[column] = begin
        pass_state.bounds[column + 1] = end
        pass_state.shifts[column] = shift
        column, steps = column + 1, steps + 8 * (1 + end - begin)
        is_crowded = 0 < cursor[CROWD] <= end - begin
        cursor[CROWDED_COLUMNS] = cursor[CROWDED_COLUMNS] + 1 if is_crowded else 0
        if cursor[CROWDED_COLUMNS] == ENOUGH_CROWDED_COLUMNS:
            break
        if keep and row == SEQUENCE_END and end >= _ENOUGH_ACTIVE_STATES:
            break
    cursor[COLUMN], cursor[BEGIN], cursor[END] = column, begin, end
    pass_state.total_shift[0], pass_state.total_shift[1] = total_shift, rounding
    return int(steps)


@kernel
def _forward_frame(
    graph: KernelGraph, pass_state: PassState, row: int, begin: int, end: int, first: int
) -> tuple[int, float, int]:
    """Read a frame from the column `begin:end` into a new one at slot `first`.

    Returns the new column's end, its shift, and the number of arcs followed.
    """
    # A sum is held as its least cost and a multiple of that, so an arc needs one exp and no log.
    active, arcs, multiples = pass_state.active, graph.arcs, pass_state.active.scratch
    last, followed = first, 0
    for source in range(begin, end):
        count = match(graph, pass_state.matches, active.states[source], row)
        followed += count
        for i in range(count):
            state = arcs.targets[pass_state.matches.arcs[i]]
            cost = active.costs[source] + pass_state.matches.costs[i]
            slot = find(active, first, last, state)
            if slot == NOTHING:
                last, multiples[state] = append(active, last, state, cost), 1.0
            elif cost >= active.costs[slot]:
                if cost < active.costs[slot] + _NEGLIGIBLE_COST:
                    multiples[state] += math.exp(active.costs[slot] - cost)
            else:
                multiples[state] = multiples[state] * _weight(active.costs[slot] - cost) + 1.0
                active.costs[slot] = cost
    shift = INF if last > first else 0.0
    for slot in range(first, last):
        if multiples[active.states[slot]] != 1.0:
            active.costs[slot] -= math.log(multiples[active.states[slot]])
        shift = min(shift, active.costs[slot])
    for slot in range(first, last):
        active.costs[slot] -= shift
    return last, shift, followed


@kernel
def backward(
    budget: int,
    graph: KernelGraph,
    nulls: EliminationSteps,
    tape: Ints,
    pass_state: PassState,
    backward_state: BackwardState,
) -> int:
    """Run the backward algorithm over kept columns, adding each arc's posterior to the counts.

    Stops after about `budget` steps, and returns the steps taken.
    """
    active, bounds, steps = pass_state.active, pass_state.bounds, 0
    column = backward_state.cursor[NEXT_COLUMN]
    while column >= backward_state.cursor[STOP_COLUMN] and steps < budget:
        if tape[column] == SEQUENCE_END and pass_state.shifts[column] == INF:
            while tape[column] != SEQUENCE_START:  # Skip a sequence that has no path.
                column -= 1
        elif tape[column] != SEQUENCE_START:
            begin, end = bounds[column - 1], bounds[column]
            if tape[column] == SEQUENCE_END:
                _count_finals(graph, active, backward_state, begin, end, pass_state.shifts[column])
            else:
                steps += 4 * _backward_frame(
                    graph, pass_state, backward_state, tape[column], column
                )
            for slot in range(begin, end):
                active.slots[active.states[slot]] = slot
            if len(nulls.costs) > 0:
                close_backward(nulls, active, begin, end, backward_state.backward)
                _count_null_arcs(graph.arcs, active, backward_state, begin, end)
            steps += 8 * (1 + end - begin)
        column -= 1
    backward_state.cursor[NEXT_COLUMN] = column
    return steps


@kernel
def _count_finals(
    graph: KernelGraph,
    active: ActiveStates,
    backward_state: BackwardState,
    begin: int,
    end: int,
    total: float,
) -> None:
    """Set the backward costs of a sequence's last column, and count its final weights."""
    for slot in range(begin, end):
        state = active.states[slot]
        backward_state.backward[slot] = graph.finals[state] - total
        backward_state.counts.finals[state] += math.exp(
            -(active.costs[slot] + backward_state.backward[slot])
        )


@kernel
def _backward_frame(
    graph: KernelGraph, pass_state: PassState, backward_state: BackwardState, row: int, column: int
) -> int:
    """Count the arcs that read into `column`. Returns how many were followed.

    Sets the backward costs of the column before, not yet including null arcs.
    """
    active, arcs, counts, followed = pass_state.active, graph.arcs, backward_state.counts, 0
    for source in range(pass_state.bounds[column - 1], pass_state.bounds[column]):
        before, occupancy = active.costs[source] - pass_state.shifts[column], 0.0
        count = match(graph, pass_state.matches, active.states[source], row)
        followed += count
        for i in range(count):
            arc, entry = pass_state.matches.arcs[i], pass_state.matches.entries[i]
            state = arcs.targets[arc]
            slot = find(active, pass_state.bounds[column], pass_state.bounds[column + 1], state)
            if slot == NOTHING:
                continue
            posterior = _weight(
                before + pass_state.matches.costs[i] + backward_state.backward[slot]
            )
            occupancy += posterior
            counts.arcs[arcs.ids[arc]] += posterior
            if len(graph.backoffs.arcs) > 0:
                backing_off = active.states[source]
                for _ in range(pass_state.matches.failures[i]):
                    counts.arcs[graph.backoffs.arcs[backing_off]] += posterior
                    backing_off = graph.backoffs.targets[backing_off]
            if len(counts.entries) > 0:
                counts.entries[entry] += posterior
            if len(backward_state.state_posteriors) > 0:
                backward_state.state_posteriors[column, state] += posterior
        backward_state.backward[source] = (
            -math.log(occupancy) - active.costs[source] if occupancy > 0 else INF
        )
    return followed


@kernel
def _count_null_arcs(
    arcs: SortedArcs, active: ActiveStates, backward_state: BackwardState, begin: int, end: int
) -> None:
    """Add the posterior of each null arc within the column `begin:end` to the counts."""
    for source in range(begin, end):
        state = active.states[source]
        for arc in range(arcs.offsets[state], arcs.labelled[state]):
            slot = find(active, begin, end, arcs.targets[arc])
            if slot != NOTHING:
                cost = active.costs[source] + arcs.costs[arc] + backward_state.backward[slot]
                backward_state.counts.arcs[arcs.ids[arc]] += math.exp(-cost)
