"""Samples sentences from an n-gram model, without expanding its back-off into arcs."""

import numpy as np

from wfst.algorithms.ngram_trie import ROOT, START, STOP, Trie
from wfst.core.arrays import Floats, probabilities_of, sums_by
from wfst.core.errors import LimitError, NoPathError
from wfst.core.messages import Message, Option
from wfst.models.ngram.trie import backoff_costs, score_words

_MAX_CELLS = 1 << 28


def sample_sentences(
    trie: Trie, count: int, length: int | None, random: np.random.Generator, max_length: int
) -> list[list[int]]:
    """Return `count` lists of word numbers; with `length`, conditioned on having that many."""
    backward = None if length is None else _backward_probabilities(trie, length)
    drawn: list[list[int]] = [[] for _ in range(count)]
    for words in drawn:
        context = trie.start
        while len(words) != length:
            costs, nodes = trie.costs_after(context)
            probabilities = probabilities_of(costs)
            probabilities[START] = 0.0
            if backward is not None:
                probabilities *= backward[-1 - len(words)][trie.contexts_after(nodes)]
                probabilities[STOP] = 0.0
            cumulative = probabilities.cumsum()
            if not cumulative[-1] > 0:
                wanted = "that ends" if length is None else f"of {length:,} symbols"
                raise NoPathError(f"the model has no sentence {wanted}")
            word = int(cumulative.searchsorted(random.random() * cumulative[-1], "right"))
            if word == STOP:
                break
            if length is None and len(words) >= max_length:
                raise LimitError(
                    Message(f"a sentence passed {max_length:,} symbols; raise ", Option("max_arcs"))
                )
            words.append(word)
            context = int(trie.contexts_after(nodes[word]))
    return drawn


def _backward_probabilities(trie: Trie, length: int) -> Floats:
    """Return length x contexts: the probability that exactly t more words come, in row t.

    This is the backward algorithm. Each row is rescaled, since only its ratios matter.
    """
    num_contexts = trie.num_contexts
    if length * num_contexts > _MAX_CELLS:
        raise LimitError(
            Message(
                "this model can be sampled up to ", Option("length", _MAX_CELLS // num_contexts)
            )
        )
    backward = np.ones((length, num_contexts))
    if length == 0 or not trie.has_stop():
        return backward
    backward[0] = probabilities_of(
        score_words(trie, np.arange(num_contexts), np.full(num_contexts, STOP))[0]
    )
    word_probabilities = probabilities_of(trie.costs.unpacked()) * (trie.words > STOP)
    backoff_weights = probabilities_of(trie.backoffs.unpacked())
    after = trie.contexts_after(np.arange(len(word_probabilities)))
    levels = [
        (level, parents, probabilities_of(costs) * (trie.words[level] > STOP), after[nodes])
        for level, parents, costs, nodes in backoff_costs(trie)
    ]
    for t in range(1, length):
        later, row = backward[t - 1], backward[t]
        row[ROOT] = word_probabilities[trie.level(1)] @ later[after[trie.level(1)]]
        for order, (level, parents, lower, lower_after) in enumerate(levels, 1):
            context_level = trie.level(order)
            seen, replaced = (
                sums_by(parents, terms, context_level.stop)[context_level]
                for terms in (
                    word_probabilities[level] * later[after[level]],
                    lower * later[lower_after],
                )
            )
            # The suffix's total includes words that this context has itself; take those out.
            suffix_total = row[trie.suffixes[context_level]]
            unseen = np.where(replaced < suffix_total * (1 - 1e-13), suffix_total - replaced, 0.0)
            row[context_level] = seen + backoff_weights[context_level] * unseen
        row /= row.max() or 1.0
    return backward
