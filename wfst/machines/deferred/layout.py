"""Builds the graph of a rational expression, in one pass from the root and in linear time.

The result is what `wfst.algorithms.rational` makes one operation at a time, with the same state
numbers and arc order. Strings and small graphs are copied as lists, and large graphs as arrays.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import zip_longest
from typing import TypeAlias

import numpy as np

from wfst.algorithms.rational import linear_graph
from wfst.algorithms.small.arc_lists import ArcLists, ListedArc, Rows, as_graph, relabelled
from wfst.core.arrays import INF, offsets_of
from wfst.core.graph import EPSILON, NO_STATE, Graph, build_graph
from wfst.core.symbols import Symbols
from wfst.inference.symbol_matching import translate_labels
from wfst.machines.deferred.expression import (
    Arrays,
    Concatenation,
    Expression,
    Leaf,
    Listed,
    Loop,
    Sided,
    Sides,
    Strings,
    Union,
    Weighted,
    with_sides,
)
from wfst.machines.deferred.tables import LeafTable, built, label_map

# What the operations above a node do to each of its final states, innermost first, as a linked
# list. A step is (target, cost, rest). It gives the state an epsilon arc to `target` that carries
# the final cost, unless `target` is `NO_STATE`, and then adds `cost` to the final cost.
_Ending: TypeAlias = "tuple[int, float, _Ending] | None"

LARGEST_LISTED = 200  # States and arcs of a graph that is quicker to copy as lists.
# Lists of more states become arrays, or the garbage collector keeps visiting them.
_MOST_ROWS = 300
_NO_COST = -0.0  # Adding it changes nothing, not even the sign of a zero.


def lay_out(root: Expression, inputs: Symbols | None, outputs: Symbols | None) -> Graph:
    """Return the graph of `root`, labelled by name from the two tables.

    On a side whose table is None, the leaves keep their labels.
    """
    if type(root) is Strings:
        return linear_graph(list(root.read), list(root.written))
    if type(root) is Listed:
        return as_graph(root.lists)
    return _filled(_Builder(inputs, outputs), root).graph(root.start)


def lay_out_lists(root: Expression, inputs: Symbols | None, outputs: Symbols | None) -> ArcLists:
    """Like `lay_out`, for an expression whose size is at most `LARGEST_LISTED`."""
    builder = _filled(_Builder(inputs, outputs), root)
    return ArcLists(root.start, builder.rows, builder.finals)


def _filled(builder: _Builder, root: Expression) -> _Builder:
    pending: list[tuple[Expression, int, _Ending]] = [(root, 0, None)]
    views: list[tuple[int, Sides]] = []  # For each `Sided` above: the height of `pending` there.
    while pending:
        node, first, ending = pending.pop()  # `first` is the number of the node's first state.
        if len(builder.rows) > _MOST_ROWS:
            builder.close_lists()
        while views and len(pending) < views[-1][0]:
            views.pop()
        if views and isinstance(node, Leaf):
            node = with_sides(node, views[-1][1])
        if type(node) is Strings:
            builder.add_strings(node, first, ending)
        elif type(node) is Union:
            end, arcs = first + node.num_states, []
            for part in reversed(node.parts):
                end -= part.num_states
                arcs.append((end + part.start, EPSILON, EPSILON, 0.0))
                pending.append((part, end, ending))
            arcs.reverse()
            builder.rows.append(arcs)
            builder.finals.append(INF)
        elif type(node) is Concatenation:
            end, after, before = first + node.num_states, ending, len(node.parts)
            for part in reversed(node.parts):
                end, before = end - part.num_states, before - 1
                pending.append((part, end, after))
                start = end + part.start
                after = (start, _NO_COST, ending) if before >= node.least else (start, INF, None)
        elif type(node) is Loop:
            pending.append((node.part, first, (first + node.start, _NO_COST, ending)))
        elif type(node) is Weighted:
            pending.append((node.part, first, (NO_STATE, node.cost, ending)))
        elif type(node) is Arrays:
            builder.add_arrays(node, first, ending)
        elif type(node) is Listed:
            builder.add_listed(node, first, ending)
        elif type(node) is Sided:
            read, written = views[-1][1] if views else (0, 1)
            views.append((len(pending), (node.sides[read], node.sides[written])))
            pending.append((node.part, first, ending))
    return builder


class _Builder:
    """The states so far: `blocks` of arrays, and then lists. Targets are numbers in the whole."""

    def __init__(self, inputs: Symbols | None, outputs: Symbols | None) -> None:
        self.inputs, self.outputs = inputs, outputs
        self.blocks: list[Graph] = []
        self.rows: Rows = []
        self.finals: list[float] = []
        self._maps: dict[tuple[int, int], dict[int, int]] = {}  # By the identities of two tables.

    def add_strings(self, node: Strings, first: int, ending: _Ending) -> None:
        rows, finals, inputs, outputs = self.rows, self.finals, node.read, node.written
        if self.inputs is not None:
            inputs = list(map(label_map(node.inputs, self.inputs).__getitem__, inputs))
        if self.outputs is not None:
            outputs = list(map(label_map(node.outputs, self.outputs).__getitem__, outputs))
        for read, written in zip_longest(inputs, outputs, fillvalue=EPSILON):
            first += 1
            rows.append([(first, read, written, 0.0)])
            finals.append(INF)
        self._add_state([], 0.0, ending)

    def add_listed(self, node: Listed, first: int, ending: _Ending) -> None:
        lists = node.lists
        if self.inputs is not None or self.outputs is not None:
            maps = self._map(node.inputs, self.inputs), self._map(node.outputs, self.outputs)
            lists = relabelled(lists, *maps)
        for row, final in zip(lists.rows, lists.finals, strict=True):
            arcs = []
            for target, read, written, cost in row:
                arcs.append((first + target, read, written, cost))
            self._add_state(arcs, final, ending)

    def add_arrays(self, node: Arrays, first: int, ending: _Ending) -> None:
        graph = node.graph
        if self.inputs is not None:
            inputs = translate_labels(graph.inputs, built(node.inputs), self.inputs)
            graph = replace(graph, inputs=inputs)
        if self.outputs is not None:
            outputs = translate_labels(graph.outputs, built(node.outputs), self.outputs)
            graph = replace(graph, outputs=outputs)
        self.close_lists()
        self.blocks.append(_block(graph, first, ending))

    def _map(self, old: LeafTable, new: Symbols | None) -> dict[int, int] | None:
        """Return the `label_map`, which is kept since many leaves may share one large table."""
        if new is None or old is new:
            return None
        if (key := (id(old), id(new))) not in self._maps:
            self._maps[key] = label_map(old, new)
        return self._maps[key]

    def graph(self, start: int) -> Graph:
        if not self.blocks:
            return as_graph(ArcLists(start, self.rows, self.finals))
        self.close_lists()
        columns = {
            name: np.concatenate([getattr(block, name) for block in self.blocks])
            for name in ("targets", "inputs", "outputs", "costs", "finals")
        }
        degrees = np.concatenate([np.diff(block.offsets) for block in self.blocks])
        return Graph(start, offsets_of(degrees), **columns)

    def _add_state(self, arcs: list[ListedArc], final: float, ending: _Ending) -> None:
        while ending is not None and final < INF:
            target, cost, ending = ending
            if target != NO_STATE:
                arcs.append((target, EPSILON, EPSILON, final))
            final += cost
        self.rows.append(arcs)
        self.finals.append(final)

    def close_lists(self) -> None:
        if self.rows:
            self.blocks.append(as_graph(ArcLists(NO_STATE, self.rows, self.finals)))
            self.rows, self.finals = [], []


def _block(graph: Graph, first: int, ending: _Ending) -> Graph:
    """Return `graph` with its targets numbered from `first`, and `ending` applied."""
    finals = graph.finals
    sources, targets, costs = [], [graph.targets + np.int32(first)], [graph.costs]
    while ending is not None:
        target, cost, ending = ending
        if target != NO_STATE:
            sources.append(ends := np.flatnonzero(finals < INF).astype(np.int32))
            targets.append(np.full_like(ends, target))
            costs.append(finals[ends])
        finals = finals + cost
    if not sources:
        return replace(graph, targets=targets[0], finals=finals)
    epsilons = np.zeros(sum(map(len, sources)), np.int32)
    return build_graph(
        NO_STATE,
        finals,
        sources=np.concatenate([graph.sources(), *sources]),
        targets=np.concatenate(targets),
        inputs=np.append(graph.inputs, epsilons),
        outputs=np.append(graph.outputs, epsilons),
        costs=np.concatenate(costs),
    ).graph
