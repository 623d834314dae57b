"""The errors and the warning that the library raises."""

import sys
import warnings
from collections.abc import Sequence
from pathlib import Path


class WfstError(Exception):
    """The base of every error that the library raises on purpose."""


class InputError(WfstError, ValueError):
    """An argument has no meaning: NaN, a negative probability, a wrong shape, a bad option."""


class FormatError(WfstError):
    """A file cannot be read, or an object does not fit a format. Has `file` and `line`."""

    def __init__(self, problem: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(problem, file, line)
        self.problem, self.file, self.line = problem, file, line

    def __str__(self) -> str:
        if self.file is None:
            return self.problem
        place = self.file if self.line is None else f"{self.file}, line {self.line}"
        return f"{place}: {self.problem}"


class NoPathError(WfstError):
    """No path reads the input.

    `position` counts from 1 and is one past the end if the input stops too early. `expected`
    holds the symbols that could have come there.
    """

    def __init__(
        self, message: str, position: int | None = None, expected: Sequence[object] = ()
    ) -> None:
        super().__init__(message)
        self.position, self.expected = position, list(expected)


class UnknownSymbolError(WfstError):
    """The model has neither `symbol` nor `<unk>`. `position` counts from 1."""

    def __init__(self, message: str, symbol: object = None, position: int | None = None) -> None:
        super().__init__(message)
        self.symbol, self.position = symbol, position


class DivergenceError(WfstError):
    """A sum or a minimum over paths has no finite value. `cycle` lists the states to blame."""

    def __init__(self, problem: str, cycle: Sequence[object] = ()) -> None:
        super().__init__(problem)
        self.problem, self.cycle = problem, list(cycle)

    def __str__(self) -> str:
        return self.problem.format(cycle=listing([*self.cycle, *self.cycle[:1]], joint=" -> "))

    def _reversed(self) -> "DivergenceError":
        """Return the same error for the reverse of the graph."""
        return DivergenceError(self.problem, self.cycle[:1] + self.cycle[:0:-1])


class LimitError(WfstError):
    """A job would pass a limit. The message names the limit and how to raise it."""


class WfstWarning(UserWarning):
    """Something is allowed, but is probably not what was meant."""


def warn(message: str) -> None:
    """Issue a `WfstWarning` that points at the first caller outside this package."""
    package = str(Path(__file__).parents[1] / "_")[:-1]
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, WfstWarning, stacklevel=level)


def listing(items: Sequence[object], *, most: int = 10, joint: str = ", ") -> str:
    """Join the first few of `items` for a message, and say how many are left out."""
    shown = joint.join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown}{joint}... ({len(items) - most:,} more)"


def check_choice(option: str, value: object, choices: Sequence[object]) -> None:
    """Raise `InputError` unless `value` is one of `choices`."""
    if not any(
        value is choice or (isinstance(value, str) and value == choice) for choice in choices
    ):
        raise InputError(f"{option} is {value!r}; use {' or '.join(map(repr, choices))}")


def check_count(option: str, value: object, least: int = 0) -> int:
    """Return `value` as an int; raise `InputError` unless it is a whole number >= `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{option} is {value!r}; give a whole number, {least} or more")
    return int(value.__index__())


def require(condition: object, problem: str) -> None:
    """Raise `ValueError(problem)` unless `condition` holds. A reader blames its file for it."""
    if not condition:
        raise ValueError(problem)
