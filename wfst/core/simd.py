"""Short vectors for dense kernels: NumPy slices when interpreted, SIMD registers when compiled.

LLVM will not keep a row of running sums in registers by itself, and that is most of the speed of
a matrix-vector product. Lanes also add and multiply with `+` and `*`. Their number is the length
of the tuple `like`: it is part of that tuple's type, and so is known at compile time.
`lanes_llvm` holds the compiled form of each function here that is not a kernel.
"""

from typing import TypeAlias

import numpy as np

from wfst.core.arrays import Bytes, Floats, Indices
from wfst.core.kernel import kernel

Lanes: TypeAlias = Floats
Like: TypeAlias = tuple[int, ...]


def load(array: Floats, at: int, like: Like) -> Lanes:
    """Read lanes from `array`, beginning at `at`."""
    return array[at : at + len(like)].copy()


def store(array: Floats | Bytes, at: int, lanes: Lanes) -> None:
    """Write `lanes` to `array`, beginning at `at`. For bytes they must be whole numbers."""
    array[at : at + len(lanes)] = lanes


def prefetch(array: Floats | Indices, at: int, like: Like) -> None:
    """Hint that lanes will soon be read from `at`, which need not be within `array`."""


@kernel
def prefetch_one(array: Floats | Indices, at: int) -> None:
    """Hint that one item will soon be read."""
    prefetch(array, at, (0,))


def splat(value: float, like: Like) -> Lanes:
    """Return `value` in every lane."""
    return np.array((value,) * len(like))


def broadcast(array: Floats, at: int, like: Like) -> Lanes:
    """Return `array[at]` in every lane."""
    return splat(array[at], like)


def where_below(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Return `then` in the lanes where `a < b`, and `otherwise` in the rest."""
    return np.where(a < b, then, otherwise)


@kernel
def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller value in each lane."""
    return where_below(a, b, a, b)


@kernel
def maximum(a: Lanes, b: Lanes) -> Lanes:
    """Return the larger value in each lane."""
    return where_below(a, b, b, a)


def exponential(lanes: Lanes) -> Lanes:
    """Return e to the power of each lane, which must be within 700 of zero."""
    return np.exp(lanes)


def smallest(lanes: Lanes) -> float:
    """Return the least value in any lane."""
    return float(lanes.min())


def first_below(a: Lanes, b: Lanes) -> int:
    """Return the first lane in which `a < b`, or the number of lanes if there is none."""
    return [*(a < b).tolist(), True].index(True)
