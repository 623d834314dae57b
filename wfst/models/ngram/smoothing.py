"""From counts to probabilities, by the methods in Chen and Goodman (1998).

A method says how much of its count each n-gram keeps, and of what total. What is left of the total
goes to the next shorter context, and from the empty one evenly to all words.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Flags, Floats, Indices, costs_of, sums_by
from wfst.core.errors import warn
from wfst.core.messages import Message, Option, listing
from wfst.models.ngram.trie import START, UNSEEN, Trie, closed, with_only

Smoothing: TypeAlias = Literal[
    "kneser-ney", "witten-bell", "absolute", "katz", "add-k", "maximum-likelihood"
]
SMOOTHINGS = ("kneser-ney", "witten-bell", "absolute", "katz", "add-k", "maximum-likelihood")

_FALLBACK = (0.0, 0.5, 1.0, 1.5)
_KATZ_TRUSTS = 5  # Larger counts are not discounted.


class Method(NamedTuple):
    """A checked choice of smoothing. `cutoffs` has one for each order from 2."""

    name: Smoothing
    add: float
    discount: float | None
    cutoffs: Sequence[int]
    is_open: bool


def smoothed(trie: Trie, raw: Floats, method: Method) -> Trie:
    """Return the model for the counts of the nodes of `trie`, whose costs are overwritten."""
    parents, kept = trie.parents(), np.ones(len(raw), np.bool_)
    for order, cutoff in enumerate(method.cutoffs, 2):
        kept[trie.level(order)] = raw[trie.level(order)] > cutoff
    kept = kept if kept.all() else closed(trie, kept)
    uniform = np.ones(trie.num_words)
    uniform[START], uniform[UNSEEN] = 0.0, method.is_open
    size, is_whole = uniform.sum(), _is_whole(trie, parents)
    if method.name == "kneser-ney":
        raw = np.where(is_whole, raw, np.bincount(trie.suffixes, minlength=len(raw)))
    elif method.name == "add-k":  # It has no use for shorter contexts, so those are uniform.
        raw = raw * is_whole
    probabilities, troubled = np.zeros(len(raw)), []
    for order in range(1, trie.order + 1):
        level, above = trie.level(order), trie.level(order - 1)
        counts, contexts, count = raw[level], parents[level] - above.start, above.stop - above.start
        own, totals = _kept_counts(method, counts, contexts, count, size)
        if own is None:
            own = counts - np.take(_FALLBACK, np.minimum(counts, 3).astype(np.int64))
            troubled += [order] * (len(counts) > 0 and (order > 1 or trie.order == 1))
        own = own * kept[level]
        totals[totals == 0] = 1.0
        own, left = own / totals[contexts], (totals - sums_by(contexts, own, count)) / totals
        lower = probabilities[trie.suffixes[level]] if order > 1 else uniform / size
        if method.name == "katz":
            probabilities[level], left = _backing_off(own, left, lower, contexts)
        else:
            probabilities[level] = own + left[contexts] * lower
        trie.backoffs[above] = costs_of(left)
    if troubled:
        warn(
            Message(
                f"the counts of order {listing(troubled)} are too few or too even for Kneser-Ney's "
                "discounts, so 0.5, 1 and 1.5 were used. For little text, pass ",
                Option("smoothing", "witten-bell"),
            )
        )
    trie.backoffs[0] = 0.0
    return with_only(trie._replace(costs=costs_of(probabilities)), kept)


def _is_whole(trie: Trie, parents: Indices) -> Flags:
    """Mark the n-grams that cannot grow to the left: the longest, and those that begin with <s>."""
    marked = np.zeros(len(parents), np.bool_)
    marked[START + 1] = True
    for level in map(trie.level, range(2, trie.order)):
        marked[level] = marked[parents[level]]
    marked[trie.level(trie.order)] = True
    return marked


def _kept_counts(
    method: Method, counts: Floats, contexts: Indices, count: int, words: float
) -> tuple[Floats | None, Floats]:
    """Return what each n-gram keeps (None if that cannot be estimated), and the totals."""
    totals, small = sums_by(contexts, counts, count), np.minimum(counts, 7).astype(np.int64)
    times = np.bincount(small, minlength=8).astype(np.float64)  # How many n-grams have each count.
    ney = times[1] / (times[1] + 2 * times[2]) if times[1] and times[2] else 0.5
    match method.name:
        case "maximum-likelihood":
            return counts, totals
        case "add-k":
            return counts, totals + method.add * words
        case "witten-bell":
            return counts, totals + sums_by(contexts, np.sign(counts), count)
        case "katz":
            own = counts * _good_turing(times, ney)[small]
            return own, totals + (sums_by(contexts, counts - own, count) == 0)
    if method.name == "absolute" or method.discount is not None:
        return np.maximum(counts - (ney if method.discount is None else method.discount), 0), totals
    if not times[1:4].all():
        return None, totals
    discounts = np.arange(1, 4) - np.arange(2, 5) * ney * times[2:5] / times[1:4]
    own = counts - np.append(0.0, discounts)[np.minimum(small, 3)]
    return own if discounts.min() > 0 else None, totals


def _good_turing(times: Floats, otherwise: float) -> Floats:
    """Return the share that each count keeps. If none can be trusted, each loses `otherwise`."""
    shares = np.ones(8)
    for most in range(_KATZ_TRUSTS, 1, -1):
        counts = np.arange(1, most + 1)
        with np.errstate(all="ignore"):
            large = (most + 1) * times[most + 1] / times[1]
            found = ((counts + 1) * times[counts + 1] / (counts * times[counts]) - large) / (
                1 - large
            )
        if large < 1 and np.all((found > 0) & (found < 1)):
            shares[counts] = found
            return shares
    shares[1 : _KATZ_TRUSTS + 1] -= otherwise / np.arange(1, _KATZ_TRUSTS + 1)
    return shares


def _backing_off(
    own: Floats, left: Floats, lower: Floats, contexts: Indices
) -> tuple[Floats, Floats]:
    """Give what is left only to the unseen words; where there are none, to the seen ones."""
    unseen = 1 - sums_by(contexts, lower * (own > 0), len(left))
    is_full = unseen < 1e-12
    weights = np.where(is_full, 1.0, left / np.where(is_full, 1.0, unseen))
    own = own / np.where(is_full, 1 - left, 1.0)[contexts]
    return np.where(own > 0, own, weights[contexts] * lower), weights
