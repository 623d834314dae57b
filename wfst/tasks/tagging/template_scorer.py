"""Computes the costs of tokens' tags from feature templates, quickly.

Most templates look at a single word, so the sum of their costs depends only on that word and its
offset from the token. Those sums are computed once for each word type. Only the other templates,
which look at two words or at an extra column, are looked up for every token.
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, offsets_of
from wfst.core.caching import cached_property
from wfst.core.containers.hash_table import IdTable, find_key, find_keys, prefetch_key
from wfst.core.kernel import BoundKernel, kernel, run
from wfst.core.threads import take_idle
from wfst.models.linear_chain.features import SIMD_PADDING, FeatureCosts, Features, sum_frame
from wfst.tasks.tagging.common_words import FEW_WORDS, CommonWords
from wfst.tasks.tagging.sentences import TokenBatch
from wfst.tasks.tagging.templates import (
    OUTSIDE,
    Templates,
    feature_keys,
    pack_keys,
    uniform_features,
)

_CACHE_CELLS = 1 << 22  # Words x offsets x tags.


class _WordTable(NamedTuple):
    attribute_ids: Ints  # Words x attributes.
    costs: Floats  # Words x offsets x tags: what a word at that offset adds to a token's costs.


class _SentenceModel(NamedTuple):
    """What `_score_sentence` needs of a `TemplateScorer`."""

    keys: IdTable
    feature_costs: FeatureCosts
    cached: _WordTable
    outside_costs: Floats
    offsets: Longs
    word_slots: Longs
    token_slots: Longs
    word_bounds: Longs  # By new word and offset: where its features begin.
    token_bounds: Longs  # By token: likewise.
    no_values: Floats


class _SentenceBuffers(NamedTuple):
    bounds: Longs  # Two items: 0, and the number of words being scored.
    attribute_ids: Ints
    keys: Longs
    feature_ids: Ints
    new_costs: Floats  # Flat, and padded for SIMD.
    costs: Floats  # Likewise.
    new_table: Floats  # A view of `new_costs` as words x offsets x tags.
    token_table: Floats  # A view of `costs` as tokens x tags.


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
        self._idle_buffers: list[_SentenceBuffers] = []
        self._kernel = BoundKernel(_score_sentence)

    def __call__(self, batch: TokenBatch) -> Floats:
        """Return the tokens x tags costs."""
        is_one_sentence = len(batch.lengths) == 1 and 0 < len(batch.tokens) <= FEW_WORDS
        if is_one_sentence and self.templates.num_columns == 1:
            return self._sentence_costs(batch.columns(1)[0])
        cached_words, cached = self._cache
        words, *columns = batch.columns(self.templates.num_columns)
        word_ids, new_words = cached_words.ids(words)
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

    def _sentence_costs(self, words: list[str]) -> Floats:
        """Do the same steps for a few words in one kernel, with buffers from an earlier call."""
        cached_words, cached = self._cache
        word_ids, new_words = cached_words.ids(words)
        new_ids = self.templates.attribute_ids(new_words) if new_words else cached.attribute_ids[:0]
        buffers = take_idle(self._idle_buffers, self._new_buffers)
        steps = len(words) * len(self.templates.slots) * self.feature_costs.width
        self._kernel.run(steps, self._sentence_model, buffers, word_ids, new_ids)
        costs = buffers.token_table[: len(words)].copy()
        self._idle_buffers.append(buffers)
        return costs

    def _new_buffers(self) -> _SentenceBuffers:
        width, num_keys = self.feature_costs.width, FEW_WORDS * len(self.templates.slots)
        new_costs = np.empty(FEW_WORDS * len(self.offsets) * width + SIMD_PADDING)
        costs = np.empty(FEW_WORDS * width + SIMD_PADDING)
        return _SentenceBuffers(
            bounds=np.zeros(2, np.int64),
            attribute_ids=np.empty((FEW_WORDS, len(self.templates.attributes)), np.int32),
            keys=np.empty(num_keys, np.int64),
            feature_ids=np.empty(num_keys, np.int32),
            new_costs=new_costs,
            costs=costs,
            new_table=new_costs[:-SIMD_PADDING].reshape(FEW_WORDS, len(self.offsets), width),
            token_table=costs[:-SIMD_PADDING].reshape(FEW_WORDS, width),
        )

    @cached_property
    def _sentence_model(self) -> _SentenceModel:
        return _SentenceModel(
            keys=self.templates.keys,
            feature_costs=self.feature_costs,
            cached=self._cache[1],
            outside_costs=self._outside_costs,
            offsets=self.offsets,
            word_slots=self.word_slots,
            token_slots=self.token_slots,
            word_bounds=offsets_of(np.tile(self.templates_per_offset, FEW_WORDS)),
            token_bounds=np.arange(FEW_WORDS + 1) * len(self.token_slots),
            no_values=np.zeros(0),
        )

    @cached_property
    def _cache(self) -> tuple[CommonWords, _WordTable]:
        count = _CACHE_CELLS // len(self.offsets) // self.feature_costs.width
        words = self.templates.word_counts.commonest(count)
        return CommonWords(words), self._word_table(self.templates.attribute_ids(words))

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
def _score_sentence(
    model: _SentenceModel, buffers: _SentenceBuffers, word_ids: Ints, new_ids: Ints
) -> None:
    """Put a sentence's costs in `buffers`. `new_ids` are the attributes of its uncached words."""
    features = _find_features(model, buffers, new_ids, model.word_slots, model.word_bounds)
    for frame in range(len(new_ids) * len(model.offsets)):
        at = frame * model.feature_costs.width
        sum_frame(model.feature_costs, features, frame, buffers.new_costs, at)
    cached_ids, ids = model.cached.attribute_ids, buffers.attribute_ids[: len(word_ids)]
    for token in range(len(word_ids)):
        word = word_ids[token]
        for k in range(ids.shape[1]):
            is_cached = word < len(cached_ids)
            ids[token, k] = cached_ids[word, k] if is_cached else new_ids[word - len(cached_ids), k]
    features = _find_features(model, buffers, ids, model.token_slots, model.token_bounds)
    for token in range(len(word_ids)):
        at = token * model.feature_costs.width
        sum_frame(model.feature_costs, features, token, buffers.costs, at)
    _add_word_costs(
        model.cached.costs,
        buffers.new_table,
        model.outside_costs,
        model.offsets,
        word_ids,
        buffers.bounds,
        buffers.token_table,
    )


@kernel
def _find_features(
    model: _SentenceModel, buffers: _SentenceBuffers, ids: Ints, slots: Longs, bounds: Longs
) -> Features:
    """Return the features that `slots` give to a sentence whose attributes have these `ids`."""
    buffers.bounds[1], keys = len(ids), buffers.keys[: len(ids) * len(slots)]
    pack_keys(ids, buffers.bounds, slots, keys)
    for key in keys:
        prefetch_key(model.keys, max(0, key))
    for i in range(len(keys)):
        buffers.feature_ids[i] = find_key(model.keys, keys[i]) if keys[i] >= 0 else -1
    return Features(bounds, buffers.feature_ids[: len(keys)], model.no_values)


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
