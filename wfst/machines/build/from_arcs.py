"""Machines from users' arcs and arrays, checked so that no kernel can go out of bounds."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.arrays import INF, LARGEST_ID, Floats, Indices
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.options import check_choice, check_count
from wfst.core.symbols import (
    EPSILON_NAMES,
    FAILURE,
    OTHER,
    Name,
    Symbols,
    as_name,
    is_contiguous,
    label_array,
)
from wfst.core.validation import WeightKind, as_floats, checked_costs
from wfst.inference.path import Arc, Naming
from wfst.inference.state_names import NUMBERED, State, as_state, listed_states

Names: TypeAlias = Symbols | Iterable[Name] | Mapping[Name, int]


def from_arcs(
    arcs: Iterable[Sequence[Any]],
    start: State,
    finals: Mapping[Any, float] | Iterable[State],
    kind: WeightKind,
    tables: tuple[Names | None, Names | None],
) -> tuple[Graph, Naming]:
    """Number the states and symbols of named arcs, in the order that they first appear."""
    check_choice("weights", kind, ("probability", "cost"))
    if not isinstance(arcs, Iterable):
        raise InputError(
            f"arcs is {arcs!r}; give a list of (source, target, input, output, weight)"
        )
    rows = [_five(arc, i, kind) for i, arc in enumerate(arcs)]
    sources, targets, inputs, outputs, weights = zip(*rows, strict=True) if rows else [()] * 5
    stops = _final_weights(finals, kind)
    ends = chain.from_iterable(zip(sources, targets, strict=True))
    names = [as_state(name) for name in _distinct([start, *ends, *stops], "state")]
    if all(type(name) is int for name in names):
        names.sort()
    numbers = {name: number for number, name in enumerate(names)}
    input_labels, input_table = _labels(inputs, tables[0], "input")
    output_labels, output_table = _labels(outputs, tables[1], "output")

    def describe(i: int) -> str:
        return f"the weight of arcs[{i}], from {sources[i]!r} to {targets[i]!r},"

    graph = build_graph(
        numbers[start],
        _final_costs(stops, [numbers[state] for state in stops], len(names), kind),
        sources=np.fromiter(map(numbers.__getitem__, sources), np.int32, len(rows)),
        targets=np.fromiter(map(numbers.__getitem__, targets), np.int32, len(rows)),
        inputs=input_labels,
        outputs=output_labels,
        costs=checked_costs(_vector(weights, "the arcs' weights"), kind, describe),
    ).graph
    return graph, Naming(listed_states(names), input_table, output_table)


def from_arrays(
    columns: Sequence[ArrayLike],
    start: int,
    finals: Mapping[int, float] | ArrayLike,
    kind: WeightKind,
    tables: tuple[Names | None, Names | None],
    states: Iterable[State] | None,
) -> tuple[Graph, Naming]:
    """Check numbered arcs: `columns` holds sources, targets, inputs, outputs and weights."""
    check_choice("weights", kind, ("probability", "cost"))
    titles = "sources", "targets", "inputs", "outputs"
    ids = {title: _ids(column, title) for title, column in zip(titles, columns, strict=False)}
    values = _vector(columns[4], "values")
    if any(len(column) != len(values) for column in ids.values()):
        sizes = ", ".join(f"{title} {len(column)}" for title, column in ids.items())
        raise InputError(f"the arrays differ in length ({sizes}, values {len(values)})")
    names = None if states is None else _state_names(states)
    start = check_count("start", start)
    if isinstance(finals, Mapping):
        stops = _ids(list(finals), "the keys of finals")
        most = max(start, *(int(c.max(initial=0)) for c in (stops, ids["sources"], ids["targets"])))
        count = min(most, LARGEST_ID) + 1 if names is None else len(names)
        _check_states(stops, "the keys of finals", count)
        final_costs = _final_costs(finals, stops.tolist(), count, kind)
    else:
        final_costs = checked_costs(_vector(finals, "finals"), kind, lambda i: f"finals[{i}]")
    if names is not None and len(names) != len(final_costs):
        raise InputError(
            f"states has {len(names)} names, but finals has {len(final_costs)} weights"
        )
    if start >= len(final_costs):
        raise InputError(f"start is {start}, but there are only {len(final_costs)} states")
    _check_states(ids["sources"], "sources", len(final_costs))
    _check_states(ids["targets"], "targets", len(final_costs))
    input_table, output_table = (None if table is None else as_table(table) for table in tables)
    check_labels(ids["inputs"], input_table, "input")
    check_labels(ids["outputs"], output_table, "output")
    costs = checked_costs(values, kind, lambda i: f"values[{i}]")
    graph = build_graph(start, final_costs, costs=costs, **ids).graph
    return graph, Naming(
        NUMBERED if names is None else listed_states(names), input_table, output_table
    )


def as_table(names: Names) -> Symbols:
    """Return `names` as a symbol table."""
    return names if isinstance(names, Symbols) else Symbols(names)


def check_labels(labels: Indices, table: Symbols | None, side: str) -> None:
    """Raise `InputError` if `table` lacks one of `labels`, which are not negative."""
    if table is None or (is_contiguous(table) and labels.max(initial=0) <= len(table)):
        return
    for i in np.flatnonzero(~np.isin(labels, label_array(table)) & (labels != EPSILON))[:1]:
        raise InputError(
            f"{side}s[{i}] is label {labels[i]}, which {side}_symbols does not name; "
            "label 0 is epsilon and a list of names is numbered from 1"
        )


def _five(arc: Sequence[Any], i: int, kind: WeightKind) -> Sequence[Any]:
    if isinstance(arc, Arc):
        return (*arc[:4], getattr(arc, kind))
    if not isinstance(arc, tuple | list) or len(arc) != 5:
        raise InputError(f"arcs[{i}] is {arc!r}; give (source, target, input, output, weight)")
    return arc


def _distinct(values: Sequence[object], what: str) -> list[object]:
    try:
        return list(dict.fromkeys(values))
    except TypeError as error:
        raise InputError(f"a {what} must be named by a str or an int: {error}") from None


def _state_names(states: Iterable[State]) -> list[State]:
    names = [as_state(name) for name in states]
    last = {name: i for i, name in enumerate(names)}
    if len(last) < len(names):
        twice = next(name for i, name in enumerate(names) if last[name] != i)
        raise InputError(f"states lists {twice!r} twice; give each state a name of its own")
    return names


def _final_weights(finals: object, kind: WeightKind) -> Mapping[Any, float]:
    if isinstance(finals, Mapping):
        return finals
    if isinstance(finals, str) or not isinstance(finals, Iterable):
        raise InputError(f"finals is {finals!r}; give a list of states, or a dict of their weights")
    return dict.fromkeys(_distinct(list(finals), "state"), float(kind == "probability"))


def _final_costs(
    stops: Mapping[Any, float], numbers: list[int], count: int, kind: WeightKind
) -> Floats:
    costs, weights = np.full(count, INF), _vector(list(stops.values()), "finals")
    costs[numbers] = checked_costs(weights, kind, lambda i: f"finals[{list(stops)[i]!r}]")
    return costs


def _labels(names: Sequence[object], given: Names | None, side: str) -> tuple[Indices, Symbols]:
    distinct = _distinct(names, "symbol")
    used = [as_name(name, f"an {side} symbol") for name in distinct if name not in EPSILON_NAMES]
    table = _table_of(used) if given is None else as_table(given)
    for name in used:
        if name not in table:
            raise InputError(
                f"arcs[{names.index(name)}] has the {side} {name!r}, which {side}_symbols lacks"
            )
    labels: dict[object, int] = dict.fromkeys(EPSILON_NAMES, EPSILON)
    labels.update((name, table.label(name)) for name in used)
    return np.fromiter(map(labels.__getitem__, names), np.int32, len(names)), table


def _table_of(used: list[Name]) -> Symbols:
    """Number names as they come. Integers go in order, as their own labels if they can be."""
    names = list({str(name): name for name in used}.values())
    numbers = sorted(name for name in names if isinstance(name, int))
    if len(numbers) < len(names):
        return Symbols(sorted(names, key=lambda name: name in (FAILURE, OTHER)))
    are_labels = numbers and numbers[0] > 0 and numbers[-1] <= LARGEST_ID
    return Symbols({n: n for n in numbers} if are_labels else numbers)


def _vector(values: object, what: str) -> Floats:
    array = as_floats(values, what)
    if array.ndim != 1:
        raise InputError(f"{what} has shape {array.shape}; give one number for each")
    return array


def _ids(values: ArrayLike, what: str) -> Indices:
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(values, object)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise InputError(
            f"{what} holds {array.dtype} in shape {array.shape}; give a 1-D array of integers"
        )
    if array.size and not 0 <= array.min() <= array.max() <= LARGEST_ID:
        i = int(np.argmax((array < 0) | (array > LARGEST_ID)))
        raise InputError(f"{what}[{i}] is {array[i]}; it must be from 0 to {LARGEST_ID}")
    return array.astype(np.int32, copy=False)


def _check_states(states: Indices, what: str, count: int) -> None:
    if states.max(initial=0) >= max(count, 1):
        i = int(np.argmax(states >= count))
        raise InputError(
            f"{what}[{i}] is {states[i]}, but the states are 0 to {count - 1}. An array of finals "
            "has a weight for every state; to name just the final ones, give a dict"
        )
