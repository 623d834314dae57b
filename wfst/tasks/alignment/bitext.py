"""Sentence pairs as padded arrays, in blocks of about the same lengths."""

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

LONGEST = 1000
_CELLS_A_BLOCK = 1 << 16
_COMPARED = 6  # Letters.


class Side(NamedTuple):
    """The words of one language, end to end; -1 for an unknown one."""

    words: Ints
    lengths: Longs

    @staticmethod
    def folded(words: list[str], fold_case: bool) -> list[str]:
        return nfc_strings(list(map(str.casefold, words)) if fold_case else words)


class Block(NamedTuple):
    """Some pairs. Padding and what is unknown are -1."""

    pairs: Indices
    lengths: list[Longs]  # By side.
    words: list[Ints]  # By side: pairs x positions.
    cells: Ints  # Pairs x source positions x target positions: the number of the two words.


def sides_of(
    pairs: Iterable[Any], vocabularies: list[Vocabulary], fold_case: bool, *, add: bool
) -> list[Side]:
    """Return the sources and the targets. With `add`, new words enter the vocabularies."""
    given, sides = as_sequence_list(pairs), []
    for i, pair in enumerate(given):
        if (
            not isinstance(pair, list | tuple)
            or [isinstance(s, list | tuple) for s in pair] != [True] * 2
        ):
            problem = f"the pair is {pair!r:.60}; give two lists of words"
            raise locate(InputError(problem), index=i, argument="pairs")
        if max(map(len, pair)) > LONGEST:
            problem = f"a side has over {LONGEST:,} words; split it into sentences"
            raise locate(LimitError(problem), index=i, argument="pairs")
    for k, vocabulary in enumerate(vocabularies):
        words = list(map(str, chain.from_iterable(pair[k] for pair in given)))
        fields = string_array(Side.folded(words, fold_case))
        lengths = np.array([len(pair[k]) for pair in given], np.int64)
        sides.append(Side(vocabulary.add(fields) if add else vocabulary.find(fields), lengths))
    return sides


def blocks_of(sides: list[Side], table: IdTable, *, add: bool) -> tuple[IdTable, list[Block]]:
    """Group the pairs that have words on both sides. With `add`, the table gains their words."""
    filled = np.flatnonzero((sides[0].lengths > 0) & (sides[1].lengths > 0))
    sizes = [_rounded(side.lengths[filled]) for side in sides]
    kinds, firsts = number_keys(sizes[0] << 32 | sizes[1]), [offsets_of(s.lengths) for s in sides]
    order, offsets = group_by(kinds, 0)
    blocks = []
    for group in np.split(order, offsets[1:])[:-1]:
        count = -(-len(group) * sizes[0][group[0]] * sizes[1][group[0]] // _CELLS_A_BLOCK)
        for pairs in np.array_split(filled[group], min(count, len(group))):
            lengths = [side.lengths[pairs] for side in sides]
            words = list(map(_padded, sides, (each[pairs] for each in firsts), lengths))
            keys = words[0].astype(np.int64)[:, :, None] << 32 | words[1][:, None, :]
            cells, known = np.full(keys.shape, -1, np.int32), keys >= 0
            table, cells[known] = (
                add_keys(table, keys[known]) if add else (table, find_keys(table, keys[known]))
            )
            blocks.append(Block(pairs, lengths, words, cells))
    return table, blocks


def likeness(vocabularies: list[Vocabulary], sources: Indices, targets: Indices) -> Floats:
    """Return 1 for words that are the same, and less for ones that begin alike."""
    words = [vocabulary.strings() for vocabulary in vocabularies]
    same = vocabularies[1].find(string_array(words[0]))[sources] == targets
    starts = [
        np.array(list(map(_bare, side)), f"U{_COMPARED}").view("u4").reshape(-1, _COMPARED)
        for side in words
    ]
    near = np.flatnonzero(starts[0][sources, 0] == starts[1][targets, 0])
    left, right = starts[0][sources[near]], starts[1][targets[near]]
    shared = np.cumprod((left == right) & (left > 0), axis=1).sum(axis=1)
    alike = np.zeros(len(sources))
    alike[near] = np.maximum(shared - 2, 0) / (_COMPARED - 1)
    alike[same] = 1.0
    return alike


def _bare(word: str) -> str:
    if word.isascii():
        return word
    return "".join(c for c in unicodedata.normalize("NFD", word) if not unicodedata.combining(c))


def _rounded(lengths: Longs) -> Longs:
    """Round up to 8, 16, 24, 32, 48, 64, 96, ..."""
    unit = np.maximum(8, 1 << (np.log2(np.maximum(lengths - 1, 2)).astype(np.int64) - 1))
    return np.asarray(-(-lengths // unit) * unit)


def _padded(side: Side, firsts: Longs, lengths: Longs) -> Ints:
    places = np.arange(lengths.max())
    words = side.words.take(firsts[:, None] + places, mode="clip")
    return np.where(places < lengths[:, None], words, np.int32(-1))
