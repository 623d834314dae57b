"""The features of frames, and what each adds to the cost of each label."""

from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Flags, Floats, Indices, Ints, Longs, offsets_of, owners_of, spans
from wfst.core.kernel import kernel, run
from wfst.core.simd import load, prefetch, splat, store

_FOUR, _SIXTEEN = (0,) * 4, (0,) * 16
_AHEAD = 12
SPARE = 8  # Full rows go by whole lanes, so arrays have this much room past their end.


class Features(NamedTuple):
    """Frame t has the features from `offsets[t]` to `offsets[t + 1]`. Number -1 is unknown."""

    offsets: Longs
    numbers: Ints
    values: Floats  # Empty if all are 1.

    def of(self, frames: Indices) -> "Features":
        """Return the features of some frames."""
        sizes = self.offsets[frames + 1] - self.offsets[frames]
        which = spans(self.offsets[frames], sizes)
        values = self.values[which] if len(self.values) else self.values
        return Features(offsets_of(sizes), self.numbers[which], values)

    def between(self, begin: int, end: int) -> "Features":
        """The same for a run of frames, without a copy."""
        return self._replace(offsets=self.offsets[begin : end + 1])


class FeatureCosts(NamedTuple):
    """By feature: the labels that it weighs, in order, and their costs."""

    offsets: Longs
    labels: Ints
    costs: Floats
    width: int

    def keys(self) -> Longs:
        """Return feature x `width` + label for each cost."""
        return owners_of(self.offsets).astype(np.int64) * self.width + self.labels

    def frame_costs(self, features: Features) -> Floats:
        """Return frames x labels."""
        count = len(features.offsets) - 1
        costs = np.empty(count * self.width + SPARE)
        run(
            _sum_frames,
            int(features.offsets[-1] - features.offsets[0]) * (8 + self.width // 2),
            self,
            features,
            costs,
        )
        return costs[:-SPARE].reshape(count, self.width)

    def without_zeros(self) -> tuple["FeatureCosts", Longs]:
        """Return the rows of the features that weigh anything, and those features."""
        used = np.flatnonzero(self.costs[:-SPARE])
        features, labels = np.divmod(self.keys()[used], self.width)
        kept, numbers = np.unique(features, return_inverse=True)
        rows, places = zero_feature_costs(
            numbers * self.width + labels, np.zeros(len(kept), bool), self.width
        )
        rows.costs[places] = self.costs[used]
        return rows, kept


def zero_feature_costs(keys: Longs, full: Flags, width: int) -> tuple[FeatureCosts, Longs]:
    """Return zeros for the sorted `keys` and the `full` features, and the place of each key.

    A feature with many labels gets them all, since a full row is added in a few instructions.
    """
    features, labels = np.divmod(keys, width)
    sizes = np.bincount(features, minlength=len(full))
    full = full | (sizes > 1 + width // 5)
    offsets = offsets_of(np.where(full, width, sizes))
    ranks = np.arange(len(keys)) - offsets_of(sizes)[features]
    places = offsets[features] + np.where(full[features], labels, ranks)
    own = (np.arange(offsets[-1]) - np.repeat(offsets[:-1], np.diff(offsets))).astype(np.int32)
    own[places] = labels
    return FeatureCosts(offsets, own, np.zeros(len(own) + SPARE), width), places


@kernel
def value_of(values: Floats, k: Any) -> float:
    """Return the value of entry `k`."""
    return values[k] if len(values) else 1.0


@kernel
def sum_frame(rows: FeatureCosts, features: Features, frame: int, costs: Floats, at: int) -> None:
    """Write one frame's costs from `at` on. Up to three places after them are spoiled."""
    for j in range(0, rows.width, len(_FOUR)):
        store(costs, at + j, splat(0.0, _FOUR))
    for k in range(features.offsets[frame], features.offsets[frame + 1]):
        _look_ahead(rows, features, k)
        if features.numbers[k] >= 0:
            feature, value = np.uint64(features.numbers[k]), value_of(features.values, k)
            begin, end = rows.offsets[feature], rows.offsets[feature + np.uint64(1)]
            if end - begin == rows.width:
                for j in range(0, rows.width, len(_FOUR)):
                    more = splat(value, _FOUR) * load(rows.costs, begin + j, _FOUR)
                    store(costs, at + j, load(costs, at + j, _FOUR) + more)
            else:
                for i in range(np.uint64(begin), np.uint64(end)):
                    costs[np.uint64(at + rows.labels[i])] += value * rows.costs[i]


@kernel
def _look_ahead(rows: FeatureCosts, features: Features, k: int) -> None:
    if k + 2 * _AHEAD < len(features.numbers):
        prefetch(rows.offsets, features.numbers[np.uint64(k + 2 * _AHEAD)], _FOUR)
        begin = rows.offsets[np.uint64(max(0, features.numbers[np.uint64(k + _AHEAD)]))]
        prefetch(rows.costs, begin, _SIXTEEN)
        prefetch(rows.labels, begin, _FOUR)


@kernel
def _sum_frames(rows: FeatureCosts, features: Features, costs: Floats) -> None:
    for frame in range(len(features.offsets) - 1):
        sum_frame(rows, features, frame, costs, frame * rows.width)
