"""Viterbi's step over a frame that scores every label, as those of a network or a Gaussian do.

In a large graph the time goes to waiting for memory, and to branches that cannot be predicted. So
the arcs are first listed and then followed, in passes with few branches, each of which begins to
fetch what the next will need. Indices are unsigned, which saves a test for negative ones.
"""

from numpy import uint64

from wfst.algorithms.arcsort import SortedArcs
from wfst.algorithms.epsilon_closure import ActiveStates, NullArcs, relax
from wfst.core.arrays import Floats
from wfst.core.containers.heap import Heap
from wfst.core.kernel import kernel
from wfst.core.simd import prefetch_one

_AHEAD = 16


@kernel
def list_arcs(
    arcs: SortedArcs,
    scores: Floats,
    tokens: ActiveStates,
    begin: int,
    end: int,
    cutoff: float,
    width: float,
) -> tuple[int, int]:
    """List the arcs within `width` of the best, and `cutoff`. Returns how many, and of how many.

    The list borrows the heap: an item is an arc, and its rank the token that it leaves.
    """
    listed, count, seen = tokens.heap, 0, 0
    for source in range(begin, end):
        coming = arcs.labelled[uint64(tokens.states[uint64(min(source + _AHEAD, end - 1))])]
        prefetch_one(arcs.labels, coming)
        prefetch_one(arcs.costs, coming)
        state, before = tokens.states[uint64(source)], tokens.costs[uint64(source)]
        first, last = arcs.labelled[uint64(state)], arcs.offsets[uint64(state + 1)]
        seen += last - first
        for arc in range(uint64(first), uint64(last)):
            cost = before + (arcs.costs[arc] + scores[uint64(arcs.labels[arc] - 1)])
            count = _keep_if(listed, count, arc, source, cost, cutoff)
    least = cutoff
    for i in range(uint64(count)):
        prefetch_one(arcs.targets, listed.items[i])
        prefetch_one(arcs.ids, listed.items[i])
        least = min(least, listed.costs[i] + width)
    kept = 0
    for i in range(uint64(count)):
        kept = _keep_if(listed, kept, listed.items[i], listed.ranks[i], listed.costs[i], least)
    return kept, seen


@kernel
def _keep_if(listed: Heap, count: int, arc: int, source: int, cost: float, cutoff: float) -> int:
    at = uint64(count)
    listed.items[at], listed.ranks[at], listed.costs[at] = arc, source, cost
    return count + int(cost <= cutoff)


@kernel
def follow_arcs(
    arcs: SortedArcs, nulls: NullArcs, tokens: ActiveStates, begin: int, count: int
) -> int:
    """Make a column at `begin` of the listed arcs, as `offer` would. Returns its end."""
    listed, end = tokens.heap, begin
    for i in range(count):
        coming = arcs.targets[uint64(listed.items[uint64(min(i + _AHEAD, count - 1))])]
        prefetch_one(tokens.slots, coming)
        prefetch_one(tokens.scratch, coming)
        prefetch_one(arcs.labelled, coming)
        prefetch_one(arcs.offsets, coming)
        prefetch_one(nulls.offsets, coming)
        arc, cost = uint64(listed.items[uint64(i)]), listed.costs[uint64(i)]
        end = relax(
            tokens, begin, end, arcs.targets[arc], cost, arcs.ids[arc], listed.ranks[uint64(i)]
        )
    return end
