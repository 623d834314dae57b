"""Strongly connected components in topological order, in O(states + arcs) (Tarjan 1972)."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Flags, Ints, Longs
from wfst.core.graph import Graph, cached
from wfst.core.kernel import kernel, run


class _Walk(NamedTuple):
    """A depth-first search with its own stacks, so that no graph is too deep."""

    found: Ints  # When each state was found, from 1.
    lowest: Ints  # The earliest open state known to be reachable from each.
    next_arc: Longs
    path: Ints
    open: Ints  # Found, but not yet in a component.


@cached
def component_ranks(graph: Graph) -> Ints:
    """Number each state's component so that no arc, whatever its cost, leads to a lower one."""
    count = graph.num_states
    found, lowest, path, still_open = np.zeros((4, count), np.int32)
    walk = _Walk(found, lowest, graph.offsets[:-1].copy(), path, still_open)
    ranks = np.full(count, -1, np.int32)
    components = run(_number, 2 * graph.size, graph.offsets, graph.targets, walk, ranks)
    return np.int32(components - 1) - ranks


def cyclic_arcs(graph: Graph) -> Flags:
    """Mark the arcs that lie on a cycle."""
    ranks = component_ranks(graph)
    inside: Flags = np.repeat(ranks, np.diff(graph.offsets)) == ranks[graph.targets]
    return inside


def cycle_through(graph: Graph, state: int) -> list[int]:
    """Return the states of a shortest cycle through `state`, for an error message."""
    ranks = component_ranks(graph)
    parents: dict[int, int] = {}
    queue = [state]
    for source in queue:
        for target in graph.targets[graph.offsets[source] : graph.offsets[source + 1]].tolist():
            if target not in parents and ranks[target] == ranks[state]:
                parents[target] = source
                queue.append(target)
        if state in parents:
            break
    cycle = [parents[state]]
    while cycle[-1] != state:
        cycle.append(parents[cycle[-1]])
    return cycle[::-1]


@kernel
def _number(offsets: Longs, targets: Ints, walk: _Walk, ranks: Ints) -> int:
    """Number the components in the order that they close, which is sinks first."""
    clock = components = opened = 0
    for root in range(len(ranks)):
        depth = 0 if walk.found[root] == 0 else -1
        walk.path[0] = root
        while depth >= 0:
            state = walk.path[depth]
            if walk.found[state] == 0:
                clock += 1
                walk.found[state] = walk.lowest[state] = clock
                walk.open[opened] = state
                opened += 1
            child = _next_child(offsets, targets, walk, ranks, state)
            if child >= 0:
                depth += 1
                walk.path[depth] = child
                continue
            depth -= 1
            if walk.lowest[state] == walk.found[state]:
                while ranks[state] < 0:
                    opened -= 1
                    ranks[walk.open[opened]] = components
                components += 1
    return components


@kernel
def _next_child(offsets: Longs, targets: Ints, walk: _Walk, ranks: Ints, state: int) -> int:
    """Return a target not yet found, or -1. Its arc is looked at again on the way back."""
    for arc in range(walk.next_arc[state], offsets[state + 1]):
        target = int(targets[arc])
        if walk.found[target] == 0:
            walk.next_arc[state] = arc
            return target
        if ranks[target] < 0:
            walk.lowest[state] = min(walk.lowest[state], walk.lowest[target])
    return -1
