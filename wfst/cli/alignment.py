"""The align command."""

from enum import StrEnum
from typing import Annotated

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Encoding, Format, TextOrJson, Workers
from wfst.formats.corpora.lists import parse_sentence_pair
from wfst.tasks.alignment.bitext import LONGEST


class Direction(StrEnum):
    """Whose posteriors are used."""

    BOTH = "both"
    FORWARD = "forward"
    BACKWARD = "backward"


_FOR_TRAINING = "iterations", "model1_iterations", "agree", "priors", "fold_case"


def align(
    context: typer.Context,
    bitext: Annotated[
        str,
        typer.Argument(metavar="[BITEXT]", help="'source ||| target' lines; or standard input."),
    ] = "-",
    iterations: Annotated[int, typer.Option(min=0, help="Of the HMM; 0 leaves Model 1.")] = 5,
    model1_iterations: Annotated[int, typer.Option(min=0, help="Of Model 1, first.")] = 5,
    direction: Annotated[
        Direction, typer.Option(help="forward: each target word comes from one source word.")
    ] = Direction.BOTH,
    threshold: Annotated[
        float, typer.Option(min=0, max=1, help="Link above this posterior.")
    ] = 0.5,
    agree: Annotated[bool, typer.Option(help="Train the two directions to agree.")] = True,
    priors: Annotated[bool, typer.Option(help="Smooth, and favour like spellings.")] = True,
    fold_case: Annotated[bool, typer.Option(help="Ignore case.")] = True,
    save: Annotated[
        str | None,
        typer.Option(metavar="FILE", callback=common.is_task_file, help="Keep the model in .wfst."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="FILE", help="Use a saved model, and do not train.")
    ] = None,
    grid: Annotated[
        str | None,
        typer.Option(metavar="PICTURE", callback=common.is_picture, help="Draw one line's links."),
    ] = None,
    grid_line: Annotated[int, typer.Option(min=1, metavar="N", help="That line.")] = 1,
    style: TextOrJson = Format.TEXT,
    workers: Workers = None,
    encoding: Encoding = None,
) -> None:
    """Learn which words translate which, and print each line's links as i-j, from 0."""
    sources = (context.get_parameter_source(name) for name in _FOR_TRAINING)
    if model and any(source and source.name != "DEFAULT" for source in sources):
        raise typer.BadParameter("--model is trained already; leave the options for training out")
    pairs, errors = [], {}
    for i, line in enumerate(common.input_lines(None, bitext, encoding)):
        try:
            pair = parse_sentence_pair(line)
            if max(map(len, pair)) > LONGEST:
                raise line.error(f"a side has over {LONGEST:,} words; split it into sentences")
        except wfst.FormatError as error:
            pair, errors[i] = ([], []), str(error)
            common.complain(error)
        pairs.append(pair)
    aligner = (
        common.stored(model, wfst.Aligner)
        if model is not None
        else wfst.Aligner.train(
            pairs,
            iterations=iterations,
            model1_iterations=model1_iterations,
            agree=agree,
            priors=priors,
            fold_case=fold_case,
            workers=workers,
        )
    )
    if save is not None:
        wfst.write(aligner, save)
    found = aligner.align_batch(
        pairs, threshold=threshold, direction=direction.value, workers=workers
    )
    for i, ((source, target), links) in enumerate(zip(pairs, found, strict=True)):
        if style == Format.JSON:
            failure = {"error": errors[i]} if i in errors else {}
            print(common.as_json(source=source, target=target, links=links, **failure))
        else:
            print(" ".join(f"{a}-{b}" for a, b in links))
    if grid is not None:
        if grid_line > len(pairs):
            raise wfst.InputError(f"--grid-line is {grid_line}, but there are {len(pairs):,} lines")
        aligner.draw(*pairs[grid_line - 1], grid, threshold=threshold, direction=direction.value)
    if errors:
        raise typer.Exit(1)


COMMANDS = (align,)
