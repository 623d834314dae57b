"""Epsilon removal: each state gets the labelled arcs of its epsilon closure (Mohri 2002).

An epsilon arc is one that reads and writes nothing. Their cycles are summed exactly, and new arcs
with the same labels and target are merged. The graph must be trimmed. Time is O(arcs made), which
can be states x arcs.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst.algorithms import epsilon_closure
from wfst.algorithms.connect import subgraph
from wfst.algorithms.epsilon_closure import (
    NOTHING,
    ActiveStates,
    NullArcs,
    append,
    close_best,
    close_sum,
    relax,
)
from wfst.algorithms.linear_systems.lu import EliminationSteps
from wfst.core.arrays import INF, Flags, Floats, Ints, Longs, grown, shrunk
from wfst.core.containers.hash_table import hash_pair
from wfst.core.graph import EPSILON, Graph
from wfst.core.kernel import kernel, run_slice
from wfst.core.semirings import cost_plus

_NEXT_STATE, _NUM_ARCS, _ROOM_NEEDED = range(3)
_ARC_COLUMNS = "targets", "inputs", "outputs", "costs"


class _Arcs(NamedTuple):
    offsets: Longs
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    finals: Floats


class _Job(NamedTuple):
    states: Longs  # Those that remain.
    has_epsilons: Flags
    old: _Arcs  # Without the epsilon arcs; targets have their new numbers.
    new: _Arcs
    slots: Longs  # A hash table of one state's new arcs. Those of earlier states count as empty.
    cursor: Longs


def epsilon_arcs(graph: Graph) -> Flags:
    """Mark the arcs that read and write nothing."""
    marked: Flags = (graph.inputs | graph.outputs) == EPSILON
    return marked


def remove_epsilons(graph: Graph, *, in_log: bool, max_arcs: int) -> tuple[Graph, Longs] | None:
    """Return the graph without epsilons and the origin of its states; None if over `max_arcs`."""
    is_epsilon = epsilon_arcs(graph)
    if not is_epsilon.any():
        return graph, np.arange(graph.num_states)
    labelled = subgraph(graph, np.ones(graph.num_states, np.bool_), ~is_epsilon).graph
    remains = np.arange(graph.num_states) == graph.start
    remains[labelled.targets] = True
    states, numbers = np.flatnonzero(remains), np.cumsum(remains, dtype=np.int32) - np.int32(1)
    old = _Arcs(
        offsets=labelled.offsets,
        targets=numbers[labelled.targets],
        inputs=labelled.inputs,
        outputs=labelled.outputs,
        costs=labelled.costs,
        finals=labelled.finals,
    )
    targets, inputs, outputs = (np.empty_like(labelled.targets) for _ in range(3))
    offsets, finals = np.zeros(len(states) + 1, np.int64), np.empty(len(states))
    job = _Job(
        states=states,
        has_epsilons=np.diff(graph.offsets) > np.diff(labelled.offsets),
        old=old,
        new=_Arcs(
            offsets=offsets,
            targets=targets,
            inputs=inputs,
            outputs=outputs,
            costs=np.empty_like(labelled.costs),
            finals=finals,
        ),
        slots=np.zeros(16, np.int64),
        cursor=np.zeros(3, np.int64),
    )
    nulls = replace(graph, inputs=(~is_epsilon).astype(np.int32))
    active = epsilon_closure.new_active_states(graph, graph.num_states, paths=not in_log)
    while job.cursor[_NEXT_STATE] < len(states):
        job = _with_room(job)
        if in_log:
            run_slice(
                _remove_in_log, 8 * graph.size, epsilon_closure.null_steps(nulls), active, job
            )
        else:
            run_slice(
                _remove_in_tropical, 8 * graph.size, epsilon_closure.null_arcs(nulls), active, job
            )
        if job.cursor[_NUM_ARCS] > max_arcs:
            return None
    new, count = job.new, int(job.cursor[_NUM_ARCS])
    columns = {name: shrunk(getattr(new, name), count) for name in _ARC_COLUMNS}
    return Graph(int(numbers[graph.start]), offsets, finals=finals, **columns), states


def _with_room(job: _Job) -> _Job:
    count, needed = job.cursor[[_NUM_ARCS, _ROOM_NEEDED]].tolist()
    if 4 * needed > len(job.slots):
        job = job._replace(slots=np.zeros(1 << (4 * needed).bit_length(), np.int64))
    columns = {name: grown(getattr(job.new, name), count + needed) for name in _ARC_COLUMNS}
    return job._replace(new=job.new._replace(**columns))


@kernel
def _remove_in_log(budget: int, nulls: EliminationSteps, active: ActiveStates, job: _Job) -> int:
    cursor, steps = job.cursor, 0
    cursor[_ROOM_NEEDED] = 0
    while cursor[_NEXT_STATE] < len(job.states) and steps < budget and cursor[_ROOM_NEEDED] == 0:
        state = job.states[cursor[_NEXT_STATE]]
        end = append(active, 0, state, 0.0)
        end = close_sum(nulls, active, 0, end) if job.has_epsilons[state] else end
        steps += _add_closure_arcs(job, active, end, True)
    return steps


@kernel
def _remove_in_tropical(budget: int, nulls: NullArcs, active: ActiveStates, job: _Job) -> int:
    cursor, steps = job.cursor, 0
    cursor[_ROOM_NEEDED] = 0
    while cursor[_NEXT_STATE] < len(job.states) and steps < budget and cursor[_ROOM_NEEDED] == 0:
        state = job.states[cursor[_NEXT_STATE]]
        end = relax(active, 0, 0, state, 0.0, NOTHING, NOTHING)
        end = close_best(nulls, active, 0, end, INF) if job.has_epsilons[state] else end
        steps += _add_closure_arcs(job, active, end, False)
    return steps


@kernel
def _add_closure_arcs(job: _Job, active: ActiveStates, end: int, in_log: bool) -> int:
    """Give the next state the arcs and final weights of its closure, or ask for room.

    The closure is the first `end` tokens of `active`. Returns the steps taken.
    """
    old, new, first, needed, largest = job.old, job.new, job.cursor[_NUM_ARCS], 0, 0
    for token in range(end):
        degree = old.offsets[active.states[token] + 1] - old.offsets[active.states[token]]
        needed, largest = needed + degree, max(largest, degree)
    if first + needed > len(new.costs) or 4 * needed > len(job.slots):
        job.cursor[_ROOM_NEEDED] = needed
        return 0
    # Duplicates are looked for only if two states contribute arcs. The arcs of the state that has
    # the most, the hub, are then looked up but not inserted: one such state is the usual case.
    mask, count, final, hub = 15, first, INF, NOTHING
    while mask < 16 * (needed - largest) and 2 * mask < len(job.slots):
        mask = 2 * mask + 1
    for token in range(end):
        state, cost = active.states[token], active.costs[token]
        final = cost_plus(final, cost + old.finals[state], in_log)
        if hub == NOTHING and old.offsets[state + 1] - old.offsets[state] == largest:
            hub = token
        else:
            count = _merge_arcs(job, state, cost, first, count, mask, True, in_log)
    state, cost = active.states[hub], active.costs[hub]
    if count == first:
        count = _copy_arcs(old, new, old.offsets[state], old.offsets[state + 1], cost, count)
    else:
        count = _merge_arcs(job, state, cost, first, count, mask, False, in_log)
    new.finals[job.cursor[_NEXT_STATE]], new.offsets[job.cursor[_NEXT_STATE] + 1] = final, count
    job.cursor[_NEXT_STATE], job.cursor[_NUM_ARCS] = job.cursor[_NEXT_STATE] + 1, count
    return int(8 * end + 4 * needed)


@kernel
def _copy_arcs(old: _Arcs, new: _Arcs, begin: int, end: int, cost: float, count: int) -> int:
    """Append the old arcs from `begin` to `end`, with `cost` added. Returns the new count."""
    for i in range(end - begin):
        # Unsigned indices spare Numba the check for negative ones.
        arc, at = np.uint64(begin + i), np.uint64(count + i)
        new.targets[at], new.inputs[at] = old.targets[arc], old.inputs[arc]
        new.outputs[at], new.costs[at] = old.outputs[arc], old.costs[arc] + cost
    return count + end - begin


@kernel
def _merge_arcs(
    job: _Job,
    state: int,
    cost: float,
    first: int,
    count: int,
    mask: int,
    insert: bool,
    in_log: bool,
) -> int:
    """Append the arcs of `state`, with `cost` added, merging duplicates. Returns the new count.

    Duplicates are looked for from arc `first` on. New arcs enter the hash table only if `insert`.
    """
    old, new = job.old, job.new
    for arc in range(old.offsets[state], old.offsets[state + 1]):
        target, read, written = old.targets[arc], old.inputs[arc], old.outputs[arc]
        slot = hash_pair(int(read) << 32 | int(target), int(written)) & mask
        duplicate = job.slots[slot] - 1
        while duplicate >= first and (
            new.targets[duplicate] != target
            or new.inputs[duplicate] != read
            or new.outputs[duplicate] != written
        ):
            slot = (slot + 1) & mask
            duplicate = job.slots[slot] - 1
        if duplicate >= first:
            new.costs[duplicate] = cost_plus(new.costs[duplicate], cost + old.costs[arc], in_log)
        else:
            new.targets[count], new.inputs[count], new.outputs[count] = target, read, written
            new.costs[count], count = cost + old.costs[arc], count + 1
            if insert:
                job.slots[slot] = count
    return count
