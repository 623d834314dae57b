"""Rational expressions: immutable trees of union, concatenation, repetition and weighting.

A tree can be as deep as a loop is long, so nothing may recurse over one. Every node has at least
one state.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

from wfst.algorithms.small.arc_lists import ArcLists
from wfst.core.graph import Graph
from wfst.machines.deferred.tables import LeafTable

Sides: TypeAlias = tuple[int, int]  # Each is 0 for the input side, or 1 for the output side.


class Expression:
    """What every node knows of the graph that it stands for, without building it."""

    __slots__ = ("ending_steps", "nodes", "num_states", "size", "start")

    start: int
    num_states: int
    size: int  # The states, and the arcs of the leaves.
    nodes: int  # A node that is used twice counts twice.
    ending_steps: int  # The most operations in a row that act on one final state.


class Leaf(Expression):
    """States and arcs, and the two tables that name their labels."""

    __slots__ = ("inputs", "outputs")

    inputs: LeafTable
    outputs: LeafTable


class Strings(Leaf):
    """One path that reads and writes labels. The shorter side is padded with epsilons."""

    __slots__ = ("read", "written")

    def __init__(
        self, read: Sequence[int], inputs: LeafTable, written: Sequence[int], outputs: LeafTable
    ) -> None:
        self.read, self.written = read, written
        self.inputs, self.outputs = inputs, outputs
        self.num_states = states = (len(read) if len(read) > len(written) else len(written)) + 1
        self.start, self.size, self.nodes, self.ending_steps = 0, 2 * states - 1, 1, 0


class Listed(Leaf):
    """A small graph as lists."""

    __slots__ = ("lists",)

    def __init__(self, lists: ArcLists, inputs: LeafTable, outputs: LeafTable) -> None:
        self.lists, self.inputs, self.outputs = lists, inputs, outputs
        self.start, self.num_states = lists.start, len(lists.rows)
        self.size, self.nodes, self.ending_steps = sum(map(len, lists.rows), self.num_states), 1, 0


class Arrays(Leaf):
    """A large graph."""

    __slots__ = ("graph",)

    def __init__(self, graph: Graph, inputs: LeafTable, outputs: LeafTable) -> None:
        self.graph, self.inputs, self.outputs = graph, inputs, outputs
        self.start, self.num_states, self.size = graph.start, graph.num_states, graph.size
        self.nodes, self.ending_steps = 1, 0


class Union(Expression):
    """A new start state, with an epsilon arc to each of `parts`."""

    __slots__ = ("parts",)

    def __init__(self, parts: Sequence[Expression]) -> None:
        states = size = nodes = 1
        steps = 0
        for part in parts:
            states, size, nodes = states + part.num_states, size + part.size, nodes + part.nodes
            steps = part.ending_steps if part.ending_steps > steps else steps
        self.parts, self.start, self.num_states = parts, 0, states
        self.size, self.nodes, self.ending_steps = size, nodes, steps


class Concatenation(Expression):
    """Each of `parts` in turn. A path may stop once it has been through `least` of them."""

    __slots__ = ("least", "parts")

    def __init__(self, parts: Sequence[Expression], least: int) -> None:
        states = size = nodes = steps = 0
        for count, part in enumerate(parts, 1):
            states, size, nodes = states + part.num_states, size + part.size, nodes + part.nodes
            if count >= least:
                steps = max(steps, part.ending_steps + (count < len(parts)))
        self.parts, self.least, self.start, self.num_states = parts, least, parts[0].start, states
        self.size, self.nodes, self.ending_steps = size, nodes + 1, steps


class _Unary(Expression):
    __slots__ = ("part",)

    def __init__(self, part: Expression) -> None:
        self.part, self.start, self.num_states = part, part.start, part.num_states
        self.size, self.nodes, self.ending_steps = part.size, part.nodes + 1, part.ending_steps + 1


class Loop(_Unary):
    """`part`, with an epsilon arc from each final state back to the start."""

    __slots__ = ()


class Weighted(_Unary):
    """`part`, with `cost` added to each final cost."""

    __slots__ = ("cost",)

    def __init__(self, part: Expression, cost: float) -> None:
        super().__init__(part)
        self.cost = cost


class Sided(_Unary):
    """`part`, inverted or projected: it reads its side `sides[0]`, and writes `sides[1]`."""

    __slots__ = ("sides",)

    def __init__(self, part: Expression, sides: Sides) -> None:
        super().__init__(part)
        self.sides = sides


def with_sides(leaf: Leaf, sides: Sides) -> Leaf:
    """Return the leaf that reads side `sides[0]` of `leaf`, and writes side `sides[1]`."""
    i, o = sides
    tables = leaf.inputs, leaf.outputs
    if isinstance(leaf, Strings):
        # A projection keeps the epsilons that pad its side.
        length = leaf.num_states - 1
        labels = [[*side, *[0] * (length - len(side))] for side in (leaf.read, leaf.written)]
        return Strings(labels[i], tables[i], labels[o], tables[o])
    if isinstance(leaf, Listed):
        rows = [
            [(t, b if i else a, b if o else a, c) for t, a, b, c in row] for row in leaf.lists.rows
        ]
        return Listed(ArcLists(leaf.start, rows, leaf.lists.finals), tables[i], tables[o])
    assert isinstance(leaf, Arrays)
    columns = leaf.graph.inputs, leaf.graph.outputs
    return Arrays(replace(leaf.graph, inputs=columns[i], outputs=columns[o]), tables[i], tables[o])
