"""Linear-chain models: a labelling costs the sum of its features and of its adjacent pairs.

Pairs are held as (labels + 1) x (labels + 1), in which the last place is either end of a sequence.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices, Ints, Longs, offsets_of, spans
from wfst.core.graph import Graph
from wfst.core.threads import run_interruptibly_if_large
from wfst.models.linear.features import SPARE, FeatureCosts, Features, zero_feature_costs
from wfst.search.frames import Counts, split_by_size

Pairs: TypeAlias = Literal["common", "seen", "all"]

_FRAMES_AT_A_TIME = 1 << 15


class LinearChain(NamedTuple):
    """A model's costs. A pair that is forbidden has an infinite one."""

    rows: FeatureCosts
    pairs: Floats


class AllowedLabels(NamedTuple):
    """Frame t may have the labels in `sets[kinds[t]]`. The first sets are each one label's."""

    kinds: Ints
    sets: Flags

    def masked(self, costs: Floats) -> Floats:
        """Return frames x labels `costs`, with the other labels forbidden."""
        return np.where(self.sets[self.kinds], costs, INF)

    def pair_counts(self, lengths: Longs) -> Floats:
        """Count the adjacent labels in sequences of these `lengths`, where both are known."""
        edge, kinds = self.sets.shape[1], self.kinds.astype(np.int64)
        tape = np.insert(np.where(kinds < edge, kinds, -1), offsets_of(lengths), edge)
        cells = (tape[:-1] * (edge + 1) + tape[1:])[(tape[:-1] >= 0) & (tape[1:] >= 0)]
        return (
            np.bincount(cells, minlength=(edge + 1) ** 2).reshape(edge + 1, -1).astype(np.float64)
        )


class LabelledSequences(NamedTuple):
    """Sequences, none of them empty, with their features and what is known of their labels."""

    features: Features
    lengths: Longs
    labels: AllowedLabels
    num_features: int
    allowed: Flags  # Pairs.

    @property
    def width(self) -> int:
        return len(self.allowed) - 1

    def is_partial(self) -> Flags:
        """Say of each sequence whether some frame may have several labels."""
        is_open = self.labels.kinds >= self.width
        return np.asarray(np.logical_or.reduceat(is_open, offsets_of(self.lengths)[:-1]))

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

    def parts(self, frames: int) -> Iterator["LabelledSequences"]:
        """Split between sequences into parts of about so many `frames`."""
        for sequences, run in runs_of(self.lengths, frames):
            yield self._replace(
                features=self.features.between(run.start, run.stop),
                lengths=self.lengths[sequences],
                labels=self.labels._replace(kinds=self.labels.kinds[run]),
            )

    def feature_counts(self) -> Longs:
        """Count the frames that have each feature."""
        numbers, size = self.features.numbers, self.num_features + 1
        return run_interruptibly_if_large(len(numbers), np.bincount, numbers + 1, minlength=size)[
            1:
        ]

    def zero_rows(self, most_full: int) -> tuple[FeatureCosts, Longs]:
        """Return a cost for each feature with each label that it may have had, and their places.

        The commonest features get every label, as long as that makes at most `most_full` costs.
        """
        full = np.zeros(self.num_features, np.bool_)
        full[np.argsort(-self.feature_counts(), kind="stable")[: most_full // self.width]] = True
        seen = [_distinct(part._seen()) for part in self.parts(_FRAMES_AT_A_TIME)]
        seen.append((np.flatnonzero(full)[:, None] * self.width + np.arange(self.width)).ravel())
        return zero_feature_costs(_distinct(np.concatenate(seen)), full, self.width)

    def _seen(self) -> Longs:
        telling = self.labels.sets & ~self.labels.sets.all(axis=1, keepdims=True)
        frames, labels = np.nonzero(telling[self.labels.kinds])
        offsets, numbers, _ = self.features.of(frames)
        keys = numbers.astype(np.int64) * self.width + np.repeat(labels, np.diff(offsets))
        return np.asarray(keys[numbers >= 0])


def _distinct(keys: Longs) -> Longs:
    keys = run_interruptibly_if_large(len(keys), np.sort, keys)
    return np.asarray(keys[np.diff(keys, prepend=-1) != 0])


def runs_of(lengths: Longs, frames: int) -> Iterator[tuple[slice, slice]]:
    """Yield runs of sequences that have about so many `frames`, and the runs of those frames."""
    bounds = offsets_of(lengths)
    for first, last in split_by_size(bounds, frames):
        yield slice(first, last), slice(int(bounds[first]), int(bounds[last]))


def chain_graph(pairs: Floats) -> Graph:
    """Return the graph whose state is the last label, or the start. Label k + 1 is for place k."""
    width = len(pairs) - 1
    targets = np.tile(np.arange(width, dtype=np.int32), width + 1)
    offsets, labels = np.arange(width + 2) * width, targets + np.int32(1)
    costs, finals = pairs[:, :-1].ravel(), pairs[:, -1].copy()
    return Graph(width, offsets, targets, labels, labels, costs, finals)


def rules_graph(allowed: Flags) -> Graph:
    """Return the `chain_graph` in which the `allowed` pairs are free, and the rest impossible."""
    return chain_graph(np.where(allowed, 0.0, INF))


def pairs_in(counts: Counts) -> Floats:
    """Return the counts of a `chain_graph` as pairs."""
    return np.column_stack([counts.arcs.reshape(len(counts.finals), -1), counts.finals])


def chain_at(rows: FeatureCosts, allowed: Flags, costs: Floats) -> LinearChain:
    """Return the model whose costs are those of `rows` and then those of the pairs."""
    size = len(rows.labels) + SPARE
    pairs = np.where(allowed, costs[size:].reshape(allowed.shape), INF)
    return LinearChain(rows._replace(costs=costs[:size]), pairs)
