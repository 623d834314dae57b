"""Matrices of frame scores: NumPy's .npy and .npz, and Kaldi's archives (.ark) and lists (.scp)."""

from __future__ import annotations

import os
import re
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError, WfstError, warn
from wfst.formats.limits import check_unzipped_size
from wfst.formats.manifest import locate_file
from wfst.formats.text import BLANKS, Line, check_encoding, open_text
from wfst.tasks.speech.arguments import check_kind

SCORE_SUFFIXES = (".npy", ".npz", ".ark", ".scp", ".scp.gz")

_SCP_LINE = re.compile(f"([^{BLANKS}]+)[{BLANKS}]*(.*)")  # The location may have spaces.
_LOCATION = re.compile(r"(.+?)(?::([0-9]{1,18}))?(?:\[([^][]*)\])?")  # File, offset and ranges.
_RANGE = re.compile(r"([0-9]{1,18}):([0-9]{1,18})|:?")
# Kaldi lets a range pass the last row by so many, as segments' times are rounded.
_ROWS_TOO_MANY = 3
_NPY_MAGIC = b"\x93NUMPY"
_AUDIO_MAGIC = (b"RIFF", b"fLaC", b"OggS", b"NIST", b"ID3")
_LONGEST_KEY = 4096  # Bytes.
# What NumPy and kaldiio raise for a damaged file.
_DAMAGE_ERRORS = (
    ValueError,
    TypeError,
    SyntaxError,
    EOFError,
    AssertionError,
    RuntimeError,
    MemoryError,
    OverflowError,
    struct.error,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def read_scores(path: FilePath, *, encoding: str | None = None) -> Iterator[tuple[str, Any]]:
    """Yield the name and the matrix of each utterance in a .npy, .npz, or Kaldi .ark or .scp file.

    Nothing is ever unpickled. A line of a .scp file is `name archive:offset` or `name file`, but
    not a command. A range may follow, such as `[2:6]` for rows 2 to 6, or `[:,0:9]` for ten
    columns. A relative path is tried in the working directory, as Kaldi does, and then beside the
    .scp file. Kaldi's files need the package kaldiio.

    Parameters
    ----------
    path : str or path-like
        The file. Its suffix tells Kaldi's formats from NumPy's. A .scp file may be gzipped.
    encoding : str, optional
        The encoding of a .scp file that is neither UTF-8 nor UTF-16.

    Yields
    ------
    name : str
        The utterance's key; for a .npy file, the path.
    matrix : ndarray
        The array as it is stored. A decoder takes scores of shape (frames, columns).

    Raises
    ------
    FormatError
        If the file is damaged, or holds something other than arrays.
    LimitError
        If compressed data expands too far.
    """
    check_kind("path", path, str | os.PathLike, "a str or a pathlib.Path")
    check_encoding(encoding)
    return ((name, load()) for name, load in score_entries(path, encoding))


def score_entries(
    path: FilePath, encoding: str | None = None
) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield each name with a function that loads its matrix, so that a bad one can be skipped."""
    file, suffix = os.fspath(path), Path(path).suffix.lower()
    with _damage_as_format_error(file):
        if file.lower().endswith((".scp", ".scp.gz")):
            yield from _scp_entries(file, encoding)
        elif suffix == ".ark":
            yield from _ark_entries(file)
        else:
            with open(file, "rb") as stream:
                yield from _numpy_entries(np.load(stream, allow_pickle=False), file)


@contextmanager
def _damage_as_format_error(file: str, *other_errors: type[Exception]) -> Iterator[None]:
    try:
        yield
    except InputError:  # It is a ValueError, but not the file's fault.
        raise
    except _DAMAGE_ERRORS + other_errors:
        problem = (
            "the file is damaged or holds no scores; give matrices in .npy, .npz, .ark or .scp"
        )
        raise FormatError(problem, file) from None


def _numpy_entries(loaded: Any, file: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    if isinstance(loaded, np.ndarray):
        yield file, partial(np.asarray, loaded)
        return

    def load(key: str) -> Any:
        # A damaged offset makes a seek fail with OSError.
        with _damage_as_format_error(f"{file}, {key}", OSError):
            if not isinstance(matrix := loaded[key], np.ndarray):
                raise ValueError(key)
            return matrix

    with loaded:
        largest = max((member.file_size for member in loaded.zip.infolist()), default=0)
        check_unzipped_size(file, largest, os.path.getsize(file))
        for key in loaded:
            yield key, partial(load, key)


def _ark_entries(file: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    with open(file, "rb") as stream:
        if not stream.peek(1):
            raise FormatError("the file is empty", file)
        while key := _read_key(stream):
            yield key, partial(np.asarray, _read_matrix(stream))


def _read_key(stream: Any) -> str:
    """Read the name before a matrix, and the space after it. Returns "" at the archive's end."""
    begin = stream.tell()
    head: bytes = stream.read(_LONGEST_KEY)
    if not head.strip():
        return ""
    end = head.index(b" ", len(head) - len(head.lstrip()))
    stream.seek(begin + end + 1)
    return head[:end].decode().strip()


def _scp_entries(file: str, encoding: str | None) -> Iterator[tuple[str, Callable[[], Any]]]:
    is_empty = True
    with open_text(file, encoding) as source:
        for line in source.lines():
            if fields := _SCP_LINE.fullmatch(line.text.strip(BLANKS)):
                is_empty = False
                yield fields[1], partial(_load_listed, fields[2], line, file)
    if is_empty:
        warn(f"{file} is empty, so it lists no utterance")


def _load_listed(location: str, line: Line, scp_file: str) -> Any:
    match = _LOCATION.fullmatch(location)
    if match is None or location.endswith("|") or location.startswith("|"):
        raise line.error("expected a name, and then a file or archive:offset; commands are not run")
    name, offset, ranges = match.groups()
    try:
        with (
            _damage_as_format_error(location),
            open(locate_file(name, scp_file, beside_first=False), "rb") as stream,
        ):
            stream.seek(int(offset or 0))
            head = stream.peek(len(_NPY_MAGIC))
            if head.startswith(_AUDIO_MAGIC):
                raise line.error(
                    "this is audio, not scores; list it in a manifest of path<TAB>words"
                )
            is_npy = head.startswith(_NPY_MAGIC)
            matrix = np.load(stream, allow_pickle=False) if is_npy else _read_matrix(stream)
    except OSError as error:
        raise line.error(f"{name}: {error.strerror}") from None
    return matrix if ranges is None else matrix[_slices(ranges, matrix.shape, line)]


def _slices(ranges: str, shape: tuple[int, ...], line: Line) -> tuple[slice, ...]:
    """Parse Kaldi's ranges of rows and of columns, each of which includes its end."""
    slices = []
    for axis, text in enumerate(ranges.split(",")):
        if axis >= len(shape) or not (match := _RANGE.fullmatch(text.strip(BLANKS))):
            raise line.error("expected a range such as [2:6] for rows, or [2:6,0:9] with columns")
        first, last = map(int, match.groups()) if match[1] else (0, shape[axis] - 1)
        limit = shape[axis] + (_ROWS_TOO_MANY if axis == 0 else 0)
        if match[1] and not (first <= last < limit and first < shape[axis]):
            raise line.error(f"the range {text} does not fit a matrix of shape {shape}")
        if last >= shape[axis]:
            warn(line.error(f"the matrix has only {shape[axis]:,} rows, so the range is cut"))
        slices.append(slice(first, last + 1))
    return tuple(slices)


def _read_matrix(stream: Any) -> Any:
    """Call kaldiio's reader of binary or of text matrices. Its general reader would unpickle."""
    is_binary = stream.read(2) == b"\0B"
    stream.seek(-2, os.SEEK_CUR)
    try:
        from kaldiio import matio
    except ImportError:
        raise WfstError("reading Kaldi archives needs kaldiio; install wfstkit[speech]") from None
    return matio.read_matrix_or_vector(stream) if is_binary else matio.read_ascii_mat(stream)
