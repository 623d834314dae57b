"""The kernel of determinization: the weighted subset construction (Mohri 1997).

A new state is a subset of the old ones, each with a residual: the cost and the output of its paths
that the new arcs have not yet carried. A new arc carries what all the members have in common: the
sum or minimum of their costs, and at most one output label. Residual output at a final state is
written on arcs that read nothing, through an extra superfinal state.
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

# The cursor: the next subset to expand; the subsets and arcs so far; the moves and strings that did
# not fit; whether two paths for one input have reached one state with different outputs; and the
# moves so far.
NEXT_SUBSET, NUM_SUBSETS, NUM_ARCS, ROOM_NEEDED, STRINGS_NEEDED, CONFLICT, NUM_MOVES = range(7)


class DeterminizeInput(NamedTuple):
    """The graph to determinize, with a superfinal state added last, and how to treat weights."""

    offsets: Longs
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    finals: Floats
    in_log: bool
    tolerance: float  # Residual costs that round to the same multiple of this are equal.


class Members(NamedTuple):
    """The members of subsets: old states, each with its residual output string and cost."""

    states: Ints
    strings: Ints
    costs: Floats


class Subsets(NamedTuple):
    """The new states. Most have one member with no residual, and need no hashing."""

    offsets: Longs  # The members of subset s are offsets[s] to offsets[s + 1].
    members: Members
    singletons: Ints  # By old state: its subset of one member with no residual, or -1.
    hashes: IdTable
    by_hash: Ints  # By number in `hashes`: the subset.


class DeterminizeOutput(NamedTuple):
    """The new graph so far, and the kernel's cursor."""

    offsets: Longs
    finals: Floats
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    cursor: Longs


class Moves(NamedTuple):
    """The arcs that leave the members of one subset, each with its member's residual added."""

    order: SortBuffer  # Keys `label << 32 | target`; values are positions in the next two.
    strings: Ints
    costs: Floats


@kernel
def expand_subsets(
    budget: int,
    graph: DeterminizeInput,
    subsets: Subsets,
    strings: LabelStrings,
    moves: Moves,
    result: DeterminizeOutput,
) -> int:
    """Give each subset its arcs, until the budget or room runs out, or two outputs conflict."""
    cursor, steps = result.cursor, 0
    cursor[ROOM_NEEDED] = cursor[STRINGS_NEEDED] = 0
    while cursor[NEXT_SUBSET] < cursor[NUM_SUBSETS] and steps < budget:
        subset = cursor[NEXT_SUBSET]
        begin, end = subsets.offsets[subset], subsets.offsets[subset + 1]
        if not _fits(graph, subsets, strings, moves, result, begin, end):
            break
        count, final = _gather_moves(graph, subsets.members, strings, moves, begin, end)
        sort(moves.order, 0, count)
        first, conflict = 0, math.isnan(final)
        while first < count and not conflict:
            first = _add_arc(graph, subsets, strings, moves, result, first, count)
            conflict = first < 0
        if conflict:
            cursor[CONFLICT] = 1
            break
        result.finals[subset], result.offsets[subset + 1] = final, cursor[NUM_ARCS]
        cursor[NEXT_SUBSET] += 1
        cursor[NUM_MOVES] += count
        steps += 16 * (1 + count)
    return steps


@kernel
def _fits(
    graph: DeterminizeInput,
    subsets: Subsets,
    strings: LabelStrings,
    moves: Moves,
    result: DeterminizeOutput,
    begin: int,
    end: int,
) -> bool:
    """Say whether there is room to expand the members from `begin` to `end`; if not, ask for it."""
    cursor, count, new_strings = result.cursor, 0, 0
    for member in range(begin, end):
        state = subsets.members.states[member]
        degree = graph.offsets[state + 1] - graph.offsets[state]
        count += degree + 1
        new_strings += degree * (strings.lengths[subsets.members.strings[member]] + 1)
    if (
        count <= len(moves.costs)
        and cursor[NUM_ARCS] + count <= len(result.costs)
        and cursor[NUM_SUBSETS] + count <= len(result.finals)
        and subsets.offsets[cursor[NUM_SUBSETS]] + count <= len(subsets.members.costs)
        and subsets.hashes.size[0] + count <= len(subsets.hashes.keys)
        and has_room(strings, new_strings)
    ):
        return True
    cursor[ROOM_NEEDED], cursor[STRINGS_NEEDED] = count, new_strings
    return False


@kernel
def _gather_moves(
    graph: DeterminizeInput,
    members: Members,
    strings: LabelStrings,
    moves: Moves,
    begin: int,
    end: int,
) -> tuple[int, float]:
    """List the members' moves. Returns their number and the final cost: NaN for a conflict."""
    keys, count, final, final_string = moves.order.keys, 0, INF, NO_LABELS
    for member in range(begin, end):
        state, string, cost = members.states[member], members.strings[member], members.costs[member]
        if graph.finals[state] < INF:
            if final < INF and string != final_string:
                return 0, math.nan
            final = cost_plus(final, cost + graph.finals[state], graph.in_log)
            final_string = int(string)
        for arc in range(graph.offsets[state], graph.offsets[state + 1]):
            keys[count] = int(graph.inputs[arc]) << 32 | int(graph.targets[arc])
            moves.order.values[count], moves.costs[count] = count, cost + graph.costs[arc]
            moves.strings[count] = append_label(strings, string, graph.outputs[arc])
            count += 1
    if final_string == NO_LABELS:
        return count, final
    # The residual output is written first, by a move on epsilon to the superfinal state.
    keys[count], moves.order.values[count] = len(graph.finals) - 1, count
    moves.strings[count], moves.costs[count] = final_string, final
    return count + 1, INF


@kernel
def _add_arc(
    graph: DeterminizeInput,
    subsets: Subsets,
    strings: LabelStrings,
    moves: Moves,
    result: DeterminizeOutput,
    first: int,
    count: int,
) -> int:
    """Make one arc of the moves that share a label. Returns the next move; -1 for a conflict."""
    members, keys, cursor = subsets.members, moves.order.keys, result.cursor
    label, begin = keys[first] >> 32, subsets.offsets[cursor[NUM_SUBSETS]]
    output, total = strings.heads[moves.strings[moves.order.values[first]]], INF
    i, end = first, begin
    while i < count and keys[i] >> 32 == label:
        move = moves.order.values[i]
        string, cost = moves.strings[move], moves.costs[move]
        total = cost_plus(total, cost, graph.in_log)
        if i > first and keys[i] == keys[i - 1]:
            if string != members.strings[end - 1]:
                return -1
            members.costs[end - 1] = cost_plus(members.costs[end - 1], cost, graph.in_log)
        else:
            members.states[end], members.strings[end] = keys[i] & 0xFFFFFFFF, string
            members.costs[end], end = cost, end + 1
            if strings.heads[string] != output:
                output = EPSILON
        i += 1
    for member in range(begin, end):
        members.costs[member] = members.costs[member] - total if end > begin + 1 else 0.0
        if output != EPSILON:
            members.strings[member] = strings.tails[members.strings[member]]
    arc = cursor[NUM_ARCS]
    result.inputs[arc], result.outputs[arc], result.costs[arc] = label, output, total
    result.targets[arc] = _find_or_add_subset(graph, subsets, cursor, begin, end)
    cursor[NUM_ARCS] += 1
    return i


@kernel
def _find_or_add_subset(
    graph: DeterminizeInput, subsets: Subsets, cursor: Longs, begin: int, end: int
) -> int:
    """Return the subset that has the members from `begin` to `end`, adding it if it is new."""
    members, new = subsets.members, int(cursor[NUM_SUBSETS])
    if end == begin + 1 and members.strings[begin] == NO_LABELS:
        if subsets.singletons[members.states[begin]] >= 0:
            return int(subsets.singletons[members.states[begin]])
        subsets.singletons[members.states[begin]] = new
    else:
        key, known = 0, subsets.hashes.size[0]
        for member in range(begin, end):
            key = hash_pair(key, int(members.states[member]) << 32 | int(members.strings[member]))
            key = hash_pair(key, int(np.fmod(_quantized(graph, members.costs[member]), 2.0**62)))
        number = find_or_add(subsets.hashes, key)
        while number < known:
            if _same_members(graph, subsets, subsets.by_hash[number], begin, end):
                return int(subsets.by_hash[number])
            key = hash_pair(key, 1)  # Two subsets have one hash: rehash.
            number = find_or_add(subsets.hashes, key)
        subsets.by_hash[number] = new
    subsets.offsets[new + 1], cursor[NUM_SUBSETS] = end, new + 1
    return new


@kernel
def _quantized(graph: DeterminizeInput, cost: float) -> float:
    return float(np.rint(min(cost / graph.tolerance, 1e300)))


@kernel
def _same_members(
    graph: DeterminizeInput, subsets: Subsets, subset: int, begin: int, end: int
) -> bool:
    members, shift = subsets.members, subsets.offsets[subset] - begin
    if subsets.offsets[subset + 1] - shift != end:
        return False
    for i in range(begin, end):
        if (
            members.states[i] != members.states[i + shift]
            or members.strings[i] != members.strings[i + shift]
            or _quantized(graph, members.costs[i]) != _quantized(graph, members.costs[i + shift])
        ):
            return False
    return True
