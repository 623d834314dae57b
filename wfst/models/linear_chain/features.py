"""The sparse features of frames, and the cost that each feature adds to each label."""

from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Flags, Floats, Indices, Ints, Longs, offsets_of, owners_of, spans
from wfst.core.kernel import kernel, run
from wfst.core.simd import load, prefetch, splat, store

_FOUR_LANES, _SIXTEEN_LANES = (0,) * 4, (0,) * 16
_PREFETCH_DISTANCE = 12
SIMD_PADDING = 8  # Dense rows are read in whole SIMD vectors, so arrays are padded by this much.


class Features(NamedTuple):
    """Frame t has the features from `offsets[t]` to `offsets[t + 1]`. Number -1 is unknown."""

    offsets: Longs
    numbers: Ints
    values: Floats  # Empty if all are 1.

    def of(self, frames: Indices) -> "Features":
        """Return the features of some frames."""
        sizes = self.offsets[frames + 1] - self.offsets[frames]
        entries = spans(self.offsets[frames], sizes)
        values = self.values[entries] if len(self.values) else self.values
        return Features(offsets_of(sizes), self.numbers[entries], values)

    def between(self, begin: int, end: int) -> "Features":
        """Return the features of the frames from `begin` to `end`, without a copy."""
        return self._replace(offsets=self.offsets[begin : end + 1])


class FeatureCosts(NamedTuple):
    """A sparse matrix (CSR) of features x labels. A *dense* row has all `width` labels.

    Feature f has the sorted labels, and their costs, from `offsets[f]` to `offsets[f + 1]`.
    """

    offsets: Longs
    labels: Ints
    costs: Floats
    width: int

    def keys(self) -> Longs:
        """Return feature x `width` + label for each cost."""
        return owners_of(self.offsets).astype(np.int64) * self.width + self.labels

    def frame_costs(self, features: Features) -> Floats:
        """Return frames x labels: the sum over each frame's features of value times row."""
        count = len(features.offsets) - 1
        costs = np.empty(count * self.width + SIMD_PADDING)
        steps = int(features.offsets[-1] - features.offsets[0]) * (8 + self.width // 2)
        run(_sum_frames, steps, self, features, costs)
        return costs[:-SIMD_PADDING].reshape(count, self.width)

    def without_zeros(self) -> tuple["FeatureCosts", Longs]:
        """Return the rows that have a cost other than 0, and the numbers of their features."""
        used = np.flatnonzero(self.costs[:-SIMD_PADDING])
        features, labels = np.divmod(self.keys()[used], self.width)
        kept, numbers = np.unique(features, return_inverse=True)
        rows, positions = zero_feature_costs(
            numbers * self.width + labels, np.zeros(len(kept), bool), self.width
        )
        rows.costs[positions] = self.costs[used]
        return rows, kept


def zero_feature_costs(keys: Longs, is_dense: Flags, width: int) -> tuple[FeatureCosts, Longs]:
    """Return zero costs for `keys`, sorted feature x `width` + label, and each key's position.

    A row is dense if `is_dense` says so or if it has many labels, since SIMD adds a dense row in a
    few instructions.
    """
    features, labels = np.divmod(keys, width)
    sizes = np.bincount(features, minlength=len(is_dense))
    is_dense = is_dense | (sizes > 1 + width // 5)
    offsets = offsets_of(np.where(is_dense, width, sizes))
    ranks = np.arange(len(keys)) - offsets_of(sizes)[features]
    positions = offsets[features] + np.where(is_dense[features], labels, ranks)
    row_labels = (np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))).astype(
        np.int32
    )
    row_labels[positions] = labels
    return FeatureCosts(
        offsets, row_labels, np.zeros(len(row_labels) + SIMD_PADDING), width
    ), positions


@kernel
def value_of(values: Floats, k: Any) -> float:
    """Return the value of entry `k`, which is 1 if `values` is empty."""
    return values[k] if len(values) else 1.0


@kernel
def sum_frame(rows: FeatureCosts, features: Features, frame: int, costs: Floats, at: int) -> None:
    """Write one frame's costs from `at` on. Up to three items after them are overwritten too."""
    for j in range(0, rows.width, len(_FOUR_LANES)):
        store(costs, at + j, splat(0.0, _FOUR_LANES))
    for k in range(features.offsets[frame], features.offsets[frame + 1]):
        _prefetch_rows(rows, features, k)
        if features.numbers[k] >= 0:
            feature, value = np.uint64(features.numbers[k]), value_of(features.values, k)
            begin, end = rows.offsets[feature], rows.offsets[feature + np.uint64(1)]
            if end - begin == rows.width:
                for j in range(0, rows.width, len(_FOUR_LANES)):
                    term = splat(value, _FOUR_LANES) * load(rows.costs, begin + j, _FOUR_LANES)
                    store(costs, at + j, load(costs, at + j, _FOUR_LANES) + term)
            else:
                for i in range(np.uint64(begin), np.uint64(end)):
                    costs[np.uint64(at + rows.labels[i])] += value * rows.costs[i]


@kernel
def _prefetch_rows(rows: FeatureCosts, features: Features, k: int) -> None:
    if k + 2 * _PREFETCH_DISTANCE < len(features.numbers):
        prefetch(rows.offsets, features.numbers[np.uint64(k + 2 * _PREFETCH_DISTANCE)], _FOUR_LANES)
        begin = rows.offsets[np.uint64(max(0, features.numbers[np.uint64(k + _PREFETCH_DISTANCE)]))]
        prefetch(rows.costs, begin, _SIXTEEN_LANES)
        prefetch(rows.labels, begin, _FOUR_LANES)


@kernel
def _sum_frames(rows: FeatureCosts, features: Features, costs: Floats) -> None:
    for frame in range(len(features.offsets) - 1):
        sum_frame(rows, features, frame, costs, frame * rows.width)
