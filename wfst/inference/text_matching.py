"""Spells a str as a model does: with its accents composed or not, or as bytes or code points."""

import re
import unicodedata
from collections.abc import Iterator

import numpy as np

from wfst.core.arrays import Ints
from wfst.core.caching import cached_property
from wfst.core.errors import warn
from wfst.core.symbols import Symbols, positions_by_text

_PRIVATE_USE = 0xE000  # From here up are Pynini's labels for [BOS] and its like, in any machine.
_LATER_JAMO = re.compile("[\u1160-\u11ff]")  # The vowels and final consonants of Hangul.


class AccentMatcher:
    """Writes each accented letter of a str in the Unicode normal form that `symbols` has."""

    def __init__(self, symbols: Symbols) -> None:
        self._known = positions_by_text(symbols)

    def __call__(self, text: str) -> str:
        """Return `text` respelled. A letter that is known as it stands, or in no form, is kept."""
        if text.isascii() or (not self._has_marks and unicodedata.is_normalized("NFC", text)):
            return text
        if all(character in self._known for character in set(text)):
            return text
        letters = list(_letters(text))
        spellings = {letter: self._spelling(letter) for letter in set(letters)}
        return "".join(map(spellings.__getitem__, letters))

    def _spelling(self, letter: str) -> str:
        for form in letter, *_normal_forms(letter):
            if all(character in self._known for character in form):
                return form
        return letter

    @cached_property
    def _has_marks(self) -> bool:
        return any(len(name) == 1 and _is_mark(name) for name in map(str, self._known))


def _is_mark(character: str) -> bool:
    return unicodedata.category(character)[0] == "M" or bool(_LATER_JAMO.match(character))


def _letters(text: str) -> Iterator[str]:
    """Yield each character of `text` together with the combining marks that follow it."""
    marks = re.escape("".join(filter(_is_mark, set(text))))
    return iter(re.findall(f".[{marks}]*", text, re.DOTALL) if marks else text)


def _normal_forms(text: str) -> tuple[str, str]:
    return unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)


class BareLabels:
    """Reads a str as the `labels` of a machine that has no symbol table, such as Pynini's.

    Those are UTF-8 bytes, as they are by default in Pynini, unless the machine has labels that only
    code points explain. In a machine that numbers its symbols from 1, and so cannot be one for
    text, a digit is a label's number.
    """

    def __init__(self, labels: Ints) -> None:
        self._labels = frozenset(np.unique(labels).tolist())
        is_numbered = not self._labels.isdisjoint(range(1, 9))  # No text has these characters.
        # A machine for any byte has them too, and most of the printable characters, up to "~".
        has_ascii = 126 in self._labels and len(self._labels.intersection(range(32, 127))) > 47
        self._digits_are_numbers = is_numbered and not has_ascii
        self._digits_are_in_doubt = is_numbered and 256 in self._labels
        self.may_be_bytes = not any(256 <= label < _PRIVATE_USE for label in self._labels)

    def __call__(self, text: str) -> list[int | str]:
        """Return the labels of `text`. A character that the machine lacks is left as it is."""
        if text.isascii():
            if self._digits_are_in_doubt and not self._digits_are_numbers and text.isdigit():
                warn(
                    f"the machine has no symbol table, so {text[:20]!r} is read as characters, "
                    f"beginning with label {ord(text[0])}; for label numbers, give a list of ints"
                )
            return list(map(self.label_of, text))
        letters = list(_letters(text))
        spellings = {letter: self._labels_of(letter) for letter in set(letters)}
        return [label for letter in letters for label in spellings[letter]]

    def label_of(self, character: str) -> int | str:
        """Return the label of one character, or else what names it in an error."""
        if "0" <= character <= "9":
            return int(character) if self._digits_are_numbers else ord(character)
        return ord(character) if ord(character) in self._labels else character

    def _labels_of(self, letter: str) -> list[int | str]:
        if letter.isascii():
            return [self.label_of(letter)]
        for form in letter, *_normal_forms(letter):
            as_bytes = list(form.encode("utf-8", "surrogatepass"))
            if self.may_be_bytes and self._labels.issuperset(as_bytes):
                return list(as_bytes)
            if self._labels.issuperset(map(ord, form)):
                return list(map(ord, form))
        return list(map(self.label_of, letter))

    @property
    def reads_utf8(self) -> bool:
        """Whether the machine surely reads UTF-8: no text has the characters from 128 to 159."""
        return self.may_be_bytes and not self._labels.isdisjoint(range(128, 160))


def spelled_for(text: str, labels: Ints, table: Symbols | None) -> str | list[int]:
    """Return `text` as an operand for the side of a machine that has these labels and table."""
    if text.isascii():
        return text
    if table is not None:
        return AccentMatcher(table)(text)
    spelled = BareLabels(labels)(text)
    numbers = [ord(label) if isinstance(label, str) else label for label in spelled]
    return text if numbers == list(map(ord, text)) else numbers
