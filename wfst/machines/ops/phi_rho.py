"""Expanding phi (`FAILURE`) and rho (`OTHER`) arcs, for the algorithms that do not know them.

Call `expanded` before such an algorithm, and `with_rho_blocked` on its result.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from wfst.algorithms.connect import connect
from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO
from wfst.core.errors import warn
from wfst.core.symbols import OTHER, UNKNOWN_OUTPUT, Name, with_names
from wfst.inference.phi_rho import block_named_symbols, expand_phi_rho, label_in
from wfst.inference.symbol_matching import merge_tables
from wfst.machines.named_graph import NamedGraph


def expanded(machine: NamedGraph, more_symbols: Iterable[Name] = ()) -> NamedGraph:
    """Expand phi and rho arcs into ordinary ones, for the tables' symbols and `more_symbols`.

    `OTHER` then stands just for the symbols that the input table lacks. That is the same set in
    every state, so an algorithm can treat it as one ordinary label.
    """
    if machine.phi_rho == NO_PHI_RHO:
        return machine
    graph, naming, _ = expand_phi_rho(machine.graph, machine.naming, machine.phi_rho, more_symbols)
    return NamedGraph(graph, naming, machine.semiring, is_expanded=True)


def expanded_with_shared_labels(machine: NamedGraph) -> NamedGraph:
    """Expand phi and rho arcs. An acceptor's two sides get the same label numbers."""
    machine = expanded(machine)
    return machine.projected("input") if machine.is_acceptor() else machine


def expanded_and_trimmed(machine: NamedGraph) -> NamedGraph:
    """Return `expanded_with_shared_labels`, trimmed."""
    machine = expanded_with_shared_labels(machine)
    trimmed = connect(machine.graph)
    return machine.with_subgraph(trimmed.graph, trimmed.states)


def with_rho_blocked(machine: NamedGraph) -> NamedGraph:
    """Stop the rho arcs of a result made from an `expanded` machine from reading known symbols.

    A state with a rho arc gets an impossible loop for each symbol in the table that it cannot read.
    """
    blocked = block_named_symbols(machine.graph, machine.naming)
    return machine.with_graph(machine.graph if blocked is None else blocked.graph)


def with_wildcards_swapped(inverse: NamedGraph) -> NamedGraph:
    """Mend the inverse of an `expanded` machine whose output table has `UNKNOWN_OUTPUT`.

    Any symbol outside the alphabet is `OTHER` where it is read or copied, and `UNKNOWN_OUTPUT`
    where it is only written.
    """
    graph, naming = inverse.graph, inverse.naming
    if label_in(naming.inputs, UNKNOWN_OUTPUT) == ABSENT:
        return inverse
    sides, table = merge_tables([(graph.inputs, naming.inputs), (graph.outputs, naming.outputs)])
    assert table is not None
    (inputs, outputs), table = sides, with_names(table, {OTHER: 0})
    other, unknown, differ = table.label(OTHER), table.label(UNKNOWN_OUTPUT), inputs != outputs
    if (writes_any := (outputs == other) & differ).any():
        warn_of_unknown_outputs("the inverse")
    inputs = np.where((inputs == unknown) & differ, other, inputs)
    graph = replace(graph, inputs=inputs, outputs=np.where(writes_any, unknown, outputs))
    return inverse.with_graph(graph, naming._replace(inputs=table, outputs=table))


def warn_of_unknown_outputs(machine: str) -> None:
    """Warn that `machine`, a file's name or a description, has arcs that write `UNKNOWN_OUTPUT`."""
    warn(
        f"{machine} has arcs that write any symbol outside its alphabet. They write the one symbol "
        f"{UNKNOWN_OUTPUT} instead, where foma prints '?'; invert() makes them read any such symbol"
    )
