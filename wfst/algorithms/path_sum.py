"""The sum over all accepting paths, their number, and the shortest path."""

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
    """Return the total cost, and the expected count of each arc and each final weight.

    This is the forward-backward algorithm on the graph itself, with no input.
    """
    forward, backward = forward_costs(graph, in_log=True), backward_costs(graph, in_log=True)
    total = INF if graph.start == NO_STATE else float(backward[graph.start])
    if total == INF:
        return total, np.zeros(graph.num_arcs), np.zeros(graph.num_states)
    through = forward[graph.sources()] + graph.costs + backward[graph.targets]
    return (
        total,
        probabilities_of(through - total),
        probabilities_of(forward + graph.finals - total),
    )


def count_paths(graph: Graph) -> int:
    """Return the number of accepting paths, or raise `DivergenceError`."""
    graph = only_useful_arcs(graph).graph
    on_cycles = graph.targets[cyclic_arcs(graph)]
    if len(on_cycles):
        raise DivergenceError(
            "there are infinitely many paths, because of the cycle {cycle}",
            cycle_through(graph, int(on_cycles[0])),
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
    nulls = epsilon_closure.all_arcs_as_null(graph, stop_at_best_final=True)
    active = epsilon_closure.new_active_states(graph, graph.num_states, paths=True)
    path = np.empty(graph.num_states, np.int64)
    size = run(_find_shortest_path, 4 * graph.size, graph.start, graph.finals, nulls, active, path)
    return None if size == NOTHING else path[:size].copy()


def path_cost(graph: Graph, arcs: Longs) -> float:
    """Return the cost of following `arcs` from the start and stopping."""
    last = graph.targets[arcs[-1]] if len(arcs) else graph.start
    return float(graph.costs[arcs].sum() + graph.finals[last])


@kernel
def _find_shortest_path(
    start: int, finals: Floats, nulls: NullArcs, active: ActiveStates, path: Longs
) -> int:
    """Write the arcs of the best path to `path`. Returns their number, or `NOTHING`."""
    end = close_best(nulls, active, 0, relax(active, 0, 0, start, 0.0, NOTHING, NOTHING), INF)
    winner = final_best(finals, active, 0, end)
    return NOTHING if winner == NOTHING else trace(active, winner, path, 0)
