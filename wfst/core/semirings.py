"""The semirings that `wfst.semirings` offers."""

import heapq
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

from wfst.core.arrays import INF, probability_of
from wfst.core.kernel import kernel
from wfst.core.options import check_count

W = TypeVar("W")


@runtime_checkable
class Semiring(Protocol[W]):
    """What `path_sum` needs: any object with these five members will do.

    Two more are used if they are there. `arc_weight(arc)` gives an `Arc`'s weight, in place of
    `weight(arc.cost)`. `star(w)` gives one + w + w*w + ..., or raises `ArithmeticError`; without
    it, a cycle is followed until the sum stops changing.
    """

    @property
    def zero(self) -> W:
        """The weight of no path."""

    @property
    def one(self) -> W:
        """The weight of a path without arcs."""

    def plus(self, a: W, b: W, /) -> W:
        """Join the weights of two paths."""

    def times(self, a: W, b: W, /) -> W:
        """Join the weights of an earlier and a later part of a path."""

    def weight(self, cost: float, /) -> W:
        """Convert the cost of an arc or of a final weight."""


@dataclass(frozen=True)
class BuiltinSemiring(Generic[W]):
    """One of the semirings that the kernels know."""

    name: str
    zero: W = field(repr=False)
    one: W = field(repr=False)
    plus: Callable[[W, W], W] = field(repr=False)
    times: Callable[[W, W], W] = field(repr=False)
    weight: Callable[[float], W] = field(repr=False)

    def __repr__(self) -> str:
        return f"wfst.semirings.{self.name.upper()}"

    def __reduce__(self) -> str:
        """Pickle by name, so that there is only ever one of each."""
        return self.name.upper()


@kernel
def log_plus(a: float, b: float) -> float:
    """Return the cost of either of two events, given the cost of each."""
    low, high = min(a, b), max(a, b)
    return low if high == INF else low - math.log1p(math.exp(low - high))


@kernel
def cost_plus(a: float, b: float, in_log: bool) -> float:
    """Add two costs in the log semiring, or else in the tropical one."""
    return log_plus(a, b) if in_log else min(a, b)


REAL = BuiltinSemiring("real", 0.0, 1.0, operator.add, operator.mul, probability_of)
LOG = BuiltinSemiring("log", INF, 0.0, log_plus, operator.add, float)
VITERBI = BuiltinSemiring("viterbi", 0.0, 1.0, max, operator.mul, probability_of)
TROPICAL = BuiltinSemiring("tropical", INF, 0.0, min, operator.add, float)
BOOLEAN = BuiltinSemiring("boolean", False, True, operator.or_, operator.and_, math.isfinite)
COUNTING = BuiltinSemiring(
    "counting", 0, 1, operator.add, operator.mul, lambda cost: int(cost < INF)
)


class KBest:
    """The costs of the `k` best paths, as a sorted tuple.

    >>> wfst.acceptor("a", cost=1).closure().path_sum(KBest(3))
    (0.0, 1.0, 2.0)
    """

    zero: tuple[float, ...] = ()
    one: tuple[float, ...] = (0.0,)

    def __init__(self, k: int) -> None:
        self.k = check_count("k", k, 1)

    def plus(self, a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted(a + b)[: self.k])

    def times(self, a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(heapq.nsmallest(self.k, (x + y for x in a for y in b)))

    def weight(self, cost: float) -> tuple[float, ...]:
        return (cost,) if cost < INF else ()


class Expected(NamedTuple):
    """The total cost of some paths, and the mean of a value over them, weighted by probability."""

    cost: float
    mean: float


class Expectation:
    """The mean over all paths of the sum of `value(arc)` along each (Eisner 2002).

    `final(cost)` is the value of stopping; by default 0. Weights are `Expected` pairs, which hold
    a mean in place of a product with the probability, and so never underflow.

    >>> coin = wfst.string_map([("H", "H", 0.25), ("T", "T", 0.75)], weights="probability")
    >>> round(coin.path_sum(Expectation(lambda arc: arc.input == "H")).mean, 12)
    0.25
    """

    zero, one = Expected(INF, 0.0), Expected(0.0, 0.0)

    def __init__(
        self, value: Callable[[Any], float], *, final: Callable[[float], float] | None = None
    ) -> None:
        self.value, self.final = value, final

    def plus(self, a: Expected, b: Expected) -> Expected:
        cost = log_plus(a.cost, b.cost)
        if cost == INF:
            return self.zero
        return Expected(cost, a.mean * math.exp(cost - a.cost) + b.mean * math.exp(cost - b.cost))

    def times(self, a: Expected, b: Expected) -> Expected:
        return Expected(a.cost + b.cost, a.mean + b.mean)

    def star(self, a: Expected) -> Expected:
        if a.cost <= 0:
            raise OverflowError("a loop has a probability of 1 or more")
        leaves = -math.expm1(-a.cost)
        return Expected(math.log(leaves), a.mean * math.exp(-a.cost) / leaves)

    def weight(self, cost: float) -> Expected:
        return Expected(cost, 0.0 if self.final is None else float(self.final(cost)))

    def arc_weight(self, arc: Any) -> Expected:
        return Expected(arc.cost, float(self.value(arc)))
