"""Lattice generation: the arcs of a beam search that lie on a path within a beam of the best.

The search keeps only each active state's forward cost and back-pointer. So one backward pass finds
the arcs between active states again, computes Viterbi backward costs, and keeps an arc if its
forward, own and backward costs add up to at most the limit. Time is about that of the search.
"""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import NOTHING, find
from wfst.core.arrays import INF, Floats, Longs, grown
from wfst.core.graph import Graph, build_graph
from wfst.core.kernel import kernel, run_slice
from wfst.search.frames import full_table
from wfst.search.sparse.arc_matching import match
from wfst.search.sparse.pass_state import KernelGraph, PassState, index_column
from wfst.search.sparse.streaming import OnlineViterbi

# The fields of `_LatticeArcs.cursor`: the next column, the arcs listed, and the capacity needed.
_COLUMN, _COUNT, _ROOM_NEEDED = range(3)
_ARC_FIELDS = ("sources", "targets", "arcs", "costs")


class _LatticeArcs(NamedTuple):
    """The lattice arcs found so far, and the state of the backward pass."""

    backward: Floats  # By slot: the best cost from there to the end, if that is within the limit.
    sources: Longs  # Slots.
    targets: Longs  # Slots.
    arcs: Longs  # The graph's arc that each stands for.
    costs: Floats
    cursor: Longs


def generate_lattice(stream: OnlineViterbi, costs: Floats, beam: float) -> tuple[Graph, Longs]:
    """Return the lattice, and for each of its states the frames read and the graph's state.

    `stream` was made with `keep`, and was fed `costs`. If no path is complete, those that got
    furthest may end anywhere.
    """
    sparse, active, bounds = stream.sparse, stream.pass_state.active, np.array(stream.bounds)
    best, last = stream.best(final=True), slice(*bounds[-2:])
    finals = np.full(bounds[-1], INF)
    finals[last] = sparse.finals[active.states[last]] if best.complete else 0.0
    limit = min(best.cost + beam + 1e-9 * (1 + abs(best.cost)), 1e300)
    finals[last][active.costs[last] + finals[last] > limit] = INF
    empty, cursor = np.zeros(0, np.int64), np.array([len(bounds) - 2, 0, 1000])
    found = _LatticeArcs(
        backward=finals.copy(),
        sources=empty,
        targets=empty,
        arcs=empty,
        costs=np.zeros(0),
        cursor=cursor,
    )
    kernel_graph = sparse.kernel_graph(full_table(costs))
    while cursor[_COLUMN] >= 0:
        found = found._replace(
            **{n: grown(getattr(found, n), cursor[_ROOM_NEEDED]) for n in _ARC_FIELDS}
        )
        run_slice(
            _collect_arcs, 8 * len(finals), kernel_graph, stream.pass_state, bounds, limit, found
        )
    sources, targets, arcs, arc_costs = (getattr(found, n)[: cursor[_COUNT]] for n in _ARC_FIELDS)
    kept = np.unique(np.concatenate([[0], sources, targets]))
    graph = build_graph(
        0,
        finals[kept],
        sources=kept.searchsorted(sources),
        targets=kept.searchsorted(targets),
        inputs=sparse.graph.inputs[arcs],
        outputs=sparse.graph.outputs[arcs],
        costs=arc_costs,
    ).graph
    return graph, np.column_stack([bounds.searchsorted(kept, "right") - 1, active.states[kept]])


@kernel
def _collect_arcs(
    budget: int,
    graph: KernelGraph,
    pass_state: PassState,
    bounds: Longs,
    limit: float,
    found: _LatticeArcs,
) -> int:
    """List the lattice's arcs, last column first. A column that overflows is left to redo."""
    active, arcs, cursor, steps = pass_state.active, graph.arcs, found.cursor, 0
    while cursor[_COLUMN] >= 0 and steps < budget:
        column, before = cursor[_COLUMN], cursor[_COUNT]
        begin, end = bounds[column], bounds[column + 1]
        if column + 2 < len(bounds):
            index_column(pass_state, end, bounds[column + 2])
            for source in range(begin, end):
                for i in range(match(graph, pass_state.matches, active.states[source], column)):
                    arc, cost = pass_state.matches.arcs[i], pass_state.matches.costs[i]
                    target = find(active, end, bounds[column + 2], arcs.targets[arc])
                    _relax(pass_state, found, source, target, arcs.ids[arc], cost, limit)
        index_column(pass_state, begin, end)
        labelled, changed = cursor[_COUNT], True
        while changed:  # Bellman-Ford. Its last round changes nothing, so lists every null arc.
            cursor[_COUNT], changed = labelled, False
            for source in range(end - 1, begin - 1, -1):
                state = active.states[source]
                for arc in range(arcs.offsets[state], arcs.labelled[state]):
                    target = find(active, begin, end, arcs.targets[arc])
                    changed |= _relax(
                        pass_state, found, source, target, arcs.ids[arc], arcs.costs[arc], limit
                    )
        steps += 16 * (1 + end - begin)
        if cursor[_COUNT] > len(found.arcs):
            cursor[_ROOM_NEEDED], cursor[_COUNT] = cursor[_COUNT], before
            break
        cursor[_COLUMN] -= 1
    return steps


@kernel
def _relax(
    pass_state: PassState,
    found: _LatticeArcs,
    source: int,
    target: int,
    arc: int,
    cost: float,
    limit: float,
) -> bool:
    """List the arc if it is on a path within `limit`. Say if its source's backward cost fell."""
    if target == NOTHING or pass_state.active.costs[source] + cost + found.backward[target] > limit:
        return False
    at, through = found.cursor[_COUNT], cost + found.backward[target]
    if at < len(found.arcs):
        found.sources[at], found.targets[at] = source, target
        found.arcs[at], found.costs[at] = arc, cost
    found.cursor[_COUNT] += 1
    is_better = through + 1e-12 * (1 + abs(through)) < found.backward[source]
    found.backward[source] = min(found.backward[source], through)
    return bool(is_better)
