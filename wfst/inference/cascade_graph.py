"""Models made ready to be the stages of a cascade, and the product as a model of its own."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wfst.algorithms import phi_rho
from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO, PhiRhoLabels
from wfst.core.arrays import Indices, Ints, group_by, offsets_of
from wfst.core.errors import InputError, LimitError, locate
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.messages import Message, Option
from wfst.core.symbols import (
    FAILURE,
    OTHER,
    Name,
    label_array,
    ranks_of_labels,
    with_names,
    without_labels,
)
from wfst.inference.alphabet import Alphabet
from wfst.inference.path import Naming, Path
from wfst.inference.phi_rho import label_in, ordinary
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import State, StateNames
from wfst.inference.symbol_matching import match_labels, translate_labels
from wfst.search.frames import EmissionTable, Frames, identity_table
from wfst.search.lazy_compose.driver import LazyComposer, LazyComposition
from wfst.search.sparse.beam import Beam
from wfst.search.trellis_tables import expand_emissions

MOST_ARCS = 20_000_000
# A product this small is composed once and kept, which is cheaper than a part of it each time.
_KEPT_WHOLE = 200_000


class Stage(NamedTuple):
    """A model in the form that its place needs, and where its costs are in the model's own."""

    search_graph: SearchGraph
    arcs: Indices  # By arc: the model's arc, or -1.
    entries: Indices  # By arc: the entry of the model's table, or -1.
    table_arcs: Indices | None = None  # By entry, if the table was made from the model's arcs.


class StageList:
    """Stages in order. With `factor`, the first may keep its weights in a table, as an HMM does."""

    def __init__(self, models: Sequence[SearchGraph], max_arcs: int, *, factor: bool) -> None:
        self.max_arcs = max_arcs
        stages = [_as_it_is(models[0]), *map(_reading_symbols, models[1:], range(1, len(models)))]
        stages = [_with_copies_spelled(stage, stages) for stage in stages]
        self.stages = [_factored(stages[0]) if factor else stages[0], *stages[1:]]
        self.first, self.last = self.stages[0].search_graph, self.stages[-1].search_graph

    @cached_property
    def joiner(self) -> LazyComposer:
        return self.joiner_with()

    @cached_property
    def whole(self) -> LazyComposition | None:
        """The product, if it is small."""
        return self.joiner.everything(min(_KEPT_WHOLE, self.max_arcs))

    def joiner_with(self, *more: tuple[Graph, PhiRhoLabels]) -> LazyComposer:
        """Return a joiner of the stages, and of `more` that read the last one's labels."""
        graphs = [*self._graphs, *(graph for graph, _ in more)]
        specials = [*(stage.search_graph.special for stage in self.stages), *(s for _, s in more)]
        return LazyComposer(graphs, specials, self.first.table)

    def along(
        self, frames: Frames, beam: Beam, joiner: LazyComposer | None = None
    ) -> LazyComposition:
        """Return the part of the product that `frames` reach, or raise `LimitError`."""
        joined = (joiner or self.joiner).along(frames, beam, self.max_arcs)
        if joined is None:
            raise LimitError(
                Message(
                    f"the input reaches over {self.max_arcs:,} arcs of the stages' product; ",
                    "search within a narrow ",
                    Option("beam"),
                    ", optimize the stages, or raise the Cascade's ",
                    Option("max_arcs"),
                )
            )
        return joined

    def search_graph(self, joined: LazyComposition) -> SearchGraph:
        """Return a product as a model that reads what the first stage reads."""
        names = tuple(stage.search_graph.naming.states for stage in self.stages)
        firsts = offsets_of(np.array([graph.num_states for graph in self._graphs]))[:-1]
        parts = joined.parts[:, : len(names)] - 2 * firsts.astype(np.int32)
        states = CascadeStates(names, parts, self, joined.taken)
        naming = Naming(states, self.first.naming.inputs, self.last.naming.outputs)
        return replace(self.first, graph=joined.graph, naming=naming, special=NO_PHI_RHO)

    def arcs_by_stage(self, taken: Ints, path: Path) -> list[Indices]:
        """Return the arcs of each stage's own model that a path through a product takes."""
        found, first = [], 0
        for stage, arcs in zip(self.stages, taken[path._arcs].T, strict=False):
            model, graph = stage.search_graph, stage.search_graph.graph
            arcs, first = arcs[arcs >= 0] - first, first + graph.num_arcs
            if model.special != NO_PHI_RHO:
                arcs = phi_rho.insert_phi_arcs(graph, model.special, arcs)
            own = stage.arcs[arcs]
            if stage.table_arcs is not None and path._read is not None:
                rows, reads = model.encoder.frames(path._read).tape[1:-1], own < 0
                own[reads] = stage.table_arcs[model.table.find(rows, graph.inputs[arcs[reads]])]
            found.append(own[own >= 0])
        return found

    @cached_property
    def _graphs(self) -> list[Graph]:
        """The stages' graphs, each writing the labels that the next one reads."""
        graphs = []
        for stage, after in zip(self.stages, self.stages[1:], strict=False):
            left, right = stage.search_graph, after.search_graph
            sides = left.graph, left.naming.outputs, right.graph, right.naming.inputs
            graphs.append(match_labels(*sides, keep_right=True)[0])
        return [*graphs, self.last.graph]


@dataclass(frozen=True, eq=False)
class CascadeStates(StateNames):
    """The states of a product: a state of each stage, and which the epsilon filter holds back."""

    stages: tuple[StateNames, ...]
    parts: Ints
    # While the product is as its chain made it: by arc, the arc of each stage.
    chain: StageList | None = None
    taken: Ints | None = None

    def of(self, states: Indices) -> list[State]:
        parts = self.parts[states]
        columns = [names.of(part >> 1) for names, part in zip(self.stages, parts.T, strict=True)]
        found: list[tuple[State, ...]] = list(zip(*columns, strict=True))
        for i, k in np.argwhere(parts & 1).tolist():
            found[i] += ("held" if len(self.stages) == 2 else f"held {k}",)
        return list(found)

    def take(self, states: Indices) -> StateNames:
        return CascadeStates(self.stages, self.parts[states])


def _as_it_is(model: SearchGraph) -> Stage:
    return Stage(model, np.arange(model.graph.num_arcs), np.full(model.graph.num_arcs, -1))


def _reading_symbols(model: SearchGraph, place: int) -> Stage:
    if model.emissions is not None:
        error = InputError("this model reads vectors, so it can only be the first stage")
        raise locate(error, index=place, argument="stages")
    if model.reads_labels:
        return _as_it_is(model)
    graph, arcs, entries = expand_emissions(model.graph, model.table, 5 * MOST_ARCS)
    naming = model.naming._replace(inputs=model.symbols)
    return Stage(replace(model, graph=graph, naming=naming), arcs, entries)


def _with_copies_spelled(stage: Stage, stages: list[Stage]) -> Stage:
    """Where an arc copies any other symbol, give each symbol of the cascade an arc of its own."""
    model = stage.search_graph
    graph, inputs, outputs = model.graph, model.naming.inputs, model.naming.outputs
    if model.special.other == ABSENT or inputs is None or outputs is None:
        return stage
    if len(stages) == 1 or label_in(outputs, OTHER) not in graph.outputs:
        return stage
    namings = [other.search_graph.naming for other in stages]
    tables = [stages[0].search_graph.symbols, *(t for n in namings for t in (n.inputs, n.outputs))]
    names: dict[Name, int] = {name: 0 for table in tables for name in table or ()}
    names.pop(FAILURE, None)
    inputs = with_names(inputs, names)
    outputs = with_names(outputs, names)
    graph, origins, _ = phi_rho.expand_rho(graph, model.special.other, ordinary(inputs))
    copies = graph.outputs == label_in(outputs, OTHER)
    graph.outputs[copies] = translate_labels(graph.inputs[copies], inputs, outputs)
    symbols = without_labels(inputs, [label_in(inputs, FAILURE)])
    model = replace(
        model,
        graph=graph,
        table=identity_table(label_array(symbols)),
        alphabet=Alphabet(symbols, has_other=True),
        naming=model.naming._replace(inputs=inputs, outputs=outputs),
    )
    return Stage(model, stage.arcs[origins], stage.entries[origins])


def _factored(stage: Stage) -> Stage:
    """Merge the arcs that differ only in input and cost, and move those two into a table.

    A channel with one state then has an arc for each output, and under an n-gram model it is an
    HMM: N² + N·M numbers, not N²·M arcs.
    """
    model = stage.search_graph
    graph, reading = model.graph, np.flatnonzero(model.graph.inputs != EPSILON)
    if not model.reads_labels or model.special != NO_PHI_RHO or len(reading) == 0:
        return stage
    sources = graph.sources()
    columns = [column[reading] for column in (graph.inputs, graph.targets, graph.outputs, sources)]
    order = np.lexsort(columns)
    arcs, (same_input, *same_rest) = reading[order], (np.diff(c[order]) == 0 for c in columns)
    # Parallel arcs for one symbol stay apart, since a row has one entry for a label.
    begins = np.append(True, same_input | ~np.logical_and.reduce(same_rest))
    count = int(np.count_nonzero(begins))
    if 2 * count > len(arcs):
        return stage
    nulls, labels = np.flatnonzero(graph.inputs == EPSILON), np.cumsum(begins, dtype=np.int32)
    kept = np.append(arcs[begins], nulls)
    merged, places, _ = build_graph(
        graph.start,
        graph.finals,
        sources=sources[kept],
        targets=graph.targets[kept],
        inputs=np.append(labels[begins], np.zeros_like(nulls)),
        outputs=graph.outputs[kept],
        costs=np.append(np.zeros(count), graph.costs[nulls]),
    )
    order, offsets = group_by(
        ranks_of_labels(model.symbols, graph.inputs[arcs]) - 1, len(model.symbols)
    )
    table = EmissionTable(offsets, labels[order], graph.costs[arcs[order]], count)
    naming = model.naming._replace(inputs=None)
    model = replace(model, graph=merged, table=table, naming=naming, reads_labels=False)
    origins = np.append(np.full(count, -1), nulls)[places]
    return Stage(model, origins, np.full(len(origins), -1), arcs[order])
