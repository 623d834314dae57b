"""Path sums over a large tangled component, whose LU factors would fill up, by GMRES.

States are put in an order in which most weight flows forward. The forward arcs alone give a first
estimate in log space, which scales the system so that no float underflows, and they precondition
it. An answer is accepted only once every state's own equation holds to rounding.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from wfst.algorithms.connect import only_useful_arcs, subgraph
from wfst.algorithms.linear.lu import CERTAIN, diverge
from wfst.algorithms.scc import component_ranks, cyclic_arcs
from wfst.core.arrays import Floats, probabilities_of, sums_by
from wfst.core.graph import Graph

_LARGE = 1500  # States in a component. Below this even full factors are quick.
_ROUNDS, _RESTART, _CYCLES = 6, 40, 5
_ROUNDING = 4e-15


def iterated_sums(graph: Graph, exact: Callable[[Graph], Floats]) -> Floats | None:
    """Return the forward sums, or None if elimination (`exact`) should do it after all."""
    if graph.num_states < _LARGE or np.bincount(component_ranks(graph)).max() < _LARGE:
        return None
    from scipy import sparse
    from scipy.sparse.csgraph import breadth_first_order

    graph, every = only_useful_arcs(graph).graph, np.ones(graph.num_states, np.bool_)
    _refuse_closed_components(graph)
    links = sparse.csr_array(
        (np.ones(graph.num_arcs), graph.targets, graph.offsets), (len(every),) * 2
    )
    order = breadth_first_order(links, graph.start, return_predecessors=False)
    order = order[np.argsort(component_ranks(graph)[order], kind="stable")]
    places = np.zeros(graph.num_states, np.int64)
    places[order] = np.arange(len(order))
    sources, targets = graph.sources(), graph.targets
    sums = exact(subgraph(graph, every, places[sources] < places[targets]).graph)

    for _ in range(_ROUNDS):
        weights = probabilities_of(sums[sources] + graph.costs - sums[targets])
        if not np.all(weights < 1e100):
            return None
        flow = sparse.csc_array((weights, (places[targets], places[sources])), (len(order),) * 2)
        residual = flow.sum(axis=1) - 1.0
        residual[0] += probabilities_of(-sums[order[:1]])[0]
        noise = _ROUNDING * (4 + np.abs(sums[order]))
        if np.all(np.abs(residual) <= noise) and sums[graph.start] > np.log(CERTAIN):
            return sums
        change = _solved(flow, residual)
        if change is None:
            return None
        lowest = np.where(np.isin(order, sources[cyclic_arcs(graph)]), change, np.inf)
        if lowest.min() < -1.001:  # A sum of positive weights solves as negative only if infinite.
            diverge(graph, int(order[lowest.argmin()]))
        sums[order] -= np.log1p(np.maximum(change, -0.999))
    return None


def _refuse_closed_components(graph: Graph) -> None:
    """A component that keeps all the weight of each of its states diverges."""
    inside, ranks = cyclic_arcs(graph), component_ranks(graph)
    kept = sums_by(graph.sources()[inside], probabilities_of(graph.costs[inside]), len(ranks))
    leaks = np.bincount(ranks, kept < 1 - CERTAIN)
    for state in np.flatnonzero(leaks[ranks] == 0)[:1].tolist():
        diverge(graph, state)


def _solved(flow: Any, residual: Floats) -> Floats | None:
    """Return x with x - flow @ x = residual, or None if GMRES does not get there."""
    from scipy import sparse
    from scipy.sparse.linalg import LinearOperator, gmres, splu

    system = sparse.eye_array(len(residual), format="csc") - flow
    forward = sparse.eye_array(len(residual), format="csc") - sparse.tril(flow, -1, format="csc")
    sweep = LinearOperator(system.shape, splu(forward, "NATURAL", 0.0).solve, dtype=np.float64)
    change, failed = gmres(system, residual, M=sweep, rtol=1e-9, restart=_RESTART, maxiter=_CYCLES)
    return None if failed else np.asarray(change, np.float64)
