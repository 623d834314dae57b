"""Context-dependent rewrite rules as a composition of marker transducers (Mohri and Sproat 1996).

Three markers are written into the input: `_END` where the right context begins, and `_TAKE` or
`_SKIP` where something to rewrite begins (the paper's >, <1 and <2). The left context then decides
between those two. Each choice of places to rewrite has exactly one path, so weights hold in the log
semiring too.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from wfst.algorithms import rational
from wfst.algorithms.compose.driver import compose
from wfst.algorithms.connect import connect, subgraph
from wfst.algorithms.determinize.driver import determinize
from wfst.algorithms.minimize.driver import minimize
from wfst.algorithms.relabel import project
from wfst.algorithms.reverse import reverse
from wfst.algorithms.rmepsilon import remove_epsilons
from wfst.core.arrays import INF, LARGEST_ID, Indices
from wfst.core.graph import EPSILON, Graph, build_graph

Pair = tuple[int, int]  # An input and an output label.

MAX_RULE_STATES = 1_000_000
_END, _TAKE, _SKIP = range(LARGEST_ID - 2, LARGEST_ID + 1)


class Rule(NamedTuple):
    """The transducer `change` applies between the acceptors `left` and `right`.

    These may read the labels `left_edge` and `right_edge`, which stand for the ends of the string.
    """

    change: Graph
    left: Graph
    right: Graph
    left_edge: int
    right_edge: int

    def mirrored(self) -> "Rule":
        """Return the rule for reversed strings."""
        change, left, right = (reverse(graph).graph for graph in self[:3])
        return Rule(change, right, left, self.right_edge, self.left_edge)


def rewrite(rule: Rule, symbols: Sequence[int], *, optional: bool, at_once: bool) -> Graph:
    """Return the transducer that applies `rule` from left to right, or everywhere `at_once`."""
    identity = [(symbol, symbol) for symbol in symbols]
    end_marker = _end_marker(rule, symbols)
    begin_marker = _begin_marker(rule, symbols, identity)
    left_filter = _left_context_filter(rule, symbols, optional=optional, at_once=at_once)
    replacer = _replacer(rule, identity, optional=optional, at_once=at_once)
    result = compose(end_marker, begin_marker).graph
    # The left context is matched in the input if the rule applies at once, and else in the output.
    for stage in (left_filter, replacer) if at_once else (replacer, left_filter):
        result = compose(result, stage).graph
    return result


def _end_marker(rule: Rule, symbols: Sequence[int]) -> Graph:
    """Return the transducer that inserts `_END` before each match of the right context."""
    matcher = _matcher(reverse(rule.right).graph, symbols, rule.right_edge)
    return reverse(_inserter(matcher, [_END])).graph


def _begin_marker(rule: Rule, symbols: Sequence[int], identity: list[Pair]) -> Graph:
    """Return the transducer that inserts `_TAKE` or `_SKIP` where the change can begin."""
    ignoring_ends = _span(identity, [(_END, EPSILON)], may_lead=False)
    spans = compose(ignoring_ends, project(rule.change, "input")).graph
    spans = rational.concatenation([project(spans, "input"), _one_of([(_END, _END)])])
    matcher = _matcher(reverse(spans).graph, [*symbols, _END], EPSILON)
    return reverse(_inserter(matcher, [_TAKE, _SKIP])).graph


def _left_context_filter(
    rule: Rule, symbols: Sequence[int], *, optional: bool, at_once: bool
) -> Graph:
    """Allow `_TAKE` only after the left context, and `_SKIP` only elsewhere unless `optional`.

    It passes the markers on if it comes before the replacer (`at_once`), and else deletes them.
    """
    left = _matcher(rule.left, symbols, rule.left_edge)
    states, matches = np.arange(left.num_states), left.finals < INF
    take, skip = (_TAKE, _SKIP) if at_once else (EPSILON, EPSILON)
    left = replace(left, finals=np.zeros(left.num_states))
    left = _with_loops(left, states[matches], [(_TAKE, take)])
    left = _with_loops(left, states if optional else states[~matches], [(_SKIP, skip)])
    return _with_loops(left, states, [(_END, _END)] if at_once else [])


def _replacer(rule: Rule, identity: list[Pair], *, optional: bool, at_once: bool) -> Graph:
    """Apply the change between each `_TAKE` and an `_END`, and copy the other symbols.

    It deletes all markers if it comes last (`at_once`), and else keeps those that the left context
    has to decide on.
    """
    inner = [_END, _SKIP, _TAKE] if at_once and not optional else [_END, _SKIP]
    deleted = [(marker, EPSILON) for marker in inner]
    inside = compose(_span(identity, deleted, may_lead=not optional), rule.change).graph
    take, skip = (EPSILON, EPSILON) if at_once else (_TAKE, _SKIP)
    rewritten = [
        _one_of([(_TAKE, take)]),
        inside,
        _any_number_of(deleted[1:]),
        _one_of([(_END, EPSILON)]),
    ]
    outside = _one_of([*identity, (_SKIP, skip), (_END, EPSILON)])
    return rational.repeated(rational.union([outside, rational.concatenation(rewritten)]), 0, None)


def _unweighted_graph(arcs: Iterable[tuple[int, int, int, int]], finals: list[float]) -> Graph:
    """Return the graph of (source, target, input, output) `arcs`, which starts in state 0."""
    sources, targets, inputs, outputs = np.array(list(arcs), np.int32).reshape(-1, 4).T
    columns = {"sources": sources, "targets": targets, "inputs": inputs, "outputs": outputs}
    return build_graph(0, np.array(finals), costs=np.zeros(len(sources)), **columns).graph


def _one_of(pairs: list[Pair]) -> Graph:
    return _unweighted_graph(((0, 1, *pair) for pair in pairs), [INF, 0.0])


def _any_number_of(pairs: list[Pair]) -> Graph:
    return _unweighted_graph(((0, 0, *pair) for pair in pairs), [0.0])


def _span(symbols: list[Pair], markers: list[Pair], may_lead: bool) -> Graph:
    """Copy symbols, with any markers before each; before the first only if they `may_lead`."""
    arcs = [(source, 1, *pair) for source in range(3) for pair in symbols]
    arcs += [(source, 2, *pair) for source in range(0 if may_lead else 1, 3) for pair in markers]
    return _unweighted_graph(arcs, [0.0, 0.0, INF])


def _with_loops(graph: Graph, states: Indices, pairs: list[Pair]) -> Graph:
    """Add to each of `states` a self-loop for each of `pairs`."""
    return _with_arcs(graph, graph.sources(), states, states, pairs)


def _with_arcs(
    graph: Graph, old_sources: Indices, sources: Indices, targets: Indices, pairs: list[Pair]
) -> Graph:
    """Add an arc for each of `pairs`, from each of `sources` to its target.

    The graph's own arcs are moved so that they leave `old_sources`.
    """
    inputs, outputs = np.tile(np.array(pairs, np.int32).reshape(-1, 2), (len(sources), 1)).T
    return build_graph(
        graph.start,
        graph.finals,
        sources=np.append(old_sources, np.repeat(sources, len(pairs))),
        targets=np.append(graph.targets, np.repeat(targets, len(pairs))),
        inputs=np.append(graph.inputs, inputs),
        outputs=np.append(graph.outputs, outputs),
        costs=np.zeros(graph.num_arcs + len(inputs)),
    ).graph


def _matcher(pattern: Graph, symbols: Sequence[int], edge: int) -> Graph:
    """Return the complete deterministic acceptor that is final just after each `pattern`.

    It starts as if it had read `edge`.
    """
    anything = _any_number_of([(label, label) for label in [*symbols, edge] if label != EPSILON])
    # A dummy label, accepted anywhere, stops trimming from removing the states that lead to no
    # match, which a complete acceptor needs.
    pattern_or_dummy = rational.union([rational.unweighted(pattern), _one_of([(_SKIP, _SKIP)])])
    graph = connect(rational.concatenation([anything, pattern_or_dummy])).graph
    removed = remove_epsilons(graph, in_log=False, max_arcs=LARGEST_ID)
    graph = graph if removed is None else removed[0]
    graph = determinize(
        graph, in_log=False, tolerance=1.0, max_states=MAX_RULE_STATES, max_bytes=2 * 10**9
    )
    graph = minimize(graph, 1.0).graph
    first = (graph.sources() == graph.start) & (graph.inputs == edge)
    graph = replace(graph, start=int(graph.targets[first][0])) if first.any() else graph
    every_state = np.ones(graph.num_states, np.bool_)
    return subgraph(graph, every_state, np.isin(graph.inputs, symbols)).graph


def _inserter(matcher: Graph, markers: list[int]) -> Graph:
    """Copy any string, and write one of `markers` wherever `matcher` is final."""
    marked, exits = np.flatnonzero(matcher.finals < INF), np.arange(matcher.num_states)
    exits[marked] = matcher.num_states + np.arange(len(marked))
    finals = np.append(np.where(matcher.finals < INF, INF, 0.0), np.zeros(len(marked)))
    pairs = [(EPSILON, marker) for marker in markers]
    return _with_arcs(
        replace(matcher, finals=finals), exits[matcher.sources()], marked, exits[marked], pairs
    )
