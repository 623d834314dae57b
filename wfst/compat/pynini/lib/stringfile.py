"""Writes the tables that `string_file` reads."""

from collections.abc import Iterable
from typing import IO

from wfst.compat import pynini
from wfst.core.errors import warn


def escape(string: str) -> str:
    """Escape brackets, backslashes and `#`."""
    return pynini.escape(string).replace("#", "\\#")


def writeline(file: IO[str], line: Iterable[str]) -> None:
    """Write a row: an input, and perhaps an output and a weight."""
    fields = [escape(field) for field in line]
    if not 1 <= len(fields) <= 3:
        warn(f"the row {fields} has {len(fields)} fields, but string_file reads 1 to 3")
    file.write("\t".join(fields) + "\n")


def writelines(file: IO[str], lines: Iterable[Iterable[str]]) -> None:
    """Write several rows."""
    for line in lines:
        writeline(file, line)
