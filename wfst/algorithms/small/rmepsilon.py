"""Epsilon removal from a small graph, as `wfst.algorithms.rmepsilon` does it.

The order of the new arcs follows from the order in which a closure finds its states, so this
settles states in the topological order of `wfst.algorithms.scc`.
"""

from heapq import heappop, heappush
from typing import TypeAlias

from wfst.algorithms.small.arc_lists import ArcLists, ListedArc, Plus, plus_of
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
    if not epsilons:
        return lists
    for state, moves in epsilons.items():
        row = labelled[state]
        labelled[state] = [arc for arc in row if arc[1] or arc[2]] if len(row) > len(moves) else []
    if (ranks := _topological_ranks(epsilons)) is None:
        return None
    numbers = {state: number for number, state in enumerate(sorted(remaining))}
    rows, finals, old_finals, plus = [], [], lists.finals, plus_of(in_log)
    for state in numbers:
        if state in epsilons:
            final, closure, members = INF, _closure(state, epsilons, ranks, plus), []
            for member, cost in closure.items():
                if old_finals[member] < INF:
                    final = plus(final, cost + old_finals[member])
                if labelled[member]:
                    members.append((labelled[member], cost))
            arcs = _merged_arcs(members, numbers, plus) if members else []
        else:
            final, arcs = old_finals[state], []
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
    members: list[tuple[list[ListedArc], float]], numbers: dict[int, int], plus: Plus
) -> list[ListedArc]:
    """Return the arcs of a closure, given the labelled arcs of each member and the cost to it.

    The member that has the most, the hub, comes last. Arcs with the same labels and target are
    merged, except with others of the hub.
    """
    hub = largest = 0
    for i, (row, _) in enumerate(members):
        if len(row) > largest:
            hub, largest = i, len(row)
    members.append(last := members.pop(hub))
    arcs: list[ListedArc] = []
    positions: dict[tuple[int, int, int], int] = {}
    for member in members:
        row, so_far = member
        for target, read, written, cost in row:
            key, total = (target, read, written), so_far + cost
            if key in positions:
                at = positions[key]
                arcs[at] = numbers[target], read, written, plus(arcs[at][3], total)
            else:
                if member is not last:
                    positions[key] = len(arcs)
                arcs.append((numbers[target], read, written, total))
    return arcs
