"""Composes stages on demand, one state and one input label at a time, and keeps what it makes.

A kernel that runs out of room sets `FULL` and returns. What it has composed stays, so it can
simply do its last column or state again.
"""

from typing import NamedTuple

from wfst.core.arrays import INF, Floats, Ints, Longs, int64
from wfst.core.containers.hash_table import IdTable, find_or_add
from wfst.core.graph import EPSILON
from wfst.core.kernel import kernel
from wfst.search.frames import SEQUENCE_END, SEQUENCE_START
from wfst.search.lazy_compose.product_arcs import (
    NO_STAGE,
    begin_walk,
    final_cost,
    next_arc,
    output_of,
    write_taken,
    write_target,
)
from wfst.search.lazy_compose.stages import FLAG_BITS, HELD, Records, Stages
from wfst.search.sparse.arc_matching import match
from wfst.search.sparse.pass_state import KernelGraph, Matches

# The fields of `ComposeState.cursor`: the number of arcs; whether a buffer is full; the next tape
# position, or state to expand; the next sequence; the number of active states; whether all paths
# of the current sequence have died; and the number of columns begun.
ARCS, FULL, POSITION, SEQUENCE, LIVE, DEAD, COLUMNS = range(7)


class FirstStage(NamedTuple):
    """The first stage with the frames' table, and room to list what it can read."""

    graph: KernelGraph
    matches: Matches


class ComposeState(NamedTuple):
    """The part of the product that has been composed so far."""

    prefixes: IdTable  # Hash table of the first few parts of states, so that keys fit 64 bits.
    states: IdTable  # Hash table of whole states.
    parts: Ints  # States x padded stages, and room for one more state.
    finals: Floats
    expanded: IdTable  # The (state, label) pairs composed. The next two give each one's arcs.
    begins: Longs
    ends: Longs
    sources: Ints  # By arc, as are the next four.
    targets: Ints
    labels: Ints
    outputs: Ints
    costs: Floats
    taken: Ints  # Arcs x padded stages: the stage's arc, or -1.
    active: Ints  # The states of the last column, and then those of the new one.
    columns: Longs  # By state: the last column that it was in.
    cursor: Longs
    walk: Records


@kernel
def _find_or_add_state(stages: Stages, product: ComposeState) -> int:
    """Return the number of the state whose parts have been written after the last state's."""
    known = product.states.size[0]
    at = known * len(stages.packed)
    key = int64(product.parts[at])
    for k in range(1, stages.size):
        # The lowest bit keeps a state of the first stage apart from the number of a prefix.
        prefix = key if k == 1 else find_or_add(product.prefixes, key << 1 | int(k == 2))
        key = int64(prefix) << 31 | int64(product.parts[at + k])
    state = find_or_add(product.states, key)
    if state == known:
        product.finals[state], product.columns[state] = final_cost(stages, product.parts, at), 0
    return state


@kernel
def _has_room(stages: Stages, product: ComposeState) -> bool:
    """Say whether there is room for another arc and its target. If not, set `FULL`."""
    if (
        product.cursor[ARCS] == len(product.targets)
        or product.states.size[0] == len(product.states.keys)
        or product.expanded.size[0] == len(product.expanded.keys)
        or product.prefixes.size[0] + stages.size > len(product.prefixes.keys)
    ):
        product.cursor[FULL] = 1
    return bool(product.cursor[FULL] == 0)


@kernel
def _compose_arcs(
    stages: Stages, product: ComposeState, state: int, label: int, first: int
) -> None:
    """Add every arc that begins with stage `first` reading `label`."""
    walk, parts, width, last = product.walk, product.parts, len(stages.packed), first
    at = state * width
    begin_walk(stages, walk, first, parts[at + first], label, True)
    while _has_room(stages, product):
        last = next_arc(stages, walk, parts, at, first, last, INF)
        if last == NO_STAGE:
            break
        if write_target(stages, walk, parts, at, first, last, product.states.size[0] * width):
            arc = product.cursor[ARCS]
            write_taken(stages, walk, first, last, product.taken, arc * width)
            product.sources[arc], product.targets[arc] = state, _find_or_add_state(stages, product)
            product.labels[arc], product.outputs[arc] = label, output_of(stages, walk, last)
            product.costs[arc], product.cursor[ARCS] = walk[last]["cost"], arc + 1


@kernel
def _arcs_of(stages: Stages, product: ComposeState, state: int, label: int) -> tuple[int, int]:
    """Return the range of the arcs of `state` that read `label`, composing them if need be."""
    begin, known = product.cursor[ARCS], product.expanded.size[0]
    if not _has_room(stages, product):
        return begin, begin
    pair = find_or_add(product.expanded, state << 32 | int(label))
    if pair == known or product.ends[pair] < 0:
        for first in range(stages.size if label == EPSILON else 1):
            is_held = product.parts[state * len(stages.packed) + first] & HELD
            if not is_held and first != stages.ngram_stage:
                _compose_arcs(stages, product, state, label, first)
        if product.cursor[FULL]:
            product.cursor[ARCS], product.ends[pair] = begin, -1
            return begin, begin
        product.begins[pair], product.ends[pair] = begin, product.cursor[ARCS]
    return product.begins[pair], product.ends[pair]


@kernel
def _readable_labels(first: FirstStage, part: int, row: int) -> int:
    """List in `matches.arcs` the labels of a table row that the first stage can read. How many?"""
    matches, table, count = first.matches, first.graph.table, 0
    begin, size = table.offsets[row], table.offsets[row + 1] - table.offsets[row]
    for i in range(match(first.graph, matches, int(part >> FLAG_BITS), row)):
        entry = matches.entries[i]
        if count == 0 or entry != matches.entries[count - 1]:
            label = entry - begin + 1 if size == table.width else table.labels[entry]
            matches.entries[count], matches.arcs[count], count = entry, label, count + 1
    return count


@kernel
def add_start_state(stages: Stages, product: ComposeState, last_start: int) -> int:
    """Return the state in which each stage is at its start, and the last has part `last_start`."""
    at = product.states.size[0] * len(stages.packed)
    for k in range(len(stages.packed)):
        product.parts[at + k] = last_start if k + 1 == stages.size else stages.starts[k]
    return _find_or_add_state(stages, product)


@kernel
def expand(
    budget: int, stages: Stages, first: FirstStage, product: ComposeState, states: Ints
) -> int:
    """Compose the arcs for all labels of table row 0, and return the steps taken.

    It does so for `states`, or if that is empty, for every state that the product reaches.
    """
    cursor, steps = product.cursor, 0
    while cursor[POSITION] < (len(states) or product.states.size[0]) and steps < budget:
        state = int(int64(states[cursor[POSITION]]) if len(states) else cursor[POSITION])
        size = cursor[ARCS]
        count = _readable_labels(first, product.parts[state * len(stages.packed)], 0)
        for i in range(-1, count):
            _arcs_of(stages, product, state, first.matches.arcs[i] if i >= 0 else EPSILON)
        if cursor[FULL]:
            break
        cursor[POSITION] += 1
        steps += 12 * (1 + count + cursor[ARCS] - size)
    return int(steps)


@kernel
def explore(
    budget: int, stages: Stages, first: FirstStage, product: ComposeState, tape: Ints, starts: Longs
) -> int:
    """Compose what the sequences on `tape` reach, and return the steps taken.

    `starts` holds the last stage's first part for each sequence, which is overwritten with the
    product's start. The first `LIVE` items of `active` are the last column that was not empty.
    """
    cursor, active, steps = product.cursor, product.active, 0
    while cursor[POSITION] < len(tape) and steps < budget and _has_room(stages, product):
        row, begin, size, start = tape[cursor[POSITION]], cursor[LIVE], cursor[ARCS], 0
        if row == SEQUENCE_START or (row != SEQUENCE_END and not cursor[DEAD]):
            cursor[COLUMNS] += 1
            slot, end = 0, begin
            if row == SEQUENCE_START:
                start = add_start_state(stages, product, starts[cursor[SEQUENCE]])
                slot, end = begin, _activate(product, end, start)
            while slot < end:  # The old column reads the frame, and the new one follows null arcs.
                state, count = int(int64(active[slot])), 1
                if slot < begin:
                    count = _readable_labels(first, product.parts[state * len(stages.packed)], row)
                for i in range(count):
                    label = first.matches.arcs[i] if slot < begin else EPSILON
                    first_arc, end_arc = _arcs_of(stages, product, state, label)
                    for arc in range(first_arc, end_arc):
                        end = _activate(product, end, product.targets[arc])
                    steps += 4 * (2 + end_arc - first_arc)
                slot += 1
            if cursor[FULL]:
                break
            for slot in range(begin, end):
                active[slot - begin] = active[slot]
            cursor[LIVE], cursor[DEAD] = (end - begin if end > begin else begin), end == begin
            steps += 12 * (1 + cursor[ARCS] - size)
        if row == SEQUENCE_START:
            starts[cursor[SEQUENCE]] = start
            cursor[SEQUENCE] += 1
        cursor[POSITION] += 1
    return int(steps)


@kernel
def _activate(product: ComposeState, end: int, state: int) -> int:
    """Add `state` to the new column, which ends at `end`, unless it is there. Returns the end."""
    if product.columns[state] == product.cursor[COLUMNS]:
        return end
    product.active[end], product.columns[state] = state, product.cursor[COLUMNS]
    return end + 1
