"""The best corrections of a whole text, given some choices for each of its tokens.

The choices form a lattice with one state between each two tokens (a confusion network). It is
composed with the language model, if there is one, and its n best paths are the corrections.
"""

import math
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from wfst.algorithms.compose.driver import compose
from wfst.algorithms.nbest_unique import best_outputs
from wfst.algorithms.path_sum import total_cost
from wfst.core.arrays import INF, offsets_of, owners_of
from wfst.core.graph import EPSILON, Graph
from wfst.core.text.string_array import string_array
from wfst.machines.fst import graph_of, phi_rho_of
from wfst.models.ngram.model import NGram, trie_of, vocabulary_of
from wfst.models.ngram.trie import UNSEEN
from wfst.tasks.spelling.tokenize import CURLY_APOSTROPHE, Token, replace_tokens


class WordCandidate(NamedTuple):
    """A word that a token may stand for."""

    text: str
    channel_cost: float  # -ln p(token | word).
    prior_cost: float  # -ln p(word), for use where no language model has the word.


def best_corrections(
    text: str, tokens: list[Token], choices: list[list[WordCandidate]], lm: NGram | None, n: int
) -> list[tuple[str, float]]:
    """Return up to `n` corrections of `text`, best first, with their posteriors."""
    if n == 1 and lm is None:
        return [_best_word_by_word(text, tokens, choices)]
    words = [choice.text for row in choices for choice in row]
    lattice = _lattice(choices, lm)
    total = total_cost(lattice)
    corrections = []
    for arcs, cost in islice(best_outputs(lattice), n):
        chosen = [words[label - 1] for label in lattice.outputs[arcs] if label != EPSILON]
        corrections.append((replace_tokens(text, tokens, chosen), min(1.0, math.exp(total - cost))))
    return corrections or [(text, 1.0)]


def _best_word_by_word(
    text: str, tokens: list[Token], choices: list[list[WordCandidate]]
) -> tuple[str, float]:
    """Without a language model the tokens are independent, so the best needs no lattice."""
    chosen, posteriors = [], []
    for row in choices:
        costs = [choice.channel_cost + choice.prior_cost for choice in row]
        least = min(costs)
        chosen.append(row[costs.index(least)].text)
        posteriors.append(1 / sum(math.exp(least - cost) for cost in costs))
    return replace_tokens(text, tokens, chosen), math.prod(posteriors)


def _lattice(choices: list[list[WordCandidate]], lm: NGram | None) -> Graph:
    """Return a graph with a path for each correction, which writes its choices' numbers, from 1."""
    offsets = offsets_of(np.array([*map(len, choices), 0]))
    flat = [choice for row in choices for choice in row]
    channel_costs, prior_costs = np.array([choice[1:] for choice in flat]).reshape(-1, 2).T
    numbers = np.arange(1, len(flat) + 1, dtype=np.int32)
    targets = owners_of(offsets) + np.int32(1)
    finals = np.append(np.full(len(choices), INF), 0.0)
    if lm is None:
        return Graph(0, offsets, targets, numbers, numbers, channel_costs + prior_costs, finals)

    lm_fst, trie = lm.compile(), trie_of(lm)
    labels = np.fromiter(_lm_labels(lm, flat), np.int32, len(flat))
    costs = channel_costs + np.where(labels == EPSILON, prior_costs, 0.0)
    if trie.has(UNSEEN):
        # A word that the model lacks is read as <unk>, but its prior replaces the unigram cost of
        # <unk>. Unknown punctuation stays epsilon, so the model does not see it.
        unknown = (labels == EPSILON) & np.array([c.text[0].isalnum() for c in flat], bool)
        labels[unknown] = UNSEEN - 1
        costs[unknown] -= trie.costs[UNSEEN + 1]
    network = Graph(0, offsets, targets, numbers, labels, costs, finals)
    lattice = compose(network, graph_of(lm_fst), phi_rho_of(lm_fst)).graph
    return replace(lattice, outputs=lattice.inputs)


def _lm_labels(lm: NGram, choices: list[WordCandidate]) -> Iterator[int]:
    """Yield the model's label for each word, or epsilon if it lacks the word.

    The word is tried as it is, in lower case and capitalised; then again with straight apostrophes.
    """
    texts = [unicodedata.normalize("NFC", choice.text) for choice in choices]
    forms = [form for text in texts for form in (text, text.lower(), text.capitalize())]
    forms += [form.replace(CURLY_APOSTROPHE, "'") for form in forms]
    as_typed, straightened = vocabulary_of(lm).find(string_array(forms)).reshape(2, -1, 3)
    for row in np.hstack([as_typed, straightened]).tolist():
        yield next((word - 1 for word in row if word > UNSEEN), EPSILON)
