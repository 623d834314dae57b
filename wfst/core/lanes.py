"""Short vectors for dense kernels: NumPy slices when interpreted, SIMD registers when compiled.

LLVM will not keep a row of running sums in registers by itself, and that is most of the speed of
a matrix-vector product. Lanes also add and multiply with `+` and `*`. Their number is the length
of the tuple `like`: it is part of that tuple's type, and so is known at compile time.
`lanes_llvm` holds the compiled form of each function here.
"""

from typing import TypeAlias

import numpy as np

from wfst.core.arrays import Floats

Lanes: TypeAlias = Floats
Like: TypeAlias = tuple[int, ...]


def load(array: Floats, at: int, like: Like) -> Lanes:
    """Read lanes from `array`, beginning at `at`."""
    return array[at : at + len(like)].copy()


def store(array: Floats, at: int, lanes: Lanes) -> None:
    """Write `lanes` to `array`, beginning at `at`."""
    array[at : at + len(lanes)] = lanes


def splat(value: float, like: Like) -> Lanes:
    """Return `value` in every lane."""
    return np.array((value,) * len(like))


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """Return the smaller value in each lane."""
    return np.minimum(a, b)


def where_positive(test: Lanes, then: Lanes, otherwise: Lanes) -> Lanes:
    """Return `then` in the lanes where `test` is above zero, and `otherwise` in the rest."""
    return np.where(test > 0, then, otherwise)


def first_below(a: Lanes, b: Lanes) -> int:
    """Return the first lane in which `a < b`, or the number of lanes if there is none."""
    return [*(a < b).tolist(), True].index(True)
