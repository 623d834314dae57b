"""The cost of all the ways, or of the best way, between each state and an end of the graph.

Each is a closure in which every arc is null. Only states on an accepting path are sure to get
their true value, since a divergent cycle elsewhere is ignored.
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
from wfst.algorithms.linear.gmres import iterated_sums
from wfst.algorithms.linear.lu import Steps
from wfst.algorithms.relabel import erase_inputs
from wfst.algorithms.reverse import reverse
from wfst.core.arrays import INF, Floats, Longs
from wfst.core.errors import DivergenceError, with_cycle_reversed
from wfst.core.graph import NO_STATE, Graph
from wfst.core.kernel import kernel, run


class ShortestPathTree(NamedTuple):
    """The cost of the best way to each state, and its last arc (-1: none)."""

    costs: Floats
    arcs: Longs


def forward_costs(graph: Graph, *, in_log: bool) -> Floats:
    """Return the cost of getting from the start to each state."""
    if not in_log or graph.start == NO_STATE:
        return best_ways(graph).costs
    sums = iterated_sums(graph, _eliminated_sums)
    return _eliminated_sums(graph) if sums is None else sums


def backward_costs(graph: Graph, *, in_log: bool) -> Floats:
    """Return the cost of finishing from each state."""
    try:
        return forward_costs(reverse(graph).graph, in_log=in_log)[:-1]
    except DivergenceError as error:
        raise with_cycle_reversed(error) from None


def best_ways(graph: Graph) -> ShortestPathTree:
    """Return the tree of best paths from the start. Costs may be negative."""
    ways = ShortestPathTree(
        np.full(graph.num_states, INF), np.full(graph.num_states, NOTHING, np.int64)
    )
    if graph.start != NO_STATE:
        nulls = epsilon_closure.every_arc(graph, to_a_final=False)
        tokens = epsilon_closure.new_active_states(graph, graph.num_states, paths=True)
        end = run(_best_from, 4 * graph.size, graph.start, nulls, tokens)
        states = tokens.states[:end]
        ways.costs[states], ways.arcs[states] = tokens.costs[:end], tokens.arcs[:end]
    return ways


def _eliminated_sums(graph: Graph) -> Floats:
    steps, sums = epsilon_closure.null_steps(erase_inputs(graph)), np.full(graph.num_states, INF)
    tokens = epsilon_closure.new_active_states(graph, graph.num_states, paths=False)
    end = run(_sum_from, 4 * len(steps.costs), graph.start, steps, tokens)
    sums[tokens.states[:end]] = tokens.costs[:end]
    return sums


@kernel
def _sum_from(start: int, steps: Steps, tokens: ActiveStates) -> int:
    return close_sum(steps, tokens, 0, append(tokens, 0, start, 0.0))


@kernel
def _best_from(start: int, nulls: NullArcs, tokens: ActiveStates) -> int:
    return close_best(nulls, tokens, 0, relax(tokens, 0, 0, start, 0.0, NOTHING, NOTHING), INF)
