"""Epsilon removal: each state takes over the arcs of those that it reaches for free (Mohri 2002).

An epsilon arc is one that reads and writes nothing. Their cycles are summed exactly, and arcs that
come out alike are merged. Time is O(arcs made), which can be states x arcs.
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
from wfst.algorithms.linear.lu import Steps
from wfst.core.arrays import INF, Flags, Floats, Ints, Longs, grown, shrunk
from wfst.core.containers.hash_table import hash_pair
from wfst.core.graph import EPSILON, Graph
from wfst.core.kernel import kernel, run_slice
from wfst.core.semirings import cost_plus

_NEXT, _ARCS, _WANTED = range(3)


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
    """Return a trimmed graph without epsilons and the origin of its states; None if too large."""
    is_epsilon = epsilon_arcs(graph)
    if not is_epsilon.any():
        return graph, np.arange(graph.num_states)
    real = subgraph(graph, np.ones(graph.num_states, np.bool_), ~is_epsilon).graph
    remains = np.arange(graph.num_states) == graph.start
    remains[real.targets] = True
    states, numbers = np.flatnonzero(remains), np.cumsum(remains, dtype=np.int32) - np.int32(1)
    old = _Arcs(
        real.offsets, numbers[real.targets], real.inputs, real.outputs, real.costs, real.finals
    )
    targets, inputs, outputs = (np.empty_like(real.targets) for _ in range(3))
    offsets, finals = np.zeros(len(states) + 1, np.int64), np.empty(len(states))
    job = _Job(
        states,
        np.diff(graph.offsets) > np.diff(real.offsets),
        old,
        _Arcs(offsets, targets, inputs, outputs, np.empty_like(real.costs), finals),
        np.zeros(16, np.int64),
        np.zeros(3, np.int64),
    )
    nulls = replace(graph, inputs=(~is_epsilon).astype(np.int32))
    tokens = epsilon_closure.new_active_states(graph, graph.num_states, paths=not in_log)
    while job.cursor[_NEXT] < len(states):
        job = _with_room(job)
        if in_log:
            run_slice(
                _remove_summing, 8 * graph.size, epsilon_closure.null_steps(nulls), tokens, job
            )
        else:
            run_slice(
                _remove_choosing, 8 * graph.size, epsilon_closure.null_arcs(nulls), tokens, job
            )
        if job.cursor[_ARCS] > max_arcs:
            return None
    new, count = job.new, int(job.cursor[_ARCS])
    columns = {name: shrunk(getattr(new, name), count) for name in _Arcs._fields[1:5]}
    return Graph(int(numbers[graph.start]), offsets, finals=finals, **columns), states


def _with_room(job: _Job) -> _Job:
    count, wanted = job.cursor[[_ARCS, _WANTED]].tolist()
    if 4 * wanted > len(job.slots):
        job = job._replace(slots=np.zeros(1 << (4 * wanted).bit_length(), np.int64))
    columns = {name: grown(getattr(job.new, name), count + wanted) for name in _Arcs._fields[1:5]}
    return job._replace(new=job.new._replace(**columns))


@kernel
def _remove_summing(budget: int, nulls: Steps, tokens: ActiveStates, job: _Job) -> int:
    steps = job.cursor[_WANTED] = 0
    while job.cursor[_NEXT] < len(job.states) and steps < budget and job.cursor[_WANTED] == 0:
        state = job.states[job.cursor[_NEXT]]
        end = append(tokens, 0, state, 0.0)
        end = close_sum(nulls, tokens, 0, end) if job.has_epsilons[state] else end
        steps += _take_over(job, tokens, end, True)
    return steps


@kernel
def _remove_choosing(budget: int, nulls: NullArcs, tokens: ActiveStates, job: _Job) -> int:
    steps = job.cursor[_WANTED] = 0
    while job.cursor[_NEXT] < len(job.states) and steps < budget and job.cursor[_WANTED] == 0:
        state = job.states[job.cursor[_NEXT]]
        end = relax(tokens, 0, 0, state, 0.0, NOTHING, NOTHING)
        end = close_best(nulls, tokens, 0, end, INF) if job.has_epsilons[state] else end
        steps += _take_over(job, tokens, end, False)
    return steps


@kernel
def _take_over(job: _Job, tokens: ActiveStates, end: int, in_log: bool) -> int:
    """Give the next state the arcs and final weights of `tokens`, or ask for room."""
    old, new, first, wanted, largest = job.old, job.new, job.cursor[_ARCS], 0, 0
    for token in range(end):
        degree = old.offsets[tokens.states[token] + 1] - old.offsets[tokens.states[token]]
        wanted, largest = wanted + degree, max(largest, degree)
    if first + wanted > len(new.costs) or 4 * wanted > len(job.slots):
        job.cursor[_WANTED] = wanted
        return 0
    # Arcs can only come out alike if two states give some. Then all but the largest set are
    # hashed, and that one is only looked up: a hub with many arcs is the usual case.
    mask, count, final, hub = 15, first, INF, NOTHING
    while mask < 16 * (wanted - largest) and 2 * mask < len(job.slots):
        mask = 2 * mask + 1
    for token in range(end):
        state, cost = tokens.states[token], tokens.costs[token]
        final = cost_plus(final, cost + old.finals[state], in_log)
        if hub == NOTHING and old.offsets[state + 1] - old.offsets[state] == largest:
            hub = token
        else:
            count = _merge(job, state, cost, first, count, mask, True, in_log)
    state, cost = tokens.states[hub], tokens.costs[hub]
    if count == first:
        count = _copy(old, new, old.offsets[state], old.offsets[state + 1], cost, count)
    else:
        count = _merge(job, state, cost, first, count, mask, False, in_log)
    new.finals[job.cursor[_NEXT]], new.offsets[job.cursor[_NEXT] + 1] = final, count
    job.cursor[_NEXT], job.cursor[_ARCS] = job.cursor[_NEXT] + 1, count
    return int(8 * end + 4 * wanted)


@kernel
def _copy(old: _Arcs, new: _Arcs, begin: int, end: int, cost: float, count: int) -> int:
    for i in range(end - begin):
        arc, at = (
            np.uint64(begin + i),
            np.uint64(count + i),
        )  # Unsigned: never counted from the end.
        new.targets[at], new.inputs[at] = old.targets[arc], old.inputs[arc]
        new.outputs[at], new.costs[at] = old.outputs[arc], old.costs[arc] + cost
    return count + end - begin


@kernel
def _merge(
    job: _Job, state: int, cost: float, first: int, count: int, mask: int, note: bool, in_log: bool
) -> int:
    old, new = job.old, job.new
    for arc in range(old.offsets[state], old.offsets[state + 1]):
        target, read, written = old.targets[arc], old.inputs[arc], old.outputs[arc]
        slot = hash_pair(int(read) << 32 | int(target), int(written)) & mask
        twin = job.slots[slot] - 1
        while twin >= first and (
            new.targets[twin] != target or new.inputs[twin] != read or new.outputs[twin] != written
        ):
            slot = (slot + 1) & mask
            twin = job.slots[slot] - 1
        if twin >= first:
            new.costs[twin] = cost_plus(new.costs[twin], cost + old.costs[arc], in_log)
        else:
            new.targets[count], new.inputs[count], new.outputs[count] = target, read, written
            new.costs[count], count = cost + old.costs[arc], count + 1
            if note:
                job.slots[slot] = count
    return count
