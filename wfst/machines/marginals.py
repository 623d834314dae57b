"""The posterior of each output at each frame, and of each pair of adjacent outputs."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from wfst.algorithms.phi_rho import NO_PHI_RHO
from wfst.core.arrays import INF, Floats, Indices, Ints, equal_pairs, offsets_of, sums_by
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, Graph
from wfst.core.symbols import FAILURE, Name, Symbols, label_array, ranks_of_labels, without_labels
from wfst.inference.cascade_graph import CascadeStates
from wfst.inference.observations import Observed
from wfst.inference.path import Naming
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import numeric_symbols
from wfst.machines.cascade import Cascade
from wfst.machines.fst import Fst
from wfst.machines.model import Model
from wfst.machines.trellis import Trellis
from wfst.search import trellis_tables
from wfst.search.frames import EmissionTable, frames_from_rows
from wfst.search.sparse.driver import SparseSearch


def output_names(model: Model) -> Symbols:
    """Return the symbols that `model` writes."""
    if (outputs := model._outputs) is None:
        last = model.stages[-1] if isinstance(model, Cascade) else model
        return numeric_symbols(last._search_graph.graph.outputs)
    return without_labels(outputs, [outputs.label(FAILURE)]) if FAILURE in outputs else outputs


class Marginals:
    """Needs every path to write one symbol with each frame. Place `len(names)` is either end."""

    def __init__(self, model: Model, observed: Observed) -> None:
        self.model, self.tokens = model, model._encoder.tokens(observed)
        self.outputs = output_names(model)
        self.names: list[Name] = list(self.outputs)

    @cached_property
    def singles(self) -> Floats:
        """Frames x outputs."""
        search_graph, lasts = self._tracked
        with search_graph.naming.states.in_errors():
            frames = search_graph.encoder.frames(self.tokens)
            total, arrivals = search_graph.engine(self.tokens).arrivals(frames)
        if total == INF:
            raise self.model._search_graph_for(self.tokens).no_path(self.tokens)
        singles = np.zeros((len(self.names) + 1, len(arrivals)))
        np.add.at(singles, lasts, arrivals.T)
        return singles[:-1].T

    @cached_property
    def pairs(self) -> Floats:
        """(Frames + 1) x (outputs + 1) x (outputs + 1): what comes before and after each gap."""
        (search_graph, lasts), size, singles = self._tracked, len(self.names) + 1, self.singles
        trellis = Trellis(search_graph, self.tokens)
        graph, (rows, arcs, _) = trellis._graph, trellis._crossings
        reads = graph.inputs[arcs] != EPSILON
        before = np.where(rows == 0, size - 1, lasts[graph.sources()[arcs]])
        cells = (rows * size + before) * size + lasts[graph.targets[arcs]]
        pairs = sums_by(cells[reads], trellis._arc_posteriors[reads], (len(singles) + 1) * size**2)
        pairs = pairs.reshape(-1, size, size)
        pairs[-1, :, -1] = np.append(singles[-1], 0.0) if len(singles) else np.eye(size)[-1]
        return pairs

    def is_possible(self, chosen: Indices) -> bool:
        """Say whether some path reads the sequence and writes these outputs."""
        search_graph, lasts = self._tracked
        graph, frames = search_graph.graph, search_graph.encoder.frames(self.tokens)
        # A label becomes a pair of a label and an output, and a frame allows just its own output.
        size, reads = len(self.names) + 1, graph.inputs != EPSILON
        pairs = graph.inputs.astype(np.int64) * size + lasts[graph.targets] * reads
        keys, inputs = np.unique(np.append(pairs, EPSILON), return_inverse=True)
        observed = trellis_tables.frames_graph(frames)
        times = observed.sources()
        entries, labels = equal_pairs(observed.inputs.astype(np.int64) * size + chosen[times], keys)
        offsets = offsets_of(np.bincount(times[entries], minlength=len(chosen)))
        table = EmissionTable(offsets, labels.astype(np.int32), observed.costs[entries], len(keys))
        frames = frames_from_rows(table, np.arange(len(chosen)), np.array([len(chosen)]))
        engine = SparseSearch(replace(graph, inputs=inputs[:-1].astype(np.int32)))
        return bool(engine.score([(table, frames.tape)], 1)[0] < INF)

    @cached_property
    def _tracked(self) -> tuple[SearchGraph, Indices]:
        """The model in a form in which each state tells the last output, and that output."""
        search_graph = self.model._search_graph_for(self.tokens)
        if (
            search_graph.special != NO_PHI_RHO
            or (lasts := self._last_outputs(search_graph.graph)) is None
        ):
            search_graph = Cascade(self.model, _tracker(self.outputs))._search_graph_for(
                self.tokens
            )
            self._check_in_step(search_graph)
            states = search_graph.naming.states
            assert isinstance(states, CascadeStates)
            lasts = states.parts[:, -1] >> 1
        return search_graph, lasts

    def _last_outputs(self, graph: Graph) -> Indices | None:
        if not (graph.inputs.all() and graph.outputs.all()):
            return None
        written: Ints = np.zeros(graph.num_states, np.int32)
        written[graph.targets] = graph.outputs
        if not np.array_equal(written[graph.targets], graph.outputs):
            return None
        return (ranks_of_labels(self.outputs, written) - 1) % (len(self.names) + 1)

    def _check_in_step(self, search_graph: SearchGraph) -> None:
        graph = search_graph.graph
        if np.any((graph.inputs == EPSILON) != (graph.outputs == EPSILON)):
            frames = search_graph.encoder.frames(self.tokens)
            graph = trellis_tables.lattice(graph, frames, search_graph.special, None).graph
        if np.any((graph.inputs == EPSILON) != (graph.outputs == EPSILON)):
            raise InputError(
                "this decoder needs one output for each frame, but a path of the model reads "
                "without writing, or writes without reading; use decode, nbest or lattice"
            )


def _tracker(outputs: Symbols) -> Fst:
    """Return the acceptor of everything whose state is the last symbol's place."""
    count = len(outputs)
    labels = np.tile(label_array(outputs), count + 1)
    targets = np.tile(np.arange(count, dtype=np.int32), count + 1)
    offsets, costs = np.arange(count + 2) * count, np.zeros(len(labels))
    graph = Graph(count, offsets, targets, labels, labels, costs, np.zeros(count + 1))
    return Fst._of(graph, Naming(NUMBERED, outputs, outputs), None)
