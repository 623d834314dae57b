"""Checks a matrix of frame scores: its shape, and that it holds logs, not probabilities or costs.

Any numbers are valid log scores, so a matrix that only looks wrong gets a warning.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfst.core.array_likes import detached
from wfst.core.arrays import Floats
from wfst.core.errors import InputError, warn

_SUM_TOLERANCE = 0.01  # Half precision loses this much of a sum of probabilities.
# So many logits, which are as often negative as positive, are all positive once in 4,096 times.
_ENOUGH_SCORES = 12
_LARGEST_PROBABILITY = 1.25  # With room for smoothing that was added to it.
_PEAK = 1000  # The exponential of a logit may be so many times the median; a logit is not.


def as_score_matrix(scores: Any, num_columns: int) -> NDArray[Any]:
    """Return an array, a tensor or nested lists as a frames x columns array."""
    try:
        matrix = np.asarray(detached(scores))
    except ValueError:
        raise InputError("the scores' rows differ in length; give frames x columns") from None
    if matrix.ndim != 2 or matrix.dtype.kind not in "fiu":
        one_of_batch = ", for one utterance of the batch" if matrix.ndim == 3 else ""
        raise InputError(
            f"the scores are {matrix.dtype} of shape {matrix.shape}; give frames x "
            f"{num_columns} numbers{one_of_batch}"
        )
    if len(matrix) == num_columns != matrix.shape[1]:
        raise InputError(
            f"the scores have {matrix.shape[1]} columns, but the model needs {num_columns}. If "
            "they are columns x frames, transpose them"
        )
    return matrix


class ScoreCheck:
    """Watches an utterance a block of frames at a time, and warns once if it is not log scores."""

    def __init__(self) -> None:
        self._num_scores, self._has_negative, self._has_warned = 0, False, False

    def look_at(self, costs: Floats) -> None:
        """Take the next block, as the negatives of its scores."""
        if not self._has_warned and costs.size > len(costs) and (problem := self._problem(costs)):
            self._has_warned = True
            warn(problem)

    def _problem(self, costs: Floats) -> str | None:
        is_large = costs.size >= _ENOUGH_SCORES
        if costs.max() > 0:
            self._has_negative = True
            if _is_transposed(costs):
                return (
                    "the columns of the scores are distributions, and the rows are not. If they are"
                    " columns x frames, transpose them"
                )
            return None
        if np.all(costs == costs[:, :1]):  # Such as padding, which favours no column.
            return None
        self._num_scores += costs.size
        if is_large or not self._has_negative:
            if _sums_to_one(-costs, axis=1):
                return "the scores look like probabilities; give their logarithms, np.log(scores)"
            if _sums_to_one(np.exp(costs), axis=1):
                return "the scores look like costs; give log probabilities, which are -scores"
        if self._has_negative or self._num_scores < _ENOUGH_SCORES:
            return None
        kind = _kind_of_positive(-costs)
        return kind and (
            f"no score is negative, and they look like {kind}. If they are log scores after all, "
            "subtract their maximum"
        )


def _kind_of_positive(scores: Floats) -> str | None:
    """Say what scores that are neither negative nor normalized look like, unless like logits.

    A frame favours few columns. Those stand out above the rest in logits, and below them in costs.
    """
    low, middle, high = scores.min(axis=1), np.median(scores, axis=1), scores.max(axis=1)
    if high.max() < _LARGEST_PROBABILITY or (
        low.min() > 0 and np.median(high - _PEAK * middle) > 0
    ):
        return "probabilities; give their logarithms, np.log(scores)"
    if np.sum(middle - low) > 1.1 * np.sum(high - middle):
        return "costs; give log probabilities, which are -scores"
    return None


def _sums_to_one(probabilities: Floats, axis: int) -> bool:
    return bool(np.all(np.abs(probabilities.sum(axis=axis) - 1) < _SUM_TOLERANCE))


def _is_transposed(costs: Floats) -> bool:
    """Say whether a square matrix holds log probabilities by columns, which its shape hides."""
    if len(costs) != costs.shape[1] or costs.min() < 0:
        return False
    probabilities = np.exp(-costs)
    return _sums_to_one(probabilities, axis=0) and not _sums_to_one(probabilities, axis=1)
