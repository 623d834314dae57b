"""Limits on lines, gzip, grammars and wildcards, so that a small file cannot exhaust memory."""

import io
import os
from contextlib import suppress
from typing import Any, cast

from wfst.core.errors import InputError, LimitError, locate

_MAX_LINE = 1 << 27  # Characters.
_MAX_UNZIPPED = 1 << 30  # Bytes; or `_MAX_RATIO` times the compressed size, if that is more.
_MAX_RATIO = 100  # Text and models shrink 2 to 20 times; deflate can reach 1,030.
_MAX_GRAMMAR_ARCS = 2_000_000
_MAX_WILDCARD_ARCS = 10_000_000
_CHUNK = 1 << 20  # Bytes.


def max_line_length() -> int:
    """Return the most characters that a line may have."""
    return _limit_from_environment("WFST_MAX_LINE") or _MAX_LINE


def long_line_error(file: str, number: int) -> LimitError:
    """Return the error for a line that is longer than `max_line_length`."""
    error = LimitError(
        f"the line is over the limit of {max_line_length():,} characters. "
        "Split it, or set the environment variable WFST_MAX_LINE to a higher number"
    )
    return locate(error, file=file, line=number)


def check_unzipped_size(file: str, size: int, compressed: int) -> None:
    """Raise `LimitError` if `size` bytes are too many to come from `compressed` bytes."""
    default = max(_MAX_UNZIPPED, _MAX_RATIO * compressed)
    limit = _limit_from_environment("WFST_MAX_UNZIPPED") or default
    if size > limit:
        error = LimitError(
            f"decompressed, the file is over the limit of {limit:,} bytes. Decompress it "
            "first, or set the environment variable WFST_MAX_UNZIPPED to a higher number"
        )
        raise locate(error, file=file)


def max_grammar_arcs() -> int:
    """Return the most arcs that the rules of a grammar may expand to."""
    return _limit_from_environment("WFST_MAX_GRAMMAR") or _MAX_GRAMMAR_ARCS


def large_grammar_error(file: str) -> LimitError:
    """Return the error for a grammar that has more arcs than `max_grammar_arcs`."""
    error = LimitError(
        f"the rules expand to over the limit of {max_grammar_arcs():,} arcs. Use large rules in "
        "fewer places, or set the environment variable WFST_MAX_GRAMMAR to a higher number"
    )
    return locate(error, file=file)


def check_wildcard_arcs(file: str, count: int) -> None:
    """Raise `LimitError` if `count` arcs are too many to add, to keep wildcards off an alphabet."""
    if count > (limit := _limit_from_environment("WFST_MAX_WILDCARD") or _MAX_WILDCARD_ARCS):
        error = LimitError(
            f"keeping the wildcards from matching the alphabet takes over the limit of {limit:,} "
            "arcs. Set the environment variable WFST_MAX_WILDCARD to a higher number"
        )
        raise locate(error, file=file)


def _limit_from_environment(name: str) -> int | None:
    if not (text := os.environ.get(name)):
        return None
    with suppress(ValueError, OverflowError):
        if (value := int(float(text))) > 0:
            return min(value, 1 << 60)
    raise InputError(f"the environment variable {name} is {text!r}; give a number such as 4e9")


class _CountingReader:
    """Counts the bytes that are read from `stream`."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.count = stream, 0

    def read(self, size: int) -> bytes:
        data: bytes = self.stream.read(size)
        self.count += len(data)
        return data


class LimitedGzipReader(io.RawIOBase):
    """The contents of a gzip stream. Reading raises `LimitError` if they are too large.

    A parser needs many times the memory of its text. So with `scan_ahead`, a seekable file that
    expands suspiciously fast is decompressed to its end and discarded, to check its size before the
    parser gets any more of it.
    """

    def __init__(self, stream: Any, file: str, *, scan_ahead: bool = True) -> None:
        import gzip

        self._file, self._size = file, 0
        # Where the gzip data begins; None if it cannot, or need not, be scanned.
        self._scan_from: int | None = stream.tell() if scan_ahead and stream.seekable() else None
        self._compressed = _CountingReader(stream)
        self._gzip = gzip.GzipFile(fileobj=cast(Any, self._compressed), mode="rb")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._read_chunk(min(len(buffer), _CHUNK))
        buffer[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self._read_chunk(_CHUNK), b""))

    def _read_chunk(self, size: int) -> bytes:
        data = self._gzip.read(size)
        self._size += len(data)
        check_unzipped_size(self._file, self._size, self._compressed.count)
        is_suspicious = self._size > max(_CHUNK, _MAX_RATIO * self._compressed.count)
        if is_suspicious and self._scan_from is not None:
            self._scan_to_end()
        return data

    def _scan_to_end(self) -> None:
        stream = self._compressed.stream
        position = stream.tell()
        stream.seek(self._scan_from)
        scanner = LimitedGzipReader(stream, self._file, scan_ahead=False)
        while scanner._read_chunk(_CHUNK):
            pass
        stream.seek(position)
        self._scan_from = None
