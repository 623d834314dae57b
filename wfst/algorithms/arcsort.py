"""An index of each state's arcs by label, for the algorithms that match labels."""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.relabel import Side
from wfst.core.arrays import INF, Flags, Floats, Ints, Longs, offsets_of, spans
from wfst.core.graph import EPSILON, Graph, cached
from wfst.core.kernel import kernel, run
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
def sorted_arcs(graph: Graph, side: Side, every: bool = False) -> SortedArcs:
    """Index the arcs of `graph` by their label on `side`; if `every`, impossible labels too."""
    labels = graph.inputs if side == "input" else graph.outputs
    ids, offsets = np.arange(graph.num_arcs), graph.offsets
    costs, kept = graph.costs, (graph.costs < INF) | (every and labels != EPSILON)
    if not kept.all():
        ids, offsets = ids[kept], offsets_of(kept)[offsets]
    own = labels[kept] if len(ids) < len(labels) else labels
    labelled, is_sorted = np.empty(graph.num_states, np.int64), np.empty(graph.num_states, np.bool_)
    run(_survey, len(own) + len(labelled), offsets, own, labelled, is_sorted)
    if len(states := np.flatnonzero(~is_sorted)):
        sizes = offsets[states + 1] - offsets[states]
        places = spans(offsets[states], sizes)
        keys = states.repeat(sizes) << 32 | own[places]
        ids[places] = ids[
            places[run_interruptibly_if_large(len(keys), np.argsort, keys, kind="stable")]
        ]
    if len(states) or own is not labels:
        return SortedArcs(offsets, labelled, labels[ids], graph.targets[ids], costs[ids], ids)
    return SortedArcs(offsets, labelled, labels, graph.targets, costs, ids)


@kernel
def _survey(offsets: Longs, labels: Ints, labelled: Longs, is_sorted: Flags) -> None:
    for state in range(len(labelled)):
        place, before, rises = offsets[state], EPSILON, True
        for arc in range(offsets[state], offsets[state + 1]):
            place += labels[arc] == EPSILON
            rises &= labels[arc] >= before
            before = labels[arc]
        labelled[state], is_sorted[state] = place, rises
