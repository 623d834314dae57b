"""The emissions of the HMM tagger, with a model of rare and unknown words.

P(tag | word) is estimated in steps, each of which is the prior for the next: from the word's shape,
from ever longer suffixes (Brants 2000) and prefixes, from the word in other letter cases, and from
the word itself. Bayes' rule turns that into P(word | tag), up to a factor that no tag affects.
"""

from itertools import repeat

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, costs_of, sums_by
from wfst.core.caching import cached_property
from wfst.core.text.case import Folding, fold_case
from wfst.core.text.string_array import Affixes, StringArray, string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.search.frames import EmissionTable, sparse_table, stack_tables
from wfst.tasks.tagging.sentences import extend_vocabulary
from wfst.tasks.tagging.tag_counts import CountMatrix
from wfst.tasks.tagging.word_shapes import shapes_of

_RARE = 10  # Unknown words are taken to be like those seen this often or less.
_SUFFIXES, _PREFIXES = 5, 3  # The longest ones that are used, in characters.
_AFFIX_PRIOR, _CASE_PRIOR, _WORD_PRIOR = 8.0, 1.0, 0.5  # The weight of each prior, in counts.
_PREFIX_WEIGHT = 0.5  # The power to which the evidence of the prefixes is raised.
_OTHER_CASES = 0.25  # The word's count in other letter cases is raised to this power.
# A tag is pruned below this share of the best tag's probability: if seen with the word, and if not.
_PRUNE_SEEN, _PRUNE_UNSEEN = 0.001, 0.01
_CACHED_CELLS = 1 << 21  # Words x tags: the size of the cached table of common words.


class EmissionModel:
    """Emission costs from `words`, the count of each word with each tag.

    Given `unknown`, P(<unk> | tag), known words have their relative frequencies and spelling is not
    used. Otherwise, with `prunes`, a word's least likely tags are ruled out, which speeds up
    search.
    """

    def __init__(
        self, words: CountMatrix, unknown: Floats | None, folding: Folding, *, prunes: bool
    ) -> None:
        self.words, self.unknown, self.folding, self.prunes = words, unknown, folding, prunes
        self.totals = np.maximum(sums_by(words.tags, words.counts, words.width), 1e-300)
        if unknown is None:
            strings, counts = words.strings.strings(), words.totals()
            # Each rare word counts once in all, however often it was seen.
            rare_weights = np.where(
                counts <= max(_RARE, counts.min()), 1 / np.maximum(counts, 1), 0.0
            )
            lower = fold_case(strings, folding)
            self.lowercase_counts = words.by(string_array(lower), np.ones(len(lower)))
            self.spelling_counts = [
                words.by(keys, rare_weights) for keys in _spelling_keys(strings, lower)
            ]
            self.rare_tag_counts = self._weighted_tag_counts(rare_weights) + 1 / words.width

    def unknown_probabilities(self) -> Floats:
        """Return P(<unk> | tag): as given, or about the share of words that were seen once."""
        if self.unknown is not None:
            return self.unknown
        once = self._weighted_tag_counts(np.where(self.words.totals() < 1.5, 1.0, 0.0))
        return np.asarray((once + 0.1) / (self.totals + once + 0.2))

    def table(self, words: list[str]) -> tuple[EmissionTable, Indices]:
        """Return a sparse table of `costs`, and the row of each of `words` in it."""
        common, table = self._common_words
        rows, uncached = extend_vocabulary(common, words)
        if uncached and 4 * len(words) < len(common):  # It is not worth copying the whole table.
            positions = np.flatnonzero(rows < len(common))
            table = table.with_rows(rows[positions])
            rows = rows - np.int32(len(common) - len(positions))
            rows[positions] = np.arange(len(positions))
        if uncached:
            table = stack_tables(table, sparse_table(self.costs(uncached)))
        return table, rows

    def costs(self, words: list[str]) -> Floats:
        """Return words x tags: -log P(word | tag), up to a constant for each word."""
        strings = string_array(words)
        counts = self.words.rows(strings)
        if self.unknown is not None:
            probabilities = counts / self.totals * (1 - self.unknown)
            return costs_of(
                np.where(counts.any(axis=1, keepdims=True), probabilities, self.unknown)
            )
        # `x @ ones` sums each row.
        lower, ones = fold_case(words, self.folding), np.ones((self.words.width, 1))
        levels = list(zip(self.spelling_counts, _spelling_keys(words, lower), strict=True))
        by_shape = _apply_evidence(
            np.tile(self.rare_tag_counts / self.rare_tag_counts.sum(), (len(words), 1)),
            levels[:2],
        )
        guess = _apply_evidence(by_shape.copy(), levels[2:-_PREFIXES])
        by_prefix = _apply_evidence(by_shape.copy(), levels[-_PREFIXES:])
        guess *= (by_prefix / by_shape) ** _PREFIX_WEIGHT
        other_cases = np.maximum(self.lowercase_counts.rows(string_array(lower)) - counts, 0)
        other_cases *= np.maximum(other_cases @ ones, 1) ** (_OTHER_CASES - 1)
        guess = other_cases + guess * (_CASE_PRIOR / (guess @ ones))
        guess = self.words.added_to(guess / (guess @ ones), strings, _WORD_PRIOR)
        costs = costs_of(guess / self.totals)
        if self.prunes:
            thresholds = np.where(counts >= 0.5, _PRUNE_SEEN, _PRUNE_UNSEEN)
            costs[guess < thresholds * guess.max(axis=1, keepdims=True)] = INF
        return costs

    @cached_property
    def _common_words(self) -> tuple[Vocabulary, EmissionTable]:
        """The commonest words and their costs, which every batch can use."""
        words = self.words.commonest(_CACHED_CELLS // self.words.width)
        return Vocabulary(words).shrink(), sparse_table(self.costs(words))

    def _weighted_tag_counts(self, weights: Floats) -> Floats:
        """Return each tag's count, with each word's counts multiplied by its weight."""
        words = self.words
        return sums_by(
            words.tags, words.counts * weights.repeat(np.diff(words.offsets)), words.width
        )


def _spelling_keys(words: list[str], lower: list[str]) -> list[StringArray]:
    """Return each word's key at each level of evidence.

    The levels are the class of the first character, the shape, the suffixes and the prefixes. An
    affix includes that class, so that capitalised words have their own counts.
    """
    shapes = shapes_of(words)
    initials = [shape[:1] or " " for shape in shapes]
    affixes = Affixes(
        [initial + word + initial for initial, word in zip(initials, lower, strict=True)]
    )
    sizes = [*range(-2, -2 - _SUFFIXES, -1), *range(2, _PREFIXES + 2)]
    text, begins, ends = affixes.of_sizes(np.array([1, *sizes]))
    shape = len(sizes) + 1, len(words)
    initial_keys, *affix_keys = map(
        StringArray, repeat(text), begins.reshape(shape), ends.reshape(shape)
    )
    return [initial_keys, string_array(shapes), *affix_keys]


def _apply_evidence(
    probabilities: Floats, spelling_counts: list[tuple[CountMatrix, StringArray]]
) -> Floats:
    """Update words x tags `probabilities` in place: each level is the prior for the next."""
    for counts, strings in spelling_counts:
        counts.added_to(probabilities, strings, _AFFIX_PRIOR)
    return probabilities
