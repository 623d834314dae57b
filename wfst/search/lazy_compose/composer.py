"""Lazy composition: the part of a cascade's product that some input reaches, as a graph.

That part is never larger than the whole product, nor than the input's trellis, and the engine
gives the same answers on it as on the whole. Time is that of a forward pass.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from wfst.algorithms.phi_rho import PhiRhoLabels, backoff_chains, backoffs, effective_finals
from wfst.algorithms.rational import disjoint_union
from wfst.core.arrays import INF, LARGEST_ID, Indices, Ints, Longs, grown, offsets_of
from wfst.core.caching import cached_property
from wfst.core.containers.hash_table import new_id_table, with_room
from wfst.core.graph import EMPTY, NO_STATE, Graph, build_graph
from wfst.core.kernel import run_slice
from wfst.search.frames import EmissionTable, Frames
from wfst.search.lazy_compose.compose_kernels import (
    ARCS,
    DEAD,
    FULL,
    LIVE,
    POSITION,
    ComposeState,
    FirstStage,
    add_start_state,
    expand,
    explore,
)
from wfst.search.lazy_compose.product_arcs import new_walk
from wfst.search.lazy_compose.stages import (
    PackedStage,
    StageGraph,
    Stages,
    join_stages,
    pack,
    states_and_holds,
)
from wfst.search.sparse.driver import SparseSearch


class LazyComposition(NamedTuple):
    """A product without phi or rho labels, and what its states and arcs are made of."""

    graph: Graph
    parts: Ints  # States x stages: twice the state, plus 1 if the epsilon filter holds it back.
    taken: Ints  # Arcs x stages: the arc, or -1.
    starts: Longs  # By sequence: its start state in `graph`.


class LazyComposer:
    """Composes `graphs`, whose labels match by number. Frames score the first one's labels.

    The first few may have been `packed` already. For training, the graphs are laid side by side in
    `whole`, where stage k begins at state `first_states[k]` and at arc `first_arcs[k]`.
    """

    def __init__(
        self, graphs: Sequence[StageGraph], table: EmissionTable, packed: Sequence[PackedStage] = ()
    ) -> None:
        self.graphs, self.table, self._packed = graphs, table, packed
        self.is_empty = any(stage.graph.start == NO_STATE for stage in graphs)
        self.first_stage = SparseSearch(graphs[0].graph, graphs[0].phi_rho, table.width)
        self.first_arcs = offsets_of(np.array([stage.graph.num_arcs for stage in graphs]))
        self.first_states = offsets_of(np.array([stage.graph.num_states for stage in graphs]))
        labels = np.arange(1, table.width + 1) if table.is_full else np.unique(table.labels)
        self.any_frame = EmissionTable(
            np.array([0, len(labels)]), labels.astype(np.int32), np.zeros(len(labels)), table.width
        )

    def followed_by(self, stage: StageGraph) -> "LazyComposer":
        """Return a composer with one more stage, which reads the last one's labels."""
        packed = () if self.is_empty else self.stages.packed[: len(self.graphs)]
        return LazyComposer([*self.graphs, stage], self.table, packed)

    @cached_property
    def stages(self) -> Stages:
        """The stages as the kernels take them, unless the product `is_empty`."""
        rest = list(enumerate(self.graphs))[len(self._packed) :]
        packed = [*self._packed, *(pack(stage, is_first=i == 0) for i, stage in rest)]
        return join_stages(self.graphs, packed)

    def compose_all(self, max_arcs: int) -> LazyComposition | None:
        """Return all that the start reaches, or None if that has over `max_arcs` arcs."""
        if self.is_empty:
            return self.empty_composition(1)
        stages, buffers = self.stages, _Buffers(self.stages, max_arcs)
        with np.errstate(over="ignore"):
            add_start_state(stages, buffers.product, int(stages.starts[stages.size - 1]))
        if not self._expand(buffers, np.zeros(0, np.int32)):
            return None
        return self._composition(buffers.product, np.zeros(1, np.int64))

    def compose_along(self, frames: Frames, max_arcs: int) -> LazyComposition | None:
        """Return what `frames` reach, or None if that has over `max_arcs` arcs.

        `frames.starts` are states of the last stage. If a single sequence has no path, the arcs for
        all labels are composed where it ends, so that an error can say what could have come there.
        """
        if self.is_empty:
            return self.empty_composition(frames.num_sequences)
        stages, buffers = self.stages, _Buffers(self.stages, max_arcs)
        starts = np.full(frames.num_sequences, stages.starts[stages.size - 1], np.int64)
        if frames.starts is not None:
            starts[:] = stages.packed[stages.size - 1].states["part"][frames.starts]
        first, tape = self._first(frames.table), frames.tape
        if not buffers.run(
            lambda product: run_slice(
                explore, 32 * len(tape), stages, first, product, tape, starts
            ),
            lambda product: len(tape),
        ):
            return None
        product = buffers.product
        last = product.active[: product.cursor[LIVE]].copy()
        is_stuck = product.cursor[DEAD] or (product.finals[last] == INF).all()
        if frames.num_sequences == 1 and is_stuck:
            self._expand(buffers, last)
        composition = self._composition(buffers.product, starts)
        return composition if frames.starts is None else _with_root(composition)

    def empty_composition(self, sequences: int) -> LazyComposition:
        """Return a product without states."""
        none = np.zeros((0, len(self.graphs)), np.int32)
        return LazyComposition(EMPTY, none, none, np.zeros(sequences, np.int64))

    @property
    def whole(self) -> Graph:
        """The stages side by side. None of them may be an n-gram model's trie."""
        return self._union[0]

    @property
    def phi_rho(self) -> PhiRhoLabels:
        """The phi label and the rho label that all stages share in `whole`."""
        return self._union[1]

    def arcs_used(self, composition: LazyComposition) -> Iterator[tuple[Indices, Indices]]:
        """Yield pairs of arrays: arcs of the product, and stage arcs whose costs they include."""
        backoff_arcs, owners = backoffs(self.whole, self.phi_rho), self.whole.sources()
        sources = composition.graph.sources()
        for states, taken in zip(*self._side_by_side(composition), strict=True):
            arcs = np.flatnonzero(taken >= 0)
            yield arcs, taken[arcs]
            for users, failures in backoff_chains(
                backoff_arcs, states[sources[arcs]], owners[taken[arcs]]
            ):
                yield arcs[users], failures

    def stops_used(self, composition: LazyComposition) -> Iterator[tuple[Indices, Indices, bool]]:
        """Yield (final states of the product, what their final costs include, whether it is arcs).

        Each includes a final state of every stage, and any failure arcs that lead there.
        """
        states = np.flatnonzero(composition.graph.finals < INF)
        for stopping in self._side_by_side(composition)[0][:, states]:
            accepting = effective_finals(self.whole, self.phi_rho)[0][stopping]
            yield states, accepting, False
            for users, failures in backoff_chains(
                backoffs(self.whole, self.phi_rho), stopping, accepting
            ):
                yield states[users], failures, True

    @cached_property
    def _union(self) -> tuple[Graph, PhiRhoLabels]:
        whole = disjoint_union([stage.graph for stage in self.graphs])[0]
        shared = _unused_labels(whole)
        for stage, first in zip(self.graphs, self.first_arcs, strict=False):
            for own, common in zip(stage.phi_rho, shared, strict=True):
                whole.inputs[first + np.flatnonzero(stage.graph.inputs == own)] = common
        return whole, shared

    def _side_by_side(self, composition: LazyComposition) -> tuple[Indices, Indices]:
        """Return stages x states and stages x arcs: what they are made of, in `whole`."""
        states, taken = (composition.parts >> 1) + self.first_states[:-1], composition.taken
        return states.T, np.where(taken < 0, -1, taken + self.first_arcs[:-1]).T

    def _expand(self, buffers: "_Buffers", states: Ints) -> bool:
        """Compose all arcs of `states`, or of every state if empty. False means too many arcs."""
        first = self._first(self.any_frame)
        return buffers.run(
            lambda product: run_slice(expand, 0, self.stages, first, product, states),
            lambda product: len(states) or int(product.states.size[0]),
        )

    def _first(self, table: EmissionTable) -> FirstStage:
        return FirstStage(self.first_stage.kernel_graph(table), self.first_stage.new_matches())

    def _composition(self, product: ComposeState, starts: Longs) -> LazyComposition:
        arcs, states = int(product.cursor[ARCS]), int(product.states.size[0])
        parts, taken = (
            array.reshape(-1, len(self.stages.packed))[:size, : len(self.graphs)]
            for array, size in ((product.parts, states), (product.taken, arcs))
        )
        graph, order, _ = build_graph(
            0,
            product.finals[:states].copy(),
            sources=product.sources[:arcs],
            targets=product.targets[:arcs],
            inputs=product.labels[:arcs],
            outputs=product.outputs[:arcs],
            costs=product.costs[:arcs],
        )
        return LazyComposition(graph, states_and_holds(parts), taken[order], starts)


class _Buffers:
    """The kernels' buffers, which grow whenever one of them is full."""

    def __init__(self, stages: Stages, max_arcs: int) -> None:
        self.width, self.max_arcs = len(stages.packed), max_arcs
        ints, longs, floats = np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0)
        self.product = ComposeState(
            prefixes=new_id_table(),
            states=new_id_table(1024),
            parts=ints,
            finals=floats,
            expanded=new_id_table(1024),
            begins=longs,
            ends=longs,
            sources=ints,
            targets=ints,
            labels=ints,
            outputs=ints,
            costs=floats,
            taken=ints,
            active=ints,
            columns=longs,
            cursor=np.zeros(7, np.int64),
            walk=new_walk(stages),
        )
        self._grow()

    def run(self, step: Callable[[ComposeState], None], end: Callable[[ComposeState], int]) -> bool:
        """Call `step` until the kernel's position is at the `end`. False means too many arcs."""
        cursor = self.product.cursor
        cursor[POSITION] = 0
        while cursor[POSITION] < end(self.product) and cursor[ARCS] <= self.max_arcs:
            if cursor[FULL]:
                if len(self.product.targets) > 4 * self.max_arcs + 4096:
                    return False
                self._grow()
            step(self.product)
        return bool(cursor[ARCS] <= self.max_arcs)

    def _grow(self) -> None:
        product, width = self.product, self.width
        product = product._replace(
            prefixes=with_room(product.prefixes, width),
            states=with_room(product.states, 1),
            expanded=with_room(product.expanded, 1),
        )
        states, pairs = len(product.states.keys), len(product.expanded.keys)
        tables_grew = any(a is not b for a, b in zip(product, self.product, strict=True))
        arcs = max(4096, len(product.targets) * (1 if tables_grew else 2))
        sizes = dict.fromkeys(("sources", "targets", "labels", "outputs", "costs"), arcs)
        sizes |= {"taken": arcs * width, "parts": (states + 1) * width, "active": 2 * states}
        sizes |= {"finals": states, "columns": states, "begins": pairs, "ends": pairs}
        larger: dict[str, Any] = {n: grown(getattr(product, n), size) for n, size in sizes.items()}
        self.product = product._replace(**larger)
        product.cursor[FULL] = 0


def _with_root(composition: LazyComposition) -> LazyComposition:
    """Add a start state, used by no sequence, that makes each sequence's start reachable."""
    graph, starts = composition.graph, np.unique(composition.starts).astype(np.int32)
    rooted = Graph(
        start=graph.num_states,
        offsets=np.append(graph.offsets, graph.num_arcs + len(starts)),
        targets=np.append(graph.targets, starts),
        inputs=np.append(graph.inputs, np.ones_like(starts)),
        outputs=np.append(graph.outputs, np.zeros_like(starts)),
        costs=np.append(graph.costs, np.zeros(len(starts))),
        finals=np.append(graph.finals, INF),
    )
    taken = np.pad(composition.taken, ((0, len(starts)), (0, 0)), constant_values=-1)
    return LazyComposition(
        rooted, np.vstack([composition.parts, composition.parts[:1]]), taken, composition.starts
    )


def _unused_labels(graph: Graph) -> PhiRhoLabels:
    """Return two labels that no arc of `graph` has, to serve as phi and rho."""
    labels = np.append(graph.inputs, graph.outputs)
    high = np.unique(labels[labels > LARGEST_ID // 2])
    return PhiRhoLabels(*np.setdiff1d(LARGEST_ID - np.arange(len(high) + 2), high)[:2].tolist())
