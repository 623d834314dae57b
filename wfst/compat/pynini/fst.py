"""`Fst`: Pynini's in-place methods and operators, and strings as operands."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from operator import index
from types import EllipsisType
from typing import Self, TypeAlias, Union

import numpy as np

from wfst.algorithms import push_weights
from wfst.algorithms.scc import component_ranks, cyclic_arcs
from wfst.algorithms.small.arc_lists import as_graph, as_lists
from wfst.compat.pynini import algebra
from wfst.compat.pynini.algebra import bare, require_acceptor, sorted_by
from wfst.compat.pynini.encoding import EncodeMapper
from wfst.compat.pynini.errors import FstArgError, FstOpError, check_option, raising, unsupported
from wfst.compat.pynini.mutable import MutableFst
from wfst.compat.pynini.paths import StringPathIterator, only_output
from wfst.compat.pynini.properties import FstProperties
from wfst.compat.pynini.symbols import NO_STATE_ID, NO_SYMBOL, SymbolTable
from wfst.compat.pynini.tokens import TokenType, labels_of, text_of
from wfst.compat.pynini.weights import WeightLike, cost_of
from wfst.core.arrays import INF, LARGEST_ID, Ints
from wfst.core.graph import NO_STATE, Graph, build_graph
from wfst.core.semirings import LOG, TROPICAL, BuiltinSemiring
from wfst.machines.named_graph import NamedGraph
from wfst.machines.ops import difference, optimize, rational

DELTA = 1 / 1024  # OpenFst's tolerance in comparing weights.
_ROUNDING = 1e-6  # Of a 32-bit weight.
_Pairs: TypeAlias = Iterable[tuple[int, int]]


class Fst(MutableFst):
    """Pynini's machine. A method changes it and returns it; an operator returns a new one.

    `to_wfst` and `Fst.from_wfst` convert to and from `wfst.Fst`.
    """

    @property
    def _semiring(self) -> BuiltinSemiring[float]:
        return TROPICAL if self._arc_type == "standard" else LOG

    def _operand(self, other: FstLike) -> NamedGraph:
        """Return the machine of `other`, which must suit this one's arc type."""
        if not isinstance(other, Fst):
            labels = labels_of(other)
            return algebra.strings(labels, labels)
        if other._arc_type != self._arc_type:
            types = f"{self._arc_type} and {other._arc_type}"
            raise FstOpError(f"the machines have two arc types, {types}; convert one with arcmap()")
        return other._machine

    # Strings

    def string(self, token_type: TokenType | None = None) -> str:
        """Return the output string of a machine that is a single path."""
        return text_of(only_output(self._machine), token_type)

    def paths(
        self, input_token_type: TokenType | None = None, output_token_type: TokenType | None = None
    ) -> StringPathIterator:
        """Return an iterator over the paths of an acyclic machine."""
        kinds = input_token_type, output_token_type
        return StringPathIterator(self._machine.graph, self.weight_type(), *kinds)

    # Rational operations

    def union(self, *fsts2: FstLike) -> Self:
        """Add the paths of other machines."""
        machines = [self._machine, *map(self._operand, fsts2)]
        return self._hold(rational.union(machines)) if fsts2 else self

    def concat(self, fst2: FstLike) -> Self:
        """Follow each path by one of another machine."""
        return self._hold(rational.concat([self._machine, self._operand(fst2)]))

    @raising(FstOpError)
    def closure(self, lower: int | str = 0, upper: int = 0) -> Self:
        """Repeat from `lower` to `upper` times; an `upper` of 0 sets no limit."""
        if isinstance(lower, str):  # As pywrapfst has it.
            check_option("closure type", lower, ("star", "plus"))
            lower = int(lower == "plus")
        return self._hold(rational.closure(self._machine, index(lower), index(upper) or None))

    @property
    def star(self) -> Self:
        """A new machine that repeats this one any number of times."""
        return self.copy().closure()

    @property
    def plus(self) -> Self:
        """A new machine that repeats this one at least once."""
        return self.copy().closure(1)

    @property
    def ques(self) -> Self:
        """A new machine in which this one is optional."""
        return self.copy().closure(0, 1)

    # Labels

    def invert(self) -> Self:
        """Swap the input and output sides."""
        self._input_table, self._output_table = self._output_table, self._input_table
        return self._hold(rational.invert(self._machine))

    def project(self, project_type: str) -> Self:
        """Copy the "input" or the "output" side to the other."""
        check_option("projection type", project_type, ("input", "output"))
        if project_type == "input":
            self.set_output_symbols(self._input_table)
            return self._hold(self._machine.projected("input"))
        self.set_input_symbols(self._output_table)
        return self._hold(self._machine.projected("output"))

    def relabel_pairs(self, ipairs: _Pairs | None = None, opairs: _Pairs | None = None) -> Self:
        """Change the labels of each side by (old, new) pairs."""
        graph, read, written = self._machine.graph, dict(ipairs or ()), dict(opairs or ())
        if not read and not written:
            raise FstArgError("No relabeling pairs specified")
        inputs, outputs = _relabelled(graph.inputs, read), _relabelled(graph.outputs, written)
        return self._hold(bare(replace(graph, inputs=inputs, outputs=outputs)))

    def relabel_tables(
        self,
        old_isymbols: SymbolTable | None = None,
        new_isymbols: SymbolTable | None = None,
        unknown_isymbol: str = "",
        attach_new_isymbols: bool = True,
        old_osymbols: SymbolTable | None = None,
        new_osymbols: SymbolTable | None = None,
        unknown_osymbol: str = "",
        attach_new_osymbols: bool = True,
    ) -> Self:
        """Give each symbol the label that it has in a new table."""
        if new_isymbols is None and new_osymbols is None:
            raise FstArgError("No new SymbolTables specified")
        ipairs = _table_pairs(old_isymbols or self._input_table, new_isymbols, unknown_isymbol)
        opairs = _table_pairs(old_osymbols or self._output_table, new_osymbols, unknown_osymbol)
        if ipairs or opairs:
            self.relabel_pairs(ipairs, opairs)
        if ipairs and attach_new_isymbols:
            self.set_input_symbols(new_isymbols)
        if opairs and attach_new_osymbols:
            self.set_output_symbols(new_osymbols)
        return self

    # Equivalent forms

    @raising(FstOpError)
    def optimize(self, compute_props: bool = False) -> Self:
        """Remove epsilons, determinize and minimize, as far as that is safe."""
        return self._hold(algebra.optimized(self._machine, self._semiring))

    def connect(self) -> Self:
        """Delete the states that lie on no accepting path."""
        return self._hold(bare(rational.trim(self._machine).graph))

    @raising(FstOpError)
    def rmepsilon(
        self,
        queue_type: str = "auto",
        connect: bool = True,
        weight: WeightLike | None = None,
        nstate: int = NO_STATE_ID,
        delta: float = _ROUNDING,
    ) -> Self:
        """Remove the arcs that neither read nor write. The result is always trimmed."""
        graph = algebra.without_epsilons(self._machine.graph, self._semiring is LOG)
        return self._hold(bare(graph))._limit(weight, nstate)

    @raising(FstOpError)
    def minimize(self, delta: float = _ROUNDING, allow_nondet: bool = False) -> Self:
        """Merge the equivalent states of a deterministic machine. Epsilon counts as a symbol."""
        if not self.properties(FstProperties["I_DETERMINISTIC"], True):
            if not allow_nondet:
                raise FstOpError("minimize needs a deterministic machine; use optimize()")
            return self._hold(bare(algebra.minimize_encoded(self._machine.graph, delta)))
        machine = optimize.minimize(
            self._machine, semiring=self._semiring, epsilons="keep", tolerance=delta
        )
        return self._hold(machine)

    @raising(FstOpError)
    def prune(
        self, delta: float = DELTA, nstate: int = NO_STATE_ID, weight: WeightLike | None = None
    ) -> Self:
        """Keep the arcs and states of the paths that are within `weight` of the best."""
        return self.connect()._limit(weight, nstate)

    def _limit(self, weight: WeightLike | None, nstate: int) -> Self:
        if (beam := cost_of(weight, INF)) < INF:
            self._require_tropical("pruning")
            self._hold(bare(optimize.prune(self._machine, beam + _ROUNDING).graph))
        if nstate != NO_STATE_ID and self.num_states() > nstate:
            unsupported("pruning to a number of states (nstate)")
        return self

    def _require_tropical(self, what: str) -> None:
        if self._arc_type != "standard":
            raise FstOpError(f'{what} needs standard arcs; use arcmap(fst, map_type="to_std")')

    @raising(FstOpError)
    def push(
        self,
        delta: float = DELTA,
        remove_total_weight: bool = False,
        reweight_type: str = "to_initial",
    ) -> Self:
        """Move weight towards the start, or with "to_final" towards the final states."""
        check_option("reweight type", reweight_type, ("to_initial", "to_final"))
        graph, in_log = self.connect()._machine.graph, self._semiring is LOG
        if reweight_type == "to_initial" or remove_total_weight:
            keep = not remove_total_weight
            graph = push_weights.push_to_start(graph, in_log=in_log, keep_total=keep).graph
        if reweight_type == "to_final":
            graph = push_weights.push_to_finals(graph, in_log=in_log)
        return self._hold(bare(graph))

    def arcsort(self, sort_type: str = "ilabel") -> Self:
        """Sort each state's arcs by "ilabel" or by "olabel". No operation needs it."""
        check_option("sort type", sort_type, ("ilabel", "olabel"))
        graph = sorted_by(self._machine.graph, "input" if sort_type == "ilabel" else "output")
        return self._hold(bare(graph))

    def topsort(self) -> Self:
        """Renumber the states so that arcs lead to higher ones. A cyclic machine stays as it is."""
        graph = self._machine.graph
        if graph.start == NO_STATE or cyclic_arcs(graph).any():
            return self
        return self._hold(bare(_renumbered(graph, np.argsort(component_ranks(graph)))))

    def encode(self, mapper: EncodeMapper) -> Self:
        """Turn what `mapper` encodes of each arc into one label."""
        return self._hold(bare(as_graph(mapper._encode(as_lists(self._machine.graph)))))

    def decode(self, mapper: EncodeMapper) -> Self:
        """Undo `encode`."""
        graph = as_graph(mapper._decode(as_lists(self._machine.graph)))
        return self._hold(bare(algebra.without_final_epsilons(graph, self._semiring is LOG)))

    def reweight(self, potentials: object, reweight_type: str = "to_initial") -> Self:
        """Raise `NotImplementedError`."""
        unsupported("reweight")

    # Operators. As in Pynini, only += and |= change the left operand.

    def __add__(self, other: FstLike) -> Self:
        return self._with(rational.concat([self._machine, self._operand(other)]))

    def __radd__(self, other: FstLike) -> Fst:
        return as_fst(other, self) + self

    def __iadd__(self, other: FstLike) -> Self:
        return self.concat(other)

    def __or__(self, other: FstLike) -> Self:
        return self._with(rational.union([self._machine, self._operand(other)]))

    def __ror__(self, other: FstLike) -> Fst:
        return as_fst(other, self) | self

    def __ior__(self, other: FstLike) -> Self:
        return self.union(other)

    @raising(FstOpError)
    def __matmul__(self, other: FstLike) -> Self:
        result = self._with(algebra.compose(self._machine, self._operand(other)))
        return result.set_output_symbols(other._output_table if isinstance(other, Fst) else None)

    def __rmatmul__(self, other: FstLike) -> Fst:
        return as_fst(other, self) @ self

    @raising(FstOpError)
    def __sub__(self, other: FstLike) -> Self:
        left, right = self._machine, self._operand(other)
        require_acceptor(left, "the first operand of difference")
        require_acceptor(right, "the second operand of difference", unweighted=True)
        return self._with(bare(difference.difference(left, right).graph))

    def __rsub__(self, other: FstLike) -> Fst:
        return as_fst(other, self) - self

    def __pow__(self, other: int | tuple[int, int | EllipsisType]) -> Self:
        lower, upper = other if isinstance(other, tuple) else (other, other)
        return self.copy().closure(lower, 0 if isinstance(upper, EllipsisType) else upper)

    def __eq__(self, other: object) -> bool:
        return equal(self, other) if isinstance(other, Fst | str) else NotImplemented


FstLike: TypeAlias = Union[Fst, str]  # noqa: UP007


def new_fst(machine: NamedGraph, arc_type: str = "standard") -> Fst:
    """Return the `Fst` that holds `machine`, whose labels must be bare."""
    fst = object.__new__(Fst) if arc_type == "standard" else Fst(arc_type)
    fst._held = machine
    return fst


def as_fst(operand: FstLike, *others: FstLike) -> Fst:
    """Return `operand` itself, or the acceptor of a str with the arc type of any of `others`."""
    if isinstance(operand, Fst):
        return operand
    labels = labels_of(operand)
    for other in others:
        if isinstance(other, Fst):
            return new_fst(algebra.strings(labels, labels), other._arc_type)
    return new_fst(algebra.strings(labels, labels))


def equal(fst1: FstLike, fst2: FstLike, delta: float = DELTA) -> bool:
    """Say whether two machines have the same states and arcs, in the same order."""
    left = as_fst(fst1, fst2)
    first, second = left._machine.graph, left._operand(fst2).graph
    exact, close = ("start", "offsets", "targets", "inputs", "outputs"), ("costs", "finals")
    return all(np.array_equal(getattr(first, n), getattr(second, n)) for n in exact) and all(
        np.allclose(getattr(first, n), getattr(second, n), rtol=0, atol=delta) for n in close
    )


def _relabelled(labels: Ints, pairs: dict[int, int]) -> Ints:
    used, positions = np.unique(labels, return_inverse=True)
    new = [pairs.get(label, label) for label in used.tolist()]
    for old, label in zip(used.tolist(), new, strict=True):
        if not 0 <= label <= LARGEST_ID:
            raise FstOpError(f"the label {old} has no new label")
    return np.array(new, np.int32)[positions]


def _table_pairs(old: SymbolTable | None, new: SymbolTable | None, unknown: str) -> _Pairs:
    if old is None or new is None:
        return []
    default = int(new.find(unknown)) if unknown else NO_SYMBOL
    return [(label, int(new.find(name)) if name in new else default) for label, name in old]


def _renumbered(graph: Graph, order: np.ndarray) -> Graph:
    """Return `graph` with its states in `order`."""
    numbers = np.argsort(order)
    return build_graph(
        int(numbers[graph.start]),
        graph.finals[order],
        sources=numbers[graph.sources()],
        targets=numbers[graph.targets],
        inputs=graph.inputs,
        outputs=graph.outputs,
        costs=graph.costs,
    ).graph
