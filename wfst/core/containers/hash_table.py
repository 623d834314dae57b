"""A hash table for kernels that numbers 64-bit keys 0, 1, 2, ... as they first appear."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Ints, Longs
from wfst.core.kernel import kernel, run
from wfst.core.simd import prefetch_one

_GOLDEN_RATIO = 0x9E3779B97F4A7C15  # 2**64 / phi, the multiplier of Fibonacci hashing.
_ODD_MULTIPLIER = 0xD1342543DE82EF95
_LOW_63_BITS = 2**63 - 1
_PREFETCH_DISTANCE = 8  # Keys.


class IdTable(NamedTuple):
    """A hash table by open addressing with linear probing, never more than half full.

    Keys must not be negative. A kernel cannot grow the table: call `with_room` first.
    """

    slots: Ints  # A key's number plus one; zero where empty.
    keys: Longs  # By number.
    size: Longs  # One item: how many keys there are.


def new_id_table(capacity: int = 0) -> IdTable:
    """Return an empty table with room for at least `capacity` keys."""
    capacity = 1 << max(capacity - 1, 15).bit_length()
    slots = np.zeros(2 * capacity, np.int32)
    return IdTable(slots, np.empty(capacity, np.int64), np.zeros(1, np.int64))


def with_room(table: IdTable, more: int) -> IdTable:
    """Return `table`, or a larger copy, that can take `more` new keys."""
    size = int(table.size[0])
    if size + more <= len(table.keys):
        return table
    return compact_copy(table, max(size + more, 4 * len(table.keys)))


def number_keys(keys: Longs) -> Ints:
    """Number the distinct `keys` from 0 as they first appear, and return the number of each."""
    return add_keys(new_id_table(1024), keys)[1]


def add_keys(table: IdTable, keys: Longs) -> tuple[IdTable, Ints]:
    """Add `keys`. Returns `table` or a larger copy, and the number of each key."""
    numbers, done = np.empty(len(keys), np.int32), 0
    while done < len(keys):
        table = with_room(table, 1)
        done = run(_add_until_full, 2 * (len(keys) - done), table, keys, done, numbers)
    return table, numbers


def find_keys(table: IdTable, keys: Longs) -> Ints:
    """Return the number of each key; -1 for one that is absent or negative."""
    numbers = np.empty(len(keys), np.int32)
    run(_find_all, 6 * len(keys), table, keys, numbers)
    return numbers


def keys_of(table: IdTable) -> Longs:
    """Return the keys, by number."""
    return table.keys[: table.size[0]]


def compact_copy(table: IdTable, capacity: int = 0) -> IdTable:
    """Return a copy of `table` that is as small as its keys and `capacity` allow."""
    copy = new_id_table(max(capacity, int(table.size[0])))
    run(_insert_all, 4 * int(table.size[0]), copy, keys_of(table))
    return copy


@kernel
def hash_pair(a: int, b: int) -> int:
    """Return a non-negative hash of two non-negative numbers."""
    product = (np.uint64(a) + np.uint64(b) * np.uint64(_ODD_MULTIPLIER)) * np.uint64(_GOLDEN_RATIO)
    return int(np.int64((product ^ (product >> np.uint64(32))) & np.uint64(_LOW_63_BITS)))


@kernel
def _first_slot(table: IdTable, key: int) -> int:
    hashed = (np.uint64(key) * np.uint64(_GOLDEN_RATIO)) >> np.uint64(32)
    return int(np.int64(hashed)) & (len(table.slots) - 1)


@kernel
def _slot_of(table: IdTable, key: int) -> int:
    """Return the slot that holds `key`, or else the empty slot where it would go."""
    slot, mask = _first_slot(table, key), len(table.slots) - 1
    while table.slots[slot] != 0 and table.keys[table.slots[slot] - 1] != key:
        slot = (slot + 1) & mask
    return slot


@kernel
def prefetch_key(table: IdTable, key: int) -> None:
    """Prefetch the slot of a key that will soon be looked up."""
    prefetch_one(table.slots, _first_slot(table, key))


@kernel
def find_key(table: IdTable, key: int) -> int:
    """Return the number of `key`, or -1 if it is absent."""
    return int(table.slots[_slot_of(table, key)]) - 1


@kernel
def find_or_add(table: IdTable, key: int) -> int:
    """Return the number of `key`, adding it if it is new. The table must have room."""
    slot = _slot_of(table, key)
    if table.slots[slot] != 0:
        return int(table.slots[slot]) - 1
    number = int(table.size[0])
    table.keys[number], table.slots[slot], table.size[0] = key, number + 1, number + 1
    return number


@kernel
def add_unhashed(table: IdTable, key: int) -> int:
    """Number a new key that will never be looked up. Giving it no slot saves a cache miss."""
    number = int(table.size[0])
    table.keys[number], table.size[0] = key, number + 1
    return number


@kernel
def _insert_all(table: IdTable, keys: Longs) -> None:
    for i in range(len(keys)):
        prefetch_key(table, keys[min(i + 2 * _PREFETCH_DISTANCE, len(keys) - 1)])
        find_or_add(table, keys[i])


@kernel
def _find_all(table: IdTable, keys: Longs, numbers: Ints) -> None:
    for i in range(len(keys)):
        if i + 2 * _PREFETCH_DISTANCE < len(keys):
            prefetch_key(table, max(0, keys[i + 2 * _PREFETCH_DISTANCE]))
            prefetch_one(
                table.keys, table.slots[_first_slot(table, max(0, keys[i + _PREFETCH_DISTANCE]))]
            )
        numbers[i] = find_key(table, keys[i]) if keys[i] >= 0 else -1


@kernel
def _add_until_full(table: IdTable, keys: Longs, done: int, numbers: Ints) -> int:
    """Add `keys[done:]` while there is room. Returns the position of the first not added."""
    while done < len(keys) and table.size[0] < len(table.keys):
        prefetch_key(table, keys[min(done + 2 * _PREFETCH_DISTANCE, len(keys) - 1)])
        numbers[done] = find_or_add(table, keys[done])
        done += 1
    return done
