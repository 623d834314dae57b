"""SIMD vectors for kernels: NumPy slices when interpreted, vector registers when compiled.

LLVM will not keep a row of running sums in registers by itself, and that is most of the speed of
a matrix-vector product. A vector, of type `Lanes`, also adds and multiplies with `+` and `*`. Its
number of lanes is the length of the tuple `shape`, whose values are ignored: the length is part
of a tuple's type, and so is known at compile time.

The functions here are the interpreted forms; `simd_llvm` has the compiled form of each. They are
not kernels, and this module imports nothing from the package, because `kernel` depends on it.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Lanes: TypeAlias = NDArray[np.float64]
Like: TypeAlias = tuple[int, ...]

FOUR_LANES, EIGHT_LANES = (0,) * 4, (0,) * 8


def load(array: NDArray[np.float64], at: int, shape: Like) -> Lanes:
    """Read a vector from `array`, beginning at `at`."""
    return array[at : at + len(shape)].copy()


def store(array: NDArray[np.float64] | NDArray[np.uint8], at: int, lanes: Lanes) -> None:
    """Write `lanes` to `array`, beginning at `at`. For bytes they must be whole numbers."""
    array[at : at + len(lanes)] = lanes


def prefetch(array: NDArray[Any], at: int, shape: Like) -> None:
    """Hint that a vector will soon be read from `at`, which need not be within `array`."""


def prefetch_one(array: NDArray[Any], at: int) -> None:
    """Hint that `array[at]` will soon be read. `at` need not be within `array`."""


def splat(value: float, shape: Like) -> Lanes:
    """Return `value` in every lane."""
    return np.array((value,) * len(shape))


def broadcast(array: NDArray[np.float64], at: int, shape: Like) -> Lanes:
    """Return `array[at]` in every lane."""
    return splat(array[at], shape)


def spread(lanes: Lanes, i: int) -> Lanes:
    """Return lane `i`, which must be one of the first eight, in every lane."""
    return np.full(len(lanes), lanes[i])


def paired(first: Lanes, second: Lanes) -> Lanes:
    """Return two vectors of four lanes as one of eight."""
    return np.concatenate((first, second))


def rotated(lanes: Lanes) -> Lanes:
    """Return each group of four lanes, (a, b, c, d), as (b, c, d, a)."""
    return lanes.reshape(-1, 4)[:, (1, 2, 3, 0)].ravel()


def where_below(a: Lanes, b: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Return `then` in the lanes where `a < b`, and `otherwise` in the rest."""
    return np.where(a < b, then, otherwise)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller value in each lane."""
    return where_below(a, b, a, b)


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
