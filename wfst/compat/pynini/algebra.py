"""Pynini's operations on our immutable machines, whose labels are bare numbers throughout."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, chain
from typing import Any

import numpy as np

from wfst.algorithms.compose.driver import compose as compose_graphs
from wfst.algorithms.connect import connect
from wfst.algorithms.encode import encode
from wfst.algorithms.prefix_tree import prefix_tree
from wfst.algorithms.rational import linear_graph
from wfst.algorithms.small.compose import compose as compose_lists
from wfst.compat.pynini.errors import FstOpError
from wfst.compat.pynini.properties import is_weighted
from wfst.core.arrays import INF, Indices
from wfst.core.graph import EPSILON, NO_STATE, Graph, build_graph
from wfst.core.semirings import TROPICAL
from wfst.machines.deferred import machine as deferred
from wfst.machines.deferred.expression import Listed, Strings
from wfst.machines.named_graph import EMPTY_MACHINE, NamedGraph
from wfst.machines.ops import optimize, rational

_MOST_LISTED_ARCS = 150


def bare(graph: Graph) -> NamedGraph:
    """Return the machine of `graph`, without names."""
    return NamedGraph(graph, EMPTY_MACHINE.naming, None)


def strings(read: Sequence[int], written: Sequence[int]) -> NamedGraph:
    """Return the machine of one free path."""
    return deferred.from_leaf(Strings(read, None, written, None))


def one_path(graph: Graph, arcs: Indices) -> Graph:
    """Return the path of `graph` that follows `arcs` from the start, with its costs."""
    path = linear_graph(graph.inputs[arcs], graph.outputs[arcs])
    path.costs[:] = graph.costs[arcs]
    path.finals[-1] = graph.finals[graph.targets[arcs[-1]] if len(arcs) else graph.start]
    return path


def compose(left: NamedGraph, right: NamedGraph) -> NamedGraph:
    """Return the trimmed composition. Sides that share no label are no cause for a warning."""
    if deferred.is_small(left) and deferred.is_small(right):
        first, second = deferred.as_listed(left), deferred.as_listed(right)
        product = first and second and compose_lists(first.lists, second.lists, _MOST_LISTED_ARCS)
        if product:
            return deferred.from_leaf(Listed(product[0], None, None))
    return bare(compose_graphs(left.graph, right.graph).graph)


def cross(left: NamedGraph, right: NamedGraph) -> NamedGraph:
    """Return the machine from any input of `left` to any output of `right`."""
    if small := deferred.cross(left, right):
        return small
    if NO_STATE in (left.graph.start, right.graph.start):
        return EMPTY_MACHINE
    reader = replace(left.graph, outputs=np.zeros_like(left.graph.inputs))
    writer = replace(right.graph, inputs=np.zeros_like(right.graph.inputs))
    return rational.concat([bare(reader), bare(writer)])


def string_map(
    inputs: list[Sequence[int]], outputs: list[Sequence[int]], costs: list[float], in_log: bool
) -> NamedGraph:
    """Return the prefix tree that reads each of `inputs`, and then writes its output."""
    if not inputs:
        return EMPTY_MACHINE
    is_acceptor = inputs == outputs
    pieces = inputs if is_acceptor else list(chain.from_iterable(zip(inputs, outputs, strict=True)))
    offsets = np.fromiter(accumulate(map(len, pieces), initial=0), np.int64)
    labels = np.fromiter(chain.from_iterable(pieces), np.int64, offsets[-1])
    if not is_acceptor:  # The lowest bit marks a label that is written.
        labels = 2 * labels + np.repeat(np.arange(len(pieces)) & 1, np.diff(offsets))
        offsets = offsets[::2].copy()
    tree = prefix_tree(labels, offsets)
    read = written = tree.labels
    if not is_acceptor:
        written = np.where(tree.labels & 1, tree.labels >> 1, EPSILON)
        read = (tree.labels >> 1) - written
    log_finals = np.full(len(read) + 1, -INF)
    (np.logaddexp if in_log else np.maximum).at(log_finals, tree.ends, -np.array(costs))
    arcs = {"sources": tree.sources, "targets": np.arange(1, len(log_finals))}
    free = np.zeros(len(read))
    return bare(
        build_graph(0, 0.0 - log_finals, inputs=read, outputs=written, costs=free, **arcs).graph
    )


def minimize_encoded(graph: Graph, tolerance: float) -> Graph:
    """Determinize and minimize with labels and costs as one symbol, which always ends."""
    encoded, table = encode(connect(graph).graph, with_costs=True)
    options: dict[str, Any] = {"semiring": TROPICAL, "epsilons": "keep", "tolerance": tolerance}
    return table.decode(optimize.minimize(bare(encoded), **options).graph)


def with_arcs_in_order(graph: Graph, *keys: Indices) -> Graph:
    """Sort each state's arcs, stably, by the first of `keys`, then the second, and so on."""
    order = np.lexsort((*keys[::-1], graph.sources()))
    columns = ("targets", "inputs", "outputs", "costs")
    return replace(graph, **{name: getattr(graph, name)[order] for name in columns})


def require_acceptor(machine: NamedGraph, what: str, *, unweighted: bool = False) -> None:
    """Raise `FstOpError` unless `machine` is an acceptor, and if asked, has no weights."""
    if not np.array_equal(machine.graph.inputs, machine.graph.outputs):
        raise FstOpError(f"{what} must be an acceptor; use project() first")
    if unweighted and is_weighted(machine.graph):
        raise FstOpError(f'{what} must have no weights; use arcmap(fst, map_type="rmweight")')
