"""Shortest distance in a semiring written in Python, one strongly connected component at a time.

A component's cycles are solved by elimination if the semiring has `star` (Lehmann 1977), and are
otherwise relaxed until nothing changes (Mohri 2002). `times` need not commute.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wfst.algorithms.scc import component_ranks, cycle_through
from wfst.core.arrays import group_by
from wfst.core.errors import DivergenceError
from wfst.core.graph import Graph

_MAX_RELAXATIONS = 2_000_000  # Plus a hundred an arc.

Rows = dict[int, dict[int, Any]]  # A sparse matrix: the weight from each state to each other.


class SemiringOperations(NamedTuple):
    """A semiring's operations; `star` may be None."""

    zero: Any
    one: Any
    plus: Callable[[Any, Any], Any]
    times: Callable[[Any, Any], Any]
    star: Callable[[Any], Any] | None


def forward_weights(
    graph: Graph, weights: Sequence[Any], semiring: SemiringOperations
) -> list[Any]:
    """Return the sum of all paths from the start to each state, given each arc's weight."""
    sums = [
        semiring.one if state == graph.start else semiring.zero for state in range(graph.num_states)
    ]
    ranks = component_ranks(graph)
    order, component_offsets = (
        part.tolist() for part in group_by(ranks, int(ranks.max(initial=-1)) + 1)
    )
    offsets, targets = graph.offsets.tolist(), graph.targets.tolist()
    for begin, end in pairwise(component_offsets):
        inside: Rows = {state: {} for state in order[begin:end]}
        leaving = []
        for state, row in inside.items():
            for arc in range(offsets[state], offsets[state + 1]):
                if targets[arc] in inside:
                    _add(row, targets[arc], weights[arc], semiring)
                else:
                    leaving.append((state, arc))
        if any(inside.values()):
            solve = _relax if semiring.star is None else _eliminate
            solve(graph, inside, sums, semiring)
        for state, arc in leaving:
            sums[targets[arc]] = semiring.plus(
                sums[targets[arc]], semiring.times(sums[state], weights[arc])
            )
    return sums


def _add(row: dict[int, Any], key: int, weight: Any, semiring: SemiringOperations) -> None:
    row[key] = semiring.plus(row[key], weight) if key in row else weight


def _relax(graph: Graph, rows: Rows, sums: list[Any], semiring: SemiringOperations) -> None:
    """Update a component's `sums` by passing on each state's residual weight until none is new."""
    residuals, queue = {state: sums[state] for state in rows}, deque(rows)
    remaining = _MAX_RELAXATIONS + 100 * sum(map(len, rows.values()))
    while queue:
        state = queue.popleft()
        residual = residuals.pop(state)
        for target, weight in rows[state].items():
            extended = semiring.times(residual, weight)
            total = semiring.plus(sums[target], extended)
            same = total == sums[target]
            if not (same if isinstance(same, bool) else np.all(same)):
                sums[target] = total
                if target not in residuals:
                    queue.append(target)
                _add(residuals, target, extended, semiring)
        remaining -= len(rows[state])
        if remaining < 0:
            raise DivergenceError(
                "the sum over the cycle {cycle} does not converge in this semiring. If it has a "
                "limit, give the semiring a method star(w) for one + w + w*w + ...",
                cycle_through(graph, state),
            )


def _eliminate(graph: Graph, rows: Rows, sums: list[Any], semiring: SemiringOperations) -> None:
    """Update a component's `sums` by Gaussian elimination and back substitution."""
    assert semiring.star is not None
    columns: Rows = defaultdict(dict)
    for source, row in rows.items():
        for target, weight in row.items():
            columns[target][source] = weight
    solved = []
    for state in sorted(rows, key=lambda state: len(rows[state]) * len(columns[state])):
        row, column = rows.pop(state), columns.pop(state)
        loops = semiring.one
        if state in row:
            try:
                loops = semiring.star(column.pop(state))
            except ArithmeticError as error:
                problem = "the semiring's star found no sum for the cycle {cycle}"
                raise DivergenceError(problem, cycle_through(graph, state)) from error
            del row[state]
        for source in column:
            del rows[source][state]
        for target, weight in row.items():
            onward = semiring.times(loops, weight)
            sums[target] = semiring.plus(sums[target], semiring.times(sums[state], onward))
            del columns[target][state]
            for source, arrival in column.items():
                _add(rows[source], target, semiring.times(arrival, onward), semiring)
                columns[target][source] = rows[source][target]
        solved.append((state, column, loops))
    for state, column, loops in reversed(solved):
        for source, arrival in column.items():
            sums[state] = semiring.plus(sums[state], semiring.times(sums[source], arrival))
        sums[state] = semiring.times(sums[state], loops)
