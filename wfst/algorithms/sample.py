"""Random paths in proportion to their weight, steered by the weight that lies beyond each state.

Time is O(arcs that leave the states visited).
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Ints, Longs, grown
from wfst.core.errors import LimitError
from wfst.core.graph import EPSILON, Graph
from wfst.core.kernel import kernel, run_slice
from wfst.core.messages import Message, Option

_STATE, _TO_READ, _DONE, _SIZE, _DRAWN = range(5)
_STOP = -1


class _Guide(NamedTuple):
    start: int
    offsets: Longs
    targets: Ints
    inputs: Ints
    costs: Floats
    finals: Floats
    beyond: Floats
    length: int  # -1 for any.


class _Walks(NamedTuple):
    arcs: Longs
    ends: Longs  # By path.
    cursor: Longs


def sample(
    graph: Graph,
    beyond: Floats,
    count: int,
    length: int | None,
    random: np.random.Generator,
    max_arcs: int,
) -> tuple[Longs, Longs]:
    """Return the arcs of `count` random paths, end to end, and where each begins and ends.

    `beyond[k, s]` is the cost of all ways to finish from state s reading k labels; its last two
    rows stand for all later ones. Without a `length` it has one row, for any number of labels.
    """
    to_read = -1 if length is None else length
    arrays = graph.offsets, graph.targets, graph.inputs, graph.costs, graph.finals
    guide = _Guide(graph.start, *arrays, beyond, to_read)
    cursor = np.array([graph.start, to_read, 0, 0, 0], np.int64)
    walks = _Walks(np.empty(0, np.int64), np.zeros(count + 1, np.int64), cursor)
    draws, longest = np.empty(0), (length or 0) + max_arcs
    while cursor[_DONE] < count:
        if cursor[_DRAWN] == len(draws):
            draws, cursor[_DRAWN] = random.random(min(2 * len(draws) + 64, 1 << 16)), 0
        walks = walks._replace(arcs=grown(walks.arcs, int(cursor[_SIZE]) + len(draws)))
        done = int(cursor[_DONE])
        run_slice(_walk, 8 * (count - done) * (length or 1), guide, draws, walks)
        if np.diff(np.append(walks.ends[done : cursor[_DONE] + 1], cursor[_SIZE])).max() > longest:
            raise LimitError(
                Message(
                    f"a sampled path has over {longest:,} arcs; raise ",
                    Option("max_arcs"),
                    " to let it go on",
                )
            )
    return walks.arcs[: cursor[_SIZE]], walks.ends


@kernel
def _walk(budget: int, guide: _Guide, draws: Floats, walks: _Walks) -> int:
    cursor, steps = walks.cursor, 0
    while cursor[_DONE] < len(walks.ends) - 1 and cursor[_DRAWN] < len(draws) and steps < budget:
        state = cursor[_STATE]
        arc = _choose(guide, state, cursor[_TO_READ], draws[cursor[_DRAWN]])
        cursor[_DRAWN] += 1
        if arc == _STOP:
            cursor[_DONE] += 1
            walks.ends[cursor[_DONE]] = cursor[_SIZE]
            cursor[_STATE], cursor[_TO_READ] = guide.start, guide.length
        else:
            walks.arcs[cursor[_SIZE]], cursor[_STATE] = arc, guide.targets[arc]
            cursor[_SIZE] += 1
            if cursor[_TO_READ] > 0 and guide.inputs[arc] != EPSILON:
                cursor[_TO_READ] -= 1
        steps += 8 + 2 * (guide.offsets[state + 1] - guide.offsets[state])
    return steps


@kernel
def _choose(guide: _Guide, state: int, to_read: int, draw: float) -> int:
    """Return the arc whose share of the weight holds `draw`, or `_STOP`."""
    row = min(max(to_read, 0), len(guide.beyond) - 1)
    total, chosen = guide.beyond[row, state], _STOP
    if to_read <= 0:
        draw -= math.exp(total - guide.finals[state])
    for arc in range(guide.offsets[state], guide.offsets[state + 1]):
        if draw < 0:
            break
        reads = to_read >= 0 and guide.inputs[arc] != EPSILON
        if not (reads and to_read == 0):
            cost = guide.costs[arc] + guide.beyond[row - int(reads), guide.targets[arc]]
            if cost < INF:
                draw, chosen = draw - math.exp(total - cost), arc
    return chosen
