"""The methods of `Fst` that change a machine's shape, and keep or prune what it means."""

from typing import Literal, Self, TypeAlias

import numpy as np

from wfst.algorithms import optimize, push_weights, rational
from wfst.algorithms.determinize.driver import (
    NotFunctionalError,
    TooLargeError,
    determinize,
    is_deterministic,
)
from wfst.algorithms.minimize.driver import minimize
from wfst.algorithms.phi_rho import ABSENT
from wfst.algorithms.push_labels import push_labels
from wfst.algorithms.reverse import reverse
from wfst.algorithms.rmepsilon import epsilon_arcs, remove_epsilons
from wfst.core.arrays import INF
from wfst.core.errors import InputError, LimitError, warn
from wfst.core.graph import Derived, build_graph
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_choice, check_count
from wfst.core.semirings import LOG, REAL, TROPICAL, VITERBI, Semiring
from wfst.core.symbols import OTHER, Symbols, with_names
from wfst.core.validation import check_amount
from wfst.inference.path import Naming, quote_labels
from wfst.inference.phi_rho import label_in
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import numeric_symbols
from wfst.machines.ops.rational import Algebra, Operand, is_operand

Epsilons: TypeAlias = Literal["auto", "remove", "keep"]
Sum: TypeAlias = Semiring[float] | None

_MOST_ARCS = 200_000_000
_MOST_MEMORY = 2_000_000_000


class Optimizing(Algebra):
    """`semiring` is `LOG` or `TROPICAL`, and by default the machine's own.

    Costs that differ by less than `tolerance` count as equal. By default that is 1e-9, or 1e-6 if
    the weights came as 32-bit floats.
    """

    def remove_epsilons(self, *, semiring: Sum = None, max_arcs: int = _MOST_ARCS) -> Self:
        """Return the trimmed machine without the arcs that read and write nothing.

        Their cycles are summed exactly, or raise `DivergenceError`. A result of over `max_arcs`
        arcs raises `LimitError`.
        """
        plain, in_log = self._prepared(), self._in_log(semiring)
        return (
            plain._without_epsilons(in_log, check_count("max_arcs", max_arcs))
            ._in(semiring)
            ._fenced()
        )

    def remove_failures(self) -> Self:
        """Return the machine in which each state has, as its own, the arcs that it fails to."""
        return self._like(self._unfailing)

    def determinize(
        self,
        *,
        semiring: Sum = None,
        epsilons: Epsilons = "auto",
        tolerance: float | None = None,
        max_states: int | None = None,
        max_memory: int = _MOST_MEMORY,
    ) -> Self:
        """Return the equivalent machine in which no state has two arcs with the same input.

        Epsilon arcs are removed first. If that would make the machine many times larger, they stay
        as a symbol like any other, with a warning; `epsilons` forces "remove" or "keep". Arcs that
        read nothing but write something always count as that symbol.

        Raises `InputError` if an input has two outputs. Some machines have no deterministic form,
        so `LimitError` says why once the result passes `max_states` (by default a million, or 20
        times the machine's size) or `max_memory` bytes.

        >>> (wfst.acceptor("cat") | "car" | "cow").determinize()
        <Fst: 7 states, 6 arcs>
        """
        plain, in_log = self._prepared(), self._in_log(semiring)
        grain = plain._grain(tolerance)
        plain = plain._with_epsilons(epsilons, in_log)
        return plain._determinized(in_log, grain, max_states, max_memory)._in(semiring)._fenced()

    def minimize(
        self, *, semiring: Sum = None, epsilons: Epsilons = "auto", tolerance: float | None = None
    ) -> Self:
        """Return the deterministic machine with the fewest states, determinizing if need be.

        A transducer's output is written as early as it can be, as in OpenFst, and one that is
        deterministic already keeps its epsilons. Weights move only where states merge.

        >>> (wfst.acceptor("cat") | "car" | "cow").minimize()
        <Fst: 5 states, 6 arcs>
        """
        plain, in_log = self._prepared(), self._in_log(semiring)
        grain, is_ready = plain._grain(tolerance), is_deterministic(plain._graph)
        if not is_ready or epsilons != "auto" or plain.is_acceptor():
            before, plain = plain, plain._with_epsilons(epsilons, in_log, quiet=is_ready)
            if not is_ready or plain is not before:
                plain = plain._determinized(in_log, grain, None, _MOST_MEMORY)
        graph = plain._graph
        if not plain.is_acceptor() and not plain._copies_others():
            graph = push_labels(graph).graph
        return plain._renumbered(minimize(graph, grain).graph)._in(semiring)._fenced()

    def optimize(self, *, semiring: Sum = None) -> Self:
        """Return an equivalent machine that is small and quick. It works on any machine.

        It removes epsilons, and determinizes and minimizes over pairs of input and output, but
        leaves out a step that cannot be done or would make the machine much larger.
        """
        in_log = self._in_log(semiring)
        if self._special.failure == ABSENT:
            try:
                plain = self._prepared()
                return (
                    plain._renumbered(optimize.optimize(plain._graph, in_log))
                    ._in(semiring)
                    ._fenced()
                )
            except LimitError:
                pass
        return self.trim()._in(semiring)

    def push(
        self,
        *,
        semiring: Sum = None,
        to: Literal["start", "final"] = "start",
        labels: bool = False,
    ) -> Self:
        """Return the trimmed machine with weight moved as near `to` one end as it can go.

        No path's weight changes. Towards the start, every other state's weights come to sum to 1,
        or to have a best cost of 0. With `labels`, outputs move towards that end too.
        """
        check_choice("to", to, ("start", "final"))
        plain, in_log = self._prepared(), self._in_log(semiring)
        if labels and to == "final" and plain.num_states:
            turned = reverse(push_labels(reverse(plain._graph).graph).graph).graph
            plain = plain._renumbered(turned)
        elif labels:
            plain = plain._renumbered(push_labels(plain._graph).graph)
        with plain._naming.states.in_errors():
            if to == "final":
                pushed = plain._like(push_weights.push_to_finals(plain._graph, in_log=in_log))
            else:
                result = push_weights.push_to_start(plain._graph, in_log=in_log, keep_total=True)
                same_states = len(result.states) == plain.num_states
                pushed = (
                    plain._like(result.graph) if same_states else plain._renumbered(result.graph)
                )
        return pushed._in(semiring)._fenced()

    def normalize(self) -> Self:
        """Return the stochastic machine: each path's probability over the total of all paths.

        Every state's arcs and final weight then sum to 1. Raises `DivergenceError` if the total
        is infinite.
        """
        plain = self._prepared()
        with plain._naming.states.in_errors():
            graph = push_weights.push_to_start(plain._graph, in_log=True, keep_total=False).graph
        return plain._like(graph)._in(LOG)._fenced()

    def prune(self, *, beam: float) -> Self:
        """Keep just the arcs and states of paths that cost at most `beam` more than the best."""
        plain = self._spelled()
        with plain._naming.states.in_errors():
            return plain._kept(
                push_weights.prune(plain._graph, check_amount("beam", beam))
            )._fenced()

    def difference(self, other: Operand) -> Self:
        """Return `self - other`: this acceptor's strings, with their weights, that `other` lacks.

        >>> pairs = wfst.union("a", "b").closure(2, 2)
        >>> sorted("".join(path.input) for path in (pairs - "ab").paths())
        ['aa', 'ba', 'bb']
        """
        ours, theirs = self._acceptor("difference"), self._operand(other)._acceptor("difference")
        if theirs.input_symbols is None or ours.input_symbols is None:
            ours, theirs = (m._tabled() for m in self._alike([ours, theirs]))
        theirs = theirs._like(rational.unweighted(theirs._graph))
        result = ours.compose(
            theirs.determinize(semiring=TROPICAL, epsilons="remove")._complement()
        )
        naming = result._naming._replace(inputs=self.input_symbols and result.input_symbols)
        return self._of(result._graph, naming, self._semiring)._projected("input")

    def __sub__(self, other: Operand) -> Self:
        return self.difference(other) if is_operand(other) else NotImplemented

    def __rsub__(self, other: Operand) -> Self:
        return self._operand(other).difference(self) if is_operand(other) else NotImplemented

    def _tabled(self) -> Self:
        table = self.input_symbols or numeric_symbols(self._graph.inputs)
        return self._like(self._graph, Naming(self._naming.states, table, table))

    def _complement(self) -> Self:
        """Of a deterministic acceptor: what a state does not read leads to a new final state."""
        graph, sink = self._graph, self.num_states
        table = with_names(self.input_symbols or Symbols(), {OTHER: 0})
        open_states = np.setdiff1d(
            np.arange(sink + 1), graph.sources()[graph.inputs == table.label(OTHER)]
        )
        labels = np.append(graph.inputs, np.full(len(open_states), table.label(OTHER)))
        complement = build_graph(
            graph.start if sink else sink,
            np.append(np.where(graph.finals < INF, INF, 0.0), 0.0),
            sources=np.append(graph.sources(), open_states),
            targets=np.append(
                np.where(graph.costs < INF, graph.targets, sink), np.full_like(open_states, sink)
            ),
            inputs=labels,
            outputs=labels,
            costs=np.zeros(len(labels)),
        ).graph
        return self._of(complement, Naming(NUMBERED, table, table), None)

    def _in_log(self, semiring: Sum) -> bool:
        if semiring not in (None, LOG, TROPICAL, REAL, VITERBI):
            raise InputError(f"semiring is {semiring!r}; use wfst.semirings.LOG or TROPICAL")
        return (semiring or self.semiring) in (LOG, REAL)

    def _in(self, semiring: Sum) -> Self:
        """What was done in one semiring holds in that one only, so it becomes the default."""
        if semiring is None:
            return self
        return self._of(self._graph, self._naming, LOG if self._in_log(semiring) else TROPICAL)

    def _grain(self, tolerance: float | None) -> float:
        if tolerance is None:
            return optimize.default_tolerance(self._graph)
        return max(check_amount("tolerance", tolerance), 1e-15)

    def _copies_others(self) -> bool:
        label = label_in(self.output_symbols, OTHER)
        return label != ABSENT and label in self._graph.outputs

    def _without_epsilons(self, in_log: bool, max_arcs: int) -> Self:
        with self._naming.states.in_errors():
            removed = remove_epsilons(self._graph, in_log=in_log, max_arcs=max_arcs)
        if removed is None:
            raise LimitError(
                Message(
                    f"without epsilons the machine would have over {max_arcs:,} arcs; raise ",
                    Option("max_arcs"),
                    " to go on, or keep them: every operation follows epsilon arcs exactly",
                )
            )
        return self._kept(Derived(removed[0], removed[1][:0], removed[1]))

    def _with_epsilons(self, epsilons: Epsilons, in_log: bool, quiet: bool = False) -> Self:
        check_choice("epsilons", epsilons, ("auto", "remove", "keep"))
        if epsilons == "keep" or not epsilon_arcs(self._graph).any():
            return self
        if epsilons == "remove":
            return self._without_epsilons(in_log, _MOST_ARCS)
        try:
            return self._without_epsilons(in_log, optimize.growth_limit(self._graph))
        except LimitError:
            if quiet:
                return self
            warn(
                Message(
                    "epsilon was treated as a symbol, since removing it would make the machine "
                    "many times larger; choose with ",
                    Option("epsilons", "keep"),
                    " or ",
                    Option("epsilons", "remove"),
                )
            )
            return self

    def _determinized(
        self, in_log: bool, grain: float, max_states: int | None, max_memory: int
    ) -> Self:
        graph = self._graph
        most = max(1_000_000, 20 * graph.size) if max_states is None else max_states
        most, memory = check_count("max_states", most, 1), check_count("max_memory", max_memory, 1)
        acceptor = self._projected("input") if self.is_acceptor() else self
        try:
            graph = determinize(
                acceptor._graph, in_log=in_log, grain=grain, max_states=most, max_bytes=memory
            )
        except NotFunctionalError as error:
            first, second = (quote_labels(output, self.output_symbols) for output in error.outputs)
            read = quote_labels(error.input, self.input_symbols)
            raise InputError(
                f"the machine cannot be determinized: the input {read} "
                f"has two outputs, {first} and {second}. Use optimize(), which works on any machine"
            ) from None
        except TooLargeError as error:
            raise LimitError(self._why_too_large(error, most, memory)) from None
        result = acceptor._renumbered(graph)
        if result._copies_others():
            copies = graph.outputs == label_in(self.output_symbols, OTHER)
            if np.any(graph.inputs[copies] != label_in(self.input_symbols, OTHER)):
                raise InputError(
                    f"the machine cannot be determinized: it would have to remember a symbol that "
                    f"{OTHER} read. Build it over a given alphabet, or use optimize()"
                )
        return result

    def _why_too_large(self, error: TooLargeError, most: int, memory: int) -> str:
        limit = f"{most:,} states" if error.in_states else f"{memory:,} bytes"
        option = Option("max_states" if error.in_states else "max_memory")
        head = Message(
            f"determinization stopped at its limit of {limit} (", option, " of determinize)"
        )
        if error.drift is None:
            return Message(
                head,
                ": inputs keep reaching new sets of states. The result is finite but may be "
                "exponentially large; raise the limit, or use optimize()",
            )
        prefix, loop, states, in_outputs = error.drift
        before, turn = (quote_labels(labels, self.input_symbols) for labels in (prefix, loop))
        return Message(
            head,
            f", and would probably never end. After {before}, each further {turn} leads back "
            f"to the states {listing(self._naming.states.texts(np.array(states)))}, but their "
            f"{'outputs' if in_outputs else 'costs'} drift apart (the twins property fails). "
            "Use optimize(), which works on any machine",
        )
