"""The layout of a `.wfst` file: a JSON header and raw little-endian arrays, all checksummed.

| bytes | what |
|---|---|
| 8 | `MAGIC` |
| 4, 4, 8 | the format version, the header's CRC-32, the header's length |
| ... | the header: a JSON object, whose `arrays` lists each name, type, length and CRC-32 |
| ... | each array, after zeros that pad the file to a multiple of 64 bytes |
"""

import json
import mmap
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfst.core.errors import FormatError, require
from wfst.core.options import check_choice

Arrays: TypeAlias = dict[str, NDArray[Any]]
Contents: TypeAlias = bytes | mmap.mmap

MAGIC = b"\x89WFST\r\n\x1a"
VERSION = 1

_PREFIX = struct.Struct("<8sIIQ")
_ALIGNMENT = 64
_TYPES = ("|b1", "<i4", "<i8", "<f8")
_WORTH_MAPPING = 1 << 24  # Bytes. A map keeps a file descriptor, so small files are read.


def pack(header: dict[str, Any], arrays: Arrays) -> Iterator[bytes | memoryview]:
    """Yield the bytes of the file."""
    raw = {n: np.ascontiguousarray(a, a.dtype.newbyteorder("<")) for n, a in arrays.items()}
    index = [[name, a.dtype.str, len(a), zlib.crc32(a.data)] for name, a in raw.items()]
    text = json.dumps({**header, "arrays": index}, separators=(",", ":")).encode()
    yield _PREFIX.pack(MAGIC, VERSION, zlib.crc32(text), len(text)) + text
    size = _PREFIX.size + len(text)
    for array in raw.values():
        padding = -size % _ALIGNMENT
        yield from (bytes(padding), array.view(np.uint8).data)
        size += padding + array.nbytes


def contents(stream: Any) -> Contents:
    """Return the bytes of an open file: mapped into memory, if it is large and can be.

    The map is copy-on-write. Its arrays are thus writable, as kernels are compiled to expect.
    """
    check_choice("WFST_MAP", mode := os.environ.get("WFST_MAP") or "auto", ("auto", "never"))
    with suppress(OSError):  # Gzip data has no descriptor, and some file systems have no maps.
        is_large = os.fstat(stream.fileno()).st_size >= _WORTH_MAPPING and stream.tell() == 0
        if is_large and mode == "auto" and os.name == "posix":  # Windows locks a mapped file.
            return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY)
    return bytes(stream.read())


def unpack(data: Contents) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays, which are views if `data` is a map.

    Raises `ValueError` or the like if they are damaged.
    """
    require(len(data) >= _PREFIX.size, "it is cut short")
    _, version, checksum, length = _PREFIX.unpack_from(data)
    if version > VERSION:
        raise FormatError(
            f"the file has format version {version}, and this wfst reads up to {VERSION}; "
            "upgrade wfst"
        )
    view, end = memoryview(data), _PREFIX.size + length
    require(end <= len(data), "it is cut short")
    text = view[_PREFIX.size : end]
    require(version > 0 and zlib.crc32(text) == checksum, "the header fails its checksum")
    header, arrays = json.loads(bytes(text)), {}
    for name, kind, count, checksum in header["arrays"]:
        require(kind in _TYPES and type(count) is int and count >= 0, f"{name} has a wrong type")
        begin = end + -end % _ALIGNMENT
        require(not any(view[end:begin]), "the padding is not zero")
        end = begin + count * np.dtype(kind).itemsize
        require(end <= len(data), f"it is cut short, before the {count:,} items of {name}")
        require(zlib.crc32(view[begin:end]) == checksum, f"the array {name} fails its checksum")
        array = np.frombuffer(view[begin:end], kind)
        require(kind != "|b1" or array.view(np.uint8).max(initial=0) <= 1, f"{name} is not 0 or 1")
        arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=view.readonly)
    require(end == len(data), "there are bytes after its end")
    return header, arrays


def under(part: str, arrays: Arrays) -> Arrays:
    """Return `arrays` with names that keep them apart from those of other parts."""
    return {f"{part}/{name}": array for name, array in arrays.items()}


def within(part: str, arrays: Arrays) -> Arrays:
    """Undo `under`."""
    prefix = f"{part}/"
    return {n.removeprefix(prefix): a for n, a in arrays.items() if str(n).startswith(prefix)}
