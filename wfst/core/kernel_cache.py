"""The disk cache of compiled kernels, which takes the place of Numba's own.

Numba keeps an index for each function, rewrites it without a lock, and trusts what it reads. Here
each signature has a file of its own, which is renamed into place and begins with a SHA-256 digest
of what it should hold and what it does hold. A file that is cut, damaged, misplaced or stale fails
that one check, and is replaced after the kernel is compiled again. No fault in the cache stops a
job.
"""

import hashlib
import os
import pickle
import shutil
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wfst.core.atomic_write import write_atomically

_DIGEST_BYTES = 32
_RUNTIME_PREFIX = b"NRT_"  # Of Numba's functions that allocate and count references.
_ABANDONED_SECONDS = 3600  # A temporary file this old was left by a process that was killed.
_NOTICE = (
    "compiling the kernels for this kind of job, which takes some seconds and is done once. "
    "`wfst compile-kernels` does them all ahead of time."
)


@dataclass
class CacheStatus:
    """What this process has to tell its user about the cache."""

    is_quiet: bool = False  # Print no notices.
    has_compiled: bool = False
    problem: str | None = None  # Why a kernel could not be stored, and the cure.


status = CacheStatus()


class KernelCache:
    """The stored forms of one kernel. Numba calls `load_overload` and `save_overload`.

    `fingerprint` is a digest of all the code that is compiled into the kernel.
    """

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        self._source = Path(function.__code__.co_filename).absolute()
        self._name, self._fingerprint = function.__name__, fingerprint

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Return the stored kernel for these argument types, or None if it must be compiled."""
        with suppress(Exception):  # Whatever is wrong, compiling is the cure.
            from numba.core.compiler import CompileResult

            name, key = self._entry(signature, context.codegen())
            for folder in _folders(self._source):
                if payload := _read_checked(folder / name, key):
                    # Refreshing imports the whole compiler and SciPy's BLAS, which takes half a
                    # second and 60 MB. A stored kernel needs that only to link Numba's runtime.
                    if _RUNTIME_PREFIX in payload:
                        context.refresh()
                    return CompileResult._rebuild(context, *pickle.loads(payload))
        if not status.has_compiled:
            status.has_compiled = True
            _tell(_NOTICE)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        """Store a kernel that has just been compiled, if that is possible."""
        try:
            from numba.core.serialize import dumps

            if compiled.library.has_dynamic_globals:  # It holds addresses in this process.
                return
            name, key = self._entry(signature, compiled.codegen)
            payload = dumps(compiled._reduce())
            *_, folder = _folders(self._source)
            _clear_place(folder / name)
            write_atomically(folder / name, [_digest(key, payload), payload])
        except OSError as error:
            cure = "set NUMBA_CACHE_DIR to a folder that can be written and has room"
            _note_problem(f"{error.filename}: {error.strerror}", cure)
        except Exception as error:
            _note_problem(repr(error), "install a version of Numba that wfst asks for")

    def _entry(self, signature: Any, codegen: Any) -> tuple[str, bytes]:
        """Return the name of the file for `signature`, and the key that its digest covers.

        The name leaves out the fingerprint, so that a changed kernel replaces its old file.
        """
        import llvmlite
        import numba
        import numpy

        versions = sys.version, numba.__version__, llvmlite.__version__, numpy.__version__
        settings = [os.environ.get(name) for name in ("NUMBA_OPT", "NUMBA_BOUNDSCHECK")]
        variant = repr((signature, sys.implementation.cache_tag, codegen.magic_tuple()))
        name = f"{self._source.stem}.{self._name}-{_short_digest(variant)}.nbc"
        key = name, self._fingerprint, list(_field_names(signature)), versions, settings
        return name, repr(key).encode()


def _field_names(types: Any) -> Iterator[tuple[str, ...]]:
    """Yield the fields of each named tuple in Numba's `types`, whose own names leave them out."""
    for each in types:
        yield tuple(getattr(each, "fields", ()))
        yield from _field_names(getattr(each, "types", ()))


def _folders(source: Path) -> Iterator[Path]:
    """Yield the folders that may hold the kernels of `source`, up to the first that is writable."""
    from numba import config
    from numba.misc.appdirs import user_cache_dir

    own_name = f"{source.parent.name}_{_short_digest(str(source.parent))}"
    folders = [Path(config.CACHE_DIR, own_name)] if config.CACHE_DIR else []
    if os.path.isfile(source):  # It is not, in a zip file.
        folders.append(source.parent / "__pycache__")
    folders.append(Path(user_cache_dir("numba", False), own_name))
    for folder in folders:
        yield folder
        if _is_writable(folder):
            return


def _is_writable(folder: Path) -> bool:
    """Create `folder` if need be, and say whether files can be made in it."""
    # Only trying tells: `os.access` knows nothing of access control lists on Windows.
    probe = folder / f".{os.urandom(6).hex()}.part"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()
    except OSError:
        return False
    return True


def _read_checked(path: Path, key: bytes) -> bytes | None:
    """Return what was stored at `path` under `key`, or None if it is not there intact."""
    try:
        stored = path.read_bytes() if path.is_file() else b""
    except OSError:
        return None
    digest, payload = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return payload if digest == _digest(key, payload) else None


def _clear_place(path: Path) -> None:
    """Remove whatever has the name `path`, and the abandoned temporary files beside it."""
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()
    with suppress(OSError):
        for temporary in path.parent.glob(".*.part"):
            if temporary.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                temporary.unlink()


def _digest(key: bytes, payload: bytes) -> bytes:
    return hashlib.sha256(key + payload).digest()


def _short_digest(text: str) -> str:
    return hashlib.sha256(ascii(text).encode()).hexdigest()[:16]


def _note_problem(cause: str, cure: str) -> None:
    if status.problem is None:
        status.problem = (
            f"compiled kernels cannot be stored ({cause}), so each run compiles them again; {cure}"
        )
        _tell(status.problem)


def _tell(notice: str) -> None:
    """Explain a wait to a user at a terminal."""
    with suppress(AttributeError, OSError, ValueError):  # Standard error is absent or closed.
        if not status.is_quiet and sys.stderr.isatty():
            print(f"wfst: {notice}", file=sys.stderr, flush=True)
