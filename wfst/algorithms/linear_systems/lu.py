"""Sums over all paths, cycles included, by Gaussian elimination: a straight-line list of steps.

If b holds the weight that arrives at each state and P the weights of the arcs, the weight of all
paths to each state is x = b + xP. Gaussian elimination solves that with steps of one form,
`x[target] += x[source] * weight`. An acyclic graph's steps are its arcs in topological order. A
cyclic component's are the entries of its LU factors, and a step from a state to itself sums its
loops. No weight is negative, so the steps run in log space; run backwards with their ends swapped,
they give backward sums. Time is at worst cubic in the states of the largest component.
"""

import heapq
import math
from collections import defaultdict
from typing import NamedTuple, NoReturn

import numpy as np

from wfst.algorithms.scc import component_ranks, cycle_through, cyclic_arcs
from wfst.core.arrays import INF, Floats, Ints, Longs, costs_of, probabilities_of
from wfst.core.errors import DivergenceError
from wfst.core.graph import Graph
from wfst.core.semirings import log_plus
from wfst.core.threads import run_interruptibly

# Loops that come this close to probability 1 cannot be told from 1 after rounding.
MIN_LOOP_COST = 1e-13
# Up to this many arcs on cycles, elimination in Python is quicker than importing SciPy.
_FEW_ARCS = 400
# While every factor is within this range, no product of two can have over- or underflowed.
_SAFE_RANGE = 1e150


class EliminationSteps(NamedTuple):
    """The steps of elimination, in groups that share a source. A state has at most two groups."""

    offsets: Longs  # Where each group begins.
    sources: Ints  # By group.
    targets: Ints  # By step.
    costs: Floats
    first_group: Longs  # By state; -1 for none.
    second_group: Longs


class _Factors(NamedTuple):
    """The steps within components, in no order, and when each state was eliminated."""

    sources: Longs
    targets: Longs
    costs: Floats
    pivot_order: Longs  # By state.


def eliminate(graph: Graph) -> EliminationSteps:
    """Return the steps that sum over the paths of `graph`, whose costs must be finite.

    Raises `DivergenceError` if the cycles through some state have probability 1 or more.
    """
    if not graph.num_arcs:  # As for the null arcs of most graphs.
        no_states, groups = np.zeros(0, np.int32), np.full((2, graph.num_states), -1, np.int64)
        return EliminationSteps(np.zeros(1, np.int64), no_states, no_states, np.zeros(0), *groups)
    inside = cyclic_arcs(graph)
    sources = graph.sources().astype(np.int64)
    cycles = (graph, sources[inside], graph.targets[inside].astype(np.int64), graph.costs[inside])
    factors = _factor_sparse(*cycles) if np.count_nonzero(inside) > _FEW_ARCS else None
    factors = factors or _factor_in_log_space(*cycles)

    # In a component, weight first flows on to states that were eliminated later (forward
    # substitution). It then flows back (back substitution), which makes each state's sum complete,
    # so that it can leave the component too.
    pivot_order = factors.pivot_order
    onward = pivot_order[factors.sources] <= pivot_order[factors.targets]
    onward = np.concatenate([onward, np.zeros(np.count_nonzero(~inside), np.bool_)])
    sources = np.concatenate([factors.sources, sources[~inside]])
    targets = np.concatenate([factors.targets, graph.targets[~inside]])
    costs = np.concatenate([factors.costs, graph.costs[~inside]])
    time = np.where(onward, pivot_order[sources], 2 * graph.num_states - pivot_order[sources])
    order = np.lexsort((2 * time + (sources != targets), component_ranks(graph)[sources]))
    sources, onward = sources[order], onward[order]

    begins = np.flatnonzero(np.diff(2 * sources + onward, prepend=-1))
    groups = np.full((2, graph.num_states), -1, np.int64)
    groups[np.where(onward[begins], 0, 1), sources[begins]] = np.arange(len(begins))
    return EliminationSteps(
        offsets=np.append(begins, len(order)),
        sources=sources[begins].astype(np.int32),
        targets=targets[order].astype(np.int32),
        costs=costs[order],
        first_group=groups[0],
        second_group=groups[1],
    )


def _factor_in_log_space(graph: Graph, sources: Longs, targets: Longs, costs: Floats) -> _Factors:
    """Eliminate one state at a time, the least connected first. Safe for costs of any size."""
    leaving: defaultdict[int, dict[int, float]] = defaultdict(dict)
    entering: defaultdict[int, set[int]] = defaultdict(set)

    def add(source: int, target: int, cost: float) -> None:
        leaving[source][target] = log_plus(leaving[source].get(target, INF), cost)
        entering[target].add(source)

    def fill_in(state: int) -> int:
        return len(leaving[state]) * len(entering[state])

    for arc in zip(sources.tolist(), targets.tolist(), costs.tolist(), strict=True):
        add(*arc)
    waiting = sorted((fill_in(state), state) for state in list(leaving))
    pivot_order = np.zeros(graph.num_states, np.int64)
    steps: list[tuple[int, int, float]] = []
    while waiting:
        queued_fill_in, state = heapq.heappop(waiting)
        if fill_in(state) > queued_fill_in:
            heapq.heappush(waiting, (fill_in(state), state))
            continue
        pivot_order[state] = graph.num_states - len(waiting) - 1
        onward = leaving.pop(state)
        loop = onward.pop(state, INF)
        if loop < MIN_LOOP_COST:
            raise_divergence(graph, state)
        star = math.log(-math.expm1(-loop))
        if loop < INF:
            steps.append((state, state, loop + star))
        for target, cost in onward.items():
            entering[target].remove(state)
            steps.append((state, target, cost))
        for source in entering.pop(state) - {state}:
            arrival = leaving[source].pop(state) + star
            steps.append((source, state, arrival))
            for target, cost in onward.items():
                add(source, target, arrival + cost)
    ends = np.array([step[:2] for step in steps], np.int64).reshape(-1, 2)
    return _Factors(ends[:, 0], ends[:, 1], np.array([step[2] for step in steps]), pivot_order)


def _factor_sparse(graph: Graph, sources: Longs, targets: Longs, costs: Floats) -> _Factors | None:
    """Factor I - P with SuperLU. Returns None if a float may have overflowed or underflowed."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    if np.abs(costs).max() > math.log(_SAFE_RANGE):
        return None
    states = np.unique(sources)
    ends = np.searchsorted(states, sources), np.searchsorted(states, targets)
    arcs = sparse.csc_array((probabilities_of(costs), ends), shape=(len(states),) * 2)
    identity = sparse.eye_array(len(states), format="csc")

    # Without row swaps, all pivots are positive exactly if the sum converges. A pivot of zero
    # stops SuperLU before it can say where, so try again with slightly heavier arcs.
    for scale in (1.0, 1.0 + 1e-9):
        try:
            system = identity - arcs * scale
            lu = run_interruptibly(splu, system, "COLAMD", 0.0, options={"SymmetricMode": True})
        except RuntimeError:
            continue
        pivot_states, pivots = states[np.argsort(lu.perm_c)], lu.U.diagonal()
        swapped = np.argsort(lu.perm_r) != np.argsort(lu.perm_c)
        bad = np.flatnonzero((pivots < MIN_LOOP_COST) | swapped)
        if len(bad):
            raise_divergence(graph, int(pivot_states[bad[0]]))
        if scale == 1.0:
            break
    else:
        return None

    off_diagonal = (sparse.tril(lu.L, -1) + sparse.triu(lu.U, 1)).tocoo()
    weights = -off_diagonal.data
    if not np.all((weights > 1 / _SAFE_RANGE) & (weights < _SAFE_RANGE)):
        return None
    looped = np.flatnonzero(pivots < 1)
    pivot_order = np.zeros(graph.num_states, np.int64)
    pivot_order[pivot_states] = np.arange(len(states))
    return _Factors(
        pivot_states[np.concatenate([off_diagonal.row, looped])],
        pivot_states[np.concatenate([off_diagonal.col, looped])],
        costs_of(np.concatenate([weights, (1 - pivots[looped]) / pivots[looped]])),
        pivot_order,
    )


def raise_divergence(graph: Graph, state: int) -> NoReturn:
    """Raise `DivergenceError` for a state whose cycles have a probability of 1 or more."""
    raise DivergenceError(
        "the sum over paths is infinite: the cycle {cycle}, with any others through its first "
        "state, has a probability of 1 or more. Lower a weight on it, or ask for the best path.",
        cycle_through(graph, state),
    )
