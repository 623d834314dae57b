"""Marginals: the posterior of each output at each frame, and of each pair of adjacent outputs.

Forward-backward gives the posteriors of states and arcs. Those become posteriors of outputs in a
graph whose states each determine the last output written, as an HMM's do. Any other model is first
composed with an acceptor that remembers the last output.
"""

from dataclasses import replace

import numpy as np

from wfst.algorithms.phi_rho import NO_PHI_RHO
from wfst.core.arrays import INF, Floats, Indices, Ints, equal_pairs, offsets_of, sums_by
from wfst.core.caching import cached_property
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
from wfst.machines.fst import Fst, make_fst
from wfst.machines.model import (
    Model,
    encoder_of,
    output_symbols_of,
    search_graph_for,
    search_graph_of,
)
from wfst.machines.trellis import Trellis, arc_posteriors_of
from wfst.search import trellis_tables
from wfst.search.frames import EmissionTable, frames_from_rows
from wfst.search.sparse.driver import SparseSearch


def output_names(model: Model) -> Symbols:
    """Return the symbols that `model` writes."""
    if (outputs := output_symbols_of(model)) is None:
        last = model.stages[-1] if isinstance(model, Cascade) else model
        return numeric_symbols(search_graph_of(last).graph.outputs)
    return without_labels(outputs, [outputs.label(FAILURE)]) if FAILURE in outputs else outputs


class Marginals:
    """The posteriors of a model's outputs, given one sequence.

    Every path must write one symbol with each frame. An output is known by its index in `names`.
    The index `len(names)` stands for the boundary before the first frame and after the last.
    """

    def __init__(self, model: Model, observed: Observed) -> None:
        self.model, self.observation = model, encoder_of(model).tokens(observed)
        self.outputs = output_names(model)
        self.names: list[Name] = list(self.outputs)

    @cached_property
    def singles(self) -> Floats:
        """The posterior of each output at each frame: frames x outputs."""
        search_graph, last_outputs = self._graph_and_last_outputs
        with search_graph.naming.states.naming_errors():
            frames = search_graph.encoder.frames(self.observation)
            total_cost, state_posteriors = search_graph.engine(self.observation).state_posteriors(
                frames
            )
        if total_cost == INF:
            raise search_graph_for(self.model, self.observation).no_path(self.observation)
        singles = np.zeros((len(self.names) + 1, len(state_posteriors)))
        np.add.at(singles, last_outputs, state_posteriors.T)
        return singles[:-1].T

    @cached_property
    def pairs(self) -> Floats:
        """The posterior of the outputs before and after each gap between frames, ends included.

        The shape is (frames + 1) x (outputs + 1) x (outputs + 1).
        """
        search_graph, last_outputs = self._graph_and_last_outputs
        size, singles = len(self.names) + 1, self.singles
        graph, rows, arcs, posteriors = arc_posteriors_of(Trellis(search_graph, self.observation))
        reads = graph.inputs[arcs] != EPSILON
        before = np.where(rows == 0, size - 1, last_outputs[graph.sources()[arcs]])
        cells = (rows * size + before) * size + last_outputs[graph.targets[arcs]]
        pairs = sums_by(cells[reads], posteriors[reads], (len(singles) + 1) * size**2)
        pairs = pairs.reshape(-1, size, size)
        pairs[-1, :, -1] = np.append(singles[-1], 0.0) if len(singles) else np.eye(size)[-1]
        return pairs

    def is_possible(self, chosen: Indices) -> bool:
        """Say whether some path reads the sequence and writes `chosen[t]` at each frame t."""
        search_graph, last_outputs = self._graph_and_last_outputs
        graph, frames = search_graph.graph, search_graph.encoder.frames(self.observation)
        # Each arc is relabelled with the pair (input label, output), and each frame allows only the
        # pairs that have its chosen output.
        size, reads = len(self.names) + 1, graph.inputs != EPSILON
        arc_pairs = graph.inputs.astype(np.int64) * size + last_outputs[graph.targets] * reads
        pairs, inputs = np.unique(np.append(arc_pairs, EPSILON), return_inverse=True)
        observed = trellis_tables.frames_graph(frames)
        times = observed.sources()
        allowed_pairs = observed.inputs.astype(np.int64) * size + chosen[times]
        entries, labels = equal_pairs(allowed_pairs, pairs)
        offsets = offsets_of(np.bincount(times[entries], minlength=len(chosen)))
        table = EmissionTable(offsets, labels.astype(np.int32), observed.costs[entries], len(pairs))
        frames = frames_from_rows(table, np.arange(len(chosen)), np.array([len(chosen)]))
        search = SparseSearch(replace(graph, inputs=inputs[:-1].astype(np.int32)))
        return bool(search.score(lambda: [(table, frames.tape)], 1)[0] < INF)

    @cached_property
    def _graph_and_last_outputs(self) -> tuple[SearchGraph, Indices]:
        """A search graph whose states each determine the last output, and by state, that output."""
        search_graph = search_graph_for(self.model, self.observation)
        if search_graph.phi_rho == NO_PHI_RHO:
            last_outputs = self._last_outputs(search_graph.graph)
            if last_outputs is not None:
                return search_graph, last_outputs
        cascade = Cascade(self.model, _last_symbol_acceptor(self.outputs))
        search_graph = search_graph_for(cascade, self.observation)
        self._check_one_output_per_frame(search_graph)
        states = search_graph.naming.states
        assert isinstance(states, CascadeStates)
        return search_graph, states.parts[:, -1] >> 1  # The low bit is the epsilon filter's.

    def _last_outputs(self, graph: Graph) -> Indices | None:
        """Return the output that all arcs into each state write; None if there is not one."""
        if not (graph.inputs.all() and graph.outputs.all()):
            return None
        written: Ints = np.zeros(graph.num_states, np.int32)
        written[graph.targets] = graph.outputs
        if not np.array_equal(written[graph.targets], graph.outputs):
            return None
        # A state that no arc enters has rank 0, which wraps around to the boundary.
        return (ranks_of_labels(self.outputs, written) - 1) % (len(self.names) + 1)

    def _check_one_output_per_frame(self, search_graph: SearchGraph) -> None:
        if _writes_as_it_reads(search_graph.graph):
            return
        # Only the arcs on paths that read this sequence matter.
        frames = search_graph.encoder.frames(self.observation)
        lattice = trellis_tables.lattice(search_graph.graph, frames, search_graph.phi_rho, None)
        if not _writes_as_it_reads(lattice.graph):
            raise InputError(
                "this decoder needs one output for each frame, but a path of the model reads "
                "without writing, or writes without reading; use decode, nbest or lattice"
            )


def _writes_as_it_reads(graph: Graph) -> bool:
    """Say whether each arc writes a symbol if and only if it reads one."""
    return not np.any((graph.inputs == EPSILON) != (graph.outputs == EPSILON))


def _last_symbol_acceptor(symbols: Symbols) -> Fst:
    """Return the acceptor of all strings whose state is the index of the last symbol read."""
    count = len(symbols)
    labels = np.tile(label_array(symbols), count + 1)
    graph = Graph(
        start=count,
        offsets=np.arange(count + 2) * count,
        targets=np.tile(np.arange(count, dtype=np.int32), count + 1),
        inputs=labels,
        outputs=labels,
        costs=np.zeros(len(labels)),
        finals=np.zeros(count + 1),
    )
    return make_fst(graph, Naming(NUMBERED, symbols, symbols), None)
