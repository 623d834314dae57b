"""The methods of `Fst` that make machines from machines."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any, Self, TypeAlias

import numpy as np

from wfst.algorithms import rational, relabel
from wfst.algorithms.phi_rho import NO_PHI_RHO, effective_finals
from wfst.algorithms.relabel import Side
from wfst.algorithms.reverse import reverse
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.options import check_choice, check_count
from wfst.core.semirings import LOG, TROPICAL
from wfst.core.symbols import Name
from wfst.core.validation import checked_cost
from wfst.inference.path import Naming
from wfst.inference.phi_rho import trimmed
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import merge_tables
from wfst.machines.base import Machine
from wfst.machines.build.from_arcs import Names, as_table, check_labels
from wfst.machines.build.string_labels import Text, is_text, labelled, tokens_of
from wfst.machines.model import Model
from wfst.machines.ops.compose import composed, limits_of
from wfst.machines.ops.relabel import Renaming, label_of, renamed

Operand: TypeAlias = Model | Text


class Algebra(Machine):
    """Wherever a machine is due, a str stands for its characters and a list for its tokens."""

    def compose(
        self, other: Operand, *, max_states: int | None = None, max_arcs: int | None = None
    ) -> Self:
        """Return `self @ other`: the trimmed machine that feeds this one's output to `other`.

        Each pair of paths gives exactly one path, epsilons or not. Symbols match by name, or by
        number where a side has no table. Raises `LimitError` if, before trimming, it has over
        `max_states` (10 million, or 20 times the operands' size) or `max_arcs` (50 million, or 50
        times).

        >>> path = (wfst.cross("chat", "cat") @ wfst.cross("cat", "Katze")).shortest_path()
        >>> "".join(path.input), "".join(path.output)
        ('chat', 'Katze')
        """
        right, limits = self._operand(other), limits_of(max_states, max_arcs)
        return composed(self, right, limits).machine(type(self), self, right)

    def union(self, *others: Operand) -> Self:
        """Return `self | other | ...`, which has the paths of all."""
        return self._joined([self, *others], rational.union)

    def concat(self, *others: Operand) -> Self:
        """Return `self + other + ...`, which has a path of each in turn."""
        return self._joined([self, *others], rational.concatenation)

    def closure(self, least: int = 0, most: int | None = None) -> Self:
        """Return the machine repeated `least` to `most` times; by default, any number (star).

        >>> ["".join(path.input) for path in wfst.acceptor("ab", cost=1).closure(1, 3).paths()]
        ['ab', 'abab', 'ababab']
        """
        least = check_count("least", least)
        most = None if most is None else check_count("most", most, least)
        return self._joined([self], lambda graphs: rational.repeated(graphs[0], least, most))

    def plus(self) -> Self:
        """Return the machine repeated once or more."""
        return self.closure(1)

    def optional(self) -> Self:
        """Return the machine, or nothing."""
        return self.closure(0, 1)

    def weighted(self, *, cost: float | None = None, probability: float | None = None) -> Self:
        """Return the machine with `cost` added to each path, or `probability` multiplied in."""
        graph = replace(self._graph, finals=self._graph.finals + checked_cost(cost, probability))
        return self._of(graph, self._naming, self._semiring or (LOG if cost is None else TROPICAL))

    def intersect(self, other: Operand) -> Self:
        """Return `self & other`: the strings of both acceptors, with their weights multiplied."""
        return self._acceptor("intersect").compose(self._operand(other)._acceptor("intersect"))

    def trim(self) -> Self:
        """Return the machine without the states and arcs that lie on no accepting path."""
        return self._kept(trimmed(self._graph, self._special))

    def invert(self) -> Self:
        """Return the machine with input and output swapped."""
        if self._special != NO_PHI_RHO and self.is_acceptor():
            return self._projected("input")
        plain = self._spelled()
        return plain._like(relabel.invert(plain._graph), plain._naming.inverted())._fenced()

    def project(self, side: Side) -> Self:
        """Return the acceptor of this machine's "input" or "output" side."""
        check_choice("side", side, ("input", "output"))
        if side == "input" or (self._special != NO_PHI_RHO and self.is_acceptor()):
            return self._projected("input")
        return self._spelled()._projected("output")._fenced()

    def reverse(self) -> Self:
        """Return the machine that reads and writes each string backwards, with the same weight."""
        plain = self._spelled()
        return (
            self if self.start is None else plain._renumbered(reverse(plain._graph).graph)._fenced()
        )

    def relabel(
        self,
        symbols: Renaming | None = None,
        *,
        inputs: Renaming | None = None,
        outputs: Renaming | None = None,
    ) -> Self:
        """Rename `symbols` on both sides, or `inputs` or `outputs` on one. None is epsilon.

        >>> wfst.acceptor("cat").relabel(outputs={"c": "h", "t": None}).shortest_path().output
        ['h', 'a']
        """
        graph, naming = self._graph, self._naming
        read, input_table = renamed(graph.inputs, naming.inputs, symbols, inputs)
        written, output_table = renamed(graph.outputs, naming.outputs, symbols, outputs)
        graph = replace(graph, inputs=read, outputs=written)
        return self._like(graph, Naming(naming.states, input_table, output_table))._validated()

    def with_symbols(self, inputs: Names | None, outputs: Names | None) -> Self:
        """Return the machine with the same label numbers, and these tables to name them."""
        tables = [None if names is None else as_table(names) for names in (inputs, outputs)]
        check_labels(self._graph.inputs, tables[0], "input")
        check_labels(self._graph.outputs, tables[1], "output")
        return self._like(
            self._graph, Naming(self._naming.states, tables[0], tables[1])
        )._validated()

    def replace(self, parts: Mapping[Any, Operand]) -> Self:
        """Put a machine in place of each arc that reads or writes its key in `parts`.

        A part may use other keys, but not recursively. An arc's other symbol and its weight come
        before the part.

        >>> greeting = wfst.acceptor(["hello", "$NAME"]).replace({"$NAME": ["big", "world"]})
        >>> greeting.shortest_path().output
        ['hello', 'big', 'world']
        """
        if not isinstance(parts, Mapping):
            raise InputError(f"parts is {parts!r}; give a dict from symbols to machines")
        machines = {name: self._operand(part) for name, part in parts.items()}
        uses = {
            name: [key for key in machines if part._arcs_with(key).any()]
            for name, part in machines.items()
        }
        try:
            order = list(TopologicalSorter(uses).static_order())
        except CycleError as error:
            cycle = " -> ".join(map(str, error.args[1][::-1]))
            raise InputError(
                f"the parts use each other in a cycle, {cycle}, which no finite machine can do; "
                "write the repetition with closure()"
            ) from None
        result = self
        for name in reversed(order):
            result = result._replaced(name, machines[name])
        return result

    def __matmul__(self, other: Operand) -> Self:  # type: ignore[override]
        return self.compose(other) if is_operand(other) else NotImplemented

    def __rmatmul__(self, other: Operand) -> Self:  # type: ignore[override]
        return self._operand(other).compose(self) if is_operand(other) else NotImplemented

    def __or__(self, other: Operand) -> Self:
        return self.union(other) if is_operand(other) else NotImplemented

    def __ror__(self, other: Operand) -> Self:
        return self._operand(other).union(self) if is_operand(other) else NotImplemented

    def __add__(self, other: Operand) -> Self:
        return self.concat(other) if is_operand(other) else NotImplemented

    def __radd__(self, other: Operand) -> Self:
        return self._operand(other).concat(self) if is_operand(other) else NotImplemented

    def __and__(self, other: Operand) -> Self:
        return self.intersect(other) if is_operand(other) else NotImplemented

    def __rand__(self, other: Operand) -> Self:
        return self._operand(other).intersect(self) if is_operand(other) else NotImplemented

    @classmethod
    def _operand(cls, value: object) -> Self:
        if isinstance(value, cls):
            return value
        if isinstance(value, Model):
            machine = value.compile()
            return cls._of(machine._graph, machine._naming, machine._semiring)
        if not is_text(value):
            raise InputError(f"{value!r} is not a machine; give an Fst, a str or a list of symbols")
        labels, _, table = labelled([tokens_of(value, "the string")])
        return cls._of(rational.linear_graph(labels, labels), Naming(NUMBERED, table, table), None)

    @classmethod
    def _alike(cls, operands: Sequence[object]) -> list[Self]:
        """Return the machines with the same tables and semiring, and with no failing to stop."""
        machines = list(map(cls._operand, operands))
        inputs, read = merge_tables([(m._graph.inputs, m.input_symbols) for m in machines])
        outputs, written = merge_tables([(m._graph.outputs, m.output_symbols) for m in machines])
        semiring = next(filter(None, (machine._semiring for machine in machines)), None)
        return [
            cls._of(
                replace(
                    m._graph, inputs=a, outputs=b, finals=effective_finals(m._graph, m._special)[1]
                ),
                Naming(m._naming.states, read, written),
                semiring,
            )
            for m, a, b in zip(machines, inputs, outputs, strict=True)
        ]

    @classmethod
    def _joined(cls, operands: Sequence[object], join: Callable[[list[Graph]], Graph]) -> Self:
        machines = cls._alike(operands)
        return machines[0]._renumbered(join([machine._graph for machine in machines]))

    def _acceptor(self, operation: str) -> Self:
        if not self.is_acceptor():
            raise InputError(
                f"{operation} needs acceptors, but a machine writes other symbols than it reads; "
                'use project("input") or project("output") first'
            )
        return self._projected("input")

    def _sides_with(self, name: Name) -> tuple[Any, Any]:
        reads = self._graph.inputs == label_of(name, self.input_symbols)
        return reads, self._graph.outputs == label_of(name, self.output_symbols)

    def _arcs_with(self, name: Name) -> Any:
        return np.logical_or(*self._sides_with(name))

    def _replaced(self, name: Name, part: "Algebra") -> Self:
        if self._graph.start == NO_STATE or not self._arcs_with(name).any():
            return self
        host = self._like(self._unfailing)
        reads, writes = host._sides_with(name)

        def substitute(graphs: list[Graph]) -> Graph:
            inputs = np.where(reads, np.int32(EPSILON), graphs[0].inputs)
            outputs = np.where(writes, np.int32(EPSILON), graphs[0].outputs)
            graph = replace(graphs[0], inputs=inputs, outputs=outputs)
            return rational.substituted(graph, np.flatnonzero(reads | writes), graphs[1])

        return self._joined([host, part], substitute)


def is_operand(value: object) -> bool:
    """Say whether `value` can stand for a machine."""
    return isinstance(value, Model) or is_text(value)
