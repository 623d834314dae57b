"""A model against one sequence, cell by cell."""

import shutil
from functools import cache, cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from wfst.algorithms.phi_rho import NO_PHI_RHO
from wfst.core.arrays import (
    INF,
    Floats,
    probabilities_of,
    probability_of,
    read_only,
    sums_by,
)
from wfst.core.atomic_write import FilePath
from wfst.core.errors import WfstError
from wfst.core.graph import EPSILON, Graph
from wfst.core.options import check_choice, check_count
from wfst.core.symbols import Name, names_of
from wfst.core.validation import WeightKind
from wfst.drawing.charts import heat_dot
from wfst.drawing.picture import FORMATS, Picture, picture_format, save_if_asked
from wfst.drawing.trellis.grid import ArcText, grid_dot
from wfst.drawing.trellis.page import page_html
from wfst.drawing.trellis.select import Chooser
from wfst.drawing.trellis.text import table_text
from wfst.drawing.trellis.view import VIEWS, View
from wfst.inference.alphabet import Observation
from wfst.inference.lattice import MISSING
from wfst.inference.observations import is_scores
from wfst.inference.path import Path
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import State
from wfst.search import trellis_tables
from wfst.search.frames import Counts
from wfst.search.sparse.beam import as_beam


class TrellisArc(NamedTuple):
    """One use of an arc. It leaves row `row`; if `input` is None it stays there."""

    row: int
    source: State
    target: State
    input: Name | None
    output: Name | None
    probability: float
    posterior: float


class Trellis:
    """The tables of a model against a sequence of T frames, each computed when first read.

    A table has T + 1 rows and a column for each of `states`. Row t is the time after t frames
    and any null arcs, so row 0 comes before the first frame. `backward` in row t covers only the
    frames after t, which makes `forward * backward / probability` the posterior. Probabilities
    underflow on long input; the `log_` tables and the posteriors do not.

    An impossible sequence has forward and backward tables, and can be drawn, but asking for its
    posteriors, counts or best path raises `NoPathError`.

    >>> loop = wfst.Fst.from_arcs(
    ...     [("s", "s", "a", "x", 0.5), ("s", "t", "a", "y", 0.5), ("t", "t", "a", "z", 0.5)],
    ...     start="s", finals=["t"], weights="probability")
    >>> trellis = loop.trellis("aa")
    >>> trellis.states, trellis.posteriors.round(3).tolist(), trellis.arc_counts.round(3).tolist()
    (['s', 't'], [[1.0, 0.0], [0.5, 0.5], [0.0, 1.0]], [0.5, 1.0, 0.5])
    """

    def __init__(
        self, search_graph: SearchGraph, tokens: Observation, as_costs: bool = False
    ) -> None:
        """Use a model's `trellis`."""
        self._search_graph, self._as_costs = search_graph, as_costs
        self._tokens = tokens.copy() if isinstance(tokens, list | np.ndarray) else tokens
        self._frames = search_graph.encoder.frames(tokens)
        self._engine = search_graph.engine(tokens)
        self._naming_cycles = search_graph.naming.states.in_errors

    @cached_property
    def _plain(self) -> SearchGraph:
        """The model with plain arcs for this sequence, for the tables that need them."""
        if self._search_graph.special == NO_PHI_RHO:
            return self._search_graph
        labels = np.setdiff1d(
            trellis_tables.frames_graph(self._frames).inputs, self._search_graph.special
        )
        return self._search_graph.spelled_for(labels)

    @property
    def _graph(self) -> Graph:
        return self._plain.graph

    @cached_property
    def states(self) -> list[State]:
        """The state of each column."""
        return self._search_graph.naming.states.of(np.arange(self._search_graph.graph.num_states))

    @cached_property
    def log_probability(self) -> float:
        """The natural log of the total probability of all paths."""
        with self._naming_cycles():
            return 0.0 - float(self._engine.score(self._frames)[0])

    @property
    def probability(self) -> float:
        """The total probability of all paths."""
        return probability_of(-self.log_probability)

    @cached_property
    def best_path(self) -> Path:
        """The path that `decode` gives."""
        (path,) = self._search_graph.best_paths([self._tokens], self._frames, 1)
        if path is None:
            raise self._search_graph.no_path(self._tokens)
        return path

    @cached_property
    def log_forward(self) -> Floats:
        """The natural log of `forward`."""
        with self._naming_cycles():
            columns = self._engine.sparse.forward_columns(self._frames)
        return read_only(0.0 - columns.table(len(self.states)))

    @cached_property
    def log_backward(self) -> Floats:
        """The natural log of `backward`."""
        with self._naming_cycles():
            return read_only(0.0 - trellis_tables.backward_table(self._graph, self._frames))

    @cached_property
    def log_viterbi(self) -> Floats:
        """The natural log of `viterbi`."""
        with self._naming_cycles():
            columns = self._engine.sparse.viterbi_columns(self._frames)
        return read_only(0.0 - columns.table(len(self.states)))

    @cached_property
    def forward(self) -> Floats:
        """The probability of reading the first t frames and being in each state."""
        return read_only(probabilities_of(-self.log_forward))

    @cached_property
    def backward(self) -> Floats:
        """The probability of reading the frames after t from each state, and stopping."""
        return read_only(probabilities_of(-self.log_backward))

    @cached_property
    def viterbi(self) -> Floats:
        """The probability of the best way to read the first t frames and be in each state."""
        return read_only(probabilities_of(-self.log_viterbi))

    @cached_property
    def posteriors(self) -> Floats:
        """The probability that the path visits each cell.

        With null arcs a path visits several cells of a row, and on a null cycle the value is the
        expected number of visits.
        """
        total, graph = self._possible_total(), self._graph
        if np.any(graph.inputs == EPSILON):
            return read_only(np.exp(self.log_forward + self.log_backward - total))
        start = np.arange(graph.num_states) == graph.start
        return read_only(np.vstack([start, self._engine.arrivals(self._frames)[1]]))

    @cached_property
    def pairwise_posteriors(self) -> Floats:
        """T x states x states: the probability that frame t, from 0, is read going from i to j."""
        graph, count = self._graph, self._graph.num_states
        rows, arcs, _ = self._crossings
        reads = graph.inputs[arcs] != EPSILON
        cells = (rows * count + graph.sources()[arcs]) * count + graph.targets[arcs]
        sums = sums_by(cells[reads], self._arc_posteriors[reads], len(self._tokens) * count**2)
        return read_only(sums.reshape(len(self._tokens), count, count))

    @property
    def arc_counts(self) -> Floats:
        """How often the path is expected to take each arc, in the order of the model's `arcs()`."""
        return self._counts.arcs

    @property
    def final_counts(self) -> Floats:
        """The probability that the path stops in each state."""
        return self._counts.finals

    def arcs(self) -> list[TrellisArc]:
        """Return each use of an arc that lies on an accepting path, row by row."""
        graph, naming = self._graph, self._search_graph.naming
        posteriors, used = self._arc_posteriors, self._after > -INF
        rows, arcs, costs = self._crossings
        rows, arcs, costs = rows[used], arcs[used], costs[used]
        inputs = names_of(graph.inputs[arcs], naming.inputs)
        if not is_scores(self._tokens):
            read = self._search_graph.symbols_at(self._frames.tape[1:-1])
            read = [MISSING if symbol is None else symbol for symbol in read]
            pairs = zip(rows.tolist(), inputs, strict=True)
            inputs = [None if label is None else read[row] for row, label in pairs]
        columns = (
            rows.tolist(),
            naming.states.of(graph.sources()[arcs]),
            naming.states.of(graph.targets[arcs]),
            inputs,
            names_of(graph.outputs[arcs], naming.outputs),
            probabilities_of(costs).tolist(),
            posteriors[used].tolist(),
        )
        return list(map(TrellisArc._make, zip(*columns, strict=True)))

    def draw(
        self,
        path: FilePath | None = None,
        *,
        show: View | Literal["heatmap"] | None = None,
        arcs: ArcText | None = None,
        weights: WeightKind | None = None,
        window: tuple[int, int] | None = None,
        beam: float | None = None,
        max_active: int | None = None,
        max_cells: int = 2000,
    ) -> Picture:
        """Return a picture of a table and the best path, and save it to any `path`.

        That is a .svg, .png, .pdf or .dot file; or a .html page, which has all four tables, steps
        through the frames and shows what made each cell.

        - `show`: "viterbi", "forward", "backward", "posteriors" or "heatmap". By default it is the
          first, or the last if the sequence is too long for a grid.
        - `arcs`: "weights", expected "counts", or "none". By default, text if they are few.
        - `weights`: "probability" or "cost"; by default, the kind that the model was built from.
        - `window`: the first and the last time to show.
        - `beam`, `max_active`: show the search of `decode` with these, and fade what it prunes.
        - `max_cells`: a larger grid shows its first times and likeliest states, and says so.
        """
        check_choice("show", show, (None, *VIEWS, "heatmap"))
        check_choice("arcs", arcs, (None, "weights", "counts", "none"))
        chooser, limits = self._chooser(weights, window, max_cells), as_beam(beam, max_active)
        is_page = path is not None and picture_format(path, (*FORMATS, "html")) == "html"
        has_posteriors = chooser.is_possible and not chooser.divergence
        is_long = show in (None, "posteriors") and has_posteriors and chooser.is_long()
        view: View = "posteriors" if show == "heatmap" else show or "viterbi"
        sheet = cache(partial(chooser.sheet, limits, view))
        if (show == "heatmap" or is_long) and not is_page:
            dot = heat_dot(chooser.heat(limits))
        else:
            dot = grid_dot(sheet(), view, arcs)
        return save_if_asked(Picture(dot, page=lambda: page_html(sheet(), view, arcs)), path)

    def table(
        self,
        show: View = "viterbi",
        *,
        weights: WeightKind | None = None,
        window: tuple[int, int] | None = None,
        beam: float | None = None,
        max_active: int | None = None,
        max_cells: int = 2000,
        width: int | None = None,
    ) -> str:
        """Return a table as text, `width` columns wide or as wide as the terminal. See `draw`.

        >>> coin = wfst.Hmm([1], [[1]], [[0.25, 0.75]], states=["coin"], symbols="HT")
        >>> print(coin.trellis("HT").table("forward"))
        Forward: all paths together have probability 0.188 (* best path)
                 0      1       2
                        H       T
        <start>  1*     .       .
        coin     .   0.25*  0.188*
        """
        check_choice("show", show, VIEWS)
        sheet = self._chooser(weights, window, max_cells).sheet(as_beam(beam, max_active), show)
        width = shutil.get_terminal_size((100, 0)).columns if width is None else width
        return table_text(sheet, show, check_count("width", width))

    def __str__(self) -> str:
        return self.table()

    def __repr__(self) -> str:
        return f"<Trellis: {len(self._tokens):,} frames x {self._search_graph.graph.num_states:,} states>"

    def _repr_svg_(self) -> str | None:
        try:
            return self.draw().svg
        except WfstError:
            return None

    def _chooser(self, weights: WeightKind | None, window: object, max_cells: int) -> Chooser:
        check_choice("weights", weights, (None, "probability", "cost"))
        as_costs = self._as_costs if weights is None else weights == "cost"
        return Chooser(self, window, check_count("max_cells", max_cells, 1), as_costs)

    def _possible_total(self) -> float:
        if self.log_probability == -INF:
            raise self._search_graph.no_path(self._tokens)
        return self.log_probability

    @cached_property
    def _counts(self) -> Counts:
        self._possible_total()
        return Counts(*map(read_only, self._engine.count(self._frames)[1]))

    @cached_property
    def _crossings(self) -> trellis_tables.TrellisArcs:
        return trellis_tables.trellis_arcs(self._graph, self._frames, -self.log_viterbi)

    @cached_property
    def _after(self) -> Floats:
        """The log backward value at the end of each crossing."""
        graph, (rows, arcs, _) = self._graph, self._crossings
        later = rows + (graph.inputs[arcs] != EPSILON)
        after: Floats = self.log_backward[later, graph.targets[arcs]]
        return after

    @cached_property
    def _arc_posteriors(self) -> Floats:
        total, (rows, arcs, costs) = self._possible_total(), self._crossings
        before = self.log_forward[rows, self._graph.sources()[arcs]]
        posteriors: Floats = np.exp(before - costs + self._after - total)
        return posteriors
