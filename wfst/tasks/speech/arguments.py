"""Checks of the arguments that several of the speech functions take."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from wfst.core.errors import InputError, warn
from wfst.core.messages import Message, Option
from wfst.core.symbols import Name, as_name
from wfst.core.text.split import split_words
from wfst.inference.observations import as_sequence_list


def check_kind(argument: str, value: object, kind: Any, wanted: str) -> None:
    """Raise `InputError` unless `value` is an instance of `kind`, which `wanted` describes."""
    if not isinstance(value, kind):
        raise InputError(f"{argument} is {value!r:.60}; give {wanted}")


def check_finite(option: str, value: Any) -> float:
    """Return `value` as a float; raise `InputError` unless it is a finite number."""
    if isinstance(value, bool) or not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(Message("give a finite number for ", Option(option), f", not {value!r}"))
    return float(value)


def as_list(argument: str, items: Any, wanted: str) -> list[Any]:
    """Return `items` as a new list; raise `InputError` for a str, a dict or a single object."""
    if isinstance(items, str | bytes | Mapping) or not isinstance(items, Iterable):
        raise InputError(f"{argument} is {items!r:.60}; give a list of {wanted}")
    return as_sequence_list(items)


def as_names(argument: str, names: Any) -> list[Name]:
    """Return a list of words or of phones, each a str or an int."""
    listed = as_list(argument, names, "names")
    if set(map(type, listed)) <= {str, int}:
        return listed
    return [as_name(name, f"an item of {argument}") for name in listed]


def as_transcript(argument: str, words: Any) -> list[Name]:
    """Return the words of a transcript, which is a list or a str."""
    if isinstance(words, str):
        return list(split_words(words))
    warn_if_unordered(argument, words)
    return as_names(argument, words)


def warn_if_unordered(argument: str, items: object) -> None:
    """Warn if `items`, whose order matters, are a set."""
    if isinstance(items, set | frozenset) and len(items) > 1:
        warn(f"{argument} is a set, whose order differs from run to run; give a list")
