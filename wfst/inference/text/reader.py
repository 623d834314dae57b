"""Cuts text into tokens, and finds the symbol of each."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import chain

import numpy as np

from wfst.core.arrays import Ints, Longs, offsets_of
from wfst.core.caching import cached_property
from wfst.core.errors import warn
from wfst.core.messages import Message, Option
from wfst.core.symbols import (
    FAILURE,
    OTHER,
    Name,
    Symbols,
    label_array,
    name_list,
    position_of,
)
from wfst.core.text.split import split_words
from wfst.inference.text.byte_names import code_of, is_generated, shown_byte
from wfst.inference.text.spelling import (
    AccentMatcher,
    BareLabels,
    code_points,
    letters_of,
    lookup_array,
    utf8,
)
from wfst.inference.text.tokens import Tokens, is_flag

NO_ROW = -1  # The row, and the label, of a token that the model cannot read.


class _Rows(dict[str, int]):
    """The row of each token that has been met."""

    def __init__(self, symbols: Symbols, unknown: int) -> None:
        self.symbols, self.unknown = symbols, unknown

    def __missing__(self, token: str) -> int:
        row = position_of(self.symbols, token)
        if row < 0 or is_flag(token):
            return self.unknown
        self[token] = row
        return row


class TextReader:
    """Reads text as `tokens`. A token's row is the position of its symbol in `symbols`.

    A token without a symbol gets the row `unknown`: that of `<unk>` or `OTHER`, or else `NO_ROW`.
    With `is_coded`, a name that is a number stands for that byte or character. `names` are
    those of the symbols that the longest match may find. `doubts_words` asks for a warning if a
    text would be copied whole as one unknown word, though it holds a symbol.
    """

    def __init__(
        self,
        symbols: Symbols,
        tokens: Tokens,
        *,
        unknown: int,
        is_coded: bool,
        names: Iterable[Name],
        doubts_words: bool = False,
    ) -> None:
        self._doubts_words = doubts_words and tokens == "words"
        self.symbols, self.tokens, self.unknown = symbols, tokens, max(unknown, NO_ROW)
        self._is_coded, self._rows = is_coded, _Rows(symbols, self.unknown)
        self._longer = _longest_match(names) if tokens == "symbols" and not is_coded else None
        self._generated = _generated_rows(symbols) if tokens in ("bytes", "chars") else {}
        self._bracketed = _longest_match(self._generated)

    def rows(self, text: str) -> Ints:
        """Return the row of each token of `text`."""
        if self._bracketed and self._bracketed.search(text):
            generated, by_code = self._generated, self._by_code
            rows = [
                generated[t] if isinstance(t, str) else by_code[min(t, len(by_code) - 1)]
                for t in self.split(text)
            ]
            return np.array(rows, np.int32)
        if self.tokens == "bytes" and text.isascii():  # The usual case, without the calls below.
            return self._by_code.take(np.frombuffer(text.encode(), np.uint8))
        return self._rows_as_spelled(self.spelled(text))

    def batch_rows(self, texts: Sequence[str]) -> tuple[Ints, Longs]:
        """Return the rows of `texts` end to end, and the offset of each text and of the end."""
        parts: Sequence[Sequence[object]]
        joined = "".join(texts)
        if not joined.isascii() and self.spelled(lines := "\n".join(texts)) != lines:
            texts = list(map(self.spelled, texts))
            joined = "".join(texts)
        if self._bracketed and self._bracketed.search(joined):
            parts = [self.rows(text).tolist() for text in texts]
            rows = np.fromiter(chain.from_iterable(parts), np.int32)
        elif self._has_longer_tokens(joined):
            parts = lists = list(map(self._split, texts))
            rows = np.fromiter(map(self._rows.__getitem__, chain.from_iterable(lists)), np.int32)
        elif self.tokens == "bytes" and not joined.isascii():
            parts = encoded = list(map(utf8, texts))
            rows = self._by_code.take(np.frombuffer(b"".join(encoded), np.uint8))
        else:
            parts, rows = texts, self._rows_as_spelled(joined)
        return rows, offsets_of(np.fromiter(map(len, parts), np.int64, len(parts)))

    def labels(self, rows: Ints) -> Ints:
        """Return the label of each row. `NO_ROW` stays as it is."""
        return self._labels.take(rows)

    def split(self, text: str) -> Sequence[str | int]:
        """Return the tokens of `text`, one for each of its `rows`. An int is a byte or a code."""
        text = self.spelled(text)
        if self._bracketed and len(parts := self._bracketed.split(text)) > 1:
            tokens: list[str | int] = []
            for i, part in enumerate(parts):
                tokens += (
                    [part] if i % 2 else utf8(part) if self.tokens == "bytes" else map(ord, part)
                )
            return tokens
        return utf8(text) if self.tokens == "bytes" else self._split(text)

    def spelled(self, text: str) -> str:
        """Return `text` with each accented letter in the normal form that the model has."""
        return text if text.isascii() or self.tokens == "words" else self._respell(text)

    def span(self, text: str, token: int) -> tuple[int, int]:
        """Return where the characters of a token begin and end in `text`, as it was given."""
        tokens = self.split(text)
        if token >= len(tokens):
            return len(text), len(text)
        if self.tokens == "words":
            end = 0
            for word in map(str, tokens[: token + 1]):
                end = text.index(word, end) + len(word)
            return end - len(word), end
        # The bounds of the token and of each letter, in bytes or characters of the respelled text.
        letters, as_bytes = list(letters_of(text)), self.tokens == "bytes"
        sizes = [
            1 if isinstance(each, int) else len(utf8(each) if as_bytes else each)
            for each in tokens[: token + 1]
        ]
        spelled = map(self.spelled, letters)
        ends = np.cumsum([len(utf8(each) if as_bytes else each) for each in spelled])
        first, last = ends.searchsorted([sum(sizes[:-1]), sum(sizes) - 1], "right").tolist()
        return len("".join(letters[:first])), len("".join(letters[: last + 1]))

    def shown(self, name: Name, before: Sequence[str | int]) -> Name:
        """Return a symbol as an error shows it: as the character that it ends after `before`."""
        code = name if self._is_coded and isinstance(name, int) else code_of(name)
        if code is None or self.tokens == "words":
            return name
        if self.tokens == "bytes" and 127 < code < 256:
            ending = bytes(byte for byte in (*before[-3:], code) if isinstance(byte, int))
            last = ending.decode(errors="surrogateescape")[-1]
            return last if last.isprintable() else shown_byte(code)
        is_character = (
            self.tokens != "bytes" and 127 < code <= sys.maxunicode and not is_generated(code)
        )
        return chr(code) if is_character else shown_byte(code)

    def may_be_code_point(self, letter: str) -> bool:
        """Say whether bare labels that are read as bytes could be Latin-1, and have `letter`."""
        if self.tokens != "bytes" or not self._is_coded or letter.isascii():
            return False
        codes = set(self._codes)
        return ord(letter[0]) in codes and not codes.issuperset(range(0x80, 0xA0))

    def _has_longer_tokens(self, text: str) -> bool:
        return self.tokens == "words" or bool(self._longer and self._longer.search(text))

    def _split(self, text: str) -> Sequence[str]:
        if self.tokens == "words":
            words = split_words(text)
            if self._doubts_words and len(words) == 1 and words[0] not in self.symbols:
                self._warn_if_copied_whole(words[0])
            return words
        if self._longer is None:
            return text
        parts = self._longer.split(text)  # Every other one is a symbol of several characters.
        return [token for i, part in enumerate(parts) for token in ([part] if i % 2 else part)]

    def _warn_if_copied_whole(self, word: str) -> None:
        if any(str(name) in word for name in self.symbols):
            warn(
                Message(
                    "the machine seems to read words, so a text without spaces is copied whole as "
                    "one unknown word. To match inside it, pass ",
                    Option("tokens", "symbols"),
                    "; if it is a word, ",
                    Option("tokens", "words"),
                )
            )

    def _rows_as_spelled(self, text: str) -> Ints:
        if self._has_longer_tokens(text):
            return np.fromiter(map(self._rows.__getitem__, self._split(text)), np.int32)
        if self.tokens == "bytes":
            return self._by_code.take(np.frombuffer(utf8(text), np.uint8))
        return self._by_code.take(code_points(text), mode="clip")

    @cached_property
    def _labels(self) -> Ints:
        return np.append(label_array(self.symbols), np.int32(NO_ROW))

    @cached_property
    def _codes(self) -> list[int | None]:
        """The byte or the code point of each symbol that is one."""
        are_codes = self._is_coded or self.tokens == "bytes"
        return [n if are_codes and isinstance(n, int) else code_of(str(n)) for n in self.symbols]

    @cached_property
    def _by_code(self) -> Ints:
        """The row of each byte or code point. The last is that of all larger ones."""
        codes = [(code, row) for row, code in enumerate(self._codes) if code is not None]
        rows = lookup_array([(256, NO_ROW), *codes])
        rows[rows < 0] = self.unknown
        return rows

    @cached_property
    def _respell(self) -> Callable[[str], str]:
        if self._is_coded or self.tokens == "bytes":
            codes = np.array([code for code in self._codes if code], np.int32)
            return BareLabels(codes).respeller(as_bytes=self.tokens == "bytes")
        # The letters of a longer symbol count too, since it may be a letter with its accents.
        names = map(str, name_list(self.symbols))
        return AccentMatcher(set("".join(names)) if self._longer else set(names))


def _generated_rows(symbols: Symbols) -> dict[str, int]:
    """Return the row of each generated label, by its number and by its name, both in brackets."""
    rows, labels, names = {}, label_array(symbols), name_list(symbols)
    for row in np.flatnonzero(labels >= 0xE000).tolist():
        label, name = int(labels[row]), names[row]
        if is_generated(label) and name not in (OTHER, FAILURE) and not is_flag(name):
            rows[shown_byte(label)] = row
            if isinstance(name, str) and len(name) > 1:
                rows[name if name[0] + name[-1] == "[]" else f"[{name}]"] = row
    return rows


def _longest_match(names: Iterable[Name]) -> re.Pattern[str] | None:
    """Return the pattern of the names that have several characters; None if there are none."""
    rests: dict[str, list[str]] = {}
    for name in sorted(set(map(str, names)), key=len, reverse=True):
        if len(name) > 1 and name != OTHER and not is_flag(name):
            rests.setdefault(re.escape(name[0]), []).append(re.escape(name[1:]))
    choices = "|".join(f"{first}(?:{'|'.join(rest)})" for first, rest in rests.items())
    return re.compile(f"({choices})") if choices else None
