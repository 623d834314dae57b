"""How much a file may ask of a reader, and gzip data that is held to it."""

import io
import os
from contextlib import suppress
from typing import Any, cast

from wfst.core.errors import InputError, LimitError, locate

_LONGEST_LINE = 1 << 27  # Characters.
_MOST_UNZIPPED = 1 << 30  # Bytes, or if it is more, `_RATIO` times the compressed size.
_RATIO = 100  # Text and models shrink 2 to 20 times; deflate can reach 1,030.
_CHUNK = 1 << 20


def longest_line() -> int:
    """Return the most characters that a line may have."""
    return _setting("WFST_MAX_LINE") or _LONGEST_LINE


def long_line(file: str, number: int) -> LimitError:
    """Return the error for a line that has more."""
    error = LimitError(
        f"the line is over the limit of {longest_line():,} characters. "
        "Split it, or set the environment variable WFST_MAX_LINE to a higher number"
    )
    return locate(error, file=file, line=number)


def check_unzipped(file: str, size: int, compressed: int) -> None:
    """Raise `LimitError` if `compressed` bytes may not grow to `size`."""
    limit = _setting("WFST_MAX_UNZIPPED") or max(_MOST_UNZIPPED, _RATIO * compressed)
    if size > limit:
        error = LimitError(
            f"decompressed, the file is over the limit of {limit:,} bytes. Decompress it "
            "first, or set the environment variable WFST_MAX_UNZIPPED to a higher number"
        )
        raise locate(error, file=file)


def _setting(name: str) -> int | None:
    if not (text := os.environ.get(name)):
        return None
    with suppress(ValueError, OverflowError):
        if (value := int(float(text))) > 0:
            return min(value, 1 << 60)
    raise InputError(f"the environment variable {name} is {text!r}; give a number such as 4e9")


class _Counted:
    def __init__(self, stream: Any) -> None:
        self.stream, self.count = stream, 0

    def read(self, size: int) -> bytes:
        data: bytes = self.stream.read(size)
        self.count += len(data)
        return data


class Unzipped(io.RawIOBase):
    """The contents of a gzip stream. Reading raises `LimitError` if they are too large.

    A parser needs many times the memory of its text. So a file that grows suspiciously fast is
    measured to its end, keeping nothing, before the parser gets any more of it.
    """

    def __init__(self, stream: Any, file: str, *, measures: bool = True) -> None:
        import gzip

        self._file, self._size = file, 0
        self._origin: int | None = stream.tell() if measures and stream.seekable() else None
        self._compressed = _Counted(stream)
        self._gzip = gzip.GzipFile(fileobj=cast(Any, self._compressed), mode="rb")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._next(min(len(buffer), _CHUNK))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self._next(_CHUNK), b""))

    def _next(self, size: int) -> bytes:
        data = self._gzip.read(size)
        self._size += len(data)
        check_unzipped(self._file, self._size, self._compressed.count)
        if self._origin is not None and self._size > max(_CHUNK, _RATIO * self._compressed.count):
            self._measure()
        return data

    def _measure(self) -> None:
        stream = self._compressed.stream
        here = stream.tell()
        stream.seek(self._origin)
        whole = Unzipped(stream, self._file, measures=False)
        while whole._next(_CHUNK):
            pass
        stream.seek(here)
        self._origin = None
