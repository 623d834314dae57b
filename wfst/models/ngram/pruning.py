"""Entropy pruning (Stolcke 1998): drop the n-grams whose removal changes the perplexity least."""

import numpy as np

from wfst.algorithms.ngram_trie import START, STOP, Trie
from wfst.core.arrays import INF, Floats, costs_of, probabilities_of, sums_by
from wfst.models.ngram.trie import backoff_costs, subtrie, with_prefixes_and_suffixes


def entropy_increases(trie: Trie) -> Floats:
    """Return how much the entropy rises if each node is removed; for unigrams, infinity.

    A node's value is at least that of each longer n-gram of which it is the prefix or the suffix.
    """
    own, backoffs = trie.costs.unpacked(), trie.backoffs.unpacked()
    # `joint` becomes the probability of each whole n-gram, order by order.
    joint, increases = probabilities_of(own), np.full(len(own), INF)
    # A sentence begins whenever one ends; without that unigram, as often as the likeliest word.
    joint[START + 1] = joint[STOP + 1] or joint[STOP + 1 : trie.firsts[2]].max()
    for level, parents, costs, _ in backoff_costs(trie):
        probabilities, lower_order = probabilities_of(own[level]), probabilities_of(costs)
        joint[level] *= joint[parents]
        leftover, unseen = (
            np.maximum(1 - sums_by(parents, p, 0), 0)[parents] for p in (probabilities, lower_order)
        )
        with np.errstate(all="ignore"):
            backoff = np.log((unseen + lower_order) / (leftover + probabilities))
            change = probabilities * (costs + backoff - own[level])
            change += np.where(leftover > 1e-12, leftover * (backoff - backoffs[parents]), 0.0)
            increases[level] = np.nan_to_num(joint[parents] * change, nan=INF, posinf=INF, neginf=0)
    parents = trie.parents()
    np.maximum(increases, 0.0, out=increases)
    for level in map(trie.level, range(trie.order, 2, -1)):
        np.maximum.at(increases, parents[level], increases[level].copy())
        np.maximum.at(increases, trie.suffixes[level], increases[level].copy())
    return increases


def prune(trie: Trie, increases: Floats, threshold: float) -> Trie:
    """Keep the nodes whose increase is at least `threshold`, and renormalise the back-offs."""
    kept = with_prefixes_and_suffixes(trie, increases >= threshold)
    if kept.all():
        return trie
    trie = subtrie(trie, kept)
    for order, (level, parents, costs, _) in enumerate(backoff_costs(trie), 1):
        context_level = trie.level(order)
        leftover, unseen = (
            1 - sums_by(parents, probabilities_of(part), context_level.stop)[context_level]
            for part in (trie.costs.take(level), costs)
        )
        ratios = np.where(leftover > 1e-12, leftover, 0.0) / np.maximum(unseen, 1e-12)
        trie.backoffs.overwrite(context_level, np.where(unseen > 1e-12, costs_of(ratios), 0.0))
    return trie
