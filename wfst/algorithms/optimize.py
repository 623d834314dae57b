"""Optimization that is safe for any graph: epsilon removal, determinization and minimization.

The last two work on the encoded graph: first with label pairs as symbols, and if that fails, with
costs too. A step is skipped if it would make the graph grow too much, or would take too long.
"""

from array import array
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from wfst.algorithms.connect import connect
from wfst.algorithms.determinize.driver import TooLargeError, determinize, is_deterministic
from wfst.algorithms.encode import encode
from wfst.algorithms.minimize.driver import minimize
from wfst.algorithms.rmepsilon import remove_epsilons
from wfst.algorithms.scc import cyclic_arcs
from wfst.algorithms.small import acceptors
from wfst.algorithms.small.arc_lists import ArcLists, as_graph, as_lists, lists_are_allowed
from wfst.algorithms.small.connect import connect as connect_lists
from wfst.algorithms.small.rmepsilon import remove_epsilons as remove_listed_epsilons
from wfst.core.arrays import INF
from wfst.core.errors import DivergenceError
from wfst.core.graph import NO_STATE, Graph

_DOUBLE_TOLERANCE, _SINGLE_TOLERANCE = 1e-9, 1e-6
_LARGEST_LISTED = 300  # States and arcs of a graph that is quicker to optimize as lists.
_LARGEST_LISTED_COST = 1e30  # Such costs fit 32 bits, and no sum of them overflows.


def default_tolerance(graph: Graph) -> float:
    """Return the difference in cost that counts as rounding error: more for 32-bit weights."""
    costs = np.append(graph.costs, graph.finals[graph.finals < INF])
    with np.errstate(over="ignore"):
        is_single = np.array_equal(costs, costs.astype(np.float32))
        # Multiples of 1/1024 fit 32 bits exactly, and so are no sign of rounding.
        is_rounded = is_single and np.any(np.rint(costs * 1024) != costs * 1024)
    return _SINGLE_TOLERANCE if is_rounded else _DOUBLE_TOLERANCE


def growth_limit(graph: Graph) -> int:
    """Return how many arcs an optional step may make of `graph`."""
    return 3 * graph.size + 100_000


def remove_epsilons_if_small(graph: Graph, in_log: bool) -> Graph | None:
    """Return a trimmed graph without epsilons, or None if that is large."""
    removed = remove_epsilons(graph, in_log=in_log, max_arcs=growth_limit(graph))
    return None if removed is None else removed[0]


def optimize(graph: Graph, in_log: bool) -> Graph:
    """Return a graph's minimal form over label pairs, or as near to it as is affordable."""
    is_small = 0 < graph.size <= _LARGEST_LISTED and lists_are_allowed()
    if is_small and (result := optimize_lists(as_lists(graph), in_log)):
        return as_graph(result)
    graph = connect(graph).graph
    tolerance = default_tolerance(graph)
    return reduce_without_epsilons(graph, in_log, lambda each: _minimal(each, in_log, tolerance))


def reduce_without_epsilons(graph: Graph, in_log: bool, reduce: Callable[[Graph], Graph]) -> Graph:
    """Remove the epsilons of a trimmed graph if that is affordable, and `reduce` it.

    Removal can be quadratic only because equivalent states have not merged yet, as in the closure
    of a large union. So if it fails, the graph is reduced with its epsilons, and it is tried again.
    """
    for _ in range(2):
        removed = None
        with suppress(DivergenceError):
            removed = remove_epsilons_if_small(graph, in_log)
        before, graph = graph, reduce(removed or graph)
        if removed or graph.size >= before.size:
            break
    return graph


def _minimal(graph: Graph, in_log: bool, tolerance: float) -> Graph:
    """Determinize and minimize with epsilon as a symbol; return `graph` if that is too costly."""
    candidates: list[Graph] = []
    for with_costs in (False, True) if graph.costs.any() else (False,):
        encoded, table = encode(graph, with_costs=with_costs)
        with suppress(TooLargeError):
            if not is_deterministic(encoded):
                encoded = _determinized(encoded, in_log, tolerance)
            candidates.append(table.decode(minimize(encoded, tolerance).graph))
            # A far larger result means that only rounding ended the subset construction.
            if candidates[0].size <= 10 * graph.size:
                break
    return min(candidates, key=lambda candidate: candidate.size, default=graph)


def _determinized(acceptor: Graph, in_log: bool, tolerance: float) -> Graph:
    """Determinize with the patience that the acceptor deserves, or raise `TooLargeError`.

    Only costs on cycles can keep the subset construction from ending. If it ends in spite of them,
    it nearly always does so within a few passes over the graph.
    """
    size = acceptor.size
    may_not_end = acceptor.costs.any() and acceptor.costs[cyclic_arcs(acceptor)].any()
    return determinize(
        acceptor,
        in_log=in_log,
        tolerance=tolerance,
        max_states=2 * size + 10_000,
        max_bytes=300 * growth_limit(acceptor),
        max_moves=3 * size + 20_000 if may_not_end else 100 * size + 50_000_000,
    )


def optimize_lists(lists: ArcLists, in_log: bool) -> ArcLists | None:
    """Return what `optimize` does, for a small graph; None if a step fails or makes it large."""
    lists = connect_lists(lists)
    if lists.start == NO_STATE:
        return lists
    costs = {arc[3] for row in lists.rows for arc in row}.union(lists.finals) - {INF}
    if max(map(abs, costs)) > _LARGEST_LISTED_COST:
        return None
    is_rounded = any(cost * 1024 % 1 for cost in costs) and costs == set(array("f", costs))
    tolerance = _SINGLE_TOLERANCE if is_rounded else _DOUBLE_TOLERANCE  # As `default_tolerance`.
    plain = remove_listed_epsilons(lists, in_log)
    if plain is None:
        try:
            removed = remove_epsilons(as_graph(lists), in_log=in_log, max_arcs=_LARGEST_LISTED)
        except DivergenceError:
            return None
        if removed is None:
            return None
        plain = as_lists(removed[0])
    # With so few moves, the result cannot be the ten times larger one that `optimize` distrusts.
    max_moves = 4 * (len(plain.rows) + sum(map(len, plain.rows)))
    if max_moves > 8 * _LARGEST_LISTED:
        return None
    encoded = acceptors.determinize(acceptors.encode(plain), in_log, tolerance, max_moves)
    return None if encoded is None else acceptors.minimize(encoded, tolerance)
