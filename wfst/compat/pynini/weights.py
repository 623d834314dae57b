"""`Weight` and `Arc`. Machines hold 64-bit costs; a `Weight` rounds one as its type would."""

from __future__ import annotations

import math
from enum import Flag
from typing import TypeAlias

import numpy as np

from wfst.compat.pynini.errors import FstBadWeightError, FstOpError, check_option
from wfst.core.arrays import INF
from wfst.core.semirings import log_plus

WEIGHT_TYPES = {"standard": "tropical", "log": "log", "log64": "log64"}  # By arc type.


class WeightProperties(Flag):
    """What holds of a semiring."""

    LEFT_SEMIRING, RIGHT_SEMIRING, SEMIRING, COMMUTATIVE, IDEMPOTENT, PATH = 1, 2, 3, 4, 8, 16


class Weight:
    """A cost in the semiring `weight_type`: "tropical", "log" or "log64"."""

    __slots__ = ("_cost", "_type")

    def __init__(self, weight_type: str, weight: WeightLike) -> None:
        check_option("weight type", weight_type, WEIGHT_TYPES.values())
        self._type, self._cost = weight_type, _parsed(weight)

    @classmethod
    def zero(cls, weight_type: str) -> Weight:
        """Return the weight of no path."""
        return cls(weight_type, INF)

    @classmethod
    def one(cls, weight_type: str) -> Weight:
        """Return the weight of a free path."""
        return cls(weight_type, 0)

    @classmethod
    def no_weight(cls, weight_type: str) -> Weight:
        """Return the weight that is not in the semiring."""
        return cls(weight_type, math.nan)

    def copy(self) -> Weight:
        """Return an equal weight."""
        return Weight(self._type, self._cost)

    def type(self) -> str:
        """Return the name of the semiring."""
        return self._type

    def member(self) -> bool:
        """Say whether the weight is in its semiring."""
        return self._cost > -INF

    def properties(self) -> WeightProperties:
        """Return what holds of the semiring."""
        return WeightProperties(31 if self._type == "tropical" else 7)

    def to_string(self) -> str:
        """Return the cost as text."""
        return cost_text(self._cost, self._type, 9)

    __str__ = to_string

    def __float__(self) -> float:
        return float(self.to_string()) if math.isfinite(self._cost) else self._cost

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Weight):
            return NotImplemented
        return self._type == other._type and float(self) == float(other)

    def __repr__(self) -> str:
        return f"<{self._type} Weight {self} at {id(self):#x}>"


WeightLike: TypeAlias = Weight | str | int | float


class Arc:
    """Two labels, a weight and the state that the arc enters."""

    __slots__ = ("_weight", "ilabel", "nextstate", "olabel")

    def __init__(self, ilabel: int, olabel: int, weight: WeightLike | None, nextstate: int) -> None:
        self.ilabel, self.olabel, self.nextstate = ilabel, olabel, nextstate
        self._weight = weight if isinstance(weight, Weight) else Weight("tropical", cost_of(weight))

    @property
    def weight(self) -> Weight:
        """The weight."""
        return self._weight

    @weight.setter
    def weight(self, weight: WeightLike) -> None:
        self._weight = Weight(self._weight.type(), weight)

    def copy(self) -> Arc:
        """Return an equal arc."""
        return Arc(self.ilabel, self.olabel, self._weight, self.nextstate)

    def __repr__(self) -> str:
        return f"<Arc at {id(self):#x}>"


def cost_of(weight: WeightLike | None, default: float = 0.0) -> float:
    """Return the cost that `weight` stands for, or raise `FstBadWeightError`."""
    cost = default if weight is None else _parsed(weight)
    if not cost > -INF:
        raise FstBadWeightError(f"{weight} is not in the semiring; give a number or infinity")
    return cost


def cost_text(cost: float, weight_type: str, digits: int) -> str:
    """Return `cost` as OpenFst prints it."""
    if weight_type != "log64":
        cost = float(np.float32(cost)) if abs(cost) < 3.4e38 else cost * INF
    text = f"{cost + 0.0:.{digits}g}"
    return {"inf": "Infinity", "-inf": "-Infinity", "nan": "BadNumber"}.get(text, text)


def plus(lhs: Weight, rhs: Weight) -> Weight:
    """Return the weight of a choice: the lesser cost, or for log weights, that of either."""
    add = min if _shared_type(lhs, rhs) == "tropical" else log_plus
    return Weight(lhs.type(), add(cost_of(lhs), cost_of(rhs)))


def times(lhs: Weight, rhs: Weight) -> Weight:
    """Return the weight of one step after another, whose costs add."""
    return Weight(_shared_type(lhs, rhs), cost_of(lhs) + cost_of(rhs))


def divide(lhs: Weight, rhs: Weight) -> Weight:
    """Undo `times`, by subtracting the second cost from the first."""
    return Weight(_shared_type(lhs, rhs), cost_of(cost_of(lhs) - cost_of(rhs)))


def power(w: Weight, n: int) -> Weight:
    """Return the product of `n` copies of a weight."""
    return Weight(w.type(), cost_of(w) * n if n else 0)


def _shared_type(lhs: Weight, rhs: Weight) -> str:
    if lhs.type() != rhs.type():
        raise FstOpError(f"the weights are of two types, {lhs.type()} and {rhs.type()}")
    return lhs.type()


def _parsed(weight: WeightLike) -> float:
    if isinstance(weight, Weight):
        return weight._cost
    try:
        return float(weight)
    except (TypeError, ValueError):
        raise FstBadWeightError(f"{weight!r} is not a weight; give a number") from None
