"""Minimization of a deterministic weighted graph, whose label pairs are taken as symbols.

Two states merge if the paths from them differ only by a constant cost. Mohri (1997) finds that
constant by pushing weights. Any canonical one serves (Eisner 2003), so this uses the cost of each
state's path to a final state with the fewest arcs and then the lowest labels. That exists in every
semiring, even where sums diverge, and lets the result keep its own weights wherever no states
merge. The graph must be trimmed. Time is O(arcs x log(arcs)).
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.connect import paths_to_final
from wfst.algorithms.minimize.partition_refinement import refine_partition
from wfst.core.arrays import INF, Floats, Ints, Longs, offsets_of, spans
from wfst.core.containers.hash_table import number_keys
from wfst.core.errors import LimitError
from wfst.core.graph import NO_STATE, Derived, Graph
from wfst.core.kernel import kernel, run
from wfst.core.threads import run_interruptibly_if_large


class StateClasses(NamedTuple):
    """Equivalence classes: the paths from the states of one differ only by their `costs`."""

    classes: Ints
    costs: Floats


def equivalent_states(graph: Graph, tolerance: float) -> StateClasses:
    """Classify the states of a trimmed deterministic graph. Costs within `tolerance` are equal."""
    paths, costs = paths_to_final(graph), graph.finals.copy()
    run(
        _add_up_path_costs,
        graph.num_states,
        paths.order,
        paths.arcs,
        graph.targets,
        graph.costs,
        costs,
    )
    if not np.isfinite(costs).all():
        raise LimitError("a path's costs add up to more than a float holds; scale the costs down")
    kinds = number_keys(graph.inputs.astype(np.int64) << 32 | graph.outputs)
    pushed = graph.costs + costs[graph.targets] - np.repeat(costs, np.diff(graph.offsets))
    if pushed.any():
        kinds = number_keys(kinds.astype(np.int64) << 32 | _cluster_numbers(pushed, tolerance))
    # Equivalent states are equally far from a final state.
    return StateClasses(refine_partition(paths.incoming, paths.depths, kinds), costs)


def minimize(graph: Graph, tolerance: float) -> Derived:
    """Return the smallest graph with the same weighted paths as a trimmed deterministic one."""
    if graph.start == NO_STATE:
        return Derived(graph, graph.targets, graph.targets)
    state_classes, costs = equivalent_states(graph, tolerance)
    # The cheapest state stands for its class, so that no cost falls, and none turns negative.
    count = int(state_classes.max()) + 1
    least, representatives = np.full(count, INF), np.full(count, graph.num_states)
    np.minimum.at(least, state_classes, costs)
    extra = costs - least[state_classes]
    cheapest = np.flatnonzero(extra == 0)
    np.minimum.at(representatives, state_classes[cheapest], cheapest)
    states = np.sort(representatives)
    numbers = np.empty(count, np.int32)
    numbers[state_classes[states]] = np.arange(count, dtype=np.int32)
    degrees = np.diff(graph.offsets)[states]
    arcs = spans(graph.offsets[states], degrees)
    targets = graph.targets[arcs]
    result = Graph(
        start=int(numbers[state_classes[graph.start]]),
        offsets=offsets_of(degrees),
        targets=numbers[state_classes[targets]],
        inputs=graph.inputs[arcs],
        outputs=graph.outputs[arcs],
        costs=graph.costs[arcs] + extra[targets],
        finals=graph.finals[states] + extra[graph.start],
    )
    return Derived(result, arcs, states)


def _cluster_numbers(values: Floats, tolerance: float) -> Ints:
    """Give close values one number. Rounding would separate those on either side of a boundary."""
    order = run_interruptibly_if_large(len(values), np.argsort, values)
    numbers = np.empty(len(values), np.int32)
    run(_cluster, len(values), values, order, tolerance, numbers)
    return numbers


@kernel
def _cluster(values: Floats, order: Longs, tolerance: float, numbers: Ints) -> None:
    number, lowest = -1, -INF
    for i in order:
        if values[i] > lowest + tolerance:
            number, lowest = number + 1, values[i]
        numbers[i] = number


@kernel
def _add_up_path_costs(
    order: Ints, next_arcs: Longs, targets: Ints, costs: Floats, totals: Floats
) -> None:
    """Turn `totals` from final costs into the cost of each state's path along `next_arcs`."""
    for state in order:
        if next_arcs[state] >= 0:
            totals[state] = costs[next_arcs[state]] + totals[targets[next_arcs[state]]]
