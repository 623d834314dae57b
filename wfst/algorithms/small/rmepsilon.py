"""Epsilon removal from a small graph, as `wfst.algorithms.rmepsilon` does it.

The order of the new arcs follows from the order in which a closure finds its states, so this
settles states in the topological order of `wfst.algorithms.scc`.
"""

from heapq import heappop, heappush
from typing import TypeAlias

from wfst.algorithms.small.arc_lists import ArcLists, ListedArc, Plus, Rows, plus_of
from wfst.core.arrays import INF

# By state, for those that have epsilon arcs: the target and the cost of each.
_Epsilons: TypeAlias = dict[int, list[tuple[int, float]]]


def remove_epsilons(lists: ArcLists, in_log: bool) -> ArcLists | None:
    """Return a trimmed graph without epsilons; None if they form a cycle."""
    epsilons: _Epsilons = {}
    labelled, remaining = lists.rows.copy(), {lists.start}
    for state, row in enumerate(lists.rows):
        for target, read, written, cost in row:
            if read or written:
                remaining.add(target)
            elif state in epsilons:
                epsilons[state].append((target, cost))
            else:
                epsilons[state] = [(target, cost)]
                labelled[state] = [arc for arc in row if arc[1] or arc[2]] if len(row) > 1 else []
    if not epsilons:
        return lists
    if (ranks := _topological_ranks(epsilons)) is None:
        return None
    numbers = {state: number for number, state in enumerate(sorted(remaining))}
    rows, finals, plus = [], [], plus_of(in_log)
    for state in numbers:
        if state in epsilons:
            final, closure = INF, _closure(state, epsilons, ranks, plus)
            for member, cost in closure.items():
                if lists.finals[member] < INF:
                    final = plus(final, cost + lists.finals[member])
            arcs = _merged_arcs(closure, labelled, numbers, plus)
        else:
            final, arcs = lists.finals[state], []
            for target, read, written, cost in labelled[state]:
                arcs.append((numbers[target], read, written, cost))
        rows.append(arcs)
        finals.append(final)
    return ArcLists(numbers[lists.start], rows, finals)


def _topological_ranks(epsilons: _Epsilons) -> dict[int, int] | None:
    """Rank the states that have epsilon arcs, in reverse postorder. None if there is a cycle."""
    ranks: dict[int, int] = {}  # 0 while a state is on the search's path, and then negative.
    finished = 0
    stack = list(reversed(epsilons))  # States to enter, and the complements of those to leave.
    while stack:
        state = stack.pop()
        if state < 0:
            finished += 1
            ranks[~state] = -finished
        elif state not in ranks:
            ranks[state] = 0
            stack.append(~state)
            for target, _ in reversed(epsilons[state]):
                if target in epsilons:
                    stack.append(target)
        elif ranks[state] == 0:
            return None
    return ranks


def _closure(
    state: int, epsilons: _Epsilons, ranks: dict[int, int], plus: Plus
) -> dict[int, float]:
    """Return the sum of the epsilon paths to each state, in the order found."""
    costs, heap = {state: 0.0}, [(0, state)]
    while heap:
        source = heappop(heap)[1]
        so_far = costs[source]
        for target, cost in epsilons[source]:
            if target not in costs:
                costs[target] = so_far + cost
                if target in ranks:
                    heappush(heap, (ranks[target], target))
            else:
                costs[target] = plus(costs[target], so_far + cost)
    return costs


def _merged_arcs(
    closure: dict[int, float], labelled: Rows, numbers: dict[int, int], plus: Plus
) -> list[ListedArc]:
    """Return the labelled arcs of a closure. The state that has the most, the hub, comes last.

    Arcs with the same labels and target are merged, except with others of the hub.
    """
    members, hub, largest = [], 0, 0
    for member in closure:
        if labelled[member]:
            members.append(member)
            if len(labelled[member]) > largest:
                hub, largest = member, len(labelled[member])
    if not members:
        return []
    members.remove(hub)
    members.append(hub)
    arcs: list[ListedArc] = []
    positions: dict[tuple[int, int, int], int] = {}
    for member in members:
        for target, read, written, cost in labelled[member]:
            key, total = (target, read, written), closure[member] + cost
            if key in positions:
                at = positions[key]
                arcs[at] = numbers[target], read, written, plus(arcs[at][3], total)
            else:
                if member != hub:
                    positions[key] = len(arcs)
                arcs.append((numbers[target], read, written, total))
    return arcs
