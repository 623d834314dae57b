"""Pruning: drop what lies on no path within a beam of the best path.

Time is that of a forward and a backward `shortest_distance` in the tropical semiring.
"""

from dataclasses import replace

import numpy as np

from wfst.algorithms.connect import connect, subgraph
from wfst.algorithms.shortest_distance import backward_costs, forward_costs
from wfst.core.arrays import INF
from wfst.core.graph import NO_STATE, Derived, Graph

_ROUNDING = 1e-12  # Relative. Without it a beam of 0 could drop the best path itself.


def prune(graph: Graph, beam: float) -> Derived:
    """Keep the arcs and final weights of the paths that cost at most `beam` more than the best."""
    forward, backward = forward_costs(graph, in_log=False), backward_costs(graph, in_log=False)
    best = backward[graph.start] if graph.start != NO_STATE else INF
    scale = 1 + np.abs(forward[forward < INF]).max(initial=0) + abs(best)
    limit = best + beam + _ROUNDING * scale
    in_beam = forward[graph.sources()] + graph.costs + backward[graph.targets] <= limit
    graph = replace(graph, finals=np.where(forward + graph.finals <= limit, graph.finals, INF))
    kept, arcs, _ = subgraph(graph, np.ones(graph.num_states, np.bool_), in_beam)
    result = connect(kept)
    return result._replace(arcs=arcs[result.arcs])
