"""OpenFst's binary files: vector and const machines with standard, log or log64 arcs.

A file has a header, up to two symbol tables, and then the states and arcs. A vector machine has a
record for each state, followed by its arcs. A const machine has an array of all states and then an
array of all arcs. Everything is little-endian, and a "word" here is 32 bits.
"""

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
from wfst.core.kernel import kernel, run, vectorizes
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
from wfst.formats.toolkits.cursor import CUT_SHORT, Cursor, pack_string
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.inference.symbol_matching import with_numeric_names
from wfst.machines.fst import Fst, graph_of, make_fst, semiring_of

ArcType: TypeAlias = Literal["standard", "log", "log64"]

MAGIC = struct.pack("<i", 2125659606)
_TABLE_MAGIC = struct.pack("<i", 2125658996)
_WEIGHT_TYPES = {"standard": "<f4", "log": "<f4", "log64": "<f8"}
_HEADER = "<iiQqqq"  # Version, flags, properties, start, number of states, number of arcs.
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _IS_ALIGNED = 1, 2, 4  # The flags.
_EXPANDED_AND_MUTABLE = 3  # The only properties that are safe to claim unchecked.


class _Columns(NamedTuple):
    """The arrays of a `Graph`. The weights are still words, one or two for each."""

    offsets: Longs
    targets: Ints
    inputs: Ints
    outputs: Ints
    costs: Ints
    finals: Ints


def looks_like(head: bytes) -> bool:
    """Say whether a file that begins with `head` is one of OpenFst's, supported or not."""
    return head[:4] in (MAGIC, MAGIC[::-1], _TABLE_MAGIC)


class _Header(NamedTuple):
    fst_type: str
    arc_type: str
    start: int
    num_states: int  # -1 if the machine was written to a pipe.
    num_arcs: int  # Of a const machine only.
    is_aligned: bool
    inputs: Symbols | None
    outputs: Symbols | None

    @property
    def weight_type(self) -> np.dtype[Any]:
        return np.dtype(_WEIGHT_TYPES[self.arc_type])


def read(data: bytes, file: str, begin: int = 0, end: int | None = None) -> Fst:
    """Return the machine in `data[begin:end]`, with its states and labels numbered as there."""
    cursor = Cursor(data, begin, end)
    with cursor.reporting("the OpenFst file", file):
        header = _read_header(cursor)
        graph = (_read_vector if header.fst_type == "vector" else _read_const)(cursor, header)
        require(cursor.remaining == 0, "there are bytes after its end")
        check_graph(graph)
        graph = EMPTY if header.start == NO_STATE else graph
        inputs = _naming_all(header.inputs, graph.inputs)
        naming = Naming(NUMBERED, inputs, _naming_all(header.outputs, graph.outputs))
        return make_fst(graph, naming, TROPICAL if header.arc_type == "standard" else LOG)


def skip(cursor: Cursor) -> int:
    """Move past a machine that is followed by other data, and return where it begins."""
    begin, header = cursor.position, _read_header(cursor)
    if header.fst_type != "vector":
        _read_const(cursor, header)
        return begin
    require(header.num_states >= 0, "a machine does not say how many states it has")
    width, data, at = header.weight_type.itemsize, cursor.data, cursor.position
    count_at, last = struct.Struct(f"<{width}xQ").unpack_from, cursor.end - width - 8
    for _ in range(header.num_states):
        if at > last:
            raise ValueError(CUT_SHORT)
        at += width + 8 + count_at(data, at)[0] * (width + 12)
    cursor.skip(at - cursor.position)
    return begin


def _read_header(cursor: Cursor) -> _Header:
    fst_type, arc_type = _read_types(cursor)
    version, flags, _, start, num_states, num_arcs = cursor.numbers(_HEADER)
    is_known_version = version == 2 or (version == 1 and fst_type != "vector")
    require(is_known_version, f"{fst_type} has no version {version}")
    require(0 <= flags < 8 and -1 <= num_states <= LARGEST_ID, "its header makes no sense")
    seen: dict[bytes, Symbols] = {}
    return _Header(
        fst_type=fst_type,
        arc_type=arc_type,
        start=start,
        num_states=num_states,
        num_arcs=num_arcs,
        is_aligned=version == 1 or bool(flags & _IS_ALIGNED),
        inputs=_read_symbols(cursor, seen) if flags & _HAS_INPUT_SYMBOLS else None,
        outputs=_read_symbols(cursor, seen) if flags & _HAS_OUTPUT_SYMBOLS else None,
    )


def _read_types(cursor: Cursor) -> tuple[str, str]:
    """Return the types of the machine and of its arcs, or raise `FormatError` if unsupported."""
    if (magic := cursor.take(4)) != MAGIC:
        if not looks_like(bytes(magic)):
            raise FormatError("the file is not in OpenFst's binary format; wfst.read reads others")
        what = "a binary symbol table" if magic == _TABLE_MAGIC else "a big-endian machine"
        raise FormatError(f"the file is {what}; only single little-endian machines are supported")
    fst_type, arc_type = cursor.string(), cursor.string()
    if fst_type != "vector" and not re.fullmatch("const(8|16|64)?", fst_type):
        raise FormatError(
            f"machines of type {fst_type[:40]!r} are not supported; "
            "use fstconvert --fst_type=vector"
        )
    if arc_type not in _WEIGHT_TYPES:
        raise FormatError(
            f"arcs of type {arc_type[:40]!r} are not supported, only {', '.join(_WEIGHT_TYPES)}"
        )
    return fst_type, arc_type


def check_graph(graph: Graph) -> None:
    """Raise `ValueError` unless the states, labels and costs of `graph` are in range."""
    require(NO_STATE <= graph.start < graph.num_states, "the start is not a state")
    # Viewed as unsigned, a negative number is too large, so one pass checks both bounds.
    highest_target = graph.targets.view(np.uint32).max(initial=0)
    require(highest_target < max(graph.num_states, 1), "an arc leads to no state")
    for labels in (graph.inputs, graph.outputs):
        require(labels.view(np.uint32).max(initial=0) <= LARGEST_ID, "a label is negative")
    for costs in (graph.costs, graph.finals):
        require(costs.min(initial=0) > -INF, "a weight is NaN or -inf")


def _naming_all(table: Symbols | None, labels: Ints) -> Symbols | None:
    """Extend `table` to name by its number each of `labels` that it lacks.

    The very highest labels cannot be named so, and raise `ValueError`.
    """
    if table is None:
        return None
    full = with_numeric_names(table, labels)
    is_complete = full is table or np.isin(labels, np.append(label_array(full), EPSILON)).all()
    require(is_complete, "a symbol table lacks a label")
    return full


def _read_symbols(cursor: Cursor, seen: dict[bytes, Symbols]) -> Symbols:
    """Read a symbol table. `seen` has earlier ones by their bytes: both sides often share one.

    An entry is a 4-byte length, a name of so many bytes, and an 8-byte label.
    """
    for raw, table in seen.items():
        if cursor.data.startswith(raw, cursor.position):
            cursor.skip(len(raw))
            return table
    begin = cursor.position
    require(cursor.take(4) == _TABLE_MAGIC, "a symbol table is missing")
    cursor.string()  # The table's name.
    _, count = cursor.numbers("<qq")
    require(0 <= 12 * count <= cursor.remaining, CUT_SHORT)
    data, bounds = np.frombuffer(cursor.data, np.uint8, cursor.end), np.empty(count + 1, np.int64)
    bounds[0] = cursor.position
    require(run(_find_entry_bounds, 8 * count, data, bounds), CUT_SHORT)
    labels = data[(bounds[1:, None] + np.arange(-8, 0)).ravel()].view("<i8")
    is_in_range = count == 0 or 0 <= labels.min() <= labels.max() <= LARGEST_ID
    require(is_in_range, "a symbol's label is out of range")
    # Each name, and after it a byte that UTF-8 never uses, so that all are decoded in one call.
    sizes = np.diff(bounds) - 11
    joined = data[spans(bounds[:-1] + 4, sizes)]
    joined[offsets_of(sizes)[1:] - 1] = 0xFF
    names = joined.tobytes().decode(errors="surrogateescape").split("\udcff")[:-1]
    if len(names) != count:  # Pynini's tables for bytes do have that byte as a name.
        names = [
            cursor.data[a + 4 : b - 8].decode(errors="surrogateescape") for a, b in pairwise(bounds)
        ]
    cursor.position = int(bounds[-1])
    try:
        table = symbols_from_arrays(names, labels)
    except InputError as error:
        raise FormatError(Message("its symbol table cannot be used: ", problem_of(error))) from None
    seen[cursor.data[begin : cursor.position]] = table
    return table


@kernel
def _find_entry_bounds(data: NDArray[np.uint8], bounds: Longs) -> bool:
    """Given where a table's first entry begins, find where each ends. Says whether all fit."""
    for i in range(1, len(bounds)):
        begin, size = bounds[i - 1], 0
        if begin + 12 > len(data):
            return False
        for byte in range(4):
            size |= int(data[begin + byte]) << 8 * byte
        bounds[i] = begin + 12 + size
    return bool(bounds[-1] <= len(data))


@vectorizes(_find_entry_bounds)
def _hop_over_entries(data: NDArray[np.uint8], bounds: Longs) -> bool:
    size_at, view, ends = struct.Struct("<I").unpack_from, data.data, [int(bounds[0])]
    for _ in range(1, len(bounds)):
        if ends[-1] + 12 > len(view):
            return False
        ends.append(ends[-1] + 12 + size_at(view, ends[-1])[0])
    bounds[:] = ends
    return ends[-1] <= len(view)


def _read_vector(cursor: Cursor, header: _Header) -> Graph:
    """Read a vector machine's states and arcs, which fill the rest of the data."""
    num_states, weight_type = header.num_states, header.weight_type
    weight_words = weight_type.itemsize // 4
    state_words, arc_words = weight_words + 2, weight_words + 3
    words = cursor.array("<i4", cursor.remaining // 4)
    words = words if words.dtype.isnative else words.astype(np.int32)
    max_states = len(words) // state_words if num_states == -1 else num_states
    require(max_states * state_words <= len(words), CUT_SHORT)
    max_arcs = (len(words) - max(num_states, 0) * state_words) // arc_words
    columns = _Columns(
        offsets=np.zeros(max_states + 1, np.int64),
        targets=np.empty(max_arcs, np.int32),
        inputs=np.empty(max_arcs, np.int32),
        outputs=np.empty(max_arcs, np.int32),
        costs=np.empty(max_arcs * weight_words, np.int32),
        finals=np.empty(max_states * weight_words, np.int32),
    )
    num_read = run(_records_to_columns, len(words), words, weight_words, columns)
    fits = num_read >= 0 and num_states in (-1, num_read)
    require(fits, "its states and arcs do not fill it exactly")
    num_arcs, float_type = int(columns.offsets[num_read]), weight_type.newbyteorder("=")
    return Graph(
        start=header.start,
        offsets=columns.offsets[: num_read + 1],
        targets=columns.targets[:num_arcs],
        inputs=columns.inputs[:num_arcs],
        outputs=columns.outputs[:num_arcs],
        costs=as_float64(columns.costs.view(float_type)[:num_arcs]),
        finals=as_float64(columns.finals.view(float_type)[:num_read]),
    )


@kernel
def _records_to_columns(words: Ints, width: int, columns: _Columns) -> int:
    """Copy the states' records into `columns`. Returns their number, or -1 if they do not fit.

    A record is a final weight, a 64-bit count, and so many arcs of (input, output, weight, target).
    A weight has `width` words, 1 or 2, so copying its first and its last word copies it all.
    """
    at = state = arc = 0
    while at < len(words):
        if at + width + 2 > len(words) or state + 1 == len(columns.offsets):
            return -1
        columns.finals[state * width] = words[at]
        columns.finals[state * width + width - 1] = words[at + width - 1]
        count, at = int(words[at + width]), at + width + 2
        room = min(len(columns.targets) - arc, len(words) - at)
        if words[at - 1] != 0 or not 0 <= count <= room or at + count * (width + 3) > len(words):
            return -1
        for _ in range(count):
            columns.inputs[arc], columns.outputs[arc] = words[at], words[at + 1]
            columns.costs[arc * width] = words[at + 2]
            columns.costs[arc * width + width - 1] = words[at + width + 1]
            columns.targets[arc] = words[at + width + 2]
            arc, at = arc + 1, at + width + 3
        state += 1
        columns.offsets[state] = arc
    return state


@vectorizes(_records_to_columns)
def _mask_records(words: Ints, width: int, columns: _Columns) -> int:
    """Hop from state to state. The words that are left over are a table of the arcs."""
    # A memoryview gives Python's own integers, but takes only an aligned array.
    view, begins, at = np.require(words, requirements="A").data.cast("B").cast("i"), [], 0
    while at + width + 2 <= len(view) and view[at + width] >= 0 and view[at + width + 1] == 0:
        begins.append(at)
        at += width + 2 + view[at + width] * (width + 3)
    if at != len(words) or len(begins) >= len(columns.offsets):
        return -1
    in_states = np.array(begins, np.int64)[:, None] + np.arange(width + 2)
    states, arcs = words[in_states], np.delete(words, in_states.ravel()).reshape(-1, width + 3)
    if len(arcs) > len(columns.targets):
        return -1
    columns.offsets[: len(states) + 1] = offsets_of(states[:, width].astype(np.int64))
    columns.finals[: len(states) * width] = states[:, :width].ravel()
    columns.inputs[: len(arcs)], columns.outputs[: len(arcs)] = arcs[:, 0], arcs[:, 1]
    columns.costs[: len(arcs) * width] = arcs[:, 2:-1].ravel()
    columns.targets[: len(arcs)] = arcs[:, -1]
    return len(states)


def _read_const(cursor: Cursor, header: _Header) -> Graph:
    """Read a const machine's two arrays, which if `is_aligned` begin at multiples of 16 bytes."""
    weight_type, num_arcs = header.weight_type, header.num_arcs
    index_type = np.dtype(f"<u{int(header.fst_type.removeprefix('const') or 32) // 8}")

    def read_records(fields: list[Any], count: int) -> NDArray[Any]:
        cursor.skip(-cursor.position % 16 if header.is_aligned else 0)
        return cursor.array(np.dtype(fields, align=True), count)

    state_fields = [
        ("final", weight_type),
        ("first", index_type),
        ("count", index_type),
        ("epsilons", index_type, 2),
    ]
    states = read_records(state_fields, header.num_states)
    arcs = read_records(_arc_fields(weight_type), num_arcs)
    require(states["count"].max(initial=0) <= num_arcs, "a state has too many arcs")
    offsets = offsets_of(states["count"].astype(np.int64))
    fits = offsets[-1] == num_arcs and np.array_equal(states["first"], offsets[:-1])
    require(fits, "the offsets do not fit")
    return Graph(
        start=header.start,
        offsets=offsets,
        targets=arcs["target"].astype(np.int32),
        inputs=arcs["input"].astype(np.int32),
        outputs=arcs["output"].astype(np.int32),
        costs=as_float64(arcs["cost"]),
        finals=as_float64(states["final"]),
    )


def _arc_fields(weight_type: np.dtype[Any]) -> list[Any]:
    return [("input", "<i4"), ("output", "<i4"), ("cost", weight_type), ("target", "<i4")]


def as_float64(weights: NDArray[Any]) -> Floats:
    """Return stored weights as costs."""
    with np.errstate(invalid="ignore"):  # A NaN is reported by `check_graph`.
        return weights.astype(np.float64)


def arc_type_for(machines: list[Fst]) -> ArcType:
    """Return "log" if that is the semiring of all the machines that were given weights."""
    weighted = [fst for fst in machines if semiring_of(fst) is not None] or machines
    return "log" if all(fst.semiring is LOG for fst in weighted) else "standard"


def write(fst: Fst, arc_type: ArcType | None) -> Iterator[bytes | memoryview]:
    """Yield the bytes of a vector machine. By default its arc type follows its semiring."""
    arc_type = arc_type or arc_type_for([fst])
    check_choice("arc_type", arc_type, tuple(_WEIGHT_TYPES))
    graph, weight_type = graph_of(fst), np.dtype(_WEIGHT_TYPES[arc_type])
    for costs in (graph.costs, graph.finals):
        if np.abs(costs[costs < INF]).max(initial=0) > float(np.finfo(weight_type).max):
            raise FormatError(
                Message("a cost is too large for a 32-bit float; use ", Option("arc_type", "log64"))
            )
    by_flag = {_HAS_INPUT_SYMBOLS: fst.input_symbols, _HAS_OUTPUT_SYMBOLS: fst.output_symbols}
    tables = {flag: table for flag, table in by_flag.items() if table is not None}
    version, flags = 2, sum(tables)
    yield MAGIC + pack_string("vector") + pack_string(arc_type)
    yield struct.pack(
        _HEADER, version, flags, _EXPANDED_AND_MUTABLE, graph.start, graph.num_states, 0
    )
    for table in tables.values():
        entries = [(epsilon_name(table), 0), *names_and_labels(table)]
        next_label = entries[-1][1] + 1
        yield _TABLE_MAGIC + pack_string("wfst") + struct.pack("<qq", next_label, len(entries))
        yield b"".join(pack_string(str(name)) + struct.pack("<q", i) for name, i in entries)
    yield _pack_records(graph, weight_type)


def _pack_records(graph: Graph, weight_type: np.dtype[Any]) -> memoryview:
    """Interleave each state's final weight and count of arcs with those arcs."""
    states = np.empty(graph.num_states, [("final", weight_type), ("count", "<i8")])
    states["final"], states["count"] = graph.finals, np.diff(graph.offsets)
    arcs = np.empty(graph.num_arcs, _arc_fields(weight_type))
    arcs["input"], arcs["output"] = graph.inputs, graph.outputs
    arcs["cost"], arcs["target"] = graph.costs, graph.targets
    state_bytes, arc_bytes = np.full(len(states), states.itemsize), states["count"] * arcs.itemsize
    run_lengths = np.column_stack([state_bytes, arc_bytes]).ravel() // 4
    is_arc = np.repeat(np.tile([False, True], len(states)), run_lengths)  # By word.
    words = np.empty(len(is_arc), "<i4")
    words[~is_arc], words[is_arc] = states.view("<i4"), arcs.view("<i4")
    return words.view(np.uint8).data
