"""OpenFst's binary files: vector and const machines with standard, log or log64 arcs."""

import re
import struct
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfst.core.arrays import INF, LARGEST_ID, Floats, Ints, Longs, offsets_of, spans
from wfst.core.errors import FormatError, InputError, problem_of, require
from wfst.core.graph import EMPTY, EPSILON, NO_STATE, Graph
from wfst.core.kernel import kernel, run
from wfst.core.messages import Message, Option
from wfst.core.options import check_choice
from wfst.core.semirings import LOG, TROPICAL
from wfst.core.symbols import (
    Symbols,
    epsilon_name,
    label_array,
    names_and_labels,
    symbols_from_arrays,
)
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import with_numeric_names
from wfst.machines.fst import Fst, graph_of, make_fst

ArcType: TypeAlias = Literal["standard", "log", "log64"]

MAGIC = struct.pack("<i", 2125659606)
_TABLE_MAGIC = struct.pack("<i", 2125658996)
_ARCHIVE_MAGICS = struct.pack("<i", 2125656924), struct.pack("<i", 5656924)
_WEIGHTS = {"standard": "<f4", "log": "<f4", "log64": "<f8"}
_HAS_INPUTS, _HAS_OUTPUTS, _IS_ALIGNED = 1, 2, 4
_EXPANDED_AND_MUTABLE = 3  # The only properties that are safe to claim unchecked.
_SHORT = "it is cut short"


class _Bytes:
    """Reads fields in turn. No size is trusted before the bytes are known to be there."""

    def __init__(self, data: bytes) -> None:
        self.data, self.at = data, 0

    def skip(self, size: int) -> int:
        require(0 <= size <= len(self.data) - self.at, _SHORT)
        self.at += size
        return self.at - size

    def numbers(self, layout: str) -> tuple[int, ...]:
        return struct.unpack_from(layout, self.data, self.skip(struct.calcsize(layout)))

    def text(self) -> str:
        begin = self.skip(*self.numbers("<i"))
        return self.data[begin : self.at].decode(errors="surrogateescape")

    def array(self, kind: Any, count: int) -> NDArray[Any]:
        return np.frombuffer(self.data, kind, count, self.skip(count * np.dtype(kind).itemsize))


class _Columns(NamedTuple):
    offsets: Longs
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Ints  # The words of each weight, not yet read as floats.
    finals: Ints


def looks_like(head: bytes) -> bool:
    """Say whether a file that begins with `head` is one of OpenFst's."""
    return head[:4] in (MAGIC, MAGIC[::-1], _TABLE_MAGIC, *_ARCHIVE_MAGICS)


def read(data: bytes, file: str) -> Fst:
    """Return the machine in `data`, with its states and labels numbered as they are there."""
    try:
        return _machine(_Bytes(data))
    except FormatError as error:
        raise FormatError(error.problem, file) from None
    except ValueError as error:
        raise FormatError(
            f"the OpenFst file is damaged: {error}. Copy or write it again", file
        ) from None


def _machine(source: _Bytes) -> Fst:
    if (magic := source.array("S4", 1).tobytes()) != MAGIC:
        kinds = {MAGIC[::-1]: "a big-endian machine", _TABLE_MAGIC: "a binary symbol table"}
        what = kinds.get(magic, "an archive (FAR), from which farextract takes machines")
        raise FormatError(f"the file is {what}; only single little-endian machines are supported")
    kind, arc_type = source.text(), source.text()
    if kind != "vector" and not re.fullmatch("const(8|16|64)?", kind):
        raise FormatError(
            f"machines of type {kind[:40]!r} are not supported; use fstconvert --fst_type=vector"
        )
    if arc_type not in _WEIGHTS:
        raise FormatError(
            f"arcs of type {arc_type[:40]!r} are not supported, only {', '.join(_WEIGHTS)}"
        )
    version, flags, _, start, states, arcs = source.numbers("<iiQqqq")
    require(version == 2 or (version == 1 and kind != "vector"), f"{kind} has no version {version}")
    require(0 <= flags < 8 and -1 <= states <= LARGEST_ID, "its header makes no sense")
    known: dict[bytes, Symbols] = {}
    tables = [
        _table(source, known) if flags & flag else None for flag in (_HAS_INPUTS, _HAS_OUTPUTS)
    ]
    weight = np.dtype(_WEIGHTS[arc_type])
    if kind == "vector":
        graph = _vector(source, start, states, weight)
    else:
        index = np.dtype(f"<u{int(kind[5:] or 32) // 8}")
        graph = _const(
            source, start, states, arcs, weight, index, version == 1 or flags & _IS_ALIGNED
        )
    require(source.at == len(source.data), "there are bytes after its end")
    _check(graph)
    graph = EMPTY if start == NO_STATE else graph
    inputs, outputs = (
        t if t is None else _covering(t, x)
        for t, x in zip(tables, (graph.inputs, graph.outputs), strict=True)
    )
    return make_fst(
        graph, Naming(NUMBERED, inputs, outputs), TROPICAL if arc_type == "standard" else LOG
    )


def _check(graph: Graph) -> None:
    require(NO_STATE <= graph.start < graph.num_states, "the start is not a state")
    require(
        graph.targets.view(np.uint32).max(initial=0) < max(graph.num_states, 1),
        "an arc leads to no state",
    )
    for labels in (graph.inputs, graph.outputs):
        require(labels.view(np.uint32).max(initial=0) <= LARGEST_ID, "a label is negative")
    for costs in (graph.costs, graph.finals):
        require(costs.min(initial=0) > -INF, "a weight is NaN or -inf")


def _covering(table: Symbols, labels: Ints) -> Symbols:
    """Name by its number each label that `table` lacks. The very highest cannot be named so."""
    whole = with_numeric_names(table, labels)
    is_named = whole is table or np.isin(labels, np.append(label_array(whole), EPSILON)).all()
    require(is_named, "a symbol table lacks a label")
    return whole


def _table(source: _Bytes, known: dict[bytes, Symbols]) -> Symbols:
    """Read a symbol table. Both sides often have the same one."""
    for raw, table in known.items():
        if source.data.startswith(raw, source.at):
            source.skip(len(raw))
            return table
    begin = source.at
    require(source.array("S4", 1).tobytes() == _TABLE_MAGIC, "a symbol table is missing")
    source.text()
    _, count = source.numbers("<qq")
    require(0 <= 12 * count <= len(source.data) - source.at, _SHORT)
    data, ends = np.frombuffer(source.data, np.uint8), np.empty(count + 1, np.int64)
    ends[0] = source.at
    require(run(_find_entries, 8 * count, data, ends), _SHORT)
    labels = data[(ends[1:, None] + np.arange(-8, 0)).ravel()].view("<i8")
    require(
        count == 0 or 0 <= labels.min() <= labels.max() <= LARGEST_ID,
        "a symbol's label is out of range",
    )
    # Each name, and after it a byte that UTF-8 never uses, so that all are decoded in one call.
    sizes = np.diff(ends) - 11
    letters = data[spans(ends[:-1] + 4, sizes)]
    letters[offsets_of(sizes)[1:] - 1] = 0xFF
    names = letters.tobytes().decode(errors="surrogateescape").split("\udcff")[:-1]
    if len(names) != count:  # Pynini's tables for bytes do use it.
        names = [
            source.data[a + 4 : b - 8].decode(errors="surrogateescape") for a, b in pairwise(ends)
        ]
    source.at = int(ends[-1])
    try:
        return known.setdefault(source.data[begin : source.at], symbols_from_arrays(names, labels))
    except InputError as error:
        raise FormatError(Message("its symbol table cannot be used: ", problem_of(error))) from None


@kernel
def _find_entries(data: NDArray[np.uint8], ends: Longs) -> bool:
    for i in range(1, len(ends)):
        at, size = ends[i - 1], 0
        if at + 12 > len(data):
            return False
        for byte in range(4):
            size |= int(data[at + byte]) << 8 * byte
        ends[i] = at + 12 + size
    return bool(ends[-1] <= len(data))


def _vector(source: _Bytes, start: int, states: int, weight: np.dtype[Any]) -> Graph:
    wide = weight.itemsize // 4
    words = source.array("<i4", (len(source.data) - source.at) // 4)
    words = words if words.dtype.isnative else words.astype(np.int32)
    most_states = len(words) // (wide + 2) if states == -1 else states  # -1: written to a pipe.
    require(most_states * (wide + 2) <= len(words), _SHORT)
    most_arcs = (len(words) - max(states, 0) * (wide + 2)) // (wide + 3)
    sizes = most_arcs, most_arcs, most_arcs, most_arcs * wide, most_states * wide
    columns = _Columns(np.zeros(most_states + 1, np.int64), *(np.empty(n, np.int32) for n in sizes))
    found = run(_split_states, len(words), words, wide, columns)
    require(found >= 0 and states in (-1, found), "its states and arcs do not fill it exactly")
    arcs, floats = int(columns.offsets[found]), weight.newbyteorder("=")
    return Graph(
        start,
        columns.offsets[: found + 1],
        *(columns.targets[:arcs], columns.inputs[:arcs], columns.outputs[:arcs]),
        costs=_costs(columns.costs.view(floats)[:arcs]),
        finals=_costs(columns.finals.view(floats)[:found]),
    )


@kernel
def _split_states(words: Ints, wide: int, columns: _Columns) -> int:
    """Deal out records of (final, 64-bit count, arcs). Returns how many, or -1 if they misfit."""
    at = state = arc = 0
    while at < len(words):
        if at + wide + 2 > len(words) or state + 1 == len(columns.offsets):
            return -1
        columns.finals[state * wide] = words[at]
        columns.finals[state * wide + wide - 1] = words[at + wide - 1]
        count, at = int(words[at + wide]), at + wide + 2
        room = min(len(columns.targets) - arc, len(words) - at)
        if words[at - 1] != 0 or not 0 <= count <= room or at + count * (wide + 3) > len(words):
            return -1
        for _ in range(count):
            columns.inputs[arc], columns.outputs[arc] = words[at], words[at + 1]
            columns.costs[arc * wide] = words[at + 2]
            columns.costs[arc * wide + wide - 1] = words[at + wide + 1]
            columns.targets[arc], arc, at = words[at + wide + 2], arc + 1, at + wide + 3
        state += 1
        columns.offsets[state] = arc
    return state


def _const(
    source: _Bytes,
    start: int,
    states: int,
    arcs: int,
    weight: np.dtype[Any],
    index: np.dtype[Any],
    aligned: object,
) -> Graph:
    state_fields = [("final", weight), ("first", index), ("count", index), ("epsilons", index, 2)]
    arrays = []
    for fields, count in ((state_fields, states), (_arc_fields(weight), arcs)):
        source.skip(-source.at % 16 if aligned else 0)
        arrays.append(source.array(np.dtype(fields, align=True), count))
    rows, records = arrays
    require(rows["count"].max(initial=0) <= arcs, "a state has too many arcs")
    offsets = offsets_of(rows["count"].astype(np.int64))
    require(
        offsets[-1] == arcs and np.array_equal(rows["first"], offsets[:-1]),
        "the offsets do not fit",
    )
    labels = [records[name].astype(np.int32) for name in ("target", "input", "output")]
    return Graph(
        start,
        offsets,
        labels[0],
        labels[1],
        labels[2],
        _costs(records["cost"]),
        _costs(rows["final"]),
    )


def _arc_fields(weight: np.dtype[Any]) -> list[Any]:
    return [("input", "<i4"), ("output", "<i4"), ("cost", weight), ("target", "<i4")]


def _costs(weights: NDArray[Any]) -> Floats:
    with np.errstate(invalid="ignore"):
        return weights.astype(np.float64)


def write(fst: Fst, arc_type: ArcType | None) -> Iterator[bytes | memoryview]:
    """Yield the bytes of a vector machine. By default its arc type follows its semiring."""
    arc_type = arc_type or ("log" if fst.semiring is LOG else "standard")
    check_choice("arc_type", arc_type, tuple(_WEIGHTS))
    graph, weight = graph_of(fst), np.dtype(_WEIGHTS[arc_type])
    for costs in (graph.costs, graph.finals):
        if np.abs(costs[costs < INF]).max(initial=0) > float(np.finfo(weight).max):
            raise FormatError(
                Message("a cost is too large for a 32-bit float; use ", Option("arc_type", "log64"))
            )
    tables = fst.input_symbols, fst.output_symbols
    flags = _HAS_INPUTS * (tables[0] is not None) + _HAS_OUTPUTS * (tables[1] is not None)
    yield MAGIC + _string("vector") + _string(arc_type)
    yield struct.pack("<iiQqqq", 2, flags, _EXPANDED_AND_MUTABLE, graph.start, graph.num_states, 0)
    for table in (table for table in tables if table is not None):
        entries = [(epsilon_name(table), 0), *names_and_labels(table)]
        yield _TABLE_MAGIC + _string("wfst") + struct.pack("<qq", entries[-1][1] + 1, len(entries))
        yield b"".join(_string(str(name)) + struct.pack("<q", label) for name, label in entries)

    heads = np.empty(graph.num_states, [("final", weight), ("count", "<i8")])
    heads["final"], heads["count"] = graph.finals, np.diff(graph.offsets)
    arcs = np.empty(graph.num_arcs, _arc_fields(weight))
    arcs["input"], arcs["output"], arcs["cost"], arcs["target"] = (
        graph.inputs,
        graph.outputs,
        graph.costs,
        graph.targets,
    )
    sizes = (
        np.column_stack([np.full(len(heads), heads.itemsize), heads["count"] * arcs.itemsize]) // 4
    )
    is_arc = np.repeat(np.tile([False, True], len(heads)), sizes.ravel())
    words = np.empty(len(is_arc), "<i4")
    words[~is_arc], words[is_arc] = heads.view("<i4"), arcs.view("<i4")
    yield words.view(np.uint8).data


def _string(text: str) -> bytes:
    raw = text.encode(errors="surrogateescape")
    return struct.pack("<i", len(raw)) + raw
