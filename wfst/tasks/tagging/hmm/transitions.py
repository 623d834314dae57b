"""Which tag comes next in an HMM tagger: interpolated counts, as a graph.

State b is for the last tag alone, and the last such state is the start. A trigram model has one
more state for each pair of tags that was ever followed. With many tags such a state has arcs only
for the trigrams that were seen, and a failure arc for the rest.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO, PhiRhoLabels
from wfst.core.arrays import INF, Flags, Floats, Indices, Longs, costs_of, offsets_of, sums_by
from wfst.core.graph import build_graph
from wfst.models.hmm.supervised import deleted_interpolation

MOST_ARCS = 1 << 20


class Grams(NamedTuple):
    """Counts of runs of tags. A tag one past the last stands before the sentence."""

    bigrams: Floats  # (Tags + 1) x tags.
    keys: Longs  # Sorted: (first x (tags + 1) + second) x tags + third.
    trigrams: Floats

    @property
    def width(self) -> int:
        return int(self.bigrams.shape[1])


def grams_of(tags: Indices, lengths: Longs, width: int, ngram: int) -> Grams:
    """Count sentences of these `lengths`."""
    tape = np.insert(tags.astype(np.int64), np.repeat(offsets_of(lengths)[:-1], 2), width)
    keys = ((tape[:-2] * (width + 1) + tape[1:-1]) * width + tape[2:])[tape[2:] < width]
    cells = (width + 1) * width
    bigrams = np.bincount(keys % cells, minlength=cells).reshape(-1, width).astype(np.float64)
    keys, counts = np.unique(keys if ngram == 3 else keys[:0], return_counts=True)
    return Grams(bigrams, keys, counts.astype(np.float64))


def estimated_weights(grams: Grams, ngram: int) -> Floats:
    """Return the weights of unigrams, bigrams and perhaps trigrams, by deleted interpolation."""
    bigrams, width = grams.bigrams, grams.width
    cells = grams.keys % bigrams.size if ngram == 3 else np.flatnonzero(bigrams)
    counts = [bigrams.sum(axis=0)[cells % width], bigrams.ravel()[cells]]
    totals = [np.full(len(cells), bigrams.sum()), bigrams.sum(axis=1)[cells // width]]
    if ngram == 3:
        which = np.unique(grams.keys // width, return_inverse=True)[1]
        counts.append(grams.trigrams)
        totals.append(sums_by(which, grams.trigrams, 0)[which])
    votes = (
        deleted_interpolation(np.array(counts), np.array(totals)) + 1
    )  # So that no weight is zero.
    return votes / float(votes.sum())


class Transitions:
    """The `graph` of some counts. `pairs` has the history of each state that is for two tags."""

    def __init__(self, grams: Grams, weights: Floats, allowed: Flags, most_arcs: int) -> None:
        self.grams, width = grams, grams.width
        self.pairs, which = np.unique(grams.keys // width, return_inverse=True)
        self.lasts = np.append(np.arange(width + 1), self.pairs % (width + 1))
        lower = _by_last_tag(grams.bigrams, weights, allowed[:, :-1])
        own = grams.trigrams / sums_by(which, grams.trigrams, 0)[which]
        seen = (width + 1 + which) * width + grams.keys % width

        count = len(self.lasts)
        is_whole = count * width <= most_arcs or not len(self.pairs)
        cells = np.arange((count if is_whole else width + 1) * width)
        cells = cells if is_whole else np.append(cells, seen)
        self.seen = cells.searchsorted(seen)  # The arc of each trigram, before failure arcs.
        sources, tags = np.divmod(cells, width)
        rates = np.where(np.arange(count) > width, weights[:2].sum() / weights.sum(), 1.0)
        chances = rates[sources] * lower[self.lasts[sources], tags]
        chances[self.seen] += (1 - rates[width + 1 + which]) * own
        failing = np.arange(width + 1, width + 1 if is_whole else count)
        labels = np.append(tags + 1, np.full(len(failing), width + 1))
        self.special = NO_PHI_RHO if is_whole else PhiRhoLabels(width + 1, ABSENT)
        self.graph, self.origins, _ = build_graph(
            int(self._state(np.array(width), np.array(width))),
            np.where(allowed[self.lasts, -1], 0.0, INF),
            sources=np.append(sources, failing),
            targets=np.append(self._state(self.lasts[sources], tags), self.lasts[failing]),
            inputs=labels,
            outputs=labels * (labels <= width),
            costs=costs_of(np.append(chances, rates[failing])),
        )

    def counted(self, arcs: Floats) -> Grams:
        """Return the counts of the arcs as counts of the same runs of tags."""
        graph = self.graph
        reads, (bigrams, keys, _) = graph.outputs > 0, self.grams
        cells = self.lasts[graph.sources()[reads]] * bigrams.shape[1] + graph.outputs[reads] - 1
        pairs = sums_by(cells, arcs[reads], bigrams.size).reshape(bigrams.shape)
        return Grams(pairs, keys, sums_by(self.origins, arcs, 0)[self.seen])

    def _state(self, before: Indices, tags: Indices) -> Indices:
        size = self.grams.width + 1
        places = self.pairs.searchsorted(before * size + tags)
        return np.where(
            np.append(self.pairs, -1)[places] == before * size + tags, size + places, tags
        )


def _by_last_tag(bigrams: Floats, weights: Floats, allowed: Flags) -> Floats:
    """Return what follows each tag, without trigrams."""
    totals = bigrams.sum(axis=1, keepdims=True)
    unigrams = bigrams.sum(axis=0) / totals.sum()
    rows = allowed * (weights[0] * unigrams + weights[1] * bigrams / np.maximum(totals, 1e-300))
    rows = np.where(
        rows.any(axis=1, keepdims=True), rows, allowed * np.where(totals, bigrams, unigrams)
    )
    return np.asarray(rows / np.maximum(rows.sum(axis=1, keepdims=True), 1e-300))
