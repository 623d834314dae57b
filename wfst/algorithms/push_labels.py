"""Label pushing: write each output label as early as it is certain, one to an arc.

What every path from a state writes first is a prefix of what any one of them writes, so one way
to finish from each state serves as its witness, and only the prefix's length has to be found. A
new state is an old one, and how much of that prefix has been written ahead. Time is O(arcs x the
longest prefix).
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import IncomingArcs, entering, ways_to_finish
from wfst.core.arrays import Flags, Ints, Longs, grown, shrunk
from wfst.core.containers.hash_table import IdTable, find_or_add, new_id_table, with_room
from wfst.core.graph import EPSILON, NO_STATE, Derived, Graph
from wfst.core.kernel import kernel, run, run_slice

_NEXT, _ARCS, _WANTED = range(3)
_END = -1


class _Witnesses(NamedTuple):
    offsets: Longs
    targets: Ints
    outputs: Ints
    heads: Longs  # By state: the first arc of its witness that writes, or _END.
    lengths: Longs  # By state: how much of that all its paths write.


class _Pushed(NamedTuple):
    offsets: Longs
    arcs: Longs
    targets: Ints
    outputs: Ints
    cursor: Longs


def push_labels(graph: Graph) -> Derived:
    """Return a trimmed graph with its output written early. Weights stay on their arcs."""
    if graph.start == NO_STATE:
        return Derived(graph, graph.targets, graph.targets)
    count, ways = graph.num_states, ways_to_finish(graph)
    heads, lengths = np.full(count, _END, np.int64), np.zeros(count, np.int64)
    witnesses = _Witnesses(graph.offsets, graph.targets, graph.outputs, heads, lengths)
    queue, queued = ways.order.copy(), np.ones(count, np.bool_)
    run(_measure, 8 * graph.size, witnesses, ways.arcs, entering(graph), queue, queued)
    if not lengths[graph.targets].any():
        return Derived(graph, np.arange(graph.num_arcs), np.arange(count))

    states, cursor = new_id_table(count), np.zeros(3, np.int64)
    with np.errstate(over="ignore"):
        find_or_add(states, graph.start << 32)
    targets, outputs = np.empty_like(graph.targets), np.empty_like(graph.outputs)
    made = _Pushed(
        np.zeros(1, np.int64), np.empty(len(targets), np.int64), targets, outputs, cursor
    )
    while cursor[_NEXT] < states.size[0]:
        states = with_room(states, int(cursor[_WANTED]))
        room = int(cursor[_ARCS] + cursor[_WANTED])
        columns = {name: grown(getattr(made, name), room) for name in _Pushed._fields[1:4]}
        made = made._replace(offsets=grown(made.offsets, len(states.keys) + 1), **columns)
        run_slice(_rewrite, 8 * graph.size, witnesses, states, made)
    origins, arcs = states.keys[: states.size[0]] >> 32, made.arcs[: cursor[_ARCS]]
    result = Graph(
        start=0,
        offsets=shrunk(made.offsets, len(origins) + 1),
        targets=shrunk(made.targets, len(arcs)),
        inputs=graph.inputs[arcs],
        outputs=shrunk(made.outputs, len(arcs)),
        costs=graph.costs[arcs],
        finals=graph.finals[origins],
    )
    return Derived(result, arcs, origins)


@kernel
def _through(witnesses: _Witnesses, arc: int) -> tuple[int, int]:
    """Return the first arc that writes, and the certain length, of the paths through `arc`."""
    target = witnesses.targets[arc]
    if witnesses.outputs[arc] == EPSILON:
        return witnesses.heads[target], witnesses.lengths[target]
    return arc, witnesses.lengths[target] + 1


@kernel
def _after(witnesses: _Witnesses, arc: int) -> int:
    return int(witnesses.heads[witnesses.targets[arc]])


@kernel
def _measure(
    witnesses: _Witnesses, ways: Longs, arrivals: IncomingArcs, queue: Ints, queued: Flags
) -> None:
    """Begin with each whole witness, and cut it back until every arc agrees with it."""
    for state in queue:
        if ways[state] >= 0:
            witnesses.heads[state], witnesses.lengths[state] = _through(witnesses, ways[state])
    left, joined = 0, len(queue)
    while left < joined:
        state, left = queue[left % len(queue)], left + 1
        queued[state] = False
        for i in range(arrivals.offsets[state], arrivals.offsets[state + 1]):
            source = arrivals.sources[i]
            shared = _shared(witnesses, source, arrivals.arcs[i])
            if shared < witnesses.lengths[source]:
                witnesses.lengths[source] = shared
                if not queued[source]:
                    queue[joined % len(queue)], queued[source] = source, True
                    joined += 1


@kernel
def _shared(witnesses: _Witnesses, state: int, arc: int) -> int:
    a, (b, most) = witnesses.heads[state], _through(witnesses, arc)
    most = min(most, witnesses.lengths[state])
    for length in range(most):
        if a == b:
            break
        if witnesses.outputs[a] != witnesses.outputs[b]:
            return length
        a, b = _after(witnesses, a), _after(witnesses, b)
    return most


@kernel
def _rewrite(budget: int, witnesses: _Witnesses, states: IdTable, made: _Pushed) -> int:
    cursor, steps = made.cursor, 0
    cursor[_WANTED] = 0
    while cursor[_NEXT] < states.size[0] and steps < budget:
        state, ahead = states.keys[cursor[_NEXT]] >> 32, states.keys[cursor[_NEXT]] & 0xFFFFFFFF
        begin, end, count = witnesses.offsets[state], witnesses.offsets[state + 1], cursor[_ARCS]
        if end - begin > min(len(made.arcs) - count, len(states.keys) - states.size[0]):
            cursor[_WANTED] = end - begin
            break
        for arc in range(begin, end):
            writer, certain = _through(witnesses, arc)
            for _ in range(ahead if ahead < certain else 0):
                writer = _after(witnesses, writer)
            made.outputs[count] = witnesses.outputs[writer] if ahead < certain else EPSILON
            then = ahead + int(ahead < certain) - int(witnesses.outputs[arc] != EPSILON)
            made.targets[count] = find_or_add(states, int(witnesses.targets[arc]) << 32 | int(then))
            made.arcs[count], count = arc, count + 1
        cursor[_NEXT], cursor[_ARCS] = cursor[_NEXT] + 1, count
        made.offsets[cursor[_NEXT]] = count
        steps += (8 + ahead) * (1 + end - begin)
    return steps
