"""Forward-backward in linear space, sweeping over all states: one multiplication an arc.

A weight is held as `mantissa * exp(LEVEL_STEP * level)`, and each state has a level of its own. So
nothing underflows, however far one path falls behind another. Levels are far apart, so that the
terms of a sum nearly always share one, and are then simply added.

The backward pass needs no levels. It holds each backward weight in the unit that makes its product
with the state's forward mantissa a posterior. Time is O(frames x (states + arcs)).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from wfst.core.arrays import INF, Floats, Ints, Longs, lower_bound
from wfst.core.kernel import kernel
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START, Counts, EmissionTable

LEVEL_STEP = 128.0
LARGEST_COST = 1e10  # Beyond it, the levels of a long sequence might overflow.
# The fields of `SweepPass.cursor`: the next tape position, the number of finished sequences, the
# place of the last column, and the work that may yet be wasted. Below 0, the sweep has given up.
COLUMN, SEQUENCE, LAST_COLUMN, CREDIT = range(4)
ENDLESS_CREDIT = 1 << 60

ZERO_LEVEL = -(1 << 60)  # The level of the weight 0.
_LOW, _HIGH = math.exp(-LEVEL_STEP / 2), math.exp(LEVEL_STEP / 2)  # The range of a mantissa.
_LEVEL_UP, _LEVEL_DOWN = math.exp(LEVEL_STEP), math.exp(-LEVEL_STEP)
_MAX_SHIFT = 10
_HALF_SHIFTS = np.append(0.0, np.exp(LEVEL_STEP / 2 * np.arange(1 - _MAX_SHIFT, _MAX_SHIFT + 1)))
# Backward weights are multiplied by this, so that no posterior is negligible if a float holds it.
_HEADROOM = 2.0**500
_NEGLIGIBLE = 1e-185
# A sweep takes this many arcs in the time that log space takes for an active state of two arcs.
ARCS_PER_LOG_STATE = 32


class Sums(NamedTuple):
    """Weighted sums of states. Sum i has terms `offsets[i]:offsets[i + 1]`, and at least one."""

    offsets: NDArray[np.uint64]
    targets: NDArray[np.uint32]  # By sum: the state to which it is added.
    sources: NDArray[np.uint32]  # By term, like the rest.
    mantissas: Floats
    levels: Ints
    ids: Longs  # Where the term is counted: the number of its arc, or of its final state.


class SweepGraph(NamedTuple):
    """A graph, as the sums that make up a frame.

    It is in parts that no arc joins, and a sequence sweeps only the part in which it starts. States
    are numbered within their part, and each array below is sorted by part first.
    """

    num_states: int  # Those of the largest part.
    sizes: Longs  # By part: its number of states.
    bounds: Longs  # Parts + 1 rows: where each begins in labels, closure, nulls and finals.
    labels: Ints  # The distinct input labels, in order, without epsilon.
    label_offsets: NDArray[np.uint64]  # Where the sums of each begin in `reading`.
    reading: Sums  # The labelled arcs, by label and then by target.
    closure: Sums  # The steps of elimination. Done in order, they add every null path.
    nulls: Sums  # The null arcs, for their counts.
    finals: Sums  # One sum for each part that has a final state.


class Column(NamedTuple):
    """The forward weights of a column, or of several that lie end to end."""

    mantissas: Floats
    levels: Longs


class SweepPass(NamedTuple):
    """The trellis so far, and the place at which a pass resumes."""

    columns: Column
    parts: Longs  # By sequence.
    starts: Longs  # By sequence.
    totals: Floats  # By sequence.
    cursor: Longs  # Indexed by COLUMN, SEQUENCE, LAST_COLUMN and CREDIT.
    labels: Longs  # Those that a frame allows, as positions in `SweepGraph.labels`.
    entries: Longs  # The table entry of each of those.


class SweepCounts(NamedTuple):
    """The state of a backward pass, and the counts that it adds to."""

    backward: Floats  # Two columns, used alternately.
    weights: Floats  # By sequence: a factor for its counts.
    counts: Counts  # Table entries are counted unless that array is empty.
    # Unless empty, tape positions x states: the posterior of reading into each.
    state_posteriors: Floats


class _Frame(NamedTuple):
    """A frame, and the forward and backward weights on each side of it."""

    position: int
    row: int
    before: Column
    here: Column
    earlier: Floats
    later: Floats


@kernel
def _split(cost: float) -> tuple[float, int]:
    """Return the mantissa and the level of the weight exp(-cost)."""
    level = math.floor(0.5 - cost / LEVEL_STEP)
    return math.exp(-cost - LEVEL_STEP * level), level


@kernel
def _shifted(value: float, levels: int) -> float:
    """Return `value * exp(LEVEL_STEP * levels)`. That factor may be too small for a float."""
    half = _HALF_SHIFTS[uint64(min(max(levels, -_MAX_SHIFT), _MAX_SHIFT) + _MAX_SHIFT)]
    return value * half * half  # type: ignore[no-any-return]


@kernel
def _plus(a: float, a_level: int, b: float, b_level: int) -> tuple[float, int]:
    if a_level == b_level:
        return a + b, a_level
    level = max(a_level, b_level)
    return _shifted(a, a_level - level) + _shifted(b, b_level - level), level


@kernel
def _sum(sums: Sums, i: uint64, column: Column) -> tuple[float, int]:
    """Return sum i of the weights in `column`."""
    term, end = sums.offsets[i], sums.offsets[i + uint64(1)]
    source = sums.sources[term]
    total = column.mantissas[source] * sums.mantissas[term]
    level = column.levels[source] + sums.levels[term]
    term += uint64(1)
    while term < end:
        source = sums.sources[term]
        value = column.mantissas[source] * sums.mantissas[term]
        total, level = _plus(total, level, value, column.levels[source] + sums.levels[term])
        term += uint64(1)
    return total, level


@kernel
def _add_to(column: Column, state: int, value: float, level: int) -> None:
    """Add a weight to that of `state`, and bring the mantissa back into its range."""
    if column.levels[state] != ZERO_LEVEL:
        value, level = _plus(column.mantissas[state], column.levels[state], value, level)
    if not _LOW <= value <= _HIGH:
        if value == 0.0:
            return
        while value < _LOW:
            value, level = value * _LEVEL_UP, level - 1
        while value > _HIGH:
            value, level = value * _LEVEL_DOWN, level + 1
    column.mantissas[state], column.levels[state] = value, level


@kernel
def _num_terms(sums: Sums) -> int:
    return np.int64(sums.offsets[-1] - sums.offsets[0])  # type: ignore[return-value]


@kernel
def _some_sums(sums: Sums, begin: int, end: int) -> Sums:
    offsets, targets = sums.offsets[begin : end + 1], sums.targets[begin:end]
    return Sums(offsets, targets, sums.sources, sums.mantissas, sums.levels, sums.ids)


@kernel
def _part(whole: SweepGraph, part: int) -> SweepGraph:
    """Return a view of just one part."""
    begins, ends = whole.bounds[part], whole.bounds[part + 1]
    return SweepGraph(
        num_states=whole.sizes[part],
        sizes=whole.sizes,
        bounds=whole.bounds,
        labels=whole.labels[begins[0] : ends[0]],
        label_offsets=whole.label_offsets[begins[0] : ends[0] + 1],
        reading=whole.reading,
        closure=_some_sums(whole.closure, begins[1], ends[1]),
        nulls=_some_sums(whole.nulls, begins[2], ends[2]),
        finals=_some_sums(whole.finals, begins[3], ends[3]),
    )


@kernel
def _column(whole: SweepGraph, sweep: SweepPass, place: int) -> Column:
    begin, end = place * whole.num_states, (place + 1) * whole.num_states
    return Column(sweep.columns.mantissas[begin:end], sweep.columns.levels[begin:end])


@kernel
def _list_labels(graph: SweepGraph, table: EmissionTable, row: int, sweep: SweepPass) -> int:
    """List in `sweep` the graph's labels that a table row allows. Returns how many."""
    first, end, count = table.offsets[row], table.offsets[row + 1], 0
    is_full = end - first == table.width
    i, entry = 0, first
    while i < len(graph.labels) and entry < end:
        if is_full:
            entry = first + graph.labels[i] - 1
        elif graph.labels[i] < table.labels[entry]:
            i = lower_bound(graph.labels, i + 1, len(graph.labels), table.labels[entry])
            continue
        elif table.labels[entry] < graph.labels[i]:
            entry = lower_bound(table.labels, entry + 1, end, graph.labels[i])
            continue
        sweep.labels[count], sweep.entries[count] = i, entry
        i, count = i + 1, count + int(table.costs[entry] < INF)
    return count


@kernel
def forward(
    budget: int, whole: SweepGraph, table: EmissionTable, tape: Ints, sweep: SweepPass, keep: bool
) -> int:
    """Run the forward algorithm for about `budget` steps, and return the steps taken.

    With `keep` each tape position has its own column, and otherwise two are used alternately. It
    gives up at a cost beyond `LARGEST_COST`, or when too few states have been active for too long.
    """
    cursor, steps = sweep.cursor, 0
    while cursor[COLUMN] < len(tape) and steps < budget and cursor[CREDIT] >= 0:
        row, place = tape[cursor[COLUMN]], cursor[COLUMN] if keep else 1 - cursor[LAST_COLUMN]
        before, here = _column(whole, sweep, cursor[LAST_COLUMN]), _column(whole, sweep, place)
        graph = _part(whole, sweep.parts[cursor[SEQUENCE]])
        closure = graph.closure
        for state in range(uint64(graph.num_states)):
            here.mantissas[state], here.levels[state] = 0.0, ZERO_LEVEL
        work, useful = graph.num_states + _num_terms(closure), 0
        if row == SEQUENCE_END:
            if len(graph.finals.targets) > 0:
                total, level = _sum(graph.finals, uint64(0), before)
                _add_to(here, 0, total, level)  # The backward pass finds the total here.
            total, level = here.mantissas[0], here.levels[0]
            cost = 0.0 - (math.log(total) + LEVEL_STEP * level) if total > 0 else INF
            sweep.totals[cursor[SEQUENCE]] = cost
            cursor[SEQUENCE] += 1
        else:
            if row == SEQUENCE_START:
                start = sweep.starts[cursor[SEQUENCE]]
                here.mantissas[start], here.levels[start] = 1.0, 0
            else:
                work += _forward_frame(graph, table, row, sweep, before, here)
            for i in range(uint64(len(closure.targets))):
                total, level = _sum(closure, uint64(i), here)
                _add_to(here, closure.targets[i], total, level)
            for state in range(uint64(graph.num_states)):
                useful += here.levels[state] != ZERO_LEVEL
        cursor[CREDIT] += ARCS_PER_LOG_STATE * useful - work
        cursor[COLUMN], cursor[LAST_COLUMN], steps = cursor[COLUMN] + 1, place, steps + 2 * work
    return steps


@kernel
def _forward_frame(
    graph: SweepGraph,
    table: EmissionTable,
    row: int,
    sweep: SweepPass,
    before: Column,
    here: Column,
) -> int:
    """Read a frame from one column into the next. Returns the number of sums."""
    reading, work = graph.reading, 0
    for k in range(_list_labels(graph, table, row, sweep)):
        label, cost = sweep.labels[k], table.costs[sweep.entries[k]]
        if abs(cost) > LARGEST_COST:
            sweep.cursor[CREDIT] = -ENDLESS_CREDIT
            break
        emission, emission_level = _split(cost)
        begin, end = graph.label_offsets[label], graph.label_offsets[label + 1]
        for i in range(begin, end):
            total, level = _sum(reading, uint64(i), before)
            _add_to(here, reading.targets[i], total * emission, level + emission_level)
        work += np.int64(end - begin)  # type: ignore[assignment]
    return work


@kernel
def backward(
    budget: int,
    whole: SweepGraph,
    table: EmissionTable,
    tape: Ints,
    sweep: SweepPass,
    result: SweepCounts,
) -> int:
    """Run the backward algorithm over kept columns, adding each arc's posterior to the counts.

    It takes the cursor back from where `forward` left it, to the column at tape position 0. Stops
    after about `budget` steps, and returns the steps taken.
    """
    cursor, size, steps = sweep.cursor, whole.num_states, 0
    while cursor[COLUMN] > 1 and steps < budget:
        cursor[COLUMN] -= 1
        t, row = cursor[COLUMN], tape[cursor[COLUMN]]
        if row == SEQUENCE_END:
            cursor[SEQUENCE] -= 1
        if row == SEQUENCE_START or sweep.totals[cursor[SEQUENCE]] == INF:
            continue
        graph = _part(whole, sweep.parts[cursor[SEQUENCE]])
        before, here = _column(whole, sweep, t - 1), _column(whole, sweep, t)
        earlier, later = result.backward[t % 2 * size :], result.backward[(t + 1) % 2 * size :]
        # A small weight goes into the backward weights, since `unit` would underflow.
        weight = result.weights[cursor[SEQUENCE]]
        unit = max(weight, 1.0) / _HEADROOM
        for state in range(uint64(graph.num_states)):
            earlier[state] = 0.0
        if row == SEQUENCE_END:
            onward, level = min(weight, 1.0) * _HEADROOM / here.mantissas[0], here.levels[0]
            _pass_back(
                graph.finals, uint64(0), onward, level, before, earlier, unit, result.counts.finals
            )
        else:
            frame = _Frame(t, row, before, here, earlier, later)
            steps += 4 * _backward_frame(graph, table, sweep, frame, unit, result)
        _close_backward(graph, before, earlier, unit, result.counts.arcs)
        steps += 4 * (graph.num_states + _num_terms(graph.closure))
    return steps


@kernel
def _backward_frame(
    graph: SweepGraph,
    table: EmissionTable,
    sweep: SweepPass,
    frame: _Frame,
    unit: float,
    result: SweepCounts,
) -> int:
    """Count the arcs that read a frame, and pass weights back. Returns the number of sums."""
    reading, counts, work = graph.reading, result.counts, 0
    t, row, before, here, earlier, later = frame
    for k in range(_list_labels(graph, table, row, sweep)):
        label, entry, label_posterior = sweep.labels[k], sweep.entries[k], 0.0
        emission, emission_level = _split(table.costs[entry])
        begin, end = graph.label_offsets[label], graph.label_offsets[label + 1]
        for i in range(begin, end):
            state = reading.targets[i]
            if later[state] > _NEGLIGIBLE:
                onward, level = later[state] * emission, here.levels[state] - emission_level
                posterior = _pass_back(
                    reading, uint64(i), onward, level, before, earlier, unit, counts.arcs
                )
                label_posterior += posterior
                if len(result.state_posteriors) > 0:
                    result.state_posteriors[t, state] += posterior
        if len(counts.entries) > 0:
            counts.entries[entry] += label_posterior
        work += np.int64(end - begin)  # type: ignore[assignment]
    return work


@kernel
def _close_backward(
    graph: SweepGraph, column: Column, weights: Floats, unit: float, counts: Floats
) -> None:
    """Add to a column's backward `weights` the null paths from each state, and count null arcs."""
    for i in range(len(graph.closure.targets) - 1, -1, -1):
        state = graph.closure.targets[i]
        if weights[state] > _NEGLIGIBLE:
            level = column.levels[state]
            _pass_back(
                graph.closure, uint64(i), weights[state], level, column, weights, unit, counts[:0]
            )
    for i in range(len(graph.nulls.targets)):
        state = graph.nulls.targets[i]
        if weights[state] > _NEGLIGIBLE:
            level = column.levels[state]
            _pass_back(
                graph.nulls, uint64(i), weights[state], level, column, weights[:0], unit, counts
            )


@kernel
def _pass_back(
    sums: Sums,
    i: uint64,
    onward: float,
    level: int,
    column: Column,
    weights: Floats,
    unit: float,
    counts: Floats,
) -> float:
    """The transpose of `_sum`: pass the backward weight `onward` of sum i to its sources.

    Adds to their backward `weights`, and each term's posterior to `counts`; either may be empty.
    Returns the posterior of the sum.
    """
    term, end, total = sums.offsets[i], sums.offsets[i + uint64(1)], 0.0
    while term < end:
        source, through = sums.sources[term], sums.mantissas[term] * onward
        shift = column.levels[source] + sums.levels[term] - level
        if shift != 0:
            through = _shifted(through, shift)
        if len(weights) > 0:
            weights[source] += through
        posterior = column.mantissas[source] * through * unit
        if len(counts) > 0:
            counts[uint64(sums.ids[term])] += posterior
        term, total = term + uint64(1), total + posterior
    return total
