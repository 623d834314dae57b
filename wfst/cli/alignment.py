"""The align command: word alignment of parallel text."""

from enum import StrEnum
from typing import Annotated

import typer

import wfst
from wfst.cli.errors import ItemPlace, blame_lines, report, word_message
from wfst.cli.gate.sample import Reading
from wfst.cli.io import input_lines, read_as
from wfst.cli.options import (
    Encoding,
    PrintFormat,
    TextOrJson,
    Workers,
    check_picture_path,
    check_task_path,
    given_parameters,
)
from wfst.cli.output import as_json
from wfst.formats.corpora.lists import parse_sentence_pair
from wfst.tasks.alignment.bitext import MAX_SENTENCE_WORDS


class LinkDirection(StrEnum):
    """Which direction's link posteriors are used."""

    BOTH = "both"
    FORWARD = "forward"
    BACKWARD = "backward"


_TRAINING_OPTIONS = {"iterations", "model1_iterations", "agree", "priors", "fold_case"}


def align(
    context: typer.Context,
    bitext: Annotated[
        str,
        typer.Argument(metavar="[BITEXT]", help="'source ||| target' lines; or standard input."),
    ] = "-",
    iterations: Annotated[
        int, typer.Option(min=0, help="EM iterations of the HMM; 0 stops at Model 1.")
    ] = 5,
    model1_iterations: Annotated[
        int, typer.Option(min=0, help="EM iterations of Model 1, which is trained first.")
    ] = 5,
    direction: Annotated[
        LinkDirection, typer.Option(help="forward: each target word comes from one source word.")
    ] = LinkDirection.BOTH,
    threshold: Annotated[
        float, typer.Option(min=0, max=1, help="Keep links with a higher posterior.")
    ] = 0.5,
    agree: Annotated[bool, typer.Option(help="Train the two directions to agree.")] = True,
    priors: Annotated[
        bool, typer.Option(help="Smooth, and favour words that are spelled alike.")
    ] = True,
    fold_case: Annotated[bool, typer.Option(help="Ignore case.")] = True,
    save: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", callback=check_task_path, help="Save the model in a .wfst file."
        ),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use a saved model, and do not train.")
    ] = None,
    grid: Annotated[
        str | None,
        typer.Option(metavar="PICTURE", callback=check_picture_path, help="Draw one line's links."),
    ] = None,
    grid_line: Annotated[
        int, typer.Option(min=1, metavar="N", help="The line that --grid draws.")
    ] = 1,
    style: TextOrJson = PrintFormat.TEXT,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Learn which words translate which, and print each line's links as i-j, from 0."""
    if model and given_parameters(context) & _TRAINING_OPTIONS:
        raise typer.BadParameter("--model is trained already; leave the options for training out")
    pairs, problems, file = _read_bitext(bitext, encoding)
    with blame_lines(pairs=lambda index, _: ItemPlace(file, index + 1)):
        if model is not None:
            aligner = read_as(model, wfst.Aligner)
        else:
            aligner = wfst.Aligner.train(
                pairs,
                iterations=iterations,
                model1_iterations=model1_iterations,
                agree=agree,
                priors=priors,
                fold_case=fold_case,
                workers=workers,
            )
        if save is not None:
            wfst.write(aligner, save)
        alignments = aligner.align_batch(
            pairs, threshold=threshold, direction=direction.value, workers=workers
        )
    for i, ((source, target), links) in enumerate(zip(pairs, alignments, strict=True)):
        if style == PrintFormat.JSON:
            failure = {"error": problems[i]} if i in problems else {}
            print(as_json(source=source, target=target, links=links, **failure))
        else:
            print(" ".join(f"{a}-{b}" for a, b in links))
    if grid is not None:
        if grid_line > len(pairs):
            raise wfst.InputError(f"--grid-line is {grid_line}, but there are {len(pairs):,} lines")
        aligner.draw(*pairs[grid_line - 1], grid, threshold=threshold, direction=direction.value)
    if problems:
        raise typer.Exit(1)


def _read_bitext(
    path: str, encoding: str | None
) -> tuple[list[tuple[list[str], list[str]]], dict[int, str], str]:
    """Return a pair for every line, the messages of the bad lines by index, and the file's name.

    A bad line is reported, and stands as an empty pair.
    """
    pairs, problems, file = [], {}, path
    for i, line in enumerate(input_lines(None, path, encoding, Reading("text", pairs=True))):
        file = line.file
        try:
            pair = parse_sentence_pair(line)
            if max(map(len, pair)) > MAX_SENTENCE_WORDS:
                raise line.error(
                    f"a side has over {MAX_SENTENCE_WORDS:,} words; split it into sentences"
                )
        except wfst.FormatError as error:
            pair, problems[i] = ([], []), word_message(error)
            report(error)
        pairs.append(pair)
    return pairs, problems, file


COMMANDS = (align,)
