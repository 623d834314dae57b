"""pywrapfst's `Compiler`, which makes a machine from lines of AT&T text."""

from wfst.compat.pynini.errors import FstOpError
from wfst.compat.pynini.fst import Fst
from wfst.compat.pynini.symbols import NO_SYMBOL, SymbolTable
from wfst.compat.pynini.weights import Arc


class Compiler:
    """Takes lines as a file does. Unlike our reader of such text, it guesses nothing from them."""

    def __init__(
        self,
        fst_type: str = "vector",
        arc_type: str = "standard",
        isymbols: SymbolTable | None = None,
        osymbols: SymbolTable | None = None,
        ssymbols: SymbolTable | None = None,
        acceptor: bool = False,
        keep_isymbols: bool = False,
        keep_osymbols: bool = False,
        keep_state_numbering: bool = False,
    ) -> None:
        self._blank = Fst(arc_type).set_input_symbols(isymbols if keep_isymbols else None)
        self._blank.set_output_symbols(osymbols if keep_osymbols else None)
        self._tables = (ssymbols, ssymbols, isymbols, osymbols)[: 3 if acceptor else 4]
        self._keeps_numbers, self._text = keep_state_numbering, list[str]()

    def write(self, expression: str) -> None:
        """Add one or more lines."""
        self._text += expression.split("\n")

    def compile(self) -> Fst:
        """Return the machine of the lines so far, and forget them."""
        fst, lines, self._text = self._blank.copy(), self._text, []
        renumbered: dict[int, int] = {}

        def state(number: int) -> int:
            if not self._keeps_numbers:
                number = renumbered.setdefault(number, len(renumbered))
            fst.add_states(number + 1 - fst.num_states())
            return number

        for line in filter(str.strip, lines):
            fields = line.replace("\t", " ").split(" ")
            fields = [field for field in fields if field]
            width = 1 if len(fields) <= 2 else len(self._tables)
            numbers = list(map(_number, fields[:width], self._tables))
            if len(fields) - width not in (0, 1) or NO_SYMBOL in numbers:
                raise FstOpError(f"{line!r} is no arc or final state, or has an unknown symbol")
            source, weight = state(numbers[0]), fields[width] if len(fields) > width else None
            if fst.start() < 0:
                fst.set_start(source)
            if width == 1:
                fst.set_final(source, weight)
            else:
                fst.add_arc(source, Arc(numbers[2], numbers[-1], weight, state(numbers[1])))
        return fst


def _number(field: str, table: SymbolTable | None) -> int:
    if table is not None:
        return int(table.find(field))
    return int(field) if field.isdecimal() else NO_SYMBOL
