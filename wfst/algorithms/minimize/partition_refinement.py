"""Partition refinement: the coarsest partition of a deterministic graph that its arcs respect.

Each block of states in turn splits the others, by whether an arc of each kind leads into it. As in
Hopcroft's algorithm, only the smaller half of a split block is used to split again. No state needs
an arc of every kind, and time is O(arcs x log(states)) (Béal and Crochemore 2008).
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import IncomingArcs
from wfst.core.arrays import Indices, Ints, Longs, group_by
from wfst.core.kernel import kernel, run_slice
from wfst.core.threads import run_interruptibly_if_large

_NUM_SETS, _NUM_TOUCHED, _NEXT_SPLITTER = range(3)


class _Partition(NamedTuple):
    """Sets as ranges of `items`. The marked members of a set are moved to its front."""

    items: Ints
    positions: Ints  # By item.
    sets: Ints  # By item.
    begins: Ints  # By set, as are the next two.
    ends: Ints
    marked: Ints  # How many.
    touched: Ints  # The sets that have marked members.
    cursor: Longs


class _ArcsByKind(NamedTuple):
    """The arcs into one block, as a linked list for each kind."""

    kinds: Ints  # By position in the `IncomingArcs`.
    heads: Ints  # By kind: its first link, or -1.
    present: Ints  # The kinds that have a list.
    sources: Ints  # By link, as is the next.
    following: Ints


def refine_partition(incoming: IncomingArcs, state_kinds: Indices, arc_kinds: Ints) -> Ints:
    """Number the classes of states that are of one kind, and go to one class on each kind of arc.

    Kinds count from 0 without gaps, and no state has two arcs of one kind.
    """
    blocks, count = _new_partition(state_kinds), int(arc_kinds.max(initial=-1)) + 1
    kinds = arc_kinds[incoming.arcs[: incoming.offsets[-1]]]
    lists = _ArcsByKind(
        kinds=kinds,
        heads=np.full(count, -1, np.int32),
        present=np.empty(count, np.int32),
        sources=np.empty_like(kinds),
        following=np.empty_like(kinds),
    )
    size = len(state_kinds) + len(kinds)
    while blocks.cursor[_NEXT_SPLITTER] < blocks.cursor[_NUM_SETS]:
        run_interruptibly_if_large(size, run_slice, _refine, 16 * size, incoming, lists, blocks)
    return blocks.sets


def _new_partition(kinds: Indices) -> _Partition:
    """Return the partition that has a set for each kind."""
    count = int(kinds.max(initial=-1)) + 1
    order, offsets = group_by(kinds, count)
    positions, begins, ends, marked, touched = (np.zeros(len(kinds), np.int32) for _ in range(5))
    positions[order] = np.arange(len(kinds), dtype=np.int32)
    begins[:count], ends[:count] = offsets[:-1], offsets[1:]
    cursor = np.array([count, 0, 0], np.int64)
    items, sets = order.astype(np.int32), kinds.astype(np.int32)
    return _Partition(
        items=items,
        positions=positions,
        sets=sets,
        begins=begins,
        ends=ends,
        marked=marked,
        touched=touched,
        cursor=cursor,
    )


@kernel
def _refine(budget: int, incoming: IncomingArcs, lists: _ArcsByKind, blocks: _Partition) -> int:
    """Split the blocks by each in turn, new ones included, until none is left."""
    steps = 0
    while blocks.cursor[_NEXT_SPLITTER] < blocks.cursor[_NUM_SETS] and steps < budget:
        block, links, num_kinds = blocks.cursor[_NEXT_SPLITTER], 0, 0
        for i in range(blocks.begins[block], blocks.ends[block]):
            state = blocks.items[i]
            for j in range(incoming.offsets[state], incoming.offsets[state + 1]):
                source, kind = incoming.sources[j], lists.kinds[j]
                if blocks.ends[blocks.sets[source]] - blocks.begins[blocks.sets[source]] > 1:
                    if lists.heads[kind] < 0:
                        lists.present[num_kinds], num_kinds = kind, num_kinds + 1
                    lists.sources[links], lists.following[links] = source, lists.heads[kind]
                    lists.heads[kind], links = links, links + 1
            steps += 1 + incoming.offsets[state + 1] - incoming.offsets[state]
        for i in range(num_kinds):
            link, lists.heads[lists.present[i]] = lists.heads[lists.present[i]], -1
            while link >= 0:
                _mark(blocks, lists.sources[link])
                link = lists.following[link]
            _split(blocks)
        steps += 4 * links
        blocks.cursor[_NEXT_SPLITTER] += 1
    return steps


@kernel
def _mark(partition: _Partition, item: int) -> None:
    """Mark `item`, by moving it to the front of its set. A set of one is left alone."""
    group = partition.sets[item]
    if partition.ends[group] - partition.begins[group] == 1:
        return
    old, new = partition.positions[item], partition.begins[group] + partition.marked[group]
    other = partition.items[new]
    partition.items[old], partition.positions[other] = other, old
    partition.items[new], partition.positions[item] = item, new
    if partition.marked[group] == 0:
        partition.touched[partition.cursor[_NUM_TOUCHED]] = group
        partition.cursor[_NUM_TOUCHED] += 1
    partition.marked[group] += 1


@kernel
def _split(partition: _Partition) -> None:
    """Split the marked items of each set from the rest. The smaller part becomes a new set."""
    begins, ends = partition.begins, partition.ends
    for i in range(partition.cursor[_NUM_TOUCHED]):
        group, new = partition.touched[i], partition.cursor[_NUM_SETS]
        middle, partition.marked[group] = begins[group] + partition.marked[group], 0
        if middle == ends[group]:
            continue
        if middle - begins[group] <= ends[group] - middle:
            begins[new], ends[new], begins[group] = begins[group], middle, middle
        else:
            begins[new], ends[new], ends[group] = middle, ends[group], middle
        for position in range(begins[new], ends[new]):
            partition.sets[partition.items[position]] = new
        partition.cursor[_NUM_SETS] += 1
    partition.cursor[_NUM_TOUCHED] = 0
