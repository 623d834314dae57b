"""Writing AT&T text: with names and comments for this library, or as another tool reads it."""

import re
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
from wfst.formats.att.read import (
    EPSILONS,
    ESCAPES,
    FLAG,
    IDENTITY,
    UNKNOWN,
    Dialect,
    is_fraction,
    is_label,
    unescaped,
)
from wfst.inference.state_names import NUMBERED
from wfst.machines.fst import Fst, graph_of, naming_of, with_phi_rho_expanded

_AT_A_TIME = 1 << 16


def write(fst: Fst, dialect: Dialect | None) -> Iterator[str]:
    """Yield the lines of a machine, the start state's first."""
    is_xerox = dialect in ("foma", "hfst")
    fst = with_phi_rho_expanded(fst) if is_xerox else fst
    graph, naming = graph_of(fst), naming_of(fst)
    if graph.start == NO_STATE:
        return
    costs = np.concatenate([graph.costs, graph.finals])
    if dialect == "foma" and np.any(costs[costs < INF]):
        raise FormatError(
            Message("foma has no weights, and this machine has; use ", Option("dialect", "hfst"))
        )
    # A probability that a float cannot hold in full is kept by writing costs.
    is_small = np.all(np.abs(costs[costs < INF]) < 700)
    as_probabilities = bool(dialect is None and fst.semiring is LOG and is_small)
    inputs, input_places = _label_texts(graph.inputs, naming.inputs, dialect)
    outputs, output_places = _label_texts(graph.outputs, naming.outputs, dialect)
    order = np.append(graph.start, np.delete(np.arange(graph.num_states), graph.start))
    states: NDArray[Any] = np.argsort(order) if is_xerox else np.arange(graph.num_states)
    if dialect is None:
        if naming.states is not NUMBERED and (texts := _state_texts(naming.states.texts(states))):
            states = np.array(texts, object)
        yield from _comments(fst, inputs.tolist(), outputs.tolist(), as_probabilities)
    is_entered = np.bincount(graph.targets, minlength=graph.num_states) > 0

    def last_line(state: int, has_arcs: bool, weight: str) -> str:
        name = str(states[state])
        if not (has_arcs or is_entered[state] or name.isdigit()):
            return name + (weight or f"\t{int(as_probabilities)}")
        return name + weight if graph.finals[state] < INF or not is_xerox else ""

    for some in np.array_split(order, 1 + graph.size // _AT_A_TIME):
        sizes = graph.offsets[some + 1] - graph.offsets[some]
        arcs = spans(graph.offsets[some], sizes)
        read, written = inputs[input_places[arcs]], outputs[output_places[arcs]]
        if is_xerox:
            copies = written == OTHER
            read[read == OTHER] = UNKNOWN
            read[copies] = written[copies] = IDENTITY
        columns = states[some.repeat(sizes)], states[graph.targets[arcs]], read, written
        weights = _weight_texts(graph.costs[arcs], as_probabilities)
        rows = zip(*(column.tolist() for column in columns), weights, strict=True)
        lines, done = map("%s\t%s\t%s\t%s%s".__mod__, rows), 0
        listed = np.flatnonzero((graph.finals[some] < INF) | (sizes == 0))
        stops = _weight_texts(graph.finals[some[listed]], as_probabilities)
        for i, end, stop in zip(listed, sizes.cumsum()[listed].tolist(), stops, strict=True):
            yield from islice(lines, end - done)
            yield from filter(None, [last_line(int(some[i]), bool(sizes[i]), stop)])
            done = end
        yield from lines


def _comments(fst: Fst, inputs: list[str], outputs: list[str], as_probabilities: bool) -> list[str]:
    """Return the settings without which the file would be read in another way."""
    comments = ["# weights: probability"] * as_probabilities
    if any(map(is_fraction, set(outputs))) or any("@_" in text for text in {*inputs, *outputs}):
        comments.append("# arcs: transducer")
    by_number = [table is None for table in (fst.input_symbols, fst.output_symbols)]
    kinds = ["numbers" if flag else "names" for flag in by_number]
    if by_number[0] != by_number[1]:
        comments += [f"# input labels: {kinds[0]}", f"# output labels: {kinds[1]}"]
    elif comments if by_number[0] else all(map(is_label, {*inputs, *outputs})):
        comments.append(f"# labels: {kinds[0]}")
    return comments


def _escaped(name: str, dialect: Dialect | None = None) -> str | None:
    """Return `name` as a field, or None if no field would be read back as `name`."""
    text = name
    for character, escape in ESCAPES.items() if dialect in (None, "hfst") else ():
        text = text.replace(character, escape)
    unfit = re.search("[\t\r\n\0]" if dialect == "foma" else "[ \t\r\n\0]", text)
    return text if text and unescaped(text) == name and not unfit else None


def _label_texts(
    labels: Ints, table: Symbols | None, dialect: Dialect | None
) -> tuple[NDArray[Any], Ints]:
    """Return the distinct labels as fields, and each label's place among those."""
    numbering, places = add_keys(new_id_table(), labels.astype(np.int64))
    names = names_of(keys_of(numbering), table)
    epsilon = "0" if table is None else epsilon_name(table) if dialect == "openfst" else EPSILONS[0]
    texts: dict[object, str] = {None: "@0@" if dialect in ("foma", "hfst") else epsilon}
    for name in set(names) - {None}:
        text = _escaped(str(name), dialect)
        if text is None or text in (*EPSILONS, IDENTITY, UNKNOWN) or FLAG.fullmatch(text):
            raise FormatError(f"a .att file cannot hold the symbol {name!r}; write it to .wfst")
        texts[name] = text
    return np.array([texts[name] for name in names], object), places


def _state_texts(names: list[str]) -> list[str] | None:
    """Return the names as fields, or None if they would not be read back."""
    texts = [text for text in map(_escaped, names) if text and not text.startswith(("#", "--"))]
    return texts if len(set(texts)) == len(names) else None


def _weight_texts(costs: Floats, as_probabilities: bool) -> list[str]:
    """Return each weight after a tab, or nothing if it is one."""
    texts, own = np.full(len(costs), "", object), costs[costs != 0]
    if as_probabilities:
        texts[costs != 0] = [f"\t{p:.15g}" for p in probabilities_of(own).tolist()]
    else:
        texts[costs != 0] = ["\tInfinity" if c == INF else f"\t{c!r}" for c in own.tolist()]
    return list(texts.tolist())
