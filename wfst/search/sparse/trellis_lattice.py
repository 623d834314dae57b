"""The lattice of one sequence, read off the trellis that an exact Viterbi search has left.

The result is that of composing the frames with the graph, down to the order of states and arcs, on
which the order of tied paths depends. But the states are known already, so nothing is hashed, and
no array is as large as the graph. The graph must have no phi or rho arcs, and no infinite costs.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import NOTHING, find
from wfst.core.arrays import INF, Floats, Ints, Longs
from wfst.core.graph import Graph
from wfst.core.kernel import kernel, run
from wfst.search.sparse.arc_matching import match
from wfst.search.sparse.pass_state import KernelGraph, PassState, index_column

_MAX_ARCS = 1 << 20
_USELESS, _USEFUL = -2, -1  # In place of a slot's number in the lattice.


class TrellisLattice(NamedTuple):
    """A lattice, with the origins of its arcs and states."""

    graph: Graph
    origins: Longs  # By arc: the arc of the graph that was searched.
    keys: Longs  # By state: the frames read and the graph's state, packed as composition does.


class _Arcs(NamedTuple):
    """Arcs in compressed sparse rows, with the final cost and the packed key of each state."""

    offsets: Longs
    targets: Ints
    origins: Longs
    costs: Floats
    finals: Floats
    keys: Longs


def trellis_lattice(
    graph: Graph, kernel_graph: KernelGraph, tape: Ints, pass_state: PassState
) -> TrellisLattice | None:
    """Return the lattice of the sequence on `tape`, which has a path; None if it is too large."""
    slots = int(pass_state.bounds[len(tape) - 1])
    needed = 2 * slots
    while needed <= _MAX_ARCS:
        listed, kept = _new_arcs(slots, needed), _new_arcs(slots, needed)
        work = np.empty((4, max(slots, needed)), np.int32)
        states, arcs = run(
            _lattice, 16 * needed, kernel_graph, tape, pass_state, listed, work, kept
        )
        if arcs <= needed:
            origins = kept.origins[:arcs]
            lattice = Graph(
                start=0,
                offsets=kept.offsets[: states + 1],
                targets=kept.targets[:arcs],
                inputs=graph.inputs.take(origins),
                outputs=graph.outputs.take(origins),
                costs=kept.costs[:arcs],
                finals=kept.finals[:states],
            )
            return TrellisLattice(lattice, origins, kept.keys[:states])
        needed = int(arcs)
    return None


def _new_arcs(states: int, arcs: int) -> _Arcs:
    return _Arcs(
        offsets=np.empty(states + 1, np.int64),
        targets=np.empty(arcs, np.int32),
        origins=np.empty(arcs, np.int64),
        costs=np.empty(arcs),
        finals=np.empty(states),
        keys=np.empty(states, np.int64),
    )


@kernel
def _lattice(
    graph: KernelGraph, tape: Ints, pass_state: PassState, listed: _Arcs, work: Ints, kept: _Arcs
) -> tuple[int, int]:
    """Fill `kept`, and count its states and arcs; or if there is no room, the arcs needed."""
    count = _list_arcs(graph, tape, pass_state, listed)
    if count > len(listed.targets):
        return 0, count
    _find_targets(graph, tape, pass_state, listed, work[1])
    _mark_useful(listed, work[0], work[1], work[2], work[3])
    return _keep_breadth_first(listed, work[0], work[1], kept)


@kernel
def _list_arcs(graph: KernelGraph, tape: Ints, pass_state: PassState, listed: _Arcs) -> int:
    """List each slot's null arcs and then its matches, by their positions in the sorted arcs."""
    arcs, matches, count = graph.arcs, pass_state.matches, 0
    for column in range(len(tape) - 1):
        is_last = column == len(tape) - 2
        for slot in range(pass_state.bounds[column], pass_state.bounds[column + 1]):
            state = int(pass_state.active.states[slot])
            listed.offsets[slot], listed.keys[slot] = count, column << 32 | state << 1
            listed.finals[slot] = 0.0 + graph.finals[state] if is_last else INF
            for arc in range(arcs.offsets[state], arcs.labelled[state]):
                count = _add_arc(listed, count, arc, 0.0 + arcs.costs[arc])
            for i in range(0 if is_last else match(graph, matches, state, tape[column + 1])):
                count = _add_arc(listed, count, matches.arcs[i], matches.costs[i])
    listed.offsets[len(listed.finals)] = count
    return count


@kernel
def _add_arc(listed: _Arcs, count: int, arc: int, cost: float) -> int:
    if count < len(listed.targets):
        listed.origins[count], listed.costs[count] = arc, cost
    return count + 1


@kernel
def _find_targets(
    graph: KernelGraph, tape: Ints, pass_state: PassState, listed: _Arcs, sources: Ints
) -> None:
    """Give each listed arc the slots that it joins, and its number in the graph."""
    arcs, active, bounds = graph.arcs, pass_state.active, pass_state.bounds
    for column in range(len(tape) - 1):
        begin, end = bounds[column], bounds[column + 1]
        index_column(pass_state, begin, end)
        for slot in range(bounds[max(column - 1, 0)], end):
            state = active.states[slot]
            labelled = listed.offsets[slot] + arcs.labelled[state] - arcs.offsets[state]
            first = labelled if slot < begin else listed.offsets[slot]
            for i in range(first, listed.offsets[slot + 1] if slot < begin else labelled):
                arc = listed.origins[i]
                sources[i], listed.targets[i] = slot, find(active, begin, end, arcs.targets[arc])
                listed.origins[i] = arcs.ids[arc]


@kernel
def _mark_useful(listed: _Arcs, numbers: Ints, sources: Ints, heads: Ints, links: Ints) -> None:
    """Mark in `numbers` the slots that lead to a final one, by linked lists of incoming arcs.

    While a slot waits on the stack, its place in `numbers` holds the slot below it.
    """
    slots, top = len(listed.finals), NOTHING
    for slot in range(slots):
        numbers[slot], heads[slot] = _USELESS, NOTHING
    for i in range(listed.offsets[slots]):
        if listed.targets[i] != NOTHING:
            links[i], heads[listed.targets[i]] = heads[listed.targets[i]], i
    for slot in range(slots):
        if listed.finals[slot] < INF:
            numbers[slot], top = top, slot
    while top != NOTHING:
        slot, top = top, int(numbers[top])
        numbers[slot], i = _USEFUL, int(heads[slot])
        while i != NOTHING:
            if numbers[sources[i]] == _USELESS:
                numbers[sources[i]], top = top, int(sources[i])
            i = int(links[i])


@kernel
def _keep_breadth_first(listed: _Arcs, numbers: Ints, queue: Ints, kept: _Arcs) -> tuple[int, int]:
    """Copy the useful slots and their arcs to `kept`, numbered as they are first reached."""
    numbers[0] = queue[0] = kept.offsets[0] = 0
    state, states, count = 0, 1, 0
    while state < states:
        slot = queue[state]
        kept.finals[state], kept.keys[state] = listed.finals[slot], listed.keys[slot]
        for i in range(listed.offsets[slot], listed.offsets[slot + 1]):
            target = listed.targets[i]
            if target != NOTHING and numbers[target] != _USELESS:
                if numbers[target] == _USEFUL:
                    numbers[target], queue[states] = states, target
                    states += 1
                kept.targets[count], kept.origins[count] = numbers[target], listed.origins[i]
                kept.costs[count], count = listed.costs[i], count + 1
        state += 1
        kept.offsets[state] = count
    return states, count
