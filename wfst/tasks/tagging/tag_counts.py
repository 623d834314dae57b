"""Sparse tables of how often each string (a word, an affix or a shape) had each tag."""

from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, offsets_of, owners_of, sums_by
from wfst.core.errors import require
from wfst.core.kernel import kernel, run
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
        return self.added_to(np.zeros((len(strings.ends), self.width)), strings, 0.0)

    def added_to(self, rows: Floats, strings: StringArray, prior: float) -> Floats:
        """Add each string's counts to its row of `rows`, in place, and return them.

        With a `prior` over 0, each row is a distribution that is worth so many counts. It becomes
        the smoothed estimate (prior * row + counts) / (prior + total count).
        """
        ids = self.strings.find(strings)
        run(_add_counts, rows.size, self.offsets, self.tags, self.counts, ids, prior, rows)
        return rows

    def by(self, strings: StringArray, weights: Floats) -> "CountMatrix":
        """Regroup the counts: those of string i go to `strings[i]`, times `weights[i]`."""
        ids = owners_of(self.offsets)
        return count_matrix(strings, ids, self.tags, self.counts * weights[ids], self.width)

    def totals(self) -> Floats:
        """Return each string's count, summed over the tags."""
        return sums_by(owners_of(self.offsets), self.counts, len(self.strings))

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


@kernel
def _add_counts(
    offsets: Longs, tags: Ints, counts: Floats, ids: Ints, prior: float, rows: Floats
) -> None:
    for i in range(len(ids)):
        if ids[i] >= 0:
            begin, end, total = offsets[ids[i]], offsets[ids[i] + 1], prior
            for k in range(begin, end):
                total += counts[k]
            scale = 1 / total if prior else 1.0
            if prior:
                for j in range(rows.shape[1]):
                    rows[i, j] *= prior * scale
            for k in range(begin, end):
                rows[i, tags[k]] += counts[k] * scale
