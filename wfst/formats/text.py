"""Reads text as people save it: UTF-8 or UTF-16, any line ending, gzipped or not."""

import codecs
import io
import math
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from wfst.core.errors import FormatError, InputError
from wfst.core.files import FilePath

STANDARD_INPUT = "-"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = re.compile("[\0\udc80-\udcff]")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


def split(text: str) -> list[str]:
    """Split on spaces and tabs only: U+00A0 and U+3000 are tokens like any other."""
    fields = text.replace("\t", " ").split(" ")
    return [field for field in fields if field] if "" in fields else fields


class Line(NamedTuple):
    """A line without its ending. `number` counts from 1."""

    file: str
    number: int
    text: str

    def error(self, problem: str) -> FormatError:
        """Return an error about this line, which it quotes."""
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return FormatError(f"{problem}. The line is: {shown!r}", self.file, self.number)

    def checked(self) -> "Line":
        """Return the line, or raise `FormatError` if it held bytes that are not text."""
        if not (bad := _not_text(self.text)):
            return self
        raise FormatError(
            f"byte 0x{ord(bad[0]) & 0xFF:02x} is not text in this encoding. Save the file as "
            "UTF-8, or name its encoding, such as encoding='cp1252' (--encoding cp1252)",
            self.file,
            self.number,
        )

    def lines(self) -> Iterator["Line"]:
        """Yield the lines of one of `Source.blocks`."""
        texts = self.text.split("\n")[:-1]
        return (Line(self.file, number, text) for number, text in enumerate(texts, self.number))

    def float(self, field: str, what: str) -> float:
        """Return `field` as a number, which may be infinite but not NaN."""
        try:
            value = float(field) if field.isascii() and "_" not in field else math.nan
        except ValueError:
            value = math.nan
        if math.isnan(value):
            cure = "; write a decimal point, not a comma" * bool(_DECIMAL_COMMA.fullmatch(field))
            raise self.error(f"expected {what}, but found {field!r}{cure}")
        return value


def _not_text(text: str) -> re.Match[str] | None:
    return None if text.isascii() and "\0" not in text else _NOT_TEXT.search(text)


class Source:
    """An open file, already decompressed."""

    def __init__(self, name: str, stream: Any, encoding: str | None) -> None:
        self.name, self.stream, self.encoding = name, stream, encoding

    def head(self, size: int) -> bytes:
        """Return up to `size` bytes without consuming them."""
        return bytes(self.stream.peek(size)[:size])

    def lines(self) -> Iterator[Line]:
        """Yield the lines as they arrive. Raises `FormatError` at one that is not text."""
        return map(Line.checked, self.unchecked_lines())

    def unchecked_lines(self) -> Iterator[Line]:
        """Yield the lines, leaving it to the caller to call `checked` on each."""
        for number, text in self._pieces(iter):
            yield Line(self.name, number, text.removesuffix("\n"))

    def blocks(self, size: int = 1 << 20) -> Iterator[Line]:
        """Yield many lines at a time, each with its newline, under the number of the first."""
        pieces = self._pieces(
            lambda reader: iter(lambda: reader.read(size) + reader.readline(), "")
        )
        for number, text in pieces:
            block = Line(self.name, number, text if text.endswith("\n") else text + "\n")
            if _not_text(text):
                list(map(Line.checked, block.lines()))
            yield block

    def _pieces(self, cut: Callable[[Any], Iterator[str]]) -> Iterator[tuple[int, str]]:
        encoding, number = self._encoding(), 1
        reader = io.TextIOWrapper(self.stream, encoding, "surrogateescape")
        try:
            for text in cut(reader):
                yield number, text.removeprefix("\ufeff") if number == 1 else text
                number += text.count("\n")
        except UnicodeError:
            problem = f"the text from here on is not valid {encoding}; save the file as UTF-8"
            raise FormatError(problem, self.name, number) from None
        finally:
            if not self.stream.closed:
                reader.detach()

    def _encoding(self) -> str:
        head = self.head(4)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        if self.encoding is not None:
            return self.encoding
        if len(head) >= 2 and head[:2].count(0) == 1:
            return "utf-16-be" if head[0] == 0 else "utf-16-le"
        return "utf-8"


@contextmanager
def opened(path: FilePath, encoding: str | None = None) -> Iterator[Source]:
    """Open `path`, or standard input if it is "-". A byte-order mark overrules `encoding`."""
    check_encoding(encoding)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the path is {path!r}; give a str or a pathlib.Path")
    with ExitStack() as stack:
        if path == STANDARD_INPUT:
            source = Source("standard input", sys.stdin.buffer, encoding)
        else:
            source = Source(os.fspath(path), stack.enter_context(open(path, "rb")), encoding)
        if source.head(2) != b"\x1f\x8b":
            yield source
            return
        import gzip

        source.stream = stack.enter_context(gzip.GzipFile(fileobj=source.stream))
        try:
            yield source
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise FormatError(
                f"the gzip data is damaged or cut short ({error})", source.name
            ) from None


def check_encoding(encoding: str | None) -> None:
    """Raise `InputError` unless `encoding` is None or names a text encoding."""
    try:
        io.TextIOWrapper(io.BytesIO(), "utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{encoding!r} is not an encoding; try utf-8, cp1252 or latin-1") from None
