"""What the commands share: their options, their models and their input."""

import re
import sys
from collections.abc import Callable, Iterator
from enum import StrEnum
from functools import reduce
from typing import Annotated

import typer

import wfst
from wfst.drawing.render import picture_format
from wfst.formats.files import format_for
from wfst.formats.text import STANDARD_INPUT, Line, check_encoding, opened, split

_OPTION = re.compile(r"\b(max_[a-z]+|skip_impossible)=(True)?( \(--[a-z-]+\))?")


class Format(StrEnum):
    """How results are printed."""

    TEXT = "text"
    JSON = "json"


def checked_by(check: Callable[[str], object]) -> Callable[[str | None], str | None]:
    """Return a callback that refuses a bad value as a wrong call, before any work is done."""

    def callback(value: str | None) -> str | None:
        try:
            if value is not None:
                check(value)
        except wfst.InputError as error:
            raise typer.BadParameter(str(error)) from None
        return value

    return callback


is_picture, is_model_file = checked_by(picture_format), checked_by(format_for)

Models = Annotated[
    list[str], typer.Argument(metavar="MODEL...", help="Model files; several are a cascade.")
]
Text = Annotated[str | None, typer.Option("--text", help="The input, in place of a file.")]
Input = Annotated[
    str | None,
    typer.Option("--input", metavar="FILE", help="One sequence a line; by default standard input."),
]
Chars = Annotated[bool, typer.Option("--chars", help="Symbols are characters, not words.")]
Encoding = Annotated[
    str | None,
    typer.Option(callback=checked_by(check_encoding), help="For text that is not UTF-8 or UTF-16."),
]
TextOrJson = Annotated[Format, typer.Option("--format", help="json prints JSON Lines.")]
Output = Annotated[
    str,
    typer.Option(
        "-o", "--output", metavar="FILE", callback=is_model_file, help="The file to write."
    ),
]


def complain(problem: object, kind: str = "error") -> None:
    """Print a message to standard error, with the library's options spelled as flags."""
    message = _OPTION.sub(lambda found: "--" + found[1].replace("_", "-"), str(problem))
    print(f"wfst: {kind}: {message}", file=sys.stderr)


def load(paths: list[str], encoding: str | None) -> wfst.Model:
    """Return the model in one file, or the composition of those in several."""
    return joined([wfst.read(path, encoding=encoding) for path in paths])


def joined(models: list[wfst.Model]) -> wfst.Model:
    """Return the one model, or the composition of several."""
    return reduce(lambda left, right: left @ right, models)


def input_lines(text: str | None, path: str | None, encoding: str | None) -> Iterator[Line]:
    """Yield the lines of `--text`, of `--input` or of standard input, not yet checked."""
    if text is None:
        with opened(STANDARD_INPUT if path is None else path, encoding) as source:
            yield from source.unchecked_lines()
    elif path is None:
        texts = re.split("\r\n|\r|\n", text.removesuffix("\n").removesuffix("\r"))
        yield from (Line("--text", number, line) for number, line in enumerate(texts, 1))
    else:
        raise typer.BadParameter("give --text or --input, not both")


def tokens_of(line: Line, chars: bool) -> list[str]:
    """Return the symbols of a line. Raises `FormatError` if it is not text."""
    return list(line.checked().text) if chars else split(line.checked().text)
