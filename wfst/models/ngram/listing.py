"""Sorts n-grams that are listed in any order, as a file has them, into the levels of a trie.

The n-grams of an order are columns of word numbers, one for each position. Level by level, an
n-gram's first two columns are replaced by the node that they lead to, so memory only falls.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Ints
from wfst.core.kernel import kernel, run
from wfst.models.ngram.trie import find_children


class Level(NamedTuple):
    """The nodes of one order, numbered from 0. An n-gram that is listed twice has two."""

    words: Ints  # By node: its last word.
    offsets: Ints  # By node of the order below, and one more: where its children begin.
    rows: Ints  # By node: its row in the listing. Past the last row are those that were not listed.


def sorted_levels(num_words: int, listings: list[list[Ints]]) -> Iterator[Level]:
    """Yield a level for each order's listing, from 1. The listings are emptied.

    Every word and every prefix of an n-gram gets a node, whether it is listed or not.
    """
    words = listings.pop(0).pop()
    unlisted = np.flatnonzero(np.bincount(words, minlength=num_words) == 0)
    words = np.append(words, unlisted.astype(np.int32))
    level = _sorted_level(np.zeros_like(words), 1, words, num_words)
    yield level
    while listings:
        num_parents = len(level.words)
        del level
        level = _next_level(listings.pop(0), num_parents, num_words, listings)
        yield level


def _next_level(
    listing: list[Ints], num_parents: int, num_words: int, longer: list[list[Ints]]
) -> Level:
    """Sort the columns (parent, word) of `listing`, and lead each of `longer` to its node."""
    words, parents = listing.pop(), listing.pop()
    level = _sorted_level(parents, num_parents, words, num_words)
    nodes = [find_children(level.offsets, level.words, *columns[:2]) for columns in longer]
    unlisted = [
        columns[0][missed].astype(np.int64) << 32 | columns[1][missed]
        for columns, found in zip(longer, nodes, strict=True)
        if len(missed := np.flatnonzero(found < 0))
    ]
    if unlisted:
        del level, nodes
        keys = np.unique(np.concatenate(unlisted))
        listing += (
            np.append(parents, (keys >> 32).astype(np.int32)),
            np.append(words, keys.astype(np.int32)),  # The cast keeps the low half.
        )
        del words, parents
        return _next_level(listing, num_parents, num_words, longer)
    for columns, found in zip(longer, nodes, strict=True):
        columns[:2] = [found]
    return level


def _sorted_level(parents: Ints, num_parents: int, words: Ints, num_words: int) -> Level:
    """Sort by parent and then by word: a radix sort with those two as its digits."""
    rows, by_word = np.arange(len(words), dtype=np.int32), np.empty_like(words)
    run(_counting_sort, 2 * len(rows), words, rows, np.zeros(num_words + 2, np.int32), by_word)
    offsets = np.zeros(num_parents + 2, np.int32)
    run(_counting_sort, 2 * len(rows) + num_parents, parents, by_word, offsets, rows)
    del by_word
    return Level(words[rows], offsets[:-1], rows)


@kernel
def _counting_sort(keys: Ints, rows: Ints, offsets: Ints, sorted_rows: Ints) -> None:
    """Sort `rows` stably by their keys. `offsets` is zeros, and gets where each key's begin."""
    for key in keys:
        offsets[key + 2] += 1
    for i in range(2, len(offsets)):
        offsets[i] += offsets[i - 1]
    for row in rows:
        following = keys[row] + 1
        sorted_rows[offsets[following]] = row
        offsets[following] += 1
