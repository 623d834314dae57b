"""`Fst`, the weighted finite-state transducer.

An `Fst` holds a `NamedGraph`. Each method documents an operation and calls the function in
`wfst.machines.ops` that does it. The functions at the foot of this file are for other packages.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from types import EllipsisType
from typing import Any, Literal, NamedTuple, Self, TypeVar, overload

from numpy.typing import ArrayLike

from wfst.algorithms.flag_diacritics import MAX_FLAG_FREE_ARCS
from wfst.algorithms.phi_rho import ABSENT, PhiRhoLabels
from wfst.algorithms.relabel import Side
from wfst.core.arrays import Longs
from wfst.core.atomic_write import FilePath
from wfst.core.errors import InputError
from wfst.core.graph import Graph
from wfst.core.options import check_count, check_flag
from wfst.core.semirings import BuiltinSemiring, Semiring
from wfst.core.symbols import FAILURE, Symbols, label_array, names_and_labels, positions_by_text
from wfst.core.validation import WeightKind
from wfst.drawing.fst_view import FstView
from wfst.drawing.lattice_view import lattice_picture
from wfst.drawing.picture import Picture, save_if_asked
from wfst.inference.alphabet import Alphabet
from wfst.inference.flag_diacritics import obeying_all_flags
from wfst.inference.path import Arc, Naming, Path
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import State
from wfst.inference.symbol_matching import distinct_labels, numeric_symbols
from wfst.inference.text.spelling import spelled_for
from wfst.machines.convert import networkx_io
from wfst.machines.convert.from_arcs import Names, from_arcs, from_arrays
from wfst.machines.convert.string_labels import linear_acceptor
from wfst.machines.model import Model, Operand, is_operand, register_fst_maker
from wfst.machines.named_graph import EMPTY_MACHINE, NamedGraph
from wfst.machines.ops import (
    compose,
    diagnostics,
    difference,
    disambiguate,
    equivalence,
    optimize,
    phi_rho,
    queries,
    rational,
    relabel,
)
from wfst.machines.ops.byte_machines import checked_join
from wfst.machines.ops.flag_diacritics import (
    flag_free,
    refuse_flags,
    remove_flags,
)
from wfst.machines.ops.optimize import DEFAULT_MAX_ARCS, DEFAULT_MAX_MEMORY, Epsilons
from wfst.machines.ops.relabel import Renaming
from wfst.search.frames import identity_table

W = TypeVar("W")


class Composition(NamedTuple):
    """A composed machine, and for each of its arcs the two arcs that it came from.

    Attributes
    ----------
    fst : Fst
        The composition.
    left_arcs : ndarray of int, shape (fst.num_arcs,)
        A position in the left machine's `arcs()`, or -1 if that machine did not move.
    right_arcs : ndarray of int, shape (fst.num_arcs,)
        The same for the right machine.
    """

    fst: Fst
    left_arcs: Longs
    right_arcs: Longs


class Fst(Model):
    """An immutable weighted transducer from what is observed (input) to what is hidden (output).

    Make one with `from_arcs`, `from_arrays`, `wfst.acceptor`, `wfst.read` or `Hmm.compile`.
    `Fst()` has no states. A cost is the negative natural log of a probability.

    The operators are `@` (`compose`), `|` (`union`), `+` (`concat`), `&` (`intersect`), `-`
    (`difference`) and `**` (`closure`: `m ** 3`, `m ** (2, 5)`, `m ** (2, ...)`).
    Wherever a machine is expected, any `Model` will do, a str stands for the
    acceptor of its characters, and a list for the acceptor of its symbols.

    Sums and searches over paths follow failure arcs (`wfst.FAILURE`) exactly, and count an arc for
    any other symbol (`wfst.OTHER`) as reading one symbol.

    Examples
    --------
    >>> m = wfst.Fst.from_arcs(
    ...     [("s", "s", "a", "x", 0.5), ("s", "t", None, None, 0.5)],
    ...     start="s", finals={"t": 1.0}, weights="probability")
    >>> m.decode("aa").output, round(m.path_sum(wfst.semirings.REAL), 12)
    (['x', 'x'], 1.0)
    """

    def __init__(self) -> None:
        self._machine = EMPTY_MACHINE

    # Construction and conversion

    @classmethod
    def from_arcs(
        cls,
        arcs: Iterable[Sequence[Any]],
        *,
        start: State,
        finals: Mapping[Any, float] | Iterable[State],
        weights: WeightKind,
        input_symbols: Names | None = None,
        output_symbols: Names | None = None,
    ) -> Self:
        """Build a machine from (source, target, input, output, weight) tuples.

        A state is a str, an int or a tuple of them. States are numbered as they first appear, or in
        rising order if all are integers.

        Parameters
        ----------
        arcs : iterable of tuple or Arc
            The arcs. A symbol is a str or an int; None, "" and "<eps>" are epsilon.
        start : state
            The start state.
        finals : dict or iterable
            The weight of each final state, or a list of states that stop for free.
        weights : {"probability", "cost"}
            What the weights are. Probabilities make `LOG` the default semiring; costs, `TROPICAL`.
        input_symbols, output_symbols : Symbols, list or dict, optional
            The symbol table of each side. By default, it holds the symbols that the arcs use.

        Returns
        -------
        Fst
            The machine.

        Raises
        ------
        InputError
            If an arc or a weight is malformed, a given table lacks a symbol, or `FAILURE` or
            `OTHER` is misused.

        Examples
        --------
        >>> wfst.Fst.from_arcs([(0, 1, "a", "x", 2.0)], start=0, finals=[1], weights="cost")
        <Fst: 2 states, 1 arcs>
        """
        machine = from_arcs(
            arcs,
            start=start,
            finals=finals,
            kind=weights,
            input_symbols=input_symbols,
            output_symbols=output_symbols,
        )
        return cls._of(machine)

    @classmethod
    def from_arrays(
        cls,
        sources: ArrayLike,
        targets: ArrayLike,
        inputs: ArrayLike,
        outputs: ArrayLike,
        values: ArrayLike,
        *,
        start: int,
        finals: Mapping[int, float] | ArrayLike,
        weights: WeightKind,
        input_symbols: Names | None = None,
        output_symbols: Names | None = None,
        states: Iterable[State] | None = None,
    ) -> Self:
        """Build a machine in bulk from numbered states and labels, with label 0 for epsilon.

        Parameters
        ----------
        sources, targets : array_like of int, shape (arcs,)
            The state that each arc leaves, and the one that it enters, from 0.
        inputs, outputs : array_like of int, shape (arcs,)
            The label that each arc reads, and the one that it writes.
        values : array_like of float, shape (arcs,)
            The weight of each arc.
        start : int
            The start state.
        finals : dict, or array_like of shape (states,)
            The weight of each final state, or a weight for every state.
        weights : {"probability", "cost"}
            What the weights are. Probabilities make `LOG` the default semiring; costs, `TROPICAL`.
        input_symbols, output_symbols : Symbols, list or dict, optional
            The names of each side's labels; a list is numbered from 1. By default, a side goes by
            its label numbers.
        states : iterable of states, optional
            A distinct name for each state. By default, states are just numbered.

        Returns
        -------
        Fst
            The machine. It has its own copy of the arrays.

        Raises
        ------
        InputError
            If the arrays differ in length, or a state, a label or a weight is out of range.

        Examples
        --------
        >>> m = wfst.Fst.from_arrays([0, 1], [1, 2], [1, 2], [2, 0], [0.5, 1.5], start=0,
        ...                          finals={2: 0.0}, weights="cost", input_symbols=["a", "b"])
        >>> m.decode("ab")
        Path(input=['a', 'b'], output=[2], cost=2)
        """
        machine = from_arrays(
            sources,
            targets,
            inputs,
            outputs,
            values,
            start=start,
            finals=finals,
            kind=weights,
            input_symbols=input_symbols,
            output_symbols=output_symbols,
            states=states,
        )
        return cls._of(machine)

    @classmethod
    def from_networkx(cls, graph: Any, *, weights: WeightKind) -> Fst:
        """Build a machine from a directed graph with the attributes that `to_networkx` gives.

        An edge may have just a `label` for both sides, and its weight may be called `weight`. A
        missing symbol is epsilon, and a missing weight is free. A node may give its final weight as
        `final_weight`, or have `final=True` to stop for free.

        Parameters
        ----------
        graph : networkx.DiGraph or networkx.MultiDiGraph
            The graph, with its start state in `graph.graph["start"]`.
        weights : {"probability", "cost"}
            Which attributes hold the weights, and what they are.

        Returns
        -------
        Fst
            The machine, whose states are the nodes.

        Raises
        ------
        InputError
            If the graph is undirected, has no start, or has only the other kind of weight.
        """
        return cls._of(networkx_io.from_networkx(graph, weights))

    def to_networkx(self) -> Any:
        """Return a `networkx.MultiDiGraph` whose nodes are the states.

        Returns
        -------
        networkx.MultiDiGraph
            Edges have `input`, `output`, `cost` and `probability`; final states have `final_cost`
            and `final_probability`; the graph has `start`.
        """
        return networkx_io.to_networkx(self._machine)

    def compile(self) -> Fst:
        """Return this machine, which needs no compiling.

        Returns
        -------
        Fst
            The same object.
        """
        return self

    # Parts and properties

    @property
    def num_states(self) -> int:
        """The number of states."""
        return self._machine.graph.num_states

    @property
    def num_arcs(self) -> int:
        """The number of arcs."""
        return self._machine.graph.num_arcs

    @property
    def states(self) -> list[State]:
        """The states' names, in order."""
        return self._machine.state_names()

    @property
    def start(self) -> State | None:
        """The start state; None if there are no states."""
        return self._machine.start_name()

    @property
    def final_costs(self) -> dict[State, float]:
        """The cost of stopping in each final state."""
        return self._machine.final_costs()

    @property
    def input_symbols(self) -> Symbols | None:
        """The names of the input labels; None if they are bare numbers."""
        return self._machine.naming.inputs

    @property
    def output_symbols(self) -> Symbols | None:
        """The names of the output labels; None if they are bare numbers."""
        return self._machine.naming.outputs

    @property
    def semiring(self) -> BuiltinSemiring[float]:
        """The default semiring: `LOG` if built from probabilities, else `TROPICAL`.

        A machine made from several takes it from the first that was given weights.
        """
        return self._machine.default_semiring

    def arcs(self) -> list[Arc]:
        """Return the arcs: grouped by source state, and otherwise in the order given.

        Returns
        -------
        list of Arc
            The arcs, with states and symbols by name.
        """
        return self._machine.naming.arcs_of(self._machine.graph)

    def is_acceptor(self) -> bool:
        """Say whether every arc writes what it reads.

        Returns
        -------
        bool
            True for an acceptor. Its failure arcs may write nothing.
        """
        return self._machine.is_acceptor()

    def is_deterministic(self) -> bool:
        """Say whether there is no epsilon arc, and no state has two arcs with the same input.

        Returns
        -------
        bool
            True if so. An arc that reads nothing but writes something counts as reading a symbol.
        """
        return queries.is_deterministic(self._machine)

    def is_functional(self) -> bool:
        """Say whether each input has at most one output.

        The test can take time that is quadratic in the machine's size.

        Returns
        -------
        bool
            True if so, as for every acceptor.
        """
        return queries.is_functional(flag_free(self._machine))

    def is_cyclic(self) -> bool:
        """Say whether the machine has a cycle.

        Returns
        -------
        bool
            True if some path returns to the state that it left.
        """
        return queries.is_cyclic(self._machine)

    def equivalent(
        self,
        other: Operand,
        *,
        semiring: Semiring[float] | None = None,
        tolerance: float | None = None,
    ) -> bool:
        """Say whether the two machines give each pair of strings the same weight.

        Parameters
        ----------
        other : Model, str or list
            The machine to compare with.
        semiring : Semiring, optional
            `LOG` sums the paths of a pair of strings, and `TROPICAL` takes the best. By default,
            that of the first machine that was given weights.
        tolerance : float, optional
            The largest difference in cost that counts as equal. By default 1e-7, or 1e-4 if the
            weights came as 32-bit floats.

        Returns
        -------
        bool
            The answer. Where no proof can be found, True comes with a `WfstWarning` that it rests
            on sampled paths.

        Examples
        --------
        >>> a = wfst.acceptor("a")
        >>> (a | "b").closure().equivalent((a.closure() + "b").closure() + a.closure())
        True
        """
        return equivalence.equivalent(
            flag_free(self._machine),
            flag_free(as_named_graph(other)),
            semiring=semiring,
            tolerance=tolerance,
        )

    def check(self) -> list[str]:
        """Return a sentence for each useless state, divergent null cycle and wrong sum.

        Sums are checked if the weights are probabilities, unless the machine is a channel (a
        conditional model), or its arcs sum to 1 by themselves and it stops for free.

        Returns
        -------
        list of str
            The problems; empty if there are none.
        """
        return diagnostics.check(self._machine)

    # Combining machines

    def compose(
        self, other: Operand, *, max_states: int | None = None, max_arcs: int | None = None
    ) -> Self:
        """Return `self @ other`: the trimmed machine that feeds this one's output to `other`.

        Each pair of paths gives exactly one path, epsilons or not. Symbols match by name, or by
        number where a side has no table.

        Parameters
        ----------
        other : Model, str or list
            The machine that reads what this one writes.
        max_states : int, optional
            The most states to make before trimming. By default 10 million, or 20 times the
            operands' size if that is more.
        max_arcs : int, optional
            The most arcs to make before trimming. By default 50 million, or 50 times the operands'
            size if that is more.

        Returns
        -------
        Fst
            The composition. If either machine names its states, those of the result are pairs.

        Raises
        ------
        LimitError
            If the result passes `max_states` or `max_arcs`.

        Examples
        --------
        >>> path = (wfst.cross("chat", "cat") @ wfst.cross("cat", "Katze")).shortest_path()
        >>> "".join(path.input), "".join(path.output)
        ('chat', 'Katze')
        """
        return self._of(
            compose.compose(self._machine, self._as_reader(other), max_states, max_arcs)
        )

    def compose_with_maps(
        self, other: Operand, *, max_states: int | None = None, max_arcs: int | None = None
    ) -> Composition:
        """Compose, and say which of each machine's `arcs()` every new arc came from.

        Parameters
        ----------
        other : Model, str or list
            The machine that reads what this one writes.
        max_states, max_arcs : int, optional
            The limits on the result, as for `compose`.

        Returns
        -------
        Composition
            The machine and the two arc maps. An arc that was reached by failure arcs maps to the
            arc that read the symbol.

        Raises
        ------
        LimitError
            If the result passes `max_states` or `max_arcs`.
        """
        machine, left_arcs, right_arcs = compose.compose_with_maps(
            self._machine, self._as_reader(other), max_states, max_arcs
        )
        return Composition(Fst._of(machine), left_arcs, right_arcs)

    def union(self, *others: Operand) -> Self:
        """Return `self | other | ...`, which has the paths of all.

        Parameters
        ----------
        *others : Model, str or list
            The other machines.

        Returns
        -------
        Fst
            The union, whose states are numbered, not named.
        """
        return self._of(checked_join(rational.union, [self._machine, *map(as_named_graph, others)]))

    def concat(self, *others: Operand) -> Self:
        """Return `self + other + ...`, which has a path of each in turn.

        Parameters
        ----------
        *others : Model, str or list
            The machines that follow this one, in order.

        Returns
        -------
        Fst
            The concatenation, whose states are numbered, not named.
        """
        return self._of(
            checked_join(rational.concat, [self._machine, *map(as_named_graph, others)])
        )

    def intersect(self, other: Operand) -> Self:
        """Return `self & other`: the strings of both acceptors, with their weights multiplied.

        Parameters
        ----------
        other : Model, str or list
            The other acceptor.

        Returns
        -------
        Fst
            The intersection.

        Raises
        ------
        InputError
            If either machine is not an acceptor.
        """
        return self._of(compose.intersect(self._machine, self._as_reader(other)))

    def difference(self, other: Operand) -> Self:
        """Return `self - other`: this acceptor's strings, with their weights, that `other` lacks.

        Parameters
        ----------
        other : Model, str or list
            The acceptor of the strings to leave out. Its weights are ignored.

        Returns
        -------
        Fst
            The difference.

        Raises
        ------
        InputError
            If either machine is not an acceptor.
        LimitError
            If `other` is too large to determinize.

        Examples
        --------
        >>> pairs = wfst.union("a", "b").closure(2, 2)
        >>> sorted("".join(path.input) for path in (pairs - "ab").paths())
        ['aa', 'ba', 'bb']
        """
        return self._of(difference.difference(self._machine, self._as_reader(other)))

    def priority_union(self, other: Operand) -> Self:
        """Return this machine's paths, and those of `other` for the inputs that this one lacks.

        Parameters
        ----------
        other : Model, str or list
            The default, to which this machine lists the exceptions.

        Returns
        -------
        Fst
            The priority union, foma's `.P.`. Each path keeps its weight, which plays no part in
            the choice.

        Raises
        ------
        LimitError
            If this machine's input side is too large to determinize.

        Examples
        --------
        >>> regular = wfst.union("ox", "cat") + wfst.cross("", "s")
        >>> plural = wfst.cross("ox", "oxen").priority_union(regular)
        >>> sorted("".join(path.output) for path in plural.paths())
        ['cats', 'oxen']
        """
        return self._of(difference.priority_union(self._machine, as_named_graph(other)))

    def lenient_compose(self, other: Operand) -> Self:
        """Return `self @ other`, but leave as it is each input that would be left with no output.

        Parameters
        ----------
        other : Model, str or list
            The machine that reads what this one writes: a constraint to be met where it can be.

        Returns
        -------
        Fst
            The lenient composition, foma's `.O.`, which is `(self @ other).priority_union(self)`.

        Raises
        ------
        LimitError
            If the composition is too large to make, or its input side to determinize.

        Examples
        --------
        >>> spellings = wfst.string_map([("1", "one"), ("1", "a"), ("2", "two")])
        >>> sorted("".join(path.output) for path in spellings.lenient_compose("a").paths())
        ['a', 'two']
        """
        return self._of(difference.lenient_compose(self._machine, self._as_reader(other)))

    def replace(self, parts: Mapping[Any, Operand]) -> Self:
        """Put a machine in place of each arc that reads or writes its key in `parts`.

        An arc's other symbol and its weight come before the part.

        Parameters
        ----------
        parts : dict
            The machine for each nonterminal symbol. A part may use other keys, but not recursively.

        Returns
        -------
        Fst
            The machine with every key expanded.

        Raises
        ------
        InputError
            If the parts use each other in a cycle.

        Examples
        --------
        >>> greeting = wfst.acceptor(["hello", "$NAME"]).replace({"$NAME": ["big", "world"]})
        >>> greeting.shortest_path().output
        ['hello', 'big', 'world']
        """
        if not isinstance(parts, Mapping):
            raise InputError(f"parts is {parts!r}; give a dict from symbols to machines")
        machines = {symbol: as_named_graph(part) for symbol, part in parts.items()}
        return self._self_or_new(rational.replace_nonterminals(self._machine, machines))

    # Changing one machine

    def closure(self, least: int = 0, most: int | None = None) -> Self:
        """Return the machine repeated `least` to `most` times; by default, the Kleene star.

        Parameters
        ----------
        least : int, default 0
            The fewest repetitions.
        most : int, optional
            The most repetitions, `least` or more. By default there is no limit.

        Returns
        -------
        Fst
            The closure, whose states are numbered, not named.

        Examples
        --------
        >>> ["".join(path.input) for path in wfst.acceptor("ab", cost=1).closure(1, 3).paths()]
        ['ab', 'abab', 'ababab']
        """
        return self._of(rational.closure(self._machine, least, most))

    def plus(self) -> Self:
        """Return the machine repeated once or more.

        Returns
        -------
        Fst
            The same as `closure(1)`.
        """
        return self.closure(1)

    def optional(self) -> Self:
        """Return the machine that has these paths, and also the empty path.

        Returns
        -------
        Fst
            The same as `closure(0, 1)`.
        """
        return self.closure(0, 1)

    def weighted(self, *, cost: float | None = None, probability: float | None = None) -> Self:
        """Return the machine with `cost` added to each path, or `probability` multiplied in.

        Parameters
        ----------
        cost, probability : float, optional
            The weight. Give exactly one of the two.

        Returns
        -------
        Fst
            The machine with new final weights. If it had no weights before, a cost makes `TROPICAL`
            its default semiring, and a probability `LOG`.

        Raises
        ------
        InputError
            If both or neither are given, or the weight is not valid.
        """
        return self._of(rational.weighted(self._machine, cost, probability))

    def invert(self) -> Self:
        """Return the machine with input and output swapped.

        Returns
        -------
        Fst
            The inverse. A transducer's failure arcs are expanded into ordinary arcs first.
        """
        return self._of(rational.invert(self._machine))

    def project(self, side: Side) -> Self:
        """Return the acceptor of this machine's "input" or "output" side.

        Parameters
        ----------
        side : {"input", "output"}
            The side to keep.

        Returns
        -------
        Fst
            The projection, with the same weights.
        """
        return self._of(rational.project(self._machine, side))

    def reverse(self) -> Self:
        """Return the machine that reads and writes each string backwards, with the same weight.

        Returns
        -------
        Fst
            The reversal, whose states are numbered, not named.
        """
        return self._self_or_new(rational.reverse(self._machine))

    def relabel(
        self,
        symbols: Renaming | None = None,
        *,
        inputs: Renaming | None = None,
        outputs: Renaming | None = None,
    ) -> Self:
        """Rename `symbols` on both sides, or `inputs` or `outputs` on one.

        Parameters
        ----------
        symbols : dict, optional
            The new name for each old symbol, on both sides. None is epsilon.
        inputs, outputs : dict, optional
            The same for one side. These take precedence over `symbols`.

        Returns
        -------
        Fst
            The machine with the new symbols. Those that are not renamed keep their labels.

        Examples
        --------
        >>> wfst.acceptor("cat").relabel(outputs={"c": "h", "t": None}).shortest_path().output
        ['h', 'a']
        """
        return self._of(relabel.relabel(self._machine, symbols, inputs, outputs))

    def with_symbols(self, inputs: Names | None, outputs: Names | None) -> Self:
        """Return the machine with the same label numbers, and these tables to name them.

        Parameters
        ----------
        inputs, outputs : Symbols, list, dict or None
            The table of each side. A list is numbered from 1. With None, the side goes by number.

        Returns
        -------
        Fst
            The machine with the new tables.

        Raises
        ------
        InputError
            If a table lacks a label that an arc has.
        """
        return self._of(relabel.with_symbols(self._machine, inputs, outputs))

    # Optimization

    def trim(self) -> Self:
        """Return the machine without the states and arcs that lie on no accepting path.

        Returns
        -------
        Fst
            The trimmed machine. Named states keep their names.
        """
        return self._of(rational.trim(self._machine))

    def remove_epsilons(
        self, *, semiring: Semiring[float] | None = None, max_arcs: int = DEFAULT_MAX_ARCS
    ) -> Self:
        """Return the trimmed machine without the arcs that read and write nothing.

        Cycles of such arcs are summed exactly.

        Parameters
        ----------
        semiring : Semiring, optional
            `LOG` or `TROPICAL`, which becomes the result's default. By default, the machine's own.
        max_arcs : int, default 200,000,000
            The most arcs that the result may have.

        Returns
        -------
        Fst
            An equivalent machine.

        Raises
        ------
        DivergenceError
            If the sum over a cycle of epsilon arcs is infinite.
        LimitError
            If the result would pass `max_arcs`.
        """
        machine = optimize.remove_epsilons(self._machine, semiring=semiring, max_arcs=max_arcs)
        return self._of(machine)

    def remove_failures(self) -> Self:
        """Return the machine in which each state has, as its own, the arcs that it fails to.

        Returns
        -------
        Fst
            An equivalent machine with the same states and no failure arcs. It can be much larger.
        """
        return self._of(self._machine.with_graph(self._machine.phi_free_graph))

    def remove_flags(self, *, max_arcs: int = MAX_FLAG_FREE_ARCS) -> Self:
        """Return the machine of the paths that obey the flag diacritics, such as `@U.CASE.NOM@`.

        `lookup`, `apply` and `decode` follow flags as they are, and do not need this.

        Parameters
        ----------
        max_arcs : int, default 5,000,000
            The most arcs to make.

        Returns
        -------
        Fst
            An equivalent machine, with a null arc for each flag, and a copy of a state for each
            setting of the features that matter there. A machine without flags is returned as it is.

        Raises
        ------
        LimitError
            If it passes `max_arcs`.

        Examples
        --------
        >>> first = wfst.union(["@P.F.x@", "a"], ["@P.F.y@", "b"])
        >>> second = wfst.union(["@R.F.x@", "c"], ["@R.F.y@", "d"])
        >>> sorted("".join(path.input) for path in (first + second).remove_flags().paths())
        ['ac', 'bd']
        """
        return self._self_or_new(remove_flags(self._machine, max_arcs))

    def determinize(
        self,
        *,
        semiring: Semiring[float] | None = None,
        epsilons: Epsilons = "auto",
        tolerance: float | None = None,
        max_states: int | None = None,
        max_memory: int = DEFAULT_MAX_MEMORY,
    ) -> Self:
        """Return the equivalent machine in which no state has two arcs with the same input.

        Parameters
        ----------
        semiring : Semiring, optional
            `LOG` or `TROPICAL`, which becomes the result's default. By default, the machine's own.
        epsilons : {"auto", "remove", "keep"}, default "auto"
            Whether epsilon arcs are removed first, or kept as a symbol like any other. "auto"
            removes them unless that would make the machine many times larger, and then warns. Arcs
            that read nothing but write something are always kept.
        tolerance : float, optional
            Costs that differ by less count as equal. By default 1e-9, or 1e-6 if the weights came
            as 32-bit floats.
        max_states : int, optional
            The most states to make. By default a million, or 20 times the machine's size if that is
            more.
        max_memory : int, default 2,000,000,000
            The most memory to use, in bytes.

        Returns
        -------
        Fst
            The deterministic machine, whose states are numbered, not named.

        Raises
        ------
        InputError
            If an input has two outputs.
        LimitError
            If the result passes `max_states` or `max_memory`. Some machines have no deterministic
            form, and the message says if this seems to be one.

        Examples
        --------
        >>> (wfst.acceptor("cat") | "car" | "cow").determinize()
        <Fst: 7 states, 6 arcs>
        """
        machine = optimize.determinize(
            self._machine,
            semiring=semiring,
            epsilons=epsilons,
            tolerance=tolerance,
            max_states=max_states,
            max_memory=max_memory,
        )
        return self._of(machine)

    def disambiguate(
        self,
        *,
        semiring: Semiring[float] | None = None,
        best_output: bool = False,
        tolerance: float | None = None,
        max_states: int | None = None,
    ) -> Self:
        """Return the equivalent machine in which no two accepting paths read the same input.

        Unlike `determinize`, it adds states only where paths compete, and so works on many machines
        that have no deterministic form, or only a huge one.

        Parameters
        ----------
        semiring : Semiring, optional
            `LOG` or `TROPICAL`, which becomes the result's default. By default, the machine's own.
        best_output : bool, default False
            Whether an input may have several outputs. Its best path is then kept, as `decode`
            would find it, and the others are dropped. The semiring is `TROPICAL`.
        tolerance : float, optional
            Costs that differ by less count as equal, as for `determinize`.
        max_states : int, optional
            The most states to make. By default 200,000, or 20 times the machine's size if that is
            more.

        Returns
        -------
        Fst
            The unambiguous machine, whose states are numbered, not named.

        Raises
        ------
        InputError
            If an input has two outputs, unless `best_output`.
        LimitError
            If the result passes `max_states`. Some weighted machines have no unambiguous form.

        Examples
        --------
        >>> fst = wfst.string_map([("a", "x", 2), ("a", "yz", 1)], weights="cost").closure()
        >>> [path.output for path in ("aa" @ fst.disambiguate(best_output=True)).paths()]
        [['y', 'z', 'y', 'z']]
        """
        machine = disambiguate.disambiguate(
            flag_free(self._machine),
            semiring=semiring,
            best_output=best_output,
            tolerance=tolerance,
            max_states=max_states,
        )
        return self._of(machine)

    def minimize(
        self,
        *,
        semiring: Semiring[float] | None = None,
        epsilons: Epsilons = "auto",
        tolerance: float | None = None,
    ) -> Self:
        """Return the deterministic machine with the fewest states, determinizing if need be.

        A transducer's output is written as early as it can be, as in OpenFst. Weights move only
        where states merge.

        Parameters
        ----------
        semiring : Semiring, optional
            `LOG` or `TROPICAL`, which becomes the result's default. By default, the machine's own.
        epsilons : {"auto", "remove", "keep"}, default "auto"
            As for `determinize`. With "auto", a transducer that is deterministic already keeps its
            epsilons.
        tolerance : float, optional
            Costs that differ by less count as equal. By default 1e-9, or 1e-6 if the weights came
            as 32-bit floats.

        Returns
        -------
        Fst
            The minimal machine, whose states are numbered, not named.

        Raises
        ------
        InputError, LimitError
            If the machine cannot be determinized.

        Examples
        --------
        >>> (wfst.acceptor("cat") | "car" | "cow").minimize()
        <Fst: 5 states, 6 arcs>
        """
        machine = optimize.minimize(
            self._machine,
            semiring=semiring,
            epsilons=epsilons,
            tolerance=tolerance,
        )
        return self._of(machine)

    def optimize(self, *, semiring: Semiring[float] | None = None) -> Self:
        """Return an equivalent machine that is small and quick to search.

        It works on any machine. It removes epsilons, and determinizes and minimizes over pairs of
        input and output, but leaves out a step that cannot be done or would make the machine much
        larger. A machine with failure arcs is only trimmed.

        Parameters
        ----------
        semiring : Semiring, optional
            `LOG` or `TROPICAL`, which becomes the result's default. By default, the machine's own.

        Returns
        -------
        Fst
            The optimized machine.
        """
        return self._of(optimize.optimize(self._machine, semiring=semiring))

    def push(
        self,
        *,
        semiring: Semiring[float] | None = None,
        to: Literal["start", "final"] = "start",
        labels: bool = False,
    ) -> Self:
        """Return the trimmed machine with weight moved as near `to` one end as it can go.

        No path's weight changes. After pushing to the start, every other state's weights sum to 1
        (in `LOG`), or have a best cost of 0 (in `TROPICAL`).

        Parameters
        ----------
        semiring : Semiring, optional
            `LOG` or `TROPICAL`, which becomes the result's default. By default, the machine's own.
        to : {"start", "final"}, default "start"
            The end to push towards.
        labels : bool, default False
            Whether output symbols move towards that end too.

        Returns
        -------
        Fst
            The pushed machine.

        Raises
        ------
        DivergenceError
            If the sum over paths has no finite value.
        """
        labels = check_flag("labels", labels)
        return self._of(optimize.push(self._machine, semiring=semiring, to=to, labels=labels))

    def normalize(self) -> Self:
        """Return the stochastic machine: each path's probability over the total of all paths.

        Returns
        -------
        Fst
            A trimmed machine in the `LOG` semiring. Each state's arcs and final weight sum to 1.

        Raises
        ------
        DivergenceError
            If the total is infinite.
        """
        return self._of(optimize.normalize(flag_free(self._machine)))

    def prune(self, *, beam: float) -> Self:
        """Keep just the arcs and states of paths that cost at most `beam` more than the best.

        Parameters
        ----------
        beam : float
            The allowed difference in cost, 0 or more.

        Returns
        -------
        Fst
            The pruned machine. Its arcs may still combine into paths outside the beam.

        Raises
        ------
        DivergenceError
            If a cycle has a negative cost.
        """
        return self._of(optimize.prune(flag_free(self._machine), beam))

    def keep_best(self, n: int = 1, *, unique: bool = False) -> Self:
        """Return the machine of just the `n` paths of least cost, or of all if there are fewer.

        Parameters
        ----------
        n : int, default 1
            How many paths to keep.
        unique : bool, default False
            Whether to keep only the best path of each distinct output.

        Returns
        -------
        Fst
            A tree of the paths that `shortest_paths` lists, each with its own weight. It has no
            states if there is no path.

        Raises
        ------
        DivergenceError
            If a cycle has a negative cost.

        Examples
        --------
        >>> best = wfst.acceptor("a", cost=1).closure().keep_best(3)
        >>> ["".join(path.output) for path in best.paths()]
        ['', 'a', 'aa']
        """
        return self._of(
            queries.keep_best(
                flag_free(self._machine), check_count("n", n), check_flag("unique", unique)
            )
        )

    # Questions about all paths

    def shortest_path(self) -> Path:
        """Return the path of least cost.

        Costs may be negative.

        Returns
        -------
        Path
            The best path from the start to a final state.

        Raises
        ------
        NoPathError
            If there is no such path.
        DivergenceError
            If a cycle has a negative cost.
        """
        return queries.shortest_path(flag_free(self._machine, same_names=True))

    def shortest_paths(self, n: int, *, unique: bool = False) -> list[Path]:
        """Return the `n` paths of least cost, or all if there are fewer.

        Parameters
        ----------
        n : int
            How many paths to find.
        unique : bool, default False
            Whether to keep only the best path of each distinct output.

        Returns
        -------
        list of Path
            The first `n` of `paths`, best first.

        Raises
        ------
        DivergenceError
            If a cycle has a negative cost.
        """
        paths = queries.paths(
            flag_free(self._machine, same_names=True),
            unique=check_flag("unique", unique),
            expected_count=check_count("n", n),
        )
        return list(islice(paths, n))

    def paths(self, *, unique: bool = False) -> Iterator[Path]:
        """Yield every path, best first, finding each when it is asked for.

        Parameters
        ----------
        unique : bool, default False
            Whether to yield only the best path of each distinct output.

        Yields
        ------
        Path
            The next best path. If the machine has cycles, there may be no last one.

        Raises
        ------
        DivergenceError
            If a cycle has a negative cost.

        Examples
        --------
        >>> fst = wfst.string_map([("a", "x", 1), ("b", "x", 0), ("c", "y", 2)], weights="cost")
        >>> [path.input for path in fst.paths(unique=True)], len(list(fst.paths()))
        ([['b'], ['c']], 3)
        """
        machine = flag_free(self._machine, same_names=True)
        return queries.paths(machine, unique=check_flag("unique", unique))

    @overload
    def path_sum(self, semiring: None = None) -> float: ...

    @overload
    def path_sum(self, semiring: Semiring[W]) -> W: ...

    def path_sum(self, semiring: Semiring[Any] | None = None) -> Any:
        """Return the sum of all accepting paths, cycles included, in any `Semiring`.

        Parameters
        ----------
        semiring : Semiring, optional
            One of `wfst.semirings`, or your own. By default, the machine's `semiring`.

        Returns
        -------
        object
            A weight of that semiring: a cost for `LOG` and `TROPICAL`, a probability for `REAL`.

        Raises
        ------
        DivergenceError
            If the sum is infinite.

        Examples
        --------
        >>> wfst.union("a", "b").closure(0, 2).path_sum(wfst.semirings.COUNTING)
        7
        """
        return queries.path_sum(flag_free(self._machine), semiring)

    def shortest_distances(
        self, semiring: Semiring[Any] | None = None, *, reverse: bool = False
    ) -> dict[State, Any]:
        """Return, for each state, the sum of the paths from the start to it, or from it to an end.

        Parameters
        ----------
        semiring : Semiring, optional
            The semiring to sum in. By default, the machine's `semiring`.
        reverse : bool, default False
            Whether to sum the paths from each state to a final state, final weights included.

        Returns
        -------
        dict
            A weight of that semiring for each state.

        Raises
        ------
        DivergenceError
            If a sum is infinite.

        Examples
        --------
        >>> wfst.acceptor("ab", cost=2).shortest_distances(reverse=True)
        {0: 2.0, 1: 2.0, 2: 2.0}
        """
        refuse_flags(self._machine, "shortest_distances")
        return queries.shortest_distances(
            self._machine, semiring, reverse=check_flag("reverse", reverse)
        )

    def entropy(self) -> float:
        """Return the entropy of the choice of a path in proportion to its weight.

        Returns
        -------
        float
            The entropy, in nats.

        Raises
        ------
        NoPathError
            If the machine has no accepting path.
        DivergenceError
            If the total weight of the paths is infinite.
        """
        return queries.entropy(flag_free(self._machine))

    def expected_length(self, side: Side = "input") -> float:
        """Return the mean number of symbols on one `side` of a path drawn by its weight.

        Parameters
        ----------
        side : {"input", "output"}, default "input"
            The side whose symbols are counted.

        Returns
        -------
        float
            The expected number of symbols. Epsilons do not count.

        Raises
        ------
        NoPathError
            If the machine has no accepting path.
        DivergenceError
            If the total weight of the paths is infinite.
        """
        return queries.expected_length(flag_free(self._machine), side)

    def draw_lattice(self, path: FilePath | None = None, *, max_arcs: int = 100) -> Picture:
        """Draw the machine as a lattice: each arc's output and posterior, and the best path.

        Parameters
        ----------
        path : str or path-like, optional
            A .svg, .png, .pdf or .dot file to save the picture to.
        max_arcs : int, default 100
            The most arrows to draw, as for `draw`.

        Returns
        -------
        Picture
            The picture.

        Raises
        ------
        InputError
            If the weights of the paths have no finite sum.

        Examples
        --------
        >>> ">b 0.5<" in wfst.union("ab", "ac").draw_lattice().svg
        True
        """
        lattice = self.remove_flags().remove_failures().trim()._machine
        picture = lattice_picture(lattice.graph, lattice.naming, check_count("max_arcs", max_arcs))
        return save_if_asked(picture, path)

    # Operators

    def __matmul__(self, other: Operand) -> Self:
        return self.compose(other) if is_operand(other) else NotImplemented

    def __rmatmul__(self, other: Operand) -> Self:
        if isinstance(other, str):
            return self._of(self._string(other, "input")).compose(self)
        return self._from_operand(other).compose(self) if is_operand(other) else NotImplemented

    def __or__(self, other: Operand) -> Self:
        return self.union(other) if is_operand(other) else NotImplemented

    def __ror__(self, other: Operand) -> Self:
        return self._from_operand(other).union(self) if is_operand(other) else NotImplemented

    def __add__(self, other: Operand) -> Self:
        return self.concat(other) if is_operand(other) else NotImplemented

    def __radd__(self, other: Operand) -> Self:
        return self._from_operand(other).concat(self) if is_operand(other) else NotImplemented

    def __and__(self, other: Operand) -> Self:
        return self.intersect(other) if is_operand(other) else NotImplemented

    def __rand__(self, other: Operand) -> Self:
        if isinstance(other, str):
            return self._of(self._string(other, "input")).intersect(self)
        return self._from_operand(other).intersect(self) if is_operand(other) else NotImplemented

    def __sub__(self, other: Operand) -> Self:
        return self.difference(other) if is_operand(other) else NotImplemented

    def __rsub__(self, other: Operand) -> Self:
        return self._from_operand(other).difference(self) if is_operand(other) else NotImplemented

    def __pow__(self, exponent: int | tuple[int, int | EllipsisType | None]) -> Self:
        return self._of(rational.power(self._machine, exponent))

    def __repr__(self) -> str:
        return f"<Fst: {self.num_states:,} states, {self.num_arcs:,} arcs>"

    # Pickling. The keys of the state are a file format, and the caches are left out.

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        machine = state.pop("_machine")
        return state | {
            "_graph": machine.graph,
            "_naming": machine.naming,
            "_semiring": machine.semiring,
            "_parts": machine.state_pairs,
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        rest = dict(state)
        rest.pop("_special", None)  # Some pickles hold the cached phi and rho labels.
        self._machine = NamedGraph(
            graph=rest.pop("_graph"),
            naming=rest.pop("_naming"),
            semiring=rest.pop("_semiring"),
            state_pairs=rest.pop("_parts", None),
        )
        vars(self).update(rest)

    # The hooks of `Model`

    def _build_search_graph(self) -> SearchGraph:
        """Each frame allows just the label of its own symbol. `FAILURE` cannot be observed."""
        machine = self._machine
        if machine.flags is not None:
            return obeying_all_flags(self._flagged_graph)
        symbols = machine.naming.inputs
        if symbols is None:
            symbols = numeric_symbols(machine.graph.inputs)
        elif FAILURE in positions_by_text(symbols):
            symbols = Symbols(
                {name: label for name, label in names_and_labels(symbols) if name != FAILURE}
            )
        table = identity_table(label_array(symbols))
        alphabet = Alphabet(
            symbols,
            has_other=machine.phi_rho.other != ABSENT,
            is_bare=machine.naming.inputs is None,
        )
        return SearchGraph(
            machine.graph, table, alphabet, machine.naming, machine.phi_rho, reads_labels=True
        )

    def _build_flagged_graph(self) -> SearchGraph:
        if (flags := self._machine.flags) is None:
            return self._search_graph
        plain = as_fst(self._machine.with_graph(flags.graph, flags.naming))
        return replace(plain._search_graph, flags=flags.flags)

    def _has_flags(self) -> bool:
        return self._machine.flags is not None

    def _view(self) -> FstView:
        machine = self._machine
        return FstView(
            machine.graph,
            machine.naming,
            machine.phi_rho,
            is_acceptor=machine.is_acceptor(),
            state_pairs=machine.state_pairs,
            flagged=None if machine.flags is None else machine.flags.graph,
        )

    def _default_semiring(self) -> BuiltinSemiring[float] | None:
        return self._machine.semiring

    # Wrapping results, so that a subclass gets its own type back

    @classmethod
    def _of(cls, machine: NamedGraph) -> Self:
        fst = cls()
        fst._machine = machine
        return fst

    @classmethod
    def _from_operand(cls, operand: Operand) -> Self:
        return operand if isinstance(operand, cls) else cls._of(as_named_graph(operand))

    def _as_reader(self, other: Operand) -> NamedGraph:
        """Return the machine that is to read this one's output. A str is spelled as that is."""
        return self._string(other, "output") if isinstance(other, str) else as_named_graph(other)

    def _string(self, text: str, side: Side) -> NamedGraph:
        """Return the acceptor of `text` in the symbols, bytes or characters of one side."""
        cut = compose.facing_string(text, self._machine, side)
        return cut or as_named_graph(self._spelled(text, side))

    def _spelled(self, text: str, side: Side) -> str | bytes | list[int]:
        if text.isascii():  # It has one spelling, so a deferred machine need not be built.
            return text
        table = self.input_symbols if side == "input" else self.output_symbols
        return spelled_for(text, distinct_labels(self._machine.graph, side), table)

    def _self_or_new(self, machine: NamedGraph) -> Self:
        return self if machine is self._machine else self._of(machine)


def as_fst(machine: NamedGraph) -> Fst:
    """Return the `Fst` that holds `machine`."""
    return Fst._of(machine)


register_fst_maker(as_fst)


def as_named_graph(operand: object) -> NamedGraph:
    """Return the machine that a model, a str or a list stands for, or raise `InputError`."""
    if isinstance(operand, Fst):
        return operand._machine
    if isinstance(operand, Model):
        compiled = operand.compile()._machine
        return compiled.with_graph(compiled.graph)  # Its states count as its own, not as pairs.
    if not is_operand(operand):
        raise InputError(f"{operand!r} is not a machine; give an Fst, a str or a list of symbols")
    return linear_acceptor(operand)


def make_fst(graph: Graph, naming: Naming, semiring: BuiltinSemiring[float] | None) -> Fst:
    """Return the machine of a valid `graph`. `semiring` is None if it was given no weights."""
    return Fst._of(NamedGraph(graph, naming, semiring))


def graph_of(fst: Fst) -> Graph:
    """Return the arrays of `fst`."""
    return fst._machine.graph


def naming_of(fst: Fst) -> Naming:
    """Return the names of the states and labels of `fst`."""
    return fst._machine.naming


def semiring_of(fst: Fst) -> BuiltinSemiring[float] | None:
    """Return the default semiring of `fst`; None if it was given no weights."""
    return fst._machine.semiring


def phi_rho_of(fst: Fst) -> PhiRhoLabels:
    """Return the labels of `FAILURE` and `OTHER` in `fst`. Raises `InputError` if misused."""
    return fst._machine.phi_rho


def with_graph(fst: Fst, graph: Graph, naming: Naming | None = None) -> Fst:
    """Return the machine of `graph` with the semiring of `fst`, and by default its names too."""
    return fst._of(fst._machine.with_graph(graph, naming))


def validated(fst: Fst) -> Fst:
    """Return `fst`, or raise `InputError` now if it misuses `FAILURE` or `OTHER`."""
    fst._machine.validated()
    return fst


def with_phi_rho_expanded(fst: Fst) -> Fst:
    """Return `fst` without failure arcs, and with `OTHER` reading just what its table lacks."""
    return fst._self_or_new(phi_rho.expanded(fst._machine))
