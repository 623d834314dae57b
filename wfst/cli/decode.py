"""Commands that print a line for each sequence: decode, score and sample."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Beam, Chars, Encoding, Format, Input, Models, Text, TextOrJson
from wfst.cli.line_loop import Lines, for_each
from wfst.core.atomic_write import check_folder, write_atomically
from wfst.drawing.picture import FORMATS, picture_format
from wfst.formats.text import Line
from wfst.inference.state_names import state_text
from wfst.machines.model import encoder_of, output_symbols_of


class DecodeFormat(StrEnum):
    """How best paths are printed."""

    TEXT = "text"
    JSON = "json"
    LING570 = "ling570"


class Decoder(StrEnum):
    """How outputs are chosen."""

    VITERBI = "viterbi"
    GREEDY = "greedy"
    POSTERIOR = "posterior"


class Show(StrEnum):
    """What a trellis shows."""

    VITERBI = "viterbi"
    FORWARD = "forward"
    BACKWARD = "backward"
    POSTERIORS = "posteriors"
    HEATMAP = "heatmap"


class ArcText(StrEnum):
    """What its arcs show."""

    WEIGHTS = "weights"
    COUNTS = "counts"
    NONE = "none"


def _is_for_a_trellis(path: str) -> None:
    if path != "-":
        picture_format(path, (*FORMATS, "html", "txt"))
        check_folder(path)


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
            callback=common.checked_by(_is_for_a_trellis),
            help="Draw the trellis: .svg, .png, .pdf or .dot; .html, to step through; .txt or -, "
            "as a table. The file of line 2 gets -2 in its name, and so on.",
        ),
    ] = None,
    show: Annotated[Show | None, typer.Option(help="The table in the trellis.")] = None,
    arcs: Annotated[ArcText | None, typer.Option(help="The text on its arcs.")] = None,
    weights: common.Weights = None,
    window: Annotated[
        tuple[int, int] | None, typer.Option(metavar="FIRST LAST", help="The times to draw.")
    ] = None,
    nbest: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The N best outputs, each with its log probability."),
    ] = None,
    beam: Beam = None,
    max_active: Annotated[
        int | None, typer.Option(min=1, help="Keep this many states after each symbol.")
    ] = None,
    decoder: Annotated[
        Decoder, typer.Option(help="posterior picks each symbol's likeliest output by itself.")
    ] = Decoder.VITERBI,
    max_cells: Annotated[int, typer.Option(min=1, help="A larger trellis is cut.")] = 2000,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    encoding: Encoding = None,
) -> None:
    """Print the output of the best path for each line."""
    if decoder != Decoder.VITERBI and (nbest, beam, max_active) != (None, None, None):
        raise typer.BadParameter("--nbest, --beam and --max-active are for --decoder viterbi")
    if nbest and max_active:
        raise typer.BadParameter("--nbest takes --beam, but no --max-active")
    if (decoder, style) == (Decoder.POSTERIOR, DecodeFormat.LING570):
        raise typer.BadParameter("--format ling570 needs a path, and --decoder posterior has none")
    is_table = trellis is not None and (trellis == "-" or trellis.lower().endswith(".txt"))
    if trellis is None and (show, arcs, weights, window) != (None,) * 4:
        raise typer.BadParameter("--show, --arcs, --weights and --window are for --trellis")
    if is_table and (show == Show.HEATMAP or arcs):
        raise typer.BadParameter("--show heatmap and --arcs need a picture, not a table")
    model, most = common.load(models, encoding), 1 if decoder == Decoder.GREEDY else max_active
    chars = chars or common.spells(model)
    joint = common.joint(output_symbols_of(model), chars)

    def at_once(batch: list[Any], executor: Any) -> Any:
        limits: dict[str, Any] = {"beam": beam, "max_active": most, "skip_impossible": True}
        return model.decode_batch(batch, workers=workers, executor=executor, **limits)

    def answer(tokens: list[Any], found: wfst.Path | None) -> str:
        if decoder == Decoder.POSTERIOR:
            labeling = wfst.decoders.posterior(model, tokens)
            if style == DecodeFormat.JSON:
                return common.as_json(input=tokens, **vars(labeling))
            return joint.join(map(str, labeling.output))
        paths = (
            model.nbest(tokens, nbest, beam=beam)
            if nbest
            else [found or model.decode(tokens, beam=beam, max_active=most)]
        )
        if style == DecodeFormat.JSON:
            ranked = [{"output": p.output, "log_probability": p.log_probability} for p in paths]
            return common.as_json(input=tokens, **ranked[0], **({"nbest": ranked} if nbest else {}))
        if style == DecodeFormat.LING570:
            return "\n".join(
                f"{' '.join(map(str, tokens))} => {' '.join(map(state_text, path.states))} "
                f"{path.log_probability / math.log(10):.10f}"
                for path in paths
            )
        return "\t".join(
            joint.join(map(str, path.output)) + f"\t{path.log_probability!r}" * bool(nbest)
            for path in paths
        )

    def failure(tokens: list[Any], error: str) -> str:
        if style == DecodeFormat.JSON:
            return common.as_json(input=tokens, output=None, log_probability=None, error=error)
        return f"{' '.join(map(str, tokens))} => *NONE*" if style == DecodeFormat.LING570 else ""

    def draw(tokens: list[Any], number: int) -> None:
        if trellis is None:
            return
        found, first = model.trellis(tokens), Path(trellis)
        path = first if number == 1 else first.with_stem(f"{first.stem}-{number}")
        options: dict[str, Any] = {"beam": beam, "max_active": most, "max_cells": max_cells}
        options |= {"weights": weights and weights.value, "window": window}
        options |= {"show": show.value} if show else {}
        if not is_table:
            found.draw(path, arcs=None if arcs is None else arcs.value, **options)
        elif trellis == "-":
            print(found.table(**options), end="\n\n", flush=True)
        else:
            write_atomically(path, [found.table(**options).encode(), b"\n"])

    in_batches = decoder != Decoder.POSTERIOR and not nbest
    if scheduler and not in_batches:
        raise typer.BadParameter("--scheduler finds best paths; leave --nbest and --decoder out")
    lines = Lines(text, file, encoding, model, chars)
    for_each(lines.answered(at_once if in_batches else None, scheduler), answer, failure, draw)


def score(
    models: Models,
    text: Text = None,
    file: Input = None,
    chars: Chars = False,
    beam: Beam = None,
    style: TextOrJson = Format.TEXT,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    encoding: Encoding = None,
) -> None:
    """Print the natural log of each line's probability."""
    model = common.load(models, encoding)
    chars = chars or common.spells(model)

    def at_once(batch: list[Any], executor: Any) -> Any:
        return model.score_batch(batch, workers=workers, executor=executor).tolist()

    def answer(tokens: list[Any], found: float | None) -> str:
        log = model.score(tokens, beam=beam) if found is None else found
        return (
            common.as_json(input=tokens, log_probability=log) if style == Format.JSON else repr(log)
        )

    def failure(tokens: list[Any], error: str) -> str:
        return common.as_json(input=tokens, log_probability=None, error=error) * (
            style == Format.JSON
        )

    if scheduler and beam is not None:
        raise typer.BadParameter("--scheduler sums all paths; leave --beam out")
    lines = Lines(text, file, encoding, model, chars)
    for_each(lines.answered(at_once if beam is None else None, scheduler), answer, failure)


def sample(
    models: Models,
    count: Annotated[int, typer.Option("-n", "--count", min=0, help="How many to draw.")] = 1,
    length: Annotated[
        int | None, typer.Option(min=0, help="Symbols in each; needed if the model never stops.")
    ] = None,
    given: Annotated[
        str | None, typer.Option(metavar="TEXT", help="Draw paths that read this; print outputs.")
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
    chars = chars or common.spells(model)
    joints = (
        common.joint(encoder_of(model).alphabet.symbols, chars),
        common.joint(output_symbols_of(model), chars),
    )
    read = None if given is None else common.observed_in(Line("--given", 1, given), model, chars)
    shown = (0, 1) if with_output else (0,) if read is None else (1,)
    for path in model.sample_batch(count, length=length, given=read, seed=seed, max_arcs=max_arcs):
        line = "\t".join(joints[i].join(map(_text, (path.input, path.output)[i])) for i in shown)
        print(common.record(path) if style == Format.JSON else line)


def _text(observed: object) -> str:
    return ",".join(map(str, observed)) if isinstance(observed, list) else str(observed)


COMMANDS = decode, score, sample
