"""Standard output that is UTF-8, and that either takes all that is printed or raises an error."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from io import BufferedWriter, FileIO, TextIOWrapper
from typing import Any

_NAME = "standard output"


class _Output(FileIO):
    """A file or a pipe. After its first error it discards what it is given."""

    _has_failed = False

    def write(self, data: Any) -> int:
        if self._has_failed:  # Or each later flush, down to Python's last, would fail again.
            return len(data)
        try:
            return super().write(data)
        except OSError as error:
            self._has_failed = True
            raise _explained(error) from None


def _explained(error: OSError) -> OSError:
    """Name the stream in `error`. Windows reports a closed pipe as an invalid argument."""
    if error.errno == errno.EINVAL:
        return BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE), _NAME)
    return OSError(error.errno, error.strerror, _NAME)


@contextmanager
def checked_output() -> Iterator[None]:
    """Set up the standard streams for a command, and flush its output at the end."""
    _open_missing_streams()
    stream = sys.stdout
    if isinstance(stream, TextIOWrapper):
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
        if stream is sys.__stdout__ and not stream.isatty():
            # With PYTHONUNBUFFERED, Python's own stream does not notice a disk that fills
            # mid-write.
            stream = TextIOWrapper(
                BufferedWriter(_Output(stream.fileno(), "w", closefd=False)),
                encoding=stream.encoding,
                errors=stream.errors,
                line_buffering=stream.write_through,
            )
    with redirect_stdout(stream):
        try:
            yield
        finally:
            try:
                stream.flush()
            except OSError as error:
                raise _explained(error) from None


def _open_missing_streams() -> None:
    """Put the null device in the place of a closed stream, as after `2>&-`.

    Python makes such a stream None, and `print` then sends errors to standard output.
    """
    for name, mode in ("stdin", "r"), ("stdout", "w"), ("stderr", "w"):
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, mode, encoding="utf-8"))  # noqa: SIM115
