"""OpenFst's archives (FAR) of named machines.

After a magic number and a version come the members in order of name: the name, then the machine's
own file. An `stlist` ends with an empty name. An `sttable` ends with an index: the number of
members, where each begins, and their number again, all in 64 bits.
"""

import struct
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import pairwise
from typing import Literal, TypeAlias

from wfst.core.errors import InputError, require
from wfst.formats.toolkits import openfst
from wfst.formats.toolkits.archive import Archive
from wfst.formats.toolkits.cursor import CUT_SHORT, Cursor, pack_string
from wfst.machines.fst import Fst
from wfst.machines.model import Model

FarType: TypeAlias = Literal["sttable", "stlist"]

_TABLE_MAGIC, LIST_MAGIC = struct.pack("<i", 2125656924), struct.pack("<i", 5656924)
_VERSION = 1
_HEADER_SIZE = 8


def looks_like(head: bytes) -> bool:
    """Say whether a file that begins with `head` is an archive."""
    return head.startswith((_TABLE_MAGIC, LIST_MAGIC))


def read(data: bytes, file: str) -> Archive:
    """Return the machines in `data`. Damage within one is reported when it is asked for."""
    cursor = Cursor(data)
    with cursor.reporting("the archive", file):
        members = _table_members if cursor.take(4) == _TABLE_MAGIC else _list_members
        require(cursor.numbers("<i") == (_VERSION,), "its version is not known")
        return Archive(file, (_reader(data, file, *member) for member in members(cursor)))


def _reader(
    data: bytes, file: str, name: str, begin: int, end: int
) -> tuple[str, Callable[[], Fst]]:
    return name, partial(openfst.read, data, f"{file}:{name}", begin, end)


def _table_members(cursor: Cursor) -> Iterator[tuple[str, int, int]]:
    """Yield each member's name, and where its machine begins and ends."""
    no_index = f"{CUT_SHORT}, or its index is wrong"
    require(cursor.remaining >= 16, CUT_SHORT)
    cursor.position = cursor.end - 8
    (count,) = cursor.numbers("<q")
    index = cursor.end - 8 * (count + 2)
    require(count >= 0 and index >= _HEADER_SIZE, no_index)
    cursor.position = index
    stated, *bounds = cursor.array("<i8", count + 1).tolist()
    bounds.append(index)
    is_in_order = all(begin < end for begin, end in pairwise(bounds))
    require(stated == count and bounds[0] == _HEADER_SIZE and is_in_order, no_index)
    for cursor.position, cursor.end in pairwise(bounds):
        yield cursor.string(), cursor.position, cursor.end


def _list_members(cursor: Cursor) -> Iterator[tuple[str, int, int]]:
    while name := cursor.string():
        yield name, openfst.skip(cursor), cursor.position
    require(cursor.remaining == 0, "there are bytes after its end")


def write(
    machines: Mapping[str, Model], far_type: FarType | None, arc_type: openfst.ArcType | None
) -> Iterator[bytes | memoryview]:
    """Yield the bytes of an archive. OpenFst needs one type of arc for all its machines."""
    for name, model in machines.items():
        if not (isinstance(name, str) and name):
            raise InputError(f"a machine's name is {name!r}; give a str that is not empty")
        if not isinstance(model, Model):
            raise InputError(f"{name!r} is of type {type(model).__name__}; give a machine")
    compiled = {name: model.compile() for name, model in machines.items()}
    arc_type = arc_type or openfst.arc_type_for(list(compiled.values()))
    yield (LIST_MAGIC if far_type == "stlist" else _TABLE_MAGIC) + struct.pack("<i", _VERSION)
    begins, size = [], _HEADER_SIZE
    for name in sorted(compiled, key=lambda name: name.encode(errors="surrogateescape")):
        begins.append(size)
        for chunk in pack_string(name), *openfst.write(compiled[name], arc_type):
            size += len(chunk)
            yield chunk
    if far_type == "stlist":
        yield pack_string("")
    else:
        yield struct.pack(f"<{len(begins) + 2}q", len(begins), *begins, len(begins))
