"""An inverted index from each feature to the frames that have it.

The CRF scores the same frames in every iteration, and this is the fastest form for that. Features
are sorted by their numbers of labels and of frames, so that the loops' branches are predictable.
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, aligned, offsets_of, owners_of, spans
from wfst.core.kernel import kernel, run
from wfst.core.simd import load, splat, store
from wfst.models.linear_chain.features import SIMD_PADDING, FeatureCosts, Features, value_of

_LANES = (0,) * SIMD_PADDING


class FeatureIndex(NamedTuple):
    """The i-th feature of the index has the occurrences from `offsets[i]` to `offsets[i + 1]`."""

    begins: Longs  # By feature: where its row of `FeatureCosts` begins.
    sizes: Ints  # By feature: the length of that row.
    offsets: Ints
    cells: Ints  # By occurrence: its frame, times `stride`.
    values: Floats  # By occurrence; empty if all are 1.
    frames: int
    stride: int  # The number of labels, rounded up to whole SIMD vectors.

    def frame_costs(self, rows: FeatureCosts) -> Floats:
        """Return frames x labels, as `FeatureCosts.frame_costs` does."""
        costs = aligned(self.frames * self.stride, 0.0)
        run(_scatter, len(self.cells) * self.stride, self, rows, costs)
        return costs.reshape(self.frames, self.stride)[:, : rows.width]

    def add_counts(self, rows: FeatureCosts, posteriors: Floats, counts: Floats) -> None:
        """Add to `counts`, laid out as `rows.costs`, those of frames x labels `posteriors`."""
        padded = aligned(self.frames * self.stride, 0.0)
        padded.reshape(self.frames, self.stride)[:, : rows.width] = posteriors.reshape(
            self.frames, -1
        )
        run(_gather, len(self.cells) * self.stride, self, rows, padded, counts)


def build_feature_index(features: Features, rows: FeatureCosts) -> FeatureIndex:
    """Return the index of `features`, none of which may be unknown."""
    entry_range, stride = (
        slice(*features.offsets[[0, -1]]),
        -(-rows.width // SIMD_PADDING) * SIMD_PADDING,
    )
    numbers, frames = features.numbers[entry_range].astype(np.int64), owners_of(features.offsets)
    keys = np.sort(numbers << 32 | np.arange(len(numbers)))
    firsts = np.flatnonzero(np.diff(keys >> 32, prepend=-1))
    distinct, lengths = keys[firsts] >> 32, np.diff(firsts, append=len(keys))
    begins = rows.offsets[distinct]
    sizes = (rows.offsets[distinct + 1] - begins).astype(np.int32)
    order = np.lexsort((np.minimum(lengths, 64).astype(np.uint8), sizes.astype(np.uint16)))
    entries = keys[spans(firsts[order], lengths[order])] & 0xFFFFFFFF
    return FeatureIndex(
        begins=begins[order],
        sizes=sizes[order],
        offsets=offsets_of(lengths[order]).astype(np.int32),
        cells=frames[entries] * np.int32(stride),
        values=features.values[entry_range][entries] if len(features.values) else features.values,
        frames=len(features.offsets) - 1,
        stride=stride,
    )


@kernel
def _scatter(index: FeatureIndex, rows: FeatureCosts, costs: Floats) -> None:
    for r in range(len(index.begins)):
        first, last = np.uint64(index.offsets[r]), np.uint64(index.offsets[r + 1])
        begin = index.begins[r]
        if index.sizes[r] == rows.width:
            for k in range(first, last):
                value, cell = splat(value_of(index.values, k), _LANES), index.cells[k]
                for j in range(0, index.stride, SIMD_PADDING):
                    term = value * load(rows.costs, begin + j, _LANES)
                    store(costs, cell + j, load(costs, cell + j, _LANES) + term)
        else:
            for i in range(np.uint64(begin), np.uint64(begin + index.sizes[r])):
                label, cost = rows.labels[i], rows.costs[i]
                for k in range(first, last):
                    costs[np.uint64(index.cells[k] + label)] += value_of(index.values, k) * cost


@kernel
def _gather(index: FeatureIndex, rows: FeatureCosts, posteriors: Floats, counts: Floats) -> None:
    for r in range(len(index.begins)):
        first, last = np.uint64(index.offsets[r]), np.uint64(index.offsets[r + 1])
        begin = index.begins[r]
        if index.sizes[r] == rows.width:
            for j in range(0, index.stride, SIMD_PADDING):
                sums = load(counts, begin + j, _LANES)
                for k in range(first, last):
                    value = splat(value_of(index.values, k), _LANES)
                    sums = sums + value * load(posteriors, index.cells[k] + j, _LANES)
                store(counts, begin + j, sums)
        else:
            for i in range(np.uint64(begin), np.uint64(begin + index.sizes[r])):
                label, total = rows.labels[i], 0.0
                for k in range(first, last):
                    total += (
                        value_of(index.values, k) * posteriors[np.uint64(index.cells[k] + label)]
                    )
                counts[i] += total
