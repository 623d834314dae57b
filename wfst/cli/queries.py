"""Commands that ask about all of a machine's paths."""

import math
from enum import StrEnum
from itertools import islice
from typing import Annotated

import typer

from wfst.cli import common
from wfst.cli.common import Chars, Encoding, Format, One, Semiring, TextOrJson
from wfst.cli.operations import Tolerance
from wfst.inference.state_names import state_text


class AnySemiring(StrEnum):
    """The semirings in which paths can be summed."""

    REAL = "real"
    LOG = "log"
    VITERBI = "viterbi"
    TROPICAL = "tropical"
    BOOLEAN = "boolean"
    COUNTING = "counting"


Summing = Annotated[AnySemiring | None, typer.Option(help="By default the machine's own.")]


def shortest_paths(
    model: One = "-",
    count: Annotated[int, typer.Option("-n", "--count", min=0, help="How many.")] = 1,
    every: Annotated[bool, typer.Option("--all", help="With cycles, this never ends.")] = False,
    unique: Annotated[bool, typer.Option("--unique", help="One path for each output.")] = False,
    chars: Chars = False,
    style: TextOrJson = Format.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print the best paths, as input, output and cost, parted by tabs."""
    fst = common.machine(model, encoding)
    joints = common.joint(fst.input_symbols, chars), common.joint(fst.output_symbols, chars)
    for path in islice(fst.paths(unique=unique), None if every else count):
        sides = (
            j.join(map(str, side))
            for j, side in zip(joints, (path.input, path.output), strict=True)
        )
        print(common.record(path) if style == Format.JSON else "\t".join([*sides, repr(path.cost)]))


def path_sum(model: One = "-", semiring: Summing = None, encoding: Encoding = None) -> None:
    """Print the sum of all accepting paths."""
    print(common.machine(model, encoding).path_sum(common.ring(semiring)))


def shortest_distances(
    model: One = "-",
    semiring: Summing = None,
    reverse: Annotated[bool, typer.Option("--reverse", help="To the final states.")] = False,
    style: TextOrJson = Format.TEXT,
    encoding: Encoding = None,
) -> None:
    """Print each state, and the sum of the ways to it from the start."""
    fst = common.machine(model, encoding)
    for state, value in fst.shortest_distances(common.ring(semiring), reverse=reverse).items():
        line = common.as_json(
            state=state_text(state), distance=None if value == math.inf else value
        )
        print(line if style == Format.JSON else f"{state_text(state)}\t{value}")


def equivalent(
    first: Annotated[str, typer.Argument(metavar="A")],
    second: Annotated[str, typer.Argument(metavar="B")],
    semiring: Semiring = None,
    tolerance: Tolerance = None,
    encoding: Encoding = None,
) -> None:
    """Say whether two machines weigh all strings alike. The exit status is 1 if they do not."""
    a, b = (common.machine(path, encoding) for path in (first, second))
    same = a.equivalent(b, semiring=common.ring(semiring), tolerance=tolerance)
    print("equivalent" if same else "not equivalent")
    raise typer.Exit(int(not same))


COMMANDS = shortest_paths, path_sum, shortest_distances, equivalent
