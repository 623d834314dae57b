"""Path sums by GMRES, for a large strongly connected component whose LU factors would be dense.

States are put in an order in which most weight flows forward. The forward arcs alone give a first
estimate in log space, which scales the system so that no float underflows, and they precondition
it. An answer is accepted only once every state's own equation holds to within rounding error.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wfst.algorithms.connect import only_useful_arcs, subgraph
from wfst.algorithms.linear_systems.lu import MIN_LOOP_COST, raise_divergence
from wfst.algorithms.scc import component_ranks, cyclic_arcs
from wfst.core.arrays import Floats, probabilities_of, sums_by
from wfst.core.graph import Graph

_MIN_COMPONENT_STATES = 1500  # Below this even dense factors are quick.
_MAX_REFINEMENTS, _ITERATIONS_PER_RESTART, _MAX_RESTARTS = 6, 40, 5
_ROUNDING = 4e-15


def gmres_sums(graph: Graph, exact: Callable[[Graph], Floats]) -> Floats | None:
    """Return the cost of all paths to each state, or None if elimination should be used.

    `exact` computes that by elimination. It is called here only on the acyclic graph of forward
    arcs.
    """
    if graph.num_states < _MIN_COMPONENT_STATES:
        return None
    if np.bincount(component_ranks(graph)).max() < _MIN_COMPONENT_STATES:
        return None
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order

    graph, every_state = only_useful_arcs(graph).graph, np.ones(graph.num_states, np.bool_)
    _refuse_closed_components(graph)
    adjacency = sparse.csr_array(
        (np.ones(graph.num_arcs), graph.targets, graph.offsets), (len(every_state),) * 2
    )
    order = breadth_first_order(adjacency, graph.start, return_predecessors=False)
    order = order[np.argsort(component_ranks(graph)[order], kind="stable")]
    positions = np.zeros(graph.num_states, np.int64)
    positions[order] = np.arange(len(order))
    sources, targets = graph.sources(), graph.targets
    sums = exact(subgraph(graph, every_state, positions[sources] < positions[targets]).graph)

    for _ in range(_MAX_REFINEMENTS):
        weights = probabilities_of(sums[sources] + graph.costs - sums[targets])
        if not np.all(weights < 1e100):
            return None
        flow = sparse.csc_array(
            (weights, (positions[targets], positions[sources])), (len(order),) * 2
        )
        residual = flow.sum(axis=1) - 1.0
        residual[0] += probabilities_of(-sums[order[:1]])[0]
        noise = _ROUNDING * (4 + np.abs(sums[order]))
        if np.all(np.abs(residual) <= noise) and sums[graph.start] > np.log(MIN_LOOP_COST):
            return sums
        correction = _solve(flow, residual)
        if correction is None:
            return None
        lowest = np.where(np.isin(order, sources[cyclic_arcs(graph)]), correction, np.inf)
        if lowest.min() < -1.001:  # A sum of positive weights solves as negative only if infinite.
            raise_divergence(graph, int(order[lowest.argmin()]))
        sums[order] -= np.log1p(np.maximum(correction, -0.999))
    return None


def _refuse_closed_components(graph: Graph) -> None:
    """Raise `DivergenceError` for a component from none of whose states any weight leaks."""
    inside, ranks = cyclic_arcs(graph), component_ranks(graph)
    kept = sums_by(graph.sources()[inside], probabilities_of(graph.costs[inside]), len(ranks))
    leaks = np.bincount(ranks, kept < 1 - MIN_LOOP_COST)
    closed = np.flatnonzero(leaks[ranks] == 0)
    if len(closed):
        raise_divergence(graph, int(closed[0]))


def _solve(flow: Any, residual: Floats) -> Floats | None:
    """Return x with x - flow @ x = residual, or None if GMRES does not converge."""
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, gmres, splu

    system = sparse.eye_array(len(residual), format="csc") - flow
    forward = sparse.eye_array(len(residual), format="csc") - sparse.tril(flow, -1, format="csc")
    preconditioner = LinearOperator(
        system.shape, splu(forward, "NATURAL", 0.0).solve, dtype=np.float64
    )
    correction, failed = gmres(
        system,
        residual,
        M=preconditioner,
        rtol=1e-9,
        restart=_ITERATIONS_PER_RESTART,
        maxiter=_MAX_RESTARTS,
    )
    return None if failed else np.asarray(correction, np.float64)
