"""The transitions of the HMM tagger: interpolated counts of tag n-grams, as a graph.

The estimator is `wfst.models.hmm.interpolation`. This module adds the rules of a tagging scheme,
and lays the result out as a graph.

State t, for each tag t, has the history (t,), and state `num_tags` is the start of a sentence. A
trigram model also has a state for each pair of tags that was ever followed. If arcs for all tags
would be too many, such a state has arcs only for the trigrams that were seen, and a failure (phi)
arc to the state of its last tag.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO, PhiRhoLabels
from wfst.core.arrays import INF, Flags, Floats, Indices, Longs, costs_of, sums_by
from wfst.core.graph import build_graph
from wfst.models.hmm.interpolation import (
    CountSmoothing,
    TagCounts,
    backoff_weight,
    interpolate,
    with_shorter_histories,
)

MAX_ARCS = 1 << 20  # A larger trigram graph uses failure arcs.


class TransitionCounts(NamedTuple):
    """Counts of tag n-grams, as a tagger stores them. Tag `num_tags` stands before a sentence.

    EM adds to all the bigrams but only to the trigrams that were seen, so both are kept.
    """

    bigrams: Floats  # (Tags + 1) x tags.
    keys: Longs  # Of the trigrams, sorted: (first x (tags + 1) + second) x tags + third.
    trigrams: Floats  # By key.

    @property
    def num_tags(self) -> int:
        return int(self.bigrams.shape[1])

    def by_length(self) -> list[TagCounts]:
        """Return the unigrams, bigrams and trigrams in the form that the estimator takes."""
        size, keys = self.num_tags, np.flatnonzero(self.bigrams)
        bigrams = TagCounts(1, size, size, keys, self.bigrams.take(keys))
        trigrams = TagCounts(2, size, size, self.keys, self.trigrams)
        return [*with_shorter_histories(bigrams), trigrams]


def transition_counts(by_length: list[TagCounts]) -> TransitionCounts:
    """Return the estimator's counts, for histories of up to 1 or 2 tags, in the stored form."""
    bigrams = by_length[1].rows(np.arange(by_length[1].num_tags + 1))
    if len(by_length) == 2:
        return TransitionCounts(bigrams, np.zeros(0, np.int64), np.zeros(0))
    return TransitionCounts(bigrams, by_length[2].keys, by_length[2].counts)


class TransitionGraph:
    """The `graph` of some counts, in which tag t has label t + 1.

    `allowed` is (tags + 1) x (tags + 1): which tag may follow which, with a sentence's edge last.
    """

    def __init__(
        self, counts: TransitionCounts, weights: Floats, allowed: Flags, max_arcs: int
    ) -> None:
        self.counts, num_tags = counts, counts.num_tags
        *shorter, trigrams = counts.by_length()
        bigram_rows = _bigram_probabilities(shorter, weights, allowed[:, :-1])
        # `pairs` has the coded history of each state from `first_pair` on.
        first_pair, (self.pairs, pair_of_trigram) = num_tags + 1, trigrams.histories()
        self.last_tags = np.append(np.arange(first_pair), self.pairs % (num_tags + 1))
        num_states = len(self.last_tags)

        # A cell is state x tags + tag. Each cell in `cells` gets an arc.
        trigram_cells = (first_pair + pair_of_trigram) * num_tags + trigrams.keys % num_tags
        has_all_arcs = num_states * num_tags <= max_arcs or not len(self.pairs)
        if has_all_arcs:
            cells = np.arange(num_states * num_tags)
        else:
            cells = np.append(np.arange(first_pair * num_tags), trigram_cells)
        self.trigram_arcs = cells.searchsorted(trigram_cells)  # Before `build_graph` sorts them.
        sources, tags = np.divmod(cells, num_tags)

        backoff = backoff_weight(weights, 2)
        probabilities = bigram_rows[self.last_tags[sources], tags]
        probabilities[first_pair * num_tags :] *= backoff
        frequencies = trigrams.counts / trigrams.history_totals()
        probabilities[self.trigram_arcs] += (1 - backoff) * frequencies

        failing = np.arange(first_pair, first_pair if has_all_arcs else num_states)
        labels = np.append(tags + 1, np.full(len(failing), num_tags + 1))
        self.phi_rho = NO_PHI_RHO if has_all_arcs else PhiRhoLabels(num_tags + 1, ABSENT)
        self.graph, self.origins, _ = build_graph(
            int(self._state_after(np.array(num_tags), np.array(num_tags))),
            np.where(allowed[self.last_tags, -1], 0.0, INF),
            sources=np.append(sources, failing),
            targets=np.append(
                self._state_after(self.last_tags[sources], tags), self.last_tags[failing]
            ),
            inputs=labels,
            outputs=labels * (labels <= num_tags),
            costs=costs_of(np.append(probabilities, np.full(len(failing), backoff))),
        )

    def ngram_counts(self, arc_counts: Floats) -> TransitionCounts:
        """Return the counts of the graph's arcs as counts of bigrams and of the seen trigrams."""
        graph, shape = self.graph, self.counts.bigrams.shape
        writes = graph.outputs > 0
        cells = self.last_tags[graph.sources()[writes]] * shape[1] + graph.outputs[writes] - 1
        return TransitionCounts(
            bigrams=sums_by(cells, arc_counts[writes], shape[0] * shape[1]).reshape(shape),
            keys=self.counts.keys,
            trigrams=sums_by(self.origins, arc_counts, 0)[self.trigram_arcs],
        )

    def _state_after(self, previous: Indices, tags: Indices) -> Indices:
        """Return the state of each pair (previous, tag) that has one, or else that of the tag."""
        base = self.counts.num_tags + 1
        pairs = previous * base + tags
        positions = self.pairs.searchsorted(pairs)
        return np.where(np.append(self.pairs, -1)[positions] == pairs, base + positions, tags)


def _bigram_probabilities(by_length: list[TagCounts], weights: Floats, allowed: Flags) -> Floats:
    """Return (tags + 1) x tags: P(tag | previous tag), normalised over the `allowed` tags."""
    histories = [np.arange(1), np.arange(len(allowed))]
    unigrams, rows = interpolate(by_length, histories, weights, CountSmoothing())
    rows[~rows.any(axis=1)] = unigrams  # A tagger must be able to go on after any tag.
    rows *= allowed
    rows /= np.maximum(rows.sum(axis=1, keepdims=True), 1e-300)
    return rows
