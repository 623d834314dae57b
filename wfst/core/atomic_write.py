"""Writing a file so that a reader sees either the old contents or all of the new."""

import errno
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]


def check_folder(path: FilePath) -> None:
    """Raise `OSError` if the folder of `path` does not exist, before any work is spent on it."""
    if not Path(path).parent.is_dir():
        raise OSError(errno.ENOENT, "No such directory", str(Path(path).parent))


def write_atomically(path: FilePath, chunks: Iterable[bytes | memoryview]) -> None:
    """Write `chunks` to a temporary file beside `path`, then rename it to `path`."""
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as device:  # A pipe or a device cannot be replaced.
                device.writelines(chunks)
        else:
            _replace(Path(os.path.realpath(path)), chunks)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None


def _replace(target: Path, chunks: Iterable[bytes | memoryview]) -> None:
    temporary = target.with_name(f".{os.urandom(6).hex()}.part")
    try:
        with temporary.open("xb") as file:
            # Before writing, since a killed process leaves the temporary file behind. Some file
            # systems give all files one mode, and refuse to set it.
            if target.exists() and (mode := target.stat().st_mode) != temporary.stat().st_mode:
                temporary.chmod(stat.S_IMODE(mode))
            file.writelines(chunks)
            file.flush()
            try:
                os.fsync(file.fileno())
            except OSError as error:
                if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Or it has no such call.
                    raise
        temporary.replace(target)
    except BaseException:
        with suppress(OSError):
            temporary.chmod(0o600)  # Windows does not delete a read-only file.
        with suppress(OSError):
            temporary.unlink()
        raise
