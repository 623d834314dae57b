"""foma's own files, as `save stack` and `save defined` write them: text, which is usually gzipped.

A network has a line of properties, which ends in its name; its alphabet, as `number symbol` lines;
and a line for each arc. A state's first line is `state input [output] target is_final`, and its
others are `input [output] target`. A state without arcs has -1 for its input and its target.
"""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from wfst.core.arrays import INF, LARGEST_ID, offsets_of
from wfst.core.errors import require
from wfst.core.graph import EMPTY, Graph
from wfst.formats.toolkits.archive import Archive
from wfst.formats.toolkits.cursor import Cursor
from wfst.formats.toolkits.openfst import check_graph
from wfst.formats.toolkits.xerox import as_machine, one_or_several
from wfst.machines.fst import Fst

_MAGIC = b"##foma-net"
_LAST_LINE = b"\n-1 -1 -1 -1 -1\n"
_NUM_PROPERTIES = 12  # Before the name.
_NONE = 9_999_999_999  # In place of -1, so that every field is digits.


def looks_like(head: bytes) -> bool:
    """Say whether a file that begins with `head` is foma's."""
    return head.startswith(_MAGIC)


def read(data: bytes, file: str) -> Fst | Archive:
    """Return the network in `data`, or a dict if there are several."""
    if data.startswith(_MAGIC + b" 1.0##\r\n"):
        data = data.replace(b"\r\n", b"\n")
    cursor, readers = Cursor(data), []
    with cursor.reporting("the foma file", file):
        while cursor.remaining:
            readers.append(skip(cursor, file))
    return one_or_several(readers, file)


def skip(cursor: Cursor, file: str) -> tuple[str, Callable[[], Fst]]:
    """Move past a network, and return its name and a function that parses it."""
    header = _MAGIC + b" 1.0##\n##props##\n"
    require(cursor.take(len(header)) == header, "a network of version 1.0 should begin here")
    properties = cursor.until(b"\n").split(b" ", _NUM_PROPERTIES)
    require(cursor.take(9) == b"##sigma##", "the alphabet is missing")
    alphabet = _parse_alphabet(cursor.until(b"\n##states##"))
    begin = cursor.position
    cursor.until(_LAST_LINE)
    states = begin + 1, cursor.position - len(_LAST_LINE) + 1
    cursor.until(b"##end##")  # A confusion matrix may come before it.
    cursor.skip(min(cursor.remaining, 1))
    name = b"".join(properties[_NUM_PROPERTIES:]).decode(errors="replace")
    return name, partial(_read_network, Cursor(cursor.data, *states), alphabet, file)


def _parse_alphabet(text: bytes) -> dict[int, str]:
    """`text` has a newline before each entry. A symbol may be or hold a space or a newline."""
    first, *fields = re.split(r"\n(-1|[0-9]{1,9}) ", text.decode(errors="surrogateescape"))
    require(not first, "the alphabet makes no sense")
    return {int(n): name for n, name in zip(fields[::2], fields[1::2], strict=True) if n != "-1"}


def _read_network(cursor: Cursor, alphabet: dict[int, str], file: str) -> Fst:
    with cursor.reporting("the foma file", file):
        graph = _parse_states(cursor)
        check_graph(graph)
        return as_machine(graph, alphabet, None, file)


def _parse_states(cursor: Cursor) -> Graph:
    begin, text = cursor.position, cursor.take(cursor.remaining)
    if not text:
        return EMPTY
    digits = text.replace(b"-1", b"%d" % _NONE)
    codes = np.frombuffer(digits, np.uint8)
    ends = np.flatnonzero(codes[codes <= ord(" ")] == ord("\n")) + 1  # By line, in fields.
    sizes = np.diff(ends, prepend=0)
    has_only_digits = not digits.translate(None, b"0123456789 \n")
    fields = np.fromstring(digits if has_only_digits else b"", np.int64, sep=" ")
    if len(fields) != ends[-1] or sizes[0] < 4 or not 2 <= sizes.min() <= sizes.max() <= 5:
        bad = re.search(rb"(?m)^(?!(-1|\d+)( (-1|\d+)){1,4}$).*\n", text)
        cursor.position = begin + (bad.start() if bad else 0)
        raise ValueError("a line is not a state or an arc")

    is_first = sizes >= 4
    begins, target_fields = ends - sizes, ends - 1 - is_first
    states, is_final = fields[begins[is_first]], fields[ends[is_first] - 1] == 1
    require(states.max() < len(fields), "a state's number is too high")
    sources, is_arc = states[np.cumsum(is_first) - 1], fields[target_fields] != _NONE
    arcs = np.flatnonzero(is_arc)
    arcs = arcs[np.argsort(sources[arcs], kind="stable")]
    columns = fields[np.stack([begins + is_first, target_fields - 1, target_fields])[:, arcs]]
    require(columns.max(initial=0) <= LARGEST_ID, "a number is too high")
    inputs, outputs, targets = columns.astype(np.int32)
    finals = np.full(states.max() + 1, INF)
    finals[states[is_final]] = 0.0
    return Graph(
        start=0,
        offsets=offsets_of(np.bincount(sources[arcs], minlength=len(finals))),
        targets=targets,
        inputs=inputs,
        outputs=outputs,
        costs=np.zeros(len(arcs)),
        finals=finals,
    )
