"""The HMM tagger's model of rare and unknown words.

P(tag | word) is estimated in steps, each of which is the prior for the next: from the word's shape,
from ever longer suffixes (Brants 2000) and prefixes, from the word in other letter cases, and from
the word itself. Bayes' rule turns that into P(word | tag), up to a factor that no tag affects.

Each step is a level of evidence. It has a key for each word, and counts of tags for each key.
"""

import math
from itertools import repeat
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Ints, Longs, offsets_of
from wfst.core.kernel import BoundKernel, kernel
from wfst.core.text.case import Folding, fold_case
from wfst.core.text.string_array import Affixes, StringArray, string_array, unpack_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.tasks.tagging.tag_counts import CountMatrix
from wfst.tasks.tagging.word_shapes import FEW_AFFIXED_WORDS, affixes_of, shapes_of

_RARE = 10  # Unknown words are taken to be like those seen this often or less.
_SUFFIXES, _PREFIXES = 5, 3  # The longest ones that are used, in characters.
_AFFIX_PRIOR, _CASE_PRIOR, _WORD_PRIOR = 8.0, 1.0, 0.5  # The weight of each prior, in counts.
_OTHER_CASES = 0.25  # The word's count in other letter cases is raised to this power.
# A tag is pruned below this share of the best tag's probability: if seen with the word, and if not.
_PRUNE_SEEN, _PRUNE_UNSEEN = 0.001, 0.01

# The levels: the class of the first character, the suffixes, the prefixes, the shape, the word in
# lower case, and the word. An affix includes that class, so capitalised words have their own.
_AFFIX_SIZES = [1, *range(-2, -2 - _SUFFIXES, -1), *range(2, _PREFIXES + 2)]
_INITIAL, _FIRST_SUFFIX, _FIRST_PREFIX = 0, 1, 1 + _SUFFIXES
_SHAPE, _LOWER, _WORD, _LEVELS = range(len(_AFFIX_SIZES), len(_AFFIX_SIZES) + 4)


class _Evidence(NamedTuple):
    """The counts of all the levels, in compressed sparse rows."""

    rows: Ints  # Keys x levels: the row of counts, or -1.
    offsets: Longs
    tags: Ints
    counts: Floats
    prior: Floats  # P(tag) for a rare word.
    totals: Floats  # By tag: its count.
    prunes: bool


class Guesser:
    """Estimates from `words`, the count of each word with each tag, whose sums are `totals`.

    With `prunes`, a word's least likely tags are ruled out, which speeds up search.
    """

    def __init__(self, words: CountMatrix, totals: Floats, folding: Folding, prunes: bool) -> None:
        strings, counts = words.strings.strings(), words.totals()
        # Each rare word counts once in all, however often it was seen.
        rare = np.where(counts <= max(_RARE, counts.min()), 1 / np.maximum(counts, 1), 0.0)
        self._folding, self._keys = folding, Vocabulary()
        *spellings, lower, _ = self._keys_by_level(strings)
        levels = [words.by(keys, rare) for keys in spellings]
        levels += words.by(lower, np.ones(len(strings))), words
        ids = [self._keys.add(unpack_array(level.strings.packed())) for level in levels]
        rows, first = np.full((len(self._keys.shrink()), _LEVELS), -1, np.int32), 0
        for level, keys in enumerate(ids):
            rows[keys, level] = np.arange(first, first + len(keys))
            first += len(keys)
        rare_tag_counts = words.tag_totals(rare) + 1 / words.width
        self._evidence = _Evidence(
            rows=rows,
            offsets=offsets_of(np.concatenate([np.diff(level.offsets) for level in levels])),
            tags=np.concatenate([level.tags for level in levels]),
            counts=np.concatenate([level.counts for level in levels]),
            prior=rare_tag_counts / rare_tag_counts.sum(),
            totals=totals,
            prunes=prunes,
        )
        self._kernel = BoundKernel(_guess)

    def costs(self, words: list[str]) -> Floats:
        """Return words x tags: -log P(word | tag), up to a constant for each word."""
        if len(words) <= FEW_AFFIXED_WORDS:
            marked, whole = self._spellings(words)
            keys = self._keys.find(string_array(affixes_of(marked, _AFFIX_SIZES) + whole))
        else:
            keys = np.concatenate(list(map(self._keys.find, self._keys_by_level(words))))
        width = len(self._evidence.totals)
        costs = np.empty((len(words), width))
        self._kernel.run(
            2 * _LEVELS * costs.size, self._evidence, keys, np.empty((4, width)), costs
        )
        return costs

    def _spellings(self, words: list[str]) -> tuple[list[str], list[str]]:
        """Return the strings whose affixes are keys, and then the keys of the other levels."""
        shapes, lower = shapes_of(words), fold_case(words, self._folding)
        initials = [shape[:1] or " " for shape in shapes]
        marked = [initial + word + initial for initial, word in zip(initials, lower, strict=True)]
        return marked, shapes + lower + words

    def _keys_by_level(self, words: list[str]) -> list[StringArray]:
        marked, whole = self._spellings(words)
        affixes = Affixes(marked).of_sizes(np.array(_AFFIX_SIZES))
        by_level: list[StringArray] = []
        for text, begins, ends in affixes, string_array(whole):
            shape = -1, len(words)
            by_level += map(StringArray, repeat(text), begins.reshape(shape), ends.reshape(shape))
        return by_level


@kernel
def _guess(evidence: _Evidence, keys: Ints, work: Floats, costs: Floats) -> None:
    """Fill in the words x tags `costs`. `keys` has the key of each word, level after level."""
    for word in range(len(costs)):
        _guess_from_spelling(evidence, keys[word :: len(costs)], work, costs[word])
        _guess_from_word(evidence, keys[word :: len(costs)], work, costs[word])


@kernel
def _guess_from_spelling(evidence: _Evidence, keys: Ints, work: Floats, guess: Floats) -> None:
    """Set `guess` in proportion to P(tag | the shape and the affixes of a word)."""
    by_shape, by_prefix = work[0], work[1]
    for tag in range(len(guess)):
        by_shape[tag] = evidence.prior[tag]
    _add_counts(evidence, keys, _INITIAL, _AFFIX_PRIOR, by_shape)
    _add_counts(evidence, keys, _SHAPE, _AFFIX_PRIOR, by_shape)
    for tag in range(len(guess)):
        guess[tag] = by_prefix[tag] = by_shape[tag]
    for level in range(_FIRST_SUFFIX, _FIRST_PREFIX):
        _add_counts(evidence, keys, level, _AFFIX_PRIOR, guess)
    for level in range(_FIRST_PREFIX, _SHAPE):
        _add_counts(evidence, keys, level, _AFFIX_PRIOR, by_prefix)
    for tag in range(len(guess)):  # The evidence of the prefixes has half the weight.
        guess[tag] *= math.sqrt(by_prefix[tag] / by_shape[tag])


@kernel
def _guess_from_word(evidence: _Evidence, keys: Ints, work: Floats, guess: Floats) -> None:
    """Update `guess` by the counts of the word in each letter case, and turn it into costs."""
    counts, other_cases = work[2], work[3]
    for tag in range(len(guess)):
        counts[tag] = other_cases[tag] = 0.0
    _add_counts(evidence, keys, _WORD, 0.0, counts)
    _add_counts(evidence, keys, _LOWER, 0.0, other_cases)
    for tag in range(len(guess)):
        other_cases[tag] = max(other_cases[tag] - counts[tag], 0.0)
    damping = max(_sum(other_cases), 1.0) ** (_OTHER_CASES - 1)
    weight = _CASE_PRIOR / _sum(guess)
    for tag in range(len(guess)):
        guess[tag] = other_cases[tag] * damping + guess[tag] * weight
    total, best = _sum(guess), 0.0
    for tag in range(len(guess)):
        guess[tag] /= total
    _add_counts(evidence, keys, _WORD, _WORD_PRIOR, guess)
    for tag in range(len(guess) if evidence.prunes else 0):
        best = max(best, guess[tag])
    for tag in range(len(guess)):
        is_pruned = guess[tag] < (_PRUNE_SEEN if counts[tag] >= 0.5 else _PRUNE_UNSEEN) * best
        guess[tag] = INF if is_pruned else 0.0 - np.log(guess[tag] / evidence.totals[tag])


@kernel
def _add_counts(evidence: _Evidence, keys: Ints, level: int, prior: float, values: Floats) -> None:
    """Add to `values` the counts of a word's key at one level.

    With a `prior` over 0, `values` is a distribution that is worth so many counts. It becomes the
    smoothed estimate (prior * values + counts) / (prior + total count).
    """
    row = evidence.rows[keys[level], level] if keys[level] >= 0 else -1
    if row >= 0:
        begin, end, total = evidence.offsets[row], evidence.offsets[row + 1], prior
        for k in range(begin, end):
            total += evidence.counts[k]
        scale = 1 / total if prior else 1.0
        for tag in range(len(values) if prior else 0):
            values[tag] *= prior * scale
        for k in range(begin, end):
            values[evidence.tags[k]] += evidence.counts[k] * scale


@kernel
def _sum(values: Floats) -> float:
    total = 0.0
    for value in values:
        total += value
    return total
