"""The stage from letters to words: a prefix tree of the known words, and a way to spell others.

A word is written on the break that follows it, or by a null arc where no break is needed. From each
node a failure arc leads off the tree into the states of a `SpellingModel`, at the cost of an
unknown word that begins so. Each node's look-ahead is the least cost of a word below it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from wfst.algorithms.phi_rho import PhiRhoLabels
from wfst.algorithms.prefix_tree import prefix_tree
from wfst.core.arrays import INF, Flags, Floats, Indices, Ints, Longs, group_by, spans
from wfst.core.caching import cached_property
from wfst.core.containers.hash_table import IdTable, add_keys, find_keys, new_id_table
from wfst.core.graph import EPSILON, Graph, graph_from_groups
from wfst.search.lazy_compose.stages import StageGraph
from wfst.tasks.speech.ctc.letters import BREAK_LABEL, Spellings
from wfst.tasks.speech.ctc.spelling_model import SpellingModel

SPELLED, NO_WORD = -1, -2  # In place of an entry: a word that is spelled, and no word at all.
_ROOT = 0
_MAX_GRAMMAR_LETTERS = 5_000_000
_REST_OF_A_WORD = 4.0  # The look-ahead expects an unknown word to end within this cost.


class Entries(NamedTuple):
    """The known words, as an entry for each way to spell one."""

    spellings: Spellings
    labels: Ints  # What it writes, for the language model to read.
    costs: Floats  # Its cost in this stage.
    charges: Floats  # What the language model is expected to add.


class UnknownWords(NamedTuple):
    """How a word that is not in the tree is written, and what it costs, as for `Entries`."""

    model: SpellingModel
    weight: float  # The factor on the model's costs.
    label: int
    cost: float
    charge: float


class _Nodes(NamedTuple):
    """The nodes of a prefix tree. The root is its own parent, by a break."""

    parents: Indices
    labels: Indices
    levels: list[Longs]  # The nodes at each depth from 1.
    of_entries: Ints


@dataclass(frozen=True, eq=False)
class WordTree:
    """The stage, and for each of its arcs the entry that it ends, `SPELLED` or `NO_WORD`."""

    stage: StageGraph
    entries: Ints  # With one more `NO_WORD` at the end, for the arc -1.
    look_ahead: Floats | None = None
    _keys: Longs | None = None  # By node from 1: its parent << 32 | its letter.
    _costs: Floats | None = None  # By node: the least cost and charge of an entry that ends there.

    def costs_of(self, words: Spellings) -> Floats:
        """Return the cost and the charge of each word in the tree, or infinity."""
        assert self._costs is not None
        nodes, sizes = np.zeros(len(words.sizes), np.int64), words.sizes
        for depth in range(sizes.max(initial=0)):
            going = np.flatnonzero((sizes > depth) & (nodes >= 0))
            found = find_keys(
                self._table, nodes[going] << 32 | words.labels[words.offsets[going] + depth]
            )
            nodes[going] = np.where(found < 0, -1, found + 1)
        return np.where(nodes < 0, INF, self._costs[nodes])

    @cached_property
    def _table(self) -> IdTable:
        assert self._keys is not None
        return add_keys(new_id_table(len(self._keys)), self._keys)[0]


def build_word_tree(entries: Entries, ends_word: Flags, unknown: UnknownWords | None) -> WordTree:
    """Return the stage. `ends_word` says, by label, which letters need no break after a word."""
    nodes = _tree_nodes(entries.spellings)
    count, ends, failure = len(nodes.parents), nodes.of_entries, len(ends_word)
    last_inputs = np.where(ends_word[nodes.labels[ends]], EPSILON, BREAK_LABEL)
    groups: list[tuple[Any, ...]] = [
        (ends, _ROOT, last_inputs, entries.labels, entries.costs),
        (nodes.parents, np.arange(count), nodes.labels, EPSILON, 0.0),
    ]
    look_ahead = np.full(count, INF)
    np.minimum.at(look_ahead, ends, entries.costs + entries.charges)
    word_costs = look_ahead.copy()
    if unknown is not None:
        histories, prefix_costs = _spelled_prefixes(nodes, unknown)
        # An unknown Chinese word is one character, or it would swallow the known words after it.
        going = np.flatnonzero(~unknown.model.must_end[histories])
        groups.append((going, count + histories[going], failure, EPSILON, prefix_costs[going]))
        groups += _spelling_arcs(unknown, count)
        # Where no break is needed, a prefix that is no word may end as an unknown one.
        bare = np.setdiff1d(np.flatnonzero(ends_word[nodes.labels]), ends)
        bare = bare[~unknown.model.must_end[histories[nodes.parents[bare]]]]
        endings = unknown.weight * unknown.model.costs[:, BREAK_LABEL - 1]
        groups.append(
            (bare, _ROOT, EPSILON, unknown.label, prefix_costs[bare] + endings[histories[bare]])
        )
        rest = np.minimum(endings, unknown.weight * _REST_OF_A_WORD) + unknown.charge
        look_ahead = np.append(np.minimum(look_ahead, prefix_costs + rest[histories]), rest)
    _spread_to_ancestors(nodes, look_ahead)
    finals = np.full(len(look_ahead), INF)
    finals[_ROOT] = look_ahead[_ROOT] = 0.0
    graph, origins, _ = graph_from_groups(_ROOT, finals, groups)
    ended = np.where(origins < len(ends), origins, np.where(graph.outputs, SPELLED, NO_WORD))
    phi_rho = PhiRhoLabels() if unknown is None else PhiRhoLabels(failure=failure)
    return WordTree(
        StageGraph(graph, phi_rho),
        np.append(ended, NO_WORD).astype(np.int32),
        look_ahead,
        (nodes.parents << 32 | nodes.labels)[1:],
        word_costs,
    )


def spell_grammar(tree: WordTree, entries: Entries, ends_word: Flags, grammar: Graph) -> WordTree:
    """Return a stage that does the work of `tree` and of `grammar`, if that is of a modest size.

    Each state of the grammar is the root of a tree of just the words that it can read. In one tree
    for all, the beam would fill with words that the grammar will refuse when they end.
    """
    order = np.argsort(entries.labels, kind="stable")
    begins, ends = (
        entries.labels[order].searchsorted(grammar.inputs, side) for side in ("left", "right")
    )
    sizes = np.where(grammar.costs < INF, ends - begins, 0)
    arcs, chosen = np.arange(grammar.num_arcs).repeat(sizes), order[spans(begins, sizes)]
    if not 0 < entries.spellings.sizes[chosen].sum() <= _MAX_GRAMMAR_LETTERS:
        return tree
    # A word begins with its state's number, so the nodes at depth 1 stand for the grammar's states.
    labels, offsets = entries.spellings.take(chosen)
    sources, count = grammar.sources(), grammar.num_states
    labels = np.insert(labels, offsets[:-1], sources[arcs])
    nodes = _tree_nodes(Spellings(labels, offsets + np.arange(len(offsets))))
    inner, states = np.flatnonzero(nodes.parents != _ROOT), nodes.labels.copy()
    states[inner] = count + np.arange(len(inner))
    last, costs = nodes.of_entries, entries.costs[chosen] + grammar.costs[arcs]
    nulls = np.flatnonzero(grammar.inputs == EPSILON)
    last_inputs = np.where(ends_word[nodes.labels[last]], EPSILON, BREAK_LABEL)
    groups: list[tuple[Any, ...]] = [
        (states[last], grammar.targets[arcs], last_inputs, grammar.inputs[arcs], costs),
        (states[nodes.parents[inner]], states[inner], nodes.labels[inner], EPSILON, 0.0),
        (np.arange(count), np.arange(count), BREAK_LABEL, EPSILON, 0.0),
        (sources[nulls], grammar.targets[nulls], EPSILON, EPSILON, grammar.costs[nulls]),
    ]
    below = np.full(len(states), INF)
    np.minimum.at(below, last, costs)
    _spread_to_ancestors(nodes, below)
    finals = np.append(grammar.finals, np.full(len(inner), INF))
    graph, origins, _ = graph_from_groups(grammar.start, finals, groups)
    ended = np.append(chosen, NO_WORD).take(np.append(origins, len(chosen)), mode="clip")
    look_ahead = np.append(np.zeros(count), below[inner])
    return replace(
        tree, stage=StageGraph(graph), entries=ended.astype(np.int32), look_ahead=look_ahead
    )


def _spread_to_ancestors(nodes: _Nodes, costs: Floats) -> None:
    """Lower each node's cost to the least below it."""
    for level in nodes.levels[::-1]:
        np.minimum.at(costs, nodes.parents[level], costs[level])


def any_words(ends_word: Flags) -> WordTree:
    """Return the stage that spells every word, at no cost, and writes label 1 for each."""
    letters, in_word = np.arange(BREAK_LABEL + 1, len(ends_word)), 1
    is_word = ends_word[letters]
    groups: list[tuple[Any, ...]] = [
        (state, np.where(is_word, _ROOT, in_word), letters, is_word, 0.0)
        for state in (_ROOT, in_word)
    ]
    groups.append(([_ROOT, in_word], _ROOT, BREAK_LABEL, [EPSILON, 1], 0.0))
    graph = graph_from_groups(_ROOT, np.array([0.0, INF]), groups).graph
    ended = np.append(np.where(graph.outputs, SPELLED, NO_WORD), NO_WORD)
    return WordTree(StageGraph(graph), ended.astype(np.int32))


def _tree_nodes(spellings: Spellings) -> _Nodes:
    sources, labels, ends = prefix_tree(*spellings)
    parents = np.append(_ROOT, sources)
    depths, ancestors = np.minimum(np.arange(len(parents)), 1), parents
    while ancestors.any():  # Pointer jumping: each turn doubles the distance that is counted.
        depths, ancestors = depths + depths[ancestors], ancestors[ancestors]
    order, bounds = group_by(depths, int(depths.max()) + 1)
    return _Nodes(parents, np.append(BREAK_LABEL, labels), np.split(order, bounds[1:-1])[1:], ends)


def _spelled_prefixes(nodes: _Nodes, unknown: UnknownWords) -> tuple[Indices, Floats]:
    """Return each node's history, and the cost so far of an unknown word that begins so."""
    histories, costs = np.zeros(len(nodes.parents), np.int64), np.zeros(len(nodes.parents))
    for level in nodes.levels:
        parents, labels = nodes.parents[level], nodes.labels[level]
        histories[level] = unknown.model.after(histories[parents], labels)
        costs[level] = costs[parents] + unknown.model.costs[histories[parents], labels - 1]
    return histories, unknown.cost + unknown.weight * costs


def _spelling_arcs(unknown: UnknownWords, first: int) -> list[tuple[Any, ...]]:
    """Return the arcs of the spelling model, whose history h is state `first + h`."""
    model, costs = unknown.model, unknown.weight * unknown.model.costs
    ending = np.flatnonzero(~model.cannot_end)
    histories, labels = np.nonzero(
        np.broadcast_to(~model.must_end[:, None], costs[:, BREAK_LABEL:].shape)
    )
    labels = labels + BREAK_LABEL + 1
    last_inputs = np.where(model.can_end[ending], EPSILON, BREAK_LABEL)
    return [
        (first + ending, _ROOT, last_inputs, unknown.label, costs[ending, BREAK_LABEL - 1]),
        (
            first + histories,
            first + model.after(histories, labels),
            labels,
            EPSILON,
            costs[histories, labels - 1],
        ),
    ]
