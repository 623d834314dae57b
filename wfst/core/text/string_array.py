"""Many short strings as spans of one UTF-8 buffer, with no Python object for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Bytes, Flags, Indices, Longs, offsets_of, spans
from wfst.core.kernel import kernel, run, vectorizes
from wfst.core.text.split import WORD_SEPARATORS

_TERMINATOR = b"\xff"  # No UTF-8 text holds this byte.
_NEWLINE = ord("\n")
_IS_WORD_BYTE = np.array([chr(byte) not in WORD_SEPARATORS for byte in range(256)], np.uint8)


class StringArray(NamedTuple):
    """String i is `text[begins[i]:ends[i]]`."""

    text: Bytes
    begins: Longs
    ends: Longs

    def take(self, which: Indices | Flags | slice) -> "StringArray":
        """Return some of the strings."""
        if isinstance(which, np.ndarray) and which.dtype == np.intp:  # Twice as fast as indexing.
            return StringArray(self.text, self.begins.take(which), self.ends.take(which))
        begins, ends = (np.ascontiguousarray(each[which]) for each in (self.begins, self.ends))
        return StringArray(self.text, begins, ends)

    def packed(self) -> bytes:
        """Return the strings as bytes, which `unpack_strings` and `unpack_array` read."""
        sizes = self.ends - self.begins + 1
        text = self.text.take(spans(self.begins, sizes), mode="clip")
        text[sizes.cumsum() - 1] = ord(_TERMINATOR)
        return text.tobytes()


def unpack_strings(packed: bytes) -> list[str]:
    """Return the strings that `StringArray.packed` wrote, as a list."""
    if b"\0" not in packed:  # Decoding them all at once is four times as fast.
        return packed.replace(_TERMINATOR, b"\0").decode("utf-8", "surrogatepass").split("\0")[:-1]
    return [part.decode("utf-8", "surrogatepass") for part in packed.split(_TERMINATOR)[:-1]]


def unpack_array(packed: bytes) -> StringArray:
    """Return the strings that `StringArray.packed` wrote, as a `StringArray`."""
    text = np.frombuffer(packed, np.uint8)
    return _ending_at(text, np.flatnonzero(text == ord(_TERMINATOR)))


def string_array(strings: Sequence[str]) -> StringArray:
    """Return `strings` as a `StringArray`. Raises `TypeError` if one is not a str."""
    text = _encoded("\0".join(strings) + "\0")
    ends = (text == 0).nonzero()[0]
    if len(ends) != len(strings):  # Some string holds a NUL of its own, or there are no strings.
        ends = np.cumsum([len(_encoded(string)) + 1 for string in strings], dtype=np.int64) - 1
    return _ending_at(text, ends)


def _ending_at(text: Bytes, ends: Longs) -> StringArray:
    """Return the strings of `text` that are each followed by one separator byte, at `ends`."""
    begins = np.zeros(len(ends), np.int64)
    np.add(ends[:-1], 1, out=begins[1:])
    return StringArray(text, begins, ends)


def split_lines_into_words(lines: Sequence[str]) -> tuple[StringArray, Longs]:
    """Apply `split_words` to each line. Returns all the words, and each line's offset in them."""
    strings = string_array(lines)
    edges, line_offsets = _room(strings.text, len(lines))
    run(_find_word_edges, 2 * len(strings.text), strings, _IS_WORD_BYTE, edges, line_offsets)
    return _words_at(strings.text, edges, line_offsets)


def split_text_into_words(text: str | bytes) -> tuple[StringArray, Longs]:
    """Return `split_lines_into_words(text.split("\\n"))`, without making the lines.

    Bytes are read as UTF-8.
    """
    encoded = _encoded(text) if isinstance(text, str) else np.frombuffer(text, np.uint8)
    edges, line_offsets = _room(encoded, int(np.count_nonzero(encoded == _NEWLINE)) + 1)
    run(_find_edges_and_lines, 2 * len(encoded), encoded, _IS_WORD_BYTE, edges, line_offsets)
    return _words_at(encoded, edges, line_offsets)


def _room(text: Bytes, num_lines: int) -> tuple[Longs, Longs]:
    return np.empty(len(text) + 2, np.int64), np.zeros(num_lines + 1, np.int64)


def _words_at(text: Bytes, edges: Longs, line_offsets: Longs) -> tuple[StringArray, Longs]:
    edges = edges[: 2 * line_offsets[-1]]
    return StringArray(text, edges[::2].copy(), edges[1::2].copy()), line_offsets


@kernel
def _find_word_edges(
    lines: StringArray, is_word_byte: Bytes, edges: Longs, line_offsets: Longs
) -> None:
    """Write each word's begin and end, alternately, to `edges`. No branch depends on the text."""
    count = np.uint64(0)
    for i in range(len(lines.ends)):
        was_inside = np.uint64(0)
        for at in range(np.uint64(lines.begins[i]), np.uint64(lines.ends[i])):
            is_inside = np.uint64(is_word_byte[lines.text[at]])
            edges[count], count, was_inside = at, count + (is_inside ^ was_inside), is_inside
        edges[count], count = lines.ends[i], count + was_inside
        line_offsets[i + 1] = count >> np.uint64(1)


@kernel
def _find_edges_and_lines(
    text: Bytes, is_word_byte: Bytes, edges: Longs, line_offsets: Longs
) -> None:
    """The same for a text whose lines end in newlines, which it finds in the same pass."""
    count, was_inside, line = np.uint64(0), np.uint64(0), np.uint64(1)
    for at in range(np.uint64(len(text))):
        byte = text[at]
        is_inside = np.uint64(is_word_byte[byte])
        edges[count], count, was_inside = at, count + (is_inside ^ was_inside), is_inside
        line_offsets[line], line = count >> np.uint64(1), line + np.uint64(byte == _NEWLINE)
    edges[count], line_offsets[line] = len(text), (count + was_inside) >> np.uint64(1)


@vectorizes(_find_edges_and_lines)
def _find_changes(text: Bytes, is_word_byte: Bytes, edges: Longs, line_offsets: Longs) -> None:
    is_inside = is_word_byte.view(np.bool_).take(text)
    found = np.flatnonzero(np.diff(is_inside, prepend=False, append=False))
    edges[: len(found)] = found
    line_offsets[1:-1] = found[::2].searchsorted(np.flatnonzero(text == _NEWLINE))
    line_offsets[-1] = len(found) // 2


def split_lines_into_characters(lines: Sequence[str]) -> tuple[StringArray, Longs]:
    """Return the characters of all `lines`, and each line's offset in them."""
    text, edges, line_offsets = _characters(lines)
    return StringArray(text, edges[:-1], edges[1:]), line_offsets


def _characters(lines: Sequence[str]) -> tuple[Bytes, Longs, Longs]:
    """Return the UTF-8 text, each character's offset in it, and each line's in the characters."""
    text = _encoded("".join(lines) + "\0")
    sizes = np.fromiter(map(len, lines), np.int64, len(lines))
    return text, (text & 0xC0 != 0x80).nonzero()[0], offsets_of(sizes)


class Affixes:
    """The prefixes and suffixes of some words."""

    def __init__(self, words: Sequence[str]) -> None:
        self.text, self.edges, word_offsets = _characters(words)
        self.begins, self.ends = word_offsets[:-1], word_offsets[1:]

    def of_sizes(self, sizes: Longs) -> StringArray:
        """For each size in turn, return each word's prefix of that size; if negative, suffix."""
        sizes, is_suffix = sizes[:, None], sizes[:, None] < 0
        begins = np.where(is_suffix, np.maximum(self.begins, self.ends + sizes), self.begins)
        ends = np.where(is_suffix, self.ends, np.minimum(self.ends, self.begins + sizes))
        return StringArray(self.text, self.edges[begins.ravel()], self.edges[ends.ravel()])


def _encoded(text: str) -> Bytes:
    return np.frombuffer(text.encode("utf-8", "surrogatepass"), np.uint8)
