"""What an `Fst` is made of: a graph, the names of its parts, and a default semiring."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from wfst.algorithms import relabel
from wfst.algorithms.connect import connect
from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO, PhiRhoLabels, expand_phi
from wfst.core.arrays import INF
from wfst.core.graph import EMPTY, NO_STATE, Derived, Graph
from wfst.core.semirings import LOG, TROPICAL, BuiltinSemiring
from wfst.core.symbols import (
    FAILURE,
    Name,
    Symbols,
    label_array,
    names_and_labels,
    positions_by_text,
)
from wfst.core.validation import WeightKind
from wfst.drawing.fst_view import FstView
from wfst.inference.alphabet import Alphabet
from wfst.inference.path import Arc, Naming
from wfst.inference.phi_rho import block_named_symbols, expand_phi_rho, phi_rho_labels
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import NUMBERED, State, StateNames
from wfst.inference.symbol_matching import merge_tables, numeric_symbols
from wfst.machines.build import from_arcs as building
from wfst.machines.build.from_arcs import Names
from wfst.machines.model import Model
from wfst.search.frames import identity_table


class Machine(Model):
    """The parts of an `Fst`, and the ways to make one from arcs."""

    _parts: StateNames | None = None  # If its states go by number: the pairs that were composed.

    def __init__(self) -> None:
        self._graph: Graph = EMPTY
        self._naming = Naming(NUMBERED, None, None)
        self._semiring: BuiltinSemiring[float] | None = None  # None: it was given no weights.

    @classmethod
    def _of(cls, graph: Graph, naming: Naming, semiring: BuiltinSemiring[float] | None) -> Self:
        machine = cls()
        machine._graph, machine._naming, machine._semiring = graph, naming, semiring
        return machine

    @classmethod
    def _checked(cls, graph: Graph, naming: Naming, weights: WeightKind) -> Self:
        return cls._of(graph, naming, LOG if weights == "probability" else TROPICAL)._validated()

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
    ) -> Self:
        """Build a machine from (source, target, input, output, weight) tuples.

        A state is a str, an int or a tuple of them; a symbol is a str or an int; None, "" and
        "<eps>" are epsilon. `finals` gives final weights, or lists states that stop for free.
        `weights` says whether weights are "probability" or "cost". States are numbered as they
        first appear, or in rising order if all are integers. Raises `InputError`.
        """
        parts = building.from_arcs(arcs, start, finals, weights, (input_symbols, output_symbols))
        return cls._checked(*parts, weights)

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
    ) -> Self:
        """Build a machine in bulk from numbered states and labels, with label 0 for epsilon.

        `values` holds the arcs' weights. `finals` is a dict of final weights, or an array with a
        weight for every state. A side without symbols goes by its label numbers.

        >>> m = wfst.Fst.from_arrays([0, 1], [1, 2], [1, 2], [2, 0], [0.5, 1.5], start=0,
        ...                          finals={2: 0.0}, weights="cost", input_symbols=["a", "b"])
        >>> m.decode("ab")
        Path(input=['a', 'b'], output=[2], cost=2)
        """
        columns, tables = (
            (sources, targets, inputs, outputs, values),
            (input_symbols, output_symbols),
        )
        parts = building.from_arrays(columns, start, finals, weights, tables, states)
        return cls._checked(*parts, weights)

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
    def semiring(self) -> BuiltinSemiring[float]:
        """The default semiring: `LOG` if built from probabilities, else `TROPICAL`.

        A machine made from several takes it from the first that was given weights.
        """
        return self._semiring or TROPICAL

    def arcs(self) -> list[Arc]:
        """Return the arcs: grouped by source state, and otherwise in the order given."""
        return self._naming.arcs_of(self._graph)

    def is_acceptor(self) -> bool:
        """Say whether every arc writes what it reads. A failure arc may write nothing."""
        graph, naming = self._graph, self._naming
        if naming.inputs is naming.outputs and self._special.failure == ABSENT:
            return graph.inputs is graph.outputs or np.array_equal(graph.inputs, graph.outputs)
        sides = (graph.inputs, naming.inputs), (graph.outputs, naming.outputs)
        inputs, outputs = merge_tables(sides)[0]
        return bool(np.all((inputs == outputs) | (graph.inputs == self._special.failure)))

    def __repr__(self) -> str:
        return f"<Fst: {self.num_states:,} states, {self.num_arcs:,} arcs>"

    @cached_property
    def _special(self) -> PhiRhoLabels:
        return phi_rho_labels(self._graph, self._naming)

    def _default_semiring(self) -> BuiltinSemiring[float] | None:
        return self._semiring

    def _validated(self) -> Self:
        """Raise `InputError` now if `FAILURE` or `OTHER` is misused."""
        self._special = phi_rho_labels(self._graph, self._naming)
        return self

    def _like(self, graph: Graph, naming: Naming | None = None) -> Self:
        return self._of(graph, self._naming if naming is None else naming, self._semiring)

    def _kept(self, derived: Derived) -> Self:
        """Return a machine whose states have the names of those that they came from."""
        states = self._naming.states.take(derived.states)
        return self._like(derived.graph, self._naming._replace(states=states))

    def _renumbered(self, graph: Graph) -> Self:
        return self._like(graph, self._naming._replace(states=NUMBERED))

    def _projected(self, side: relabel.Side) -> Self:
        table = self.input_symbols if side == "input" else self.output_symbols
        return self._like(
            relabel.project(self._graph, side), Naming(self._naming.states, table, table)
        )

    @cached_property
    def _unfailing(self) -> Graph:
        """The same states and paths, without failure arcs."""
        if self._special.failure == ABSENT:
            return self._graph
        return expand_phi(self._graph, self._special).graph

    def _spelled(self, more: Iterable[Name] = ()) -> Self:
        """Return a form to which any algorithm may be applied, if `_fenced` follows it."""
        if self._special == NO_PHI_RHO:
            return self
        plain = self._like(*expand_phi_rho(self._graph, self._naming, self._special, more)[:2])
        plain._special = NO_PHI_RHO
        return plain

    def _prepared(self) -> Self:
        """Return the spelled and trimmed machine. An acceptor's two sides get the same labels."""
        plain = self._spelled()
        plain = plain._projected("input") if plain.is_acceptor() else plain
        return plain._kept(connect(plain._graph))

    def _fenced(self) -> Self:
        fences = block_named_symbols(self._graph, self._naming)
        return self._like(self._graph if fences is None else fences.graph)

    def _build_search_graph(self) -> SearchGraph:
        symbols = self.input_symbols
        if symbols is None:
            symbols = numeric_symbols(self._graph.inputs)
        elif FAILURE in positions_by_text(symbols):
            symbols = Symbols(
                {name: label for name, label in names_and_labels(symbols) if name != FAILURE}
            )
        table = identity_table(label_array(symbols))
        alphabet = Alphabet(symbols, has_other=self._special.other != ABSENT)
        return SearchGraph(
            self._graph, table, alphabet, self._naming, self._special, reads_labels=True
        )

    def _view(self) -> FstView:
        return FstView(
            self._graph,
            self._naming,
            self._special,
            is_acceptor=self.is_acceptor(),
            parts=self._parts,
        )
