"""The weighted finite-state transducer. Most of its methods come from its bases."""

from typing import Any, NamedTuple

from wfst.algorithms.phi_rho import PhiRhoLabels
from wfst.core.arrays import Longs
from wfst.core.atomic_write import FilePath
from wfst.core.graph import Graph
from wfst.core.options import check_count
from wfst.core.semirings import LOG, BuiltinSemiring
from wfst.core.validation import WeightKind
from wfst.drawing.diagram import diagram_picture
from wfst.drawing.fst_view import LatticeView, ViewOptions
from wfst.drawing.picture import Picture, save_if_asked
from wfst.inference.path import Naming
from wfst.machines.build import networkx_io
from wfst.machines.ops import diagnostics
from wfst.machines.ops.compose import composed, limits_of
from wfst.machines.ops.equivalence import equivalent
from wfst.machines.ops.optimize import Optimizing, Sum
from wfst.machines.ops.queries import Queries
from wfst.machines.ops.rational import Operand


class Composition(NamedTuple):
    """A composed machine, and for each of its arcs the arcs that it came from (-1: none)."""

    fst: "Fst"
    left_arcs: Longs
    right_arcs: Longs


class Fst(Optimizing, Queries):
    """An immutable weighted transducer from what is observed (input) to what is hidden (output).

    Make one with `from_arcs`, `from_arrays`, `wfst.acceptor`, `wfst.read` or `Hmm.compile`.
    `Fst()` has no states.

    >>> m = Fst.from_arcs(
    ...     [("s", "s", "a", "x", 0.5), ("s", "t", None, None, 0.5)],
    ...     start="s", finals={"t": 1.0}, weights="probability")
    >>> m.decode("aa").output, round(m.path_sum(wfst.semirings.REAL), 12)
    (['x', 'x'], 1.0)
    """

    @classmethod
    def from_networkx(cls, graph: Any, *, weights: WeightKind) -> "Fst":
        """Build a machine from a directed graph with the attributes that `to_networkx` gives.

        An edge may have just a `label` for both sides, and its weight may be called `weight`.
        What is missing is epsilon, or free.
        """
        arcs, start, finals = networkx_io.from_networkx(graph, weights)
        return (
            cls()
            if start is None
            else cls.from_arcs(arcs, start=start, finals=finals, weights=weights)
        )

    def to_networkx(self) -> Any:
        """Return a `networkx.MultiDiGraph` whose nodes are the states.

        Edges have `input`, `output`, `cost` and `probability`; final states have `final_cost` and
        `final_probability`; the graph has `start`.
        """
        return networkx_io.to_networkx(self)

    def compile(self) -> "Fst":
        """Return this machine, which needs no compiling."""
        return self

    def compose_with_maps(
        self, other: Operand, *, max_states: int | None = None, max_arcs: int | None = None
    ) -> Composition:
        """Compose, and say which of each machine's `arcs()` every new arc came from.

        An arc that was reached by failure arcs maps to the arc that read the symbol.
        """
        right = self._operand(other)
        product = composed(self, right, limits_of(max_states, max_arcs))
        return Composition(product.machine(Fst, self, right), product.left_arcs, product.right_arcs)

    def draw_lattice(self, path: FilePath | None = None, *, max_arcs: int = 100) -> Picture:
        """Draw the machine as a lattice: each arc's output and posterior, and the best path.

        `path` and `max_arcs` are as for `draw`. Raises `InputError` if the weights have no sum.

        >>> ">b 0.5<" in wfst.union("ab", "ac").draw_lattice().svg
        True
        """
        plain = self.remove_failures().trim()
        sketch, most = LatticeView(plain._graph, plain._naming), check_count("max_arcs", max_arcs)
        counts = sketch.counts("posterior")
        best = sketch.arcs_on(plain.shortest_path()) if plain.num_states else None
        return save_if_asked(
            diagram_picture([sketch.diagram(ViewOptions(False, most, best, counts))]), path
        )

    def equivalent(
        self, other: Operand, *, semiring: Sum = None, tolerance: float | None = None
    ) -> bool:
        """Say whether the two machines give each pair of strings the same weight.

        Costs may differ by `tolerance`: by default 1e-7, or 1e-4 if the weights came as 32-bit
        floats. Where no proof can be found, True comes with a warning that it rests on samples.

        >>> a = wfst.acceptor("a")
        >>> (a | "b").closure().equivalent((a.closure() + "b").closure() + a.closure())
        True
        """
        theirs = self._operand(other)
        names = [
            n for m in (self, theirs) for t in (m.input_symbols, m.output_symbols) for n in t or ()
        ]
        a, b = self._alike([self._spelled(names), theirs._spelled(names)])
        grain = max(a._grain(tolerance), b._grain(tolerance)) * (100 if tolerance is None else 1)
        return equivalent(a._graph, b._graph, in_log=a._in_log(semiring), grain=grain)

    def check(self) -> list[str]:
        """Return a sentence for each useless state, divergent null cycle and wrong sum.

        Sums are checked if the weights are probabilities, unless the machine is a channel, or its
        arcs sum to 1 by themselves and it stops for free.
        """
        graph, names = self._unfailing, self._naming.states
        sums = diagnostics.unnormalized_states(graph, names) if self._semiring is LOG else []
        return sums + diagnostics.useless_states(self._graph, names)


def make_fst(graph: Graph, naming: Naming, semiring: BuiltinSemiring[float] | None) -> Fst:
    """Return the machine of a valid `graph`. `semiring` is None if it was given no weights."""
    return Fst._of(graph, naming, semiring)


def graph_of(fst: Fst) -> Graph:
    """Return the arrays of `fst`."""
    return fst._graph


def naming_of(fst: Fst) -> Naming:
    """Return the names of the states and labels of `fst`."""
    return fst._naming


def semiring_of(fst: Fst) -> BuiltinSemiring[float] | None:
    """Return the default semiring of `fst`; None if it was given no weights."""
    return fst._semiring


def phi_rho_of(fst: Fst) -> PhiRhoLabels:
    """Return the labels of `FAILURE` and `OTHER` in `fst`. Raises `InputError` if misused."""
    return fst._special


def with_graph(fst: Fst, graph: Graph, naming: Naming | None = None) -> Fst:
    """Return the machine of `graph` with the semiring of `fst`, and by default its names too."""
    return fst._like(graph, naming)


def validated(fst: Fst) -> Fst:
    """Return `fst`, or raise `InputError` now if it misuses `FAILURE` or `OTHER`."""
    return fst._validated()


def with_phi_rho_expanded(fst: Fst) -> Fst:
    """Return `fst` without failure arcs, and with `OTHER` reading just what its table lacks."""
    return fst._spelled()
