"""The topology H, from the columns of frame scores to phones, and the context transducer C.

In H, input label k + 1 reads column k.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import INF, costs_of
from wfst.core.errors import InputError, LimitError, warn
from wfst.core.graph import EPSILON, Graph
from wfst.core.messages import Message, Option
from wfst.core.options import check_count
from wfst.core.semirings import LOG
from wfst.core.symbols import Name, Symbols, without_labels
from wfst.core.validation import as_floats
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.fst import Fst, graph_of, make_fst, naming_of
from wfst.tasks.speech.arguments import as_list, as_names, warn_if_unordered
from wfst.tasks.speech.columns import is_dict_of_ids, names_by_id, warn_if_blank_is_elsewhere

Tying: TypeAlias = Mapping[Any, Sequence[int]] | Callable[[Any, Any, Any], Sequence[int]]

_MAX_CTC_TOKENS = 10_000
_DEFAULT_STATES = 3


def hmm_topology(
    phones: Iterable[Name] | Mapping[Name, int] | Mapping[Name, Sequence[int]],
    *,
    states: int = _DEFAULT_STATES,
    self_loop: ArrayLike = 0.5,
    columns: int | None = None,
) -> Fst:
    """Return the topology H in which each phone is a left-to-right HMM.

    Parameters
    ----------
    phones : iterable or dict
        The phones, of which state k of phone i reads column i * `states` + k. Or a dict with the
        id i of each phone, in which "<eps>" takes no columns. Or a dict with the columns of each
        phone's states, in order, such as `Context.units`.
    states : int, default 3
        The number of states of each phone, unless `phones` gives their columns.
    self_loop : float or array_like of shape (columns,), default 0.5
        The probability of staying in a state, below 1: one for all, or one for each column.
    columns : int, optional
        The number of columns of the scores. By default just enough for the phones.

    Returns
    -------
    Fst
        H, in the log semiring. Every arc reads a frame, and a phone is written at its first.

    Raises
    ------
    InputError
        If there is no phone, a phone has no column, or an option is out of range.

    Examples
    --------
    >>> hmm_topology(["a", "b"], states=2).decode([0, 1, 1, 2, 3]).output
    ['a', 'b']
    """
    states = check_count("states", states, 1)
    if not isinstance(phones, Mapping) or is_dict_of_ids(phones):
        warn_if_unordered("phones", phones)
        names = _phone_names(phones)
        phones = {name: range(i * states, (i + 1) * states) for i, name in enumerate(names)}
    columns_of = {name: _columns(f"phones[{name!r}]", given) for name, given in phones.items()}
    if not columns_of or not all(columns_of.values()):
        raise InputError("give at least one phone, and at least one column for each")
    if states != _DEFAULT_STATES and set(map(len, columns_of.values())) != {states}:
        warn(Message("the phones list their own columns, so leave out ", Option("states")))
    width = 1 + max(map(max, columns_of.values()))
    width = width if columns is None else check_count("columns", columns, width)
    loops = as_floats(self_loop, "self_loop")
    if loops.shape not in ((), (width,)) or not np.all((loops >= 0) & (loops < 1)):
        raise InputError(
            f"give self_loop as one probability below 1, or one for each of {width} columns"
        )
    loops = np.broadcast_to(loops, width).copy()
    arcs = _hmm_arcs(columns_of.values(), costs_of(loops).tolist(), costs_of(1 - loops).tolist())
    machine = Fst.from_arrays(
        *map(np.array, zip(*arcs, strict=True)),
        start=0,
        finals={0: 0.0},
        weights="cost",
        input_symbols=range(width),
        output_symbols=list(columns_of),
    )
    return make_fst(graph_of(machine), naming_of(machine), LOG)


def _hmm_arcs(
    phones: Iterable[list[int]], stay_costs: list[float], leave_costs: list[float]
) -> list[tuple[int, int, int, int, float]]:
    """Return (source, target, input, output, cost) for each arc. State 0 lies between phones."""
    arcs, state = [], 0
    for label, columns in enumerate(phones, 1):
        source, output, cost = 0, label, 0.0
        for column in columns:
            state += 1
            arcs.append((source, state, column + 1, output, cost))
            arcs.append((state, state, column + 1, EPSILON, stay_costs[column]))
            source, output, cost = state, EPSILON, leave_costs[column]
        # Either arc into the last state may read the phone's last frame. Their copies go straight
        # back to state 0, which saves an epsilon arc.
        for source, _, column_label, output, arc_cost in arcs[-2:]:
            arcs.append((source, 0, column_label, output, arc_cost + cost))
    return arcs


def _columns(argument: str, given: object) -> list[int]:
    return [check_count(f"a column of {argument}", k) for k in as_list(argument, given, "columns")]


def _phone_names(phones: Any) -> list[Name]:
    """Return the phones in order, checked as symbols. In a str, each character is one."""
    if is_dict_of_ids(phones):
        phones = [name for name in names_by_id(phones, "phones") if name != "<eps>"]
    return list(Symbols(as_names("phones", list(phones) if isinstance(phones, str) else phones)))


def ctc_topology(tokens: Iterable[Name] | Mapping[Name, int] | int, *, blank: int = 0) -> Fst:
    """Return the topology H of CTC, which merges repeated tokens and then drops the blanks.

    Parameters
    ----------
    tokens : iterable, dict or int
        The name of each column of the scores, with the blank. Or a dict of {name: column}, as in a
        vocab.json, or of {column: name}. Or the number of columns, which are then named 0, 1 and
        so on.
    blank : int, default 0
        The column of the blank, counting from 0.

    Returns
    -------
    Fst
        H, without weights. It has a state for each column, and an arc for each pair of columns.

    Raises
    ------
    InputError
        If `blank` is not one of the columns.
    LimitError
        If there are over 10,000 tokens.

    Examples
    --------
    >>> ctc_topology(["-", "a", "b"]).decode("aa-ab-").output
    ['a', 'a', 'b']
    """
    warn_if_unordered("tokens", tokens)
    if isinstance(tokens, Mapping):
        tokens = names_by_id(tokens, "tokens")
    elif not isinstance(tokens, Iterable):
        tokens = range(min(check_count("tokens", tokens), _MAX_CTC_TOKENS + 1))
    names: list[Any] = list(tokens)
    size = len(names)
    if size > _MAX_CTC_TOKENS:
        raise LimitError(f"the CTC topology is limited to {_MAX_CTC_TOKENS:,} tokens")
    if check_count("blank", blank) >= size:
        raise InputError(f"blank is column {blank}, but there are {size} columns, counted from 0")
    warn_if_blank_is_elsewhere(names, blank)
    if names[blank] in ("", "<eps>", None):
        names[blank] = "<blank>"
    symbols = Symbols(names)
    # A state is the column that was read last. Blanks and repeats write nothing.
    targets = np.tile(np.arange(size, dtype=np.int32), size)
    inputs = targets + np.int32(1)
    outputs = inputs.copy()
    outputs[blank::size] = outputs[:: size + 1] = EPSILON
    graph = Graph(
        start=blank,
        offsets=np.arange(size + 1) * size,
        targets=targets,
        inputs=inputs,
        outputs=outputs,
        costs=np.zeros(size**2),
        finals=np.zeros(size),
    )
    return make_fst(graph, Naming(NUMBERED, symbols, without_labels(symbols, [blank + 1])), None)


class Context(NamedTuple):
    """The context transducer C, with the context-dependent units that it reads.

    Attributes
    ----------
    machine : Fst
        C, from units to phones.
    units : dict
        The columns of each unit's states, to give to `hmm_topology`.
    """

    machine: Fst
    units: dict[Name, tuple[int, ...]]


def triphone_context(phones: Iterable[Name], tying: Tying) -> Context:
    """Return C for cross-word triphones: phones whose states depend on both neighbours.

    Parameters
    ----------
    phones : iterable of str or int
        The phones.
    tying : dict or callable
        The columns of the states of each (left, phone, right), in which None is an end of the
        utterance. Give a function of the three; or a dict, in which a phone by itself stands for
        its contexts that are not listed.

    Returns
    -------
    Context
        C and its units. The triphones of a phone that have the same columns are one unit, which is
        named like "left-phone+right" after the first of them.

    Raises
    ------
    InputError
        If `tying` gives no columns for some triphone.

    Examples
    --------
    >>> triphone_context(["a", "b"], {"a": [0], "b": [1], ("a", "b", None): [2]}).units
    {'a-a+a': (0,), 'a-b+a': (1,), 'a-b+': (2,)}
    """
    names = _phone_names(phones)
    if not names:
        raise InputError("give at least one phone")
    if not (isinstance(tying, Mapping) or callable(tying)):
        raise InputError(f"tying is {tying!r:.60}; give a dict, or a function of a triphone")
    unit_labels, units = _tie_triphones(names, tying)
    # State left * size + phone is about to read a unit of `phone`. Its arcs write the right
    # neighbour, so the output runs one phone ahead. The index `size` is an end of the utterance.
    size = len(names)
    left, phone, right = np.indices((size + 1, size, size + 1)).reshape(3, -1)
    start = (size + 1) * size
    end, first_phone = start + 1, np.arange(size)
    sources = left * size + phone
    targets = np.where(right < size, phone * size + right, end)
    outputs = np.where(right < size, right + 1, EPSILON)
    machine = Fst.from_arrays(  # After the triphones' arcs come those that write the first phone.
        np.append(sources, np.full(size, start)),
        np.append(targets, size * size + first_phone),
        np.append(unit_labels, np.full(size, EPSILON)),
        np.append(outputs, first_phone + 1),
        np.zeros(len(unit_labels) + size),
        start=start,
        finals=np.append(np.full(start, INF), [0.0, 0.0]),
        weights="cost",
        input_symbols=[name for name, _ in units],
        output_symbols=names,
    )
    return Context(machine, dict(units))


def _tie_triphones(
    phones: list[Name], tying: Tying
) -> tuple[list[int], list[tuple[Name, tuple[int, ...]]]]:
    """Return the unit label of each (left, phone, right), and each unit's name and columns."""
    neighbours = [*phones, None]
    if isinstance(tying, Mapping):
        _warn_of_malformed_keys(tying, phones)
    label_of: dict[tuple[Name, tuple[int, ...]], int] = {}
    labels: list[int] = []
    units: list[tuple[Name, tuple[int, ...]]] = []
    for left, phone, right in product(neighbours, phones, neighbours):
        if isinstance(tying, Mapping):
            given = tying.get((left, phone, right), tying.get(phone))
        else:
            given = tying(left, phone, right)
        if not isinstance(given, Iterable) or isinstance(given, str):
            raise InputError(f"tying gives {given!r} for {(left, phone, right)}; give its columns")
        columns = tuple(given)
        if (phone, columns) not in label_of:
            name = f"{'' if left is None else left}-{phone}+{'' if right is None else right}"
            units.append((name, columns))
            label_of[phone, columns] = len(units)
        labels.append(label_of[phone, columns])
    return labels, units


def _warn_of_malformed_keys(tying: Mapping[Any, Any], phones: list[Name]) -> None:
    """Warn of keys that are meant for triphones, but would never be looked up."""
    for key in tying:
        if isinstance(key, tuple):
            is_malformed = len(key) != 3
        else:
            is_malformed = isinstance(key, str) and key not in phones and {"-", "+"} <= {*key}
        if is_malformed:
            warn(f"the key {key!r} of tying is not used; write a triphone as (left, phone, right)")
            return
