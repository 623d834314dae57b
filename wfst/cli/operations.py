"""Commands that make a machine from machines. Each reads and writes pipes as well as files."""

from collections.abc import Callable, Iterable
from enum import StrEnum
from functools import partial
from typing import Annotated, Any

import typer

import wfst
from wfst.cli.io import read_fst, write_model
from wfst.cli.options import (
    Encoding,
    MachineFile,
    OptionalOutput,
    Semiring,
    To,
    Tolerance,
    semiring_named,
)
from wfst.core.errors import warn
from wfst.core.symbols import EPSILON_NAMES
from wfst.formats.att.syntax import is_label
from wfst.inference.text.spelling import is_own_label

MachineFiles = Annotated[list[str], typer.Argument(metavar="IN...", help="Two or more, in order.")]


class ProjectedSide(StrEnum):
    """The sides of a transducer."""

    INPUT = "input"
    OUTPUT = "output"


class EpsilonHandling(StrEnum):
    """What determinization does with epsilon arcs."""

    AUTO = "auto"
    REMOVE = "remove"
    KEEP = "keep"


Epsilons = Annotated[EpsilonHandling, typer.Option(help="keep treats epsilon as a symbol.")]


def _unary_command(name: str, summary: str) -> Callable[..., None]:
    """Return the command that calls the `Fst` method `name`, which takes no arguments."""

    def command(
        model: MachineFile = "-",
        output: OptionalOutput = None,
        to: To = None,
        encoding: Encoding = None,
    ) -> None:
        write_model(getattr(read_fst(model, encoding), name)(), output, to)

    command.__name__, command.__doc__ = name, summary
    return command


def _combine(
    models: list[str], encoding: str | None, operation: Callable[..., Any], most: int | None = None
) -> wfst.Fst:
    """Read two or more machines, and fold a binary `operation` over them from the left."""
    if not 2 <= len(models) <= (most or len(models)):
        wanted = "two" if most else "at least two"
        raise typer.BadParameter(f"give {wanted} machines; - is the one on standard input")
    result, *others = (read_fst(model, encoding) for model in models)
    for other in others:
        result = operation(result, other)
    return result


def _combining_command(
    name: str, summary: str, operation: Callable[..., Any], most: int | None = None
) -> Callable[..., None]:
    """Return the command that applies `_combine` to its arguments."""

    def command(
        models: MachineFiles,
        output: OptionalOutput = None,
        to: To = None,
        encoding: Encoding = None,
    ) -> None:
        write_model(_combine(models, encoding, operation, most), output, to)

    command.__name__, command.__doc__ = name, summary
    return command


def compose(
    models: MachineFiles,
    max_states: Annotated[
        int | None, typer.Option(min=1, help="The most states in the result.")
    ] = None,
    max_arcs: Annotated[
        int | None, typer.Option(min=1, help="The most arcs in the result.")
    ] = None,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Feed each machine's output to the next one's input."""
    operation = partial(wfst.Fst.compose, max_states=max_states, max_arcs=max_arcs)
    write_model(_combine(models, encoding, operation), output, to)


def closure(
    model: MachineFile = "-",
    least: Annotated[int, typer.Option(min=0, help="The fewest repeats.")] = 0,
    most: Annotated[
        int | None, typer.Option(min=0, help="The most repeats; by default no limit.")
    ] = None,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Repeat a machine."""
    write_model(read_fst(model, encoding).closure(least, most), output, to)


def project(
    side: Annotated[ProjectedSide, typer.Option(help="The side to keep.")],
    model: MachineFile = "-",
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make an acceptor of one side."""
    write_model(read_fst(model, encoding).project(side.value), output, to)


def relabel(
    model: MachineFile = "-",
    inputs: Annotated[
        list[str] | None, typer.Option(metavar="OLD=NEW", help="An input symbol; may be repeated.")
    ] = None,
    outputs: Annotated[
        list[str] | None, typer.Option(metavar="OLD=NEW", help="An output symbol; may be repeated.")
    ] = None,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Rename symbols. <eps> is epsilon, and <phi> marks failure arcs."""
    on_input, on_output = _parse_mapping("--inputs", inputs), _parse_mapping("--outputs", outputs)
    fst = read_fst(model, encoding)
    _warn_of_unknown("--inputs", on_input, fst.input_symbols)
    _warn_of_unknown("--outputs", on_output, fst.output_symbols)
    write_model(fst.relabel(inputs=on_input, outputs=on_output), output, to)


def replace(
    parts: Annotated[
        list[str],
        typer.Option(
            "--part", metavar="SYMBOL=FILE", help="A symbol and its machine; may be repeated."
        ),
    ],
    model: MachineFile = "-",
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Put machines in place of symbols."""
    files = _parse_mapping("--part", parts)
    machines = {name: read_fst(file, encoding) for name, file in files.items()}
    fst = read_fst(model, encoding)
    tables = [t for m in (fst, *machines.values()) for t in (m.input_symbols, m.output_symbols)]
    _warn_of_unknown("--part", machines, *tables)
    write_model(fst.replace(machines), output, to)


def remove_flags(
    model: MachineFile = "-",
    max_arcs: Annotated[int, typer.Option(min=0, help="The most arcs to make.")] = 5_000_000,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Keep the paths that obey the flag diacritics, and remove the flags."""
    write_model(read_fst(model, encoding).remove_flags(max_arcs=max_arcs), output, to)


def remove_epsilons(
    model: MachineFile = "-",
    semiring: Semiring = None,
    max_arcs: Annotated[
        int, typer.Option(min=0, help="The most arcs in the result.")
    ] = 200_000_000,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Remove the arcs that read and write nothing."""
    fst = read_fst(model, encoding)
    write_model(
        fst.remove_epsilons(semiring=semiring_named(semiring), max_arcs=max_arcs), output, to
    )


def determinize(
    model: MachineFile = "-",
    semiring: Semiring = None,
    epsilons: Epsilons = EpsilonHandling.AUTO,
    tolerance: Tolerance = None,
    max_states: Annotated[
        int | None, typer.Option(min=1, help="The most states in the result.")
    ] = None,
    max_memory: Annotated[
        int, typer.Option(min=1, help="The most memory to use, in bytes.")
    ] = 2_000_000_000,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Leave each state at most one arc for each input."""
    result = read_fst(model, encoding).determinize(
        semiring=semiring_named(semiring),
        epsilons=epsilons.value,
        tolerance=tolerance,
        max_states=max_states,
        max_memory=max_memory,
    )
    write_model(result, output, to)


def disambiguate(
    model: MachineFile = "-",
    semiring: Semiring = None,
    best_output: Annotated[
        bool, typer.Option("--best-output", help="Of an input's outputs, keep only the best.")
    ] = False,
    tolerance: Tolerance = None,
    max_states: Annotated[
        int | None, typer.Option(min=1, help="The most states in the result.")
    ] = None,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Leave each input just one path."""
    result = read_fst(model, encoding).disambiguate(
        semiring=semiring_named(semiring),
        best_output=best_output,
        tolerance=tolerance,
        max_states=max_states,
    )
    write_model(result, output, to)


def minimize(
    model: MachineFile = "-",
    semiring: Semiring = None,
    epsilons: Epsilons = EpsilonHandling.AUTO,
    tolerance: Tolerance = None,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make the smallest deterministic machine."""
    result = read_fst(model, encoding).minimize(
        semiring=semiring_named(semiring), epsilons=epsilons.value, tolerance=tolerance
    )
    write_model(result, output, to)


def optimize(
    model: MachineFile = "-",
    semiring: Semiring = None,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make any machine small, by the steps that are safe for it."""
    write_model(read_fst(model, encoding).optimize(semiring=semiring_named(semiring)), output, to)


def push(
    model: MachineFile = "-",
    semiring: Semiring = None,
    to_final: Annotated[
        bool, typer.Option("--to-final", help="Move weight towards the final states instead.")
    ] = False,
    labels: Annotated[bool, typer.Option("--labels", help="Move output symbols too.")] = False,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Move weight towards the start."""
    result = read_fst(model, encoding).push(
        semiring=semiring_named(semiring), to="final" if to_final else "start", labels=labels
    )
    write_model(result, output, to)


def prune(
    beam: Annotated[
        float, typer.Option(min=0, help="How much more than the best a path may cost.")
    ],
    model: MachineFile = "-",
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Drop the states and arcs that lie on no path within the beam."""
    write_model(read_fst(model, encoding).prune(beam=beam), output, to)


def keep_best(
    model: MachineFile = "-",
    n: Annotated[int, typer.Option("-n", min=0, help="How many paths to keep.")] = 1,
    unique: Annotated[
        bool, typer.Option("--unique", help="Keep only the best path of each output.")
    ] = False,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make a machine of just the best paths."""
    write_model(read_fst(model, encoding).keep_best(n, unique=unique), output, to)


def _parse_mapping(flag: str, texts: list[str] | None) -> dict[str, str]:
    """Return the dict that arguments of the form OLD=NEW describe."""
    pairs: dict[str, str] = {}
    for text in texts or ():
        old, mark, new = text[1:].partition("=")  # The old symbol may itself be "=".
        if not mark:
            raise typer.BadParameter(f"{text!r} has no '='")
        old = text[0] + old
        if pairs.get(old, new) != new:
            warn(f"{flag} names {old!r} more than once, and only the last is used; name it once")
        pairs[old] = new
    return pairs


def _warn_of_unknown(flag: str, names: Iterable[str], *tables: wfst.Symbols | None) -> None:
    """Warn of each of `names` that none of `tables` has."""
    for name in names:
        if name not in EPSILON_NAMES and not any(_has(table, name) for table in tables):
            warn(f"{flag} names {name!r}, which is not a symbol there, and so is not used")


def _has(table: wfst.Symbols | None, name: str) -> bool:
    return is_label(name) or is_own_label(name) if table is None else name in table


COMMANDS = (
    compose,
    _combining_command("union", "Accept what any of the machines does.", wfst.Fst.union),
    _combining_command("concat", "Follow each machine by the next.", wfst.Fst.concat),
    _combining_command("intersect", "Accept what all the acceptors do.", wfst.Fst.intersect),
    _combining_command(
        "difference", "Accept what only the first acceptor does.", wfst.Fst.difference
    ),
    _combining_command("cross", "Map one machine's inputs to another's outputs.", wfst.cross, 2),
    _combining_command(
        "priority_union",
        "Map each input by the first machine that reads it.",
        wfst.Fst.priority_union,
    ),
    _combining_command(
        "lenient_compose", "Compose, except where an input would be lost.", wfst.Fst.lenient_compose
    ),
    closure,
    _unary_command("invert", "Swap input and output."),
    _unary_command("reverse", "Read and write each string backwards."),
    project,
    relabel,
    replace,
    _unary_command("trim", "Drop the states that lie on no accepting path."),
    _unary_command("remove_failures", "Replace failure arcs by ordinary arcs."),
    remove_flags,
    remove_epsilons,
    determinize,
    disambiguate,
    minimize,
    optimize,
    push,
    _unary_command("normalize", "Make the paths' probabilities sum to 1."),
    prune,
    keep_best,
)
