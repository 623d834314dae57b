"""The coarsest partition of a deterministic graph's states that its arcs respect.

Blocks of states split bundles of arcs by target, bundles split blocks by source, and only the
smaller half goes again. Time is O(arcs x log(states)) (Valmari and Lehtinen 2008).
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Indices, Ints, Longs, group_by
from wfst.core.graph import Graph
from wfst.core.kernel import kernel, run_slice
from wfst.core.threads import run_interruptibly_if_large

_SETS, _TOUCHED, _NEXT = range(3)


class _Partition(NamedTuple):
    """Sets as ranges of `items`. The marked members of a set are moved to its front."""

    items: Ints
    places: Ints  # By item.
    sets: Ints  # By item.
    begins: Ints  # By set, as are the next two.
    ends: Ints
    marked: Ints
    touched: Ints
    cursor: Longs


class _Links(NamedTuple):
    sources: Ints
    entering: Longs  # Arcs, by target.
    offsets: Longs


def classes(graph: Graph, state_kinds: Indices, arc_kinds: Indices) -> Ints:
    """Number the classes of states that are of one kind, and go to one class on each kind of arc.

    Kinds count from 0 without gaps, and no state has two arcs of one kind.
    """
    blocks, bundles = _partition(state_kinds), _partition(arc_kinds)
    links = _Links(graph.sources(), *group_by(graph.targets, graph.num_states))
    blocks.cursor[_NEXT] = 1
    while bundles.cursor[_NEXT] < bundles.cursor[_SETS]:
        run_interruptibly_if_large(
            graph.size, run_slice, _refine, 16 * graph.size, links, blocks, bundles
        )
    return blocks.sets


def _partition(kinds: Indices) -> _Partition:
    count = int(kinds.max(initial=-1)) + 1
    order, offsets = group_by(kinds, count)
    places, begins, ends, marked, touched = (np.zeros(len(kinds), np.int32) for _ in range(5))
    places[order] = np.arange(len(kinds), dtype=np.int32)
    begins[:count], ends[:count] = offsets[:-1], offsets[1:]
    cursor = np.array([count, 0, 0], np.int64)
    items, sets = order.astype(np.int32), kinds.astype(np.int32)
    return _Partition(items, places, sets, begins, ends, marked, touched, cursor)


@kernel
def _refine(budget: int, links: _Links, blocks: _Partition, bundles: _Partition) -> int:
    steps = 0
    while bundles.cursor[_NEXT] < bundles.cursor[_SETS] and steps < budget:
        bundle = bundles.cursor[_NEXT]
        for i in range(bundles.begins[bundle], bundles.ends[bundle]):
            _mark(blocks, links.sources[bundles.items[i]])
            steps += 4
        _split(blocks)
        bundles.cursor[_NEXT] += 1
        while blocks.cursor[_NEXT] < blocks.cursor[_SETS]:
            block = blocks.cursor[_NEXT]
            for i in range(blocks.begins[block], blocks.ends[block]):
                state = blocks.items[i]
                for j in range(links.offsets[state], links.offsets[state + 1]):
                    _mark(bundles, links.entering[j])
                    steps += 4
            _split(bundles)
            blocks.cursor[_NEXT] += 1
    return steps


@kernel
def _mark(partition: _Partition, item: int) -> None:
    group = partition.sets[item]
    if partition.ends[group] - partition.begins[group] == 1:
        return
    old, new = partition.places[item], partition.begins[group] + partition.marked[group]
    other = partition.items[new]
    partition.items[old], partition.places[other] = other, old
    partition.items[new], partition.places[item] = item, new
    if partition.marked[group] == 0:
        partition.touched[partition.cursor[_TOUCHED]] = group
        partition.cursor[_TOUCHED] += 1
    partition.marked[group] += 1


@kernel
def _split(partition: _Partition) -> None:
    """Part the marked items of each set from the rest. The smaller part becomes a new set."""
    begins, ends = partition.begins, partition.ends
    for i in range(partition.cursor[_TOUCHED]):
        group, new = partition.touched[i], partition.cursor[_SETS]
        middle, partition.marked[group] = begins[group] + partition.marked[group], 0
        if middle == ends[group]:
            continue
        if middle - begins[group] <= ends[group] - middle:
            begins[new], ends[new], begins[group] = begins[group], middle, middle
        else:
            begins[new], ends[new], ends[group] = middle, ends[group], middle
        for place in range(begins[new], ends[new]):
            partition.sets[partition.items[place]] = new
        partition.cursor[_SETS] += 1
    partition.cursor[_TOUCHED] = 0
