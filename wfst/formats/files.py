"""Reads a model in whatever format its content shows, and writes the one that a suffix names."""

import errno
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from wfst.core.errors import FormatError, InputError
from wfst.core.files import FilePath, write_whole
from wfst.formats import att, container, ling570, native
from wfst.formats.text import opened
from wfst.machines.fst import Fst
from wfst.machines.model import Model
from wfst.models.hmm import Hmm

_SUFFIXES = ("wfst", "att", "hmm")


def read(path: FilePath, *, encoding: str | None = None) -> Fst | Hmm:
    """Return the machine or model in a .wfst, .att or .hmm file, which may be gzipped.

    The content decides the format. Text is UTF-8 or UTF-16, unless `encoding` names another.
    Raises `FormatError`, with the line, or `OSError`.
    """
    with opened(path, encoding) as source:
        if source.head(len(container.MAGIC)) == container.MAGIC:
            return native.read(source.stream.read(), source.name)
        if _suffix(path) == "wfst" and source.head(1) in (b"", container.MAGIC[:1]):
            raise FormatError("the file is cut short or damaged; copy it again", source.name)
        lines = list(source.lines())
    if not any(line.text.strip() for line in lines) and _suffix(path) != "att":
        raise FormatError("the file is empty", source.name)
    is_hmm = any(map(ling570.looks_like, islice((n for n in lines if n.text.strip()), 1000)))
    return (ling570 if is_hmm else att).read(lines, source.name)  # type: ignore[no-any-return]


def write(model: Model, path: FilePath) -> None:
    """Write a machine or model in the format that the suffix names: .wfst, .att or .hmm.

    A further .gz compresses it. The file is replaced only once all of it is written. Raises
    `FormatError` if the format cannot hold the model; .wfst holds any, exactly.
    """
    if not isinstance(model, Model):
        raise InputError(f"cannot write a {type(model).__name__}; give the model, then the path")
    try:
        match format_for(path):
            case "wfst":
                chunks = native.write(model)
            case "att":
                chunks = _encoded(att.write(model.compile()))
            case _:
                chunks = _encoded(ling570.write(model))
        write_whole(path, _gzipped(chunks) if str(path).lower().endswith(".gz") else chunks)
    except FormatError as error:
        raise FormatError(error.problem, str(path)) from None


def check_writable(model: Model, path: FilePath) -> None:
    """Raise now what writing a model like `model` to `path` would raise after long work."""
    if format_for(path) == "hmm":
        next(ling570.write(model))
    if not Path(path).parent.is_dir():
        raise OSError(errno.ENOENT, "No such directory", str(Path(path).parent))


def format_for(path: FilePath) -> str:
    """Return the format that the suffix of `path` names, or raise `InputError`."""
    if _suffix(path) not in _SUFFIXES:
        raise InputError(f"cannot tell how to write {str(path)!r}; end it in .wfst, .att or .hmm")
    return _suffix(path)


def _suffix(path: FilePath) -> str:
    return Path(str(path).lower().removesuffix(".gz")).suffix.removeprefix(".")


def _encoded(lines: Iterator[str]) -> Iterator[bytes | memoryview]:
    while some := list(islice(lines, 4096)):
        try:
            yield "\n".join([*some, ""]).encode()
        except UnicodeEncodeError as error:
            bad = error.object[error.start]
            raise FormatError(f"text cannot hold {bad!r}; write the model to .wfst") from None


def _gzipped(chunks: Iterable[bytes | memoryview]) -> Iterator[bytes]:
    import zlib

    compressor = zlib.compressobj(wbits=31)
    yield from map(compressor.compress, chunks)
    yield compressor.flush()
