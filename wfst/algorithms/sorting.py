"""An index of each state's arcs by label, for the algorithms that match labels."""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.relabel import Side
from wfst.core.arrays import INF, Floats, Ints, Longs, offsets_of
from wfst.core.graph import EPSILON, Graph, cached


class SortedArcs(NamedTuple):
    """The arcs of finite cost, by source and then by label, so that epsilons come first."""

    offsets: Longs
    labelled: Longs  # Where each state's arcs with a label other than epsilon begin.
    labels: Ints
    targets: Ints
    costs: Floats
    ids: Longs  # Each arc's number in the graph.


@cached
def sorted_arcs(graph: Graph, side: Side, every: bool = False) -> SortedArcs:
    """Index the arcs of `graph` by their label on `side`; if `every`, impossible labels too."""
    labels = graph.inputs if side == "input" else graph.outputs
    ids = np.flatnonzero((graph.costs < INF) | (every and labels != EPSILON))
    sources = graph.sources()[ids].astype(np.int64)
    ids = ids[np.argsort(sources << 32 | labels[ids], kind="stable")]
    offsets = offsets_of(np.bincount(sources, minlength=graph.num_states))
    epsilons = np.bincount(sources[labels[ids] == EPSILON], minlength=graph.num_states)
    return SortedArcs(
        offsets, offsets[:-1] + epsilons, labels[ids], graph.targets[ids], graph.costs[ids], ids
    )
