"""Array types, and the few array idioms that every layer needs."""

from typing import Any, TypeAlias, TypeVar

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
LARGEST_ID = 2**31 - 2
_WORTH_A_KERNEL = 20_000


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
    """The scalar form of `probabilities_of`."""
    return float(probabilities_of(np.array([cost]))[0])


def all_finite(values: Floats) -> bool:
    """Say whether there is no NaN and no infinity. A sum of squares shows that most quickly."""
    with np.errstate(all="ignore"):
        return bool(np.vdot(values, values) < INF or np.isfinite(values).all())


def offsets_of(sizes: Indices | Flags) -> Longs:
    """Return where each of some adjacent runs begins, and last, where they end."""
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.add.accumulate(sizes, dtype=np.int64, out=offsets[1:])
    return offsets


def owners_of(offsets: Longs) -> Ints:
    """Return the run that each position is in."""
    return np.repeat(np.arange(len(offsets) - 1, dtype=np.int32), np.diff(offsets))


def group_by(keys: Indices, count: int) -> tuple[Longs, Longs]:
    """Return the stable order that groups `keys`, all below `count`, and each group's offset."""
    offsets = offsets_of(np.bincount(keys, minlength=count))
    if np.all(keys[1:] >= keys[:-1]):
        return np.arange(len(keys)), offsets
    if len(keys) < _WORTH_A_KERNEL:
        return np.argsort(keys, kind="stable"), offsets
    order = np.empty(len(keys), np.int64)
    run(_deal, len(keys), np.ascontiguousarray(keys, np.int32), offsets.copy(), order)
    return order, offsets


@kernel
def _deal(keys: Ints, places: Longs, order: Longs) -> None:
    for i in range(len(keys)):
        order[places[keys[i]]] = i
        places[keys[i]] += 1


def spans(begins: Longs, sizes: Longs) -> Longs:
    """Return `range(begin, begin + size)` for each pair, joined."""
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
    """Return the first `size` items of a buffer that nothing else views, and free the rest."""
    array.resize(size, refcheck=False)
    return array


def read_only(array: Floats) -> Floats:
    """Return `array`, on which a write, which would change no model, is now an error."""
    array.flags.writeable = False
    return array


def aligned(size: int, fill: float | None = None) -> Floats:
    """Return `size` floats that begin on a cache line, so that no vector load straddles two."""
    padded = np.empty(size + 8)
    skip = -padded.__array_interface__["data"][0] % 64 // 8
    array = padded[skip : skip + size]
    if fill is not None:
        array.fill(fill)
    return array


@kernel
def lower_bound(values: Indices, begin: int, end: int, wanted: int) -> int:
    """Return the first position in the sorted `values[begin:end]` that holds `wanted` or more."""
    size = end - begin
    while size > 1:
        half = size >> 1
        begin += half * (values[begin + half - 1] < wanted)
        size -= half
    return begin + 1 if size == 1 and values[begin] < wanted else begin
