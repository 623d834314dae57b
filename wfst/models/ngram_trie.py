"""A back-off model as a tree of n-grams in arrays: 16 bytes each, and 12 more for a context.

Node 0 is the empty context, and word w is node w + 1. The longer n-grams follow, by order, then by
parent and then by last word. Every prefix of an n-gram is there; a suffix need not be.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import (
    INF,
    LARGEST_ID,
    Flags,
    Floats,
    Indices,
    Ints,
    Longs,
    lower_bound,
    offsets_of,
    owners_of,
)
from wfst.core.errors import LimitError
from wfst.core.kernel import kernel, run
from wfst.core.numbering import Numbering, add_keys, keys_of, new_numbering
from wfst.core.symbols import UNKNOWN

MARKS = ("<s>", "</s>", UNKNOWN)
START, STOP, UNSEEN = range(3)
ROOT = 0


class Trie(NamedTuple):
    """The nodes of order k are those from `firsts[k]` to `firsts[k + 1]`."""

    firsts: Longs
    words: Ints  # By node: its last word.
    costs: Floats  # By node: of that word, after the others.
    suffixes: Ints  # By node: its longest proper suffix that is a node.
    offsets: Ints  # By context, which is any node below the highest order: where its children are.
    backoffs: Floats  # By context: the cost of going to its suffix, for a word that is no child.

    @property
    def order(self) -> int:
        return len(self.firsts) - 2

    @property
    def start(self) -> int:
        return START + 1 if self.order > 1 else ROOT

    @property
    def num_words(self) -> int:
        return int(self.firsts[2]) - 1

    def has(self, word: int) -> bool:
        """Say whether `word` can come at all."""
        return bool(self.costs[word + 1] < INF)

    def level(self, order: int) -> slice:
        """Return the nodes of one order."""
        return slice(int(self.firsts[order]), int(self.firsts[order + 1]))

    def parents(self) -> Ints:
        """Return each node's prefix; for the root, itself."""
        return np.append(np.int32(ROOT), owners_of(self.offsets.astype(np.int64)))

    def contexts_after(self, nodes: Indices) -> Indices:
        """Return the context that follows each of `nodes`."""
        return np.where(nodes < len(self.backoffs), nodes, self.suffixes[nodes])

    def spelled(self, nodes: Indices, order: int) -> list[Ints]:
        """Return the words of nodes of one order, as a column for each position."""
        columns = []
        for _ in range(order):
            columns.append(self.words[nodes])
            nodes = self.offsets.searchsorted(nodes.astype(np.int32), "right") - 1
        return columns[::-1]

    def costs_after(self, context: int) -> tuple[Floats, Longs]:
        """Return the cost of each word after `context`, and the node that gives it."""
        if context == ROOT:
            nodes = np.arange(1, self.num_words + 1)
            return self.costs[self.level(1)].copy(), nodes
        costs, nodes = self.costs_after(int(self.suffixes[context]))
        costs += self.backoffs[context]
        children = np.arange(self.offsets[context], self.offsets[context + 1])
        costs[self.words[children]], nodes[self.words[children]] = self.costs[children], children
        return costs, nodes


class Levels:
    """Numbers the n-grams of each order as they come, by their prefix's number and last word."""

    def __init__(self) -> None:
        self.tables: list[Numbering] = []  # From order 2.

    def add(self, order: int, prefixes: Indices, words: Indices) -> Ints:
        """Return the numbers of these n-grams."""
        self.tables += [new_numbering(1024) for _ in range(len(self.tables) + 1, order)]
        keys = prefixes.astype(np.int64) << 32 | words
        self.tables[order - 2], numbers = add_keys(self.tables[order - 2], keys)
        return numbers

    def sorted(self, renamed: Indices, num_words: int) -> tuple[Trie, list[Indices]]:
        """Return the tree, in which word w is `renamed[w]`, and by order each n-gram's node."""
        keys, nodes, first = [np.arange(num_words)], [renamed + 1], 1 + num_words
        while self.tables:
            own = keys_of(self.tables.pop(0))
            own = nodes[-1][own >> 32].astype(np.int64) << 32 | renamed[own & 0xFFFFFFFF]
            distinct, places = np.unique(own, return_inverse=True)
            keys.append(distinct)
            nodes.append(places + first)
            first += len(distinct)
        if first > LARGEST_ID:
            raise LimitError(f"there are over {LARGEST_ID:,} n-grams; lower the order")
        firsts, joined = offsets_of(np.array([1, *map(len, keys)])), np.concatenate(keys)
        offsets = 1 + offsets_of(np.bincount(joined >> 32, minlength=firsts[-2]))
        return linked(firsts, np.append(0, joined & 0xFFFFFFFF), offsets), nodes


def linked(firsts: Longs, words: Indices, offsets: Indices) -> Trie:
    """Return the tree with its suffixes found, and every cost zero."""
    costs, suffixes = np.zeros(len(words)), np.zeros(len(words), np.int32)
    backoffs = np.zeros(len(offsets) - 1)
    trie = Trie(firsts, words.astype(np.int32), costs, suffixes, offsets.astype(np.int32), backoffs)
    for level, _, _, nodes in backed_off(trie):
        suffixes[level] = nodes
    return trie


def backed_off(trie: Trie) -> Iterator[tuple[slice, Ints, Floats, Ints]]:
    """Yield each order from 2: its nodes, their parents, and a `step` from those ones' suffixes."""
    parents = trie.parents()
    for level in map(trie.level, range(2, trie.order + 1)):
        yield level, parents[level], *step(trie, trie.suffixes[parents[level]], trie.words[level])


def closed(trie: Trie, kept: Flags) -> Flags:
    """Add to `kept` the words, and every prefix and suffix of what is kept."""
    parents = trie.parents()
    kept[: trie.firsts[2]] = True
    for level in map(trie.level, range(trie.order, 2, -1)):
        kept[parents[level][kept[level]]] = kept[trie.suffixes[level][kept[level]]] = True
    return kept


def with_only(trie: Trie, kept: Flags) -> Trie:
    """Return the nodes that are `kept`, a `closed` set. No cost changes."""
    if kept.all():
        return trie
    places, contexts = offsets_of(kept), kept[: len(trie.backoffs)]
    return Trie(
        places[trie.firsts],
        trie.words[kept],
        trie.costs[kept],
        places[trie.suffixes[kept]].astype(np.int32),
        places[trie.offsets[np.append(contexts, True)]].astype(np.int32),
        trie.backoffs[contexts],
    )


def step(trie: Trie, contexts: Indices, words: Indices) -> tuple[Floats, Ints]:
    """Return the cost of each word after its context, and the node that gives it."""
    return walk(trie, contexts, np.arange(len(words) + 1), words)


def walk(trie: Trie, contexts: Indices, bounds: Longs, words: Indices) -> tuple[Floats, Ints]:
    """Do the same along sequences: the words from `bounds[i]` on come after `contexts[i]`."""
    costs, nodes = np.empty(len(words)), np.empty(len(words), np.int32)
    contexts, words = (
        np.ascontiguousarray(contexts, np.int32),
        np.ascontiguousarray(words, np.int32),
    )
    run(_walk, 8 * len(words), trie, contexts, bounds, words, costs, nodes)
    return costs, nodes


@kernel
def _walk(
    trie: Trie, contexts: Ints, bounds: Longs, words: Ints, costs: Floats, nodes: Ints
) -> None:
    for sequence in range(len(contexts)):
        context = np.int64(contexts[sequence])
        for i in range(bounds[sequence], bounds[sequence + 1]):
            word, cost = words[i], 0.0
            node = np.int64(word + 1)
            while context != ROOT:
                begin, end = np.int64(trie.offsets[context]), np.int64(trie.offsets[context + 1])
                child = lower_bound(trie.words, int(begin), int(end), word)
                if child < end and trie.words[child] == word:
                    node = np.int64(child)
                    break
                cost, context = cost + trie.backoffs[context], np.int64(trie.suffixes[context])
            costs[i], nodes[i] = cost + trie.costs[node], node
            context = node if node < len(trie.backoffs) else np.int64(trie.suffixes[node])
