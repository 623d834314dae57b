"""Joins output labels into text."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np
from numpy import uint64
from numpy.typing import NDArray

from wfst.core.arrays import Indices, Ints, Longs, offsets_of
from wfst.core.errors import InputError, locate, warn
from wfst.core.graph import EPSILON
from wfst.core.kernel import kernel, run, stays_uncompiled
from wfst.core.messages import Message, Option
from wfst.core.symbols import FAILURE, OTHER, Symbols, as_objects, positions_by_text
from wfst.inference.text.byte_names import code_of, shown_byte
from wfst.inference.text.spelling import utf8
from wfst.inference.text.tokens import Tokens, is_flag

_MANY_LABELS = 1000
_SEPARATOR = "\x1f"  # Few symbols hold it, and it keeps a text of ASCII at one byte a character.
_SEPARATOR_BYTE = ord(_SEPARATOR)


class _Pieces(dict[int, str]):
    """The text of each label that has been met. A byte is the character of the same number."""

    def __init__(self, table: Symbols | None, tokens: Tokens, is_coded: bool) -> None:
        self[EPSILON] = ""
        self.table, self.tokens, self.is_coded = table, tokens, is_coded

    def __missing__(self, label: int) -> str:
        name = label if self.table is None else self.table.name(label)
        as_bytes = self.tokens == "bytes"
        code = name if isinstance(name, int) and (self.is_coded or as_bytes) else None
        if isinstance(name, str) and len(name) > 1 and self.tokens != "words":
            code = code_of(name)
        if name == FAILURE or is_flag(name):
            piece = ""
        elif isinstance(code, int) and 0 <= code <= (255 if as_bytes else sys.maxunicode):
            piece = chr(code)
        elif isinstance(code, int):  # A generated label, in Pynini's notation.
            piece = shown_byte(code)
        else:
            piece = str(name)
            if as_bytes and not (len(piece) == 1 and ord(piece) < 256):
                piece = utf8(piece).decode("latin-1")
        self[label] = piece
        return piece


class TextWriter:
    """Writes the labels of `table` as `tokens`. Epsilons and flag diacritics write nothing.

    With `is_coded`, a name that is a number stands for that byte or character. `other` is
    the label of `OTHER`, which stands for a token of the input; it is negative if there is none.
    """

    def __init__(self, table: Symbols | None, tokens: Tokens, *, is_coded: bool) -> None:
        self.tokens, self._pieces = tokens, _Pieces(table, tokens, is_coded)
        self._are_bytes = tokens == "bytes" and table is None
        self.other = table.label(OTHER) if table and OTHER in positions_by_text(table) else -1

    def text(self, labels: Indices, copied: Iterable[str | int] = ()) -> str:
        """Return the text of `labels`. `copied` has the token, or byte, for each `other`."""
        if self._are_bytes:
            try:
                return bytes(labels.tolist()).replace(b"\0", b"").decode()
            except ValueError:
                pass  # A label is not a byte, or the bytes are not UTF-8.
        return self.joined(self.pieces(labels[labels != EPSILON], copied), None)

    def texts(
        self,
        labels: Indices,
        offsets: Indices,
        copied: Iterable[str | int] = (),
        owners: Sequence[int] | None = None,
    ) -> list[str]:
        """Return the `text` of the labels between each offset and the next.

        A warning about text i names item `owners[i]` of the batch; by default, item i.
        """
        written = labels != EPSILON
        labels, offsets = labels[written], offsets_of(written)[offsets]
        if (texts := self.plain_texts(labels, offsets)) is not None:
            return texts
        bounds = list(pairwise(offsets.tolist()))
        if self._are_bytes and labels.max(initial=0) < 256:
            data = labels.astype(np.uint8).tobytes()
            with suppress(UnicodeDecodeError):
                return [data[begin:end].decode() for begin, end in bounds]
        pieces = self.pieces(labels, copied)
        items = range(len(offsets) - 1) if owners is None else owners
        return [self.joined(pieces[a:b], i) for i, (a, b) in zip(items, bounds, strict=True)]

    def plain_texts(self, labels: Indices, offsets: Indices) -> list[str] | None:
        """Return `texts` by one join and one split; None unless many labels are just joined."""
        if self.tokens not in ("chars", "symbols") or self.other >= 0:
            return None
        if len(labels) < _MANY_LABELS or labels.max() > 8 * len(labels):
            return None
        counts = np.bincount(labels)
        used = np.flatnonzero(counts)
        pieces = self.pieces(used, ())
        if stays_uncompiled(_join_pieces, len(labels) // 40):
            table = np.full(len(counts) + 1, _SEPARATOR, object)
            table[used] = as_objects(pieces)
            joined = "".join(table.take(np.insert(labels, offsets[1:-1], len(counts))).tolist())
        else:
            encoded = [piece.encode("utf-8", "surrogatepass") for piece in pieces]
            sizes = np.zeros(len(counts), np.int64)
            sizes[used] = list(map(len, encoded))
            data = np.frombuffer(b"".join(encoded), np.uint8)
            result = np.empty(sizes @ counts + len(offsets) - 1, np.uint8)
            arrays = np.array(labels, np.int32), np.array(offsets, np.int64), offsets_of(sizes)
            run(_join_pieces, len(labels), *arrays, data, result)
            joined = str(result[:-1].data, "utf-8", "surrogatepass")
        texts = joined.split(_SEPARATOR)
        return texts if len(texts) == len(offsets) - 1 else None

    def pieces(self, labels: Indices, copied: Iterable[str | int]) -> list[str]:
        """Return what each label adds to a text."""
        pieces = list(map(self._pieces.__getitem__, labels.tolist()))
        if self.other >= 0:
            for i, token in zip(
                np.flatnonzero(labels == self.other).tolist(), copied, strict=False
            ):
                pieces[i] = chr(token) if isinstance(token, int) else token
        return pieces

    def joined(self, pieces: list[str], index: int | None) -> str:
        """Return the text of `pieces`. A warning names item `index` of a batch."""
        if self.tokens == "words":
            return " ".join(filter(None, pieces))
        text = "".join(pieces)
        if self.tokens != "bytes" or text.isascii():
            return text
        encoded = text.encode("latin-1", "backslashreplace")
        try:
            return encoded.decode()
        except UnicodeDecodeError as error:
            problem = Message(
                f"the output is not valid UTF-8, so its byte 0x{encoded[error.start]:02x} and any "
                "like it are written as escapes. The machine may cut a character in two; or if its "
                "labels are code points, pass ",
                Option("tokens", "chars"),
            )
            warn(
                problem
                if index is None
                else locate(InputError(problem), argument="texts", index=index)
            )
            return encoded.decode(errors="backslashreplace")


@kernel
def _join_pieces(
    labels: Ints, offsets: Longs, bounds: Longs, data: NDArray[np.uint8], result: NDArray[np.uint8]
) -> None:
    """Write `data[bounds[label]:bounds[label + 1]]` for each label, and end each text."""
    size = 0
    for text in range(len(offsets) - 1):
        for i in range(offsets[text], offsets[text + 1]):
            label = labels[uint64(i)]
            begin, end = bounds[uint64(label)], bounds[uint64(label + 1)]
            while begin < end:
                result[uint64(size)], size, begin = data[uint64(begin)], size + 1, begin + 1
        result[size], size = _SEPARATOR_BYTE, size + 1
