"""`MutableFst`: a machine's states and arcs, one at a time, and its files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import numpy as np

from wfst.algorithms.connect import subgraph_with_arcs
from wfst.algorithms.small.arc_lists import ArcLists, ListedArc, as_graph, as_lists
from wfst.compat.pynini.algebra import bare
from wfst.compat.pynini.errors import FstIndexError, FstIOError, FstOpError, check_option, raising
from wfst.compat.pynini.properties import FstProperties, properties_of
from wfst.compat.pynini.symbols import SymbolTable, symbols_of, table_of
from wfst.compat.pynini.weights import WEIGHT_TYPES, Arc, Weight, WeightLike, cost_of, cost_text
from wfst.core.arrays import INF
from wfst.core.atomic_write import FilePath
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.semirings import LOG, TROPICAL
from wfst.formats.toolkits import openfst
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines import fst as native
from wfst.machines.named_graph import EMPTY_MACHINE, NamedGraph

T = TypeVar("T")


class MutableFst:
    """Holds an immutable machine with bare labels, and exchanges it for another on each change.

    While states and arcs are edited one at a time they are kept as lists, and the machine is made
    from those when it is next needed. Symbol tables are only carried along.
    """

    _held: NamedGraph | None = EMPTY_MACHINE  # None if `_lists` has changed since it was made.
    _lists: ArcLists | None = None  # Never shared with another machine.
    _arc_type = "standard"
    _input_table: SymbolTable | None = None
    _output_table: SymbolTable | None = None

    def __init__(self, arc_type: str = "standard") -> None:
        check_option("arc type", arc_type, WEIGHT_TYPES)
        self._arc_type = arc_type

    @property
    def _machine(self) -> NamedGraph:
        if self._held is None:
            graph = self._graph()
            self._held = EMPTY_MACHINE if graph.start == NO_STATE else bare(graph)
        return self._held

    def _graph(self) -> Graph:
        """Return the arrays, which unlike `_machine` may have states but no start."""
        if self._lists is None:
            return self._machine.graph
        if not self.verify():
            raise FstOpError("an arc has a negative label, or enters a state that was never added")
        return as_graph(self._lists)

    def _hold(self, machine: NamedGraph) -> Self:
        self._held, self._lists = machine, None
        return self

    def _with(self, machine: NamedGraph) -> Self:
        """Return a new object for `machine`, with this one's arc type and symbol tables."""
        fst = object.__new__(type(self))
        fst._held, fst._arc_type = machine, self._arc_type
        if self._input_table or self._output_table:
            fst.set_input_symbols(self._input_table).set_output_symbols(self._output_table)
        return fst

    def _read_lists(self, *states: int) -> ArcLists:
        lists = self._lists or as_lists(self._machine.graph)
        for state in states:
            if not 0 <= state < len(lists.rows):
                raise FstIndexError(f"State index out of range: {state}, of {len(lists.rows)}")
        return lists

    def _edit_lists(self, *states: int) -> ArcLists:
        start, rows, finals = self._read_lists(*states)
        if self._lists is None:
            self._lists = ArcLists(start, list(map(list, rows)), list(finals))
        self._held = None
        return self._lists

    def copy(self) -> Self:
        """Return a machine that can be changed apart from this one. The arrays are shared."""
        fst = self._with(self._machine)
        if self._lists is not None and self._lists.start == NO_STATE:
            fst._lists = as_lists(self._graph())
        return fst

    __copy__ = copy

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the indexes that are cached with the arrays, which are larger than those."""
        return vars(self) | {"_held": self._held and bare(replace(self._held.graph))}

    # Conversion and files

    @classmethod
    def from_wfst(cls, fst: native.Fst) -> Self:
        """Return the machine of a `wfst.Fst`, with its labels and tables, less its failure arcs."""
        return cls._from_stored(fst.remove_failures(), "log" if fst.semiring is LOG else "standard")

    @classmethod
    def _from_stored(cls, fst: native.Fst, arc_type: str) -> Self:
        result = cls(arc_type)
        result._input_table = table_of(fst.input_symbols)
        result._output_table = table_of(fst.output_symbols)
        return result._hold(bare(native.graph_of(fst)))

    def to_wfst(self) -> native.Fst:
        """Return the machine as a `wfst.Fst`, which shares its arrays."""
        graph = self._machine.graph
        inputs = symbols_of(self._input_table, graph.inputs)
        outputs = symbols_of(self._output_table, graph.outputs)
        semiring = TROPICAL if self._arc_type == "standard" else LOG
        return native.make_fst(graph, Naming(NUMBERED, inputs, outputs), semiring)

    @classmethod
    def from_pywrapfst(cls, fst: MutableFst) -> Self:
        """Return a copy of `fst`: here the two modules share their classes."""
        result = cls()
        vars(result).update(vars(fst.copy()))
        return result

    @classmethod
    @raising(FstIOError)
    def read(cls, filename: FilePath) -> Self:
        """Read a machine from a binary file of OpenFst."""
        return cls._from_bytes(Path(filename).read_bytes(), str(filename))

    @classmethod
    @raising(FstIOError)
    def read_from_string(cls, state: bytes) -> Self:
        """Read a machine from the bytes of such a file."""
        return cls._from_bytes(state, "<bytes>")

    @classmethod
    def _from_bytes(cls, data: bytes, name: str) -> Self:
        return cls._from_stored(openfst.read(data, name), arc_type_in(data))

    @raising(FstIOError)
    def write_to_string(self) -> bytes:
        """Return the bytes of a binary file of OpenFst."""
        return b"".join(openfst.write(self.to_wfst(), self._arc_type))  # type: ignore[arg-type]

    @raising(FstIOError)
    def write(self, filename: FilePath) -> None:
        """Write a binary file of OpenFst."""
        Path(filename).write_bytes(self.write_to_string())

    def print(
        self,
        isymbols: SymbolTable | None = None,
        osymbols: SymbolTable | None = None,
        ssymbols: SymbolTable | None = None,
        acceptor: bool = False,
        show_weight_one: bool = False,
        missing_sym: str = "",
    ) -> str:
        """Return the machine in AT&T's text format, with the start state first."""
        start, rows, finals = self._read_lists()
        tables = ssymbols, ssymbols, isymbols or self._input_table, osymbols or self._output_table
        width = 3 if acceptor and self._machine.is_acceptor() else 4

        def line(numbers: tuple[int, ...], cost: float) -> str:
            pairs = zip(tables, numbers, strict=False)
            fields = [str(n if t is None else t.find(n) or missing_sym) for t, n in pairs]
            if cost or show_weight_one:
                fields.append(cost_text(cost, self.weight_type(), 6))
            return "\t".join(fields) + "\n"

        lines = []
        for state in sorted(range(len(rows) if start != NO_STATE else 0), key=start.__ne__):
            lines += [line((state, *arc[:3])[:width], arc[3]) for arc in rows[state]]
            if finals[state] < INF or not rows[state]:
                lines.append(line((state,), finals[state]))
        return "".join(lines)

    def draw(
        self,
        source: FilePath,
        isymbols: SymbolTable | None = None,
        osymbols: SymbolTable | None = None,
        *layout: Any,
        **named_layout: Any,
    ) -> None:
        """Write the machine in Graphviz's DOT language. The layout is ours, whatever is asked."""
        fst = self.copy().set_input_symbols(isymbols or self._input_table)
        picture = fst.set_output_symbols(osymbols or self._output_table).to_wfst().draw()
        Path(source).write_text(picture.dot, "utf-8")

    def _repr_svg_(self) -> str:
        return self.to_wfst().draw().svg

    def __str__(self) -> str:
        return self.print()

    def __repr__(self) -> str:
        return f"<vector Fst at {id(self):#x}>"

    # Types, tables and properties

    def arc_type(self) -> str:
        """Return "standard", "log" or "log64"."""
        return self._arc_type

    def weight_type(self) -> str:
        """Return "tropical", "log" or "log64"."""
        return WEIGHT_TYPES[self._arc_type]

    def fst_type(self) -> str:
        """Return "vector"."""
        return "vector"

    def input_symbols(self) -> SymbolTable | None:
        """Return the table of the input labels, if there is one."""
        return self._input_table

    def output_symbols(self) -> SymbolTable | None:
        """Return the table of the output labels, if there is one."""
        return self._output_table

    mutable_input_symbols, mutable_output_symbols = input_symbols, output_symbols

    def set_input_symbols(self, syms: SymbolTable | None) -> Self:
        """Attach a copy of `syms` to the input labels."""
        self._input_table = syms and syms.copy()
        return self

    def set_output_symbols(self, syms: SymbolTable | None) -> Self:
        """Attach a copy of `syms` to the output labels."""
        self._output_table = syms and syms.copy()
        return self

    def properties(self, mask: FstProperties, test: bool) -> FstProperties:
        """Return those of the properties in `mask` that hold. All are known, whatever `test` is."""
        return properties_of(self._graph(), mask)

    def set_properties(self, props: FstProperties, mask: FstProperties) -> Self:
        """Do nothing, since properties are not stored."""
        return self

    def verify(self) -> bool:
        """Say whether every arc enters a state, and has no negative label."""
        rows = self._lists.rows if self._lists else []
        return all(arc[0] < len(rows) and min(arc[:3]) >= 0 for row in rows for arc in row)

    # Reading states and arcs

    def start(self) -> int:
        """Return the start state, or `NO_STATE_ID`."""
        return (self._lists or self._machine.graph).start

    def num_states(self) -> int:
        """Return the number of states."""
        return len((self._lists or self._machine.graph).finals)

    num_states_if_known = num_states

    def states(self) -> Cursor[int]:
        """Return an iterator over the states."""
        return Cursor(range(self.num_states()))

    def final(self, state: int) -> Weight:
        """Return the final weight of `state`."""
        return Weight(self.weight_type(), self._read_lists(state).finals[state])

    def arcs(self, state: int) -> Cursor[Arc]:
        """Return an iterator over copies of the arcs that leave `state`."""
        kind, row = self.weight_type(), self._read_lists(state).rows[state]
        return Cursor(Arc(i, o, Weight(kind, cost), target) for target, i, o, cost in row)

    def num_arcs(self, state: int) -> int:
        """Return the number of arcs that leave `state`."""
        return len(self._read_lists(state).rows[state])

    def num_input_epsilons(self, state: int) -> int:
        """Return the number of arcs that leave `state` and read nothing."""
        return sum(arc[1] == EPSILON for arc in self._read_lists(state).rows[state])

    def num_output_epsilons(self, state: int) -> int:
        """Return the number of arcs that leave `state` and write nothing."""
        return sum(arc[2] == EPSILON for arc in self._read_lists(state).rows[state])

    # Editing states and arcs

    def add_state(self) -> int:
        """Add a state, and return its number."""
        _, rows, finals = self._edit_lists()
        rows.append([])
        finals.append(INF)
        return len(rows) - 1

    def add_states(self, n: int) -> None:
        """Add `n` states."""
        for _ in range(n):
            self.add_state()

    def set_start(self, state: int) -> Self:
        """Make `state` the start."""
        self._lists = self._edit_lists(state)._replace(start=int(state))
        return self

    def set_final(self, state: int, weight: WeightLike | None = None) -> Self:
        """Set the final weight of `state`. By default it stops for free."""
        self._edit_lists(state).finals[state] = cost_of(weight)
        return self

    def add_arc(self, state: int, arc: Arc) -> Self:
        """Add an arc that leaves `state`."""
        self._edit_lists(state).rows[state].append(_listed(arc))
        return self

    def mutable_arcs(self, state: int) -> MutableArcCursor:
        """Return an iterator over the arcs that leave `state`, whose `set_value` changes them."""
        return MutableArcCursor(self, state)

    def delete_arcs(self, state: int, n: int = 0) -> Self:
        """Delete the last `n` arcs that leave `state`; by default, all."""
        del self._edit_lists(state).rows[state][-n:]
        return self

    def delete_states(self, states: Iterable[int] | None = None) -> Self:
        """Delete `states` and their arcs, and renumber the rest. By default, delete all."""
        if not (states := list(states or ())):
            return self._hold(EMPTY_MACHINE)
        self._read_lists(*states)
        graph = self._graph()
        kept = ~np.isin(np.arange(graph.num_states), states)
        has_start = graph.start != NO_STATE and kept[graph.start]
        graph = replace(graph, start=graph.start if has_start else int(kept.argmax()))
        lists = as_lists(subgraph_with_arcs(graph, kept, np.ones(graph.num_arcs, np.bool_)).graph)
        self._held, self._lists = None, lists if has_start else lists._replace(start=NO_STATE)
        return self

    def reserve_arcs(self, state: int, n: int) -> Self:
        """Do nothing, since lists grow as needed."""
        return self

    def reserve_states(self, n: int) -> Self:
        """Do nothing, since lists grow as needed."""
        return self


class Cursor(Generic[T]):
    """An iterator over states or arcs, which can also be moved by hand."""

    def __init__(self, items: Iterable[T]) -> None:
        self._items, self._position = list(items), 0

    def done(self) -> bool:
        """Say whether the cursor is past the last item."""
        return self._position >= len(self._items)

    def value(self) -> T:
        """Return the present item."""
        if self.done():
            raise FstOpError("Can't get value from an exhausted iterator")
        return self._items[self._position]

    def next(self) -> None:
        """Go on to the next item."""
        self._position += 1

    def position(self) -> int:
        """Return the number of items before this one."""
        return self._position

    def seek(self, a: int) -> None:
        """Go to position `a`."""
        self._position = a

    def reset(self) -> None:
        """Go back to the first item."""
        self._position = 0

    def __iter__(self) -> Iterator[T]:
        return self

    def __next__(self) -> T:
        if self.done():
            raise StopIteration
        self._position += 1
        return self._items[self._position - 1]


class MutableArcCursor(Cursor[Arc]):
    """A cursor over one state's arcs that can replace the present one, in a `for` loop too."""

    def __init__(self, fst: MutableFst, state: int) -> None:
        super().__init__(fst.arcs(state))
        self._fst, self._state = fst, state

    def set_value(self, arc: Arc) -> None:
        """Replace the present arc."""
        self.value()
        self._items[self._position] = arc.copy()
        self._fst._edit_lists(self._state).rows[self._state][self._position] = _listed(arc)

    def __iter__(self) -> Iterator[Arc]:
        while not self.done():
            yield self.value()
            self.next()


def arc_type_in(data: bytes) -> str:
    """Return the arc type of the first machine in the bytes of a valid file or archive."""
    head = data.find(openfst.MAGIC)
    found = re.search(rb"\0(standard|log64|log)", data[head : head + 40])
    return found[1].decode() if found else "standard"


def _listed(arc: Arc) -> ListedArc:
    return int(arc.nextstate), int(arc.ilabel), int(arc.olabel), cost_of(arc.weight)
