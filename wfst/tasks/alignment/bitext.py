"""Sentence pairs as padded arrays, in blocks of pairs that have about the same lengths.

A list "by side" has two items: one for the source language, and then one for the target language.
"""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from wfst.core.array_likes import is_column, plain_array
from wfst.core.arrays import Floats, Indices, Ints, Longs, group_by, offsets_of
from wfst.core.containers.hash_table import IdTable, add_keys, find_keys, number_keys
from wfst.core.errors import InputError, LimitError, locate
from wfst.core.symbols import as_objects
from wfst.core.text.case import Folding, fold_case, lower_case
from wfst.core.text.string_array import string_array
from wfst.core.text.unsplit import warn_if_unsplit
from wfst.core.text.vocabulary import Vocabulary
from wfst.inference.text_batches import nfc_strings
from wfst.models.ngram.text_input import (
    as_rows_of_two,
)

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


class Side(NamedTuple):
    """The words of one language, as `fold_case` gives them if there is a `folding`."""

    vocabulary: Vocabulary
    folding: Folding | None

    def keys(self, words: list[str]) -> list[str]:
        """Return `words` as the vocabulary holds them."""
        return nfc_strings(words) if self.folding is None else fold_case(words, self.folding)


class Sentences(NamedTuple):
    """The sentences of one side, end to end."""

    words: list[str]
    lengths: Longs

    def encoded(self, side: Side, *, add: bool) -> EncodedSentences:
        """Return the words' numbers. With `add`, new words enter the vocabulary."""
        number = side.vocabulary.add if add else side.vocabulary.find
        types = dict.fromkeys(self.words)
        numbers = dict(
            zip(types, number(string_array(side.keys(list(types)))).tolist(), strict=True)
        )
        words = np.fromiter(map(numbers.__getitem__, self.words), np.int32, len(self.words))
        return EncodedSentences(words, self.lengths)


def sentences_by_side(pairs: Iterable[Any]) -> list[Sentences]:
    """Check `pairs`, and return them by side."""
    given, sides = as_rows_of_two(pairs, "pairs"), []
    for i, pair in enumerate(given):
        is_pair = isinstance(pair, list | tuple) and len(pair) == 2
        if is_pair and not all(isinstance(sentence, list | tuple) for sentence in pair):
            given[i] = pair = [
                list(s) if getattr(s, "ndim", 0) == 1 or is_column(s) else s for s in pair
            ]
        if not (is_pair and all(isinstance(sentence, list | tuple) for sentence in pair)):
            problem = f"the pair is {pair!r:.60}; give two lists of words"
            raise locate(InputError(problem), index=i, argument="pairs")
        if max(map(len, pair)) > MAX_SENTENCE_WORDS:
            problem = f"a side has over {MAX_SENTENCE_WORDS:,} words; split it into sentences"
            raise locate(LimitError(problem), index=i, argument="pairs")
    for side in (0, 1):
        sentences = [pair[side] for pair in given]
        words = list(chain.from_iterable(sentences))
        if not set(map(type, words)) <= {str}:
            _refuse_gaps(sentences)
            words = list(map(str, words))
        warn_if_unsplit(sentences)
        sides.append(Sentences(words, np.array(list(map(len, sentences)), np.int64)))
    return sides


def _refuse_gaps(sentences: list[Any]) -> None:
    for i, sentence in enumerate(sentences):
        for k, word in enumerate(plain_array(as_objects(sentence))):
            if word is None:
                problem = f"word {k + 1} of a side is {sentence[k]!r}; give a str"
                raise locate(InputError(problem), index=i, argument="pairs")


def spellings_of(words: list[str], side: Side) -> dict[str, str]:
    """Return the commonest lower-case spelling of each key that is not one, as strasse is not."""
    if side.folding is None:
        return {}
    types = [word for word, _ in Counter(words).most_common()[::-1]]
    lower = (lower_case(word, turkic=side.folding == "turkic") for word in types)
    by_key = dict(zip(side.keys(types), lower, strict=True))
    return {key: spelling for key, spelling in by_key.items() if spelling != key}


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
