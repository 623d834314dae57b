"""A prefix tree of strings or of paths, built in time linear in their total length."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Indices, Ints, Longs, offsets_of
from wfst.core.containers.hash_table import IdTable, find_or_add, keys_of, new_id_table
from wfst.core.graph import EMPTY, Graph, build_graph
from wfst.core.kernel import kernel, run


class PrefixTree(NamedTuple):
    """Arc i leads from `sources[i]` to state i + 1. String k ends in state `ends[k]`."""

    sources: Longs
    labels: Longs
    ends: Ints


def prefix_tree(labels: Longs, offsets: Longs) -> PrefixTree:
    """Return the tree of the strings `labels[offsets[k]:offsets[k + 1]]`, rooted in state 0."""
    table, ends = new_id_table(len(labels)), np.empty(len(offsets) - 1, np.int32)
    run(_insert, 2 * len(labels), table, labels, offsets, ends)
    keys = keys_of(table)
    return PrefixTree(keys >> 32, keys & 0xFFFFFFFF, ends)


def tree_of_paths(graph: Graph, paths: Sequence[Indices]) -> Graph:
    """Return the graph of just these distinct accepting `paths`, each given as arcs of `graph`."""
    if not paths:
        return EMPTY
    arcs = np.concatenate(paths, dtype=np.int64)
    if len(paths) == 1:
        tree = PrefixTree(np.arange(len(arcs)), arcs, np.array([len(arcs)], np.int32))
    else:
        tree = prefix_tree(arcs, offsets_of(np.fromiter(map(len, paths), np.int64)))
    origins, finals = (
        np.append(graph.start, graph.targets[tree.labels]),
        np.full(len(tree.labels) + 1, INF),
    )
    finals[tree.ends] = graph.finals[origins[tree.ends]]
    return build_graph(
        0,
        finals,
        sources=tree.sources,
        targets=np.arange(1, len(finals)),
        inputs=graph.inputs[tree.labels],
        outputs=graph.outputs[tree.labels],
        costs=graph.costs[tree.labels],
    ).graph


@kernel
def _insert(table: IdTable, labels: Longs, offsets: Longs, ends: Ints) -> None:
    for string in range(len(ends)):
        state = 0
        for i in range(offsets[string], offsets[string + 1]):
            state = 1 + find_or_add(table, state << 32 | int(labels[i]))
        ends[string] = state
