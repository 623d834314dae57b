"""The one trellis engine: picks a kernel, spreads a batch over threads, and joins the answers."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Literal, TypeVar

import numpy as np

from wfst.algorithms.failure import PLAIN, Special
from wfst.core.arrays import Floats, Ints
from wfst.core.graph import Graph
from wfst.search.dense import Dense
from wfst.search.dense_layout import Layout
from wfst.search.frames import BestPaths, Counts, Frames, Table
from wfst.search.sparse import Sparse

R = TypeVar("R")

_NO_ARRIVALS = np.empty((0, 0))


class Engine:
    """Runs `graph` against frames of `table`, or against score matrices if that is None.

    A batch is cut into shards whose size depends only on the model, and their results are joined
    in order, so the number of workers never changes an answer. Totals are costs. A frame allows at
    most `width` labels, which matters only if the graph has `special` ones.
    """

    def __init__(
        self,
        graph: Graph,
        table: Table | None,
        special: Special = PLAIN,
        width: int = 1,
        kernel: Literal["sparse", "dense"] | None = None,
    ) -> None:
        self.graph, self.special, self.width = graph, special, width
        self.dense: Dense | None = None
        if kernel != "sparse" and special == PLAIN:
            layout = Layout(graph, table)
            if layout.is_possible() and (kernel == "dense" or layout.is_faster()):
                self.dense = Dense(layout)

    @cached_property
    def sparse(self) -> Sparse:
        return Sparse(self.graph, self.special, self.width)

    def score_stream(self, pieces: Callable[[], Iterable[tuple[Table, Ints]]]) -> float:
        """Return the total of one sequence, whose tape `pieces()` yields a part at a time."""
        if dense := self.dense:
            total = dense.score(((dense.sum_weights(t), tape) for t, tape in pieces()), 1)[0]
            if not np.isnan(total):
                return float(total)
        return float(self.sparse.score(pieces(), 1)[0])

    def score(self, frames: Frames, workers: int | None = 1) -> Floats:
        """Return the total of each sequence."""
        dense = self.dense
        weights = dense.sum_weights(frames.table) if dense else None

        def score_shard(shard: Frames) -> Floats:
            totals = np.full(shard.num_sequences, np.nan)
            if dense and weights:
                totals = dense.score([(weights, shard.tape)], shard.num_sequences)
            if len(unsure := np.flatnonzero(np.isnan(totals))):
                tape = shard.select(unsure).tape
                totals[unsure] = self.sparse.score([(shard.table, tape)], len(unsure))
            return totals

        return np.concatenate(list(self._map(score_shard, frames, workers)))

    def best_paths(self, frames: Frames, workers: int | None = 1) -> Iterator[BestPaths]:
        """Yield the best paths, shard by shard."""
        if dense := self.dense:
            weights = dense.best_weights(frames.table)
            return self._map(lambda shard: dense.best_paths(weights, shard), frames, workers)
        return self._map(self.sparse.best_paths, frames, workers)

    def count(
        self,
        frames: Frames,
        workers: int | None = 1,
        *,
        entries: bool = False,
        advance: Callable[[int], object] = lambda sequences: None,
    ) -> tuple[Floats, Counts]:
        """Return the totals, and the expected counts summed over the possible sequences.

        Table entries are counted if `entries`. `advance` hears of sequences as they are done.
        """
        graph, table, dense = self.graph, frames.table, self.dense

        def new_counts() -> Counts:
            sizes = graph.num_arcs, graph.num_states, len(table.costs) * entries
            return Counts(*(np.zeros(size) for size in sizes))

        def count_sparse(shard: Frames) -> tuple[Floats, Counts]:
            counts = new_counts()
            return self.sparse.count(shard, counts, _NO_ARRIVALS), counts

        if not dense:
            return _add_up(self._map(count_sparse, frames, workers), advance)
        weights = dense.sum_weights(table)

        def count_dense(shard: Frames) -> tuple[Floats, Counts]:
            counts = dense.layout.new_counts(table, entries)
            return dense.count(weights, shard, counts, _NO_ARRIVALS), counts

        totals, dense_counts = _add_up(self._map(count_dense, frames, workers), advance)
        if len(unsure := np.flatnonzero(np.isnan(totals))):
            redone = self._map(count_sparse, frames.select(unsure), workers)
            totals[unsure], counts = _add_up(redone, advance)
        else:
            counts = new_counts()
        dense.layout.add_counts(dense_counts, table, counts)
        return totals, counts

    def arrivals(self, frames: Frames) -> tuple[float, Floats]:
        """Return one sequence's total, and the posterior that frame t is read into state j."""
        graph, shape = self.graph, (len(frames.tape), self.graph.num_states)
        if dense := self.dense:
            arrivals, counts = np.zeros(shape), dense.layout.new_counts(frames.table, False)
            total = dense.count(dense.sum_weights(frames.table), frames, counts, arrivals)[0]
            if not np.isnan(total):
                return float(total), arrivals[1:-1]
        arrivals = np.zeros(shape)
        counts = Counts(np.zeros(graph.num_arcs), np.zeros(graph.num_states), np.zeros(0))
        return float(self.sparse.count(frames, counts, arrivals)[0]), arrivals[1:-1]

    def _map(self, task: Callable[[Frames], R], frames: Frames, workers: int | None) -> Iterator[R]:
        shards = list(frames.parts((self.dense or self.sparse).shard_columns(frames.table)))
        workers = min(workers or _cores(), len(shards))
        if workers <= 1:
            yield from map(task, shards)
            return
        from concurrent.futures import Future, ThreadPoolExecutor

        pool = ThreadPoolExecutor(workers)
        try:
            # Only a few shards run ahead, since each result may hold a full set of counts.
            running: deque[Future[R]] = deque()
            for shard in shards:
                running.append(pool.submit(task, shard))
                if len(running) > 2 * workers:
                    yield running.popleft().result()
            while running:
                yield running.popleft().result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _add_up(
    results: Iterator[tuple[Floats, Counts]], advance: Callable[[int], object]
) -> tuple[Floats, Counts]:
    totals: list[Floats] = []
    for part, counts in results:
        if not totals:
            sums = counts
        else:
            for whole, more in zip(sums, counts, strict=True):
                whole += more
        totals.append(part)
        advance(int(np.count_nonzero(~np.isnan(part))))
    return np.concatenate(totals), sums


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
