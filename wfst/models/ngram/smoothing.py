"""Smoothing: from n-gram counts to probabilities, by the methods in Chen and Goodman (1998).

Each method gives a discounted count for each n-gram, and a total for each context. The probability
that is left over goes to the next shorter context, and from the empty context uniformly to all
words. Katz's method backs off; the others interpolate.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wfst.algorithms.ngram_trie import ROOT, START, UNSEEN, Trie
from wfst.core.arrays import Flags, Floats, Indices, costs_of, sums_by
from wfst.core.containers.cost_array import plain_costs
from wfst.core.errors import warn
from wfst.core.messages import Message, Option, listing
from wfst.models.ngram.trie import subtrie, with_prefixes_and_suffixes

Smoothing: TypeAlias = Literal[
    "kneser-ney", "witten-bell", "absolute", "katz", "add-k", "maximum-likelihood"
]
SMOOTHINGS = ("kneser-ney", "witten-bell", "absolute", "katz", "add-k", "maximum-likelihood")

_FALLBACK_DISCOUNTS = (0.0, 0.5, 1.0, 1.5)  # For the counts 0, 1, 2, and 3 or more.
_SAME_NEED = "Kneser-Ney's discounts are estimated from such counts too"
_FALLBACKS = {
    "kneser-ney": "Kneser-Ney's discounts, so 0.5, 1 and 1.5 were used",
    "absolute": f"an estimate of the discount, so 0.5 was used. {_SAME_NEED}",
    "katz": f"Good-Turing's discounts, so an absolute one was used. {_SAME_NEED}",
}
_KATZ_MAX_DISCOUNTED = 5  # Larger counts are not discounted.


class SmoothingOptions(NamedTuple):
    """The checked options of `NGram.train`. `cutoffs` has one for each order from 2."""

    name: Smoothing
    add: float
    discount: float | None
    cutoffs: Sequence[int]
    is_open: bool  # Whether `<unk>` is in the uniform distribution.


def smooth(trie: Trie, node_counts: Floats, options: SmoothingOptions) -> Trie:
    """Return the model for the count of each node of `trie`, whose back-offs are overwritten."""
    parents, kept = trie.parents(), np.ones(len(node_counts), np.bool_)
    for order, cutoff in enumerate(options.cutoffs, 2):
        kept[trie.level(order)] = node_counts[trie.level(order)] > cutoff
    kept = kept if kept.all() else with_prefixes_and_suffixes(trie, kept)
    uniform = np.ones(trie.num_words)
    uniform[START], uniform[UNSEEN] = 0.0, options.is_open
    num_words, is_unextendable = uniform.sum(), _is_unextendable(trie, parents)
    if options.name == "kneser-ney":  # Continuation counts: how many words precede the n-gram.
        node_counts = np.where(
            is_unextendable, node_counts, np.bincount(trie.suffixes, minlength=len(node_counts))
        )
    elif options.name == "add-k":  # It ignores shorter contexts, so those are uniform.
        node_counts = node_counts * is_unextendable
    probabilities, fallback_orders = np.zeros(len(node_counts)), []
    for order in range(1, trie.order + 1):
        level, context_level = trie.level(order), trie.level(order - 1)
        counts, contexts = node_counts[level], parents[level] - context_level.start
        num_contexts = context_level.stop - context_level.start
        discounted, totals, is_fallback = _discounted_counts(
            options, counts, contexts, num_contexts, num_words
        )
        # Unigrams under a higher order are left out: an alphabet never has enough of them.
        if is_fallback and len(counts) > 0 and (order > 1 or trie.order == 1):
            fallback_orders.append(order)
        discounted = discounted * kept[level]
        totals[totals == 0] = 1.0
        leftover = (totals - sums_by(contexts, discounted, num_contexts)) / totals
        discounted = discounted / totals[contexts]
        lower_order = probabilities[trie.suffixes[level]] if order > 1 else uniform / num_words
        if options.name == "katz":
            probabilities[level], leftover = _katz_backoff(
                discounted, leftover, lower_order, contexts
            )
        else:
            probabilities[level] = discounted + leftover[contexts] * lower_order
        trie.backoffs.overwrite(context_level, costs_of(leftover))
    if fallback_orders:
        warn(
            Message(
                f"the counts of order {listing(fallback_orders)} are too few or too even for "
                f"{_FALLBACKS[options.name]}. For little text, pass ",
                Option("smoothing", "witten-bell"),
            )
        )
    trie.backoffs.overwrite(ROOT, 0.0)
    return subtrie(trie._replace(costs=plain_costs(costs_of(probabilities))), kept)


def _is_unextendable(trie: Trie, parents: Indices) -> Flags:
    """Mark the n-grams that cannot grow to the left: the longest, and those that begin with <s>."""
    marked = np.zeros(len(parents), np.bool_)
    marked[START + 1] = True
    for level in map(trie.level, range(2, trie.order)):
        marked[level] = marked[parents[level]]
    marked[trie.level(trie.order)] = True
    return marked


def _discounted_counts(
    options: SmoothingOptions,
    counts: Floats,
    contexts: Indices,
    num_contexts: int,
    num_words: float,
) -> tuple[Floats, Floats, bool]:
    """Return the discounted counts, the context totals, and whether the discounts fell back."""
    totals, capped = sums_by(contexts, counts, num_contexts), np.minimum(counts, 7).astype(np.int64)
    # n[r] is the number of n-grams that have the count r: the counts of counts.
    n = np.bincount(capped, minlength=8).astype(np.float64)
    ney_discount = n[1] / (n[1] + 2 * n[2]) if n[1] and n[2] else 0.5
    match options.name:
        case "maximum-likelihood":
            return counts, totals, False
        case "add-k":
            return counts, totals + options.add * num_words, False
        case "witten-bell":
            return counts, totals + sums_by(contexts, np.sign(counts), num_contexts), False
        case "katz":
            ratios, is_fallback = _good_turing(n, ney_discount)
            discounted = counts * ratios[capped]
            # If nothing was discounted, one more count leaves something for unseen words.
            is_whole = sums_by(contexts, counts - discounted, num_contexts) == 0
            return discounted, totals + is_whole, is_fallback and not is_whole.all()
    if options.discount is not None:
        return np.maximum(counts - options.discount, 0), totals, False
    if options.name == "absolute":
        return np.maximum(counts - ney_discount, 0), totals, not (n[1] and n[2])
    # Modified Kneser-Ney: a discount each for the counts 1, 2, and 3 or more.
    if n[1:4].all():
        discounts = np.arange(1, 4) - np.arange(2, 5) * ney_discount * n[2:5] / n[1:4]
        if discounts.min() > 0:
            return counts - np.append(0.0, discounts)[np.minimum(capped, 3)], totals, False
    return counts - np.take(_FALLBACK_DISCOUNTS, np.minimum(capped, 3)), totals, True


def _good_turing(n: Floats, fallback_discount: float) -> tuple[Floats, bool]:
    """Return Katz's discount ratio for each count from 0 to 7, and whether they are the fallback.

    If the counts of counts `n` give no valid ratios, each small count loses `fallback_discount`.
    """
    all_ratios = np.ones(8)
    for max_count in range(_KATZ_MAX_DISCOUNTED, 1, -1):
        counts = np.arange(1, max_count + 1)
        with np.errstate(all="ignore"):
            cutoff_term = (max_count + 1) * n[max_count + 1] / n[1]
            turing_ratios = (counts + 1) * n[counts + 1] / (counts * n[counts])
            ratios = (turing_ratios - cutoff_term) / (1 - cutoff_term)
        if cutoff_term < 1 and np.all((ratios > 0) & (ratios < 1)):
            all_ratios[counts] = ratios
            return all_ratios, False
    counts = np.arange(1, _KATZ_MAX_DISCOUNTED + 1)
    all_ratios[counts] -= fallback_discount / counts
    return all_ratios, True


def _katz_backoff(
    discounted: Floats, leftover: Floats, lower_order: Floats, contexts: Indices
) -> tuple[Floats, Floats]:
    """Return the n-grams' probabilities and the contexts' back-off weights.

    What is left over goes only to the unseen words or, if there are none, to the seen ones.
    """
    unseen = 1 - sums_by(contexts, lower_order * (discounted > 0), len(leftover))
    has_all_words = unseen < 1e-12
    weights = np.where(has_all_words, 1.0, leftover / np.where(has_all_words, 1.0, unseen))
    discounted = discounted / np.where(has_all_words, 1 - leftover, 1.0)[contexts]
    return np.where(discounted > 0, discounted, weights[contexts] * lower_order), weights
