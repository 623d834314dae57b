"""Potentials that make the costs on cycles non-negative (Johnson 1977), by Bellman-Ford.

They let Dijkstra's search serve graphs with negative costs. Time is O(states x arcs) at worst,
and O(arcs) if no arc on a cycle is negative.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import subgraph
from wfst.algorithms.scc import cycle_through, cyclic_arcs
from wfst.core.arrays import Flags, Floats, Ints, Longs
from wfst.core.errors import DivergenceError
from wfst.core.graph import Graph
from wfst.core.kernel import kernel, run_slice

# A smaller gain than this, relative to the costs involved, is rounding: 0.3 - 0.1 - 0.2 is zero.
_ROUNDING = 1e-13
_NUM_POPPED, _NUM_PUSHED = range(2)

NEGATIVE_CYCLE_PROBLEM = (
    "there is no best path: the cycle {cycle} has a negative cost (a probability over 1), so each "
    "turn makes a path better. Raise a cost on it."
)


class _Search(NamedTuple):
    values: Floats
    parent_arcs: Longs  # The arc that last lowered each value.
    queue: Ints  # A ring buffer.
    queued: Flags
    cursor: Longs  # How many states have left the queue, and how many have joined it.


def potentials(graph: Graph) -> Floats:
    """Return h with `cost + h[source] - h[target] >= 0` for each arc on a cycle.

    Raises `DivergenceError` if a cycle has a negative cost.
    """
    count = graph.num_states
    if not np.any(graph.costs < 0):
        return np.zeros(count)
    every_state = np.ones(count, np.bool_)
    cycles = subgraph(graph, every_state, cyclic_arcs(graph)).graph
    search = _Search(
        values=np.zeros(count),
        parent_arcs=np.full(count, -1, np.int64),
        queue=np.arange(count, dtype=np.int32),
        queued=every_state.copy(),
        cursor=np.array([0, count], np.int64),
    )
    while True:
        run_slice(_bellman_ford, cycles.size, cycles.offsets, cycles.targets, cycles.costs, search)
        if search.cursor[_NUM_POPPED] == search.cursor[_NUM_PUSHED]:
            return search.values
        # The arcs that last lowered a value can only close a cycle that is negative.
        is_parent = np.isin(np.arange(cycles.num_arcs), search.parent_arcs)
        tree = subgraph(cycles, every_state, is_parent).graph
        on_cycles = tree.targets[cyclic_arcs(tree)]
        if len(on_cycles):
            raise DivergenceError(
                NEGATIVE_CYCLE_PROBLEM,
                cycle_through(tree, int(on_cycles[0])),
            )


@kernel
def _bellman_ford(
    budget: int, offsets: Longs, targets: Ints, costs: Floats, search: _Search
) -> int:
    """Relax the arcs of the queued states, until the queue is empty or the budget runs out."""
    values, cursor, steps = search.values, search.cursor, 0
    while cursor[_NUM_POPPED] < cursor[_NUM_PUSHED] and steps < budget:
        source = search.queue[cursor[_NUM_POPPED] % len(values)]
        cursor[_NUM_POPPED] += 1
        search.queued[source] = False
        for arc in range(offsets[source], offsets[source + 1]):
            target, value = targets[arc], values[source] + costs[arc]
            if value < values[target] - _ROUNDING * (abs(values[source]) + abs(costs[arc])):
                values[target], search.parent_arcs[target] = value, arc
                if not search.queued[target]:
                    search.queued[target] = True
                    search.queue[cursor[_NUM_PUSHED] % len(values)] = target
                    cursor[_NUM_PUSHED] += 1
        steps += 1 + offsets[source + 1] - offsets[source]
    return steps
