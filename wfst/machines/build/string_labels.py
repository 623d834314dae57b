"""Strings as labels. A character's label is its code point, as in Pynini's machines."""

from collections.abc import Iterable, Sequence, Set
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from wfst.core.arrays import Ints, Longs, offsets_of
from wfst.core.errors import InputError
from wfst.core.symbols import (
    EDGES,
    EPSILON_NAMES,
    FAILURE,
    OTHER,
    Name,
    Symbols,
    as_name,
    with_names,
)

Text: TypeAlias = str | Sequence[Name]


def is_text(value: object) -> bool:
    """Say whether `value` is a str of characters or a list of tokens."""
    return isinstance(value, str | list | tuple | np.ndarray)


def tokens_of(text: Any, what: str) -> Text:
    """Return `text` without epsilons, or raise `InputError`."""
    if isinstance(text, str):
        return [text] if text in (OTHER, FAILURE) else text
    if not is_text(text):
        raise InputError(f"{what} is {text!r}; give a str of characters or a list of symbols")
    if set(map(type, text)) <= {str} and "" not in text and "<eps>" not in text:
        return list(text)
    names = (None if token is None else as_name(token, f"a symbol in {what}") for token in text)
    return [name for name in names if name is not None and name not in EPSILON_NAMES]


def symbols_in(alphabet: Any) -> list[Name]:
    """Return the distinct symbols of a str, a set or a list, or raise `InputError`."""
    if isinstance(alphabet, Iterable):
        alphabet = sorted(alphabet, key=str) if isinstance(alphabet, Set) else list(alphabet)
    return list(dict.fromkeys(tokens_of(alphabet, "alphabet")))


def table_for(names: Sequence[Name]) -> Symbols:
    """Return a table of distinct `names`, in which characters and numbers are their own labels."""
    own = {
        n: n if isinstance(n, int) else ord(n) if len(n) == 1 else EDGES.get(n, 0) for n in names
    }
    return with_names(Symbols(), own)


def labelled(texts: Sequence[Text]) -> tuple[Ints, Longs, Symbols]:
    """Return the labels of `texts` end to end, where each begins, and their table."""
    tokens = list(chain.from_iterable(texts))
    distinct = list(dict.fromkeys(tokens))
    table = table_for(distinct)
    labels = dict(zip(distinct, map(table.label, distinct), strict=True))
    joined = np.fromiter(map(labels.__getitem__, tokens), np.int32, len(tokens))
    return joined, offsets_of(np.fromiter(map(len, texts), np.int64, len(texts))), table
