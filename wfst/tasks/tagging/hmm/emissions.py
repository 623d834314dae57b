"""What each tag emits in an HMM tagger. A rare or new word is known by its shape and its ends.

The estimate for a short suffix is the prior for the next longer one (Brants 2000), and the last is
the prior for the word in any case, and then for the word itself.
"""

from functools import cached_property
from itertools import repeat

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, costs_of, sums_by
from wfst.core.text.string_array import Affixes, StringArray, string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.search.frames import EmissionTable, sparse_table, stack_tables
from wfst.tasks.tagging.sentences import numbered_after
from wfst.tasks.tagging.word_shapes import Tallies, shapes_of

_RARE = 10  # New words are taken to be like those seen this often or less.
_SUFFIXES, _PREFIXES = 5, 3
_AFFIX_PRIOR, _CASE_PRIOR, _WORD_PRIOR = 8.0, 1.0, 0.5  # Each weighs as much as so many counts.
_PREFIX_WEIGHT = 0.5
_OTHER_CASES = 0.25  # The word's counts in other cases are raised to this power.
_LEAST_SEEN, _LEAST_GUESSED = 0.001, 0.01  # Of a word's best tag, for another to be kept.
_KEPT_CELLS = 1 << 21


class EmissionModel:
    """`words` has the counts. With `unknown`, P(<unk> | tag), those are used as they are."""

    def __init__(self, words: Tallies, unknown: Floats | None, *, prunes: bool) -> None:
        self.words, self.unknown, self.prunes = words, unknown, prunes
        self.totals = np.maximum(sums_by(words.tags, words.counts, words.width), 1e-300)
        if unknown is None:
            strings, counts = words.strings.strings(), words.totals()
            rare = np.where(counts <= max(_RARE, counts.min()), 1 / np.maximum(counts, 1), 0.0)
            lower = list(map(str.lower, strings))
            self.folded = words.by(string_array(lower), np.ones(len(lower)))
            self.levels = [words.by(keys, rare) for keys in _evidence(strings, lower)]
            self.overall = self._by_tag(rare) + 1 / words.width

    def unseen(self) -> Floats:
        """Return P(<unk> | tag): as given, or about the share of words that were seen once."""
        if self.unknown is not None:
            return self.unknown
        once = self._by_tag(np.where(self.words.totals() < 1.5, 1.0, 0.0))
        return np.asarray((once + 0.1) / (self.totals + once + 0.2))

    def table(self, words: list[str]) -> tuple[EmissionTable, Indices]:
        """Return rows of `costs`, and the row of each of `words`."""
        common, table = self._common
        rows, others = numbered_after(common, words)
        if others and 4 * len(words) < len(common):  # It is not worth copying the whole table.
            places = np.flatnonzero(rows < len(common))
            table, rows = table.with_rows(rows[places]), rows - np.int32(len(common) - len(places))
            rows[places] = np.arange(len(places))
        return stack_tables(table, sparse_table(self.costs(others))) if others else table, rows

    def costs(self, words: list[str]) -> Floats:
        """Return words x tags: the cost of a tag's emitting a word, but for a term of its own."""
        counts = self.words.rows(own := string_array(words))
        if self.unknown is not None:
            chances = counts / self.totals * (1 - self.unknown)
            return costs_of(np.where(counts.any(axis=1, keepdims=True), chances, self.unknown))
        lower, ones = list(map(str.lower, words)), np.ones((self.words.width, 1))
        levels = list(zip(self.levels, _evidence(words, lower), strict=True))
        shaped = _refined(np.tile(self.overall / self.overall.sum(), (len(words), 1)), levels[:2])
        guess = _refined(shaped.copy(), levels[2:-_PREFIXES])
        guess *= (_refined(shaped.copy(), levels[-_PREFIXES:]) / shaped) ** _PREFIX_WEIGHT
        others = np.maximum(self.folded.rows(string_array(lower)) - counts, 0)
        others *= np.maximum(others @ ones, 1) ** (_OTHER_CASES - 1)
        guess = others + guess * (_CASE_PRIOR / (guess @ ones))
        guess = self.words.added_to(guess / (guess @ ones), own, _WORD_PRIOR)
        costs = costs_of(guess / self.totals)
        if self.prunes:
            least = np.where(counts >= 0.5, _LEAST_SEEN, _LEAST_GUESSED)
            costs[guess < least * guess.max(axis=1, keepdims=True)] = INF
        return costs

    @cached_property
    def _common(self) -> tuple[Vocabulary, EmissionTable]:
        words = self.words.commonest(_KEPT_CELLS // self.words.width)
        return Vocabulary(words).shrink(), sparse_table(self.costs(words))

    def _by_tag(self, weights: Floats) -> Floats:
        words = self.words
        return sums_by(
            words.tags, words.counts * weights.repeat(np.diff(words.offsets)), words.width
        )


def _evidence(words: list[str], lower: list[str]) -> list[StringArray]:
    """Return by level: the shape's first mark, the shape, and with that mark, the affixes."""
    shapes = shapes_of(words)
    firsts = [shape[:1] or " " for shape in shapes]
    affixes = Affixes([first + word + first for first, word in zip(firsts, lower, strict=True)])
    sizes = [*range(-2, -2 - _SUFFIXES, -1), *range(2, _PREFIXES + 2)]
    text, begins, ends = affixes.of_sizes(np.array([1, *sizes]))
    shape = len(sizes) + 1, len(words)
    mark, *rest = map(StringArray, repeat(text), begins.reshape(shape), ends.reshape(shape))
    return [mark, string_array(shapes), *rest]


def _refined(shares: Floats, levels: list[tuple[Tallies, StringArray]]) -> Floats:
    for tallies, strings in levels:
        tallies.added_to(shares, strings, _AFFIX_PRIOR)
    return shares
