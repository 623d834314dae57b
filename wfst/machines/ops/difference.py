"""The difference of two acceptors: the first, intersected with the complement of the second.

The second is determinized, so time and space can be exponential in its size.
"""

import numpy as np

from wfst.algorithms.rational import unweighted
from wfst.core.arrays import INF
from wfst.core.graph import build_graph
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import OTHER, Symbols, with_names
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import numeric_symbols
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.compose import compose
from wfst.machines.ops.optimize import determinize
from wfst.machines.ops.rational import as_acceptor, with_shared_tables


def difference(machine: NamedGraph, other: NamedGraph) -> NamedGraph:
    """Return the strings of the acceptor `machine`, with their weights, that `other` lacks."""
    left, right = as_acceptor(machine, "difference"), as_acceptor(other, "difference")
    if right.naming.inputs is None or left.naming.inputs is None:
        left, right = map(_with_table, with_shared_tables([left, right]))
    right = right.with_graph(unweighted(right.graph))
    result = compose(left, _complement(determinize(right, semiring=TROPICAL, epsilons="remove")))
    # If `machine` went by label numbers, so does the result.
    naming = result.naming._replace(inputs=machine.naming.inputs and result.naming.inputs)
    return NamedGraph(result.graph, naming, machine.semiring).projected("input")


def _with_table(acceptor: NamedGraph) -> NamedGraph:
    """Give an acceptor a symbol table if it has none, since `OTHER` needs one."""
    table = acceptor.naming.inputs or numeric_symbols(acceptor.graph.inputs)
    return acceptor.with_graph(acceptor.graph, Naming(acceptor.naming.states, table, table))


def _complement(acceptor: NamedGraph) -> NamedGraph:
    """Return the unweighted acceptor of all the strings that a deterministic one rejects.

    Final and other states change roles, and whatever a state does not read leads by a rho arc to a
    new final state, the sink.
    """
    graph = acceptor.graph
    sink = graph.num_states
    table = with_names(acceptor.naming.inputs or Symbols(), {OTHER: 0})
    rho = table.label(OTHER)
    without_rho = np.setdiff1d(np.arange(sink + 1), graph.sources()[graph.inputs == rho])
    labels = np.append(graph.inputs, np.full(len(without_rho), rho))
    targets = np.where(graph.costs < INF, graph.targets, sink)
    complement = build_graph(
        graph.start if graph.num_states else sink,
        np.append(np.where(graph.finals < INF, INF, 0.0), 0.0),
        sources=np.append(graph.sources(), without_rho),
        targets=np.append(targets, np.full_like(without_rho, sink)),
        inputs=labels,
        outputs=labels,
        costs=np.zeros(len(labels)),
    ).graph
    return NamedGraph(complement, Naming(NUMBERED, table, table), None)
