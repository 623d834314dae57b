"""Text in, text out: the output of the best path that reads a text."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from math import isnan
from typing import Any

import numpy as np

from wfst.core.arrays import INF, Indices, Ints, Longs, offsets_of, owners_of
from wfst.core.errors import InputError, NoPathError, locate
from wfst.core.graph import EPSILON, NO_STATE, Graph
from wfst.core.kernel import compiled_if_sharded
from wfst.core.messages import Message, Option, listing
from wfst.core.symbols import label_array
from wfst.core.threads import thread_map
from wfst.inference.observations import as_sequence_list
from wfst.inference.search_graph import SearchGraph
from wfst.inference.text.codec import StageLabels, TextCodec
from wfst.inference.text.reader import NO_ROW, TextReader
from wfst.inference.text.tokens import SideLabels, is_flag, side_labels
from wfst.search.frames import Frames, frames_from_rows, split_by_size, tape_of
from wfst.search.sparse.strings import BestOutputs

_SHARD_TOKENS = 1 << 12
_SHOWN = 40  # How many characters an error quotes on each side of its place.


def stage_labels(model: SearchGraph) -> StageLabels:
    """Return the labels that `model` reads and writes. One that reads vectors is refused."""
    if model.emissions is not None:
        raise InputError("this model reads vectors, not text; use decode")
    graph, naming = model.graph, model.naming
    read = SideLabels(label_array(model.symbols), model.symbols)
    if model.reads_labels:
        read = side_labels(graph, "input", naming.inputs)
    written = side_labels(graph, "output", naming.outputs)
    return StageLabels(read, written, writes_states=not model.reads_labels)


def checked_str(text: object) -> str:
    """Return a str, or bytes of UTF-8 as one. Raises `InputError` for anything else."""
    if isinstance(text, str):
        return text
    if isinstance(text, bytes | bytearray):
        return text.decode(errors="surrogateescape")
    raise InputError(
        f"the text is of type {type(text).__name__}; give a str. For many texts use the batch "
        "method, and for a list of symbols, decode"
    )


def checked_strs(texts: Iterable[Any]) -> list[str]:
    """Return the `checked_str` of each of `texts`. An error gets its index."""
    batch = as_sequence_list(texts)
    if not set(map(type, batch)) <= {str}:
        for i, text in enumerate(batch):
            try:
                batch[i] = checked_str(text)
            except InputError as error:
                raise locate(error, argument="texts", index=i) from None
    return batch


def best_text(model: SearchGraph, codec: TextCodec, text: str, rows: Ints) -> str | None:
    """Return the output of the best path that reads `text`, which has these `rows`; or None."""
    if search := model.string_search:
        cost, labels = search.search_one(rows)
        if not isnan(cost):
            return codec.writer.text(labels) if cost < INF else None
    return viterbi_text(model, codec, text, rows)


def viterbi_text(model: SearchGraph, codec: TextCodec, text: str, rows: Ints) -> str | None:
    """Return `best_text` by the general search, which needs no index and takes any length."""
    if NO_ROW in rows:
        return None
    cost, arcs = model.best_arcs(tape_of(rows))
    if cost == INF:
        return None
    labels = model.graph.outputs.take(arcs)
    if codec.writer.other < 0:
        return codec.writer.text(labels)
    return codec.writer.text(labels, _copied(model.graph, codec, text, arcs))


def best_texts(
    model: SearchGraph, codec: TextCodec, texts: Sequence[str], workers: int | None
) -> list[str | None]:
    """Return the `best_text` of each of `texts`, or None where there is none."""
    rows, offsets = codec.reader.batch_rows(texts)
    if (search := model.string_search) is None:
        return _viterbi_texts(model, codec, texts, rows, offsets, workers)

    def search_shard(shard: tuple[int, int]) -> list[BestOutputs]:
        bounds = offsets[shard[0] : shard[1] + 1]
        return list(search.search(rows[bounds[0] : bounds[-1]], bounds - bounds[0]))

    shards = list(split_by_size(offsets + np.arange(len(offsets)), _SHARD_TOKENS))
    blocks = thread_map(compiled_if_sharded(search_shard, len(shards)), shards, workers)
    results: list[str | None] = []
    for costs, bounds, labels in chain.from_iterable(blocks):
        items = range(len(results), len(results) + len(costs))
        results += codec.writer.texts(labels, bounds, owners=items)
        for k in np.flatnonzero(~(costs < INF)).tolist():
            i = items[k]
            own = rows[offsets[i] : offsets[i + 1]]
            results[i] = viterbi_text(model, codec, texts[i], own) if isnan(costs[k]) else None
    return results


def _viterbi_texts(
    model: SearchGraph,
    codec: TextCodec,
    texts: Sequence[str],
    rows: Ints,
    offsets: Longs,
    workers: int | None,
) -> list[str | None]:
    results: list[str | None] = [None] * len(texts)
    owners, lengths = owners_of(offsets), np.diff(offsets)
    is_known = np.ones(len(texts), np.bool_)
    is_known[owners[rows == NO_ROW]] = False
    if not len(known := np.flatnonzero(is_known)):
        return results
    frames, done = frames_from_rows(model.table, rows[is_known[owners]], lengths[known]), 0
    with model.naming.states.naming_errors():
        for paths in model.engine("").best_paths(frames, workers):
            found = np.flatnonzero(paths.costs < INF)
            items, begins, ends = (
                known[done + found].tolist(),
                paths.begins[found],
                paths.ends[found],
            )
            done += len(paths.costs)
            if not items:
                continue
            arcs = paths._replace(costs=paths.costs[found], begins=begins, ends=ends).joined()
            copied = chain.from_iterable(
                _copied(model.graph, codec, texts[i], paths.arcs[begin:end])
                for i, begin, end in zip(items, begins, ends, strict=True)
            )
            labels, bounds = model.graph.outputs.take(arcs), offsets_of(ends - begins)
            for i, text in zip(
                items, codec.writer.texts(labels, bounds, copied, items), strict=True
            ):
                results[i] = text
    return results


def _copied(graph: Graph, codec: TextCodec, text: str, arcs: Indices) -> Iterator[str | int]:
    """Yield the tokens of `text` that are read by those `arcs` which write `OTHER`."""
    reading = arcs[graph.inputs.take(arcs) != EPSILON]
    places = np.flatnonzero(graph.outputs.take(reading) == codec.writer.other)
    return map(codec.reader.split(text).__getitem__, places.tolist())


def known_frames(model: SearchGraph, rows: Ints) -> Frames:
    """Return the frames of `rows`, up to the first token that `model` has no symbol for."""
    rows = rows[: np.argmax(np.append(rows, NO_ROW) == NO_ROW)]
    return frames_from_rows(model.table, rows, np.array([len(rows)]))


def no_text_path(model: SearchGraph, reader: TextReader, text: str) -> NoPathError:
    """Return the error that quotes the place in `text` where the last path ended."""
    if model.graph.start == NO_STATE:
        return NoPathError("the machine has no states, so no path reads anything.", 1)
    num_read, _, expected = model.dead_end(known_frames(model, reader.rows(text)))
    begin, end = reader.span(text, num_read)
    before = ("... " if begin > _SHOWN else "") + text[max(0, begin - _SHOWN) : begin]
    if begin < len(text):
        after = f", after {before!r}" if begin else ""
        problem = f"no path reads {text[begin:end]!r} at position {begin + 1}{after}"
    elif text:
        problem = f"the input ends too soon: no path can stop after {before!r}"
    else:
        problem = "no path reads the empty text"
    read = reader.split(text)[:num_read]
    names = [reader.shown(name, read) for name in expected if not is_flag(name)]
    onward = f"can go on with: {listing(names)}" if names else "cannot go on"
    how = Message(" The text was read with ", Option("tokens", reader.tokens), ".")
    has_doubt = reader.tokens in ("words", "symbols") or " " in text[begin:end]
    if reader.may_be_code_point(text[begin:end]):
        has_doubt = True
        how = Message(how, " If the labels are code points, pass ", Option("tokens", "chars"), ".")
    message = Message(f"{problem}.\nPaths that get there {onward}.", how if has_doubt else "")
    return NoPathError(message, begin + 1, names)
