"""The paths of a model that read one sequence, as a graph: whole, or within a beam."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from wfst.algorithms.nbest_unique import best_outputs
from wfst.algorithms.path_sum import path_cost, total_cost
from wfst.algorithms.sample import sample
from wfst.algorithms.shortest_distance import backward_costs
from wfst.core.arrays import Ints
from wfst.core.graph import EPSILON, Graph
from wfst.core.symbols import OTHER, Name, Symbols, with_names
from wfst.inference.alphabet import Observation
from wfst.inference.observations import is_scores
from wfst.inference.path import Naming, Path
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import NUMBERED, PairedStates
from wfst.search import trellis_tables
from wfst.search.sparse.beam import EXACT, Beam

MISSING = "<missing>"


class Lattice:
    """A state is a number of frames read and a state of the model. It is empty without a path."""

    def __init__(self, search_graph: SearchGraph, tokens: Observation, beam: Beam = EXACT) -> None:
        self.search_graph, self.tokens, self.beam = search_graph, tokens, beam
        frames, cells = search_graph.encoder.frames(tokens), None
        if beam != EXACT:
            with search_graph.naming.states.in_errors():
                cells = search_graph.engine(tokens).sparse.viterbi_columns(frames, beam)
        self.graph, _, self.origins, keys = trellis_tables.lattice(
            search_graph.graph, frames, search_graph.special, cells
        )
        self.states = PairedStates(NUMBERED, search_graph.naming.states, keys)
        self.times = (keys >> 32)[self.graph.sources()]
        self.outputs = search_graph.naming.outputs
        if self.outputs is not None and OTHER in self.outputs and not is_scores(tokens):
            self.outputs = with_names(self.outputs, dict.fromkeys(self._read(), 0))
            copies = self.graph.outputs == self.outputs.label(OTHER)
            self.graph.outputs[copies] = self._labels_in(self.outputs)[self.times[copies]]

    def log_probability(self) -> float:
        """Return the log of the total probability."""
        with self.states.in_errors():
            return 0.0 - total_cost(self.graph)

    def best_outputs(self, least: float = -np.inf) -> Iterator[Path]:
        """Yield the best path of each output, best first. None is said to cost under `least`."""
        self._check_possible()
        with self.states.in_errors():
            for arcs, cost in best_outputs(self.graph):
                yield self.search_graph.path(self.origins[arcs], max(cost, least), self.tokens)

    def sample(self, count: int, random: np.random.Generator, max_arcs: int) -> list[Path]:
        """Return `count` paths, each drawn in proportion to its weight."""
        self._check_possible()
        with self.states.in_errors():
            beyond = backward_costs(self.graph, in_log=True)[None, :]
        arcs, bounds = sample(self.graph, beyond, count, None, random, max_arcs + len(self.tokens))
        return [
            self.search_graph.path(self.origins[part], path_cost(self.graph, part), self.tokens)
            for part in np.split(arcs, bounds[1:-1])[:count]
        ]

    def named(self) -> tuple[Graph, Naming]:
        """Return the graph and its names. It reads the symbols as given, or a score's label."""
        graph, inputs = self.graph, self.search_graph.naming.inputs
        if not is_scores(self.tokens):
            inputs = with_names(Symbols(), dict.fromkeys(self._read(), 0))
            read = np.append(self._labels_in(inputs), np.int32(EPSILON))[self.times]
            graph = replace(graph, inputs=np.where(graph.inputs == EPSILON, graph.inputs, read))
        return graph, Naming(self.states, inputs, self.outputs)

    def _check_possible(self) -> None:
        if self.graph.num_states == 0:
            raise self.search_graph.no_path(self.tokens, beam=self.beam)

    def _read(self) -> list[Name]:
        tokens = self.tokens.tolist() if isinstance(self.tokens, np.ndarray) else self.tokens
        return [MISSING if token is None else token for token in tokens]

    def _labels_in(self, table: Symbols) -> Ints:
        return np.fromiter(map(table.label, self._read()), np.int32, len(self.tokens))
