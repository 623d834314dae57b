"""Brown clustering (Brown et al. 1992), on a graph whose nodes are words and edges bigram counts.

Nodes enter a window of C + 1 clusters one by one, and the pair whose merge loses the least
likelihood is merged (Liang 2005). The nodes still waiting count as one cluster. With f(n) = n ln n,
the log likelihood is the sum of f over the cells of the clusters' count matrix, minus the sum of f
over its row and column sums. Time is O(edges x C + nodes x C²).
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices, Longs, group_by, sums_by
from wfst.core.kernel import kernel, run

_TABLE_SIZE = 1 << 16


class _Window(NamedTuple):
    """Slots 0 to C are clusters, C + 1 holds the waiting nodes, and C + 2 the sentence marks."""

    counts: Floats  # Slots x slots.
    sums: Floats  # 2 x slots: of the rows and of the columns.
    overlaps: Floats  # For i < j: what adding their rows, and their columns, adds to the sum of f.
    gains: Floats  # For i < j: what merging them adds to the log likelihood.
    stale: Flags  # By slot: whether its gains must be recomputed.
    table: Floats  # f of small counts.


def merge_clusters(
    sources: Indices, targets: Indices, counts: Floats, num_nodes: int, num_clusters: int
) -> list[str]:
    """Return each node's path, as bits, in a binary tree whose leaves are `num_clusters` clusters.

    The edges may also use node `num_nodes`, for the sentence marks, which joins no cluster.
    """
    waiting, small = num_clusters + 1, np.arange(_TABLE_SIZE, dtype=np.float64)
    window = _Window(
        counts=np.zeros((num_clusters + 3, num_clusters + 3)),
        sums=np.zeros((2, num_clusters + 3)),
        overlaps=np.zeros((num_clusters + 1, num_clusters + 1)),
        gains=np.full((num_clusters + 1, num_clusters + 1), -INF),
        stale=np.zeros(num_clusters + 3, np.bool_),
        table=small * np.log(np.maximum(small, 1)),
    )
    slots = np.append(np.full(num_nodes, waiting), waiting + 1)
    np.add.at(window.counts, (slots[sources], slots[targets]), counts)
    window.sums[:] = window.counts.sum(axis=1), window.counts.sum(axis=0)
    loops = sources == targets
    incident_edges, offsets = group_by(
        np.append(sources, np.where(loops, num_nodes, targets)), num_nodes + 1
    )
    members: list[list[int]] = [[] for _ in range(num_clusters + 1)]

    def move(edges: Indices, moving: list[int], slot: int) -> None:
        before = slots[sources[edges]] * (num_clusters + 3) + slots[targets[edges]]
        slots[moving] = slot
        after = slots[sources[edges]] * (num_clusters + 3) + slots[targets[edges]]
        cells, which = np.unique(np.append(before, after), return_inverse=True)
        changes = sums_by(which, np.append(-counts[edges], counts[edges]), 0)
        run(_add_to_cells, 4 * len(cells) * num_clusters, window, cells, changes)

    def merge() -> tuple[int, int]:
        kept, freed = divmod(
            run(_best_pair, 4 * num_clusters * num_clusters, window), num_clusters + 1
        )
        kept, freed = sorted((kept, freed), key=lambda slot: -len(members[slot]))
        run(_merge, 16 * num_clusters * num_clusters, window, kept, freed)
        slots[members[freed]] = kept
        members[kept] += members[freed]
        members[freed] = []
        return kept, freed

    free = 0
    for node in range(num_nodes):
        move(incident_edges[offsets[node] : offsets[node + 1]] % len(counts), [node], free)
        members[free].append(node)
        free = node + 1 if node < num_clusters else merge()[1]
    # Merge the clusters down to one. Each merge puts a bit in front of the paths below it.
    leaves = slots[:num_nodes].tolist()
    paths = dict.fromkeys(leaves, "")
    below = {slot: [slot] for slot in paths}
    while len(below) > 1:
        kept, freed = merge()
        for bit, slot in enumerate((kept, freed)):
            paths |= {leaf: f"{bit}{paths[leaf]}" for leaf in below[slot]}
        below[kept] += below.pop(freed)
    return [paths[slot] or "0" for slot in leaves]


@kernel
def _n_log_n(window: _Window, count: float) -> float:
    return float(window.table[int(count)]) if count < _TABLE_SIZE else count * math.log(count)


@kernel
def _merge_gain(window: _Window, a: float, b: float) -> float:
    """Return how much the sum of f rises when the counts `a` and `b` are added together."""
    return _n_log_n(window, a + b) - _n_log_n(window, a) - _n_log_n(window, b)


@kernel
def _add_to_cell(window: _Window, row: int, column: int, change: float) -> None:
    """Change one count, and update the sums and overlaps that depend on it."""
    counts, num_slots = window.counts, len(window.gains)
    old = counts[row, column]
    new, cell_change = old + change, _n_log_n(window, old + change) - _n_log_n(window, old)
    for slot in range(num_slots):
        for side in range(2):
            changed = column if side else row
            other = counts[row, slot] if side else counts[slot, column]
            if other > 0 and changed < num_slots and changed != slot:
                shift = _n_log_n(window, new + other) - _n_log_n(window, old + other) - cell_change
                window.overlaps[min(changed, slot), max(changed, slot)] += shift
    counts[row, column], window.stale[row], window.stale[column] = new, True, True
    window.sums[0, row] += change
    window.sums[1, column] += change


@kernel
def _add_to_cells(window: _Window, cells: Longs, changes: Floats) -> None:
    for i in range(len(cells)):
        row, column = divmod(cells[i], len(window.counts))
        _add_to_cell(window, row, column, changes[i])


@kernel
def _merge(window: _Window, kept: int, freed: int) -> None:
    """Move all the counts of slot `freed` to slot `kept`."""
    for side in range(2):
        for slot in range(len(window.counts)):
            row, column = (slot, freed) if side else (freed, slot)
            count = window.counts[row, column]
            if count > 0:
                _add_to_cell(window, row, column, -count)
                _add_to_cell(window, slot if side else kept, kept if side else slot, count)


@kernel
def _best_pair(window: _Window) -> int:
    """Recompute the stale gains, and return the best pair (i, j) as i x (C + 1) + j."""
    counts, sums, num_slots = window.counts, window.sums, len(window.gains)
    for i in range(num_slots):
        if window.stale[i]:
            for j in range(num_slots):
                if j > i or (j < i and not window.stale[j]):
                    ii, ij, ji, jj = counts[i, i], counts[i, j], counts[j, i], counts[j, j]
                    gain = window.overlaps[min(i, j), max(i, j)] + _merge_gain(
                        window, ii + ji, ij + jj
                    )
                    gain -= _merge_gain(window, ii, ij) + _merge_gain(window, ji, jj)
                    gain -= _merge_gain(window, sums[0, i], sums[0, j])
                    gain -= _merge_gain(window, sums[1, i], sums[1, j])
                    is_pair = sums[0, i] > 0 and sums[0, j] > 0
                    window.gains[min(i, j), max(i, j)] = gain if is_pair else -INF
    best, pair = -INF, 0
    for i in range(num_slots):
        window.stale[i] = False
        for j in range(i + 1, num_slots):
            if window.gains[i, j] > best:
                best, pair = window.gains[i, j], i * num_slots + j
    return pair
