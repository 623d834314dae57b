"""The part of a cascade's product that some input reaches, as a graph for the engine.

It is never larger than the whole product, nor than the input's trellis, and the engine gives the
same answers on it as on the whole. Time is that of a forward pass.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from wfst.algorithms.arcsort import sorted_arcs
from wfst.algorithms.epsilon_closure import ActiveStates
from wfst.algorithms.phi_rho import PhiRhoLabels, backoff_chains, backoffs, effective_finals
from wfst.algorithms.rational import side_by_side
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
    PLACE,
    ComposeState,
    StageArrays,
)
from wfst.search.sparse.beam import Beam
from wfst.search.sparse.driver import SparseSearch


class LazyComposition(NamedTuple):
    """A product without special labels. Its origins are in the stages laid side by side."""

    graph: Graph
    parts: Ints  # States x stages: twice the state, plus 1 if the epsilon filter holds it back.
    taken: Ints  # Arcs x stages: the arc, or -1.
    starts: Longs  # By sequence.


class LazyComposer:
    """Composes `graphs`, whose labels match by number. Frames score the first one's labels."""

    def __init__(
        self, graphs: Sequence[Graph], specials: Sequence[PhiRhoLabels], table: EmissionTable
    ) -> None:
        self.is_empty = any(graph.start == NO_STATE for graph in graphs)
        self.first = SparseSearch(graphs[0], specials[0], table.width)
        self.whole, self.starts, _ = side_by_side(graphs)
        self.first_arcs = offsets_of(np.array([graph.num_arcs for graph in graphs]))
        self.first_states = offsets_of(np.array([graph.num_states for graph in graphs]))
        self.special = _unused_labels(self.whole)
        for graph, special, first in zip(graphs, specials, self.first_arcs, strict=False):
            for own, common in zip(special, self.special, strict=True):
                self.whole.inputs[first + np.flatnonzero(graph.inputs == own)] = common
        labels = np.arange(1, table.width + 1) if table.is_full else np.unique(table.labels)
        self._any_frame = EmissionTable(
            np.array([0, len(labels)]), labels.astype(np.int32), np.zeros(len(labels)), table.width
        )

    def everything(self, max_arcs: int) -> LazyComposition | None:
        """Return all that the start reaches, or None if that has over `max_arcs` arcs."""
        if self.is_empty:
            return self._nothing(1)
        stages, growing = self._stages(self._any_frame), _Growing(len(self.starts), max_arcs)
        with np.errstate(over="ignore"):
            kernels.begin_at_starts(stages, growing.product, int(self.starts[-1]))
        if not self._expand(growing, np.zeros(0, np.int32)):
            return None
        return self._joined(growing.product, np.zeros(1, np.int64))

    def along(self, frames: Frames, beam: Beam, max_arcs: int) -> LazyComposition | None:
        """Return what `frames` reach within `beam`, or None if that has over `max_arcs` arcs.

        `frames.starts` are states of the last stage. Where a lone sequence dies, the arcs for all
        labels are composed, so that an error can say what might have come there.
        """
        if self.is_empty:
            return self._nothing(frames.num_sequences)
        starts = np.full(frames.num_sequences, self.starts[-1], np.int64)
        if frames.starts is not None:
            starts[:] = self.first_states[-2] + frames.starts
        stages, growing = self._stages(frames.table), _Growing(len(self.starts), max_arcs)
        tape = frames.tape

        def step(product: ComposeState, tokens: ActiveStates) -> None:
            run_slice(kernels.explore, 32 * len(tape), stages, product, tape, starts, beam, tokens)

        if not growing.run(step, lambda product: len(tape)):
            return None
        cursor = growing.product.cursor
        last = growing.tokens.states[: cursor[LIVE]].copy()
        stuck = (stages.finals[self._parts(growing.product)[last] >> 1] == INF).any(axis=1).all()
        if frames.num_sequences == 1 and (cursor[DEAD] or stuck):
            self._expand(growing, last)
        joined = self._joined(growing.product, starts)
        return joined if frames.starts is None else _with_root(joined)

    def arcs_used(self, joined: LazyComposition) -> Iterator[tuple[Indices, Indices]]:
        """Yield arcs of `joined`, and arcs of the stages whose costs they include."""
        back, owners = backoffs(self.whole, self.special), self.whole.sources()
        sources = joined.graph.sources()
        for parts, taken in zip(joined.parts.T, joined.taken.T, strict=True):
            arcs = np.flatnonzero(taken >= 0)
            yield arcs, taken[arcs]
            for who, failures in backoff_chains(
                back, parts[sources[arcs]] >> 1, owners[taken[arcs]]
            ):
                yield arcs[who], failures

    def stops_used(self, joined: LazyComposition) -> Iterator[tuple[Indices, Indices, bool]]:
        """Yield final states, and the stages' states where they stop, or failure arcs (True)."""
        states = np.flatnonzero(joined.graph.finals < INF)
        for tops in (joined.parts[states] >> 1).T:
            bottoms = effective_finals(self.whole, self.special)[0][tops]
            yield states, bottoms, False
            for who, failures in backoff_chains(backoffs(self.whole, self.special), tops, bottoms):
                yield states[who], failures, True

    def _expand(self, growing: "_Growing", states: Ints) -> bool:
        stages = self._stages(self._any_frame)
        return growing.run(
            lambda product, _: run_slice(kernels.expand, 0, stages, product, states),
            lambda product: len(states) or int(product.states.size[0]),
        )

    def _stages(self, table: EmissionTable) -> StageArrays:
        whole, special = self.whole, self.special
        return StageArrays(
            self.first.machine(table),
            self.first.new_matches(),
            sorted_arcs(whole, "input", True),
            whole.outputs,
            effective_finals(whole, special)[1],
            backoffs(whole, special),
            self.starts.astype(np.int64),
        )

    def _parts(self, product: ComposeState) -> Ints:
        count = len(self.starts)
        return product.parts[: product.states.size[0] * count].reshape(-1, count)

    def _joined(self, product: ComposeState, starts: Longs) -> LazyComposition:
        size, count, parts = int(product.cursor[ARCS]), len(self.starts), self._parts(product)
        taken = product.taken[: size * count].reshape(-1, count)
        graph, order, _ = build_graph(
            0,
            effective_finals(self.whole, self.special)[1][parts >> 1].sum(axis=1),
            sources=product.sources[:size],
            targets=product.targets[:size],
            inputs=product.labels[:size],
            outputs=np.where(taken[:, -1] < 0, EPSILON, self.whole.outputs[taken[:, -1]]),
            costs=product.costs[:size],
        )
        return LazyComposition(graph, parts.copy(), taken[order], starts)

    def _nothing(self, sequences: int) -> LazyComposition:
        none = np.zeros((0, len(self.starts)), np.int32)
        return LazyComposition(EMPTY, none, none, np.zeros(sequences, np.int64))


class _Growing:
    """The kernels' buffers, which grow whenever one of them is full."""

    def __init__(self, stages: int, max_arcs: int) -> None:
        self.stages, self.max_arcs = stages, max_arcs
        ints, longs, floats = np.zeros(0, np.int32), np.zeros(0, np.int64), np.zeros(0)
        at, until, new_parts = np.zeros((3, stages), np.int64)
        self.product = ComposeState(
            *(new_id_table(), new_id_table(1024), ints, new_id_table(1024), longs, longs),
            *(ints, ints, ints, floats, ints, np.zeros(6, np.int64)),
            *(at, until, np.zeros(stages), new_parts),
        )
        self.tokens = ActiveStates(ints, floats, longs, longs, longs, floats, new_heap(0))
        self._grow()

    def run(
        self, step: Callable[[ComposeState, ActiveStates], None], end: Callable[[ComposeState], int]
    ) -> bool:
        """Call `step` until the kernel's place is at the `end`. False means: too many arcs."""
        cursor = self.product.cursor
        cursor[PLACE] = 0
        while cursor[PLACE] < end(self.product) and cursor[ARCS] <= self.max_arcs:
            if cursor[FULL]:
                if len(self.product.targets) > 4 * self.max_arcs + 4096:
                    return False
                self._grow()
            step(self.product, self.tokens)
        return bool(cursor[ARCS] <= self.max_arcs)

    def _grow(self) -> None:
        product, tokens, stages = self.product, self.tokens, self.stages
        product = product._replace(
            prefixes=with_room(product.prefixes, stages),
            states=with_room(product.states, 1),
            asked=with_room(product.asked, 1),
        )
        states, pairs = len(product.states.keys), len(product.asked.keys)
        tables_grew = any(a is not b for a, b in zip(product, self.product, strict=True))
        arcs = max(4096, len(product.targets) * (1 if tables_grew else 2))
        sizes = dict.fromkeys(("sources", "targets", "labels", "costs"), arcs)
        sizes |= {"taken": arcs * stages, "parts": states * stages, "begins": pairs, "ends": pairs}
        larger: dict[str, Any] = {n: grown(getattr(product, n), size) for n, size in sizes.items()}
        self.product = product._replace(**larger)
        self.tokens = tokens._replace(
            **{name: grown(getattr(tokens, name), 2 * states) for name in ActiveStates._fields[:6]},
            heap=grow_heap(tokens.heap, states),
        )
        product.cursor[FULL] = 0


def _with_root(joined: LazyComposition) -> LazyComposition:
    """Add a start that no sequence uses and that leads to each one's, so that all are reachable."""
    graph, starts = joined.graph, np.unique(joined.starts).astype(np.int32)
    rooted = Graph(
        graph.num_states,
        np.append(graph.offsets, graph.num_arcs + len(starts)),
        np.append(graph.targets, starts),
        np.append(graph.inputs, np.ones_like(starts)),
        np.append(graph.outputs, np.zeros_like(starts)),
        np.append(graph.costs, np.zeros(len(starts))),
        np.append(graph.finals, INF),
    )
    taken = np.pad(joined.taken, ((0, len(starts)), (0, 0)), constant_values=-1)
    return LazyComposition(
        rooted, np.vstack([joined.parts, joined.parts[:1]]), taken, joined.starts
    )


def _unused_labels(graph: Graph) -> PhiRhoLabels:
    labels = np.append(graph.inputs, graph.outputs)
    high = np.unique(labels[labels > LARGEST_ID // 2])
    return PhiRhoLabels(*np.setdiff1d(LARGEST_ID - np.arange(len(high) + 2), high)[:2].tolist())
