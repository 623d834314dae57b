"""A CTC model's output as users hold it, checked and turned into log probabilities."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfst.core.array_likes import detached
from wfst.core.errors import InputError, locate, warn
from wfst.core.messages import Message, Option
from wfst.tasks.speech.ctc.token_marks import PART_OF_CHARACTER
from wfst.tasks.speech.ctc.tokens import UNLISTED_BLANK, CtcTokens
from wfst.tasks.speech.frame_scores import ScoreCheck, as_score_matrix

_Matrix: TypeAlias = NDArray[np.floating[Any]]

_CHUNK = 1 << 16  # Scores that are normalized at once, so that they stay in the cache.
_SAFE_LOG_SUM = 60.0  # A sum of exponentials within this of 1 has neither overflowed nor vanished.
_FRAMES_TO_JUDGE_BLANK = 50  # A second of speech, in which a model's blank is best many times.
_LEAST_SHARE_OF_BLANK = 0.05  # Of the frames in which it is best. Half or more is usual.
_RUNS_OF_A_BLANK = 5  # A token that is held for long is no blank; one that keeps returning may be.


class LogitReader:
    """Reads one utterance, a block of frames at a time. Errors count its frames from 0."""

    def __init__(self, tokens: CtcTokens) -> None:
        self.tokens, self.num_frames = tokens, 0
        self._check = ScoreCheck()
        # The best column of each frame so far; None once the blank has been judged.
        self._best_columns: list[int] | None = []
        self._partial_columns = _partial_columns(tokens)

    def costs(self, logits: Any) -> _Matrix:
        """Return the next block as a new frames x tokens array of -ln p, in float32 or float64.

        Raises `InputError`, and leaves the reader as it was, if the block cannot be used.
        """
        matrix = self.matrix(logits)
        if not len(matrix):
            return np.zeros((0, len(self.tokens.names)), matrix.dtype)
        costs = _normalized_costs(matrix, self.num_frames)
        # One negative score settles that these are logs, unless the shape could hide a transpose.
        is_settled = len(matrix) != matrix.shape[1] and matrix[0].min() < 0
        with np.errstate(over="ignore", invalid="ignore"):
            self._check.look_at(np.negative(matrix[:1] if is_settled else matrix, dtype=np.float64))
        if missing := len(self.tokens.names) - costs.shape[1]:
            costs = np.pad(costs, ((0, 0), (0, missing)), constant_values=np.inf)
        self._check_blank(costs)
        self._check_partial_characters(costs)
        self.num_frames += len(costs)
        return costs

    def matrix(self, logits: Any) -> _Matrix:
        """Return the scores as a frames x columns array of float32 or float64."""
        size = len(self.tokens.names)
        array = _as_array(logits)
        if array.shape in ((0,), (0, 0), (1, 0)):
            return np.zeros((0, size), np.float32)
        while array.ndim > 2 and len(array) == 1:
            array = array[0]
        if array.ndim == 3 and array.shape[1] == 1:  # Frames x batch x tokens, as for a CTC loss.
            array = array[:, 0]
        if array.ndim == 3:
            raise InputError(
                f"the scores have shape {array.shape}, which is a batch; give one utterance, or "
                "call decode_batch"
            )
        if array.ndim == 2 and array.shape[1] != size and self._only_lacks_specials(array.shape[1]):
            size = array.shape[1]
        matrix = as_score_matrix(array, size)
        if matrix.shape[1] != size:
            raise _wrong_columns_error(self.tokens, matrix.shape[1])
        is_single = matrix.dtype.kind == "f" and matrix.dtype.itemsize <= 4
        return np.ascontiguousarray(matrix, np.float32 if is_single else np.float64)

    def _only_lacks_specials(self, num_columns: int) -> bool:
        """A tokenizer may add special tokens such as </s> after the model's last column."""
        names, blank, spellings = self.tokens
        return blank < num_columns < len(names) and not any(spellings[num_columns:])

    def _check_blank(self, costs: _Matrix) -> None:
        """Judge the blank by the first frames, once there are enough."""
        if self._best_columns is None:
            return
        best = self._best_columns + costs[: 4 * _FRAMES_TO_JUDGE_BLANK].argmin(axis=1).tolist()
        if len(best) < _FRAMES_TO_JUDGE_BLANK:
            self._best_columns = best
            return
        if best.count(self.tokens.blank) < _LEAST_SHARE_OF_BLANK * len(best):
            _warn_if_another_is_blank(self.tokens, best)
        self._best_columns = None

    def _check_partial_characters(self, costs: _Matrix) -> None:
        """Warn, once, if the model spells a character by its bytes."""
        if not self._partial_columns:
            return
        best = costs.argmin(axis=1)
        frames = np.flatnonzero(np.isin(best, self._partial_columns))
        if len(frames):
            warn(
                f"at frame {self.num_frames + frames[0]:,} the best token is "
                f"{self.tokens.names[best[frames[0]]]!r}, which is only some bytes of a character. "
                f"Such tokens are not joined, but written as {PART_OF_CHARACTER!r}; use a model "
                "whose tokens are whole characters of this language"
            )
            self._partial_columns = []


def _warn_if_another_is_blank(tokens: CtcTokens, best_columns: list[int]) -> None:
    names, blank, spellings = tokens
    column = int(np.bincount(best_columns).argmax())
    is_best = np.equal(best_columns, column)
    if is_best.mean() < 1 / 3 or np.count_nonzero(is_best[1:] > is_best[:-1]) < _RUNS_OF_A_BLANK:
        return
    problem = (
        f"the blank is taken to be column {blank}, {names[blank]!r}, which is seldom best, while "
        f"column {column}, {names[column]!r}, is best in {is_best.mean():.0%} of the first frames. "
        "If that is the blank, "
    )
    if names[blank:] == [UNLISTED_BLANK] and spellings[column]:
        warn(f"{problem}insert {UNLISTED_BLANK!r} there in the tokens")
    else:
        warn(Message(problem, "pass ", Option("blank", column)))


def _partial_columns(tokens: CtcTokens) -> list[int]:
    if PART_OF_CHARACTER not in "".join(tokens.spellings):
        return []
    pairs = enumerate(zip(tokens.names, tokens.spellings, strict=True))
    return [i for i, (name, text) in pairs if PART_OF_CHARACTER in text and name != text]


def _logits_of(output: Any) -> Any:
    """Return the scores in the output of a model of transformers, and anything else as it is."""
    if isinstance(output, Mapping):
        if "logits" not in output:
            raise InputError(
                "the scores are a mapping without 'logits'; give the array, or for a batch, a list "
                "of the arrays"
            )
        return output["logits"]
    return getattr(output, "logits", output)


def _as_array(logits: Any) -> NDArray[Any]:
    if type(logits) is np.ndarray:
        return logits
    logits = _logits_of(logits)
    if isinstance(logits, list | tuple):
        logits = [detached(item) for item in logits]
    elif hasattr(logits, "detach") and logits.is_floating_point() and logits.element_size() < 4:
        logits = logits.detach().float()  # NumPy has no bfloat16.
    try:
        return np.asarray(detached(logits))
    except ValueError:
        raise InputError(
            "the parts of the scores differ in shape; give just the frames x tokens of one "
            "utterance, or call decode_batch"
        ) from None


def _wrong_columns_error(tokens: CtcTokens, num_columns: int) -> InputError:
    names, blank, _ = tokens
    size, ends_in_blank = len(names), names[blank:] == [UNLISTED_BLANK]
    problem = f"the scores have {num_columns:,} columns, but there are {size:,} tokens"
    if ends_in_blank and num_columns == size - 1:
        return InputError(
            Message(
                f"{problem}, counting a blank after the others. If one of those is the blank, "
                "give its column or its name as ",
                Option("blank"),
            )
        )
    if not ends_in_blank and num_columns == size + 1:
        return InputError(
            Message(
                f"{problem}. If the blank is not {names[blank]!r} but the last column, pass ",
                Option("blank", size),
            )
        )
    counting = ", counting the blank" if ends_in_blank else ""
    added = ", with any added tokens, as its folder has them" if num_columns > size else ""
    return InputError(f"{problem}{counting}; give the tokens of the model that made them{added}")


def _normalized_costs(matrix: _Matrix, first_frame: int) -> _Matrix:
    """Return the negative of the log-softmax of each row."""
    costs = np.empty_like(matrix)
    step = max(1, _CHUNK // matrix.shape[1])
    with np.errstate(all="ignore"):
        for start in range(0, len(matrix), step):
            scores, chunk = matrix[start : start + step], costs[start : start + step]
            # Finding each row's maximum takes longer than all the rest, and few rows need it.
            log_sums = np.log(np.einsum("ij->i", np.exp(scores, out=chunk)))
            np.subtract(log_sums[:, None], scores, out=chunk)
            if not np.abs(log_sums).max() < _SAFE_LOG_SUM:
                rows = np.flatnonzero(~(np.abs(log_sums) < _SAFE_LOG_SUM))
                chunk[rows] = _shifted_costs(scores[rows], first_frame + start + rows)
            np.abs(chunk, out=chunk)  # Rounding can leave the best cost just below 0.
    return costs


def _shifted_costs(scores: _Matrix, frames: NDArray[Any]) -> _Matrix:
    """Normalize rows of any size. Raises `InputError` if one is not a distribution."""
    highest = scores.max(axis=1, keepdims=True)
    if not np.isfinite(highest).all():
        row = int(np.isfinite(highest).argmin())
        frame = f"frame {frames[row]:,}"
        if highest[row, 0] == -np.inf:
            raise InputError(
                f"every score of {frame} is -inf, so no token can be there; if it is padding, cut "
                "it off"
            )
        column = int((scores[row] < np.inf).argmin())
        raise InputError(
            f"{frame} has the score {scores[row, column]} in column {column}; give numbers or "
            "-inf. A model that overflows in half precision may need float32"
        )
    costs: _Matrix = highest - scores
    costs += np.log(np.exp(-costs).sum(axis=1, keepdims=True))
    return costs


def utterances_in(logits: Any, lengths: Any) -> list[Any]:
    """Return the scores of each utterance of a batch, without their padding.

    The batch is a batch x frames x tokens array, a model's output that holds one, or any iterable
    of utterances. `lengths` has the number of frames of each, or is None if none is padded.
    """
    batch = _logits_of(logits)
    if isinstance(batch, str | bytes) or not isinstance(batch, Iterable) or _shape(batch) == ():
        raise InputError(f"the batch is {batch!r}; give a list of the scores of each utterance")
    utterances = list(batch)
    if utterances and _is_one_frame(utterances[0]):
        raise InputError(
            "the scores are frames x tokens, which is one utterance; put it in a list, or call "
            "decode"
        )
    if lengths is None:
        return utterances
    for i, length in enumerate(_as_lengths(lengths, len(utterances), _shape(batch))):
        try:
            utterances[i] = _first_frames(utterances[i], length)
        except InputError as error:
            raise locate(error, index=i, argument="lengths") from None
    return utterances


def _shape(value: Any) -> tuple[int, ...] | None:
    return tuple(value.shape) if hasattr(value, "shape") else None


def _is_one_frame(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return bool(item) and isinstance(item[0], int | float | np.number)
    shape = _shape(item)
    return shape is not None and len(shape) == 1 and shape[0] > 0


def _as_lengths(lengths: Any, size: int, batch_shape: tuple[int, ...] | None) -> list[Any]:
    is_iterable = isinstance(lengths, Iterable) and _shape(lengths) is None
    try:
        array = np.asarray(list(map(detached, lengths)) if is_iterable else detached(lengths))
    except ValueError:
        array = np.array(None)
    subject = Option("lengths", is_subject=True)
    if array.ndim != 1 or array.dtype.kind not in "iuf":
        cure = " must have one number for each utterance: its frames of scores, without padding"
        raise InputError(Message(subject, cure))
    if len(array) != size:
        problem = f" has {len(array):,} numbers, but the batch has {size:,} utterances"
        if batch_shape is not None and batch_shape[1:2] == (len(array),):
            problem += ". If the scores are frames x batch x tokens, swap their first two axes"
        raise InputError(Message(subject, problem))
    if array.dtype.kind == "f" and size and array.max() == 1 and array.min() > 0:
        problem = " has fractions of the longest utterance; multiply by its frames, and round"
        raise InputError(Message(subject, problem))
    return list(array.tolist())


def _first_frames(utterance: Any, length: float) -> Any:
    if not (length >= 0 and float(length).is_integer()):
        raise InputError(f"the length is {length}; give a whole number of frames, 0 or more")
    scores = _logits_of(utterance)
    if _shape(scores) is None:
        scores = _as_array(scores)
    while scores.ndim > 2 and len(scores) == 1:
        scores = scores[0]
    if scores.ndim and length > len(scores):
        raise InputError(
            f"the length is {int(length):,}, but the utterance has {len(scores):,} frames; count "
            "frames of scores, not samples of audio or frames of features"
        )
    return scores[: int(length)] if scores.ndim else scores
