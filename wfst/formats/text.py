"""Reads text as people save it: UTF-8 or UTF-16, any line ending, gzipped or not."""

import codecs
import io
import math
import os
import re
import sys
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError, warn
from wfst.core.messages import Message, Option
from wfst.core.text.parse_numbers import parse_float
from wfst.formats.limits import Unzipped, long_line, longest_line

STANDARD_INPUT = "-"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_MARK = "\ufeff"
_SAMPLE = 1 << 16  # Bytes from which the encoding and the quoting are told.
_QUOTED = r'"(?:[^"\t]|"")*+"'
_QUOTED_ROW = re.compile(rf"{_QUOTED}(?:\t(?:{_QUOTED}|[-+.,\deE]*))* *")
_NOT_TEXT = re.compile("[\0\udc80-\udcff]")
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


class Line(NamedTuple):
    """A line without its ending. `number` counts from 1."""

    file: str
    number: int
    text: str

    def error(self, problem: str) -> FormatError:
        """Return an error about this line, which it quotes."""
        shown = self.text if len(self.text) <= 80 else self.text[:77] + "..."
        return FormatError(Message(problem, f". The line is: {shown!r}"), self.file, self.number)

    def checked(self) -> "Line":
        """Return the line, or raise `FormatError` if it held bytes that are not text."""
        if not (bad := _not_text(self.text)):
            return self
        raise FormatError(
            Message(
                f"byte 0x{ord(bad[0]) & 0xFF:02x} is not text in this encoding. Save the file as "
                "UTF-8, or name its encoding, such as ",
                Option("encoding", "cp1252"),
            ),
            self.file,
            self.number,
        )

    def lines(self) -> Iterator["Line"]:
        """Yield the lines of one of `TextSource.blocks`."""
        texts = self.text.split("\n")[:-1]
        return (Line(self.file, number, text) for number, text in enumerate(texts, self.number))

    def float(self, field: str, what: str) -> float:
        """Return `field` as a number, which may be infinite but not NaN."""
        if math.isnan(value := parse_float(field)):
            cure = "; write a decimal point, not a comma" * bool(_DECIMAL_COMMA.fullmatch(field))
            raise self.error(f"expected {what}, but found {field!r}{cure}")
        return value


def _not_text(text: str) -> re.Match[str] | None:
    with suppress(UnicodeEncodeError):  # Encoding finds stray bytes far sooner than the pattern.
        if "\0" not in text and (text.isascii() or text.encode()):
            return None
    return _NOT_TEXT.search(text)


class TextSource:
    """An open file, already decompressed."""

    def __init__(self, name: str, stream: Any, encoding: str | None) -> None:
        self.name, self.stream, self.encoding = name, stream, encoding
        self.is_quoted: bool | None = None  # Told from the head, unless it is set.

    def head(self, size: int) -> bytes:
        """Return up to `size` bytes without consuming them."""
        return bytes(self.stream.peek(size)[:size])

    def lines(self) -> Iterator[Line]:
        """Yield the lines as they arrive. Raises `FormatError` at one that is not text."""
        return map(Line.checked, self.unchecked_lines())

    def unchecked_lines(self) -> Iterator[Line]:
        """Yield the lines, leaving it to the caller to call `checked` on each."""
        name, limit, number = self.name, longest_line(), 0
        with self._reader(lambda: number + 1) as (reader, is_quoted):
            for number, raw in enumerate(iter(partial(reader.readline, limit + 1), ""), 1):
                text = raw.removesuffix("\n")
                if len(text) > limit:
                    raise long_line(name, number)
                text = text.removeprefix(_MARK)  # Files that were joined have one each.
                yield Line(name, number, _unquoted(text) if is_quoted else text)

    def blocks(self, size: int = 1 << 20) -> Iterator[Line]:
        """Yield many lines at a time, each with its newline, under the number of the first."""
        limit, number = longest_line(), 1
        with self._reader(lambda: number) as (reader, is_quoted):
            while text := reader.read(min(size, limit)):
                room = limit - (len(text) - text.rfind("\n") - 1)
                rest = reader.readline(room + 1)
                if len(rest) - rest.endswith("\n") > room:
                    raise long_line(self.name, number + text.count("\n"))
                text += rest
                if _MARK in text:
                    text = text.removeprefix(_MARK).replace("\n" + _MARK, "\n")
                if is_quoted:
                    text = "\n".join(map(_unquoted, text.split("\n")))
                block = Line(self.name, number, text if text.endswith("\n") else text + "\n")
                if _not_text(text):
                    list(map(Line.checked, block.lines()))
                yield block
                number += text.count("\n")

    @contextmanager
    def _reader(self, place: Callable[[], int]) -> Iterator[tuple[io.TextIOWrapper, bool]]:
        """Yield the text, and whether its fields are in quotes. `place` gives the line number."""
        head = self.head(_SAMPLE)
        encoding = self._encoding(head)
        reader = io.TextIOWrapper(self.stream, encoding, "surrogateescape")
        try:
            if self.is_quoted is None:
                self.is_quoted = _is_quoted(head.decode(encoding, "replace"))
            yield reader, self.is_quoted
        except UnicodeError:
            problem = f"the text from here on is not valid {encoding}; save the file as UTF-8"
            raise FormatError(problem, self.name, place()) from None
        finally:
            if not self.stream.closed:
                reader.detach()

    def _encoding(self, head: bytes) -> str:
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        if self.encoding is None:
            return _unmarked(head)
        if _is_utf_8(head) and not codecs.lookup(self.encoding).name.startswith("utf"):
            warn(
                f"{self.name} looks like UTF-8, but is read as {self.encoding}. If it is UTF-8, "
                "leave the encoding out, or save it with a byte-order mark"
            )
        return self.encoding


def _unmarked(head: bytes) -> str:
    """Tell UTF-16 by the zero byte of its first character, or else of its line endings."""
    if head[:2].count(0) == 1 and len(head) >= 2:
        return "utf-16-be" if head[0] == 0 else "utf-16-le"
    if head.count(0) >= max(1, head.count(b"\n") // 2):
        for encoding in "utf-16-le", "utf-16-be":
            text = head[: len(head) & ~1].decode(encoding, "replace")
            endings = text.count("\n") + text.count("\r")
            if 2 * endings > head.count(b"\n") + head.count(b"\r") and "\0" not in text:
                return encoding
    return "utf-8"


def _is_utf_8(head: bytes) -> bool:
    """Say whether there are characters beyond ASCII, and all are valid UTF-8."""
    try:
        return not codecs.getincrementaldecoder("utf-8")().decode(head).isascii()
    except UnicodeError:
        return False


def _is_quoted(head: str) -> bool:
    """Say whether a file is a table with tabs in which a spreadsheet quoted all the text."""
    if '"\t' not in head:
        return False
    *whole, last = re.split("[\r\n]+", head.removeprefix(_MARK))
    rows = [text for text in whole if text.strip(" \t") and not text.startswith("# ")]
    return all(map(_QUOTED_ROW.fullmatch, rows or [last]))


def _unquoted(text: str) -> str:
    if not _QUOTED_ROW.fullmatch(text):
        return text
    fields = text.rstrip(" ").split("\t")
    return "\t".join(f[1:-1].replace('""', '"') if f.startswith('"') else f for f in fields)


@contextmanager
def open_text(path: FilePath, encoding: str | None = None) -> Iterator[TextSource]:
    """Open `path`, or standard input if it is "-". A byte-order mark overrules `encoding`."""
    check_encoding(encoding)
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"the path is {path!r}; give a str or a pathlib.Path")
    with ExitStack() as stack:
        if path != STANDARD_INPUT:
            file = stack.enter_context(open(path, "rb", _SAMPLE))
            source = TextSource(os.fspath(path), file, encoding)
        elif sys.stdin is None:
            raise InputError("standard input is closed; name a file")
        else:
            source = TextSource("standard input", sys.stdin.buffer, encoding)
        if source.head(2) != b"\x1f\x8b":
            yield source
            return
        from gzip import BadGzipFile

        unzipped = io.BufferedReader(Unzipped(source.stream, source.name), _SAMPLE)
        source.stream = stack.enter_context(unzipped)
        try:
            yield source
        except (EOFError, zlib.error, BadGzipFile) as error:
            raise FormatError(
                f"the gzip data is damaged or cut short ({error})", source.name
            ) from None


def check_encoding(encoding: str | None) -> None:
    """Raise `InputError` unless `encoding` is None or names a text encoding."""
    try:
        io.TextIOWrapper(io.BytesIO(), "utf-8" if encoding is None else encoding)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{encoding!r} is not an encoding; try utf-8, cp1252 or latin-1") from None
