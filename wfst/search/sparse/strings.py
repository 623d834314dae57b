"""Viterbi for a transducer that reads plain strings of labels, with one label of look-ahead.

A grammar fans out along null arcs into hundreds of branches, of which the next label rules out
nearly all. Each state has a mask of the labels that it can read next, perhaps after null arcs, and
gets a token only if the next label is among them. That drops no path that could end, so the result
is that of `viterbi`, ties included. The trellis is no use for anything else.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst.algorithms.arcsort import SortedArcs, sorted_arcs
from wfst.algorithms.epsilon_closure import (
    NOTHING,
    ActiveStates,
    NullArcs,
    final_best,
    find,
    grow_active_states,
    new_active_states,
    null_arcs,
    relax,
)
from wfst.core.arrays import INF, Floats, Ints, Longs, grown, lower_bound
from wfst.core.containers.heap import pop, push
from wfst.core.graph import EPSILON, Graph
from wfst.core.kernel import BoundKernel, kernel, run
from wfst.core.threads import take_idle

_MAX_TOKENS = 1 << 21  # For one string. The general search takes a longer one in blocks.
_BLOCK = 1 << 10  # The most strings that one call of the kernel finishes.
_END_BIT = 0  # Of a mask's 256 bits. The labels share the others, and bytes have one each.
_STRING, _POSITION, _BEGIN, _END, _DONE, _WRITTEN = range(6)


class _Transducer(NamedTuple):
    start: int
    max_tokens: int
    arcs: SortedArcs
    nulls: NullArcs
    finals: Floats
    outputs: Ints
    labels: Ints  # By row: the input label that it stands for.
    ahead: Longs  # 4 x states: the words of each state's mask.


class _Buffers(NamedTuple):
    active: ActiveStates
    cursor: Longs
    one_string: Longs  # The bounds for `search_one`.
    costs: Floats
    ends: Longs
    written: Ints  # Twice as long as `active`.


class BestOutputs(NamedTuple):
    """The best paths of some strings in a row."""

    costs: Floats  # Infinite if there is no path, and NaN if the string needs too many tokens.
    bounds: Longs  # Path i writes labels[bounds[i]:bounds[i + 1]].
    labels: Ints


class StringSearch:
    """Searches a graph that has a start, and no phi or rho arcs. Threads may share it.

    Its input is rows, of which row i stands for `labels[i]`. No arc reads a negative row.
    """

    def __init__(self, graph: Graph, labels: Ints) -> None:
        arcs, nulls = sorted_arcs(graph, "input"), null_arcs(graph)
        ahead = np.zeros((4, graph.num_states), np.int64)
        ahead[0] = graph.finals < INF
        last_first = np.argsort(nulls.ranks)[::-1].copy()
        run(_fill_masks, graph.size, arcs.offsets, arcs.labels, nulls, last_first, ahead)
        self._graph, self._kernel = graph, BoundKernel(_search_strings)
        self._transducer = _Transducer(
            int(graph.start), _MAX_TOKENS, arcs, nulls, graph.finals, graph.outputs, labels, ahead
        )
        self._idle: list[_Buffers] = []

    def search(self, rows: Ints, bounds: Longs) -> Iterator[BestOutputs]:
        """Yield the best output of each `rows[bounds[i]:bounds[i + 1]]`, a block at a time.

        The arrays must be writable and contiguous, and `bounds` must begin with 0.
        """
        buffers = take_idle(self._idle, self._new_buffers)
        buffers.cursor.fill(0)
        while buffers.cursor.item(_STRING) < len(bounds) - 1:
            buffers, done, size = self._advance(rows, bounds, buffers)
            if done:
                arrays = buffers.costs[:done], buffers.ends[: done + 1], buffers.written[:size]
                yield BestOutputs._make(array.copy() for array in arrays)
        self._idle.append(buffers)

    def search_one(self, rows: Ints) -> tuple[float, Ints]:
        """Return the cost and the output of one string, as `search` would but sooner."""
        buffers, done = take_idle(self._idle, self._new_buffers), 0
        buffers.cursor.fill(0)
        bounds = buffers.one_string
        bounds[1] = len(rows)
        while not done:
            buffers, done, size = self._advance(rows, bounds, buffers)
        best = buffers.costs.item(0), buffers.written[:size].copy()
        self._idle.append(buffers)
        return best

    def _advance(self, rows: Ints, bounds: Longs, buffers: _Buffers) -> tuple[_Buffers, int, int]:
        """Run the kernel once. Returns the buffers, and how many strings and labels they hold."""
        self._kernel.run_slice(16 * len(rows), self._transducer, rows, bounds, buffers)
        _, _, _, end, done, size = buffers.cursor.tolist()
        if (room := end + self._graph.num_states) > len(buffers.active.states):
            active = grow_active_states(buffers.active, room)
            written = grown(buffers.written, 2 * len(active.states))
            buffers = buffers._replace(active=active, written=written)
        return buffers, done, size

    def _new_buffers(self) -> _Buffers:
        capacity = 2 * self._graph.num_states + _BLOCK
        return _Buffers(
            active=new_active_states(self._graph, capacity, paths=True),
            cursor=np.zeros(6, np.int64),
            one_string=np.zeros(2, np.int64),
            costs=np.empty(_BLOCK),
            ends=np.zeros(_BLOCK + 1, np.int64),
            written=np.empty(2 * capacity, np.int32),
        )


@kernel
def _bit_of(label: int) -> int:
    return (int(label) - 1) % 255 + 1


@kernel
def _fill_masks(offsets: Longs, labels: Ints, nulls: NullArcs, order: Longs, ahead: Longs) -> None:
    """Set the bits of each state's labels, and pass them back along null arcs until none is new."""
    for state in order:
        for arc in range(offsets[state], offsets[state + 1]):
            if labels[arc] != EPSILON:
                bit = _bit_of(labels[arc])
                ahead[bit >> 6, state] |= np.int64(1) << (bit & 63)
    has_changed = True
    while has_changed:
        has_changed = False
        for state in order:
            for arc in range(nulls.offsets[state], nulls.offsets[state + 1]):
                for word in range(4):
                    if ahead[word, nulls.targets[arc]] & ~ahead[word, state]:
                        ahead[word, state] |= ahead[word, nulls.targets[arc]]
                        has_changed = True


@kernel
def _search_strings(
    budget: int, fst: _Transducer, rows: Ints, bounds: Longs, buffers: _Buffers
) -> int:
    """Search for about `budget` steps, or until a buffer is full."""
    active, cursor, steps = buffers.active, buffers.cursor, 0
    string, position, begin, end = cursor[_STRING], cursor[_POSITION], cursor[_BEGIN], cursor[_END]
    done = size = 0
    while string < len(bounds) - 1 and steps < budget and done < _BLOCK:
        if max(end, size) + len(fst.finals) > len(active.states):
            break
        # The column before `position` is begin:end. An end of 0 means that there is none yet.
        stop, bit = bounds[string + 1], _END_BIT
        ahead = position + (end > 0)
        if ahead < stop:
            bit = _bit_of(fst.labels[rows[ahead]]) if rows[ahead] >= 0 else _END_BIT
        masks, shift = fst.ahead[bit >> 6], bit & 63
        if end == 0:
            last = relax(active, 0, 0, fst.start, 0.0, NOTHING, NOTHING)
        elif rows[position] < 0:
            last = end
        else:
            last = _read(fst.arcs, active, begin, end, fst.labels[rows[position]], masks, shift)
        position, begin, end = ahead, end, _close(fst.nulls, active, end, last, masks, shift)
        steps += 16 * (1 + end - begin)
        if position == stop or begin == end or end > fst.max_tokens:
            winner = final_best(fst.finals, active, begin, end) if position == stop else NOTHING
            buffers.costs[done] = INF if position == stop or begin == end else np.nan
            if winner != NOTHING:
                buffers.costs[done] = active.costs[winner] + fst.finals[active.states[winner]]
                size = _write_outputs(fst.outputs, active, winner, buffers.written, size)
            string, position, begin, end, done = string + 1, stop, 0, 0, done + 1
            buffers.ends[done] = size
    cursor[_STRING], cursor[_POSITION], cursor[_BEGIN], cursor[_END] = string, position, begin, end
    cursor[_DONE], cursor[_WRITTEN] = done, size
    return int(steps)


@kernel
def _read(
    arcs: SortedArcs,
    active: ActiveStates,
    begin: int,
    end: int,
    label: int,
    masks: Longs,
    shift: int,
) -> int:
    """Read `label` from the column `begin:end`, and return the end of the new column."""
    last = end
    for token in range(begin, end):
        state = active.states[token]
        stop = arcs.offsets[state + 1]
        arc = lower_bound(arcs.labels, arcs.labelled[state], stop, label)
        while arc < stop and arcs.labels[arc] == label:
            if masks[arcs.targets[arc]] >> shift & 1:
                cost = active.costs[token] + arcs.costs[arc]
                last = relax(active, end, last, arcs.targets[arc], cost, arcs.ids[arc], token)
            arc += 1
    return last


@kernel
def _close(
    nulls: NullArcs, active: ActiveStates, begin: int, end: int, masks: Longs, shift: int
) -> int:
    """Do what `close_best` does, for just the states whose masks allow the next label."""
    settled, size = active.scratch, 0
    for token in range(begin, end):
        size = _queue(nulls, active, size, token)
    while size > 0:
        token, size = pop(active.heap, size)
        state = active.states[token]
        if settled[state]:
            continue
        settled[state] = 1.0
        for arc in range(nulls.offsets[state], nulls.offsets[state + 1]):
            target = nulls.targets[arc]
            if masks[target] >> shift & 1 and nulls.costs[arc] < INF:
                cost, known = (
                    active.costs[token] + nulls.costs[arc],
                    find(active, begin, end, target),
                )
                if known == NOTHING or not settled[target]:
                    is_better = known == NOTHING or cost < active.costs[known]
                    end = relax(active, begin, end, target, cost, nulls.ids[arc], token)
                    if is_better:
                        size = _queue(nulls, active, size, active.slots[target])
    return end


@kernel
def _queue(nulls: NullArcs, active: ActiveStates, size: int, token: int) -> int:
    """Push `token` on the heap if its state has null arcs. Returns the heap's size."""
    state = active.states[token]
    if nulls.offsets[state] == nulls.offsets[state + 1]:
        return size
    cost = active.costs[token] - nulls.potentials[state]
    return push(active.heap, size, nulls.ranks[state], cost, token)


@kernel
def _write_outputs(
    outputs: Ints, active: ActiveStates, token: int, written: Ints, size: int
) -> int:
    """Append to `written[:size]` the output of the best path to `token`. Returns the new size."""
    first = size
    while active.arcs[token] != NOTHING:
        written[size] = outputs[active.arcs[token]]
        token, size = active.parents[token], size + int(written[size] != EPSILON)
    for i in range((size - first) // 2):
        written[first + i], written[size - 1 - i] = written[size - 1 - i], written[first + i]
    return size
