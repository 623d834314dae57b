"""Difference, and the priority union and lenient composition built on it (Karttunen 1998).

All three drop the paths of one machine whose inputs another reads. None needs an alphabet, since a
complement reads every other symbol by a rho arc.
"""

from dataclasses import replace

import numpy as np

from wfst.algorithms.determinize.difference import complement, restrict_inputs
from wfst.algorithms.rational import unweighted
from wfst.core.arrays import INF
from wfst.core.graph import Graph
from wfst.core.semirings import TROPICAL
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED, paired_states
from wfst.inference.symbol_matching import UNMATCHED, labels_agree, named_like, translate_labels
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.byte_machines import in_common_bytes
from wfst.machines.ops.compose import compose
from wfst.machines.ops.flag_diacritics import flag_free
from wfst.machines.ops.optimize import determinize
from wfst.machines.ops.phi_rho import expanded, with_rho_blocked
from wfst.machines.ops.rational import as_acceptor, union


def difference(machine: NamedGraph, other: NamedGraph) -> NamedGraph:
    """Return the strings of the acceptor `machine`, with their weights, that `other` lacks."""
    return _without_inputs(as_acceptor(machine, "difference"), as_acceptor(other, "difference"))


def priority_union(machine: NamedGraph, other: NamedGraph) -> NamedGraph:
    """Return the paths of `machine`, and those of `other` whose input `machine` does not read."""
    return union([machine, _without_inputs(other, flag_free(machine).projected("input"))])


def lenient_compose(machine: NamedGraph, other: NamedGraph) -> NamedGraph:
    """Return the composition, and the paths of `machine` for the inputs that it would lose."""
    return priority_union(compose(machine, other), machine)


def _without_inputs(machine: NamedGraph, acceptor: NamedGraph) -> NamedGraph:
    """Return the trimmed `machine` without the paths whose input is a string of `acceptor`."""
    machine, acceptor = in_common_bytes([flag_free(machine), flag_free(acceptor)])
    table, other_table = machine.naming.inputs, acceptor.naming.inputs
    if table is not None and other_table is None:
        other_table = named_like(table, acceptor.graph.inputs)
        acceptor = acceptor.with_graph(acceptor.graph, Naming(NUMBERED, other_table, other_table))
    plain = expanded(machine, other_table or ())
    table = plain.naming.inputs
    if table is None and other_table is not None:
        table = named_like(other_table, plain.graph.inputs)
    acceptor = expanded(acceptor, table or ())
    excluded, other_table = acceptor.graph, acceptor.naming.inputs
    if table is not None and other_table is not None and not labels_agree(table, other_table):
        labels = translate_labels(excluded.inputs, other_table, table)
        if labels is not excluded.inputs:
            costs = np.where(labels == UNMATCHED, INF, excluded.costs)
            excluded = replace(excluded, inputs=labels, outputs=labels, costs=costs)
    graph, keys = restrict_inputs(plain.graph, _complement(excluded))
    states = paired_states(machine.naming.states, NUMBERED, keys)
    result = plain.with_graph(graph, plain.naming._replace(states=states))
    return result if plain is machine else with_rho_blocked(result)


def _complement(graph: Graph) -> Graph:
    """Return the complement of the inputs of `graph`, in which no label is special."""
    bare = NamedGraph(unweighted(graph), Naming(NUMBERED, None, None), None).projected("input")
    return complement(determinize(bare, semiring=TROPICAL, epsilons="remove").graph)
