"""Strings of labels for kernels, each stored once, so that equal strings have equal numbers.

A string is its last label and the string before that. It also knows its first label and the
string after that, which makes a queue of owed labels cheap at both ends.
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Ints, Longs, grown
from wfst.core.containers.hash_table import IdTable, find_or_add, new_id_table, with_room
from wfst.core.graph import EPSILON
from wfst.core.kernel import kernel

NO_LABELS = 0


class LabelStrings(NamedTuple):
    """The strings so far. Adding a label to a string of length n can make n + 1 new ones."""

    table: IdTable  # Of (string before) << 32 | last label.
    firsts: Ints
    rests: Ints
    lengths: Ints
    longest: Longs  # One item.


def new_label_strings() -> LabelStrings:
    """Return a store that holds just the empty string."""
    table = new_id_table()
    find_or_add(table, NO_LABELS)
    firsts, rests, lengths = (np.zeros(len(table.keys), np.int32) for _ in range(3))
    return LabelStrings(table, firsts, rests, lengths, np.zeros(1, np.int64))


def grow_label_strings(strings: LabelStrings, more: int) -> LabelStrings:
    """Return the same strings, with room for `more`."""
    table = with_room(strings.table, more)
    firsts, rests, lengths = (grown(column, len(table.keys)) for column in strings[1:4])
    return LabelStrings(table, firsts, rests, lengths, strings.longest)


def string_labels(strings: LabelStrings, string: int) -> list[int]:
    """Return the labels of `string`."""
    labels = []
    while string != NO_LABELS:
        labels.append(int(strings.firsts[string]))
        string = strings.rests[string]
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
    while True:
        known = strings.table.size[0]
        suffix = find_or_add(strings.table, string << 32 | int(label))
        if longer >= 0:
            strings.rests[longer] = suffix
        result = suffix if result < 0 else result
        if suffix < known:
            return result
        strings.firsts[suffix] = strings.firsts[string] if string != NO_LABELS else label
        strings.rests[suffix], strings.lengths[suffix] = NO_LABELS, strings.lengths[string] + 1
        strings.longest[0] = max(strings.longest[0], strings.lengths[suffix])
        if string == NO_LABELS:
            return result
        longer, string = suffix, int(strings.rests[string])
