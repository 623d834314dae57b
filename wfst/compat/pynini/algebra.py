"""Pynini's operations on our immutable machines, whose labels are bare numbers throughout."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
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
from wfst.core.arrays import INF, Indices, offsets_of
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
    """Return the prefix tree of `inputs`, which writes each output label as soon as it is known.

    This is Pynini's shape. One that wrote later would make some real compositions twice as large.
    """
    if not inputs:
        return EMPTY_MACHINE
    sides = [inputs] if inputs == outputs else [inputs, _written_early(inputs, outputs)]
    lengths = np.array([list(map(len, side)) for side in sides], np.int64)
    offsets = offsets_of(lengths.max(axis=0))
    labels = np.zeros((len(sides), offsets[-1]), np.int64)  # The shorter side ends in epsilons.
    for row, side, own in zip(labels, sides, lengths, strict=True):
        places = np.arange(own.sum()) + np.repeat(offsets[:-1] - offsets_of(own)[:-1], own)
        row[places] = np.fromiter(chain.from_iterable(side), np.int64, len(places))
    pairs, numbers = np.unique(labels[0] << 32 | labels[-1], return_inverse=True)
    tree = prefix_tree(numbers.astype(np.int64), offsets)
    read, written = np.divmod(pairs[tree.labels], 1 << 32)
    log_finals = np.full(len(read) + 1, -INF)
    (np.logaddexp if in_log else np.maximum).at(log_finals, tree.ends, -np.array(costs))
    arcs = {"sources": tree.sources, "targets": np.arange(1, len(log_finals))}
    free = np.zeros(len(read))
    return bare(
        build_graph(0, 0.0 - log_finals, inputs=read, outputs=written, costs=free, **arcs).graph
    )


def _written_early(
    inputs: list[Sequence[int]], outputs: list[Sequence[int]]
) -> list[Sequence[int]]:
    """Return each output, with an epsilon at each input label that leaves its next label open."""
    padded = list(outputs)
    # Entries that agree so far, their padded output, and how many of its labels are real.
    pending: list[tuple[Sequence[int], tuple[int, ...], int]] = [(range(len(inputs)), (), 0)]
    while pending:
        group, prefix, done = pending.pop()
        depth, branches = len(prefix), defaultdict(list)
        for k in group:
            if len(group) == 1 or len(inputs[k]) == depth:
                padded[k] = (*prefix, *outputs[k][done:])
            else:
                branches[inputs[k][depth]].append(k)
        for branch in branches.values():
            following = {outputs[k][done] if done < len(outputs[k]) else EPSILON for k in branch}
            label = following.pop() if len(following) == 1 else EPSILON
            pending.append((branch, (*prefix, label), done + (label != EPSILON)))
    return padded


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
