"""Composition: feed one machine's output to another's input (Mohri, Pereira and Riley 1996).

Between two matched labels the left machine may take arcs that write nothing, and the right one
arcs that read nothing, in any interleaving. The filter allows just one: the right machine first.
A state is therefore (left state, right state, whether the left has moved alone), and each pair
of paths gives exactly one path. Time is O(arcs made x log(arcs of a state)).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfst.algorithms.arcsort import SortedArcs, sorted_arcs
from wfst.algorithms.connect import leading_to, restricted
from wfst.algorithms.phi_rho import (
    ABSENT,
    NO_PHI_RHO,
    Backoffs,
    PhiRhoLabels,
    backoff_chains,
    backoffs,
    effective_finals,
    resolve,
)
from wfst.core.arrays import (
    INF,
    LARGEST_ID,
    Bytes,
    Flags,
    Floats,
    Indices,
    Ints,
    Longs,
    grown,
    lower_bound,
    shrunk,
)
from wfst.core.containers.hash_table import (
    IdTable,
    add_unhashed,
    find_or_add,
    new_id_table,
    prefetch_key,
    with_room,
)
from wfst.core.errors import LimitError
from wfst.core.graph import EPSILON, NO_STATE, Graph, cached
from wfst.core.kernel import kernel, run, run_slice
from wfst.core.messages import Message, Option

_MOST_STATES, _MOST_ARCS = 10_000_000, 50_000_000  # Or more, for large operands.
_AHEAD = 8
_STAYS = -1
_WRITING, _SILENT, _SEVERAL = 1, 2, 4  # Kinds of arc into a state; several silent ones.
_ANYWHERE = np.zeros(0, np.int64)
_STATE, _ARCS, _WANTED = range(3)


class ComposeLimits(NamedTuple):
    """The most that a composition may make before it is trimmed. None: by the operands' size."""

    states: int | None = None
    arcs: int | None = None
    # The advice in the error; or a function that words it, given the `Option` of the limit passed.
    cure: str | Callable[[Option], str] = "Use smaller machines or a shorter input"


AUTOMATIC = ComposeLimits()


class ComposedGraph(NamedTuple):
    """A composition, and the origin of its arcs (-1: that side stayed) and of its states."""

    graph: Graph
    left_arcs: Longs
    right_arcs: Longs
    states: Longs  # Packed: see `unpack_state`.


class _Right(NamedTuple):
    arcs: SortedArcs
    finals: Floats
    back: Backoffs
    within: Longs


class _Result(NamedTuple):
    offsets: Longs
    targets: Ints
    left_arcs: Longs  # Positions in the sorted arcs.
    right_arcs: Longs
    cursor: Longs  # The next state to expand, the arcs so far, and the room that it lacked.


def compose(
    left: Graph,
    right: Graph,
    special: PhiRhoLabels = NO_PHI_RHO,
    within: Longs | None = None,
    limits: ComposeLimits = AUTOMATIC,
) -> ComposedGraph:
    """Return the useful part of the composition. Labels match by number.

    `special` labels are the right graph's. An arc includes the cost of the failure arcs before it.
    Paths keep `within` the given states, which are packed and sorted.
    """
    left_arcs, right_arcs = (
        sorted_arcs(left, "output"),
        sorted_arcs(right, "input", special != NO_PHI_RHO),
    )
    back, right_finals = backoffs(right, special), effective_finals(right, special)[1]
    indexed = _Right(right_arcs, right_finals, back, _ANYWHERE if within is None else within)
    keys, result = _explore(left, left_arcs, right, indexed, limits)
    count, finals = int(result.cursor[_ARCS]), left.finals[keys >> 32]
    finals += right_finals[keys >> 1 & 0x7FFFFFFF]
    if within is not None:
        finals[~np.isin(keys, within)] = INF
    offsets, targets = shrunk(result.offsets, len(keys) + 1), shrunk(result.targets, count)
    places = shrunk(result.left_arcs, count), shrunk(result.right_arcs, count)
    del result
    useful = leading_to(offsets, targets, np.zeros(count), finals < INF)
    if not useful.all():
        offsets, targets, arcs, states = restricted(
            offsets, targets, useful, np.ones(count, np.bool_)
        )
        keys, finals, places = keys[states], finals[states], (places[0][arcs], places[1][arcs])
    inputs, outputs, costs = np.empty_like(targets), np.empty_like(targets), np.zeros(len(targets))
    for side, ids, labels, into, graph in (
        (places[0], left_arcs.ids, left.inputs, inputs, left),
        (places[1], right_arcs.ids, right.outputs, outputs, right),
    ):
        run(_take_from, len(side), side, ids, labels, graph.costs, into, costs)
    graph = Graph(0 if len(keys) else NO_STATE, offsets, targets, inputs, outputs, costs, finals)
    if special.failure != ABSENT and len(targets):
        tops = (keys >> 1 & 0x7FFFFFFF)[graph.sources()]
        bottoms = np.where(places[1] == _STAYS, tops, right.sources()[places[1]])
        for who, failures in backoff_chains(back, tops, bottoms):
            costs[who] += right.costs[failures]
    return ComposedGraph(graph, *places, keys)


@kernel
def _take_from(
    places: Longs, ids: Longs, labels: Ints, costs: Floats, new_labels: Ints, new_costs: Floats
) -> None:
    """Turn one side's places in its sorted arcs into arcs, and take their labels and costs."""
    for i in range(len(places)):
        new_labels[i] = EPSILON
        if places[i] != _STAYS:
            arc = ids[places[i]]
            places[i], new_labels[i] = arc, labels[arc]
            new_costs[i] += costs[arc]


def _explore(
    left: Graph, left_arcs: SortedArcs, right: Graph, indexed: _Right, limits: ComposeLimits
) -> tuple[Longs, _Result]:
    """Expand every reachable state, growing the buffers whenever the kernel runs out of room."""
    room = min(left.num_arcs + right.num_arcs + 1, 1 << 20)
    states = new_id_table(room)
    result = _Result(
        np.zeros(len(states.keys) + 1, np.int64),
        np.empty(room, np.int32),
        np.empty(room, np.int64),
        np.empty(room, np.int64),
        np.zeros(3, np.int64),
    )
    if NO_STATE not in (left.start, right.start):
        with np.errstate(over="ignore"):
            find_or_add(states, _pack_state(left.start, right.start, False))
    size = left.size + right.size
    most_states = min(limits.states or max(_MOST_STATES, 20 * size), LARGEST_ID // 4)
    most_arcs = limits.arcs or max(_MOST_ARCS, 50 * size)
    while True:
        done, count, wanted = result.cursor.tolist()
        _check_size("states", int(states.size[0]), most_states, limits.cure)
        _check_size("arcs", count + wanted, most_arcs, limits.cure)
        if done == states.size[0]:
            return shrunk(states.keys, done), result
        if count + wanted <= len(result.targets):  # Until its arcs fit, a state adds none.
            states = with_room(states, wanted)
        result = result._replace(
            offsets=grown(result.offsets, len(states.keys) + 1),
            targets=grown(result.targets, count + wanted),
            left_arcs=grown(result.left_arcs, count + wanted),
            right_arcs=grown(result.right_arcs, count + wanted),
        )
        run_slice(_expand, 0, left_arcs, _fresh(left), indexed, states, result)


@cached
def _fresh(left: Graph) -> Flags:
    """Mark the left states whose every pair is met just once, as along a word of a lexicon.

    The one arc into such a state writes nothing, and the arcs into its source all write or all do
    not, so that the filter is there in one way only.
    """
    ways, fresh = np.zeros(left.num_states, np.uint8), np.zeros(left.num_states, np.bool_)
    ways[left.start] = _WRITING
    run(_mark_fresh, 2 * left.size, left.offsets, left.targets, left.outputs, ways, fresh)
    return fresh


@kernel
def _mark_fresh(offsets: Longs, targets: Ints, outputs: Ints, ways: Bytes, fresh: Flags) -> None:
    for arc in range(len(targets)):
        seen = ways[targets[arc]]
        silent = _SILENT | _SEVERAL if seen & _SILENT else _SILENT
        ways[targets[arc]] = seen | (silent if outputs[arc] == EPSILON else _WRITING)
    for state in range(len(ways)):
        if not (ways[state] & _WRITING and ways[state] & _SILENT):
            for arc in range(offsets[state], offsets[state + 1]):
                fresh[targets[arc]] = ways[targets[arc]] == _SILENT


def _check_size(what: str, size: int, most: int, cure: str | Callable[[Option], str]) -> None:
    if size > most:
        advice = cure if isinstance(cure, str) else cure(Option(f"max_{what}"))
        advice = advice if isinstance(advice, Message) else advice.format(what)
        raise LimitError(Message(f"the composition has over {most:,} {what}. ", advice))


@kernel
def _pack_state(left: int, right: int, left_moved: bool) -> int:
    return int(left) << 32 | int(right) << 1 | int(left_moved)


def pack_states(left: Indices, right: Indices) -> Longs:
    """Return the keys of pairs of states in which the filter holds nothing back."""
    keys: Longs = left.astype(np.int64) << 32 | right.astype(np.int64) << 1
    return keys


@kernel
def unpack_state(key: int) -> tuple[int, int, bool]:
    """Return the left state, the right state, and whether the filter holds the right one back."""
    return key >> 32, key >> 1 & 0x7FFFFFFF, key & 1 == 1


@kernel
def _expand(
    budget: int,
    left: SortedArcs,
    fresh: Flags,
    indexed: _Right,
    states: IdTable,
    result: _Result,
) -> int:
    right, right_finals, back, within = indexed
    state, count, steps = result.cursor[_STATE], result.cursor[_ARCS], 0
    result.cursor[_WANTED] = 0
    while state < states.size[0] and steps < budget:
        a, b, left_moved = unpack_state(states.keys[state])
        end = _lone_moves(left, right, right_finals[b] < INF, a, b, left_moved, result, count)
        if len(within) > 0 and not _holds(within, states.keys[state]):
            end = count
        elif len(back.arcs) == 0:
            end = _joint_moves(left, right, a, b, result, end)
        else:
            end = _resolved_moves(left, right, back, a, b, result, end)
        if end > len(result.targets) or states.size[0] + end - count > len(states.keys):
            result.cursor[_WANTED] = end - count
            break
        right_has_epsilons = right.offsets[b] < right.labelled[b]
        for arc in range(count, end):
            if arc + _AHEAD < end:
                i, j = result.left_arcs[arc + _AHEAD], result.right_arcs[arc + _AHEAD]
                if i != _STAYS and j != _STAYS:
                    prefetch_key(states, _pack_state(left.targets[i], right.targets[j], False))
            i, j = result.left_arcs[arc], result.right_arcs[arc]
            key = _pack_state(
                a if i == _STAYS else left.targets[i],
                b if j == _STAYS else right.targets[j],
                j == _STAYS and right_has_epsilons,
            )
            is_new = j == _STAYS and fresh[left.targets[i]]
            result.targets[arc] = add_unhashed(states, key) if is_new else find_or_add(states, key)
        steps += 4 * (1 + end - count)
        state, count = state + 1, end
        result.offsets[state] = count
    result.cursor[_STATE], result.cursor[_ARCS] = state, count
    return steps


@kernel
def _holds(keys: Longs, key: int) -> bool:
    return bool(keys[lower_bound(keys, 0, len(keys) - 1, key)] == key)


@kernel
def _add(result: _Result, count: int, left_arc: int, right_arc: int) -> int:
    """Note a pair of arcs. Without room it is only counted, so that Python knows to grow."""
    if count < len(result.targets):
        result.left_arcs[count], result.right_arcs[count] = left_arc, right_arc
    return count + 1


@kernel
def _lone_moves(
    left: SortedArcs,
    right: SortedArcs,
    right_is_final: bool,
    a: int,
    b: int,
    left_moved: bool,
    result: _Result,
    count: int,
) -> int:
    if not left_moved:
        for j in range(right.offsets[b], right.labelled[b]):
            count = _add(result, count, _STAYS, j)
    # A right state that can only go on by epsilon would be stuck once the left has moved.
    if right_is_final or right.labelled[b] < right.offsets[b + 1]:
        for i in range(left.offsets[a], left.labelled[a]):
            count = _add(result, count, i, _STAYS)
    return count


@kernel
def _joint_moves(
    left: SortedArcs, right: SortedArcs, a: int, b: int, result: _Result, count: int
) -> int:
    """Pair the arcs with equal labels. Whichever side is behind leaps ahead by binary search."""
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
                count = _add(result, count, i, k)
                k += 1
            i = i + 1 if count <= len(result.targets) else i_end
    return count


@kernel
def _resolved_moves(
    left: SortedArcs, right: SortedArcs, back: Backoffs, a: int, b: int, result: _Result, count: int
) -> int:
    for i in range(left.labelled[a], left.offsets[a + 1]):
        begin, end, _, _ = resolve(right, back, b, left.labels[i])
        for j in range(begin, end):
            if right.costs[j] < INF:
                count = _add(result, count, i, j)
        if count > len(result.targets):
            break
    return count
