"""Strings as labels. A character's label is its code point, and a byte's is its value."""

from collections.abc import Iterable, Sequence, Set
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from wfst.algorithms.rational import linear_graph
from wfst.core.array_likes import is_table, plain_array, refuse_table
from wfst.core.arrays import Ints, Longs, offsets_of
from wfst.core.errors import InputError
from wfst.core.symbols import (
    EPSILON_NAMES,
    FAILURE,
    NO_SYMBOLS,
    OTHER,
    Name,
    Symbols,
    as_name,
    preferred_labels,
    with_names,
)
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.deferred import machine as deferred
from wfst.machines.named_graph import NamedGraph

Text: TypeAlias = str | Sequence[Name]


def is_text(value: object) -> bool:
    """Say whether `value` is a str of characters or a list of symbols."""
    return isinstance(value, str | list | tuple) or (
        hasattr(value, "__array__") and getattr(value, "ndim", 1) == 1 and not is_table(value)
    )


def checked_text(text: Any, what: str) -> Text:
    """Return the symbols of `text` without epsilons, or raise an `InputError` that calls it `what`.

    The strs `OTHER` and `FAILURE` are one symbol each; any other str is its characters.
    """
    if isinstance(text, str):
        return [text] if text in (OTHER, FAILURE) else text
    if not is_text(text):
        raise InputError(f"{what} is {text!r}; give a str of characters or a list of symbols")
    if not isinstance(text, list | tuple):
        text = plain_array(text).tolist()
    if set(map(type, text)) <= {str, int} and "" not in text and "<eps>" not in text:
        return list(text)
    names = (None if symbol is None else as_name(symbol, f"a symbol in {what}") for symbol in text)
    return [name for name in names if name is not None and name not in EPSILON_NAMES]


def checked_alphabet(alphabet: Any) -> list[Name]:
    """Return the distinct symbols of a str, a set or a list, or raise `InputError`."""
    refuse_table(alphabet, "alphabet", "give one of its columns")
    if isinstance(alphabet, Iterable):
        alphabet = sorted(alphabet, key=str) if isinstance(alphabet, Set) else list(alphabet)
    return list(dict.fromkeys(checked_text(alphabet, "alphabet")))


def table_for(names: Sequence[Name]) -> Symbols:
    """Return a table of distinct `names`, in which characters and numbers are their own labels."""
    return with_names(NO_SYMBOLS, preferred_labels(names))


def encode_texts(texts: Sequence[Text]) -> tuple[Ints, Longs, Symbols]:
    """Return the labels of `texts` end to end, the offset of each text, and their symbol table."""
    symbols = list(chain.from_iterable(texts))
    distinct = list(dict.fromkeys(symbols))
    table = table_for(distinct)
    label_of = dict(zip(distinct, map(table.label, distinct), strict=True))
    labels = np.fromiter(map(label_of.__getitem__, symbols), np.int32, len(symbols))
    return labels, offsets_of(np.fromiter(map(len, texts), np.int64, len(texts))), table


def linear_acceptor(text: Any) -> NamedGraph:
    """Return the unweighted acceptor of one string, or raise `InputError`."""
    if machine := deferred.strings(text, text):
        return machine
    if isinstance(text, bytes):  # As in Pynini, a machine of bytes has no symbol table.
        if 0 in text:
            raise InputError(f"{text!r:.40} has a zero byte, whose label is epsilon; leave it out")
        labels = np.frombuffer(text, np.uint8).astype(np.int32)
        return NamedGraph(linear_graph(labels, labels), Naming(NUMBERED, None, None), None)
    labels, _, table = encode_texts([checked_text(text, "the string")])
    return NamedGraph(linear_graph(labels, labels), Naming(NUMBERED, table, table), None)
