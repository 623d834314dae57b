"""A CTC model's vocabulary: which column is the blank, and what text each other column writes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

from wfst.tasks.speech.columns import BLANK_NAMES, names_by_id

BREAK = " "  # In a spelling, the break between two words.


class CtcTokens(NamedTuple):
    """The columns of a CTC model's scores.

    A spelling is the text that a token writes, with `BREAK` for a word bar or a word-piece mark:
    `|` is " ", `▁the` is " the", and `##ing` is "ing". The blank and special tokens write "".
    """

    names: list[str]
    blank: int
    spellings: list[str]

    @property
    def has_breaks(self) -> bool:
        """Whether any token marks where words begin or end."""
        return any(BREAK in spelling for spelling in self.spellings)


def as_ctc_tokens(tokens: Any, blank: int | str | None) -> CtcTokens:
    """Work out the vocabulary from a list of tokens or a dict of their columns."""
    names = names_by_id(tokens, "tokens") if isinstance(tokens, Mapping) else list(tokens)
    if blank is None:
        blank = next(name for name in BLANK_NAMES if name in names)
    column = names.index(blank) if isinstance(blank, str) else blank
    spellings = [
        "" if i == column or name[:1] + name[-1:] in ("<>", "[]") else name
        for i, name in enumerate(names)
    ]
    return CtcTokens(names, column, [s.replace("|", BREAK).replace("▁", BREAK) for s in spellings])
