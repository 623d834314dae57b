"""Symbol tables that are merged when first needed.

Characters are labelled by their code points, so a set of them says all that their table does, and
merging is a union of sets. Other tables are merged in the order of the operations, since the label
that a name gets depends on which are taken by then.
"""

from __future__ import annotations

from typing import TypeAlias

from wfst.core.symbols import GrowingTable, Symbols, character_table, names_and_labels

# A set of characters, a table, or a pair: the first table with the names of the second added.
DeferredTable: TypeAlias = "frozenset[str] | Symbols | tuple[DeferredTable, DeferredTable]"


def merged(first: DeferredTable, second: DeferredTable) -> DeferredTable:
    """Return the table of the names of both, in which those of `first` keep their labels."""
    if first is second:
        return first
    if isinstance(first, frozenset) and isinstance(second, frozenset):
        return first if second <= first else first | second
    return first, second


def built(root: DeferredTable) -> Symbols:
    """Return the table that `root` stands for. A chain of merges grows one table in place."""
    if not isinstance(root, tuple):
        return character_table(root) if isinstance(root, frozenset) else root
    pending: list[DeferredTable | None] = [root]  # None: merge the last two of `tables`.
    tables: list[GrowingTable] = []
    while pending:
        node = pending.pop()
        if node is None:
            second = tables.pop().table()
            if second is not tables[-1].base:
                tables[-1].add(dict(names_and_labels(second)))
        elif isinstance(node, tuple):
            pending += None, node[1], node[0]
        else:
            tables.append(GrowingTable(built(node)))
    return tables[0].table()
