"""Whole trellis tables of one sequence, as costs. Row t holds the states after t frames."""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.reverse import reverse
from wfst.core.arrays import INF, Floats, Longs, join, spans
from wfst.core.errors import DivergenceError
from wfst.core.graph import EPSILON, Graph
from wfst.search.frames import Frames, lay_out
from wfst.search.sparse import Sparse


class Crossings(NamedTuple):
    """Arcs of a trellis. Each leaves row `rows`; a null arc stays in it, another moves on."""

    rows: Longs
    arcs: Longs
    costs: Floats  # The arc's own cost, and its frame's.


def forward_table(graph: Graph, frames: Frames) -> Floats:
    """Return the cost of all ways from the start to each cell."""
    return Sparse(graph).forward_columns(frames).table(graph.num_states)


def viterbi_table(graph: Graph, frames: Frames) -> Floats:
    """Return the cost of the best way from the start to each cell."""
    return Sparse(graph).viterbi_columns(frames).table(graph.num_states)


def backward_table(graph: Graph, frames: Frames) -> Floats:
    """Return the cost of all ways from each cell to the end: the forward table of the reverse."""
    rows = frames.tape[-2:0:-1]
    backwards = lay_out(frames.table, rows, np.array([len(rows)]))
    try:
        return forward_table(reverse(graph).graph, backwards)[::-1, :-1]
    except DivergenceError as error:
        raise error.reversed() from None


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
