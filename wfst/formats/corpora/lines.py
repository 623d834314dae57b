"""`Corpus`: text files of one sequence a line, cut into shards that workers read themselves."""

from __future__ import annotations

import codecs
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice, pairwise, repeat
from typing import Any

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError, LimitError, WfstError, locate, warn
from wfst.core.options import check_flag
from wfst.core.parallel.shards import TARGET_SHARDS, Shard, Shardable
from wfst.core.text.normal_form import nfc
from wfst.formats.corpora.tagged import looks_like_conllu
from wfst.formats.foreign import HEAD_SIZE, identify, warn_of_format
from wfst.formats.foreign_tables import is_table_of_text
from wfst.formats.text import BLANKS, GZIP_MAGIC, TextSource, check_encoding, decode_head, open_text
from wfst.inference.text_batches import Words

_SMALLEST, _LARGEST = 1 << 16, 1 << 23  # Bytes in a shard.
_UNCUTTABLE_HEADS = (GZIP_MAGIC, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class Corpus(Shardable):
    r"""The lines of text files as sequences of words or characters, read when they are needed.

    A corpus can be given wherever many sequences of symbols can, and is read anew each time. Blank
    lines are skipped. With an `executor`, each worker reads its own shards, so it must see the
    files at the same paths. A gzipped or UTF-16 file is one shard.

    Parameters
    ----------
    *paths : str or path-like
        The files, gzipped or not. They must be regular files, not pipes.
    chars : bool, default False
        Whether each line is a str of characters, instead of a list of words.
    encoding : str, optional
        The encoding of text that is neither UTF-8 nor UTF-16.

    Raises
    ------
    InputError
        If there is no path, a path is not a regular file, or the encoding is unknown.
    OSError
        If a file does not exist.

    Warns
    -----
    WfstWarning
        On reading, if a file seems to have another format, such as FASTA, CSV or CoNLL-U.

    Examples
    --------
    >>> with open("text.txt", "w") as file:
    ...     print("time flies\n\nlike an arrow", file=file)
    >>> list(wfst.Corpus("text.txt"))
    [['time', 'flies'], ['like', 'an', 'arrow']]
    """

    def __init__(self, *paths: FilePath, chars: bool = False, encoding: str | None = None) -> None:
        check_encoding(encoding)
        if not paths or not all(isinstance(path, str | os.PathLike) for path in paths):
            raise InputError("give the path of each file as an argument")
        self._paths = list(map(os.path.abspath, paths))
        self._chars, self._encoding = check_flag("chars", chars), encoding
        for path in self._paths:
            os.stat(path)  # Raises the usual OSError for a missing file.
            if not os.path.isfile(path):
                raise InputError(f"{path} is no plain file, so it cannot be read more than once")

    def __iter__(self) -> Iterator[Any]:
        return chain.from_iterable(shard.load() for shard in self._shards())

    def __repr__(self) -> str:
        return f"<Corpus: {', '.join(self._paths)}>"

    def _shards(self) -> Sequence[Shard]:
        total_size = sum(map(os.path.getsize, self._paths))
        shard_size = min(max(total_size // TARGET_SHARDS, _SMALLEST), _LARGEST)
        shards = []
        for path in self._paths:
            # Reading the head detects the quoting, and gives warnings where the user sees them.
            with open_text(path, self._encoding) as source:
                _check_format(source)
            shards += [
                _FileShard(path, span, self._chars, self._encoding, bool(source.is_quoted))
                for span in _byte_spans(path, shard_size, self._encoding)
            ]
        return shards


def _check_format(source: TextSource) -> None:
    """Object to a file whose lines are not sequences."""
    head = source.head(HEAD_SIZE)
    foreign = identify(head, source.name)
    if foreign is not None and foreign.is_binary:
        raise foreign.error(source.name)
    if looks_like_conllu(source.unchecked_lines()):
        warn(
            f"{source.name} seems to be CoNLL-U, but is read as a sequence on each line; "
            "take its sentences from wfst.read_tagged",
            about_kind=True,
        )
    elif foreign is not None:
        warn_of_format(foreign, source.name, "a sequence of symbols on each line")
    elif is_table_of_text(decode_head(head), source.name):
        warn(
            f"{source.name} seems to be a table, but is read as a sequence on each line; load it, "
            "as with pandas.read_csv, and take the sequences from one column",
            about_kind=True,
        )


def _byte_spans(path: str, size: int, encoding: str | None) -> Sequence[tuple[int, int] | None]:
    """Cut a file after a newline about every `size` bytes. The span None is the whole file.

    A file is not cut if a byte 10 in it may be something other than a newline.
    """
    with open(path, "rb") as file:
        head, cuts, end = file.read(_SMALLEST), [0], os.path.getsize(path)
        extends_ascii = encoding is None or "a\n".encode(encoding).endswith(b"a\n")
        if not extends_ascii or 0 in head or head.startswith(_UNCUTTABLE_HEADS):
            return [None]
        for position in range(size, end, size):
            file.seek(position)
            if file.readline(size).endswith(b"\n") and cuts[-1] < file.tell() < end:
                cuts.append(file.tell())
    return list(pairwise([*cuts, end])) if len(cuts) > 1 else [None]


class _FileShard(Shard):
    """The lines in a span of a file's bytes, or in the whole file if `span` is None."""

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
        with self._open() as source:
            line = next(islice((line for line in source.lines() if not line.is_blank), index, None))
        error.argument = error.index = None  # Its index in the whole corpus is not known.
        locate(error, file=self.path, line=self._count_earlier_lines() + line.number)

    def _texts(self) -> Iterator[str]:
        with self._open() as source:
            for block in source.blocks():
                # A model normalizes a str itself, unless a combining accent is one of its symbols.
                texts = (block.text if self.chars else nfc(block.text)).split("\n")
                yield from filter(None, map(str.rstrip, texts, repeat(BLANKS)))

    @contextmanager
    def _open(self) -> Iterator[TextSource]:
        """Open the span. Its lines count from 1, but an error gets the line in the file."""
        if self.span is None:
            with open_text(self.path, self.encoding) as source:
                yield source
            return
        begin, end = self.span
        with open(self.path, "rb") as file:
            has_bom = file.read(len(codecs.BOM_UTF8)) == codecs.BOM_UTF8
            file.seek(begin)
            stream: Any = io.BytesIO(file.read(end - begin))
        encoding = "utf-8" if has_bom else self.encoding or "utf-8"
        source = TextSource(self.path, io.BufferedReader(stream), encoding)
        source.is_quoted = self.is_quoted
        try:
            yield source
        except FormatError as error:
            line = None if error.line is None else error.line + self._count_earlier_lines()
            raise FormatError(error.problem, self.path, line) from None
        except LimitError as error:
            if error.line is not None:
                locate(error, file=self.path, line=error.line + self._count_earlier_lines())
            raise

    def _count_earlier_lines(self) -> int:
        if self.span is None:
            return 0
        # In Latin-1, a character is a byte.
        with open(self.path, encoding="latin-1", newline="") as file:
            count, position = 0, 0
            while position < self.span[0] and (line := file.readline()):
                count, position = count + 1, position + len(line)
        return count
