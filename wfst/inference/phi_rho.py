"""`FAILURE` (phi) and `OTHER` (rho) by name: checking their use, and expanding them.

An algorithm that does not know these labels runs on the result of `expand_phi_rho`, and
`block_named_symbols` is then called on what it returns. `wfst.algorithms.phi_rho` does the work on
numbers.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import connect, subgraph, subgraph_with_arcs, useful
from wfst.algorithms.phi_rho import (
    ABSENT,
    NO_PHI_RHO,
    PhiRhoLabels,
    block_rho,
    blocking_arcs,
    expand_phi,
    expand_rho,
)
from wfst.algorithms.scc import cycle_through, cyclic_arcs
from wfst.core.arrays import INF, Flags, Indices, Ints
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, Derived, Graph
from wfst.core.symbols import (
    FAILURE,
    OTHER,
    Name,
    Symbols,
    flags_in,
    label_array,
    names_and_labels,
    positions_by_text,
    preferred_labels,
    with_names,
)
from wfst.inference.path import Naming
from wfst.inference.symbol_matching import translate_labels


class ExpandedGraph(NamedTuple):
    """A graph without failure arcs, in which `OTHER` means: not in the input table."""

    graph: Graph
    naming: Naming
    arcs: Indices  # By arc: the original arc that it came from.


def label_in(table: Symbols | None, name: str) -> int:
    """Return the label of a reserved `name`, or `ABSENT`."""
    return table.label(name) if table is not None and name in positions_by_text(table) else ABSENT


def phi_rho_labels(graph: Graph, naming: Naming) -> PhiRhoLabels:
    """Return the special labels that `graph` uses. Raises `InputError` if it misuses them."""
    labels = []
    for name in (FAILURE, OTHER):
        read, written = label_in(naming.inputs, name), label_in(naming.outputs, name)
        if written != ABSENT:
            bad = np.flatnonzero((graph.outputs == written) & (graph.inputs != read))
            if len(bad):
                raise InputError(
                    f"an arc from state {_source_name(graph, naming, bad[0])} would write {name} "
                    "without reading it, which has no meaning; give the symbols arcs of their own"
                )
        labels.append(read if read != ABSENT and read in graph.inputs else ABSENT)
    if labels[0] != ABSENT:
        _check_failures(graph, naming, graph.inputs == labels[0])
    return PhiRhoLabels(*labels)


def trimmed(graph: Graph, phi_rho: PhiRhoLabels) -> Derived:
    """Drop what lies on no accepting path, without changing what phi and rho arcs match.

    A dead arc that keeps its state from taking a phi or rho arc stays, as a loop of infinite cost.
    """
    if phi_rho == NO_PHI_RHO:
        return connect(graph)
    states, sources = useful(graph), graph.sources()
    live = states[sources] & states[graph.targets] & (graph.costs < INF)
    blocking = states[sources] & ~live & blocking_arcs(graph, phi_rho)
    targets = np.where(blocking, sources, graph.targets)
    costs = np.where(blocking, INF, graph.costs)
    return subgraph_with_arcs(replace(graph, targets=targets, costs=costs), states, live | blocking)


def expand_phi_rho(
    graph: Graph, naming: Naming, phi_rho: PhiRhoLabels, more: Iterable[Name] = ()
) -> ExpandedGraph:
    """Expand phi and rho arcs into plain ones, for the symbols of both sides and for `more`."""
    arcs: Indices = np.arange(graph.num_arcs)
    if phi_rho.failure != ABSENT:
        graph, arcs, _ = expand_phi(graph, phi_rho)
    if phi_rho.other != ABSENT and naming.inputs is not None:
        names = preferred_labels([*(naming.outputs or ()), *more])
        inputs, outputs = with_names(naming.inputs, names), naming.outputs
        graph, origins, _ = expand_rho(graph, phi_rho.other, ordinary_labels(inputs))
        copies = graph.outputs == label_in(outputs, OTHER)
        if outputs is not None and copies.any():
            outputs = with_names(outputs, dict(names_and_labels(inputs)))
            graph.outputs[copies] = translate_labels(graph.inputs[copies], inputs, outputs)
        naming, arcs = naming._replace(inputs=inputs, outputs=outputs), arcs[origins]
    if phi_rho != NO_PHI_RHO:
        graph, kept, _ = subgraph(graph, np.ones(graph.num_states, np.bool_))
        arcs = arcs[kept]
    return ExpandedGraph(graph, naming, arcs)


def block_named_symbols(graph: Graph, naming: Naming) -> Derived | None:
    """Keep the `OTHER` arcs of an expanded graph from matching a symbol of its input table.

    Returns None if the graph has no such arcs.
    """
    other = phi_rho_labels(graph, naming).other
    if other == ABSENT or naming.inputs is None:
        return None
    return block_rho(graph, other, ordinary_labels(naming.inputs))


def ordinary_labels(table: Symbols) -> Ints:
    """Return the labels of `table`, except those of `FAILURE`, `OTHER` and flag diacritics."""
    labels, special = label_array(table), [label_in(table, FAILURE), label_in(table, OTHER)]
    return labels[~np.isin(labels, [*special, *flags_in(table)])]


def _check_failures(graph: Graph, naming: Naming, is_failure: Flags) -> None:
    """Raise `InputError` for failure arcs that write, share a source, or form a cycle."""
    arcs = np.flatnonzero(is_failure)
    silent = np.isin(graph.outputs[arcs], [EPSILON, label_in(naming.outputs, FAILURE)])
    if len(writing := arcs[~silent]):
        raise InputError(
            f"the failure arc of state {_source_name(graph, naming, writing[0])} writes a symbol; "
            f"make its output epsilon or {FAILURE}"
        )
    if len(repeated := arcs[1:][np.diff(graph.sources()[arcs]) == 0]):
        source = _source_name(graph, naming, repeated[0])
        raise InputError(f"state {source} has two failure arcs; keep one")
    chains = subgraph(graph, np.ones(graph.num_states, np.bool_), is_failure).graph
    if len(on_cycles := chains.targets[cyclic_arcs(chains)]):
        state = int(on_cycles[0])
        cycle = " -> ".join(naming.states.texts(np.array([*cycle_through(chains, state), state])))
        raise InputError(
            f"the failure arcs {cycle} form a cycle; for an arc that reads any other symbol, use "
            f"{OTHER}"
        )


def _source_name(graph: Graph, naming: Naming, arc: int) -> str:
    return naming.states.texts(graph.sources()[[arc]])[0]
