"""H, from the columns of frame scores to phones; and C, from phones in context to phones.

Input label k + 1 reads column k.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import INF, costs_of
from wfst.core.errors import InputError, LimitError
from wfst.core.graph import Graph
from wfst.core.options import check_count
from wfst.core.semirings import LOG
from wfst.core.symbols import Name, Symbols, without_labels
from wfst.core.validation import as_floats
from wfst.inference.observations import as_sequence_list
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.fst import Fst, graph_of, make_fst, naming_of

Tying: TypeAlias = Mapping[Any, Sequence[int]] | Callable[[Any, Any, Any], Sequence[int]]

_MOST_TOKENS = 10_000


def hmm_topology(
    phones: Iterable[Name] | Mapping[Name, Sequence[int]],
    *,
    states: int = 3,
    self_loop: ArrayLike = 0.5,
    columns: int | None = None,
) -> Fst:
    """Return H for left-to-right HMMs. It writes a phone at its first frame, and has no null arc.

    State k of phone i reads column i x `states` + k; or give a dict with each phone's columns, and
    if the scores have more, the number of `columns`. `self_loop` is the probability of staying in
    a state: one for all, or one for each column.

    >>> hmm_topology(["a", "b"], states=2).decode([0, 1, 1, 2, 3]).output
    ['a', 'b']
    """
    if not isinstance(phones, Mapping):
        states = check_count("states", states, 1)
        names = list(Symbols(list(phones) if isinstance(phones, str) else as_sequence_list(phones)))
        phones = {name: range(i * states, (i + 1) * states) for i, name in enumerate(names)}
    units = {
        name: [check_count(f"a column of {name!r}", k) for k in as_sequence_list(own)]
        for name, own in phones.items()
    }
    if not units or not all(units.values()):
        raise InputError("give at least one phone, and at least one column for each")
    width = 1 + max(map(max, units.values()))
    width = width if columns is None else check_count("columns", columns, width)
    stays = as_floats(self_loop, "self_loop")
    if stays.shape not in ((), (width,)) or not np.all((stays >= 0) & (stays < 1)):
        raise InputError(
            f"self_loop is one probability below 1, or one for each of {width} columns"
        )
    stay, leave = (costs_of(np.broadcast_to(p, width).copy()).tolist() for p in (stays, 1 - stays))
    arcs, count = [], 0
    for label, own in enumerate(units.values(), 1):
        source, written, cost = 0, label, 0.0
        for column in own:
            count += 1
            ways = [
                (source, count, column + 1, written, cost),
                (count, count, column + 1, 0, stay[column]),
            ]
            arcs += ways
            source, written, cost = count, 0, leave[column]
        arcs += [(way[0], 0, *way[2:4], way[4] + cost) for way in ways]  # The phone's last frame.
    machine = Fst.from_arrays(
        *map(np.array, zip(*arcs, strict=True)),
        start=0,
        finals={0: 0.0},
        weights="cost",
        input_symbols=range(width),
        output_symbols=list(units),
    )
    return make_fst(graph_of(machine), naming_of(machine), LOG)


def ctc_topology(tokens: Iterable[Name] | int, *, blank: int = 0) -> Fst:
    """Return H for CTC, which merges repeats and then drops the column `blank`.

    Give each column's name, or their number. There are as many arcs as pairs of columns.

    >>> ctc_topology(["-", "a", "b"]).decode("aa-ab-").output
    ['a', 'a', 'b']
    """
    names: list[Any] = (
        list(tokens) if isinstance(tokens, Iterable) else list(range(check_count("tokens", tokens)))
    )
    size = len(names)
    if check_count("blank", blank) >= size:
        raise InputError(f"blank is column {blank}, but there are {size} columns, counted from 0")
    if size > _MOST_TOKENS:
        raise LimitError(f"the CTC topology is limited to {_MOST_TOKENS:,} tokens")
    names[blank] = "<blank>" if names[blank] in ("", "<eps>", None) else names[blank]
    inputs, targets = Symbols(names), np.tile(np.arange(size, dtype=np.int32), size)
    labels, outputs = targets + np.int32(1), targets + np.int32(1)
    outputs[blank::size] = outputs[:: size + 1] = 0
    graph = Graph(
        blank,
        np.arange(size + 1) * size,
        targets,
        labels,
        outputs,
        np.zeros(size**2),
        np.zeros(size),
    )
    return make_fst(graph, Naming(NUMBERED, inputs, without_labels(inputs, [blank + 1])), None)


class Context(NamedTuple):
    """C, and the columns of each of the `units` that it reads, for `hmm_topology`."""

    machine: Fst
    units: dict[Name, tuple[int, ...]]


def triphone_context(phones: Iterable[Name], tying: Tying) -> Context:
    """Return C for phones whose states depend on both neighbours, across words too.

    `tying` gives the columns of the states of (left, phone, right), in which None is an end of the
    utterance. It is a function of the three, or a dict, in which a phone by itself stands for the
    contexts that are not listed. Triphones with the same columns are one unit.
    """
    names = list(Symbols(list(phones) if isinstance(phones, str) else as_sequence_list(phones)))
    size, sides = len(names), [*names, None]
    units: dict[tuple[Name, tuple[int, ...]], tuple[int, str]] = {}
    labels = []
    for left, phone, right in product(sides, names, sides):
        if isinstance(tying, Mapping):
            own = tying.get((left, phone, right), tying.get(phone))
        else:
            own = tying(left, phone, right)
        if not isinstance(own, Iterable) or isinstance(own, str):
            raise InputError(f"tying gives {own!r} for {(left, phone, right)}; give its columns")
        name = f"{'' if left is None else left}-{phone}+{'' if right is None else right}"
        labels.append(units.setdefault((phone, tuple(own)), (len(units) + 1, name))[0])
    # A state is the phone that is due and the one before it, so the output runs one phone ahead.
    before, due, after = np.indices((size + 1, size, size + 1)).reshape(3, -1)
    start, firsts = (size + 1) * size, np.arange(size)
    finals = np.append(np.full(start, INF), [0.0, 0.0])
    machine = Fst.from_arrays(
        np.append(before * size + due, np.full(size, start)),
        np.append(np.where(after < size, due * size + after, start + 1), size * size + firsts),
        np.append(labels, 0 * firsts),
        np.append((after + 1) * (after < size), firsts + 1),
        np.zeros(len(labels) + size),
        start=start,
        finals=finals,
        weights="cost",
        input_symbols=[name for _, name in units.values()],
        output_symbols=names,
    )
    return Context(machine, {name: own for (_, own), (_, name) in units.items()})
