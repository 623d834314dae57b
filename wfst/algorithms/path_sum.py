"""The sum over all accepting paths, and the best one: a closure in which every arc is null."""

from typing import Any

import numpy as np

from wfst.algorithms import closure
from wfst.algorithms.closure import (
    NOTHING,
    NullArcs,
    Tokens,
    append,
    close_best,
    close_sum,
    final_best,
    offer,
    trace,
)
from wfst.algorithms.components import component_ranks, cycle_through, cyclic_arcs
from wfst.algorithms.connect import reachable, subgraph, useful
from wfst.algorithms.elimination import Steps
from wfst.algorithms.relabel import erase_inputs
from wfst.algorithms.reverse import reverse
from wfst.core import semirings
from wfst.core.arrays import INF, Floats, Longs
from wfst.core.errors import DivergenceError, InputError
from wfst.core.graph import NO_STATE, Graph
from wfst.core.kernel import kernel, run
from wfst.core.semirings import Semiring


def path_sum(graph: Graph, semiring: Semiring[Any]) -> Any:
    """Return the sum of all accepting paths in `semiring`, or raise `DivergenceError`."""
    if semiring in (semirings.REAL, semirings.LOG):
        cost = -np.logaddexp.reduce(-(forward_sums(graph) + graph.finals), initial=-INF)
        return semiring.weight(float(cost) + 0.0)
    if semiring in (semirings.VITERBI, semirings.TROPICAL):
        arcs = shortest_path(graph)
        return semiring.zero if arcs is None else semiring.weight(path_cost(graph, arcs))
    if semiring is semirings.BOOLEAN:
        return bool(np.any(reachable(graph) & (graph.finals < INF)))
    if semiring is semirings.COUNTING:
        return _count_paths(graph)
    raise InputError(f"{semiring!r} is not a semiring; use one of wfst.semirings, such as REAL")


def forward_sums(graph: Graph) -> Floats:
    """Return, for each state on an accepting path, the cost of all the ways to reach it."""
    sums = np.full(graph.num_states, INF)
    if graph.start != NO_STATE:
        steps = closure.null_steps(erase_inputs(graph))
        tokens = closure.new_tokens(graph, graph.num_states, paths=False)
        end = run(_sum_from, 4 * len(steps.costs), graph.start, steps, tokens)
        sums[tokens.states[:end]] = tokens.costs[:end]
    return sums


def backward_sums(graph: Graph) -> Floats:
    """Return, for each state on an accepting path, the cost of all the ways to finish from it."""
    try:
        return forward_sums(reverse(graph).graph)[:-1]
    except DivergenceError as error:
        raise error.reversed() from None


def shortest_path(graph: Graph) -> Longs | None:
    """Return the arcs of the best accepting path, or None. Costs may be negative."""
    if graph.start == NO_STATE:
        return None
    nulls = closure.null_arcs(erase_inputs(graph))
    tokens = closure.new_tokens(graph, graph.num_states, paths=True)
    path = np.empty(graph.num_states, np.int64)
    size = run(_best_from, 4 * graph.size, graph.start, graph.finals, nulls, tokens, path)
    return None if size == NOTHING else path[:size].copy()


def path_cost(graph: Graph, arcs: Longs) -> float:
    """Return the cost of following `arcs` from the start and stopping."""
    last = graph.targets[arcs[-1]] if len(arcs) else graph.start
    return float(graph.costs[arcs].sum() + graph.finals[last])


def _count_paths(graph: Graph) -> int:
    keep = useful(graph)
    graph = subgraph(graph, np.ones_like(keep), keep[graph.sources()] & keep[graph.targets]).graph
    for state in graph.targets[cyclic_arcs(graph)][:1].tolist():
        raise DivergenceError(
            "there are infinitely many paths, because of the cycle {cycle}",
            cycle_through(graph, state),
        )
    # The counts outgrow any machine word, so no kernel can hold them.
    counts = [int(state == graph.start) for state in range(graph.num_states)]
    sources = graph.sources()
    order = np.argsort(component_ranks(graph)[sources])
    for source, target in zip(sources[order].tolist(), graph.targets[order].tolist(), strict=True):
        counts[target] += counts[source]
    return sum(counts[state] for state in np.flatnonzero(graph.finals < INF).tolist())


@kernel
def _sum_from(start: int, steps: Steps, tokens: Tokens) -> int:
    return close_sum(steps, tokens, 0, append(tokens, 0, start, 0.0))


@kernel
def _best_from(start: int, finals: Floats, nulls: NullArcs, tokens: Tokens, path: Longs) -> int:
    end = close_best(nulls, tokens, 0, offer(tokens, 0, 0, start, 0.0, NOTHING, NOTHING))
    winner = final_best(finals, tokens, 0, end)
    return NOTHING if winner == NOTHING else trace(tokens, winner, path, 0)
