"""Reading and writing what the commands work on: model files, and lines of input."""

import os
import re
import stat
import sys
from collections.abc import Iterator
from typing import Any, TypeVar

import typer

import wfst
from wfst.cli.errors import has_flag
from wfst.cli.options import FileFormat
from wfst.core.errors import problem_of
from wfst.core.messages import Message
from wfst.formats.dispatch import as_bytes, format_for
from wfst.formats.text import STANDARD_INPUT, Line, open_text

T = TypeVar("T")

_COMMAND_FOR_TYPE = {
    "Aligner": "align",
    "Classifier": "classify",
    "DecodingGraph": "speech",
    "Recognizer": "speech",
    "Speller": "spell",
    "Tagger": "tagger",
}


def read_as(path: str, kind: type[T], encoding: str | None = None) -> T:
    """Return the object in a file. Raises `FormatError` unless it is an instance of `kind`."""
    found = wfst.read(path, encoding=encoding)
    if not isinstance(found, kind):
        name = "Tagger" if isinstance(found, wfst.Tagger) else type(found).__name__
        command = _COMMAND_FOR_TYPE.get(name, "decode or score")
        problem = f"its model is of type {name}, not {kind.__name__}; use it with wfst {command}"
        raise wfst.FormatError(problem, path)
    return found


def read_model(paths: list[str], encoding: str | None) -> wfst.Model:
    """Return the model in one file, or the cascade of those in several."""
    models: list[wfst.Model] = []
    for path in paths:
        try:
            models.append(read_as(path, wfst.Model, encoding))  # type: ignore[type-abstract]
        except wfst.FormatError as error:
            # A later file that fails in its first lines is probably the input, not a model.
            if not (models and has_flag("--input")) or error.line is None or error.line > 3:
                raise
            hint = "\nEvery argument is a model; give a file of sequences with --input."
            problem = Message(problem_of(error), hint)
            raise wfst.FormatError(problem, error.file, error.line) from None
    return wfst.Cascade(*models) if len(models) > 1 else models[0]


def read_fst(path: str, encoding: str | None) -> wfst.Fst:
    """Return the model in a file, or on standard input, as an `Fst`."""
    if path == STANDARD_INPUT and sys.stdin.isatty():
        raise typer.BadParameter("name a machine's file, or pipe one in")
    return read_model([path], encoding).compile()


def write_model(model: wfst.Model, path: str | None, to: FileFormat | None, **options: Any) -> None:
    """Write `model` to a file, or to standard output in the format `to`."""
    if path not in (None, STANDARD_INPUT):
        if to is not None and to != format_for(path):
            raise typer.BadParameter(
                "--to is for standard output; a file's suffix names its format"
            )
        wfst.write(model, path, **options)
        return
    if to is None:
        if sys.stdout.isatty() or options.get("dialect"):
            to = FileFormat.ATT
        else:
            to = FileFormat.FST if options.get("arc_type") else FileFormat.WFST
    # A blank line is the machine with no states. No bytes at all means that a command failed.
    sys.stdout.buffer.writelines(list(as_bytes(model, to.value, **options)) or [b"\n"])


def input_lines(text: str | None, path: str | None, encoding: str | None) -> Iterator[Line]:
    """Yield the lines of `--text`, of `--input` or of standard input.

    A line may hold bytes that are not text; `Line.checked` raises for those.
    """
    if text is None:
        with open_text(STANDARD_INPUT if path is None else path, encoding) as source:
            yield from source.unchecked_lines()
    elif path is None:
        if sys.getfilesystemencoding() == "ascii":  # As in a C locale, which names no encoding.
            text = os.fsencode(text).decode("utf-8", "surrogateescape")
        texts = re.split("\r\n|\r|\n", text.removesuffix("\n").removesuffix("\r"))
        yield from (Line("--text", number, line) for number, line in enumerate(texts, 1))
    else:
        raise typer.BadParameter("give --text or --input, not both")


def read_lines(path: str, encoding: str | None) -> list[Line]:
    """Return all the lines of a file. Raises `FormatError` at one that is not text."""
    return list(map(Line.checked, input_lines(None, path, encoding)))


def is_input_complete(text: str | None, path: str | None) -> bool:
    """Say whether the input is `--text` or a regular file, so that reading ahead never waits."""
    if text is not None:
        return True
    if path not in (None, STANDARD_INPUT):
        return os.path.isfile(path)
    try:
        return stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)
    except (OSError, ValueError):
        return False


def is_input_typed(text: str | None, path: str | None) -> bool:
    """Say whether the input comes from a terminal."""
    return text is None and path in (None, STANDARD_INPUT) and sys.stdin.isatty()
