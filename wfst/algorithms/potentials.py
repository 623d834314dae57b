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


class _Search(NamedTuple):
    values: Floats
    via: Longs  # The arc that last lowered each value.
    queue: Ints  # A ring.
    queued: Flags
    ends: Longs  # How many states have left the queue, and how many have joined it.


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
        np.zeros(count),
        np.full(count, -1, np.int64),
        np.arange(count, dtype=np.int32),
        every_state.copy(),
        np.array([0, count], np.int64),
    )
    while True:
        run_slice(_relax, cycles.size, cycles.offsets, cycles.targets, cycles.costs, search)
        if search.ends[0] == search.ends[1]:
            return search.values
        # The arcs that last lowered a value can only close a cycle that is negative.
        tree = subgraph(cycles, every_state, np.isin(np.arange(cycles.num_arcs), search.via)).graph
        for state in tree.targets[cyclic_arcs(tree)][:1].tolist():
            raise DivergenceError(
                "there is no best path: the cycle {cycle} has a negative cost (a probability "
                "over 1), so each turn makes a path better. Raise a cost on it.",
                cycle_through(tree, state),
            )


@kernel
def _relax(budget: int, offsets: Longs, targets: Ints, costs: Floats, search: _Search) -> int:
    values, ends, steps = search.values, search.ends, 0
    while ends[0] < ends[1] and steps < budget:
        source = search.queue[ends[0] % len(values)]
        ends[0] += 1
        search.queued[source] = False
        for arc in range(offsets[source], offsets[source + 1]):
            target, value = targets[arc], values[source] + costs[arc]
            if value < values[target] - _ROUNDING * (abs(values[source]) + abs(costs[arc])):
                values[target], search.via[target] = value, arc
                if not search.queued[target]:
                    search.queued[target] = True
                    search.queue[ends[1] % len(values)] = target
                    ends[1] += 1
        steps += 1 + offsets[source + 1] - offsets[source]
    return steps
