"""Numbering strings in bulk, without hash collisions, in a few dozen bytes each.

A string of up to 7 bytes is its own key in the hash table. A longer one is a chain: each further
key holds the number of the one before and up to 4 more bytes.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from wfst.core.arrays import Ints, grown
from wfst.core.containers.hash_table import (
    IdTable,
    compact_copy,
    find_key,
    find_or_add,
    new_id_table,
    with_room,
)
from wfst.core.errors import LimitError
from wfst.core.kernel import kernel, run, stays_uncompiled
from wfst.core.text.string_array import StringArray, string_array, unpack_strings

_MAX_KEYS = 1 << 29
_HEADROOM = 1 << 13  # Keys. It spares a new table its first few growths.
_CHAINED = 1 << 62
_STEPS_PER_STRING = 24
_CHARACTERS_PER_STEP = 80  # Of a text whose words a dict numbers.


class Vocabulary:
    """Strings, numbered from 0 as they are first added. Any thread may look them up."""

    def __init__(self, strings: Sequence[str] = ()) -> None:
        self._table = new_id_table()
        self._numbers = np.zeros(0, np.int32)  # By key: the string that ends there, or -1.
        self._packed: list[bytes] = []
        self._size = 0
        self.add(string_array(strings))

    def __len__(self) -> int:
        return self._size

    def add(self, strings: StringArray) -> Ints:
        """Return the number of each string, adding those that are new."""
        count, known = len(strings.begins), int(self._table.size[0])
        keys, done = np.empty(count, np.int32), 0
        while done < count:
            longest_chain = int(strings.ends[done] - strings.begins[done]) + 1
            self._table = with_room(self._table, longest_chain + min(count - done, _HEADROOM))
            if len(self._table.keys) > _MAX_KEYS:
                raise LimitError(
                    "there are too many distinct words; the limit is about 100 million"
                )
            steps = _STEPS_PER_STRING * (count - done)
            done = run(_look_up, steps, self._table, strings, done, True, keys)
        self._numbers = grown(self._numbers, int(self._table.size[0]) + 1)
        self._numbers[known : self._table.size[0] + 1] = -1
        numbers = self._numbers.take(keys)
        if not len(unnumbered := np.flatnonzero(numbers < 0)):
            return numbers
        first_seen = unnumbered[np.sort(np.unique(keys[unnumbered], return_index=True)[1])]
        self._numbers[keys[first_seen]] = np.arange(self._size, self._size + len(first_seen))
        self._packed.append(strings.take(first_seen).packed())
        self._size += len(first_seen)
        return self._numbers[keys]

    def find(self, strings: StringArray) -> Ints:
        """Return the number of each string, or -1 if it is absent."""
        keys = np.empty(len(strings.begins), np.int32)
        run(_look_up, _STEPS_PER_STRING * len(keys), self._table, strings, 0, False, keys)
        # A key of -1 takes the last item, a sentinel that is -1 too.
        return self._numbers[: self._table.size[0] + 1].take(keys)

    def strings(self) -> list[str]:
        """Return the strings, by number."""
        return unpack_strings(self.packed())

    def packed(self) -> bytes:
        """Return the strings, by number, in the form of `StringArray.packed`."""
        return b"".join(self._packed)

    def shrink(self) -> Self:
        """Free the spare capacity, and return this vocabulary."""
        self._table, self._packed = compact_copy(self._table), [b"".join(self._packed)]
        self._numbers = self._numbers[: self._table.size[0] + 1].copy()
        return self


def is_dict_quicker(characters: int) -> bool:
    """Say whether a dict numbers the words of so long a text before a `Vocabulary` is compiled."""
    return stays_uncompiled(_look_up, characters // _CHARACTERS_PER_STEP)


@kernel
def _look_up(table: IdTable, strings: StringArray, done: int, add: bool, numbers: Ints) -> int:
    """Give each string from `done` on the number of its last key, or -1.

    Returns the position of the first string for which the table had no room, or else their count.
    """
    for i in range(done, len(numbers)):
        at, end = strings.begins[i], strings.ends[i]
        if add and table.size[0] + end - at >= len(table.keys):
            return i
        until, link = min(end, at + 7), 0
        while True:
            key = _pack_bytes(strings, at, until) | link
            number = np.int64(find_or_add(table, key) if add else find_key(table, key))
            if until == end or number < 0:
                break
            at, until, link = until, min(end, until + 4), _CHAINED | int(number) << 33
        numbers[i] = number
    return len(numbers)


@kernel
def _pack_bytes(strings: StringArray, begin: int, end: int) -> int:
    """Return up to 7 bytes of the text as an integer, with a 1 bit above to mark how many."""
    key, mark = np.uint64(0), np.uint64(1) << np.uint64(8 * (end - begin))
    if begin + 8 <= len(strings.text):  # This is one load, and no branch on the length.
        for k in range(8):
            key |= np.uint64(strings.text[np.uint64(begin) + np.uint64(k)]) << np.uint64(8 * k)
    else:
        for k in range(end - begin):
            key |= np.uint64(strings.text[begin + k]) << np.uint64(8 * k)
    return int(np.int64(key & (mark - np.uint64(1)) | mark))
