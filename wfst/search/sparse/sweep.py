"""The sweep: sums over a sparse graph of which many states are active at once.

This module lays a graph out as lists of sums, and drives the kernels in `sweep_kernels`.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import null_steps
from wfst.core.arrays import INF, Floats, Indices, Ints, Longs, group_by, owners_of
from wfst.core.graph import EPSILON, Graph, cached
from wfst.core.kernel import kernel, run, run_slice
from wfst.search.frames import Counts, EmissionTable, Frames
from wfst.search.sparse.sweep_kernels import (
    COLUMN,
    CREDIT,
    LARGEST_COST,
    LEVEL_STEP,
    SEQUENCE,
    ZERO_LEVEL,
    Column,
    Sums,
    SweepCounts,
    SweepGraph,
    SweepPass,
    backward,
    forward,
)

_CELLS_PER_GROUP = 1 << 15  # The backward pass finds a trellis of this size still in the cache.


class GraphParts(NamedTuple):
    """A division of the states into parts, each of which can be swept by itself."""

    parts: Longs  # By state.
    places: Longs  # By state: its number within its part.
    sizes: Longs  # By part.


class Handover(NamedTuple):
    """A tape position within a sequence, and the forward cost of each state before it."""

    position: int
    costs: Floats


def part_size(graph: Graph, starts: Longs | None) -> int:
    """Return the mean number of states that a sequence would sweep; 0 if they cannot be swept."""
    if starts is None:
        return graph.num_states
    if (starts == graph.start).any() or (found := _parts(graph, True)) is None:
        return 0
    return int(found.sizes[found.parts[starts]].mean()) if len(starts) else 0


def score(
    graph: Graph,
    chunks: Iterable[tuple[EmissionTable, Ints]],
    sequences: int,
    starts: Longs | None,
    patience: int,
) -> Floats | None:
    """Return the total cost of each sequence on a tape, or None if log space must find them.

    For `patience` frames the sweep goes on even if no state is active.
    """
    if (layout := sweep_graph(graph, starts is not None)) is None:
        return None
    sweep = for_sequences(new_pass(layout, 2, patience), graph, sequences, starts)
    for table, tape in chunks:
        if not run_forward(layout, table, tape, sweep, keep=False):
            return None
    return sweep.totals


def score_from(
    graph: Graph, table: EmissionTable, tape: Ints, handover: Handover, patience: int
) -> Floats | None:
    """Do as `score` does for the one sequence on `tape`, going on from `handover`."""
    layout = sweep_graph(graph, False)
    assert layout is not None
    sweep = for_sequences(new_pass(layout, 2, patience), graph, 1, None)
    size, (mantissas, levels) = layout.num_states, sweep.columns
    mantissas[:size], levels[:size] = _with_levels(handover.costs)
    is_done = run_forward(layout, table, tape, sweep, keep=False, begin=handover.position)
    return sweep.totals if is_done else None


def count(
    graph: Graph, frames: Frames, counts: Counts, state_posteriors: Floats, patience: int
) -> Floats:
    """Run forward-backward and add to `counts`, as `SparseSearch.count` does.

    Returns the totals of the sequences before any at which the sweep gives up.
    """
    layout = sweep_graph(graph, frames.starts is not None)
    if layout is None or (frames.starts is not None and len(state_posteriors)):
        return np.empty(0)
    groups = list(frames.parts(max(1, _CELLS_PER_GROUP // layout.num_states)))
    sweep = new_pass(layout, max(len(group.tape) for group in groups), patience)
    totals, position = [np.empty(0)], 0
    for group in groups:
        table, tape = group.table, group.tape
        sweep = for_sequences(sweep, graph, group.num_sequences, group.starts)
        if not run_forward(layout, table, tape, sweep, keep=True):
            break
        result = SweepCounts(
            backward=np.empty(2 * layout.num_states),
            weights=np.ones(group.num_sequences) if group.weights is None else group.weights,
            counts=counts,
            state_posteriors=state_posteriors[position:],
        )
        run_backward(layout, table, tape, sweep, result)
        totals.append(sweep.totals)
        position += len(tape)
    return np.concatenate(totals)


def run_forward(
    layout: SweepGraph,
    table: EmissionTable,
    tape: Ints,
    sweep: SweepPass,
    *,
    keep: bool,
    begin: int = 0,
) -> bool:
    """Run the forward pass along `tape[begin:]`. Returns False if it gave up."""
    sweep.cursor[COLUMN] = begin
    while sweep.cursor[COLUMN] < len(tape) and sweep.cursor[CREDIT] >= 0:
        run_slice(forward, len(tape) * layout.num_states, layout, table, tape, sweep, keep)
    return bool(sweep.cursor[CREDIT] >= 0)


def run_backward(
    layout: SweepGraph, table: EmissionTable, tape: Ints, sweep: SweepPass, result: SweepCounts
) -> None:
    """Run the backward pass from the end of `tape` to its first column."""
    while sweep.cursor[COLUMN] > 1:
        run_slice(backward, len(tape) * layout.num_states, layout, table, tape, sweep, result)


def new_pass(layout: SweepGraph, columns: int, patience: int) -> SweepPass:
    """Return the buffers of a pass that has no sequences yet."""
    cells, cursor = columns * layout.num_states, np.zeros(4, np.int64)
    cursor[CREDIT] = patience * (layout.num_states + len(layout.closure.ids) // len(layout.sizes))
    return SweepPass(
        columns=Column(np.empty(cells), np.empty(cells, np.int64)),
        parts=cursor[:0],
        starts=cursor[:0],
        totals=np.empty(0),
        cursor=cursor,
        labels=np.empty(len(layout.labels), np.int64),
        entries=np.empty(len(layout.labels), np.int64),
    )


def for_sequences(sweep: SweepPass, graph: Graph, count: int, starts: Longs | None) -> SweepPass:
    """Return the same buffers, ready for `count` new sequences."""
    found = _parts(graph, starts is not None)
    assert found is not None
    starts = np.full(count, graph.start) if starts is None else starts
    sweep.cursor[SEQUENCE] = 0
    return sweep._replace(
        parts=found.parts[starts], starts=found.places[starts], totals=np.empty(count)
    )


@cached
def _parts(graph: Graph, has_starts: bool) -> GraphParts | None:
    """Return one part; or where sequences bring their own starts, the connected components.

    The graph's own start is then unused, and joins nothing. If an arc enters it, return None.
    """
    roots = np.arange(graph.num_states)
    if not has_starts:
        return GraphParts(np.zeros_like(roots), roots, np.array([graph.num_states]))
    if (graph.targets == graph.start).any():
        return None
    run(_find_roots, 2 * graph.size, graph.offsets, graph.targets, int(graph.start), roots)
    parts = (np.cumsum(roots == np.arange(len(roots))) - 1)[roots]
    order, offsets = group_by(parts, int(parts.max()) + 1)
    places = np.empty_like(parts)
    places[order] = np.arange(len(parts)) - offsets[parts[order]]
    return GraphParts(parts, places, np.diff(offsets))


@kernel
def _find_roots(offsets: Longs, targets: Ints, ignored: int, roots: Longs) -> None:
    """Union-find: give each state the lowest of its component, without the arcs of `ignored`."""
    for state in range(len(roots)):
        if state != ignored:
            for arc in range(offsets[state], offsets[state + 1]):
                a, b = _root(roots, state), _root(roots, targets[arc])
                roots[max(a, b)] = min(a, b)
    for state in range(len(roots)):
        roots[state] = roots[roots[state]]


@kernel
def _root(roots: Longs, state: int) -> int:
    while roots[state] != state:
        roots[state] = roots[roots[state]]
        state = roots[state]
    return state


@cached
def sweep_graph(graph: Graph, has_starts: bool) -> SweepGraph | None:
    """Return the sums that make up a frame, or None if some cost is beyond `LARGEST_COST`."""
    costs = np.concatenate([graph.costs, graph.finals, null_steps(graph).costs])
    found = _parts(graph, has_starts)
    if found is None or np.abs(costs[costs < INF]).max(initial=0.0) > LARGEST_COST:
        return None
    sources, targets, states = graph.sources(), graph.targets, np.arange(graph.num_states)
    keys, is_null = graph.inputs.astype(np.int64) << 32 | targets, graph.inputs == EPSILON
    reading, parts = _sums(found, keys, sources, targets, np.where(is_null, INF, graph.costs))
    labels = graph.inputs[reading.ids[reading.offsets[:-1]]]
    label_offsets = _run_bounds(parts << 32 | labels)
    closure, closure_parts = _sums(found, *_closure_terms(graph))
    nulls, null_parts = _sums(found, keys, sources, targets, np.where(is_null, graph.costs, INF))
    finals, final_parts = _sums(found, found.parts, states, states, graph.finals)
    owners = parts[label_offsets[:-1]], closure_parts, null_parts, final_parts
    numbers = np.arange(len(found.sizes) + 1)
    return SweepGraph(
        num_states=int(found.sizes.max()),
        sizes=found.sizes,
        bounds=np.column_stack([each.searchsorted(numbers) for each in owners]),
        labels=labels[label_offsets[:-1]],
        label_offsets=label_offsets.astype(np.uint64),
        reading=reading,
        closure=closure,
        nulls=nulls,
        finals=finals,
    )


def _closure_terms(graph: Graph) -> tuple[Longs, Indices, Indices, Floats]:
    """Regroup the steps of elimination by target: each is put off until its target is next read."""
    steps = null_steps(graph)
    groups, targets = owners_of(steps.offsets), steps.targets
    sources = steps.sources[groups]
    due = len(steps.sources) + targets.astype(np.int64)  # If never read, after all the groups.
    for reads in steps.second_group[targets], steps.first_group[targets]:
        due = np.where(reads >= groups, reads, due)
    # A step from a state to itself sums its loops, and so follows the other steps into that state.
    return 2 * due + (sources == targets), sources, targets, steps.costs


def _sums(
    found: GraphParts, keys: Longs, sources: Indices, targets: Indices, costs: Floats
) -> tuple[Sums, Longs]:
    """Make a sum of the terms of finite cost that share each key. Also return the part of each.

    The sums are in order of part, and then of key. A key belongs to one part.
    """
    ids = np.flatnonzero((costs < INF) & (found.parts[sources] == found.parts[targets]))
    ids = ids[np.lexsort((keys[ids], found.parts[targets[ids]]))]
    offsets, (mantissas, levels) = _run_bounds(keys[ids]), _with_levels(costs[ids])
    targets = targets[ids[offsets[:-1]]]
    sums = Sums(
        offsets=offsets.astype(np.uint64),
        targets=found.places[targets].astype(np.uint32),
        sources=found.places[sources[ids]].astype(np.uint32),
        mantissas=mantissas,
        levels=levels.astype(np.int32),
        ids=ids,
    )
    return sums, found.parts[targets]


def _with_levels(costs: Floats) -> Column:
    """Return the weight of each cost, as a mantissa and a level."""
    levels = np.where(costs < INF, np.rint(costs / -LEVEL_STEP), ZERO_LEVEL)
    return Column(np.exp(-costs - LEVEL_STEP * levels), levels.astype(np.int64))


def _run_bounds(keys: Longs) -> Longs:
    """Return where each run of equal keys begins, and where the last ends."""
    is_bound = np.ones(len(keys) + 1, np.bool_)
    is_bound[1:-1] = keys[1:] != keys[:-1]
    return np.flatnonzero(is_bound)
