"""Pynini's operations on our immutable machines, whose labels are bare numbers throughout.

Where an operation has several equivalent results, these choose OpenFst's: how the two sides are
aligned, where costs sit, and the order of arcs. Grammars depend on that, since it decides their
ties, and how large a later composition grows.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, chain
from operator import itemgetter
from typing import Any

import numpy as np

from wfst.algorithms import rational as graphs
from wfst.algorithms.compose.driver import ComposeLimits
from wfst.algorithms.compose.driver import compose as compose_graphs
from wfst.algorithms.connect import connect, subgraph
from wfst.algorithms.encode import encode
from wfst.algorithms.optimize import reduce_without_epsilons
from wfst.algorithms.prefix_tree import prefix_tree
from wfst.algorithms.push_labels import push_labels
from wfst.algorithms.rational import linear_graph
from wfst.algorithms.relabel import Side, erase_inputs, invert
from wfst.algorithms.rmepsilon import epsilon_arcs, remove_epsilons
from wfst.algorithms.small.arc_lists import ArcLists, as_graph
from wfst.algorithms.small.compose import compose as compose_lists
from wfst.compat.pynini.errors import FstOpError
from wfst.compat.pynini.properties import are_sorted, is_weighted
from wfst.core.arrays import INF, LARGEST_ID, Indices
from wfst.core.graph import EPSILON, Graph, build_graph, cached
from wfst.core.semirings import LOG, TROPICAL, BuiltinSemiring
from wfst.machines.deferred import machine as deferred
from wfst.machines.deferred.expression import Listed, Strings
from wfst.machines.named_graph import EMPTY_MACHINE, NamedGraph
from wfst.machines.ops import optimize

_MOST_LISTED_ARCS = 150
_LIMITS = ComposeLimits(LARGEST_ID, LARGEST_ID)  # Pynini has none, nor a way to raise one.
_BOTH, _RIGHT = 1, 2
_LABELS = itemgetter(1, 2)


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
    """Return the trimmed composition. Sides that share no label are no cause for a warning.

    Where both machines can move alone, OpenFst lets the left go first and we the right, so such
    machines are composed as their inverses.
    """
    if deferred.is_small(left) and deferred.is_small(right):
        first, second = deferred.as_listed(left), deferred.as_listed(right)
        if first and second:
            inverses = _inverse_lists(second.lists), _inverse_lists(first.lists)
            if product := compose_lists(*inverses, _MOST_LISTED_ARCS):
                return deferred.from_leaf(Listed(_inverse_lists(product[0]), None, None))
    if left.graph.outputs.all():
        ordered = _input_sorted(right.graph) or right.graph
        return bare(compose_graphs(left.graph, ordered, limits=_LIMITS).graph)
    inverse = compose_graphs(_inverse(right.graph), _inverse(left.graph), limits=_LIMITS)
    return bare(invert(inverse.graph))


_inverse = cached(invert)


def _inverse_lists(lists: ArcLists) -> ArcLists:
    rows = [[(target, o, i, cost) for target, i, o, cost in row] for row in lists.rows]
    return ArcLists(lists.start, rows, lists.finals)


@cached
def _input_sorted(graph: Graph) -> Graph | None:
    """Return `graph` as Pynini sorts a right operand; None if it needs no sorting."""
    return None if are_sorted(graph, graph.inputs) else sorted_by(graph, "input")


def cross(left: NamedGraph, right: NamedGraph) -> NamedGraph:
    """Return the machine from any input of `left` to any output of `right`.

    Its arcs pair the labels of the two strings in turn, until one of them ends.
    """
    first, second = _string_of(left), _string_of(right)
    if first and second:
        return strings(first.read, second.written)
    if (first and not first.read) or (second and not second.written):
        if small := deferred.cross(left, right):
            return small
        if first:
            return bare(erase_inputs(right.graph))
        return bare(replace(left.graph, outputs=np.zeros_like(left.graph.outputs)))
    # The two are composed through a label for a step of both, and one for a step of the right.
    reader = replace(left.graph, outputs=np.sign(left.graph.inputs) * np.int32(_BOTH))
    writer = replace(right.graph, inputs=np.sign(right.graph.outputs) * np.int32(_BOTH))
    reader = graphs.concatenation([reader, _loops((EPSILON, _RIGHT))])
    writer = compose_graphs(_loops((_BOTH, _BOTH), (_RIGHT, _BOTH)), writer).graph
    writer = graphs.concatenation([writer, _loops((_BOTH, EPSILON))])
    return bare(compose_graphs(reader, writer).graph)


def _loops(*pairs: tuple[int, int]) -> Graph:
    return as_graph(ArcLists(0, [[(0, read, written, 0.0) for read, written in pairs]], [0.0]))


def _string_of(machine: NamedGraph) -> Strings | None:
    """Return the one free path that `machine` was made as, if it is known to be one."""
    root = vars(machine).get("description", [None])[0]
    return root if isinstance(root, Strings) else None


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
    graph = build_graph(0, 0.0 - log_finals, inputs=read, outputs=written, costs=free, **arcs).graph
    if not is_acceptor:
        graph = _without_epsilons(push_labels(connect(graph).graph).graph, in_log)
    return bare(sorted_by(graph, "input"))


def optimized(machine: NamedGraph, semiring: BuiltinSemiring[float]) -> NamedGraph:
    """Return the minimal machine over label pairs and costs, so that costs stay on their arcs."""
    listed = deferred.as_listed(machine)
    if listed and not any(arc[3] for row in listed.lists.rows for arc in row):
        machine = optimize.optimize(machine, semiring=semiring)
        if listed := deferred.as_listed(machine):
            rows = [sorted(row, key=_LABELS) for row in listed.lists.rows]
            return deferred.from_leaf(Listed(listed.lists._replace(rows=rows), None, None))
    elif semiring is LOG or not machine.graph.costs.any():
        machine = optimize.optimize(machine, semiring=semiring)
    else:
        graph = reduce_without_epsilons(connect(machine.graph).graph, False, _optimized_with_costs)
        return bare(_cheapest_of_parallel_arcs(sorted_by(graph, "input")))
    return bare(sorted_by(machine.graph, "input"))


def _optimized_with_costs(graph: Graph) -> Graph:
    rounded = replace(graph, costs=graph.costs.astype(np.float32).astype(np.float64))
    encoded, table = encode(rounded, with_costs=True)
    return table.decode(optimize.optimize(bare(encoded), semiring=TROPICAL).graph)


def _cheapest_of_parallel_arcs(graph: Graph) -> Graph:
    """Keep one arc for each source, label pair and target. The arcs must be sorted by labels."""
    changes = np.diff(graph.sources()) | np.diff(graph.inputs) | np.diff(graph.outputs)
    repeats = np.append(False, changes == 0)[: graph.num_arcs]
    arcs = np.flatnonzero(repeats | np.roll(repeats, -1))
    keys = np.cumsum(~repeats[arcs]) << 32 | graph.targets[arcs]
    order = np.lexsort((graph.costs[arcs], keys))
    kept = np.ones(graph.num_arcs, np.bool_)
    kept[arcs[order[1:][np.diff(keys[order]) == 0]]] = False
    return graph if kept.all() else subgraph(graph, np.ones(graph.num_states, np.bool_), kept).graph


def without_epsilons(graph: Graph, in_log: bool) -> Graph:
    """Remove epsilons, and like OpenFst, leave each state's arcs in the reverse order."""
    graph = connect(graph).graph
    backwards = np.repeat(graph.offsets[:-1] + graph.offsets[1:] - 1, np.diff(graph.offsets))
    return _without_epsilons(_with_arcs(graph, backwards - np.arange(graph.num_arcs)), in_log)


def without_final_epsilons(graph: Graph, in_log: bool) -> Graph:
    """Turn each epsilon arc to a state that has no arcs into a final cost, and trim."""
    ending = epsilon_arcs(graph) & (np.diff(graph.offsets) == 0)[graph.targets]
    log_finals, costs = -graph.finals, (graph.costs + graph.finals[graph.targets])[ending]
    (np.logaddexp if in_log else np.maximum).at(log_finals, graph.sources()[ending], -costs)
    costs = np.where(ending, INF, graph.costs)
    return connect(replace(graph, costs=costs, finals=0.0 - log_finals)).graph


def _without_epsilons(graph: Graph, in_log: bool) -> Graph:
    removed = remove_epsilons(graph, in_log=in_log, max_arcs=optimize.DEFAULT_MAX_ARCS)
    if removed is None:
        raise FstOpError("without epsilons the machine would be too large; leave them in")
    return removed[0]


def minimize_encoded(graph: Graph, tolerance: float) -> Graph:
    """Determinize and minimize with labels and costs as one symbol, which always ends."""
    encoded, table = encode(connect(graph).graph, with_costs=True)
    options: dict[str, Any] = {"semiring": TROPICAL, "epsilons": "keep", "tolerance": tolerance}
    return table.decode(optimize.minimize(bare(encoded), **options).graph)


def sorted_by(graph: Graph, side: Side) -> Graph:
    """Sort each state's arcs by the labels of `side`, and then by those of the other."""
    first, second = (graph.inputs, graph.outputs)[:: 1 if side == "input" else -1]
    span = int(max(first.max(initial=0), second.max(initial=0))) + 1
    if span * span * graph.num_states >= 1 << 63:
        return _with_arcs(graph, np.lexsort((second, first, graph.sources())))
    keys = (graph.sources().astype(np.int64) * span + first) * span + second
    return _with_arcs(graph, keys.argsort(kind="stable"))


def _with_arcs(graph: Graph, order: Indices) -> Graph:
    columns = ("targets", "inputs", "outputs", "costs")
    return replace(graph, **{name: getattr(graph, name)[order] for name in columns})


def require_acceptor(machine: NamedGraph, what: str, *, unweighted: bool = False) -> None:
    """Raise `FstOpError` unless `machine` is an acceptor, and if asked, has no weights."""
    if not np.array_equal(machine.graph.inputs, machine.graph.outputs):
        raise FstOpError(f"{what} must be an acceptor; use project() first")
    if unweighted and is_weighted(machine.graph):
        raise FstOpError(f'{what} must have no weights; use arcmap(fst, map_type="rmweight")')
