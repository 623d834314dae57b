"""Disambiguation: one accepting path for each input (after Mohri and Riley 2015).

A new state is an old one, its head, with the subset of its rivals: the states that the same input
reaches, and that share a future with the head. Each has a residual cost, as in determinization. A
new state follows only the arcs of its head, and of all the rivals' arcs into one state just one is
kept. So one path is left for each input, and an unambiguous graph keeps its states.

The graph must be trimmed. Finding the rivals takes up to quadratic time. The result can be
exponentially larger than the graph, and if rivals' costs drift apart there may be none.
"""

from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple, TypeAlias

import numpy as np

from wfst.algorithms.compose.driver import ComposeLimits, compose
from wfst.algorithms.connect import connect, subgraph
from wfst.algorithms.determinize.driver import TooLargeError
from wfst.algorithms.scc import component_ranks
from wfst.algorithms.small.arc_lists import ArcLists, Rows, as_graph, plus_of
from wfst.core.arrays import INF
from wfst.core.errors import LimitError
from wfst.core.graph import EPSILON, NO_STATE, Graph

_WORK_PER_STATE = 50  # The steps and the members of subsets that `max_states` allows, for each.
_LARGEST_COST = 1e200  # So that it can be counted in units of the tolerance.


class Options(NamedTuple):
    """How the paths of one input become one."""

    in_log: bool
    keeps_best: bool  # Whether the best path stays as it is. If not, any one gets the sum of all.
    tolerance: float
    max_states: int


class _Step(NamedTuple):
    """Arcs that read nothing, and then one that reads a label; or else stopping."""

    cost: float
    weight: float  # What choices go by: the cost, or with `keeps_best` a whole number of units.
    before: tuple[int, ...]  # The outputs of the arcs that read nothing.
    output: int


# By state, label and target. Stopping has the label epsilon and the target `NO_STATE`.
_Steps: TypeAlias = dict[int, dict[int, dict[int, _Step]]]
_Subset: TypeAlias = list[tuple[int, float]]  # States in rising order, with their residuals.


def disambiguate(graph: Graph, options: Options) -> Graph:
    """Return a graph with one path for each input of `graph`, or raise `TooLargeError`.

    Cycles that read nothing must not be negative, and in the log semiring there must be none.
    """
    if graph.start == NO_STATE:
        return graph
    steps = _steps(graph, options)
    classes = _label_classes(steps)
    rivals = _rivals(graph, steps, set(classes.values()) - {EPSILON}, options.max_states)
    rows: Rows = [[]]
    finals, work = [INF], 0
    queue: list[tuple[int, int, _Subset]] = [(0, graph.start, [(graph.start, 0)])]
    numbers: dict[object, int] = {graph.start: 0, NO_STATE: NO_STATE}

    def new_state() -> int:
        rows.append([])
        finals.append(INF)
        return len(rows) - 1

    while queue:
        state, head, subset = queue.pop()
        written: dict[tuple[int, int], int] = {}  # The tree of this state's arcs that read nothing.
        kept: dict[int, list[tuple[int, int, float]]] = {}  # By class of labels.
        for label, own in steps[head].items():
            if classes[label] not in kept:
                moves = kept[classes[label]] = []
                for target, total, members in _won(head, subset, label, steps, rivals, options):
                    key = target if len(members) < 2 else (target, *_rounded(members, options))
                    if key not in numbers:
                        numbers[key] = new_state()
                        queue.append((numbers[key], target, members))
                    moves.append((target, numbers[key], total))
                    work += len(members)
            for target, number, total in kept[classes[label]]:
                source, step = state, own[target]
                for output in step.before:
                    if (source, output) not in written:
                        written[source, output] = new_state()
                        rows[source].append((written[source, output], EPSILON, output, 0.0))
                    source = written[source, output]
                cost, work = step.cost if options.keeps_best else total, work + 1
                if target == NO_STATE:
                    finals[source] = cost
                else:
                    rows[source].append((number, label, step.output, cost))
        if len(rows) > options.max_states or work > _WORK_PER_STATE * options.max_states:
            raise TooLargeError(True, len(rows), None)
    return connect(as_graph(ArcLists(0, rows, finals))).graph


def _won(
    head: int, subset: _Subset, label: int, steps: _Steps, rivals: set[int], options: Options
) -> Iterator[tuple[int, float, _Subset]]:
    """Yield each target that `head` wins on `label`, the weight of all steps to it, and its subset.

    Every rival that has a step into the same target must come to the same choice. So that goes by
    state number, or by costs that are whole numbers, and is never open to rounding.
    """
    plus = plus_of(options.in_log)
    totals: dict[int, float] = {}
    winners: dict[int, int] = {}
    for state, residual in subset:
        for target, step in steps[state].get(label, {}).items():
            total = residual + step.weight
            if target not in totals or (options.keeps_best and total < totals[target]):
                totals[target], winners[target] = total, state
            elif not options.keeps_best:
                totals[target] = plus(totals[target], total)
    reached = sorted(totals.items())
    for target in steps[head][label]:
        if winners[target] == head:
            total = totals[target]
            yield target, total, [(s, w - total) for s, w in reached if target << 32 | s in rivals]


def _label_classes(steps: _Steps) -> dict[int, int]:
    """Map each label to the first whose steps are all alike, as those of most bytes are."""
    uses: dict[int, list[tuple[int, int, float]]] = {}
    for state, own in steps.items():
        for label, targets in own.items():
            uses.setdefault(label, []).extend([(state, t, s.weight) for t, s in targets.items()])
    firsts: dict[object, int] = {}
    return {label: firsts.setdefault(tuple(used), label) for label, used in uses.items()}


def _rounded(subset: _Subset, options: Options) -> _Subset:
    if options.keeps_best:
        return subset
    return [(state, _in_units(residual, options.tolerance)) for state, residual in subset]


def _in_units(cost: float, tolerance: float) -> int:
    return round(max(-_LARGEST_COST, min(cost, _LARGEST_COST)) / tolerance)


def _steps(graph: Graph, options: Options) -> _Steps:
    """Return the steps of the start and of each state that a label leads to, merged by target."""
    is_null, plus = graph.inputs == EPSILON, plus_of(options.in_log)
    nulls = subgraph(graph, np.ones(graph.num_states, np.bool_), is_null).graph
    ranks, finals = component_ranks(nulls).tolist(), graph.finals.tolist()
    reading: Rows = [[] if cost == INF else [(NO_STATE, EPSILON, EPSILON, cost)] for cost in finals]
    silent: Rows = [[] for _ in finals]
    columns = graph.sources(), graph.targets, graph.inputs, graph.outputs, graph.costs
    for source, target, label, output, cost in zip(*[c.tolist() for c in columns], strict=True):
        (silent if label == EPSILON else reading)[source].append((target, label, output, cost))
    steps: _Steps = {}
    work = 0
    for state in {graph.start, *graph.targets[~is_null].tolist()}:
        own = steps[state] = {}
        for member, (so_far, before) in _null_closure(state, silent, ranks, options).items():
            work += len(reading[member]) + len(before)
            for target, label, output, cost in reading[member]:
                cost += so_far
                if known := own.setdefault(label, {}).get(target):
                    if not options.in_log and known.cost <= cost:
                        continue
                    cost = plus(known.cost, cost)
                weight = _in_units(cost, options.tolerance) if options.keeps_best else cost
                own[label][target] = _Step(cost, weight, before, output)
        if work > _WORK_PER_STATE * options.max_states:
            raise TooLargeError(True, 0, None)
    return steps


def _null_closure(
    state: int, silent: Rows, ranks: list[int], options: Options
) -> dict[int, tuple[float, tuple[int, ...]]]:
    """Return the cost and the output with which each state is reached by reading nothing."""
    found: dict[int, tuple[float, tuple[int, ...]]] = {state: (0.0, ())}
    heap = [(0, state)]
    while heap:
        source = heappop(heap)[1]
        so_far, before = found[source]
        for target, _, output, cost in silent[source]:
            cost += so_far
            if target in found and options.in_log:  # It is still queued, as there is no cycle.
                found[target] = plus_of(True)(found[target][0], cost), found[target][1]
            elif target not in found or cost < found[target][0] - options.tolerance:
                found[target] = cost, (*before, output) if output != EPSILON else before
                heappush(heap, (ranks[target], target))
    return found


def _rivals(graph: Graph, steps: _Steps, labels: set[int], max_states: int) -> set[int]:
    """Return the packed pairs of states that lie on two accepting paths after the same input."""
    rows: Rows = [[] for _ in range(graph.num_states)]
    finals = [INF] * graph.num_states
    for state, own in steps.items():
        finals[state] = 0.0 if EPSILON in own else INF
        rows[state] = [(t, a, a, 0.0) for a, targets in own.items() if a in labels for t in targets]
    inputs = as_graph(ArcLists(graph.start, rows, finals))
    limit = _WORK_PER_STATE * max_states
    try:
        keys = compose(inputs, inputs, limits=ComposeLimits(limit, 5 * limit)).states
    except LimitError:
        raise TooLargeError(True, 0, None) from None
    return set((keys >> 32 << 32 | keys >> 1 & 0x7FFFFFFF).tolist())
