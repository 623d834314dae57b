"""The symbols `FAILURE` and `OTHER`, and plain forms for the algorithms that do not know them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst.algorithms import phi_rho
from wfst.algorithms.connect import connect, selected, subgraph, useful
from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO, PhiRhoLabels
from wfst.algorithms.scc import cycle_through, cyclic_arcs
from wfst.core.arrays import INF, Flags, Indices, Ints
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, Derived, Graph
from wfst.core.symbols import (
    FAILURE,
    OTHER,
    Name,
    Symbols,
    label_array,
    names_and_labels,
    positions_by_text,
    with_names,
)
from wfst.inference.path import Naming
from wfst.inference.symbol_matching import translate_labels


class ExpandedGraph(NamedTuple):
    """A graph without failure arcs, in which `OTHER` means: not in the input table."""

    graph: Graph
    naming: Naming
    arcs: Indices  # The origin of each.


def label_in(table: Symbols | None, name: str) -> int:
    """Return the label of a reserved `name`, or `ABSENT`."""
    return table.label(name) if table is not None and name in positions_by_text(table) else ABSENT


def phi_rho_labels(graph: Graph, naming: Naming) -> PhiRhoLabels:
    """Return the special labels that `graph` uses. Raises `InputError` if it misuses them."""
    labels = []
    for name in (FAILURE, OTHER):
        read, written = label_in(naming.inputs, name), label_in(naming.outputs, name)
        if written != ABSENT:
            for arc in np.flatnonzero((graph.outputs == written) & (graph.inputs != read))[:1]:
                raise InputError(
                    f"an arc from state {_source(graph, naming, arc)} would write {name} without "
                    "reading it, which has no meaning; give the symbols arcs of their own"
                )
        labels.append(read if read != ABSENT and read in graph.inputs else ABSENT)
    if labels[0] != ABSENT:
        _check_failures(graph, naming, graph.inputs == labels[0])
    return PhiRhoLabels(*labels)


def trimmed(graph: Graph, special: PhiRhoLabels) -> Derived:
    """Trim, but keep as impossible loops the dead arcs that stop a state from falling back."""
    if special == NO_PHI_RHO:
        return connect(graph)
    states, sources = useful(graph), graph.sources()
    live = states[sources] & states[graph.targets] & (graph.costs < INF)
    fences = states[sources] & ~live & phi_rho.blocking_arcs(graph, special)
    targets, costs = np.where(fences, sources, graph.targets), np.where(fences, INF, graph.costs)
    return selected(replace(graph, targets=targets, costs=costs), states, live | fences)


def expand_phi_rho(
    graph: Graph, naming: Naming, special: PhiRhoLabels, more: Iterable[Name] = ()
) -> ExpandedGraph:
    """Spell the special arcs out, for the symbols of the machine's two sides and for `more`."""
    arcs: Indices = np.arange(graph.num_arcs)
    if special.failure != ABSENT:
        graph, arcs, _ = phi_rho.expand_phi(graph, special)
    if special.other != ABSENT and naming.inputs is not None:
        names = dict.fromkeys([*(naming.outputs or ()), *more], 0)
        inputs, outputs = with_names(naming.inputs, names), naming.outputs
        graph, origins, _ = phi_rho.expand_rho(graph, special.other, ordinary(inputs))
        copies = graph.outputs == label_in(outputs, OTHER)
        if outputs is not None and copies.any():
            outputs = with_names(outputs, dict(names_and_labels(inputs)))
            graph.outputs[copies] = translate_labels(graph.inputs[copies], inputs, outputs)
        naming, arcs = naming._replace(inputs=inputs, outputs=outputs), arcs[origins]
    if special != NO_PHI_RHO:
        graph, kept, _ = subgraph(graph, np.ones(graph.num_states, np.bool_))
        arcs = arcs[kept]
    return ExpandedGraph(graph, naming, arcs)


def block_named_symbols(graph: Graph, naming: Naming) -> Derived | None:
    """Make the arcs for `OTHER` in a spelled graph keep their meaning; None if there are none."""
    other = phi_rho_labels(graph, naming).other
    if other == ABSENT or naming.inputs is None:
        return None
    return phi_rho.block_rho(graph, other, ordinary(naming.inputs))


def ordinary(table: Symbols) -> Ints:
    """Return the labels of `table` that are not special."""
    return label_array(table)[
        ~np.isin(label_array(table), [label_in(table, n) for n in (FAILURE, OTHER)])
    ]


def _check_failures(graph: Graph, naming: Naming, fails: Flags) -> None:
    arcs = np.flatnonzero(fails)
    silent = np.isin(graph.outputs[arcs], [EPSILON, label_in(naming.outputs, FAILURE)])
    for arc in arcs[~silent][:1]:
        raise InputError(
            f"the failure arc of state {_source(graph, naming, arc)} writes a symbol; make its "
            f"output epsilon or {FAILURE}"
        )
    for arc in arcs[1:][np.diff(graph.sources()[arcs]) == 0][:1]:
        raise InputError(f"state {_source(graph, naming, arc)} has two failure arcs; keep one")
    chains = subgraph(graph, np.ones(graph.num_states, np.bool_), fails).graph
    for state in chains.targets[cyclic_arcs(chains)][:1].tolist():
        cycle = " -> ".join(naming.states.texts(np.array([*cycle_through(chains, state), state])))
        raise InputError(
            f"the failure arcs {cycle} form a cycle; for an arc that reads any other symbol, use "
            f"{OTHER}"
        )


def _source(graph: Graph, naming: Naming, arc: int) -> str:
    return naming.states.texts(graph.sources()[[arc]])[0]
