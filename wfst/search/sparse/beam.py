"""Pruning: which tokens of a column go on."""

from typing import NamedTuple

from wfst.algorithms.epsilon_closure import ActiveStates
from wfst.core.arrays import INF, LARGEST_ID
from wfst.core.containers.sort import nth_smallest
from wfst.core.kernel import kernel
from wfst.core.options import check_count
from wfst.core.validation import check_amount


class Beam(NamedTuple):
    """After each frame, a token goes on if it is within `width` of the best, and among the `most`.

    Tokens that tie are kept together. Null arcs are then followed only within `width`. The last
    frame drops no token, so that each has its chance to stop.

    Where `most` binds, the width for those null arcs and for the next frame narrows to that of the
    tokens kept, plus `slack`. That saves making tokens that would probably be dropped.
    """

    width: float = INF
    most: int = LARGEST_ID
    slack: float = INF


EXACT = Beam()


def as_beam(width: float | None, most: int | None = None) -> Beam:
    """Return the beam for the options `beam` and `max_active`, or raise `InputError`."""
    return Beam(
        EXACT.width if width is None else check_amount("beam", width),
        EXACT.most if most is None else min(check_count("max_active", most, 1), EXACT.most),
    )


@kernel
def prune(
    beam: Beam, tokens: ActiveStates, begin: int, end: int, is_last: bool
) -> tuple[int, float]:
    """Prune a column that has just been read. Returns its end, and the limit for null arcs."""
    if beam.width == INF and end - begin <= beam.most:
        return end, INF
    best, dearest, spare = INF, -INF, tokens.heap.costs
    for cost in tokens.costs[begin:end]:
        best, dearest = min(best, cost), max(dearest, cost)
    limit = worst = best + beam.width
    if is_last or (dearest <= limit and end - begin <= beam.most):
        return end, limit
    if end - begin > beam.most:
        for token in range(begin, end):
            spare[token - begin] = tokens.costs[token]
        worst = min(limit, nth_smallest(spare, end - begin, beam.most - 1))
    kept = begin
    for token in range(begin, end):
        if tokens.costs[token] <= worst:
            move(tokens, token, kept)
            kept += 1
    return kept, min(limit, worst + beam.slack)


@kernel
def move(tokens: ActiveStates, token: int, place: int) -> None:
    """Move a token that is no other's parent."""
    tokens.states[place], tokens.costs[place] = tokens.states[token], tokens.costs[token]
    tokens.arcs[place], tokens.parents[place] = tokens.arcs[token], tokens.parents[token]
    tokens.slots[tokens.states[place]] = place
