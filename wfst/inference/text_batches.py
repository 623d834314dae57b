"""Text in bulk: lines that stand for their words, and batches of tokens in one string array."""

from __future__ import annotations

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
from wfst.inference.observations import as_observation, check_sequences, convert_each

_SEQUENCES_PER_BATCH = 2048


class Words:
    """Lines of text, each of which stands for the list of its words.

    It can be given wherever many sequences can. An `NGram` reads it without making the lists, which
    is faster.

    Parameters
    ----------
    lines : iterable of str
        The lines, such as `text.splitlines()` or an open file. Spaces, tabs and line endings
        separate the words. The lines are not copied, so an iterator can be read only once.

    Raises
    ------
    InputError
        If `lines` is a single str or bytes, or is not iterable.

    Examples
    --------
    >>> list(Words(["time flies", "like  an arrow"]))
    [['time', 'flies'], ['like', 'an', 'arrow']]
    """

    def __init__(self, lines: Iterable[str]) -> None:
        if isinstance(lines, str | bytes) or not isinstance(lines, Iterable):
            raise InputError("Words takes many lines, such as text.splitlines() or an open file")
        check_sequences(lines)
        self._lines = lines

    def __iter__(self) -> Iterator[list[str]]:
        for i, line in enumerate(self._lines):
            if not isinstance(line, str):
                raise _not_a_line(line, i)
            yield split_words(line)


def _not_a_line(item: object, index: int) -> InputError:
    problem = f"Words takes lines of text, not {item!r:.40}; give lists of words without it"
    return locate(InputError(problem), index=index)


class TextBatch(NamedTuple):
    """Some consecutive sequences of a corpus, with their tokens in one array."""

    fields: StringArray
    bounds: Longs  # Sequence i has the tokens from `bounds[i]` to `bounds[i + 1]`.
    first: int  # The index in the corpus of sequence 0.
    given: list[Any]  # The sequences themselves.
    has_lines: bool  # Whether those are the lines of a `Words`.

    def place(self, token: int) -> tuple[int, int]:
        """Return the corpus index of a token's sequence, and the token's position in it from 1."""
        i = int(self.bounds.searchsorted(token, "right")) - 1
        return self.first + i, int(token - self.bounds[i]) + 1

    def sequences(self) -> list[Any]:
        """Return the sequences, with words as lists."""
        return list(Words(self.given)) if self.has_lines else self.given


class MissingSymbolError(InputError):
    """A sequence holds None."""


def text_batches(sequences: Iterable[Any], *, compose: bool = True) -> Iterator[TextBatch]:
    """Yield `sequences` a few thousand at a time; with `compose`, in Unicode NFC."""
    check_sequences(sequences)
    has_lines, first = isinstance(sequences, Words), 0
    stream = iter(sequences._lines if isinstance(sequences, Words) else sequences)
    while given := list(islice(stream, _SEQUENCES_PER_BATCH)):
        if all(issubclass(kind, str) for kind in set(map(type, given))):
            given = nfc_strings(given) if compose else given
            split = split_lines_into_words if has_lines else split_lines_into_characters
            tokens, bounds = split(given)
        elif has_lines:
            i = next(i for i, line in enumerate(given) if not isinstance(line, str))
            raise _not_a_line(given[i], first + i)
        else:
            if not set(map(type, given)) <= {list, tuple}:
                given = convert_each(given, as_observation, first)
            bounds = offsets_of(np.fromiter(map(len, given), np.int64, len(given)))
            tokens = _token_array(given, first, compose)
        yield TextBatch(tokens, bounds, first, given, has_lines)
        first += len(given)


def nfc_strings(strings: list[str]) -> list[str]:
    """Return `strings` in Unicode NFC. Raises `TypeError` if one is not a str."""
    if unicodedata.is_normalized("NFC", "\0".join(strings)):
        return strings
    return [unicodedata.normalize("NFC", string) for string in strings]


def _token_array(sequences: list[Any], first: int, compose: bool) -> StringArray:
    tokens = list(chain.from_iterable(sequences))
    try:
        return string_array(nfc_strings(tokens) if compose else tokens)
    except TypeError:  # Some token is not a str.
        texts = []
        for i, sequence in enumerate(sequences, first):
            if any(token is None for token in sequence):
                error = MissingSymbolError("a token is None; give a symbol")
                raise locate(error, index=i) from None
            with at_item(i):
                texts.append([str(as_name(token, "a token")) for token in sequence])
        return _token_array(texts, first, compose)


def lines_of(words: Words) -> Iterable[str]:
    """Return the lines that `words` was given, not yet split."""
    return words._lines
