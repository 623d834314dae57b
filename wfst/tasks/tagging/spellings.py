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
    spans,
    sums_by,
)
from wfst.core.errors import require
from wfst.core.fields import fields_of
from wfst.core.vocabulary import Vocabulary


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

    def rows(self, strings: list[str]) -> Floats:
        """Return strings x tags."""
        numbers = self.strings.find(fields_of(strings))
        found = np.flatnonzero(numbers >= 0)
        begins = self.offsets[numbers[found]]
        sizes = self.offsets[numbers[found] + 1] - begins
        rows, which = np.zeros((len(strings), self.width)), spans(begins, sizes)
        rows[np.repeat(found, sizes), self.tags[which]] = self.counts[which]
        return rows

    def by(self, strings: list[str], weights: Floats) -> "Tallies":
        """Count again, with each string replaced by one of `strings`, and given a weight."""
        owners = owners_of(self.offsets)
        return tallies_of(strings, owners, self.tags, self.counts * weights[owners], self.width)

    def totals(self) -> Floats:
        """Return each string's count."""
        return sums_by(owners_of(self.offsets), self.counts, len(self.strings))

    def state(self) -> tuple[Any, ...]:
        """Return the parts for a file."""
        return self.strings.strings(), owners_of(self.offsets), self.tags, self.counts


def tallies_of(
    strings: list[str], which: Indices, tags: Indices, counts: Floats, width: int
) -> Tallies:
    """Add up `counts`, each of which is for one of `strings` and one of `tags`."""
    vocabulary, kept = Vocabulary(), counts > 0
    numbers = vocabulary.add(fields_of(strings)).astype(np.int64)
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
    return tallies_of(strings, which, tags, counts, width)
