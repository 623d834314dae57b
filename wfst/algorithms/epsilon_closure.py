"""Following null arcs from a set of weighted states: the sum of all ways, or the best way.

The set is one column of `ActiveStates`. Only states that get a token are visited, so the time depends
on the part of the graph that is reached. A trellis closes a column at each frame; a path sum or
a shortest path closes one column of a graph in which every arc is null.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np
from numpy import uint64

from wfst.algorithms.connect import subgraph, useful
from wfst.algorithms.linear.lu import Steps, eliminate
from wfst.algorithms.potentials import potentials
from wfst.algorithms.relabel import erase_inputs
from wfst.algorithms.scc import component_ranks
from wfst.core.arrays import INF, Flags, Floats, Ints, Longs, grown
from wfst.core.containers.heap import Heap, new_heap, pop, push
from wfst.core.errors import DivergenceError
from wfst.core.graph import EPSILON, Derived, Graph, cached
from wfst.core.kernel import kernel
from wfst.core.semirings import log_plus
from wfst.core.simd import prefetch_one

R = TypeVar("R")

# Costs this close, relative to their size, are tied: sums in another order round differently.
TIE = 2.0**-50
NOTHING = -1
_NO_FLAGS = np.zeros(0, np.bool_)


class ActiveStates(NamedTuple):
    """States with costs, in columns. Only the newest column can be searched by state."""

    states: Ints
    costs: Floats
    arcs: Longs  # The last arc of the best way here.
    parents: Longs  # The token that this arc left.
    slots: Longs  # By state: its token, if `find` agrees. Never needs clearing.
    scratch: Floats  # By state.
    heap: Heap


class NullArcs(NamedTuple):
    """The null arcs, and an order in which to settle states: by rank, then cost - potential."""

    offsets: Longs
    targets: Ints
    costs: Floats
    ids: Longs
    ranks: Ints
    potentials: Floats
    # The next two may be empty. They serve a search from a single state.
    sole: Flags  # States with just one way in, which need not wait their turn.
    goals: Floats  # Final costs, not negative: what cannot beat the best so far is left alone.


def new_active_states(graph: Graph, capacity: int, *, paths: bool) -> ActiveStates:
    """Return room for `capacity` tokens, with back-pointers if `paths`."""
    arcs, parents = np.empty((2, capacity if paths else 0), np.int64)
    return ActiveStates(
        np.empty(capacity, np.int32),
        np.empty(capacity),
        arcs,
        parents,
        np.zeros(graph.num_states, np.int64),
        np.empty(graph.num_states),
        new_heap(graph.size + graph.num_states),
    )


def grow_active_states(tokens: ActiveStates, capacity: int) -> ActiveStates:
    """Return the same tokens with room for `capacity`."""
    tokens = tokens._replace(
        states=grown(tokens.states, capacity), costs=grown(tokens.costs, capacity)
    )
    if len(tokens.arcs) == 0:
        return tokens
    return tokens._replace(
        arcs=grown(tokens.arcs, capacity), parents=grown(tokens.parents, capacity)
    )


@cached
def null_steps(graph: Graph) -> Steps:
    """Prepare `close_sum`. Raises `DivergenceError` for a bad cycle on an accepting path."""
    return _on_null_arcs(graph, lambda nulls: eliminate(nulls.graph))


@cached
def null_arcs(graph: Graph) -> NullArcs:
    """Prepare `close_best`. Raises `DivergenceError` for a bad cycle on an accepting path."""

    def prepare(derived: Derived) -> NullArcs:
        nulls, ids = derived.graph, derived.arcs.astype(np.int64, copy=False)
        order = component_ranks(nulls), potentials(nulls)
        return NullArcs(
            nulls.offsets, nulls.targets, nulls.costs, ids, *order, _NO_FLAGS, np.zeros(0)
        )

    return _on_null_arcs(graph, prepare)


def every_arc(graph: Graph, *, to_a_final: bool) -> NullArcs:
    """Prepare `close_best` from the start over all arcs: to every state, or just `to_a_final`."""
    sole = np.bincount(graph.targets, minlength=graph.num_states) == 1
    if graph.costs.min(initial=0) < 0:
        return null_arcs(erase_inputs(graph))._replace(sole=sole)
    arcs = graph.offsets, graph.targets, graph.costs, np.arange(graph.num_arcs)
    order = np.zeros(graph.num_states, np.int32), np.zeros(graph.num_states)
    goals = graph.finals - min(0.0, graph.finals.min()) if to_a_final else np.zeros(0)
    return NullArcs(*arcs, *order, sole, goals)


def _on_null_arcs(graph: Graph, prepare: Callable[[Derived], R]) -> R:
    every_state, null = np.ones(graph.num_states, np.bool_), graph.inputs == EPSILON
    try:
        return prepare(subgraph(graph, every_state, null))
    except DivergenceError:
        # A cycle that no accepting path touches changes no answer.
        return prepare(subgraph(graph, every_state, null & useful(graph)[graph.targets]))


@kernel
def find(tokens: ActiveStates, begin: int, end: int, state: int) -> int:
    """Return the token of `state` in the column from `begin` to `end`, or `NOTHING`."""
    token = int(tokens.slots[state])
    return token if begin <= token < end and tokens.states[token] == state else NOTHING


@kernel
def append(tokens: ActiveStates, end: int, state: int, cost: float) -> int:
    """Give `state` a token at `end`, and return the column's new end."""
    tokens.states[end], tokens.costs[end], tokens.slots[state] = state, cost, end
    return end + 1


@kernel
def relax(
    tokens: ActiveStates, begin: int, end: int, state: int, cost: float, arc: int, parent: int
) -> int:
    """Keep this way into `state` if it is the best so far, or ties with a lower arc number."""
    token = find(tokens, begin, end, state)
    if token == NOTHING:
        tokens.arcs[end], tokens.parents[end] = arc, parent
        tokens.scratch[state] = 0.0
        return append(tokens, end, state, cost)
    best = tokens.costs[token]
    margin = TIE * abs(best)
    if cost <= best + margin:
        if cost < best - margin or arc < tokens.arcs[token]:
            tokens.arcs[token], tokens.parents[token] = arc, parent
        tokens.costs[token] = min(cost, best)
    return end


@kernel
def close_best(nulls: NullArcs, tokens: ActiveStates, begin: int, end: int, limit: float) -> int:
    """Extend a column made by `offer` along the best null paths (Dijkstra). Returns its end.

    No arc is followed to a cost over `limit`.
    """
    settled, size, goal, ready = tokens.scratch, 0, INF, end
    for i in range(_with_null_arcs(nulls, tokens, begin, end)):  # The heap never outgrows i.
        size = _queue_state(nulls, tokens, size, tokens.heap.items[i], limit)
    while size > 0 or ready < end:
        if ready < end:  # New tokens pass by here once, so that those of sole states go at once.
            token, ready = ready, ready + 1
            if len(nulls.sole) == 0 or not nulls.sole[tokens.states[token]]:
                continue
        else:
            token, size = pop(tokens.heap, size)
            if tokens.costs[token] >= goal:
                break
        state = tokens.states[token]
        if settled[state]:
            continue
        settled[state] = 1.0
        if len(nulls.goals) > 0:
            goal = min(goal, tokens.costs[token] + nulls.goals[state])
        for arc in range(nulls.offsets[state], nulls.offsets[state + 1]):
            target, cost = nulls.targets[arc], tokens.costs[token] + nulls.costs[arc]
            if cost >= goal or cost > limit:
                continue
            known = find(tokens, begin, end, target)
            if known == NOTHING or not settled[target]:
                better = known == NOTHING or cost < tokens.costs[known]
                end = relax(tokens, begin, end, target, cost, nulls.ids[arc], token)
                if better and (len(nulls.sole) == 0 or not nulls.sole[target]):
                    size = _queue_state(nulls, tokens, size, tokens.slots[target], limit)
    return end


@kernel
def _with_null_arcs(nulls: NullArcs, tokens: ActiveStates, begin: int, end: int) -> int:
    """List in the heap's items the tokens that may be queued, and begin to fetch their arcs."""
    listed, count = tokens.heap.items, 0
    for token in range(uint64(begin), uint64(end)):
        state, listed[uint64(count)] = tokens.states[token], token
        has_arcs = nulls.offsets[uint64(state)] < nulls.offsets[uint64(state + 1)]
        count += int(has_arcs | (len(nulls.goals) > 0))
    for token in listed[:count]:
        state = tokens.states[token]
        prefetch_one(nulls.costs, nulls.offsets[state])
        prefetch_one(nulls.targets, nulls.offsets[state])
        prefetch_one(nulls.ids, nulls.offsets[state])
        prefetch_one(nulls.ranks, state)
        prefetch_one(nulls.potentials, state)
    return count


@kernel
def _queue_state(nulls: NullArcs, tokens: ActiveStates, size: int, token: int, limit: float) -> int:
    state = tokens.states[token]
    arc, end = nulls.offsets[state], nulls.offsets[state + 1]
    while arc < end and tokens.costs[token] + nulls.costs[arc] > limit:
        arc += 1
    if arc == end and len(nulls.goals) == 0:
        return size
    if arc < end:
        prefetch_one(tokens.slots, nulls.targets[arc])
        prefetch_one(tokens.scratch, nulls.targets[arc])
        prefetch_one(nulls.offsets, nulls.targets[arc])
    cost = tokens.costs[token] - nulls.potentials[state]
    return push(tokens.heap, size, nulls.ranks[state], cost, token)


@kernel
def close_sum(steps: Steps, tokens: ActiveStates, begin: int, end: int) -> int:
    """Add the weight of every null path to a column. Returns the column's new end."""
    size = 0
    for token in range(begin, end):
        size = _queue_runs(steps, tokens.heap, size, tokens.states[token], 1, NOTHING)
    while size > 0:
        run, size = pop(tokens.heap, size)
        source = tokens.slots[steps.sources[run]]
        for step in range(steps.offsets[run], steps.offsets[run + 1]):
            target, cost = steps.targets[step], tokens.costs[source] + steps.costs[step]
            token = find(tokens, begin, end, target)
            if token == NOTHING:
                end = append(tokens, end, target, cost)
                size = _queue_runs(steps, tokens.heap, size, target, 1, run)
            else:
                tokens.costs[token] = log_plus(tokens.costs[token], cost)
    return end


@kernel
def close_backward(
    steps: Steps, tokens: ActiveStates, begin: int, end: int, backward: Floats
) -> None:
    """Transpose `close_sum`: let the `backward` cost of each token begin with null arcs too."""
    size = 0
    for token in range(begin, end):
        size = _queue_runs(steps, tokens.heap, size, tokens.states[token], -1, NOTHING)
    while size > 0:
        run, size = pop(tokens.heap, size)
        source = tokens.slots[steps.sources[run]]
        for step in range(steps.offsets[run + 1] - 1, steps.offsets[run] - 1, -1):
            token = find(tokens, begin, end, steps.targets[step])
            if token != NOTHING:
                backward[source] = log_plus(backward[source], steps.costs[step] + backward[token])


@kernel
def _queue_runs(steps: Steps, heap: Heap, size: int, state: int, direction: int, after: int) -> int:
    for run in (steps.first_run[state], steps.second_run[state]):
        if run > after:
            size = push(heap, size, direction * run, 0.0, run)
    return size


@kernel
def final_sum(finals: Floats, tokens: ActiveStates, begin: int, end: int) -> float:
    """Return the cost of stopping anywhere in a column."""
    total = INF
    for token in range(begin, end):
        total = log_plus(total, tokens.costs[token] + finals[tokens.states[token]])
    return total


@kernel
def final_best(finals: Floats, tokens: ActiveStates, begin: int, end: int) -> int:
    """Return the best token to stop at, of the lowest state in a tie; `NOTHING` if none can."""
    best, winner = INF, NOTHING
    for token in range(begin, end):
        best = min(best, tokens.costs[token] + finals[tokens.states[token]])
    if best < INF:
        for token in range(begin, end):
            state = tokens.states[token]
            tied = tokens.costs[token] + finals[state] <= best + TIE * abs(best)
            if tied and (winner == NOTHING or state < tokens.states[winner]):
                winner = token
    return winner


@kernel
def trace(tokens: ActiveStates, token: int, path: Longs, size: int) -> int:
    """Append the arcs of the best way to `token` to `path[:size]`, and return the new size."""
    first = size
    while token != NOTHING and tokens.arcs[token] != NOTHING:
        path[size] = tokens.arcs[token]
        token, size = tokens.parents[token], size + 1
    for i in range((size - first) // 2):
        path[first + i], path[size - 1 - i] = path[size - 1 - i], path[first + i]
    return size
