"""The kernels of composition, which expand the composed states breadth first.

Throughout, `a` is a left state and `b` a right one; `i` and `j` are positions in the left and the
right `SortedArcs`.
"""

from typing import NamedTuple

from wfst.algorithms.arcsort import SortedArcs
from wfst.algorithms.compose.epsilon_filter import (
    bit_after_left_move,
    left_may_move_alone,
    pack_state,
    right_may_move_alone,
    unpack_state,
)
from wfst.algorithms.compose.lookahead import may_go_on
from wfst.algorithms.phi_rho import Backoffs, resolve
from wfst.core.arrays import INF, Bytes, Flags, Floats, Ints, Longs, lower_bound
from wfst.core.containers.hash_table import IdTable, add_unhashed, find_or_add, prefetch_key
from wfst.core.graph import EPSILON
from wfst.core.kernel import kernel

STAYS = -1  # In place of an arc, for the side that does not move.
# The cursor: the next state to expand, the arcs so far, and the arcs that did not fit.
NEXT_STATE, NUM_ARCS, ROOM_NEEDED = range(3)
# Bits for the arcs that enter a state: some write a label, some write epsilon, several do.
BY_LABEL, _BY_EPSILON, _BY_SEVERAL_EPSILONS = 1, 2, 4
_PREFETCH_DISTANCE = 8  # Arcs.


class LeftOperand(NamedTuple):
    """The left graph, indexed for matching."""

    arcs: SortedArcs
    finals: Floats
    reached_once: Flags  # See `mark_reached_once`.
    next_labels: Longs  # See `lookahead`; empty to do without.


class RightOperand(NamedTuple):
    """The right graph, indexed for matching, and the composed states that paths may use."""

    arcs: SortedArcs
    finals: Floats
    back: Backoffs
    within: Longs  # Sorted keys; empty to allow every state.
    next_labels: Longs


class ComposeBuffers(NamedTuple):
    """The arcs of the composition so far, each as the pair of arcs that it comes from."""

    offsets: Longs
    targets: Ints
    left_arcs: Longs  # Positions in the sorted arcs, or `STAYS`.
    right_arcs: Longs
    finals: Floats
    cursor: Longs


@kernel
def expand_pairs(
    budget: int,
    start: int,
    left_operand: LeftOperand,
    right_operand: RightOperand,
    states: IdTable,
    result: ComposeBuffers,
) -> int:
    """Give each composed state its arcs in turn, until the budget or the room runs out."""
    left, left_finals, reached_once, left_next = left_operand
    right, right_finals, back, within, right_next = right_operand
    state, count, steps = result.cursor[NEXT_STATE], result.cursor[NUM_ARCS], 0
    result.cursor[ROOM_NEEDED] = 0
    if states.size[0] == 0:
        find_or_add(states, start)
    while state < states.size[0] and steps < budget:
        a, b, left_moved = unpack_state(states.keys[state])
        end = _epsilon_moves(left, right, right_finals[b] < INF, a, b, left_moved, result, count)
        result.finals[state] = left_finals[a] + right_finals[b]
        if len(within) > 0 and not _contains(within, states.keys[state]):
            end, result.finals[state] = count, INF
        elif len(back.arcs) == 0:
            end = _matching_moves(left, right, a, b, result, end)
        else:
            end = _matching_moves_with_backoff(left, right, back, a, b, result, end)
        if end > len(result.targets) or states.size[0] + end - count > len(states.keys):
            result.cursor[ROOM_NEEDED] = end - count
            break
        steps += 4 * (1 + end - count)
        if len(left_next) > 0:
            kept = count
            for arc in range(count, end):
                i, j = result.left_arcs[arc], result.right_arcs[arc]
                x, y = a if i == STAYS else left.targets[i], b if j == STAYS else right.targets[j]
                result.left_arcs[kept], result.right_arcs[kept] = i, j
                kept += int(may_go_on(left_next, right_next, x, y))
            end = kept
        filter_bit = bit_after_left_move(right, b)
        for arc in range(count, end):
            if arc + _PREFETCH_DISTANCE < end:
                ahead = arc + _PREFETCH_DISTANCE
                i, j = result.left_arcs[ahead], result.right_arcs[ahead]
                if i != STAYS and j != STAYS:
                    prefetch_key(states, pack_state(left.targets[i], right.targets[j], False))
            i, j = result.left_arcs[arc], result.right_arcs[arc]
            key = pack_state(
                a if i == STAYS else left.targets[i],
                b if j == STAYS else right.targets[j],
                j == STAYS and filter_bit,
            )
            is_new = j == STAYS and reached_once[left.targets[i]]
            result.targets[arc] = add_unhashed(states, key) if is_new else find_or_add(states, key)
        state, count = state + 1, end
        result.offsets[state] = count
    result.cursor[NEXT_STATE], result.cursor[NUM_ARCS] = state, count
    return steps


@kernel
def _contains(keys: Longs, key: int) -> bool:
    return bool(keys[lower_bound(keys, 0, len(keys) - 1, key)] == key)


@kernel
def _add_pair(result: ComposeBuffers, count: int, left_arc: int, right_arc: int) -> int:
    """Record a pair of arcs. Without room it is only counted, so that Python grows the buffers."""
    if count < len(result.targets):
        result.left_arcs[count], result.right_arcs[count] = left_arc, right_arc
    return count + 1


@kernel
def _epsilon_moves(
    left: SortedArcs,
    right: SortedArcs,
    right_is_final: bool,
    a: int,
    b: int,
    left_moved: bool,
    result: ComposeBuffers,
    count: int,
) -> int:
    """Add the moves of one side alone that the epsilon filter allows. Returns the new count."""
    if right_may_move_alone(left_moved):
        for j in range(right.offsets[b], right.labelled[b]):
            count = _add_pair(result, count, STAYS, j)
    if left_may_move_alone(right, b, right_is_final):
        for i in range(left.offsets[a], left.labelled[a]):
            count = _add_pair(result, count, i, STAYS)
    return count


@kernel
def _matching_moves(
    left: SortedArcs, right: SortedArcs, a: int, b: int, result: ComposeBuffers, count: int
) -> int:
    """Pair the arcs with equal labels. Whichever side is behind skips ahead by binary search."""
    i, i_end = left.labelled[a], left.offsets[a + 1]
    j, j_end = right.labelled[b], right.offsets[b + 1]
    while i < i_end and j < j_end:
        if left.labels[i] < right.labels[j]:
            i = lower_bound(left.labels, i + 1, i_end, right.labels[j])
        elif right.labels[j] < left.labels[i]:
            j = lower_bound(right.labels, j + 1, j_end, left.labels[i])
        else:
            k = j
            while k < j_end and right.labels[k] == left.labels[i]:
                count = _add_pair(result, count, i, k)
                k += 1
            i = i + 1 if count <= len(result.targets) else i_end
    return count


@kernel
def _matching_moves_with_backoff(
    left: SortedArcs,
    right: SortedArcs,
    back: Backoffs,
    a: int,
    b: int,
    result: ComposeBuffers,
    count: int,
) -> int:
    """Pair each left arc with the right arcs that read its label, by way of phi and rho arcs."""
    for i in range(left.labelled[a], left.offsets[a + 1]):
        begin, end, _, _ = resolve(right, back, b, left.labels[i])
        for j in range(begin, end):
            if right.costs[j] < INF:
                count = _add_pair(result, count, i, j)
        if count > len(result.targets):
            break
    return count


@kernel
def mark_reached_once(
    offsets: Longs, targets: Ints, outputs: Ints, entered: Bytes, reached_once: Flags
) -> None:
    """Mark the left states whose every pair is reached just once, as along a word of a lexicon.

    The one arc into such a state writes nothing, and the arcs into its source all write or all do
    not, so that the source is paired with each right state under one filter bit only.
    """
    for arc in range(len(targets)):
        seen = entered[targets[arc]]
        by_epsilon = _BY_EPSILON | _BY_SEVERAL_EPSILONS if seen & _BY_EPSILON else _BY_EPSILON
        entered[targets[arc]] = seen | (by_epsilon if outputs[arc] == EPSILON else BY_LABEL)
    for state in range(len(entered)):
        if not (entered[state] & BY_LABEL and entered[state] & _BY_EPSILON):
            for arc in range(offsets[state], offsets[state + 1]):
                reached_once[targets[arc]] = entered[targets[arc]] == _BY_EPSILON


@kernel
def trim(useful: Flags, numbers: Ints, keys: Longs, result: ComposeBuffers) -> tuple[int, int]:
    """Move the `useful` states and their arcs to the front. Returns how many of each there are."""
    kept = count = end = 0
    for state in range(len(useful)):
        numbers[state] = kept
        kept += int(useful[state])
    for state in range(len(useful)):
        begin, end = end, result.offsets[state + 1]
        if useful[state]:
            for arc in range(begin, end):
                target = result.targets[arc]
                result.targets[count] = numbers[target]
                result.left_arcs[count] = result.left_arcs[arc]
                result.right_arcs[count] = result.right_arcs[arc]
                count += int(useful[target])
            new = numbers[state]
            keys[new], result.finals[new] = keys[state], result.finals[state]
            result.offsets[new + 1] = count
    return kept, count


@kernel
def take_labels_and_costs(
    positions: Longs, ids: Longs, labels: Ints, costs: Floats, new_labels: Ints, new_costs: Floats
) -> None:
    """Turn one side's `positions` into arc numbers in place; copy their labels, add their costs."""
    for i in range(len(positions)):
        new_labels[i] = EPSILON
        if positions[i] != STAYS:
            arc = ids[positions[i]]
            positions[i], new_labels[i] = arc, labels[arc]
            new_costs[i] += costs[arc]
