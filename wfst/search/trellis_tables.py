"""Whole trellis tables of one sequence, as costs. Row t holds the states after t frames."""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.compose.driver import ComposedGraph, compose
from wfst.algorithms.compose.epsilon_filter import pack_states
from wfst.algorithms.phi_rho import PhiRhoLabels
from wfst.algorithms.reverse import reverse
from wfst.core.arrays import INF, Floats, Longs, equal_pairs, offsets_of, owners_of, spans
from wfst.core.errors import DivergenceError, LimitError, with_cycle_reversed
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.messages import Message, Option
from wfst.search.frames import EmissionTable, Frames, frames_from_rows
from wfst.search.sparse.driver import SparseSearch, TrellisColumns

MAX_EXPANDED_ARCS = 100_000_000  # The default limit on the machine of an HMM.


class TrellisArcs(NamedTuple):
    """Arcs of a trellis, each from row `rows`. A null arc stays in that row; others go on one."""

    rows: Longs
    arcs: Longs
    costs: Floats  # The arc's own cost plus its frame's.


def backward_table(graph: Graph, frames: Frames) -> Floats:
    """Return the backward costs of each cell, computed as the forward costs of the reverse."""
    rows = frames.tape[-2:0:-1]
    backwards = frames_from_rows(frames.table, rows, np.array([len(rows)]))
    try:
        columns = SparseSearch(reverse(graph).graph).forward_columns(backwards)
    except DivergenceError as error:
        raise with_cycle_reversed(error) from None
    return columns.table(graph.num_states + 1)[::-1, :-1]


def trellis_arcs(graph: Graph, frames: Frames, forward: Floats, first: int = 0) -> TrellisArcs:
    """Return the arcs that leave the finite cells of `forward`, which begins at row `first`."""
    table, tape = frames.table, frames.tape[1:-1]
    rows, states = np.nonzero(forward < INF)
    degrees = np.diff(graph.offsets)[states]
    rows, arcs = np.repeat(rows + first, degrees), spans(graph.offsets[states], degrees)
    labels = graph.inputs[arcs].astype(np.int64)
    costs = np.where(labels == EPSILON, 0.0, INF)
    reading = np.flatnonzero((labels != EPSILON) & (rows < len(tape)))
    entries = table.find(tape[rows[reading]], labels[reading])
    costs[reading[entries >= 0]] = table.costs[entries[entries >= 0]]
    costs += graph.costs[arcs]
    possible = costs < INF
    return TrellisArcs(rows[possible], arcs[possible], costs[possible])


def frames_graph(frames: Frames) -> Graph:
    """Return one sequence as an acceptor: state t has an arc for each label of frame t."""
    table, rows = frames.table, frames.tape[1:-1]
    sizes = np.diff(table.offsets)[rows]
    entries = spans(table.offsets[rows], sizes)
    labels = table.labels_at(entries).astype(np.int32, copy=False)
    offsets, finals = offsets_of(np.append(sizes, 0)), np.append(np.full(len(rows), INF), 0.0)
    return Graph(
        0, offsets, owners_of(offsets) + np.int32(1), labels, labels, table.costs[entries], finals
    )


def lattice(
    graph: Graph, frames: Frames, phi_rho: PhiRhoLabels, cells: TrellisColumns | None
) -> ComposedGraph:
    """Return the trellis as a graph, by composing the frames with `graph`.

    If `cells` are given, it has only those states.
    """
    observed, within = frames_graph(frames), None
    observed.costs[observed.inputs == phi_rho.failure] = INF
    if cells is not None:
        within = np.sort(pack_states(owners_of(cells.bounds), cells.states))
    return compose(observed, graph, phi_rho, within)


def expand_emissions(
    graph: Graph, table: EmissionTable, max_arcs: int
) -> tuple[Graph, Longs, Longs]:
    """Multiply `table` into `graph`: each arc becomes one for each row that it can read.

    Row i becomes input label i + 1. Also returns, for each new arc, the arc and the table entry
    (-1 for a null arc) that it came from. Raises `LimitError` for over `max_arcs` arcs.
    """
    possible = np.flatnonzero(table.costs < INF)
    labels = np.append(table.labels[possible], EPSILON)
    size = int(np.bincount(labels, minlength=table.width + 1)[graph.inputs].sum())
    if size > max_arcs:
        raise LimitError(
            Message(
                f"the machine would have {size:,} arcs, and the limit is {max_arcs:,}. The Hmm "
                "itself scores, decodes and trains without them; to compile it anyway, raise ",
                Option("max_arcs"),
                " in its own compile(), or in the Cascade that decodes through it",
            )
        )
    arcs, entries = equal_pairs(graph.inputs, labels)
    result, order, _ = build_graph(
        graph.start,
        graph.finals,
        sources=graph.sources()[arcs],
        targets=graph.targets[arcs],
        inputs=np.append(owners_of(table.offsets)[possible] + 1, EPSILON)[entries],
        outputs=graph.outputs[arcs],
        costs=graph.costs[arcs] + np.append(table.costs[possible], 0.0)[entries],
    )
    return result, arcs[order], np.append(possible, -1)[entries[order]]
