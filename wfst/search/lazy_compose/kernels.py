"""Composes any number of stages, one state and one input label at a time, where a search goes.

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
from wfst.search.frames import CLOSE, OPEN
from wfst.search.sparse.beam import Beam, move, prune
from wfst.search.sparse.kernels import KernelGraph, Matches, match

ARCS, FULL, PLACE, SEQUENCE, LIVE, DEAD = range(6)
# Only a null cycle of negative cost needs more passes, and the engine then reports it.
_MOST_PASSES = 1000


class StageArrays(NamedTuple):
    """All the stages side by side, each writing the labels that the next one reads."""

    first: KernelGraph  # The first alone, with the frames' table.
    matches: Matches
    arcs: SortedArcs
    outputs: Ints  # By arc number.
    finals: Floats
    back: Backoffs
    starts: Longs  # By stage.


class ComposeState(NamedTuple):
    """What has been composed so far."""

    prefixes: IdTable  # The first few parts of a state.
    states: IdTable
    parts: Ints  # States x stages: twice the stage's state, plus 1 if the filter holds it back.
    asked: IdTable  # Pairs of a state and a label. The next two give the arcs of each.
    begins: Longs
    ends: Longs
    sources: Ints
    targets: Ints
    labels: Ints
    costs: Floats
    taken: Ints  # Arcs x stages: the stage's arc, or -1.
    cursor: Longs
    # By stage, for the arc being made: its arc, where those end, the cost before, the new part.
    at: Longs
    until: Longs
    before: Floats
    new_parts: Longs


@kernel
def _state_of_new_parts(product: ComposeState) -> int:
    count, key = len(product.at), product.new_parts[0]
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
def _state_in(product: ComposeState, state: int, stage: int) -> int:
    return int(product.parts[state * len(product.at) + stage] >> 1)


@kernel
def _has_room(product: ComposeState) -> bool:
    if (
        product.cursor[ARCS] == len(product.targets)
        or product.states.size[0] == len(product.states.keys)
        or product.asked.size[0] == len(product.asked.keys)
        or product.prefixes.size[0] + len(product.at) > len(product.prefixes.keys)
    ):
        product.cursor[FULL] = 1
    return bool(product.cursor[FULL] == 0)


@kernel
def _add_arc(stages: StageArrays, product: ComposeState, state: int, first: int, last: int) -> int:
    """Add the arc on which the stages from `first` to `last` move. Returns how many: 0 or 1."""
    arcs, count, arc = stages.arcs, len(product.at), product.cursor[ARCS]
    for k in range(count):
        part, taken = np.int64(product.parts[state * count + k]), np.int64(-1)
        if first <= k <= last:
            part, taken = 2 * np.int64(arcs.targets[product.at[k]]), arcs.ids[product.at[k]]
        elif k > last:
            here = part >> 1
            if arcs.labelled[here] == arcs.offsets[here + 1] and stages.finals[here] == INF:
                return 0  # Once held back, that stage could never go on.
            part = 2 * here + int(arcs.offsets[here] < arcs.labelled[here])
        product.new_parts[k], product.taken[arc * count + k] = part, taken
    product.sources[arc], product.targets[arc] = state, _state_of_new_parts(product)
    product.costs[arc] = product.before[last] + arcs.costs[product.at[last]]
    return 1


@kernel
def _pass_down(
    stages: StageArrays, product: ComposeState, state: int, label: int, first: int
) -> None:
    """Add every arc that begins with stage `first` reading `label`, depth first."""
    arcs, at, until, before = stages.arcs, product.at, product.until, product.before
    count, k, here = len(at), first, _state_in(product, state, first)
    if label == EPSILON:
        at[k], until[k], before[k] = arcs.offsets[here], arcs.labelled[here], 0.0
    else:
        at[k], until[k], before[k], _ = resolve(arcs, stages.back, here, label)
    while at[first] < until[first] and _has_room(product):
        if at[k] == until[k]:
            k -= 1
        elif arcs.costs[at[k]] < INF:
            written = stages.outputs[arcs.ids[at[k]]]
            if written != EPSILON and k + 1 < count:
                cost, k = before[k] + arcs.costs[at[k]], k + 1
                here = _state_in(product, state, k)
                at[k], until[k], failed, _ = resolve(arcs, stages.back, here, written)
                before[k] = cost + failed
                continue
            product.labels[product.cursor[ARCS]] = label
            product.cursor[ARCS] += _add_arc(stages, product, state, first, k)
        at[k] += 1


@kernel
def _arcs_of(stages: StageArrays, product: ComposeState, state: int, label: int) -> tuple[int, int]:
    """Return the range of the arcs of `state` that read `label`, composing them if need be."""
    begin, count, known = product.cursor[ARCS], len(product.at), product.asked.size[0]
    if not _has_room(product):
        return begin, begin
    pair = find_or_add(product.asked, state << 32 | label)
    if pair == known or product.ends[pair] < 0:
        for first in range(count if label == EPSILON else 1):
            if product.parts[state * count + first] & 1 == 0:
                _pass_down(stages, product, state, label, first)
        if product.cursor[FULL]:
            product.cursor[ARCS], product.ends[pair] = begin, -1
            return begin, begin
        product.begins[pair], product.ends[pair] = begin, product.cursor[ARCS]
    return product.begins[pair], product.ends[pair]


@kernel
def _entries(stages: StageArrays, product: ComposeState, state: int, row: int) -> int:
    """List in `matches` each entry of `row` that the first stage can read, and its label."""
    matches, table, count = stages.matches, stages.first.table, 0
    first, size = table.offsets[row], table.offsets[row + 1] - table.offsets[row]
    here = _state_in(product, state, 0)
    for i in range(match(stages.first, matches, here, row)):
        entry = matches.entries[i]
        if count == 0 or entry != matches.entries[count - 1]:
            label = entry - first + 1 if size == table.width else table.labels[entry]
            matches.entries[count], matches.arcs[count], count = entry, label, count + 1
    return count


@kernel
def begin_at_starts(stages: StageArrays, product: ComposeState, last_start: int) -> int:
    """Return the state in which each stage is at its start, and the last is in `last_start`."""
    for k in range(len(product.at)):
        product.new_parts[k] = 2 * (stages.starts[k] if k + 1 < len(product.at) else last_start)
    return _state_of_new_parts(product)


@kernel
def expand(budget: int, stages: StageArrays, product: ComposeState, states: Ints) -> int:
    """Compose the arcs for all labels of row 0: those of `states`, or if it is empty, of all."""
    cursor, steps = product.cursor, 0
    while cursor[PLACE] < (len(states) or product.states.size[0]) and steps < budget:
        state = int(np.int64(states[cursor[PLACE]]) if len(states) else cursor[PLACE])
        size, count = cursor[ARCS], _entries(stages, product, state, 0)
        for i in range(-1, count):
            _arcs_of(stages, product, state, stages.matches.arcs[i] if i >= 0 else EPSILON)
        if cursor[FULL]:
            break
        cursor[PLACE] += 1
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
    tokens: ActiveStates,
) -> int:
    """Compose what a search along `tape` reaches. Without a beam, costs are left out.

    `starts` holds the last stage's start for each sequence, and gets the product's. The first
    `LIVE` tokens are the last column that was not empty.
    """
    cursor, steps = product.cursor, 0
    weight = 1.0 if beam.width < INF or beam.most < LARGEST_ID else 0.0
    while cursor[PLACE] < len(tape) and steps < budget and _has_room(product):
        row, begin, size, start = tape[cursor[PLACE]], cursor[LIVE], cursor[ARCS], NOTHING
        if row == OPEN or (row != CLOSE and not cursor[DEAD]):
            if row == OPEN:
                start = begin_at_starts(stages, product, starts[cursor[SEQUENCE]])
                end = relax(tokens, begin, begin, start, 0.0, NOTHING, NOTHING)
            else:
                end, followed = _read(stages, product, tokens, row, weight)
                steps += 4 * followed
            end, limit = prune(beam, tokens, begin, end, tape[cursor[PLACE] + 1] == CLOSE)
            end = _close(stages, product, tokens, end, limit, weight)
            if cursor[FULL]:
                break
            for token in range(begin, end):
                move(tokens, token, token - begin)
            cursor[LIVE], cursor[DEAD] = (end - begin if end > begin else begin), end == begin
            steps += 12 * (1 + end - begin + cursor[ARCS] - size)
        if row == OPEN:
            starts[cursor[SEQUENCE]] = start
            cursor[SEQUENCE] += 1
        cursor[PLACE] += 1
    return int(steps)


@kernel
def _read(
    stages: StageArrays, product: ComposeState, tokens: ActiveStates, row: int, weight: float
) -> tuple[int, int]:
    matches, followed = stages.matches, 0
    begin = end = product.cursor[LIVE]
    for token in range(begin):
        state = int(np.int64(tokens.states[token]))
        for i in range(_entries(stages, product, state, row)):
            first, last = _arcs_of(stages, product, state, matches.arcs[i])
            frame = stages.first.table.costs[matches.entries[i]]
            for arc in range(first, last):
                cost = tokens.costs[token] + weight * (product.costs[arc] + frame)
                end = relax(tokens, begin, end, product.targets[arc], cost, NOTHING, NOTHING)
            followed += 2 + last - first
    return end, followed


@kernel
def _close(
    stages: StageArrays,
    product: ComposeState,
    tokens: ActiveStates,
    end: int,
    limit: float,
    weight: float,
) -> int:
    """Follow null arcs within `limit`, in passes over the column until no cost falls."""
    begin, done = product.cursor[LIVE], tokens.scratch
    for _ in range(_MOST_PASSES):
        token, again = begin, False
        while token < end:
            state = int(np.int64(tokens.states[token]))
            if not done[state]:
                done[state] = 1.0
                first, last = _arcs_of(stages, product, state, EPSILON)
                for arc in range(first, last):
                    target = product.targets[arc]
                    cost = tokens.costs[token] + weight * product.costs[arc]
                    known = find(tokens, begin, end, target)
                    if cost <= limit and (known == NOTHING or cost < tokens.costs[known]):
                        end = relax(tokens, begin, end, target, cost, NOTHING, NOTHING)
                        done[target], again = 0.0, again or NOTHING < known <= token
            token += 1
        if not again:
            break
    return end
