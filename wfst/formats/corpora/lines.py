"""Text files of sequences, which workers can each read a part of."""

import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, pairwise, repeat
from typing import Any

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError, WfstError, locate
from wfst.core.parallel.shards import TARGET_SHARDS, Shard, Shardable
from wfst.formats.text import TextSource, check_encoding, open_text
from wfst.formats.unicode_nfc import nfc
from wfst.inference.text_batches import Words

_SMALLEST, _LARGEST = 1 << 16, 1 << 23  # Bytes in a piece.


class Corpus(Shardable):
    """The lines of text files that are not blank, each as its words, or with `chars` as a str.

    It goes wherever many sequences of symbols do, and is read anew each time. With an `executor`,
    each worker reads its own parts, from the same paths. A gzipped or UTF-16 file is one part.

    >>> _ = open("text.txt", "w").write("time flies\\n\\nlike an arrow\\n")
    >>> list(Corpus("text.txt"))
    [['time', 'flies'], ['like', 'an', 'arrow']]
    """

    def __init__(self, *paths: FilePath, chars: bool = False, encoding: str | None = None) -> None:
        check_encoding(encoding)
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError("give the path of each file as an argument")
        self._paths = list(map(os.path.abspath, paths))
        self._chars, self._encoding = bool(chars), encoding
        for path in self._paths:
            if os.stat(path) and not os.path.isfile(path):
                raise InputError(f"{path} is no plain file, so it cannot be read more than once")

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(piece.load() for piece in self._shards())

    def __repr__(self) -> str:
        return f"<Corpus: {', '.join(self._paths)}>"

    def _shards(self) -> Sequence[Shard]:
        size = min(
            max(sum(map(os.path.getsize, self._paths)) // TARGET_SHARDS, _SMALLEST), _LARGEST
        )
        parts = []
        for path in self._paths:
            with open_text(path, self._encoding) as source:  # Here, where a warning is heard.
                list(islice(source.unchecked_lines(), 1))
            options = self._chars, self._encoding, bool(source.is_quoted)
            parts += [_Part(path, span, *options) for span in _spans(path, size, self._encoding)]
        return parts


def _spans(path: str, size: int, encoding: str | None) -> Sequence[tuple[int, int] | None]:
    """Cut after a newline every `size` bytes, if a byte 10 is always one. None: the whole file."""
    with open(path, "rb") as file:
        head, cuts, end = file.read(_SMALLEST), [0], os.path.getsize(path)
        is_plain = encoding is None or "a\n".encode(encoding).endswith(b"a\n")
        if not is_plain or 0 in head or head[:2] in (b"\x1f\x8b", b"\xff\xfe", b"\xfe\xff"):
            return [None]
        for at in range(size, end, size):
            file.seek(at)
            if file.readline(size).endswith(b"\n") and cuts[-1] < file.tell() < end:
                cuts.append(file.tell())
    return list(pairwise([*cuts, end])) if len(cuts) > 1 else [None]


class _Part(Shard):
    def __init__(
        self,
        path: str,
        span: tuple[int, int] | None,
        chars: bool,
        encoding: str | None,
        is_quoted: bool,
    ) -> None:
        self.path, self.span, self.chars, self.encoding = path, span, chars, encoding
        self.is_quoted = is_quoted

    def load(self) -> Iterable[Any]:
        return self._texts() if self.chars else Words(self._texts())

    def locate(self, error: WfstError, index: int) -> None:
        with self._opened() as source:
            line = next(
                islice((line for line in source.lines() if line.text.strip(" \t")), index, None)
            )
        error.argument = error.index = None  # Its index in the whole corpus is not known.
        locate(error, file=self.path, line=self._lines_before() + line.number)

    def _texts(self) -> Iterator[str]:
        with self._opened() as source:
            for block in source.blocks():
                # A model composes a str itself, unless an accent is one of its symbols.
                texts = (block.text if self.chars else nfc(block.text)).split("\n")
                yield from filter(None, map(str.rstrip, texts, repeat(" \t")))

    @contextmanager
    def _opened(self) -> Iterator[TextSource]:
        if self.span is None:
            with open_text(self.path, self.encoding) as source:
                yield source
            return
        with open(self.path, "rb") as file:
            has_mark = file.read(3) == b"\xef\xbb\xbf"
            file.seek(self.span[0])
            stream: Any = io.BytesIO(file.read(self.span[1] - self.span[0]))
        encoding = "utf-8" if has_mark else self.encoding or "utf-8"
        source = TextSource(self.path, io.BufferedReader(stream), encoding)
        source.is_quoted = self.is_quoted
        try:
            yield source
        except FormatError as error:
            line = error.line and error.line + self._lines_before()
            raise FormatError(error.problem, self.path, line) from None

    def _lines_before(self) -> int:
        if self.span is None:
            return 0
        with open(self.path, encoding="latin-1", newline="") as file:
            count, read = 0, 0
            while read < self.span[0] and (line := file.readline()):
                count, read = count + 1, read + len(line)
        return count
