"""HFST's files: one or more machines, each in OpenFst's, foma's or the optimized-lookup format.

Before each is a header: a magic number, a 16-bit length, a zero byte, and then keys and values that
each end in a zero byte. An optimized-lookup machine may come without one.
"""

from collections.abc import Callable
from functools import partial

from wfst.core.errors import FormatError, require
from wfst.core.symbols import names_and_labels
from wfst.formats.toolkits import foma, openfst, optimized_lookup
from wfst.formats.toolkits.archive import Archive
from wfst.formats.toolkits.cursor import Cursor
from wfst.formats.toolkits.xerox import as_machine, one_or_several
from wfst.machines.fst import Fst, graph_of

_MAGIC = b"HFST\0"


def looks_like(head: bytes) -> bool:
    """Say whether a file that begins with `head` is HFST's."""
    return head.startswith(_MAGIC) or optimized_lookup.looks_like(head)


def read(data: bytes, file: str) -> Fst | Archive:
    """Return the machine in `data`, or a dict if there are several."""
    cursor, readers = Cursor(data), []
    with cursor.reporting("the HFST file", file):
        while cursor.remaining:
            readers.append(_skip(cursor, file))
    return one_or_several(readers, file)


def _skip(cursor: Cursor, file: str) -> tuple[str, Callable[[], Fst]]:
    """Move past a machine, and return its name and a function that parses it."""
    head = cursor.data[cursor.position : cursor.position + 64]
    if not head.startswith(_MAGIC):
        require(optimized_lookup.looks_like(head), "there are bytes after its end")
        return "", optimized_lookup.skip(cursor, file)
    cursor.skip(len(_MAGIC))
    fields = cursor.take(*cursor.numbers("<Hx")).decode(errors="replace").split("\0")
    header = dict(zip(fields[::2], fields[1::2], strict=False))
    name, kind = header.get("name", ""), header.get("type")
    require(kind is not None, "its header has no type")
    if kind in ("HFST_OL", "HFST_OLW"):
        return name, optimized_lookup.skip(cursor, file)
    if kind == "FOMA":
        return name, foma.skip(cursor, file)[1]
    if kind in ("TROPICAL_OPENFST", "LOG_OPENFST"):
        begin = openfst.skip(cursor)
        return name, partial(_read_openfst, Cursor(cursor.data, begin, cursor.position), file)
    raise FormatError(
        f"HFST machines of type {str(kind)[:40]!r} are not supported; "
        "convert the file with hfst-fst2fst -t"
    )


def _read_openfst(cursor: Cursor, file: str) -> Fst:
    fst = openfst.read(cursor.data, file, cursor.position, cursor.end)
    table = fst.input_symbols  # It is the alphabet of both sides.
    alphabet = {label: str(name) for name, label in names_and_labels(table)} if table else {}
    with cursor.reporting("the HFST file", file):
        return as_machine(graph_of(fst), alphabet, fst.semiring, file)
