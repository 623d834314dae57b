"""The kernel of determinization: the weighted subset construction (Mohri 1997).

A new state is a set of old ones, each with the cost and the output that it is still owed. An arc
pays what all the members agree on: their sum or minimum, and at most one label. Output that is
still owed at a final state is paid on arcs that read nothing, through the extra state `end`.
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Ints, Longs
from wfst.core.containers.hash_table import IdTable, find_or_add, hash_pair
from wfst.core.containers.label_strings import NO_LABELS, LabelStrings, append_label, has_room
from wfst.core.containers.sort import SortBuffer, sort
from wfst.core.graph import EPSILON
from wfst.core.kernel import kernel
from wfst.core.semirings import cost_plus

NEXT, SUBSETS, ARCS, WANTED, WANTED_STRINGS, CLASH = range(6)


class DeterminizeInput(NamedTuple):
    """The graph to determinize, with `end` as one more state, and how to treat its weights."""

    offsets: Longs
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    finals: Floats
    in_log: bool
    grain: float  # Owed costs that round to the same multiple of this are equal.


class Members(NamedTuple):
    """States, each with what it is owed."""

    states: Ints
    strings: Ints
    costs: Floats


class Subsets(NamedTuple):
    """The new states. Most have one member that is owed nothing, and need no hashing."""

    bounds: Longs  # The members of subset s are bounds[s] to bounds[s + 1].
    members: Members
    alone: Ints  # By old state: its subset of one, or -1.
    hashes: IdTable
    hashed: Ints  # By number in `hashes`: the subset.


class DeterminizeOutput(NamedTuple):
    """The new graph, and the place reached in making it."""

    offsets: Longs
    finals: Floats
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    cursor: Longs


class Moves(NamedTuple):
    """The ways on from one subset. `order` holds label << 32 | target, and a place in the rest."""

    order: SortBuffer
    strings: Ints
    costs: Floats


@kernel
def expand(
    budget: int,
    source: DeterminizeInput,
    subsets: Subsets,
    strings: LabelStrings,
    moves: Moves,
    made: DeterminizeOutput,
) -> int:
    """Give subsets their arcs, until room runs out or two paths clash in their outputs."""
    cursor, steps = made.cursor, 0
    cursor[WANTED] = cursor[WANTED_STRINGS] = 0
    while cursor[NEXT] < cursor[SUBSETS] and steps < budget:
        subset = cursor[NEXT]
        begin, end = subsets.bounds[subset], subsets.bounds[subset + 1]
        if not _fits(source, subsets, strings, moves, made, begin, end):
            break
        count, final = _gather(source, subsets.members, strings, moves, begin, end)
        sort(moves.order, 0, count)
        first, clash = 0, math.isnan(final)
        while first < count and not clash:
            first = _add_arc(source, subsets, strings, moves, made, first, count)
            clash = first < 0
        if clash:
            cursor[CLASH] = 1
            break
        made.finals[subset], made.offsets[subset + 1] = final, cursor[ARCS]
        cursor[NEXT] += 1
        steps += 16 * (1 + count)
    return steps


@kernel
def _fits(
    source: DeterminizeInput,
    subsets: Subsets,
    strings: LabelStrings,
    moves: Moves,
    made: DeterminizeOutput,
    begin: int,
    end: int,
) -> bool:
    cursor, count, new_strings = made.cursor, 0, 0
    for member in range(begin, end):
        state = subsets.members.states[member]
        degree = source.offsets[state + 1] - source.offsets[state]
        count += degree + 1
        new_strings += degree * (strings.lengths[subsets.members.strings[member]] + 1)
    if (
        count <= len(moves.costs)
        and cursor[ARCS] + count <= len(made.costs)
        and cursor[SUBSETS] + count <= len(made.finals)
        and subsets.bounds[cursor[SUBSETS]] + count <= len(subsets.members.costs)
        and subsets.hashes.size[0] + count <= len(subsets.hashes.keys)
        and has_room(strings, new_strings)
    ):
        return True
    cursor[WANTED], cursor[WANTED_STRINGS] = count, new_strings
    return False


@kernel
def _gather(
    source: DeterminizeInput,
    members: Members,
    strings: LabelStrings,
    moves: Moves,
    begin: int,
    end: int,
) -> tuple[int, float]:
    """List the moves. Returns their number and the final cost, which is NaN for a clash."""
    keys, count, final, owed = moves.order.keys, 0, INF, NO_LABELS
    for member in range(begin, end):
        state, string, cost = members.states[member], members.strings[member], members.costs[member]
        if source.finals[state] < INF:
            if final < INF and string != owed:
                return 0, math.nan
            final, owed = cost_plus(final, cost + source.finals[state], source.in_log), int(string)
        for arc in range(source.offsets[state], source.offsets[state + 1]):
            keys[count] = int(source.inputs[arc]) << 32 | int(source.targets[arc])
            moves.order.values[count], moves.costs[count] = count, cost + source.costs[arc]
            moves.strings[count] = append_label(strings, string, source.outputs[arc])
            count += 1
    if owed == NO_LABELS:
        return count, final
    keys[count], moves.order.values[count] = len(source.finals) - 1, count
    moves.strings[count], moves.costs[count] = owed, final
    return count + 1, INF


@kernel
def _add_arc(
    source: DeterminizeInput,
    subsets: Subsets,
    strings: LabelStrings,
    moves: Moves,
    made: DeterminizeOutput,
    first: int,
    count: int,
) -> int:
    """Make one arc of the moves that share a label. Returns the next move, or -1 for a clash."""
    members, keys, cursor = subsets.members, moves.order.keys, made.cursor
    label, begin = keys[first] >> 32, subsets.bounds[cursor[SUBSETS]]
    output, total = strings.firsts[moves.strings[moves.order.values[first]]], INF
    i, end = first, begin
    while i < count and keys[i] >> 32 == label:
        move = moves.order.values[i]
        string, cost = moves.strings[move], moves.costs[move]
        total = cost_plus(total, cost, source.in_log)
        if i > first and keys[i] == keys[i - 1]:
            if string != members.strings[end - 1]:
                return -1
            members.costs[end - 1] = cost_plus(members.costs[end - 1], cost, source.in_log)
        else:
            members.states[end], members.strings[end] = keys[i] & 0xFFFFFFFF, string
            members.costs[end], end = cost, end + 1
            if strings.firsts[string] != output:
                output = EPSILON
        i += 1
    for member in range(begin, end):
        members.costs[member] = members.costs[member] - total if end > begin + 1 else 0.0
        if output != EPSILON:
            members.strings[member] = strings.rests[members.strings[member]]
    arc = cursor[ARCS]
    made.inputs[arc], made.outputs[arc], made.costs[arc] = label, output, total
    made.targets[arc] = _number(source, subsets, cursor, begin, end)
    cursor[ARCS] += 1
    return i


@kernel
def _number(source: DeterminizeInput, subsets: Subsets, cursor: Longs, begin: int, end: int) -> int:
    """Return the subset that has the members from `begin` to `end`, keeping them if it is new."""
    members, new = subsets.members, int(cursor[SUBSETS])
    if end == begin + 1 and members.strings[begin] == NO_LABELS:
        if subsets.alone[members.states[begin]] >= 0:
            return int(subsets.alone[members.states[begin]])
        subsets.alone[members.states[begin]] = new
    else:
        key, known = 0, subsets.hashes.size[0]
        for member in range(begin, end):
            key = hash_pair(key, int(members.states[member]) << 32 | int(members.strings[member]))
            key = hash_pair(key, int(np.fmod(_rounded(source, members.costs[member]), 2.0**62)))
        number = find_or_add(subsets.hashes, key)
        while number < known:
            if _same(source, subsets, subsets.hashed[number], begin, end):
                return int(subsets.hashed[number])
            key = hash_pair(key, 1)
            number = find_or_add(subsets.hashes, key)
        subsets.hashed[number] = new
    subsets.bounds[new + 1], cursor[SUBSETS] = end, new + 1
    return new


@kernel
def _rounded(source: DeterminizeInput, cost: float) -> float:
    return float(np.rint(min(cost / source.grain, 1e300)))


@kernel
def _same(source: DeterminizeInput, subsets: Subsets, subset: int, begin: int, end: int) -> bool:
    members, shift = subsets.members, subsets.bounds[subset] - begin
    if subsets.bounds[subset + 1] - shift != end:
        return False
    for i in range(begin, end):
        if (
            members.states[i] != members.states[i + shift]
            or members.strings[i] != members.strings[i + shift]
            or _rounded(source, members.costs[i]) != _rounded(source, members.costs[i + shift])
        ):
            return False
    return True
