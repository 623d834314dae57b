"""Reversal: the same paths with the same weights, read from the other end."""

import numpy as np

from wfst.core.arrays import INF
from wfst.core.graph import Derived, Graph, build_graph


def reverse(graph: Graph) -> Derived:
    """Reverse each arc. States keep their numbers; a new last state is the start.

    The new start's epsilon arcs lead to the old final states and carry their final costs.
    """
    start = graph.num_states
    ends = np.flatnonzero(graph.finals < INF)
    epsilons = np.zeros_like(ends)
    result, order, _ = build_graph(
        start,
        np.where(np.arange(start + 1) == graph.start, 0.0, INF),
        sources=np.concatenate([graph.targets, np.full_like(ends, start)]),
        targets=np.concatenate([graph.sources(), ends]),
        inputs=np.concatenate([graph.inputs, epsilons]),
        outputs=np.concatenate([graph.outputs, epsilons]),
        costs=np.concatenate([graph.costs, graph.finals[ends]]),
    )
    arcs = np.where(order < graph.num_arcs, order, -1)
    return Derived(result, arcs, np.append(np.arange(start), -1))
