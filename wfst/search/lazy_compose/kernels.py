"""Composes any number of stages on demand, one state and one input label at a time.

An arc of the product begins in one stage, with the input label or with an arc that reads nothing,
and passes symbols down until a stage writes nothing or the last one writes. The epsilon filter is
that of `algorithms.compose`, nested from the left, so each choice of paths gives exactly one path.

A kernel that runs out of room sets `FULL` and returns. What it has composed stays, so it can
simply do its last column or state again.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.arcsort import SortedArcs
from wfst.algorithms.epsilon_closure import NOTHING, ActiveStates, find, relax
from wfst.algorithms.phi_rho import Backoffs, resolve
from wfst.core.arrays import INF, LARGEST_ID, Floats, Ints, Longs
from wfst.core.containers.hash_table import IdTable, find_or_add
from wfst.core.graph import EPSILON
from wfst.core.kernel import kernel
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START
from wfst.search.sparse.arc_matching import match
from wfst.search.sparse.beam import Beam, move, prune
from wfst.search.sparse.pass_state import KernelGraph, Matches

# The fields of `ComposeState.cursor`: the number of arcs; whether a buffer is full; the next tape
# position, or state to expand; the next sequence; the number of active states; and whether all
# paths of the current sequence have died.
ARCS, FULL, POSITION, SEQUENCE, LIVE, DEAD = range(6)
# Only a null cycle of negative cost needs more passes, and the engine then reports it.
_MAX_PASSES = 1000


class StageArrays(NamedTuple):
    """All the stages side by side, each writing the labels that the next one reads."""

    first: KernelGraph  # The first stage alone, with the frames' table.
    matches: Matches
    arcs: SortedArcs
    outputs: Ints  # By arc number.
    finals: Floats
    backoffs: Backoffs
    starts: Longs  # By stage.


class ComposeState(NamedTuple):
    """The part of the product that has been composed so far."""

    prefixes: IdTable  # Hash table of the first few parts of states, so that keys fit 64 bits.
    states: IdTable  # Hash table of whole states.
    parts: Ints  # States x stages: twice the stage's state, plus 1 if the filter holds it back.
    expanded: IdTable  # The (state, label) pairs composed. The next two give each one's arcs.
    begins: Longs
    ends: Longs
    sources: Ints  # By arc, as are the next three.
    targets: Ints
    labels: Ints
    costs: Floats
    taken: Ints  # Arcs x stages: the stage's arc, or -1.
    cursor: Longs
    # By stage, for the arc being made: the stage's current arc, the end of its matching arcs, the
    # cost so far before that arc, and the stage's part of the target state.
    stage_arcs: Longs
    stage_ends: Longs
    stage_costs: Floats
    new_parts: Longs


@kernel
def _find_or_add_state(product: ComposeState) -> int:
    """Return the number of the product state whose parts are `product.new_parts`."""
    count, key = len(product.stage_arcs), product.new_parts[0]
    for k in range(1, count):
        # The lowest bit keeps a state of the first stage apart from the number of a prefix.
        prefix = key if k == 1 else find_or_add(product.prefixes, key << 1 | int(k == 2))
        key = prefix << 31 | product.new_parts[k]
    known = product.states.size[0]
    state = find_or_add(product.states, key)
    if state == known:
        for k in range(count):
            product.parts[state * count + k] = product.new_parts[k]
    return state


@kernel
def _stage_state(product: ComposeState, state: int, stage: int) -> int:
    """Return the state that `stage` is in at product state `state`."""
    return int(product.parts[state * len(product.stage_arcs) + stage] >> 1)


@kernel
def _has_room(product: ComposeState) -> bool:
    """Say whether there is room for another arc and its target. If not, set `FULL`."""
    if (
        product.cursor[ARCS] == len(product.targets)
        or product.states.size[0] == len(product.states.keys)
        or product.expanded.size[0] == len(product.expanded.keys)
        or product.prefixes.size[0] + len(product.stage_arcs) > len(product.prefixes.keys)
    ):
        product.cursor[FULL] = 1
    return bool(product.cursor[FULL] == 0)


@kernel
def _add_arc(stages: StageArrays, product: ComposeState, state: int, first: int, last: int) -> int:
    """Add the arc on which the stages from `first` to `last` move. Returns how many: 0 or 1."""
    arcs, count, arc = stages.arcs, len(product.stage_arcs), product.cursor[ARCS]
    for k in range(count):
        part, taken = np.int64(product.parts[state * count + k]), np.int64(-1)
        if first <= k <= last:
            part = 2 * np.int64(arcs.targets[product.stage_arcs[k]])
            taken = arcs.ids[product.stage_arcs[k]]
        elif k > last:
            here = part >> 1
            if arcs.labelled[here] == arcs.offsets[here + 1] and stages.finals[here] == INF:
                return 0  # Once held back, that stage could never go on.
            part = 2 * here + int(arcs.offsets[here] < arcs.labelled[here])
        product.new_parts[k], product.taken[arc * count + k] = part, taken
    product.sources[arc], product.targets[arc] = state, _find_or_add_state(product)
    product.costs[arc] = product.stage_costs[last] + arcs.costs[product.stage_arcs[last]]
    return 1


@kernel
def _compose_arcs(
    stages: StageArrays, product: ComposeState, state: int, label: int, first: int
) -> None:
    """Add every arc that begins with stage `first` reading `label`, depth first."""
    arcs = stages.arcs
    stage_arcs = product.stage_arcs
    stage_ends = product.stage_ends
    stage_costs = product.stage_costs
    count, k, here = len(stage_arcs), first, _stage_state(product, state, first)
    if label == EPSILON:
        stage_arcs[k], stage_ends[k], stage_costs[k] = arcs.offsets[here], arcs.labelled[here], 0.0
    else:
        stage_arcs[k], stage_ends[k], stage_costs[k], _ = resolve(
            arcs, stages.backoffs, here, label
        )
    while stage_arcs[first] < stage_ends[first] and _has_room(product):
        if stage_arcs[k] == stage_ends[k]:
            k -= 1
        elif arcs.costs[stage_arcs[k]] < INF:
            written = stages.outputs[arcs.ids[stage_arcs[k]]]
            if written != EPSILON and k + 1 < count:
                cost, k = stage_costs[k] + arcs.costs[stage_arcs[k]], k + 1
                here = _stage_state(product, state, k)
                stage_arcs[k], stage_ends[k], backoff_cost, _ = resolve(
                    arcs, stages.backoffs, here, written
                )
                stage_costs[k] = cost + backoff_cost
                continue
            product.labels[product.cursor[ARCS]] = label
            product.cursor[ARCS] += _add_arc(stages, product, state, first, k)
        stage_arcs[k] += 1


@kernel
def _arcs_of(stages: StageArrays, product: ComposeState, state: int, label: int) -> tuple[int, int]:
    """Return the range of the arcs of `state` that read `label`, composing them if need be."""
    begin, count, known = product.cursor[ARCS], len(product.stage_arcs), product.expanded.size[0]
    if not _has_room(product):
        return begin, begin
    pair = find_or_add(product.expanded, state << 32 | label)
    if pair == known or product.ends[pair] < 0:
        for first in range(count if label == EPSILON else 1):
            if product.parts[state * count + first] & 1 == 0:
                _compose_arcs(stages, product, state, label, first)
        if product.cursor[FULL]:
            product.cursor[ARCS], product.ends[pair] = begin, -1
            return begin, begin
        product.begins[pair], product.ends[pair] = begin, product.cursor[ARCS]
    return product.begins[pair], product.ends[pair]


@kernel
def _readable_entries(stages: StageArrays, product: ComposeState, state: int, row: int) -> int:
    """List the entries of table row `row` that the first stage can read. Returns how many.

    They go in `matches.entries`, and their labels in `matches.arcs`.
    """
    matches, table, count = stages.matches, stages.first.table, 0
    first, size = table.offsets[row], table.offsets[row + 1] - table.offsets[row]
    here = _stage_state(product, state, 0)
    for i in range(match(stages.first, matches, here, row)):
        entry = matches.entries[i]
        if count == 0 or entry != matches.entries[count - 1]:
            label = entry - first + 1 if size == table.width else table.labels[entry]
            matches.entries[count], matches.arcs[count], count = entry, label, count + 1
    return count


@kernel
def add_start_state(stages: StageArrays, product: ComposeState, last_start: int) -> int:
    """Return the state in which each stage is at its start, and the last is in `last_start`."""
    for k in range(len(product.stage_arcs)):
        product.new_parts[k] = 2 * (
            stages.starts[k] if k + 1 < len(product.stage_arcs) else last_start
        )
    return _find_or_add_state(product)


@kernel
def expand(budget: int, stages: StageArrays, product: ComposeState, states: Ints) -> int:
    """Compose the arcs for all labels of table row 0, and return the steps taken.

    It does so for `states`, or if that is empty, for every state that the product reaches.
    """
    cursor, steps = product.cursor, 0
    while cursor[POSITION] < (len(states) or product.states.size[0]) and steps < budget:
        state = int(np.int64(states[cursor[POSITION]]) if len(states) else cursor[POSITION])
        size, count = cursor[ARCS], _readable_entries(stages, product, state, 0)
        for i in range(-1, count):
            _arcs_of(stages, product, state, stages.matches.arcs[i] if i >= 0 else EPSILON)
        if cursor[FULL]:
            break
        cursor[POSITION] += 1
        steps += 12 * (1 + count + cursor[ARCS] - size)
    return int(steps)


@kernel
def explore(
    budget: int,
    stages: StageArrays,
    product: ComposeState,
    tape: Ints,
    starts: Longs,
    beam: Beam,
    active: ActiveStates,
) -> int:
    """Compose what a Viterbi search along `tape` reaches, and return the steps taken.

    Without a beam only reachability matters, so costs are scaled by 0. `starts` holds the last
    stage's start for each sequence, which is overwritten with the product's. The first `LIVE`
    slots hold the last column that was not empty.
    """
    cursor, steps = product.cursor, 0
    cost_scale = 1.0 if beam.width < INF or beam.max_active < LARGEST_ID else 0.0
    while cursor[POSITION] < len(tape) and steps < budget and _has_room(product):
        row, begin, size, start = tape[cursor[POSITION]], cursor[LIVE], cursor[ARCS], NOTHING
        if row == SEQUENCE_START or (row != SEQUENCE_END and not cursor[DEAD]):
            if row == SEQUENCE_START:
                start = add_start_state(stages, product, starts[cursor[SEQUENCE]])
                end = relax(active, begin, begin, start, 0.0, NOTHING, NOTHING)
            else:
                end, followed = _read_frame(stages, product, active, row, cost_scale)
                steps += 4 * followed
            end, limit = prune(beam, active, begin, end, tape[cursor[POSITION] + 1] == SEQUENCE_END)
            end = _follow_null_arcs(stages, product, active, end, limit, cost_scale)
            if cursor[FULL]:
                break
            for slot in range(begin, end):
                move(active, slot, slot - begin)
            cursor[LIVE], cursor[DEAD] = (end - begin if end > begin else begin), end == begin
            steps += 12 * (1 + end - begin + cursor[ARCS] - size)
        if row == SEQUENCE_START:
            starts[cursor[SEQUENCE]] = start
            cursor[SEQUENCE] += 1
        cursor[POSITION] += 1
    return int(steps)


@kernel
def _read_frame(
    stages: StageArrays, product: ComposeState, active: ActiveStates, row: int, cost_scale: float
) -> tuple[int, int]:
    """Read a frame into a new column. Returns its end, and a count of the work done."""
    matches, followed = stages.matches, 0
    begin = end = product.cursor[LIVE]
    for slot in range(begin):
        state = int(np.int64(active.states[slot]))
        for i in range(_readable_entries(stages, product, state, row)):
            first, last = _arcs_of(stages, product, state, matches.arcs[i])
            frame_cost = stages.first.table.costs[matches.entries[i]]
            for arc in range(first, last):
                cost = active.costs[slot] + cost_scale * (product.costs[arc] + frame_cost)
                end = relax(active, begin, end, product.targets[arc], cost, NOTHING, NOTHING)
            followed += 2 + last - first
    return end, followed


@kernel
def _follow_null_arcs(
    stages: StageArrays,
    product: ComposeState,
    active: ActiveStates,
    end: int,
    limit: float,
    cost_scale: float,
) -> int:
    """Follow null arcs within `limit` until no cost falls. Returns the column's new end."""
    begin, done = product.cursor[LIVE], active.scratch
    for _ in range(_MAX_PASSES):
        slot, again = begin, False
        while slot < end:
            state = int(np.int64(active.states[slot]))
            if not done[state]:
                done[state] = 1.0
                first, last = _arcs_of(stages, product, state, EPSILON)
                for arc in range(first, last):
                    target = product.targets[arc]
                    cost = active.costs[slot] + cost_scale * product.costs[arc]
                    known = find(active, begin, end, target)
                    if cost <= limit and (known == NOTHING or cost < active.costs[known]):
                        end = relax(active, begin, end, target, cost, NOTHING, NOTHING)
                        done[target], again = 0.0, again or NOTHING < known <= slot
            slot += 1
        if not again:
            break
    return end
