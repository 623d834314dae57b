"""A small graph as a Python list of arcs for each state, and conversion to and from arrays."""

import os
from collections.abc import Callable, Mapping
from itertools import accumulate, chain, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from wfst.core.graph import Graph
from wfst.core.semirings import log_plus

ListedArc: TypeAlias = tuple[int, int, int, float]  # Target, input, output and cost.
Rows: TypeAlias = list[list[ListedArc]]
Plus: TypeAlias = Callable[[float, float], float]


class ArcLists(NamedTuple):
    """The same states and arcs as a `Graph`, in the same order. Never changed once made."""

    start: int
    rows: Rows  # By state: the arcs that leave it.
    finals: list[float]


def lists_are_allowed() -> bool:
    """Say whether lists may stand in for kernels: not if `WFST_JIT` asks for a tier of those."""
    return (os.environ.get("WFST_JIT") or "auto") == "auto"


def plus_of(in_log: bool) -> Plus:
    """Return the sum of two costs in the log semiring, or else in the tropical one."""
    return log_plus if in_log else _least


def _least(first: float, second: float) -> float:
    """Return `min(first, second)`, in half the time that the built-in takes."""
    return second if second < first else first


def relabelled(
    lists: ArcLists, inputs: Mapping[int, int] | None, outputs: Mapping[int, int] | None
) -> ArcLists:
    """Return `lists` with the labels of each side put through its map, if it has one."""
    rows = [
        [
            (target, inputs[read] if inputs else read, outputs[wrote] if outputs else wrote, cost)
            for target, read, wrote, cost in row
        ]
        for row in lists.rows
    ]
    return ArcLists(lists.start, rows, lists.finals)


def as_lists(graph: Graph) -> ArcLists:
    """Return the lists of a small graph, which keeps them in its cache."""
    lists: ArcLists | None = graph.cache.get(__name__)
    if lists is None:
        columns = graph.targets, graph.inputs, graph.outputs, graph.costs
        arcs = list(zip(*[column.tolist() for column in columns], strict=True))
        rows = [arcs[begin:end] for begin, end in pairwise(graph.offsets.tolist())]
        lists = graph.cache[__name__] = ArcLists(graph.start, rows, graph.finals.tolist())
    return lists


def as_graph(lists: ArcLists) -> Graph:
    """Return the arrays of `lists`."""
    start, rows, finals = lists
    targets, inputs, outputs, costs = list(zip(*chain.from_iterable(rows), strict=True)) or [()] * 4
    return Graph(
        start,
        np.fromiter(accumulate(map(len, rows), initial=0), np.int64),
        np.fromiter(targets, np.int32),
        np.fromiter(inputs, np.int32),
        np.fromiter(outputs, np.int32),
        np.fromiter(costs, np.float64),
        np.fromiter(finals, np.float64),
    )
