"""A CTC model's output as users hold it, checked and turned into log probabilities."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from wfst.tasks.speech.ctc.tokens import CtcTokens
from wfst.tasks.speech.frame_scores import as_score_matrix


class LogitReader:
    """Reads one utterance, a block of frames at a time. Errors count frames from its start."""

    def __init__(self, tokens: CtcTokens) -> None:
        self.tokens, self.num_frames = tokens, 0

    def costs(self, logits: Any) -> NDArray[np.floating[Any]]:
        """Return the next block as a new frames x tokens array of -ln p, in float32 or float64."""
        matrix = as_score_matrix(logits, len(self.tokens.names))
        costs: NDArray[np.floating[Any]] = matrix.max(axis=1, keepdims=True) - matrix
        costs += np.log(np.exp(-costs).sum(axis=1, keepdims=True))
        self.num_frames += len(costs)
        return costs


def utterances_in(logits: Any, lengths: Any) -> list[Any]:
    """Return the scores of each utterance of a batch, without their padding."""
    return (
        list(logits) if lengths is None else [x[:n] for x, n in zip(logits, lengths, strict=True)]
    )
