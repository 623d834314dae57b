"""The options, special symbols and escapes of AT&T text, and what a field looks like.

foma and HFST follow Xerox's tools: their special symbols are between @ signs, and their machines
start in state 0.
"""

import re
from typing import Literal, NamedTuple, TypeAlias

from wfst.core.arrays import LARGEST_ID
from wfst.core.messages import Message, Option
from wfst.core.symbols import UNKNOWN_OUTPUT, Symbols
from wfst.formats.text import Line

Dialect: TypeAlias = Literal["openfst", "foma", "hfst"]
# A line and its fields. With more than two fields it is an arc, and otherwise a final state.
Row: TypeAlias = tuple[Line, list[str]]

XEROX_DIALECTS = ("foma", "hfst")
EPSILONS = ("<eps>", "@0@", "@_EPSILON_SYMBOL_@", "<epsilon>")
ESCAPES = {" ": "@_SPACE_@", "\t": "@_TAB_@"}
# The wildcards, which match any symbol outside the machine's alphabet. The first one copies it.
IDENTITY, UNKNOWN = "@_IDENTITY_SYMBOL_@", UNKNOWN_OUTPUT
PLAIN_NUMBER = re.compile("0|[1-9][0-9]{0,9}")

_FRACTION_OR_NEGATIVE = re.compile(r"-?[0-9]+\.[0-9]+([eE][-+]?[0-9]+)?|-?[0-9]+e-[0-9]+|-[0-9]+")
READ_AS_ACCEPTOR = Message(
    "read or convert it with ", Option("acceptor", True), ", or add the line '# arcs: acceptor'"
)


class AttOptions(NamedTuple):
    """The arguments of `wfst.read` that say what AT&T text may leave open."""

    dialect: Dialect | None = None
    acceptor: bool | None = None
    input_symbols: Symbols | None = None
    output_symbols: Symbols | None = None


class _SourceDialect(Option):
    def __str__(self) -> str:
        return str(Option("dialect", self.value))


def source_dialect(value: Dialect | None = None) -> Option:
    """Name the `dialect` of `read`. Its flag is --from-dialect, since --dialect is for writing."""
    return _SourceDialect("from_dialect", value)


def is_label(text: str) -> bool:
    """Say whether `text` could be a label's number."""
    return PLAIN_NUMBER.fullmatch(text) is not None and int(text) <= LARGEST_ID


def looks_like_weight(text: str) -> bool:
    """Say whether `text` is a fraction or a negative number, which a symbol seldom is."""
    return _FRACTION_OR_NEGATIVE.fullmatch(text) is not None


def unescape(text: str) -> str:
    """Return `text` with HFST's escapes undone."""
    if "@_" in text:
        for character, escape in (*ESCAPES.items(), (":", "@_COLON_@")):
            text = text.replace(escape, character)
    return text
