"""Commands that make a machine from text."""

from enum import StrEnum
from typing import Annotated, Any

import typer

import wfst
from wfst.cli.io import read_fst, write_model
from wfst.cli.options import Chars, Encoding, MachineFile, OptionalOutput, To, WeightChoice
from wfst.core.errors import warn
from wfst.core.text.split import split_words
from wfst.core.validation import WeightKind
from wfst.formats.att.syntax import is_label
from wfst.formats.unicode_nfc import nfc_name


class SymbolUnit(StrEnum):
    """How a column of text is split into symbols."""

    CHARS = "chars"
    WORDS = "words"


class TableDialect(StrEnum):
    """Whose rules a string map follows."""

    WFST = "wfst"
    PYNINI = "pynini"


class RuleDirection(StrEnum):
    """The orders in which a rule can apply."""

    LEFT_TO_RIGHT = "left-to-right"
    RIGHT_TO_LEFT = "right-to-left"
    SIMULTANEOUS = "simultaneous"


def acceptor(
    texts: Annotated[list[str], typer.Argument(metavar="TEXT...")],
    chars: Chars = False,
    output: OptionalOutput = None,
    to: To = None,
) -> None:
    """Make the machine that accepts just these strings."""
    strings: list[Any] = [_symbols(text, chars) for text in texts]
    if not chars and all(is_label(token) for string in strings for token in string):
        # As ints, they also match the labels of a machine that has no symbol table.
        strings = [list(map(int, string)) for string in strings]
    write_model(wfst.union(*strings), output, to)


def string_map(
    table: Annotated[str, typer.Argument(metavar="[TSV]", help="By default standard input.")] = "-",
    inputs: Annotated[
        SymbolUnit, typer.Option(help="The symbols of the first column.")
    ] = SymbolUnit.CHARS,
    outputs: Annotated[
        SymbolUnit, typer.Option(help="The symbols of the second column.")
    ] = SymbolUnit.CHARS,
    weights: Annotated[
        WeightChoice | None, typer.Option(help="What the third column holds; by default costs.")
    ] = None,
    dialect: Annotated[
        TableDialect, typer.Option(help="Whose rules for comments, escapes and spaces to follow.")
    ] = TableDialect.WFST,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make a prefix tree of 'input<TAB>output<TAB>weight' lines."""
    kind: WeightKind | None = None if weights is None else weights.value
    fst = wfst.read_string_map(
        table,
        inputs=inputs.value,
        outputs=outputs.value,
        weights=kind,
        encoding=encoding,
        dialect=dialect.value,
    )
    write_model(fst, output, to)


def rewrite_rule(
    change: MachineFile = "-",
    left: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The left context; the symbol [BOS] is the start."),
    ] = None,
    right: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The right context; the symbol [EOS] is the end."),
    ] = None,
    alphabet: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The symbols to copy; by default any.")
    ] = None,
    chars: Chars = False,
    direction: Annotated[
        RuleDirection, typer.Option(help="The order in which matches are rewritten.")
    ] = RuleDirection.LEFT_TO_RIGHT,
    optional: Annotated[
        bool, typer.Option("--optional", help="A match may be left unchanged.")
    ] = False,
    output: OptionalOutput = None,
    to: To = None,
    encoding: Encoding = None,
) -> None:
    """Make the machine that applies the transducer IN between two contexts."""
    rule = wfst.rewrite_rule(
        read_fst(change, encoding),
        left="" if left is None else read_fst(left, encoding),
        right="" if right is None else read_fst(right, encoding),
        alphabet=None if alphabet is None else _alphabet(alphabet, chars),
        direction=direction.value,
        optional=optional,
    )
    write_model(rule, output, to)


def edit_transducer(
    alphabet: Annotated[str, typer.Argument(metavar="ALPHABET")],
    chars: Chars = False,
    insert: Annotated[float, typer.Option(help="The cost of an insertion.")] = 1.0,
    delete: Annotated[float, typer.Option(help="The cost of a deletion.")] = 1.0,
    substitute: Annotated[float, typer.Option(help="The cost of a substitution.")] = 1.0,
    output: OptionalOutput = None,
    to: To = None,
) -> None:
    """Make the edit-distance machine, with these costs."""
    symbols = _alphabet(alphabet, chars)
    fst = wfst.edit_transducer(symbols, insert=insert, delete=delete, substitute=substitute)
    write_model(fst, output, to)


def _alphabet(text: str, chars: bool) -> str | list[str]:
    symbols = _symbols(text, chars)
    if len(symbols) == 1 and len(symbols[0]) > 1:
        warn(f"the alphabet is the one symbol {symbols[0]!r}; for its characters, pass --chars")
    return symbols


def _symbols(text: str, chars: bool) -> str | list[str]:
    return nfc_name(text) if chars else list(map(nfc_name, split_words(text)))


COMMANDS = acceptor, string_map, rewrite_rule, edit_transducer
