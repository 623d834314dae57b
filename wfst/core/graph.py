"""The arrays of a machine, without names or symbols."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np

from wfst.core.arrays import Floats, Indices, Ints, Longs, group_by, owners_of

P = ParamSpec("P")
R = TypeVar("R")

EPSILON = 0
NO_STATE = -1


@dataclass(frozen=True, eq=False, slots=True)
class Graph:
    """Arcs grouped by source state: 20 bytes an arc and 16 a state. Never changed once made.

    A cost is -ln p and is never NaN or -inf. An arc of infinite cost keeps its place, but lies on
    no path. A graph with no states has `NO_STATE` as its start.
    """

    start: int
    offsets: Longs  # The arcs that leave state s are offsets[s] to offsets[s + 1].
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    finals: Floats  # The cost of stopping in each state.
    cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @property
    def num_states(self) -> int:
        return len(self.finals)

    @property
    def num_arcs(self) -> int:
        return len(self.targets)

    @property
    def size(self) -> int:
        """States plus arcs: the steps of one pass over the graph."""
        return self.num_states + self.num_arcs

    def sources(self) -> Ints:
        """Return the source state of each arc."""
        return owners_of(self.offsets)


_NONE = np.zeros(0, np.int32)
EMPTY = Graph(NO_STATE, np.zeros(1, np.int64), _NONE, _NONE, _NONE, np.zeros(0), np.zeros(0))


class Derived(NamedTuple):
    """A graph made from another one, and where its parts came from (-1: nowhere)."""

    graph: Graph
    arcs: Indices
    states: Indices


def cached(function: Callable[Concatenate[Graph, P], R]) -> Callable[Concatenate[Graph, P], R]:
    """Keep the result of `function(graph, ...)` with the graph."""

    @wraps(function)
    def lookup(graph: Graph, /, *args: P.args, **kwargs: P.kwargs) -> R:
        key = (function.__module__, function.__name__, *args, *kwargs.items())
        if key not in graph.cache:
            graph.cache[key] = function(graph, *args, **kwargs)
        return cast(R, graph.cache[key])

    return lookup


def build_graph(
    start: int,
    finals: Floats,
    *,
    sources: Indices,
    targets: Indices,
    inputs: Indices,
    outputs: Indices,
    costs: Floats,
) -> Derived:
    """Group valid arcs by source, keeping their order otherwise. Arcs map to their positions."""
    order, offsets = group_by(sources, len(finals))
    columns = [column[order].astype(np.int32, copy=False) for column in (targets, inputs, outputs)]
    graph = Graph(start, offsets, columns[0], columns[1], columns[2], costs[order], finals)
    return Derived(graph, order, np.arange(len(finals)))
