"""The errors and the warning that the library raises.

An error holds what is wrong apart from where it is. Code that knows more of the place adds it with
`locate` or `at_item`, and the two are put into words only by `str`, or by the command line.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from wfst.core.messages import Message, listing


class WfstError(Exception):
    """The base of every error that the library raises on purpose.

    Its text is the place of the fault, where that is known, and then the `problem`.

    Parameters
    ----------
    *args : object
        The message, as for any exception.

    Attributes
    ----------
    problem : str
        What is wrong and how to put it right, without the place.
    argument : str or None
        The argument that holds the item at fault, such as "sequences".
    index : int or None
        The position of that item in the argument, from 0.
    token : int or None
        The position in that item of the token at fault, from 0, if `problem` does not give it.
    file : str or None
        The file at fault, or the one that the item came from.
    line : int or None
        The line of that file, from 1.

    Examples
    --------
    >>> coin = wfst.Hmm([1], [[1]], [[1.0, 0.0]], symbols="HT")
    >>> try:
    ...     coin.decode_batch(["HH", "HT"])
    ... except wfst.NoPathError as error:
    ...     print(error.argument, error.index, error.options)
    sequences 1 ['skip_impossible']
    """

    argument: str | None = None
    index: int | None = None
    token: int | None = None
    file: str | None = None
    line: int | None = None

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        self.problem = args[0] if len(args) == 1 and isinstance(args[0], str) else super().__str__()

    @property
    def options(self) -> list[str]:
        """The names of the keyword arguments that the message offers as the cure."""
        return list(dict.fromkeys(option.name for option in Message(self.problem).options))

    def __str__(self) -> str:
        return str(message_of(self))

    def _problem(self) -> str:
        return self.problem


class InputError(WfstError, ValueError):
    """An argument has no meaning: NaN, a negative probability, a wrong shape, a bad option.

    Parameters
    ----------
    *args : object
        The message, as for any exception.
    """


class FormatError(WfstError):
    """A file cannot be read, or an object does not fit a format.

    Parameters
    ----------
    problem : str
        What is wrong and how to put it right.
    file : str, optional
        The name of the file.
    line : int, optional
        The line at fault, from 1.
    """

    def __init__(self, problem: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(problem, file, line)
        self.problem, self.file, self.line = problem, file, line


class NoPathError(WfstError):
    """No path reads the input.

    Parameters
    ----------
    message : str
        Where the last path ended, and what it could have read.
    position : int, optional
        The first symbol or frame that no path reads, from 1. It is one past the end if the input
        stops too early.
    expected : sequence, optional
        The symbols that could have come at `position`.
    """

    def __init__(
        self, message: str, position: int | None = None, expected: Sequence[object] = ()
    ) -> None:
        super().__init__(message)
        self.position, self.expected = position, list(expected)


class UnknownSymbolError(WfstError):
    """The model has neither `symbol` nor `<unk>`.

    Parameters
    ----------
    message : str
        Which symbol is unknown, and which are known.
    symbol : object, optional
        The unknown symbol.
    position : int, optional
        Its position in its sequence, from 1.
    """

    def __init__(self, message: str, symbol: object = None, position: int | None = None) -> None:
        super().__init__(message)
        self.symbol, self.position = symbol, position


class DivergenceError(WfstError):
    """A sum or a minimum over paths has no finite value.

    Parameters
    ----------
    problem : str
        What diverges. The states of the cycle are shown in the place of `{cycle}`.
    cycle : sequence, optional
        The states of a cycle that is to blame, in order.
    """

    def __init__(self, problem: str, cycle: Sequence[object] = ()) -> None:
        super().__init__(problem)
        self.cycle = list(cycle)

    def _problem(self) -> str:
        states = listing([*self.cycle, *self.cycle[:1]], joint=" -> ")
        parts = Message(self.problem).parts
        return Message(*(p.replace("{cycle}", states) if isinstance(p, str) else p for p in parts))


class LimitError(WfstError):
    """A job would pass a limit. The message names the limit and how to raise it.

    Parameters
    ----------
    *args : object
        The message, as for any exception.
    """


class WfstWarning(UserWarning):
    """Something is allowed, but is probably not what was meant."""

    __cause__: WfstError | None  # For a warning about one item, an error that holds its place.
    _is_about_kind = False


E = TypeVar("E", bound=WfstError)


def locate(
    error: E,
    *,
    index: int | None = None,
    argument: str | None = None,
    token: int | None = None,
    file: str | None = None,
    line: int | None = None,
) -> E:
    """Set the given fields of the place of `error`, and return it.

    An `index` is into "sequences" unless the error has, or is given, another `argument`.
    """
    if index is not None:
        error.index, error.argument = int(index), error.argument or "sequences"
    if argument is not None:
        error.argument = argument
    if token is not None:
        error.token = int(token)
    if file is not None:
        error.file, error.line = file, line
    if not isinstance(error, FormatError | DivergenceError):  # Their `args` are their fields.
        error.args = (str(error),)
    return error


@contextmanager
def at_item(index: int, argument: str = "sequences") -> Iterator[None]:
    """Blame item `index` of `argument` for any `WfstError` that is raised inside."""
    try:
        yield
    except WfstError as error:
        locate(error, index=index, argument=argument)
        raise


def problem_of(error: WfstError) -> Message:
    """Return the words of `error` without its place."""
    return Message(error._problem())


def message_of(error: WfstError) -> Message:
    """Return the words of `error`, after its file and line, or else after its item."""
    if error.file is not None:
        place = error.file if error.line is None else f"{error.file}, line {error.line}"
    elif error.index is not None:
        token = "" if error.token is None else f"[{error.token}]"
        place = f"{error.argument}[{error.index}]{token}"
    else:
        return problem_of(error)
    return Message(f"{place}: ", problem_of(error))


def with_cycle_reversed(error: DivergenceError) -> DivergenceError:
    """Return the same error for the reverse of the graph."""
    return DivergenceError(error.problem, error.cycle[:1] + error.cycle[:0:-1])


def warn(message: str | WfstError, *, about_kind: bool = False) -> None:
    """Issue a `WfstWarning` that points at the first caller outside this package.

    To warn about one item, give an error that `locate` has placed. A command then names its line.
    `about_kind` marks a warning that the data seems to be of another kind than it is read as.
    """
    warning = WfstWarning(message_of(message) if isinstance(message, WfstError) else message)
    warning.__cause__ = message if isinstance(message, WfstError) else None
    warning._is_about_kind = about_kind
    package = str(Path(__file__).parents[1] / "_")[:-1]
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def is_about_kind(warning: object) -> bool:
    """Say whether `warning` is one that `warn` issued with `about_kind`."""
    return isinstance(warning, WfstWarning) and warning._is_about_kind


def require(condition: object, problem: str) -> None:
    """Raise `ValueError(problem)` unless `condition` holds. A reader blames its file for it."""
    if not condition:
        raise ValueError(problem)
