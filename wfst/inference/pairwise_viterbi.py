"""The best sequence of labels under costs on adjacent pairs, found by the engine."""

import numpy as np

from wfst.core.arrays import INF, Floats, Indices
from wfst.core.graph import Graph
from wfst.search.frames import score_frames
from wfst.search.sparse.driver import SparseSearch


def best_pairwise_path(gaps: Floats) -> tuple[Indices, float]:
    """Return the labels and their cost. `gaps[t, a, b]` is for a then b; the last is either end."""
    count, size = len(gaps), gaps.shape[1]
    gaps = gaps.copy()
    gaps[:-1, :, -1] = INF
    labels = np.arange(1, size**2 + 1, dtype=np.int32)
    finals = np.append(np.full(size - 1, INF), 0.0)
    offsets, targets = np.arange(size + 1) * size, (labels - 1) % size
    graph = Graph(size - 1, offsets, targets, labels, labels, np.zeros(size**2), finals)
    frames = score_frames(gaps.reshape(count, -1), np.array([count]))
    paths = SparseSearch(graph).best_paths(frames)
    return targets[paths.arcs[:-1]], float(paths.costs[0])
