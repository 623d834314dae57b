"""The graph that aligns some words with some frames, where either may have what the other lacks.

Between two words are two nodes, before and after the break. Tokens lead from node to node, in every
way that spells a word. Null arcs skip words, and loops read any speech: a gap in the text, or a
word such as "1984". Skips and gaps cost much to begin and little to go on, so one fault stays in
one place. Without faults, the best path is that of plain CTC forced alignment.

Costs are in units of the contrast that `scores` defines, so a wrong token costs about 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Longs, equal_pairs
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.tasks.speech.ctc.alignment.scores import BLANK, FIRST, FIRST_TOKEN, LAST, ONLY, OTHER
from wfst.tasks.speech.ctc.alignment.spelling import TokenSpeller, Word

# What a frame is read as. An arc's output is its word's number times NUM_ROLES, plus its role.
BETWEEN, TOKEN_BEGINS, TOKEN_GOES_ON, OPEN_WORD, GAP, NUM_ROLES = range(6)

# The cost of beginning each kind of fault, and of each token in it. A word that is skipped alone
# costs nearly as much as its tokens would, so that one which is only misheard is kept.
_SKIP_OF_WORD, _TOKEN_OF_WORD = 0.45, 0.4
_SKIP, _SKIPPED_TOKEN = 2.2, 0.16
_GAP, _GAP_TOKEN = 2.4, 0.17
_AT_SENTENCE = 0.7  # The factor on the cost of a fault that begins and ends between sentences.
_MISSING_BREAK = 1.0
_SKIP_OF_LONE_WORD = 0.3  # A sentence of one word is often a heading, a label or a page number.
_UNSPELLED_WORD, _SKIP_OF_OPEN_WORD = 0.2, 0.9
_WORD_READ_OTHERWISE = 0.5
_TOKENS_PER_CHARACTER = 10  # Past this length, speech is cheaper as a gap than as an open word.


class Boundary(NamedTuple):
    """The place before a word, or after the last."""

    ends_sentence: bool
    needs_break: bool


def sentences_of(boundaries: Sequence[Boundary]) -> list[range]:
    """Return the numbers of the words of each sentence of a whole text."""
    ends = [i for i, boundary in enumerate(boundaries) if boundary.ends_sentence]
    return [range(*pair) for pair in pairwise(ends)]


class AlignmentGraph(NamedTuple):
    """A graph whose input label FIRST_TOKEN + i reads the column `columns[i]`."""

    graph: Graph
    columns: Longs


def alignment_graph(
    speller: TokenSpeller, words: Sequence[Word], boundaries: Sequence[Boundary], *, is_last: bool
) -> AlignmentGraph:
    """Return the graph of `words`, which have one more boundary than their number."""
    builder = _Builder(speller)
    nodes = [builder.add_boundary(boundary) for boundary in boundaries]
    for i, word in enumerate(words):
        is_sentence = boundaries[i].ends_sentence and boundaries[i + 1].ends_sentence
        builder.add_word(word, i * NUM_ROLES, nodes[i], nodes[i + 1], is_sentence=is_sentence)
    finals = [nodes[-1].before, nodes[-1].after] if is_last else [nodes[-1].junction]
    return builder.with_ctc_topology(nodes[0].junction, finals)


class _Nodes(NamedTuple):
    """The nodes of a boundary. The last two are each `before` or `after`."""

    before: int  # The break.
    after: int
    skipping: int  # Passed on the way over words that were not spoken.
    junction: int  # Where skips, gaps and pieces begin.
    speech_end: int  # Where a gap or an open word ends.


class _Builder:
    """Collects arcs as (source, target, column or label, output, cost)."""

    def __init__(self, speller: TokenSpeller) -> None:
        self._speller, self._num_nodes = speller, 0
        self._tokens: list[tuple[int, int, int, int, float]] = []
        self._arcs: list[tuple[int, int, int, int, float]] = []  # Of one frame, or of none.
        self._without_blanks: list[int] = []

    def _new_nodes(self, count: int) -> range:
        self._num_nodes += count
        return range(self._num_nodes - count, self._num_nodes)

    def _add_null(self, source: int, target: int, cost: float) -> None:
        self._arcs.append((source, target, EPSILON, BETWEEN, cost))

    def add_boundary(self, boundary: Boundary) -> _Nodes:
        """Add the break between two words, and the ways into and out of a fault there."""
        speller = self._speller
        skipping, before = self._new_nodes(2)
        after = self._new_nodes(1)[0] if speller.has_breaks else before
        nodes = _Nodes(
            before=before,
            after=after,
            skipping=skipping,
            junction=before if speller.marks_beginnings else after,
            speech_end=after if speller.marks_ends else before,
        )
        if speller.has_breaks:
            self._add_null(before, after, _MISSING_BREAK * boundary.needs_break)
        for bar in speller.bars:
            self._tokens += [(source, after, bar, BETWEEN, 0.0) for source in (before, after)]
        factor = _AT_SENTENCE if boundary.ends_sentence else 1.0
        self._add_null(nodes.junction, skipping, factor * _SKIP / 2)
        self._add_null(skipping, nodes.junction, factor * _SKIP / 2)
        self._without_blanks.append(skipping)
        self._add_any_speech(nodes, nodes, GAP, factor * _GAP, _GAP_TOKEN)
        return nodes

    def add_word(
        self, word: Word, code: int, left: _Nodes, right: _Nodes, *, is_sentence: bool
    ) -> None:
        """Add the ways from one boundary to the next."""
        for text, arcs, _ in word.spellings:
            at = [
                left.before,
                left.after,
                *self._new_nodes(len(text) - 3),
                right.before,
                right.after,
            ]
            self._tokens += [
                (at[i], at[j], column, code + TOKEN_BEGINS, 0.0) for i, j, column in arcs
            ]
        size = min((spelling.fewest_tokens for spelling in word.spellings), default=1)
        self._add_null(left.skipping, right.skipping, _SKIPPED_TOKEN * size)
        # An open word must be cheaper to skip than any neighbour whose speech it could take.
        alone = _SKIP_OF_OPEN_WORD if word.is_open else _SKIP_OF_WORD + _TOKEN_OF_WORD * size
        self._add_null(left.junction, right.junction, _SKIP_OF_LONE_WORD if is_sentence else alone)
        if word.is_open:
            cost = _WORD_READ_OTHERWISE if word.spellings else _UNSPELLED_WORD
            token_cost = _GAP_TOKEN + _GAP / (_TOKENS_PER_CHARACTER * (1 + len(word.printed)))
            self._add_any_speech(left, right, code + OPEN_WORD, cost, token_cost)

    def _add_any_speech(
        self, left: _Nodes, right: _Nodes, output: int, cost: float, token_cost: float
    ) -> None:
        """Add a loop that reads one or more whole tokens of the greedy path."""
        within, between = self._new_nodes(2)
        self._without_blanks += [within, between]
        for source, entry in {left.junction: cost, left.after: cost, between: 0.0}.items():
            self._arcs.append((source, between, ONLY, output, entry + token_cost))
            self._arcs.append((source, within, FIRST, output, entry + token_cost))
        self._arcs.append((within, within, OTHER, output, 0.0))
        self._arcs.append((within, between, LAST, output, 0.0))
        self._arcs.append((between, between, OTHER, output, 0.0))
        self._add_null(between, right.speech_end, 0.0)

    def with_ctc_topology(self, start: int, final_nodes: list[int]) -> AlignmentGraph:
        """Let blanks come at each node, and give each token a state in which it may be held.

        That state has its target node's arcs too, except for the same token, which needs a blank
        first. So the size is linear in the vocabulary, where composing with H would be quadratic.
        """
        source, target, label, output = range(4)
        tokens = np.array(self._tokens).reshape(-1, 5)
        columns, labels = np.unique(tokens[:, label].astype(np.int64), return_inverse=True)
        reached = tokens[:, target].astype(np.int64)
        states = self._num_nodes + np.arange(len(tokens))
        tokens[:, target], tokens[:, label] = states, FIRST_TOKEN + labels
        nodes = np.delete(np.arange(self._num_nodes), self._without_blanks)
        blanks = np.zeros((len(nodes), 5))
        blanks[:, source], blanks[:, target], blanks[:, label] = nodes, nodes, BLANK
        from_nodes = np.concatenate([blanks, tokens, np.array(self._arcs)])

        held = tokens.copy()
        held[:, source] = states
        held[held[:, output] != BETWEEN, output] += TOKEN_GOES_ON - TOKEN_BEGINS
        token, arc = equal_pairs(reached, from_nodes[:, source].astype(np.int64))
        onward = from_nodes[arc]
        onward[:, source] = states[token]
        arcs = np.concatenate([from_nodes, held, onward[onward[:, label] != tokens[token, label]]])

        finals = np.full(self._num_nodes, INF)
        finals[final_nodes] = 0.0
        integers = arcs[:, :4].astype(np.int32)
        graph = build_graph(
            start,
            np.append(finals, finals[reached]),
            sources=integers[:, source],
            targets=integers[:, target],
            inputs=integers[:, label],
            outputs=integers[:, output],
            costs=arcs[:, 4],
        ).graph
        return AlignmentGraph(graph, columns)
