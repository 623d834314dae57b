"""Whether two machines give every pair of strings the same weight.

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
from wfst.core.semirings import cost_plus

_FEW_PATHS = 20_000
_SAMPLES = 100


def equivalent(a: Graph, b: Graph, *, in_log: bool, grain: float) -> bool:
    """Compare two graphs whose labels agree. Costs within `grain` of each other are equal."""
    a, b = connect(a).graph, connect(b).graph
    if NO_STATE in (a.start, b.start):
        return a.start == b.start
    if _same_pair_strings(a, b, in_log, grain):
        return True
    if not any(cyclic_arcs(g).any() or path_sum.count_paths(g) > _FEW_PATHS for g in (a, b)):
        ours, theirs = _relation(a, in_log), _relation(b, in_log)
        return ours.keys() == theirs.keys() and all(abs(ours[k] - theirs[k]) <= grain for k in ours)
    if not all(_same_weight(a, b, g, arcs, in_log, grain) for g in (a, b) for arcs in _samples(g)):
        return False
    functional = [is_functional(graph) for graph in (a, b)]
    if any(functional):
        if not (all(functional) and is_functional(rational.union([a, b]))):
            return False
        sides = [
            remove_epsilons(project(g, "input"), in_log=in_log, max_arcs=10 * growth_limit(g))
            for g in (a, b)
        ]
        if sides[0] and sides[1]:
            verdict = _same_acceptors(sides[0][0], sides[1][0], in_log, grain)
            if verdict is not None:
                return verdict
    warn(
        f"the machines agree on their best paths and on {2 * _SAMPLES} random ones, but their "
        "equivalence could not be proved, since they cannot be determinized"
    )
    return True


def _same_pair_strings(a: Graph, b: Graph, in_log: bool, grain: float) -> bool:
    """Say whether the two can be shown equal as acceptors of label pairs, or of whole arcs."""
    a, b = (remove_epsilons_if_small(graph, in_log) or graph for graph in (a, b))
    both = rational.side_by_side([a, b])[0]
    rounded = replace(both, costs=np.rint(both.costs / grain * 100) * grain / 100)
    for encoded, _ in (encode(both), encode(rounded, with_costs=True)):
        sides = np.split(encoded.inputs, [a.num_arcs]), np.split(encoded.costs, [a.num_arcs])
        pair = [
            replace(g, inputs=x, outputs=x, costs=c) for g, x, c in zip((a, b), *sides, strict=True)
        ]
        if (verdict := _same_acceptors(pair[0], pair[1], in_log, grain)) is not None:
            return verdict
    return False


def _same_acceptors(a: Graph, b: Graph, in_log: bool, grain: float) -> bool | None:
    """Compare trimmed acceptors, with epsilon as a symbol. None: one cannot be determinized."""
    with suppress(TooLargeError):
        most = max(growth_limit(a), growth_limit(b))
        a, b = (
            determinize(
                g, in_log=in_log, grain=grain / 1000, max_states=most, max_bytes=1000 * most
            )
            for g in (a, b)
        )
        both, starts, _ = rational.side_by_side([a, b])
        classes, costs = equivalent_states(both, grain)
        if np.ptp(costs[starts]) > grain or np.ptp(classes[starts]) == 0:
            return bool(np.ptp(costs[starts]) <= grain)
        if np.ptp(equivalent_states(rational.unweighted(both), grain).classes[starts]):
            return False
        return _same_costs(both, starts, costs, grain, most)
    return None


def _same_costs(
    both: Graph, starts: Indices, costs: Floats, grain: float, most: int
) -> bool | None:
    """Compare arc with arc, since costs that shade into each other get different classes."""
    pushed = both.costs + costs[both.targets] - costs[both.sources()]
    seen, waiting = {tuple(starts.tolist())}, [tuple(starts.tolist())]
    while waiting and len(seen) <= most:
        spans = (np.arange(*both.offsets[state : state + 2]) for state in waiting.pop())
        ours, theirs = (arcs[np.argsort(both.inputs[arcs])] for arcs in spans)
        if np.any(np.abs(pushed[ours] - pushed[theirs]) > grain):
            return False
        pairs = set(zip(both.targets[ours].tolist(), both.targets[theirs].tolist(), strict=True))
        waiting += pairs - seen
        seen |= pairs
    return None if waiting else True


def _strings(graph: Graph, arcs: Indices) -> list[Indices]:
    return [labels[labels != EPSILON] for labels in (graph.inputs[arcs], graph.outputs[arcs])]


def _relation(graph: Graph, in_log: bool) -> dict[tuple[bytes, ...], float]:
    costs: defaultdict[tuple[bytes, ...], float] = defaultdict(lambda: INF)
    for arcs, cost in best_paths(graph, _FEW_PATHS):
        key = tuple(side.tobytes() for side in _strings(graph, arcs))
        costs[key] = cost_plus(costs[key], cost, in_log)
    return costs


def _samples(graph: Graph) -> list[Indices]:
    """Return the shortest paths, and random walks that take every arc alike."""
    choices = np.diff(graph.offsets) + (graph.finals < INF)
    costs = np.log(choices)
    even = replace(
        graph, costs=costs[graph.sources()] + 0.02, finals=np.where(graph.finals < INF, costs, INF)
    )
    beyond = backward_costs(even, in_log=True)[None, :]
    arcs, bounds = sample(
        even, beyond, _SAMPLES, None, np.random.default_rng(0), 100 * graph.size + 10**6
    )
    paths = [arcs for arcs, _ in islice(best_paths(even, 20), 20)] + np.split(arcs, bounds[1:-1])
    return list({path.tobytes(): path for path in paths}.values())


def _same_weight(
    a: Graph, b: Graph, source: Graph, arcs: Indices, in_log: bool, grain: float
) -> bool:
    read, written = (rational.linear_graph(side, side) for side in _strings(source, arcs))

    def cost(graph: Graph) -> float:
        paths = compose(compose(read, graph).graph, written).graph
        if in_log:
            return path_sum.total_cost(paths)
        best = path_sum.shortest_path(paths)
        return INF if best is None else path_sum.path_cost(paths, best)

    return abs(cost(a) - cost(b)) <= grain * (1 + len(arcs))
