"""The sum over all accepting paths, their number, and the shortest path."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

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
from wfst.core.arrays import INF, Floats, Ints, Longs, probabilities_of
from wfst.core.errors import DivergenceError
from wfst.core.graph import NO_STATE, Graph
from wfst.core.kernel import kernel, run

_Singles: TypeAlias = NDArray[np.float32]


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


def shortest_path_as_openfst(graph: Graph) -> Longs | None:
    """Like `shortest_path`, but if `graph` is acyclic, a tie goes the way that it does in OpenFst.

    Costs are added as 32-bit floats, and of two equal paths to a state the first to be found stays.
    States are visited in topological order, or depth first if no arc has a cost.
    """
    if graph.start == NO_STATE:
        return None
    ranks, count = component_ranks(graph), graph.num_states
    if np.any(ranks[graph.sources()] == ranks[graph.targets]):
        return shortest_path(graph)
    pending, is_weighted = np.empty(count, np.int64), bool(graph.costs.any())
    pending[count - 1 - ranks] = np.arange(count)
    if not is_weighted:
        pending[0] = graph.start
    distances = np.full(count + 1, INF, np.float32)
    distances[graph.start] = 0
    costs, finals = graph.costs.astype(np.float32), graph.finals.astype(np.float32)
    tree, path = np.full(2 * count, NOTHING, np.int64), np.empty(count, np.int64)
    arcs = graph.offsets, graph.targets, costs, finals
    size = run(_relax_in_turn, 2 * graph.size, *arcs, is_weighted, pending, distances, tree, path)
    return None if size == NOTHING else path[:size][::-1].copy()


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


@kernel
def _relax_in_turn(
    offsets: Longs,
    targets: Ints,
    costs: _Singles,
    finals: _Singles,
    has_all_states: bool,
    pending: Longs,
    distances: _Singles,
    tree: Longs,
    path: Longs,
) -> int:
    """Write the best path's arcs to `path`, backwards. Returns their number, or `NOTHING`.

    `pending` is a stack of all the states, or else of just the start. `tree` gets each state's best
    arc and that arc's source. The last of `distances` is a place to round a sum in.
    """
    size, best, winner = len(pending) if has_all_states else 1, INF, NOTHING
    spare = len(distances) - 1
    while size > 0:
        size -= 1
        state = pending[size]
        distances[spare] = distances[state] + finals[state]
        if distances[spare] < best:
            best, winner = float(distances[spare]), state
        for arc in range(offsets[state], offsets[state + 1]):
            target = targets[arc]
            distances[spare] = distances[state] + costs[arc]
            if distances[spare] < distances[target]:
                distances[target] = distances[spare]
                tree[2 * target], tree[2 * target + 1] = arc, state
                if not has_all_states:
                    pending[size] = target
                    size += 1
    if winner == NOTHING:
        return NOTHING
    while tree[2 * winner] != NOTHING:
        path[size], winner = tree[2 * winner], tree[2 * winner + 1]
        size += 1
    return size
