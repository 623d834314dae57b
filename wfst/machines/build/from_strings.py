"""Machines from strings, tables of strings and edit costs."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from wfst.algorithms import rational
from wfst.algorithms.prefix_tree import prefix_tree
from wfst.core.arrays import INF, Floats, spans
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.options import check_choice
from wfst.core.semirings import LOG, TROPICAL
from wfst.core.symbols import Name
from wfst.core.validation import WeightKind, as_floats, checked_costs
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.build.string_labels import Text, is_text, labelled, symbols_in, tokens_of
from wfst.machines.fst import Fst
from wfst.machines.ops.rational import Operand

Costs: TypeAlias = float | Mapping[Any, float] | Callable[..., float]


def acceptor(text: Text, *, cost: float | None = None, probability: float | None = None) -> Fst:
    """Return the machine of one string: the characters of a str, or the tokens of a list.

    >>> acceptor("né"), acceptor(["new", "york"], probability=0.5).shortest_path().probability
    (<Fst: 3 states, 2 arcs>, 0.5)
    """
    fst = Fst._operand(tokens_of(text, "the string"))
    if cost is None and probability is None:
        return fst
    return fst.weighted(cost=cost, probability=probability)


def union(*machines: Operand) -> Fst:
    """Return the machine that has the paths of all `machines`, which may be strings."""
    if all(map(is_text, machines)):
        texts = [tokens_of(text, "a string") for text in machines]
        if len(set(map(tuple, texts))) == len(texts):
            return string_map([(text,) for text in texts])
    return Fst._joined(machines, rational.union)


def cross(inputs: Operand, outputs: Operand) -> Fst:
    """Return the transducer from each string of one acceptor to each string of another.

    >>> "".join(cross(union("1", "I"), "one").decode("I").output)
    'one'
    """
    left, right = (Fst._operand(side)._acceptor("cross") for side in (inputs, outputs))
    if is_text(inputs) and is_text(outputs):
        graph = rational.linear_graph(left._graph.inputs, right._graph.inputs)
    else:
        right = right._spelled()
        before = replace(left._unfailing, outputs=np.zeros_like(left._unfailing.inputs))
        after = replace(right._graph, inputs=np.zeros_like(right._graph.inputs))
        graph = rational.concatenation([before, after])
    naming = Naming(NUMBERED, left.input_symbols, right.output_symbols)
    return Fst._of(graph, naming, left._semiring or right._semiring)._validated()


def string_map(
    entries: Iterable[Any] | Mapping[Any, Any], *, weights: WeightKind | None = None
) -> Fst:
    """Return the prefix tree of `entries`, which may also be a dict from inputs to outputs.

    An entry is a str that maps to itself, or a tuple: (string,), (input, output) or (input, output,
    weight). `weights` says whether those are "probability" or "cost"; the weights of repeated
    entries are summed, or the cheapest is kept. A path writes once it has read its whole input.

    >>> lexicon = string_map([("one", ["W", "AH", "N"]), ("on", ["AA", "N"])])
    >>> lexicon, lexicon.decode("on").output
    (<Fst: 9 states, 8 arcs>, ['AA', 'N'])
    """
    if isinstance(entries, str) or not isinstance(entries, Iterable):
        raise InputError(f"entries is {entries!r}; give a list of (input, output) pairs")
    if weights is not None:
        check_choice("weights", weights, ("probability", "cost"))
    given = entries.items() if isinstance(entries, Mapping) else entries
    rows = [_entry(entry, i, weights) for i, entry in enumerate(given)]
    if not rows:
        return Fst()
    texts, written, values = zip(*rows, strict=True)
    kind = weights or "cost"
    costs = checked_costs(_vector(values), kind, lambda i: f"the weight of entries[{i}]")
    inputs, bounds, input_table = labelled(texts)
    is_acceptor, output_table, shift = texts == written, input_table, int(inputs.max(initial=0))
    if not is_acceptor:  # Each input is followed by its output, in labels that no input has.
        outputs, more, output_table = labelled(written)
        codes = np.empty(len(inputs) + len(outputs), np.int64)
        codes[spans(bounds[:-1] + more[:-1], np.diff(bounds))] = inputs
        codes[spans(bounds[1:] + more[:-1], np.diff(more))] = outputs.astype(np.int64) + shift
        tree = prefix_tree(codes, bounds + more)
    else:
        tree = prefix_tree(inputs.astype(np.int64), bounds)
    finals = np.full(len(tree.labels) + 1, -INF)
    (np.logaddexp if kind == "probability" else np.maximum).at(finals, tree.ends, -costs)
    graph = build_graph(
        0,
        0.0 - finals,
        sources=tree.sources,
        targets=np.arange(1, len(finals)),
        inputs=np.where(tree.labels <= shift, tree.labels, EPSILON),
        outputs=tree.labels if is_acceptor else np.maximum(tree.labels - shift, EPSILON),
        costs=np.zeros(len(tree.labels)),
    ).graph
    semiring = {None: None, "probability": LOG, "cost": TROPICAL}[weights]
    return Fst._of(graph, Naming(NUMBERED, input_table, output_table), semiring)._validated()


def edit_transducer(
    alphabet: Iterable[Name], *, insert: Costs = 1.0, delete: Costs = 1.0, substitute: Costs = 1.0
) -> Fst:
    """Return the one-state machine whose best path between two strings costs their edit distance.

    A cost is a number, or a function or dict of the symbol, or of (input, output) to substitute.
    An edit that a dict lacks, or whose cost is infinite, is not allowed. A match is free.

    >>> ("kitten" @ edit_transducer("eginkst") @ "sitting").shortest_path().cost
    3.0
    """
    symbols = symbols_in(alphabet)
    labels, _, table = labelled([symbols])
    count = len(symbols)
    changes = _costs(substitute, "substitute", symbols, 2).reshape(count, count)
    np.fill_diagonal(changes, 0.0)
    costs = np.concatenate(
        [
            changes.ravel(),
            _costs(delete, "delete", symbols, 1),
            _costs(insert, "insert", symbols, 1),
        ]
    )
    nothing, kept = np.zeros_like(labels), costs < INF
    inputs = np.concatenate([np.repeat(labels, count), labels, nothing])[kept]
    outputs = np.concatenate([np.tile(labels, count), nothing, labels])[kept]
    offsets = np.array([0, len(inputs)], np.int64)
    graph = Graph(0, offsets, np.zeros_like(inputs), inputs, outputs, costs[kept], np.zeros(1))
    return Fst._of(graph, Naming(NUMBERED, table, table), TROPICAL)._validated()


def _entry(entry: Any, i: int, kind: WeightKind | None) -> tuple[Text, Text, Any]:
    parts = (entry,) if isinstance(entry, str) else entry
    if not isinstance(parts, tuple | list) or not 1 <= len(parts) <= 3:
        raise InputError(
            f"entries[{i}] is {entry!r}; give (input, output) or (input, output, weight)"
        )
    if len(parts) == 3 and kind is None:
        raise InputError(f'entries[{i}] has a weight; pass weights="probability" or weights="cost"')
    read = tokens_of(parts[0], f"the input of entries[{i}]")
    written = read if len(parts) == 1 else tokens_of(parts[1], f"the output of entries[{i}]")
    return read, written, parts[2] if len(parts) == 3 else float(kind == "probability")


def _vector(values: Any) -> Floats:
    array = as_floats(values, "the weights")
    if array.ndim != 1:
        raise InputError("each weight must be a single number")
    return array


def _costs(given: Costs, what: str, symbols: list[Name], arity: int) -> Floats:
    keys: list[Any] = [(a, b) for a in symbols for b in symbols] if arity == 2 else symbols
    if isinstance(given, Mapping):
        values = [given.get(key, INF) for key in keys]
    elif callable(given):
        values = [
            given(key) if arity == 1 else 0 if key[0] == key[1] else given(*key) for key in keys
        ]
    else:
        values = [given] * len(keys)
    return checked_costs(_vector(values), "cost", lambda i: f"{what}[{keys[i]!r}]")
