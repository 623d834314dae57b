"""Failure (phi) arcs, and rho arcs for any other symbol (Allauzen, Mohri and Roark 2003).

To read a label, a state uses its own arcs with that label, even those of infinite cost. If it has
none it uses its rho arcs, and if it has none of those it backs off: it takes its failure arc and
tries again. A state that is not final stops by way of its failure arc too.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst.algorithms.arcsort import SortedArcs
from wfst.core.arrays import (
    INF,
    LARGEST_ID,
    Flags,
    Floats,
    Indices,
    Ints,
    Longs,
    lower_bound,
    spans,
)
from wfst.core.errors import LimitError
from wfst.core.graph import EPSILON, NO_STATE, Derived, Graph, build_graph, cached
from wfst.core.kernel import kernel

ABSENT = -1  # In place of a phi or rho label that the graph does not use.
ANY_OTHER = LARGEST_ID + 1  # A rho label that no symbol has, for a graph without a table.
_MAX_ARCS = 50_000_000


class PhiRhoLabels(NamedTuple):
    """The input labels of a graph's failure (phi) arcs and its arcs for any other symbol (rho)."""

    failure: int = ABSENT  # Phi.
    other: int = ABSENT  # Rho.


NO_PHI_RHO = PhiRhoLabels()


class Backoffs(NamedTuple):
    """Each state's failure arc, or -1. The arrays are empty for a graph without phi or rho."""

    failure: int
    other: int
    arcs: Longs
    targets: Ints
    costs: Floats


@cached
def backoffs(graph: Graph, phi_rho: PhiRhoLabels) -> Backoffs:
    """Index the failure arcs. A state has at most one, and they form no cycle."""
    count = 0 if phi_rho == NO_PHI_RHO else graph.num_states
    arcs, targets = np.full(count, -1, np.int64), np.full(count, NO_STATE, np.int32)
    costs = np.full(count, INF)
    if count:
        ids = np.flatnonzero((graph.inputs == phi_rho.failure) & (graph.costs < INF))
        sources = graph.sources()[ids]
        arcs[sources], targets[sources], costs[sources] = ids, graph.targets[ids], graph.costs[ids]
    return Backoffs(*phi_rho, arcs, targets, costs)


@kernel
def resolve(
    arcs: SortedArcs, back: Backoffs, state: int, label: int
) -> tuple[int, int, float, int]:
    """Find the arcs that read `label` from `state`, backing off as needed.

    Returns their begin and end in `arcs`, and the cost and the number of the failure arcs taken. If
    there are none, the range is empty and the cost infinite.
    """
    cost, depth = 0.0, 0
    while state != NO_STATE:
        for wanted in (np.int64(label), np.int64(back.other)):
            last = arcs.offsets[state + 1]
            begin = end = lower_bound(arcs.labels, arcs.labelled[state], last, int(wanted))
            while end < last and arcs.labels[end] == wanted:
                end += 1
            if begin < end and wanted != back.failure:
                return begin, end, cost, depth
        cost, depth, state = cost + back.costs[state], depth + 1, int(back.targets[state])
    return 0, 0, INF, 0


def backoff_chains(
    back: Backoffs, origins: Indices, destinations: Indices
) -> Iterator[tuple[Longs, Longs]]:
    """Follow failure arcs from each of `origins` to its destination, all in step.

    Each step yields the positions in `origins` that have not yet arrived, and the arc that each
    takes.
    """
    pending = np.flatnonzero(origins != destinations)
    here = origins[pending]
    while len(pending):
        yield pending, back.arcs[here]
        here = back.targets[here]
        going = here != destinations[pending]
        pending, here = pending[going], here[going]


@cached
def effective_finals(graph: Graph, phi_rho: PhiRhoLabels) -> tuple[Indices, Floats]:
    """Return the state where each state stops after backing off, and the total final cost."""
    stop_states, costs = np.arange(graph.num_states, dtype=np.int32), graph.finals
    if phi_rho.failure != ABSENT:
        back, failure_costs, costs = backoffs(graph, phi_rho), np.zeros(len(costs)), costs.copy()
        pending = np.flatnonzero((costs == INF) & (back.targets != NO_STATE))
        while len(pending):
            failure_costs[pending] += back.costs[stop_states[pending]]
            stop_states[pending] = back.targets[stop_states[pending]]
            costs[pending] = failure_costs[pending] + graph.finals[stop_states[pending]]
            pending = pending[
                (costs[pending] == INF) & (back.targets[stop_states[pending]] != NO_STATE)
            ]
    return stop_states, costs


def insert_phi_arcs(graph: Graph, phi_rho: PhiRhoLabels, arcs: Indices) -> Indices:
    """Return a path's `arcs` with the failure arcs that it takes before each, and to stop."""
    origins = np.append(graph.start, graph.targets[arcs])
    sources = graph.offsets.searchsorted(arcs, "right") - 1
    destinations = np.append(sources, effective_finals(graph, phi_rho)[0][origins[-1]])
    steps = [
        *backoff_chains(backoffs(graph, phi_rho), origins, destinations),
        (np.arange(len(arcs)), arcs),
    ]
    positions, taken = (np.concatenate(column) for column in zip(*steps, strict=True))
    path: Indices = taken[np.argsort(positions, kind="stable")]
    return path


def expand_phi(graph: Graph, phi_rho: PhiRhoLabels, labels: Indices | None = None) -> Derived:
    """Replace failure arcs by copies of the arcs that each state reaches by backing off.

    If `labels` is given, only the arcs that can read those, or epsilon, are kept.
    """
    back, count = backoffs(graph, phi_rho), graph.num_states
    wanted = graph.inputs != phi_rho.failure
    if labels is not None:
        wanted &= np.isin(graph.inputs, np.append(labels, [EPSILON, phi_rho.other]))
    inheritable, owners = np.flatnonzero(wanted & (graph.inputs != EPSILON)), graph.sources()
    offsets = owners[inheritable].searchsorted(np.arange(count + 1))
    has_rho = np.bincount(owners[graph.inputs == phi_rho.other], minlength=count) > 0
    arcs = np.flatnonzero(wanted)
    sources, costs = owners[arcs].astype(np.int64), graph.costs[arcs]
    pending, here, failure_costs = np.arange(count), np.arange(count), np.zeros(count)
    levels = []  # For each depth of back-off: the states, where they are, its cost, its arc counts.
    while (going := (back.targets[here] != NO_STATE) & ~has_rho[here]).any():
        pending, failure_costs = pending[going], failure_costs[going] + back.costs[here[going]]
        here = back.targets[here[going]].astype(np.int64)
        levels.append((pending, here, failure_costs, np.diff(offsets)[here]))
    _check_size(len(arcs) + sum(int(level[3].sum()) for level in levels))
    for pending, here, failure_costs, sizes in levels:
        more, heirs = inheritable[spans(offsets[here], sizes)], np.repeat(pending, sizes)
        new = ~np.isin(heirs << 32 | graph.inputs[more], sources << 32 | graph.inputs[arcs])
        arcs, sources = np.append(arcs, more[new]), np.append(sources, heirs[new])
        costs = np.append(costs, (np.repeat(failure_costs, sizes) + graph.costs[more])[new])
    result, order, states = build_graph(
        graph.start,
        effective_finals(graph, phi_rho)[1],
        sources=sources,
        targets=graph.targets[arcs],
        inputs=graph.inputs[arcs],
        outputs=graph.outputs[arcs],
        costs=costs,
    )
    return Derived(result, arcs[order], states)


def expand_rho(graph: Graph, other: int, labels: Indices) -> Derived:
    """Copy each rho arc, for each of `labels` that its state has no arc for.

    The rho arc itself stays, and now stands for the symbols that are not among `labels`.
    """
    arcs = np.flatnonzero(graph.inputs == other)
    which, inputs = _missing_labels(graph, graph.sources()[arcs], labels)
    arcs = np.append(np.arange(graph.num_arcs), arcs[which])
    result, order, states = build_graph(
        graph.start,
        graph.finals,
        sources=graph.sources()[arcs],
        targets=graph.targets[arcs],
        inputs=np.append(graph.inputs, inputs),
        outputs=graph.outputs[arcs],
        costs=graph.costs[arcs],
    )
    return Derived(result, arcs[order], states)


def block_rho(graph: Graph, other: int, labels: Indices) -> Derived:
    """Add self-loops of infinite cost, so that no rho arc reads one of `labels`."""
    states = np.unique(graph.sources()[graph.inputs == other])
    which, inputs = _missing_labels(graph, states, labels)
    result, order, origins = build_graph(
        graph.start,
        graph.finals,
        sources=np.append(graph.sources(), states[which]),
        targets=np.append(graph.targets, states[which]),
        inputs=np.append(graph.inputs, inputs),
        outputs=np.append(graph.outputs, np.zeros_like(inputs)),
        costs=np.append(graph.costs, np.full(len(inputs), INF)),
    )
    return Derived(result, np.where(order < graph.num_arcs, order, -1), origins)


def blocking_arcs(graph: Graph, phi_rho: PhiRhoLabels) -> Flags:
    """Mark the arcs that matter even if they lead nowhere, since they block a phi or rho arc."""
    sources, marked = graph.sources(), np.zeros(graph.num_states, np.bool_)
    marked[sources[np.isin(graph.inputs, phi_rho)]] = True
    matters: Flags = marked[sources] & ~np.isin(graph.inputs, [EPSILON, phi_rho.failure])
    return matters


def _missing_labels(graph: Graph, states: Indices, labels: Indices) -> tuple[Longs, Indices]:
    """Pair each position in `states` with those of `labels` that the state has no arc for."""
    _check_size(graph.num_arcs + len(states) * len(labels))
    which, inputs = np.repeat(np.arange(len(states)), len(labels)), np.tile(labels, len(states))
    named = graph.sources().astype(np.int64) << 32 | graph.inputs
    new = ~np.isin(states[which].astype(np.int64) << 32 | inputs, named)
    return which[new], inputs[new]


def _check_size(arcs: int) -> None:
    if arcs > _MAX_ARCS:
        raise LimitError(
            "this operation has to expand the failure arcs and the arcs for any other symbol, "
            f"which takes over {_MAX_ARCS:,} arcs. Compose the machine with its input first"
        )
