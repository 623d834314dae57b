"""Equivalence: whether two machines give every pair of strings the same weight.

That is undecidable in general. It is decided here for acceptors and functional transducers whose
input sides can be determinized, and for machines with few paths. For the rest, random paths either
show a difference or count as evidence that there is none.
"""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np

from wfst.algorithms import path_sum, rational
from wfst.algorithms.compose.driver import compose
from wfst.algorithms.connect import connect
from wfst.algorithms.determinize.driver import TooLargeError, determinize
from wfst.algorithms.determinize.functional import is_functional
from wfst.algorithms.encode import encode
from wfst.algorithms.minimize.driver import equivalent_states
from wfst.algorithms.nbest import best_paths
from wfst.algorithms.optimize import growth_limit, remove_epsilons_if_small
from wfst.algorithms.relabel import project
from wfst.algorithms.rmepsilon import remove_epsilons
from wfst.algorithms.sample import sample
from wfst.algorithms.scc import cyclic_arcs
from wfst.algorithms.shortest_distance import backward_costs
from wfst.core.arrays import INF, Floats, Indices
from wfst.core.errors import warn
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.semirings import Semiring, cost_plus
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops.byte_machines import in_common_bytes
from wfst.machines.ops.optimize import cost_tolerance, uses_log_semiring
from wfst.machines.ops.phi_rho import expanded
from wfst.machines.ops.rational import with_shared_tables

_MAX_ENUMERATED_PATHS = 20_000
_RANDOM_PATHS = 100  # Of each machine.
_SHORT_PATHS = 20


def equivalent(
    a: NamedGraph, b: NamedGraph, *, semiring: Semiring[float] | None, tolerance: float | None
) -> bool:
    """Say whether two machines give each pair of strings the same weight, within `tolerance`."""
    a, b = in_common_bytes([a, b])
    tables = a.naming.inputs, a.naming.outputs, b.naming.inputs, b.naming.outputs
    symbols = [name for table in tables for name in table or ()]
    a, b = with_shared_tables([expanded(a, symbols), expanded(b, symbols)])
    allowed = max(cost_tolerance(a, tolerance), cost_tolerance(b, tolerance))
    if tolerance is None:
        allowed *= 100  # Rounding errors add up along a path.
    return _equivalent_graphs(a.graph, b.graph, uses_log_semiring(a, semiring), allowed)


def _equivalent_graphs(a: Graph, b: Graph, in_log: bool, tolerance: float) -> bool:
    """Compare two graphs whose labels agree, by the first method that settles it."""
    a, b = connect(a).graph, connect(b).graph
    if NO_STATE in (a.start, b.start):
        return a.start == b.start
    if _equivalent_when_encoded(a, b, in_log, tolerance):
        return True
    if _has_few_paths(a) and _has_few_paths(b):
        costs_a, costs_b = _relation(a, in_log), _relation(b, in_log)
        return costs_a.keys() == costs_b.keys() and all(
            abs(costs_a[pair] - costs_b[pair]) <= tolerance for pair in costs_a
        )
    for graph in a, b:
        for arcs in _sample_paths(graph):
            if not _agree_on_path(a, b, graph, arcs, in_log, tolerance):
                return False
    functional = [is_functional(graph) for graph in (a, b)]
    if any(functional):
        # Two functions agree wherever both are defined if their union is a function too. It
        # remains to compare their weighted domains.
        if not (all(functional) and is_functional(rational.union([a, b]))):
            return False
        domain_a, domain_b = (
            remove_epsilons(project(g, "input"), in_log=in_log, max_arcs=10 * growth_limit(g))
            for g in (a, b)
        )
        if domain_a and domain_b:
            verdict = _equivalent_acceptors(domain_a[0], domain_b[0], in_log, tolerance)
            if verdict is not None:
                return verdict
    warn(
        f"the machines agree on their best paths and on {2 * _RANDOM_PATHS} random ones, but their "
        "equivalence could not be proved, since they cannot be determinized"
    )
    return True


def _has_few_paths(graph: Graph) -> bool:
    return not cyclic_arcs(graph).any() and path_sum.count_paths(graph) <= _MAX_ENUMERATED_PATHS


def _equivalent_when_encoded(a: Graph, b: Graph, in_log: bool, tolerance: float) -> bool:
    """Say whether the two can be shown equal as acceptors of label pairs, or of whole arcs.

    True proves equivalence; False proves nothing.
    """
    a, b = (remove_epsilons_if_small(graph, in_log) or graph for graph in (a, b))
    both = rational.disjoint_union([a, b])[0]  # Encoded together, so that the codes agree.
    rounded = replace(both, costs=np.rint(both.costs / tolerance * 100) * tolerance / 100)
    for encoded, _ in (encode(both), encode(rounded, with_costs=True)):
        labels_a, labels_b = np.split(encoded.inputs, [a.num_arcs])
        costs_a, costs_b = np.split(encoded.costs, [a.num_arcs])
        acceptor_a = replace(a, inputs=labels_a, outputs=labels_a, costs=costs_a)
        acceptor_b = replace(b, inputs=labels_b, outputs=labels_b, costs=costs_b)
        verdict = _equivalent_acceptors(acceptor_a, acceptor_b, in_log, tolerance)
        if verdict is not None:
            return verdict
    return False


def _equivalent_acceptors(a: Graph, b: Graph, in_log: bool, tolerance: float) -> bool | None:
    """Compare trimmed acceptors, with epsilon as a symbol. None: they are too large to decide.

    Once determinized, they are equivalent if minimization would merge their two start states.
    """
    with suppress(TooLargeError):
        limit = max(growth_limit(a), growth_limit(b))
        a, b = (
            determinize(
                g,
                in_log=in_log,
                tolerance=tolerance / 1000,
                max_states=limit,
                max_bytes=1000 * limit,
            )
            for g in (a, b)
        )
        both, starts, _ = rational.disjoint_union([a, b])
        classes, potentials = equivalent_states(both, tolerance)
        if np.ptp(potentials[starts]) > tolerance or np.ptp(classes[starts]) == 0:
            return bool(np.ptp(potentials[starts]) <= tolerance)
        if np.ptp(equivalent_states(rational.unweighted(both), tolerance).classes[starts]):
            return False
        return _same_arc_costs(both, starts, potentials, tolerance, limit)
    return None


def _same_arc_costs(
    both: Graph, starts: Indices, potentials: Floats, tolerance: float, max_pairs: int
) -> bool | None:
    """Walk two deterministic acceptors of the same strings in step, and compare pushed costs.

    This is needed because two costs within `tolerance` of each other may have been put in different
    classes. Returns None if there are over `max_pairs` pairs of states to visit.
    """
    pushed = both.costs + potentials[both.targets] - potentials[both.sources()]
    seen, waiting = {tuple(starts.tolist())}, [tuple(starts.tolist())]
    while waiting and len(seen) <= max_pairs:
        leaving = (np.arange(*both.offsets[state : state + 2]) for state in waiting.pop())
        arcs_a, arcs_b = (arcs[np.argsort(both.inputs[arcs])] for arcs in leaving)
        if np.any(np.abs(pushed[arcs_a] - pushed[arcs_b]) > tolerance):
            return False
        pairs = set(zip(both.targets[arcs_a].tolist(), both.targets[arcs_b].tolist(), strict=True))
        waiting += pairs - seen
        seen |= pairs
    return None if waiting else True


def _strings_of(graph: Graph, arcs: Indices) -> list[Indices]:
    """Return the labels that a path reads, and those that it writes, without epsilons."""
    return [labels[labels != EPSILON] for labels in (graph.inputs[arcs], graph.outputs[arcs])]


def _relation(graph: Graph, in_log: bool) -> dict[tuple[bytes, ...], float]:
    """Return the cost of each pair of strings, by enumerating all the paths."""
    costs: defaultdict[tuple[bytes, ...], float] = defaultdict(lambda: INF)
    for arcs, cost in best_paths(graph, _MAX_ENUMERATED_PATHS):
        pair = tuple(side.tobytes() for side in _strings_of(graph, arcs))
        costs[pair] = cost_plus(costs[pair], cost, in_log)
    return costs


def _sample_paths(graph: Graph) -> list[Indices]:
    """Return some short paths, and random walks that choose uniformly among a state's arcs."""
    costs = np.log(np.diff(graph.offsets) + (graph.finals < INF))
    uniform = replace(
        graph,
        costs=costs[graph.sources()] + 0.02,  # A small cost for each arc keeps the walks short.
        finals=np.where(graph.finals < INF, costs, INF),
    )
    backward = backward_costs(uniform, in_log=True)[None, :]
    random, max_arcs = np.random.default_rng(0), 100 * graph.size + 10**6
    arcs, bounds = sample(uniform, backward, _RANDOM_PATHS, None, random, max_arcs)
    short = [path for path, _ in islice(best_paths(uniform, _SHORT_PATHS), _SHORT_PATHS)]
    return list({path.tobytes(): path for path in short + np.split(arcs, bounds[1:-1])}.values())


def _agree_on_path(
    a: Graph, b: Graph, owner: Graph, arcs: Indices, in_log: bool, tolerance: float
) -> bool:
    """Say whether `a` and `b` give the same weight to the two strings of a path of `owner`."""
    read, written = (rational.linear_graph(side, side) for side in _strings_of(owner, arcs))

    def cost(graph: Graph) -> float:
        paths = compose(compose(read, graph).graph, written).graph
        if in_log:
            return path_sum.total_cost(paths)
        best = path_sum.shortest_path(paths)
        return INF if best is None else path_sum.path_cost(paths, best)

    return abs(cost(a) - cost(b)) <= tolerance * (1 + len(arcs))
