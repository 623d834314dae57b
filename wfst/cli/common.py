"""What the commands share: their options, their models and their input."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from enum import StrEnum
from typing import Annotated, Any

import typer

import wfst
from wfst.drawing.render import picture_format
from wfst.formats.files import as_bytes, format_for
from wfst.formats.text import STANDARD_INPUT, Line, check_encoding, opened, split

_OPTION = re.compile(
    r"\b(max_[a-z]+|skip_impossible|epsilons|dialect|arc_type|acceptor(?==True)|beam|normalize"
    r"|pseudocount|randomize|add|discount)"
    r'=(?:True|"([a-z0-9-]+)")?(?: \(--[a-z-]+\))?'
)


class Format(StrEnum):
    """How results are printed."""

    TEXT = "text"
    JSON = "json"


class FileFormat(StrEnum):
    """The formats of machines."""

    WFST = "wfst"
    FST = "fst"
    ATT = "att"
    HMM = "hmm"


class Optimizing(StrEnum):
    """The semirings in which a machine can be optimized."""

    LOG = "log"
    TROPICAL = "tropical"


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


def _is_destination(path: str) -> object:
    return path == STANDARD_INPUT or format_for(path)


is_picture, is_model_file = checked_by(picture_format), checked_by(_is_destination)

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
Beam = Annotated[
    float | None,
    typer.Option(min=0, metavar="B", help="Drop states that cost this much more than the best."),
]
One = Annotated[str, typer.Argument(metavar="[IN]", help="A machine; by default standard input.")]
Destination = Annotated[
    str | None,
    typer.Option(
        "-o", "--output", metavar="FILE", callback=is_model_file, help="By default standard output."
    ),
]
To = Annotated[
    FileFormat | None,
    typer.Option("--to", help="For standard output; by default att on a terminal, else wfst."),
]
Semiring = Annotated[Optimizing | None, typer.Option(help="By default the machine's own.")]


def complain(problem: object, kind: str = "error") -> None:
    """Print a message to standard error, with the library's options spelled as flags."""

    def flag(found: re.Match[str]) -> str:
        return f"--{found[1].replace('_', '-')} {found[2] or ''}".rstrip()

    message = _OPTION.sub(flag, str(problem)).replace("acceptor=False", "--transducer")
    print(f"wfst: {kind}: {message}", file=sys.stderr)


def load(paths: list[str], encoding: str | None) -> wfst.Model:
    """Return the model in one file, or the cascade of those in several."""
    models: list[wfst.Model] = []
    for path in paths:
        try:
            models.append(wfst.read(path, encoding=encoding))
        except wfst.FormatError as error:
            if not models or error.line is None or error.line > 3:
                raise
            hint = "\nEvery argument is a model; give a file of sequences with --input."
            raise wfst.FormatError(error.problem + hint, error.file, error.line) from None
    return wfst.Cascade(*models) if len(models) > 1 else models[0]


def machine(path: str, encoding: str | None) -> wfst.Fst:
    """Return the machine in a file, or on standard input."""
    if path == STANDARD_INPUT and sys.stdin.isatty():
        raise typer.BadParameter("name a machine's file, or pipe one in")
    return wfst.read(path, encoding=encoding).compile()


def emit(model: wfst.Model, path: str | None, to: FileFormat | None, **options: Any) -> None:
    """Write `model` to a file, or to standard output."""
    if path not in (None, STANDARD_INPUT):
        if to is not None and to != format_for(path):
            raise typer.BadParameter(
                "--to is for standard output; a file's suffix names its format"
            )
        wfst.write(model, path, **options)
        return
    kind = to or (
        "att"
        if sys.stdout.isatty() or options.get("dialect")
        else "fst"
        if options.get("arc_type")
        else "wfst"
    )
    # A blank line is the machine with no states. No bytes at all means that a command failed.
    sys.stdout.buffer.writelines(list(as_bytes(model, kind, **options)) or [b"\n"])


def ring(name: str | None) -> Any:
    """Return the semiring that an option names."""
    return None if name is None else getattr(wfst.semirings, name.upper())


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


def joint(symbols: wfst.Symbols | None, chars: bool) -> str:
    """Characters are printed side by side, if all the symbols are characters."""
    return (
        ""
        if chars
        and symbols
        and all(len(str(name)) == 1 or name in (wfst.OTHER, wfst.FAILURE) for name in symbols)
        else " "
    )


def record(path: wfst.Path) -> str:
    """Return a path as a line of JSON."""
    return as_json(input=path.input, output=path.output, log_probability=path.log_probability)


def as_json(**fields: object) -> str:
    """Return the fields as a line of JSON."""
    return json.dumps(fields, ensure_ascii=False)
