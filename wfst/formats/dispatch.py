"""Reads a model in whatever format its content shows, and writes the one that a suffix names."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeAlias

from wfst.core.atomic_write import FilePath, check_folder, write_atomically
from wfst.core.errors import FormatError, InputError, problem_of
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice
from wfst.core.symbols import Symbols
from wfst.formats import arpa, ling570, openfst, slf
from wfst.formats.att import read as att
from wfst.formats.att import read_fast
from wfst.formats.att import write as att_writing
from wfst.formats.att.read import Dialect
from wfst.formats.native import container, models, tasks
from wfst.formats.openfst import ArcType
from wfst.formats.tables import read_symbols, symbol_lines
from wfst.formats.text import STANDARD_INPUT, open_text
from wfst.formats.unicode_nfc import with_nfc_names
from wfst.machines.fst import Fst
from wfst.machines.model import Model
from wfst.tasks.base import Task

Names: TypeAlias = Symbols | Mapping[Any, int] | list[Any] | FilePath | None

FORMATS = ("wfst", "fst", "att", "hmm", "arpa", "slf")
_BLOCKS_FOR_BULK = 2
_DIALECTS = (None, "openfst", "foma", "hfst")


def read(
    path: FilePath,
    *,
    encoding: str | None = None,
    input_symbols: Names = None,
    output_symbols: Names = None,
    acceptor: bool | None = None,
    dialect: Dialect | None = None,
) -> Any:
    """Return what is in a .wfst, OpenFst binary, .att, .hmm, ARPA or SLF file, gzipped or not.

    The content decides the format. Text is UTF-8 or UTF-16, unless `encoding` names another.
    `input_symbols` and `output_symbols` are tables, or their files, for a machine that lacks its
    own. `acceptor` and `dialect` settle what AT&T text leaves open. Raises `FormatError`, with the
    line, `LimitError` or `OSError`.
    """
    check_choice("dialect", dialect, _DIALECTS)
    check_choice("acceptor", acceptor, (None, True, False))
    tables = [
        Symbols(table)
        if isinstance(table, Mapping | list)
        else table
        if table is None or isinstance(table, Symbols)
        else read_symbols(table, encoding=encoding)
        for table in (input_symbols, output_symbols)
    ]
    with open_text(path, encoding) as source:
        head = source.head(len(container.MAGIC))
        if head == container.MAGIC:
            stored = _stored(container.contents(source.stream), source.name)
            return _named(stored, tables, source.name)
        if openfst.looks_like(head):
            return _named(openfst.read(source.stream.read(), source.name), tables, source.name)
        if _suffix(path) in ("wfst", "fst") and head[:1] in (
            b"",
            container.MAGIC[:1],
            openfst.MAGIC[:1],
        ):
            raise FormatError("the file is cut short or damaged; copy it again", source.name)
        if head.startswith(b"HFST\0"):
            raise FormatError("HFST binary is not supported; use hfst-fst2txt", source.name)
        blocks = source.blocks()
        first = list(islice(blocks, 1))
        if any(map(arpa.looks_like, first)) or (first and _suffix(path) == "arpa"):
            return _named(arpa.read(chain(first, blocks), source.name), tables, source.name)
        first += blocks
    options = att.AttOptions(dialect, acceptor, *tables)
    is_large = len(first) >= _BLOCKS_FOR_BULK and _suffix(path) != "slf"
    if is_large and (machine := read_fast.read(first, source.name, options)) is not None:
        return machine
    lines = [line for block in first for line in block.lines()]
    del first
    firsts = list(islice((line for line in lines if line.text.strip()), 1000))
    if not firsts and _suffix(path) != "att" and not (lines and path == STANDARD_INPUT):
        raise FormatError("the file is empty", source.name)
    if firsts and firsts[0].text.startswith("##foma-net"):
        raise FormatError("foma's own format is not supported; use its 'write att'", source.name)
    if slf.looks_like(firsts) or _suffix(path) == "slf":
        return _named(slf.read(lines, source.name), tables, source.name)
    lines = with_nfc_names(lines, source.name)
    if any(map(ling570.looks_like, firsts)):
        return _named(ling570.read(lines, source.name), tables, source.name)
    return att.read(lines, source.name, options)


def write(
    model: Model | Task | Symbols,
    path: FilePath,
    *,
    arc_type: ArcType | None = None,
    dialect: Dialect | None = None,
) -> None:
    """Write a model in the format that the suffix names: .wfst, .fst, .att, .hmm, .arpa or .slf.

    A further .gz compresses it. The file is replaced only once all of it is written. `arc_type` is
    for .fst; `dialect` makes .att text for another tool. A `Symbols` table is written as OpenFst's
    text. Raises `FormatError` if the format cannot hold the model; .wfst holds any, exactly.
    """
    if not isinstance(model, Model | Task | Symbols):
        raise InputError(f"cannot write a {type(model).__name__}; give the model, then the path")
    try:
        if isinstance(model, Symbols):
            chunks = _encoded(symbol_lines(model))
        else:
            chunks = as_bytes(model, format_for(path), arc_type=arc_type, dialect=dialect)
        write_atomically(path, _gzipped(chunks) if str(path).lower().endswith(".gz") else chunks)
    except FormatError as error:
        raise FormatError(error.problem, str(path)) from None
    except UnicodeEncodeError as error:
        problem = f"the format cannot hold {error.object[error.start]!r}; write the model to .wfst"
        raise FormatError(problem, str(path)) from None


def as_bytes(
    model: Model | Task,
    kind: str,
    *,
    arc_type: ArcType | None = None,
    dialect: Dialect | None = None,
) -> Iterator[bytes | memoryview]:
    """Yield the bytes of `model` in one of `FORMATS`."""
    check_choice("dialect", dialect, _DIALECTS)
    if (arc_type and kind != "fst") or (dialect and kind != "att"):
        raise InputError(
            Message(
                Option("arc_type"),
                " is for .fst files, and ",
                Option("dialect"),
                " is for .att files",
            )
        )
    if kind == "hmm" and isinstance(model, Task) and hasattr(model, "to_hmm"):
        model = model.to_hmm()
    if isinstance(model, Task):
        if kind != "wfst":
            raise FormatError(f"only a .wfst file holds a {type(model).__name__}")
        return container.pack(*tasks.parts_of(model))
    match kind:
        case "wfst":
            return container.pack(*models.parts_of(model))
        case "fst":
            return openfst.write(model.compile(), arc_type)
        case "att":
            return _encoded(att_writing.write(model.compile(), dialect))
        case "slf":
            return _encoded(slf.write(model.compile()))
        case "arpa":
            return _encoded(arpa.write(model))
    return _encoded(ling570.write(model))


def check_writable(model: Model, path: FilePath) -> None:
    """Raise now what writing a model like `model` to `path` would raise after long work."""
    if format_for(path) in ("hmm", "arpa"):
        next((ling570 if format_for(path) == "hmm" else arpa).write(model))
    check_folder(path)


def format_for(path: FilePath) -> str:
    """Return the format that the suffix of `path` names, or raise `InputError`."""
    if _suffix(path) not in FORMATS:
        raise InputError(
            f"cannot tell how to write {str(path)!r}; end it in .{', .'.join(FORMATS)}"
        )
    return _suffix(path)


def _stored(data: container.Contents, file: str) -> object:
    with models.blaming(file):
        header, arrays = container.unpack(data)
        return (tasks.task_in if header["kind"] in tasks.KINDS else models.model_in)(header, arrays)


def _named(model: object, tables: list[Symbols | None], file: str) -> object:
    if tables == [None, None]:
        return model
    if not isinstance(model, Fst):
        raise FormatError("the file holds a model that has its own symbols", file)
    try:
        return model.with_symbols(
            model.input_symbols if tables[0] is None else tables[0],
            model.output_symbols if tables[1] is None else tables[1],
        )
    except InputError as error:
        raise FormatError(problem_of(error), file) from None


def _suffix(path: FilePath) -> str:
    return Path(str(path).lower().removesuffix(".gz")).suffix.removeprefix(".")


def _encoded(lines: Iterator[str]) -> Iterator[bytes | memoryview]:
    while some := list(islice(lines, 4096)):
        yield "\n".join([*some, ""]).encode()


def _gzipped(chunks: Iterable[bytes | memoryview]) -> Iterator[bytes]:
    import zlib

    compressor = zlib.compressobj(wbits=31)
    yield from map(compressor.compress, chunks)
    yield compressor.flush()
