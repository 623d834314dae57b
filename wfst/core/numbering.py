"""A hash table for kernels that numbers 64-bit keys 0, 1, 2, ... as they first appear."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Ints, Longs
from wfst.core.kernel import kernel, run

_GOLDEN, _ODD, _POSITIVE = 0x9E3779B97F4A7C15, 0xD1342543DE82EF95, 2**63 - 1


class Numbering(NamedTuple):
    """Open addressing with linear probing, never more than half full."""

    slots: Ints  # A key's number plus one; zero where empty.
    keys: Longs  # By number.
    size: Longs  # One item: how many keys there are.


def new_numbering(capacity: int = 0) -> Numbering:
    """Return an empty table with room for at least `capacity` keys."""
    capacity = 1 << max(capacity - 1, 15).bit_length()
    slots = np.zeros(2 * capacity, np.int32)
    return Numbering(slots, np.empty(capacity, np.int64), np.zeros(1, np.int64))


def with_room(table: Numbering, more: int) -> Numbering:
    """Return `table`, or a larger copy, that can take `more` new keys."""
    size = int(table.size[0])
    if size + more <= len(table.keys):
        return table
    larger = new_numbering(max(size + more, 4 * len(table.keys)))
    run(_insert_all, size, larger, table.keys[:size])
    return larger


def numbered(keys: Longs) -> Ints:
    """Return the number of each key."""
    table, numbers, done = new_numbering(1024), np.empty(len(keys), np.int32), 0
    while done < len(keys):
        table = with_room(table, 1)
        done = run(_number_some, 2 * (len(keys) - done), table, keys, done, numbers)
    return numbers


@kernel
def mixed(a: int, b: int) -> int:
    """Return a hash of two numbers that are not negative, which is not negative either."""
    product = (np.uint64(a) + np.uint64(b) * np.uint64(_ODD)) * np.uint64(_GOLDEN)
    return int(np.int64((product ^ (product >> np.uint64(32))) & np.uint64(_POSITIVE)))


@kernel
def number_of(table: Numbering, key: int) -> int:
    """Return the number of `key`, which must not be negative, adding it if it is new."""
    mask = len(table.slots) - 1
    slot = int(np.int64((np.uint64(key) * np.uint64(_GOLDEN)) >> np.uint64(32))) & mask
    while table.slots[slot] != 0:
        number = int(table.slots[slot]) - 1
        if table.keys[number] == key:
            return number
        slot = (slot + 1) & mask
    number = int(table.size[0])
    table.keys[number], table.slots[slot], table.size[0] = key, number + 1, number + 1
    return number


@kernel
def _insert_all(table: Numbering, keys: Longs) -> None:
    for i in range(len(keys)):
        number_of(table, keys[i])


@kernel
def _number_some(table: Numbering, keys: Longs, done: int, numbers: Ints) -> int:
    while done < len(keys) and table.size[0] < len(table.keys):
        numbers[done] = number_of(table, keys[done])
        done += 1
    return done
