"""The train command."""

import os
from collections.abc import Iterable
from enum import StrEnum
from itertools import islice
from typing import Annotated, Any

import numpy as np
import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Chars, Encoding, Format, Input, Text, TextOrJson
from wfst.core.errors import locate
from wfst.core.messages import listing
from wfst.core.options import check_choice
from wfst.formats.corpora.examples import parse_example
from wfst.formats.dispatch import check_writable, format_for
from wfst.formats.text import Line
from wfst.inference.emissions import VectorEncoder
from wfst.machines.model import encoder_of, output_symbols_of
from wfst.training.constraints import stages_of
from wfst.training.parameters import KINDS, MODES

_COUNTING = ("tags", "min_count", "order", "add", "discount")
_EVERYWHERE = ("outputs", "tagged", "stop", "style", "encoding")


class Tags(StrEnum):
    """The tag columns of CoNLL-U."""

    UPOS = "upos"
    XPOS = "xpos"


class Topology(StrEnum):
    """The transitions that a new HMM has."""

    ERGODIC = "ergodic"
    LEFT_TO_RIGHT = "left-to-right"
    BAKIS = "bakis"
    RING = "ring"


def _flag(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


def train(
    context: typer.Context,
    outputs: Annotated[
        list[str],
        typer.Option(
            "-o", "--output", metavar="FILE", help="The file to write, or one for each stage."
        ),
    ],
    models: Annotated[
        list[str] | None,
        typer.Argument(metavar="[MODEL...]", help="The start; several are a cascade."),
    ] = None,
    text: Text = None,
    file: Input = None,
    chars: Chars = False,
    pairs: Annotated[bool, _flag("--pairs", "Lines are observed[TAB hidden[TAB weight]].")] = False,
    normalize: Annotated[
        list[str] | None,
        typer.Option(metavar="MODE[,MODE...]", help=f"For each stage: {', '.join(MODES)}."),
    ] = None,
    lock: Annotated[
        list[str] | None,
        typer.Option(metavar="KIND[,KIND...]", help=f"Keep these: {', '.join(KINDS)}."),
    ] = None,
    pseudocount: Annotated[float, typer.Option(min=0, help="Add this to every count.")] = 0.0,
    hard: Annotated[bool, _flag("--hard", "Count only best paths.")] = False,
    randomize: Annotated[bool, _flag("--randomize", "Start from random weights.")] = False,
    restarts: Annotated[int, typer.Option(min=0, help="Further tries from random weights.")] = 0,
    seed: Annotated[int, typer.Option(min=0, help="Settles the random weights.")] = 0,
    iterations: Annotated[int, typer.Option(min=0, help="The most updates to make.")] = 20,
    tolerance: Annotated[
        float | None, typer.Option(min=0, help="Stop once the objective changes by less.")
    ] = None,
    held_out: Annotated[
        str | None, typer.Option(metavar="FILE", help="Keep the model that is best on these lines.")
    ] = None,
    patience: Annotated[int, typer.Option(min=1, help="Updates to wait for --held-out.")] = 2,
    checkpoint: Annotated[
        str | None, typer.Option(metavar="FILE", help="Save here as it goes, and resume from here.")
    ] = None,
    skip_impossible: Annotated[
        bool, _flag("--skip-impossible", "Leave out lines that have no path.")
    ] = False,
    curve: Annotated[
        str | None,
        typer.Option(metavar="PICTURE", callback=common.is_picture, help="Draw the likelihoods."),
    ] = None,
    workers: common.Workers = None,
    scheduler: common.Scheduler = None,
    states: Annotated[
        int | None, typer.Option(min=1, help="In place of a MODEL: a new HMM over symbols.")
    ] = None,
    topology: Annotated[Topology, typer.Option(help="With --states.")] = Topology.ERGODIC,
    tagged: Annotated[
        str | None,
        typer.Option(metavar="CORPUS", help="Count an HMM from CoNLL-U or word/TAG lines."),
    ] = None,
    tags: Annotated[Tags, typer.Option(help="With --tagged: the CoNLL-U column.")] = Tags.UPOS,
    min_count: Annotated[
        int, typer.Option(min=1, help="With --tagged: rarer words are <unk>.")
    ] = 1,
    order: Annotated[int, typer.Option(min=1, help="With --tagged: tags of history.")] = 1,
    add: Annotated[float, typer.Option(min=0, help="With --tagged: add-k smoothing.")] = 0.0,
    discount: Annotated[
        float, typer.Option(min=0, help="With --tagged: absolute discounting; under 1.")
    ] = 0.0,
    stop: Annotated[
        bool, _flag("--stop", "With --tagged or --states: stop probabilities.")
    ] = False,
    style: TextOrJson = Format.TEXT,
    encoding: Encoding = None,
) -> None:
    """Fit the MODELs to the input by expectation-maximisation, or count an HMM from tags.

    Prints the log likelihood before and after each update. Blank lines are not sequences.
    """
    _check_call(context)
    if tagged is not None:
        corpus = wfst.read_tagged(tagged, tags=tags.value, encoding=encoding)
        counted = wfst.Hmm.from_tagged(
            corpus, order=order, add=add, discount=discount, min_count=min_count, stop=stop
        )
        _write(counted, outputs)
        return
    modes, kinds = _choices("--normalize", normalize, MODES), _choices("--lock", lock, KINDS)
    start = common.load(models, encoding) if models else None
    if start is not None:
        _check_stages(start, outputs, modes)
    # A cluster's workers read the files themselves, if those hold just symbols.
    is_plain = start is not None and not pairs and not isinstance(encoder_of(start), VectorEncoder)
    lines: dict[str, Iterable[Line]] = {}
    data: dict[str, Any] = {}
    for name, own, path in [
        ("sequences", text, file),
        *[("held_out", None, held_out)] * bool(held_out),
    ]:
        lines[name] = (
            line for line in common.input_lines(own, path, encoding) if line.text.strip(" \t")
        )
        if scheduler and is_plain and own is None and path and os.path.isfile(path):
            data[name] = wfst.Corpus(path, chars=chars, encoding=encoding)
        else:
            lines[name] = list(lines[name])
            data[name] = _examples(lines[name], start, chars, pairs)
    if start is None:
        observed = [example.observed for example in data["sequences"]]
        start = wfst.Hmm.from_data(
            observed, states or 1, topology=topology.value, stop=stop, seed=seed
        )
        _check_stages(start, outputs, modes)
    try:
        with common.executor_at(scheduler) as executor:
            result = wfst.train(
                start,
                data["sequences"],
                iterations=iterations,
                tolerance=tolerance,
                normalize=modes[0] if len(modes) == 1 else modes or "joint",
                locked=kinds,
                pseudocount=pseudocount,
                hard=hard,
                randomize=randomize,
                restarts=restarts,
                seed=seed,
                held_out=data.get("held_out"),
                patience=patience,
                checkpoint=checkpoint,
                skip_impossible=skip_impossible,
                workers=workers,
                executor=executor,
            )
    except (wfst.NoPathError, wfst.UnknownSymbolError) as error:
        if error.argument in lines and error.index is not None:
            line = next(islice(lines[error.argument], error.index, None))
            locate(error, file=line.file, line=line.number)
        raise
    _write(result.model, outputs)
    if curve is not None:
        result.draw(curve)
    _report(result, lines["sequences"], style)


def _check_call(context: typer.Context) -> None:
    """Refuse an option that would have no effect."""
    flags = {option.name: option.opts[-1] for option in context.command.params}
    sources = {name: context.get_parameter_source(name or "") for name in flags}
    given = {name for name, source in sources.items() if source and source.name != "DEFAULT"}
    given -= set() if context.params["models"] else {"models"}
    if len(given & {"models", "states", "tagged"}) != 1:
        raise typer.BadParameter("give a MODEL, --states N or --tagged CORPUS: just one of them")
    idle = given - {*_COUNTING, *_EVERYWHERE} if "tagged" in given else given & {*_COUNTING}
    idle |= given & {"stop", "topology"} if "models" in given else set()
    if idle:
        source = "a MODEL" if "models" in given else "--tagged" if "tagged" in given else "--states"
        raise typer.BadParameter(f"{listing(sorted(flags[n] for n in idle))}: not with {source}")
    for path in context.params["outputs"]:
        common.checked_by(format_for)(path)


def _choices(flag: str, given: list[str] | None, choices: tuple[str, ...]) -> list[Any]:
    names = [name.strip() for each in given or () for name in each.split(",")]
    for name in names:
        common.checked_by(lambda value: check_choice(flag, value, choices))(name)
    return names


def _check_stages(model: wfst.Model, outputs: list[str], modes: list[str]) -> None:
    stages = stages_of(model)
    for flag, count in (("-o", len(outputs)), ("--normalize", len(modes) or 1)):
        if count not in (1, len(stages)):
            raise typer.BadParameter(f"give {flag} once, or for each of the {len(stages)} stages")
    if len(outputs) < len(stages) and format_for(outputs[0]) != "wfst":
        raise typer.BadParameter(
            "only .wfst holds a cascade; write that, or give -o for each stage"
        )
    for stage, path in zip(stages, outputs, strict=False):
        check_writable(stage, path)


def _write(model: wfst.Model, outputs: list[str]) -> None:
    for part, path in zip(
        [model] if len(outputs) == 1 else stages_of(model), outputs, strict=False
    ):
        wfst.write(part, path)


def _examples(
    lines: Iterable[Line], model: wfst.Model | None, chars: bool, pairs: bool
) -> list[wfst.Example]:
    if not pairs:
        return [wfst.Example(common.observed_in(line, model, chars)) for line in lines]
    outputs = None if model is None else output_symbols_of(model)
    hidden_chars = common.joint(outputs, chars) == ""
    return [
        parse_example(line, outputs, chars, hidden_chars)._replace(
            observed=common.observed_in(line._replace(text=line.text.split("\t")[0]), model, chars)
        )
        for line in lines
    ]


def _report(result: wfst.TrainingResult[Any], lines: Iterable[Line], style: Format) -> None:
    if result.skipped:
        every = np.fromiter((line.number for line in lines), np.int64)
        numbers, count = (
            listing(every[result.skipped].tolist()),
            f"{len(result.skipped):,} of {len(every):,}",
        )
        common.complain(f"left out {count} lines as impossible: {numbers}", "warning")
    for update, log in enumerate(result.log_likelihoods):
        record: dict[str, float | None] = {"iteration": update, "log_likelihood": log}
        if result.held_out:
            record["held_out"] = result.held_out[update]
        if style == Format.JSON:
            print(common.as_json(**record))
        else:
            print("\t".join(map(repr, record.values())))


COMMANDS = (train,)
