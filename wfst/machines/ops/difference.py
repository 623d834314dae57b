"""Difference, and the priority union and lenient composition built on it (Karttunen 1998).

All three drop the paths of one machine whose inputs another reads. None needs an alphabet, since a
complement reads every other symbol by a rho arc.
"""

from dataclasses import replace

import numpy as np

from wfst.algorithms.determinize.difference import complement, restrict_inputs
from wfst.algorithms.rational import unweighted
from wfst.algorithms.small import difference as small
from wfst.algorithms.small.arc_lists import as_graph, as_lists, lists_are_allowed
from wfst.core.arrays import INF
from wfst.core.graph import Graph
from wfst.core.semirings import TROPICAL
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED, StateNames, paired_states
from wfst.inference.symbol_matching import UNMATCHED, labels_agree, named_like, translate_labels
from wfst.machines.deferred import machine as deferred
from wfst.machines.deferred import tables
from wfst.machines.deferred.expression import Listed
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.byte_machines import in_common_bytes
from wfst.machines.ops.compose import compose
from wfst.machines.ops.flag_diacritics import flag_free
from wfst.machines.ops.longer_symbols import warn_of_spelled_inputs
from wfst.machines.ops.optimize import determinize
from wfst.machines.ops.phi_rho import expanded, with_rho_blocked
from wfst.machines.ops.rational import as_acceptor, union

_MOST_LISTED_ARCS = 400  # Of a complement or a difference that is quicker to make as lists.
_LARGEST_CLASS = 800  # States and arcs. Up to this size, lists beat the set-up of the kernels.


def difference(machine: NamedGraph, other: NamedGraph) -> NamedGraph:
    """Return the strings of the acceptor `machine`, with their weights, that `other` lacks."""
    warn_of_spelled_inputs([machine, other])
    return _small_difference(machine, other) or _without_inputs(
        as_acceptor(machine, "difference"), as_acceptor(other, "difference")
    ).projected("input")


def priority_union(machine: NamedGraph, other: NamedGraph) -> NamedGraph:
    """Return the paths of `machine`, and those of `other` whose input `machine` does not read."""
    return union([machine, _without_inputs(other, flag_free(machine).projected("input"))])


def lenient_compose(machine: NamedGraph, other: NamedGraph) -> NamedGraph:
    """Return the composition, and the paths of `machine` for the inputs that it would lose."""
    return priority_union(compose(machine, other), machine)


def _small_difference(machine: NamedGraph, other: NamedGraph) -> NamedGraph | None:
    """Subtract small acceptors whose labels agree, as lists. None for any others."""
    if not (deferred.is_small(machine) and deferred.is_small(other)):
        return None
    left, right = (
        (listed := deferred.as_listed(each)) and deferred.as_acceptor(listed)
        for each in (machine, other)
    )
    if not (left and right and tables.labels_agree(left.inputs, right.inputs)):
        return None
    if deferred.state_names_of(machine) is not NUMBERED:
        return None
    allowed = small.complement(right.lists, _MOST_LISTED_ARCS)
    lists = allowed and small.restrict_inputs(left.lists, allowed, _MOST_LISTED_ARCS)
    return lists and deferred.from_leaf(Listed(lists, left.inputs, left.inputs), machine.semiring)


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
    graph, states = _subtracted(plain.graph, machine.naming.states, excluded)
    result = plain.with_graph(graph, plain.naming._replace(states=states))
    return result if plain is machine else with_rho_blocked(result)


def _subtracted(graph: Graph, names: StateNames, excluded: Graph) -> tuple[Graph, StateNames]:
    """Drop the paths whose input `excluded` reads. No label is special. Also names the states."""
    is_small = 0 < excluded.size <= _MOST_LISTED_ARCS and lists_are_allowed()
    if is_small and (listed := small.complement(as_lists(excluded), _MOST_LISTED_ARCS)):
        # Such as a class of characters in UTF-8, less a few.
        if names is NUMBERED and 0 < graph.size <= _LARGEST_CLASS and len(listed.moves) < 10:
            lists = small.restrict_inputs(as_lists(graph), listed, 3 * _LARGEST_CLASS)
            if lists:
                return as_graph(lists), names
        allowed = as_graph(listed.lists())
    else:
        bare = NamedGraph(unweighted(excluded), Naming(NUMBERED, None, None), None).projected(
            "input"
        )
        allowed = complement(determinize(bare, semiring=TROPICAL, epsilons="remove").graph)
    graph, keys = restrict_inputs(graph, allowed)
    return graph, paired_states(names, NUMBERED, keys)
