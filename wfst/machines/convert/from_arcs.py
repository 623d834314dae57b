"""Machines from users' arcs and arrays, checked so that no kernel can go out of bounds."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.array_likes import axis_labels, is_column, refuse_table
from wfst.core.arrays import INF, LARGEST_ID, Floats, Indices
from wfst.core.errors import InputError, locate, warn
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.options import check_choice, check_count
from wfst.core.semirings import LOG, TROPICAL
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
from wfst.machines.named_graph import NamedGraph

# A symbol table, or what one can be made from.
Names: TypeAlias = Symbols | Iterable[Name] | Mapping[Name, int]


def from_arcs(
    arcs: Iterable[Sequence[Any]],
    *,
    start: State,
    finals: Mapping[Any, float] | Iterable[State],
    kind: WeightKind,
    input_symbols: Names | None = None,
    output_symbols: Names | None = None,
) -> NamedGraph:
    """Check named arcs, and number their states and symbols. See `Fst.from_arcs`."""
    check_choice("weights", kind, ("probability", "cost"))
    refuse_table(arcs, "arcs", "give its rows as (source, target, input, output, weight)")
    if not isinstance(arcs, Iterable):
        raise InputError(
            f"arcs is {arcs!r}; give a list of (source, target, input, output, weight)"
        )
    rows = [_checked_arc(arc, i, kind) for i, arc in enumerate(arcs)]
    sources, targets, inputs, outputs, weights = zip(*rows, strict=True) if rows else [()] * 5
    final_weights = _final_weights(finals, kind)
    arc_ends = chain.from_iterable(zip(sources, targets, strict=True))
    names = [as_state(name) for name in _distinct([start, *arc_ends, *final_weights], "state")]
    if all(type(name) is int for name in names):
        names.sort()
    else:
        _warn_of_namesakes(names)
    numbers = {name: number for number, name in enumerate(names)}
    input_labels, input_table = _labels_and_table(inputs, input_symbols, "input")
    output_labels, output_table = _labels_and_table(outputs, output_symbols, "output")

    def describe(i: int) -> str:
        return f"the weight of arcs[{i}], from {sources[i]!r} to {targets[i]!r},"

    graph = build_graph(
        numbers[start],
        _final_costs(final_weights, [numbers[state] for state in final_weights], len(names), kind),
        sources=np.fromiter(map(numbers.__getitem__, sources), np.int32, len(rows)),
        targets=np.fromiter(map(numbers.__getitem__, targets), np.int32, len(rows)),
        inputs=input_labels,
        outputs=output_labels,
        costs=checked_costs(_float_vector(weights, "the arcs' weights"), kind, describe),
    ).graph
    return _machine(graph, Naming(listed_states(names), input_table, output_table), kind)


def from_arrays(
    sources: ArrayLike,
    targets: ArrayLike,
    inputs: ArrayLike,
    outputs: ArrayLike,
    values: ArrayLike,
    *,
    start: int,
    finals: Mapping[int, float] | ArrayLike,
    kind: WeightKind,
    input_symbols: Names | None,
    output_symbols: Names | None,
    states: Iterable[State] | None,
) -> NamedGraph:
    """Check arcs whose states and labels are already numbered. See `Fst.from_arrays`."""
    check_choice("weights", kind, ("probability", "cost"))
    given = {"sources": sources, "targets": targets, "inputs": inputs, "outputs": outputs}
    columns = {argument: _id_vector(column, argument) for argument, column in given.items()}
    weights = _float_vector(values, "values")
    if any(len(column) != len(weights) for column in columns.values()):
        lengths = ", ".join(f"{argument} {len(column)}" for argument, column in columns.items())
        raise InputError(f"the arrays differ in length ({lengths}, values {len(weights)})")
    names = None if states is None else _state_names(states)
    start = check_count("start", start)
    if isinstance(finals := _dict_if_labelled(finals), Mapping):
        final_states = _id_vector(list(finals), "the keys of finals")
        mentioned = final_states, columns["sources"], columns["targets"]
        highest = max(start, *(int(column.max(initial=0)) for column in mentioned))
        count = min(highest, LARGEST_ID) + 1 if names is None else len(names)
        _check_states(final_states, "the keys of finals", count)
        final_costs = _final_costs(finals, final_states.tolist(), count, kind)
    else:
        final_costs = checked_costs(_float_vector(finals, "finals"), kind, lambda i: f"finals[{i}]")
    num_states = len(final_costs)
    if names is not None and len(names) != num_states:
        raise InputError(f"states has {len(names)} names, but finals has {num_states} weights")
    if start >= num_states:
        raise InputError(f"start is {start}, but there are only {num_states} states")
    _check_states(columns["sources"], "sources", num_states)
    _check_states(columns["targets"], "targets", num_states)
    input_table = None if input_symbols is None else as_table(input_symbols)
    output_table = None if output_symbols is None else as_table(output_symbols)
    check_labels(columns["inputs"], input_table, "input")
    check_labels(columns["outputs"], output_table, "output")
    costs = checked_costs(weights, kind, lambda i: f"values[{i}]")
    graph = build_graph(start, final_costs, costs=costs, **columns).graph
    state_names = NUMBERED if names is None else listed_states(names)
    return _machine(graph, Naming(state_names, input_table, output_table), kind)


def as_table(names: Names) -> Symbols:
    """Return `names` as a symbol table."""
    return names if isinstance(names, Symbols) else Symbols(names)


def check_labels(labels: Indices, table: Symbols | None, side: str) -> None:
    """Raise `InputError` if `table` lacks one of `labels`, which must not be negative."""
    if table is None or (is_contiguous(table) and labels.max(initial=0) <= len(table)):
        return
    unnamed = np.flatnonzero(~np.isin(labels, label_array(table)) & (labels != EPSILON))
    if len(unnamed):
        raise InputError(
            f"{side}s[{unnamed[0]}] is label {labels[unnamed[0]]}, which {side}_symbols does not "
            "name; label 0 is epsilon and a list of names is numbered from 1"
        )


def _machine(graph: Graph, naming: Naming, kind: WeightKind) -> NamedGraph:
    return NamedGraph(graph, naming, LOG if kind == "probability" else TROPICAL).validated()


def _checked_arc(arc: Sequence[Any], index: int, kind: WeightKind) -> Sequence[Any]:
    """Return an `Arc`, a tuple or a list as (source, target, input, output, weight)."""
    if isinstance(arc, Arc):
        return (*arc[:4], getattr(arc, kind))
    if not isinstance(arc, tuple | list) or len(arc) != 5:
        error = InputError(f"the arc is {arc!r}; give (source, target, input, output, weight)")
        raise locate(error, index=index, argument="arcs")
    return arc


def _distinct(values: Sequence[object], what: str) -> list[object]:
    try:
        return list(dict.fromkeys(values))
    except TypeError as error:
        raise InputError(f"a {what} must be named by a str or an int: {error}") from None


def _warn_of_namesakes(states: list[State]) -> None:
    texts = {name for name in states if isinstance(name, str)}
    if same := [name for name in states if isinstance(name, int) and str(name) in texts]:
        warn(
            f"{same[0]} and '{same[0]}' are two states; if they are one, give it always as one type"
        )


def _state_names(states: Iterable[State]) -> list[State]:
    if not isinstance(states, Iterable):
        raise InputError(f"states is {states!r}; give a list with the name of each state")
    names = [as_state(name) for name in states]
    last_position = {name: i for i, name in enumerate(names)}
    if len(last_position) < len(names):
        repeated = next(name for i, name in enumerate(names) if last_position[name] != i)
        raise InputError(f"states lists {repeated!r} twice; give each state a name of its own")
    return names


def _dict_if_labelled(finals: Any) -> Any:
    """Return a Series of floats, with states for its index, as a dict; anything else as it is."""
    is_labelled = is_column(finals) and axis_labels(finals)[0] is not None
    return dict(finals.items()) if is_labelled and finals.dtype.kind == "f" else finals


def _final_weights(finals: object, kind: WeightKind) -> Mapping[Any, float]:
    """Return the argument `finals` as a dict. States that are only listed stop for free."""
    if isinstance(finals := _dict_if_labelled(finals), Mapping):
        return finals
    if isinstance(finals, str) or not isinstance(finals, Iterable):
        raise InputError(f"finals is {finals!r}; give a list of states, or a dict of their weights")
    return dict.fromkeys(_distinct(list(finals), "state"), 1.0 if kind == "probability" else 0.0)


def _final_costs(
    final_weights: Mapping[Any, float], numbers: list[int], num_states: int, kind: WeightKind
) -> Floats:
    """Return every state's final cost. `numbers` has the state of each key of `final_weights`."""
    costs = np.full(num_states, INF)
    weights = _float_vector(list(final_weights.values()), "finals")
    costs[numbers] = checked_costs(weights, kind, lambda i: f"finals[{list(final_weights)[i]!r}]")
    return costs


def _labels_and_table(
    names: Sequence[object], given_table: Names | None, side: str
) -> tuple[Indices, Symbols]:
    """Return the label of each arc's symbol on one `side`, and the table, given or new."""
    distinct = _distinct(names, "symbol")
    used = [as_name(name, f"an {side} symbol") for name in distinct if name not in EPSILON_NAMES]
    table = _new_table(used) if given_table is None else as_table(given_table)
    for name in used:
        if name not in table:
            error = InputError(f"the arc has the {side} {name!r}, which {side}_symbols lacks")
            raise locate(error, index=names.index(name), argument="arcs")
    labels: dict[object, int] = dict.fromkeys(EPSILON_NAMES, EPSILON)
    labels.update((name, table.label(name)) for name in used)
    return np.fromiter(map(labels.__getitem__, names), np.int32, len(names)), table


def _new_table(used: list[Name]) -> Symbols:
    """Number symbols in order of appearance, with `FAILURE` and `OTHER` last.

    If all are integers they are sorted instead, and are their own labels if all are valid labels.
    """
    names = list({str(name): name for name in used}.values())
    numbers = sorted(name for name in names if isinstance(name, int))
    if len(numbers) < len(names):
        return Symbols(sorted(names, key=lambda name: name in (FAILURE, OTHER)))
    are_labels = numbers and numbers[0] > 0 and numbers[-1] <= LARGEST_ID
    return Symbols({n: n for n in numbers} if are_labels else numbers)


def _float_vector(values: object, what: str) -> Floats:
    array = as_floats(values, what)
    if array.ndim != 1:
        raise InputError(f"{what} has shape {array.shape}; give one number for each")
    return array


def _id_vector(values: ArrayLike, what: str) -> Indices:
    """Return state or label numbers as 32-bit integers, or raise `InputError`."""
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


def _check_states(states: Indices, what: str, num_states: int) -> None:
    if states.max(initial=0) >= max(num_states, 1):
        i = int(np.argmax(states >= num_states))
        raise InputError(
            f"{what}[{i}] is {states[i]}, but the states are 0 to {num_states - 1}. An array of "
            "finals has a weight for every state; to name just the final ones, give a dict"
        )
