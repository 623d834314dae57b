"""Context-dependent rewrite rules as a composition of marker transducers (Mohri and Sproat 1996).

Three markers are written into the input: `end` where the right context begins, and `take` or `skip`
where something to rewrite begins. The left context then decides between those two. Each choice of
places to rewrite has exactly one path, so weights hold in the log semiring too.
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

Pair = tuple[int, int]

MOST_STATES = 1_000_000
_END, _TAKE, _SKIP = range(LARGEST_ID - 2, LARGEST_ID + 1)


class Rule(NamedTuple):
    """`change` applies between the acceptors `left` and `right`, which may hold the edge labels."""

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
    same = [(symbol, symbol) for symbol in symbols]
    right = _watcher(reverse(rule.right).graph, symbols, rule.right_edge)
    ends = reverse(_inserter(right, [_END])).graph
    spans = compose(_span(same, [(_END, EPSILON)], False), project(rule.change, "input")).graph
    spans = rational.concatenation([project(spans, "input"), _one([(_END, _END)])])
    watcher = _watcher(reverse(spans).graph, [*symbols, _END], EPSILON)
    begins = reverse(_inserter(watcher, [_TAKE, _SKIP])).graph

    left = _watcher(rule.left, symbols, rule.left_edge)
    states, matches = np.arange(left.num_states), left.finals < INF
    left = replace(left, finals=np.zeros(left.num_states))
    left = _looped(left, states[matches], [(_TAKE, _TAKE * at_once)])
    left = _looped(left, states if optional else states[~matches], [(_SKIP, _SKIP * at_once)])
    left = _looped(left, states, [(_END, _END)] * at_once)

    inner = [_END, _SKIP] + [_TAKE] * (at_once and not optional)
    inside = compose(_span(same, [(m, EPSILON) for m in inner], not optional), rule.change).graph
    passed = _TAKE * (not at_once), _SKIP * (not at_once)
    closing = _loops([(marker, EPSILON) for marker in inner[1:]])
    rewritten = [_one([(_TAKE, passed[0])]), inside, closing, _one([(_END, EPSILON)])]
    outside = _one([*same, (_SKIP, passed[1]), (_END, EPSILON)])
    replacing = rational.repeated(
        rational.union([outside, rational.concatenation(rewritten)]), 0, None
    )

    result = compose(ends, begins).graph
    for stage in (left, replacing) if at_once else (replacing, left):
        result = compose(result, stage).graph
    return result


def _graph(arcs: Iterable[tuple[int, int, int, int]], finals: list[float]) -> Graph:
    sources, targets, inputs, outputs = np.array(list(arcs), np.int32).reshape(-1, 4).T
    columns = {"sources": sources, "targets": targets, "inputs": inputs, "outputs": outputs}
    return build_graph(0, np.array(finals), costs=np.zeros(len(sources)), **columns).graph


def _one(pairs: list[Pair]) -> Graph:
    return _graph(((0, 1, *pair) for pair in pairs), [INF, 0.0])


def _loops(pairs: list[Pair]) -> Graph:
    return _graph(((0, 0, *pair) for pair in pairs), [0.0])


def _span(symbols: list[Pair], markers: list[Pair], may_lead: bool) -> Graph:
    """Pass symbols, with markers before each; before the first only if they `may_lead`."""
    arcs = [(source, 1, *pair) for source in range(3) for pair in symbols]
    arcs += [(source, 2, *pair) for source in range(not may_lead, 3) for pair in markers]
    return _graph(arcs, [0.0, 0.0, INF])


def _looped(graph: Graph, states: Indices, pairs: list[Pair]) -> Graph:
    return _with_arcs(graph, graph.sources(), states, states, pairs)


def _with_arcs(
    graph: Graph, old_sources: Indices, sources: Indices, targets: Indices, pairs: list[Pair]
) -> Graph:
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


def _watcher(pattern: Graph, symbols: Sequence[int], edge: int) -> Graph:
    """Return the complete deterministic acceptor that is final just after each `pattern`.

    It starts as if it had read `edge`.
    """
    anything = _loops([(label, label) for label in [*symbols, edge] if label != EPSILON])
    # A further label, read and accepted anywhere, keeps alive the states that no pattern needs.
    keeper = rational.union([rational.unweighted(pattern), _one([(_SKIP, _SKIP)])])
    graph = connect(rational.concatenation([anything, keeper])).graph
    graph = (remove_epsilons(graph, in_log=False, max_arcs=LARGEST_ID) or [graph])[0]
    graph = determinize(graph, in_log=False, grain=1.0, max_states=MOST_STATES, max_bytes=2 * 10**9)
    graph = minimize(graph, 1.0).graph
    first = (graph.sources() == graph.start) & (graph.inputs == edge)
    graph = replace(graph, start=int(graph.targets[first][0])) if first.any() else graph
    return subgraph(
        graph, np.ones(graph.num_states, np.bool_), np.isin(graph.inputs, symbols)
    ).graph


def _inserter(watcher: Graph, markers: list[int]) -> Graph:
    """Copy any string, and write one of `markers` wherever `watcher` is final."""
    marked, exits = np.flatnonzero(watcher.finals < INF), np.arange(watcher.num_states)
    exits[marked] = watcher.num_states + np.arange(len(marked))
    finals = np.append(np.where(watcher.finals < INF, INF, 0.0), np.zeros(len(marked)))
    pairs = [(EPSILON, marker) for marker in markers]
    return _with_arcs(
        replace(watcher, finals=finals), exits[watcher.sources()], marked, exits[marked], pairs
    )
