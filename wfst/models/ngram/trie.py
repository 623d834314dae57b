"""A back-off model as a tree of n-grams in arrays: 16 bytes each, and 12 more for a context.

Node 0 is the empty context, and word w is node w + 1. The longer n-grams follow, by order, then by
parent and then by last word. Every prefix of an n-gram is there; a suffix need not be.
"""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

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
from wfst.core.containers.hash_table import IdTable, add_keys, hash_pair, keys_of, new_id_table
from wfst.core.errors import LimitError
from wfst.core.kernel import kernel, run
from wfst.core.simd import prefetch_one
from wfst.core.symbols import UNKNOWN
from wfst.core.threads import available_cores, run_interruptibly_if_large, thread_map

MARKS = ("<s>", "</s>", UNKNOWN)
START, STOP, UNSEEN = range(3)
ROOT = 0
_FEW = 4  # A context with more children finds them by hashing.
_KEYS_A_THREAD = 1 << 17
_TOO_MANY = f"there are over {LARGEST_ID:,} n-grams; lower the order"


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
        self.tables: list[IdTable] = []  # From order 2.

    def add(self, order: int, prefixes: Indices, words: Indices) -> Ints:
        """Return the numbers of these n-grams."""
        self.tables += [new_id_table(1024) for _ in range(len(self.tables) + 1, order)]
        keys = prefixes.astype(np.int64) << 32 | words
        self.tables[order - 2], numbers = add_keys(self.tables[order - 2], keys)
        return numbers

    def sorted(self, renamed: Indices, num_words: int) -> tuple[Trie, list[Indices]]:
        """Return the tree, in which word w is `renamed[w]`, and by order each n-gram's node."""
        own = [keys_of(self.tables.pop(0)) for _ in range(len(self.tables))]
        keys, (places,) = merged_keys([own], [renamed], 1)
        trie = trie_of(num_words, keys, 1)
        return trie, [first + each for first, each in zip(trie.firsts[1:], places, strict=False)]


def merged_keys(
    parts: list[list[Longs]], words: list[Indices], workers: int | None
) -> tuple[list[Longs], list[list[Indices]]]:
    """Merge sets of n-grams, in which word w of `parts[i]` is to be `words[i][w]`.

    A part has, by order from 2, the keys `prefix's number << 32 | word`. It is used up. Returns the
    same for all, sorted; and for each part, by order from 1, the new number of each of its n-grams.
    """
    merged, places = [], [[own] for own in words]
    while parts[0]:
        cuts = offsets_of(np.array([len(part[0]) for part in parts]))
        joined = np.empty(cuts[-1], np.int64)
        jobs = zip(parts, places, np.split(joined, cuts[1:-1]), strict=True)
        list(thread_map(lambda job: _rename(*job), jobs, workers))
        distinct, numbers = _ranked(joined, workers)
        merged.append(distinct)
        for own, new in zip(places, np.split(numbers, cuts[1:-1]), strict=True):
            own.append(new)
    return merged, places


def _rename(part: list[Longs], places: list[Indices], keys: Longs) -> None:
    old = part.pop(0)
    keys[:] = places[-1].take(old >> 32)
    keys <<= 32
    keys |= places[0].take(old & 0xFFFFFFFF)


def _ranked(keys: Longs, workers: int | None) -> tuple[Longs, Ints]:
    """Return the distinct keys in order, and each key's place. Each thread sorts one range."""
    count = min(workers or available_cores(), 1 + len(keys) // _KEYS_A_THREAD, 8)
    sample = np.sort(keys[:: 1 + len(keys) // 1000])
    limits = [0, *(sample[len(sample) * k // count] for k in range(1, count)), 1 << 63]
    places = np.empty(len(keys), np.int32)

    def ranked(span: tuple[int, int]) -> tuple[Any, ...]:
        which = np.flatnonzero((keys >= span[0]) & (keys < span[1])) if count > 1 else slice(None)
        return which, *run_interruptibly_if_large(
            len(keys), np.unique, keys[which], return_inverse=True
        )

    def place(k: int) -> None:
        places[whiches[k]] = numbers[k] + firsts[k]

    whiches, distinct, numbers = zip(*thread_map(ranked, pairwise(limits), count), strict=True)
    if (firsts := offsets_of(np.array(list(map(len, distinct)))))[-1] > LARGEST_ID:
        raise LimitError(_TOO_MANY)
    list(thread_map(place, range(count), count))
    return np.concatenate(distinct), places


def trie_of(num_words: int, keys: list[Longs], workers: int | None) -> Trie:
    """Return the tree of these words, and of the sorted keys of each order from 2."""
    firsts = offsets_of(np.array([1, num_words, *map(len, keys)]))
    if firsts[-1] > LARGEST_ID:
        raise LimitError(_TOO_MANY)
    levels, threads = (
        zip(keys, np.diff(firsts)[1:], strict=False),
        workers if firsts[-1] > _KEYS_A_THREAD else 1,
    )
    children = thread_map(lambda own: np.bincount(own[0] >> 32, minlength=own[1]), levels, threads)
    words = np.concatenate([[0], np.arange(num_words), *keys]).astype(np.int32)
    return link_suffixes(
        firsts, words, 1 + offsets_of(np.concatenate([[num_words], *children])), workers
    )


def link_suffixes(firsts: Longs, words: Indices, offsets: Indices, workers: int | None = 1) -> Trie:
    """Return the tree with its suffixes found, and every cost zero."""
    costs, suffixes = np.zeros(len(words)), np.zeros(len(words), np.int32)
    backoffs = np.zeros(len(offsets) - 1)
    trie = Trie(firsts, words.astype(np.int32), costs, suffixes, offsets.astype(np.int32), backoffs)
    parents = trie.parents()

    def link(some: slice) -> None:
        suffixes[some] = step(trie, suffixes[parents[some]], trie.words[some])[1]

    for level in map(trie.level, range(2, trie.order + 1)):
        begins = range(level.start, level.stop, _KEYS_A_THREAD)
        list(
            thread_map(
                link, [slice(i, min(i + _KEYS_A_THREAD, level.stop)) for i in begins], workers
            )
        )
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


def hashed(trie: Trie) -> Ints:
    """Return a hash table, half full, of the nodes with many siblings. It speeds up a `walk`."""
    sizes = np.diff(trie.offsets)[1:]
    table = np.zeros(min(2 * int(sizes[sizes > _FEW].sum()), LARGEST_ID), np.int32)
    run(_hash_children, len(sizes) + len(table), trie, table)
    return table


def step(trie: Trie, contexts: Indices, words: Indices) -> tuple[Floats, Ints]:
    """Return the cost of each word after its context, and the node that gives it."""
    return walk(trie, np.zeros(0, np.int32), contexts, np.arange(len(words) + 1), words)


def walk(
    trie: Trie, table: Ints, contexts: Indices, bounds: Longs, words: Indices
) -> tuple[Floats, Ints]:
    """Do the same along sequences: the words from `bounds[i]` on come after `contexts[i]`."""
    costs, nodes = np.empty(len(words)), np.empty(len(words), np.int32)
    contexts, words = (np.ascontiguousarray(each, np.int32) for each in (contexts, words))
    run(_walk, 8 * len(words), trie, table, contexts, bounds, words, costs, nodes)
    return costs, nodes


@kernel
def _walk(
    trie: Trie, table: Ints, starts: Ints, bounds: Longs, words: Ints, costs: Floats, nodes: Ints
) -> None:
    for sequence in range(len(starts)):
        context = np.uint64(starts[sequence])
        for i in range(np.uint64(bounds[sequence]), np.uint64(bounds[sequence + 1])):
            _look_ahead(trie, table, words, i)
            word, cost = words[i], 0.0
            node = np.uint64(word + 1)
            while context != ROOT:
                child = _child(trie, table, context, word)
                if child != ROOT:
                    node = child
                    break
                cost, context = cost + trie.backoffs[context], np.uint64(trie.suffixes[context])
            costs[i], nodes[i] = cost + trie.costs[node], node
            context = (
                node if np.int64(node) < len(trie.backoffs) else np.uint64(trie.suffixes[node])
            )


@kernel
def _child(trie: Trie, table: Ints, context: np.uint64, word: int) -> np.uint64:
    """Return the node of `word` after `context`, or the root if there is none."""
    begin, end = trie.offsets[context], trie.offsets[context + np.uint64(1)]
    if end - begin <= _FEW:
        child = np.uint64(ROOT)
        for each in range(np.uint64(begin), np.uint64(end)):
            child = np.uint64(each) if trie.words[each] == word else child
        return child
    if len(table) == 0:
        at = lower_bound(trie.words, int(np.int64(begin)), int(np.int64(end)), word)
        return np.uint64(at if at < end and trie.words[at] == word else ROOT)
    slot = _first_slot(table, context, word)
    while table[slot] and not (
        begin <= table[slot] < end and trie.words[np.uint64(table[slot])] == word
    ):
        slot = _next_slot(table, slot)
    return np.uint64(table[slot])


@kernel
def _look_ahead(trie: Trie, table: Ints, words: Ints, i: Any) -> None:
    """Begin to fetch the bigrams of later words: where they are, and nearer by, what they hold."""
    at = np.uint64(i)
    if len(table) and np.int64(i) + 7 < len(words):
        far = _first_slot(table, words[at + np.uint64(6)] + 1, words[at + np.uint64(7)])
        near = table[_first_slot(table, words[at + np.uint64(2)] + 1, words[at + np.uint64(3)])]
        prefetch_one(table, int(far))
        prefetch_one(trie.words, near)
        prefetch_one(trie.offsets, near)


@kernel
def _hash_children(trie: Trie, table: Ints) -> None:
    for context in range(1, len(trie.backoffs)):
        if trie.offsets[context + 1] - trie.offsets[context] > _FEW:
            for child in range(trie.offsets[context], trie.offsets[context + 1]):
                slot = _first_slot(table, context, trie.words[child])
                while table[slot]:
                    slot = _next_slot(table, slot)
                table[slot] = child


@kernel
def _first_slot(table: Ints, context: Any, word: int) -> np.uint64:
    return np.uint64((hash_pair(context, word) >> 32) * len(table) >> 31)


@kernel
def _next_slot(table: Ints, slot: np.uint64) -> np.uint64:
    return np.uint64(np.int64(slot) + 1 if np.int64(slot) + 1 < len(table) else 0)
