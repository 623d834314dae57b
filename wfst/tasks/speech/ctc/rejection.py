"""Whether speech is outside a grammar, by how much worse the grammar's path fits than any path.

A frame's *mismatch* is the cost of the path's token less that of the best token, less an allowance
for each letter, since a model mishears some letters of any speech. Speech is rejected if the
mismatch of some run of frames adds up to over a limit. So one foreign word rejects a long command,
and scattered slips do not. Silence is rejected whatever its mismatch.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wfst.core.arrays import INF, Floats, Indices, Longs

_ALLOWANCE = 1.5  # For each letter that is heard, or is on the path.
_LEAST_HEARD = 0.3
_SHORT_SENTENCE = 16  # Letters.
_EVEN_ODDS = 15.0  # The mismatch at which a word is as likely wrong as right.
_SOFTNESS = 4.0  # Each time it falls by this, the odds grow e times.


class Fit(NamedTuple):
    """Each frame's mismatch, the letters on the grammar's path, and those on the greedy path."""

    mismatches: Floats
    said: int
    heard: int

    @property
    def is_silence(self) -> bool:
        """Whether few of the letters were heard. In silence a short word costs little to add."""
        return _LEAST_HEARD * self.said > self.heard

    def mismatch(self) -> float:
        """Return the worst run's mismatch, scaled down for a long sentence with its many slips."""
        if self.is_silence:
            return INF
        return _worst_run(self.mismatches) / max(1.0, math.sqrt(self.said / _SHORT_SENTENCE))

    def chances(self, ends: Indices) -> list[float]:
        """Return how likely it is that each word was said, given the frame at which it ends."""
        if self.is_silence:
            return [0.0] * len(ends)
        runs = np.array(list(map(_worst_run, np.split(self.mismatches, ends[:-1]))))
        return list((0.5 + 0.5 * np.tanh((_EVEN_ODDS - runs) / (2 * _SOFTNESS))).tolist())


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

    def fit(self, columns: Indices, costs: Floats) -> Fit:
        """Compare a path with this one, given its token at each frame and that token's cost."""
        best = np.concatenate(self._columns)[: len(columns)]
        least = np.concatenate(self._costs)[: len(columns)]
        said, heard = (self._sizes[x] * (np.diff(x, prepend=-1) != 0) for x in (columns, best))
        return Fit(
            costs - least - _ALLOWANCE * (said + heard) / 2, int(said.sum()), int(heard.sum())
        )


def _worst_run(mismatches: Floats) -> float:
    """Return the greatest sum of a run of frames."""
    sums = np.append(0.0, mismatches.cumsum())
    return float((sums - np.minimum.accumulate(sums)).max())
