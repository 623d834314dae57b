"""Lazy composition: the part of a cascade's product that some input reaches, as a graph.

That part is never larger than the whole product, nor than the input's trellis, and the engine
gives the same answers on it as on the whole. Time is that of a forward pass.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from wfst.algorithms.arcsort import sorted_arcs
from wfst.algorithms.epsilon_closure import ActiveStates
from wfst.algorithms.phi_rho import PhiRhoLabels, backoff_chains, backoffs, effective_finals
from wfst.algorithms.rational import disjoint_union
from wfst.core.arrays import INF, LARGEST_ID, Indices, Ints, Longs, grown, offsets_of
from wfst.core.containers.hash_table import new_id_table, with_room
from wfst.core.containers.heap import grow_heap, new_heap
from wfst.core.graph import EMPTY, EPSILON, NO_STATE, Graph, build_graph
from wfst.core.kernel import run_slice
from wfst.search.frames import EmissionTable, Frames
from wfst.search.lazy_compose import kernels
from wfst.search.lazy_compose.kernels import (
    ARCS,
    DEAD,
    FULL,
    LIVE,
    POSITION,
    ComposeState,
    StageArrays,
)
from wfst.search.sparse.beam import Beam
from wfst.search.sparse.driver import SparseSearch


class LazyComposition(NamedTuple):
    """A product without phi or rho labels, and what its states and arcs are made of.

    The stages' states and arcs are numbered through all the stages, laid side by side.
    """

    graph: Graph
    parts: Ints  # States x stages: twice the state, plus 1 if the epsilon filter holds it back.
    taken: Ints  # Arcs x stages: the arc, or -1.
    starts: Longs  # By sequence: its start state in `graph`.


class LazyComposer:
    """Composes `graphs`, whose labels match by number. Frames score the first one's labels.

    The graphs are laid side by side in one, where stage k begins at state `first_states[k]` and at
    arc `first_arcs[k]`. There, all stages share one phi label and one rho label.
    """

    def __init__(
        self, graphs: Sequence[Graph], phi_rho_labels: Sequence[PhiRhoLabels], table: EmissionTable
    ) -> None:
        self.is_empty = any(graph.start == NO_STATE for graph in graphs)
        self.first_stage = SparseSearch(graphs[0], phi_rho_labels[0], table.width)
        self.whole, self.starts, _ = disjoint_union(graphs)
        self.first_arcs = offsets_of(np.array([graph.num_arcs for graph in graphs]))
        self.first_states = offsets_of(np.array([graph.num_states for graph in graphs]))
        self.phi_rho = _unused_labels(self.whole)
        for graph, phi_rho, first in zip(graphs, phi_rho_labels, self.first_arcs, strict=False):
            for own, common in zip(phi_rho, self.phi_rho, strict=True):
                self.whole.inputs[first + np.flatnonzero(graph.inputs == own)] = common
        labels = np.arange(1, table.width + 1) if table.is_full else np.unique(table.labels)
        self._any_frame = EmissionTable(
            np.array([0, len(labels)]), labels.astype(np.int32), np.zeros(len(labels)), table.width
        )

    def compose_all(self, max_arcs: int) -> LazyComposition | None:
        """Return all that the start reaches, or None if that has over `max_arcs` arcs."""
        if self.is_empty:
            return self._empty_composition(1)
        stages, buffers = self._stage_arrays(self._any_frame), _Buffers(len(self.starts), max_arcs)
        with np.errstate(over="ignore"):
            kernels.add_start_state(stages, buffers.product, int(self.starts[-1]))
        if not self._expand(buffers, np.zeros(0, np.int32)):
            return None
        return self._composition(buffers.product, np.zeros(1, np.int64))

    def compose_along(self, frames: Frames, beam: Beam, max_arcs: int) -> LazyComposition | None:
        """Return what `frames` reach within `beam`, or None if that has over `max_arcs` arcs.

        `frames.starts` are states of the last stage. If a single sequence has no path, the arcs for
        all labels are composed where it ends, so that an error can say what could have come there.
        """
        if self.is_empty:
            return self._empty_composition(frames.num_sequences)
        starts = np.full(frames.num_sequences, self.starts[-1], np.int64)
        if frames.starts is not None:
            starts[:] = self.first_states[-2] + frames.starts
        stages, buffers = self._stage_arrays(frames.table), _Buffers(len(self.starts), max_arcs)
        tape = frames.tape

        def step(product: ComposeState, active: ActiveStates) -> None:
            run_slice(kernels.explore, 32 * len(tape), stages, product, tape, starts, beam, active)

        if not buffers.run(step, lambda product: len(tape)):
            return None
        cursor = buffers.product.cursor
        last = buffers.active.states[: cursor[LIVE]].copy()
        cannot_stop = (
            (stages.finals[self._parts(buffers.product)[last] >> 1] == INF).any(axis=1).all()
        )
        if frames.num_sequences == 1 and (cursor[DEAD] or cannot_stop):
            self._expand(buffers, last)
        composition = self._composition(buffers.product, starts)
        return composition if frames.starts is None else _with_root(composition)

    def arcs_used(self, composition: LazyComposition) -> Iterator[tuple[Indices, Indices]]:
        """Yield pairs of arrays: arcs of the product, and stage arcs whose costs they include."""
        backoff_arcs, owners = backoffs(self.whole, self.phi_rho), self.whole.sources()
        sources = composition.graph.sources()
        for parts, taken in zip(composition.parts.T, composition.taken.T, strict=True):
            arcs = np.flatnonzero(taken >= 0)
            yield arcs, taken[arcs]
            for users, failures in backoff_chains(
                backoff_arcs, parts[sources[arcs]] >> 1, owners[taken[arcs]]
            ):
                yield arcs[users], failures

    def stops_used(self, composition: LazyComposition) -> Iterator[tuple[Indices, Indices, bool]]:
        """Yield (final states of the product, what their final costs include, whether it is arcs).

        Each includes a final state of every stage, and any failure arcs that lead there.
        """
        states = np.flatnonzero(composition.graph.finals < INF)
        for stopping in (composition.parts[states] >> 1).T:
            accepting = effective_finals(self.whole, self.phi_rho)[0][stopping]
            yield states, accepting, False
            for users, failures in backoff_chains(
                backoffs(self.whole, self.phi_rho), stopping, accepting
            ):
                yield states[users], failures, True

    def _expand(self, buffers: "_Buffers", states: Ints) -> bool:
        """Compose all arcs of `states`, or of every state if empty. False means too many arcs."""
        stages = self._stage_arrays(self._any_frame)
        return buffers.run(
            lambda product, _: run_slice(kernels.expand, 0, stages, product, states),
            lambda product: len(states) or int(product.states.size[0]),
        )

    def _stage_arrays(self, table: EmissionTable) -> StageArrays:
        whole, phi_rho = self.whole, self.phi_rho
        return StageArrays(
            first=self.first_stage.kernel_graph(table),
            matches=self.first_stage.new_matches(),
            arcs=sorted_arcs(whole, "input", True),
            outputs=whole.outputs,
            finals=effective_finals(whole, phi_rho)[1],
            backoffs=backoffs(whole, phi_rho),
            starts=self.starts.astype(np.int64),
        )

    def _parts(self, product: ComposeState) -> Ints:
        count = len(self.starts)
        return product.parts[: product.states.size[0] * count].reshape(-1, count)

    def _composition(self, product: ComposeState, starts: Longs) -> LazyComposition:
        size, count, parts = int(product.cursor[ARCS]), len(self.starts), self._parts(product)
        taken = product.taken[: size * count].reshape(-1, count)
        graph, order, _ = build_graph(
            0,
            effective_finals(self.whole, self.phi_rho)[1][parts >> 1].sum(axis=1),
            sources=product.sources[:size],
            targets=product.targets[:size],
            inputs=product.labels[:size],
            outputs=np.where(taken[:, -1] < 0, EPSILON, self.whole.outputs[taken[:, -1]]),
            costs=product.costs[:size],
        )
        return LazyComposition(graph, parts.copy(), taken[order], starts)

    def _empty_composition(self, sequences: int) -> LazyComposition:
        none = np.zeros((0, len(self.starts)), np.int32)
        return LazyComposition(EMPTY, none, none, np.zeros(sequences, np.int64))


class _Buffers:
    """The kernels' buffers, which grow whenever one of them is full."""

    def __init__(self, stages: int, max_arcs: int) -> None:
        self.stages, self.max_arcs = stages, max_arcs
        ints, longs, floats = np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0)
        stage_arcs, stage_ends, new_parts = np.zeros((3, stages), np.int64)
        self.product = ComposeState(
            prefixes=new_id_table(),
            states=new_id_table(1024),
            parts=ints,
            expanded=new_id_table(1024),
            begins=longs,
            ends=longs,
            sources=ints,
            targets=ints,
            labels=ints,
            costs=floats,
            taken=ints,
            cursor=np.zeros(6, np.int64),
            stage_arcs=stage_arcs,
            stage_ends=stage_ends,
            stage_costs=np.zeros(stages),
            new_parts=new_parts,
        )
        self.active = ActiveStates(ints, floats, longs, longs, longs, floats, new_heap(0))
        self._grow()

    def run(
        self, step: Callable[[ComposeState, ActiveStates], None], end: Callable[[ComposeState], int]
    ) -> bool:
        """Call `step` until the kernel's position is at the `end`. False means too many arcs."""
        cursor = self.product.cursor
        cursor[POSITION] = 0
        while cursor[POSITION] < end(self.product) and cursor[ARCS] <= self.max_arcs:
            if cursor[FULL]:
                if len(self.product.targets) > 4 * self.max_arcs + 4096:
                    return False
                self._grow()
            step(self.product, self.active)
        return bool(cursor[ARCS] <= self.max_arcs)

    def _grow(self) -> None:
        product, active, stages = self.product, self.active, self.stages
        product = product._replace(
            prefixes=with_room(product.prefixes, stages),
            states=with_room(product.states, 1),
            expanded=with_room(product.expanded, 1),
        )
        states, pairs = len(product.states.keys), len(product.expanded.keys)
        tables_grew = any(a is not b for a, b in zip(product, self.product, strict=True))
        arcs = max(4096, len(product.targets) * (1 if tables_grew else 2))
        sizes = dict.fromkeys(("sources", "targets", "labels", "costs"), arcs)
        sizes |= {"taken": arcs * stages, "parts": states * stages, "begins": pairs, "ends": pairs}
        larger: dict[str, Any] = {n: grown(getattr(product, n), size) for n, size in sizes.items()}
        self.product = product._replace(**larger)
        self.active = active._replace(
            **{name: grown(getattr(active, name), 2 * states) for name in ActiveStates._fields[:6]},
            heap=grow_heap(active.heap, states),
        )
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
