"""Commands that make a machine from machines. Each reads and writes pipes as well as files."""

from collections.abc import Callable
from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Destination, Encoding, One, Semiring, To

Several = Annotated[list[str], typer.Argument(metavar="IN...", help="Two or more, in order.")]
Tolerance = Annotated[float | None, typer.Option(min=0, help="Costs this close are equal.")]


class Side(StrEnum):
    """The sides of a transducer."""

    INPUT = "input"
    OUTPUT = "output"


class Epsilons(StrEnum):
    """What determinization does with epsilon arcs."""

    AUTO = "auto"
    REMOVE = "remove"
    KEEP = "keep"


EpsilonsOption = Annotated[Epsilons, typer.Option(help="keep treats epsilon as a symbol.")]


def _on_one(name: str, summary: str) -> Callable[..., None]:
    def command(
        model: One = "-", output: Destination = None, to: To = None, encoding: Encoding = None
    ) -> None:
        common.emit(getattr(common.machine(model, encoding), name)(), output, to)

    command.__name__, command.__doc__ = name, summary
    return command


def _joined(
    models: list[str], encoding: str | None, join: Callable[..., Any], most: int | None = None
) -> wfst.Fst:
    if not 2 <= len(models) <= (most or len(models)):
        wanted = "two" if most else "at least two"
        raise typer.BadParameter(f"give {wanted} machines; - is the one on standard input")
    result, *others = (common.machine(model, encoding) for model in models)
    for other in others:
        result = join(result, other)
    return result


def _on_several(
    name: str, summary: str, join: Callable[..., Any], most: int | None = None
) -> Callable[..., None]:
    def command(
        models: Several, output: Destination = None, to: To = None, encoding: Encoding = None
    ) -> None:
        common.emit(_joined(models, encoding, join, most), output, to)

    command.__name__, command.__doc__ = name, summary
    return command


def compose(
    models: Several,
    max_states: Annotated[int | None, typer.Option(min=1, help="The most to make.")] = None,
    max_arcs: Annotated[int | None, typer.Option(min=1, help="The most to make.")] = None,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Feed each machine's output to the next one's input."""
    join = partial(wfst.Fst.compose, max_states=max_states, max_arcs=max_arcs)
    common.emit(_joined(models, encoding, join), output, to)


def closure(
    model: One = "-",
    least: Annotated[int, typer.Option(min=0, help="The fewest repeats.")] = 0,
    most: Annotated[int | None, typer.Option(min=0, help="The most; by default no limit.")] = None,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Repeat a machine."""
    common.emit(common.machine(model, encoding).closure(least, most), output, to)


def project(
    side: Annotated[Side, typer.Option(help="The side to keep.")],
    model: One = "-",
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make an acceptor of one side."""
    common.emit(common.machine(model, encoding).project(side.value), output, to)


def relabel(
    model: One = "-",
    inputs: Annotated[
        list[str] | None, typer.Option(metavar="OLD=NEW", help="May be repeated.")
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option(metavar="OLD=NEW", help="May be repeated.")
    ] = None,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Rename symbols. <eps> is epsilon, and <phi> marks failure arcs."""
    renamings = {"inputs": _pairs(inputs), "outputs": _pairs(outputs)}
    common.emit(common.machine(model, encoding).relabel(**renamings), output, to)


def replace(
    parts: Annotated[
        list[str], typer.Option("--part", metavar="SYMBOL=FILE", help="May be repeated.")
    ],
    model: One = "-",
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Put machines in place of symbols."""
    machines = {name: common.machine(file, encoding) for name, file in _pairs(parts).items()}
    common.emit(common.machine(model, encoding).replace(machines), output, to)


def remove_epsilons(
    model: One = "-",
    semiring: Semiring = None,
    max_arcs: Annotated[int, typer.Option(min=0, help="The largest result.")] = 200_000_000,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Remove the arcs that read and write nothing."""
    fst = common.machine(model, encoding)
    common.emit(fst.remove_epsilons(semiring=common.ring(semiring), max_arcs=max_arcs), output, to)


def determinize(
    model: One = "-",
    semiring: Semiring = None,
    epsilons: EpsilonsOption = Epsilons.AUTO,
    tolerance: Tolerance = None,
    max_states: Annotated[int | None, typer.Option(min=1, help="The largest result.")] = None,
    max_memory: Annotated[int, typer.Option(min=1, help="In bytes.")] = 2_000_000_000,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Leave each state at most one arc for each input."""
    result = common.machine(model, encoding).determinize(
        semiring=common.ring(semiring),
        epsilons=epsilons.value,
        tolerance=tolerance,
        max_states=max_states,
        max_memory=max_memory,
    )
    common.emit(result, output, to)


def minimize(
    model: One = "-",
    semiring: Semiring = None,
    epsilons: EpsilonsOption = Epsilons.AUTO,
    tolerance: Tolerance = None,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make the smallest deterministic machine."""
    fst = common.machine(model, encoding)
    common.emit(
        fst.minimize(semiring=common.ring(semiring), epsilons=epsilons.value, tolerance=tolerance),
        output,
        to,
    )


def optimize(
    model: One = "-",
    semiring: Semiring = None,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make any machine small, by the steps that are safe for it."""
    common.emit(
        common.machine(model, encoding).optimize(semiring=common.ring(semiring)), output, to
    )


def push(
    model: One = "-",
    semiring: Semiring = None,
    to_final: Annotated[bool, typer.Option("--to-final", help="Not towards the start.")] = False,
    labels: Annotated[bool, typer.Option("--labels", help="Move output symbols too.")] = False,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Move weight towards the start."""
    fst, ring = common.machine(model, encoding), common.ring(semiring)
    common.emit(
        fst.push(semiring=ring, to="final" if to_final else "start", labels=labels), output, to
    )


def prune(
    beam: Annotated[
        float, typer.Option(min=0, help="How much more than the best a path may cost.")
    ],
    model: One = "-",
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Drop what lies only on bad paths."""
    common.emit(common.machine(model, encoding).prune(beam=beam), output, to)


def _pairs(texts: list[str] | None) -> dict[str, str]:
    pairs = {}
    for text in texts or ():
        old, mark, new = text[1:].partition("=")  # The old symbol may itself be "=".
        if not mark:
            raise typer.BadParameter(f"{text!r} has no '='")
        pairs[text[0] + old] = new
    return pairs


COMMANDS = (
    compose,
    _on_several("union", "Accept what any of the machines does.", wfst.Fst.union),
    _on_several("concat", "Follow each machine by the next.", wfst.Fst.concat),
    _on_several("intersect", "Accept what all the acceptors do.", wfst.Fst.intersect),
    _on_several("difference", "Accept what only the first acceptor does.", wfst.Fst.difference),
    _on_several("cross", "Map one acceptor's strings to another's.", wfst.cross, 2),
    closure,
    _on_one("invert", "Swap input and output."),
    _on_one("reverse", "Read and write each string backwards."),
    *(project, relabel, replace),
    _on_one("trim", "Drop the states that lie on no accepting path."),
    _on_one("remove_failures", "Spell failure arcs out."),
    *(remove_epsilons, determinize, minimize, optimize, push),
    _on_one("normalize", "Make the paths' probabilities sum to 1."),
    prune,
)
