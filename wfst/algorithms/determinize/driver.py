"""Determinization of acceptors and functional transducers, within limits, and why it failed.

Epsilon is a label like any other. The result can be exponentially larger than the graph, and some
graphs have none. Time is O(n log n) in the total size of the subsets and their arcs.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import ways_to_finish
from wfst.algorithms.determinize import kernels
from wfst.algorithms.determinize.kernels import (
    ARCS,
    CLASH,
    NEXT,
    SUBSETS,
    WANTED,
    WANTED_STRINGS,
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

_FIRST_ROOM = 64  # Arcs of a subset, and strings.
_LOOK_BACK = 2000  # Subsets to search for a loop that explains endless growth.


class NotFunctionalError(WfstError):
    """The graph is not functional: it writes both `outputs` for `input`."""

    def __init__(self, input: list[int], outputs: list[list[int]]) -> None:
        self.input, self.outputs = input, outputs


class TwinsViolation(NamedTuple):
    """After `prefix`, each turn of `loop` returns to `states` with other debts."""

    prefix: list[int]
    loop: list[int]
    states: list[int]
    in_outputs: bool


class TooLargeError(WfstError):
    """The result passed its limit on states, or else on memory. `drift` says why, if it can."""

    def __init__(self, in_states: bool, states: int, drift: TwinsViolation | None) -> None:
        self.in_states, self.states, self.drift = in_states, states, drift


class _Work(NamedTuple):
    subsets: Subsets
    strings: LabelStrings
    moves: Moves
    made: DeterminizeOutput


def is_deterministic(graph: Graph) -> bool:
    """Say whether no state has two arcs with one input label, epsilon included."""
    keys = graph.sources().astype(np.int64) << 32 | graph.inputs
    return bool(np.all(keys[1:] > keys[:-1]) or np.all(np.diff(np.sort(keys))))


def determinize(
    graph: Graph, *, in_log: bool, grain: float, max_states: int, max_bytes: int
) -> Graph:
    """Return the deterministic form of a trimmed graph. Raises the two errors above."""
    if graph.start == NO_STATE:
        return graph
    is_acceptor = np.array_equal(graph.inputs, graph.outputs)
    source = DeterminizeInput(
        np.append(graph.offsets, graph.num_arcs),
        graph.targets,
        graph.inputs,
        np.zeros_like(graph.outputs) if is_acceptor else graph.outputs,
        graph.costs,
        np.append(graph.finals, 0.0),
        in_log,
        grain,
    )
    work = _begin(graph)
    cursor = work.made.cursor
    while cursor[NEXT] < cursor[SUBSETS]:
        work = _with_room(work)
        run_slice(kernels.expand, 16 * graph.size, source, *work)
        if cursor[CLASH]:
            raise _clash(graph, work)
        if cursor[SUBSETS] > max_states or _bytes_needed(work) > max_bytes:
            raise TooLargeError(cursor[SUBSETS] > max_states, int(cursor[SUBSETS]), _drift(work))
    made, states, arcs = work.made, int(cursor[SUBSETS]), int(cursor[ARCS])
    inputs = shrunk(made.inputs, arcs)
    return Graph(
        start=0,
        offsets=shrunk(made.offsets, states + 1),
        targets=shrunk(made.targets, arcs),
        inputs=inputs,
        outputs=inputs if is_acceptor else shrunk(made.outputs, arcs),
        costs=shrunk(made.costs, arcs),
        finals=shrunk(made.finals, states),
    )


def _begin(graph: Graph) -> _Work:
    """Return the start's subset, in buffers for a result of about the graph's size."""
    states, arcs = graph.num_states + 1, graph.num_arcs + 1
    members = Members(np.zeros(states, np.int32), np.zeros(states, np.int32), np.zeros(states))
    alone, bounds = np.full(states, -1, np.int32), np.zeros(states + 1, np.int64)
    members.states[0], alone[graph.start], bounds[1] = graph.start, 0, 1
    targets, inputs, outputs = (np.empty(arcs, np.int32) for _ in range(3))
    cursor = np.zeros(6, np.int64)
    cursor[[SUBSETS, WANTED, WANTED_STRINGS]] = 1, _FIRST_ROOM, _FIRST_ROOM
    return _Work(
        Subsets(bounds, members, alone, new_id_table(), np.empty(0, np.int32)),
        new_label_strings(),
        Moves(new_sort_buffer(0), np.empty(0, np.int32), np.empty(0)),
        DeterminizeOutput(
            np.zeros_like(bounds),
            np.empty(states),
            targets,
            inputs,
            outputs,
            np.empty(arcs),
            cursor,
        ),
    )


def _with_room(work: _Work) -> _Work:
    subsets, strings, moves, made = work
    wanted, states, arcs = made.cursor[[WANTED, SUBSETS, ARCS]].tolist()
    if wanted > len(moves.costs):
        moves = Moves(
            new_sort_buffer(2 * wanted), np.empty(2 * wanted, np.int32), np.empty(2 * wanted)
        )
    finals, hashes = grown(made.finals, states + wanted), with_room(subsets.hashes, wanted)
    members = int(subsets.bounds[states]) + wanted
    subsets = subsets._replace(
        bounds=grown(subsets.bounds, len(finals) + 1),
        members=Members._make(grown(column, members) for column in subsets.members),
        hashes=hashes,
        hashed=grown(subsets.hashed, len(hashes.keys)),
    )
    made = made._replace(
        offsets=grown(made.offsets, len(finals) + 1),
        finals=finals,
        **{
            name: grown(getattr(made, name), arcs + wanted)
            for name in DeterminizeOutput._fields[2:6]
        },
    )
    return _Work(
        subsets, grow_label_strings(strings, int(made.cursor[WANTED_STRINGS])), moves, made
    )


def _bytes_needed(work: _Work) -> int:
    wanted, states, arcs, strings = work.made.cursor[[WANTED, SUBSETS, ARCS, WANTED_STRINGS]]
    held = 44 * states + 20 * arcs + 16 * work.subsets.bounds[states]
    return int(held + 170 * wanted + 28 * (work.strings.table.size[0] + strings))


class _Tree:
    """The arc by which each subset was first reached."""

    def __init__(self, work: _Work) -> None:
        self.made, self.subsets = work.made, work.subsets
        targets = self.made.targets[: self.made.cursor[ARCS]]
        self.highest = np.maximum.accumulate(targets)

    def step_back(self, subset: int) -> tuple[int, int]:
        """Return that arc, and the subset that it leaves."""
        arc = int(self.highest.searchsorted(np.int32(subset)))
        offsets = self.made.offsets[: self.made.cursor[NEXT] + 1]
        return arc, int(offsets.searchsorted(arc, "right")) - 1

    def arcs_to(self, subset: int) -> list[int]:
        arcs = []
        while subset != 0:
            arc, subset = self.step_back(subset)
            arcs.append(arc)
        return arcs[::-1]

    def members(self, subset: int) -> slice:
        return slice(*self.subsets.bounds[subset : subset + 2])


def _clash(graph: Graph, work: _Work) -> NotFunctionalError:
    """Find the two moves from the subset at fault that meet, and lead them on to a final state."""
    tree, subset = _Tree(work), int(work.made.cursor[NEXT])
    members, before = tree.members(subset), tree.arcs_to(subset)
    states, strings = (column[members].tolist() for column in work.subsets.members[:2])
    seen: dict[tuple[int, int], list[int]] = {}
    for state, string in zip(states, strings, strict=True):
        owed = string_labels(work.strings, string)
        is_end = state == graph.num_states
        moves = [(EPSILON, NO_STATE, EPSILON)] * bool(is_end or graph.finals[state] < INF)
        arcs = slice(0) if is_end else slice(*graph.offsets[state : state + 2])
        columns = (graph.inputs, graph.targets, graph.outputs)
        moves += zip(*(column[arcs].tolist() for column in columns), strict=True)
        for label, target, output in moves:
            written = owed + [output] * (output != EPSILON)
            if (other := seen.setdefault((label, target), written)) != written:
                after = _way_out(graph, target)
                paid, later = work.made.outputs[before].tolist(), graph.outputs[after].tolist()
                return NotFunctionalError(
                    [*work.made.inputs[before].tolist(), label, *graph.inputs[after].tolist()],
                    [paid + middle + later for middle in (other, written)],
                )
    raise AssertionError("the kernel reported a clash that is not there")


def _way_out(graph: Graph, state: int) -> Longs:
    ways, arcs = ways_to_finish(graph).arcs, []
    while state != NO_STATE and ways[state] >= 0:
        arcs.append(ways[state])
        state = graph.targets[ways[state]]
    return np.array(arcs, np.int64)


def _drift(work: _Work) -> TwinsViolation | None:
    """Look along the way to a late subset for two visits to the same states."""
    tree, members = _Tree(work), work.subsets.members
    for last in sorted({min(n, int(work.made.cursor[SUBSETS]) - 1) for n in (_LOOK_BACK, 10**5)}):
        arcs = tree.arcs_to(last)[:_LOOK_BACK]
        visits: dict[bytes, tuple[int, slice]] = {}
        for length, arc in enumerate(arcs, 1):
            here = tree.members(work.made.targets[arc])
            earlier, there = visits.setdefault(members.states[here].tobytes(), (length, here))
            if earlier < length:
                inputs = work.made.inputs[arcs].tolist()
                in_outputs = not np.array_equal(members.strings[here], members.strings[there])
                states = members.states[here][members.states[here] < len(work.subsets.alone) - 1]
                return TwinsViolation(
                    inputs[:earlier], inputs[earlier:length], states.tolist(), in_outputs
                )
    return None
