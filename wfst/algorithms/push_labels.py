"""Label pushing: write each output label as early as it is certain, one to an arc.

What is certain at a state is the longest common prefix of the outputs of all its paths. That is a
prefix of what any one of them writes, so one path to a final state serves as the state's witness,
and only the prefix's length has to be found. A new state is a pair: an old state, and how many
labels of that prefix have been written ahead. The graph must be trimmed. Time is O(arcs x the
longest prefix).
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import IncomingArcs, incoming_arcs, paths_to_final
from wfst.core.arrays import Flags, Ints, Longs, grown, shrunk
from wfst.core.containers.hash_table import IdTable, find_or_add, new_id_table, with_room
from wfst.core.graph import EPSILON, NO_STATE, Derived, Graph
from wfst.core.kernel import kernel, run, run_slice

_NEXT_STATE, _NUM_ARCS, _ROOM_NEEDED = range(3)
_END = -1


class _Witnesses(NamedTuple):
    offsets: Longs
    targets: Ints
    outputs: Ints
    heads: Longs  # By state: the first arc of its witness that writes, or _END.
    lengths: Longs  # By state: the length of the prefix that all its paths write.


class _Pushed(NamedTuple):
    offsets: Longs
    arcs: Longs  # The old arc that each new one copies.
    targets: Ints
    outputs: Ints
    cursor: Longs


def push_labels(graph: Graph) -> Derived:
    """Return a trimmed graph with its output written early. Weights stay on their arcs."""
    if graph.start == NO_STATE:
        return Derived(graph, graph.targets, graph.targets)
    count, paths = graph.num_states, paths_to_final(graph)
    heads, lengths = np.full(count, _END, np.int64), np.zeros(count, np.int64)
    witnesses = _Witnesses(
        offsets=graph.offsets,
        targets=graph.targets,
        outputs=graph.outputs,
        heads=heads,
        lengths=lengths,
    )
    queue, queued = paths.order.copy(), np.ones(count, np.bool_)
    run(
        _find_prefix_lengths,
        8 * graph.size,
        witnesses,
        paths.arcs,
        incoming_arcs(graph),
        queue,
        queued,
    )
    if not lengths[graph.targets].any():
        return Derived(graph, np.arange(graph.num_arcs), np.arange(count))

    states, cursor = new_id_table(count), np.zeros(3, np.int64)
    with np.errstate(over="ignore"):
        find_or_add(states, graph.start << 32)
    targets, outputs = np.empty_like(graph.targets), np.empty_like(graph.outputs)
    pushed = _Pushed(
        offsets=np.zeros(1, np.int64),
        arcs=np.empty(len(targets), np.int64),
        targets=targets,
        outputs=outputs,
        cursor=cursor,
    )
    while cursor[_NEXT_STATE] < states.size[0]:
        states = with_room(states, int(cursor[_ROOM_NEEDED]))
        room = int(cursor[_NUM_ARCS] + cursor[_ROOM_NEEDED])
        pushed = pushed._replace(
            offsets=grown(pushed.offsets, len(states.keys) + 1),
            arcs=grown(pushed.arcs, room),
            targets=grown(pushed.targets, room),
            outputs=grown(pushed.outputs, room),
        )
        run_slice(_make_pushed_arcs, 8 * graph.size, witnesses, states, pushed)
    origins, arcs = states.keys[: states.size[0]] >> 32, pushed.arcs[: cursor[_NUM_ARCS]]
    result = Graph(
        start=0,
        offsets=shrunk(pushed.offsets, len(origins) + 1),
        targets=shrunk(pushed.targets, len(arcs)),
        inputs=graph.inputs[arcs],
        outputs=shrunk(pushed.outputs, len(arcs)),
        costs=graph.costs[arcs],
        finals=graph.finals[origins],
    )
    return Derived(result, arcs, origins)


@kernel
def _prefix_through(witnesses: _Witnesses, arc: int) -> tuple[int, int]:
    """For the paths through `arc`: the first arc that writes, and their common prefix's length."""
    target = witnesses.targets[arc]
    if witnesses.outputs[arc] == EPSILON:
        return witnesses.heads[target], witnesses.lengths[target]
    return arc, witnesses.lengths[target] + 1


@kernel
def _next_writer(witnesses: _Witnesses, arc: int) -> int:
    """Return the next arc that writes, on the witness that follows `arc`."""
    return int(witnesses.heads[witnesses.targets[arc]])


@kernel
def _find_prefix_lengths(
    witnesses: _Witnesses, next_arcs: Longs, incoming: IncomingArcs, queue: Ints, queued: Flags
) -> None:
    """Begin with each witness's whole output, and shorten it until every arc agrees with it."""
    for state in queue:
        if next_arcs[state] >= 0:
            witnesses.heads[state], witnesses.lengths[state] = _prefix_through(
                witnesses, next_arcs[state]
            )
    popped, appended = 0, len(queue)
    while popped < appended:
        state, popped = queue[popped % len(queue)], popped + 1
        queued[state] = False
        for i in range(incoming.offsets[state], incoming.offsets[state + 1]):
            source = incoming.sources[i]
            shared = _common_prefix_length(witnesses, source, incoming.arcs[i])
            if shared < witnesses.lengths[source]:
                witnesses.lengths[source] = shared
                if not queued[source]:
                    queue[appended % len(queue)], queued[source] = source, True
                    appended += 1


@kernel
def _common_prefix_length(witnesses: _Witnesses, state: int, arc: int) -> int:
    """Return how much of the prefix of `state` the paths through `arc` are certain to write."""
    a, (b, limit) = witnesses.heads[state], _prefix_through(witnesses, arc)
    limit = min(limit, witnesses.lengths[state])
    for length in range(limit):
        if a == b:
            break
        if witnesses.outputs[a] != witnesses.outputs[b]:
            return length
        a, b = _next_writer(witnesses, a), _next_writer(witnesses, b)
    return limit


@kernel
def _make_pushed_arcs(budget: int, witnesses: _Witnesses, states: IdTable, pushed: _Pushed) -> int:
    """Give each new state its arcs in turn, until the budget or the room runs out."""
    cursor, steps = pushed.cursor, 0
    cursor[_ROOM_NEEDED] = 0
    while cursor[_NEXT_STATE] < states.size[0] and steps < budget:
        key = states.keys[cursor[_NEXT_STATE]]
        state, ahead = key >> 32, key & 0xFFFFFFFF
        begin = witnesses.offsets[state]
        end = witnesses.offsets[state + 1]
        count = cursor[_NUM_ARCS]
        if end - begin > min(len(pushed.arcs) - count, len(states.keys) - states.size[0]):
            cursor[_ROOM_NEEDED] = end - begin
            break
        for arc in range(begin, end):
            writer, certain = _prefix_through(witnesses, arc)
            for _ in range(ahead if ahead < certain else 0):
                writer = _next_writer(witnesses, writer)
            pushed.outputs[count] = witnesses.outputs[writer] if ahead < certain else EPSILON
            next_ahead = ahead + int(ahead < certain) - int(witnesses.outputs[arc] != EPSILON)
            target_key = int(witnesses.targets[arc]) << 32 | int(next_ahead)
            pushed.targets[count] = find_or_add(states, target_key)
            pushed.arcs[count], count = arc, count + 1
        cursor[_NEXT_STATE], cursor[_NUM_ARCS] = cursor[_NEXT_STATE] + 1, count
        pushed.offsets[cursor[_NEXT_STATE]] = count
        steps += (8 + ahead) * (1 + end - begin)
    return steps
