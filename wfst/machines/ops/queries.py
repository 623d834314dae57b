"""The methods of `Fst` that ask about all its paths, whatever they read."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar, overload

import numpy as np

from wfst.algorithms import path_sum as sums
from wfst.algorithms.connect import only_useful_arcs, reachable
from wfst.algorithms.determinize.driver import is_deterministic
from wfst.algorithms.determinize.functional import is_functional
from wfst.algorithms.generic_shortest_distance import SemiringOperations, forward_weights
from wfst.algorithms.nbest import best_paths
from wfst.algorithms.nbest_unique import best_outputs
from wfst.algorithms.relabel import Side
from wfst.algorithms.reverse import reverse as reversed_graph
from wfst.algorithms.rmepsilon import epsilon_arcs
from wfst.algorithms.scc import cyclic_arcs
from wfst.algorithms.shortest_distance import forward_costs
from wfst.core import semirings
from wfst.core.arrays import INF, Floats
from wfst.core.errors import DivergenceError, InputError, NoPathError, with_cycle_reversed
from wfst.core.graph import EPSILON, Graph
from wfst.core.options import check_choice, check_count
from wfst.core.semirings import LOG, REAL, TROPICAL, VITERBI, Expectation, Expected, KBest, Semiring
from wfst.inference.path import Path
from wfst.inference.state_names import State
from wfst.machines.base import Machine

W = TypeVar("W")

_NO_PATH = "the machine has no path from its start to a final state"


class Queries(Machine):
    """Failure arcs are followed exactly, and an arc for any other symbol counts as one symbol."""

    def shortest_path(self) -> Path:
        """Return the path of least cost. Costs may be negative.

        Raises `NoPathError` if there is none, and `DivergenceError` for a negative cycle.
        """
        graph = self._unfailing
        with self._naming.states.in_errors():
            arcs = sums.shortest_path(graph)
        if arcs is None:
            raise NoPathError(_NO_PATH)
        return Path(graph, self._naming, arcs, sums.path_cost(graph, arcs))

    def shortest_paths(self, n: int, *, unique: bool = False) -> list[Path]:
        """Return the first `n` of `paths`, or all if there are fewer."""
        return list(islice(self._paths(unique, check_count("n", n)), n))

    def paths(self, *, unique: bool = False) -> Iterator[Path]:
        """Yield every path, best first, finding each when it is asked for.

        With `unique`, only the best path of each distinct output. With cycles there may be no end.

        >>> fst = wfst.string_map([("a", "x", 1), ("b", "x", 0), ("c", "y", 2)], weights="cost")
        >>> [path.input for path in fst.paths(unique=True)], len(list(fst.paths()))
        ([['b'], ['c']], 3)
        """
        return self._paths(unique, 1)

    @overload
    def path_sum(self, semiring: None = None) -> float: ...

    @overload
    def path_sum(self, semiring: Semiring[W]) -> W: ...

    def path_sum(self, semiring: Semiring[Any] | None = None) -> Any:
        """Return the sum of all accepting paths, cycles included, in any `Semiring`.

        The default is the machine's `semiring`. Raises `DivergenceError` if the sum is infinite.
        """
        ring, graph = self._ring(semiring), self._unfailing
        with self._naming.states.in_errors():
            if ring in (REAL, LOG):
                return ring.weight(sums.total_cost(graph))
            if ring in (VITERBI, TROPICAL):
                arcs = sums.shortest_path(graph)
                return ring.zero if arcs is None else ring.weight(sums.path_cost(graph, arcs))
            if ring is semirings.BOOLEAN:
                return bool(np.any(reachable(graph) & (graph.finals < INF)))
            if ring is semirings.COUNTING:
                return sums.count_paths(graph)
            if type(ring) is KBest:
                return tuple(cost for _, cost in islice(best_paths(graph, ring.k), ring.k))
            if type(ring) is Expectation:
                return self._expected(ring)
            graph = only_useful_arcs(graph).graph
            total, before = (
                ring.zero,
                forward_weights(graph, self._weights(graph, ring), _algebra(ring)),
            )
        for state in np.flatnonzero(reachable(graph) & (graph.finals < INF)).tolist():
            total = ring.plus(
                total, ring.times(before[state], ring.weight(float(graph.finals[state])))
            )
        return total

    def shortest_distances(
        self, semiring: Semiring[Any] | None = None, *, reverse: bool = False
    ) -> dict[State, Any]:
        """Return, by state, the sum of the ways from the start; if `reverse`, of the ways to stop.

        >>> wfst.acceptor("ab", cost=2).shortest_distances(reverse=True)
        {0: 2.0, 1: 2.0, 2: 2.0}
        """
        ring, graph = self._ring(semiring), self._unfailing
        turned, origins, _ = reversed_graph(graph) if reverse else (graph, None, None)
        whole, kept, _ = only_useful_arcs(replace(turned, finals=np.zeros(turned.num_states)))
        with self._naming.states.in_errors():
            try:
                if ring in (REAL, LOG, VITERBI, TROPICAL):
                    costs = forward_costs(whole, in_log=ring in (REAL, LOG))
                    values = list(map(ring.weight, costs.tolist()))
                else:
                    weights = self._weights(graph, ring)
                    pairs = zip(
                        (kept if origins is None else origins[kept]).tolist(),
                        whole.costs.tolist(),
                        strict=True,
                    )
                    weights = [
                        ring.weight(cost) if arc < 0 else weights[arc] for arc, cost in pairs
                    ]
                    values = forward_weights(whole, weights, _algebra(ring, flipped=reverse))
            except DivergenceError as error:
                raise (with_cycle_reversed(error) if reverse else error) from None
        return dict(zip(self.states, values, strict=False))

    def entropy(self) -> float:
        """Return the entropy, in nats, of the choice of a path in proportion to its weight."""
        total, arcs, finals = self._uses()
        graph = self._unfailing
        return max(0.0, _dot(arcs, graph.costs) + _dot(finals, graph.finals) - total)

    def expected_length(self, side: Side = "input") -> float:
        """Return the mean number of symbols on one `side` of a path drawn by its weight."""
        check_choice("side", side, ("input", "output"))
        labels = self._unfailing.inputs if side == "input" else self._unfailing.outputs
        return float(self._uses()[1][labels != EPSILON].sum())

    def is_deterministic(self) -> bool:
        """Say whether there is no epsilon arc, and no state has two arcs with the same input."""
        return is_deterministic(self._graph) and not epsilon_arcs(self._graph).any()

    def is_functional(self) -> bool:
        """Say whether each input has at most one output. It can take quadratic time."""
        return self.is_acceptor() or is_functional(self._prepared()._graph)

    def is_cyclic(self) -> bool:
        """Say whether any state can be returned to."""
        return bool(cyclic_arcs(self._graph).any())

    def _paths(self, unique: bool, expected: int) -> Iterator[Path]:
        graph, naming = self._unfailing, self._naming
        with naming.states.in_errors():
            for arcs, cost in best_outputs(graph) if unique else best_paths(graph, expected):
                yield Path(graph, naming, arcs, cost)

    def _ring(self, semiring: object) -> Semiring[Any]:
        ring = self.semiring if semiring is None else semiring
        if isinstance(ring, type):
            raise InputError(f"{ring.__name__} is a class; call it to make the semiring")
        if not isinstance(ring, Semiring):
            raise InputError(
                f"{semiring!r} is not a semiring; use one of wfst.semirings, such as REAL, or an "
                "object with zero, one, plus, times and weight"
            )
        return ring

    def _weights(self, graph: Graph, ring: Semiring[Any]) -> list[Any]:
        if (by_arc := getattr(ring, "arc_weight", None)) is not None:
            return [by_arc(a) if a.cost < INF else ring.zero for a in self._naming.arcs_of(graph)]
        return [ring.weight(cost) if cost < INF else ring.zero for cost in graph.costs.tolist()]

    def _uses(self) -> tuple[float, Floats, Floats]:
        with self._naming.states.in_errors():
            uses = sums.expected_uses(self._unfailing)
        if uses[0] == INF:
            raise NoPathError(_NO_PATH)
        return uses

    def _expected(self, ring: Expectation) -> Expected:
        """The same as summing in the semiring, but by two solves however large the cycles are."""
        graph = self._unfailing
        total, arcs, finals = sums.expected_uses(graph)
        values = np.array([weight.mean for weight in self._weights(graph, ring)])
        stopping = np.array([ring.weight(c).mean if c < INF else 0 for c in graph.finals.tolist()])
        return Expected(total, _dot(arcs, values) + _dot(finals, stopping))


def _algebra(ring: Semiring[Any], *, flipped: bool = False) -> SemiringOperations:
    times = (lambda a, b: ring.times(b, a)) if flipped else ring.times
    star = _no_star if ring is semirings.COUNTING else getattr(ring, "star", None)
    return SemiringOperations(ring.zero, ring.one, ring.plus, times, star)


def _no_star(count: int) -> int:
    raise OverflowError("there are infinitely many paths")


def _dot(uses: Floats, values: Floats) -> float:
    return float(np.sum(uses[uses > 0] * values[uses > 0]))
