"""Changing the symbols of one side of a machine."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np

from wfst.algorithms.phi_rho import ABSENT
from wfst.core.arrays import LARGEST_ID, Ints
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON
from wfst.core.symbols import (
    EPSILON_NAMES,
    Name,
    Symbols,
    as_name,
    names_and_labels,
    with_names,
    without_labels,
)
from wfst.inference.symbol_matching import numeric_symbols
from wfst.machines.build.string_labels import table_for

Renaming: TypeAlias = Mapping[Any, Name | None]


def label_of(name: object, table: Symbols | None) -> int:
    """Return the label of a symbol that is not epsilon, or `ABSENT`."""
    name = as_name(name, "a symbol")
    if table is not None:
        return table.label(name) if name in table else ABSENT
    is_number = str(name).isascii() and str(name).isdigit() and 0 < int(name) <= LARGEST_ID
    return int(name) if is_number else ABSENT


def renamed(
    labels: Ints, table: Symbols | None, *renamings: Renaming | None
) -> tuple[Ints, Symbols | None]:
    """Return the new labels and table. Symbols that are not renamed keep their labels."""
    changes: dict[int, Name | None] = {}
    for renaming in renamings:
        if renaming is not None and not isinstance(renaming, Mapping):
            raise InputError(f"{renaming!r} is not a dict from old symbols to new ones")
        for old, new in (renaming or {}).items():
            is_epsilon = old in EPSILON_NAMES or (table is None and old in (0, "0"))
            name = None if new in EPSILON_NAMES else as_name(new, f"the new name of {old!r}")
            changes[EPSILON if is_epsilon else label_of(old, table)] = name
    changes.pop(ABSENT, None)
    if not changes:
        return labels, table
    names = [name for name in changes.values() if name is not None]
    if table is not None or any(n not in (0, "0") and label_of(n, None) == ABSENT for n in names):
        table = numeric_symbols(labels) if table is None else table
        table = with_names(
            without_labels(table, changes),
            dict(names_and_labels(table_for(list(dict.fromkeys(names))))),
        )
    olds = np.array(sorted(changes), np.int32)
    news = [0 if changes[o] is None else max(0, label_of(changes[o], table)) for o in olds.tolist()]
    places = np.minimum(olds.searchsorted(labels), len(olds) - 1)
    return np.where(olds[places] == labels, np.array(news, np.int32)[places], labels), table
