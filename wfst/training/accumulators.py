"""Runs the engine on some examples that share a graph, whatever the parameters then are."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple, cast

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Indices, Ints, offsets_of, spans, sums_by
from wfst.core.graph import EPSILON
from wfst.core.kernel import compiled_if_sharded
from wfst.core.threads import thread_map
from wfst.inference.emissions import VectorEncoder, present_frames
from wfst.inference.search_graph import SearchGraph
from wfst.search.checkpointed import LongSequence
from wfst.search.frames import Counts, EmissionTable, Frames, full_table
from wfst.training.examples import Allowed, Labels

_SCORES_A_CHUNK = 80_000


class PassOptions(NamedTuple):
    """What one pass over the data is to find."""

    counts: bool = False
    statistics: bool = False
    hard: bool = False
    workers: int | None = 1
    advance: Callable[[int], object] = lambda sequences: None


class Accumulated(NamedTuple):
    """Each sequence's cost, and what else was asked for."""

    totals: Floats
    counts: Counts | None = None
    statistics: Floats | None = None


class Masks(NamedTuple):
    """Known outputs, as the input labels that each frame allows. No graph is needed for them."""

    allowed: Flags  # Kinds of frame x labels.
    kinds: Indices  # By frame.


def output_of_labels(search_graph: SearchGraph) -> Ints | None:
    """Return what each label writes, if every frame writes one symbol that its label settles."""
    graph = search_graph.graph
    if search_graph.reads_labels or not np.array_equal(
        graph.inputs == EPSILON, graph.outputs == EPSILON
    ):
        return None
    written = np.zeros(search_graph.table.width + 1, np.int32)
    written[graph.inputs] = graph.outputs
    return written[1:] if np.array_equal(written[graph.inputs], graph.outputs) else None


def masks_of(hidden: list[Labels], written: Ints) -> Masks:
    """Return the masks of hidden sides that are as long as their sequences."""
    kinds: dict[Allowed, int] = {None: 0}
    each = [kinds.setdefault(allowed, len(kinds)) for labels in hidden for allowed in labels]
    rows = [np.isin(written, allowed or (), invert=allowed is None) for allowed in kinds]
    return Masks(np.array(rows), np.array(each, np.int64))


class SymbolCounter:
    """Counts sequences of symbols. The frames' table may have a last row for missing ones."""

    def __init__(
        self, frames: Frames, table: EmissionTable, masks: Masks | None, entries: bool
    ) -> None:
        self.frames, self.entries, self.origins = frames, entries, None
        self.has_missing = frames.table.num_rows > table.num_rows
        if masks is not None:
            self.frames, self.origins = _masked(frames, masks)

    def __call__(self, search_graph: SearchGraph, task: PassOptions) -> Accumulated:
        own = search_graph.table
        whole = table = own.with_any_row() if self.has_missing else own
        if self.origins is not None:
            table = self.frames.table._replace(costs=whole.costs[self.origins])
        engine, frames = (
            replace(search_graph, table=table).engine(()),
            self.frames._replace(table=table),
        )
        if not task.counts and not task.hard:
            return Accumulated(engine.score(frames, task.workers))
        totals, counts = engine.count(
            frames, task.workers, entries=self.entries, hard=task.hard, advance=task.advance
        )
        used = counts.entries
        if self.entries and self.origins is not None:
            used = sums_by(self.origins, used, len(whole.costs))
        if self.entries and self.has_missing:  # A missing symbol is each one, in proportion.
            last = np.full(len(own.costs), own.num_rows)
            sums = whole.find(last, own.labels)
            possible = np.flatnonzero(own.costs < INF)
            shares = np.exp(whole.costs[sums[possible]] - own.costs[possible])
            used[possible] += used[sums[possible]] * shares
        return Accumulated(totals, counts._replace(entries=used[: len(own.costs)]))


def _masked(frames: Frames, masks: Masks) -> tuple[Frames, Indices]:
    """Give each pair of a row and a mask a row of its own. Returns the entries' origins too."""
    table, inside, count = frames.table, frames.tape >= 0, len(masks.allowed)
    pairs, new_rows = np.unique(
        frames.tape[inside].astype(np.int64) * count + masks.kinds, return_inverse=True
    )
    rows, kinds = np.divmod(pairs, count)
    sizes = np.diff(table.offsets)[rows]
    entries, owners = spans(table.offsets[rows], sizes), np.repeat(np.arange(len(pairs)), sizes)
    kept = masks.allowed[kinds[owners], table.labels[entries] - 1]
    entries, tape = entries[kept], frames.tape.copy()
    tape[inside] = new_rows
    offsets = offsets_of(np.bincount(owners[kept], minlength=len(pairs)))
    masked = EmissionTable(offsets, table.labels[entries], table.costs[entries], table.width)
    return frames._replace(table=masked, tape=tape), entries


class _Chunk(NamedTuple):
    frames: Frames
    span: slice  # Of the rows.
    seen: Flags | slice | None  # Which of them are present; None for scores.


class VectorCounter:
    """Counts sequences of vectors or scores, `rows`, a few thousand frames at a time."""

    def __init__(
        self, frames: Frames, rows: Floats, masks: Masks | None, search_graph: SearchGraph
    ) -> None:
        self.rows, self.masks = rows, masks
        columns = max(
            3900,
            _SCORES_A_CHUNK // max(8, search_graph.table.width),
            search_graph.graph.num_arcs // 16,
        )
        self.chunks: list[_Chunk] = []
        first = 0
        for part in frames.parts(columns, search_graph.engine(rows).max_whole_frames):
            inside, tape = part.tape >= 0, part.tape.copy()
            size = int(np.count_nonzero(inside))
            tape[inside] = np.arange(size)
            span = slice(first, first + size)
            seen = None if search_graph.emissions is None else present_frames(rows[span])
            self.chunks.append(_Chunk(part._replace(tape=tape), span, seen))
            first += size

    def __call__(self, search_graph: SearchGraph, task: PassOptions) -> Accumulated:
        totals, counts, statistics = [], None, None
        count = compiled_if_sharded(partial(self._count, search_graph, task), len(self.chunks))
        for found in thread_map(count, self.chunks, task.workers):
            totals.append(found.totals)
            if found.counts is not None:
                counts = found.counts if counts is None else counts.plus(found.counts)
                task.advance(len(found.totals))
            if found.statistics is not None:
                statistics = found.statistics + (0.0 if statistics is None else statistics)
        return Accumulated(np.concatenate(totals), counts, statistics)

    def _count(self, search_graph: SearchGraph, task: PassOptions, chunk: _Chunk) -> Accumulated:
        frames, span, seen = chunk
        engine = search_graph.engine(self.rows)
        if sequence := engine.long_sequence(frames):
            return self._count_long(search_graph, task, chunk, sequence)
        frames = frames._replace(table=self._table(search_graph, span, seen))
        if not task.counts and not task.hard:
            return Accumulated(engine.score(frames))
        totals, counts = engine.count(frames, entries=task.statistics, hard=task.hard)
        statistics = self._statistics(search_graph, span, seen, counts.entries)
        return Accumulated(totals, counts._replace(entries=np.zeros(0)), statistics)

    def _count_long(
        self, search_graph: SearchGraph, task: PassOptions, chunk: _Chunk, sequence: LongSequence
    ) -> Accumulated:
        """The scores too are made a block at a time."""
        offset = chunk.span.start
        sums, statistics = Counts.zeros(search_graph.graph, 0), []

        def place(begin: int, end: int) -> tuple[slice, Flags | slice | None]:
            span = slice(offset + begin, offset + end)
            return span, None if chunk.seen is None else present_frames(self.rows[span])

        def rows(begin: int, end: int) -> tuple[EmissionTable, Indices]:
            return self._table(search_graph, *place(begin, end)), np.arange(end - begin)

        def counted(first: int, counts: Counts) -> None:
            end = first + len(counts.entries) // search_graph.table.width
            statistics.append(self._statistics(search_graph, *place(first, end), counts.entries))
            sums.plus(counts._replace(entries=sums.entries))

        reel = sequence._replace(rows=rows)
        engine, width = search_graph.engine(self.rows), search_graph.table.width
        if task.hard:
            best = engine.long_path(reel)
            engine.sparse.count_paths(chunk.frames, best, sums)
            total, labels = float(best.costs[0]), search_graph.graph.inputs[best.joined()]
            labels = labels[labels != EPSILON]
            for first in reel.firsts() if task.statistics and total < INF else ():
                own = labels[first : first + reel.firsts().step, None]
                entries = reel.weight * (own == np.arange(1, width + 1))
                statistics.append(
                    self._statistics(search_graph, *place(first, first + len(own)), entries.ravel())
                )
        else:
            total = engine.count_long(reel, task.statistics, counted)
        known = [each for each in statistics if each is not None]
        return Accumulated(
            np.array([total]), sums if task.counts else None, reduce(add, known) if known else None
        )

    def _table(
        self, search_graph: SearchGraph, span: slice, seen: Flags | slice | None
    ) -> EmissionTable:
        rows, observer = self.rows[span], cast(VectorEncoder, search_graph.encoder)
        costs = observer.costs(rows) if seen is None else observer.costs_where(seen, rows)
        if self.masks is not None:
            costs[~self.masks.allowed[self.masks.kinds[span]]] = INF
        return full_table(costs)

    def _statistics(
        self, search_graph: SearchGraph, span: slice, seen: Flags | slice | None, entries: Floats
    ) -> Floats | None:
        if len(entries) == 0 or len(known := self.rows[span][seen]) == 0:
            return None
        posteriors = entries.reshape(-1, search_graph.table.width)[seen]
        return np.asarray(
            cast(Any, search_graph.emissions).statistics(known, posteriors), np.float64
        )
