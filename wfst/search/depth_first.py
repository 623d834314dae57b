"""All the paths that read a short input, by depth-first search, following flag diacritics.

This is the quick way to look a word up: nothing is hashed or queued, and one symbol of look-ahead
keeps the search off most null arcs. Its time can be exponential, and a cycle of null arcs never
ends, so it gives an input up at fixed limits. The caller then searches that input's lattice.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst.algorithms.arcsort import sorted_arcs
from wfst.algorithms.epsilon_closure import TIE
from wfst.algorithms.flag_diacritics import (
    BLOCKED,
    FEATURE_SHIFT,
    NO_FLAG,
    count_features,
    second_feature,
    setting_after,
)
from wfst.algorithms.phi_rho import ABSENT
from wfst.core.arrays import INF, Floats, Ints, Longs, lower_bound, offsets_of, spans
from wfst.core.graph import EPSILON, Graph
from wfst.core.kernel import BoundKernel, kernel

GAVE_UP = -1  # In place of an input's number of paths.
UNKNOWN = -1  # In place of its best path.

# The limits for one input: arcs tried, arcs of a path, paths, and labels that they write.
_MAX_STEPS, _MAX_DEPTH, _MAX_PATHS, _MAX_LABELS = 1 << 18, 1 << 11, 1 << 9, 1 << 15
_MAX_STAGED_PATHS = 128  # After each of several stages.
_BLOCK = 1 << 10  # The most inputs that one call of the kernel takes.
_LOOK_AHEAD_ROUNDS = 12  # Longer chains of null arcs are taken to lead to any label.
_END_BIT = 62  # Of a look-ahead mask. A label has the bit of its remainder by this.
_INPUT, _DONE, _PATHS, _LABELS, _BEST_DEPTH = range(5)
# What the stack holds for each depth. _ARC led here, and changed its feature from _OLD_SETTING.
_NULL, _NULL_END, _MATCH, _MATCH_END, _POSITION, _ARC, _OLD_SETTING = range(7)


class _Arcs(NamedTuple):
    """A graph with its arcs sorted by input label."""

    start: int
    other: int  # The input label of rho arcs.
    copy: int  # The output label that stands for the symbol read.
    offsets: Longs
    labelled: Longs
    labels: Ints
    targets: Ints
    outputs: Ints
    costs: Floats
    ids: Longs
    flags: Longs
    finals: Floats
    ahead: Longs  # By state: a mask of the labels that it may read next, perhaps after null arcs.


class _Buffers(NamedTuple):
    stack: Longs
    costs: Floats  # By depth.
    best_arcs: Longs  # By depth, as is the next: the best path so far.
    best_costs: Floats
    settings: Longs  # By feature.
    counts: Longs  # This and the next three become a `Found`.
    totals: Floats
    ends: Longs
    written: Ints
    cursor: Longs


class Found(NamedTuple):
    """The paths of some inputs in a row. The arrays are valid until the search goes on."""

    counts: Longs  # By input: its number of paths, or GAVE_UP.
    costs: Floats  # By path.
    bounds: Longs  # Path i writes labels[bounds[i]:bounds[i + 1]].
    labels: Ints  # A copy of the symbol at position i of all the inputs' labels is -1 - i.
    best: Longs  # By input: which of its paths the Viterbi search would give.


class DepthFirstSearch:
    """Searches a graph that has a start and no failure arcs. Threads may share it.

    `flags` has one for each arc. `other` and `copy` are the labels of `OTHER` on the two sides.
    """

    def __init__(self, graph: Graph, flags: Longs | None, other: int, copy: int) -> None:
        arcs = sorted_arcs(graph, "input", other != ABSENT)
        flags = np.zeros(len(arcs.ids), np.int64) if flags is None else flags[arcs.ids]
        self.copy = copy
        self._features = count_features(flags)
        self._arcs = _Arcs(
            start=int(graph.start),
            other=int(other),
            copy=int(copy),
            offsets=np.array(arcs.offsets, np.int64),
            labelled=arcs.labelled,
            labels=np.array(arcs.labels, np.int32),
            targets=np.array(arcs.targets, np.int32),
            outputs=graph.outputs[arcs.ids],
            costs=np.array(arcs.costs),
            ids=arcs.ids,
            flags=flags,
            finals=np.array(graph.finals),
            ahead=np.empty(graph.num_states, np.int64),
        )
        _fill_look_ahead(self._arcs)
        self._kernel = BoundKernel(_search_inputs)
        self._idle: list[_Buffers] = []

    def search(self, labels: Ints, bounds: Longs) -> Iterator[Found]:
        """Yield the paths of each input `labels[bounds[i]:bounds[i + 1]]`, a block at a time.

        A negative label is read by no arc. The arrays must be writable and contiguous.
        """
        try:
            buffers = self._idle.pop()
        except IndexError:
            buffers = self._new_buffers()
        cursor, begin, count = buffers.cursor, 0, len(bounds) - 1
        while begin < count:
            cursor[_INPUT] = begin
            self._kernel.run_slice(400 * (count - begin), self._arcs, labels, bounds, buffers)
            begin, done, paths, written, _ = cursor.tolist()
            yield Found(
                buffers.counts[:done],
                buffers.totals[:paths],
                buffers.ends[: paths + 1],
                buffers.written[:written],
                buffers.counts[_BLOCK : _BLOCK + done],
            )
        self._idle.append(buffers)

    def _new_buffers(self) -> _Buffers:
        return _Buffers(
            stack=np.empty((_MAX_DEPTH, 7), np.int64),
            costs=np.empty(_MAX_DEPTH),
            best_arcs=np.empty(_MAX_DEPTH, np.int64),
            best_costs=np.empty(_MAX_DEPTH),
            settings=np.zeros(self._features, np.int64),
            counts=np.empty(2 * _BLOCK, np.int64),
            totals=np.empty(8 * _MAX_PATHS),
            ends=np.zeros(8 * _MAX_PATHS + 1, np.int64),
            written=np.empty(4 * _MAX_LABELS, np.int32),
            cursor=np.zeros(5, np.int64),
        )


class StagedSearch:
    """Searches graphs in a row, each reading every string that the one before it writes.

    It does not know which of tying paths Viterbi would give, so each `best` is `UNKNOWN`.
    """

    def __init__(self, stages: list[DepthFirstSearch]) -> None:
        self._stages = stages

    def search(self, labels: Ints, bounds: Longs) -> Iterator[Found]:
        """Yield the paths of each input, as `DepthFirstSearch.search` does."""
        count = len(bounds) - 1
        owners, costs, gave_up = np.arange(count), np.zeros(count), np.zeros(count, np.bool_)
        copies = -1 - np.arange(len(labels), dtype=np.int32)  # By label: what a copy of it is.
        for stage in self._stages:
            blocks = [
                (
                    found.counts.copy(),
                    found.costs.copy(),
                    np.diff(found.bounds),
                    found.labels.copy(),
                )
                for found in stage.search(labels, bounds)
            ]
            if not blocks:
                break
            counts, more, sizes, written = map(np.concatenate, zip(*blocks, strict=True))
            gave_up[owners[counts == GAVE_UP]] = True
            counts = np.maximum(counts, 0)
            owners, costs = owners.repeat(counts), costs.repeat(counts) + more
            gave_up |= np.bincount(owners, minlength=count) > _MAX_STAGED_PATHS
            kept = ~gave_up[owners]
            written, bounds = written[kept.repeat(sizes)], offsets_of(sizes[kept])
            owners, costs = owners[kept], costs[kept]
            labels = np.where(written < 0, np.int32(stage.copy), written)
            written[written < 0] = copies[-1 - written[written < 0]]
            copies = written
        counts = np.where(gave_up, GAVE_UP, np.bincount(owners, minlength=count))
        yield Found(counts, costs, bounds, copies, np.full(count, UNKNOWN))


def _fill_look_ahead(arcs: _Arcs) -> None:
    """Narrow the masks down from "any label", so that they are safe after any number of rounds."""
    bits = np.where(arcs.labels == arcs.other, (1 << _END_BIT) - 1, 0)
    bits |= (arcs.labels != EPSILON).astype(np.int64) << arcs.labels % _END_BIT
    own = (arcs.finals < INF).astype(np.int64) << _END_BIT
    states = np.flatnonzero(np.diff(arcs.offsets))
    own[states] |= np.bitwise_or.reduceat(bits, arcs.offsets[states])
    states = np.flatnonzero(arcs.labelled > arcs.offsets[:-1])
    sizes = arcs.labelled[states] - arcs.offsets[states]
    targets, begins = arcs.targets[spans(arcs.offsets[states], sizes)], offsets_of(sizes)[:-1]
    arcs.ahead[:] = own
    arcs.ahead[states], own = -1, own[states]
    for _ in range(_LOOK_AHEAD_ROUNDS):
        arcs.ahead[states] = own | np.bitwise_or.reduceat(arcs.ahead[targets], begins)


@kernel
def _search_inputs(budget: int, arcs: _Arcs, labels: Ints, bounds: Longs, buffers: _Buffers) -> int:
    """Search whole inputs while there is budget and room. Returns the steps taken."""
    cursor, steps = buffers.cursor, 0
    cursor[_DONE] = cursor[_PATHS] = cursor[_LABELS] = 0
    while cursor[_INPUT] < len(bounds) - 1 and cursor[_DONE] < _BLOCK and steps < budget:
        paths, written, i = cursor[_PATHS], cursor[_LABELS], cursor[_INPUT]
        if paths + _MAX_PATHS > len(buffers.totals) or written + _MAX_LABELS > len(buffers.written):
            break
        taken, is_whole = _search(arcs, labels, bounds[i], bounds[i + 1], buffers)
        buffers.counts[cursor[_DONE]] = cursor[_PATHS] - paths if is_whole else GAVE_UP
        if not is_whole:
            cursor[_PATHS], cursor[_LABELS] = paths, written
        cursor[_INPUT], cursor[_DONE], steps = i + 1, cursor[_DONE] + 1, steps + 8 + 4 * taken
    return steps


@kernel
def _search(arcs: _Arcs, labels: Ints, begin: int, end: int, buffers: _Buffers) -> tuple[int, bool]:
    """Record the paths of one input. Returns the arcs tried, and whether it kept to the limits."""
    stack, settings, cursor = buffers.stack, buffers.settings, buffers.cursor
    first_path, last_label = cursor[_PATHS], cursor[_LABELS] + _MAX_LABELS
    for feature in range(len(settings)):
        settings[feature] = 0
    depth, steps, state, is_new = 0, 0, arcs.start, True
    stack[0, _POSITION], stack[0, _ARC], buffers.costs[0] = begin, -1, 0.0
    while depth >= 0:
        position = stack[depth, _POSITION]
        if is_new:
            _list_arcs(arcs, state, labels[position] if position < end else -1, stack, depth)
            if position == end and arcs.finals[state] < INF:
                if (
                    cursor[_PATHS] - first_path == _MAX_PATHS
                    or cursor[_LABELS] + depth > last_label
                ):
                    return steps, False
                _record(arcs, buffers, depth, state, first_path)
                steps += depth
            is_new = False
        if stack[depth, _NULL] < stack[depth, _NULL_END]:
            arc = stack[depth, _NULL]
            stack[depth, _NULL] += 1
        elif stack[depth, _MATCH] < stack[depth, _MATCH_END]:
            arc, position = stack[depth, _MATCH], position + 1
            stack[depth, _MATCH] += 1
        else:
            if depth > 0 and arcs.flags[stack[depth, _ARC]] != NO_FLAG:
                settings[arcs.flags[stack[depth, _ARC]] >> FEATURE_SHIFT] = stack[
                    depth, _OLD_SETTING
                ]
            depth -= 1
            continue
        steps, state = steps + 1, int(arcs.targets[arc])
        bit = labels[position] % _END_BIT if position < end else _END_BIT
        if not (arcs.ahead[state] >> bit) & 1 or arcs.costs[arc] == INF:
            continue
        if steps > _MAX_STEPS or depth + 1 == _MAX_DEPTH:
            return steps, False
        if arcs.flags[arc] != NO_FLAG:
            feature = arcs.flags[arc] >> FEATURE_SHIFT
            setting = setting_after(
                arcs.flags[arc], settings[feature], settings[second_feature(arcs.flags[arc])]
            )
            if setting == BLOCKED:
                continue
            stack[depth + 1, _OLD_SETTING], settings[feature] = settings[feature], setting
        depth, is_new = depth + 1, True
        stack[depth, _POSITION], stack[depth, _ARC] = position, arc
        buffers.costs[depth] = buffers.costs[depth - 1] + arcs.costs[arc]
    return steps, True


@kernel
def _list_arcs(arcs: _Arcs, state: int, label: int, stack: Longs, depth: int) -> None:
    """Put on the stack the null arcs of `state`, and those that read `label`."""
    first, last = arcs.labelled[state], arcs.offsets[state + 1]
    begin = end = 0
    for wanted in (np.int64(label), np.int64(arcs.other)):
        if begin == end and label > 0 and wanted > 0:
            begin = end = lower_bound(arcs.labels, first, last, int(wanted))
            while end < last and arcs.labels[end] == wanted:
                end += 1
    stack[depth, _NULL], stack[depth, _NULL_END] = arcs.offsets[state], first
    stack[depth, _MATCH], stack[depth, _MATCH_END] = begin, end


@kernel
def _record(arcs: _Arcs, buffers: _Buffers, depth: int, state: int, first_path: int) -> None:
    """Write down the path on the stack, which stops at `state`."""
    stack, cursor = buffers.stack, buffers.cursor
    path, size, best = cursor[_PATHS], cursor[_LABELS], _BLOCK + cursor[_DONE]
    for i in range(1, depth + 1):
        label = arcs.outputs[stack[i, _ARC]]
        if label != EPSILON:
            buffers.written[size] = -stack[i, _POSITION] if label == arcs.copy else label
            size += 1
    buffers.totals[path], buffers.ends[path + 1] = buffers.costs[depth] + arcs.finals[state], size
    cursor[_PATHS], cursor[_LABELS] = path + 1, size
    if path == first_path or _beats_best(arcs, buffers, depth, state):
        buffers.counts[best], cursor[_BEST_DEPTH] = path - first_path, depth
        for i in range(depth + 1):
            buffers.best_arcs[i], buffers.best_costs[i] = stack[i, _ARC], buffers.costs[i]


@kernel
def _beats_best(arcs: _Arcs, buffers: _Buffers, depth: int, state: int) -> bool:
    """Compare the path on the stack with the best as Viterbi would: where the two last join."""
    i, j = depth, buffers.cursor[_BEST_DEPTH]
    rival = arcs.targets[buffers.best_arcs[j]] if j > 0 else arcs.start
    if state != rival:
        cost = buffers.costs[i] + arcs.finals[state]
        best, comes_first = buffers.best_costs[j] + arcs.finals[rival], state < rival
    else:
        while i > 0 and j > 0 and buffers.stack[i, _ARC] == buffers.best_arcs[j]:
            i, j = i - 1, j - 1
        cost, best = buffers.costs[i], buffers.best_costs[j]
        comes_first = i == 0 or (
            j > 0 and arcs.ids[buffers.stack[i, _ARC]] < arcs.ids[buffers.best_arcs[j]]
        )
    return bool(comes_first if abs(cost - best) <= TIE * abs(best) else cost < best)
