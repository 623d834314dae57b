"""What the labels on one side of a machine stand for: bytes, characters, words or symbols."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple, TypeAlias

from wfst.core.arrays import Ints
from wfst.core.symbols import (
    BOUNDARY_LABELS,
    FAILURE,
    OTHER,
    SENTENCE_MARKS,
    UNKNOWN,
    Name,
    Symbols,
    is_numeric,
    names_and_labels,
    names_of,
)
from wfst.inference.text.spelling import PRIVATE_USE, BareLabels

Tokens: TypeAlias = Literal["bytes", "chars", "words", "symbols"]
TOKENS: tuple[Tokens, ...] = ("bytes", "chars", "words", "symbols")

_FLAG = re.compile(r"@[PNRDCUE]\.[^@]+@")
_TAG = re.compile(r"[+<\[{^@%].+|.+[+>\]}]", re.DOTALL)  # Such as +Pl, <n> and [NOUN].
_RESERVED = {FAILURE, OTHER, UNKNOWN, *SENTENCE_MARKS, *BOUNDARY_LABELS}


class SideLabels(NamedTuple):
    """The distinct labels on one side of a machine, and their table."""

    labels: Ints
    table: Symbols | None

    def names(self) -> list[Name]:
        """Return the names of the labels, without epsilon."""
        return [name for name in names_of(self.labels, self.table) if name is not None]


def is_flag(name: object) -> bool:
    """Say whether `name` is a flag diacritic, such as `@P.case.gen@`, which is no part of text."""
    return isinstance(name, str) and _FLAG.fullmatch(name) is not None


def byte_name(byte: int) -> str:
    """Return the name of a byte in Pynini's byte tables."""
    return chr(byte) if 32 < byte < 127 else "<SPACE>" if byte == 32 else f"<0x{byte:02x}>"


def is_code_table(table: Symbols) -> bool:
    """Say whether `table` only describes labels that are bytes or code points, as Pynini's do."""
    has_escapes = False
    for name, label in names_and_labels(table):
        if label < PRIVATE_USE and name != chr(label):
            if str(name).lower() != byte_name(label).lower():
                return False
            has_escapes = True
    return has_escapes


def coded_tokens(side: SideLabels) -> Tokens | None:
    """Return "bytes" or "chars" if the numbers of the labels are those, whatever their names."""
    table = side.table
    if table is None or is_code_table(table):
        bare = BareLabels(side.labels)
        if table is None and not bare.are_text:
            return None
    elif is_numeric(table):  # Its author named them as numbers, so it takes more to be text.
        bare = BareLabels(side.labels)
        if not (bare.are_text and bare.has_ascii and bare.are_bytes) or 0 in table:
            return None
        if any(name != label for name, label in names_and_labels(table) if isinstance(name, int)):
            return None
    else:
        return None
    return "bytes" if bare.are_bytes else "chars"


def default_tokens(sides: Sequence[SideLabels], *, beside_words: bool = False) -> Tokens:
    """Return how to read or write the labels of `sides`, all of which meet the same text.

    Names of several characters are words if they are many beside the single letters, unless there
    is a symbol for a space, or many are tags. `beside_words` says that the machine's other side is
    words, which settles a doubt.
    """
    if coded := next(filter(None, map(coded_tokens, sides)), None):
        return coded
    names = {name for side in sides for name in side.names()} - _RESERVED
    if names and all(isinstance(name, int) for name in names):
        return "words"
    texts = [text for text in map(str, names) if not is_flag(text)]
    longer = [text for text in texts if len(text) > 1]
    if not longer:
        return "chars"
    tags = sum(_TAG.fullmatch(text) is not None for text in longer)
    words = sum(_count_letters(text) > 1 for text in longer if not _TAG.fullmatch(text))
    letters = 0 if beside_words else sum(len(text) == 1 and text.isalnum() for text in texts)
    return "words" if " " not in names and 2 * words > letters + 4 * tags else "symbols"


def _count_letters(text: Iterable[str]) -> int:
    """Count the characters that are not accents or modifiers of the one before."""
    return sum(unicodedata.category(c) not in ("Mn", "Mc", "Me", "Lm") for c in text)
