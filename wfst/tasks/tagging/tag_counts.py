"""Sparse tables of how often each string (a word, an affix or a shape) had each tag."""

from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import (
    INF,
    Floats,
    Indices,
    Ints,
    Longs,
    offsets_of,
    owners_of,
    spans,
    sums_by,
)
from wfst.core.errors import require
from wfst.core.text.string_array import StringArray, string_array
from wfst.core.text.vocabulary import Vocabulary


class CountMatrix(NamedTuple):
    """A strings x tags matrix of counts, in compressed sparse rows."""

    strings: Vocabulary
    offsets: Longs  # String i has the entries from `offsets[i]` up to `offsets[i + 1]`.
    tags: Ints
    counts: Floats
    width: int  # The number of tags.

    def rows(self, strings: StringArray) -> Floats:
        """Return the dense `strings` x tags counts. An unknown string has zeros."""
        ids = self.strings.find(strings)
        rows = np.zeros((len(ids), self.width))
        found = np.flatnonzero(ids >= 0)
        sizes = self.offsets[ids[found] + 1] - self.offsets[ids[found]]
        entries = spans(self.offsets[ids[found]], sizes)
        rows[found.repeat(sizes), self.tags[entries]] = self.counts[entries]
        return rows

    def by(self, strings: StringArray, weights: Floats) -> "CountMatrix":
        """Regroup the counts: those of string i go to `strings[i]`, times `weights[i]`."""
        ids = owners_of(self.offsets)
        return count_matrix(strings, ids, self.tags, self.counts * weights[ids], self.width)

    def totals(self) -> Floats:
        """Return each string's count, summed over the tags."""
        return sums_by(owners_of(self.offsets), self.counts, len(self.strings))

    def tag_totals(self, weights: Floats) -> Floats:
        """Return each tag's count, with the counts of string i multiplied by `weights[i]`."""
        return sums_by(self.tags, self.counts * weights.repeat(np.diff(self.offsets)), self.width)

    def commonest(self, count: int) -> list[str]:
        """Return the `count` most frequent strings, but at least one."""
        order = np.argsort(-self.totals(), kind="stable")[: max(1, count)]
        return list(map(self.strings.strings().__getitem__, order.tolist()))

    def state(self) -> tuple[Any, ...]:
        """Return the data to save: the strings, and each entry's string id, tag and count."""
        return self.strings.strings(), owners_of(self.offsets), self.tags, self.counts


def count_matrix(
    strings: StringArray, string_ids: Indices, tags: Indices, counts: Floats, width: int
) -> CountMatrix:
    """Add up `counts`, of which number i is for `strings[string_ids[i]]` with tag `tags[i]`.

    `strings` may have repeats, and `width` is the number of tags.
    """
    vocabulary, is_positive = Vocabulary(), counts > 0
    rows = vocabulary.add(strings).astype(np.int64)
    keys, entries = np.unique(
        rows[string_ids[is_positive]] * width + tags[is_positive], return_inverse=True
    )
    return CountMatrix(
        strings=vocabulary.shrink(),
        offsets=offsets_of(np.bincount(keys // width, minlength=len(vocabulary))),
        tags=(keys % width).astype(np.int32),
        counts=sums_by(entries, counts[is_positive], len(keys)),
        width=width,
    )


def count_matrix_from_state(state: tuple[Any, ...], width: int) -> CountMatrix:
    """Rebuild counts from their `state`. Raises `ValueError` if it is invalid."""
    strings, string_ids, tags, counts = state
    is_valid = (tags >= 0) & (tags < width) & (counts > 0) & (counts < INF)
    require(np.all(is_valid), "a tag or its count is out of range")
    return count_matrix(string_array(strings), string_ids, tags, counts, width)
