"""Whole trellis tables of one sequence, as costs. Row t holds the states after t frames."""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.compose import compose
from wfst.algorithms.failure import Special
from wfst.algorithms.reverse import reverse
from wfst.core.arrays import INF, Floats, Ints, Longs, join, offsets_of, owners_of, spans
from wfst.core.errors import DivergenceError
from wfst.core.graph import EPSILON, Graph
from wfst.search.frames import Frames, lay_out
from wfst.search.sparse import Sparse


class Crossings(NamedTuple):
    """Arcs of a trellis. Each leaves row `rows`; a null arc stays in it, another moves on."""

    rows: Longs
    arcs: Longs
    costs: Floats  # The arc's own cost, and its frame's.


def backward_table(graph: Graph, frames: Frames) -> Floats:
    """Return the cost of all ways from each cell to the end: the forward table of the reverse."""
    rows = frames.tape[-2:0:-1]
    backwards = lay_out(frames.table, rows, np.array([len(rows)]))
    try:
        columns = Sparse(reverse(graph).graph).forward_columns(backwards)
    except DivergenceError as error:
        raise error.reversed() from None
    return columns.table(graph.num_states + 1)[::-1, :-1]


def crossings(graph: Graph, frames: Frames, forward: Floats) -> Crossings:
    """Return the arcs that leave the finite cells of `forward`, by row and then by arc."""
    table, tape = frames.table, frames.tape[1:-1]
    rows, states = np.nonzero(forward < INF)
    degrees = np.diff(graph.offsets)[states]
    rows, arcs = np.repeat(rows, degrees), spans(graph.offsets[states], degrees)
    labels = graph.inputs[arcs].astype(np.int64)
    costs = np.where(labels == EPSILON, 0.0, INF)
    reading = np.flatnonzero((labels != EPSILON) & (rows < len(tape)))
    table_rows = tape[rows[reading]].astype(np.int64)
    if table.is_full:
        costs[reading] = table.matrix()[table_rows, labels[reading] - 1]
    else:
        keys = np.repeat(np.arange(table.num_rows) << 32, np.diff(table.offsets)) | table.labels
        found, entries = join(table_rows << 32 | labels[reading], keys)
        costs[reading[found]] = table.costs[entries]
    costs += graph.costs[arcs]
    possible = costs < INF
    return Crossings(rows[possible], arcs[possible], costs[possible])


def frames_graph(frames: Frames) -> Graph:
    """Return one sequence as an acceptor: state t has an arc for each label of frame t."""
    table, rows = frames.table, frames.tape[1:-1]
    sizes = np.diff(table.offsets)[rows]
    entries = spans(table.offsets[rows], sizes)
    labels = (
        (entries % table.width + 1).astype(np.int32) if table.is_full else table.labels[entries]
    )
    offsets, finals = offsets_of(np.append(sizes, 0)), np.append(np.full(len(rows), INF), 0.0)
    return Graph(
        0, offsets, owners_of(offsets) + np.int32(1), labels, labels, table.costs[entries], finals
    )


def lattice(graph: Graph, frames: Frames, special: Special) -> tuple[Graph, Longs, Ints]:
    """Return the trellis as a trimmed graph, and each arc's origin and the frame that it reads."""
    observed = frames_graph(frames)
    observed.costs[observed.inputs == special.failure] = INF
    result, entries, arcs, _ = compose(observed, graph, special)
    return result, arcs, np.append(observed.sources(), np.int32(-1))[entries]
