"""Questions about all the paths of a machine: shortest paths, path sums and expectations.

Failure arcs are followed exactly, and a rho arc (`OTHER`) counts as one symbol. The built-in
semirings each have an algorithm of their own; any other uses the generic shortest distance.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from wfst.algorithms import path_sum as sums
from wfst.algorithms.connect import connect, only_useful_arcs, reachable
from wfst.algorithms.determinize import driver as determinize
from wfst.algorithms.determinize import functional
from wfst.algorithms.generic_shortest_distance import SemiringOperations, forward_weights
from wfst.algorithms.nbest import best_paths
from wfst.algorithms.nbest_unique import best_outputs
from wfst.algorithms.prefix_tree import tree_of_paths
from wfst.algorithms.relabel import Side
from wfst.algorithms.reverse import reverse as reverse_graph
from wfst.algorithms.rmepsilon import epsilon_arcs
from wfst.algorithms.scc import cyclic_arcs
from wfst.algorithms.shortest_distance import forward_costs
from wfst.core.arrays import INF, Floats, Indices
from wfst.core.errors import DivergenceError, InputError, NoPathError, with_cycle_reversed
from wfst.core.graph import EPSILON, Graph
from wfst.core.options import check_choice
from wfst.core.semirings import (
    BOOLEAN,
    COUNTING,
    LOG,
    REAL,
    TROPICAL,
    VITERBI,
    Expectation,
    Expected,
    KBest,
    Semiring,
)
from wfst.inference.path import Naming, Path
from wfst.inference.state_names import State
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.phi_rho import expanded, with_rho_blocked

_NO_PATH = "the machine has no path from its start to a final state"


def shortest_path(machine: NamedGraph) -> Path:
    """Return the path of least cost, or raise `NoPathError`."""
    graph = machine.phi_free_graph
    with machine.naming.states.naming_errors():
        arcs = sums.shortest_path(graph)
    if arcs is None:
        raise NoPathError(_NO_PATH)
    return Path(graph, machine.naming, arcs, sums.path_cost(graph, arcs))


def paths(machine: NamedGraph, *, unique: bool, expected_count: int = 1) -> Iterator[Path]:
    """Yield every path, best first. `expected_count` is a hint of how many will be asked for."""
    graph, naming = machine.phi_free_graph, machine.naming
    with naming.states.naming_errors():
        for arcs, cost in best_outputs(graph) if unique else best_paths(graph, expected_count):
            yield Path(graph, naming, arcs, cost)


def keep_best(machine: NamedGraph, count: int, unique: bool) -> NamedGraph:
    """Return the tree of the first `count` of `paths`."""
    plain = expanded(machine)
    graph = plain.graph
    found: list[Indices]
    with plain.naming.states.naming_errors():
        if count == 1:
            found = [] if (best := sums.shortest_path(graph)) is None else [best]
        else:
            ranked = best_outputs(graph) if unique else best_paths(graph, count)
            found = [arcs for arcs, _ in islice(ranked, count)]
    result = plain.renumbered(tree_of_paths(graph, found))
    return result if plain is machine else with_rho_blocked(result)


def path_sum(machine: NamedGraph, semiring: Semiring[Any] | None) -> Any:
    """Return the sum in `semiring` of the weights of all accepting paths."""
    semiring, graph = _checked_semiring(machine, semiring), machine.phi_free_graph
    with machine.naming.states.naming_errors():
        if semiring in (REAL, LOG):
            return semiring.weight(sums.total_cost(graph))
        if semiring in (VITERBI, TROPICAL):
            arcs = sums.shortest_path(graph)
            return semiring.zero if arcs is None else semiring.weight(sums.path_cost(graph, arcs))
        if semiring is BOOLEAN:
            return bool(np.any(reachable(graph) & (graph.finals < INF)))
        if semiring is COUNTING:
            return sums.count_paths(graph)
        if type(semiring) is KBest:
            return tuple(cost for _, cost in islice(best_paths(graph, semiring.k), semiring.k))
        if type(semiring) is Expectation:
            return _expectation_sum(machine, semiring)
        graph = only_useful_arcs(graph).graph
        weights = _arc_weights(graph, machine.naming, semiring)
        forward = forward_weights(graph, weights, _operations(semiring))
    total = semiring.zero
    for state in np.flatnonzero(reachable(graph) & (graph.finals < INF)).tolist():
        final_weight = semiring.weight(float(graph.finals[state]))
        total = semiring.plus(total, semiring.times(forward[state], final_weight))
    return total


def shortest_distances(
    machine: NamedGraph, semiring: Semiring[Any] | None, *, reverse: bool
) -> dict[State, Any]:
    """Return, by state, the sum of the paths from the start; if `reverse`, of those to an end."""
    semiring, graph = _checked_semiring(machine, semiring), machine.phi_free_graph
    directed, origins, _ = reverse_graph(graph) if reverse else (graph, None, None)
    # With every state final, the useful arcs are all those that can be reached.
    searched, kept, _ = only_useful_arcs(replace(directed, finals=np.zeros(directed.num_states)))
    with machine.naming.states.naming_errors():
        try:
            if semiring in (REAL, LOG, VITERBI, TROPICAL):
                costs = forward_costs(searched, in_log=semiring in (REAL, LOG))
                distances = list(map(semiring.weight, costs.tolist()))
            else:
                own_weights = _arc_weights(graph, machine.naming, semiring)
                own_arcs = kept if origins is None else origins[kept]
                # Reversal adds arcs, with origin -1, that carry the final weights.
                weights = [
                    semiring.weight(cost) if arc < 0 else own_weights[arc]
                    for arc, cost in zip(own_arcs.tolist(), searched.costs.tolist(), strict=True)
                ]
                operations = _operations(semiring, reverse=reverse)
                distances = forward_weights(searched, weights, operations)
        except DivergenceError as error:
            raise (with_cycle_reversed(error) if reverse else error) from None
    return dict(zip(machine.state_names(), distances, strict=False))


def entropy(machine: NamedGraph) -> float:
    """Return the entropy, in nats, of the choice of a path in proportion to its weight."""
    total_cost, arc_counts, final_counts = _expected_counts(machine)
    graph = machine.phi_free_graph
    mean_cost = _dot(arc_counts, graph.costs) + _dot(final_counts, graph.finals)
    return max(0.0, mean_cost - total_cost)


def expected_length(machine: NamedGraph, side: Side) -> float:
    """Return the mean number of symbols on one `side` of a path drawn by its weight."""
    check_choice("side", side, ("input", "output"))
    graph = machine.phi_free_graph
    labels = graph.inputs if side == "input" else graph.outputs
    _, arc_counts, _ = _expected_counts(machine)
    return float(arc_counts[labels != EPSILON].sum())


def is_deterministic(machine: NamedGraph) -> bool:
    """Say whether there is no epsilon arc, and no state has two arcs with the same input."""
    return determinize.is_deterministic(machine.graph) and not epsilon_arcs(machine.graph).any()


def is_functional(machine: NamedGraph) -> bool:
    """Say whether each input has at most one output."""
    if machine.is_acceptor():
        return True
    # With only one unnamed symbol, paths that copy different ones would seem to agree.
    return functional.is_functional(connect(expanded(machine, ["<unnamed>"]).graph).graph)


def is_cyclic(machine: NamedGraph) -> bool:
    """Say whether any arc lies on a cycle."""
    return bool(cyclic_arcs(machine.graph).any())


def _checked_semiring(machine: NamedGraph, given: object) -> Semiring[Any]:
    semiring = machine.default_semiring if given is None else given
    if isinstance(semiring, type):
        raise InputError(f"{semiring.__name__} is a class; call it to make the semiring")
    if not isinstance(semiring, Semiring):
        raise InputError(
            f"{given!r} is not a semiring; use one of wfst.semirings, such as REAL, or an "
            "object with zero, one, plus, times and weight"
        )
    return semiring


def _arc_weights(graph: Graph, naming: Naming, semiring: Semiring[Any]) -> list[Any]:
    """Return each arc's weight in `semiring`: from the whole `Arc` if it has `arc_weight`."""
    zero = semiring.zero
    if (arc_weight := getattr(semiring, "arc_weight", None)) is not None:
        return [arc_weight(arc) if arc.cost < INF else zero for arc in naming.arcs_of(graph)]
    return [semiring.weight(cost) if cost < INF else zero for cost in graph.costs.tolist()]


def _expected_counts(machine: NamedGraph) -> tuple[float, Floats, Floats]:
    """Return the total cost, and how often a random path uses each arc and each final weight."""
    with machine.naming.states.naming_errors():
        total_cost, arc_counts, final_counts = sums.expected_uses(machine.phi_free_graph)
    if total_cost == INF:
        raise NoPathError(_NO_PATH)
    return total_cost, arc_counts, final_counts


def _expectation_sum(machine: NamedGraph, semiring: Expectation) -> Expected:
    """Return the path sum in the expectation semiring, by forward-backward.

    That takes two linear solves however large the cycles are, unlike summing in the semiring.
    """
    graph = machine.phi_free_graph
    total_cost, arc_counts, final_counts = sums.expected_uses(graph)
    arc_values = np.array([w.mean for w in _arc_weights(graph, machine.naming, semiring)])
    final_values = np.array(
        [semiring.weight(cost).mean if cost < INF else 0 for cost in graph.finals.tolist()]
    )
    return Expected(total_cost, _dot(arc_counts, arc_values) + _dot(final_counts, final_values))


def _operations(semiring: Semiring[Any], *, reverse: bool = False) -> SemiringOperations:
    """With `reverse`, `times` takes its operands in the other order, as it need not commute."""
    times = (lambda a, b: semiring.times(b, a)) if reverse else semiring.times
    star = _diverging_star if semiring is COUNTING else getattr(semiring, "star", None)
    return SemiringOperations(semiring.zero, semiring.one, semiring.plus, times, star)


def _diverging_star(count: int) -> int:
    raise OverflowError("there are infinitely many paths")


def _dot(counts: Floats, values: Floats) -> float:
    """Return the dot product, in which a count of 0 cancels even an infinite value."""
    return float(np.sum(counts[counts > 0] * values[counts > 0]))
