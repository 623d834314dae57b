"""Difference of small graphs, as `wfst.algorithms.determinize.difference` does it."""

from operator import itemgetter
from typing import NamedTuple

from wfst.algorithms.phi_rho import ANY_OTHER
from wfst.algorithms.small.arc_lists import ArcLists, Rows
from wfst.algorithms.small.connect import connect, leading_to, sublists
from wfst.core.arrays import INF
from wfst.core.graph import EPSILON, NO_STATE

_INPUT = itemgetter(1)


class Complement(NamedTuple):
    """A deterministic acceptor that starts in state 0. Other labels lead to its last state."""

    moves: list[dict[int, int]]  # By state and label: the target.
    finals: list[float]

    def lists(self) -> ArcLists:
        """Return the same acceptor with rho arcs."""
        other = len(self.moves) - 1, ANY_OTHER, ANY_OTHER, 0.0
        rows = [[*[(t, a, a, 0.0) for a, t in moves.items()], other] for moves in self.moves]
        return ArcLists(0, rows, self.finals)


def complement(lists: ArcLists, max_moves: int) -> Complement | None:
    """Return the acceptor of what `lists` does not read; None if that takes over `max_moves`."""
    start, rows, old_finals = connect(lists)
    subsets = [] if start == NO_STATE else [frozenset([start])]
    numbers = dict.fromkeys(subsets, 0)
    result = Complement([], [])
    for subset in subsets:
        members, final = list(subset), 0.0
        seen = set(subset)
        targets: dict[int, list[int]] = {}
        for state in members:
            final = INF if old_finals[state] < INF else final
            max_moves -= len(rows[state])
            for target, label, _, _ in rows[state]:
                if label != EPSILON:
                    targets.setdefault(label, []).append(target)
                elif target not in seen:
                    seen.add(target)
                    members.append(target)
        if max_moves < 0:
            return None
        moves = {}
        for label in sorted(targets):
            reached = frozenset(targets[label])
            moves[label] = numbers.setdefault(reached, len(subsets))
            if moves[label] == len(subsets):
                subsets.append(reached)
        result.moves.append(moves)
        result.finals.append(final)
    result.moves.append({})
    result.finals.append(0.0)
    return result


def restrict_inputs(lists: ArcLists, allowed: Complement, max_arcs: int) -> ArcLists | None:
    """Return the trimmed paths whose inputs are `allowed`; None if they pass `max_arcs`."""
    pairs, sink = [(lists.start, 0)], len(allowed.moves) - 1
    numbers, finals = {pairs[0]: 0}, []
    rows: Rows = []
    sources: list[list[int]] = [[]]
    for state, (left, right) in enumerate(pairs):
        moves, row = allowed.moves[right], []
        for target, read, written, cost in sorted(lists.rows[left], key=_INPUT):
            if cost < INF:
                pair = target, moves.get(read, sink) if read != EPSILON else right
                number = numbers.setdefault(pair, len(pairs))
                if number == len(pairs):
                    pairs.append(pair)
                    sources.append([])
                sources[number].append(state)
                row.append((number, read, written, cost + 0.0))
        if (max_arcs := max_arcs - len(row)) < 0:
            return None
        rows.append(row)
        finals.append(lists.finals[left] + allowed.finals[right])
    useful = leading_to([state for state, final in enumerate(finals) if final < INF], sources)
    result = ArcLists(0, rows, finals)
    return result if all(useful) else sublists(result, useful)
