"""Sequences of text in bulk: lines that stand for their words, and batches of fields."""

import unicodedata
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Longs, offsets_of
from wfst.core.errors import InputError, at_item, locate
from wfst.core.symbols import as_name
from wfst.core.text.split import split_words
from wfst.core.text.string_array import (
    StringArray,
    split_lines_into_characters,
    split_lines_into_words,
    string_array,
)
from wfst.inference.observations import as_observation, as_sequence_list, convert_each

_SEQUENCES_A_BATCH = 2048


class Words:
    """Lines of text, each of which stands for the list of its words. Spaces and tabs part those.

    It goes wherever many sequences do. An `NGram` reads it without making the lists.

    >>> list(Words(["time flies", "like  an arrow"]))
    [['time', 'flies'], ['like', 'an', 'arrow']]
    """

    def __init__(self, lines: Iterable[str]) -> None:
        if isinstance(lines, str | bytes) or not isinstance(lines, Iterable):
            raise InputError("Words takes many lines, such as text.splitlines() or an open file")
        self._lines = lines

    def __iter__(self) -> Iterator[list[str]]:
        return map(split_words, self._lines)


class TextBatch(NamedTuple):
    """Sequence i has the fields from `bounds[i]` to `bounds[i + 1]`, and is `first` + i of all."""

    fields: StringArray
    bounds: Longs
    first: int
    given: list[Any]
    has_lines: bool

    def place(self, field: int) -> tuple[int, int]:
        """Return the sequence of a field, in all, and its position from 1."""
        i = int(self.bounds.searchsorted(field, "right")) - 1
        return self.first + i, int(field - self.bounds[i]) + 1

    def sequences(self) -> list[Any]:
        """Return the sequences, with words as lists."""
        return list(Words(self.given)) if self.has_lines else self.given


class MissingSymbolError(InputError):
    """A sequence holds None."""


def text_batches(sequences: Iterable[Any], *, compose: bool = True) -> Iterator[TextBatch]:
    """Yield `sequences` a few thousand at a time. With `compose`, accents are composed."""
    if isinstance(sequences, str | bytes | dict) or not isinstance(sequences, Iterable):
        as_sequence_list(sequences)
    has_lines, first = isinstance(sequences, Words), 0
    stream = iter(sequences._lines if isinstance(sequences, Words) else sequences)
    while some := list(islice(stream, _SEQUENCES_A_BATCH)):
        if all(issubclass(kind, str) for kind in set(map(type, some))):
            some = nfc_strings(some) if compose else some
            fields, bounds = (split_lines_into_words if has_lines else split_lines_into_characters)(
                some
            )
        elif has_lines:
            raise InputError("Words takes lines of text; give lists of words without it")
        else:
            if not set(map(type, some)) <= {list, tuple}:
                some = convert_each(some, as_observation, first)
            bounds = offsets_of(np.fromiter(map(len, some), np.int64, len(some)))
            fields = _token_fields(some, first, compose)
        yield TextBatch(fields, bounds, first, some, has_lines)
        first += len(some)


def nfc_strings(strings: list[str]) -> list[str]:
    """Return `strings` with their accents composed. Raises `TypeError` if one is not a str."""
    if unicodedata.is_normalized("NFC", "\0".join(strings)):
        return strings
    return [unicodedata.normalize("NFC", string) for string in strings]


def _token_fields(sequences: list[Any], first: int, compose: bool) -> StringArray:
    tokens = list(chain.from_iterable(sequences))
    try:
        return string_array(nfc_strings(tokens) if compose else tokens)
    except TypeError:
        texts = []
        for i, sequence in enumerate(sequences, first):
            if any(token is None for token in sequence):
                raise locate(
                    MissingSymbolError("a token is None; give a symbol"), index=i
                ) from None
            with at_item(i):
                texts.append([str(as_name(token, "a token")) for token in sequence])
        return _token_fields(texts, first, compose)


def lines_of(words: Words) -> Iterable[str]:
    """Return the lines that `words` was given, not yet split."""
    return words._lines
