"""Counts the n-grams of a stream. Memory grows with the distinct n-grams, not with the text."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Indices, Ints, Longs, offsets_of, sums_by
from wfst.core.errors import InputError
from wfst.core.fields import fields_of
from wfst.core.symbols import FAILURE, OTHER
from wfst.core.vocabulary import Vocabulary
from wfst.machines.words import Batch, batches
from wfst.models.ngram_trie import MARKS, START, STOP, UNSEEN, Levels, Trie

RESERVED = ("", "<eps>", FAILURE, OTHER)


class Counted(NamedTuple):
    """The n-grams, and how often each was seen. `<s>` by itself has a count of 0."""

    vocabulary: Vocabulary
    trie: Trie
    counts: Floats


def counted(
    sequences: Iterable[Any], order: int, min_count: int, listed: Iterable[Any] | None
) -> Counted:
    """Count a word as `<unk>` if it is rarer than `min_count`, or is not among any `listed`."""
    vocabulary, levels = Vocabulary(MARKS), Levels()
    if listed is not None:
        for batch in batches([listed if isinstance(listed, str) else list(listed)]):
            _check_words(vocabulary, batch, vocabulary.add(batch.fields), "vocabulary")
    num_listed, counts = len(vocabulary), [np.zeros(0) for _ in range(order)]
    for batch in batches(sequences):
        words = vocabulary.add(batch.fields)
        _check_words(vocabulary, batch, words, "sequences[{}]")
        words, bounds = without_marks(words, batch.bounds)
        for i in np.flatnonzero(words <= STOP)[:1]:
            raise InputError(
                f"sequences[{batch._replace(bounds=bounds).place(int(i))[0]}]: "
                f"{MARKS[words[i]]} is inside a sentence; give each sentence by itself"
            )
        _count(levels, counts, words, bounds)
    if not counts[0].any():
        raise InputError("there are no sequences")
    if isinstance(listed, str) and max(map(len, vocabulary.strings()[len(MARKS) :]), default=0) > 1:
        raise InputError("vocabulary= is a str, which lists characters; give a list of the words")
    counts[0] = np.pad(counts[0], (0, len(vocabulary)))[: len(vocabulary)]
    counts[0][START] = 0.0
    kept = np.arange(len(vocabulary)) < num_listed
    kept |= (listed is None) & (counts[0] >= min_count)
    renamed = np.where(kept, offsets_of(kept)[:-1], UNSEEN)
    trie, nodes = levels.sorted(renamed, int(kept.sum()))
    merged = np.zeros(len(trie.words))
    for places, values in zip(nodes, counts, strict=True):
        merged += sums_by(places, values[: len(places)], len(merged))
    if not kept.all():
        vocabulary = Vocabulary(np.array(vocabulary.strings(), object)[kept].tolist())
    return Counted(vocabulary.shrink(), trie, merged)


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
        np.add.at(counts[k], numbers, 1.0)


def _check_words(vocabulary: Vocabulary, batch: Batch, words: Ints, place: str) -> None:
    for name, number in zip(RESERVED, vocabulary.find(fields_of(RESERVED)), strict=True):
        if number >= 0:
            where = place.format(batch.place(int(np.argmax(words == number)))[0])
            raise InputError(f"{where}: {name!r} has a meaning in machines; drop it or rename it")
