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
_DTYPES = ("|b1", "<i4", "<i8", "<f8")
_WORTH_MAPPING = 1 << 24  # Bytes. A map keeps a file descriptor, so small files are read.


def pack(header: dict[str, Any], arrays: Arrays) -> Iterator[bytes | memoryview]:
    """Yield the bytes of the file. The arrays must have one axis."""
    stored = {
        name: np.ascontiguousarray(a, a.dtype.newbyteorder("<")) for name, a in arrays.items()
    }
    index = [[name, a.dtype.str, len(a), zlib.crc32(a.data)] for name, a in stored.items()]
    text = json.dumps({**header, "arrays": index}, separators=(",", ":")).encode()
    yield _PREFIX.pack(MAGIC, VERSION, zlib.crc32(text), len(text)) + text
    size = _PREFIX.size + len(text)
    for array in stored.values():
        padding = -size % _ALIGNMENT
        yield from (bytes(padding), array.view(np.uint8).data)
        size += padding + array.nbytes


def read_or_map(stream: Any) -> Contents:
    """Return the bytes of an open file, as a memory map if the file is large and can be mapped.

    The map is copy-on-write, so its arrays are writable, as the compiled kernels expect.
    """
    mode = os.environ.get("WFST_MAP") or "auto"
    check_choice("WFST_MAP", mode, ("auto", "never"))
    with suppress(OSError):  # Gzip data has no descriptor, and some file systems have no maps.
        is_large = os.fstat(stream.fileno()).st_size >= _WORTH_MAPPING and stream.tell() == 0
        if is_large and mode == "auto" and os.name == "posix":  # Windows locks a mapped file.
            return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_COPY)
    return bytes(stream.read())


def unpack(data: Contents) -> tuple[dict[str, Any], Arrays]:
    """Return the header and the arrays, which are views if `data` is a map.

    Damaged data raises one of the errors that `models.damage_as_format_error` converts.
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
    for name, dtype, count, checksum in header["arrays"]:
        require(dtype in _DTYPES and type(count) is int and count >= 0, f"{name} has a wrong type")
        begin = end + -end % _ALIGNMENT
        require(not any(view[end:begin]), "the padding is not zero")
        end = begin + count * np.dtype(dtype).itemsize
        require(end <= len(data), f"it is cut short, before the {count:,} items of {name}")
        require(zlib.crc32(view[begin:end]) == checksum, f"the array {name} fails its checksum")
        array = np.frombuffer(view[begin:end], dtype)
        require(dtype != "|b1" or array.view(np.uint8).max(initial=0) <= 1, f"{name} is not 0 or 1")
        arrays[name] = array.astype(array.dtype.newbyteorder("="), copy=view.readonly)
    require(end == len(data), "there are bytes after its end")
    return header, arrays


def add_prefix(part: str, arrays: Arrays) -> Arrays:
    """Rename each array to `part/name`, so that the parts of a file can use the same names."""
    return {f"{part}/{name}": array for name, array in arrays.items()}


def strip_prefix(part: str, arrays: Arrays) -> Arrays:
    """Return the arrays of one part, under the names that they had before `add_prefix`."""
    prefix = f"{part}/"
    return {
        name.removeprefix(prefix): array
        for name, array in arrays.items()
        if str(name).startswith(prefix)
    }
