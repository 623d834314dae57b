"""Whether speech is outside a grammar, by how much worse the grammar's path fits than any path.

A frame's *mismatch* is the cost of the path's token less that of the best token, less an allowance
for each letter, since a model mishears some letters of any speech. Speech is rejected if the
mismatch of some run of frames adds up to over a limit. So one foreign word rejects a long command,
and scattered slips do not.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfst.core.arrays import Floats, Indices, Longs

_ALLOWANCE = 1.5  # For each letter that is heard, or is on the path.
_SOFTNESS = 4.0  # A mismatch this far below the limit leaves a word odds of e to 1.


class GreedyPath:
    """The greedy path of an utterance. `sizes` has the number of letters of each token."""

    def __init__(self, sizes: Longs) -> None:
        self._sizes = sizes
        self._columns: list[Indices] = [np.zeros(0, np.int64)]
        self._costs: list[Floats] = [np.zeros(0)]

    def add(self, costs: NDArray[Any]) -> None:
        """Take the next frames x tokens costs."""
        self._columns.append(costs.argmin(axis=1))
        self._costs.append(costs[np.arange(len(costs)), self._columns[-1]])

    def mismatches(self, columns: Indices, costs: Floats) -> Floats:
        """Return the mismatch of each frame of a path, given its tokens and their costs."""
        best = np.concatenate(self._columns)[: len(columns)]
        least = np.concatenate(self._costs)[: len(columns)]
        letters = sum(self._sizes[x] * (np.diff(x, prepend=-1) != 0) for x in (columns, best))
        found: Floats = costs - least - _ALLOWANCE * letters / 2
        return found


def worst_run(mismatches: Floats) -> float:
    """Return the greatest sum of a run of frames."""
    sums = np.append(0.0, mismatches.cumsum())
    return float((sums - np.minimum.accumulate(sums)).max())


def chance_of_fit(mismatches: Floats, limit: float) -> float:
    """Return how likely it is that these frames hold the path's words, and not some others."""
    return float(0.5 + 0.5 * np.tanh((limit - worst_run(mismatches)) / (2 * _SOFTNESS)))
