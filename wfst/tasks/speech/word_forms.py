"""Finds the listed word that differs from a given one only in case or in Unicode normalization.

Case is not one to one. ß and ss are both SS in capitals, and Turkish pairs I with a dotless i and İ
with i. So the comparisons are tried in turn, from the strictest.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

from wfst.core.text.case import DOTLESS_I, DOTTED_CAPITAL_I, fold_case, lower_case
from wfst.core.text.normal_form import nfc


def composed(word: object) -> str:
    """Return the text of `word` in the form NFC."""
    return nfc(str(word))


def folded(word: object) -> str:
    """Return a key that is the same for every case and normal form of `word`."""
    return fold_case([str(word)], "caseless")[0]


def _lower(word: str) -> str:
    return lower_case(word, turkic=False)


def _turkish_lower(word: str) -> str:
    return lower_case(word, turkic=True)


def is_case_variant(first: str, second: str) -> bool:
    """Say whether one word is the other in another case, as Maße is of MASSE, but not of Masse."""
    first, second = composed(first), composed(second)
    return (
        _lower(first) == _lower(second)
        or _turkish_lower(first) == _turkish_lower(second)
        or composed(first.upper()) == second
        or composed(second.upper()) == first
    )


class WordIndex:
    """An index of words by their forms. Of words that compare alike, the first is found."""

    def __init__(self, words: Iterable[str]) -> None:
        self._words = list(words)[::-1]
        self._indexes: dict[Callable[[str], str], dict[str, str]] = {}

    def find(self, word: str) -> str | None:
        """Return the listed word that is closest to `word`; None if none is a form of it."""
        if same := self._find_by(composed, word):
            return same
        turkish = self._find_by(_turkish_lower, word)
        if turkish and not {DOTLESS_I, DOTTED_CAPITAL_I}.isdisjoint(composed(word + turkish)):
            return turkish
        return self._find_by(_lower, word) or self._find_by(folded, word)

    def _find_by(self, key: Callable[[str], str], word: str) -> str | None:
        if key not in self._indexes:
            self._indexes[key] = {key(listed): listed for listed in self._words}
        return self._indexes[key].get(key(word))
