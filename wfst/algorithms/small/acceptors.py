"""Encoding, determinization and minimization of a small trimmed graph without epsilons.

They do what `encode`, `determinize` and `minimize` in `wfst.algorithms` do to an encoded graph.
"""

from operator import itemgetter
from typing import NamedTuple, TypeAlias

from wfst.algorithms.small.arc_lists import ArcLists, Plus, Rows, plus_of
from wfst.core.arrays import INF

_Arc: TypeAlias = tuple[int, int, float]  # Symbol, target and cost.


class Encoded(NamedTuple):
    """An acceptor whose symbols stand for `pairs` of an input and an output label."""

    start: int
    rows: list[list[_Arc]]
    finals: list[float]
    pairs: list[tuple[int, int]]


def encode(lists: ArcLists) -> Encoded:
    """Number the label pairs as they first appear."""
    symbols: dict[tuple[int, int], int] = {}
    rows = []
    for row in lists.rows:
        arcs = []
        for target, read, written, cost in row:
            arcs.append((symbols.setdefault((read, written), len(symbols)), target, cost))
        rows.append(arcs)
    return Encoded(lists.start, rows, lists.finals, list(symbols))


def determinize(graph: Encoded, in_log: bool, tolerance: float, max_moves: int) -> Encoded | None:
    """Return the subset construction, or None if it follows over `max_moves` arcs.

    A graph that is deterministic already is returned as it is.
    """
    for row in graph.rows:
        if len(row) > 1 and len(row) > len({arc[0] for arc in row}):
            break
    else:
        return graph
    plus = plus_of(in_log)
    subsets = [{graph.start: 0.0}]  # The residual cost of each member.
    numbers: dict[object, int] = {graph.start: 0}
    rows, finals = [], []
    _, old_rows, old_finals, pairs = graph
    for subset in subsets:
        final, arcs = INF, []
        moves: dict[int, list[tuple[int, float]]] = {}
        for state, residual in subset.items():
            if old_finals[state] < INF:
                final = plus(final, residual + old_finals[state])
            for symbol, target, cost in old_rows[state]:
                moves.setdefault(symbol, []).append((target, residual + cost))
                max_moves -= 1
        if max_moves < 0:
            return None
        for symbol, group in sorted(moves.items()) if len(moves) > 1 else moves.items():
            target, total = group[0]
            members: dict[int, float] = {target: 0.0}
            key: object = target
            if len(group) > 1:
                total, members = _sum_and_residuals(group, plus)
                if len(members) > 1:
                    key = (*members, *[round(cost / tolerance) for cost in members.values()])
            number = numbers.setdefault(key, len(subsets))
            if number == len(subsets):
                subsets.append(members)
            arcs.append((symbol, number, total))
        rows.append(arcs)
        finals.append(final)
    return Encoded(0, rows, finals, pairs)


def _sum_and_residuals(
    moves: list[tuple[int, float]], plus: Plus
) -> tuple[float, dict[int, float]]:
    """Return the total cost of `moves`, and what is left of it for each target, in rising order."""
    total = INF
    members: dict[int, float] = {}
    for target, cost in sorted(moves, key=itemgetter(0)):
        total = plus(total, cost)
        members[target] = plus(members[target], cost) if target in members else cost
    for target, cost in members.items():
        members[target] = cost - total
    return total, members


def minimize(graph: Encoded, tolerance: float) -> ArcLists:
    """Merge the equivalent states of a deterministic graph, and decode its symbols."""
    classes, costs = _paths_to_final(graph)
    classes = _refined(graph, classes, costs, tolerance)
    cheapest: dict[int, int] = {}
    for state, group in enumerate(classes):
        if costs[state] < costs[cheapest.setdefault(group, state)]:
            cheapest[group] = state
    states = sorted(cheapest.values())
    numbers = {state: number for number, state in enumerate(states)}
    _, old_rows, old_finals, pairs = graph
    start = cheapest[classes[graph.start]]
    start_extra, finals = costs[graph.start] - costs[start], []
    rows: Rows = []
    for state in states:
        arcs = []
        for symbol, target, cost in old_rows[state]:
            (read, written), kept = pairs[symbol], cheapest[classes[target]]
            arcs.append((numbers[kept], read, written, cost + (costs[target] - costs[kept]) + 0.0))
        rows.append(arcs)
        finals.append(old_finals[state] + start_extra + 0.0)
    return ArcLists(numbers[start], rows, finals)


def _paths_to_final(graph: Encoded) -> tuple[list[int], list[float]]:
    """Find each state's path to a final state with the fewest arcs, and then the lowest symbols.

    Returns a number for the string of each path, which equivalent states share, and its cost.
    """
    incoming: list[list[_Arc]] = [[] for _ in graph.rows]
    for state, row in enumerate(graph.rows):
        for symbol, target, cost in row:
            incoming[target].append((symbol, state, cost))
    costs = graph.finals.copy()
    queue = [state for state, final in enumerate(costs) if final < INF]
    depths = dict.fromkeys(queue, 0)
    first_symbols, rests, strings = [-1] * len(costs), [-1] * len(costs), [0] * len(costs)
    numbers: dict[tuple[int, int], int] = {}
    for state in queue:
        string = numbers.setdefault((first_symbols[state], rests[state]), len(numbers))
        strings[state], depth = string, depths[state] + 1
        for symbol, source, cost in incoming[state]:
            if source not in depths:
                depths[source] = depth
                queue.append(source)
            elif depths[source] != depth or symbol > first_symbols[source]:
                continue
            first_symbols[source], rests[source] = symbol, string
            costs[source] = cost + costs[state]
    return strings, costs


def _refined(graph: Encoded, classes: list[int], costs: list[float], tolerance: float) -> list[int]:
    """Split `classes` until the arcs of each agree in symbol, pushed cost and class (Moore)."""
    members: dict[int, list[int]] = {}
    for state, group in enumerate(classes):
        members.setdefault(group, []).append(state)
    groups = [states for states in members.values() if len(states) > 1]
    clusters = _cost_clusters(graph, costs, tolerance) if groups else {}
    rows, count, before = graph.rows, len(members), 0
    while groups and count > before:
        before, unsplit, groups = count, groups, []
        for states in unsplit:
            parts: dict[object, list[int]] = {}
            for state in states:
                arcs, own = [], costs[state]
                for symbol, target, cost in rows[state]:
                    arcs.append((symbol, classes[target], clusters[cost + costs[target] - own]))
                parts.setdefault(arcs[0] if len(arcs) == 1 else frozenset(arcs), []).append(state)
            if len(parts) == 1:
                groups.append(states)
                continue
            for part in parts.values():
                for state in part:
                    classes[state] = count
                count += 1
                if len(part) > 1:
                    groups.append(part)
    return classes


def _cost_clusters(graph: Encoded, costs: list[float], tolerance: float) -> dict[float, float]:
    """Map the pushed cost of each arc to the lowest of those that count as equal to it."""
    pushed = {
        cost + costs[target] - costs[state]
        for state, row in enumerate(graph.rows)
        for _, target, cost in row
    }
    clusters, lowest = {}, -INF
    for value in sorted(pushed):
        lowest = clusters[value] = value if value > lowest + tolerance else lowest
    return clusters
