"""Changing labels. Arcs and states keep their numbers, and arrays that stay the same are shared."""

from dataclasses import replace
from typing import Literal, TypeAlias

import numpy as np

from wfst.core.graph import Graph

Side: TypeAlias = Literal["input", "output"]


def invert(graph: Graph) -> Graph:
    """Swap input and output labels."""
    return replace(graph, inputs=graph.outputs, outputs=graph.inputs)


def project(graph: Graph, side: Side) -> Graph:
    """Copy the labels of `side` to the other side."""
    labels = graph.inputs if side == "input" else graph.outputs
    return replace(graph, inputs=labels, outputs=labels)


def erase_inputs(graph: Graph) -> Graph:
    """Make every arc a null arc: one whose input is epsilon."""
    return replace(graph, inputs=np.zeros_like(graph.inputs))
