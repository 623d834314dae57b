"""N-best strings: the best path of each distinct output, in order (after Mohri and Riley 2002).

The search is over outputs, so an output with many paths takes no longer. A node is a partial
output, with a column of tokens for the states that write it: a determinization, done only where the
search goes. As in `nbest`, each result leaves an earlier one and then keeps to the tree of best
paths.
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

# _NODE and _LABEL: the node to extend next, and with what. _ENDED: whether an output is complete.
_NUM_NODES, _HEAP_SIZE, _NODE, _LABEL, _ENDED = range(5)
_ROOT = -1
_FIRST_NODES, _FIRST_TOKENS = 2048, 8192  # Room to begin with: enough for a sentence's few best.


class _Search(NamedTuple):
    labels: Ints  # By arc, numbered without gaps. Epsilon also stands for stopping.
    label_costs: Floats  # By label; infinite between uses.
    active: ActiveStates
    heap: Heap
    columns: Longs  # By node, as are the next three: where its column of tokens begins.
    followed: Longs  # The next label of the output that created the node.
    queued: Longs  # The next label with which the node waits in the heap.
    costs: Floats  # The cost of the best path that goes on with that label.
    cursor: Longs
    tree_arc: Longs  # One item: the arc of the tree that the output being made takes next.


def best_outputs(graph: Graph) -> Iterator[tuple[Indices, float]]:
    """Yield the arcs and the cost of the best path of each output."""
    if (prepared := reversed_tree(graph)) is None:
        return
    reversed_graph, origins, tree = prepared
    labels = number_keys(np.append(EPSILON, reversed_graph.outputs).astype(np.int64))[1:]
    dead = tree.backward[reversed_graph.targets] == INF
    tree = tree._replace(costs=np.where(dead, INF, tree.costs))
    nulls = epsilon_closure.null_arcs(replace(reversed_graph, inputs=labels, costs=tree.costs))
    cursor, last_cost = np.array([0, 0, _ROOT, EPSILON, 0], np.int64), -INF
    search = _Search(
        labels=labels,
        label_costs=np.full(labels.max() + 1, INF),
        active=epsilon_closure.new_active_states(
            reversed_graph, reversed_graph.num_states + _FIRST_TOKENS, paths=True
        ),
        heap=new_heap(_FIRST_NODES),
        columns=np.zeros(_FIRST_NODES + 1, np.int64),
        followed=np.empty(_FIRST_NODES, np.int64),
        queued=np.empty(_FIRST_NODES, np.int64),
        costs=np.empty(_FIRST_NODES),
        cursor=cursor,
        tree_arc=np.zeros(1, np.int64),
    )
    path = np.empty(0, np.int64)
    while cursor[_NUM_NODES] == 0 or cursor[_HEAP_SIZE] > 0 or not cursor[_ENDED]:
        path = grown(path, len(search.active.states) + 1)
        run_slice(_extend_output, 4 * reversed_graph.size, tree, nulls, search, path)
        if cursor[_ENDED]:
            arcs = path[1 : 1 + path[0]]
            # Rounding must not undo the order.
            last_cost = max(last_cost, float(tree.costs[arcs].sum()))
            yield origins[arcs[:0:-1]], last_cost
        else:
            search = _with_room(search, reversed_graph.num_states)


def _with_room(search: _Search, states: int) -> _Search:
    nodes = int(search.cursor[_NUM_NODES])
    costs = grown(search.costs, nodes + 1)
    return search._replace(
        active=epsilon_closure.grow_active_states(
            search.active, int(search.columns[nodes]) + states
        ),
        heap=grow_heap(search.heap, nodes + 1),
        columns=grown(search.columns, len(costs) + 1),
        followed=grown(search.followed, nodes + 1),
        queued=grown(search.queued, nodes + 1),
        costs=costs,
    )


@kernel
def _extend_output(
    budget: int, tree: PathTree, nulls: NullArcs, search: _Search, path: Longs
) -> int:
    """Work on the next output. Once it has ended, `path` holds its length and then its arcs."""
    active, cursor, steps = search.active, search.cursor, 0
    if cursor[_ENDED]:
        cursor[_NODE], cursor[_HEAP_SIZE] = pop(search.heap, cursor[_HEAP_SIZE])
        cursor[_LABEL] = search.queued[cursor[_NODE]]
        cursor[_ENDED] = 0
        search.tree_arc[0] = NOTHING
        steps += _queue_next_label(tree, search, cursor[_NODE])
    while cursor[_NODE] == _ROOT or cursor[_LABEL] != EPSILON:
        node, begin = cursor[_NUM_NODES], search.columns[cursor[_NUM_NODES]]
        full = node == len(search.costs) or begin + len(tree.finals) > len(active.states)
        if full or cursor[_HEAP_SIZE] == len(search.heap.items) or steps >= budget:
            return steps
        end, state = _start_column(tree, search, begin)
        search.columns[node + 1] = close_best(nulls, active, begin, end, INF)
        arc = tree.best_arcs[state]
        while arc != STOP and search.labels[arc] == EPSILON:
            arc = tree.best_arcs[tree.targets[arc]]
        label = EPSILON if arc == STOP else int(search.labels[arc])
        search.followed[node], search.queued[node], search.costs[node] = label, -1, -INF
        cursor[_NUM_NODES] = node + 1
        cursor[_NODE] = node
        cursor[_LABEL] = label
        search.tree_arc[0] = arc
        steps += 2 * _queue_next_label(tree, search, node)
    last = final_best(
        tree.finals, active, search.columns[cursor[_NODE]], search.columns[cursor[_NODE] + 1]
    )
    path[0], cursor[_ENDED] = trace(active, last, path, 1) - 1, 1
    return steps


@kernel
def _start_column(tree: PathTree, search: _Search, begin: int) -> tuple[int, int]:
    """Start the column after the current node and label. Returns its end and its best state."""
    active, node, end = search.active, search.cursor[_NODE], begin
    if node == _ROOT:
        return relax(active, begin, end, tree.start, 0.0, NOTHING, NOTHING), tree.start
    best, tree_arc = INF, search.tree_arc[0]
    for token in range(search.columns[node], search.columns[node + 1]):
        state = active.states[token]
        for arc in range(tree.offsets[state], tree.offsets[state + 1]):
            if search.labels[arc] == search.cursor[_LABEL] and tree.costs[arc] < INF:
                target, cost = tree.targets[arc], active.costs[token] + tree.costs[arc]
                end = relax(active, begin, end, target, cost, arc, token)
                if search.tree_arc[0] == NOTHING and cost + tree.backward[target] < best:
                    best, tree_arc = cost + tree.backward[target], arc
    return end, int(tree.targets[tree_arc])


@kernel
def _queue_next_label(tree: PathTree, search: _Search, node: int) -> int:
    """Queue `node` with its best label after the one last queued. Returns the steps taken."""
    active, label_costs, steps = search.active, search.label_costs, 0
    for token in range(search.columns[node], search.columns[node + 1]):
        state, cost = active.states[token], active.costs[token]
        label_costs[EPSILON] = min(label_costs[EPSILON], cost + tree.finals[state])
        for arc in range(tree.offsets[state], tree.offsets[state + 1]):
            if search.labels[arc] != EPSILON:
                total = cost + tree.costs[arc] + tree.backward[tree.targets[arc]]
                label_costs[search.labels[arc]] = min(label_costs[search.labels[arc]], total)
        steps += 4 * (2 + tree.offsets[state + 1] - tree.offsets[state])
    best = _better(search, node, EPSILON, (INF, -1))
    for token in range(search.columns[node], search.columns[node + 1]):
        state = active.states[token]
        for arc in range(tree.offsets[state], tree.offsets[state + 1]):
            best = _better(search, node, int(search.labels[arc]), best)
    if best[0] < INF:
        search.costs[node], search.queued[node] = best
        rank = as_rank(best[0] - tree.backward[tree.start])
        search.cursor[_HEAP_SIZE] = push(
            search.heap, search.cursor[_HEAP_SIZE], rank, float(node), node
        )
    return steps


@kernel
def _better(search: _Search, node: int, label: int, best: tuple[float, int]) -> tuple[float, int]:
    """Return the better of `best` and `label`, unless `label` is used up. Resets its cost."""
    choice, search.label_costs[label] = (search.label_costs[label], label), INF
    is_new = label != search.followed[node] and choice > (search.costs[node], search.queued[node])
    return choice if is_new and choice < best else best
