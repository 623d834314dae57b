"""Where each feature occurs in some frames: the form that is quickest to use again and again.

Features come in order of their numbers of labels and of frames, so that loops are predictable.
"""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, aligned, offsets_of, owners_of, spans
from wfst.core.kernel import kernel, run
from wfst.core.simd import load, splat, store
from wfst.models.linear.features import SPARE, FeatureCosts, Features, value_of

_LANES = (0,) * SPARE


class FeatureIndex(NamedTuple):
    """Run i is of the row with `sizes[i]` costs from `begins[i]`, at `cells[offsets[i]:...]`."""

    begins: Longs
    sizes: Ints
    offsets: Ints
    cells: Ints  # A frame, times `stride`.
    values: Floats
    frames: int
    stride: int

    def frame_costs(self, rows: FeatureCosts) -> Floats:
        """Return frames x labels."""
        costs = aligned(self.frames * self.stride, 0.0)
        run(_scatter, len(self.cells) * self.stride, self, rows, costs)
        return costs.reshape(self.frames, self.stride)[:, : rows.width]

    def add_counts(self, rows: FeatureCosts, shares: Floats, counts: Floats) -> None:
        """Add to `counts`, which lie like the costs, each label's share of each feature."""
        padded = aligned(self.frames * self.stride, 0.0)
        padded.reshape(self.frames, self.stride)[:, : rows.width] = shares.reshape(self.frames, -1)
        run(_gather, len(self.cells) * self.stride, self, rows, padded, counts)


def occurrences_of(features: Features, rows: FeatureCosts) -> FeatureIndex:
    """Turn `features`, none of which is unknown, around."""
    own, stride = slice(*features.offsets[[0, -1]]), -(-rows.width // SPARE) * SPARE
    numbers, frames = features.numbers[own].astype(np.int64), owners_of(features.offsets)
    keys = np.sort(numbers << 32 | np.arange(len(numbers)))
    firsts = np.flatnonzero(np.diff(keys >> 32, prepend=-1))
    distinct, lengths = keys[firsts] >> 32, np.diff(firsts, append=len(keys))
    begins = rows.offsets[distinct]
    sizes = (rows.offsets[distinct + 1] - begins).astype(np.int32)
    order = np.lexsort((np.minimum(lengths, 64).astype(np.uint8), sizes.astype(np.uint16)))
    entries = keys[spans(firsts[order], lengths[order])] & 0xFFFFFFFF
    return FeatureIndex(
        begins[order],
        sizes[order],
        offsets_of(lengths[order]).astype(np.int32),
        frames[entries] * np.int32(stride),
        features.values[own][entries] if len(features.values) else features.values,
        len(features.offsets) - 1,
        stride,
    )


@kernel
def _scatter(where: FeatureIndex, rows: FeatureCosts, costs: Floats) -> None:
    for r in range(len(where.begins)):
        first, last = np.uint64(where.offsets[r]), np.uint64(where.offsets[r + 1])
        begin = where.begins[r]
        if where.sizes[r] == rows.width:
            for k in range(first, last):
                value, cell = splat(value_of(where.values, k), _LANES), where.cells[k]
                for j in range(0, where.stride, SPARE):
                    more = value * load(rows.costs, begin + j, _LANES)
                    store(costs, cell + j, load(costs, cell + j, _LANES) + more)
        else:
            for i in range(np.uint64(begin), np.uint64(begin + where.sizes[r])):
                label, cost = rows.labels[i], rows.costs[i]
                for k in range(first, last):
                    costs[np.uint64(where.cells[k] + label)] += value_of(where.values, k) * cost


@kernel
def _gather(where: FeatureIndex, rows: FeatureCosts, shares: Floats, counts: Floats) -> None:
    for r in range(len(where.begins)):
        first, last = np.uint64(where.offsets[r]), np.uint64(where.offsets[r + 1])
        begin = where.begins[r]
        if where.sizes[r] == rows.width:
            for j in range(0, where.stride, SPARE):
                sums = load(counts, begin + j, _LANES)
                for k in range(first, last):
                    value = splat(value_of(where.values, k), _LANES)
                    sums = sums + value * load(shares, where.cells[k] + j, _LANES)
                store(counts, begin + j, sums)
        else:
            for i in range(np.uint64(begin), np.uint64(begin + where.sizes[r])):
                label, total = rows.labels[i], 0.0
                for k in range(first, last):
                    total += value_of(where.values, k) * shares[np.uint64(where.cells[k] + label)]
                counts[i] += total
