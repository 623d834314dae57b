"""The arrays of a machine, without names or symbols."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field, fields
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

    A cost is -ln p and is never NaN or -inf. An arc of infinite cost keeps its number, but lies on
    no path. A graph with no states has `NO_STATE` as its start.
    """

    start: int
    offsets: Longs  # The arcs that leave state s are offsets[s] to offsets[s + 1].
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Floats
    finals: Floats  # The final cost of each state; infinite if the state is not final.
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

    def __setstate__(self, state: list[Any]) -> None:
        """Start with an empty cache: a pickle may hold another version's indexes."""
        for each, value in zip(fields(self), state, strict=True):
            object.__setattr__(self, each.name, {} if each.name == "cache" else value)


_NO_ARCS = np.zeros(0, np.int32)
EMPTY = Graph(
    start=NO_STATE,
    offsets=np.zeros(1, np.int64),
    targets=_NO_ARCS,
    inputs=_NO_ARCS,
    outputs=_NO_ARCS,
    costs=np.zeros(0),
    finals=np.zeros(0),
)


class Derived(NamedTuple):
    """A graph made from another one, and the origin of its arcs and states."""

    graph: Graph
    arcs: Indices  # For each new arc, the old arc that it came from; -1 for none.
    states: Indices  # Likewise for each new state.


def cached(function: Callable[Concatenate[Graph, P], R]) -> Callable[Concatenate[Graph, P], R]:
    """Memoize `function(graph, ...)` in the graph's `cache`."""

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
    """Build a graph from arcs in any order, which the caller has validated.

    The arcs are sorted by source, stably. The result's `arcs` are their positions in the arguments.
    """
    order, offsets = group_by(sources, len(finals))
    graph = Graph(
        start=start,
        offsets=offsets,
        targets=targets[order].astype(np.int32, copy=False),
        inputs=inputs[order].astype(np.int32, copy=False),
        outputs=outputs[order].astype(np.int32, copy=False),
        costs=costs[order],
        finals=finals,
    )
    return Derived(graph, order, np.arange(len(finals)))


def loops(labels: Ints) -> Graph:
    """Return the acceptor of any string of `labels`: one state, with a loop for each."""
    return Graph(
        start=0,
        offsets=np.array([0, len(labels)]),
        targets=np.zeros_like(labels),
        inputs=labels,
        outputs=labels,
        costs=np.zeros(len(labels)),
        finals=np.zeros(1),
    )


def graph_from_groups(start: int, finals: Floats, groups: Iterable[Sequence[Any]]) -> Derived:
    """Build a graph from groups of arcs, each of sources, targets, inputs, outputs and costs.

    Each of those five is an array, or one number for the whole group. The result's `arcs` are
    positions in the groups, laid end to end.
    """
    columns = zip(
        *(np.broadcast_arrays(*map(np.atleast_1d, group)) for group in groups), strict=True
    )
    sources, targets, inputs, outputs, costs = (
        np.concatenate(column, dtype=kind, casting="unsafe")
        for column, kind in zip(columns, (*[np.int32] * 4, np.float64), strict=True)
    )
    return build_graph(
        start, finals, sources=sources, targets=targets, inputs=inputs, outputs=outputs, costs=costs
    )
