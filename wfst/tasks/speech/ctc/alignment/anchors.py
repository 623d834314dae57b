"""Anchors, which cut a long alignment into pieces that are small enough to search exactly.

As in the alignment of genomes, a seed is a few letters that the text and the greedy path share. The
longest chain of seeds that goes forward in both is found by Hunt and Szymanski's method, so a text
may repeat itself. Seeds deep within a stretch that agrees are the safest places to cut. Those near
a fault are used only where a piece would otherwise be too large.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Longs, offsets_of
from wfst.tasks.speech.ctc.alignment.scores import Heard
from wfst.tasks.speech.ctc.alignment.spelling import Word

_SEED_NATS = 22.0  # A seed has this much information: 8 letters of English, or 4 of Chinese.
_MOST_MATCHES = 500_000
_LEAST_SUPPORT = 4  # A match counts if so many lie near it, on about the same diagonal.
_NEAR = 32  # In lengths of a seed.
# The size of a piece is frames x letters. Each pair is a size, and how many matches an anchor needs
# on either side in order to cut a piece that is larger.
_LARGEST_PIECE = 2_000_000
_SIZES_AND_DEPTHS = ((10_000, 12), (150_000, 4), (_LARGEST_PIECE, 1))
_FEW_LETTERS = 100  # A text so short may have no anchor by chance, and is searched for everywhere.
_END_FRAMES = 3000


class Piece(NamedTuple):
    """The numbers of some words, and the frames in which to look for them."""

    words: list[int]
    begin: int
    end: int


def entropy(letters: str) -> float:
    """Return the information in a letter, in nats, going by how often each occurs."""
    shares = np.array(list(Counter(letters).values())) / len(letters)
    return max(1.0, float(-shares @ np.log(shares)))


def pieces_of(words: list[Word], heard: Heard, *, cut_before_breaks: bool) -> Iterator[Piece]:
    """Yield pieces that cover all the frames, and every word that may have been spoken."""
    letters = [word.letters for word in words]
    offsets = offsets_of(np.array(list(map(len, letters)), np.int64))
    cuts = [(0, 0), (len(words), heard.num_frames)]
    if offsets[-1] * heard.num_frames > _SIZES_AND_DEPTHS[0][0]:
        anchor_words, tokens, depths = _anchors("".join(letters), offsets, heard)
        frames = heard.ends[tokens - 1] if cut_before_breaks else heard.begins[tokens]
        for size, depth in _SIZES_AND_DEPTHS:
            deep = depths >= depth
            anchors = zip(anchor_words[deep].tolist(), frames[deep].tolist(), strict=True)
            cuts = _with_cuts(cuts, set(anchors), offsets.tolist(), size)
    for (first, begin), (last, end) in pairwise(cuts):
        size = offsets[last] - offsets[first]
        if size * (end - begin) <= _LARGEST_PIECE or size <= _FEW_LETTERS:
            yield Piece(list(range(first, last)), begin, end)
        else:
            yield from _ends_of(offsets[first : last + 1], first, begin, end)


def _ends_of(offsets: Longs, first: int, begin: int, end: int) -> list[Piece]:
    """Keep just the ends of a large piece. It has no anchor, so the rest is not in its frames."""
    margin = _LARGEST_PIECE // (2 * min(end - begin, 2 * _END_FRAMES))
    before, after = offsets[:-1] - offsets[0], offsets[-1] - offsets[1:]
    head = (first + np.flatnonzero((before < margin) & (before <= after))).tolist()
    tail = (first + np.flatnonzero((after < margin) & (before > after))).tolist()
    if end - begin <= 2 * _END_FRAMES:
        return [Piece(head + tail, begin, end)]
    cuts = begin, begin + _END_FRAMES, end - _END_FRAMES, end
    return [
        Piece(words, *span) for words, span in zip((head, [], tail), pairwise(cuts), strict=True)
    ]


def _with_cuts(
    cuts: list[tuple[int, int]], anchors: set[tuple[int, int]], offsets: list[int], size: int
) -> list[tuple[int, int]]:
    """Add to `cuts` the fewest `anchors` that keep pieces within `size`. Each is (word, frame)."""
    kept, given = [cuts[0]], set(cuts)
    for place, (word, frame) in pairwise(sorted(anchors | given)[1:]):
        first, begin = kept[-1]
        if place in given or (offsets[word] - offsets[first]) * (frame - begin) > size:
            kept.append(place)
    return [*kept, cuts[-1]]


def _anchors(text: str, offsets: Longs, heard: Heard) -> tuple[Longs, Longs, Longs]:
    """Return words, the greedy tokens that begin them, and the depth of each in its stretch."""
    half = math.ceil(_SEED_NATS / entropy(text + heard.letters) / 2)
    words, tokens = _matches(text, offsets, heard, half)
    is_supported = _support(offsets[words], heard.offsets[tokens], 2 * half) >= _LEAST_SUPPORT
    words, tokens = words[is_supported], tokens[is_supported]
    chain = _longest_increasing(tokens.tolist())
    words, tokens = words[chain], tokens[chain]

    printed, spoken = np.diff(offsets[words]), np.diff(heard.offsets[tokens])
    is_fault = (abs(printed - spoken) > 2 * half + printed / 8) | (printed > 2 * half * _NEAR)
    bounds = np.concatenate([[0], 1 + np.flatnonzero(is_fault), [len(words)]])
    sizes, places = np.diff(bounds), np.arange(len(words))
    before, after = (
        places - np.repeat(bounds[:-1], sizes),
        np.repeat(bounds[1:], sizes) - places - 1,
    )
    return words, tokens, np.minimum(before, after)


def _matches(text: str, offsets: Longs, heard: Heard, half: int) -> tuple[Longs, Longs]:
    """Pair words with the tokens that have the same `half` letters before and after their start.

    The pairs go up by word, and within a word down by token, so that a chain has a word only once.
    """
    starts = enumerate(offsets.tolist())
    seeds = {i: text[at - half : at + half] for i, at in starts if half <= at <= len(text) - half}
    places: dict[str, list[int]] = {seed: [] for seed in seeds.values()}
    for token, at in enumerate(heard.offsets.tolist()):
        if at >= half and (seed := heard.letters[at - half : at + half]) in places:
            places[seed].append(token)
    # Of a seed that is repeated very often, take the places nearest to where it is expected.
    most = max(16, _MOST_MATCHES // max(1, len(seeds)))
    words: list[int] = []
    tokens: list[int] = []
    for word, seed in seeds.items():
        expected = bisect_left(places[seed], len(heard.columns) * word // len(offsets))
        first = max(0, min(expected - most // 2, len(places[seed]) - most))
        found = places[seed][first : first + most]
        words += [word] * len(found)
        tokens += reversed(found)
    return np.array(words, np.int64), np.array(tokens, np.int64)


def _support(printed: Longs, spoken: Longs, seed_size: int) -> Longs:
    """Count the matches near each one, given where each is in the text and in the greedy path."""
    reach = _NEAR * seed_size
    stride = int(printed.max(initial=0)) + 2 * reach
    keys = (printed - spoken) // seed_size * stride + printed
    ordered, counts = np.sort(keys), np.zeros(len(keys), np.int64)
    for shift in -stride, 0, stride:
        counts += ordered.searchsorted(keys + shift + reach) - ordered.searchsorted(
            keys + shift - reach
        )
    return counts


def _longest_increasing(values: list[int]) -> Longs:
    """Return the positions of a longest strictly increasing subsequence."""
    least: list[int] = []  # By length - 1: the least value that ends a subsequence.
    ends, parents = [-1], []  # By length: the position of that value.
    for i, value in enumerate(values):
        length = bisect_left(least, value)
        parents.append(ends[length])
        if length == len(least) or value < least[length]:
            least[length : length + 1], ends[length + 1 : length + 2] = [value], [i]
    chain = [ends[-1]]
    while chain[-1] >= 0:
        chain.append(parents[chain[-1]])
    return np.array(chain[:-1][::-1], np.int64)
