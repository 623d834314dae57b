"""Whether a graph gives each input at most one output (Béal, Carton, Prieur, Sakarovitch 2003).

Composing the graph's inverse with the graph pairs up the outputs of each input. The delay of a path
there is the string by which one side is ahead of the other. All pairs are equal if and only if all
paths to a state have the same delay, and that is empty at final states. Time is at least quadratic
in the graph's size.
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

_NUM_VISITED, _NUM_QUEUED, _STRINGS_NEEDED, _FAILED = range(4)
_UNSEEN = 1 << 40


class _Search(NamedTuple):
    offsets: Longs
    targets: Ints
    inputs: Ints
    outputs: Ints
    finals: Floats
    delays: Longs  # By state: the string that the input leads by, or minus that of the output.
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
    search = _Search(
        offsets=pairs.offsets,
        targets=pairs.targets,
        inputs=pairs.inputs,
        outputs=pairs.outputs,
        finals=pairs.finals,
        delays=delays,
        queue=queue,
        cursor=cursor,
    )
    while cursor[_NUM_VISITED] < cursor[_NUM_QUEUED] and not cursor[_FAILED]:
        strings = grow_label_strings(strings, int(cursor[_STRINGS_NEEDED]))
        run_slice(_propagate_delays, 8 * pairs.size, search, strings)
    return not cursor[_FAILED]


@kernel
def _propagate_delays(budget: int, search: _Search, strings: LabelStrings) -> int:
    """Give each state its delay, breadth first, and fail on any that has two."""
    cursor, steps = search.cursor, 0
    while cursor[_NUM_VISITED] < cursor[_NUM_QUEUED] and not cursor[_FAILED] and steps < budget:
        state = search.queue[cursor[_NUM_VISITED]]
        begin, end, delay = search.offsets[state], search.offsets[state + 1], search.delays[state]
        cursor[_STRINGS_NEEDED] = (end - begin) * (strings.lengths[abs(delay)] + 2)
        if not has_room(strings, cursor[_STRINGS_NEEDED]):
            break
        if search.finals[state] < INF and delay != NO_LABELS:
            cursor[_FAILED] = 1
        for arc in range(begin, end):
            target = search.targets[arc]
            new_delay = _delay_after(strings, delay, search.inputs[arc], search.outputs[arc])
            if search.delays[target] == _UNSEEN:
                search.delays[target], search.queue[cursor[_NUM_QUEUED]] = new_delay, target
                cursor[_NUM_QUEUED] += 1
            if new_delay == _UNSEEN or new_delay != search.delays[target]:
                cursor[_FAILED] = 1
                break
        cursor[_NUM_VISITED], steps = cursor[_NUM_VISITED] + 1, steps + 8 * (1 + end - begin)
    return steps


@kernel
def _delay_after(strings: LabelStrings, delay: int, read: int, written: int) -> int:
    """Return the delay after one more arc, or `_UNSEEN` if the two sides have come to differ."""
    input_lead = append_label(strings, max(delay, NO_LABELS), read)
    output_lead = append_label(strings, max(-delay, NO_LABELS), written)
    if EPSILON not in (strings.heads[input_lead], strings.heads[output_lead]):
        if strings.heads[input_lead] != strings.heads[output_lead]:
            return _UNSEEN
        input_lead, output_lead = int(strings.tails[input_lead]), int(strings.tails[output_lead])
    return input_lead - output_lead
