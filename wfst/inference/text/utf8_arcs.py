"""Characters as UTF-8: each arc becomes a chain of arcs, with one for each byte."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Ints, Longs, offsets_of, owners_of
from wfst.core.graph import EPSILON, Graph, build_graph

LATER_BYTES = range(0x80, 0xC0)
FIRST_BYTES = range(0xC2, 0xF5)  # Of the characters that have later ones.


class ByteSpelling(NamedTuple):
    """The new labels that stand for each label of one side, and the label of its rho arcs."""

    labels: Mapping[int, Sequence[int]]
    other: int


def may_be_utf8(graph: Graph, labels: Ints) -> bool:
    """Say whether `labels`, one for each arc and none above a byte, are in the order of UTF-8.

    They are not if a later byte begins a path or follows ASCII, or if some first byte is nowhere
    followed by its later ones. Each pass over the null arcs follows their chains by one step.
    """
    sources, targets = graph.sources(), graph.targets
    null = np.flatnonzero(labels == EPSILON)

    def states_before(arcs: Flags) -> Flags:
        states, rest = np.zeros(graph.num_states, np.bool_), null
        found = sources[arcs]
        while len(found):
            states[found] = True
            rest = rest[~states[sources[rest]]]
            found = sources[rest[states[targets[rest]]]]
        return states

    is_later = labels >> 6 == 2
    one = states_before(is_later)
    if one[graph.start] or one[targets[(labels > 0) & (labels < 128)]].any():
        return False
    two = states_before(is_later & one[targets])
    is_first = labels >> 6 == 3
    is_completed = is_first & np.where(labels < 0xE0, one[targets], two[targets])
    return bool(np.isin(labels[is_first], labels[is_completed]).all())


def spell_out(
    graph: Graph, read: ByteSpelling | None, written: ByteSpelling | None
) -> tuple[Graph, Longs]:
    """Return `graph` with its sides spelled, and the arc that each new arc begins, or -1.

    A side without a `ByteSpelling` stays as it is. A rho arc stays too, for the labels of one byte,
    and gains chains for all the longer characters that its state has no arc for. `graph` has no
    failure arcs if its input is spelled. Time and space are linear, with about 250 arcs for a rho
    arc.
    """
    inputs, outputs = _padded(graph.inputs, read), _padded(graph.outputs, written)
    lengths = np.maximum(1, np.count_nonzero(inputs | outputs, axis=1))
    offsets = offsets_of(lengths)
    arcs = owners_of(offsets)
    steps = np.arange(len(arcs)) - offsets[arcs]
    inner = graph.num_states + np.arange(len(arcs)) - arcs  # The new state after each new arc.
    num_states = graph.num_states + len(arcs) - graph.num_arcs
    columns = [
        np.where(steps == 0, graph.sources()[arcs], inner - 1),
        np.where(steps == lengths[arcs] - 1, graph.targets[arcs], inner),
        inputs[arcs, steps],
        outputs[arcs, steps],
        np.where(steps == 0, arcs, -1),
    ]
    if read is not None and read.other in graph.inputs:
        more, num_states = _other_characters(graph, read, written, outputs, num_states)
        columns = [np.append(old, new) for old, new in zip(columns, more.T, strict=True)]
    sources, targets, new_inputs, new_outputs, origins = columns
    result, order, _ = build_graph(
        graph.start,
        np.append(graph.finals, np.full(num_states - graph.num_states, INF)),
        sources=sources,
        targets=targets,
        inputs=new_inputs,
        outputs=new_outputs,
        costs=np.append(graph.costs, 0.0)[origins],
    )
    return result, origins[order].astype(np.int64)


def _padded(labels: Ints, spelling: ByteSpelling | None) -> Ints:
    """Return the spelling of each label as a row of four, which is filled up with epsilons."""
    distinct, which = np.unique(labels, return_inverse=True)
    rows = np.zeros((len(distinct), 4), np.int32)
    for row, label in zip(rows, distinct.tolist(), strict=True):
        spelled = spelling.labels[label] if spelling and label != EPSILON else [label]
        row[: len(spelled)] = spelled
    return rows[which]


def _other_characters(
    graph: Graph, read: ByteSpelling, written: ByteSpelling | None, outputs: Ints, num_states: int
) -> tuple[Longs, int]:
    """Return the arcs by which rho arcs read several bytes, and the new number of states.

    An arc is a row of source, target, input, output and origin.
    """
    arcs: list[tuple[int, int, int, int, int]] = []

    def new_state() -> int:
        nonlocal num_states
        num_states += 1
        return num_states - 1

    @cache
    def writing(labels: tuple[int, ...], target: int) -> int:
        """Return a state from which `labels` are written on the way to `target`."""
        if not labels:
            return target
        arcs.append((state := new_state(), writing(labels[1:], target), EPSILON, labels[0], -1))
        return state

    @cache
    def reading(count: int, barred: frozenset[bytes], target: int, copies: bool) -> int:
        """Return a state from which any `count` later bytes but the `barred` lead to `target`."""
        if count == 0:
            return target
        state, rests = new_state(), _by_first_byte(barred)
        for byte in LATER_BYTES:
            if b"" not in (rest := rests.get(byte, frozenset())):
                after = reading(count - 1, rest, target, copies)
                arcs.append((state, after, byte, byte if copies else EPSILON, -1))
        return state

    long = {label: bytes(each) for label, each in read.labels.items() if len(each) > 1}
    sources = graph.sources()
    for arc in np.flatnonzero(graph.inputs == read.other).tolist():
        source, target = int(sources[arc]), int(graph.targets[arc])
        siblings = graph.inputs[graph.offsets[source] : graph.offsets[source + 1]].tolist()
        rests = _by_first_byte(frozenset(filter(None, map(long.get, siblings))))
        copies = written is not None and bool(graph.outputs[arc] == written.other)
        if not copies:
            target = writing(tuple(filter(None, outputs[arc].tolist())), target)
        for byte in FIRST_BYTES:
            count = 1 + (byte >= 0xE0) + (byte >= 0xF0)
            after = reading(count, rests.get(byte, frozenset()), target, copies)
            arcs.append((source, after, byte, byte if copies else EPSILON, arc))
    return np.array(arcs, np.int64), num_states


def _by_first_byte(strings: frozenset[bytes]) -> dict[int, frozenset[bytes]]:
    """Return what follows each first byte of `strings`."""
    rests: dict[int, list[bytes]] = {}
    for string in strings:
        rests.setdefault(string[0], []).append(string[1:])
    return {byte: frozenset(each) for byte, each in rests.items()}
