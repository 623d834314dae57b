"""The commands of `wfst spell`."""

from typing import Annotated

import typer

import wfst
from wfst.cli.io import input_lines, is_input_typed, read_as
from wfst.cli.line_loop import BATCH_SIZE, TextHandler, answer_lines
from wfst.cli.options import (
    Encoding,
    Input,
    ModelFile,
    PrintFormat,
    TaskOutput,
    Text,
    TextOrJson,
    Workers,
)
from wfst.cli.output import as_json
from wfst.formats.corpora import lists
from wfst.tasks.spelling.speller import nbest_corrections

Lm = Annotated[
    str | None, typer.Option(metavar="MODEL", help="An n-gram model, to correct words in context.")
]


def train(
    words: Annotated[
        str, typer.Option(metavar="COUNTS", help="Lines of 'word count', or of words.")
    ],
    output: TaskOutput,
    pairs: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Lines of wrong<TAB>right, to learn the errors from."),
    ] = None,
    lm: Lm = None,
    error_rate: Annotated[
        float, typer.Option(help="The fraction of words that are mistyped.")
    ] = 0.05,
    iterations: Annotated[int, typer.Option(min=0, help="Iterations of EM.")] = 3,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Make a spelling corrector."""
    speller = wfst.Speller.train(
        {word: count for word, count in lists.read_counts(words, encoding).items() if count},
        None if pairs is None else lists.read_pairs(pairs, encoding),
        lm=None if lm is None else read_as(lm, wfst.NGram, encoding),
        error_rate=error_rate,
        iterations=0 if pairs is None else iterations,
        workers=workers,
    )
    wfst.write(speller, output)


def correct(
    model: ModelFile,
    text: Text = None,
    file: Input = None,
    nbest: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The N best corrections, each with its posterior."),
    ] = None,
    lm: Lm = None,
    style: TextOrJson = PrintFormat.TEXT,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Print each line with its spelling corrected."""
    speller = read_as(model, wfst.Speller)
    if lm is not None:
        speller = speller.with_lm(read_as(lm, wfst.NGram, encoding))

    def answer(given: str, corrections: list[wfst.Correction]) -> str:
        if style == PrintFormat.JSON:
            ranked = [{"output": each.text, "posterior": each.posterior} for each in corrections]
            return as_json(input=given, **ranked[0], **({"nbest": ranked} if nbest else {}))
        if nbest:
            return "\t".join(f"{each.text}\t{each.posterior:.6g}" for each in corrections)
        return "\t".join(each.text for each in corrections)

    def answers(texts: list[str]) -> list[str]:
        return list(map(answer, texts, nbest_corrections(speller, texts, nbest or 1, workers)))

    batch_size = 1 if is_input_typed(text, file) else BATCH_SIZE
    answer_lines(input_lines(text, file, encoding), TextHandler(answers, style), batch_size)


COMMANDS = {"train": train, "correct": correct}
