"""Encoding: a transducer as an acceptor whose symbols are its label pairs, or also their costs.

Algorithms for acceptors then apply to any transducer. States and arcs keep their numbers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Ints
from wfst.core.containers.hash_table import number_keys
from wfst.core.graph import Graph


class EncodeTable(NamedTuple):
    """What each symbol stands for. Symbol 0 is an epsilon arc of cost 0."""

    inputs: Ints
    outputs: Ints
    costs: Floats

    def decode(self, graph: Graph) -> Graph:
        """Return the transducer that the acceptor `graph` stands for."""
        inputs, outputs, costs = (column[graph.inputs] for column in self)
        return replace(graph, inputs=inputs, outputs=outputs, costs=graph.costs + costs)  # type: ignore[arg-type]


def encode(graph: Graph, *, with_costs: bool = False) -> tuple[Graph, EncodeTable]:
    """Return the acceptor, and the table that decodes it. `with_costs` encodes arc costs too."""
    # An epsilon arc of cost 0 goes first, so that it gets symbol 0.
    inputs, outputs = np.append(np.int32(0), graph.inputs), np.append(np.int32(0), graph.outputs)
    costs = np.append(0.0, graph.costs) if with_costs else np.zeros(len(inputs))
    symbols = number_keys(inputs.astype(np.int64) << 32 | outputs)
    if with_costs:
        # Most arcs are free, and NumPy's argsort is very slow on so many equal values.
        weighted, cost_numbers = costs != 0, np.zeros(len(costs), np.int64)
        cost_numbers[weighted] = 1 + np.unique(costs[weighted], return_inverse=True)[1]
        symbols = number_keys(symbols.astype(np.int64) << 32 | cost_numbers)
    representatives = np.zeros(symbols.max() + 1, np.int64)
    representatives[symbols] = np.arange(len(symbols))
    labels = symbols[1:]
    encoded = replace(graph, inputs=labels, outputs=labels, costs=graph.costs - costs[1:])
    return encoded, EncodeTable(
        inputs[representatives], outputs[representatives], costs[representatives]
    )
