"""Writing AT&T text: with state names and settings for this library, or in a tool's dialect."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfst.core.arrays import INF, Floats, Ints, probabilities_of, spans
from wfst.core.containers.hash_table import add_keys, keys_of, new_id_table
from wfst.core.errors import FormatError
from wfst.core.graph import NO_STATE
from wfst.core.messages import Message, Option
from wfst.core.semirings import LOG
from wfst.core.symbols import OTHER, Symbols, epsilon_name, names_of
from wfst.formats.att.doubts import (
    costs_may_be_probabilities,
    may_be_digits,
    may_be_weights,
    other_epsilon,
)
from wfst.formats.att.syntax import (
    EPSILONS,
    ESCAPES,
    IDENTITY,
    UNKNOWN,
    XEROX_DIALECTS,
    Dialect,
    is_label,
    looks_like_weight,
    unescape,
)
from wfst.formats.text import fits_one_field
from wfst.inference.state_names import NUMBERED
from wfst.inference.text.tokens import is_flag
from wfst.machines.fst import Fst, graph_of, naming_of, with_phi_rho_expanded

_BATCH_SIZE = 1 << 16  # About so many states and arcs are formatted at a time.
_LARGEST_COST = 700  # Beyond it, a float cannot hold the probability in full.


def write_att(fst: Fst, dialect: Dialect | None) -> Iterator[str]:
    """Yield the lines of each state's arcs and then of its final weight, the start state first."""
    is_xerox = dialect in XEROX_DIALECTS
    fst = with_phi_rho_expanded(fst) if is_xerox else fst
    graph, naming = graph_of(fst), naming_of(fst)
    if graph.start == NO_STATE:
        return
    costs = np.concatenate([graph.costs, graph.finals])
    if dialect == "foma" and np.any(costs[costs < INF]):
        raise FormatError(
            Message("foma has no weights, but this machine has; use ", Option("dialect", "hfst"))
        )
    probabilities_fit = np.all(np.abs(costs[costs < INF]) < _LARGEST_COST)
    as_probabilities = bool(dialect is None and fst.semiring is LOG and probabilities_fit)
    inputs, input_index = _label_fields(graph.inputs, naming.inputs, dialect)
    outputs, output_index = _label_fields(graph.outputs, naming.outputs, dialect, is_xerox)
    order = np.append(graph.start, np.delete(np.arange(graph.num_states), graph.start))
    # What is written for each state. foma and HFST need the start to be state 0.
    states: NDArray[Any] = np.argsort(order) if is_xerox else np.arange(graph.num_states)
    free = ""  # What follows the labels of an arc that costs nothing.
    if dialect is None:
        if naming.states is not NUMBERED and (names := _state_fields(naming.states.texts(states))):
            states = np.array(names, object)
        yield from _settings(fst, inputs.tolist(), outputs.tolist(), as_probabilities)
        # A fifth field settles these two doubts, and unlike a comment, fstcompile can read it.
        are_digits = naming.inputs is naming.outputs is None and may_be_digits({*inputs, *outputs})
        if not graph.costs.any() and (are_digits or may_be_weights(inputs, outputs)):
            free = "\t1" if as_probabilities else "\t0"
    is_entered = np.bincount(graph.targets, minlength=graph.num_states) > 0

    def final_line(state: int, has_arcs: bool, weight: str) -> str:
        """Return the line of a state that is final or has no arcs, or "" if it needs none."""
        name = str(states[state])
        if not (has_arcs or is_entered[state] or name.isdigit()):
            # The reader refuses a lone word that is on no arc, so the weight is always written.
            return name + (weight or ("\t1" if as_probabilities else "\t0"))
        return name + weight if graph.finals[state] < INF or not is_xerox else ""

    for batch in np.array_split(order, 1 + graph.size // _BATCH_SIZE):
        degrees = graph.offsets[batch + 1] - graph.offsets[batch]
        arcs = spans(graph.offsets[batch], degrees)
        read, written = inputs[input_index[arcs]], outputs[output_index[arcs]]
        if is_xerox:
            is_copy = written == OTHER
            read[read == OTHER] = UNKNOWN
            read[is_copy] = written[is_copy] = IDENTITY
        columns = states[batch.repeat(degrees)], states[graph.targets[arcs]], read, written
        weights = (
            [free] * len(arcs) if free else _weight_fields(graph.costs[arcs], as_probabilities)
        )
        rows = zip(*(column.tolist() for column in columns), weights, strict=True)
        arc_lines, num_yielded = map("%s\t%s\t%s\t%s%s".__mod__, rows), 0
        with_line = np.flatnonzero((graph.finals[batch] < INF) | (degrees == 0))
        final_weights = _weight_fields(graph.finals[batch[with_line]], as_probabilities)
        arc_ends = degrees.cumsum()[with_line].tolist()
        for i, end, weight in zip(with_line, arc_ends, final_weights, strict=True):
            yield from islice(arc_lines, end - num_yielded)
            if line := final_line(int(batch[i]), bool(degrees[i]), weight):
                yield line
            num_yielded = end
        yield from arc_lines


def _settings(fst: Fst, inputs: list[str], outputs: list[str], as_probabilities: bool) -> list[str]:
    """Return the comments without which the file would be misread, or read with a warning."""
    graph, fields, comments = graph_of(fst), {*inputs, *outputs}, []
    if as_probabilities:
        comments.append("# weights: probability")
    elif costs_may_be_probabilities(graph):
        comments.append("# weights: cost")
    input_kind = "numbers" if fst.input_symbols is None else "names"
    output_kind = "numbers" if fst.output_symbols is None else "names"
    # Any comment also keeps a file with escapes or flags from being taken for HFST's.
    has_escapes = any("@_" in field or is_flag(field) for field in fields)
    if has_escapes or any(map(looks_like_weight, set(outputs))):
        comments.append("# arcs: transducer")
    if input_kind != output_kind:
        comments += [f"# input labels: {input_kind}", f"# output labels: {output_kind}"]
    elif input_kind == "numbers":
        if comments or fields == {"0", "1"}:
            comments.append("# labels: numbers")
    elif (
        all(map(is_label, fields))
        or other_epsilon(fields)
        or any("0" in side and all(map(is_label, side)) for side in (inputs, outputs))
    ):
        comments.append("# labels: names")
    return comments


def _escape(name: str, dialect: Dialect | None = None) -> str | None:
    """Return `name` as a field, or None if no field would be read back as `name`."""
    field = name
    if dialect in (None, "hfst"):
        for character, escape in ESCAPES.items():
            field = field.replace(character, escape)
    fits = fits_one_field(field.replace(" ", "") if dialect == "foma" else field)  # Tabs split it.
    return field if field and fits and unescape(field) == name else None


def _label_fields(
    labels: Ints, table: Symbols | None, dialect: Dialect | None, may_be_unknown: bool = False
) -> tuple[NDArray[Any], Ints]:
    """Return the field of each distinct label, and the index among those of each of `labels`."""
    distinct, index = add_keys(new_id_table(), labels.astype(np.int64))
    names = names_of(keys_of(distinct), table)
    field_of: dict[object, str] = {None: _epsilon_field(table, dialect)}
    reserved = {*EPSILONS, IDENTITY, *([] if may_be_unknown else [UNKNOWN])}
    for name in set(names) - {None}:
        field = _escape(str(name), dialect)
        if field == UNKNOWN and field in reserved and dialect not in XEROX_DIALECTS:
            problem = f"only foma's and HFST's text has the wildcard {UNKNOWN}; give "
            raise FormatError(Message(problem, Option("dialect", "foma"), ", or write to .wfst"))
        if field is None or field in reserved:
            raise FormatError(f"a .att file cannot hold the symbol {name!r}; write it to .wfst")
        field_of[name] = field
    return np.array([field_of[name] for name in names], object), index


def _epsilon_field(table: Symbols | None, dialect: Dialect | None) -> str:
    if dialect in XEROX_DIALECTS:
        return "@0@"
    if table is None:
        return "0"
    return epsilon_name(table) if dialect == "openfst" else EPSILONS[0]


def _state_fields(names: list[str]) -> list[str] | None:
    """Return the states' names as fields, or None if they would not all be read back."""
    fields = [field for field in map(_escape, names) if field and not field.startswith(("#", "--"))]
    return fields if len(set(fields)) == len(names) else None


def _weight_fields(costs: Floats, as_probabilities: bool) -> list[str]:
    """Return each weight after a tab, or "" for a cost of 0."""
    fields, nonzero = np.full(len(costs), "", object), costs[costs != 0]
    if as_probabilities:
        fields[costs != 0] = [f"\t{p:.15g}" for p in probabilities_of(nonzero).tolist()]
    else:
        fields[costs != 0] = ["\tInfinity" if c == INF else f"\t{c!r}" for c in nonzero.tolist()]
    return list(fields.tolist())
