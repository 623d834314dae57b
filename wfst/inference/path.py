"""Paths and arcs as users see them, and the names of a graph's states and labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from wfst.core.arrays import Indices, probabilities_of, probability_of
from wfst.core.caching import cached_property
from wfst.core.graph import EPSILON, Graph
from wfst.core.symbols import Name, Symbols, name_array, names_of
from wfst.inference.alphabet import Observation
from wfst.inference.state_names import State, StateNames


class Arc(NamedTuple):
    """An arc, with its states and symbols given by name.

    Attributes
    ----------
    source, target : str, int or tuple
        The states that the arc leaves and enters.
    input, output : str, int or None
        The symbols that it reads and writes. None is epsilon.
    cost : float
        Its weight as a cost: -ln `probability`.
    probability : float
        Its weight as a probability.
    """

    source: State
    target: State
    input: Name | None
    output: Name | None
    cost: float
    probability: float


class Naming(NamedTuple):
    """The names of a graph's states, input labels and output labels. None means bare numbers."""

    states: StateNames
    inputs: Symbols | None
    outputs: Symbols | None
    # Set if the graph has states that its model lacks. By state: the model's state, or -1.
    origins: Indices | None = None

    def inverted(self) -> Naming:
        """Return the names with input and output swapped."""
        return Naming(self.states, self.outputs, self.inputs)

    def arcs_of(self, graph: Graph) -> list[Arc]:
        """Return the arcs of `graph` by name."""
        columns = (
            self.states.of(graph.sources()),
            self.states.of(graph.targets),
            names_of(graph.inputs, self.inputs),
            names_of(graph.outputs, self.outputs),
            graph.costs.tolist(),
            probabilities_of(graph.costs).tolist(),
        )
        return list(map(Arc._make, zip(*columns, strict=True)))


def label_names(labels: Indices, arcs: Indices, table: Symbols | None) -> list[Name]:
    """Return the names of `labels[arcs]` that are not epsilon."""
    if len(arcs) > len(labels) and labels.all():  # Name each arc once, however often it is taken.
        return cast(list[Name], name_array(labels, table).take(arcs).tolist())
    labels = labels.take(arcs)
    return cast(list[Name], name_array(labels[labels != EPSILON], table).tolist())


def quote_labels(labels: Sequence[int], table: Symbols | None) -> str:
    """Return a string of labels for a message. Characters are not spaced."""
    array = np.array(labels, np.int32)
    names = list(map(str, label_names(array, np.arange(len(array)), table)))
    separator = "" if table is not None and all(len(name) == 1 for name in names) else " "
    return repr(separator.join(names if len(names) <= 60 else [*names[:30], "...", *names[-30:]]))


class Path:
    """One path: what it reads, what it writes, the states that it visits, and its weight.

    Paths come from a model's methods, such as `decode`, `nbest` and `sample`. Their lists are built
    when first read. Two paths are equal if their input, output, states and cost are.

    Attributes
    ----------
    cost : float
        The path's weight as -ln p. It never underflows, though `probability` may.

    Examples
    --------
    >>> coin = wfst.Hmm([1], [[1]], [[0.5, 0.5]], states=["fair"], symbols="HT")
    >>> path = coin.decode("HT")
    >>> path.input, path.output, round(path.probability, 2)
    (['H', 'T'], ['fair', 'fair'], 0.25)
    """

    def __init__(
        self,
        graph: Graph,
        naming: Naming,
        arcs: Indices,
        cost: float,
        read: Observation | None = None,
    ) -> None:
        self._graph, self._naming, self._arcs, self._read = graph, naming, arcs, read
        self.cost = cost + 0.0  # Turns -0.0 into 0.0.

    @cached_property
    def input(self) -> list[Name]:
        """The symbols that the path reads, without epsilons.

        After `decode` they are as they were given, even those that were read as `<unk>`.
        """
        if self._read is None:
            return label_names(self._graph.inputs, self._arcs, self._naming.inputs)
        return self._read.tolist() if isinstance(self._read, np.ndarray) else list(self._read)

    @cached_property
    def output(self) -> list[Name]:
        """The symbols that the path writes, without epsilons."""
        return label_names(self._graph.outputs, self._arcs, self._naming.outputs)

    @cached_property
    def states(self) -> list[State]:
        """The names of the states that the path visits, in order."""
        states = np.concatenate(([self._graph.start], self._graph.targets.take(self._arcs)))
        if self._naming.origins is not None:
            states = self._naming.origins[states]
            states = states[states >= 0]
        return self._naming.states.of(states)

    @property
    def log_probability(self) -> float:
        """The natural log of the path's probability: minus its `cost`."""
        return 0.0 - self.cost

    @property
    def probability(self) -> float:
        """The path's probability, which underflows to 0 for a long path."""
        return probability_of(self.cost)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Path) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash((self.cost, tuple(self.output)))

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the lists and the cost, and not the model."""
        return {name: getattr(self, name) for name in ("input", "output", "states", "cost")}

    def __repr__(self) -> str:
        def brief(names: list[Name]) -> str:
            return repr(names) if len(names) <= 20 else f"{repr(names[:20])[:-1]}, ...]"

        fields = f"input={brief(self.input)}", f"output={brief(self.output)}"
        return f"Path({', '.join(fields)}, cost={self.cost:.6g})"


def arc_numbers(path: Path) -> Indices:
    """Return the numbers of the arcs that `path` takes in the graph that it was found in."""
    return path._arcs


def path_graph(path: Path) -> Graph:
    """Return the graph that `path` was found in."""
    return path._graph


def is_path_in(path: object, graph: Graph) -> bool:
    """Say whether `path` was found in `graph`. One that was unpickled belongs to no graph."""
    return isinstance(path, Path) and vars(path).get("_graph") is graph


def state_names_of(path: object) -> StateNames | None:
    """Return the names of the states of the graph that `path` was found in, if it has one."""
    return path._naming.states if isinstance(path, Path) and "_naming" in vars(path) else None


def path_from_lists(
    read: list[Name], written: list[Name], states: list[State], cost: float
) -> Path:
    """Return a path that belongs to no graph."""
    path = Path.__new__(Path)
    path.input, path.output, path.states, path.cost = read, written, states, cost
    return path
