"""Composition: feed one machine's output to another's input (Mohri, Pereira and Riley 1996).

The result has exactly one path for each pair of paths in which the left writes what the right
reads; `epsilon_filter` explains how. The operands need not be sorted or free of epsilons. Time is
O(arcs made x log(arcs of a state)).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfst.algorithms.arcsort import SortedArcs, sorted_arcs
from wfst.algorithms.compose import kernels
from wfst.algorithms.compose.epsilon_filter import (
    left_states,
    pack_state,
    right_states,
)
from wfst.algorithms.compose.kernels import BY_LABEL, NUM_ARCS, STAYS, ComposeBuffers, RightOperand
from wfst.algorithms.connect import mark_coreachable, restrict_structure
from wfst.algorithms.phi_rho import (
    ABSENT,
    NO_PHI_RHO,
    PhiRhoLabels,
    backoff_chains,
    backoffs,
    effective_finals,
)
from wfst.core.arrays import INF, LARGEST_ID, Flags, Longs, grown, shrunk
from wfst.core.containers.hash_table import find_or_add, new_id_table, with_room
from wfst.core.errors import LimitError
from wfst.core.graph import NO_STATE, Graph, cached
from wfst.core.kernel import run, run_slice
from wfst.core.messages import Message, Option

_MAX_STATES, _MAX_ARCS = 10_000_000, 50_000_000  # Default limits; more for large operands.
_EVERY_STATE = np.zeros(0, np.int64)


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
    left_sorted = sorted_arcs(left, "output")
    operand = RightOperand(
        arcs=sorted_arcs(right, "input", phi_rho != NO_PHI_RHO),
        back=backoffs(right, phi_rho),
        finals=effective_finals(right, phi_rho)[1],
        within=_EVERY_STATE if within is None else within,
    )
    keys, buffers = _expand_reachable(left, left_sorted, right, operand, limits)
    finals = left.finals[left_states(keys)]
    finals += operand.finals[right_states(keys)]
    if within is not None:
        finals[~np.isin(keys, within)] = INF
    count = int(buffers.cursor[NUM_ARCS])
    offsets, targets = shrunk(buffers.offsets, len(keys) + 1), shrunk(buffers.targets, count)
    left_arcs, right_arcs = shrunk(buffers.left_arcs, count), shrunk(buffers.right_arcs, count)
    del buffers  # So that trimming frees the untrimmed arrays.

    useful = mark_coreachable(offsets, targets, np.zeros(count), finals < INF)
    if not useful.all():
        offsets, targets, arcs, states = restrict_structure(
            offsets, targets, useful, np.ones(count, np.bool_)
        )
        keys, finals = keys[states], finals[states]
        left_arcs, right_arcs = left_arcs[arcs], right_arcs[arcs]

    inputs, outputs, costs = np.empty_like(targets), np.empty_like(targets), np.zeros(len(targets))
    for side in (
        (left_arcs, left_sorted.ids, left.inputs, left.costs, inputs),
        (right_arcs, operand.arcs.ids, right.outputs, right.costs, outputs),
    ):
        run(kernels.take_labels_and_costs, len(targets), *side, costs)
    graph = Graph(0 if len(keys) else NO_STATE, offsets, targets, inputs, outputs, costs, finals)
    if phi_rho.failure != ABSENT and len(targets):
        origins = right_states(keys)[graph.sources()]
        matched_at = np.where(right_arcs == STAYS, origins, right.sources()[right_arcs])
        for backing_off, failure_arcs in backoff_chains(operand.back, origins, matched_at):
            costs[backing_off] += right.costs[failure_arcs]
    return ComposedGraph(graph, left_arcs, right_arcs, keys)


def _expand_reachable(
    left: Graph, left_sorted: SortedArcs, right: Graph, operand: RightOperand, limits: ComposeLimits
) -> tuple[Longs, ComposeBuffers]:
    """Return the keys and arcs of the reachable states, growing buffers as the kernel asks."""
    capacity = min(left.num_arcs + right.num_arcs + 1, 1 << 20)
    states = new_id_table(capacity)
    buffers = ComposeBuffers(
        offsets=np.zeros(len(states.keys) + 1, np.int64),
        targets=np.empty(capacity, np.int32),
        left_arcs=np.empty(capacity, np.int64),
        right_arcs=np.empty(capacity, np.int64),
        cursor=np.zeros(3, np.int64),
    )
    if NO_STATE not in (left.start, right.start):
        with np.errstate(over="ignore"):
            find_or_add(states, pack_state(left.start, right.start, False))
    size = left.size + right.size
    max_states = min(limits.states or max(_MAX_STATES, 20 * size), LARGEST_ID // 4)
    max_arcs = limits.arcs or max(_MAX_ARCS, 50 * size)
    while True:
        expanded, count, needed = buffers.cursor.tolist()
        _check_size("states", int(states.size[0]), max_states, limits)
        _check_size("arcs", count + needed, max_arcs, limits)
        if expanded == states.size[0]:
            return shrunk(states.keys, expanded), buffers
        if count + needed <= len(buffers.targets):  # A state adds no states until its arcs fit.
            states = with_room(states, needed)
        buffers = buffers._replace(
            offsets=grown(buffers.offsets, len(states.keys) + 1),
            targets=grown(buffers.targets, count + needed),
            left_arcs=grown(buffers.left_arcs, count + needed),
            right_arcs=grown(buffers.right_arcs, count + needed),
        )
        reached_once = _reached_once(left)
        run_slice(kernels.expand_pairs, 0, left_sorted, reached_once, operand, states, buffers)


@cached
def _reached_once(left: Graph) -> Flags:
    """Mark the left states whose composed states are always new, and so need no hashing."""
    entered, marked = np.zeros(left.num_states, np.uint8), np.zeros(left.num_states, np.bool_)
    entered[left.start] = BY_LABEL
    arcs = left.offsets, left.targets, left.outputs
    run(kernels.mark_reached_once, 2 * left.size, *arcs, entered, marked)
    return marked


def _check_size(what: str, size: int, limit: int, limits: ComposeLimits) -> None:
    if size > limit:
        advice = limits.advice(Option(f"max_{what}"))
        raise LimitError(Message(f"the composition has over {limit:,} {what}. ", advice))
