"""Edit distance, and the closest words of a lexicon."""

from collections.abc import Iterable

from wfst.compat import pynini
from wfst.compat.pynini import Fst, FstLike
from wfst.compat.pynini.lib import pynutil, rewrite

DEFAULT_INSERT_COST = DEFAULT_DELETE_COST = DEFAULT_SUBSTITUTE_COST = 1.0


class Error(Exception):
    """No allowed sequence of edits joins two strings."""


class EditTransducer:
    """The edits over `alphabet`, at most `bound` of them unless that is 0.

    One transducer writes a mark for each edit and a second reads it, so that the number of arcs is
    linear in the alphabet. As in Pynini, an insertion or a deletion costs the mean of the two
    costs.
    """

    DELETE, INSERT, SUBSTITUTE = "<delete>", "<insert>", "<substitute>"

    def __init__(
        self,
        alphabet: Iterable[FstLike],
        insert_cost: float = DEFAULT_INSERT_COST,
        delete_cost: float = DEFAULT_DELETE_COST,
        substitute_cost: float = DEFAULT_SUBSTITUTE_COST,
        bound: int = 0,
    ) -> None:
        symbol = pynini.union(*alphabet).optimize()
        mean_cost = (insert_cost + delete_cost) / 2
        marks, readings = [], []
        for name, read, written, cost in (
            (self.INSERT, "", symbol, mean_cost),
            (self.DELETE, symbol, "", mean_cost),
            (self.SUBSTITUTE, symbol, symbol, substitute_cost),
        ):
            marks.append(pynutil.add_weight(pynini.cross(read, f"[{name}]"), cost))
            readings.append(pynini.cross(f"[{name}]", written))
        edit = pynini.union(*marks) + symbol.star
        edits = pynini.closure(edit, 0, bound) if bound else edit.star
        self._marker = (symbol.star + edits).optimize()
        self._reader = pynini.union(symbol, *readings).star.optimize()

    @staticmethod
    def check_lattice(lattice: Fst) -> None:
        """Raise `Error` if `lattice` has no path."""
        if lattice.start() == pynini.NO_STATE_ID:
            raise Error("Lattice is empty")

    def lattice(self, iexpr: FstLike, oexpr: FstLike) -> Fst:
        """Return every alignment of `iexpr` with `oexpr`."""
        lattice = (iexpr @ self._marker) @ (self._reader @ oexpr)
        self.check_lattice(lattice)
        return lattice


class LevenshteinDistance(EditTransducer):
    """An edit transducer that measures distances."""

    def distance(self, iexpr: FstLike, oexpr: FstLike) -> float:
        """Return the least cost of editing `iexpr` into `oexpr`."""
        return float(pynini.shortestpath(self.lattice(iexpr, oexpr)).paths().weight())


class LevenshteinAutomaton(LevenshteinDistance):
    """An edit transducer whose outputs are the words of `lexicon`."""

    def __init__(
        self,
        alphabet: Iterable[FstLike],
        lexicon: Iterable[FstLike],
        insert_cost: float = DEFAULT_INSERT_COST,
        delete_cost: float = DEFAULT_DELETE_COST,
        substitute_cost: float = DEFAULT_SUBSTITUTE_COST,
        bound: int = 0,
    ) -> None:
        super().__init__(alphabet, insert_cost, delete_cost, substitute_cost, bound)
        self._word_reader = self._reader @ pynini.union(*lexicon).optimize()

    def lattice(self, query: FstLike, oexpr: FstLike | None = None) -> Fst:
        """Return every alignment of `query` with a word, or with `oexpr` if that is given."""
        if oexpr is not None:
            return super().lattice(query, oexpr)
        lattice = (query @ self._marker) @ self._word_reader
        self.check_lattice(lattice)
        return lattice

    def closest_match(self, query: FstLike) -> str:
        """Return a word that is closest to `query`."""
        return rewrite.lattice_to_top_string(self.lattice(query))

    def closest_matches(self, query: FstLike) -> list[str]:
        """Return all the words that tie for closest to `query`."""
        words = self.lattice(query).project("output").rmepsilon()
        return rewrite.lattice_to_strings(rewrite.lattice_to_dfa(words, True))
