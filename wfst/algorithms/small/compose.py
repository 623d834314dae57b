"""Composition of small graphs without phi and rho arcs, as `wfst.algorithms.compose` does it.

The epsilon filter and the packed form of a state are those of its module `epsilon_filter`.
"""

from itertools import compress
from typing import TypeAlias

from wfst.algorithms.small.arc_lists import ArcLists
from wfst.algorithms.small.connect import leading_to, sublists
from wfst.core.arrays import INF
from wfst.core.graph import EPSILON

# An arc's target as it goes into a key, its label on the side that is not matched, and its cost.
_Move: TypeAlias = tuple[int, int, float]


def compose(left: ArcLists, right: ArcLists, max_arcs: int) -> tuple[ArcLists, list[int]] | None:
    """Return the trimmed composition and its packed states; None if it passes `max_arcs`."""
    left_moves: dict[int, dict[int, list[_Move]]] = {}
    right_moves: dict[int, dict[int, list[_Move]]] = {}
    keys = [left.start << 32 | right.start << 1]
    numbers, rows, finals = {keys[0]: 0}, [], []
    sources: list[list[int]] = [[]]
    for state, key in enumerate(keys):
        a, b = key >> 32, key >> 1 & 0x7FFFFFFF
        if (writes := left_moves.get(a)) is None:
            writes = left_moves[a] = {}
            for target, read, written, cost in left.rows[a]:
                if cost < INF:
                    writes.setdefault(written, []).append((target << 32, read, 0.0 + cost))
        if (reads := right_moves.get(b)) is None:
            reads = right_moves[b] = {}
            for target, read, written, cost in right.rows[b]:
                if cost < INF:
                    reads.setdefault(read, []).append((target << 1, written, 0.0 + cost))
        arcs, right_has_epsilons = [], EPSILON in reads  # Their targets are keys, at first.
        if right_has_epsilons and not key & 1:
            for y, written, cost in reads[EPSILON]:
                arcs.append((a << 32 | y, EPSILON, written, cost))
        if EPSILON in writes and (len(reads) > right_has_epsilons or right.finals[b] < INF):
            for x, read, cost in writes[EPSILON]:
                arcs.append((x | b << 1 | right_has_epsilons, read, EPSILON, cost))
        for label in writes if len(writes) < 2 else sorted(writes.keys() & reads.keys()):
            if label != EPSILON and label in reads:
                for x, read, first in writes[label]:
                    for y, written, cost in reads[label]:
                        arcs.append((x | y, read, written, first + cost))
        max_arcs -= len(arcs)
        if max_arcs < 0:
            return None
        row = []
        for next_key, read, written, cost in arcs:
            if next_key in numbers:
                target = numbers[next_key]
                sources[target].append(state)
            else:
                target = numbers[next_key] = len(keys)
                keys.append(next_key)
                sources.append([state])
            row.append((target, read, written, cost))
        rows.append(row)
        finals.append(left.finals[a] + right.finals[b])
    useful = leading_to([state for state, final in enumerate(finals) if final < INF], sources)
    lists = ArcLists(0, rows, finals)
    return (lists, keys) if all(useful) else (sublists(lists, useful), list(compress(keys, useful)))
