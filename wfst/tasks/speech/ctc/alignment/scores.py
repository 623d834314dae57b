"""A recording's scores as alignment reads them: the greedy path, and the costs of a few columns.

A cost is counted from the frame's best, in units of the model's contrast: what a token usually
costs where it was not spoken. So one set of penalties suits sharp models and soft ones.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from wfst.core.arrays import INF, Floats, Longs, offsets_of
from wfst.tasks.speech.ctc.alignment.spelling import TokenSpeller
from wfst.tasks.speech.ctc.logits import LogitReader
from wfst.tasks.speech.ctc.tokens import BREAK, CtcTokens

# The first input labels of a graph. After BLANK, they tell a frame's place in a greedy token that
# has letters: its only frame, its first, its last, or none of those.
BLANK, ONLY, FIRST, LAST, OTHER, FIRST_TOKEN = range(1, 7)

_SCORES_PER_BLOCK = 1 << 21
_SAMPLE = 400
_LEAST_CONTRAST, _MOST_CONTRAST = 5.0, 30.0
_HIGHEST_COST = 2.0  # So that a score of -inf rules no word out.


class Heard:
    """The scores, and the greedy path's tokens that have letters.

    Token i has column `columns[i]` from frame `begins[i]` to `ends[i]`, and its letters are
    `letters[offsets[i] : offsets[i + 1]]`. `best`, `best_costs` and `is_sound` are by frame.
    """

    def __init__(self, tokens: CtcTokens, speller: TokenSpeller, logits: Any) -> None:
        reader = LogitReader(tokens)
        self._tokens, self._scores = tokens, reader.matrix(logits)
        self.num_frames, width = self._scores.shape
        self._silent = np.array([column for column in speller.silent if column < width])
        self.best, self.best_costs = np.zeros(self.num_frames, np.int64), np.zeros(self.num_frames)
        step = max(1, _SCORES_PER_BLOCK // width)
        for first in range(0, self.num_frames, step):
            block = slice(first, first + step)
            costs = reader.costs(self._scores[block])
            self.best[block] = best = costs.argmin(axis=1)
            self.best_costs[block] = costs[np.arange(len(best)), best]

        bounds = np.flatnonzero(np.diff(self.best, prepend=-1, append=-1))
        texts = [speller.texts[column] for column in self.best[bounds[:-1]].tolist()]
        letters = [text.replace(BREAK, "") for text in texts]
        sizes = np.array(list(map(len, letters)), np.int64)
        self.begins, self.ends = bounds[:-1][sizes > 0], bounds[1:][sizes > 0]
        self.columns, self.is_sound = self.best[self.begins], np.repeat(sizes > 0, np.diff(bounds))
        self.letters, self.offsets = "".join(letters), offsets_of(sizes[sizes > 0])
        word_sizes = np.array(list(map(len, "".join(texts).split(BREAK))))
        self.has_breaks = len(word_sizes) > 1
        self.begins_word = np.isin(self.offsets[:-1], offsets_of(word_sizes)) | (
            not self.has_breaks
        )

        self._places = np.full(self.num_frames, OTHER)
        self._places[self.ends - 1] = LAST
        self._places[self.begins] = np.where(self.ends - self.begins == 1, ONLY, FIRST)
        self.contrast = self._contrast()

    def costs(self, begin: int, end: int, columns: Longs) -> Floats:
        """Return frames x labels of costs. The labels from FIRST_TOKEN on are the `columns`."""
        frames = np.arange(begin, end)
        costs = np.full((end - begin, FIRST_TOKEN - 1 + len(columns)), INF)
        costs[:, BLANK - 1] = self._relative_costs(frames, self._silent).min(axis=1)
        costs[:, FIRST_TOKEN - 1 :] = self._relative_costs(frames, columns)
        costs /= self.contrast
        np.minimum(costs, _HIGHEST_COST, out=costs)
        costs[:, BLANK : FIRST_TOKEN - 1] = INF
        costs[frames - begin, self._places[begin:end] - 1] = 0.0
        return costs

    def text(self, begin: int, end: int) -> str:
        """Return what the greedy path writes in these frames."""
        best = self.best[begin:end]
        columns = best[np.diff(best, prepend=-1) != 0].tolist()
        return " ".join("".join(self._tokens.spellings[column] for column in columns).split())

    def _relative_costs(self, frames: Longs, columns: Longs) -> Floats:
        best = self._scores[frames, self.best[frames]].astype(np.float64)
        costs: Floats = best[:, None] - self._scores[np.ix_(frames, columns)]
        return costs

    def _contrast(self) -> float:
        if not len(self.columns):
            return _LEAST_CONTRAST
        frames = np.arange(0, self.num_frames, 1 + self.num_frames // _SAMPLE)
        costs = self._relative_costs(frames, self.columns[:: 1 + len(self.columns) // _SAMPLE])
        return float(np.clip(np.median(costs), _LEAST_CONTRAST, _MOST_CONTRAST))
