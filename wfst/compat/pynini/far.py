"""`Far`: an archive of machines, open for reading or for writing."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from wfst.compat.pynini.errors import FstArgError, FstIOError, FstOpError, check_option, raising
from wfst.compat.pynini.fst import Fst
from wfst.compat.pynini.mutable import arc_type_in
from wfst.compat.pynini.weights import WEIGHT_TYPES
from wfst.core.atomic_write import FilePath
from wfst.formats.toolkits import far, openfst
from wfst.machines import fst as native


class Far:
    """An archive, with a cursor for reading. One that is written is complete once it is closed.

    `mode` is "r" or "w". In writing, `far_type` is "sttable" (the default), "stlist", or "fst" for
    a plain file of one machine.
    """

    _mode = "c"

    @raising(FstIOError)
    def __init__(
        self,
        filename: FilePath,
        mode: str = "r",
        arc_type: str = "standard",
        far_type: str = "default",
    ) -> None:
        check_option("mode", mode, ("r", "w"))
        self._name, self._position = str(filename), 0
        self._added: dict[str, native.Fst] = {}
        self._stored: Mapping[str, native.Fst] = {}
        self._arc_type: Any = arc_type
        self._far_type: Any = "sttable" if far_type == "default" else far_type
        if mode == "w":
            check_option("arc type", arc_type, WEIGHT_TYPES)
            check_option("FAR type", self._far_type, ("fst", "stlist", "sttable"))
            self._file = Path(filename).open("wb")  # noqa: SIM115
        else:
            self._read(Path(filename).read_bytes())
        self._keys, self._mode = list(self._stored), mode

    def _read(self, data: bytes) -> None:
        if far.looks_like(data):
            self._stored = far.read(data, self._name)
            self._far_type = "stlist" if data.startswith(far.LIST_MAGIC) else "sttable"
        else:
            self._stored, self._far_type = {self._name: openfst.read(data, self._name)}, "fst"
        self._arc_type = arc_type_in(data)

    def _require(self, mode: str) -> None:
        if self._mode != mode:
            raise FstOpError(f"Cannot invoke method in current mode: {self._mode!r}")

    def error(self) -> bool:
        """Return False, since errors are raised."""
        return False

    def arc_type(self) -> str:
        """Return the machines' arc type."""
        return str(self._arc_type)

    def closed(self) -> bool:
        """Say whether the archive is closed."""
        return self._mode == "c"

    def far_type(self) -> str:
        """Return "sttable", "stlist", "fst" or "closed"."""
        return "closed" if self.closed() else str(self._far_type)

    def mode(self) -> str:
        """Return "r", "w", or "c" once it is closed."""
        return self._mode

    def name(self) -> str:
        """Return the name of the file."""
        return self._name

    def done(self) -> bool:
        """Say whether the cursor is past the last machine."""
        self._require("r")
        return self._position >= len(self._keys)

    def find(self, key: str) -> bool:
        """Move the cursor to the first name that is not before `key`, and say if it is `key`."""
        self._require("r")
        self._position = sum(name < key for name in self._keys)
        return key in self._stored

    def get_key(self) -> str:
        """Return the name at the cursor."""
        if self.done():
            raise FstOpError(f"the cursor is past the last machine of {self._name}")
        return self._keys[self._position]

    @raising(FstIOError)
    def get_fst(self) -> Fst:
        """Return the machine at the cursor."""
        return Fst._from_stored(self._stored[self.get_key()], self._arc_type)

    def next(self) -> None:
        """Move the cursor to the next machine."""
        self._require("r")
        self._position += 1

    def reset(self) -> None:
        """Move the cursor to the first machine."""
        self._require("r")
        self._position = 0

    def __getitem__(self, key: str) -> Fst:
        if not self.find(key):
            raise KeyError(key)
        return self.get_fst()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> tuple[str, Fst]:
        if self.done():
            raise StopIteration
        member = self.get_key(), self.get_fst()
        self.next()
        return member

    def add(self, key: str, fst: Fst) -> None:
        """Add a machine as it is now. The names may come in any order."""
        self._require("w")
        if not key or key in self._added or (self._added and self._far_type == "fst"):
            raise FstArgError(f"{self._name} has no place for a machine called {key!r}")
        if fst.arc_type() != self._arc_type:
            raise FstOpError(f"{self._name} holds {self._arc_type} arcs, not {fst.arc_type()}")
        self._added[key] = fst.to_wfst()

    __setitem__ = add

    @raising(FstIOError)
    def close(self) -> None:
        """Finish the file."""
        mode, self._mode = self._mode, "c"
        if mode == "w":
            with self._file:
                if self._far_type != "fst":
                    self._file.writelines(far.write(self._added, self._far_type, self._arc_type))
                elif self._added:
                    self._file.writelines(openfst.write(self._added.popitem()[1], self._arc_type))

    __del__ = close

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<{self.far_type()} Far {self._name!r}, mode {self._mode!r} at {id(self):#x}>"


class FarReader(Far):
    """pywrapfst's name for an archive that is read."""

    @classmethod
    def open(cls, source: FilePath) -> Self:
        """Open one archive."""
        return cls(source)


class FarWriter(Far):
    """pywrapfst's name for an archive that is written. It is complete once it is deleted."""

    @classmethod
    def create(
        cls, source: FilePath, arc_type: str = "standard", far_type: str = "default"
    ) -> Self:
        """Begin an archive."""
        return cls(source, "w", arc_type, far_type)
