"""Reading the fields of a binary file, and saying where it is damaged."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfst.core.errors import FormatError, require

CUT_SHORT = "it is cut short"


class Cursor:
    """Reads fields in turn. No size is trusted before the bytes are known to be there."""

    def __init__(self, data: bytes, begin: int = 0, end: int | None = None) -> None:
        self.data, self.position, self.end = data, begin, len(data) if end is None else end

    @property
    def remaining(self) -> int:
        """The number of bytes that are still to be read."""
        return self.end - self.position

    def skip(self, size: int) -> int:
        """Move past `size` bytes, and return where they begin."""
        require(0 <= size <= self.remaining, CUT_SHORT)
        self.position += size
        return self.position - size

    def take(self, size: int) -> bytes:
        """Read `size` bytes."""
        return self.data[self.skip(size) : self.position]

    def until(self, mark: bytes) -> bytes:
        """Read past the next `mark`, and return what is before it."""
        before = self.take(self.data.find(mark, self.position, self.end) - self.position)
        self.skip(len(mark))
        return before

    def numbers(self, layout: str) -> tuple[int, ...]:
        """Read the integers of a layout of `struct`."""
        return struct.unpack_from(layout, self.data, self.skip(struct.calcsize(layout)))

    def string(self) -> str:
        """Read a 32-bit length and so many bytes of text."""
        return self.take(*self.numbers("<i")).decode(errors="surrogateescape")

    def array(self, dtype: Any, count: int) -> NDArray[Any]:
        """Read `count` items, as a view."""
        return np.frombuffer(self.data, dtype, count, self.skip(count * np.dtype(dtype).itemsize))

    @contextmanager
    def reporting(self, what: str, file: str) -> Iterator[None]:
        """Turn a failed `require` into a `FormatError` with the place. `what` is "the ... file"."""
        try:
            yield
        except FormatError as error:
            raise FormatError(error.problem, file, error.line) from None
        except ValueError as error:
            problem = f"{what} is damaged: {error} (read up to byte {self.position:,})"
            raise FormatError(f"{problem}. Copy or write it again", file) from None


def pack_string(text: str) -> bytes:
    """Return what `Cursor.string` reads."""
    raw = text.encode(errors="surrogateescape")
    return struct.pack("<i", len(raw)) + raw
