"""A cascade as a search graph: its models are prepared as stages, and their product is named.

The first stage reads the observation, and each later stage reads what the one before it writes.
The composition itself is in `wfst.search.lazy_compose`.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from wfst.algorithms import phi_rho
from wfst.algorithms.flag_diacritics import FEATURE_SHIFT, NO_FLAG, count_features
from wfst.algorithms.ngram_trie import Trie
from wfst.algorithms.phi_rho import ABSENT, NO_PHI_RHO
from wfst.core.arrays import INF, Indices, Ints, Longs, group_by
from wfst.core.caching import cached_property
from wfst.core.errors import DivergenceError, InputError, LimitError, locate
from wfst.core.graph import EPSILON, build_graph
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
from wfst.inference.alphabet import Alphabet, Observation
from wfst.inference.path import Naming, Path
from wfst.inference.phi_rho import label_in, ordinary_labels
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import State, StateNames
from wfst.inference.symbol_matching import match_labels, named_like, translate_labels
from wfst.search.frames import SEQUENCE_END, EmissionTable, Frames, identity_table
from wfst.search.lazy_compose.beam_kernels import Pruning, Tokens
from wfst.search.lazy_compose.beam_search import NO_LATTICE, LazyViterbi, Trail
from wfst.search.lazy_compose.composer import LazyComposer, LazyComposition
from wfst.search.lazy_compose.look_ahead import pack_with_look_ahead
from wfst.search.lazy_compose.stages import StageGraph, Stages, join_stages
from wfst.search.sparse.beam import Beam
from wfst.search.trellis_tables import MAX_EXPANDED_ARCS, expand_emissions

DEFAULT_MAX_ARCS = 20_000_000  # The default limit on the arcs of a product.
# A product with up to this many arcs is composed once and kept, which is cheaper than composing a
# part of it for each input.
_MAX_STATIC_ARCS = 200_000


class StoredNGram(NamedTuple):
    """An n-gram model as a stage that is walked as it is stored, with no machine built for it."""

    trie: Trie
    words: SearchGraph  # One state with a loop for each word. Its state names are the contexts'.


class Stage(NamedTuple):
    """A model prepared for its position in a cascade, and where each of its costs came from."""

    search_graph: SearchGraph
    arcs: Indices  # By arc: the model's arc, or -1.
    entries: Indices  # By arc: the entry of the model's table, or -1.
    table_arcs: Indices | None = None  # By entry, if the table was made from the model's arcs.
    trie: Trie | None = None  # If set, `search_graph` is the `words` of a `StoredNGram`.


class StageList:
    """The prepared stages of a cascade, in order, and the means to compose and search them.

    With `factor`, the first stage may keep its weights in an emission table, as an HMM does. One of
    the later stages may be a `StoredNGram`.
    """

    def __init__(
        self, models: Sequence[SearchGraph | StoredNGram], max_arcs: int, *, factor: bool
    ) -> None:
        self.max_arcs = max_arcs
        stages = [_as_stage(model, i, max_arcs) for i, model in enumerate(models)]
        stages = _with_names_beside_copies(stages)
        stages = [_expand_copying_arcs(stage, stages) for stage in stages]
        self.stages = [_factor_into_table(stages[0]) if factor else stages[0], *stages[1:]]
        self.first, self.last = self.stages[0].search_graph, self.stages[-1].search_graph
        self._free_buffers: list[Tokens] = []

    @cached_property
    def composer(self) -> LazyComposer:
        """The composer of the stages, each of which writes the labels that the next one reads."""
        graphs = []
        for stage, after in zip_longest(self.stages, self.stages[1:]):
            left, graph = stage.search_graph, stage.search_graph.graph
            if after is not None:
                right = after.search_graph
                sides = graph, left.naming.outputs, right.graph, right.naming.inputs
                graph = match_labels(*sides, keep_right=True)[0]
            graphs.append(StageGraph(graph, left.phi_rho, stage.trie))
        return LazyComposer(graphs, self.first.table)

    @cached_property
    def static_composition(self) -> LazyComposition | None:
        """The whole product if it is small, and otherwise None."""
        return self.composer.compose_all(min(_MAX_STATIC_ARCS, self.max_arcs))

    def compose_along(
        self, frames: Frames, composer: LazyComposer | None = None
    ) -> LazyComposition:
        """Return the part of the product that `frames` reach, or raise `LimitError`."""
        composition = (composer or self.composer).compose_along(frames, self.max_arcs)
        if composition is None:
            raise self._limit_error()
        return composition

    def best_path(self, observation: Observation, beam: Beam) -> Path | None:
        """Return the best path that a one-pass beam search finds, or None."""
        if self.composer.is_empty:
            return None
        with self._search(observation, beam, NO_LATTICE) as search:
            best = search.best()
        if not best.complete:
            return None
        arcs = np.arange(len(best.tokens) - 1)
        return self.search_graph(best.trail()).path(arcs, best.cost, observation)

    def within_beam(self, observation: Observation, beam: Beam) -> SearchGraph:
        """Return all the paths that survive that search, as a graph that is unrolled in time.

        If none can stop, it has the paths that got furthest, so that an error can say where.
        """
        if self.composer.is_empty:
            return self.search_graph(self.composer.empty_composition(1))
        with self._search(observation, beam, INF) as search:
            if search.best().complete:
                trail = search.survivors().trail(len(self.stages))
            else:
                trail = search.dead_ends(self.composer.any_frame)
        return replace(self.search_graph(trail), is_pruned=True)

    def search_graph(self, composition: LazyComposition | Trail) -> SearchGraph:
        """Return a product as a search graph that reads what the first stage reads."""
        states = CascadeStates(self._state_names, composition.parts, self, composition.taken)
        naming = Naming(states, self.first.naming.inputs, self.last.naming.outputs)
        graph, flags = composition.graph, self._flags_of(composition.taken)
        return replace(self.first, graph=graph, naming=naming, phi_rho=NO_PHI_RHO, flags=flags)

    def arcs_by_stage(self, taken: Ints, path: Path) -> list[Indices]:
        """Return the arcs of each stage's own model that a path through a product takes.

        For a `StoredNGram` they are the arcs of its `words`.
        """
        found = []
        for stage, arcs in zip(self.stages, taken[path._arcs].T, strict=False):
            model, graph, arcs = stage.search_graph, stage.search_graph.graph, arcs[arcs >= 0]
            if model.phi_rho != NO_PHI_RHO:
                arcs = phi_rho.insert_phi_arcs(graph, model.phi_rho, arcs)
            own = stage.arcs[arcs]
            if stage.table_arcs is not None and path._read is not None:
                rows, reads = model.encoder.frames(path._read).tape[1:-1], own < 0
                own[reads] = stage.table_arcs[model.table.find(rows, graph.inputs[arcs[reads]])]
            found.append(own[own >= 0])
        return found

    def _flags_of(self, taken: Ints) -> Longs | None:
        """Return the flag diacritic of each arc of a product. A stage's features are its own.

        A flag is on a null arc that writes nothing, so its stage moves alone.
        """
        flags, first_feature = None, 0
        for stage, arcs in zip(self.stages, taken.T, strict=False):
            if (own := stage.search_graph.flags) is not None:
                flags = np.zeros(len(taken), np.int64) if flags is None else flags
                moves = np.flatnonzero(arcs >= 0)
                moves = moves[stage.arcs[arcs[moves]] >= 0]
                found = own[stage.arcs[arcs[moves]]]
                flags[moves] += np.where(
                    found == NO_FLAG, 0, found + (first_feature << FEATURE_SHIFT)
                )
                first_feature += count_features(own)
        return flags

    @property
    def _state_names(self) -> tuple[StateNames, ...]:
        return tuple(stage.search_graph.naming.states for stage in self.stages)

    @cached_property
    def _with_look_ahead(self) -> Stages:
        return join_stages(self.composer.graphs, pack_with_look_ahead(self.composer.graphs))

    @contextmanager
    def _search(
        self, observation: Observation, beam: Beam, lattice_width: float
    ) -> Iterator[LazyViterbi]:
        """Search the observation, a block of frames at a time, and lend the finished search."""
        pruning = Pruning(beam.width, beam.max_active, lattice_width)
        search = LazyViterbi(self._with_look_ahead, pruning, self._free_buffers, self.max_arcs)
        try:
            for table, tape in self.first.encoder.tape_chunks(observation):
                search.feed(table, tape[tape >= 0], ends=bool(tape[-1] == SEQUENCE_END))
            yield search
        except DivergenceError as error:
            names = CascadeStates(self._state_names, np.array(error.cycle, np.int32))
            raise DivergenceError(error.problem, names.of(np.arange(len(error.cycle)))) from None
        except LimitError:
            raise self._limit_error() from None
        search.release()

    def _limit_error(self) -> LimitError:
        return LimitError(
            Message(
                f"the input reaches over {self.max_arcs:,} arcs of the stages' product; ",
                "search within a narrow ",
                Option("beam"),
                ", optimize the stages, or raise the Cascade's ",
                Option("max_arcs"),
            )
        )


@dataclass(frozen=True, eq=False)
class CascadeStates(StateNames):
    """The names of a product's states: tuples of a state of each stage.

    A name ends in "held" where the epsilon filter holds a stage back. `parts` and `taken` are those
    of the `LazyComposition`.
    """

    stages: tuple[StateNames, ...]
    parts: Ints
    # These two are set only while the product is as it was composed, with no state dropped.
    stage_list: StageList | None = None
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


def _plain_stage(model: SearchGraph) -> Stage:
    return Stage(model, np.arange(model.graph.num_arcs), np.full(model.graph.num_arcs, -1))


def _as_stage(model: SearchGraph | StoredNGram, index: int, max_arcs: int) -> Stage:
    """Return a model as a stage. The labels of all but the first must be their symbols."""
    if isinstance(model, StoredNGram):
        return _plain_stage(model.words)._replace(trie=model.trie)
    if index == 0:
        return _plain_stage(model)
    if model.emissions is not None:
        error = InputError("this model reads vectors, so it can only be the first stage")
        raise locate(error, index=index, argument="stages")
    if model.reads_labels:
        return _plain_stage(model)
    graph, arcs, entries = expand_emissions(
        model.graph, model.table, max(max_arcs, MAX_EXPANDED_ARCS)
    )
    naming = model.naming._replace(inputs=model.symbols)
    return Stage(replace(model, graph=graph, naming=naming), arcs, entries)


def _with_names_beside_copies(stages: list[Stage]) -> list[Stage]:
    """Name the bare labels that meet a table with `OTHER`, whose arcs copy symbols by name."""
    models = [stage.search_graph for stage in stages]
    for i in range(len(models) - 1):
        left, right = models[i : i + 2]
        written, read = left.naming.outputs, right.naming.inputs
        if written is None and read is not None and OTHER in read:
            naming = left.naming._replace(outputs=named_like(read, left.graph.outputs))
            models[i] = replace(left, naming=naming)
        elif read is None and written is not None and OTHER in written:
            naming = right.naming._replace(inputs=named_like(written, right.graph.inputs))
            models[i + 1] = replace(right, naming=naming)
    return [stage._replace(search_graph=model) for stage, model in zip(stages, models, strict=True)]


def _expand_copying_arcs(stage: Stage, stages: list[Stage]) -> Stage:
    """Where an arc copies any other symbol, give each symbol of the cascade an arc of its own."""
    model = stage.search_graph
    graph, inputs, outputs = model.graph, model.naming.inputs, model.naming.outputs
    if model.phi_rho.other == ABSENT or inputs is None or outputs is None:
        return stage
    if len(stages) == 1 or label_in(outputs, OTHER) not in graph.outputs:
        return stage
    namings = [other.search_graph.naming for other in stages]
    tables = [stages[0].search_graph.symbols, *(t for n in namings for t in (n.inputs, n.outputs))]
    names: dict[Name, int] = {name: 0 for table in tables for name in table or ()}
    names.pop(FAILURE, None)
    inputs = with_names(inputs, names)
    outputs = with_names(outputs, names)
    graph, origins, _ = phi_rho.expand_rho(graph, model.phi_rho.other, ordinary_labels(inputs))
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


def _factor_into_table(stage: Stage) -> Stage:
    """Merge the arcs that differ only in input and cost, and move those two into a table.

    A channel with one state then has an arc for each output, and under an n-gram model it is an
    HMM: N² + N·M numbers, not N²·M arcs. It is done only if it halves the arcs that read.
    """
    model = stage.search_graph
    graph, reading = model.graph, np.flatnonzero(model.graph.inputs != EPSILON)
    if not model.reads_labels or model.phi_rho != NO_PHI_RHO or len(reading) == 0:
        return stage
    sources = graph.sources()
    columns = [column[reading] for column in (graph.inputs, graph.targets, graph.outputs, sources)]
    order = np.lexsort(columns)
    arcs = reading[order]
    same_input, *same_rest = (np.diff(column[order]) == 0 for column in columns)
    # Parallel arcs for one symbol stay apart, since a row has one entry for a label.
    begins = np.append(True, same_input | ~np.logical_and.reduce(same_rest))
    count = int(np.count_nonzero(begins))
    if 2 * count > len(arcs):
        return stage
    nulls, labels = np.flatnonzero(graph.inputs == EPSILON), np.cumsum(begins, dtype=np.int32)
    kept = np.append(arcs[begins], nulls)
    merged, arc_order, _ = build_graph(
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
    origins = np.append(np.full(count, -1), nulls)[arc_order]
    return Stage(model, origins, entries=np.full(len(origins), -1), table_arcs=arcs[order])
