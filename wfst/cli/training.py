"""The train command."""

import json
import re
from enum import StrEnum
from typing import Annotated

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Chars, Encoding, Format, Input, Output, Text, TextOrJson
from wfst.core.errors import listing
from wfst.formats.files import check_writable


class Tags(StrEnum):
    """The tag columns of CoNLL-U."""

    UPOS = "upos"
    XPOS = "xpos"


def train(
    output: Output,
    model: Annotated[
        str | None, typer.Argument(metavar="[MODEL]", help="The model to start from.")
    ] = None,
    text: Text = None,
    file: Input = None,
    chars: Chars = False,
    iterations: Annotated[int, typer.Option(min=0, help="The most updates to make.")] = 20,
    tolerance: Annotated[
        float | None, typer.Option(min=0, help="Stop once the log likelihood changes by less.")
    ] = None,
    skip_impossible: Annotated[
        bool, typer.Option("--skip-impossible", help="Leave out lines that have no path.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Threads; by default one a core.")
    ] = None,
    tagged: Annotated[
        str | None,
        typer.Option(metavar="CORPUS", help="Count an HMM from CoNLL-U or word/TAG lines."),
    ] = None,
    tags: Annotated[Tags, typer.Option(help="With --tagged: the CoNLL-U column.")] = Tags.UPOS,
    min_count: Annotated[
        int, typer.Option(min=1, help="With --tagged: rarer words are <unk>.")
    ] = 1,
    stop: Annotated[
        bool, typer.Option("--stop", help="With --tagged: stop probabilities.")
    ] = False,
    style: TextOrJson = Format.TEXT,
    encoding: Encoding = None,
) -> None:
    """Fit MODEL to the input by Baum-Welch, or count an HMM from a tagged corpus.

    Prints the log likelihood before and after each update. Blank lines are not sequences.
    """
    if tagged is not None:
        if (model, text, file) != (None, None, None):
            raise typer.BadParameter("--tagged counts a new model; give it no MODEL and no input")
        corpus = wfst.read_tagged(tagged, tags=tags.value, encoding=encoding)
        wfst.write(wfst.Hmm.from_tagged(corpus, min_count=min_count, stop=stop), output)
        return
    if model is None or (tags, min_count, stop) != (Tags.UPOS, 1, False):
        raise typer.BadParameter(
            "give a MODEL, or --tagged CORPUS with --tags, --min-count, --stop"
        )
    start = wfst.read(model, encoding=encoding)
    check_writable(start, output)
    lines = [line for line in common.input_lines(text, file, encoding) if line.text.strip(" \t")]
    sequences = [common.tokens_of(line, chars) for line in lines]
    try:
        result = wfst.train(
            start,
            sequences,
            iterations=iterations,
            tolerance=tolerance,
            skip_impossible=skip_impossible,
            workers=workers,
        )
    except (wfst.NoPathError, wfst.UnknownSymbolError) as error:

        def place(found: re.Match[str]) -> str:
            return f"{lines[0].file}, line {lines[int(found[1])].number}"

        raise wfst.WfstError(re.sub(r"^sequences\[(\d+)\]", place, str(error))) from None
    wfst.write(result.model, output)
    if result.skipped:
        numbers = listing([lines[i].number for i in result.skipped])
        count = f"{len(result.skipped):,} of {len(lines):,}"
        common.complain(f"left out {count} lines as impossible: {numbers}", "warning")
    for update, log in enumerate(result.log_likelihoods):
        record = json.dumps({"iteration": update, "log_likelihood": log})
        print(record if style == Format.JSON else f"{update}\t{log!r}")
