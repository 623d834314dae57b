"""The epsilon filter of composition, and the packed form of a composed state.

Between two matched labels the left machine may take arcs that write nothing, and the right one
arcs that read nothing, in any interleaving. If all the interleavings were kept, one pair of paths
would give many paths, and a sum would count its weight many times (Mohri, Pereira and Riley 1996).
The filter allows just one: the right machine first. A state is therefore (left state, right state,
whether the left has moved alone), and each pair of paths gives exactly one path.

The third part is the filter bit:

| move | is allowed | leaves the bit |
|---|---|---|
| the right alone | while the bit is clear: `right_may_move_alone` | clear |
| the left alone | unless that is a dead end: `left_may_move_alone` | set: `bit_after_left_move` |
| both, on one label | always | clear |

A state is packed into one 64-bit key: `left << 32 | right << 1 | bit`.
"""

import numpy as np

from wfst.algorithms.arcsort import SortedArcs
from wfst.core.arrays import Indices, Longs
from wfst.core.kernel import kernel


@kernel
def right_may_move_alone(left_moved: bool) -> bool:
    """Say whether the right machine may take an epsilon arc: only before the left takes one."""
    return not left_moved


@kernel
def left_may_move_alone(right: SortedArcs, right_state: int, right_is_final: bool) -> bool:
    """Say whether the left machine may take an arc that writes nothing.

    A right state that can only go on by epsilon would be stuck once the left has moved.
    """
    return bool(right_is_final or right.labelled[right_state] < right.offsets[right_state + 1])


@kernel
def bit_after_left_move(right: SortedArcs, right_state: int) -> bool:
    """Return the filter bit after the left machine has moved alone.

    It stays clear if the right state has no epsilon arcs to block, which saves a duplicate state.
    """
    return bool(right.offsets[right_state] < right.labelled[right_state])


@kernel
def pack_state(left: int, right: int, left_moved: bool) -> int:
    """Return the key of a composed state."""
    return int(left) << 32 | int(right) << 1 | int(left_moved)


@kernel
def unpack_state(key: int) -> tuple[int, int, bool]:
    """Return the left state, the right state and the filter bit of a composed state."""
    return key >> 32, key >> 1 & 0x7FFFFFFF, key & 1 == 1


def pack_states(left: Indices, right: Indices) -> Longs:
    """Return the keys of pairs of states, with the filter bit clear."""
    keys: Longs = left.astype(np.int64) << 32 | right.astype(np.int64) << 1
    return keys


def right_states(keys: Longs) -> Longs:
    """Return the right state of each key."""
    return keys >> 1 & 0x7FFFFFFF
