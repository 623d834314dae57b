"""Composition: feed one machine's output to another's input (Mohri, Pereira and Riley 1996).

The result has exactly one path for each pair of paths in which the left writes what the right
reads; `epsilon_filter` explains how. The operands need not be sorted or free of epsilons. Time is
O(arcs made x log(arcs of a state)).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfst.algorithms.arcsort import sorted_arcs
from wfst.algorithms.compose import kernels
from wfst.algorithms.compose.epsilon_filter import (
    pack_state,
    right_states,
)
from wfst.algorithms.compose.kernels import (
    BY_LABEL,
    STAYS,
    ComposeBuffers,
    LeftOperand,
    RightOperand,
)
from wfst.algorithms.compose.lookahead import NO_LOOKAHEAD, next_labels, repays
from wfst.algorithms.connect import mark_coreachable
from wfst.algorithms.phi_rho import (
    ABSENT,
    NO_PHI_RHO,
    PhiRhoLabels,
    backoff_chains,
    backoffs,
    effective_finals,
)
from wfst.core.arrays import INF, LARGEST_ID, Ints, Longs, grown, shrunk
from wfst.core.containers.hash_table import new_id_table, with_room
from wfst.core.errors import LimitError
from wfst.core.graph import EMPTY, NO_STATE, Graph, cached
from wfst.core.kernel import run, run_slice
from wfst.core.messages import Message, Option

_MAX_STATES, _MAX_ARCS = 10_000_000, 50_000_000  # Default limits; more for large operands.
_EVERY_STATE = np.zeros(0, np.int64)
_NO_BACKOFFS = backoffs(EMPTY, NO_PHI_RHO)
_FIRST_ROOM_PER_ARC = 16  # Of the smaller operand.
_WITHIN_SIGHT = 16  # A result with this fraction of the operands' arcs may well get as many.
_FEW_TO_LOOK_AHEAD = 20_000  # States and arcs of a result.
_FEW_TO_HASH = 200  # States and arcs of a left graph that does not repay `mark_reached_once`.


def _default_advice(_: Option) -> str:
    return "Use smaller machines or a shorter input"


class ComposeLimits(NamedTuple):
    """The most that a composition may make before it is trimmed. None: by the operands' size."""

    states: int | None = None
    arcs: int | None = None
    # Words the advice in the error, given the `Option` that sets the limit which was passed.
    advice: Callable[[Option], str] = _default_advice


AUTOMATIC = ComposeLimits()


class ComposedGraph(NamedTuple):
    """A composition, and the origin of its arcs (-1: that side stayed) and of its states."""

    graph: Graph
    left_arcs: Longs
    right_arcs: Longs
    states: Longs  # Packed: see `epsilon_filter.unpack_state`.


def compose(
    left: Graph,
    right: Graph,
    phi_rho: PhiRhoLabels = NO_PHI_RHO,
    within: Longs | None = None,
    limits: ComposeLimits = AUTOMATIC,
) -> ComposedGraph:
    """Return the trimmed composition of two graphs. Labels match by number.

    `phi_rho` has the right graph's phi and rho labels. An arc of the result includes the cost of
    the failure arcs taken before it. If `within` is given, paths use only those composed states,
    which must be packed and sorted.
    """
    first, second = _left_operand(left), _right_operand(right, phi_rho)
    if within is not None:
        second = second._replace(within=within)
    keys, buffers = _expand_reachable(left, first, right, second, limits)
    offsets, targets, left_arcs, right_arcs, finals, cursor = buffers
    states, count, _ = cursor.tolist()
    is_final = finals[:states] < INF
    useful = mark_coreachable(offsets[: states + 1], targets[:count], np.zeros(count), is_final)
    if within is not None and not len(within):
        useful[:] = False
    if np.count_nonzero(useful) < states:
        numbers = np.empty(states, np.int32)
        states, count = run(kernels.trim, 2 * states + count, useful, numbers, keys, buffers)
    for column in targets, left_arcs, right_arcs:
        shrunk(column, count)
    offsets = shrunk(offsets, states + 1)
    finals, keys = shrunk(finals, states), shrunk(keys, states)

    inputs, outputs, costs = np.empty_like(targets), np.empty_like(targets), np.zeros(count)
    for side in (
        (left_arcs, first.arcs.ids, left.inputs, left.costs, inputs),
        (right_arcs, second.arcs.ids, right.outputs, right.costs, outputs),
    ):
        run(kernels.take_labels_and_costs, count, *side, costs)
    graph = Graph(0 if states else NO_STATE, offsets, targets, inputs, outputs, costs, finals)
    if phi_rho.failure != ABSENT and count:
        origins = right_states(keys)[graph.sources()]
        matched_at = np.where(right_arcs == STAYS, origins, _sources(right)[right_arcs])
        for backing_off, failure_arcs in backoff_chains(second.back, origins, matched_at):
            costs[backing_off] += right.costs[failure_arcs]
    return ComposedGraph(graph, left_arcs, right_arcs, keys)


def _expand_reachable(
    left: Graph, first: LeftOperand, right: Graph, second: RightOperand, limits: ComposeLimits
) -> tuple[Longs, ComposeBuffers]:
    """Return the keys and arcs of the reachable states, growing buffers as the kernel asks.

    The buffers begin in proportion to the smaller operand, since a string reaches little of a
    grammar. They jump to the size of both once the result is within sight of that.
    """
    ample = min(left.num_arcs + right.num_arcs + 1, 1 << 20)
    capacity = min(ample, _FIRST_ROOM_PER_ARC * (min(left.num_arcs, right.num_arcs) + 1))
    states = new_id_table(capacity)
    buffers = ComposeBuffers(
        offsets=np.empty(len(states.keys) + 1, np.int64),
        targets=np.empty(capacity, np.int32),
        left_arcs=np.empty(capacity, np.int64),
        right_arcs=np.empty(capacity, np.int64),
        finals=np.empty(len(states.keys)),
        cursor=np.zeros(3, np.int64),
    )
    buffers.offsets[0] = 0
    if NO_STATE in (left.start, right.start):
        return states.keys, buffers
    size, start = left.size + right.size, pack_state(left.start, right.start, False)
    max_states = min(limits.states or max(_MAX_STATES, 20 * size), LARGEST_ID // 4)
    max_arcs = limits.arcs or max(_MAX_ARCS, 50 * size)
    may_look_ahead = not len(second.back.arcs)
    sets: list[Longs] = []
    while True:
        run_slice(kernels.expand_pairs, 0, start, first, second, states, buffers)
        (expanded, count, needed), found = buffers.cursor.tolist(), states.size.item()
        _check_size("states", found, max_states, limits)
        _check_size("arcs", count + needed, max_arcs, limits)
        if expanded == found:
            return states.keys, buffers
        # Look-ahead takes a pass over both operands, so it begins once that much has been spent.
        if count + found > max(size, _FEW_TO_LOOK_AHEAD) and may_look_ahead:
            sets = sets or [next_labels(side.arcs, side.finals) for side in (first, second)]
            if repays(sets[0], sets[1], states.keys[:found]):
                first = first._replace(next_labels=sets[0])
                second = second._replace(next_labels=sets[1])
                may_look_ahead = False
        least = ample if _WITHIN_SIGHT * count >= ample else 0
        if count + needed <= len(buffers.targets):  # A state adds no states until its arcs fit.
            states = with_room(states, max(needed, least - found))
        arcs = max(count + needed, least)
        buffers = buffers._replace(
            offsets=grown(buffers.offsets, len(states.keys) + 1),
            targets=grown(buffers.targets, arcs),
            left_arcs=grown(buffers.left_arcs, arcs),
            right_arcs=grown(buffers.right_arcs, arcs),
            finals=grown(buffers.finals, len(states.keys)),
        )


@cached
def _left_operand(left: Graph) -> LeftOperand:
    reached_once = np.zeros(left.num_states, np.bool_)
    if left.size > _FEW_TO_HASH:
        entered = np.zeros(left.num_states, np.uint8)
        entered[left.start] = BY_LABEL
        arcs = left.offsets, left.targets, left.outputs
        run(kernels.mark_reached_once, 2 * left.size, *arcs, entered, reached_once)
    return LeftOperand(sorted_arcs(left, "output"), left.finals, reached_once, NO_LOOKAHEAD)


@cached
def _right_operand(right: Graph, phi_rho: PhiRhoLabels) -> RightOperand:
    if phi_rho == NO_PHI_RHO:
        arcs = sorted_arcs(right, "input", False)
        return RightOperand(arcs, right.finals, _NO_BACKOFFS, _EVERY_STATE, NO_LOOKAHEAD)
    arcs, finals = sorted_arcs(right, "input", True), effective_finals(right, phi_rho)[1]
    return RightOperand(arcs, finals, backoffs(right, phi_rho), _EVERY_STATE, NO_LOOKAHEAD)


@cached
def _sources(graph: Graph) -> Ints:
    return graph.sources()


def _check_size(what: str, size: int, limit: int, limits: ComposeLimits) -> None:
    if size > limit:
        advice = limits.advice(Option(f"max_{what}"))
        raise LimitError(Message(f"the composition has over {limit:,} {what}. ", advice))
