"""The data of an `Fst`: a graph, the names of its states and labels, and a default semiring."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO, PhiRhoLabels, expand_phi
from wfst.algorithms.relabel import Side, project
from wfst.core.arrays import INF, Indices
from wfst.core.caching import cached_property
from wfst.core.graph import EMPTY, EPSILON, NO_STATE, Graph
from wfst.core.semirings import TROPICAL, BuiltinSemiring
from wfst.inference.flag_diacritics import ErasedFlags, erase_flags
from wfst.inference.path import Naming
from wfst.inference.phi_rho import phi_rho_labels
from wfst.inference.state_names import NUMBERED, State, StateNames
from wfst.inference.symbol_matching import labels_agree, merge_tables


@dataclass(frozen=True, eq=False)
class NamedGraph:
    """An immutable machine. The functions in `wfst.machines.ops` take and return these.

    Attributes
    ----------
    graph : Graph
        The states and arcs, by number.
    naming : Naming
        The names of the states, and the two symbol tables.
    semiring : BuiltinSemiring or None
        `LOG` or `TROPICAL`. None if the machine was given no weights, so that it adopts the
        semiring of a machine that it is combined with.
    state_pairs : StateNames or None
        For a composition whose states are numbered, not named, the pair of states that each came
        from. Only pictures use it.
    is_expanded : bool
        Whether this is the result of `ops.phi_rho.expanded`, in which `OTHER` is an ordinary label.
    """

    graph: Graph
    naming: Naming
    semiring: BuiltinSemiring[float] | None
    state_pairs: StateNames | None = None
    is_expanded: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arrays, and neither caches nor the description of a deferred machine."""
        fields = self.graph, self.naming, self.semiring, self.state_pairs, self.is_expanded
        return NamedGraph, fields

    @cached_property
    def phi_rho(self) -> PhiRhoLabels:
        """The labels of `FAILURE` (phi) and `OTHER` (rho). Raises `InputError` if misused."""
        return NO_PHI_RHO if self.is_expanded else phi_rho_labels(self.graph, self.naming)

    @cached_property
    def flags(self) -> ErasedFlags | None:
        """The machine with its flag diacritics taken off the labels; None if it has none."""
        return erase_flags(self.graph, self.naming)

    @cached_property
    def phi_free_graph(self) -> Graph:
        """A graph with the same states and paths, and no failure arcs."""
        if self.phi_rho.failure == ABSENT:
            return self.graph
        return expand_phi(self.graph, self.phi_rho).graph

    @property
    def default_semiring(self) -> BuiltinSemiring[float]:
        """The semiring to use if the caller names none."""
        return self.semiring or TROPICAL

    def state_names(self) -> list[State]:
        """Return the name of each state."""
        return self.naming.states.of(np.arange(self.graph.num_states))

    def start_name(self) -> State | None:
        """Return the name of the start state; None if there are no states."""
        start = self.graph.start
        return None if start == NO_STATE else self.naming.states.of(np.array([start]))[0]

    def final_costs(self) -> dict[State, float]:
        """Return the cost of stopping in each final state, by its name."""
        states = np.flatnonzero(self.graph.finals < INF)
        costs = self.graph.finals[states].tolist()
        return dict(zip(self.naming.states.of(states), costs, strict=True))

    def is_acceptor(self) -> bool:
        """Say whether every arc writes what it reads.

        A failure arc may write nothing, and so may an impossible arc that blocks a rho arc.
        """
        graph, naming = self.graph, self.naming
        if labels_agree(naming.inputs, naming.outputs) and self.phi_rho == NO_PHI_RHO:
            return graph.inputs is graph.outputs or np.array_equal(graph.inputs, graph.outputs)
        sides = (graph.inputs, naming.inputs), (graph.outputs, naming.outputs)
        inputs, outputs = merge_tables(sides)[0]
        is_silent = graph.inputs == self.phi_rho.failure
        if self.phi_rho.other != ABSENT:
            is_silent |= (graph.costs == INF) & (outputs == EPSILON)
        return bool(np.all((inputs == outputs) | is_silent))

    def validated(self) -> NamedGraph:
        """Return this machine, or raise `InputError` now if it misuses `FAILURE` or `OTHER`."""
        _ = self.phi_rho
        return self

    def with_graph(self, graph: Graph, naming: Naming | None = None) -> NamedGraph:
        """Return the machine of `graph` with this semiring, and by default with these names."""
        return NamedGraph(graph, self.naming if naming is None else naming, self.semiring)

    def with_subgraph(self, graph: Graph, origins: Indices) -> NamedGraph:
        """Return the machine of `graph`, whose state i keeps the name of state `origins[i]`."""
        return self.with_graph(graph, self.naming._replace(states=self.naming.states.take(origins)))

    def renumbered(self, graph: Graph) -> NamedGraph:
        """Return the machine of `graph` with these symbol tables, and unnamed states."""
        return self.with_graph(graph, self.naming._replace(states=NUMBERED))

    def projected(self, side: Side) -> NamedGraph:
        """Return the machine with the labels and the symbol table of `side` on both sides."""
        table = self.naming.inputs if side == "input" else self.naming.outputs
        return self.with_graph(project(self.graph, side), Naming(self.naming.states, table, table))


EMPTY_MACHINE = NamedGraph(EMPTY, Naming(NUMBERED, None, None), None)
