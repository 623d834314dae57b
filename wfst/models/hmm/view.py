"""An HMM as a diagram: its transitions, and its likeliest emissions where they are made."""

import numpy as np

from wfst.core.arrays import INF, costs_of, group_by, owners_of
from wfst.core.graph import build_graph
from wfst.core.symbols import name_list
from wfst.drawing.diagram import Node
from wfst.drawing.fst_view import FstView, ViewOptions, count_text
from wfst.drawing.labels import display_name, weight_text
from wfst.inference.path import Naming
from wfst.inference.state_names import listed_states
from wfst.models.gaussian.emissions import GaussianMixtures, Gaussians
from wfst.models.hmm.graph import HmmGraph, fresh_name
from wfst.models.hmm.tables import HmmTables

_MOST_ROWS = 6


class HmmView(FstView):
    """The graph has the HMM's own states, and one for the start unless a state is sure to be it."""

    def __init__(self, hmm: HmmTables, search_graph: HmmGraph) -> None:
        count, names = len(hmm.states), list(hmm.states)
        chances, start = np.concatenate([hmm.start, hmm.moves]), count
        if np.count_nonzero(hmm.start) == 1 and hmm.start.max() == 1:
            start, chances[:count] = int(hmm.start.argmax()), 0.0
        else:
            names.append(fresh_name("start", hmm.states))
        used, finals = np.flatnonzero(chances), np.full(len(names), INF)
        finals[:count] = 0.0 if hmm.stop is None else costs_of(hmm.stop)
        labels = np.concatenate([np.ones(count), ~hmm.is_null])[used].astype(np.int32)
        graph, order, _ = build_graph(
            start,
            finals,
            sources=np.concatenate([np.full(count, count), hmm.sources])[used],
            targets=np.concatenate([np.arange(count), hmm.targets])[used],
            inputs=labels,
            outputs=labels,
            costs=costs_of(chances[used]),
        )
        super().__init__(graph, Naming(listed_states(names), None, None))
        self.hmm, self.moves = hmm, used[order] - count
        places = np.full(len(chances), -1)
        places[used[order]] = np.arange(len(used))
        self.searched, self.own_arcs = search_graph.search_graph.graph, places[search_graph.weights]
        self.entries, self.offsets = group_by(hmm.emitters, hmm.num_emitters)
        self.symbols = owners_of(hmm.offsets)

    def node(self, state: int, choices: ViewOptions) -> Node:
        hmm, node = self.hmm, super().node(state, choices)
        node = node._replace(is_final=node.is_final and hmm.stop is not None)
        if state == len(hmm.states) or hmm.on_arcs or hmm.silent[state]:
            return node
        return node._replace(table=self._emissions(hmm.output_of[state], choices))

    def lines(self, arc: int, choices: ViewOptions) -> list[str]:
        move, weight = self.moves[arc], weight_text(-self.graph.costs[arc], choices.as_costs)
        lines = ["ε/" * (not self.graph.inputs[arc]) + weight + count_text(arc, choices)]
        if self.hmm.on_arcs and move >= 0:
            lines += [f"{a}  {b}".strip() for a, b in self._emissions(move, choices)]
        return lines

    def _emissions(self, emitter: int, choices: ViewOptions) -> list[tuple[str, str]]:
        hmm, densities = self.hmm, self.hmm.densities
        if isinstance(densities, GaussianMixtures):
            return [("Gaussians", str(densities.weights.shape[1]))]
        if isinstance(densities, Gaussians):
            spread = densities.covariances[emitter]
            rows = (
                densities.means[emitter],
                np.sqrt(spread.diagonal() if spread.ndim > 1 else spread),
            )
            texts = (
                ", ".join(f"{x:.3g}" for x in row[:3]) + ", …" * (len(row) > 3) for row in rows
            )
            return list(zip(("mean", "s.d."), texts, strict=True))
        entries = self.entries[self.offsets[emitter] : self.offsets[emitter + 1]]
        entries = entries[hmm.emissions[entries] > 0]
        told, room = entries, _MOST_ROWS if len(hmm.states) <= 8 else _MOST_ROWS - 2
        if len(entries) > room:
            told = entries[np.argsort(-hmm.emissions[entries], kind="stable")[: room - 1]]
        names = (display_name(name_list(hmm.symbols)[i]) for i in self.symbols[told])
        weights = (weight_text(log, choices.as_costs) for log in np.log(hmm.emissions[told]))
        more = [(f"({len(entries) - len(told):,} more)", "")] * (len(told) < len(entries))
        return [*zip(names, weights, strict=True), *more]
