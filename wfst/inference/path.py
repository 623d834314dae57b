"""A path through a model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from wfst.core.arrays import Indices, probabilities_of, probability_of
from wfst.core.graph import EPSILON, Graph
from wfst.core.symbols import Name, Symbols, name_array, names_of
from wfst.inference.alphabet import Observation
from wfst.inference.state_names import State, StateNames


class Arc(NamedTuple):
    """An arc by name. None is epsilon, and `cost` is -ln `probability`."""

    source: State
    target: State
    input: Name | None
    output: Name | None
    cost: float
    probability: float


class Naming(NamedTuple):
    """What users call the parts of a graph."""

    states: StateNames
    inputs: Symbols | None
    outputs: Symbols | None
    # If the graph has states that its model lacks: the state that each stands for, or -1.
    origins: Indices | None = None

    def inverted(self) -> "Naming":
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
    joint = "" if table is not None and all(len(name) == 1 for name in names) else " "
    return repr(joint.join(names if len(names) <= 60 else [*names[:30], "...", *names[-30:]]))


class Path:
    """One path: what it reads, what it writes, the states that it visits, and its weight.

    `input` and `output` are lists without epsilons. After `decode`, `input` holds the symbols as
    they were given, even those read as `<unk>`. `cost` is -ln p and never underflows, though
    `probability` may. Models make paths; the lists are built when first read.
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
        self.cost = cost + 0.0

    @classmethod
    def _of(cls, read: list[Name], written: list[Name], states: list[State], cost: float) -> "Path":
        path = cls.__new__(cls)
        path.input, path.output, path.states, path.cost = read, written, states, cost
        return path

    @cached_property
    def input(self) -> list[Name]:
        if self._read is None:
            return label_names(self._graph.inputs, self._arcs, self._naming.inputs)
        return self._read.tolist() if isinstance(self._read, np.ndarray) else list(self._read)

    @cached_property
    def output(self) -> list[Name]:
        return label_names(self._graph.outputs, self._arcs, self._naming.outputs)

    @cached_property
    def states(self) -> list[State]:
        states = np.concatenate(([self._graph.start], self._graph.targets.take(self._arcs)))
        if self._naming.origins is not None:
            states = self._naming.origins[states]
            states = states[states >= 0]
        return self._naming.states.of(states)

    @property
    def log_probability(self) -> float:
        return 0.0 - self.cost

    @property
    def probability(self) -> float:
        return probability_of(self.cost)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Path) and self.__getstate__() == other.__getstate__()

    def __hash__(self) -> int:
        return hash((self.cost, tuple(self.output)))

    def __getstate__(self) -> dict[str, Any]:
        """A pickled path leaves its model behind."""
        return {name: getattr(self, name) for name in ("input", "output", "states", "cost")}

    def __repr__(self) -> str:
        def brief(names: list[Name]) -> str:
            return repr(names) if len(names) <= 20 else f"{repr(names[:20])[:-1]}, ...]"

        return f"Path(input={brief(self.input)}, output={brief(self.output)}, cost={self.cost:.6g})"


def arc_numbers(path: Path) -> Indices:
    """Return the numbers of the arcs that `path` takes in the graph that it was found in."""
    return path._arcs


def path_graph(path: Path) -> Graph:
    """Return the graph that `path` was found in."""
    return path._graph


def path_from_lists(
    read: list[Name], written: list[Name], states: list[State], cost: float
) -> Path:
    """Return a path that belongs to no graph."""
    return Path._of(read, written, states, cost)
