"""For kernels: a stable merge sort of integer keys that each carry a value, and quickselect."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Longs
from wfst.core.kernel import kernel

_INSERTION_SORT_SIZE = 16


class SortBuffer(NamedTuple):
    """Keys and their values, and scratch arrays of the same size for merging."""

    keys: Longs
    values: Longs
    spare_keys: Longs
    spare_values: Longs


def new_sort_buffer(capacity: int) -> SortBuffer:
    """Return room for `capacity` pairs."""
    return SortBuffer(*(np.empty(capacity, np.int64) for _ in range(4)))


@kernel
def sort(pairs: SortBuffer, begin: int, end: int) -> None:
    """Sort the pairs from `begin` to `end` by key. It takes one pass if they are in order."""
    keys, values = pairs.keys, pairs.values
    for first in range(begin, end, _INSERTION_SORT_SIZE):
        for i in range(first + 1, min(first + _INSERTION_SORT_SIZE, end)):
            key, value, j = keys[i], values[i], i
            while j > first and keys[j - 1] > key:
                keys[j], values[j] = keys[j - 1], values[j - 1]
                j -= 1
            keys[j], values[j] = key, value
    width = _INSERTION_SORT_SIZE
    while width < end - begin:
        for middle in range(begin + width, end, 2 * width):
            if keys[middle - 1] > keys[middle]:
                _merge(pairs, middle - width, middle, min(middle + width, end))
        width *= 2


@kernel
def _merge(pairs: SortBuffer, begin: int, middle: int, end: int) -> None:
    """Merge the sorted pairs from `begin` to `middle` with those from `middle` to `end`."""
    keys, values, size = pairs.keys, pairs.values, middle - begin
    for i in range(size):
        pairs.spare_keys[i], pairs.spare_values[i] = keys[begin + i], values[begin + i]
    i, j = 0, middle
    while i < size and j < end:  # Without branches, which would be mispredicted half the time.
        a, b, at = pairs.spare_keys[i], keys[j], begin + i + j - middle
        takes_right = int(b < a)
        keys[at] = min(a, b)
        values[at] = takes_right * values[j] + (1 - takes_right) * pairs.spare_values[i]
        i, j = i + 1 - takes_right, j + takes_right
    for k in range(i, size):
        keys[end - size + k], values[end - size + k] = pairs.spare_keys[k], pairs.spare_values[k]


@kernel
def nth_smallest(values: Floats, size: int, n: int) -> float:
    """Return what `values[n]` would be if `values[:size]` were sorted. Reorders `values`."""
    low, high = 0, size - 1
    while low < high:
        pivot, i, j = values[n], low, high
        while i <= j:
            while values[i] < pivot:
                i += 1
            while pivot < values[j]:
                j -= 1
            if i <= j:
                values[i], values[j] = values[j], values[i]
                i, j = i + 1, j - 1
        low, high = (i if j < n else low), (j if n < i else high)
    return float(values[n])
