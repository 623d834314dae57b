"""Lists the arcs that leave one state of the product of any number of stages.

An arc of the product begins in one stage, with an input label or with an arc that reads nothing,
and passes symbols down until a stage writes nothing or the last one writes. The epsilon filter is
that of `algorithms.compose`, nested from the left, so each choice of paths gives exactly one path.

`begin_walk` starts a depth-first walk over those choices, and each call of `next_arc` finds one
arc. The source state is given as the position `at` of its first part in an array `parts`. Indices
are unsigned, which saves Numba's test for negative ones.
"""

import numpy as np
from numpy import uint64

from wfst.algorithms.ngram_trie import STOP, UNSEEN, read_word
from wfst.core.arrays import INF, Ints, int64
from wfst.core.graph import EPSILON, NO_STATE
from wfst.core.kernel import kernel
from wfst.search.lazy_compose.stages import FLAG_BITS, HAS_NULLS, MUST_MOVE, Records, Stages

NO_STAGE = -1
_MAX_LINEAR_SCAN = 4

# One stage's place in a walk. `before` and `cost` are the costs so far, without and with the
# stage's current arc. `gain_before` and `gain` are likewise the change in the look-ahead.
_STEP = np.dtype(
    [
        *((name, np.int64) for name in ("arc", "end", "context")),  # The arcs that are left to try.
        *((name, np.float64) for name in ("before", "cost", "gain_before", "gain")),
        *((name, np.int32) for name in ("part", "id", "output")),  # Those of the current arc.
    ],
    align=True,
)


def new_walk(stages: Stages) -> Records:
    """Return room for a walk."""
    return np.zeros(len(stages.packed), _STEP)


@kernel
def begin_walk(
    stages: Stages, walk: Records, first: int, part: int, label: int, ends: bool
) -> None:
    """Begin with the arcs of stage `first` that read `label`, which may be epsilon.

    Only if the input `ends` here does that include null arcs after which no more can be read.
    """
    if label != EPSILON:
        _match(stages, walk, first, part, label, 0.0, 0.0)
        return
    step, state = walk[uint64(first)], stages.packed[first].states[uint64(part >> FLAG_BITS)]
    step["arc"], step["end"] = state["begin"] if ends else state["nulls"], state["labelled"]
    step["before"], step["gain_before"] = 0.0, -state["look_ahead"]


@kernel
def next_arc(
    stages: Stages, walk: Records, parts: Ints, at: int, first: int, k: int, limit: float
) -> int:
    """Go on from stage `k`, and return the last stage that moves on the next arc, or `NO_STAGE`.

    A choice is dropped as soon as its cost and its gain in look-ahead add up to over `limit`.
    """
    while k >= first:
        step = walk[uint64(k)]
        if step["arc"] == step["end"]:
            k -= 1
            continue
        arc = stages.packed[k].arcs[uint64(step["arc"])]
        step["arc"] += 1
        cost, gain = step["before"] + arc["cost"], step["gain_before"] + arc["look_ahead"]
        if cost + gain > limit or cost == INF:
            continue
        step["part"] = step["context"] << FLAG_BITS if k == stages.ngram_stage else arc["part"]
        step["id"], step["output"], step["cost"], step["gain"] = (
            arc["id"],
            arc["output"],
            cost,
            gain,
        )
        if arc["output"] == EPSILON or k + 1 == stages.size:
            return k
        k += 1
        _match(stages, walk, k, parts[uint64(at + k)], arc["output"], cost, gain)
    return NO_STAGE


@kernel
def write_target(
    stages: Stages, walk: Records, parts: Ints, at: int, first: int, last: int, to: int
) -> bool:
    """Write the parts of the arc's target at `parts[to:]`. False if it could never go on."""
    later = 0
    for k in range(len(stages.packed)):
        part = int64(parts[uint64(at + k)])
        if k > last:  # The stage is held back, if it has null arcs.
            later, part = later | part, part | (part & HAS_NULLS) >> 1
        elif k >= first:
            part = int64(walk[uint64(k)]["part"])
        parts[uint64(to + k)] = part
    return bool(later & MUST_MOVE == 0)


@kernel
def write_taken(stages: Stages, walk: Records, first: int, last: int, taken: Ints, to: int) -> None:
    """Write at `taken[to:]` the number of each stage's arc, or -1 if the stage does not move."""
    for k in range(len(stages.packed)):
        taken[uint64(to + k)] = walk[uint64(k)]["id"] if first <= k <= last else -1


@kernel
def output_of(stages: Stages, walk: Records, last: int) -> int:
    """Return the label that the arc writes."""
    return int(int64(walk[uint64(last)]["output"]) if last + 1 == stages.size else EPSILON)


@kernel
def final_cost(stages: Stages, parts: Ints, at: int) -> float:
    """Return the cost of stopping in a state."""
    cost = 0.0
    for k in range(stages.size):
        state = int64(parts[uint64(at + k)] >> FLAG_BITS)
        if k != stages.ngram_stage:
            cost += stages.packed[k].states[uint64(state)]["final"]
        elif stages.has_stop and cost < INF:
            cost += _ngram_cost(stages, state, STOP)[0]
    return cost


@kernel
def _match(
    stages: Stages, walk: Records, k: int, part: int, label: int, cost: float, gain: float
) -> None:
    """Set stage `k` of the walk to the arcs that read `label`, backing off as needed."""
    step, stage, here = walk[uint64(k)], stages.packed[k], int64(part >> FLAG_BITS)
    state = stage.states[uint64(0 if k == stages.ngram_stage else here)]
    step["gain_before"], backed_off = gain - state["look_ahead"], 0.0
    while True:
        begin, end = _arcs_with(stage.arcs, state["labelled"], state["others"], label)
        if begin == end:
            begin, end = int64(state["others"]), int64(state["end"])
        if begin < end or state["backoff"] == NO_STATE:
            break
        backed_off, state = (
            backed_off + state["backoff_cost"],
            stage.states[uint64(state["backoff"])],
        )
    if k == stages.ngram_stage and begin < end:
        backed_off, step["context"] = _ngram_cost(stages, here, int64(label) + 1)
    step["arc"], step["end"], step["before"] = begin, end, cost + backed_off


@kernel
def _arcs_with(arcs: Records, first: int, stop: int, label: int) -> tuple[int, int]:
    """Return the range of those of the sorted arcs `first:stop` that have `label`."""
    begin, size = int64(first), int64(stop) - int64(first)
    if size > _MAX_LINEAR_SCAN:
        guess = begin + label - arcs[uint64(begin)]["label"]  # Right if the labels are consecutive.
        if (
            begin < guess < stop
            and arcs[uint64(guess)]["label"] == label
            and arcs[uint64(guess - 1)]["label"] < label
        ):
            begin, size = guess, int64(0)
        while size > 1:
            half = size >> 1
            begin += half * (arcs[uint64(begin + half - 1)]["label"] < label)
            size -= half
    while begin < stop and arcs[uint64(begin)]["label"] < label:
        begin += 1
    end = begin
    while end < stop and arcs[uint64(end)]["label"] == label:
        end += 1
    return int(begin), int(end)


@kernel
def _ngram_cost(stages: Stages, context: int, word: int) -> tuple[float, int]:
    """Return the scaled cost of a word, and the next context. A missing `<unk>` only backs off."""
    backed_off, cost, after = read_word(stages.trie, context, word)
    cost = backed_off + (0.0 if cost == INF and word == UNSEEN else cost)
    return (stages.scale * cost if cost < INF else INF), after
