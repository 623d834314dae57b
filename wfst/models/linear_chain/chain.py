"""Linear-chain models: a labelling costs the sum of its feature costs and its transition costs.

A *pair* is two adjacent labels. Tables of pairs are (labels + 1) x (labels + 1), and the last index
stands for the start or the end of a sequence. `width` is the number of labels.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices, Ints, Longs, offsets_of, spans
from wfst.core.graph import Graph
from wfst.core.threads import run_interruptibly_if_large
from wfst.models.linear_chain.features import (
    SIMD_PADDING,
    FeatureCosts,
    Features,
    zero_feature_costs,
)
from wfst.search.frames import Counts, split_by_size

Pairs: TypeAlias = Literal["common", "seen", "all"]

_BATCH_FRAMES = 1 << 15


class LinearChain(NamedTuple):
    """A model's costs, which are its negated weights. A forbidden pair costs infinity."""

    rows: FeatureCosts  # A row of costs by label for each feature.
    pairs: Floats


class AllowedLabels(NamedTuple):
    """What is known of each frame's label: frame t may have those in `sets[kinds[t]]`.

    `sets` is sets x labels. For each label k, set k holds only that label.
    """

    kinds: Ints
    sets: Flags

    def masked(self, costs: Floats) -> Floats:
        """Return frames x labels `costs`, with the other labels forbidden."""
        return np.where(self.sets[self.kinds], costs, INF)

    def pair_counts(self, lengths: Longs) -> Floats:
        """Count the adjacent labels in sequences of these `lengths`, where both are known."""
        edge, kinds = self.sets.shape[1], self.kinds.astype(np.int64)
        padded = np.insert(np.where(kinds < edge, kinds, -1), offsets_of(lengths), edge)
        cells = (padded[:-1] * (edge + 1) + padded[1:])[(padded[:-1] >= 0) & (padded[1:] >= 0)]
        return (
            np.bincount(cells, minlength=(edge + 1) ** 2).reshape(edge + 1, -1).astype(np.float64)
        )


class LabelledSequences(NamedTuple):
    """Sequences, none of them empty, with their features and what is known of their labels."""

    features: Features
    lengths: Longs
    labels: AllowedLabels
    num_features: int
    allowed: Flags  # By pair of labels: whether the second may follow the first.

    @property
    def width(self) -> int:
        return len(self.allowed) - 1

    def is_partial(self) -> Flags:
        """Say of each sequence whether some frame may have several labels."""
        is_ambiguous = self.labels.kinds >= self.width
        return np.asarray(np.logical_or.reduceat(is_ambiguous, offsets_of(self.lengths)[:-1]))

    def of(self, sequences: Indices) -> "LabelledSequences":
        """Return some of the sequences."""
        if np.array_equal(sequences, np.arange(len(self.lengths))):
            return self
        frames = spans(offsets_of(self.lengths)[sequences], self.lengths[sequences])
        labels = self.labels._replace(kinds=self.labels.kinds[frames])
        return self._replace(
            features=run_interruptibly_if_large(32 * len(frames), self.features.of, frames),
            lengths=self.lengths[sequences],
            labels=labels,
        )

    def batches(self, frames: int) -> Iterator["LabelledSequences"]:
        """Split the sequences into batches of about `frames` frames."""
        for sequences, frame_range in batch_slices(self.lengths, frames):
            yield self._replace(
                features=self.features.between(frame_range.start, frame_range.stop),
                lengths=self.lengths[sequences],
                labels=self.labels._replace(kinds=self.labels.kinds[frame_range]),
            )

    def feature_counts(self) -> Longs:
        """Count the frames that have each feature."""
        numbers, size = self.features.numbers, self.num_features + 1
        counts = run_interruptibly_if_large(len(numbers), np.bincount, numbers + 1, minlength=size)
        return counts[1:]  # Without the unknown feature, -1.

    def zero_costs(self, max_dense_costs: int) -> tuple[FeatureCosts, Longs]:
        """Return a zero cost for each feature with each label seen with it, and their positions.

        The commonest features get every label, up to `max_dense_costs` costs in all.
        """
        is_dense = np.zeros(self.num_features, np.bool_)
        is_dense[
            np.argsort(-self.feature_counts(), kind="stable")[: max_dense_costs // self.width]
        ] = True
        seen = [_sorted_distinct(batch._seen_keys()) for batch in self.batches(_BATCH_FRAMES)]
        seen.append(
            (np.flatnonzero(is_dense)[:, None] * self.width + np.arange(self.width)).ravel()
        )
        return zero_feature_costs(_sorted_distinct(np.concatenate(seen)), is_dense, self.width)

    def _seen_keys(self) -> Longs:
        """Return feature x `width` + label for each feature and label of the same frame."""
        informative = self.labels.sets & ~self.labels.sets.all(axis=1, keepdims=True)
        frames, labels = np.nonzero(informative[self.labels.kinds])
        offsets, numbers, _ = self.features.of(frames)
        keys = numbers.astype(np.int64) * self.width + np.repeat(labels, np.diff(offsets))
        return np.asarray(keys[numbers >= 0])


def _sorted_distinct(keys: Longs) -> Longs:
    keys = run_interruptibly_if_large(len(keys), np.sort, keys)
    return np.asarray(keys[np.diff(keys, prepend=-1) != 0])


def batch_slices(lengths: Longs, frames: int) -> Iterator[tuple[slice, slice]]:
    """Yield batches of about `frames` frames: a slice of the sequences, and one of the frames."""
    bounds = offsets_of(lengths)
    for first, last in split_by_size(bounds, frames):
        yield slice(first, last), slice(int(bounds[first]), int(bounds[last]))


def chain_graph(pairs: Floats) -> Graph:
    """Return the graph with a state for each label, then the start. Arc label k + 1 enters k."""
    width = len(pairs) - 1
    targets = np.tile(np.arange(width, dtype=np.int32), width + 1)
    offsets, labels = np.arange(width + 2) * width, targets + np.int32(1)
    costs, finals = pairs[:, :-1].ravel(), pairs[:, -1].copy()
    return Graph(width, offsets, targets, labels, labels, costs, finals)


def allowed_pairs_graph(allowed: Flags) -> Graph:
    """Return the `chain_graph` in which the `allowed` pairs are free, and the rest impossible."""
    return chain_graph(np.where(allowed, 0.0, INF))


def pair_counts_of(counts: Counts) -> Floats:
    """Return the counts of the arcs and finals of a `chain_graph` as a table of pairs."""
    return np.column_stack([counts.arcs.reshape(len(counts.finals), -1), counts.finals])


def chain_from_costs(rows: FeatureCosts, allowed: Flags, costs: Floats) -> LinearChain:
    """Return the model for a vector of `costs`: first those of `rows`, then those of the pairs."""
    size = len(rows.labels) + SIMD_PADDING
    pairs = np.where(allowed, costs[size:].reshape(allowed.shape), INF)
    return LinearChain(rows._replace(costs=costs[:size]), pairs)
