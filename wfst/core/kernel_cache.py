"""The disk cache of compiled kernels, which takes the place of Numba's own.

Numba keeps an index for each function, rewrites it without a lock, and trusts what it reads. Here
each signature has a file of its own, which is renamed into place and begins with a SHA-256 digest
of what it should hold and what it does hold. A file that is cut, damaged, misplaced or stale fails
that one check, and is replaced after the kernel is compiled again. No fault in the cache stops a
job.

A kernel that is not stored may have a tally: a file whose length says how much it has been
interpreted. The choice of tier reads both kinds of file, so importing this does not import Numba.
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
_STEPS_PER_MARK = 100_000  # A tally has a byte for so many steps.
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


def seems_stored(function: Callable[..., Any]) -> bool:
    """Say whether the cache has a form of `function` that is no older than its source file.

    Only Numba can tell whether that form is intact and fits the arguments, so this guides the
    choice of tier and nothing else.
    """
    source, prefix = _source_of(function), _stem_of(function) + "-"
    for folder in _folders(source):
        with suppress(OSError):
            names = [n for n in os.listdir(folder) if n.startswith(prefix) and n.endswith(".nbc")]
            if any(_is_current(folder / name, source) for name in names):
                return True
    return False


def tallied_steps(function: Callable[..., Any]) -> int:
    """Return how many steps of `function` were interpreted for want of a stored form."""
    with suppress(OSError):
        path = _tally_of(function)
        if _is_current(path, _source_of(function)):
            return path.stat().st_size * _STEPS_PER_MARK
        path.unlink()
    return 0


def add_to_tally(function: Callable[..., Any], before: int, after: int) -> None:
    """Record that this process's count of steps for `function` went from `before` to `after`."""
    if marks := after // _STEPS_PER_MARK - before // _STEPS_PER_MARK:
        with suppress(OSError):
            path = _tally_of(function)
            if path.is_symlink() or not path.is_file():
                _clear_place(path)
            with path.open("ab") as tally:  # Appending needs no lock.
                tally.write(b"|" * marks)


def _source_of(function: Callable[..., Any]) -> Path:
    return Path(function.__code__.co_filename).absolute()


def _stem_of(function: Callable[..., Any]) -> str:
    return f"{_source_of(function).stem}.{function.__name__}"


def _tally_of(function: Callable[..., Any]) -> Path:
    *_, folder = _folders(_source_of(function))
    return folder / f"{_stem_of(function)}.tally"


def _is_current(path: Path, source: Path) -> bool:
    """Say whether `path` is a file that was written since `source`, which may be in a zip file."""
    return path.is_file() and (
        not source.is_file() or path.stat().st_mtime >= source.stat().st_mtime
    )


class KernelCache:
    """The stored forms of one kernel. Numba calls `load_overload` and `save_overload`.

    `fingerprint` is a digest of all the code that is compiled into the kernel.
    """

    def __init__(self, function: Callable[..., Any], fingerprint: str) -> None:
        self._source, self._stem = _source_of(function), _stem_of(function)
        self._fingerprint = fingerprint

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
                    if not _is_current(folder / name, self._source):  # The kernel did not change.
                        with suppress(OSError):
                            os.utime(folder / name)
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
            _clear_place(folder / f"{self._stem}.tally")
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
        name = f"{self._stem}-{_short_digest(variant)}.nbc"
        key = name, self._fingerprint, list(_field_names(signature)), versions, settings
        return name, repr(key).encode()


def _field_names(types: Any) -> Iterator[tuple[str, ...]]:
    """Yield the fields of each named tuple in Numba's `types`, whose own names leave them out."""
    for each in types:
        yield tuple(getattr(each, "fields", ()))
        yield from _field_names(getattr(each, "types", ()))


def _folders(source: Path) -> Iterator[Path]:
    """Yield the folders that may hold the kernels of `source`, up to the first that is writable."""
    config = sys.modules.get("numba.core.config")  # It may also have been set in code or a file.
    chosen = getattr(config, "CACHE_DIR", os.environ.get("NUMBA_CACHE_DIR"))
    own_name = f"{source.parent.name}_{_short_digest(str(source.parent))}"
    folders = [Path(chosen, own_name)] if chosen else []
    if os.path.isfile(source):  # It is not, in a zip file.
        folders.append(source.parent / "__pycache__")
    folders.append(_user_folder() / own_name)
    for folder in folders:
        yield folder
        if _is_writable(folder):
            return


def _user_folder() -> Path:
    """Return the folder in which Numba keeps a user's own cache."""
    home = Path(os.path.expanduser("~"))
    if sys.platform == "win32":
        return Path(os.environ.get("LOCALAPPDATA") or home / "AppData/Local", "numba", "Cache")
    if sys.platform == "darwin":
        return home / "Library/Caches/numba"
    return Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache", "numba")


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
