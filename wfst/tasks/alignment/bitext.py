"""Sentence pairs as padded arrays, in blocks of pairs that have about the same lengths.

A list "by side" has two items: one for the source language, and then one for the target language.
"""

import unicodedata
from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Indices, Ints, Longs, group_by, offsets_of
from wfst.core.containers.hash_table import IdTable, add_keys, find_keys, number_keys
from wfst.core.errors import InputError, LimitError, locate
from wfst.core.text.string_array import string_array
from wfst.core.text.vocabulary import Vocabulary
from wfst.inference.observations import as_sequence_list
from wfst.inference.text_batches import nfc_strings

MAX_SENTENCE_WORDS = 1000  # The most words in a sentence.
_CELLS_PER_BLOCK = 1 << 16
_PREFIX_LENGTH = 6  # The letters that are compared to find cognates.


class EncodedSentences(NamedTuple):
    """The sentences of one side as word numbers, end to end. An unknown word is -1."""

    words: Ints
    lengths: Longs


class PairBlock(NamedTuple):
    """Some sentence pairs, padded to one size. Padding is -1, and so is anything unknown."""

    indices: Indices  # Of the pairs, in the corpus.
    lengths: list[Longs]  # By side.
    words: list[Ints]  # By side: pairs x positions.
    word_pairs: Ints  # Pairs x source positions x target positions: the word pair's number.


def normalize_words(words: list[str], fold_case: bool) -> list[str]:
    """Return `words` as the vocabularies hold them."""
    return nfc_strings(list(map(str.casefold, words)) if fold_case else words)


def encode_pairs(
    pairs: Iterable[Any], vocabularies: list[Vocabulary], fold_case: bool, *, add: bool
) -> list[EncodedSentences]:
    """Check `pairs`, and return them by side. With `add`, new words enter the vocabularies."""
    given, sides = as_sequence_list(pairs), []
    for i, pair in enumerate(given):
        is_pair = isinstance(pair, list | tuple) and len(pair) == 2
        if not (is_pair and all(isinstance(sentence, list | tuple) for sentence in pair)):
            problem = f"the pair is {pair!r:.60}; give two lists of words"
            raise locate(InputError(problem), index=i, argument="pairs")
        if max(map(len, pair)) > MAX_SENTENCE_WORDS:
            problem = f"a side has over {MAX_SENTENCE_WORDS:,} words; split it into sentences"
            raise locate(LimitError(problem), index=i, argument="pairs")
    for side, vocabulary in enumerate(vocabularies):
        words = list(map(str, chain.from_iterable(pair[side] for pair in given)))
        strings = string_array(normalize_words(words, fold_case))
        numbers = vocabulary.add(strings) if add else vocabulary.find(strings)
        lengths = np.array([len(pair[side]) for pair in given], np.int64)
        sides.append(EncodedSentences(numbers, lengths))
    return sides


def make_blocks(
    sides: list[EncodedSentences], table: IdTable, *, add: bool
) -> tuple[IdTable, list[PairBlock]]:
    """Return `table`, and blocks of the pairs that have words on both sides.

    `table` is a hash table that numbers word pairs by the key `source << 32 | target`. With `add`,
    the one that is returned has gained those of these sentences.
    """
    nonempty = np.flatnonzero((sides[0].lengths > 0) & (sides[1].lengths > 0))
    heights, widths = (_round_up(side.lengths[nonempty]) for side in sides)
    offsets = [offsets_of(side.lengths) for side in sides]
    order, bounds = group_by(number_keys(heights << 32 | widths), 0)
    blocks = []
    for bucket in np.split(order, bounds[1:])[:-1]:
        num_cells = len(bucket) * heights[bucket[0]] * widths[bucket[0]]
        num_blocks = min(-(-num_cells // _CELLS_PER_BLOCK), len(bucket))
        for indices in np.array_split(nonempty[bucket], num_blocks):
            lengths = [side.lengths[indices] for side in sides]
            words = [_pad(sides[k].words, offsets[k][indices], lengths[k]) for k in (0, 1)]
            keys = words[0].astype(np.int64)[:, :, None] << 32 | words[1][:, None, :]
            word_pairs, known = np.full(keys.shape, -1, np.int32), keys >= 0
            if add:
                table, word_pairs[known] = add_keys(table, keys[known])
            else:
                word_pairs[known] = find_keys(table, keys[known])
            blocks.append(PairBlock(indices, lengths, words, word_pairs))
    return table, blocks


def cognate_scores(vocabularies: list[Vocabulary], sources: Indices, targets: Indices) -> Floats:
    """Score how alike the two words of each pair are spelled.

    Equal words score 1. Others score 0.2 for each letter of their common prefix from the third to
    the sixth, without regard to accents.
    """
    source_words, target_words = (vocabulary.strings() for vocabulary in vocabularies)
    is_same = vocabularies[1].find(string_array(source_words))[sources] == targets
    source_prefixes, target_prefixes = _prefixes(source_words), _prefixes(target_words)
    same_initial = np.flatnonzero(source_prefixes[sources, 0] == target_prefixes[targets, 0])
    left, right = source_prefixes[sources[same_initial]], target_prefixes[targets[same_initial]]
    common_length = np.cumprod((left == right) & (left > 0), axis=1).sum(axis=1)
    scores = np.zeros(len(sources))
    scores[same_initial] = np.maximum(common_length - 2, 0) / (_PREFIX_LENGTH - 1)
    scores[is_same] = 1.0
    return scores


def _prefixes(words: list[str]) -> Indices:
    """Return words x `_PREFIX_LENGTH` code points, without accents, and padded with 0."""
    prefixes = np.array(list(map(_strip_accents, words)), f"U{_PREFIX_LENGTH}")
    return prefixes.view("u4").reshape(-1, _PREFIX_LENGTH)


def _strip_accents(word: str) -> str:
    if word.isascii():
        return word
    return "".join(c for c in unicodedata.normalize("NFD", word) if not unicodedata.combining(c))


def _round_up(lengths: Longs) -> Longs:
    """Round up to 8, 16, 24, 32, 48, 64, 96, ..."""
    unit = np.maximum(8, 1 << (np.log2(np.maximum(lengths - 1, 2)).astype(np.int64) - 1))
    return np.asarray(-(-lengths // unit) * unit)


def _pad(words: Ints, starts: Longs, lengths: Longs) -> Ints:
    positions = np.arange(lengths.max())
    rows = words.take(starts[:, None] + positions, mode="clip")
    return np.where(positions < lengths[:, None], rows, np.int32(-1))
