"""Checking the numbers that users give, before any kernel sees them."""

from collections.abc import Callable
from typing import Literal, TypeAlias

import numpy as np

from wfst.core.array_likes import detached
from wfst.core.arrays import INF, Floats, costs_of
from wfst.core.errors import InputError
from wfst.core.messages import Message, Option
from wfst.core.options import bad_option, check_choice

WeightKind: TypeAlias = Literal["probability", "cost"]
Describe: TypeAlias = Callable[[int], str]  # Names a value for an error, given its flat index.

# A row of probabilities, each rounded for a text file, sums to 1 within this.
ROUNDED_SUM = 1e-5


def as_floats(values: object, what: str) -> Floats:
    """Return `values` as a new array of floats; raise `InputError` if they are not numbers."""
    try:
        array = np.asarray(detached(values))
    except ValueError:
        raise InputError(
            f"the rows of {what} differ in length; give them all the same length"
        ) from None
    if array.dtype.kind in "mM":
        raise InputError(f"{what} must hold real numbers, not dates or times ({array.dtype})")
    if array.dtype.kind not in "biuf":
        for value in np.asarray(values, object).flat:
            if isinstance(value, np.complexfloating) or not hasattr(value, "__float__"):
                raise InputError(f"{what} must hold real numbers, but it holds {value!r}")
    try:
        return array.astype(np.float64, order="C")
    except (OverflowError, TypeError, ValueError) as error:
        raise InputError(f"{what} must hold real numbers: {error}") from None


def check_probabilities(values: Floats, describe: Describe, *, most: float = INF) -> None:
    """Raise `InputError` for a value that is NaN, negative, infinite or over `most`."""
    bad = np.flatnonzero(~((values >= 0) & (values <= most) & (values < INF)))
    if len(bad):
        i = int(bad[0])
        allowed = "finite and not negative" if most == INF else "between 0 and 1"
        raise InputError(f"{describe(i)} is {values.flat[i]}; a probability must be {allowed}")


def checked_costs(values: Floats, kind: WeightKind, describe: Describe) -> Floats:
    """Return weights of the given `kind` as costs; raise `InputError` for an invalid one."""
    check_choice("weights", kind, ("probability", "cost"))
    if kind == "probability":
        check_probabilities(values, describe)
        return costs_of(values)
    bad = np.flatnonzero(~(values > -INF))
    if len(bad):
        i = int(bad[0])
        raise InputError(
            f"{describe(i)} is {values[i]}; a cost must be a number, or inf for impossible"
        )
    return values


def checked_cost(cost: float | None, probability: float | None) -> float:
    """Return a weight as a cost; raise `InputError` unless exactly one argument is given."""
    if (cost is None) == (probability is None):
        raise InputError(Message("give either ", Option("cost"), " or ", Option("probability")))
    if cost is not None and type(cost) in (float, int) and abs(cost) < 2**53:
        return float(cost)
    if type(probability) is float and 0 < probability < INF:
        return 0.0 - float(np.log(probability))
    kind: WeightKind = "probability" if cost is None else "cost"
    value = as_floats(probability if cost is None else cost, kind)
    if value.ndim != 0:
        raise InputError(f"{kind} must be a single number")
    return float(checked_costs(value.reshape(1), kind, lambda _: kind)[0])


def check_amount(option: str, value: object) -> float:
    """Return `value` as a float; raise `InputError` unless it is a number that is not negative."""
    if not isinstance(value, int | float | np.integer | np.floating) or not value >= 0:
        raise bad_option(option, value, "give a number, 0 or more")
    return float(value)
