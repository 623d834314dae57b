"""Partition refinement: the coarsest partition of a deterministic graph that its arcs respect.

States are partitioned into blocks, and arcs into bundles. Blocks split bundles by target, and
bundles split blocks by source. As in Hopcroft's algorithm, only the smaller half of a split set is
used to split again. Time is O(arcs x log(states)) (Valmari and Lehtinen 2008).
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Indices, Ints, Longs, group_by
from wfst.core.graph import Graph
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


class _Adjacency(NamedTuple):
    sources: Ints
    incoming: Longs  # Arcs, by target.
    offsets: Longs


def refine_partition(graph: Graph, state_kinds: Indices, arc_kinds: Indices) -> Ints:
    """Number the classes of states that are of one kind, and go to one class on each kind of arc.

    Kinds count from 0 without gaps, and no state has two arcs of one kind.
    """
    blocks, bundles = _new_partition(state_kinds), _new_partition(arc_kinds)
    adjacency = _Adjacency(graph.sources(), *group_by(graph.targets, graph.num_states))
    blocks.cursor[_NEXT_SPLITTER] = 1  # Splitting by all blocks but one implies the last split.
    while bundles.cursor[_NEXT_SPLITTER] < bundles.cursor[_NUM_SETS]:
        run_interruptibly_if_large(
            graph.size, run_slice, _refine, 16 * graph.size, adjacency, blocks, bundles
        )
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
def _refine(budget: int, adjacency: _Adjacency, blocks: _Partition, bundles: _Partition) -> int:
    """Split blocks by the next bundle, and then bundles by each new block, until none is left."""
    steps = 0
    while bundles.cursor[_NEXT_SPLITTER] < bundles.cursor[_NUM_SETS] and steps < budget:
        bundle = bundles.cursor[_NEXT_SPLITTER]
        for i in range(bundles.begins[bundle], bundles.ends[bundle]):
            _mark(blocks, adjacency.sources[bundles.items[i]])
            steps += 4
        _split(blocks)
        bundles.cursor[_NEXT_SPLITTER] += 1
        while blocks.cursor[_NEXT_SPLITTER] < blocks.cursor[_NUM_SETS]:
            block = blocks.cursor[_NEXT_SPLITTER]
            for i in range(blocks.begins[block], blocks.ends[block]):
                state = blocks.items[i]
                for j in range(adjacency.offsets[state], adjacency.offsets[state + 1]):
                    _mark(bundles, adjacency.incoming[j])
                    steps += 4
            _split(bundles)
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
