"""Epsilon removal from a small graph in the tropical semiring, as `algorithms.rmepsilon` does it.

The order of the new arcs follows from the order in which a closure finds its states, so this
settles states in the topological order of `wfst.algorithms.scc`.
"""

from heapq import heappop, heappush
from typing import TypeAlias

from wfst.algorithms.small.arc_lists import ArcLists, ListedArc, Rows

# By state, for those that have epsilon arcs: the target and the cost of each.
_Epsilons: TypeAlias = dict[int, list[tuple[int, float]]]


def remove_epsilons(lists: ArcLists, in_log: bool) -> ArcLists | None:
    """Return a trimmed graph without epsilons; None if they form a cycle, or are to be summed."""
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
    if in_log or (ranks := _topological_ranks(epsilons)) is None:
        return None
    numbers = {state: number for number, state in enumerate(sorted(remaining))}
    rows, finals = [], []
    for state in numbers:
        final = lists.finals[state]
        if state in epsilons:
            closure = _closure(state, epsilons, ranks)
            for member, cost in closure.items():
                if cost + lists.finals[member] < final:
                    final = cost + lists.finals[member]
            rows.append(_merged_arcs(closure, labelled, numbers))
        else:
            rows.append([(numbers[t], i, o, cost) for t, i, o, cost in labelled[state]])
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


def _closure(state: int, epsilons: _Epsilons, ranks: dict[int, int]) -> dict[int, float]:
    """Return the least cost of reaching each state by epsilon arcs, in the order found."""
    costs, heap = {state: 0.0}, [(0, state)]
    while heap:
        source = heappop(heap)[1]
        so_far = costs[source]
        for target, cost in epsilons[source]:
            if target not in costs:
                costs[target] = so_far + cost
                if target in ranks:
                    heappush(heap, (ranks[target], target))
            elif so_far + cost < costs[target]:
                costs[target] = so_far + cost
    return costs


def _merged_arcs(
    closure: dict[int, float], labelled: Rows, numbers: dict[int, int]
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
            key, arc = (
                (target, read, written),
                (numbers[target], read, written, closure[member] + cost),
            )
            if key in positions:
                arcs[positions[key]] = min(arcs[positions[key]], arc)
            else:
                if member != hub:
                    positions[key] = len(arcs)
                arcs.append(arc)
    return arcs
