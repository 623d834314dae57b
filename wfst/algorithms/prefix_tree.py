"""A prefix tree of strings, built in time linear in their total length."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Ints, Longs
from wfst.core.containers.hash_table import IdTable, find_or_add, keys_of, new_id_table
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


@kernel
def _insert(table: IdTable, labels: Longs, offsets: Longs, ends: Ints) -> None:
    for string in range(len(ends)):
        state = 0
        for i in range(offsets[string], offsets[string + 1]):
            state = 1 + find_or_add(table, state << 32 | int(labels[i]))
        ends[string] = state
