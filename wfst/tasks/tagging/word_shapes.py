"""What a word's spelling shows in any script, and counts of tags by such evidence."""

import unicodedata
from itertools import groupby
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
    sums_by,
)
from wfst.core.errors import require
from wfst.core.kernel import kernel, run
from wfst.core.text.string_array import StringArray, string_array
from wfst.core.text.vocabulary import Vocabulary


class _Classes(dict[int, str]):
    def __missing__(self, code: int) -> str:
        category, letter = unicodedata.category(chr(code)), chr(code)
        if category == "Lo":  # A script without case is known by the first letter of its name.
            letter = unicodedata.name(letter, "x")[0].lower()
        marks = {"Lu": "X", "Lt": "X", "Ll": "x", "Lm": "x", "N": "9", "M": "", "So": "*"}
        self[code] = marks.get(category, marks.get(category[0], letter))
        return self[code]


_CLASSES = _Classes()


def shapes_of(words: list[str]) -> list[str]:
    """Return the classes of each word's characters, without repeats: Xx-9 for Covid-19."""
    long = [word.translate(_CLASSES) for word in words]
    short = {shape: "".join(mark for mark, _ in groupby(shape)) for shape in set(long)}
    return list(map(short.__getitem__, long))


class Tallies(NamedTuple):
    """For each of some strings, how often it had each tag that it had."""

    strings: Vocabulary
    offsets: Longs
    tags: Ints
    counts: Floats
    width: int

    def rows(self, strings: StringArray) -> Floats:
        """Return strings x tags."""
        return self.added_to(np.zeros((len(strings.ends), self.width)), strings, 0.0)

    def added_to(self, rows: Floats, strings: StringArray, prior: float) -> Floats:
        """Add each string's counts to its row; or with a `prior`, update its shares by them."""
        numbers = self.strings.find(strings)
        run(_add, rows.size, self.offsets, self.tags, self.counts, numbers, prior, rows)
        return rows

    def by(self, strings: StringArray, weights: Floats) -> "Tallies":
        """Count again, with each string replaced by one of `strings`, and given a weight."""
        owners = owners_of(self.offsets)
        return tallies_of(strings, owners, self.tags, self.counts * weights[owners], self.width)

    def totals(self) -> Floats:
        """Return each string's count."""
        return sums_by(owners_of(self.offsets), self.counts, len(self.strings))

    def commonest(self, count: int) -> list[str]:
        """Return that many strings, or at least one."""
        order = np.argsort(-self.totals(), kind="stable")[: max(1, count)]
        return list(map(self.strings.strings().__getitem__, order.tolist()))

    def state(self) -> tuple[Any, ...]:
        """Return the parts for a file."""
        return self.strings.strings(), owners_of(self.offsets), self.tags, self.counts


def tallies_of(
    strings: StringArray, which: Indices, tags: Indices, counts: Floats, width: int
) -> Tallies:
    """Add up `counts`, each of which is for one of `strings` and one of `tags`."""
    vocabulary, kept = Vocabulary(), counts > 0
    numbers = vocabulary.add(strings).astype(np.int64)
    keys, cells = np.unique(numbers[which[kept]] * width + tags[kept], return_inverse=True)
    offsets = offsets_of(np.bincount(keys // width, minlength=len(vocabulary)))
    sums = sums_by(cells, counts[kept], len(keys))
    return Tallies(vocabulary.shrink(), offsets, (keys % width).astype(np.int32), sums, width)


def tallies_in(state: tuple[Any, ...], width: int) -> Tallies:
    """Undo `Tallies.state`."""
    strings, which, tags, counts = state
    require(
        np.all((tags >= 0) & (tags < width) & (counts > 0) & (counts < INF)), "a count is wrong"
    )
    return tallies_of(string_array(strings), which, tags, counts, width)


@kernel
def _add(
    offsets: Longs, tags: Ints, counts: Floats, numbers: Ints, prior: float, rows: Floats
) -> None:
    for i in range(len(numbers)):
        if numbers[i] >= 0:
            begin, end, total = offsets[numbers[i]], offsets[numbers[i] + 1], prior
            for k in range(begin, end):
                total += counts[k]
            scale = 1 / total if prior else 1.0
            for j in range(rows.shape[1] if prior else 0):
                rows[i, j] *= prior * scale
            for k in range(begin, end):
                rows[i, tags[k]] += counts[k] * scale
