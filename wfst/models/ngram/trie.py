"""Building the trie of a back-off n-gram model, and the kernels that score text with it."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from wfst.algorithms.ngram_trie import ROOT, Trie, search_children
from wfst.core.arrays import (
    LARGEST_ID,
    Flags,
    Floats,
    Indices,
    Ints,
    Longs,
    offsets_of,
)
from wfst.core.containers.cost_array import cost_at, plain_costs
from wfst.core.containers.hash_table import IdTable, add_keys, hash_pair, new_id_table
from wfst.core.errors import LimitError
from wfst.core.kernel import kernel, run
from wfst.core.messages import Message, Option
from wfst.core.simd import prefetch_one
from wfst.core.symbols import UNKNOWN
from wfst.core.threads import available_cores, run_interruptibly_if_large, thread_map

MARKS = ("<s>", "</s>", UNKNOWN)
NO_TABLE = np.zeros(0, np.int32)
UNLINKED = np.zeros(0, np.int32)  # The suffixes of a trie that awaits `link_suffixes`.
_MAX_LINEAR_SCAN = 4  # More children than this are found by hash table or binary search.
_KEYS_PER_THREAD = 1 << 17
_SEARCHES_AT_ONCE = 32
_TOO_MANY = Message(f"there are over {LARGEST_ID:,} n-grams; lower ", Option("order"))


class TrieBuilder:
    """Numbers n-grams as they come, with a hash table for each order."""

    def __init__(self) -> None:
        self.tables: list[IdTable] = []  # From order 2.

    def add(self, order: int, prefixes: Indices, words: Indices) -> Ints:
        """Return the numbers of n-grams, each given as its prefix's number and its last word."""
        self.tables += [new_id_table(1024) for _ in range(len(self.tables) + 1, order)]
        keys = prefixes.astype(np.int64) << 32 | words
        self.tables[order - 2], numbers = add_keys(self.tables[order - 2], keys)
        return numbers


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


def first_nodes(counts: list[int]) -> Longs:
    """Return `Trie.firsts` for these counts of n-grams, by order from 1."""
    firsts = offsets_of(np.array([1, *counts]))
    if firsts[-1] > LARGEST_ID:
        raise LimitError(_TOO_MANY)
    return firsts


def build_trie(num_words: int, keys: list[Longs], workers: int | None) -> Trie:
    """Return the trie, with costs of 0, of the words and the sorted keys of each order from 2."""
    firsts = first_nodes([num_words, *map(len, keys)])

    def count_children(k: int) -> Longs:
        return np.bincount(keys[k] >> 32, minlength=firsts[k + 2] - firsts[k + 1])

    threads = workers if firsts[-1] > _KEYS_PER_THREAD else 1
    children = thread_map(count_children, range(len(keys)), threads)
    # The cast keeps the low half of each key, which is its word.
    words = np.concatenate([[0], np.arange(num_words), *keys]).astype(np.int32)
    offsets = 1 + offsets_of(np.concatenate([[num_words], *children]))
    costs, backoffs = (plain_costs(np.zeros(size)) for size in (firsts[-1], firsts[-2]))
    trie = Trie(firsts, words, costs, UNLINKED, offsets.astype(np.int32), backoffs)
    return link_suffixes(trie, workers)


def link_suffixes(trie: Trie, workers: int | None = 1) -> Trie:
    """Return `trie` with each node's suffix link found."""
    words, offsets, suffixes = trie.words, trie.offsets, np.zeros(len(trie.words), np.int32)

    def link(block: slice) -> None:
        first, last = trie.parents_of(np.array([block.start, block.stop - 1]))
        bounds = offsets[first : last + 2].clip(block.start, block.stop)
        contexts = suffixes[first : last + 1].repeat(np.diff(bounds))
        nodes: Indices = np.arange(block.start, block.stop)
        suffixes[block] = found = find_children(offsets, words, contexts, words[block])
        while len(missed := np.flatnonzero(found < 0)):  # The root has every word.
            nodes, contexts = nodes[missed], suffixes[contexts[missed]]
            suffixes[nodes] = found = find_children(offsets, words, contexts, words[nodes])

    if trie.order > 1:
        np.add(words[trie.level(2)], 1, out=suffixes[trie.level(2)])
    for level in map(trie.level, range(3, trie.order + 1)):
        begins = range(level.start, level.stop, _KEYS_PER_THREAD)
        blocks = [slice(i, min(i + _KEYS_PER_THREAD, level.stop)) for i in begins]
        list(thread_map(link, blocks, workers))
    return trie._replace(suffixes=suffixes)


def first_out_of_order(words: Ints, offsets: Ints) -> int | None:
    """Return the first node whose word is not greater than that of the sibling before it."""
    is_wrong = np.zeros(len(words) + 1, np.bool_)
    np.less_equal(words[1:], words[:-1], out=is_wrong[1:-1])
    is_wrong[offsets] = False
    return int(is_wrong.argmax()) or None


def find_children(offsets: Ints, words: Ints, parents: Ints, wanted: Ints) -> Ints:
    """Return the child of each parent that has the `wanted` word, or -1 if there is none."""
    if not len(words):
        return np.full(len(parents), -1, np.int32)
    found, lasts = np.empty(len(parents), np.int32), np.empty(_SEARCHES_AT_ONCE, np.int32)
    run(_find_children, 8 * len(parents), offsets, words, parents, wanted, lasts, found)
    return found


@kernel
def _find_children(
    offsets: Ints, words: Ints, parents: Ints, wanted: Ints, lasts: Ints, found: Ints
) -> None:
    """Run a group of binary searches in lockstep, so that their cache misses overlap."""
    for first in range(0, len(found), len(lasts)):
        size, widest = min(len(lasts), len(found) - first), 0
        for j in range(size):
            parent = parents[first + j]
            found[first + j], lasts[j] = offsets[parent] - 1, max(offsets[parent + 1] - 1, 0)
            widest |= offsets[parent + 1] - offsets[parent]
        step = 1
        while step <= widest >> 1:
            step *= 2
        while step:  # `found` moves up to the last child whose word is not over the wanted one.
            for j in range(size):
                i = np.uint64(first + j)
                probe = min(np.int64(found[i]) + step, np.int64(lasts[np.uint64(j)]))
                found[i] += (probe - found[i]) * (words[np.uint64(probe)] <= wanted[i])
            step >>= 1
        for k in range(first, first + size):
            is_child = offsets[parents[k]] <= found[k] < offsets[parents[k] + 1]
            if not (is_child and words[found[k]] == wanted[k]):
                found[k] = -1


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
    positions, contexts = offsets_of(kept), kept[: trie.num_contexts]
    return Trie(
        firsts=positions[trie.firsts],
        words=trie.words[kept],
        costs=plain_costs(trie.costs.take(kept)),
        suffixes=positions[trie.suffixes[kept]].astype(np.int32),
        offsets=positions[trie.offsets[np.append(contexts, True)]].astype(np.int32),
        backoffs=plain_costs(trie.backoffs.take(contexts)),
    )


def child_hash_table(trie: Trie) -> Ints:
    """Return a half-full hash table, with linear probing, of the nodes with many siblings."""
    sizes = np.diff(trie.offsets)[1:]
    table = np.zeros(min(2 * int(sizes[sizes > _MAX_LINEAR_SCAN].sum()), LARGEST_ID), np.int32)
    run(_hash_children, len(sizes) + len(table), trie, table)
    return table


def score_words(trie: Trie, contexts: Indices, words: Indices) -> tuple[Floats, Ints]:
    """Return the cost of each word after its context, and the node that gives it."""
    return score_sequences(trie, NO_TABLE, contexts, np.arange(len(words) + 1), words)


def score_sequences(
    trie: Trie, table: Ints, contexts: Indices, bounds: Longs, words: Indices
) -> tuple[Floats, Ints]:
    """Return the cost of each word after those before it, and the node that gives it.

    Sequence i begins at `bounds[i]`, in `contexts[i]`. `table` is a `child_hash_table`, or
    `NO_TABLE` to use binary search.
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
                cost += cost_at(trie.backoffs, context)
                context = np.uint64(trie.suffixes[context])
            costs[i], nodes[i] = cost + cost_at(trie.costs, node), node
            is_context = np.int64(node) < len(trie.offsets) - 1
            context = node if is_context else np.uint64(trie.suffixes[node])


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
        return np.uint64(search_children(trie, begin, end, word))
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
    for context in range(1, len(trie.offsets) - 1):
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
