"""The sweep: sums over a sparse graph of which many states are active at once.

This module lays a graph out as lists of sums, and drives the kernels in `sweep_kernels`.
"""

from collections.abc import Iterable

import numpy as np

from wfst.algorithms.epsilon_closure import null_steps
from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, owners_of
from wfst.core.graph import EPSILON, Graph, cached
from wfst.core.kernel import run_slice
from wfst.search.frames import Counts, EmissionTable, Frames
from wfst.search.sparse.sweep_kernels import (
    COLUMN,
    CREDIT,
    LARGEST_COST,
    LEVEL_STEP,
    SEQUENCE,
    Column,
    Sums,
    SweepCounts,
    SweepGraph,
    SweepPass,
    backward,
    forward,
)

_CELLS_PER_PART = 1 << 15  # The backward pass finds a trellis of this size still in the cache.


def score(
    graph: Graph, chunks: Iterable[tuple[EmissionTable, Ints]], sequences: int, patience: int
) -> Floats | None:
    """Return the total cost of each sequence on a tape, or None if log space must find them.

    For `patience` frames the sweep goes on even if no state is active.
    """
    if (layout := _sweep_graph(graph)) is None:
        return None
    sweep = _new_pass(layout, 2, sequences, patience)
    for table, tape in chunks:
        if not _forward(layout, table, tape, sweep, keep=False):
            return None
    return sweep.totals


def count(
    graph: Graph, frames: Frames, counts: Counts, state_posteriors: Floats, patience: int
) -> Floats:
    """Run forward-backward and add to `counts`, as `SparseSearch.count` does.

    Returns the totals of the sequences before any at which the sweep gives up.
    """
    if (layout := _sweep_graph(graph)) is None:
        return np.empty(0)
    parts = list(frames.parts(max(1, _CELLS_PER_PART // graph.num_states)))
    sweep = _new_pass(layout, max(len(part.tape) for part in parts), 0, patience)
    totals, position = [np.empty(0)], 0
    for part in parts:
        table, tape = part.table, part.tape
        sweep = sweep._replace(totals=np.empty(part.num_sequences))
        if not _forward(layout, table, tape, sweep, keep=True):
            break
        result = SweepCounts(
            backward=np.empty(2 * graph.num_states),
            weights=np.ones(part.num_sequences) if part.weights is None else part.weights,
            counts=counts,
            state_posteriors=state_posteriors[position:],
        )
        while sweep.cursor[COLUMN] > 0:
            run_slice(backward, len(tape) * graph.num_states, layout, table, tape, sweep, result)
        totals.append(sweep.totals)
        position, sweep.cursor[SEQUENCE] = position + len(tape), 0
    return np.concatenate(totals)


def _forward(
    layout: SweepGraph, table: EmissionTable, tape: Ints, sweep: SweepPass, *, keep: bool
) -> bool:
    """Run the forward pass along `tape`. Returns False if it gave up."""
    sweep.cursor[COLUMN] = 0
    while sweep.cursor[COLUMN] < len(tape) and sweep.cursor[CREDIT] >= 0:
        run_slice(forward, len(tape) * layout.num_states, layout, table, tape, sweep, keep)
    return bool(sweep.cursor[CREDIT] >= 0)


def _new_pass(layout: SweepGraph, columns: int, sequences: int, patience: int) -> SweepPass:
    cells, cursor = columns * layout.num_states, np.zeros(4, np.int64)
    cursor[CREDIT] = patience * (layout.num_states + len(layout.closure.sources))
    return SweepPass(
        columns=Column(np.empty(cells), np.empty(cells, np.int64)),
        totals=np.empty(sequences),
        cursor=cursor,
        labels=np.empty(len(layout.labels), np.int64),
        entries=np.empty(len(layout.labels), np.int64),
    )


@cached
def _sweep_graph(graph: Graph) -> SweepGraph | None:
    """Return the sums that make up a frame, or None if some cost is beyond `LARGEST_COST`."""
    costs = np.concatenate([graph.costs, graph.finals, null_steps(graph).costs])
    if np.abs(costs[costs < INF]).max(initial=0.0) > LARGEST_COST:
        return None
    sources, targets = graph.sources(), graph.targets
    keys, is_null = graph.inputs.astype(np.int64) << 32 | targets, graph.inputs == EPSILON
    reading = _sums(keys, sources, targets, np.where(is_null, INF, graph.costs))
    labels, begins = np.unique(graph.inputs[reading.ids[reading.offsets[:-1]]], return_index=True)
    zeros = np.zeros(graph.num_states, np.int64)
    return SweepGraph(
        num_states=graph.num_states,
        start=int(graph.start),
        labels=labels,
        label_offsets=np.append(begins, len(reading.targets)).astype(np.uint64),
        reading=reading,
        closure=_closure(graph),
        nulls=_sums(keys, sources, targets, np.where(is_null, graph.costs, INF)),
        finals=_sums(zeros, np.arange(graph.num_states), zeros, graph.finals),
    )


def _closure(graph: Graph) -> Sums:
    """Regroup the steps of elimination by target: each is put off until its target is next read."""
    steps = null_steps(graph)
    groups, targets = owners_of(steps.offsets), steps.targets
    sources = steps.sources[groups]
    due = len(steps.sources) + targets.astype(np.int64)  # If never read, after all the groups.
    for reads in steps.second_group[targets], steps.first_group[targets]:
        due = np.where(reads >= groups, reads, due)
    # A step from a state to itself sums its loops, and so follows the other steps into that state.
    return _sums(2 * due + (sources == targets), sources, targets, steps.costs)


def _sums(keys: Longs, sources: Indices, targets: Indices, costs: Floats) -> Sums:
    """Make a sum of the terms of finite cost that share each key, in the order of the keys."""
    ids = np.flatnonzero(costs < INF)
    ids = ids[keys[ids].argsort(kind="stable")]
    keys, costs = keys[ids], costs[ids]
    is_bound = np.ones(len(ids) + 1, np.bool_)
    is_bound[1:-1] = keys[1:] != keys[:-1]
    offsets, levels = np.flatnonzero(is_bound), np.rint(costs / -LEVEL_STEP)
    return Sums(
        offsets=offsets.astype(np.uint64),
        targets=targets[ids[offsets[:-1]]].astype(np.uint32),
        sources=sources[ids].astype(np.uint32),
        mantissas=np.exp(-costs - LEVEL_STEP * levels),
        levels=levels.astype(np.int64),
        ids=ids,
    )
