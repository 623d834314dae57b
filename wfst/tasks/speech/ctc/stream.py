"""One utterance's search by a `CtcDecoder`, whether its frames come at once or in blocks."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wfst.core.arrays import INF, LARGEST_ID, Indices
from wfst.core.errors import InputError, warn
from wfst.core.messages import Message, Option
from wfst.search.frames import EmissionTable, full_table
from wfst.search.lazy_compose.beam_kernels import Pruning, Tokens
from wfst.search.lazy_compose.beam_search import LazyViterbi
from wfst.tasks.speech.ctc.hypothesis import CtcHypothesis, PathReader
from wfst.tasks.speech.ctc.letters import BREAK_LABEL
from wfst.tasks.speech.ctc.logits import LogitReader
from wfst.tasks.speech.ctc.rejection import GreedyPath
from wfst.tasks.speech.ctc.tokens import CtcTokens
from wfst.tasks.speech.decoder import FINISHED, Stream, warn_incomplete
from wfst.tasks.speech.hypothesis import Hypothesis

# Of a larger vocabulary, only so many of a frame's tokens and the blank are tried.
_MAX_TOKENS = 48
_PADDING_FRAMES = 3
_BLOCK = 1 << 18  # Scores that go to the search at once.


class CtcStream(Stream):
    """A `Stream` of a `CtcDecoder`. It keeps no scores, and has a lattice when it is finished."""

    def __init__(
        self, tokens: CtcTokens, reader: PathReader, pruning: Pruning, pool: list[Tokens]
    ) -> None:
        self._logits, self._path_reader = LogitReader(tokens), reader
        self._lazy: LazyViterbi | None = LazyViterbi(reader.boosted.stages, pruning, pool)
        self._times: list[Indices] = [np.zeros(1, np.int64)]
        self._greedy = None
        if reader.max_mismatch is not None:
            self._greedy = GreedyPath(reader.stages.letters.by_column.counts_without(BREAK_LABEL))

    def feed(self, scores: ArrayLike) -> None:
        self._read(scores, ends=False)

    def partial(self) -> Hypothesis:
        search = self._unfinished()
        if search.frames < 0:
            self._read([], ends=False)
        return CtcHypothesis(self._path_reader, self._all_times(), search.best(), None, None)

    def finish(self) -> Hypothesis:
        return self.finish_with([])

    def finish_with(self, scores: ArrayLike) -> Hypothesis:
        """Read the last frames, and end the search."""
        search = self._unfinished()
        self._read(scores, ends=True)
        times = self._all_times()
        found = CtcHypothesis(
            self._path_reader, times, search.best(), search.survivors(), self._greedy
        )
        if not (found.complete or found.rejected):
            warn_incomplete(
                int(times[search.frames]),
                is_dead=search.is_dead,
                is_exact=_is_exact(search.pruning),
            )
        self._lazy = None
        search.release()
        return found

    def _read(self, scores: ArrayLike, *, ends: bool) -> None:
        first, blank = self._logits.num_frames, self._logits.tokens.blank
        search, costs = self._unfinished(), self._logits.costs(scores)
        if ends:
            _warn_of_padding(costs)
        step = max(1, _BLOCK // costs.shape[1])
        for begin in range(0, max(1, len(costs)), step):
            block, frames = _merge_pauses(costs[begin : begin + step], blank, search.pruning.width)
            self._times.append(frames + (first + begin + 1))
            if self._greedy is not None:
                self._greedy.add(block)
            table = _likely_tokens(block, blank, search.pruning)
            search.feed(table, np.arange(len(block)), ends=ends and begin + step >= len(costs))

    def _all_times(self) -> Indices:
        """Return how many frames have been read after each column of the search."""
        self._times = [np.concatenate(self._times)]
        return self._times[0]

    def _unfinished(self) -> LazyViterbi:
        if self._lazy is None:
            raise InputError(FINISHED)
        return self._lazy


def _is_exact(pruning: Pruning) -> bool:
    return pruning.width == INF and pruning.max_active == LARGEST_ID


def _warn_of_padding(costs: NDArray[Any]) -> None:
    """Warn if the last frames favour no token, and the first does. Words would be made up there."""
    if len(costs) > _PADDING_FRAMES and not np.ptp(costs[-_PADDING_FRAMES:]) and np.ptp(costs[0]):
        warn(
            Message(
                "the last frames score all tokens alike, as padding does, so words may be made up "
                "there; cut them off, or give decode_batch the ",
                Option("lengths"),
            )
        )


def _merge_pauses(costs: NDArray[Any], blank: int, beam: float) -> tuple[NDArray[Any], Indices]:
    """Make one frame of each run in which the beam allows only the blank, which changes no path.

    Returns the costs, and the last frame that each row stands for.
    """
    blanks = costs[:, blank].copy()
    is_close = costs <= (blanks + beam)[:, None]
    is_pause = np.bincount(np.flatnonzero(is_close) // costs.shape[1], minlength=len(costs)) == 1
    is_pause[:-1] &= is_pause[1:]
    is_pause[-1:] = False
    kept, skipped = np.flatnonzero(~is_pause), np.flatnonzero(is_pause)
    extra = np.bincount(kept.searchsorted(skipped), blanks[skipped], len(kept))
    merged = costs.take(kept, axis=0)
    rows = np.flatnonzero(extra)
    merged[rows] += extra[rows, None]
    return merged, kept


def _likely_tokens(costs: NDArray[Any], blank: int, pruning: Pruning) -> EmissionTable:
    """Return the table of the tokens that the search is to try at each frame."""
    width = costs.shape[1]
    if width <= _MAX_TOKENS or _is_exact(pruning):
        return full_table(costs.astype(np.float64))
    is_kept = costs <= costs.min(axis=1, keepdims=True) + pruning.width
    crowded = np.flatnonzero(np.count_nonzero(is_kept, axis=1) > _MAX_TOKENS)
    is_kept[crowded] = False
    is_kept[crowded[:, None], costs[crowded].argpartition(_MAX_TOKENS)[:, :_MAX_TOKENS]] = True
    is_kept[:, blank] = True
    cells = np.flatnonzero(is_kept)
    offsets = cells.searchsorted(width * np.arange(len(costs) + 1))
    labels = (cells % width + 1).astype(np.int32)
    return EmissionTable(offsets, labels, costs.take(cells).astype(np.float64), width)
