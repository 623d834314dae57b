"""Spells a str as a model does: with its accents composed or not, or as bytes or code points."""

import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from wfst.core.arrays import Ints
from wfst.core.caching import cached_property
from wfst.core.errors import warn
from wfst.core.symbols import Symbols, positions_by_text
from wfst.inference.text.byte_names import byte_name, code_of, is_byte_table, is_generated

_LAST_UTF8_BYTE = 0xF4
_RARE_CONTROLS = frozenset(range(1, 32)) - set(b"\t\n\r")
_FEW_CONTROLS = 3  # Text may have this many, as separators or marks.
_LARGEST_CODE = 1 << 21
_LATER_JAMO = re.compile("[\u1160-\u11ff]")  # The vowels and final consonants of Hangul.


def utf8(text: str) -> bytes:
    """Return the bytes of `text`. Those that were escaped when it was decoded come back."""
    try:
        return text.encode("utf-8", "surrogateescape")
    except UnicodeEncodeError:
        return text.encode("utf-8", "surrogatepass")


def code_points(text: str) -> Ints:
    """Return the code point of each character."""
    return np.frombuffer(text.encode("utf-32-le", "surrogatepass"), "<i4")


def lookup_array(pairs: Iterable[tuple[int, int]]) -> Ints:
    """Return the row of each code, from (code, row) pairs. Others, and the last, have -1."""
    rows = {code: row for code, row in pairs if 0 <= code < _LARGEST_CODE}
    lookup = np.full(max(rows, default=0) + 2, -1, np.int32)
    lookup[list(rows)] = list(rows.values())
    return lookup


class AccentMatcher:
    """Writes each accented letter of a str in the normal form whose characters are known."""

    def __init__(self, known: Symbols | Collection[str]) -> None:
        self._known = positions_by_text(known) if isinstance(known, Symbols) else known

    def __call__(self, text: str) -> str:
        """Return `text` respelled. A letter that is known as it stands, or in no form, is kept."""
        if text.isascii() or (not self._has_marks and unicodedata.is_normalized("NFC", text)):
            return text
        if all(character in self._known for character in set(text)):
            return text
        letters = list(letters_of(text))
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


def letters_of(text: str) -> Iterator[str]:
    """Yield each character of `text` together with the combining marks that follow it."""
    marks = re.escape("".join(filter(_is_mark, set(text))))
    return iter(re.findall(f".[{marks}]*", text, re.DOTALL) if marks else text)


def _normal_forms(text: str) -> tuple[str, str]:
    return unicodedata.normalize("NFC", text), unicodedata.normalize("NFD", text)


class BareLabels:
    """Reads a str as the `labels` of a machine that has no symbol table, such as Pynini's.

    Those are UTF-8 bytes, as they are by default in Pynini, unless only code points explain the
    labels. In a machine that just numbers its symbols from 1, a str of digits is label numbers.
    """

    def __init__(self, labels: Ints) -> None:
        if not (labels[1:] > labels[:-1]).all():
            labels, _ = np.unique(labels, return_counts=True)  # Else it imports numpy.ma.
        self._distinct = distinct = labels
        known = frozenset(distinct[: distinct.searchsorted(256)].tolist())  # The rest may be many.
        highest = int(next((label for label in distinct[::-1] if not is_generated(label)), 0))
        self._has_controls = not known.isdisjoint(range(1, 9))  # No text has these characters.
        self.has_ascii = highest >= ord("z") and len(known.intersection(range(32, 127))) > 47
        # A machine for any ASCII character, for any UTF-8 or for any byte has the controls too.
        self._is_numbered = self._has_controls and not (
            self.has_ascii and highest in (127, _LAST_UTF8_BYTE, 255)
        )
        is_latin_1 = highest > _LAST_UTF8_BYTE and not self._has_controls
        self._may_be_bytes = highest < 256 and not is_latin_1
        # Beyond ASCII, UTF-8 needs both first bytes and later ones.
        has_first, has_later = (not known.isdisjoint(range(*r)) for r in [(194, 245), (128, 192)])
        self.are_bytes = self._may_be_bytes and (highest < 128 or (has_first and has_later))
        has_all_ascii = known.issuperset(range(1, 128)) and not known.issuperset(range(128, 160))
        is_any_text = has_all_ascii or (self._has_controls and not self._is_numbered)
        self.controls = known & _RARE_CONTROLS
        has_few = len(self.controls) <= _FEW_CONTROLS
        is_wide_text = self.has_ascii and (has_few or not self._has_controls)
        self.are_text = is_any_text or is_wide_text or not self.controls
        self.are_numbers = not (self.are_text or self.has_ascii or has_few)  # Some are neither.

    @cached_property
    def _labels(self) -> frozenset[int]:
        return frozenset(self._distinct.tolist())

    def __call__(self, text: str) -> list[int | str]:
        """Return the labels of `text`. A character that the machine lacks is left as it is."""
        if not text.isascii():
            letters = list(letters_of(text))
            spellings = {letter: self._labels_of(letter) for letter in set(letters)}
            return [label for letter in letters for label in spellings[letter]]
        if self._is_numbered and text.isdigit():
            return self._as_numbers(text, in_doubt=self.has_ascii)
        return list(map(self._label_of, text))

    def of_tokens(self, tokens: Sequence[Any]) -> Sequence[Any]:
        """Return the labels of a list of single characters, and any other list as it is."""
        if not (tokens and all(isinstance(token, str) and len(token) == 1 for token in tokens)):
            return tokens
        text = "".join(tokens)
        are_numbers = self._has_controls and text.isascii() and text.isdigit()
        return self._as_numbers(text, in_doubt=not self._is_numbered) if are_numbers else self(text)

    def respeller(self, *, as_bytes: bool) -> Callable[[str], str]:
        """Return what writes each accented letter in a normal form whose labels are all here."""

        def is_known(text: str) -> bool:
            return self._labels.issuperset(utf8(text) if as_bytes else map(ord, text))

        def spelling(letter: str) -> str:
            return next(filter(is_known, [letter, *_normal_forms(letter)]), letter)

        return lambda text: text if is_known(text) else "".join(map(spelling, letters_of(text)))

    def has_as_bytes(self, character: str) -> bool:
        """Say whether the machine has the several bytes of `character` in UTF-8."""
        encoded = character.encode("utf-8", "surrogatepass")
        return self._may_be_bytes and len(encoded) > 1 and self._labels.issuperset(encoded)

    def _as_numbers(self, digits: str, *, in_doubt: bool) -> list[int | str]:
        if in_doubt:
            warn(
                "the machine has no symbol table, and digits that stand alone are read as label "
                "numbers, not as characters. Give a list of ints, such as list(text.encode())"
            )
        return list(map(int, digits))

    def _label_of(self, character: str) -> int | str:
        """Return the label of one character, or else what names it in an error."""
        is_known = ord(character) in self._labels or character.isdigit()  # "1" would be label 1.
        return ord(character) if is_known else character

    def _labels_of(self, letter: str) -> list[int | str]:
        for form in letter, *_normal_forms(letter):
            if self.has_as_bytes(form):
                return list(form.encode("utf-8", "surrogatepass"))
            if self._labels.issuperset(map(ord, form)):
                return list(map(ord, form))
        return list(map(self._label_of, letter))


def speller_for(table: Symbols) -> Callable[[str], str | list[str]]:
    """Return the function that gives the characters of a str as the names in `table`."""
    if not is_byte_table(table):
        return AccentMatcher(table)
    names = [byte_name(byte) for byte in range(256)]
    for name in table:
        if (code := code_of(name)) is not None:
            names[code] = str(name)
    respell = BareLabels(np.array([code_of(name) or 0 for name in table])).respeller(as_bytes=True)
    return lambda text: [names[byte] for byte in utf8(respell(text))]


def is_own_label(name: object) -> bool:
    """Say whether `name` is a character that is no number, and has one byte for its bare label."""
    return isinstance(name, str) and len(name) == 1 and name.isascii() and not name.isdigit()


def spelled_for(text: str, labels: Ints, table: Symbols | None) -> str | bytes | list[int]:
    """Return `text` as an operand for the side of a machine that has these labels and table."""
    if text.isascii():
        return text
    if table is not None:
        return text if is_byte_table(table) else AccentMatcher(table)(text)
    spelled = BareLabels(labels)(text)
    numbers = [ord(label) if isinstance(label, str) else label for label in spelled]
    if numbers == list(map(ord, text)):
        return text
    return bytes(numbers) if 0 < min(numbers) <= max(numbers) < 256 else numbers
