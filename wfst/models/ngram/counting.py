"""Counts the n-grams of a corpus, shard by shard, and merges the counts into one trie.

Memory grows with the number of distinct n-grams, and not with the length of the text.
"""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from wfst.algorithms.ngram_trie import START, STOP, UNSEEN, Trie
from wfst.core.arrays import Floats, Indices, Ints, Longs, offsets_of
from wfst.core.containers.hash_table import keys_of
from wfst.core.errors import InputError, locate, warn
from wfst.core.kernel import kernel, run
from wfst.core.messages import Message, Option, listing
from wfst.core.parallel.shards import ListShard, Pool, Shard, Shardable, shards_of
from wfst.core.symbols import FAILURE, OTHER
from wfst.core.text.string_array import string_array, unpack_array
from wfst.core.text.unsplit import SAMPLE_SIZE, is_line, warn_if_file_names, warn_if_unsplit
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import thread_map
from wfst.inference.batch_map import materialize
from wfst.inference.observations import check_sequences
from wfst.inference.text_batches import TextBatch, Words, lines_of, text_batches
from wfst.models.ngram.text_input import (
    vocabulary_words,
)
from wfst.models.ngram.trie import MARKS, TrieBuilder, build_trie, merge_keys

_SEQUENCES_PER_SHARD = 1 << 14
_MAX_UNMERGED = 1 << 24  # The shards' counts are merged once they hold this many n-grams.
RESERVED = ("", "<eps>", FAILURE, OTHER)  # Special labels in machines, so not allowed as words.


class NGramCounts(NamedTuple):
    """The n-grams, and how often each was seen. `<s>` by itself has a count of 0."""

    vocabulary: Vocabulary
    trie: Trie
    counts: Floats


class _PartialCounts(NamedTuple):
    """The counts of some shards, by order from 1. `keys` is a part for `merge_keys`."""

    words: Indices
    keys: list[Longs]
    counts: list[Floats]


def count_ngrams(
    sequences: Iterable[Any],
    order: int,
    min_count: int,
    listed_words: Iterable[Any] | None,
    pool: Pool = Pool(),  # noqa: B008
) -> NGramCounts:
    """Count the n-grams of `sequences` up to `order`.

    A word is counted as `<unk>` if it is not among `listed_words` or, without those, if it is seen
    fewer than `min_count` times.
    """
    vocabulary, partials = Vocabulary(MARKS), list[_PartialCounts]()
    if listed_words is not None:
        try:
            batch = next(text_batches([vocabulary_words(listed_words)]))
        except InputError as error:
            if error.index is None:
                raise
            raise InputError(Message("in ", Option("vocabulary"), f", {error.problem}")) from None
        _refuse_reserved_words(vocabulary, batch, vocabulary.add(batch.fields), "vocabulary")
    num_listed = len(vocabulary)
    for strings, partial in pool.map(_count_shard, order, _shards_of(sequences)):
        partials.append(partial._replace(words=vocabulary.add(unpack_array(strings))))
        first, *rest = (sum(map(len, each.keys)) + len(each.words) for each in partials)
        if sum(rest) > max(first, _MAX_UNMERGED):
            partials = [_merge(partials, np.arange(len(vocabulary)), pool.workers)]
    word_counts = np.zeros(len(vocabulary))
    for partial in partials:
        word_counts[partial.words] += partial.counts[0]
    if not word_counts.any():
        raise InputError("there are no sequences")
    if (
        isinstance(listed_words, str)
        and max(map(len, vocabulary.strings()[len(MARKS) :]), default=0) > 1
    ):
        raise InputError(
            Message(
                Option("vocabulary"), " is a str, which lists characters; give a list of the words"
            )
        )
    if (
        listed_words is not None
        and not word_counts[UNSEEN:num_listed].any()
        and len(vocabulary) > num_listed
    ):
        listed = listing(list(map(repr, vocabulary.strings()[len(MARKS) : num_listed])), most=3)
        problem = f" ({listed}) has no word of the sequences, so all are counted as <unk>"
        warn(Message(Option("vocabulary", is_subject=True), problem))
    kept = np.arange(len(vocabulary)) < num_listed
    kept |= (listed_words is None) & (word_counts >= min_count)
    words, keys, counts = _merge(
        partials, np.where(kept, offsets_of(kept)[:-1], UNSEEN), pool.workers
    )
    counts[0][START] = 0.0
    if not kept.all():
        vocabulary = Vocabulary(np.array(vocabulary.strings(), object)[kept].tolist())
    trie = build_trie(len(words), keys, pool.workers)
    return NGramCounts(vocabulary.shrink(), trie, np.concatenate([[0.0], *counts]))


def _shards_of(sequences: Iterable[Any]) -> Iterator[Shard]:
    if isinstance(sequences, Shardable):
        yield from shards_of(sequences)
        return
    check_sequences(sequences)
    stream, first = iter(lines_of(sequences) if isinstance(sequences, Words) else sequences), 0
    while block := list(islice(stream, _SEQUENCES_PER_SHARD)):
        items = Words(block) if isinstance(sequences, Words) else [*map(materialize, block)]
        if first == 0:
            _warn_if_misread(
                block[:SAMPLE_SIZE] if isinstance(items, Words) else items[:SAMPLE_SIZE],
                isinstance(items, Words),
            )
        yield ListShard(items, first)
        first += len(block)


def _warn_if_misread(sample: list[Any], are_lines_of_words: bool) -> None:
    warn_if_file_names(sample)
    if are_lines_of_words:
        return
    warn_if_unsplit([sequence for sequence in sample if isinstance(sequence, list | tuple)])
    if is_line(sample[0]) and all(is_line(s) or str(s).isspace() for s in sample[:-1]):
        warn(
            "each line is read as characters, and its line ending is one of them; for words, give "
            "wfst.Words(lines), and for characters, text.splitlines()"
        )


def _count_shard(order: int, shard: Shard) -> tuple[bytes, _PartialCounts]:
    """Return the shard's own vocabulary, packed, and its counts."""
    vocabulary, levels, counts = (
        Vocabulary(MARKS),
        TrieBuilder(),
        [np.zeros(0) for _ in range(order)],
    )
    with shard.locating_errors():
        for batch in text_batches(shard.load()):
            words = vocabulary.add(batch.fields)
            _refuse_reserved_words(vocabulary, batch, words, "sequences")
            words, bounds = strip_sentence_marks(words, batch.bounds)
            if len(marks := np.flatnonzero(words <= STOP)):
                i = marks[0]
                problem = f"{MARKS[words[i]]} is inside a sentence; give each sentence by itself"
                index = batch._replace(bounds=bounds).place(int(i))[0]
                raise locate(InputError(problem), index=index)
            _count_batch(levels, counts, words, bounds)
    keys = [keys_of(table).copy() for table in levels.tables]
    if not keys:
        keys = [np.zeros(0, np.int64)] * (order - 1)
    sizes = len(vocabulary), *map(len, keys)
    trimmed = [
        np.pad(order_counts[:n], (0, n - len(order_counts[:n])))
        for order_counts, n in zip(counts, sizes, strict=True)
    ]
    return vocabulary.packed(), _PartialCounts(np.arange(len(vocabulary)), keys, trimmed)


def _merge(
    partials: list[_PartialCounts], word_numbers: Indices, workers: int | None
) -> _PartialCounts:
    """Return the sum of `partials`, with word w as `word_numbers[w]`. They are emptied."""
    words = [word_numbers[partial.words] for partial in partials]
    keys, positions = merge_keys([partial.keys for partial in partials], words, workers)
    counts = [np.zeros(size) for size in (int(word_numbers.max()) + 1, *map(len, keys))]

    def add_up(k: int) -> None:
        for partial, by_order in zip(partials, positions, strict=True):
            numbers = by_order[k].astype(np.int32, copy=False)
            run(_add_at, len(numbers), counts[k], numbers, partial.counts[k])
            partial.counts[k] = np.zeros(0)

    list(thread_map(add_up, range(len(counts))[::-1], workers if len(partials) > 1 else 1))
    return _PartialCounts(np.arange(len(counts[0])), keys, counts)


@kernel
def _add_at(sums: Floats, positions: Ints, values: Floats) -> None:
    """`np.add.at`, but it releases the GIL."""
    for i in range(len(positions)):
        sums[positions[i]] += values[i]


def strip_sentence_marks(words: Ints, bounds: Longs) -> tuple[Ints, Longs]:
    """Drop each `<s>` that begins a sequence, and each `</s>` that ends one."""
    if not np.any((words == START) | (words == STOP)):
        return words, bounds
    nonempty, kept = np.flatnonzero(np.diff(bounds)), np.ones(len(words), np.bool_)
    for edges, mark in ((bounds[nonempty], START), (bounds[nonempty + 1] - 1, STOP)):
        kept[edges[words[edges] == mark]] = False
    return words[kept], offsets_of(kept)[bounds]


def append_stops(words: Indices, bounds: Longs) -> tuple[Indices, Longs]:
    """End each sequence with `</s>`."""
    return np.insert(words, bounds[1:], STOP), bounds + np.arange(len(bounds))


def _count_batch(levels: TrieBuilder, counts: list[Floats], words: Indices, bounds: Longs) -> None:
    """Add the batch's n-grams to `levels`, and their counts to `counts`, by order from 1."""
    words, bounds = append_stops(words, bounds)
    numbers = padded = np.insert(words, bounds[:-1], START)
    ends = np.arange(len(padded))  # Where each n-gram of the current order ends.
    for k in range(len(counts)):
        if k > 0:
            continues = padded[ends] != STOP
            ends = ends[continues] + 1
            numbers = levels.add(k + 1, numbers[continues], padded[ends])
        if (size := int(numbers.max(initial=0)) + 1) > len(counts[k]):
            counts[k] = np.pad(counts[k], (0, size + size // 2 - len(counts[k])))
        ones = np.ones(len(numbers))
        run(_add_at, len(numbers), counts[k], numbers.astype(np.int32, copy=False), ones)


def _refuse_reserved_words(
    vocabulary: Vocabulary, batch: TextBatch, words: Ints, argument: str
) -> None:
    for name, number in zip(RESERVED, vocabulary.find(string_array(RESERVED)), strict=True):
        if number >= 0:
            problem = f"{name!r} has a meaning in machines; drop it or rename it"
            if argument == "vocabulary":
                raise InputError(Message("in ", Option("vocabulary"), f", {problem}"))
            raise locate(InputError(problem), index=batch.place(int(np.argmax(words == number)))[0])
