"""Minimization of a deterministic weighted graph, whose label pairs are taken as symbols.

Two states merge if what follows them differs only by a constant cost. Mohri (1997) finds that
constant by pushing weights. Any canonical one serves (Eisner 2003), so this uses the cost of each
state's first shortest way to finish. That exists in every semiring, even where sums diverge, and
lets the result keep its own weights wherever no states merge.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import ways_to_finish
from wfst.algorithms.minimize.partition_refinement import classes
from wfst.core.arrays import INF, Floats, Ints, Longs, offsets_of, spans
from wfst.core.containers.hash_table import number_keys
from wfst.core.graph import NO_STATE, Derived, Graph
from wfst.core.kernel import kernel, run
from wfst.core.threads import run_interruptibly_if_large


class StateClasses(NamedTuple):
    """What follows states of one class is the same, but for the difference of their `costs`."""

    classes: Ints
    costs: Floats


def equivalent_states(graph: Graph, grain: float) -> StateClasses:
    """Compare the states of a trimmed deterministic graph. Costs within `grain` are equal."""
    ways, costs = ways_to_finish(graph), graph.finals.copy()
    run(_add_up, graph.num_states, ways.order, ways.arcs, graph.targets, graph.costs, costs)
    kinds = number_keys(graph.inputs.astype(np.int64) << 32 | graph.outputs)
    pushed = graph.costs + costs[graph.targets] - np.repeat(costs, np.diff(graph.offsets))
    if pushed.any():
        kinds = number_keys(kinds.astype(np.int64) << 32 | _clusters(pushed, grain))
    return StateClasses(
        classes(graph, number_keys((graph.finals < INF).astype(np.int64)), kinds), costs
    )


def minimize(graph: Graph, grain: float) -> Derived:
    """Return the smallest graph with the same weighted paths as a trimmed deterministic one."""
    if graph.start == NO_STATE:
        return Derived(graph, graph.targets, graph.targets)
    groups, costs = equivalent_states(graph, grain)
    # The cheapest state stands for its class, so that no cost falls, and none turns negative.
    count = int(groups.max()) + 1
    least, chosen = np.full(count, INF), np.full(count, graph.num_states)
    np.minimum.at(least, groups, costs)
    extra = costs - least[groups]
    cheapest = np.flatnonzero(extra == 0)
    np.minimum.at(chosen, groups[cheapest], cheapest)
    states = np.sort(chosen)
    numbers = np.empty(count, np.int32)
    numbers[groups[states]] = np.arange(count, dtype=np.int32)
    degrees = np.diff(graph.offsets)[states]
    arcs = spans(graph.offsets[states], degrees)
    targets = graph.targets[arcs]
    result = Graph(
        start=int(numbers[groups[graph.start]]),
        offsets=offsets_of(degrees),
        targets=numbers[groups[targets]],
        inputs=graph.inputs[arcs],
        outputs=graph.outputs[arcs],
        costs=graph.costs[arcs] + extra[targets],
        finals=graph.finals[states] + extra[graph.start],
    )
    return Derived(result, arcs, states)


def _clusters(values: Floats, grain: float) -> Ints:
    """Number values so that close ones are alike. Rounding would part those astride a boundary."""
    order, numbers = (
        run_interruptibly_if_large(len(values), np.argsort, values),
        np.empty(len(values), np.int32),
    )
    run(_cluster, len(values), values, order, grain, numbers)
    return numbers


@kernel
def _cluster(values: Floats, order: Longs, grain: float, numbers: Ints) -> None:
    number, lowest = -1, -INF
    for i in order:
        if values[i] > lowest + grain:
            number, lowest = number + 1, values[i]
        numbers[i] = number


@kernel
def _add_up(order: Ints, ways: Longs, targets: Ints, costs: Floats, totals: Floats) -> None:
    for state in order:
        if ways[state] >= 0:
            totals[state] = costs[ways[state]] + totals[targets[ways[state]]]
