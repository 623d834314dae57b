"""Commands that print a line for each sequence: decode, score and sample."""

import json
import math
from collections.abc import Callable, Iterable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Chars, Encoding, Format, Input, Models, Text, TextOrJson
from wfst.formats.text import Line
from wfst.machines.states import state_text


class DecodeFormat(StrEnum):
    """How best paths are printed."""

    TEXT = "text"
    JSON = "json"
    LING570 = "ling570"


def decode(
    models: Models,
    text: Text = None,
    file: Input = None,
    chars: Chars = False,
    style: Annotated[
        DecodeFormat,
        typer.Option("--format", help="ling570 prints 'input => states log10-probability'."),
    ] = DecodeFormat.TEXT,
    trellis: Annotated[
        str | None,
        typer.Option(
            metavar="PICTURE",
            callback=common.is_picture,
            help="Draw the trellis. The picture of line 2 gets -2 in its name, and so on.",
        ),
    ] = None,
    max_cells: Annotated[int, typer.Option(min=0, help="The largest trellis to draw.")] = 2000,
    encoding: Encoding = None,
) -> None:
    """Print the output of the best path for each line."""
    model = common.load(models, encoding)
    joint = _joint(model._lowered.naming.outputs, chars)

    def answer(tokens: list[str]) -> str:
        path = model.decode(tokens)
        if style == DecodeFormat.JSON:
            return _record(path)
        if style == DecodeFormat.LING570:
            states = " ".join(map(state_text, path.states))
            return f"{' '.join(tokens)} => {states} {path.log_probability / math.log(10):.10f}"
        return joint.join(map(str, path.output))

    def failure(tokens: list[str], error: str) -> str:
        if style == DecodeFormat.JSON:
            return _json(input=tokens, output=None, log_probability=None, error=error)
        return f"{' '.join(tokens)} => *NONE*" if style == DecodeFormat.LING570 else ""

    def draw(tokens: list[str], number: int) -> None:
        if trellis is not None:
            first = Path(trellis)
            picture = first if number == 1 else first.with_stem(f"{first.stem}-{number}")
            model.trellis(tokens).draw(picture, max_cells=max_cells)

    _for_each(common.input_lines(text, file, encoding), chars, answer, failure, draw)


def score(
    models: Models,
    text: Text = None,
    file: Input = None,
    chars: Chars = False,
    style: TextOrJson = Format.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print the natural log of each line's probability."""
    model = common.load(models, encoding)

    def answer(tokens: list[str]) -> str:
        log = model.score(tokens)
        if style == Format.JSON:  # JSON has no -inf.
            return _json(input=tokens, log_probability=log if math.isfinite(log) else None)
        return repr(log)

    def failure(tokens: list[str], error: str) -> str:
        return _json(input=tokens, log_probability=None, error=error) * (style == Format.JSON)

    _for_each(common.input_lines(text, file, encoding), chars, answer, failure)


def sample(
    models: Models,
    count: Annotated[int, typer.Option("-n", "--count", min=0, help="How many to draw.")] = 1,
    length: Annotated[
        int | None, typer.Option(min=0, help="Symbols in each; needed if the model never stops.")
    ] = None,
    seed: Annotated[int | None, typer.Option(min=0, help="Makes the draw repeatable.")] = None,
    with_output: Annotated[
        bool, typer.Option("--with-output", help="Add a tab and the hidden symbols to each line.")
    ] = False,
    chars: Chars = False,
    style: TextOrJson = Format.TEXT,
    max_arcs: Annotated[int, typer.Option(min=0, help="The longest path.")] = 10_000_000,
    encoding: Encoding = None,
) -> None:
    """Print random sequences, drawn in proportion to their probability."""
    model = common.load(models, encoding)
    joints = _joint(model._lowered.symbols, chars), _joint(model._lowered.naming.outputs, chars)
    for path in model.sample_batch(count, length=length, seed=seed, max_arcs=max_arcs):
        sides = zip(joints, (path.input, path.output)[: 1 + with_output], strict=False)
        line = "\t".join(joint.join(map(str, side)) for joint, side in sides)
        print(_record(path) if style == Format.JSON else line)


def _for_each(
    lines: Iterable[Line],
    chars: bool,
    answer: Callable[[list[str]], str],
    failure: Callable[[list[str], str], str],
    then: Callable[[list[str], int], None] = lambda tokens, number: None,
) -> None:
    """Print one line for each of `lines`. One that fails is reported, and the rest go on."""
    failed = False
    for line in lines:
        tokens: list[str] = []
        errors: list[wfst.WfstError] = []
        try:
            tokens = common.tokens_of(line, chars)
            result = answer(tokens)
        except (wfst.FormatError, wfst.NoPathError, wfst.UnknownSymbolError) as error:
            result = failure(tokens, str(error))
            errors.append(error)
        print(result, flush=True)
        try:
            if all(isinstance(error, wfst.NoPathError) for error in errors):
                then(tokens, line.number)
        except wfst.LimitError as error:
            errors.append(error)
        for problem in errors:
            placed = isinstance(problem, wfst.FormatError)
            common.complain(problem if placed else f"{line.file}, line {line.number}: {problem}")
            failed = True
    if failed:
        raise typer.Exit(1)


def _joint(symbols: wfst.Symbols | None, chars: bool) -> str:
    """Characters are printed side by side, if all the symbols are characters."""
    return "" if chars and symbols and all(len(str(name)) == 1 for name in symbols) else " "


def _record(path: wfst.Path) -> str:
    return _json(input=path.input, output=path.output, log_probability=path.log_probability)


def _json(**fields: Sequence[object] | float | None) -> str:
    return json.dumps(fields, ensure_ascii=False)
