"""Writing AT&T text: with names and comments for this library, or as another tool reads it."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from wfst.core.arrays import INF, Floats, probabilities_of
from wfst.core.errors import FormatError
from wfst.core.graph import NO_STATE
from wfst.core.semirings import LOG
from wfst.core.symbols import OTHER, Symbols, names_of
from wfst.formats.att import (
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
from wfst.machines.fst import Fst


def write(fst: Fst, dialect: Dialect | None) -> Iterator[str]:
    """Yield the lines of a machine, the start state's first."""
    is_xerox = dialect in ("foma", "hfst")
    fst = fst._spelled() if is_xerox else fst
    graph, naming = fst._graph, fst._naming
    if graph.start == NO_STATE:
        return
    costs = np.concatenate([graph.costs, graph.finals])
    if dialect == "foma" and np.any(costs[costs < INF]):
        raise FormatError('foma has no weights, and this machine has; use dialect="hfst"')
    # A probability that a float cannot hold in full is kept by writing costs.
    is_small = np.all(np.abs(costs[costs < INF]) < 700)
    as_probabilities = bool(dialect is None and fst.semiring is LOG and is_small)
    inputs = _label_texts(names_of(graph.inputs, naming.inputs), naming.inputs, dialect)
    outputs = _label_texts(names_of(graph.outputs, naming.outputs), naming.outputs, dialect)
    order = [graph.start, *range(graph.start), *range(graph.start + 1, graph.num_states)]
    states = list(map(str, np.argsort(order).tolist() if is_xerox else range(graph.num_states)))
    if dialect is None:
        states = _state_texts(naming.states.texts(np.arange(graph.num_states))) or states
        yield from _comments(fst, inputs, outputs, as_probabilities)
    elif is_xerox:
        pairs = zip(inputs, outputs, strict=True)
        inputs = [(IDENTITY if b == OTHER else UNKNOWN) if a == OTHER else a for a, b in pairs]
        outputs = [IDENTITY if text == OTHER else text for text in outputs]

    weights, finals = (
        _weight_texts(part, as_probabilities) for part in (graph.costs, graph.finals)
    )
    offsets, targets = graph.offsets.tolist(), graph.targets.tolist()
    entered = set(targets)
    for state in order:
        name, arcs = states[state], range(offsets[state], offsets[state + 1])
        yield from (
            f"{name}\t{states[targets[i]]}\t{inputs[i]}\t{outputs[i]}{weights[i]}" for i in arcs
        )
        if not arcs and state not in entered and not name.isdigit():
            yield name + (finals[state] or f"\t{int(as_probabilities)}")
        elif graph.finals[state] < INF or not (arcs or is_xerox):
            yield name + finals[state]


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
    names: Sequence[object], table: Symbols | None, dialect: Dialect | None
) -> list[str]:
    epsilon = "0" if table is None else table._epsilon if dialect == "openfst" else EPSILONS[0]
    texts: dict[object, str] = {None: "@0@" if dialect in ("foma", "hfst") else epsilon}
    for name in set(names) - {None}:
        text = _escaped(str(name), dialect)
        if text is None or text in (*EPSILONS, IDENTITY, UNKNOWN) or FLAG.fullmatch(text):
            raise FormatError(f"a .att file cannot hold the symbol {name!r}; write it to .wfst")
        texts[name] = text
    return [texts[name] for name in names]


def _state_texts(names: list[str]) -> list[str] | None:
    """Return the names as fields, or None if they would not be read back."""
    texts = [text for text in map(_escaped, names) if text and not text.startswith(("#", "--"))]
    return texts if len(set(texts)) == len(names) else None


def _weight_texts(costs: Floats, as_probabilities: bool) -> list[str]:
    """Return each weight after a tab, or nothing if it is one."""
    if as_probabilities:
        texts = [f"\t{p:.15g}" for p in probabilities_of(costs).tolist()]
    else:
        texts = ["\tInfinity" if cost == INF else f"\t{cost!r}" for cost in costs.tolist()]
    return [text if cost else "" for text, cost in zip(texts, costs.tolist(), strict=True)]
