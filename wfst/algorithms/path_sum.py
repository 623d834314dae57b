"""The sum over all accepting paths, their number, and the best one."""

import numpy as np

from wfst.algorithms import epsilon_closure
from wfst.algorithms.connect import only_useful_arcs
from wfst.algorithms.epsilon_closure import (
    NOTHING,
    ActiveStates,
    NullArcs,
    close_best,
    final_best,
    relax,
    trace,
)
from wfst.algorithms.scc import component_ranks, cycle_through, cyclic_arcs
from wfst.algorithms.shortest_distance import backward_costs, forward_costs
from wfst.core.arrays import INF, Floats, Longs, probabilities_of
from wfst.core.errors import DivergenceError
from wfst.core.graph import NO_STATE, Graph
from wfst.core.kernel import kernel, run


def total_cost(graph: Graph) -> float:
    """Return the cost of all accepting paths together, or raise `DivergenceError`."""
    costs = forward_costs(graph, in_log=True) + graph.finals
    return 0.0 - float(np.logaddexp.reduce(-costs, initial=-INF))


def expected_uses(graph: Graph) -> tuple[float, Floats, Floats]:
    """Return the total cost, and how often a random path uses each arc and each final weight."""
    before, after = forward_costs(graph, in_log=True), backward_costs(graph, in_log=True)
    total = INF if graph.start == NO_STATE else float(after[graph.start])
    if total == INF:
        return total, np.zeros(graph.num_arcs), np.zeros(graph.num_states)
    through = before[graph.sources()] + graph.costs + after[graph.targets]
    return total, probabilities_of(through - total), probabilities_of(before + graph.finals - total)


def count_paths(graph: Graph) -> int:
    """Return the number of accepting paths, or raise `DivergenceError`."""
    graph = only_useful_arcs(graph).graph
    for state in graph.targets[cyclic_arcs(graph)][:1].tolist():
        raise DivergenceError(
            "there are infinitely many paths, because of the cycle {cycle}",
            cycle_through(graph, state),
        )
    # The counts outgrow any machine word, so no kernel can hold them.
    counts = [int(state == graph.start) for state in range(graph.num_states)]
    sources = graph.sources()
    order = np.argsort(component_ranks(graph)[sources])
    for source, target in zip(sources[order].tolist(), graph.targets[order].tolist(), strict=True):
        counts[target] += counts[source]
    return sum(counts[state] for state in np.flatnonzero(graph.finals < INF).tolist())


def shortest_path(graph: Graph) -> Longs | None:
    """Return the arcs of the best accepting path, or None. Costs may be negative."""
    if graph.start == NO_STATE:
        return None
    nulls = epsilon_closure.every_arc(graph, to_a_final=True)
    tokens = epsilon_closure.new_active_states(graph, graph.num_states, paths=True)
    path = np.empty(graph.num_states, np.int64)
    size = run(_best_from, 4 * graph.size, graph.start, graph.finals, nulls, tokens, path)
    return None if size == NOTHING else path[:size].copy()


def path_cost(graph: Graph, arcs: Longs) -> float:
    """Return the cost of following `arcs` from the start and stopping."""
    last = graph.targets[arcs[-1]] if len(arcs) else graph.start
    return float(graph.costs[arcs].sum() + graph.finals[last])


@kernel
def _best_from(
    start: int, finals: Floats, nulls: NullArcs, tokens: ActiveStates, path: Longs
) -> int:
    end = close_best(nulls, tokens, 0, relax(tokens, 0, 0, start, 0.0, NOTHING, NOTHING), INF)
    winner = final_best(finals, tokens, 0, end)
    return NOTHING if winner == NOTHING else trace(tokens, winner, path, 0)
