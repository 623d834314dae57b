"""Greedy clustering of a graph's nodes by the likelihood of its edge counts (Brown et al. 1992).

Nodes enter a window of C + 1 clusters one by one, and the pair whose merge loses least is merged
(Liang 2005). Those still waiting count as one cluster. With f(n) = n ln n, the log likelihood is
the sum of f over the cells of the clusters' count matrix, less that over its row and column sums.
Time is O(edges x C + nodes x C²).
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices, Longs, group_by, sums_by
from wfst.core.kernel import kernel, run

_TABLED = 1 << 16


class _Window(NamedTuple):
    """Slots 0 to C are clusters. Then come the nodes that wait, and the one that never merges."""

    counts: Floats  # Slots x slots.
    sums: Floats  # 2 x slots: of the rows and of the columns.
    overlaps: Floats  # For i < j: what adding their rows, and their columns, adds to the sum of f.
    gains: Floats  # For i < j: what merging them adds to the log likelihood.
    stale: Flags
    table: Floats  # f of small counts.


def merge_clusters(
    sources: Indices, targets: Indices, counts: Floats, nodes: int, size: int
) -> list[str]:
    """Return each node's path in a binary tree of `size` clusters. Node `nodes` joins none."""
    waiting, small = size + 1, np.arange(_TABLED, dtype=np.float64)
    window = _Window(
        np.zeros((size + 3, size + 3)),
        np.zeros((2, size + 3)),
        np.zeros((size + 1, size + 1)),
        np.full((size + 1, size + 1), -INF),
        np.zeros(size + 3, np.bool_),
        small * np.log(np.maximum(small, 1)),
    )
    slots = np.append(np.full(nodes, waiting), waiting + 1)
    np.add.at(window.counts, (slots[sources], slots[targets]), counts)
    window.sums[:] = window.counts.sum(axis=1), window.counts.sum(axis=0)
    loops = sources == targets
    touching, offsets = group_by(np.append(sources, np.where(loops, nodes, targets)), nodes + 1)
    members: list[list[int]] = [[] for _ in range(size + 1)]

    def move(edges: Indices, moving: list[int], slot: int) -> None:
        before = slots[sources[edges]] * (size + 3) + slots[targets[edges]]
        slots[moving] = slot
        after = slots[sources[edges]] * (size + 3) + slots[targets[edges]]
        cells, which = np.unique(np.append(before, after), return_inverse=True)
        changes = sums_by(which, np.append(-counts[edges], counts[edges]), 0)
        run(_change, 4 * len(cells) * size, window, cells, changes)

    def merge() -> tuple[int, int]:
        kept, freed = divmod(run(_best_pair, 4 * size * size, window), size + 1)
        kept, freed = sorted((kept, freed), key=lambda slot: -len(members[slot]))
        run(_merge, 16 * size * size, window, kept, freed)
        slots[members[freed]] = kept
        members[kept] += members[freed]
        members[freed] = []
        return kept, freed

    free = 0
    for node in range(nodes):
        move(touching[offsets[node] : offsets[node + 1]] % len(counts), [node], free)
        members[free].append(node)
        free = node + 1 if node < size else merge()[1]
    leaves = slots[:nodes].tolist()
    paths = dict.fromkeys(leaves, "")
    below = {slot: [slot] for slot in paths}
    while len(below) > 1:
        kept, freed = merge()
        for bit, slot in enumerate((kept, freed)):
            paths |= {leaf: f"{bit}{paths[leaf]}" for leaf in below[slot]}
        below[kept] += below.pop(freed)
    return [paths[slot] or "0" for slot in leaves]


@kernel
def _f(window: _Window, count: float) -> float:
    return float(window.table[int(count)]) if count < _TABLED else count * math.log(count)


@kernel
def _joint(window: _Window, a: float, b: float) -> float:
    return _f(window, a + b) - _f(window, a) - _f(window, b)


@kernel
def _add(window: _Window, row: int, column: int, change: float) -> None:
    counts, size = window.counts, len(window.gains)
    old = counts[row, column]
    new, own = old + change, _f(window, old + change) - _f(window, old)
    for slot in range(size):
        for side in range(2):
            mine = column if side else row
            other = counts[row, slot] if side else counts[slot, column]
            if other > 0 and mine < size and mine != slot:
                shift = _f(window, new + other) - _f(window, old + other) - own
                window.overlaps[min(mine, slot), max(mine, slot)] += shift
    counts[row, column], window.stale[row], window.stale[column] = new, True, True
    window.sums[0, row] += change
    window.sums[1, column] += change


@kernel
def _change(window: _Window, cells: Longs, changes: Floats) -> None:
    for i in range(len(cells)):
        row, column = divmod(cells[i], len(window.counts))
        _add(window, row, column, changes[i])


@kernel
def _merge(window: _Window, kept: int, freed: int) -> None:
    for side in range(2):
        for slot in range(len(window.counts)):
            row, column = (slot, freed) if side else (freed, slot)
            count = window.counts[row, column]
            if count > 0:
                _add(window, row, column, -count)
                _add(window, slot if side else kept, kept if side else slot, count)


@kernel
def _best_pair(window: _Window) -> int:
    counts, sums, size = window.counts, window.sums, len(window.gains)
    for i in range(size):
        if window.stale[i]:
            for j in range(size):
                if j > i or (j < i and not window.stale[j]):
                    ii, ij, ji, jj = counts[i, i], counts[i, j], counts[j, i], counts[j, j]
                    gain = window.overlaps[min(i, j), max(i, j)] + _joint(window, ii + ji, ij + jj)
                    gain -= _joint(window, ii, ij) + _joint(window, ji, jj)
                    gain -= _joint(window, sums[0, i], sums[0, j])
                    gain -= _joint(window, sums[1, i], sums[1, j])
                    is_pair = sums[0, i] > 0 and sums[0, j] > 0
                    window.gains[min(i, j), max(i, j)] = gain if is_pair else -INF
    best, pair = -INF, 0
    for i in range(size):
        window.stale[i] = False
        for j in range(i + 1, size):
            if window.gains[i, j] > best:
                best, pair = window.gains[i, j], i * size + j
    return pair
