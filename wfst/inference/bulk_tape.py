"""Puts a large batch of strs, or of arrays of integers, on a tape in one pass.

The sequences are joined a block at a time. A copy of the whole batch would leave the cache, and the
page faults of its new memory would take longer than the forward algorithm does on a small HMM.
"""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any

import numpy as np

from wfst.core.arrays import Indices, Ints, Longs, offsets_of
from wfst.core.kernel import kernel, run, vectorizes
from wfst.inference.alphabet import Alphabet
from wfst.inference.text.spelling import code_points
from wfst.search.frames import (
    SEQUENCE_END,
    SEQUENCE_START,
    EmissionTable,
    Frames,
    split_by_size,
    tape_of_sequences,
)

_MIN_FRAMES = 2000
_BLOCK_FRAMES = 1 << 15


def bulk_frames(
    alphabet: Alphabet, table: EmissionTable, batch: Sequence[Any], lengths: Longs
) -> Frames | None:
    """Return the frames of `batch`; None if it is small, of another kind, or has an unseen code."""
    if lengths.sum() < _MIN_FRAMES:
        return None
    kinds = set(map(type, batch))
    if kinds == {str}:
        join, lookup, are_rows = _joined_characters, alphabet.rows_by_character, False
    elif kinds == {np.ndarray} and batch[0].dtype.kind in "iu":
        if len(set(map(attrgetter("dtype"), batch))) > 1:
            return None
        join, lookup = _joined_integers, alphabet.rows_by_number
        are_rows = alphabet.numbers_are_rows
    else:
        return None
    bounds = offsets_of(lengths + 2)
    tape = np.empty(bounds[-1], np.int32)
    for first, last in split_by_size(bounds, _BLOCK_FRAMES):
        steps, part = int(bounds[last] - bounds[first]), bounds[first : last + 1]
        if not run(_write_tape, steps, join(batch[first:last]), lookup, are_rows, part, tape):
            return None
    return Frames(table, tape, bounds)


def _joined_characters(parts: Sequence[Any]) -> Indices:
    return code_points("".join(parts))


def _joined_integers(parts: Sequence[Any]) -> Indices:
    """Join 1-D arrays of one type, as the one type for which the kernel is compiled."""
    try:
        codes = np.frombuffer(b"".join(parts), parts[0].dtype)  # Quicker than `np.concatenate`.
    except TypeError:  # An array is not contiguous.
        codes = np.concatenate(parts)
    codes = codes.astype(np.int64, copy=False)
    codes.flags.writeable = False
    return codes


@kernel
def _write_tape(codes: Indices, lookup: Ints, are_rows: bool, bounds: Longs, tape: Ints) -> bool:
    """Write the sequences that have these `bounds`. Say whether each of their `codes` has a row.

    `lookup` ends with a negative row, for all larger codes. As unsigned, a negative code is larger.
    `are_rows` says that each other code is its own row, so that the loop can use SIMD.
    """
    last, highest, signs = np.uint64(len(lookup) - 1), np.uint64(0), 0
    for sequence in range(len(bounds) - 1):
        begin, end = bounds[sequence] + 1, bounds[sequence + 1] - 1
        tape[begin - 1], tape[end] = SEQUENCE_START, SEQUENCE_END
        skipped = bounds[0] + 2 * sequence + 1
        given, rows = codes[begin - skipped : end - skipped], tape[begin:end]
        if are_rows:
            for t in range(len(given)):
                rows[t], highest = np.int32(given[t]), max(highest, np.uint64(given[t]))
        else:
            for t in range(len(given)):
                rows[t] = row = lookup[min(np.uint64(given[t]), last)]
                signs |= row
    return bool(signs >= 0 and highest < last)


@vectorizes(_write_tape)
def _write_whole_tape(
    codes: Indices, lookup: Ints, are_rows: bool, bounds: Longs, tape: Ints
) -> bool:
    rows = lookup.take(codes, mode="clip")
    tape[bounds[0] : bounds[-1]] = tape_of_sequences(rows, bounds - bounds[0])
    return bool(min(codes.min(initial=0), rows.min(initial=0)) >= 0)
