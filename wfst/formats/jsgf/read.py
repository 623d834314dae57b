"""Expands the rules of a JSGF grammar into a small acceptor of words, without epsilons.

Each use of a rule gets a copy of its arcs, but uses that go on to the same state share one copy.
Right recursion thus becomes a loop, and any other recursion is seen as a copy within a copy.
"""

from __future__ import annotations

import math
from array import array
from typing import NamedTuple, TypeAlias

import numpy as np

from wfst.algorithms.connect import connect
from wfst.algorithms.optimize import optimize
from wfst.algorithms.rmepsilon import remove_epsilons
from wfst.core.arrays import INF
from wfst.core.errors import FormatError
from wfst.core.graph import Graph, build_graph
from wfst.core.messages import listing
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import Symbols
from wfst.formats.jsgf.imports import GrammarSet
from wfst.formats.jsgf.syntax import (
    Expansion,
    JsgfGrammar,
    RuleAlternatives,
    RuleName,
    RuleRepeat,
    RuleSequence,
    parse,
)
from wfst.formats.limits import large_grammar_error, max_grammar_arcs
from wfst.formats.text import TextSource
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.fst import Fst, make_fst

_START, _FINAL = 0, 1
_RuleKey: TypeAlias = tuple[str, str]  # A rule's file and its name.


class _Span(NamedTuple):
    """An expansion of `grammar` that is to lead from `source` to `target`, at an extra `cost`."""

    expansion: Expansion
    grammar: JsgfGrammar
    source: int
    target: int
    cost: float
    even_cost: float  # The extra cost if alternatives without weights are to be equally likely.


def read_jsgf(source: TextSource) -> Fst:
    """Return the acceptor of what any public rule of a grammar allows. Tags are dropped."""
    encoding = source.encoding  # Before the header sets it, which is for that file alone.
    grammar = parse(source)
    public = [
        RuleName("", name, rule.line) for name, rule in grammar.rules.items() if rule.is_public
    ]
    if not public:
        problem = "no rule is public; write 'public' before the rules that may be spoken"
        raise FormatError(problem, source.name)
    expander = _Expander(GrammarSet(grammar, encoding), source.name)
    for name in public:
        expander.expand(_Span(name, grammar, _START, _FINAL, 0.0, 0.0))
    graph = connect(expander.graph()).graph
    if not graph.num_states:
        raise FormatError(
            "the grammar allows nothing: each public rule needs <VOID>, or recurs without end",
            source.name,
        )
    removed = remove_epsilons(graph, in_log=False, max_arcs=max_grammar_arcs())
    if removed is None:
        raise large_grammar_error(source.name)
    graph, words = _with_used_words(optimize(removed[0], in_log=False), list(expander.labels))
    return make_fst(
        graph, Naming(NUMBERED, words, words), TROPICAL if expander.is_weighted else None
    )


def _with_used_words(graph: Graph, words: list[str]) -> tuple[Graph, Symbols]:
    """Number anew the words that are still on arcs, so that nobody looks for the others."""
    used, labels = np.unique(graph.inputs, return_inverse=True)
    renumbered = build_graph(
        graph.start,
        graph.finals,
        sources=graph.sources(),
        targets=graph.targets,
        inputs=labels + 1,
        outputs=labels + 1,
        costs=graph.costs,
    )
    return renumbered.graph, Symbols([words[label - 1] for label in used.tolist()])


class _Expander:
    """Collects arcs. No span enters its source or leaves its target, so spans may share them."""

    def __init__(self, grammars: GrammarSet, file: str) -> None:
        self.labels: dict[str, int] = {}
        self.is_weighted = False
        self._grammars, self._file, self._limit = grammars, file, max_grammar_arcs()
        self._num_states, self._num_steps = 2, 0
        self._arcs = array("i")  # Source, target and label.
        self._costs = array("d")  # Cost and even cost.
        self._entries: dict[tuple[_RuleKey, int], int] = {}  # By rule and target: a copy's start.
        self._open_rules: dict[_RuleKey, None] = {}  # Those being expanded, the outermost first.
        self._stack: list[_Span | None] = []  # None marks the end of a rule.

    def expand(self, first: _Span) -> None:
        """Add the arcs of a span, depth first."""
        self._stack.append(first)
        while self._stack:
            span = self._stack.pop()
            if span is None:
                self._open_rules.popitem()
                continue
            self._num_steps += 1
            if len(self._costs) > 2 * self._limit or self._num_steps > 4 * self._limit:
                raise large_grammar_error(self._file)
            match expansion := span.expansion:
                case str():
                    self._enter(
                        span, span.target, self.labels.setdefault(expansion, len(self.labels) + 1)
                    )
                case RuleName():
                    self._reference(expansion, span)
                case RuleSequence():
                    self._sequence(expansion.parts, span)
                case RuleAlternatives():
                    self._alternatives(expansion, span)
                case RuleRepeat():
                    self._repeat(expansion, span)

    def graph(self) -> Graph:
        """Return the arcs so far. A grammar with no weights at all gets no costs."""
        sources, targets, labels = np.array(self._arcs, np.int32).reshape(-1, 3).T
        costs = np.array(self._costs).reshape(-1, 2)
        finals = np.where(np.arange(self._num_states) == _FINAL, 0.0, INF)
        return build_graph(
            _START,
            finals,
            sources=sources,
            targets=targets,
            inputs=labels,
            outputs=labels,
            costs=costs.sum(axis=1) if self.is_weighted else np.zeros(len(costs)),
        ).graph

    def _reference(self, name: RuleName, span: _Span) -> None:
        grammar = self._grammars.grammar_of(name, span.grammar)
        key = grammar.file, name.rule
        if (key, span.target) not in self._entries:
            if key in self._open_rules:
                raise self._recursion_error(name, key)
            entry = self._entries[key, span.target] = self._new_state()
            self._open_rules[key] = None
            body = _Span(grammar.rules[name.rule].expansion, grammar, entry, span.target, 0.0, 0.0)
            self._stack += [None, body]
        self._enter(span, self._entries[key, span.target])

    def _sequence(self, parts: list[Expansion], span: _Span) -> None:
        if not parts:
            self._enter(span, span.target)
            return
        target = span.target
        for part in reversed(parts[1:]):
            source = self._new_state()
            self._stack.append(_Span(part, span.grammar, source, target, 0.0, 0.0))
            target = source
        self._stack.append(span._replace(expansion=parts[0], target=target))

    def _alternatives(self, alternatives: RuleAlternatives, span: _Span) -> None:
        parts, costs = alternatives
        _, grammar, source, target, cost, even_cost = span
        if costs is None:
            costs, even_cost = [0.0] * len(parts), even_cost + math.log(len(parts) or 1)
        else:
            self.is_weighted = True
        for part, own in zip(reversed(parts), reversed(costs), strict=True):
            self._stack.append(_Span(part, grammar, source, target, cost + own, even_cost))

    def _repeat(self, repeat: RuleRepeat, span: _Span) -> None:
        if repeat.is_optional:
            self._enter(span, span.target)
        if not repeat.is_repeated:
            self._stack.append(span._replace(expansion=repeat.part))
            return
        body = _Span(repeat.part, span.grammar, self._new_state(), self._new_state(), 0.0, 0.0)
        self._enter(span, body.source)
        after = body._replace(source=body.target)
        self._enter(after, body.source)
        self._enter(after, span.target)
        self._stack.append(body)

    def _enter(self, span: _Span, target: int, label: int = 0) -> None:
        """Add an arc from the source of `span`, which carries its costs."""
        self._arcs.extend((span.source, target, label))
        self._costs.extend((span.cost, span.even_cost))

    def _new_state(self) -> int:
        self._num_states += 1
        return self._num_states - 1

    def _recursion_error(self, name: RuleName, key: _RuleKey) -> FormatError:
        rules = list(self._open_rules)
        cycle = listing(
            [f"<{rule}>" for _, rule in [*rules[rules.index(key) :], key]], joint=" -> "
        )
        return name.line.error(
            f"{name} has left or embedded recursion ({cycle}): more may follow where it uses "
            "itself. JSGF allows only right recursion; put the reference last, or use * or +"
        )
