"""Machines from strings, tables of strings and edit costs."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias
from unicodedata import is_normalized, normalize

import numpy as np

from wfst.algorithms.prefix_tree import prefix_tree
from wfst.algorithms.rational import concatenation, linear_graph
from wfst.core.array_likes import axis_labels, is_column, refuse_table
from wfst.core.arrays import INF, Floats, Ints, Longs, spans
from wfst.core.errors import InputError, locate, warn
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice
from wfst.core.semirings import LOG, TROPICAL
from wfst.core.symbols import Name
from wfst.core.validation import WeightKind, as_floats, checked_costs
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.convert.string_labels import (
    Text,
    checked_alphabet,
    checked_text,
    encode_texts,
    is_text,
    linear_acceptor,
)
from wfst.machines.deferred import machine as deferred
from wfst.machines.fst import Fst, as_fst, as_named_graph
from wfst.machines.model import Operand
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops import rational
from wfst.machines.ops.byte_machines import checked_join
from wfst.machines.ops.flag_diacritics import flag_free
from wfst.machines.ops.phi_rho import expanded

EditCosts: TypeAlias = float | Mapping[Any, float] | Callable[..., float]


def acceptor(text: Text, *, cost: float | None = None, probability: float | None = None) -> Fst:
    """Return the machine of one string: the characters of a str, or the symbols of a list.

    Parameters
    ----------
    text : str or list
        The string. In a list, None, "" and "<eps>" are left out.
    cost, probability : float, optional
        The weight of the string. Give at most one of the two. With neither, the machine adopts the
        semiring of any that it is combined with.

    Returns
    -------
    Fst
        A linear acceptor. A character's label is its code point.

    Raises
    ------
    InputError
        If `text` is not a string of symbols, or the weight is not valid.

    Examples
    --------
    >>> acceptor("né"), acceptor(["new", "york"], probability=0.5).shortest_path().probability
    (<Fst: 3 states, 2 arcs>, 0.5)
    """
    machine = linear_acceptor(text)
    if cost is not None or probability is not None:
        machine = rational.weighted(machine, cost, probability)
    return as_fst(machine)


def union(*machines: Operand) -> Fst:
    """Return the machine that has the paths of all `machines`, which may be strings.

    Parameters
    ----------
    *machines : Model, str or list
        The machines.

    Returns
    -------
    Fst
        The union. If all the machines are distinct strings, it is their prefix tree.

    Examples
    --------
    >>> union("cat", "car")
    <Fst: 5 states, 4 arcs>
    """
    if all(map(is_text, machines)):
        texts = [checked_text(text, "a string") for text in machines]
        if len(set(map(tuple, texts))) == len(texts):
            tree = deferred.prefix_tree(texts)
            return as_fst(tree) if tree else string_map([(text,) for text in texts])
    return as_fst(checked_join(rational.union, list(map(as_named_graph, machines))))


def cross(inputs: Operand, outputs: Operand) -> Fst:
    """Return the transducer from each string of one machine to each string of another.

    Parameters
    ----------
    inputs : Model, str or list
        What is read. Of a transducer, its input side is taken.
    outputs : Model, str or list
        What is written. Of a transducer, its output side is taken.

    Returns
    -------
    Fst
        The cross product. A pair of strings has the product of their two weights.

    Raises
    ------
    InputError
        If `outputs` writes `OTHER`, which stands for no one symbol.

    Examples
    --------
    >>> "".join(cross(union("1", "I"), "one").decode("I").output)
    'one'
    """
    if machine := deferred.strings(inputs, outputs):
        return as_fst(machine)
    has_machine = isinstance(inputs, Fst) or isinstance(outputs, Fst)
    is_usual = has_machine and all(isinstance(side, (Fst, str, list)) for side in (inputs, outputs))
    if is_usual and (machine := deferred.cross(as_named_graph(inputs), as_named_graph(outputs))):
        return as_fst(machine)
    left, right = as_named_graph(inputs), as_named_graph(outputs)
    if not is_text(outputs):  # Its flag diacritics would be outputs, which are not obeyed.
        right = flag_free(right)
    left = left.projected("input")
    right = rational.project(right, "input" if right.is_acceptor() else "output")
    if is_text(inputs) and is_text(outputs):
        graph = linear_graph(left.graph.inputs, right.graph.inputs)
    else:
        right = expanded(right)
        reader = replace(left.phi_free_graph, outputs=np.zeros_like(left.phi_free_graph.inputs))
        writer = replace(right.graph, inputs=np.zeros_like(right.graph.inputs))
        graph = concatenation([reader, writer])
    naming = Naming(NUMBERED, left.naming.inputs, right.naming.outputs)
    return as_fst(NamedGraph(graph, naming, left.semiring or right.semiring).validated())


def string_map(
    entries: Iterable[Any] | Mapping[Any, Any], *, weights: WeightKind | None = None
) -> Fst:
    """Return the transducer of a table of strings, as a prefix tree.

    A path writes its output once it has read its whole input.

    Parameters
    ----------
    entries : iterable or dict
        Each entry is a str that maps to itself, or a tuple: (string,), (input, output) or (input,
        output, weight). A string is a str or a list of symbols. A dict maps inputs to outputs.
    weights : {"probability", "cost"}, optional
        What the weights are; required if any entry has one. Of repeated entries, probabilities are
        summed, and the least cost is kept.

    Returns
    -------
    Fst
        The prefix tree. It is an acceptor if every entry maps to itself.

    Raises
    ------
    InputError
        If an entry or its weight is malformed.

    Examples
    --------
    >>> lexicon = string_map([("one", ["W", "AH", "N"]), ("on", ["AA", "N"])])
    >>> lexicon, lexicon.decode("on").output
    (<Fst: 9 states, 8 arcs>, ['AA', 'N'])
    """
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        raise InputError(f"entries is {entries!r}; give a list of (input, output) pairs")
    refuse_table(entries, "entries", "give its rows, as zip(table[input], table[output])")
    if weights is not None:
        check_choice("weights", weights, ("probability", "cost"))
    if is_column(entries) and any(isinstance(key, str) for key in axis_labels(entries)[0] or ()):
        warn("the index of the Series is not read; to map it to the values, give series.to_dict()")
    given = entries.items() if isinstance(entries, Mapping) else entries
    rows = [_checked_entry(entry, i, weights) for i, entry in enumerate(given)]
    if not rows:
        return Fst()
    read, written, values = zip(*rows, strict=True)
    _warn_of_mixed_forms([text for text in read if isinstance(text, str) and not text.isascii()])
    kind = weights or "cost"
    costs = checked_costs(_weight_vector(values), kind, lambda i: f"the weight of entries[{i}]")
    inputs, input_offsets, input_table = encode_texts(read)
    is_acceptor = read == written
    shift = int(inputs.max(initial=0))  # In the tree, an output label is above every input label.
    if is_acceptor:
        output_table, tree = input_table, prefix_tree(inputs.astype(np.int64), input_offsets)
    else:
        outputs, output_offsets, output_table = encode_texts(written)
        shifted = outputs.astype(np.int64) + shift
        labels = _inputs_then_outputs(inputs, input_offsets, shifted, output_offsets)
        tree = prefix_tree(labels, input_offsets + output_offsets)
    log_finals = np.full(len(tree.labels) + 1, -INF)
    (np.logaddexp if kind == "probability" else np.maximum).at(log_finals, tree.ends, -costs)
    graph = build_graph(
        0,
        0.0 - log_finals,
        sources=tree.sources,
        targets=np.arange(1, len(log_finals)),
        inputs=np.where(tree.labels <= shift, tree.labels, EPSILON),
        outputs=tree.labels if is_acceptor else np.maximum(tree.labels - shift, EPSILON),
        costs=np.zeros(len(tree.labels)),
    ).graph
    semiring = {None: None, "probability": LOG, "cost": TROPICAL}[weights]
    naming = Naming(NUMBERED, input_table, output_table)
    return as_fst(NamedGraph(graph, naming, semiring).validated())


def edit_transducer(
    alphabet: Iterable[Name],
    *,
    insert: EditCosts = 1.0,
    delete: EditCosts = 1.0,
    substitute: EditCosts = 1.0,
) -> Fst:
    """Return the one-state machine whose best path between two strings costs their edit distance.

    A match is free. An edit that a dict lacks, or whose cost is infinite, is not allowed.

    Parameters
    ----------
    alphabet : str or iterable
        The symbols of both sides.
    insert, delete : float, dict or callable, default 1.0
        The cost of inserting or deleting: one number, or a dict or a function of the symbol.
    substitute : float, dict or callable, default 1.0
        The cost of substituting: one number, or a dict or a function of (input, output).

    Returns
    -------
    Fst
        The edit (Levenshtein) transducer, in the `TROPICAL` semiring.

    Raises
    ------
    InputError
        If a cost is NaN, -inf or not a number.

    Examples
    --------
    >>> ("kitten" @ edit_transducer("eginkst") @ "sitting").shortest_path().cost
    3.0
    """
    symbols = checked_alphabet(alphabet)
    labels, _, table = encode_texts([symbols])
    count = len(symbols)
    substitutions = _edit_costs(substitute, "substitute", symbols, of_pairs=True)
    substitutions[:: count + 1] = 0.0  # The diagonal: matches.
    deletions = _edit_costs(delete, "delete", symbols, of_pairs=False)
    insertions = _edit_costs(insert, "insert", symbols, of_pairs=False)
    costs = np.concatenate([substitutions, deletions, insertions])
    epsilons, allowed = np.zeros_like(labels), costs < INF
    inputs = np.concatenate([np.repeat(labels, count), labels, epsilons])[allowed]
    outputs = np.concatenate([np.tile(labels, count), epsilons, labels])[allowed]
    graph = Graph(
        start=0,
        offsets=np.array([0, len(inputs)], np.int64),
        targets=np.zeros_like(inputs),
        inputs=inputs,
        outputs=outputs,
        costs=costs[allowed],
        finals=np.zeros(1),
    )
    return as_fst(NamedGraph(graph, Naming(NUMBERED, table, table), TROPICAL).validated())


def _warn_of_mixed_forms(texts: list[str]) -> None:
    """Warn if some inputs have composed accents and others only decomposed ones."""
    if is_normalized("NFC", joined := "\0".join(texts)) or is_normalized("NFD", joined):
        return
    listed, letters = set(texts), set(joined)
    for text in texts:
        composed = normalize("NFC", text)
        if composed not in listed and letters.issuperset(composed):
            warn(
                f"{text!r} has decomposed accents and other strings have composed ones, so each "
                'matches only as spelled; put them all through unicodedata.normalize("NFC", text)'
            )
            return


def _checked_entry(entry: Any, index: int, kind: WeightKind | None) -> tuple[Text, Text, Any]:
    """Return an entry of `string_map` as (input, output, weight)."""
    parts = (entry,) if isinstance(entry, str) else entry
    try:
        if not isinstance(parts, tuple | list) or not 1 <= len(parts) <= 3:
            raise InputError(
                f"the entry is {entry!r}; give (input, output) or (input, output, weight)"
            )
        if len(parts) == 3 and kind is None:
            either = Option("weights", "probability"), " or ", Option("weights", "cost")
            raise InputError(Message("the entry has a weight; pass ", *either))
        read = checked_text(parts[0], "the input")
        written = read if len(parts) == 1 else checked_text(parts[1], "the output")
    except InputError as error:  # Not `at_item`, which is slow for a long table.
        locate(error, index=index, argument="entries")
        raise
    free = 1.0 if kind == "probability" else 0.0
    return read, written, parts[2] if len(parts) == 3 else free


def _inputs_then_outputs(
    inputs: Ints, input_offsets: Longs, outputs: Longs, output_offsets: Longs
) -> Longs:
    """Return the labels of the entries end to end, with each input followed by its output."""
    labels = np.empty(len(inputs) + len(outputs), np.int64)
    labels[spans(input_offsets[:-1] + output_offsets[:-1], np.diff(input_offsets))] = inputs
    labels[spans(input_offsets[1:] + output_offsets[:-1], np.diff(output_offsets))] = outputs
    return labels


def _weight_vector(values: Any) -> Floats:
    array = as_floats(values, "the weights")
    if array.ndim != 1:
        raise InputError("each weight must be a single number")
    return array


def _edit_costs(given: EditCosts, argument: str, symbols: list[Name], *, of_pairs: bool) -> Floats:
    """Return the cost of one kind of edit for each symbol, or for each pair, row by row."""
    keys: list[Any] = [(a, b) for a in symbols for b in symbols] if of_pairs else symbols
    if isinstance(given, Mapping):
        values = [given.get(key, INF) for key in keys]
        if given and keys and given.keys().isdisjoint(keys):
            cure = "pairs (read, written) of its symbols" if of_pairs else "its symbols"
            why = f" allows no edit, since it has no key from the alphabet; key it by {cure}"
            warn(Message(Option(argument), why))
    elif callable(given) and of_pairs:
        values = [0 if a == b else given(a, b) for a, b in keys]
    elif callable(given):
        values = [given(symbol) for symbol in keys]
    else:
        values = [given] * len(keys)
    return checked_costs(_weight_vector(values), "cost", lambda i: f"{argument}[{keys[i]!r}]")
