"""Errors and warnings in the command line's terms: flags for options, and lines for items.

The library names an option as an `Option`, and an item by its index. `word_message` turns the first
into a flag of the running command, and `blame_lines` turns the second into a file and a line. Both
work on the error's fields, so text that came from the user is never altered.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, NamedTuple

from typer.core import TyperCommand

from wfst.cli.flag_checks import check_flags
from wfst.core.errors import WfstError, WfstWarning, is_about_kind, locate, message_of, problem_of
from wfst.core.messages import Call, Message, Option
from wfst.formats.text import Line

# The flags that are not named after the library's options.
_RENAMED = {
    "executor": "--scheduler",
    "locked": "--lock",
    "n": "--nbest",
    "num_states": "--states",
    "threshold": "--prune",
}
# Many commands read and write models, but only `wfst convert` has flags for how.
_CONVERT_ONLY = {
    *("--acceptor", "--arc-type", "--dialect"),
    *("--from-dialect", "--input-symbols", "--output-symbols"),
}
_LIMITS = ("max_arcs", "max_states")

_running_flags: set[str] = set()
_finders: list[dict[str, "PlaceFinder | str"]] = []  # One for each `blame_lines` that is open.


class FlagRecordingCommand(TyperCommand):
    """A command that records its flags when it starts, so that messages name only those."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Record the flags, parse as usual, and check what was given."""
        _running_flags.clear()
        for parameter in self.params:
            _running_flags.update(parameter.opts, parameter.secondary_opts)
        rest = super().parse_args(ctx, list(args))
        check_flags(ctx, args)
        return rest


def has_flag(flag: str) -> bool:
    """Say whether the running command has `flag`."""
    return flag in _running_flags


def _word_option(option: Option) -> str:
    """Return `option` as a flag of the running command, or else say where it is found."""
    flag = "--" + option.name.replace("_", "-")
    if not has_flag(flag):
        flag = _RENAMED.get(option.name, flag)
    if has_flag(flag):
        return _with_value(flag, option.value)
    if flag in _CONVERT_ONLY and not option.is_subject:
        return f"wfst convert {_with_value(flag, option.value)}"
    return _without_flag(option)


@contextmanager
def model_limits() -> Iterator[None]:
    """Keep the limits on composing or compiling a model from being worded as flags."""
    try:
        yield
    except WfstError as error:
        parts = Message(error.problem).parts
        error.problem = Message(
            *(_without_flag(p) if isinstance(p, Option) and p.name in _LIMITS else p for p in parts)
        )
        raise


def _without_flag(option: Option) -> str:
    return option.name if option.is_subject else f"{option} (an option of the Python library)"


def _with_value(flag: str, value: object) -> str:
    if value is None or value is True:
        return flag
    if value is not False:
        return f"{flag} {value}"
    if flag == "--acceptor":
        return "--transducer"
    opposite = "--no-" + flag.removeprefix("--")
    return opposite if has_flag(opposite) else f"no {flag}"


def word_message(problem: object) -> str:
    """Return the text of an error, a warning or a `Message`, with flags and commands in it."""
    if isinstance(problem, WfstWarning) and problem.__cause__ is not None:
        problem = _find_line(problem.__cause__)
    if isinstance(problem, WfstError):
        problem = _placed_message(problem)
    elif isinstance(problem, Warning) and len(problem.args) == 1:
        problem = problem.args[0]
    if not isinstance(problem, Message):
        return str(problem)
    parts = (part.command if isinstance(part, Call) else part for part in problem.parts)
    return Message(*parts).worded(_word_option)


def _placed_message(error: WfstError) -> Message:
    """Return `message_of(error)`, and keep the token's position if the place is a whole line."""
    if error.line is None or error.token is None:
        return message_of(error)
    return Message(f"{error.file}, line {error.line}: token {error.token + 1}: ", problem_of(error))


def drop_warnings_of_kind() -> None:
    """For the rest of the command, leave it to the gate to warn of input of another kind."""
    show = warnings.showwarning
    warnings.showwarning = lambda message, *args, **options: (
        None if is_about_kind(message) else show(message, *args, **options)
    )


def report(problem: object, kind: str = "error") -> None:
    """Print an error, a warning or a `Message` to standard error."""
    print(f"wfst: {kind}: {word_message(problem)}", file=sys.stderr)


class ItemPlace(NamedTuple):
    """Where an item, or one of its tokens, was read."""

    file: str
    line: int | None
    is_token_line: bool = False  # The line holds just that token, as in a file of columns.


# Called only on failure, with the error's `index` and `token`. Returns None if it cannot tell.
PlaceFinder = Callable[[int, int | None], ItemPlace | None]


def one_item_per_line(lines: Iterable[Line]) -> PlaceFinder:
    """Return the finder for items that are `lines`, which may be a lazy second reading."""

    def find(index: int, _token: int | None) -> ItemPlace | None:
        line = next(islice(lines, index, None), None)
        return None if line is None else ItemPlace(line.file, line.number)

    return find


@contextmanager
def blame_lines(**finders: PlaceFinder | str) -> Iterator[None]:
    """Give a file and a line to any error or warning inside that is about an item of the input.

    Each keyword is the library's name for a list of items, as in `error.argument`. Its value finds
    an item's line; or it is the name of a file, to blame the whole of that.
    """
    _finders.append(finders)
    try:
        yield
    except WfstError as error:
        _find_line(error)
        raise
    finally:
        _finders.remove(finders)


def _find_line(error: WfstError) -> WfstError:
    """Set the file and the line of `error` from its index, if a finder can tell. Returns it."""
    finders = {argument: find for each in _finders for argument, find in each.items()}
    finder = finders.get(error.argument or "") if error.file is None else None
    if isinstance(finder, str):
        locate(error, file=finder)
    elif finder and error.index is not None and (place := finder(error.index, error.token)):
        if place.is_token_line:
            error.token = None
        locate(error, file=place.file, line=place.line)
    return error
