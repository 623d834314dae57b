"""Entropy pruning (Stolcke 1998): drop the n-grams whose loss changes the perplexity least."""

import numpy as np

from wfst.core.arrays import INF, Floats, costs_of, probabilities_of, sums_by
from wfst.models.ngram.trie import START, STOP, Trie, backed_off, closed, with_only


def losses(trie: Trie) -> Floats:
    """Return by how much the entropy rises without each node, or without one that needs it."""
    chances, rises = probabilities_of(trie.costs), np.full(len(trie.costs), INF)
    chances[START + 1] = chances[STOP + 1]  # A sentence begins whenever one ends.
    for level, parents, costs, _ in backed_off(trie):
        own, lower = probabilities_of(trie.costs[level]), probabilities_of(costs)
        chances[level] *= chances[parents]
        left, unseen = (np.maximum(1 - sums_by(parents, p, 0), 0)[parents] for p in (own, lower))
        with np.errstate(all="ignore"):
            backoff = np.log((unseen + lower) / (left + own))
            change = own * (costs + backoff - trie.costs[level])
            change += np.where(left > 1e-12, left * (backoff - trie.backoffs[parents]), 0.0)
            rises[level] = np.nan_to_num(chances[parents] * change, nan=INF, posinf=INF, neginf=0)
    parents = trie.parents()
    np.maximum(rises, 0.0, out=rises)
    for level in map(trie.level, range(trie.order, 2, -1)):
        np.maximum.at(rises, parents[level], rises[level].copy())
        np.maximum.at(rises, trie.suffixes[level], rises[level].copy())
    return rises


def pruned(trie: Trie, rises: Floats, least: float) -> Trie:
    """Keep the nodes whose loss is at least `least`, and make each context sum to 1 again."""
    kept = closed(trie, rises >= least)
    if kept.all():
        return trie
    trie = with_only(trie, kept)
    for order, (level, parents, costs, _) in enumerate(backed_off(trie), 1):
        above = trie.level(order)
        left, unseen = (
            1 - sums_by(parents, probabilities_of(part), above.stop)[above]
            for part in (trie.costs[level], costs)
        )
        ratios = np.where(left > 1e-12, left, 0.0) / np.maximum(unseen, 1e-12)
        trie.backoffs[above] = np.where(unseen > 1e-12, costs_of(ratios), 0.0)
    return trie
