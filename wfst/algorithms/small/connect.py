"""Trimming of a small graph, as `wfst.algorithms.connect` does it."""

from itertools import accumulate, compress

from wfst.algorithms.small.arc_lists import ArcLists
from wfst.core.arrays import INF
from wfst.core.graph import NO_STATE


def connect(lists: ArcLists) -> ArcLists:
    """Return the states and arcs that lie on an accepting path, in their order."""
    start, rows, finals = lists
    sources: list[list[int]] = [[] for _ in rows]
    reached, has_impossible_arcs = [start], False
    for state in reached:
        for target, _, _, cost in rows[state]:
            if cost == INF:
                has_impossible_arcs = True
                continue
            if not sources[target] and target != start:
                reached.append(target)
            sources[target].append(state)
    useful = leading_to([state for state in reached if finals[state] < INF], sources)
    if has_impossible_arcs:
        lists = ArcLists(start, [[arc for arc in row if arc[3] < INF] for row in rows], finals)
    return lists if all(useful) else sublists(lists, useful)


def sublists(lists: ArcLists, kept: list[bool]) -> ArcLists:
    """Return the `kept` states, renumbered, and the arcs between them."""
    numbers, rows = list(accumulate(kept, initial=0)), []
    for row in compress(lists.rows, kept):
        arcs = []
        for target, read, written, cost in row:
            if kept[target]:
                arcs.append((numbers[target], read, written, cost))
        rows.append(arcs)
    start = numbers[lists.start] if kept[lists.start] else NO_STATE
    return ArcLists(start, rows, list(compress(lists.finals, kept)))


def leading_to(ends: list[int], sources: list[list[int]]) -> list[bool]:
    """Mark the states that lead to `ends`, given the `sources` of the arcs into each state."""
    marked, queue = [False] * len(sources), ends.copy()
    for state in queue:
        if not marked[state]:
            marked[state] = True
            queue += sources[state]
    return marked
