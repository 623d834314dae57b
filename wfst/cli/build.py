"""Commands that make a machine from text."""

from enum import StrEnum
from typing import Annotated, Any

import typer

import wfst
from wfst.cli import common
from wfst.cli.common import Chars, Destination, Encoding, One, To
from wfst.core.text.split import split_words
from wfst.core.validation import WeightKind
from wfst.formats.att.read import is_label
from wfst.formats.unicode_nfc import nfc_name


class Units(StrEnum):
    """What a symbol is."""

    CHARS = "chars"
    WORDS = "words"


class Weights(StrEnum):
    """The kinds of weight."""

    PROBABILITY = "probability"
    COST = "cost"


class Direction(StrEnum):
    """The orders in which a rule can apply."""

    LEFT_TO_RIGHT = "left-to-right"
    RIGHT_TO_LEFT = "right-to-left"
    SIMULTANEOUS = "simultaneous"


def acceptor(
    texts: Annotated[list[str], typer.Argument(metavar="TEXT...")],
    chars: Chars = False,
    output: Destination = None,
    to: To = None,
) -> None:
    """Make the machine that accepts just these strings."""
    strings: list[Any] = [_symbols(text, chars) for text in texts]
    if not chars and all(is_label(token) for string in strings for token in string):
        strings = [list(map(int, string)) for string in strings]  # To match bare labels too.
    common.emit(wfst.union(*strings), output, to)


def string_map(
    table: Annotated[str, typer.Argument(metavar="[TSV]", help="By default standard input.")] = "-",
    inputs: Annotated[Units, typer.Option(help="The symbols of the first column.")] = Units.CHARS,
    outputs: Annotated[Units, typer.Option(help="Those of the second.")] = Units.CHARS,
    weights: Annotated[
        Weights | None, typer.Option(help="The third column; by default costs.")
    ] = None,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make a prefix tree of 'input<TAB>output<TAB>weight' lines."""
    kind: WeightKind | None = None if weights is None else weights.value
    fst = wfst.read_string_map(
        table, inputs=inputs.value, outputs=outputs.value, weights=kind, encoding=encoding
    )
    common.emit(fst, output, to)


def rewrite_rule(
    change: One = "-",
    left: Annotated[
        str | None, typer.Option(metavar="FILE", help="The symbol [BOS] is the start.")
    ] = None,
    right: Annotated[
        str | None, typer.Option(metavar="FILE", help="The symbol [EOS] is the end.")
    ] = None,
    alphabet: Annotated[
        str | None, typer.Option(metavar="TEXT", help="By default any symbol is copied.")
    ] = None,
    chars: Chars = False,
    direction: Annotated[
        Direction, typer.Option(help="The order in which places are rewritten.")
    ] = Direction.LEFT_TO_RIGHT,
    optional: Annotated[
        bool, typer.Option("--optional", help="A place may be left alone.")
    ] = False,
    output: Destination = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make the machine that applies the transducer IN between two contexts."""
    rule = wfst.rewrite_rule(
        common.machine(change, encoding),
        left="" if left is None else common.machine(left, encoding),
        right="" if right is None else common.machine(right, encoding),
        alphabet=None if alphabet is None else _symbols(alphabet, chars),
        direction=direction.value,
        optional=optional,
    )
    common.emit(rule, output, to)


def edit_transducer(
    alphabet: Annotated[str, typer.Argument(metavar="ALPHABET")],
    chars: Chars = False,
    insert: Annotated[float, typer.Option(help="The cost of each.")] = 1.0,
    delete: Annotated[float, typer.Option(help="The cost of each.")] = 1.0,
    substitute: Annotated[float, typer.Option(help="The cost of each.")] = 1.0,
    output: Destination = None,
    to: To = None,
) -> None:
    """Make the edit-distance machine, with these costs."""
    symbols = _symbols(alphabet, chars)
    common.emit(
        wfst.edit_transducer(symbols, insert=insert, delete=delete, substitute=substitute),
        output,
        to,
    )


def _symbols(text: str, chars: bool) -> str | list[str]:
    return nfc_name(text) if chars else list(map(nfc_name, split_words(text)))


COMMANDS = acceptor, string_map, rewrite_rule, edit_transducer
