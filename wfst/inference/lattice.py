"""The lattice: the paths of a model that read one observation, whole or within a beam."""

from __future__ import annotations  # Evaluating them would import numpy.random.

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from wfst.algorithms.nbest_unique import best_outputs
from wfst.algorithms.path_sum import path_cost, total_cost
from wfst.algorithms.sample import sample
from wfst.algorithms.shortest_distance import backward_costs
from wfst.core.arrays import INF, Ints
from wfst.core.graph import EPSILON, Graph
from wfst.core.symbols import OTHER, Name, Symbols, with_names
from wfst.inference.alphabet import Observation
from wfst.inference.observations import is_scores
from wfst.inference.path import Naming, Path
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import NUMBERED, PairedStates
from wfst.search import trellis_tables
from wfst.search.sparse.beam import EXACT, Beam
from wfst.search.sparse.trellis_lattice import TrellisLattice

MISSING = "<missing>"  # The name of an observed None.


class Lattice:
    """A `graph` whose states are pairs of a number of frames read and a state of the model.

    It is empty if no path reads the observation. For each of its arcs, `origins` holds the model's
    arc, and `times` the number of frames read before it.
    """

    def __init__(
        self,
        search_graph: SearchGraph,
        observation: Observation,
        beam: Beam = EXACT,
        found: TrellisLattice | None = None,
    ) -> None:
        """Compose the frames with the model, unless a search has `found` the result already."""
        self.search_graph, self.observation, self.beam = search_graph, observation, beam
        self.graph, self.origins, keys = found or _composed(search_graph, observation, beam)
        self.states = PairedStates(NUMBERED, search_graph.naming.states, keys)
        self.times = (keys >> 32)[self.graph.sources()]
        self.outputs = search_graph.naming.outputs
        if self.outputs is not None and OTHER in self.outputs and not is_scores(observation):
            # An arc that writes OTHER copies the symbol that it reads.
            self.outputs = with_names(self.outputs, dict.fromkeys(self._symbols_read(), 0))
            copies = self.graph.outputs == self.outputs.label(OTHER)
            self.graph.outputs[copies] = self._labels_in(self.outputs)[self.times[copies]]

    def log_probability(self) -> float:
        """Return the log of the total probability."""
        with self.states.naming_errors():
            return 0.0 - total_cost(self.graph)

    def best_outputs(self, least: float = -np.inf) -> Iterator[Path]:
        """Yield the best path of each distinct output, best first.

        A cost below `least` is raised to it, so that rounding puts no path ahead of Viterbi's.
        """
        self._check_possible()
        with self.states.naming_errors():
            for arcs, cost in best_outputs(self.graph):
                yield self.search_graph.path(self.origins[arcs], max(cost, least), self.observation)

    def sample(self, count: int, random: np.random.Generator, max_arcs: int) -> list[Path]:
        """Return `count` paths, each drawn in proportion to its weight."""
        self._check_possible()
        with self.states.naming_errors():
            backward = backward_costs(self.graph, in_log=True)[None, :]
        arcs, bounds = sample(
            self.graph, backward, count, None, random, max_arcs + len(self.observation)
        )
        return [
            self.search_graph.path(
                self.origins[part], path_cost(self.graph, part), self.observation
            )
            for part in np.split(arcs, bounds[1:-1])[:count]
        ]

    def named(self) -> tuple[Graph, Naming]:
        """Return the graph and its names. Its inputs are the observed symbols.

        For a matrix of scores they stay the model's labels.
        """
        graph, inputs = self.graph, self.search_graph.naming.inputs
        if not is_scores(self.observation):
            inputs = with_names(Symbols(), dict.fromkeys(self._symbols_read(), 0))
            read = np.append(self._labels_in(inputs), np.int32(EPSILON))[self.times]
            graph = replace(graph, inputs=np.where(graph.inputs == EPSILON, graph.inputs, read))
        return graph, Naming(self.states, inputs, self.outputs)

    def _check_possible(self) -> None:
        if self.graph.num_states == 0:
            raise self.search_graph.no_path(self.observation, beam=self.beam)

    def _symbols_read(self) -> list[Name]:
        observation = self.observation
        tokens = observation.tolist() if isinstance(observation, np.ndarray) else observation
        return [MISSING if token is None else token for token in tokens]

    def _labels_in(self, table: Symbols) -> Ints:
        return np.fromiter(map(table.label, self._symbols_read()), np.int32, len(self.observation))


def nbest_paths(
    search_graph: SearchGraph, observation: Observation, n: int, beam: Beam
) -> list[Path]:
    """Return the Viterbi path, and then the best paths of the next best outputs: `n` in all."""
    found = None
    if n > 1 and beam == EXACT and not is_scores(observation):
        with search_graph.naming.states.naming_errors():
            cost, arcs, found = search_graph.engine(observation).best_path_and_lattice(
                *search_graph.encoder.tape(observation)
            )
        best = search_graph.path(arcs, cost, observation) if cost < INF else None
    else:
        best = search_graph.best_path(observation, beam)
    if best is None:
        raise search_graph.no_path(observation, beam=beam)
    if n <= 1:
        return [best][:n]
    others = Lattice(search_graph, observation, beam, found).best_outputs(best.cost)
    return [best, *islice((path for path in others if path.output != best.output), n - 1)]


def _composed(search_graph: SearchGraph, observation: Observation, beam: Beam) -> TrellisLattice:
    frames, cells = search_graph.encoder.frames(observation), None
    if search_graph.beam_to_apply(beam) != EXACT:
        with search_graph.naming.states.naming_errors():
            cells = search_graph.engine(observation).sparse.viterbi_columns(frames, beam)
    graph, _, origins, keys = trellis_tables.lattice(
        search_graph.graph, frames, search_graph.phi_rho, cells
    )
    return TrellisLattice(graph, origins, keys)
