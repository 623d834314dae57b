"""Gives several machines' symbols the same labels where they have the same names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from wfst.core.arrays import LARGEST_ID, Ints
from wfst.core.errors import listing, warn
from wfst.core.graph import EPSILON, Graph
from wfst.core.symbols import OTHER, Symbols

_UNMATCHED = LARGEST_ID + 1


def matched(
    left: Graph, written: Symbols | None, right: Graph, read: Symbols | None, *, keep_right: bool
) -> tuple[Graph, Graph]:
    """Relabel the left outputs or the right inputs so that equal labels mean equal names.

    Without both tables, labels match as they are. Warns if the two sides share nothing.
    """
    if written is None and read is not None and read._is_numbers:
        written = numbers_in(left.outputs)
    if read is None and written is not None and written._is_numbers:
        read = numbers_in(right.inputs)
    if written is None or read is None:
        if not _overlap(left.outputs, right.inputs) and OTHER not in (read or ()):
            _warn_apart(_used(left.outputs), _used(right.inputs))
        return left, right
    if written == read:
        return left, right
    if OTHER not in read and not any(name in read for name in written):
        _warn_apart(list(map(repr, written)), list(map(repr, read)))
    # The larger machine is left alone, so that its cached index still serves.
    if keep_right or left.num_arcs <= right.num_arcs:
        return replace(left, outputs=translated(left.outputs, written, read)), right
    return left, replace(right, inputs=translated(right.inputs, read, written))


def translated(labels: Ints, old: Symbols, new: Symbols) -> Ints:
    """Return the labels in `new` of `labels` in `old`; one that no arc has if `new` lacks it."""
    if old is new:
        return labels
    positions = np.fromiter(map(new._find, old), np.int64, len(old))
    renumbered = np.append(new._labels, np.int32(_UNMATCHED))[positions]
    if np.array_equal(renumbered, old._labels):
        return labels
    return np.append(np.int32(EPSILON), renumbered).take(old._places_of(labels))


def numbers_in(labels: Ints) -> Symbols:
    """Return the table that names each of `labels` by its number."""
    return Symbols({label: label for label in np.unique(labels).tolist()})


def covering(table: Symbols, labels: Ints) -> Symbols:
    """Return `table`, with each of `labels` that it lacks named by its number."""
    if table._is_contiguous and labels.max(initial=0) <= len(table):
        return table
    missing = np.setdiff1d(labels, np.append(table._labels, EPSILON)).tolist()
    return table._with({f"#{label}" if label in table else label: label for label in missing})


def in_one_table(sides: Sequence[tuple[Ints, Symbols | None]]) -> tuple[list[Ints], Symbols | None]:
    """Return the labels of `sides` in one table. The first table's labels stay as they are."""
    tables = list({id(table): table for _, table in sides if table is not None}.values())
    if not tables:
        return [labels for labels, _ in sides], None
    names = {name: label for table in tables[:0:-1] for name, label in table._items()}
    whole = tables[0]._with(names)
    if whole._is_numbers:
        sides = [(labels, numbers_in(labels) if t is None else t) for labels, t in sides]
        whole = whole._with({n: i for _, table in sides for n, i in (table or whole)._items()})
    for labels in (labels for labels, table in sides if table is None):
        whole = covering(whole, labels)
    return [x if table is None else translated(x, table, whole) for x, table in sides], whole


def _overlap(a: Ints, b: Ints) -> bool:
    a, b = a[a != EPSILON], b[b != EPSILON]
    return bool(len(a) and (a[0] in b or np.isin(a, b).any()))


def _used(labels: Ints) -> list[str]:
    return [f"label {label}" for label in np.unique(labels[labels != EPSILON])]


def _warn_apart(written: list[str], read: list[str]) -> None:
    if written and read:
        warn(
            f"the machines have no symbol in common: the left writes {listing(written)}, and the "
            f"right reads {listing(read)}. Check their order, or invert one."
        )
