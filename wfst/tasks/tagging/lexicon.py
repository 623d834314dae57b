"""What each tag emits in an HMM tagger. A rare or new word is known by its shape and its ends.

The estimate for a short suffix is the prior for the next longer one (Brants 2000), and the last is
the prior for the word in any case, and then for the word itself.
"""

from typing import Any

import numpy as np

from wfst.core.arrays import Floats, sums_by
from wfst.tasks.tagging.spellings import Tallies, shapes_of

_RARE = 10  # New words are taken to be like those seen this often or less.
_SUFFIXES, _PREFIXES = 5, 3
_AFFIX_PRIOR, _CASE_PRIOR, _WORD_PRIOR = 8.0, 1.0, 0.5  # Each weighs as much as so many counts.
_PREFIX_WEIGHT = 0.5
_OTHER_CASES = 0.75  # Their n counts weigh as much as n to the power of 1 less this.


class Lexicon:
    """`words` has the counts. With `unknown`, P(<unk> | tag), those are used as they are."""

    def __init__(self, words: Tallies, unknown: Floats | None) -> None:
        self.words, self.unknown = words, unknown
        self.totals = np.maximum(sums_by(words.tags, words.counts, words.width), 1e-300)
        if unknown is None:
            strings, counts = words.strings.strings(), np.maximum(words.totals(), 1e-300)
            rare: Any = np.where(counts <= max(_RARE, counts.min()), 1 / np.maximum(counts, 1), 0.0)
            lower = list(map(str.lower, strings))
            self.folded = words.by(lower, np.ones(len(lower), np.float64))
            self.levels = [words.by(keys, rare) for keys in _evidence(strings, lower)]
            self.overall = words.by([""] * len(lower), rare).rows([""]) + 1 / words.width

    def unseen(self) -> Floats:
        """Return P(<unk> | tag): as given, or about the share of words that were seen once."""
        if self.unknown is not None:
            return self.unknown
        once = self.words.by([""] * len(self.words.strings), (self.words.totals() < 1.5) * 1.0)
        return np.asarray((once.rows([""])[0] + 0.1) / (self.totals + once.rows([""])[0] + 0.2))

    def chances(self, words: list[str], least: float) -> Floats:
        """Return words x tags: P(word | tag), but for a factor of each word's own.

        A tag that a word never had is left out if it has less than the share `least` of the best.
        """
        counts = self.words.rows(words)
        if self.unknown is not None:
            is_known = counts.any(axis=1, keepdims=True)
            return np.where(is_known, counts / self.totals * (1 - self.unknown), self.unknown)
        lower = list(map(str.lower, words))
        found = [
            level.rows(keys)
            for level, keys in zip(self.levels, _evidence(words, lower), strict=True)
        ]
        shaped = _refined(self.overall / self.overall.sum(), found[:2], _AFFIX_PRIOR)
        guess = _refined(shaped, found[2 : 2 + _SUFFIXES], _AFFIX_PRIOR)
        guess *= (_refined(shaped, found[-_PREFIXES:], _AFFIX_PRIOR) / shaped) ** _PREFIX_WEIGHT
        guess /= guess.sum(axis=1, keepdims=True)
        others = np.maximum(self.folded.rows(lower) - counts, 0)
        others /= np.maximum(others.sum(axis=1, keepdims=True), 1) ** _OTHER_CASES
        guess = _refined(_refined(guess, [others], _CASE_PRIOR), [counts], _WORD_PRIOR)
        guess *= (counts >= 0.5) | (guess >= least * guess.max(axis=1, keepdims=True))
        return np.asarray(guess / self.totals)


def _evidence(words: list[str], lower: list[str]) -> list[list[str]]:
    """Return by level: the first mark of the shape, the shape, suffixes and prefixes."""
    shapes = shapes_of(words)
    firsts = [shape[:1] or " " for shape in shapes]
    ends, starts = list(map(str.__add__, lower, firsts)), list(map(str.__add__, firsts, lower))
    return [
        firsts,
        shapes,
        *([end[-size:] for end in ends] for size in range(2, _SUFFIXES + 2)),
        *([start[:size] for start in starts] for size in range(2, _PREFIXES + 2)),
    ]


def _refined(prior: Floats, levels: list[Floats], strength: float) -> Floats:
    for counts in levels:
        prior = counts + strength * prior
        prior /= (prior @ np.ones(prior.shape[1]))[:, None]
    return prior
