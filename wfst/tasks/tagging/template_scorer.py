"""The costs of tokens under templates. Most look at one word, so those are summed by word."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, offsets_of
from wfst.core.containers.hash_table import find_keys
from wfst.core.kernel import kernel, run
from wfst.core.text.vocabulary import Vocabulary
from wfst.models.linear.features import FeatureCosts, Features
from wfst.tasks.tagging.sentences import TokenBatch, numbered_after
from wfst.tasks.tagging.templates import OUTSIDE, Templates, features_of, keys_for

_KEPT_CELLS = 1 << 22


class _Profiles(NamedTuple):
    traits: Ints  # Words x traits.
    costs: Floats  # Words x offsets x tags: what a word adds to a token from so far away.


class Scorer:
    """Keeps the profiles of the commonest words, and makes those of others as they come."""

    def __init__(self, templates: Templates, rows: FeatureCosts) -> None:
        self.templates, self.rows, parts = templates, rows, templates.parts
        is_of_words = parts[:, [1, 3]].max(axis=1) < len(templates.traits)
        is_simple = is_of_words & (parts[:, 2] == parts[:, 4])
        simple, self.mixed = parts[is_simple], parts[~is_simple]
        self.offsets, self.sizes = np.unique(simple[:, 2], return_counts=True)
        self.simple = simple[np.argsort(simple[:, 2], kind="stable")] * (1, 1, 0, 1, 0)

    def __call__(self, corpus: TokenBatch) -> Floats:
        """Return tokens x tags."""
        (common, kept), (words, *more) = self._common, corpus.columns(self.templates.width)
        numbers, others = numbered_after(common, words)
        traits, new = kept.traits.take(numbers, axis=0, mode="clip"), kept
        if others:
            new, is_new = self._profiles(self.templates.traits_of(others)), numbers >= len(common)
            traits[is_new] = new.traits[numbers[is_new] - len(common)]
        traits = self.templates.with_columns(traits, more)
        found = find_keys(self.templates.keys, keys_for(traits, corpus.lengths, self.mixed))
        costs = self.rows.frame_costs(features_of(found, len(words)))
        profiles, bounds = (kept.costs, new.costs, self._outside), offsets_of(corpus.lengths)
        run(_add_words, 5 * costs.size, *profiles, self.offsets, numbers, bounds, costs)
        return costs

    @cached_property
    def _common(self) -> tuple[Vocabulary, _Profiles]:
        words = self.templates.lexicon.commonest(
            _KEPT_CELLS // len(self.offsets) // self.rows.width
        )
        return Vocabulary(words).shrink(), self._profiles(self.templates.traits_of(words))

    @cached_property
    def _outside(self) -> Floats:
        return self._profiles(np.full((1, len(self.templates.traits)), OUTSIDE, np.int32)).costs

    def _profiles(self, traits: Ints) -> _Profiles:
        """Each word and offset is one frame, with the templates that have that offset."""
        keys = keys_for(traits, np.array([len(traits)]), self.simple)
        offsets = offsets_of(self.sizes[None].repeat(len(traits), 0).ravel())
        found = find_keys(self.templates.keys, keys)
        costs = self.rows.frame_costs(Features(offsets, found, np.zeros(0)))
        return _Profiles(traits, costs.reshape(len(traits), len(self.offsets), -1))


@kernel
def _add_words(
    kept: Floats,
    new: Floats,
    outside: Floats,
    offsets: Longs,
    words: Ints,
    bounds: Longs,
    costs: Floats,
) -> None:
    for sentence in range(len(bounds) - 1):
        begin, end = bounds[sentence], bounds[sentence + 1]
        for token in range(begin, end):
            for k in range(len(offsets)):
                table, word = outside, 0
                if begin <= token + offsets[k] < end:
                    word = words[token + offsets[k]]
                    table, word = (kept, word + 0) if word < len(kept) else (new, word - len(kept))
                for j in range(costs.shape[1]):
                    costs[token, j] += table[word, k, j]
