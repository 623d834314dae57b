"""The trellis of any graph, in log space, over just the states that each frame reaches.

Position c of the tape has the tokens from `bounds[c]` to `bounds[c + 1]`: the states reached by
reading that frame and then any null arcs. Sums are kept relative to their column's best token,
so that they lose no precision with length.
"""

import math
from typing import NamedTuple

from wfst.algorithms.arcsort import SortedArcs
from wfst.algorithms.epsilon_closure import (
    NOTHING,
    ActiveStates,
    NullArcs,
    append,
    close_backward,
    close_best,
    close_sum,
    final_best,
    final_sum,
    find,
    relax,
    trace,
)
from wfst.algorithms.linear.lu import Steps
from wfst.algorithms.phi_rho import Backoffs, resolve
from wfst.core.arrays import INF, Floats, Ints, Longs, lower_bound
from wfst.core.kernel import kernel
from wfst.search.frames import CLOSE, OPEN, Counts, EmissionTable, add_exactly
from wfst.search.sparse.beam import Beam, prune
from wfst.search.sparse.emit import follow_arcs, list_arcs

COLUMN, SEQUENCE, BEGIN, END, PATH_SIZE = range(5)
# Counting takes turns with the forward pass once this many tokens wait, to stay in the cache.
ENOUGH_TOKENS = 1 << 15
_LARGEST_COST = 1.7e308
_LOST_IN_ROUNDING = 38.0  # The weight of this cost cannot change a sum of 1 or more.


class KernelGraph(NamedTuple):
    """A graph and the table that scores its labels."""

    starts: Longs  # By sequence, or one for all.
    arcs: SortedArcs
    finals: Floats
    table: EmissionTable
    back: Backoffs


class Matches(NamedTuple):
    """The arcs that one state can take on one frame."""

    arcs: Longs
    entries: Longs
    costs: Floats  # The arc's, the entry's, and those of the failure arcs before.
    failures: Longs  # How many of those. Only set if the machine has special labels.


class PassState(NamedTuple):
    """The state of a pass along a tape."""

    tokens: ActiveStates
    bounds: Longs  # By tape position.
    shifts: Floats  # By tape position: what was taken off the column's costs.
    totals: Floats  # By sequence.
    cursor: Longs  # COLUMN, SEQUENCE, BEGIN and END of the last column, PATH_SIZE.
    shifted: Floats  # The sum of this sequence's shifts, and what rounding dropped from it.
    matches: Matches


@kernel
def _weight(cost: float) -> float:
    """Return exp(-cost), or 0 where that would underflow, which takes ten times as long."""
    return math.exp(-cost) if cost < 708.0 else 0.0


@kernel
def _start(machine: KernelGraph, sweep: PassState) -> int:
    return int(machine.starts[min(sweep.cursor[SEQUENCE], len(machine.starts) - 1)])


@kernel
def match(machine: KernelGraph, matches: Matches, state: int, row: int) -> int:
    """List the arcs of `state` that `row` allows. Returns how many."""
    arcs, table, count = machine.arcs, machine.table, 0
    arc, arc_end = arcs.labelled[state], arcs.offsets[state + 1]
    entry, entry_end = table.offsets[row], table.offsets[row + 1]
    is_full = entry_end - entry == table.width
    if len(machine.back.arcs) > 0:
        for k in range(entry, entry_end):
            label = k - entry + 1 if is_full else table.labels[k]
            if label != machine.back.failure:
                begin, end, cost, failures = resolve(arcs, machine.back, state, label)
                for i in range(begin, end):
                    matches.failures[count] = failures
                    count = _note(machine, matches, count, i, k, cost)
    elif is_full:
        for i in range(arc, arc_end):
            count = _note(machine, matches, count, i, entry + arcs.labels[i] - 1, 0.0)
    else:
        while arc < arc_end and entry < entry_end:
            if arcs.labels[arc] < table.labels[entry]:
                arc = _skip_to(arcs.labels, arc, arc_end, table.labels[entry])
            elif table.labels[entry] < arcs.labels[arc]:
                entry = lower_bound(table.labels, entry + 1, entry_end, arcs.labels[arc])
            else:
                arc, count = arc + 1, _note(machine, matches, count, arc, entry, 0.0)
    return count


@kernel
def _skip_to(labels: Ints, arc: int, end: int, label: int) -> int:
    """Return the first arc with `label` or more. If none between is missing, it is known where."""
    guess = arc + label - labels[arc]
    if guess < end and labels[guess] == label and labels[guess - 1] < label:
        return int(guess)
    return lower_bound(labels, arc + 1, end, label)


@kernel
def _note(
    machine: KernelGraph, matches: Matches, count: int, arc: int, entry: int, cost: float
) -> int:
    cost += machine.arcs.costs[arc] + machine.table.costs[entry]
    matches.arcs[count], matches.entries[count], matches.costs[count] = arc, entry, cost
    return count + int(cost < INF)


@kernel
def forward(
    budget: int, machine: KernelGraph, nulls: Steps, tape: Ints, sweep: PassState, keep: bool
) -> int:
    """Sum the paths. Unless `keep` is set, two columns take turns and memory is constant."""
    tokens, cursor, states, steps = sweep.tokens, sweep.cursor, len(machine.finals), 0
    column, begin, end = cursor[COLUMN], cursor[BEGIN], cursor[END]
    shifted, lost = sweep.shifted[0], sweep.shifted[1]
    while column < len(tape) and steps < budget:
        row = tape[column]
        first = end if keep else (states if begin == 0 else 0)
        if first + states > len(tokens.states):
            break
        last, shift = first, 0.0
        if row == OPEN:
            last, shifted, lost = append(tokens, first, _start(machine, sweep), 0.0), 0.0, 0.0
        elif row == CLOSE:
            shift = final_sum(machine.finals, tokens, begin, end)
            sweep.totals[cursor[SEQUENCE]] = shifted + (lost + shift)
            cursor[SEQUENCE] += 1
        else:
            last, shift, matches = _read_sum(machine, sweep, row, begin, end, first)
            shifted, lost = add_exactly(shifted, lost, shift)
            steps += 4 * matches
        begin, end = first, close_sum(nulls, tokens, first, last)
        sweep.bounds[column], sweep.bounds[column + 1], sweep.shifts[column] = begin, end, shift
        column, steps = column + 1, steps + 8 * (1 + end - begin)
        if keep and row == CLOSE and end >= ENOUGH_TOKENS:
            break
    cursor[COLUMN], cursor[BEGIN], cursor[END] = column, begin, end
    sweep.shifted[0], sweep.shifted[1] = shifted, lost
    return int(steps)


@kernel
def _read_sum(
    machine: KernelGraph, sweep: PassState, row: int, begin: int, end: int, first: int
) -> tuple[int, float, int]:
    """Start a column at `first`. Returns its end, its shift and the number of arcs followed."""
    # A sum is held as its least cost and a multiple of that, so an arc needs one exp and no log.
    tokens, arcs, multiples = sweep.tokens, machine.arcs, sweep.tokens.scratch
    last, matches = first, 0
    for source in range(begin, end):
        count = match(machine, sweep.matches, tokens.states[source], row)
        matches += count
        for i in range(count):
            state = arcs.targets[sweep.matches.arcs[i]]
            cost = tokens.costs[source] + sweep.matches.costs[i]
            token = find(tokens, first, last, state)
            if token == NOTHING:
                last, multiples[state] = append(tokens, last, state, cost), 1.0
            elif cost >= tokens.costs[token]:
                if cost < tokens.costs[token] + _LOST_IN_ROUNDING:
                    multiples[state] += math.exp(tokens.costs[token] - cost)
            else:
                multiples[state] = multiples[state] * _weight(tokens.costs[token] - cost) + 1.0
                tokens.costs[token] = cost
    shift = INF if last > first else 0.0
    for token in range(first, last):
        if multiples[tokens.states[token]] != 1.0:
            tokens.costs[token] -= math.log(multiples[tokens.states[token]])
        shift = min(shift, tokens.costs[token])
    for token in range(first, last):
        tokens.costs[token] -= shift
    return last, shift, matches


class BackwardState(NamedTuple):
    """The state of a backward pass, and what it adds up."""

    backward: Floats  # By token, scaled so that forward + backward is the posterior's cost.
    cursor: Longs  # The next tape position, and the last one to do.
    counts: Counts  # Entries are counted unless that array is empty.
    arrivals: Floats  # Unless empty, tape positions x states: the posterior of reading into each.


@kernel
def backward(
    budget: int,
    machine: KernelGraph,
    nulls: Steps,
    tape: Ints,
    sweep: PassState,
    tally: BackwardState,
) -> int:
    """Walk back over kept columns, adding the posterior of every arc to the counts."""
    tokens, bounds, steps = sweep.tokens, sweep.bounds, 0
    column = tally.cursor[0]
    while column >= tally.cursor[1] and steps < budget:
        if tape[column] == CLOSE and sweep.shifts[column] == INF:
            while tape[column] != OPEN:
                column -= 1
        elif tape[column] != OPEN:
            begin, end = bounds[column - 1], bounds[column]
            if tape[column] == CLOSE:
                _stop(machine, tokens, tally, begin, end, sweep.shifts[column])
            else:
                steps += 4 * _read_back(machine, sweep, tally, tape[column], column)
            for token in range(begin, end):
                tokens.slots[tokens.states[token]] = token
            if len(nulls.costs) > 0:
                close_backward(nulls, tokens, begin, end, tally.backward)
                _count_null_arcs(machine.arcs, tokens, tally, begin, end)
            steps += 8 * (1 + end - begin)
        column -= 1
    tally.cursor[0] = column
    return steps


@kernel
def _stop(
    machine: KernelGraph,
    tokens: ActiveStates,
    tally: BackwardState,
    begin: int,
    end: int,
    total: float,
) -> None:
    for token in range(begin, end):
        state = tokens.states[token]
        tally.backward[token] = machine.finals[state] - total
        tally.counts.finals[state] += math.exp(-(tokens.costs[token] + tally.backward[token]))


@kernel
def _read_back(
    machine: KernelGraph, sweep: PassState, tally: BackwardState, row: int, column: int
) -> int:
    """Count the arcs that read into `column`, and begin the backward costs of their sources."""
    tokens, arcs, counts, matches = sweep.tokens, machine.arcs, tally.counts, 0
    for source in range(sweep.bounds[column - 1], sweep.bounds[column]):
        before, leaving = tokens.costs[source] - sweep.shifts[column], 0.0
        count = match(machine, sweep.matches, tokens.states[source], row)
        matches += count
        for i in range(count):
            arc, entry = sweep.matches.arcs[i], sweep.matches.entries[i]
            state = arcs.targets[arc]
            token = find(tokens, sweep.bounds[column], sweep.bounds[column + 1], state)
            if token == NOTHING:
                continue
            posterior = _weight(before + sweep.matches.costs[i] + tally.backward[token])
            leaving += posterior
            counts.arcs[arcs.ids[arc]] += posterior
            if len(machine.back.arcs) > 0:
                above = tokens.states[source]
                for _ in range(sweep.matches.failures[i]):
                    counts.arcs[machine.back.arcs[above]] += posterior
                    above = machine.back.targets[above]
            if len(counts.entries) > 0:
                counts.entries[entry] += posterior
            if len(tally.arrivals) > 0:
                tally.arrivals[column, state] += posterior
        tally.backward[source] = -math.log(leaving) - tokens.costs[source] if leaving > 0 else INF
    return matches


@kernel
def _count_null_arcs(
    arcs: SortedArcs, tokens: ActiveStates, tally: BackwardState, begin: int, end: int
) -> None:
    for source in range(begin, end):
        state = tokens.states[source]
        for arc in range(arcs.offsets[state], arcs.labelled[state]):
            token = find(tokens, begin, end, arcs.targets[arc])
            if token != NOTHING:
                cost = tokens.costs[source] + arcs.costs[arc] + tally.backward[token]
                tally.counts.arcs[arcs.ids[arc]] += math.exp(-cost)


class Tracebacks(NamedTuple):
    """The best paths found so far, end to end; or if there is room for `costs`, their endings."""

    arcs: Longs  # Of an ending, its state.
    ends: Longs  # By sequence.
    costs: Floats


@kernel
def viterbi(
    budget: int,
    machine: KernelGraph,
    nulls: NullArcs,
    tape: Ints,
    beam: Beam,
    sweep: PassState,
    traced: Tracebacks,
) -> int:
    """Find best paths. A sequence's tokens are kept until the next sequence overwrites them."""
    tokens, cursor, steps = sweep.tokens, sweep.cursor, 0
    column, begin, end = cursor[COLUMN], cursor[BEGIN], cursor[END]
    while column < len(tape) and steps < budget:
        row = tape[column]
        if end + len(machine.finals) > len(tokens.states):
            break
        if row == CLOSE:
            if cursor[PATH_SIZE] + end > len(traced.arcs):
                break
            _finish(machine, sweep, traced, begin, end)
            begin = end = 0
        else:
            is_last = column + 1 < len(tape) and tape[column + 1] == CLOSE
            if row == OPEN:
                last = relax(tokens, 0, 0, _start(machine, sweep), 0.0, NOTHING, NOTHING)
            else:
                limit = INF if is_last else sweep.shifts[column - 1]
                last, matches = _read_best(machine, nulls, sweep, row, begin, end, limit)
                steps += 4 * matches
            last, limit = prune(beam, tokens, end, last, is_last)
            sweep.shifts[column] = limit
            begin, end = end, close_best(nulls, tokens, end, last, limit)
            sweep.bounds[column], sweep.bounds[column + 1] = begin, end
        column, steps = column + 1, steps + 8 * (1 + end - begin)
    cursor[COLUMN], cursor[BEGIN], cursor[END] = column, begin, end
    return int(steps)


@kernel
def _read_best(
    machine: KernelGraph,
    nulls: NullArcs,
    sweep: PassState,
    row: int,
    begin: int,
    end: int,
    limit: float,
) -> tuple[int, int]:
    """Keep the new column as narrow as `limit` kept the last. The best token sets the pace."""
    tokens, arcs, table, last, matches = sweep.tokens, machine.arcs, machine.table, end, 0
    width, cutoff = INF, _LARGEST_COST
    if limit < INF and begin < end:
        leader = begin
        for token in range(begin, end):
            leader = token if tokens.costs[token] < tokens.costs[leader] else leader
        width = limit - tokens.costs[leader] + 1e-9 * (1 + abs(limit))  # `prune` decides ties.
        for i in range(match(machine, sweep.matches, tokens.states[leader], row)):
            cutoff = min(cutoff, tokens.costs[leader] + sweep.matches.costs[i] + width)
    first, after = table.offsets[row], table.offsets[row + 1]
    if after - first == table.width and len(machine.back.arcs) == 0:
        count, matches = list_arcs(
            arcs, table.costs[first:after], tokens, begin, end, cutoff, width
        )
        return follow_arcs(arcs, nulls, tokens, end, count), matches
    for source in range(begin, end):
        state, before = tokens.states[source], tokens.costs[source]
        for i in range(match(machine, sweep.matches, state, row)):
            arc, cost, matches = sweep.matches.arcs[i], before + sweep.matches.costs[i], matches + 1
            if cost <= cutoff:
                cutoff = min(cutoff, cost + width)
                last = relax(tokens, end, last, arcs.targets[arc], cost, arcs.ids[arc], source)
    return last, matches


@kernel
def _finish(
    machine: KernelGraph, sweep: PassState, traced: Tracebacks, begin: int, end: int
) -> None:
    tokens, cursor, total = sweep.tokens, sweep.cursor, INF
    winner = final_best(machine.finals, tokens, begin, end)
    if len(traced.costs) > 0:
        for token in range(begin, end):
            state, at = tokens.states[token], cursor[PATH_SIZE]
            traced.arcs[at], traced.costs[at] = state, tokens.costs[token] + machine.finals[state]
            cursor[PATH_SIZE] += traced.costs[at] < INF
    elif winner != NOTHING:
        total = tokens.costs[winner] + machine.finals[tokens.states[winner]]
        cursor[PATH_SIZE] = trace(tokens, winner, traced.arcs, cursor[PATH_SIZE])
    sweep.totals[cursor[SEQUENCE]], traced.ends[cursor[SEQUENCE]] = total, cursor[PATH_SIZE]
    cursor[SEQUENCE] += 1
