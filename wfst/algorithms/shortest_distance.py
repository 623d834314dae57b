"""Shortest distance: the cost of all paths, or of the best, between each state and either end.

Each is an epsilon closure in which every arc is null. Only states on an accepting path are sure to
get their true value, since a divergent cycle elsewhere is ignored.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms import epsilon_closure
from wfst.algorithms.epsilon_closure import (
    NOTHING,
    ActiveStates,
    NullArcs,
    append,
    close_best,
    close_sum,
    relax,
)
from wfst.algorithms.linear_systems.gmres import gmres_sums
from wfst.algorithms.linear_systems.lu import EliminationSteps
from wfst.algorithms.relabel import erase_inputs
from wfst.algorithms.reverse import reverse
from wfst.core.arrays import INF, Floats, Longs
from wfst.core.errors import DivergenceError, with_cycle_reversed
from wfst.core.graph import NO_STATE, Graph
from wfst.core.kernel import kernel, run


class ShortestPathTree(NamedTuple):
    """The cost of the best path to each state, and its last arc (-1: none)."""

    costs: Floats
    arcs: Longs


def forward_costs(graph: Graph, *, in_log: bool) -> Floats:
    """Return the shortest distance from the start to each state, or raise `DivergenceError`."""
    if not in_log or graph.start == NO_STATE:
        return shortest_path_tree(graph).costs
    sums = gmres_sums(graph, _eliminated_sums)
    return _eliminated_sums(graph) if sums is None else sums


def backward_costs(graph: Graph, *, in_log: bool) -> Floats:
    """Return the shortest distance from each state to the end, or raise `DivergenceError`."""
    try:
        return forward_costs(reverse(graph).graph, in_log=in_log)[:-1]
    except DivergenceError as error:
        raise with_cycle_reversed(error) from None


def shortest_path_tree(graph: Graph) -> ShortestPathTree:
    """Return the tree of best paths from the start. Costs may be negative."""
    tree = ShortestPathTree(
        np.full(graph.num_states, INF), np.full(graph.num_states, NOTHING, np.int64)
    )
    if graph.start != NO_STATE:
        nulls = epsilon_closure.all_arcs_as_null(graph, stop_at_best_final=False)
        active = epsilon_closure.new_active_states(graph, graph.num_states, paths=True)
        end = run(_best_from, 4 * graph.size, graph.start, nulls, active)
        states = active.states[:end]
        tree.costs[states], tree.arcs[states] = active.costs[:end], active.arcs[:end]
    return tree


def _eliminated_sums(graph: Graph) -> Floats:
    steps, sums = epsilon_closure.null_steps(erase_inputs(graph)), np.full(graph.num_states, INF)
    active = epsilon_closure.new_active_states(graph, graph.num_states, paths=False)
    end = run(_sum_from, 4 * len(steps.costs), graph.start, steps, active)
    sums[active.states[:end]] = active.costs[:end]
    return sums


@kernel
def _sum_from(start: int, steps: EliminationSteps, active: ActiveStates) -> int:
    return close_sum(steps, active, 0, append(active, 0, start, 0.0))


@kernel
def _best_from(start: int, nulls: NullArcs, active: ActiveStates) -> int:
    return close_best(nulls, active, 0, relax(active, 0, 0, start, 0.0, NOTHING, NOTHING), INF)
