"""Tag transition probabilities by linear interpolation of n-gram counts (Brants 2000).

`Hmm.from_tagged` and `HmmTagger` both estimate their transitions here, in three steps:

1. `count_tag_ngrams` counts what follows each history of 0 to `order` tags.
2. `deleted_interpolation` chooses a weight for each length of history.
3. `interpolate` mixes the relative frequencies with those weights.

The counts are sparse. A history is coded as a number in base `num_tags + 1`, oldest tag first,
in which the digit `num_tags` stands before the sentence. An *event* is what follows a history: a
tag or, if stops are counted, the event `num_tags`.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Indices, Longs, offsets_of, sums_by
from wfst.core.errors import InputError
from wfst.core.validation import ROUNDED_SUM, as_floats


class TagCounts(NamedTuple):
    """The counts of the n-grams whose histories have `history_length` tags."""

    history_length: int
    num_tags: int
    num_events: int
    keys: Longs  # Sorted: history x `num_events` + event. Python ints if 64 bits are too few.
    counts: Floats  # By key; all are over 0.

    def histories(self) -> tuple[Longs, Longs]:
        """Return the distinct histories in order, and the position of each n-gram's among them."""
        histories = self.keys // self.num_events
        is_first = np.diff(histories, prepend=-1) != 0
        return histories[is_first], is_first.cumsum() - 1

    def history_totals(self) -> Floats:
        """Return, for each n-gram, how often its history was followed by any event."""
        positions = self.histories()[1]
        return sums_by(positions, self.counts, 0)[positions]

    def suffix_keys(self, length: int) -> Longs:
        """Return the key of each n-gram when its history is cut to the last `length` tags."""
        num_keys: int = (self.num_tags + 1) ** length * self.num_events
        return self.keys % num_keys

    def without_oldest_tag(self) -> "TagCounts":
        """Return the counts for histories that are one tag shorter."""
        length = self.history_length - 1
        keys, positions = np.unique(self.suffix_keys(length), return_inverse=True)
        counts = sums_by(positions, self.counts, 0)
        return self._replace(history_length=length, keys=keys, counts=counts)

    def rows(self, histories: Longs) -> Floats:
        """Return histories x events. `histories` is sorted, and includes all that have counts."""
        rows = np.zeros((len(histories), self.num_events))
        events = (self.keys % self.num_events).astype(np.int64, copy=False)
        rows[histories.searchsorted(self.keys // self.num_events), events] = self.counts
        return rows


class CountSmoothing(NamedTuple):
    """Add `add` to every count; or take `discount` from each seen one, for the unseen to share."""

    add: float = 0.0
    discount: float = 0.0

    def __call__(self, counts: Floats) -> Floats:
        """Return rows of probabilities. Without smoothing, a row without counts is all zeros."""
        if self.discount:
            seen = np.count_nonzero(counts, axis=-1, keepdims=True)
            unseen = counts.shape[-1] - seen
            share = self.discount * np.maximum(seen, 1) / np.maximum(unseen, 1)
            counts = np.where(counts > 0, counts - self.discount * (unseen > 0), share)
        counts = counts + self.add
        counts /= np.maximum(counts.sum(axis=-1, keepdims=True), 1e-300)
        return counts


def count_tag_ngrams(
    tags: Indices, lengths: Longs, num_tags: int, order: int, *, with_stop: bool
) -> list[TagCounts]:
    """Return the counts for each length of history from 0 to `order`, which is at least 1.

    `tags` holds sentences of these `lengths`, end to end.
    """
    bounds, base, num_events = offsets_of(lengths), num_tags + 1, num_tags + with_stop
    # The first padding after a sentence is also its stop.
    padding = np.append(np.repeat(bounds[:-1], order), bounds[-1])
    padded = np.insert(tags.astype(np.int64, copy=False), padding, num_tags)
    size = len(padded) - order
    keys = np.zeros(size, np.int64 if base ** (order + 1) < 1 << 63 else object)
    for i in range(order + 1):
        keys *= base if i < order else num_events
        keys += padded[i : i + size]
    is_event = padded[order:] < num_tags
    if with_stop:
        is_event |= padded[order - 1 : -1] < num_tags
    keys, counts = np.unique(keys[is_event], return_counts=True)
    return with_shorter_histories(
        TagCounts(order, num_tags, num_events, keys, counts.astype(np.float64))
    )


def with_shorter_histories(longest: TagCounts) -> list[TagCounts]:
    """Return the counts for each length of history from 0, by summing over the oldest tags."""
    by_length = [longest]
    while by_length[-1].history_length > 0:
        by_length.append(by_length[-1].without_oldest_tag())
    return by_length[::-1]


def deleted_interpolation(by_length: Sequence[TagCounts], *, extra_votes: int = 0) -> Floats:
    """Return a weight for each length of history, by deleted interpolation.

    Each occurrence of an n-gram votes for the length that predicts it best when that occurrence
    is left out of the counts. Every length also gets `extra_votes`.
    """
    longest = by_length[-1]
    estimates = np.empty((len(by_length), len(longest.keys)))
    for length, ngrams in enumerate(by_length):
        left_out = (ngrams.counts - 1) / np.maximum(ngrams.history_totals() - 1, 1)
        estimates[length] = left_out[ngrams.keys.searchsorted(longest.suffix_keys(length))]
    votes = sums_by(estimates.argmax(axis=0), longest.counts, len(by_length)) + extra_votes
    return votes / float(votes.sum())


def checked_weights(given: Sequence[float], order: int) -> Floats:
    """Return a user's interpolation weights, one for each length of history from 0 to `order`."""
    weights = as_floats(given, "interpolation")
    if weights.shape != (order + 1,) or not (
        np.all(weights >= 0) and abs(weights.sum() - 1) <= ROUNDED_SUM
    ):
        raise InputError(
            f"interpolation is {given!r}; give {order + 1} weights that sum to 1, for histories of "
            f"0 to {order} states"
        )
    return weights


def backoff_weight(weights: Floats, length: int) -> float:
    """Return the weight that a history of `length` tags leaves to the shorter histories.

    With b for this weight, f for the relative frequency and h' for h without its oldest tag,
    P(event | h) = (1 - b) f(event | h) + b P(event | h').
    """
    total = weights[: length + 1].sum()
    return float(weights[:length].sum() / total) if total > 0 else 0.0


def interpolate(
    by_length: Sequence[TagCounts],
    histories: Sequence[Longs],
    weights: Floats,
    smoothing: CountSmoothing,
) -> Iterator[Floats]:
    """Yield, for each length of history from 0, histories x events: P(event | history).

    `histories[k]` is sorted, and includes those with counts and the suffixes of `histories[k + 1]`.
    A history that was never followed takes the row of its suffix. If no suffix that was followed
    has any weight, it gets the smoothing of no counts: uniform, or without smoothing, zeros.
    """
    rows, has_weight = smoothing(by_length[0].rows(histories[0])), weights[:1] > 0
    yield rows
    for length, ngrams in enumerate(by_length[1:], 1):
        suffix_codes = histories[length] % (ngrams.num_tags + 1) ** (length - 1)
        suffixes = histories[length - 1].searchsorted(suffix_codes)
        counts = ngrams.rows(histories[length])
        was_followed, has_weight = counts.any(axis=1), has_weight[suffixes]
        backoffs = np.where(was_followed, backoff_weight(weights, length), has_weight)[:, None]
        has_weight |= was_followed & (weights[length] > 0)
        rows = (1 - backoffs) * smoothing(counts) + backoffs * rows[suffixes]
        yield rows
