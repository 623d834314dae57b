"""HFST's optimized-lookup format: a header, an alphabet, an index table and a transition table.

A state is a place in one of the tables. The entry there says whether it is final. In the transition
table its arcs come next. In the index table, which states share like interlocking combs, the entry
`1 + symbol` places on has that symbol if the state reads it, and points to those arcs.
"""

import re
import struct
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfst.core.arrays import INF, offsets_of
from wfst.core.errors import require
from wfst.core.graph import Graph
from wfst.core.semirings import TROPICAL
from wfst.formats.toolkits.cursor import Cursor
from wfst.formats.toolkits.openfst import as_float64, check_graph
from wfst.formats.toolkits.xerox import as_machine
from wfst.machines.fst import Fst

# The numbers of input symbols and of all; the sizes of the tables; two unused counts; and nine
# truth values, of which the first says whether there are weights.
_HEADER = "<HHII8x9I"
_EPSILON_NAME = re.compile(rb"[@<]|\0[^\0]")
_NO_SYMBOL, _NO_TARGET = 0xFFFF, 0xFFFFFFFF
_IN_TRANSITIONS = 1 << 31  # A target from here on is a place in the transition table.
_INDEX_FIELDS = [("input", "<u2"), ("target", "<u4")]
_TRANSITION_FIELDS = [("input", "<u2"), ("output", "<u2"), ("target", "<u4"), ("weight", "<f4")]


def looks_like(head: bytes) -> bool:
    """Say whether `head` is this format's header and epsilon's name. There is no magic number."""
    if not _EPSILON_NAME.match(head, struct.calcsize(_HEADER)):
        return False
    num_inputs, num_symbols, index_size, _, *truths = struct.unpack_from(_HEADER, head)
    return 0 < num_inputs <= num_symbols and index_size > 0 and {*truths} <= {0, 1, _NO_TARGET}


def skip(cursor: Cursor, file: str) -> Callable[[], Fst]:
    """Move past a machine, and return a function that parses it."""
    _, num_symbols, index_size, num_transitions, is_weighted, *_ = cursor.numbers(_HEADER)
    names = [cursor.until(b"\0").decode(errors="surrogateescape") for _ in range(num_symbols)]
    index = cursor.array(_INDEX_FIELDS, index_size)
    transitions = cursor.array(_TRANSITION_FIELDS[: 4 if is_weighted else 3], num_transitions)
    return partial(_read, Cursor(cursor.data, cursor.position), names, index, transitions, file)


def _read(
    cursor: Cursor, names: list[str], index: NDArray[Any], transitions: NDArray[Any], file: str
) -> Fst:
    is_weighted = "weight" in (transitions.dtype.names or ())
    with cursor.reporting("the optimized-lookup file", file):
        graph = _as_graph(index, transitions, is_weighted)
        check_graph(graph)
        return as_machine(graph, dict(enumerate(names)), TROPICAL if is_weighted else None, file)


def _as_graph(index: NDArray[Any], transitions: NDArray[Any], is_weighted: bool) -> Graph:
    """Here a place counts through both tables, the index first."""
    size, is_arc = len(index), transitions["input"] != _NO_SYMBOL
    require(size > 0, "it has no start state")

    # Arcs lie in runs, each of which begins where the index points, or after a state's own entry.
    pointers = np.flatnonzero(index["input"] != _NO_SYMBOL)
    runs = index["target"][pointers].astype(np.int64) - _IN_TRANSITIONS
    owners = pointers - 1 - index["input"][pointers]
    fits = np.all((runs >= 0) & (runs < len(transitions)) & (owners >= 0))
    require(bool(fits), "its index points outside the tables")
    owner_of_run = np.where(is_arc, -1, size + np.arange(len(transitions)))
    owner_of_run[runs] = owners
    begins = np.where(owner_of_run >= 0, np.arange(len(transitions)), 0)
    sources = owner_of_run[np.maximum.accumulate(begins)[is_arc]]
    is_clear = np.array_equal(owner_of_run[runs], owners) and sources.min(initial=0) >= 0
    require(is_clear, "an arc belongs to no state, or to two")

    arcs = transitions[is_arc]
    targets = arcs["target"].astype(np.int64)
    is_in_index = targets < _IN_TRANSITIONS
    targets[~is_in_index] += size - _IN_TRANSITIONS
    fits = np.all(targets < np.where(is_in_index, size, size + len(transitions)))
    require(bool(fits), "an arc leads to no state")
    is_state = np.zeros(size + len(transitions), np.bool_)
    is_state[0] = is_state[sources] = is_state[targets] = True
    state_at = np.cumsum(is_state, dtype=np.int32) - 1

    # A final state of the index has the bits of its weight for a target.
    in_index, in_transitions = index[is_state[:size]], transitions[is_state[size:]]
    is_final = np.append(
        (in_index["input"] == _NO_SYMBOL) & (in_index["target"] != _NO_TARGET),
        (in_transitions["input"] == _NO_SYMBOL) & (in_transitions["target"] == 1),
    )
    order = np.argsort(sources, kind="stable")
    costs, final_costs = np.zeros(len(arcs)), np.zeros(len(is_final))
    if is_weighted:
        costs = as_float64(arcs["weight"][order])
        weights = np.append(in_index["target"].view("<f4"), in_transitions["weight"])
        final_costs = as_float64(weights)
    return Graph(
        start=0,
        offsets=offsets_of(np.bincount(state_at[sources], minlength=len(is_final))),
        targets=state_at[targets[order]],
        inputs=arcs["input"][order].astype(np.int32),
        outputs=arcs["output"][order].astype(np.int32),
        costs=costs,
        finals=np.where(is_final, final_costs, INF),
    )
