"""Beam pruning: which active states of a column are kept."""

from typing import NamedTuple

from wfst.algorithms.epsilon_closure import ActiveStates
from wfst.core.arrays import INF, LARGEST_ID
from wfst.core.containers.sort import nth_smallest
from wfst.core.kernel import kernel
from wfst.core.options import check_count
from wfst.core.validation import check_amount


class Beam(NamedTuple):
    """After a frame, keep the best `max_active` states that are within `width` of the best.

    States that tie are kept together. Null arcs are then followed only within `width`. The last
    frame drops no state, so that each has its chance to stop.

    Where `max_active` is the tighter limit, the width for those null arcs and for the next frame
    narrows to that of the states kept, plus `slack` (Kaldi's adaptive beam). That saves activating
    states that would probably be dropped.
    """

    width: float = INF
    max_active: int = LARGEST_ID
    slack: float = INF


EXACT = Beam()


def as_beam(width: float | None, max_active: int | None = None) -> Beam:
    """Return the beam for the options `beam` and `max_active`, or raise `InputError`."""
    if width is None and max_active is None:
        return EXACT
    width = EXACT.width if width is None else check_amount("beam", width)
    if max_active is None:
        return Beam(width)
    return Beam(width, min(check_count("max_active", max_active, 1), EXACT.max_active))


@kernel
def prune(
    beam: Beam, active: ActiveStates, begin: int, end: int, is_last: bool
) -> tuple[int, float]:
    """Prune the column `begin:end` in place. Returns its end, and the cost limit for null arcs."""
    if beam.width == INF and end - begin <= beam.max_active:
        return end, INF
    best, highest, scratch = INF, -INF, active.heap.costs
    for cost in active.costs[begin:end]:
        best, highest = min(best, cost), max(highest, cost)
    limit = cutoff = best + beam.width
    if is_last or (highest <= limit and end - begin <= beam.max_active):
        return end, limit
    if end - begin > beam.max_active:
        for slot in range(begin, end):
            scratch[slot - begin] = active.costs[slot]
        cutoff = min(limit, nth_smallest(scratch, end - begin, beam.max_active - 1))
    kept = begin
    for slot in range(begin, end):
        if active.costs[slot] <= cutoff:
            move(active, slot, kept)
            kept += 1
    return kept, min(limit, cutoff + beam.slack)


@kernel
def move(active: ActiveStates, slot: int, new_slot: int) -> None:
    """Move an active state to `new_slot`. No back-pointer may point to it yet."""
    active.states[new_slot], active.costs[new_slot] = active.states[slot], active.costs[slot]
    active.arcs[new_slot], active.parents[new_slot] = active.arcs[slot], active.parents[slot]
    active.slots[active.states[new_slot]] = new_slot
