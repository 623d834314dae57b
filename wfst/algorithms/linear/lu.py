"""Sums over all paths, cycles included, as a list of steps that has no loop in it.

If b holds the weight that arrives at each state and P the weights of the arcs, the weight of all
ways to be in each state is x = b + xP. Gaussian elimination solves that with steps of one form,
`x[target] += x[source] * weight`. An acyclic graph's steps are its arcs in topological order. A
cyclic component's are the entries of its LU factors, and a step from a state to itself sums its
loops. No weight is negative, so the steps run in log space; run backwards with their ends
swapped, they give backward sums.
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
CERTAIN = 1e-13
# Up to this many arcs on cycles, elimination in Python is quicker than importing SciPy.
_FEW_ARCS = 400
# While every factor is within this range, no product of two can have over- or underflowed.
_SAFE = 1e150


class Steps(NamedTuple):
    """The steps, in runs that share a source. A state is the source of at most two runs."""

    offsets: Longs  # Where each run begins.
    sources: Ints  # By run.
    targets: Ints  # By step.
    costs: Floats
    first_run: Longs  # By state; -1 for none.
    second_run: Longs


class _Factors(NamedTuple):
    """The steps within components, in no order, and when each state was eliminated."""

    sources: Longs
    targets: Longs
    costs: Floats
    turns: Longs


def eliminate(graph: Graph) -> Steps:
    """Return the steps that sum over the paths of `graph`, whose costs must be finite.

    Raises `DivergenceError` if the cycles through some state have probability 1 or more.
    """
    inside = cyclic_arcs(graph)
    sources = graph.sources().astype(np.int64)
    cycles = (graph, sources[inside], graph.targets[inside].astype(np.int64), graph.costs[inside])
    factors = _factor_sparse(*cycles) if np.count_nonzero(inside) > _FEW_ARCS else None
    factors = factors or _factor_in_log_space(*cycles)

    # In a component, weight first flows on to states that were eliminated later. It then flows
    # back, which makes each state's sum complete, so that it can leave the component too.
    turns = factors.turns
    onward = turns[factors.sources] <= turns[factors.targets]
    onward = np.concatenate([onward, np.zeros(np.count_nonzero(~inside), np.bool_)])
    sources = np.concatenate([factors.sources, sources[~inside]])
    targets = np.concatenate([factors.targets, graph.targets[~inside]])
    costs = np.concatenate([factors.costs, graph.costs[~inside]])
    time = np.where(onward, turns[sources], 2 * graph.num_states - turns[sources])
    order = np.lexsort((2 * time + (sources != targets), component_ranks(graph)[sources]))
    sources, onward = sources[order], onward[order]

    begins = np.flatnonzero(np.diff(2 * sources + onward, prepend=-1))
    runs = np.full((2, graph.num_states), -1, np.int64)
    runs[np.where(onward[begins], 0, 1), sources[begins]] = np.arange(len(begins))
    return Steps(
        np.append(begins, len(order)),
        sources[begins].astype(np.int32),
        targets[order].astype(np.int32),
        costs[order],
        runs[0],
        runs[1],
    )


def _factor_in_log_space(graph: Graph, sources: Longs, targets: Longs, costs: Floats) -> _Factors:
    """Eliminate one state at a time, the least connected first. Safe for costs of any size."""
    leaving: defaultdict[int, dict[int, float]] = defaultdict(dict)
    entering: defaultdict[int, set[int]] = defaultdict(set)

    def add(source: int, target: int, cost: float) -> None:
        leaving[source][target] = log_plus(leaving[source].get(target, INF), cost)
        entering[target].add(source)

    def fill(state: int) -> int:
        return len(leaving[state]) * len(entering[state])

    for arc in zip(sources.tolist(), targets.tolist(), costs.tolist(), strict=True):
        add(*arc)
    waiting = sorted((fill(state), state) for state in list(leaving))
    turns = np.zeros(graph.num_states, np.int64)
    steps: list[tuple[int, int, float]] = []
    while waiting:
        known, state = heapq.heappop(waiting)
        if fill(state) > known:
            heapq.heappush(waiting, (fill(state), state))
            continue
        turns[state] = graph.num_states - len(waiting) - 1
        onward = leaving.pop(state)
        loop = onward.pop(state, INF)
        if loop < CERTAIN:
            diverge(graph, state)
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
    return _Factors(ends[:, 0], ends[:, 1], np.array([step[2] for step in steps]), turns)


def _factor_sparse(graph: Graph, sources: Longs, targets: Longs, costs: Floats) -> _Factors | None:
    """Factor I - P with SuperLU. Returns None if floats may have been too narrow for it."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    if np.abs(costs).max() > math.log(_SAFE):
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
        by_turn, pivots = states[np.argsort(lu.perm_c)], lu.U.diagonal()
        swapped = np.argsort(lu.perm_r) != np.argsort(lu.perm_c)
        for turn in np.flatnonzero((pivots < CERTAIN) | swapped)[:1]:
            diverge(graph, int(by_turn[turn]))
        if scale == 1.0:
            break
    else:
        return None

    off_diagonal = (sparse.tril(lu.L, -1) + sparse.triu(lu.U, 1)).tocoo()
    weights = -off_diagonal.data
    if not np.all((weights > 1 / _SAFE) & (weights < _SAFE)):
        return None
    looped = np.flatnonzero(pivots < 1)
    turns = np.zeros(graph.num_states, np.int64)
    turns[by_turn] = np.arange(len(states))
    return _Factors(
        by_turn[np.concatenate([off_diagonal.row, looped])],
        by_turn[np.concatenate([off_diagonal.col, looped])],
        costs_of(np.concatenate([weights, (1 - pivots[looped]) / pivots[looped]])),
        turns,
    )


def diverge(graph: Graph, state: int) -> NoReturn:
    """Raise the error for a state whose cycles weigh too much."""
    raise DivergenceError(
        "the sum over paths is infinite: the cycle {cycle}, with any others through its first "
        "state, has a probability of 1 or more. Lower a weight on it, or ask for the best path.",
        cycle_through(graph, state),
    )
