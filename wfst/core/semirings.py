"""The semirings that `wfst.semirings` offers, and the semiring sum of costs for kernels."""

import heapq
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, runtime_checkable

from wfst.core.arrays import INF, probability_of
from wfst.core.kernel import kernel
from wfst.core.options import bad_option, check_count

W = TypeVar("W")


@runtime_checkable
class Semiring(Protocol[W]):
    """The protocol of a semiring for `path_sum`: any object with these five members will do.

    Two more are used if they are there. `arc_weight(arc)` gives an `Arc`'s weight, in place of
    `weight(arc.cost)`. `star(w)` gives one + w + w*w + ..., or raises `ArithmeticError`; without
    it, a cycle is followed until the sum stops changing.

    Examples
    --------
    The bottleneck semiring finds the path whose costliest arc is cheapest.

    >>> class Bottleneck:
    ...     zero, one = math.inf, -math.inf
    ...     plus, times, weight = min, max, float
    >>> arcs = [(0, 1, "a", "a", 2), (1, 2, "b", "b", 2), (0, 2, "c", "c", 3)]
    >>> wfst.Fst.from_arcs(arcs, start=0, finals=[2], weights="cost").path_sum(Bottleneck())
    2.0
    """

    @property
    def zero(self) -> W:
        """The weight of no path: the identity of `plus`."""

    @property
    def one(self) -> W:
        """The weight of a path without arcs: the identity of `times`."""

    def plus(self, a: W, b: W, /) -> W:
        """Return the semiring sum, which combines alternative paths.

        Parameters
        ----------
        a, b : weight
            The weights of two sets of paths.

        Returns
        -------
        weight
            The weight of both sets together.
        """

    def times(self, a: W, b: W, /) -> W:
        """Return the semiring product, which extends a path. It need not commute.

        Parameters
        ----------
        a, b : weight
            The weights of an earlier and of a later part of a path.

        Returns
        -------
        weight
            The weight of the whole path.
        """

    def weight(self, cost: float, /) -> W:
        """Convert the cost of an arc, or a final cost, to a weight of this semiring.

        Parameters
        ----------
        cost : float
            The cost, -ln p.

        Returns
        -------
        weight
            The weight that stands for it.
        """


@dataclass(frozen=True)
class BuiltinSemiring(Generic[W]):
    """One of the six constant semirings, such as `LOG`, which algorithms recognize by identity."""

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
    """Return -ln(exp(-a) + exp(-b)): the sum in the log semiring, a log-sum-exp of costs."""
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
    """The semiring whose weights are the costs of the `k` best paths, as a sorted tuple.

    Parameters
    ----------
    k : int
        How many costs to keep, 1 or more.

    Attributes
    ----------
    k : int
        How many costs are kept.
    zero : tuple of float
        The weight of no path, `()`.
    one : tuple of float
        The weight of a path without arcs, `(0.0,)`.

    Raises
    ------
    InputError
        If `k` is not a whole number, 1 or more.

    Examples
    --------
    >>> wfst.acceptor("a", cost=1).closure().path_sum(KBest(3))
    (0.0, 1.0, 2.0)
    """

    zero: tuple[float, ...] = ()
    one: tuple[float, ...] = (0.0,)

    def __init__(self, k: int) -> None:
        self.k = check_count("k", k, 1)

    def plus(self, a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, ...]:
        """Merge the costs of two sets of paths.

        Parameters
        ----------
        a, b : tuple of float
            The best costs in each set.

        Returns
        -------
        tuple of float
            The `k` lowest of them all, in rising order.
        """
        return tuple(sorted(a + b)[: self.k])

    def times(self, a: tuple[float, ...], b: tuple[float, ...]) -> tuple[float, ...]:
        """Extend each of some paths with each of some others.

        Parameters
        ----------
        a, b : tuple of float
            The best costs of the earlier and of the later parts.

        Returns
        -------
        tuple of float
            The `k` lowest sums of a cost in `a` and a cost in `b`, in rising order.
        """
        return tuple(heapq.nsmallest(self.k, (x + y for x in a for y in b)))

    def weight(self, cost: float) -> tuple[float, ...]:
        """Convert the cost of an arc, or a final cost, to a weight.

        Parameters
        ----------
        cost : float
            The cost, -ln p.

        Returns
        -------
        tuple of float
            `(cost,)`, or `()` if the cost is infinite.
        """
        return (cost,) if cost < INF else ()


class Expected(NamedTuple):
    """The total cost of some paths, and the mean of a value over them, weighted by probability.

    Attributes
    ----------
    cost : float
        The cost, -ln p, of the paths' total probability.
    mean : float
        The expected value of a path, given that it is one of these.
    """

    cost: float
    mean: float


class Expectation:
    """The expectation semiring: the mean over all paths of the sum of `value(arc)` along each.

    It is that of Eisner (2002), but its weights are `Expected` pairs, which hold a mean in place
    of a product with the probability, and so never underflow.

    Parameters
    ----------
    value : callable
        Takes an `Arc`, and returns its value as a number.
    final : callable, optional
        Takes a state's final cost, and returns the value of stopping there. By default that is 0.

    Attributes
    ----------
    value, final : callable
        As given.
    zero : Expected
        The weight of no path.
    one : Expected
        The weight of a path without arcs.

    Examples
    --------
    >>> coin = wfst.string_map([("H", "H", 0.25), ("T", "T", 0.75)], weights="probability")
    >>> round(coin.path_sum(Expectation(lambda arc: arc.input == "H")).mean, 12)
    0.25
    """

    zero, one = Expected(INF, 0.0), Expected(0.0, 0.0)

    def __init__(
        self, value: Callable[[Any], float], *, final: Callable[[float], float] | None = None
    ) -> None:
        if not callable(value):
            raise bad_option("value", value, "give a function of an Arc")
        if final is not None and not callable(final):
            raise bad_option("final", final, "give a function of a final cost, or None")
        self.value, self.final = value, final

    def plus(self, a: Expected, b: Expected) -> Expected:
        """Combine two sets of paths.

        Parameters
        ----------
        a, b : Expected
            The weights of the two sets.

        Returns
        -------
        Expected
            Their total cost, and the average of their means weighted by their probabilities.
        """
        cost = log_plus(a.cost, b.cost)
        if cost == INF:
            return self.zero
        return Expected(cost, a.mean * math.exp(cost - a.cost) + b.mean * math.exp(cost - b.cost))

    def times(self, a: Expected, b: Expected) -> Expected:
        """Extend some paths with some others.

        Parameters
        ----------
        a, b : Expected
            The weights of the earlier and of the later parts.

        Returns
        -------
        Expected
            The sum of their costs, and the sum of their means.
        """
        return Expected(a.cost + b.cost, a.mean + b.mean)

    def star(self, a: Expected) -> Expected:
        """Return the Kleene star of `a`: the sum over any number of turns of a loop.

        Parameters
        ----------
        a : Expected
            The weight of one turn.

        Returns
        -------
        Expected
            The weight of zero or more turns.

        Raises
        ------
        OverflowError
            If the loop has a probability of 1 or more, so that the sum diverges.
        """
        if a.cost <= 0:
            raise OverflowError("a loop has a probability of 1 or more")
        exit_probability = -math.expm1(-a.cost)
        return Expected(math.log(exit_probability), a.mean * math.exp(-a.cost) / exit_probability)

    def weight(self, cost: float) -> Expected:
        """Convert a final cost to a weight.

        Parameters
        ----------
        cost : float
            The final cost, -ln p.

        Returns
        -------
        Expected
            `cost`, with `final(cost)` as the mean; 0 if there is no `final`.
        """
        return Expected(cost, 0.0 if self.final is None else float(self.final(cost)))

    def arc_weight(self, arc: Any) -> Expected:
        """Return the weight of an arc.

        Parameters
        ----------
        arc : Arc
            The arc.

        Returns
        -------
        Expected
            The arc's cost, with `value(arc)` as the mean.
        """
        return Expected(arc.cost, float(self.value(arc)))
