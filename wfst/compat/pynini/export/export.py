"""Collects named machines, and writes them as a FAR archive."""

import os
from typing import Any

from wfst.compat.pynini import Far, Fst


class Exporter:
    """Takes machines as `exporter[name] = fst`. `close` writes them, in order of name."""

    def __init__(
        self,
        filename: str | os.PathLike[str],
        arc_type: str = "standard",
        far_type: Any = "default",
    ) -> None:
        self._filename, self._arc_type, self._far_type = os.fspath(filename), arc_type, far_type
        self._fsts: dict[str, Fst] = {}
        self._is_open = True

    def __setitem__(self, name: str, fst: Fst) -> None:
        self._check_open()
        self._fsts[name] = fst

    def close(self) -> None:
        """Write the archive."""
        self._check_open()
        with Far(self._filename, "w", arc_type=self._arc_type, far_type=self._far_type) as far:
            for name in sorted(self._fsts):
                far[name] = self._fsts[name]
        self._is_open = False

    def _check_open(self) -> None:
        if not self._is_open:
            raise AssertionError(f"{self._filename} is written already; make a new Exporter")
