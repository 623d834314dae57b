"""Building the trie of a back-off n-gram model, and the kernels that score text with it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from wfst.algorithms.ngram_trie import ROOT, Trie
from wfst.core.arrays import (
    LARGEST_ID,
    Flags,
    Floats,
    Indices,
    Ints,
    Longs,
    lower_bound,
    offsets_of,
)
from wfst.core.containers.hash_table import IdTable, add_keys, hash_pair, keys_of, new_id_table
from wfst.core.errors import LimitError
from wfst.core.kernel import kernel, run
from wfst.core.messages import Message, Option
from wfst.core.simd import prefetch_one
from wfst.core.symbols import UNKNOWN
from wfst.core.threads import available_cores, run_interruptibly_if_large, thread_map

MARKS = ("<s>", "</s>", UNKNOWN)
_MAX_LINEAR_SCAN = 4  # More children than this are found by hash table or binary search.
_KEYS_PER_THREAD = 1 << 17
_TOO_MANY = Message(f"there are over {LARGEST_ID:,} n-grams; lower ", Option("order"))


class TrieBuilder:
    """Builds a trie from n-grams in any order. A hash table for each order numbers them."""

    def __init__(self) -> None:
        self.tables: list[IdTable] = []  # From order 2.

    def add(self, order: int, prefixes: Indices, words: Indices) -> Ints:
        """Return the numbers of n-grams, each given as its prefix's number and its last word."""
        self.tables += [new_id_table(1024) for _ in range(len(self.tables) + 1, order)]
        keys = prefixes.astype(np.int64) << 32 | words
        self.tables[order - 2], numbers = add_keys(self.tables[order - 2], keys)
        return numbers

    def sorted(self, word_numbers: Indices, num_words: int) -> tuple[Trie, list[Indices]]:
        """Return the trie, with word w as `word_numbers[w]`, and by order each n-gram's node."""
        unsorted = [keys_of(self.tables.pop(0)) for _ in range(len(self.tables))]
        keys, (positions,) = merge_keys([unsorted], [word_numbers], 1)
        trie = build_trie(num_words, keys, 1)
        return trie, [first + each for first, each in zip(trie.firsts[1:], positions, strict=False)]


def merge_keys(
    parts: list[list[Longs]], words: list[Indices], workers: int | None
) -> tuple[list[Longs], list[list[Indices]]]:
    """Merge sets of n-grams, renumbering word w of `parts[i]` as `words[i][w]`.

    A part is a list, by order from 2, of the keys `prefix's number << 32 | word`. The lists are
    emptied, to free memory. Returns the sorted distinct keys in the same form; and for each part,
    by order from 1, the new number of each of its n-grams.
    """
    merged, positions = [], [[unigrams] for unigrams in words]
    while parts[0]:
        bounds = offsets_of(np.array([len(part[0]) for part in parts]))
        joined = np.empty(bounds[-1], np.int64)
        jobs = zip(parts, positions, np.split(joined, bounds[1:-1]), strict=True)
        list(thread_map(lambda job: _renumber_keys(*job), jobs, workers))
        distinct, numbers = _parallel_unique(joined, workers)
        merged.append(distinct)
        for by_order, new in zip(positions, np.split(numbers, bounds[1:-1]), strict=True):
            by_order.append(new)
    return merged, positions


def _renumber_keys(part: list[Longs], positions: list[Indices], keys: Longs) -> None:
    """Pop the lowest order of `part`, and write it to `keys` with the new numbers."""
    old = part.pop(0)
    keys[:] = positions[-1].take(old >> 32)
    keys <<= 32
    keys |= positions[0].take(old & 0xFFFFFFFF)


def _parallel_unique(keys: Longs, workers: int | None) -> tuple[Longs, Ints]:
    """`np.unique` with its inverse, in which each thread sorts one range of the keys."""
    count = min(workers or available_cores(), 1 + len(keys) // _KEYS_PER_THREAD, 8)
    sample = np.sort(keys[:: 1 + len(keys) // 1000])
    limits = [0, *(sample[len(sample) * k // count] for k in range(1, count)), 1 << 63]
    positions = np.empty(len(keys), np.int32)

    def sort_range(span: tuple[int, int]) -> tuple[Any, ...]:
        selection = (
            np.flatnonzero((keys >= span[0]) & (keys < span[1])) if count > 1 else slice(None)
        )
        return selection, *run_interruptibly_if_large(
            len(keys), np.unique, keys[selection], return_inverse=True
        )

    def write_positions(k: int) -> None:
        positions[selections[k]] = numbers[k] + firsts[k]

    selections, distinct, numbers = zip(
        *thread_map(sort_range, pairwise(limits), count), strict=True
    )
    firsts = offsets_of(np.array(list(map(len, distinct))))
    if firsts[-1] > LARGEST_ID:
        raise LimitError(_TOO_MANY)
    list(thread_map(write_positions, range(count), count))
    return np.concatenate(distinct), positions


def build_trie(num_words: int, keys: list[Longs], workers: int | None) -> Trie:
    """Return the trie of `num_words` words and the sorted keys of each order from 2."""
    firsts = offsets_of(np.array([1, num_words, *map(len, keys)]))
    if firsts[-1] > LARGEST_ID:
        raise LimitError(_TOO_MANY)

    def count_children(k: int) -> Longs:
        return np.bincount(keys[k] >> 32, minlength=firsts[k + 2] - firsts[k + 1])

    threads = workers if firsts[-1] > _KEYS_PER_THREAD else 1
    children = thread_map(count_children, range(len(keys)), threads)
    # The cast keeps the low half of each key, which is its word.
    words = np.concatenate([[0], np.arange(num_words), *keys]).astype(np.int32)
    offsets = 1 + offsets_of(np.concatenate([[num_words], *children]))
    return link_suffixes(firsts, words, offsets, workers)


def link_suffixes(firsts: Longs, words: Indices, offsets: Indices, workers: int | None = 1) -> Trie:
    """Return the trie with each node's suffix link found, and every cost zero."""
    suffixes = np.zeros(len(words), np.int32)
    trie = Trie(
        firsts=firsts,
        words=words.astype(np.int32),
        costs=np.zeros(len(words)),
        suffixes=suffixes,
        offsets=offsets.astype(np.int32),
        backoffs=np.zeros(len(offsets) - 1),
    )
    parents = trie.parents()

    def link(block: slice) -> None:
        suffixes[block] = score_words(trie, suffixes[parents[block]], trie.words[block])[1]

    for level in map(trie.level, range(2, trie.order + 1)):
        begins = range(level.start, level.stop, _KEYS_PER_THREAD)
        blocks = [slice(i, min(i + _KEYS_PER_THREAD, level.stop)) for i in begins]
        list(thread_map(link, blocks, workers))
    return trie


def backoff_costs(trie: Trie) -> Iterator[tuple[slice, Ints, Floats, Ints]]:
    """Yield, for each order from 2, what its n-grams would cost if they were absent.

    Each item has the order's nodes, their parents, and the cost and the node of each one's last
    word after its parent's suffix. The costs do not include the parent's back-off.
    """
    parents = trie.parents()
    for level in map(trie.level, range(2, trie.order + 1)):
        yield (
            level,
            parents[level],
            *score_words(trie, trie.suffixes[parents[level]], trie.words[level]),
        )


def with_prefixes_and_suffixes(trie: Trie, kept: Flags) -> Flags:
    """Add to `kept`, in place, the unigrams and every prefix and suffix of what is kept."""
    parents = trie.parents()
    kept[: trie.firsts[2]] = True
    for level in map(trie.level, range(trie.order, 2, -1)):
        kept[parents[level][kept[level]]] = kept[trie.suffixes[level][kept[level]]] = True
    return kept


def subtrie(trie: Trie, kept: Flags) -> Trie:
    """Return the `kept` nodes, which must include their prefixes and suffixes. No cost changes."""
    if kept.all():
        return trie
    positions, contexts = offsets_of(kept), kept[: len(trie.backoffs)]
    return Trie(
        firsts=positions[trie.firsts],
        words=trie.words[kept],
        costs=trie.costs[kept],
        suffixes=positions[trie.suffixes[kept]].astype(np.int32),
        offsets=positions[trie.offsets[np.append(contexts, True)]].astype(np.int32),
        backoffs=trie.backoffs[contexts],
    )


def child_hash_table(trie: Trie) -> Ints:
    """Return a half-full hash table, with linear probing, of the nodes with many siblings."""
    sizes = np.diff(trie.offsets)[1:]
    table = np.zeros(min(2 * int(sizes[sizes > _MAX_LINEAR_SCAN].sum()), LARGEST_ID), np.int32)
    run(_hash_children, len(sizes) + len(table), trie, table)
    return table


def score_words(trie: Trie, contexts: Indices, words: Indices) -> tuple[Floats, Ints]:
    """Return the cost of each word after its context, and the node that gives it."""
    return score_sequences(trie, np.zeros(0, np.int32), contexts, np.arange(len(words) + 1), words)


def score_sequences(
    trie: Trie, table: Ints, contexts: Indices, bounds: Longs, words: Indices
) -> tuple[Floats, Ints]:
    """Return the cost of each word after those before it, and the node that gives it.

    Sequence i begins at `bounds[i]`, in `contexts[i]`. `table` is a `child_hash_table`, or empty to
    use binary search.
    """
    costs, nodes = np.empty(len(words)), np.empty(len(words), np.int32)
    contexts, words = (np.ascontiguousarray(each, np.int32) for each in (contexts, words))
    run(_score_sequences, 8 * len(words), trie, table, contexts, bounds, words, costs, nodes)
    return costs, nodes


@kernel
def _score_sequences(
    trie: Trie, table: Ints, starts: Ints, bounds: Longs, words: Ints, costs: Floats, nodes: Ints
) -> None:
    for sequence in range(len(starts)):
        context = np.uint64(starts[sequence])
        for i in range(np.uint64(bounds[sequence]), np.uint64(bounds[sequence + 1])):
            _prefetch_bigrams(trie, table, words, i)
            word, cost = words[i], 0.0
            node = np.uint64(word + 1)
            while context != ROOT:
                child = _find_child(trie, table, context, word)
                if child != ROOT:
                    node = child
                    break
                cost, context = cost + trie.backoffs[context], np.uint64(trie.suffixes[context])
            costs[i], nodes[i] = cost + trie.costs[node], node
            context = (
                node if np.int64(node) < len(trie.backoffs) else np.uint64(trie.suffixes[node])
            )


@kernel
def _find_child(trie: Trie, table: Ints, context: np.uint64, word: int) -> np.uint64:
    """Return the node of `word` after `context`, or the root if there is none."""
    begin, end = trie.offsets[context], trie.offsets[context + np.uint64(1)]
    if end - begin <= _MAX_LINEAR_SCAN:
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
def _prefetch_bigrams(trie: Trie, table: Ints, words: Ints, i: Any) -> None:
    """Prefetch the hash slot of the bigram 6 words ahead, and the node of that 2 words ahead."""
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
        if trie.offsets[context + 1] - trie.offsets[context] > _MAX_LINEAR_SCAN:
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
