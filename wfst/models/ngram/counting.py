"""Counts the n-grams of a stream. Memory grows with the distinct n-grams, not with the text."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Indices, Ints, Longs, offsets_of
from wfst.core.containers.hash_table import keys_of
from wfst.core.errors import InputError, locate
from wfst.core.kernel import kernel, run
from wfst.core.messages import Message, Option
from wfst.core.parallel.shards import ListShard, Pool, Shard, Shardable, shards_of
from wfst.core.symbols import FAILURE, OTHER
from wfst.core.text.string_array import string_array, unpack_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.core.threads import thread_map
from wfst.inference.batch_map import materialize
from wfst.inference.observations import as_sequence_list
from wfst.inference.text_batches import TextBatch, Words, lines_of, text_batches
from wfst.models.ngram.trie import MARKS, START, STOP, UNSEEN, Levels, Trie, merged_keys, trie_of

_SEQUENCES_A_PIECE = 1 << 14
_MOST_WAITING = 1 << 24  # N-grams in the tallies of pieces, before those are added up.
RESERVED = ("", "<eps>", FAILURE, OTHER)


class NGramCounts(NamedTuple):
    """The n-grams, and how often each was seen. `<s>` by itself has a count of 0."""

    vocabulary: Vocabulary
    trie: Trie
    counts: Floats


class _Tally(NamedTuple):
    """Counts by order from 1. The `keys` begin at order 2, and are as `merged_keys` takes them."""

    words: Indices
    keys: list[Longs]
    counts: list[Floats]


def counted(
    sequences: Iterable[Any],
    order: int,
    min_count: int,
    known: Iterable[Any] | None,
    pool: Pool = Pool(),  # noqa: B008
) -> NGramCounts:
    """Count a word as `<unk>` if it is rarer than `min_count`, or is not among any `known`."""
    vocabulary, tallies = Vocabulary(MARKS), list[_Tally]()
    if known is not None:
        for batch in text_batches([known if isinstance(known, str) else list(known)]):
            _check_words(vocabulary, batch, vocabulary.add(batch.fields), "vocabulary")
    num_listed = len(vocabulary)
    for strings, tally in pool.map(_tally, order, _pieces(sequences)):
        tallies.append(tally._replace(words=vocabulary.add(unpack_array(strings))))
        first, *rest = (sum(map(len, each.keys)) + len(each.words) for each in tallies)
        if sum(rest) > max(first, _MOST_WAITING):
            tallies = [_merged(tallies, np.arange(len(vocabulary)), pool.workers)]
    seen = np.zeros(len(vocabulary))
    for tally in tallies:
        seen[tally.words] += tally.counts[0]
    if not seen.any():
        raise InputError("there are no sequences")
    if isinstance(known, str) and max(map(len, vocabulary.strings()[len(MARKS) :]), default=0) > 1:
        raise InputError(
            Message(
                Option("vocabulary"), " is a str, which lists characters; give a list of the words"
            )
        )
    kept = np.arange(len(vocabulary)) < num_listed
    kept |= (known is None) & (seen >= min_count)
    words, keys, counts = _merged(
        tallies, np.where(kept, offsets_of(kept)[:-1], UNSEEN), pool.workers
    )
    counts[0][START] = 0.0
    if not kept.all():
        vocabulary = Vocabulary(np.array(vocabulary.strings(), object)[kept].tolist())
    trie = trie_of(len(words), keys, pool.workers)
    return NGramCounts(vocabulary.shrink(), trie, np.concatenate([[0.0], *counts]))


def _pieces(sequences: Iterable[Any]) -> Iterator[Shard]:
    if isinstance(sequences, Shardable):
        yield from shards_of(sequences)
        return
    if isinstance(sequences, str | bytes | dict) or not isinstance(sequences, Iterable):
        as_sequence_list(sequences)
    stream, first = iter(lines_of(sequences) if isinstance(sequences, Words) else sequences), 0
    while some := list(islice(stream, _SEQUENCES_A_PIECE)):
        yield ListShard(
            Words(some) if isinstance(sequences, Words) else [*map(materialize, some)], first
        )
        first += len(some)


def _tally(order: int, piece: Shard) -> tuple[bytes, _Tally]:
    vocabulary, levels, counts = Vocabulary(MARKS), Levels(), [np.zeros(0) for _ in range(order)]
    with piece.placing():
        for batch in text_batches(piece.load()):
            words = vocabulary.add(batch.fields)
            _check_words(vocabulary, batch, words, "sequences")
            words, bounds = without_marks(words, batch.bounds)
            for i in np.flatnonzero(words <= STOP)[:1]:
                problem = f"{MARKS[words[i]]} is inside a sentence; give each sentence by itself"
                index = batch._replace(bounds=bounds).place(int(i))[0]
                raise locate(InputError(problem), index=index)
            _count(levels, counts, words, bounds)
    keys = [keys_of(table).copy() for table in levels.tables] or [np.zeros(0, np.int64)] * (
        order - 1
    )
    sizes = len(vocabulary), *map(len, keys)
    fitted = [np.pad(own[:n], (0, n - len(own[:n]))) for own, n in zip(counts, sizes, strict=True)]
    return vocabulary.packed(), _Tally(np.arange(len(vocabulary)), keys, fitted)


def _merged(tallies: list[_Tally], renamed: Indices, workers: int | None) -> _Tally:
    """Return the sum of `tallies`, which are used up, with word w as `renamed[w]`."""
    words = [renamed[tally.words] for tally in tallies]
    keys, places = merged_keys([tally.keys for tally in tallies], words, workers)
    counts = [np.zeros(size) for size in (int(renamed.max()) + 1, *map(len, keys))]

    def add_up(k: int) -> None:
        for tally, own in zip(tallies, places, strict=True):
            run(
                _add_at,
                len(own[k]),
                counts[k],
                own[k].astype(np.int32, copy=False),
                tally.counts[k],
            )
            tally.counts[k] = np.zeros(0)

    list(thread_map(add_up, range(len(counts))[::-1], workers if len(tallies) > 1 else 1))
    return _Tally(np.arange(len(counts[0])), keys, counts)


@kernel
def _add_at(sums: Floats, places: Ints, values: Floats) -> None:
    """`np.add.at`, but it frees the GIL."""
    for i in range(len(places)):
        sums[places[i]] += values[i]


def without_marks(words: Ints, bounds: Longs) -> tuple[Ints, Longs]:
    """Drop each `<s>` that begins a sequence, and each `</s>` that ends one."""
    if not np.any((words == START) | (words == STOP)):
        return words, bounds
    filled, kept = np.flatnonzero(np.diff(bounds)), np.ones(len(words), np.bool_)
    for edges, mark in ((bounds[filled], START), (bounds[filled + 1] - 1, STOP)):
        kept[edges[words[edges] == mark]] = False
    return words[kept], offsets_of(kept)[bounds]


def with_stops(words: Indices, bounds: Longs) -> tuple[Indices, Longs]:
    """End each sequence with `</s>`."""
    return np.insert(words, bounds[1:], STOP), bounds + np.arange(len(bounds))


def _count(levels: Levels, counts: list[Floats], words: Indices, bounds: Longs) -> None:
    words, bounds = with_stops(words, bounds)
    numbers = tape = np.insert(words, bounds[:-1], START)
    ends = np.arange(len(tape))
    for k in range(len(counts)):
        if k > 0:
            goes_on = tape[ends] != STOP
            ends = ends[goes_on] + 1
            numbers = levels.add(k + 1, numbers[goes_on], tape[ends])
        if (size := int(numbers.max(initial=0)) + 1) > len(counts[k]):
            counts[k] = np.pad(counts[k], (0, size + size // 2 - len(counts[k])))
        run(
            _add_at,
            len(numbers),
            counts[k],
            numbers.astype(np.int32, copy=False),
            np.ones(len(numbers)),
        )


def _check_words(vocabulary: Vocabulary, batch: TextBatch, words: Ints, argument: str) -> None:
    for name, number in zip(RESERVED, vocabulary.find(string_array(RESERVED)), strict=True):
        if number >= 0:
            problem = f"{name!r} has a meaning in machines; drop it or rename it"
            if argument == "vocabulary":
                raise InputError(Message("in ", Option("vocabulary"), f", {problem}"))
            raise locate(InputError(problem), index=batch.place(int(np.argmax(words == number)))[0])
