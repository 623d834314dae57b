"""Sampling paths in proportion to their weight, by a random walk that backward weights steer.

Time is O(arcs that leave the states visited).
"""

from __future__ import annotations  # Evaluating them would import numpy.random.

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Ints, Longs, grown
from wfst.core.errors import LimitError
from wfst.core.graph import EPSILON, Graph
from wfst.core.kernel import kernel, run_slice
from wfst.core.messages import Message, Option

# _TO_READ: the labels that the current path has still to read; -1 for any number.
_STATE, _TO_READ, _NUM_PATHS, _NUM_ARCS, _NEXT_DRAW = range(5)
_STOP = -1


class _Sampler(NamedTuple):
    start: int
    offsets: Longs
    targets: Ints
    inputs: Ints
    costs: Floats
    finals: Floats
    backward: Floats
    length: int  # -1 for any.


class _Walks(NamedTuple):
    arcs: Longs
    ends: Longs  # By path.
    cursor: Longs


def sample(
    graph: Graph,
    backward: Floats,
    count: int,
    length: int | None,
    random: np.random.Generator,
    max_arcs: int,
) -> tuple[Longs, Longs]:
    """Return the arcs of `count` random paths, end to end, and the offsets of the paths.

    `backward[k, s]` is the cost of all paths from state s to the end that read k labels; its last
    two rows stand for all later ones. Without a `length` it has one row, for any number of labels.
    """
    to_read = -1 if length is None else length
    sampler = _Sampler(
        start=graph.start,
        offsets=graph.offsets,
        targets=graph.targets,
        inputs=graph.inputs,
        costs=graph.costs,
        finals=graph.finals,
        backward=backward,
        length=to_read,
    )
    cursor = np.array([graph.start, to_read, 0, 0, 0], np.int64)
    walks = _Walks(np.empty(0, np.int64), np.zeros(count + 1, np.int64), cursor)
    draws, longest = np.empty(0), (length or 0) + max_arcs
    while cursor[_NUM_PATHS] < count:
        if cursor[_NEXT_DRAW] == len(draws):
            draws, cursor[_NEXT_DRAW] = random.random(min(2 * len(draws) + 64, 1 << 16)), 0
        walks = walks._replace(arcs=grown(walks.arcs, int(cursor[_NUM_ARCS]) + len(draws)))
        done = int(cursor[_NUM_PATHS])
        run_slice(_walk, 8 * (count - done) * (length or 1), sampler, draws, walks)
        ends = np.append(walks.ends[done : cursor[_NUM_PATHS] + 1], cursor[_NUM_ARCS])
        if np.diff(ends).max() > longest:
            raise LimitError(
                Message(
                    f"a sampled path has over {longest:,} arcs; raise ",
                    Option("max_arcs"),
                    " to let it go on",
                )
            )
    return walks.arcs[: cursor[_NUM_ARCS]], walks.ends


@kernel
def _walk(budget: int, sampler: _Sampler, draws: Floats, walks: _Walks) -> int:
    """Take one arc, or stop, for each uniform number in `draws`, until there are enough paths."""
    cursor, steps = walks.cursor, 0
    while (
        cursor[_NUM_PATHS] < len(walks.ends) - 1
        and cursor[_NEXT_DRAW] < len(draws)
        and steps < budget
    ):
        state = cursor[_STATE]
        arc = _choose_arc(sampler, state, cursor[_TO_READ], draws[cursor[_NEXT_DRAW]])
        cursor[_NEXT_DRAW] += 1
        if arc == _STOP:
            cursor[_NUM_PATHS] += 1
            walks.ends[cursor[_NUM_PATHS]] = cursor[_NUM_ARCS]
            cursor[_STATE], cursor[_TO_READ] = sampler.start, sampler.length
        else:
            walks.arcs[cursor[_NUM_ARCS]], cursor[_STATE] = arc, sampler.targets[arc]
            cursor[_NUM_ARCS] += 1
            if cursor[_TO_READ] > 0 and sampler.inputs[arc] != EPSILON:
                cursor[_TO_READ] -= 1
        steps += 8 + 2 * (sampler.offsets[state + 1] - sampler.offsets[state])
    return steps


@kernel
def _choose_arc(sampler: _Sampler, state: int, to_read: int, draw: float) -> int:
    """Return the arc whose share of the weight holds `draw`, or `_STOP`."""
    row = min(max(to_read, 0), len(sampler.backward) - 1)
    total, chosen = sampler.backward[row, state], _STOP
    if to_read <= 0:
        draw -= math.exp(total - sampler.finals[state])
    for arc in range(sampler.offsets[state], sampler.offsets[state + 1]):
        if draw < 0:
            break
        reads = to_read >= 0 and sampler.inputs[arc] != EPSILON
        if not (reads and to_read == 0):
            cost = sampler.costs[arc] + sampler.backward[row - int(reads), sampler.targets[arc]]
            if cost < INF:
                draw, chosen = draw - math.exp(total - cost), arc
    return chosen
