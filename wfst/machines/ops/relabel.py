"""Changing the symbols of a machine: renaming them, or giving its labels other symbol tables."""

from collections.abc import Mapping
from dataclasses import replace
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
from wfst.inference.path import Naming
from wfst.inference.symbol_matching import numeric_symbols
from wfst.inference.text.spelling import is_own_label
from wfst.machines.convert.from_arcs import Names, as_table, check_labels
from wfst.machines.convert.string_labels import table_for
from wfst.machines.named_graph import NamedGraph

Renaming: TypeAlias = Mapping[Any, Name | None]


def relabel(
    machine: NamedGraph, both: Renaming | None, inputs: Renaming | None, outputs: Renaming | None
) -> NamedGraph:
    """Rename symbols. On each side, `inputs` or `outputs` takes precedence over `both`."""
    graph, naming = machine.graph, machine.naming
    read, input_table = _renamed(graph.inputs, naming.inputs, both, inputs)
    written, output_table = _renamed(graph.outputs, naming.outputs, both, outputs)
    graph = replace(graph, inputs=read, outputs=written)
    return machine.with_graph(graph, Naming(naming.states, input_table, output_table)).validated()


def with_symbols(machine: NamedGraph, inputs: Names | None, outputs: Names | None) -> NamedGraph:
    """Return `machine` with the same label numbers, and these tables to name them."""
    input_table = None if inputs is None else as_table(inputs)
    output_table = None if outputs is None else as_table(outputs)
    check_labels(machine.graph.inputs, input_table, "input")
    check_labels(machine.graph.outputs, output_table, "output")
    naming = Naming(machine.naming.states, input_table, output_table)
    return machine.with_graph(machine.graph, naming).validated()


def label_of(name: object, table: Symbols | None) -> int:
    """Return the label of a symbol that is not epsilon, or `ABSENT`.

    Without a table, a symbol is the number of its label, or the ASCII character with that code.
    """
    name = as_name(name, "a symbol")
    if table is not None:
        return table.label(name) if name in table else ABSENT
    if is_own_label(name):
        return ord(str(name))
    return int(name) if _is_label_number(name) else ABSENT


def _is_label_number(name: Name) -> bool:
    return str(name).isascii() and str(name).isdigit() and 0 < int(name) <= LARGEST_ID


def _renamed(
    labels: Ints, table: Symbols | None, *renamings: Renaming | None
) -> tuple[Ints, Symbols | None]:
    """Return the new labels and table of one side. Other symbols keep their labels."""
    new_names: dict[int, Name | None] = {}  # By old label. None is epsilon.
    for renaming in renamings:
        if renaming is not None and not isinstance(renaming, Mapping):
            raise InputError(f"{renaming!r} is not a dict from old symbols to new ones")
        for old, new in (renaming or {}).items():
            is_epsilon = old in EPSILON_NAMES or (table is None and old in (0, "0"))
            name = None if new in EPSILON_NAMES else as_name(new, f"the new name of {old!r}")
            new_names[EPSILON if is_epsilon else label_of(old, table)] = name
    new_names.pop(ABSENT, None)
    if not new_names:
        return labels, table
    names = [name for name in new_names.values() if name is not None]
    # A side that goes by label numbers needs a table once a new name is not a number.
    if table is not None or not all(n in (0, "0") or _is_label_number(n) for n in names):
        table = numeric_symbols(labels) if table is None else table
        added = dict(names_and_labels(table_for(list(dict.fromkeys(names)))))
        table = with_names(without_labels(table, new_names), added)

    def new_label(name: Name | None) -> int:
        return EPSILON if name is None else max(EPSILON, label_of(name, table))

    old_labels = np.array(sorted(new_names), np.int32)
    new_labels = np.array([new_label(new_names[old]) for old in old_labels.tolist()], np.int32)
    nearest = np.minimum(old_labels.searchsorted(labels), len(old_labels) - 1)
    return np.where(old_labels[nearest] == labels, new_labels[nearest], labels), table
