"""Strongly connected components in topological order, in O(states + arcs) (Tarjan 1972)."""

from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Flags, Ints, Longs
from wfst.core.graph import Graph, cached
from wfst.core.kernel import kernel, run


class _DepthFirstSearch(NamedTuple):
    """A depth-first search with its own stacks, so that no graph is too deep."""

    preorder: Ints  # When each state was found, from 1.
    lowlink: Ints  # The lowest preorder on `stack` that is known to be reachable from each.
    next_arc: Longs
    path: Ints  # From the root to the current state: the call stack.
    stack: Ints  # Found, but not yet in a component.


@cached
def component_ranks(graph: Graph) -> Ints:
    """Number each state's component so that no arc, whatever its cost, leads to a lower one."""
    count = graph.num_states
    preorder, lowlink, path, stack = np.zeros((4, count), np.int32)
    search = _DepthFirstSearch(
        preorder=preorder,
        lowlink=lowlink,
        next_arc=graph.offsets[:-1].copy(),
        path=path,
        stack=stack,
    )
    ranks = np.full(count, -1, np.int32)
    components = run(_tarjan, 2 * graph.size, graph.offsets, graph.targets, search, ranks)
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
def _tarjan(offsets: Longs, targets: Ints, search: _DepthFirstSearch, ranks: Ints) -> int:
    """Number the components as they are completed, sinks first. Returns how many there are."""
    clock = components = stack_size = 0
    for root in range(len(ranks)):
        depth = 0 if search.preorder[root] == 0 else -1
        search.path[0] = root
        while depth >= 0:
            state = search.path[depth]
            if search.preorder[state] == 0:
                clock += 1
                search.preorder[state] = search.lowlink[state] = clock
                search.stack[stack_size] = state
                stack_size += 1
            child = _next_child(offsets, targets, search, ranks, state)
            if child >= 0:
                depth += 1
                search.path[depth] = child
                continue
            depth -= 1
            if search.lowlink[state] == search.preorder[state]:
                while ranks[state] < 0:
                    stack_size -= 1
                    ranks[search.stack[stack_size]] = components
                components += 1
    return components


@kernel
def _next_child(
    offsets: Longs, targets: Ints, search: _DepthFirstSearch, ranks: Ints, state: int
) -> int:
    """Return a target not yet found, or -1. Its arc is looked at again on the way back."""
    for arc in range(search.next_arc[state], offsets[state + 1]):
        target = int(targets[arc])
        if search.preorder[target] == 0:
            search.next_arc[state] = arc
            return target
        if ranks[target] < 0:
            search.lowlink[state] = min(search.lowlink[state], search.lowlink[target])
    return -1
