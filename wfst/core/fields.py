"""Many short strings as spans of one UTF-8 buffer, with no Python object for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Bytes, Flags, Indices, Longs, offsets_of, spans
from wfst.core.kernel import kernel, run

_NEVER_UTF_8 = b"\xff"
_IN_WORDS = np.array([chr(byte) not in " \t\r\n" for byte in range(256)], np.uint8)


class Fields(NamedTuple):
    """String i is `text[begins[i]:ends[i]]`."""

    text: Bytes
    begins: Longs
    ends: Longs

    def take(self, which: Indices | Flags | slice) -> "Fields":
        """Return some of the strings."""
        return Fields(self.text, self.begins[which].copy(), self.ends[which].copy())

    def packed(self) -> bytes:
        """Return the strings in the form that `unpacked` reads."""
        sizes = self.ends - self.begins + 1
        text = self.text.take(spans(self.begins, sizes), mode="clip")
        text[sizes.cumsum() - 1] = ord(_NEVER_UTF_8)
        return text.tobytes()


def unpacked(packed: bytes) -> list[str]:
    """Return the strings of `Fields.packed`."""
    return [part.decode("utf-8", "surrogatepass") for part in packed.split(_NEVER_UTF_8)[:-1]]


def fields_of(strings: Sequence[str]) -> Fields:
    """Return a field for each of `strings`. Raises `TypeError` if one is not a str."""
    text = _encoded("\0".join(strings) + "\0")
    ends = np.flatnonzero(text == 0)
    if len(ends) != len(strings):
        ends = np.cumsum([len(_encoded(string)) + 1 for string in strings], dtype=np.int64) - 1
    return Fields(text, np.append(0, ends + 1)[:-1], ends)


def words_of(lines: Sequence[str]) -> tuple[Fields, Longs]:
    """Split at spaces, tabs and line endings. Returns the words, and where each line's begin."""
    text, begins, ends = fields_of(lines)
    edges, bounds = np.empty(len(text) + 1, np.int64), np.zeros(len(lines) + 1, np.int64)
    run(_find_edges, 2 * len(text), Fields(text, begins, ends), _IN_WORDS, edges, bounds)
    edges = edges[: 2 * bounds[-1]]
    return Fields(text, edges[::2].copy(), edges[1::2].copy()), bounds


@kernel
def _find_edges(lines: Fields, in_words: Bytes, edges: Longs, bounds: Longs) -> None:
    count = np.uint64(0)
    for i in range(len(lines.ends)):
        was_inside = np.uint64(0)
        for at in range(np.uint64(lines.begins[i]), np.uint64(lines.ends[i])):
            is_inside = np.uint64(in_words[lines.text[at]])
            edges[count], count, was_inside = at, count + (is_inside ^ was_inside), is_inside
        edges[count], count = lines.ends[i], count + was_inside
        bounds[i + 1] = count >> np.uint64(1)


def characters_of(lines: Sequence[str]) -> tuple[Fields, Longs]:
    """Return the characters, and where each line's begin."""
    text = _encoded("".join(lines) + "\0")
    edges = np.flatnonzero(text & 0xC0 != 0x80)
    sizes = np.fromiter(map(len, lines), np.int64, len(lines))
    return Fields(text, edges[:-1], edges[1:]), offsets_of(sizes)


class Affixes:
    """The beginnings and the ends of some words."""

    def __init__(self, words: Sequence[str]) -> None:
        (self.text, begins, _), bounds = characters_of(words)
        self.edges, self.firsts, self.lasts = (
            np.append(begins, len(self.text) - 1),
            bounds[:-1],
            bounds[1:],
        )

    def __call__(self, size: int) -> Fields:
        """Return each word's first `size` characters; or if that is negative, its last ones."""
        firsts = np.maximum(self.firsts, self.lasts + size) if size < 0 else self.firsts
        lasts = self.lasts if size < 0 else np.minimum(self.lasts, self.firsts + size)
        return Fields(self.text, self.edges[firsts], self.edges[lasts])


def _encoded(text: str) -> Bytes:
    return np.frombuffer(text.encode("utf-8", "surrogatepass"), np.uint8)
