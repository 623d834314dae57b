"""The best path for each distinct output, best first (after Mohri and Riley 2002).

The search is over outputs, so it costs nothing that one of them has many paths. A node is a part
of an output, with a column of the states that write it: a determinization, done only where the
search goes. As in `best_paths`, each result leaves an earlier one and then keeps to the tree.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst.algorithms import epsilon_closure
from wfst.algorithms.epsilon_closure import (
    NOTHING,
    ActiveStates,
    NullArcs,
    close_best,
    final_best,
    relax,
    trace,
)
from wfst.algorithms.nbest import STOP, PathTree, as_rank, reversed_tree
from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, grown
from wfst.core.containers.hash_table import number_keys
from wfst.core.containers.heap import Heap, grow_heap, new_heap, pop, push
from wfst.core.graph import EPSILON, Graph
from wfst.core.kernel import kernel, run_slice

_NODES, _QUEUED, _NODE, _LABEL, _ENDED = range(5)
_ROOT = -1


class _Search(NamedTuple):
    labels: Ints  # By arc, numbered without gaps. Epsilon also stands for stopping.
    bests: Floats  # By label; infinite between uses.
    tokens: ActiveStates
    heap: Heap
    bounds: Longs  # By node, as are the next three.
    followed: Longs  # The label that the output which made the node went on with.
    offered: Longs  # The label with which the node waits in the heap,
    costs: Floats  # and the best cost that way.
    cursor: Longs
    guide: Longs  # One item: the arc of the tree that the output being made takes next.


def best_outputs(graph: Graph) -> Iterator[tuple[Indices, float]]:
    """Yield the arcs and the cost of the best path of each output."""
    if (prepared := reversed_tree(graph)) is None:
        return
    turned, origins, tree = prepared
    labels = number_keys(np.append(EPSILON, turned.outputs).astype(np.int64))[1:]
    dead = tree.beyond[turned.targets] == INF
    tree = tree._replace(costs=np.where(dead, INF, tree.costs))
    nulls = epsilon_closure.null_arcs(replace(turned, inputs=labels, costs=tree.costs))
    cursor, latest = np.array([0, 0, _ROOT, EPSILON, 0], np.int64), -INF
    search = _Search(
        labels,
        np.full(labels.max() + 1, INF),
        epsilon_closure.new_active_states(turned, turned.num_states, paths=True),
        new_heap(0),
        *(np.zeros(1, np.int64), np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0)),
        *(cursor, np.zeros(1, np.int64)),
    )
    path = np.empty(0, np.int64)
    while cursor[_NODES] == 0 or cursor[_QUEUED] > 0 or not cursor[_ENDED]:
        search = _with_room(search, turned.num_states)
        path = grown(path, len(search.tokens.states) + 1)
        run_slice(_extend, 4 * turned.size, tree, nulls, search, path)
        if cursor[_ENDED]:
            arcs = path[1 : 1 + path[0]]
            latest = max(latest, float(tree.costs[arcs].sum()))  # Rounding must not undo the order.
            yield origins[arcs[:0:-1]], latest


def _with_room(search: _Search, states: int) -> _Search:
    nodes = int(search.cursor[_NODES])
    return search._replace(
        tokens=epsilon_closure.grow_active_states(
            search.tokens, int(search.bounds[nodes]) + states
        ),
        heap=grow_heap(search.heap, nodes + 1),
        bounds=grown(search.bounds, len(grown(search.costs, nodes + 1)) + 1),
        **{name: grown(getattr(search, name), nodes + 1) for name in _Search._fields[5:8]},
    )


@kernel
def _extend(budget: int, tree: PathTree, nulls: NullArcs, search: _Search, path: Longs) -> int:
    """Work on the next output. Once it has ended, `path` holds its length and then its arcs."""
    tokens, cursor, steps = search.tokens, search.cursor, 0
    if cursor[_ENDED]:
        cursor[_NODE], cursor[_QUEUED] = pop(search.heap, cursor[_QUEUED])
        cursor[_LABEL], cursor[_ENDED], search.guide[0] = search.offered[cursor[_NODE]], 0, NOTHING
        steps += _offer_next(tree, search, cursor[_NODE])
    while cursor[_NODE] == _ROOT or cursor[_LABEL] != EPSILON:
        node, begin = cursor[_NODES], search.bounds[cursor[_NODES]]
        full = node == len(search.costs) or begin + len(tree.finals) > len(tokens.states)
        if full or cursor[_QUEUED] == len(search.heap.items) or steps >= budget:
            return steps
        end, state = _write(tree, search, begin)
        search.bounds[node + 1] = close_best(nulls, tokens, begin, end, INF)
        arc = tree.ways[state]
        while arc != STOP and search.labels[arc] == EPSILON:
            arc = tree.ways[tree.targets[arc]]
        label = EPSILON if arc == STOP else int(search.labels[arc])
        search.followed[node], search.offered[node], search.costs[node] = label, -1, -INF
        cursor[_NODES], cursor[_NODE], cursor[_LABEL], search.guide[0] = node + 1, node, label, arc
        steps += 2 * _offer_next(tree, search, node)
    last = final_best(
        tree.finals, tokens, search.bounds[cursor[_NODE]], search.bounds[cursor[_NODE] + 1]
    )
    path[0], cursor[_ENDED] = trace(tokens, last, path, 1) - 1, 1
    return steps


@kernel
def _write(tree: PathTree, search: _Search, begin: int) -> tuple[int, int]:
    """Start the column after the current node and label. Returns its end and its best state."""
    tokens, node, end = search.tokens, search.cursor[_NODE], begin
    if node == _ROOT:
        return relax(tokens, begin, end, tree.start, 0.0, NOTHING, NOTHING), tree.start
    best, guide = INF, search.guide[0]
    for token in range(search.bounds[node], search.bounds[node + 1]):
        state = tokens.states[token]
        for arc in range(tree.offsets[state], tree.offsets[state + 1]):
            if search.labels[arc] == search.cursor[_LABEL] and tree.costs[arc] < INF:
                target, cost = tree.targets[arc], tokens.costs[token] + tree.costs[arc]
                end = relax(tokens, begin, end, target, cost, arc, token)
                if search.guide[0] == NOTHING and cost + tree.beyond[target] < best:
                    best, guide = cost + tree.beyond[target], arc
    return end, int(tree.targets[guide])


@kernel
def _offer_next(tree: PathTree, search: _Search, node: int) -> int:
    """Queue `node` with the best label after the one that it last offered. Returns the steps."""
    tokens, bests, steps = search.tokens, search.bests, 0
    for token in range(search.bounds[node], search.bounds[node + 1]):
        state, cost = tokens.states[token], tokens.costs[token]
        bests[EPSILON] = min(bests[EPSILON], cost + tree.finals[state])
        for arc in range(tree.offsets[state], tree.offsets[state + 1]):
            if search.labels[arc] != EPSILON:
                total = cost + tree.costs[arc] + tree.beyond[tree.targets[arc]]
                bests[search.labels[arc]] = min(bests[search.labels[arc]], total)
        steps += 4 * (2 + tree.offsets[state + 1] - tree.offsets[state])
    best = _better(search, node, EPSILON, (INF, -1))
    for token in range(search.bounds[node], search.bounds[node + 1]):
        for arc in range(
            tree.offsets[tokens.states[token]], tree.offsets[tokens.states[token] + 1]
        ):
            best = _better(search, node, int(search.labels[arc]), best)
    if best[0] < INF:
        search.costs[node], search.offered[node] = best
        rank = as_rank(best[0] - tree.beyond[tree.start])
        search.cursor[_QUEUED] = push(search.heap, search.cursor[_QUEUED], rank, float(node), node)
    return steps


@kernel
def _better(search: _Search, node: int, label: int, best: tuple[float, int]) -> tuple[float, int]:
    """Return the better of `best` and `label`, if that is still to be offered, and clear it."""
    choice, search.bests[label] = (search.bests[label], label), INF
    is_new = label != search.followed[node] and choice > (search.costs[node], search.offered[node])
    return choice if is_new and choice < best else best
