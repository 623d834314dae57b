"""`SymbolTable`: a mutable table of symbols, which machines carry but do not compute with."""

from __future__ import annotations

import hashlib
import re
import struct
from collections.abc import Iterator
from pathlib import Path

from wfst.compat.pynini.errors import FstIOError, raising
from wfst.core.arrays import Ints
from wfst.core.atomic_write import FilePath
from wfst.core.symbols import Symbols, names_and_labels
from wfst.formats.toolkits import openfst
from wfst.inference.symbol_matching import with_numeric_names

NO_LABEL = NO_STATE_ID = NO_SYMBOL = -1
_MAGIC = struct.pack("<i", 2125658996)


class SymbolTable:
    """Symbols and their labels, in the order of addition."""

    def __init__(self, name: str = "<unspecified>") -> None:
        self._name, self._available = name, 0
        self._labels: dict[str, int] = {}
        self._symbols: dict[int, str] = {}

    def add_symbol(self, symbol: str, key: int = NO_SYMBOL) -> int:
        """Add `symbol` if it is new, by default with the next free label. Returns its label."""
        if symbol not in self._labels:
            key = self._available if key == NO_SYMBOL else key
            self._labels[symbol], self._symbols[key] = key, symbol
            self._available = max(self._available, key + 1)
        return self._labels[symbol]

    def add_table(self, syms: SymbolTable) -> None:
        """Add the symbols of another table, with free labels."""
        for _, symbol in syms:
            self.add_symbol(symbol)

    def available_key(self) -> int:
        """Return the next free label."""
        return self._available

    def checksum(self) -> bytes:
        """Return a digest of the symbols, which is not that of OpenFst."""
        return hashlib.sha256(repr(list(self._labels)).encode()).digest()

    def labeled_checksum(self) -> bytes:
        """Return a digest of the symbols and their labels, which is not that of OpenFst."""
        return hashlib.sha256(repr(sorted(self)).encode()).digest()

    def copy(self) -> SymbolTable:
        """Return a table that can be changed apart from this one."""
        table = SymbolTable(self._name)
        table._labels, table._symbols = self._labels.copy(), self._symbols.copy()
        table._available = self._available
        return table

    __copy__ = copy

    def find(self, key: str | int) -> int | str:
        """Return the label of a symbol (`NO_SYMBOL` if none), or the symbol of a label (or "")."""
        if isinstance(key, str):
            return self._labels.get(key, NO_SYMBOL)
        return self._symbols.get(key, "")

    def get_nth_key(self, pos: int) -> int:
        """Return the label of the symbol at position `pos`, or `NO_SYMBOL`."""
        return list(self._symbols)[pos] if 0 <= pos < len(self._symbols) else NO_SYMBOL

    def member(self, key: str | int) -> bool:
        """Say whether the table has this symbol or label."""
        return key in self._labels or key in self._symbols

    __contains__ = member

    def name(self) -> str:
        """Return the table's name."""
        return self._name

    def set_name(self, new_name: str) -> None:
        """Change the table's name."""
        self._name = new_name

    def num_symbols(self) -> int:
        """Return the number of symbols."""
        return len(self._labels)

    def __iter__(self) -> Iterator[tuple[int, str]]:
        return iter([(label, symbol) for symbol, label in self._labels.items()])

    def __repr__(self) -> str:
        return f"<SymbolTable {self._name!r} at {id(self):#x}>"

    @classmethod
    @raising(FstIOError)
    def read_text(cls, source: FilePath, *, sep: str = "\t ") -> SymbolTable:
        """Read lines of a symbol and its label, divided by any of the characters of `sep`."""
        table, field = cls(str(source)), re.compile(f"[^{re.escape(sep)}]+")
        for number, line in enumerate(Path(source).read_bytes().decode().split("\n"), 1):
            if fields := field.findall(line):
                if len(fields) != 2 or not fields[1].isdecimal():
                    raise FstIOError(f"{source}, line {number}: expected a symbol and its label")
                table.add_symbol(fields[0], int(fields[1]))
        return table

    @raising(FstIOError)
    def write_text(self, source: FilePath, *, sep: str = "\t ") -> None:
        """Write a line for each symbol, with the first character of `sep` before its label."""
        Path(source).write_bytes("".join(f"{s}{sep[0]}{label}\n" for label, s in self).encode())

    @classmethod
    @raising(FstIOError)
    def read(cls, source: FilePath) -> SymbolTable:
        """Read a table in OpenFst's binary form."""
        data, position = Path(source).read_bytes(), len(_MAGIC)

        def entry() -> tuple[str, int]:
            nonlocal position
            (size,) = struct.unpack_from("<I", data, position)
            text, number = struct.unpack_from(f"<{size}sq", data, position + 4)
            position += size + 12
            return text.decode(), number

        try:
            if data.startswith(_MAGIC):
                table = cls(entry()[0])
                position += 8
                for _ in range(struct.unpack_from("<q", data, position - 8)[0]):
                    table.add_symbol(*entry())
                return table
        except (struct.error, UnicodeDecodeError):
            pass
        raise FstIOError(f"{source} is not a whole binary symbol table; for text, use read_text")

    @classmethod
    @raising(FstIOError)
    def read_fst(cls, source: FilePath, input_table: bool) -> SymbolTable:
        """Read the input or the output table of a machine's binary file."""
        fst = openfst.read(Path(source).read_bytes(), str(source))
        if table := table_of(fst.input_symbols if input_table else fst.output_symbols):
            return table
        raise FstIOError(f"the machine in {source} has no such symbol table")

    def write_to_string(self) -> bytes:
        """Return the table in OpenFst's binary form."""

        def entry(number: int, text: str) -> bytes:
            raw = text.encode()
            return struct.pack(f"<I{len(raw)}sq", len(raw), raw, number)

        head = _MAGIC + entry(self._available, self._name) + struct.pack("<q", len(self._labels))
        return head + b"".join(entry(*pair) for pair in self)

    @raising(FstIOError)
    def write(self, source: FilePath) -> None:
        """Write the table in OpenFst's binary form."""
        Path(source).write_bytes(self.write_to_string())


def compact_symbol_table(syms: SymbolTable) -> SymbolTable:
    """Return the table with its labels renumbered from 0, in the same order."""
    table = SymbolTable(syms.name() + "_compact")
    for _, symbol in sorted(syms):
        table.add_symbol(symbol)
    return table


def merge_symbol_table(lhs: SymbolTable, rhs: SymbolTable) -> SymbolTable:
    """Return the symbols of both tables. Those of `rhs` get new labels where theirs are taken."""
    table = lhs.copy()
    for label, symbol in rhs:
        if not table.member(label):
            table.add_symbol(symbol, label)
    table.add_table(rhs)
    return table


def table_of(symbols: Symbols | None) -> SymbolTable | None:
    """Return one of our tables as a `SymbolTable`."""
    if symbols is None:
        return None
    table = SymbolTable()
    table.add_symbol("<eps>", 0)
    for name, label in names_and_labels(symbols):
        table.add_symbol(str(name), label)
    return table


def symbols_of(table: SymbolTable | None, labels: Ints) -> Symbols | None:
    """Return a `SymbolTable` as one of ours, which names all of `labels` but not label 0."""
    if table is None:
        return None
    return with_numeric_names(Symbols({name: label for label, name in table if label}), labels)
