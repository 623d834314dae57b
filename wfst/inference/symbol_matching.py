"""Matches symbols by name across machines, by giving equal names equal labels."""

import sys
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst.algorithms.relabel import Side
from wfst.core.arrays import LARGEST_ID, Ints
from wfst.core.errors import warn
from wfst.core.graph import EPSILON, Graph, cached
from wfst.core.messages import listing
from wfst.core.symbols import (
    BOUNDARY_LABELS,
    FAILURE,
    OTHER,
    Name,
    Symbols,
    as_spelling,
    is_contiguous,
    is_numeric,
    label_array,
    labels_in,
    names_and_labels,
    own_labels_of,
    ranks_of_labels,
    spells_text,
    with_names,
)

UNMATCHED = LARGEST_ID + 1  # The label of a name that the other machine lacks.
_ORDER_CURE = "Check their order, or invert one."
_TABLE_CURE = (
    "Only one has a symbol table, so labels match by number; name the other's with with_symbols(), "
    "or check their order."
)


def match_labels(
    left: Graph, written: Symbols | None, right: Graph, read: Symbols | None, *, keep_right: bool
) -> tuple[Graph, Graph]:
    """Relabel the left outputs or the right inputs so that equal labels mean equal names.

    `written` and `read` are the tables of those two sides. Without both, labels match as they are.
    With `keep_right`, it is always the left that changes. Warns if the two sides share nothing.
    """
    if written is not None and read is not None:
        first, second = own_labels_of(written), own_labels_of(read)
        if first and second and type(first) is type(second) and not first.isdisjoint(second):
            return left, right
    if written is None and read is not None and is_numeric(read):
        written = _numeric_table(left, "output")
    if read is None and written is not None and is_numeric(written):
        read = _numeric_table(right, "input")
    if written is None and read is not None and (OTHER in read or FAILURE in read):
        # A bare label is never one of those two.
        written = named_like(read, distinct_labels(left, "output"))
    if written is None or read is None:
        outputs, inputs = distinct_labels(left, "output"), distinct_labels(right, "input")
        if not _overlap(outputs, inputs):
            cure = _ORDER_CURE if written is read else _TABLE_CURE
            _warn_disjoint(_label_texts(outputs), _label_texts(inputs), cure)
        return left, right
    if written == read:
        return left, right
    fewer, more = (written, read) if len(written) <= len(read) else (read, written)
    if not any(map(more.__contains__, fewer)) and OTHER not in read:
        _warn_disjoint(list(map(repr, written)), list(map(repr, read)), _ORDER_CURE)
    # The larger machine is left alone, so that its cached index still serves.
    if keep_right or left.num_arcs <= right.num_arcs:
        outputs = translate_labels(left.outputs, written, read)
        return (left if outputs is left.outputs else replace(left, outputs=outputs)), right
    inputs = translate_labels(right.inputs, read, written)
    return left, (right if inputs is right.inputs else replace(right, inputs=inputs))


@cached
def distinct_labels(graph: Graph, side: Side) -> Ints:
    """Return the labels on one side of `graph`, each once and in rising order."""
    # Without counts, `np.unique` imports numpy.ma, which takes longer than sorting does.
    return np.unique(graph.inputs if side == "input" else graph.outputs, return_counts=True)[0]


@cached
def _numeric_table(graph: Graph, side: Side) -> Symbols:
    return numeric_symbols(distinct_labels(graph, side))


def labels_agree(first: Symbols | None, second: Symbols | None) -> bool:
    """Say whether equal labels surely mean equal names, as in two tables of characters."""
    if first is None or second is None or first is second:
        return first is second
    names = own_labels_of(first)
    return names is not None and type(names) is type(own_labels_of(second))


def translate_labels(labels: Ints, old: Symbols, new: Symbols) -> Ints:
    """Translate `labels` from table `old` to `new`. A name that `new` lacks will match no arc."""
    if old is new:
        return labels
    renumbered = np.array([EPSILON, *labels_in(new, old, UNMATCHED)], np.int32)
    if renumbered[1:].tobytes() == label_array(old).tobytes():
        return labels
    return renumbered.take(ranks_of_labels(old, labels))


def numeric_symbols(labels: Ints) -> Symbols:
    """Return the table that names each of `labels` by its number."""
    # Without counts, `np.unique` imports numpy.ma, which takes longer than sorting does.
    distinct, _ = np.unique(labels, return_counts=True)
    return Symbols({label: label for label in distinct.tolist()})


def named_like(table: Symbols, labels: Ints) -> Symbols:
    """Return a table for bare `labels`, with the names that `table` gives them.

    The other labels are named as characters if the characters of `table` are labelled by their code
    points, and otherwise as numbers.
    """
    if is_numeric(table):
        return numeric_symbols(labels)
    known = {label: name for name, label in names_and_labels(table) if name not in (OTHER, FAILURE)}
    is_code_point = [ord(n) == i for i, n in known.items() if isinstance(n, str) and len(n) == 1]
    is_text = all(is_code_point) and (
        bool(is_code_point) or any(name in table for name in BOUNDARY_LABELS)
    )

    def name(label: int) -> Name:
        new = chr(label) if is_text and label <= sys.maxunicode else label
        return known.get(label, f"#{label}" if new in table else new)

    return Symbols({name(label): label for label in np.setdiff1d(labels, EPSILON).tolist()})


def with_numeric_names(table: Symbols, labels: Ints) -> Symbols:
    """Return `table`, with each of `labels` that it lacks named by its number."""
    if is_contiguous(table) and labels.max(initial=0) <= len(table):
        return table
    missing = np.setdiff1d(labels, np.append(label_array(table), EPSILON)).tolist()
    return with_names(table, {f"#{label}" if label in table else label: label for label in missing})


def merge_tables(sides: Sequence[tuple[Ints, Symbols | None]]) -> tuple[list[Ints], Symbols | None]:
    """Merge the tables of (labels, table) pairs, and return all the labels in the merged table.

    The first table's labels stay as they are.
    """
    tables = list({id(table): table for _, table in sides if table is not None}.values())
    if not tables:
        return [labels for labels, _ in sides], None
    names = {name: label for table in tables[:0:-1] for name, label in names_and_labels(table)}
    merged = as_spelling(with_names(tables[0], names), any(map(spells_text, tables)))
    named = [(x, named_like(merged, x) if table is None else table) for x, table in sides]
    for (_, table), (_, given) in zip(named, sides, strict=True):
        merged = with_names(merged, dict(names_and_labels(table))) if given is None else merged
    return [translate_labels(labels, table, merged) for labels, table in named], merged


def _overlap(a: Ints, b: Ints) -> bool:
    """Say whether two sorted arrays share a label other than epsilon."""
    fewer, more = (a, b) if len(a) <= len(b) else (b, a)
    fewer = fewer[fewer != EPSILON]
    return bool(np.count_nonzero(more.take(more.searchsorted(fewer), mode="clip") == fewer))


def _label_texts(labels: Ints) -> list[str]:
    return [f"label {label}" for label in np.unique(labels[labels != EPSILON])]


def _warn_disjoint(written: list[str], read: list[str], cure: str) -> None:
    if written and read:
        warn(
            f"the machines have no symbol in common: the left writes {listing(written)}, and the "
            f"right reads {listing(read)}. {cure}"
        )
