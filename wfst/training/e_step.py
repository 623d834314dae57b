"""The E step: composes what the examples need once, and then counts under any parameters."""

import hashlib
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import INF, LARGEST_ID, Flags, Floats, Indices, all_finite
from wfst.core.errors import InputError, NoPathError, UnknownSymbolError, WfstError, locate
from wfst.core.messages import Message, Option
from wfst.core.threads import run_interruptibly_if_large
from wfst.inference.cascade_graph import MOST_ARCS, StageList
from wfst.inference.observations import FrameEncoder, is_scores
from wfst.inference.search_graph import SearchGraph
from wfst.inference.symbol_matching import numeric_symbols
from wfst.machines.cascade import Cascade, stage_list_of
from wfst.machines.model import encoder_of, output_symbols_of, search_graph_for, search_graph_of
from wfst.search.frames import Frames, frames_from_rows, full_table
from wfst.search.sparse.beam import EXACT
from wfst.training.accumulators import (
    Masks,
    PassOptions,
    SymbolCounter,
    VectorCounter,
    masks_of,
    output_of_labels,
)
from wfst.training.cascade_map import map_composition
from wfst.training.constraints import ParameterValues, TrainableModel
from wfst.training.examples import ExampleColumns, Labeller, Labels, as_examples, constraints
from wfst.training.parameters import ParameterMap


class EStepResult(NamedTuple):
    """The weighted log likelihood, the count of each parameter, and the emissions' statistics."""

    log_likelihood: float
    counts: Floats
    statistics: Floats | None

    def plus(self, more: "EStepResult") -> "EStepResult":
        """Return the sum."""
        own, other = self.statistics, more.statistics
        statistics = other if own is None else own if other is None else own + other
        return EStepResult(self[0] + more[0], self.counts + more.counts, statistics)


class _Part(NamedTuple):
    places: Indices
    wiring: ParameterMap
    counter: SymbolCounter | VectorCounter


class EStep:
    """Examples, ready to be counted. The first pass finds the impossible ones.

    Unless it `is_whole`, it may have none that count.
    """

    def __init__(
        self,
        problem: TrainableModel,
        sequences: Iterable[Any],
        name: str,
        *,
        skip: bool,
        is_whole: bool = True,
    ) -> None:
        self.problem, self.name, self.skip, self.is_whole = problem, name, skip, is_whole
        self.possible: Flags | None = None
        try:
            self.examples = as_examples(sequences, encoder_of(problem.model))
            observed, self.has_labels = self.examples.observed, bool(self.examples.hidden)
            if is_whole and not observed:
                raise there_are_no(name)
            self.weights = (
                np.ones(len(observed)) if self.examples.weights is None else self.examples.weights
            )
            self.is_symbolic = not (observed and is_scores(observed[0]))
            self.parts = list(self._parts())
        except WfstError as error:
            locate(error, argument=name)
            raise

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def sample(self) -> "EStep":
        """Some of the examples, or all."""
        return self

    def forget_examples(self) -> None:
        """Keep just the frames. After the first pass no error needs to quote an example."""
        self.examples = ExampleColumns([], {}, None)

    def digest(self) -> bytes:
        """Return a digest of the examples and their graphs."""
        arrays: list[Any] = [self.weights]
        for places, wiring, counter in self.parts:
            graph = wiring.search_graph.graph
            arrays += [
                places,
                graph.targets,
                graph.inputs,
                graph.costs,
                wiring.search_graph.table.costs,
            ]
            if isinstance(counter, VectorCounter):
                arrays += [counter.rows, wiring.search_graph.encoder.costs(counter.rows[:10])]
                arrays += [*(chunk.frames.tape for chunk in counter.chunks), *(counter.masks or ())]
            else:
                arrays += [counter.frames.tape, counter.frames.table.labels]
        return digest_of(arrays)

    @property
    def skipped(self) -> list[int]:
        """The places of the impossible examples."""
        assert self.possible is not None
        places: list[int] = np.flatnonzero(~self.possible & (self.weights > 0)).tolist()
        return places

    def vectors(self) -> Floats | None:
        """Return all the frames, if they are not symbols."""
        rows = [part.counter.rows for part in self.parts if isinstance(part.counter, VectorCounter)]
        return np.concatenate(rows) if rows else None

    def __call__(self, point: ParameterValues, task: PassOptions) -> EStepResult:
        totals, counts, statistics = np.full(len(self), INF), np.zeros(len(point.costs)), None
        for places, wiring, counter in self.parts:
            search_graph = wiring.search_graph_with(*point)
            with search_graph.naming.states.in_errors():
                found = counter(search_graph, task)
            totals[places] = found.totals
            if found.counts is not None:
                wiring.add_counts(found.counts, counts)
            if found.statistics is not None:
                statistics = found.statistics + (0.0 if statistics is None else statistics)
        if self.possible is None:
            self.possible = totals < INF
            self._check_possible()
        costs = totals[self.possible] * self.weights[self.possible]
        return EStepResult(0.0 - float(costs.sum(dtype=np.longdouble)), counts, statistics)

    @cached_property
    def _chain(self) -> StageList:
        model, stages = self.problem.model, self.problem.stages
        if isinstance(model, Cascade):
            return stage_list_of(model, for_symbols=self.is_symbolic)
        return StageList([search_graph_of(stages[0])], MOST_ARCS, factor=self.is_symbolic)

    def _parts(self) -> Iterator[_Part]:
        """Yield the unlabelled examples and the labelled, as one part if they can share a graph."""
        problem, is_cascade = self.problem, isinstance(self.problem.model, Cascade)
        if not self.weights.any():
            if not self.is_whole:
                return
            raise InputError("every example has weight 0, so there is nothing to count")
        shared: ParameterMap | None = None
        if not is_cascade and not (
            self.examples.hidden and search_graph_of(problem.stages[0]).reads_labels
        ):
            shared = problem.trained[0].parameter_map
        elif whole := self._chain.whole:
            shared = map_composition(problem, self._chain, self._chain.joiner, whole)
        hidden = self._labels()
        places, frames, rows = self._frames(shared.search_graph if shared else self._chain.first)
        wanted = self.weights[places] > 0
        labelled = np.isin(places, list(self.examples.hidden))
        if self.examples.hidden:
            wanted &= ~labelled | np.isin(places, list(hidden))
        written = output_of_labels(shared.search_graph) if shared and hidden else None
        if written is not None:
            lengths = np.diff(frames.bounds) - 2
            wanted[labelled & wanted] = [
                len(hidden[i]) == size
                for i, size in zip(
                    places[labelled & wanted], lengths[labelled & wanted], strict=True
                )
            ]
        for has_labels in (False, True):
            chosen = np.flatnonzero(wanted & (labelled == has_labels))
            if len(chosen) == 0:
                continue
            some = frames if len(chosen) == len(places) else frames.select(chosen)
            wiring, masks = shared, None
            labels = [hidden[i] for i in places[chosen].tolist()] if has_labels else []
            if has_labels and written is not None:
                masks = masks_of(labels, written)
            elif has_labels or shared is None:
                wiring, some = self._composed(some, labels)
            assert wiring is not None
            yield _Part(places[chosen], wiring, self._counter(wiring, some, rows, masks))

    def _frames(self, search_graph: SearchGraph) -> tuple[Indices, Frames, Floats | None]:
        """Return the examples that can be read. Vectors come apart, and the tape numbers them."""
        batch, observer = self.examples.observed, search_graph.encoder
        rows, places = None, np.arange(len(batch))
        if self.is_symbolic:
            kept, frames = observer.readable(batch, self.skip)
            if not (frames or self.is_whole):
                frames = frames_from_rows(
                    search_graph.table, np.zeros(0, np.int64), np.zeros(0, np.int64)
                )
            places, frames = np.array(kept, np.int64), frames or observer.batch_frames(batch)
        else:
            rows = _joined_rows(batch, observer)
            lengths = np.fromiter(map(len, batch), np.int64, len(batch))
            frames = frames_from_rows(search_graph.table, np.arange(len(rows)), lengths)
        weights = None if self.examples.weights is None else self.weights[places]
        return places, frames._replace(weights=weights), rows

    def _labels(self) -> dict[int, Labels]:
        """Return the hidden sides as labels; with `skip`, those of known symbols."""
        if not self.examples.hidden:
            return {}
        last, found = search_graph_of(self.problem.stages[-1]), {}
        outputs = output_symbols_of(self.problem.model)
        labeller = Labeller(numeric_symbols(last.graph.outputs) if outputs is None else outputs)
        for i, hidden in self.examples.hidden.items():
            try:
                found[i] = labeller(hidden)
            except (InputError, UnknownSymbolError) as error:
                if not (self.skip and isinstance(error, UnknownSymbolError)):
                    locate(error, index=i)
                    raise
        return found

    def _composed(self, frames: Frames, labels: list[Labels]) -> tuple[ParameterMap, Frames]:
        """Compose what the frames reach. Known outputs are one more stage, with many starts."""
        chain, joiner, guide = self._chain, self._chain.joiner, frames
        if labels:
            unused = np.setdiff1d(LARGEST_ID - np.arange(1001), chain.last.graph.outputs)[-1]
            graph, special, starts = constraints(list(labels), int(unused))
            joiner, guide = chain.joiner_with((graph, special)), frames._replace(starts=starts)
        if not self.is_symbolic:  # Any frame may allow any label.
            table = full_table(np.zeros((1, chain.first.table.width)))
            guide = guide._replace(table=table, tape=np.minimum(frames.tape, 0))
        joined = chain.along(guide, EXACT, joiner)
        wiring = map_composition(self.problem, chain, joiner, joined)
        return wiring, frames._replace(starts=joined.starts) if labels else frames

    def _counter(
        self, wiring: ParameterMap, frames: Frames, rows: Floats | None, masks: Masks | None
    ) -> SymbolCounter | VectorCounter:
        if rows is None:
            return SymbolCounter(
                frames, wiring.search_graph.table, masks, wiring.entries is not None
            )
        own = frames.tape[frames.tape >= 0]
        rows = rows if len(own) == len(rows) else rows[own]
        return VectorCounter(frames, rows, masks, wiring.search_graph)

    def _check_possible(self) -> None:
        impossible, every = (
            self.skipped,
            self.is_whole and self.possible is not None and not self.possible.any(),
        )
        if not impossible or (self.skip and not every):
            return
        cure = (
            "\nEvery sequence is impossible, so there is nothing to train on."
            if every
            else Message(
                "\nPass ",
                Option("skip_impossible", True),
                " to leave such ones out",
                f" ({len(impossible):,} here)." if self.is_whole else ".",
            )
        )
        model, i = self.problem.model, impossible[0]
        tokens = self.examples.observed[i]
        if i not in self.examples.hidden or model.score(tokens) == -INF:
            error = search_graph_for(model, tokens).no_path(tokens, cure)
            raise locate(error, index=i, argument=self.name)
        hidden = self.examples.hidden[i]
        shown = repr(hidden) if len(hidden) <= 12 else f"{repr(hidden[:12])[:-1]}, ...]"
        problem = (
            f"paths read its {len(tokens):,} frames, but none of them writes the "
            f"{len(hidden):,} symbols {shown}."
        )
        raise locate(NoPathError(Message(problem, cure)), index=i, argument=self.name)


def there_are_no(name: str, which: str = "") -> InputError:
    """Return the error for an argument that holds no sequences."""
    return InputError(f"there are no {name.replace('held_out', 'held-out sequences')}{which}")


def digest_of(arrays: Iterable[Any]) -> bytes:
    """Return a digest of the arrays' bytes."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return digest.digest()


def _joined_rows(batch: list[Any], observer: FrameEncoder) -> Floats:
    """Join vectors or scores. Each sequence is checked by itself only if the whole is at fault."""
    try:
        parts = [part for part in batch if len(part)] or batch[:1]
        size = sum(map(np.size, parts)) // 8
        rows: Floats = run_interruptibly_if_large(size, np.concatenate, parts, dtype=float)
        if not all_finite(rows):
            observer.costs(rows[~np.isfinite(rows).all(axis=1)])
        observer.costs(rows[:1])
    except (ValueError, TypeError):
        observer.batch_frames(batch)
        raise InputError("the sequences differ in the number of dimensions") from None
    return rows
