"""Writing a file so that a reader sees either the old contents or all of the new."""

import errno
import os
import stat
from collections.abc import Iterable
from pathlib import Path
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]


def check_folder(path: FilePath) -> None:
    """Raise `OSError` if the folder of `path` does not exist, before any work is spent on it."""
    if not Path(path).parent.is_dir():
        raise OSError(errno.ENOENT, "No such directory", str(Path(path).parent))


def write_atomically(path: FilePath, chunks: Iterable[bytes | memoryview]) -> None:
    """Write `chunks` to a temporary file beside `path`, then rename it to `path`."""
    if os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as device:  # A pipe or a device cannot be replaced.
            device.writelines(chunks)
        return
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".{os.urandom(6).hex()}.part")
    try:
        with temporary.open("xb") as file:
            if target.exists():
                # Before writing, since a killed process leaves the temporary file behind.
                temporary.chmod(stat.S_IMODE(target.stat().st_mode))
            file.writelines(chunks)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if temporary.exists():
            temporary.unlink()
