"""The commands of `wfst spell`."""

from typing import Annotated

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Encoding, Format, Input, Text, TextOrJson, Workers
from wfst.formats.corpora import lists
from wfst.tasks.spelling.speller import nbest_corrections

Lm = Annotated[
    str | None, typer.Option(metavar="MODEL", help="An n-gram model, to correct words in context.")
]


def train(
    words: Annotated[
        str, typer.Option(metavar="COUNTS", help="Lines of 'word count', or of words.")
    ],
    output: common.TaskOutput,
    pairs: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Lines of wrong<TAB>right, to learn the errors from."),
    ] = None,
    lm: Lm = None,
    error_rate: Annotated[float, typer.Option(help="The share of words that are mistyped.")] = 0.05,
    iterations: Annotated[int, typer.Option(min=0, help="Rounds of EM.")] = 3,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Make a spelling corrector."""
    speller = wfst.Speller.train(
        {word: count for word, count in lists.read_counts(words, encoding).items() if count},
        None if pairs is None else lists.read_pairs(pairs, encoding),
        lm=None if lm is None else common.stored(lm, wfst.NGram, encoding),
        error_rate=error_rate,
        iterations=iterations,
        workers=workers,
    )
    wfst.write(speller, output)


def correct(
    model: Annotated[str, typer.Argument(metavar="MODEL")],
    text: Text = None,
    file: Input = None,
    nbest: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="N readings, each with its posterior.")
    ] = None,
    lm: Lm = None,
    style: TextOrJson = Format.TEXT,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Print each line with its spelling corrected."""
    speller = common.stored(model, wfst.Speller)
    speller = speller if lm is None else speller.with_lm(common.stored(lm, wfst.NGram, encoding))

    def answers(texts: list[str]) -> list[str]:
        printed = []
        for given, found in zip(
            texts, nbest_corrections(speller, texts, nbest or 1, workers), strict=True
        ):
            ranked = [{"output": each.text, "posterior": each.posterior} for each in found]
            if style == Format.JSON:
                printed.append(
                    common.as_json(input=given, **ranked[0], **({"nbest": ranked} if nbest else {}))
                )
            else:
                printed.append(
                    "\t".join(c.text + f"\t{c.posterior:.6g}" * bool(nbest) for c in found)
                )
        return printed

    common.answer_lines(text, file, encoding, answers, style)


COMMANDS = {"train": train, "correct": correct}
