"""What is particular to text among the inputs of models: lists of words, pairs, and values by word.

The tasks on text use these too. All go through the gate of `inference.observations`.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from wfst.core.array_likes import column_names, is_column, is_table, rows_of
from wfst.core.errors import InputError, problem_of
from wfst.core.messages import Message, Option, listing
from wfst.core.options import bad_option
from wfst.core.text.unsplit import is_line
from wfst.inference.observations import check_sequences


def as_list(items: Any, argument: str) -> list[Any]:
    """Return `as_sequence_list(items)`, with an error that names `argument`."""
    try:
        check_sequences(items)
    except InputError as error:
        raise InputError(Message("in ", Option(argument), ", ", problem_of(error))) from None
    return list(items)


def as_rows_of_two(pairs: Any, argument: str) -> list[Any]:
    """Return the items of what should be pairs, which may be the rows of a table or an array."""
    if is_table(pairs):
        if len(names := column_names(pairs)) != 2:
            problem = f" is a table of the columns {listing(list(map(repr, names)))}; give just two"
            raise InputError(Message(Option(argument, is_subject=True), problem))
        return rows_of(pairs)
    if isinstance(pairs, np.ndarray) and pairs.ndim == 2:
        return list(map(tuple, pairs))
    return as_list(pairs, argument)


def labelled_items(values: Any) -> list[tuple[Any, Any]] | None:
    """Return the (label, value) items of a mapping or a pandas Series; for anything else, None."""
    is_series = is_column(values) and hasattr(values, "items")
    return list(values.items()) if is_series or isinstance(values, Mapping) else None


def dict_if_series(values: Any, argument: str) -> Any:
    """Return a pandas Series or a table of two columns as a dict, and anything else as it is."""
    if isinstance(values, Mapping):
        return values
    items = as_rows_of_two(values, argument) if is_table(values) else labelled_items(values)
    if items is None:
        return values
    by_label = dict(items)
    if clashes := [label for label, value in items if by_label[label] not in (value,)]:
        problem = f" has two values for {clashes[0]!r}; keep one"
        raise InputError(Message(Option(argument, is_subject=True), problem))
    return by_label


def has_counts_by_word(values: Any) -> bool:
    """Say whether `values` is a pandas Series of numbers by word, as `value_counts` gives."""
    if not (is_column(values) and hasattr(values, "items") and len(values)):
        return False
    return any(isinstance(word, str) for word in values.index) and values.dtype.kind in "iuf"


def vocabulary_words(vocabulary: Iterable[Any]) -> str | list[Any]:
    """Return the words of the option `vocabulary`. A str lists characters."""
    if isinstance(vocabulary, str):
        return vocabulary
    if isinstance(vocabulary, Mapping | bytes):
        return list(vocabulary)
    if has_counts_by_word(vocabulary):
        return list(vocabulary.index)  # type: ignore[attr-defined]
    if not isinstance(vocabulary, Iterable):
        raise bad_option("vocabulary", vocabulary, "give a list of words, or an open file of them")
    words = as_list(vocabulary, "vocabulary")
    if words and is_line(words[0]) and all(str(word).endswith("\n") for word in words[:-1]):
        return [word.strip(" \t\r\n") for word in words if word.strip(" \t\r\n")]
    return words
