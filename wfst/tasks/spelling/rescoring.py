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
from wfst.algorithms.ngram_trie import UNSEEN
from wfst.algorithms.path_sum import total_cost
from wfst.core.arrays import INF, offsets_of, owners_of
from wfst.core.graph import EPSILON, Graph
from wfst.core.text.case import upper_case
from wfst.core.text.string_array import string_array
from wfst.machines.fst import graph_of, phi_rho_of
from wfst.models.ngram.model import NGram, is_in_capitals, trie_of, vocabulary_of
from wfst.tasks.spelling.tokenize import Token, replace_tokens
from wfst.tasks.spelling.word_forms import CURLY_APOSTROPHE, WordForms


class WordCandidate(NamedTuple):
    """A word that a token may stand for."""

    text: str
    listed: str  # As the lexicon has it; or `text`, if the lexicon does not.
    channel_cost: float  # -ln p(token | word).
    prior_cost: float  # -ln p(word), for use where no language model has the word.


def best_corrections(
    text: str,
    tokens: list[Token],
    choices: list[list[WordCandidate]],
    lm: NGram | None,
    forms: WordForms,
    n: int,
) -> list[tuple[str, float]]:
    """Return up to `n` corrections of `text`, best first, with their posteriors.

    There are none if the language model finds them all impossible.
    """
    if n == 1 and lm is None:
        return [_best_word_by_word(text, tokens, choices)]
    words = [choice.text for row in choices for choice in row]
    lattice = _lattice(choices, lm, forms)
    total = total_cost(lattice)
    corrections = []
    for arcs, cost in islice(best_outputs(lattice), n):
        chosen = [words[label - 1] for label in lattice.outputs[arcs] if label != EPSILON]
        corrections.append((replace_tokens(text, tokens, chosen), min(1.0, math.exp(total - cost))))
    return corrections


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


def _lattice(choices: list[list[WordCandidate]], lm: NGram | None, forms: WordForms) -> Graph:
    """Return a graph with a path for each correction, which writes its choices' numbers, from 1."""
    offsets = offsets_of(np.array([*map(len, choices), 0]))
    flat = [choice for row in choices for choice in row]
    channel_costs, prior_costs = np.array([choice[2:] for choice in flat]).reshape(-1, 2).T
    numbers = np.arange(1, len(flat) + 1, dtype=np.int32)
    targets = owners_of(offsets) + np.int32(1)
    finals = np.append(np.full(len(choices), INF), 0.0)
    if lm is None:
        return Graph(0, offsets, targets, numbers, numbers, channel_costs + prior_costs, finals)

    lm_fst, trie = lm.compile(), trie_of(lm)
    labels = np.fromiter(_lm_labels(lm, flat, forms), np.int32, len(flat))
    costs = channel_costs + np.where(labels == EPSILON, prior_costs, 0.0)
    if trie.has(UNSEEN):
        # A word that the model lacks is read as <unk>, but its prior replaces the unigram cost of
        # <unk>. Unknown punctuation stays epsilon, so the model does not see it.
        unknown = (labels == EPSILON) & np.array([c.text[0].isalnum() for c in flat], bool)
        labels[unknown] = UNSEEN - 1
        costs[unknown] -= trie.costs.item(UNSEEN + 1)
    network = Graph(0, offsets, targets, numbers, labels, costs, finals)
    lattice = compose(network, graph_of(lm_fst), phi_rho_of(lm_fst)).graph
    return replace(lattice, outputs=lattice.inputs)


def _lm_labels(lm: NGram, choices: list[WordCandidate], forms: WordForms) -> Iterator[int]:
    """Yield the model's label for each word, or epsilon if it lacks the word.

    The word is tried as it is, in lower case and capitalised; then again with straight apostrophes;
    and last as the lexicon spells it, which may be with ß for SS.
    """
    tried, has_only_capitals = [], is_in_capitals(lm)
    for choice in choices:
        text = unicodedata.normalize("NFC", choice.text)
        text = upper_case(text, turkic=forms.is_turkic) if has_only_capitals else text
        cases = [text, *forms.usual_cases(text)]
        tried += [*cases, *(case.replace(CURLY_APOSTROPHE, "'") for case in cases)]
        tried += cases[1:] if choice.listed == text else forms.usual_cases(choice.listed)
    for row in vocabulary_of(lm).find(string_array(tried)).reshape(-1, 8).tolist():
        yield next((word - 1 for word in row if word > UNSEEN), EPSILON)
