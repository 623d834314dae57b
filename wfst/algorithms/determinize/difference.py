"""Difference: the paths of a graph whose inputs an acceptor rejects.

The graph is composed with the complement of the acceptor, which has to be determinized for that. So
time and space can be exponential in the acceptor's size. No path's weight or output changes.
"""

from dataclasses import replace

import numpy as np

from wfst.algorithms.compose.driver import compose
from wfst.algorithms.phi_rho import ANY_OTHER, PhiRhoLabels
from wfst.algorithms.relabel import invert
from wfst.core.arrays import INF, Longs
from wfst.core.graph import Graph, build_graph


def complement(acceptor: Graph) -> Graph:
    """Return the unweighted acceptor of all the strings that a deterministic one rejects.

    Final and other states change roles, and whatever a state does not read leads by a rho arc to a
    new final state, the sink.
    """
    sink, states = acceptor.num_states, np.arange(acceptor.num_states + 1)
    labels = np.append(acceptor.inputs, np.full(sink + 1, ANY_OTHER))
    return build_graph(
        acceptor.start if sink else sink,
        np.append(np.where(acceptor.finals < INF, INF, 0.0), 0.0),
        sources=np.append(acceptor.sources(), states),
        targets=np.append(acceptor.targets, np.full(sink + 1, sink)),
        inputs=labels,
        outputs=labels,
        costs=np.zeros(len(labels)),
    ).graph


def restrict_inputs(graph: Graph, allowed: Graph) -> tuple[Graph, Longs]:
    """Return the paths whose inputs the `complement` `allowed` accepts, and their packed states."""
    is_acceptor = graph.inputs is graph.outputs
    reader = graph if is_acceptor else invert(graph)
    product, arcs, _, keys = compose(reader, allowed, PhiRhoLabels(other=ANY_OTHER))
    inputs = product.inputs if is_acceptor else graph.inputs[arcs]
    return replace(product, inputs=inputs, outputs=product.inputs), keys
