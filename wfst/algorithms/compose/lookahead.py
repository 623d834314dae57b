"""Look-ahead in composition: a pair of states is a dead end if they have no next label in common.

Each state has a set of 256 bits. Bit 0 says that it can stop, and each other bit stands for some
labels that it can match next, both after any epsilons. Only states that trimming would drop are
left out, so the result is the same with and without (Allauzen, Riley and Schalkwyk 2009).
"""

import numpy as np

from wfst.algorithms.arcsort import SortedArcs
from wfst.algorithms.compose.epsilon_filter import right_states
from wfst.core.arrays import INF, Floats, Longs
from wfst.core.kernel import kernel, run

NO_LOOKAHEAD = np.zeros(0, np.int64)
_WORDS = 4  # For each state.
_MAX_SWEEPS = 12


def next_labels(arcs: SortedArcs, finals: Floats) -> Longs:
    """Return the set of each state, in O(states + arcs)."""
    sets = np.zeros(_WORDS * len(finals), np.int64)
    run(_fill, 8 * (len(finals) + len(arcs.labels)), arcs, finals, sets)
    return sets


def repays(left_sets: Longs, right_sets: Longs, keys: Longs) -> bool:
    """Say whether enough of the composed states `keys` are dead ends, by a sample of them."""
    sample = keys[:: 1 + len(keys) // 1000]
    left, right = left_sets.reshape(-1, _WORDS), right_sets.reshape(-1, _WORDS)
    goes_on = (left[sample >> 32] & right[right_states(sample)]).any(axis=1)
    return bool(goes_on.mean() < 0.75)


@kernel
def may_go_on(left_sets: Longs, right_sets: Longs, a: int, b: int) -> bool:
    """Say whether the states `a` and `b` may have a next label in common, or can both stop."""
    common = 0
    for word in range(_WORDS):
        common |= left_sets[_WORDS * a + word] & right_sets[_WORDS * b + word]
    return bool(common != 0)


@kernel
def _fill(arcs: SortedArcs, finals: Floats, sets: Longs) -> None:
    """Set each state's own bits, and pass them back along epsilon arcs, by sweeps up and down."""
    for state in range(len(finals)):
        sets[_WORDS * state] = finals[state] < INF
        for arc in range(arcs.labelled[state], arcs.offsets[state + 1]):
            bit = 1 + int(arcs.labels[arc]) % 255
            sets[_WORDS * state + (bit >> 6)] |= np.int64(1) << (bit & 63)
    sweep, changed = 0, True
    while changed:
        sweep, changed = sweep + 1, False
        for i in range(len(finals)):
            state = i if sweep % 3 == 0 else len(finals) - 1 - i
            for arc in range(arcs.offsets[state], arcs.labelled[state]):
                for word in range(_WORDS):
                    own, after = _WORDS * state + word, _WORDS * int(arcs.targets[arc]) + word
                    if sets[after] & ~sets[own]:
                        sets[own], changed = sets[own] | sets[after], True
        if changed and sweep == _MAX_SWEEPS:  # Give up: anything may follow an epsilon.
            for state in range(len(finals)):
                if arcs.offsets[state] < arcs.labelled[state]:
                    for word in range(_WORDS):
                        sets[_WORDS * state + word] = -1
            return
