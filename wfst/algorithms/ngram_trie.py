"""A back-off n-gram model as a trie in flat arrays, which a search can walk as it is stored.

Each n-gram is a node of 12 bytes. A *context* is a node below the highest order, and takes 8 more.
A cost that was computed, and not read as a short decimal, adds 4.
Node 0 is the empty context, and word w is node w + 1. The longer n-grams follow, sorted by order,
then by parent and then by last word. Every prefix of an n-gram is a node; a suffix need not be.
"""

from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, lower_bound, owners_of
from wfst.core.containers.cost_array import CostArray, cost_at, plain_costs
from wfst.core.kernel import kernel

START, STOP, UNSEEN = range(3)  # The word numbers of <s>, </s> and <unk>.
ROOT = 0


class Trie(NamedTuple):
    """The n-grams and their costs. Those of order k are nodes `firsts[k]` to `firsts[k + 1]`."""

    firsts: Longs
    words: Ints  # By node: its last word.
    costs: CostArray  # By node: -log P(last word | the words before it).
    suffixes: Ints  # By node: its longest proper suffix that is a node.
    offsets: Ints  # By context, and one more: where its children begin.
    backoffs: CostArray  # By context: the cost of backing off to its suffix.

    @property
    def order(self) -> int:
        return len(self.firsts) - 2

    @property
    def start(self) -> int:
        """The context in which a sentence begins."""
        return START + 1 if self.order > 1 else ROOT

    @property
    def num_words(self) -> int:
        return int(self.firsts[2]) - 1

    @property
    def num_contexts(self) -> int:
        return len(self.offsets) - 1

    def has(self, word: int) -> bool:
        """Say whether `word` has a unigram probability over 0."""
        return self.costs.item(word + 1) < INF

    def has_stop(self) -> bool:
        """Say whether any n-gram gives `</s>` a probability. If none does, stopping is free."""
        return self.has(STOP) or bool(np.any(self.costs.take(self.words == STOP) < INF))

    def level(self, order: int) -> slice:
        """Return the nodes of one order."""
        return slice(int(self.firsts[order]), int(self.firsts[order + 1]))

    def parents(self) -> Ints:
        """Return each node's prefix; for the root, itself."""
        return np.append(np.int32(ROOT), owners_of(self.offsets.astype(np.int64)))

    def parents_of(self, nodes: Indices) -> Longs:
        """Return the prefix of each of some nodes."""
        return self.offsets.searchsorted(nodes.astype(np.int32), "right") - 1

    def contexts_after(self, nodes: Indices) -> Indices:
        """Return the context after each node: itself or, at the highest order, its suffix."""
        return np.where(nodes < self.num_contexts, nodes, self.suffixes[nodes])

    def words_of(self, nodes: Indices, order: int) -> list[Ints]:
        """Return the words of nodes of one order, as a column for each position."""
        columns = []
        for _ in range(order):
            columns.append(self.words[nodes])
            nodes = self.parents_of(nodes)
        return columns[::-1]

    def costs_after(self, context: int) -> tuple[Floats, Longs]:
        """Return the cost of each word after `context`, and the node that gives it."""
        if context == ROOT:
            nodes = np.arange(1, self.num_words + 1)
            return unigram_costs(self).copy(), nodes
        costs, nodes = self.costs_after(int(self.suffixes[context]))
        costs += self.backoffs.item(context)
        children = np.arange(self.offsets[context], self.offsets[context + 1])
        words = self.words[children]
        costs[words], nodes[words] = self.costs.take(children), children
        return costs, nodes


def empty_trie() -> Trie:
    """Return a trie without words, to pass to a kernel that will not walk it."""
    ints, floats = np.zeros(1, np.int32), plain_costs(np.zeros(1))
    return Trie(np.array([0, 1, 1]), ints, floats, ints, np.ones(2, np.int32), floats)


def unigram_costs(trie: Trie) -> Floats:
    """Return the cost of each word after no context."""
    return trie.costs.take(trie.level(1))


def rescaled(trie: Trie, scale: float, unknown_cost: float) -> Trie:
    """Return `trie` with its finite costs and back-offs times `scale`.

    If `<unk>` has no unigram probability, it gets `unknown_cost`, which is then scaled too.
    """
    costs = trie.costs.scaled(scale)
    if not trie.has(UNSEEN) and unknown_cost < INF:
        costs.overwrite(UNSEEN + 1, scale * unknown_cost)
    return trie._replace(costs=costs, backoffs=trie.backoffs.scaled(scale))


@kernel
def read_word(trie: Trie, context: int, word: int) -> tuple[float, float, int]:
    """Return the cost of backing off until `word` is found, its n-gram's cost, and the new context.

    That is the longest context that affects a probability.
    """
    backoff, node, here = 0.0, np.int64(word + 1), np.int64(context)
    while here != ROOT:
        child = search_children(trie, trie.offsets[here], trie.offsets[here + 1], word)
        if child != ROOT:
            node = child
            break
        backoff, here = backoff + cost_at(trie.backoffs, here), np.int64(trie.suffixes[here])
    cost = cost_at(trie.costs, node)
    while node != ROOT and (
        node >= len(trie.offsets) - 1
        or (trie.offsets[node] == trie.offsets[node + 1] and cost_at(trie.backoffs, node) == 0)
    ):
        node = np.int64(trie.suffixes[node])
    return backoff, cost, int(node)


@kernel
def search_children(trie: Trie, begin: Any, end: Any, word: int) -> np.int64:
    """Return the node of `word` among the siblings `begin` to `end`, or else the root."""
    at = lower_bound(trie.words, int(np.int64(begin)), int(np.int64(end)), word)
    return np.int64(at if at < end and trie.words[at] == word else ROOT)
