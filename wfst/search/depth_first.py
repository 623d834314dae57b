"""All the paths that read a short input, by depth-first search, following flag diacritics.

This is the quick way to look a word up: nothing is hashed or queued, and one symbol of look-ahead
keeps the search off most null arcs. Its time can be exponential, and a cycle of null arcs never
ends, so it gives an input up at fixed limits. The caller then searches that input's lattice.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy import uint64

from wfst.algorithms.arcsort import SortedArcs, sorted_arcs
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
from wfst.core.arrays import INF, Floats, Ints, Longs, offsets_of, spans
from wfst.core.graph import EPSILON, Graph
from wfst.core.kernel import BoundKernel, kernel
from wfst.core.threads import take_idle
from wfst.search.lazy_compose.stages import Records

GAVE_UP = -1  # In place of an input's number of paths.

# The limits for one input: arcs tried, arcs of a path, paths, and labels that they write.
_MAX_STEPS, _MAX_DEPTH, _MAX_PATHS, _MAX_LABELS = 1 << 18, 1 << 11, 1 << 9, 1 << 15
_MAX_STAGED_PATHS = 128  # After each of several stages.
_BLOCK = 1 << 10  # The most inputs that one call of the kernel takes.
_LOOK_AHEAD_ROUNDS = 12  # Longer chains of null arcs are taken to lead to any label.
_END_BIT = 62  # Of a look-ahead mask. A label has the bit of its remainder by this.
_INPUT, _DONE, _PATHS, _LABELS, _BEST, _BEST_DEPTH = range(6)

# The search waits on memory, so all that a step reads is in 32 bytes. The first four fields are of
# the arc's target: a look-ahead mask of the labels that it may read next, perhaps after null arcs;
# and where its null arcs begin, its labelled arcs begin, and they end.
_ARC = np.dtype(
    [
        ("mask", np.int64),
        *((name, np.int32) for name in ("begin", "labelled", "end", "label", "output", "flag")),
    ]
)
# A depth of the stack. "arc" led here, and changed its feature from "old_setting". The arcs up to
# "stop" are being tried, and those from "match" to "match_end" are next.
_LEVEL = np.dtype(
    [
        *((name, np.int64) for name in ("arc", "position", "stop", "match", "match_end")),
        ("back", np.int64),  # The last depth whose arc has untried siblings, or a flag to undo.
        ("old_setting", np.int64),
        ("cost", np.float64),  # Filled in only when a path is recorded.
    ]
)


class _Arcs(NamedTuple):
    """A graph with its arcs sorted by input label. One more arc, the last, leads to the start."""

    other: int  # The input label of rho arcs.
    copy: int  # The output label that stands for the symbol read.
    arcs: Records
    flags: Longs  # The distinct ones, which an arc's "flag" indexes. The first is NO_FLAG.
    targets: Ints
    costs: Floats  # Empty if all are 0.
    ids: Longs
    finals: Floats


class _Buffers(NamedTuple):
    stack: Records
    best_arcs: Longs  # By depth, as is the next: the best path so far.
    best_costs: Floats
    settings: Longs  # By feature.
    counts: Longs  # This and the next four become a `Found`.
    order: Longs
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
    order: Longs | None  # Each input's paths in turn: Viterbi's, and then the others by cost.


class DepthFirstSearch:
    """Searches a graph that has a start and no failure arcs. Threads may share it.

    `flags` has one for each arc. `other` and `copy` are the labels of `OTHER` on the two sides.
    """

    def __init__(self, graph: Graph, flags: Longs | None, other: int, copy: int) -> None:
        arcs = sorted_arcs(graph, "input", other != ABSENT)
        targets = np.append(arcs.targets, graph.start).astype(np.int32)
        costs, packed = np.append(arcs.costs, 0.0), np.zeros(len(targets), _ARC)
        packed["mask"] = np.where(costs < INF, _look_ahead(arcs, graph.finals, other)[targets], 0)
        packed["begin"], packed["end"] = arcs.offsets[targets], arcs.offsets[targets + 1]
        packed["labelled"] = arcs.labelled[targets]
        packed["label"][:-1], packed["output"][:-1] = arcs.labels, graph.outputs[arcs.ids]
        distinct = np.array([NO_FLAG], np.int64)
        if flags is not None:
            distinct = np.union1d(distinct, flags[flags != NO_FLAG])
            packed["flag"][:-1] = distinct.searchsorted(flags[arcs.ids])
        costs = costs if costs.any() else np.zeros(0)
        self.copy, self._features = copy, count_features(distinct)
        self._arcs = _Arcs(
            int(other),
            int(copy),
            packed,
            distinct,
            targets,
            costs,
            arcs.ids,
            np.array(graph.finals),
        )
        self._kernel = BoundKernel(_search_inputs)
        self._idle: list[_Buffers] = []

    def search(self, labels: Ints, bounds: Longs) -> Iterator[Found]:
        """Yield the paths of each input `labels[bounds[i]:bounds[i + 1]]`, a block at a time.

        A negative label is read by no arc. The arrays must be writable and contiguous.
        """
        buffers = take_idle(self._idle, self._new_buffers)
        cursor, begin, count = buffers.cursor, 0, len(bounds) - 1
        while begin < count:
            cursor[_INPUT] = begin
            self._kernel.run_slice(400 * (count - begin), self._arcs, labels, bounds, buffers)
            begin, done, paths, written, _, _ = cursor.tolist()
            yield Found(
                buffers.counts[:done],
                buffers.totals[:paths],
                buffers.ends[: paths + 1],
                buffers.written[:written],
                buffers.order[:paths],
            )
        self._idle.append(buffers)

    def _new_buffers(self) -> _Buffers:
        return _Buffers(
            stack=np.zeros(_MAX_DEPTH, _LEVEL),
            best_arcs=np.empty(_MAX_DEPTH, np.int64),
            best_costs=np.empty(_MAX_DEPTH),
            settings=np.zeros(self._features, np.int64),
            counts=np.empty(_BLOCK, np.int64),
            order=np.empty(8 * _MAX_PATHS, np.int64),
            totals=np.empty(8 * _MAX_PATHS),
            ends=np.zeros(8 * _MAX_PATHS + 1, np.int64),
            written=np.empty(4 * _MAX_LABELS, np.int32),
            cursor=np.zeros(6, np.int64),
        )


class StagedSearch:
    """Searches graphs in a row, each reading every string that the one before it writes.

    It does not know which of tying paths Viterbi would give, so it gives no `order`.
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
        yield Found(counts, costs, bounds, copies, None)


def _look_ahead(arcs: SortedArcs, finals: Floats, other: int) -> Longs:
    """Return each state's mask, narrowed down from "any label" so that any round is safe."""
    bits = np.where(arcs.labels == other, (1 << _END_BIT) - 1, 0)
    bits |= (arcs.labels != EPSILON).astype(np.int64) << arcs.labels % _END_BIT
    own = (finals < INF).astype(np.int64) << _END_BIT
    states = np.flatnonzero(np.diff(arcs.offsets))
    own[states] |= np.bitwise_or.reduceat(bits, arcs.offsets[states])
    states = np.flatnonzero(arcs.labelled > arcs.offsets[:-1])
    sizes = arcs.labelled[states] - arcs.offsets[states]
    targets, begins = arcs.targets[spans(arcs.offsets[states], sizes)], offsets_of(sizes)[:-1]
    ahead, own = own, own[states]
    ahead[states] = -1
    for _ in range(_LOOK_AHEAD_ROUNDS):
        ahead[states] = own | np.bitwise_or.reduceat(ahead[targets], begins)
    return ahead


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
        if is_whole:
            _rank(buffers.order, buffers.totals, paths, cursor[_PATHS], cursor[_BEST])
        else:
            cursor[_PATHS], cursor[_LABELS] = paths, written
        cursor[_INPUT], cursor[_DONE], steps = i + 1, cursor[_DONE] + 1, steps + 8 + 4 * taken
    return steps


@kernel
def _search(
    graph: _Arcs, labels: Ints, begin: int, end: int, buffers: _Buffers
) -> tuple[int, bool]:
    """Record the paths of one input. Returns the arcs tried, and whether it kept to the limits."""
    stack, settings, cursor, arcs = buffers.stack, buffers.settings, buffers.cursor, graph.arcs
    first_path, last_label = cursor[_PATHS], cursor[_LABELS] + _MAX_LABELS
    for feature in range(len(settings)):
        settings[feature] = 0
    depth, steps, position, stack[0]["arc"] = 0, 0, begin, len(arcs) - 1
    bit = _bit_at(labels, position, end)
    while True:
        level = stack[uint64(depth)]
        entry = arcs[uint64(level["arc"])]
        i, stop, last = int(entry["begin"]), int(entry["labelled"]), int(entry["end"])
        level["position"], match, match_end = position, 0, 0
        if position < end:
            label = labels[uint64(position)]
            match, match_end = _matches(arcs, stop, last, label)
            if graph.other > 0 and match == match_end and label > 0:
                match, match_end = _matches(arcs, stop, last, graph.other)
        elif graph.finals[graph.targets[level["arc"]]] < INF:
            if cursor[_PATHS] - first_path == _MAX_PATHS or cursor[_LABELS] + depth > last_label:
                return steps, False
            _record(graph, buffers, depth, first_path)
            steps += depth
        level["match"], level["match_end"] = match, match_end
        while True:  # Find the next arc to take, here or further up.
            if i < stop:
                arc, i, steps = arcs[uint64(i)], i + 1, steps + 1
                if (arc["mask"] >> bit) & 1 and (
                    arc["flag"] == 0 or _obey(graph.flags[arc["flag"]], settings, stack, depth + 1)
                ):
                    break
            elif level["match"] < level["match_end"]:
                i, stop, level["match_end"] = level["match"], level["match_end"], 0
                position += 1
                bit = _bit_at(labels, position, end)
            elif level["back"] == 0:
                return steps, True
            else:
                depth = level["back"]
                level = stack[uint64(depth)]
                arc = arcs[uint64(level["arc"])]
                if arc["flag"] != 0:
                    settings[graph.flags[arc["flag"]] >> FEATURE_SHIFT] = level["old_setting"]
                i, position, depth = level["arc"] + 1, level["position"], depth - 1
                level = stack[uint64(depth)]
                stop, bit = level["stop"], _bit_at(labels, position, end)
        if steps > _MAX_STEPS or depth + 2 == _MAX_DEPTH:
            return steps, False
        taken, below = arcs[uint64(i - 1)], stack[uint64(depth + 1)]
        is_open = (i < stop) | (level["match"] < level["match_end"]) | (taken["flag"] != 0)
        below["back"] = depth + 1 if is_open else level["back"]
        level["stop"], below["arc"], depth = stop, i - 1, depth + 1


@kernel
def _bit_at(labels: Ints, position: int, end: int) -> int:
    """Return the bit of a look-ahead mask for what follows `position`."""
    return int(labels[uint64(position)]) % _END_BIT if position < end else _END_BIT


@kernel
def _matches(arcs: Records, begin: int, last: int, label: int) -> tuple[int, int]:
    """Return the range of `arcs[begin:last]` that reads `label`, by binary search."""
    size = last - begin
    while size > 1:
        half = size >> 1
        begin, size = begin + half * (arcs[uint64(begin + half - 1)]["label"] < label), size - half
    end = begin
    while end < last and arcs[uint64(end)]["label"] == label:
        end += 1
    return begin, end


@kernel
def _obey(flag: int, settings: Longs, stack: Records, depth: int) -> bool:
    """Apply `flag` on the way to `depth`, or return False if it blocks the path."""
    feature = flag >> FEATURE_SHIFT
    setting = setting_after(flag, settings[feature], settings[second_feature(flag)])
    if setting == BLOCKED:
        return False
    stack[depth]["old_setting"], settings[feature] = settings[feature], setting
    return True


@kernel
def _record(graph: _Arcs, buffers: _Buffers, depth: int, first_path: int) -> None:
    """Write down the path on the stack."""
    stack, cursor = buffers.stack, buffers.cursor
    path, size, cost = cursor[_PATHS], cursor[_LABELS], 0.0
    for i in range(1, depth + 1):
        level = stack[uint64(i)]
        label = graph.arcs[uint64(level["arc"])]["output"]
        buffers.written[uint64(size)] = -level["position"] if label == graph.copy else label
        size += label != EPSILON
        if len(graph.costs):
            cost += graph.costs[uint64(level["arc"])]
        level["cost"] = cost
    buffers.totals[path] = cost + graph.finals[graph.targets[stack[depth]["arc"]]]
    buffers.ends[path + 1], cursor[_PATHS], cursor[_LABELS] = size, path + 1, size
    if path == first_path or _beats_best(graph, buffers, depth):
        cursor[_BEST], cursor[_BEST_DEPTH] = path, depth
        for i in range(depth + 1):
            buffers.best_arcs[i], buffers.best_costs[i] = stack[i]["arc"], stack[i]["cost"]


@kernel
def _beats_best(graph: _Arcs, buffers: _Buffers, depth: int) -> bool:
    """Compare the path on the stack with the best as Viterbi would: where the two last join."""
    i, j, stack, best_arcs = depth, buffers.cursor[_BEST_DEPTH], buffers.stack, buffers.best_arcs
    state, rival = graph.targets[stack[i]["arc"]], graph.targets[best_arcs[j]]
    if state != rival:
        cost = stack[i]["cost"] + graph.finals[state]
        best, comes_first = buffers.best_costs[j] + graph.finals[rival], state < rival
    else:
        while i > 0 and j > 0 and stack[i]["arc"] == best_arcs[j]:
            i, j = i - 1, j - 1
        cost, best = stack[i]["cost"], buffers.best_costs[j]
        comes_first = i == 0 or (j > 0 and graph.ids[stack[i]["arc"]] < graph.ids[best_arcs[j]])
    return bool(comes_first if abs(cost - best) <= TIE * abs(best) else cost < best)


@kernel
def _rank(order: Longs, costs: Floats, first: int, last: int, best: int) -> None:
    """Put the paths from `first` to `last` in `order`: `best`, and then the others by cost."""
    size = first + 1
    for path in range(first, last):
        if path == best:
            order[first] = path
            continue
        i, size = size, size + 1
        while i > first + 1 and costs[order[i - 1]] > costs[path]:
            order[i], i = order[i - 1], i - 1
        order[i] = path
    for path in range(first, last):
        costs[path] = max(costs[path], costs[best])  # Rounding must not undo the order.
