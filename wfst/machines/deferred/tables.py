"""Symbol tables that are merged when first needed.

Characters are labelled by their code points and numbers by themselves, so a set of either says all
that their table does, and merging is a union of sets. Other tables are merged in the order of the
operations, since the label that a name gets depends on which are taken by then.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias
from unicodedata import is_normalized

from wfst.core.graph import EPSILON
from wfst.core.symbols import (
    FAILURE,
    FLAG_DIACRITIC,
    LARGEST_PREFERRED_LABEL,
    NO_SYMBOLS,
    OTHER,
    GrowingTable,
    Name,
    Numbers,
    OwnLabels,
    Symbols,
    are_plain_characters,
    as_spelling,
    label_list,
    names_and_labels,
    ordered_table,
    own_label_table,
    own_labels_of,
    positions_by_text,
    preferred_labels,
    spells_text,
)
from wfst.inference.symbol_matching import UNMATCHED


class _Words(dict[Name, int]):
    """The label of each name, in rising order. The table is made once, if it is needed at all."""

    table: Symbols | None = None


# None is for bare labels. All the names are in Unicode's composed form, so they match by their
# text.
LeafTable: TypeAlias = OwnLabels | _Words | Symbols | None
# Or a pair, neither of which is None: the first table with the names of the second added.
DeferredTable: TypeAlias = "LeafTable | tuple[DeferredTable, DeferredTable]"

LONGEST_STRING = 200  # Arrays are quicker for a longer one.
_MOST_COPIED_NUMBERS = 1000  # A loop that copied a larger set at each turn would be quadratic.
_RESERVED = frozenset(["", "<eps>", FAILURE, OTHER])


def spelled(text: object) -> tuple[Sequence[int], LeafTable] | None:
    """Return the labels and the table of a short str or list; None unless its symbols are plain."""
    if type(text) is str:
        if len(text) > LONGEST_STRING or not are_plain_characters(text):
            return None
        return (text.encode() if text.isascii() else list(map(ord, text))), frozenset(text)
    if (type(text) is not list and type(text) is not tuple) or len(text) > LONGEST_STRING:
        return None
    kinds = set(map(type, text))
    if kinds == {int} and min(text) > 0 and max(text) <= LARGEST_PREFERRED_LABEL:
        return tuple(text), Numbers(text)
    if not kinds <= {str, int} or not _RESERVED.isdisjoint(text):
        return None
    joined = "\0".join(map(str, text))
    if not is_normalized("NFC", joined) or ("@" in joined and FLAG_DIACRITIC.search(joined)):
        return None
    preferred, growing = preferred_labels(text), GrowingTable(NO_SYMBOLS)
    growing.add(preferred)
    labels = _Words(growing.added())
    if len(labels) < len(preferred):  # It has both 7 and "7".
        return None
    return list(map(labels.__getitem__, text)), labels or frozenset()


def described(table: Symbols | None) -> LeafTable:
    """Return the form of `table` that is quickest to merge."""
    names = None if table is None else own_labels_of(table)
    if isinstance(names, Numbers):
        names = Numbers(names)
        names.table = table
    return table if names is None else names


def merged(first: DeferredTable, second: DeferredTable) -> DeferredTable:
    """Return the table of the names of both, in which those of `first` keep their labels."""
    if first is second:
        return first
    if isinstance(first, frozenset) and isinstance(second, frozenset):
        if second <= first:
            return first
        if type(first) is frozenset and type(second) is frozenset:
            return first | second
        if not first or (type(first) is type(second) and len(first) < _MOST_COPIED_NUMBERS):
            return Numbers(first | second)
    return first, second


def labels_agree(first: LeafTable, second: LeafTable) -> bool:
    """Say whether equal labels surely mean equal names."""
    return first is second or (isinstance(first, frozenset) and type(first) is type(second))


def has_phi_or_rho(table: LeafTable) -> bool:
    """Say whether `table` names `FAILURE` or `OTHER`."""
    names = positions_by_text(table) if isinstance(table, Symbols) else ()
    return FAILURE in names or OTHER in names


def label_map(old: LeafTable, new: Symbols) -> dict[int, int]:
    """Return the label in `new` for each label of `old`; `UNMATCHED` if `new` lacks its name."""
    positions, labels, found = positions_by_text(new), label_list(new), {EPSILON: EPSILON}
    for name, label in _entries(old):
        position = positions.get(str(name))
        found[label] = UNMATCHED if position is None else labels[position]
    return found


def built(root: DeferredTable) -> Symbols:
    """Return the table that `root`, which is not None, stands for.

    A chain of merges grows one table in place.
    """
    # A union of many machines merges each table once, so one description must give one table.
    if isinstance(root, Numbers):
        root.table = root.table or own_label_table(Numbers(root))  # A copy, to avoid a cycle.
        return root.table
    if isinstance(root, frozenset):
        return own_label_table(root)
    if isinstance(root, _Words):
        root.table = root.table or ordered_table(root)
        return root.table
    if isinstance(root, Symbols):
        return root
    pending: list[DeferredTable] = [root]  # None: merge the last two of `tables`.
    tables: list[GrowingTable] = []
    spells = False
    while pending:
        node = pending.pop()
        spells = spells or (type(node) is Symbols and spells_text(node))
        if node is None:
            second = tables.pop().table()
            tables[-1].add(dict(names_and_labels(second)))
        elif isinstance(node, tuple):
            pending += None, node[1], node[0]
        elif pending and pending[-1] is None:  # The second of a pair needs no table of its own.
            pending.pop()
            if node is not tables[-1].base:
                tables[-1].add(node if isinstance(node, _Words) else dict(_entries(node)))
        else:
            tables.append(GrowingTable(built(node)))
    return as_spelling(tables[0].table(), spells)


def _entries(table: LeafTable) -> Iterable[tuple[Any, int]]:
    """Return each name with its label, in the order of the labels."""
    if isinstance(table, Symbols):
        return names_and_labels(table)
    if isinstance(table, _Words):
        return table.items()
    names = sorted(table or ())
    return zip(names, names if type(table) is Numbers else map(ord, names), strict=True)
