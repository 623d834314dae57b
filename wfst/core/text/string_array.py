"""Many short strings as spans of one UTF-8 buffer, with no Python object for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Bytes, Flags, Indices, Longs, offsets_of, spans
from wfst.core.kernel import kernel, run
from wfst.core.text.split import WORD_SEPARATORS

_NEVER_UTF_8 = b"\xff"
_IN_WORDS = np.array([chr(byte) not in WORD_SEPARATORS for byte in range(256)], np.uint8)


class StringArray(NamedTuple):
    """String i is `text[begins[i]:ends[i]]`."""

    text: Bytes
    begins: Longs
    ends: Longs

    def take(self, which: Indices | Flags | slice) -> "StringArray":
        """Return some of the strings."""
        begins, ends = (np.ascontiguousarray(each[which]) for each in (self.begins, self.ends))
        return StringArray(self.text, begins, ends)

    def packed(self) -> bytes:
        """Return the strings in the form that `unpacked` reads."""
        sizes = self.ends - self.begins + 1
        text = self.text.take(spans(self.begins, sizes), mode="clip")
        text[sizes.cumsum() - 1] = ord(_NEVER_UTF_8)
        return text.tobytes()


def unpack_strings(packed: bytes) -> list[str]:
    """Return the strings of `StringArray.packed`."""
    return [part.decode("utf-8", "surrogatepass") for part in packed.split(_NEVER_UTF_8)[:-1]]


def unpack_array(packed: bytes) -> StringArray:
    """The same, as fields."""
    text = np.frombuffer(packed, np.uint8)
    return _ending_at(text, np.flatnonzero(text == ord(_NEVER_UTF_8)))


def string_array(strings: Sequence[str]) -> StringArray:
    """Return a field for each of `strings`. Raises `TypeError` if one is not a str."""
    text = _encoded("\0".join(strings) + "\0")
    ends = (text == 0).nonzero()[0]
    if len(ends) != len(strings):
        ends = np.cumsum([len(_encoded(string)) + 1 for string in strings], dtype=np.int64) - 1
    return _ending_at(text, ends)


def _ending_at(text: Bytes, ends: Longs) -> StringArray:
    begins = np.zeros(len(ends), np.int64)
    np.add(ends[:-1], 1, out=begins[1:])
    return StringArray(text, begins, ends)


def split_lines_into_words(lines: Sequence[str]) -> tuple[StringArray, Longs]:
    """Split at spaces, tabs and line endings. Returns the words, and where each line's begin."""
    return _words_in(string_array(lines))


def split_text_into_words(text: str) -> tuple[StringArray, Longs]:
    """Return `split_lines_into_words(text.split("\\n"))`, without making the lines."""
    encoded = _encoded(text + "\n")
    return _words_in(_ending_at(encoded, np.flatnonzero(encoded == ord("\n"))))


def _words_in(lines: StringArray) -> tuple[StringArray, Longs]:
    text = lines.text
    edges, bounds = np.empty(len(text) + 1, np.int64), np.zeros(len(lines.ends) + 1, np.int64)
    run(_find_edges, 2 * len(text), lines, _IN_WORDS, edges, bounds)
    edges = edges[: 2 * bounds[-1]]
    return StringArray(text, edges[::2].copy(), edges[1::2].copy()), bounds


@kernel
def _find_edges(lines: StringArray, in_words: Bytes, edges: Longs, bounds: Longs) -> None:
    count = np.uint64(0)
    for i in range(len(lines.ends)):
        was_inside = np.uint64(0)
        for at in range(np.uint64(lines.begins[i]), np.uint64(lines.ends[i])):
            is_inside = np.uint64(in_words[lines.text[at]])
            edges[count], count, was_inside = at, count + (is_inside ^ was_inside), is_inside
        edges[count], count = lines.ends[i], count + was_inside
        bounds[i + 1] = count >> np.uint64(1)


def split_lines_into_characters(lines: Sequence[str]) -> tuple[StringArray, Longs]:
    """Return the characters, and where each line's begin."""
    text, edges, bounds = _characters(lines)
    return StringArray(text, edges[:-1], edges[1:]), bounds


def _characters(lines: Sequence[str]) -> tuple[Bytes, Longs, Longs]:
    text = _encoded("".join(lines) + "\0")
    sizes = np.fromiter(map(len, lines), np.int64, len(lines))
    return text, (text & 0xC0 != 0x80).nonzero()[0], offsets_of(sizes)


class Affixes:
    """The beginnings and the ends of some words."""

    def __init__(self, words: Sequence[str]) -> None:
        self.text, self.edges, bounds = _characters(words)
        self.firsts, self.lasts = bounds[:-1], bounds[1:]

    def of_sizes(self, sizes: Longs) -> StringArray:
        """For each size in turn, return each word's first characters; if negative, its last."""
        sizes, is_suffix = sizes[:, None], sizes[:, None] < 0
        firsts = np.maximum(self.firsts, (self.lasts + sizes) * is_suffix)
        lasts = np.where(is_suffix, self.lasts, np.minimum(self.lasts, self.firsts + sizes))
        return StringArray(self.text, self.edges[firsts.ravel()], self.edges[lasts.ravel()])


def _encoded(text: str) -> Bytes:
    return np.frombuffer(text.encode("utf-8", "surrogatepass"), np.uint8)
