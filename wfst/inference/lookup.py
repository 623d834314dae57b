"""Lookup: all the distinct outputs for a text, best first.

A depth-first search lists the paths of most words. Where those are too many or endless, the outputs
are drawn from the text's lattice, in order and each once, so that their paths do not count. Which
search a text gets depends on it alone, so a shorter list is always the start of a longer one.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain, pairwise, repeat
from math import isclose
from operator import itemgetter
from typing import TypeAlias

import numpy as np

from wfst.algorithms.connect import connect
from wfst.algorithms.nbest_unique import best_outputs
from wfst.algorithms.phi_rho import ABSENT
from wfst.algorithms.scc import cyclic_arcs
from wfst.core.arrays import INF, Indices, Ints, Longs, offsets_of, owners_of, spans
from wfst.core.errors import DivergenceError, InputError, LimitError, locate, warn
from wfst.core.graph import EPSILON, NO_STATE, Graph, graph_from_groups
from wfst.core.kernel import collector_paused
from wfst.core.messages import Message, Option
from wfst.core.symbols import OTHER
from wfst.core.threads import thread_map
from wfst.inference.apply import known_frames
from wfst.inference.cascade_graph import StageList
from wfst.inference.flag_diacritics import obeying_flags
from wfst.inference.phi_rho import label_in
from wfst.inference.search_graph import SearchGraph
from wfst.inference.state_names import NUMBERED, PairedStates
from wfst.inference.text.codec import TextCodec
from wfst.inference.text.reader import NO_ROW
from wfst.search import trellis_tables
from wfst.search.depth_first import GAVE_UP, DepthFirstSearch, Found, StagedSearch

Outputs: TypeAlias = list[tuple[str, float]]

# How many outputs a lookup without `n` stops at. Endless ones grow ever longer.
MAX_OUTPUTS, MAX_ENDLESS_OUTPUTS = 10_000, 1_000
MAX_CHARACTERS = 1_000_000  # It also stops once its outputs have this many in all.
_SHARD = 2048  # Texts that a thread takes at a time.
_COST = itemgetter(1)


class Lookup:
    """Looks texts up in one model. Its search graphs may have flag diacritics.

    `whole` is all of the model, or the stages of a cascade that is too large to compose. `along`
    gives a search graph with the paths that read some table rows.
    """

    def __init__(
        self, whole: SearchGraph | StageList, along: Callable[[Ints], SearchGraph]
    ) -> None:
        self._along = along
        models = [s.search_graph for s in whole.stages] if isinstance(whole, StageList) else [whole]
        self._has_flags = any(model.flags is not None for model in models)
        self._search: DepthFirstSearch | StagedSearch | None = None
        for model in models:
            if (
                model.graph.start == NO_STATE
                or model.phi_rho.failure != ABSENT
                or not model.reads_labels
            ):
                return
        if isinstance(whole, SearchGraph):
            self._search = _depth_first_search(whole, whole.graph, whole.flags)
        elif all(stage.trie is None for stage in whole.stages):
            searches = []
            for stage, matched in zip(whole.stages, whole.composer.graphs, strict=True):
                model = stage.search_graph
                flags = None if model.flags is None else model.flags[stage.arcs]
                searches.append(_depth_first_search(model, matched.graph, flags))
            self._search = StagedSearch(searches)

    def one(self, codec: TextCodec, text: str, n: int | None) -> Outputs:
        """Return the `n` best outputs for `text`."""
        rows = codec.reader.rows(text)
        return self._some(codec, [text], rows, np.array([0, len(rows)], np.int64), n, _no_index)[0]

    def batch(
        self, codec: TextCodec, texts: list[str], n: int | None, workers: int | None
    ) -> list[Outputs]:
        """Return the `n` best outputs for each of `texts`. One that recurs is looked up once."""
        size, distinct = _SHARD if self._search else 8, list(dict.fromkeys(texts))
        places: dict[str, int] = {}

        def index_of(text: str) -> int:
            if not places:
                places.update(dict(zip(texts[::-1], range(len(texts))[::-1], strict=True)))
            return places[text]

        def look_up(first: int) -> list[Outputs]:
            shard = distinct[first : first + size]
            return self._some(codec, shard, *codec.reader.batch_rows(shard), n, index_of)

        with collector_paused():
            found = chain.from_iterable(thread_map(look_up, range(0, len(distinct), size), workers))
            if len(distinct) == len(texts):
                return list(found)
            known = dict(zip(distinct, found, strict=True))
            return list(map(list.copy, map(known.__getitem__, texts)))

    def _some(
        self,
        codec: TextCodec,
        texts: list[str],
        rows: Ints,
        bounds: Longs,
        n: int | None,
        index_of: Callable[[str], int | None],
    ) -> list[Outputs]:
        """Look up `texts`, whose `rows` are end to end. `index_of` places a text in its batch."""

        def from_lattice(i: int, n: int | None) -> Outputs:
            own, index = rows[bounds[i] : bounds[i + 1]], index_of(texts[i])
            try:
                return self._from_lattice(codec, texts[i], own, n, index)
            except (DivergenceError, LimitError) as error:
                raise error if index is None else locate(error, index=index) from None

        if self._search is None:
            return [from_lattice(i, n)[:n] for i in range(len(texts))]
        results: list[Outputs] = []
        tokens: list[str | int] = []
        for text in texts if codec.writer.other >= 0 else ():
            tokens += codec.reader.split(text)
        for found in self._search.search(codec.reader.labels(rows), bounds):
            first, counts = len(results), found.counts.tolist()
            owners = (t for t, c in zip(texts[first:], counts, strict=False) for _ in range(c))
            indices = map(index_of, owners) if codec.writer.tokens == "bytes" else repeat(None)
            paths, end = _paths(codec, found, tokens, indices), 0
            results += [paths[end : (end := end + c)] if c > 0 else [] for c in counts]
            for i in (
                first + ((found.counts > 1) | (found.counts == GAVE_UP)).nonzero()[0]
            ).tolist():
                if not (outputs := results[i]):
                    results[i] = from_lattice(i, n)
                elif found.order is None:
                    tied = _best_paths(outputs)
                    best = min(tied.values())
                    if len(tied) > 1 and not self._has_flags:  # `apply` gives Viterbi's.
                        best = tied[from_lattice(i, 1)[0][0]]
                    results[i] = _distinct([outputs.pop(best), *sorted(outputs, key=_COST)])
                elif len(dict(outputs)) < len(outputs):
                    results[i] = _distinct(outputs)
        return results if n is None else [outputs[:n] for outputs in results]

    def _from_lattice(
        self, codec: TextCodec, text: str, rows: Ints, n: int | None, index: int | None
    ) -> Outputs:
        """Return the Viterbi path's output, and then the next best of the lattice."""
        if NO_ROW in rows:
            return []
        model, writer = self._along(rows), codec.writer
        frames = known_frames(model, rows)
        model, found = obeying_flags(model, frames), None
        if model.graph.start == NO_STATE:
            return []
        if n == 1:
            cost, arcs = model.best_arcs(frames.tape)
        else:
            with model.naming.states.naming_errors():
                cost, arcs, found = model.engine("").best_path_and_lattice(
                    frames.table, frames.tape
                )
        if cost == INF:
            return []
        tokens, graph = codec.reader.split(text) if writer.other >= 0 else "", model.graph
        labels = graph.outputs[arcs]
        labels = np.where(labels == writer.other, -np.cumsum(graph.inputs[arcs] != EPSILON), labels)
        outputs = {writer.joined(_pieces(codec, labels, tokens), index): cost + 0.0}
        if n is not None and n <= 1:
            return list(outputs.items())
        if found:
            lattice, _, keys = found
        else:
            lattice, _, _, keys = trellis_tables.lattice(graph, frames, model.phi_rho, None)
        times = (keys >> 32)[lattice.sources()]
        labels = np.where(lattice.outputs == writer.other, -1 - times, lattice.outputs)
        spelled, units, states = _spelled_out(codec, lattice, labels, tokens)
        is_endless = n is None and _writes_on_cycle(spelled)
        most, characters = MAX_ENDLESS_OUTPUTS if is_endless else MAX_OUTPUTS, 0
        with PairedStates(NUMBERED, model.naming.states, keys[states]).naming_errors():
            for arcs, total in best_outputs(spelled):
                output = writer.joined([units[u] for u in spelled.outputs[arcs].tolist()], index)
                if output in outputs:
                    continue
                if n is None and (len(outputs) == most or characters >= MAX_CHARACTERS):
                    _warn_of_limit(text, len(outputs), is_endless, index)
                    break
                outputs[output], characters = max(total, cost) + 0.0, characters + len(output)
                if len(outputs) == n:
                    break
        return list(outputs.items())


def _depth_first_search(model: SearchGraph, graph: Graph, flags: Longs | None) -> DepthFirstSearch:
    """Return the search of `graph`, which is that of `model` with any labels for its outputs."""
    copies = graph.outputs[model.graph.outputs == label_in(model.naming.outputs, OTHER)]
    return DepthFirstSearch(graph, flags, model.phi_rho.other, copies[0] if len(copies) else ABSENT)


def _pieces(codec: TextCodec, labels: Indices, tokens: Sequence[str | int]) -> list[str]:
    """Return the text of each label. Label -1 - i is a copy of `tokens[i]`."""
    writer = codec.writer
    if writer.other < 0:
        return writer.pieces(labels, ())
    copied = map(tokens.__getitem__, (-1 - labels[labels < 0]).tolist())
    return writer.pieces(np.where(labels < 0, writer.other, labels), copied)


def _paths(
    codec: TextCodec, found: Found, tokens: Sequence[str | int], indices: Iterable[int | None]
) -> Outputs:
    """Return each path's text and cost, in any `order`. `indices` place their inputs in a batch."""
    texts = codec.writer.plain_texts(found.labels, found.bounds)
    if texts is None:
        pieces, ends = _pieces(codec, found.labels, tokens), pairwise(found.bounds.tolist())
        texts = [
            codec.writer.joined(pieces[a:b], i) for (a, b), i in zip(ends, indices, strict=False)
        ]
    paths = list(zip(texts, found.costs.tolist(), strict=True))
    return paths if found.order is None else [paths[i] for i in found.order.tolist()]


def _best_paths(paths: Outputs) -> dict[str, int]:
    """Return, by text, a path that is the best to within rounding."""
    least = min(map(_COST, paths))
    return {text: i for i, (text, cost) in enumerate(paths) if isclose(cost, least, abs_tol=1e-9)}


def _distinct(paths: Outputs) -> Outputs:
    """Return the first path of each output. They are in order of cost, to within rounding."""
    outputs: dict[str, float] = {}
    least = paths[0][1]
    for text, cost in paths:
        if text not in outputs:
            outputs[text] = cost if cost > least else least
    return list(outputs.items())


def _no_index(text: str) -> None:
    return None


def _spelled_out(
    codec: TextCodec, lattice: Graph, labels: Indices, tokens: Sequence[str | int]
) -> tuple[Graph, list[str], Indices]:
    """Make each arc write one character, or one word, so that a text has one string of labels.

    `labels` stand for the lattice's outputs. Also returns the text of each new label, and for each
    state, one of `lattice`.
    """
    distinct, kinds = np.unique(labels, return_inverse=True)
    numbers, as_words = {"": EPSILON}, codec.writer.tokens == "words"
    spellings = [
        [
            numbers.setdefault(unit, len(numbers))
            for unit in (piece.split(" ") if as_words else piece)
        ]
        or [EPSILON]
        for piece in _pieces(codec, distinct, tokens)
    ]
    lengths = np.array(list(map(len, spellings)), np.int64)
    units = np.fromiter(chain.from_iterable(spellings), np.int32)
    outputs = units[spans(offsets_of(lengths)[kinds], lengths[kinds])]
    bounds = offsets_of(lengths[kinds])
    arcs, costs = owners_of(bounds), np.zeros(len(outputs))
    targets = lattice.num_states + np.arange(len(outputs)) - arcs  # The new states within an arc.
    sources = targets - 1
    sources[bounds[:-1]], targets[bounds[1:] - 1] = lattice.sources(), lattice.targets
    costs[bounds[:-1]] = lattice.costs
    states = np.append(np.arange(lattice.num_states), lattice.targets.repeat(lengths[kinds] - 1))
    finals = np.append(lattice.finals, np.full(len(states) - lattice.num_states, INF))
    graph = graph_from_groups(lattice.start, finals, [(sources, targets, outputs, outputs, costs)])
    return graph.graph, list(numbers), states.astype(np.int64)


def _writes_on_cycle(lattice: Graph) -> bool:
    graph = connect(lattice).graph
    return bool(graph.outputs[cyclic_arcs(graph)].any())


def _warn_of_limit(text: str, most: int, is_endless: bool, index: int | None) -> None:
    shown = text if len(text) <= 60 else text[:56] + " ..."
    problem = Message(
        f"{shown!r} has {'endless' if is_endless else f'over {most:,}'} outputs, so the lookup "
        f"stopped at the best {most:,}; say how many you want with ",
        Option("n"),
    )
    warn(problem if index is None else locate(InputError(problem), index=index, argument="words"))
