"""Viterbi's step over a frame that scores every label, as a network's or a Gaussian's does.

This is Kaldi's ProcessEmitting. In a large graph the time goes to waiting for memory, and to
branches that cannot be predicted. So the arcs are first listed and then followed, in passes with
few branches, each of which prefetches what the next will need. Indices are unsigned, which saves
Numba's test for negative ones.
"""

from numpy import uint64

from wfst.algorithms.arcsort import SortedArcs
from wfst.algorithms.epsilon_closure import ActiveStates, NullArcs, relax
from wfst.core.arrays import Floats
from wfst.core.containers.heap import Heap
from wfst.core.kernel import kernel
from wfst.core.simd import prefetch_one

_PREFETCH_DISTANCE = 16


@kernel
def list_arcs(
    arcs: SortedArcs,
    scores: Floats,
    active: ActiveStates,
    begin: int,
    end: int,
    cutoff: float,
    beam_width: float,
) -> tuple[int, int]:
    """List the arcs from a column that cost at most `cutoff`, and the best plus `beam_width`.

    Returns the number listed, and the number seen. The list borrows the arrays of the heap:
    `items` are the arcs, and `ranks` the slots that they leave.
    """
    listed, count, seen = active.heap, 0, 0
    for source in range(begin, end):
        ahead = arcs.labelled[
            uint64(active.states[uint64(min(source + _PREFETCH_DISTANCE, end - 1))])
        ]
        prefetch_one(arcs.labels, ahead)
        prefetch_one(arcs.costs, ahead)
        state, before = active.states[uint64(source)], active.costs[uint64(source)]
        first, last = arcs.labelled[uint64(state)], arcs.offsets[uint64(state + 1)]
        seen += last - first
        for arc in range(uint64(first), uint64(last)):
            cost = before + (arcs.costs[arc] + scores[uint64(arcs.labels[arc] - 1)])
            count = _keep_if(listed, count, arc, source, cost, cutoff)
    least = cutoff
    for i in range(uint64(count)):
        prefetch_one(arcs.targets, listed.items[i])
        prefetch_one(arcs.ids, listed.items[i])
        least = min(least, listed.costs[i] + beam_width)
    kept = 0
    for i in range(uint64(count)):
        kept = _keep_if(listed, kept, listed.items[i], listed.ranks[i], listed.costs[i], least)
    return kept, seen


@kernel
def _keep_if(listed: Heap, count: int, arc: int, source: int, cost: float, cutoff: float) -> int:
    """Append an arc if it is within `cutoff`, without a branch. Returns the new count."""
    at = uint64(count)
    listed.items[at], listed.ranks[at], listed.costs[at] = arc, source, cost
    return count + int(cost <= cutoff)


@kernel
def follow_arcs(
    arcs: SortedArcs, nulls: NullArcs, active: ActiveStates, begin: int, count: int
) -> int:
    """Relax the `count` listed arcs into a new column at slot `begin`. Returns its end."""
    listed, end = active.heap, begin
    for i in range(count):
        ahead = arcs.targets[uint64(listed.items[uint64(min(i + _PREFETCH_DISTANCE, count - 1))])]
        prefetch_one(active.slots, ahead)
        prefetch_one(active.scratch, ahead)
        prefetch_one(arcs.labelled, ahead)
        prefetch_one(arcs.offsets, ahead)
        prefetch_one(nulls.offsets, ahead)
        arc, cost = uint64(listed.items[uint64(i)]), listed.costs[uint64(i)]
        end = relax(
            active, begin, end, arcs.targets[arc], cost, arcs.ids[arc], listed.ranks[uint64(i)]
        )
    return end
