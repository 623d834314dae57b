"""Computes the costs of tokens' tags from feature templates, quickly.

Most templates look at a single word, so the sum of their costs depends only on that word and its
offset from the token. Those sums are computed once for each word type. Only the other templates,
which look at two words or at an extra column, are looked up for every token.
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, offsets_of
from wfst.core.caching import cached_property
from wfst.core.containers.hash_table import find_keys
from wfst.core.kernel import kernel, run
from wfst.core.text.vocabulary import Vocabulary
from wfst.models.linear_chain.features import FeatureCosts, Features
from wfst.tasks.tagging.sentences import TokenBatch, extend_vocabulary
from wfst.tasks.tagging.templates import OUTSIDE, Templates, feature_keys, uniform_features

_CACHE_CELLS = 1 << 22  # Words x offsets x tags.


class _WordTable(NamedTuple):
    attribute_ids: Ints  # Words x attributes.
    costs: Floats  # Words x offsets x tags: what a word at that offset adds to a token's costs.


class TemplateScorer:
    """Scores tokens, with a cache of the summed costs of the most frequent words."""

    def __init__(self, templates: Templates, feature_costs: FeatureCosts) -> None:
        self.templates, self.feature_costs = templates, feature_costs
        slots = templates.slots
        uses_no_column = slots[:, [1, 3]].max(axis=1) < len(templates.attributes)
        is_of_one_word = uses_no_column & (slots[:, 2] == slots[:, 4])
        word_slots, self.token_slots = slots[is_of_one_word], slots[~is_of_one_word]
        self.offsets, self.templates_per_offset = np.unique(word_slots[:, 2], return_counts=True)
        # Group these by offset, and then zero the offsets, so that they apply to a word by itself.
        self.word_slots = word_slots[np.argsort(word_slots[:, 2], kind="stable")]
        self.word_slots[:, [2, 4]] = 0

    def __call__(self, batch: TokenBatch) -> Floats:
        """Return the tokens x tags costs."""
        cached_words, cached = self._cache
        words, *columns = batch.columns(self.templates.num_columns)
        word_ids, new_words = extend_vocabulary(cached_words, words)
        attribute_ids = cached.attribute_ids.take(word_ids, axis=0, mode="clip")
        new = cached  # The kernel needs an array even if no word is new.
        if new_words:
            new = self._word_table(self.templates.attribute_ids(new_words))
            is_new = word_ids >= len(cached_words)
            attribute_ids[is_new] = new.attribute_ids[word_ids[is_new] - len(cached_words)]
        attribute_ids = self.templates.with_columns(attribute_ids, columns)
        keys = feature_keys(attribute_ids, batch.lengths, self.token_slots)
        features = uniform_features(find_keys(self.templates.keys, keys), len(words))
        costs = self.feature_costs.frame_costs(features)
        tables, bounds = (cached.costs, new.costs, self._outside_costs), offsets_of(batch.lengths)
        run(_add_word_costs, 5 * costs.size, *tables, self.offsets, word_ids, bounds, costs)
        return costs

    @cached_property
    def _cache(self) -> tuple[Vocabulary, _WordTable]:
        count = _CACHE_CELLS // len(self.offsets) // self.feature_costs.width
        words = self.templates.word_counts.commonest(count)
        return Vocabulary(words).shrink(), self._word_table(self.templates.attribute_ids(words))

    @cached_property
    def _outside_costs(self) -> Floats:
        """The costs of one pseudo-word, which stands beyond the ends of the sentence."""
        attribute_ids = np.full((1, len(self.templates.attributes)), OUTSIDE, np.int32)
        return self._word_table(attribute_ids).costs

    def _word_table(self, attribute_ids: Ints) -> _WordTable:
        """Sum the costs of words, by scoring each (word, offset) as a frame of its own."""
        num_words = len(attribute_ids)
        keys = feature_keys(attribute_ids, np.array([num_words]), self.word_slots)
        bounds = offsets_of(self.templates_per_offset[None].repeat(num_words, 0).ravel())
        features = Features(bounds, find_keys(self.templates.keys, keys), np.zeros(0))
        costs = self.feature_costs.frame_costs(features)
        return _WordTable(attribute_ids, costs.reshape(num_words, len(self.offsets), -1))


@kernel
def _add_word_costs(
    cached: Floats,
    new: Floats,
    outside: Floats,
    offsets: Longs,
    word_ids: Ints,
    bounds: Longs,
    costs: Floats,
) -> None:
    for sentence in range(len(bounds) - 1):
        begin, end = bounds[sentence], bounds[sentence + 1]
        for token in range(begin, end):
            for k in range(len(offsets)):
                table, row = outside, 0
                if begin <= token + offsets[k] < end:
                    word = word_ids[token + offsets[k]]
                    is_cached = word < len(cached)
                    # Adding 0 widens the id to 64 bits, so that both tuples have the same type.
                    table, row = (cached, word + 0) if is_cached else (new, word - len(cached))
                for j in range(costs.shape[1]):
                    costs[token, j] += table[row, k, j]
