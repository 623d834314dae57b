"""Gives two machines' symbols the same labels where they have the same names."""

from dataclasses import replace

import numpy as np

from wfst.core.arrays import LARGEST_ID, Ints
from wfst.core.errors import listing, warn
from wfst.core.graph import EPSILON, Graph
from wfst.core.symbols import Symbols

_UNMATCHED = LARGEST_ID + 1


def matched(
    left: Graph, written: Symbols | None, right: Graph, read: Symbols | None
) -> tuple[Graph, Graph]:
    """Relabel the left outputs or the right inputs so that equal labels mean equal names.

    Without both tables, labels match as they are. Warns if the two sides share nothing.
    """
    if written is None or read is None:
        if not _overlap(left.outputs, right.inputs):
            _warn_apart(_used(left.outputs), _used(right.inputs))
        return left, right
    if written == read:
        return left, right
    # The larger machine is left alone, so that its cached index still serves.
    if left.num_arcs <= right.num_arcs:
        left = replace(left, outputs=translated(left.outputs, written, read))
    else:
        right = replace(right, inputs=translated(right.inputs, read, written))
    if not any(name in read for name in written):
        _warn_apart(list(map(repr, written)), list(map(repr, read)))
    return left, right


def translated(labels: Ints, old: Symbols, new: Symbols) -> Ints:
    """Return the labels in `new` of `labels` in `old`; one that no arc has if `new` lacks it."""
    positions = np.fromiter(map(new._find, old), np.int64, len(old))
    renumbered = np.append(new._labels, np.int32(_UNMATCHED))[positions]
    return np.append(np.int32(EPSILON), renumbered).take(old._places_of(labels))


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
