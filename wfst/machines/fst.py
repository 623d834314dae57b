"""The weighted finite-state transducer: a graph, the names of its parts, and thin methods."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from wfst.algorithms import relabel
from wfst.algorithms.compose import compose
from wfst.algorithms.connect import connect
from wfst.algorithms.path_sum import path_cost, path_sum, shortest_path
from wfst.algorithms.relabel import Side
from wfst.core.arrays import INF, Longs
from wfst.core.errors import InputError, NoPathError, check_choice
from wfst.core.graph import EMPTY, EPSILON, NO_STATE, Graph
from wfst.core.semirings import LOG, TROPICAL, Semiring
from wfst.core.symbols import Symbols, names_of
from wfst.core.weights import WeightKind
from wfst.drawing.diagram import Diagram, check_size, machine_diagram
from wfst.machines import building, checks
from wfst.machines.building import Names
from wfst.machines.lowered import Lowered
from wfst.machines.matching import matched
from wfst.machines.model import Model
from wfst.machines.path import Arc, Naming, Path
from wfst.machines.states import NUMBERED, State, paired
from wfst.search.frames import identity_table

W = TypeVar("W")


class Composition(NamedTuple):
    """A composed machine, and for each of its arcs the arcs that it came from (-1: none)."""

    fst: "Fst"
    left_arcs: Longs
    right_arcs: Longs


class Fst(Model):
    """An immutable weighted transducer from what is observed (input) to what is hidden (output).

    Make one with `from_arcs`, `from_arrays`, `wfst.read` or `Hmm.compile`. `Fst()` has no states.

    >>> m = Fst.from_arcs(
    ...     [("s", "s", "a", "x", 0.5), ("s", "t", None, None, 0.5)],
    ...     start="s", finals={"t": 1.0}, weights="probability")
    >>> m.decode("aa").output, round(m.path_sum(wfst.semirings.REAL), 12)
    (['x', 'x'], 1.0)
    """

    def __init__(self) -> None:
        self._graph: Graph = EMPTY
        self._naming = Naming(NUMBERED, None, None)
        self._semiring: Semiring[float] = TROPICAL

    @classmethod
    def _of(cls, graph: Graph, naming: Naming, semiring: Semiring[float]) -> "Fst":
        fst = cls()
        fst._graph, fst._naming, fst._semiring = graph, naming, semiring
        return fst

    @classmethod
    def from_arcs(
        cls,
        arcs: Iterable[Sequence[Any]],
        *,
        start: State,
        finals: Mapping[Any, float] | Iterable[State],
        weights: WeightKind,
        input_symbols: Names | None = None,
        output_symbols: Names | None = None,
    ) -> "Fst":
        """Build a machine from (source, target, input, output, weight) tuples.

        A state is a str, an int or a tuple of them; a symbol is a str or an int; None, "" and
        "<eps>" are epsilon. `finals` gives final weights, or lists states that stop for free.
        `weights` says whether weights are "probability" or "cost". States are numbered as they
        first appear, or in rising order if all are integers. Raises `InputError`.
        """
        parts = building.from_arcs(arcs, start, finals, weights, (input_symbols, output_symbols))
        return cls._of(*parts, LOG if weights == "probability" else TROPICAL)

    @classmethod
    def from_arrays(
        cls,
        sources: ArrayLike,
        targets: ArrayLike,
        inputs: ArrayLike,
        outputs: ArrayLike,
        values: ArrayLike,
        *,
        start: int,
        finals: Mapping[int, float] | ArrayLike,
        weights: WeightKind,
        input_symbols: Names | None = None,
        output_symbols: Names | None = None,
        states: Iterable[State] | None = None,
    ) -> "Fst":
        """Build a machine in bulk from numbered states and labels, with label 0 for epsilon.

        `values` holds the arcs' weights. `finals` is a dict of final weights, or an array with a
        weight for every state. A side without symbols goes by its label numbers.

        >>> m = Fst.from_arrays([0, 1], [1, 2], [1, 2], [2, 0], [0.5, 1.5], start=0,
        ...                     finals={2: 0.0}, weights="cost", input_symbols=["a", "b"])
        >>> m.decode("ab")
        Path(input=['a', 'b'], output=[2], cost=2)
        """
        columns, tables = (
            (sources, targets, inputs, outputs, values),
            (input_symbols, output_symbols),
        )
        parts = building.from_arrays(columns, start, finals, weights, tables, states)
        return cls._of(*parts, LOG if weights == "probability" else TROPICAL)

    @property
    def num_states(self) -> int:
        return self._graph.num_states

    @property
    def num_arcs(self) -> int:
        return self._graph.num_arcs

    @property
    def states(self) -> list[State]:
        """The states' names, in order."""
        return self._naming.states.of(np.arange(self.num_states))

    @property
    def start(self) -> "State | None":
        """The start state; None if there are no states."""
        start = self._graph.start
        return None if start == NO_STATE else self._naming.states.of(np.array([start]))[0]

    @property
    def final_costs(self) -> dict[State, float]:
        """The cost of stopping in each final state."""
        states = np.flatnonzero(self._graph.finals < INF)
        costs = self._graph.finals[states].tolist()
        return dict(zip(self._naming.states.of(states), costs, strict=True))

    @property
    def input_symbols(self) -> Symbols | None:
        """The names of the input labels; None if they go by number."""
        return self._naming.inputs

    @property
    def output_symbols(self) -> Symbols | None:
        """The names of the output labels; None if they go by number."""
        return self._naming.outputs

    @property
    def semiring(self) -> Semiring[float]:
        """The default semiring: `LOG` if built from probabilities, `TROPICAL` if from costs."""
        return self._semiring

    def arcs(self) -> list[Arc]:
        """Return the arcs: grouped by source state, and otherwise in the order given."""
        return self._naming.arcs_of(self._graph)

    def compile(self) -> "Fst":
        """Return this machine, which needs no compiling."""
        return self

    def compose(self, other: Model) -> "Fst":
        """Return `self @ other`: the trimmed machine that feeds this one's output to `other`.

        Each pair of paths gives exactly one path, epsilons or not. Symbols match by name, or by
        number where a side has no table. The result has this machine's default semiring.

        >>> def word(a, b, p):
        ...     return Fst.from_arcs([(0, 1, a, b, p)], start=0, finals=[1], weights="probability")
        >>> path = (word("chat", "cat", 0.5) @ word("cat", "Katze", 0.5)).shortest_path()
        >>> path.input, path.output, round(path.probability, 12)
        (['chat'], ['Katze'], 0.25)
        """
        return self.compose_with_maps(other).fst

    def compose_with_maps(self, other: Model) -> Composition:
        """Compose, and say which of each machine's `arcs()` every new arc came from."""
        if not isinstance(other, Model):
            raise InputError(f"cannot compose with {type(other).__name__}; give an Fst or an Hmm")
        right = other.compile()
        ours, theirs = self._naming, right._naming
        made = compose(*matched(self._graph, ours.outputs, right._graph, theirs.inputs))
        naming = Naming(
            paired(ours.states, theirs.states, made.states), ours.inputs, theirs.outputs
        )
        return Composition(self._like(made.graph, naming), made.left_arcs, made.right_arcs)

    def trim(self) -> "Fst":
        """Return the machine without the states and arcs that lie on no accepting path."""
        graph, _, states = connect(self._graph)
        return self._like(graph, self._naming._replace(states=self._naming.states.take(states)))

    def invert(self) -> "Fst":
        """Return the machine with input and output swapped."""
        naming = Naming(self._naming.states, self.output_symbols, self.input_symbols)
        return self._like(relabel.invert(self._graph), naming)

    def project(self, side: Side) -> "Fst":
        """Return the acceptor of this machine's "input" or "output" side."""
        check_choice("side", side, ("input", "output"))
        table = self.input_symbols if side == "input" else self.output_symbols
        naming = Naming(self._naming.states, table, table)
        return self._like(relabel.project(self._graph, side), naming)

    def shortest_path(self) -> Path:
        """Return the path of least cost, whatever it reads. Costs may be negative.

        Raises `NoPathError` if there is none, and `DivergenceError` for a negative cycle.
        """
        with self._naming.states.in_errors():
            arcs = shortest_path(self._graph)
        if arcs is None:
            raise NoPathError("the machine has no path from its start to a final state")
        return Path(self._graph, self._naming, arcs, path_cost(self._graph, arcs))

    @overload
    def path_sum(self, semiring: None = None) -> float: ...

    @overload
    def path_sum(self, semiring: Semiring[W]) -> W: ...

    def path_sum(self, semiring: Semiring[Any] | None = None) -> Any:
        """Return the sum of all accepting paths in one of `wfst.semirings`, cycles included.

        The default is the machine's `semiring`. Raises `DivergenceError` if the sum is infinite.
        """
        with self._naming.states.in_errors():
            return path_sum(self._graph, self._semiring if semiring is None else semiring)

    def check(self) -> list[str]:
        """Return a sentence for each useless state, divergent null cycle and wrong sum.

        Sums are checked if the weights are probabilities, and are not those of a channel.
        """
        graph, names = self._graph, self._naming.states
        sums = checks.unnormalized_states(graph, names) if self._semiring is LOG else []
        return sums + checks.useless_states(graph, names)

    def __repr__(self) -> str:
        return f"<Fst: {self.num_states:,} states, {self.num_arcs:,} arcs>"

    def _like(self, graph: Graph, naming: Naming) -> "Fst":
        return Fst._of(graph, naming, self._semiring)

    def _lower(self) -> Lowered:
        symbols = self.input_symbols
        if symbols is None:
            labels = np.setdiff1d(self._graph.inputs, [EPSILON]).tolist()
            symbols = Symbols(dict(zip(labels, labels, strict=True)))
        return Lowered(self._graph, identity_table(symbols._labels), symbols, self._naming)

    def _diagram(self, max_arcs: int) -> Diagram:
        graph, naming = self._graph, self._naming
        check_size(graph, max_arcs)
        return machine_diagram(
            graph,
            naming.states.texts(np.arange(graph.num_states)),
            names_of(graph.inputs, naming.inputs),
            names_of(graph.outputs, naming.outputs),
            as_costs=self._semiring is not LOG,
        )
