"""Determinization of acceptors and functional transducers, within limits, and why it failed.

The graph must be trimmed. Epsilon is a label like any other. The result can be exponentially larger
than the graph, and a graph without the twins property may have none. Time is O(n log n) in the
total size of the subsets and their arcs.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import paths_to_final
from wfst.algorithms.determinize import kernels
from wfst.algorithms.determinize.kernels import (
    CONFLICT,
    NEXT_SUBSET,
    NUM_ARCS,
    NUM_MOVES,
    NUM_SUBSETS,
    ROOM_NEEDED,
    STRINGS_NEEDED,
    DeterminizeInput,
    DeterminizeOutput,
    Members,
    Moves,
    Subsets,
)
from wfst.core.arrays import INF, Longs, grown, shrunk
from wfst.core.containers.hash_table import new_id_table, with_room
from wfst.core.containers.label_strings import (
    LabelStrings,
    grow_label_strings,
    new_label_strings,
    string_labels,
)
from wfst.core.containers.sort import new_sort_buffer
from wfst.core.errors import WfstError
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.kernel import run_slice

_INITIAL_ROOM = 64  # Arcs of a subset, and strings.
_MAX_TWINS_SEARCH = 2000  # Subsets to search for a loop that explains endless growth.


class NotFunctionalError(WfstError):
    """The graph is not functional: it writes both `outputs` for `input`."""

    def __init__(self, input: list[int], outputs: list[list[int]]) -> None:
        super().__init__(input, outputs)
        self.input, self.outputs = input, outputs


class TwinsViolation(NamedTuple):
    """After `prefix`, each turn of `loop` returns to `states` with different residuals."""

    prefix: list[int]
    loop: list[int]
    states: list[int]
    in_outputs: bool  # Whether it is the residual outputs that differ, and not just the costs.


class TooLargeError(WfstError):
    """The result passed its limit on states (if `in_states`), or else on memory.

    `states` is how many it had by then. It also carries the `TwinsViolation` to blame, if one was
    found.
    """

    def __init__(self, in_states: bool, states: int, drift: TwinsViolation | None) -> None:
        super().__init__(in_states, states, drift)
        self.in_states, self.states, self.drift = in_states, states, drift


class _Buffers(NamedTuple):
    subsets: Subsets
    strings: LabelStrings
    moves: Moves
    result: DeterminizeOutput


def is_deterministic(graph: Graph) -> bool:
    """Say whether no state has two arcs with one input label, epsilon included."""
    keys = graph.sources().astype(np.int64) << 32 | graph.inputs
    return bool(np.all(keys[1:] > keys[:-1]) or np.all(np.diff(np.sort(keys))))


def determinize(
    graph: Graph,
    *,
    in_log: bool,
    tolerance: float,
    max_states: int,
    max_bytes: int,
    max_moves: int | None = None,
) -> Graph:
    """Return the deterministic form of a trimmed graph.

    Residual costs that round to the same multiple of the tolerance, `tolerance`, are equal. Raises
    `NotFunctionalError` or `TooLargeError`. `max_moves` limits the time, as the arcs followed from
    all members of all subsets. It is for a caller that has another way, and needs no explanation.
    """
    if graph.start == NO_STATE:
        return graph
    is_acceptor = np.array_equal(graph.inputs, graph.outputs)
    kernel_input = DeterminizeInput(
        offsets=np.append(graph.offsets, graph.num_arcs),
        targets=graph.targets,
        inputs=graph.inputs,
        outputs=np.zeros_like(graph.outputs) if is_acceptor else graph.outputs,
        costs=graph.costs,
        finals=np.append(graph.finals, 0.0),
        in_log=in_log,
        tolerance=tolerance,
    )
    buffers = _initial_buffers(graph)
    cursor = buffers.result.cursor
    while cursor[NEXT_SUBSET] < cursor[NUM_SUBSETS]:
        buffers = _with_room(buffers)
        run_slice(kernels.expand_subsets, 16 * graph.size, kernel_input, *buffers)
        if cursor[CONFLICT]:
            raise _explain_conflict(graph, buffers)
        count, is_late = int(cursor[NUM_SUBSETS]), cursor[NUM_MOVES] > (max_moves or INF)
        if is_late or count > max_states or _bytes_needed(buffers) > max_bytes:
            drift = None if max_moves else _find_twins_violation(buffers)
            raise TooLargeError(count > max_states, count, drift)
    result, states, arcs = buffers.result, int(cursor[NUM_SUBSETS]), int(cursor[NUM_ARCS])
    inputs = shrunk(result.inputs, arcs)
    return Graph(
        start=0,
        offsets=shrunk(result.offsets, states + 1),
        targets=shrunk(result.targets, arcs),
        inputs=inputs,
        outputs=inputs if is_acceptor else shrunk(result.outputs, arcs),
        costs=shrunk(result.costs, arcs),
        finals=shrunk(result.finals, states),
    )


def _initial_buffers(graph: Graph) -> _Buffers:
    """Return buffers for a result of about the graph's size, holding the start's subset."""
    states, arcs = graph.num_states + 1, graph.num_arcs + 1
    members = Members(np.zeros(states, np.int32), np.zeros(states, np.int32), np.zeros(states))
    singletons, offsets = np.full(states, -1, np.int32), np.zeros(states + 1, np.int64)
    members.states[0], singletons[graph.start], offsets[1] = graph.start, 0, 1
    targets, inputs, outputs = (np.empty(arcs, np.int32) for _ in range(3))
    cursor = np.zeros(7, np.int64)
    cursor[[NUM_SUBSETS, ROOM_NEEDED, STRINGS_NEEDED]] = 1, _INITIAL_ROOM, _INITIAL_ROOM
    return _Buffers(
        subsets=Subsets(
            offsets=offsets,
            members=members,
            singletons=singletons,
            hashes=new_id_table(),
            by_hash=np.empty(0, np.int32),
        ),
        strings=new_label_strings(),
        moves=Moves(new_sort_buffer(0), np.empty(0, np.int32), np.empty(0)),
        result=DeterminizeOutput(
            offsets=np.zeros_like(offsets),
            finals=np.empty(states),
            targets=targets,
            inputs=inputs,
            outputs=outputs,
            costs=np.empty(arcs),
            cursor=cursor,
        ),
    )


def _with_room(buffers: _Buffers) -> _Buffers:
    """Return the buffers, grown by as much as the kernel asked for."""
    subsets, strings, moves, result = buffers
    needed, states, arcs = result.cursor[[ROOM_NEEDED, NUM_SUBSETS, NUM_ARCS]].tolist()
    if needed > len(moves.costs):
        moves = Moves(
            new_sort_buffer(2 * needed), np.empty(2 * needed, np.int32), np.empty(2 * needed)
        )
    finals, hashes = grown(result.finals, states + needed), with_room(subsets.hashes, needed)
    members = int(subsets.offsets[states]) + needed
    subsets = subsets._replace(
        offsets=grown(subsets.offsets, len(finals) + 1),
        members=Members._make(grown(column, members) for column in subsets.members),
        hashes=hashes,
        by_hash=grown(subsets.by_hash, len(hashes.keys)),
    )
    result = result._replace(
        offsets=grown(result.offsets, len(finals) + 1),
        finals=finals,
        targets=grown(result.targets, arcs + needed),
        inputs=grown(result.inputs, arcs + needed),
        outputs=grown(result.outputs, arcs + needed),
        costs=grown(result.costs, arcs + needed),
    )
    return _Buffers(
        subsets, grow_label_strings(strings, int(result.cursor[STRINGS_NEEDED])), moves, result
    )


def _bytes_needed(buffers: _Buffers) -> int:
    """Estimate the memory in use once the buffers have the room that the kernel asked for."""
    cursor = buffers.result.cursor
    needed, states, arcs, strings = cursor[[ROOM_NEEDED, NUM_SUBSETS, NUM_ARCS, STRINGS_NEEDED]]
    in_use = 44 * states + 20 * arcs + 16 * buffers.subsets.offsets[states]
    return int(in_use + 170 * needed + 28 * (buffers.strings.table.size[0] + strings))


class _SearchTree:
    """The breadth-first tree of the subsets: the arc by which each was first reached."""

    def __init__(self, buffers: _Buffers) -> None:
        self.result, self.subsets = buffers.result, buffers.subsets
        targets = self.result.targets[: self.result.cursor[NUM_ARCS]]
        # Subsets are numbered as they are reached, so the running maximum rises at each first arc.
        self.highest_target = np.maximum.accumulate(targets)

    def step_back(self, subset: int) -> tuple[int, int]:
        """Return the arc that first reached `subset`, and the subset that it leaves."""
        arc = int(self.highest_target.searchsorted(np.int32(subset)))
        offsets = self.result.offsets[: self.result.cursor[NEXT_SUBSET] + 1]
        return arc, int(offsets.searchsorted(arc, "right")) - 1

    def arcs_to(self, subset: int) -> list[int]:
        """Return the arcs from the start to `subset`."""
        arcs = []
        while subset != 0:
            arc, subset = self.step_back(subset)
            arcs.append(arc)
        return arcs[::-1]

    def members(self, subset: int) -> slice:
        """Return where the members of `subset` are in `Subsets.members`."""
        return slice(*self.subsets.offsets[subset : subset + 2])


def _explain_conflict(graph: Graph, buffers: _Buffers) -> NotFunctionalError:
    """Find two moves of the current subset that conflict, and extend them to a final state."""
    tree, subset = _SearchTree(buffers), int(buffers.result.cursor[NEXT_SUBSET])
    members, before = tree.members(subset), tree.arcs_to(subset)
    states, strings = (column[members].tolist() for column in buffers.subsets.members[:2])
    seen: dict[tuple[int, int], list[int]] = {}
    for state, string in zip(states, strings, strict=True):
        residual = string_labels(buffers.strings, string)
        is_superfinal = state == graph.num_states
        is_final = is_superfinal or graph.finals[state] < INF
        moves = [(EPSILON, NO_STATE, EPSILON)] if is_final else []
        arcs = slice(0) if is_superfinal else slice(*graph.offsets[state : state + 2])
        columns = (graph.inputs, graph.targets, graph.outputs)
        moves += zip(*(column[arcs].tolist() for column in columns), strict=True)
        for label, target, output in moves:
            written = residual if output == EPSILON else [*residual, output]
            other = seen.setdefault((label, target), written)
            if other != written:
                after = _arcs_to_final(graph, target)
                prefix = buffers.result.outputs[before].tolist()
                suffix = graph.outputs[after].tolist()
                return NotFunctionalError(
                    [*buffers.result.inputs[before].tolist(), label, *graph.inputs[after].tolist()],
                    [prefix + middle + suffix for middle in (other, written)],
                )
    raise AssertionError("the kernel reported a conflict that is not there")


def _arcs_to_final(graph: Graph, state: int) -> Longs:
    next_arcs, arcs = paths_to_final(graph).arcs, []
    while state != NO_STATE and next_arcs[state] >= 0:
        arcs.append(next_arcs[state])
        state = graph.targets[next_arcs[state]]
    return np.array(arcs, np.int64)


def _find_twins_violation(buffers: _Buffers) -> TwinsViolation | None:
    """Search the path to a late subset for two visits to the same set of states."""
    tree, members = _SearchTree(buffers), buffers.subsets.members
    newest = int(buffers.result.cursor[NUM_SUBSETS]) - 1
    for last in sorted({min(subset, newest) for subset in (_MAX_TWINS_SEARCH, 10**5)}):
        arcs = tree.arcs_to(last)[:_MAX_TWINS_SEARCH]
        visits: dict[bytes, tuple[int, slice]] = {}
        for length, arc in enumerate(arcs, 1):
            here = tree.members(buffers.result.targets[arc])
            earlier, there = visits.setdefault(members.states[here].tobytes(), (length, here))
            if earlier < length:
                inputs = buffers.result.inputs[arcs].tolist()
                in_outputs = not np.array_equal(members.strings[here], members.strings[there])
                superfinal = len(buffers.subsets.singletons) - 1
                states = members.states[here][members.states[here] < superfinal]
                return TwinsViolation(
                    inputs[:earlier], inputs[earlier:length], states.tolist(), in_outputs
                )
    return None
