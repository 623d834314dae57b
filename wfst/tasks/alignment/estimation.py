"""The aligner's parameters, and the E-step and the M-step that train both directions at once.

In direction 0 (forward) the source words emit the target words, and in direction 1 the reverse.
So in direction k, side k emits and side 1 - k is emitted.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, sums_by
from wfst.core.containers.hash_table import IdTable, keys_of
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import thread_map
from wfst.tasks.alignment.bitext import PairBlock, cognate_scores
from wfst.tasks.alignment.distortion import (
    NUM_JUMPS,
    JumpModel,
    LinkPosteriors,
    fit_jump_weights,
    link_posteriors,
)
from wfst.training.em_loop import NOT_COMPUTED

_UNSEEN_PROBABILITY = 1e-7  # Of a translation that training never saw.
_SMOOTHING_COUNT = 30.0  # Added to each word's counts, evenly over all its translations.
_MAX_SMOOTHING_EACH = 0.05  # The most that one translation gets of that, in a small vocabulary.
_COGNATE_COUNT = 1.0  # Added to the count of a translation that is spelled the same.


class DirectionModel(NamedTuple):
    """The parameters of one direction. The last item of a table is for what was never seen."""

    translations: Floats  # By word pair: p(emitted word | emitting word).
    nulls: Floats  # By emitted word: p(word | NULL).
    jumps: Floats | None  # The weight of each jump; None in Model 1.


class DirectionCounts(NamedTuple):
    """The expected counts for a `DirectionModel`. Its `jumps` are as in `LinkPosteriors`."""

    translations: Floats
    nulls: Floats
    jumps: Floats


def block_posteriors(
    models: list[DirectionModel], blocks: list[PairBlock], workers: int | None
) -> Iterator[tuple[PairBlock, list[LinkPosteriors]]]:
    """Yield each block, with its posteriors in each direction."""
    jumps = [None if model.jumps is None else JumpModel(model.jumps) for model in models]
    results = thread_map(partial(_posteriors_of_block, models, jumps), blocks, workers)
    return zip(blocks, results, strict=True)


def _posteriors_of_block(
    models: list[DirectionModel], jumps: list[JumpModel | None], block: PairBlock
) -> list[LinkPosteriors]:
    posteriors = []
    for k, model in enumerate(models):
        word_pairs = block.word_pairs.swapaxes(1, 2) if k == 0 else block.word_pairs
        # The number -1, for what is unknown, takes the last item of a table.
        words, nulls = model.translations.take(word_pairs), model.nulls.take(block.words[1 - k])
        emitted, emitting = block.lengths[1 - k], block.lengths[k]
        posteriors.append(link_posteriors(words, nulls, emitted, emitting, jumps[k]))
    return posteriors


class AlignmentEstimator:
    """The two steps of EM on a corpus. `table` numbers the word pairs of `blocks`."""

    def __init__(
        self,
        vocabularies: list[Vocabulary],
        table: IdTable,
        blocks: list[PairBlock],
        *,
        agree: bool,
        priors: bool,
        workers: int | None,
    ) -> None:
        self.blocks, self.agree, self.priors, self.workers = blocks, agree, priors, workers
        self.vocabulary_sizes = list(map(len, vocabularies))
        self.words_by_pair = np.divmod(keys_of(table), 1 << 32)  # By side.
        if priors:
            self.cognate_counts = _COGNATE_COUNT * cognate_scores(vocabularies, *self.words_by_pair)
        else:
            self.cognate_counts = np.zeros(int(table.size[0]))

    def initial_models(self) -> list[DirectionModel]:
        """Return Model 1 for each direction: uniform, except that cognates are favoured."""
        return [
            DirectionModel(
                translations=np.append(1 + 10 * self.cognate_counts, 1) / num_emitted,
                nulls=np.full(num_emitted + 1, 1 / num_emitted),
                jumps=None,
            )
            for num_emitted in reversed(self.vocabulary_sizes)
        ]

    def e_step(self, models: list[DirectionModel]) -> tuple[float, list[DirectionCounts]]:
        """Return the counts of each direction. Nothing uses the likelihood, so it is left out."""
        counts = [
            DirectionCounts(
                translations=np.zeros(len(model.translations)),
                nulls=np.zeros(len(model.nulls)),
                jumps=np.zeros((2, NUM_JUMPS)),
            )
            for model in models
        ]
        for block, posteriors in block_posteriors(models, self.blocks, self.workers):
            forward, backward = posteriors[0].links.swapaxes(1, 2), posteriors[1].links
            for k, links in enumerate([forward * backward] if self.agree else [forward, backward]):
                np.add.at(counts[k].translations, block.word_pairs.ravel(), links.ravel())
            for k, direction in enumerate(posteriors):
                np.add.at(counts[k].nulls, block.words[1 - k].ravel(), direction.nulls.ravel())
                counts[k].jumps[:] += direction.jumps
        if self.agree:  # Both directions have the same counts, which were summed just once.
            counts[1] = counts[1]._replace(translations=counts[0].translations)
        return NOT_COMPUTED, counts

    def m_step(
        self, models: list[DirectionModel], counts: list[DirectionCounts]
    ) -> list[DirectionModel]:
        """Return the smoothed relative frequencies for each direction."""
        return [self._fit(k, counts[k], models[k].jumps is not None) for k in (0, 1)]

    def _fit(self, k: int, counts: DirectionCounts, has_jumps: bool) -> DirectionModel:
        emitting_words, num_emitted = self.words_by_pair[k], self.vocabulary_sizes[1 - k]
        smoothing = (
            min(_SMOOTHING_COUNT, _MAX_SMOOTHING_EACH * num_emitted) if self.priors else 1e-9
        )
        pair_counts = counts.translations[:-1] + self.cognate_counts
        totals = sums_by(emitting_words, pair_counts, 0) + smoothing
        translations = (pair_counts + smoothing / num_emitted) / totals[emitting_words]
        return DirectionModel(
            translations=np.append(translations, _UNSEEN_PROBABILITY),
            nulls=(counts.nulls + smoothing / len(counts.nulls)) / (counts.nulls.sum() + smoothing),
            jumps=fit_jump_weights(counts.jumps) if has_jumps else None,
        )
