"""Choosing what to show of a trellis, and gathering it for the drawing code."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices, Longs, owners_of
from wfst.core.errors import DivergenceError, InputError, LimitError
from wfst.core.graph import EPSILON
from wfst.drawing.charts import MOST_BINS, HeatMap
from wfst.drawing.labels import display_name, weight_text
from wfst.drawing.trellis.view import VIEWS, ArcUses, TrellisView, View, path_name
from wfst.inference.cascade_graph import CascadeStates
from wfst.inference.observations import is_scores
from wfst.inference.path import arc_numbers
from wfst.search import trellis_tables
from wfst.search.sparse.beam import EXACT, Beam

if TYPE_CHECKING:
    from wfst.machines.trellis import Trellis

_MOST_TABLE_CELLS = 100_000_000
_MOST_LINES = 50
_FEWEST_COLUMNS = 8  # Before a window gets narrower than this, states are left out.
_BEFORE_DEATH = 8  # The times shown before the one that no path reaches.
_WIDEST = 25  # A column counts as at least 1/80 of the default 2,000 cells.


class Chooser:
    """Picks the states and the times that fit in `max_cells` cells.

    A null cycle can make the sums infinite and yet leave a best path. Then only the Viterbi table
    can be shown, and `forward` and `backward` tell no more than which cells paths pass through.
    """

    def __init__(self, trellis: "Trellis", window: Any, max_cells: int, as_costs: bool) -> None:
        self.trellis, self.length, self.max_cells = trellis, len(trellis._tokens), max_cells
        self.graph, self.is_chosen, self.as_costs = trellis._graph, window is not None, as_costs
        self.first, self.last = _checked(window, self.length)
        if (self.length + 1) * self.graph.num_states > _MOST_TABLE_CELLS:
            raise LimitError(
                f"the trellis has {self.length + 1:,} x {self.graph.num_states:,} cells, and "
                f"tables for a picture are limited to {_MOST_TABLE_CELLS:,}; draw a shorter input, "
                "or its lattice() within a beam"
            )
        self.divergence: DivergenceError | None = None
        try:
            self.total, self.forward = trellis.log_probability, trellis.log_forward
        except DivergenceError as error:
            self.divergence, self.forward = error, trellis.log_viterbi
            self.total = float(np.max(self.forward[-1] - self.graph.finals))
        self.is_possible = self.total > -INF
        if not (self.is_possible or self.is_chosen) and self.is_long():
            self.last = min(int(np.any(self.forward > -INF, axis=1).sum()), self.length)
            self.first = max(self.last - min(_BEFORE_DEATH, max_cells) + 1, 0)

    @cached_property
    def backward(self) -> Floats:
        try:
            return self.trellis.log_backward
        except DivergenceError as error:
            self.divergence = self.divergence or error
        graph = self.graph
        damped = np.where(graph.costs < INF, np.log(2 * graph.num_arcs), INF)
        costs = trellis_tables.backward_table(replace(graph, costs=damped), self.trellis._frames)
        return np.where(costs < INF, 0.0, -INF)

    def is_long(self) -> bool:
        """Say whether a grid would have to leave times out."""
        return self.last - self.first >= self._most_columns(len(self._reached(self.last)))

    def sheet(self, beam: Beam, view: View) -> TrellisView:
        """Return the cells, and the uses of arcs that touch them."""
        graph, backward = self.graph, self.backward
        if self.divergence and view != "viterbi":
            raise self.divergence
        last = min(self.last, self.first + self._most_columns(len(self._reached(self.last))) - 1)
        times, reached = slice(self.first, last + 1), self._reached(last)
        viterbi, pointers = self._viterbi(beam)
        if beam != EXACT:  # Leave out the states that the search never came near.
            is_near = np.any(viterbi[max(self.first - 1, 0) : last + 1] > -INF, axis=0)
            is_near[graph.targets[is_near[graph.sources()]]] = True
            reached = reached[is_near[reached]]
        rows, arcs, cost = self._best(beam)
        on_path = np.zeros((self.length + 1, graph.num_states), np.bool_)
        on_path[rows + (graph.inputs[arcs] != EPSILON), graph.targets[arcs]] = True
        on_path[0, graph.start : graph.start + 1] = cost < INF
        forward, backward = self.forward[times], backward[times]
        posteriors = forward + backward - (self.total if self.is_possible else 0.0)
        strength = posteriors if self.is_possible else forward
        room = max(1, min(self.max_cells // (last + 1 - self.first), self._most_lines()))
        lines = self._lines(reached, np.any(on_path[times], axis=0), strength.max(axis=0), room)
        uses, states = self._uses(lines, last, viterbi, pointers, rows * graph.num_arcs + arcs)
        values = viterbi[times][:, lines]
        is_pruned = (values == -INF) & (forward[:, lines] > -INF)
        _offer(values, is_pruned, uses)
        logs: dict[View, Floats] = {"viterbi": values, "posteriors": posteriors[:, lines]}
        logs |= {"forward": forward[:, lines], "backward": backward[:, lines]}
        notes = self._left_out(len(lines), len(reached))
        if (self.first, last) != (0, self.length):
            notes.append(f"Times {self.first:,} to {last:,} of {self.length:,} are shown.")
        return TrellisView(
            first=self.first,
            length=self.length,
            frames=[""] * (self.first == 0) + self._frames(max(self.first - 1, 0), last),
            states=self._names(states),
            tables=logs,
            is_best=on_path[times][:, lines],
            is_pruned=is_pruned,
            start=0 if graph.start in lines else -1,
            finals=-graph.finals[lines],
            uses=uses,
            total=self.total,
            best=-cost,
            as_costs=self.as_costs,
            has_beam=beam != EXACT,
            views=VIEWS[:1] if self.divergence else VIEWS,
            notes=notes,
        )

    def heat(self, beam: Beam) -> HeatMap:
        """Return the posteriors of the states after each frame, averaged over bins of frames."""
        trellis, graph, first = self.trellis, self.graph, max(self.first - 1, 0)
        if self.last == first:
            raise InputError("a heat map needs at least one frame")
        size = -((first - self.last) // MOST_BINS)
        bounds = np.append(np.arange(first, self.last, size), self.last)
        posteriors = trellis.posteriors[first + 1 : self.last + 1]
        shares = np.add.reduceat(posteriors, bounds[:-1] - first) / np.diff(bounds)[:, None]
        arcs = self._best(beam)[1]
        visits = graph.targets[arcs[graph.inputs[arcs] != EPSILON]][first : self.last]
        visited, reached = np.isin(np.arange(graph.num_states), visits), shares.any(axis=0)
        lines = self._lines(
            np.flatnonzero(reached), visited, shares.max(axis=0), self._most_lines()
        )
        path = np.full(len(shares), -1)
        if len(visits):
            places = _places(lines, graph.num_states)[visits]
            votes = owners_of(bounds - first).astype(np.int64) * (len(lines) + 1) + places + 1
            counts = np.bincount(votes, minlength=len(shares) * (len(lines) + 1))
            path = counts.reshape(len(shares), -1).argmax(axis=1) - 1
        key = f"Orange: {path_name(beam != EXACT)}."
        notes = [key if len(visits) else "No path survives the pruning."]
        notes += self._left_out(len(lines), int(reached.sum()))
        if size > 1:
            notes.append(
                f"A stripe has the mean of {size:,} frames, and the path's commonest state."
            )
        total = weight_text(trellis.log_probability, self.as_costs)
        title = f"Posteriors of {self.length:,} frames, which have "
        title += f"{'cost' if self.as_costs else 'probability'} {total}"
        frames = self._frames(first, self.last) if size == 1 else []
        return HeatMap(bounds, frames, self._names(lines), shares[:, lines], path, title, notes)

    def _most_lines(self) -> int:
        return max(_MOST_LINES, self.max_cells * _MOST_LINES // 2000)

    def _most_columns(self, states: int) -> int:
        lines = max(min(states, self._most_lines()), 1 if self.is_chosen else _WIDEST)
        return max(self.max_cells // lines, min(self.max_cells, _FEWEST_COLUMNS))

    def _reached(self, last: int) -> Longs:
        return np.flatnonzero((self.forward[self.first : last + 1] > -INF).any(axis=0))

    def _lines(self, states: Longs, on_path: Flags, strength: Floats, room: int) -> Longs:
        """Keep the best path's states and then the strongest: the start, and the rest in order."""
        kept = np.sort(states[np.lexsort((-strength[states], ~on_path[states]))[:room]])
        names = self.trellis._search_graph.naming.states
        if isinstance(names, CascadeStates):  # A product's states are numbered as they were found.
            kept = kept[np.lexsort(names.parts[kept].T)]
        return kept[np.argsort(kept != self.graph.start, kind="stable")]

    def _left_out(self, lines: int, reached: int) -> list[str]:
        note = f"The likeliest {lines:,} of the {reached:,} states that are reached are shown."
        return [note] * (lines < reached)

    def _names(self, states: Indices) -> list[str]:
        return list(map(display_name, self.trellis._search_graph.naming.states.texts(states)))

    def _frames(self, begin: int, end: int) -> list[str]:
        tokens = self.trellis._tokens
        if not is_scores(tokens):
            return ["?" if token is None else display_name(token) for token in tokens[begin:end]]
        vectors = np.asarray(tokens[begin:end])
        if self.trellis._search_graph.emissions is None or vectors.shape[1] > 2:
            return [""] * (end - begin)
        texts = (", ".join(f"{x:.3g}" for x in vector) for vector in vectors.tolist())
        return [text.replace("nan", "?") for text in texts]

    def _best(self, beam: Beam) -> tuple[Longs, Indices, float]:
        """Return the row that each arc of the best path leaves, the arcs, and the path's cost."""
        trellis = self.trellis
        (path,) = trellis._plain.best_paths([trellis._tokens], trellis._frames, 1, beam)
        arcs = np.zeros(0, np.int64) if path is None else arc_numbers(path)
        reads = self.graph.inputs[arcs] != EPSILON
        return np.cumsum(reads) - reads, arcs, INF if path is None else path.cost

    def _viterbi(self, beam: Beam) -> tuple[Floats, Longs]:
        """Return the table of the cells that survive, and the last arc of the way into each."""
        trellis, count = self.trellis, self.graph.num_states
        with trellis._naming_cycles():
            sparse = trellis._plain.engine(trellis._tokens).sparse
            columns = sparse.viterbi_columns(trellis._frames, beam if count else EXACT)
        pointers = np.full((self.length + 1, count + 1), -1)
        pointers[owners_of(columns.bounds), columns.states] = columns.arcs
        return 0.0 - columns.table(count), pointers

    def _uses(
        self, lines: Longs, last: int, viterbi: Floats, pointers: Longs, best: Longs
    ) -> tuple[ArcUses, Longs]:
        """Return the uses, and the states that they touch: `lines` and then the others."""
        trellis, graph = self.trellis, self.graph
        forward, backward = self.forward, self.backward
        begin = max(self.first - 1, 0)
        leaving = np.where(forward[begin : last + 1] > -INF, 0.0, INF)
        leaving[:, lines] = 0.0
        rows, arcs, costs = trellis_tables.trellis_arcs(graph, trellis._frames, leaving, begin)
        sources, targets, is_null = (
            graph.sources()[arcs],
            graph.targets[arcs],
            graph.inputs[arcs] == EPSILON,
        )
        later, places = rows + ~is_null, _places(lines, graph.num_states)
        before, after = forward[rows, sources], backward[later, targets]
        enters = (places[targets] >= 0) & (later >= self.first) & (later <= last) & (before > -INF)
        kept = enters | ((places[sources] >= 0) & (rows >= self.first) & (after > -INF))
        states = np.append(lines, np.setdiff1d(np.append(sources[kept], targets[kept]), lines))
        places = _places(states, graph.num_states)
        counts = before - costs + after - (self.total if self.is_possible else 0.0)
        others: dict[View, Floats] = {
            "viterbi": viterbi[rows, sources][kept],
            "posteriors": counts[kept],
        }
        uses = ArcUses(
            columns=rows[kept] - self.first,
            sources=places[sources[kept]],
            targets=places[targets[kept]],
            is_null=is_null[kept],
            is_best=np.isin(rows * graph.num_arcs + arcs, best)[kept],
            is_pointer=(pointers[later, targets] == arcs)[kept],
            own=-graph.costs[arcs[kept]],
            weights=-costs[kept],
            others=others | {"forward": before[kept], "backward": after[kept]},
        )
        return uses, states


def _checked(window: Any, length: int) -> tuple[int, int]:
    if window is None:
        return 0, length
    is_pair = isinstance(window, tuple | list) and len(window) == 2
    if not (is_pair and all(isinstance(time, int | np.integer) for time in window)):
        raise InputError(f"window is {window!r}; give the first and the last time, as in (10, 20)")
    if not 0 <= window[0] <= min(window[1], length):
        raise InputError(f"window is {window!r}, but the times go up from 0 to {length:,}")
    return int(window[0]), min(int(window[1]), length)


def _places(states: Longs, count: int) -> Longs:
    places = np.full(count, -1)
    places[states] = np.arange(len(states))
    return places


def _offer(values: Floats, is_pruned: Flags, uses: ArcUses) -> None:
    """Give each pruned cell the value that it had when it was dropped."""
    later = uses.columns + ~uses.is_null
    inside = np.flatnonzero((later >= 0) & (later < len(values)) & (uses.targets < values.shape[1]))
    inside = inside[is_pruned[later[inside], uses.targets[inside]]]
    terms = uses.others["viterbi"] + uses.weights
    np.maximum.at(values, (later[inside], uses.targets[inside]), terms[inside])
