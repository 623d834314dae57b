"""Arc sorting: an index of each state's arcs by label, for the algorithms that match labels.

The graph itself is not changed. Time is linear if its arcs are sorted already.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.relabel import Side
from wfst.core.arrays import INF, Flags, Floats, Ints, Longs, offsets_of, spans
from wfst.core.graph import EPSILON, Graph, cached
from wfst.core.kernel import kernel, run, vectorizes
from wfst.core.threads import run_interruptibly_if_large


class SortedArcs(NamedTuple):
    """The arcs of finite cost, by source and then by label, so that epsilons come first."""

    offsets: Longs
    labelled: Longs  # Where each state's arcs with a label other than epsilon begin.
    labels: Ints
    targets: Ints
    costs: Floats
    ids: Longs  # Each arc's number in the graph.


@cached
def sorted_arcs(graph: Graph, side: Side, keep_impossible: bool = False) -> SortedArcs:
    """Index the arcs of `graph` by their label on `side`.

    `keep_impossible` also keeps the labelled arcs of infinite cost, which block phi and rho arcs.
    """
    labels = graph.inputs if side == "input" else graph.outputs
    ids, offsets = np.arange(graph.num_arcs), graph.offsets
    costs, kept = graph.costs, graph.costs < INF
    if keep_impossible:
        kept |= labels != EPSILON
    if np.count_nonzero(kept) < len(kept):
        ids, offsets = ids[kept], offsets_of(kept)[offsets]
    kept_labels = labels[kept] if len(ids) < len(labels) else labels
    labelled, is_sorted = np.empty(graph.num_states, np.int64), np.empty(graph.num_states, np.bool_)
    run(_find_labelled, len(kept_labels) + len(labelled), offsets, kept_labels, labelled, is_sorted)
    unsorted = (~is_sorted).nonzero()[0]
    if len(unsorted):
        sizes = offsets[unsorted + 1] - offsets[unsorted]
        positions = spans(offsets[unsorted], sizes)
        keys = unsorted.repeat(sizes) << 32 | kept_labels[positions]
        order = run_interruptibly_if_large(len(keys), np.argsort, keys, kind="stable")
        ids[positions] = ids[positions[order]]
    if len(unsorted) or kept_labels is not labels:
        return SortedArcs(offsets, labelled, labels[ids], graph.targets[ids], costs[ids], ids)
    return SortedArcs(offsets, labelled, labels, graph.targets, costs, ids)


@kernel
def _find_labelled(offsets: Longs, labels: Ints, labelled: Longs, is_sorted: Flags) -> None:
    """Find where each state's labelled arcs will begin, and whether its arcs are sorted."""
    for state in range(len(labelled)):
        first_labelled, previous, ascending = offsets[state], EPSILON, True
        for arc in range(offsets[state], offsets[state + 1]):
            first_labelled += labels[arc] == EPSILON
            ascending &= labels[arc] >= previous
            previous = labels[arc]
        labelled[state], is_sorted[state] = first_labelled, ascending


@vectorizes(_find_labelled)
def _count_epsilons(offsets: Longs, labels: Ints, labelled: Longs, is_sorted: Flags) -> None:
    epsilons = np.flatnonzero(labels == EPSILON)
    labelled[:] = offsets[:-1] + np.diff(epsilons.searchsorted(offsets))
    descents = np.flatnonzero(labels[1:] < labels[:-1]) + 1
    sources = offsets.searchsorted(descents, side="right") - 1
    is_sorted[:] = True
    is_sorted[sources[offsets[sources] != descents]] = False
