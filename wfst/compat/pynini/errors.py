"""Pynini's exceptions, and the checks that raise them."""

from collections.abc import Callable, Collection
from functools import wraps
from typing import NoReturn, ParamSpec, TypeVar

from wfst.core.errors import WfstError

P = ParamSpec("P")
R = TypeVar("R")


class FstError(Exception):
    """The base of Pynini's exceptions."""


class FstArgError(FstError, ValueError):
    """An argument has a bad value."""


class FstBadWeightError(FstError, ValueError):
    """A weight cannot be parsed, or is not in the semiring."""


class FstIndexError(FstError, IndexError):
    """There is no state of that number."""


class FstIOError(FstError, OSError):
    """A file cannot be read or written."""


class FstOpError(FstError, RuntimeError):
    """An operation cannot be done on these machines."""


class FstStringCompilationError(FstArgError):
    """A string cannot be turned into labels."""


def unsupported(what: str) -> NoReturn:
    """Raise the error for a part of Pynini that the layer lacks."""
    raise NotImplementedError(f"wfst.compat.pynini does not have {what}; it needs the real Pynini")


def check_option(what: str, value: object, choices: Collection[str]) -> None:
    """Raise `FstArgError` unless `value` is one of `choices`."""
    if value not in choices:
        raise FstArgError(f"Unknown {what}: {value!r}; use one of {', '.join(choices)}")


def raising(kind: type[FstError]) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function raise `kind` in place of our own errors and the system's, in their words."""

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def translated(*args: P.args, **kwargs: P.kwargs) -> R:
            try:
                return function(*args, **kwargs)
            except FstError:
                raise
            except (WfstError, OSError) as error:
                raise kind(f"{function.__name__} failed: {error}") from error

        return translated

    return decorate
