"""Interned strings of labels for kernels: equal strings have equal numbers.

A string is stored as its last label and the string before that. It also records its head, the first
label, and its tail, the string after that. So it is cheap both to append a label and to remove the
first, as determinization does with residual outputs.
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Ints, grown
from wfst.core.containers.hash_table import IdTable, find_or_add, new_id_table, with_room
from wfst.core.graph import EPSILON
from wfst.core.kernel import kernel

NO_LABELS = 0  # The number of the empty string.


class LabelStrings(NamedTuple):
    """The interned strings. Appending a label to a string of length n can add n + 1 strings."""

    table: IdTable  # Numbers the keys `(string without its last label) << 32 | last label`.
    heads: Ints  # By string: its first label; epsilon for the empty string.
    tails: Ints  # By string: the string without its first label.
    lengths: Ints


def new_label_strings() -> LabelStrings:
    """Return a store that holds just the empty string."""
    table = new_id_table()
    find_or_add(table, NO_LABELS)
    heads, tails, lengths = (np.zeros(len(table.keys), np.int32) for _ in range(3))
    return LabelStrings(table, heads, tails, lengths)


def grow_label_strings(strings: LabelStrings, more: int) -> LabelStrings:
    """Return the same strings, with room for `more`."""
    table = with_room(strings.table, more)
    columns = strings.heads, strings.tails, strings.lengths
    heads, tails, lengths = (grown(column, len(table.keys)) for column in columns)
    return LabelStrings(table, heads, tails, lengths)


def string_labels(strings: LabelStrings, string: int) -> list[int]:
    """Return the labels of `string`."""
    labels = []
    while string != NO_LABELS:
        labels.append(int(strings.heads[string]))
        string = strings.tails[string]
    return labels


@kernel
def has_room(strings: LabelStrings, more: int) -> bool:
    """Say whether `more` new strings fit."""
    return bool(strings.table.size[0] + more <= len(strings.table.keys))


@kernel
def append_label(strings: LabelStrings, string: int, label: int) -> int:
    """Return `string` followed by `label`, which may be epsilon."""
    if label == EPSILON:
        return int(string)
    result, longer, string = -1, -1, int(string)
    while True:  # Intern each suffix of the result, longest first, until one is already known.
        known = strings.table.size[0]
        suffix = find_or_add(strings.table, string << 32 | int(label))
        if longer >= 0:
            strings.tails[longer] = suffix
        result = suffix if result < 0 else result
        if suffix < known:
            return result
        strings.heads[suffix] = strings.heads[string] if string != NO_LABELS else label
        strings.tails[suffix], strings.lengths[suffix] = NO_LABELS, strings.lengths[string] + 1
        if string == NO_LABELS:
            return result
        longer, string = suffix, int(strings.tails[string])
