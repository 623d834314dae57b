"""A binary min-heap for kernels, ordered by an integer rank and then by a cost."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Longs, grown
from wfst.core.kernel import kernel


class Heap(NamedTuple):
    """A heap's entries. The caller keeps its size, which `push` and `pop` take and return."""

    ranks: Longs
    costs: Floats
    items: Longs


def new_heap(capacity: int) -> Heap:
    """Return an empty heap that can hold `capacity` entries."""
    return Heap(np.empty(capacity, np.int64), np.empty(capacity), np.empty(capacity, np.int64))


def grow_heap(heap: Heap, capacity: int) -> Heap:
    """Return the same entries with room for `capacity`."""
    return Heap(
        grown(heap.ranks, capacity), grown(heap.costs, capacity), grown(heap.items, capacity)
    )


@kernel
def _precedes(heap: Heap, i: int, rank: int, cost: float) -> bool:
    """Say whether entry `i` sorts strictly before (`rank`, `cost`)."""
    return bool((heap.ranks[i] < rank) | ((heap.ranks[i] == rank) & (heap.costs[i] < cost)))


@kernel
def _put(heap: Heap, i: int, rank: int, cost: float, item: int) -> None:
    heap.ranks[i], heap.costs[i], heap.items[i] = rank, cost, item


@kernel
def push(heap: Heap, size: int, rank: int, cost: float, item: int) -> int:
    """Add an entry and return the new size."""
    i = size
    while i > 0 and not _precedes(heap, (i - 1) >> 1, rank, cost):
        parent = (i - 1) >> 1
        _put(heap, i, heap.ranks[parent], heap.costs[parent], heap.items[parent])
        i = parent
    _put(heap, i, rank, cost, item)
    return size + 1


@kernel
def pop(heap: Heap, size: int) -> tuple[int, int]:
    """Remove the least entry; return its item and the new size."""
    least = heap.items[0]
    size -= 1
    rank, cost, item = heap.ranks[size], heap.costs[size], heap.items[size]
    # The hole sinks to a leaf with no hard-to-predict branch, and the last entry rises from there.
    i = 0
    while 2 * i + 2 < size:
        child = 2 * i + 1
        child += _precedes(heap, child + 1, heap.ranks[child], heap.costs[child])
        _put(heap, i, heap.ranks[child], heap.costs[child], heap.items[child])
        i = child
    if 2 * i + 1 < size:
        _put(heap, i, heap.ranks[size - 1], heap.costs[size - 1], heap.items[size - 1])
        i = size - 1
    push(heap, i, rank, cost, item)
    return least, size
