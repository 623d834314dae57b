"""The lattice of a beam search: the arcs between its tokens that lie on a path near the best."""

from typing import NamedTuple

import numpy as np

from wfst.algorithms.epsilon_closure import NOTHING, find
from wfst.core.arrays import INF, Floats, Longs, grown
from wfst.core.graph import Graph, build_graph
from wfst.core.kernel import kernel, run_slice
from wfst.search.frames import full_table
from wfst.search.sparse.kernels import KernelGraph, PassState, match
from wfst.search.sparse.streaming import OnlineViterbi

_COLUMN, _COUNT, _WANTED = range(3)
_LISTS = ("sources", "targets", "arcs", "costs")


class _Found(NamedTuple):
    beyond: Floats  # By token: the best cost from there to the end, if that is within the limit.
    sources: Longs
    targets: Longs
    arcs: Longs
    costs: Floats
    cursor: Longs


def generate_lattice(stream: OnlineViterbi, costs: Floats, beam: float) -> tuple[Graph, Longs]:
    """Return the lattice of a stream that kept its tokens, and each state's frame and origin.

    If no path is complete, those that got furthest may end anywhere.
    """
    sparse, tokens, bounds = stream.sparse, stream.sweep.tokens, np.array(stream.bounds)
    best, last = stream.best(final=True), slice(*bounds[-2:])
    finals = np.full(bounds[-1], INF)
    finals[last] = sparse.stops[tokens.states[last]] if best.complete else 0.0
    limit = min(best.cost + beam + 1e-9 * (1 + abs(best.cost)), 1e300)
    finals[last][tokens.costs[last] + finals[last] > limit] = INF
    none, cursor = np.zeros(0, np.int64), np.array([len(bounds) - 2, 0, 1000])
    found, machine = (
        _Found(finals.copy(), none, none, none, np.zeros(0), cursor),
        sparse.machine(full_table(costs)),
    )
    while cursor[_COLUMN] >= 0:
        found = found._replace(**{n: grown(getattr(found, n), cursor[_WANTED]) for n in _LISTS})
        run_slice(_walk_back, 8 * len(finals), machine, stream.sweep, bounds, limit, found)
    sources, targets, arcs, weights = (getattr(found, n)[: cursor[_COUNT]] for n in _LISTS)
    kept = np.unique(np.concatenate([[0], sources, targets]))
    graph = build_graph(
        0,
        finals[kept],
        sources=kept.searchsorted(sources),
        targets=kept.searchsorted(targets),
        inputs=sparse.graph.inputs[arcs],
        outputs=sparse.graph.outputs[arcs],
        costs=weights,
    ).graph
    return graph, np.column_stack([bounds.searchsorted(kept, "right") - 1, tokens.states[kept]])


@kernel
def _walk_back(
    budget: int, machine: KernelGraph, sweep: PassState, bounds: Longs, limit: float, found: _Found
) -> int:
    tokens, arcs, cursor, steps = sweep.tokens, machine.arcs, found.cursor, 0
    while cursor[_COLUMN] >= 0 and steps < budget:
        column, before = cursor[_COLUMN], cursor[_COUNT]
        begin, end = bounds[column], bounds[column + 1]
        if column + 2 < len(bounds):
            _index(sweep, end, bounds[column + 2])
            for source in range(begin, end):
                for i in range(match(machine, sweep.matches, tokens.states[source], column)):
                    arc, cost = sweep.matches.arcs[i], sweep.matches.costs[i]
                    target = find(tokens, end, bounds[column + 2], arcs.targets[arc])
                    _relax(sweep, found, source, target, arcs.ids[arc], cost, limit)
        _index(sweep, begin, end)
        labelled, changed = cursor[_COUNT], True
        while changed:  # The last round changes nothing, and so lists every null arc.
            cursor[_COUNT], changed = labelled, False
            for source in range(end - 1, begin - 1, -1):
                state = tokens.states[source]
                for arc in range(arcs.offsets[state], arcs.labelled[state]):
                    target = find(tokens, begin, end, arcs.targets[arc])
                    changed |= _relax(
                        sweep, found, source, target, arcs.ids[arc], arcs.costs[arc], limit
                    )
        steps += 16 * (1 + end - begin)
        if cursor[_COUNT] > len(found.arcs):
            cursor[_WANTED], cursor[_COUNT] = cursor[_COUNT], before
            break
        cursor[_COLUMN] -= 1
    return steps


@kernel
def _index(sweep: PassState, begin: int, end: int) -> None:
    for token in range(begin, end):
        sweep.tokens.slots[sweep.tokens.states[token]] = token


@kernel
def _relax(
    sweep: PassState, found: _Found, source: int, target: int, arc: int, cost: float, limit: float
) -> bool:
    """List the arc if it is on a path within `limit`. Say whether it is its source's best way."""
    if target == NOTHING or sweep.tokens.costs[source] + cost + found.beyond[target] > limit:
        return False
    at, through = found.cursor[_COUNT], cost + found.beyond[target]
    if at < len(found.arcs):
        found.sources[at], found.targets[at], found.arcs[at], found.costs[at] = (
            source,
            target,
            arc,
            cost,
        )
    found.cursor[_COUNT] += 1
    is_better = through + 1e-12 * (1 + abs(through)) < found.beyond[source]
    found.beyond[source] = min(found.beyond[source], through)
    return bool(is_better)
