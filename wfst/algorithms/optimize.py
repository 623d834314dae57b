"""Making a graph small by steps that are safe for any graph, each given up if it grows too much."""

from contextlib import suppress

import numpy as np

from wfst.algorithms.determinize.driver import TooLargeError, determinize, is_deterministic
from wfst.algorithms.encode import encode
from wfst.algorithms.minimize.driver import minimize
from wfst.algorithms.rmepsilon import remove_epsilons
from wfst.core.arrays import INF
from wfst.core.errors import DivergenceError
from wfst.core.graph import Graph

_FINE, _SINGLE = 1e-9, 1e-6


def default_tolerance(graph: Graph) -> float:
    """Return the difference in cost that is put down to rounding: more for 32-bit weights."""
    costs = np.append(graph.costs, graph.finals[graph.finals < INF])
    with np.errstate(over="ignore"):
        is_single = np.array_equal(costs, costs.astype(np.float32))
        return _SINGLE if is_single and np.any(np.rint(costs * 1024) != costs * 1024) else _FINE


def growth_limit(graph: Graph) -> int:
    """Return how many arcs an optional step may make of `graph`."""
    return 3 * graph.size + 100_000


def remove_epsilons_if_small(graph: Graph, in_log: bool) -> Graph | None:
    """Return a trimmed graph without epsilons, or None if that is large."""
    removed = remove_epsilons(graph, in_log=in_log, max_arcs=growth_limit(graph))
    return None if removed is None else removed[0]


def optimize(graph: Graph, in_log: bool) -> Graph:
    """Return a trimmed graph's minimal form over label pairs, or as near to it as is affordable."""
    grain = default_tolerance(graph)
    with suppress(DivergenceError):
        graph = remove_epsilons_if_small(graph, in_log) or graph
    limits = {"max_states": 2 * graph.size + 10_000, "max_bytes": 300 * growth_limit(graph)}
    forms: list[Graph] = []
    for with_costs in (False, True):
        encoded, code = encode(graph, with_costs=with_costs)
        with suppress(TooLargeError):
            if not is_deterministic(encoded):
                encoded = determinize(encoded, in_log=in_log, grain=grain, **limits)
            forms.append(code.decode(minimize(encoded, grain).graph))
            if forms[0].size <= 10 * graph.size:  # Far more: only rounding ended the subsets.
                break
    return min(forms, key=lambda form: form.size, default=graph)
