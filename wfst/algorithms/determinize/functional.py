"""Whether a graph gives each input at most one output (Béal, Carton, Prieur, Sakarovitch 2003).

Its inverse composed with itself pairs up the outputs of each input. All pairs are equal just if
each state of that has one delay between its two sides, and final states have none. Time is at
least quadratic in the graph's size.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.compose.driver import compose
from wfst.algorithms.relabel import invert
from wfst.core.arrays import INF, Floats, Ints, Longs
from wfst.core.containers.label_strings import (
    NO_LABELS,
    LabelStrings,
    append_label,
    grow_label_strings,
    has_room,
    new_label_strings,
)
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.kernel import kernel, run_slice

_DONE, _FOUND, _WANTED, _FAILED = range(4)
_UNSEEN = 1 << 40


class _Walk(NamedTuple):
    offsets: Longs
    targets: Ints
    inputs: Ints
    outputs: Ints
    finals: Floats
    delays: Longs  # What the input side is ahead by, or minus what the output side is.
    queue: Ints
    cursor: Longs


def is_functional(graph: Graph) -> bool:
    """Say whether no input of `graph` has two outputs. Weights play no part."""
    pairs = compose(invert(graph), graph).graph
    if pairs.start == NO_STATE:
        return True
    delays, queue = np.full(pairs.num_states, _UNSEEN), np.empty(pairs.num_states, np.int32)
    delays[pairs.start], queue[0] = NO_LABELS, pairs.start
    cursor, strings = np.array([0, 1, 0, 0], np.int64), new_label_strings()
    arrays = pairs.offsets, pairs.targets, pairs.inputs, pairs.outputs, pairs.finals
    while cursor[_DONE] < cursor[_FOUND] and not cursor[_FAILED]:
        strings = grow_label_strings(strings, int(cursor[_WANTED]))
        run_slice(_visit, 8 * pairs.size, _Walk(*arrays, delays, queue, cursor), strings)
    return not cursor[_FAILED]


@kernel
def _visit(budget: int, walk: _Walk, strings: LabelStrings) -> int:
    cursor, steps = walk.cursor, 0
    while cursor[_DONE] < cursor[_FOUND] and not cursor[_FAILED] and steps < budget:
        state = walk.queue[cursor[_DONE]]
        begin, end, delay = walk.offsets[state], walk.offsets[state + 1], walk.delays[state]
        cursor[_WANTED] = (end - begin) * (strings.lengths[abs(delay)] + 2)
        if not has_room(strings, cursor[_WANTED]):
            break
        if walk.finals[state] < INF and delay != NO_LABELS:
            cursor[_FAILED] = 1
        for arc in range(begin, end):
            target, then = (
                walk.targets[arc],
                _after(strings, delay, walk.inputs[arc], walk.outputs[arc]),
            )
            if walk.delays[target] == _UNSEEN:
                walk.delays[target], walk.queue[cursor[_FOUND]] = then, target
                cursor[_FOUND] += 1
            if then == _UNSEEN or then != walk.delays[target]:
                cursor[_FAILED] = 1
                break
        cursor[_DONE], steps = cursor[_DONE] + 1, steps + 8 * (1 + end - begin)
    return steps


@kernel
def _after(strings: LabelStrings, delay: int, read: int, written: int) -> int:
    """Return the delay after one more arc, or `_UNSEEN` if the two sides have come to differ."""
    ahead = append_label(strings, max(delay, NO_LABELS), read)
    behind = append_label(strings, max(-delay, NO_LABELS), written)
    if EPSILON not in (strings.firsts[ahead], strings.firsts[behind]):
        if strings.firsts[ahead] != strings.firsts[behind]:
            return _UNSEEN
        ahead, behind = int(strings.rests[ahead]), int(strings.rests[behind])
    return ahead - behind
