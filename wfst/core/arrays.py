"""Array types, and the few array operations that every layer needs.

Ragged data is stored flat, with `offsets` as in a CSR matrix: segment i is `data[offsets[i] :
offsets[i + 1]]`.
"""

import ctypes
from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from wfst.core.kernel import kernel, run

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int32]
Longs: TypeAlias = NDArray[np.int64]
Bytes: TypeAlias = NDArray[np.uint8]
Flags: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer[Any]]

Scalar = TypeVar("Scalar", bound=np.generic)

INF = float("inf")
LARGEST_ID = 2**31 - 2  # Of a state or a label, both of which are stored in 32 bits.
_MIN_KEYS_FOR_COUNTING_SORT = 20_000
# For kernels: widens an integer in both tiers, and is an int to the type checker.
int64 = cast(Callable[[Any], int], np.int64)


def costs_of(probabilities: Floats) -> Floats:
    """Return -ln p, which is infinite where p is zero."""
    with np.errstate(divide="ignore"):
        logs = np.log(probabilities)
    return np.subtract(0.0, logs, out=logs)


def probabilities_of(costs: Floats) -> Floats:
    """Return exp(-cost), which is zero or infinite where a float cannot hold it."""
    with np.errstate(over="ignore", under="ignore"):
        probabilities = np.negative(costs)
        return np.exp(probabilities, out=probabilities)


def probability_of(cost: float) -> float:
    """Return exp(-cost) for one cost, as `probabilities_of` does for an array."""
    return float(probabilities_of(np.array([cost]))[0])


def all_finite(values: Floats) -> bool:
    """Say whether there is no NaN and no infinity."""
    with np.errstate(all="ignore"):  # A finite sum of squares is the quickest proof.
        return bool(np.vdot(values, values) < INF or np.isfinite(values).all())


def offsets_of(sizes: Indices | Flags) -> Longs:
    """Return the offsets of adjacent segments with these `sizes`: the cumulative sum, from 0."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=offsets[1:])
    return offsets


def owners_of(offsets: Longs) -> Ints:
    """Return the number of the segment that each position is in."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def group_by(keys: Indices, count: int) -> tuple[Longs, Longs]:
    """Return the stable order that sorts `keys`, all below `count`, and each group's offset."""
    offsets = offsets_of(np.bincount(keys, minlength=count))
    if not (descents := np.count_nonzero(keys[1:] < keys[:-1])):
        return np.arange(len(keys)), offsets
    if len(keys) < _MIN_KEYS_FOR_COUNTING_SORT or descents == 1:  # NumPy merges two sorted runs.
        return np.argsort(keys, kind="stable"), offsets
    order = np.empty(len(keys), np.int64)
    run(_counting_sort, len(keys), np.ascontiguousarray(keys, np.int32), offsets.copy(), order)
    return order, offsets


@kernel
def _counting_sort(keys: Ints, next_position: Longs, order: Longs) -> None:
    """Fill `order`. `next_position` begins as the offset of each key's group."""
    for i in range(len(keys)):
        order[next_position[keys[i]]] = i
        next_position[keys[i]] += 1


def spans(begins: Longs, sizes: Longs) -> Longs:
    """Return the concatenation of `range(begin, begin + size)` for each begin and size."""
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(begins - offsets[:-1], sizes)


def equal_pairs(left: Indices, right: Indices) -> tuple[Longs, Longs]:
    """Return every pair of positions (i, j) with `left[i] == right[j]`, ordered by i, then j."""
    order = np.argsort(right, kind="stable")
    begins = np.searchsorted(right, left, "left", order)
    sizes = np.searchsorted(right, left, "right", order) - begins
    return np.repeat(np.arange(len(left)), sizes), order[spans(begins, sizes)]


def sums_by(groups: Indices, values: Floats, count: int) -> Floats:
    """Return the sum of `values` in each of `count` groups."""
    return np.bincount(groups, values, count).astype(np.float64, copy=False)


def grown(array: NDArray[Scalar], size: int) -> NDArray[Scalar]:
    """Return `array` if it has room for `size` items, or else a copy at least twice as long."""
    if size <= len(array):
        return array
    larger = np.empty(max(size, 2 * len(array)), array.dtype)
    larger[: len(array)] = array
    return larger


def shrunk(array: NDArray[Scalar], size: int) -> NDArray[Scalar]:
    """Cut `array` to `size` items in place, which frees the rest. It must have no views."""
    array.resize(size, refcheck=False)
    return array


def read_only(array: Floats) -> Floats:
    """Make `array` read-only and return it, since a write to it would not change the model."""
    array.flags.writeable = False
    return array


def aligned(size: int, fill: float | None = None) -> Floats:
    """Return `size` floats that begin on a cache line, so that no SIMD load straddles two."""
    padded = np.empty(size + 8)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(padded.data)) % 64 // 8
    array = padded[skip : skip + size]
    if fill is not None:
        array.fill(fill)
    return array


@kernel
def lower_bound(values: Indices, begin: int, end: int, wanted: int) -> int:
    """Return the first position in the sorted `values[begin:end]` that holds `wanted` or more.

    The result is `end` if there is none. The binary search has no branch to mispredict.
    """
    size = end - begin
    while size > 1:
        half = size >> 1
        begin += half * (values[begin + half - 1] < wanted)
        size -= half
    return begin + 1 if size == 1 and values[begin] < wanted else begin
