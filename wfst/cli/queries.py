"""Commands that ask about all of a machine's paths."""

import math
from enum import StrEnum
from itertools import islice
from typing import Annotated

import typer

from wfst.cli.io import read_fst
from wfst.cli.options import (
    Chars,
    Encoding,
    MachineFile,
    PrintFormat,
    Semiring,
    TextOrJson,
    Tolerance,
    semiring_named,
)
from wfst.cli.output import as_json, path_as_json
from wfst.cli.symbols import separator_for, warn_unless_characters
from wfst.inference.state_names import state_text


class SumSemiringChoice(StrEnum):
    """The semirings in which paths can be summed."""

    REAL = "real"
    LOG = "log"
    VITERBI = "viterbi"
    TROPICAL = "tropical"
    BOOLEAN = "boolean"
    COUNTING = "counting"


SumSemiring = Annotated[
    SumSemiringChoice | None, typer.Option(help="By default the machine's own.")
]


def shortest_paths(
    model: MachineFile = "-",
    count: Annotated[int, typer.Option("-n", "--count", min=0, help="The number of paths.")] = 1,
    every: Annotated[
        bool, typer.Option("--all", help="Print every path; with cycles, this never ends.")
    ] = False,
    unique: Annotated[bool, typer.Option("--unique", help="One path for each output.")] = False,
    chars: Chars = False,
    style: TextOrJson = PrintFormat.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print the best paths, as input, output and cost, separated by tabs."""
    fst = read_fst(model, encoding)
    if chars and style == PrintFormat.TEXT and fst.num_arcs:
        warn_unless_characters(fst.input_symbols, fst.output_symbols)
    input_separator = separator_for(fst.input_symbols, chars)
    output_separator = separator_for(fst.output_symbols, chars)
    for path in islice(fst.paths(unique=unique), None if every else count):
        if style == PrintFormat.JSON:
            print(path_as_json(path))
        else:
            inputs = input_separator.join(map(str, path.input))
            outputs = output_separator.join(map(str, path.output))
            print(f"{inputs}\t{outputs}\t{path.cost!r}")


def path_sum(
    model: MachineFile = "-", semiring: SumSemiring = None, encoding: Encoding = None
) -> None:
    """Print the sum of all accepting paths."""
    print(read_fst(model, encoding).path_sum(semiring_named(semiring)))


def shortest_distances(
    model: MachineFile = "-",
    semiring: SumSemiring = None,
    reverse: Annotated[
        bool, typer.Option("--reverse", help="Sum the paths to the final states instead.")
    ] = False,
    style: TextOrJson = PrintFormat.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print each state, and the sum over the paths to it from the start."""
    fst = read_fst(model, encoding)
    for state, value in fst.shortest_distances(semiring_named(semiring), reverse=reverse).items():
        if style == PrintFormat.JSON:
            print(as_json(state=state_text(state), distance=None if value == math.inf else value))
        else:
            print(f"{state_text(state)}\t{value}")


def equivalent(
    first: Annotated[str, typer.Argument(metavar="A")],
    second: Annotated[str, typer.Argument(metavar="B")],
    semiring: Semiring = None,
    tolerance: Tolerance = None,
    encoding: Encoding = None,
) -> None:
    """Say whether two machines weigh all strings alike. The exit status is 1 if they do not."""
    a, b = (read_fst(path, encoding) for path in (first, second))
    same = a.equivalent(b, semiring=semiring_named(semiring), tolerance=tolerance)
    print("equivalent" if same else "not equivalent")
    raise typer.Exit(0 if same else 1)


COMMANDS = shortest_paths, path_sum, shortest_distances, equivalent
