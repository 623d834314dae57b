"""The semirings that `wfst.semirings` offers."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from wfst.core.arrays import INF, probability_of
from wfst.core.kernel import kernel

W = TypeVar("W")


@dataclass(frozen=True)
class Semiring(Generic[W]):
    """`times` joins weights along a path, `plus` joins paths, and `weight` converts a cost."""

    name: str
    zero: W = field(repr=False)
    one: W = field(repr=False)
    plus: Callable[[W, W], W] = field(repr=False)
    times: Callable[[W, W], W] = field(repr=False)
    weight: Callable[[float], W] = field(repr=False)

    def __reduce__(self) -> str:
        """Pickle by name, so that there is only ever one of each."""
        return self.name.upper()


@kernel
def log_plus(a: float, b: float) -> float:
    """Return the cost of either of two events, given the cost of each."""
    low, high = min(a, b), max(a, b)
    return low if high == INF else low - math.log1p(math.exp(low - high))


REAL = Semiring("real", 0.0, 1.0, operator.add, operator.mul, probability_of)
LOG = Semiring("log", INF, 0.0, log_plus, operator.add, float)
VITERBI = Semiring("viterbi", 0.0, 1.0, max, operator.mul, probability_of)
TROPICAL = Semiring("tropical", INF, 0.0, min, operator.add, float)
BOOLEAN = Semiring("boolean", False, True, operator.or_, operator.and_, math.isfinite)
COUNTING = Semiring("counting", 0, 1, operator.add, operator.mul, lambda cost: int(cost < INF))
