"""The cost of spelling a word that the language model lacks: an n-gram model of letters.

It is estimated from the language model's own words, each counted once, since an unknown word is
spelled like the rare ones. It is a dense table, so the more letters there are, the lower its order.
"""

from __future__ import annotations

import numpy as np

from wfst.core.arrays import Flags, Floats, Indices
from wfst.tasks.speech.ctc.letters import BREAK_LABEL, Letters, Spellings

_MAX_ENTRIES = 64_000


class SpellingModel:
    """`costs[history, label - 1]` is that of a letter, or for a break, of ending the word.

    A history numbers the classes of the last two letters, or of the last one. History 0 begins a
    word. A letter is a class by itself unless there are very many. After a history, a word
    `can_end` without a break, `must_end`, or `cannot_end` since it would end in punctuation.
    """

    def __init__(self, words: Spellings, letters: Letters) -> None:
        size, ends_word, stands_alone = len(letters), letters.ends_word(), letters.stands_alone()
        is_mark = np.isin(np.arange(size + 1), list(letters.marks))
        self._classes = (
            np.arange(-1, size)
            if size**2 <= _MAX_ENTRIES
            else np.where(is_mark, 4, 1 + ends_word + stands_alone)
        )
        self._classes[: BREAK_LABEL + 1] = 0
        self._base = int(self._classes.max()) + 1
        self.num_histories = self._base**2 if size**3 <= _MAX_ENTRIES else self._base
        last = np.arange(self.num_histories) % self._base
        self.can_end: Flags = np.bincount(self._classes, ends_word)[last] > 0
        self.must_end: Flags = np.bincount(self._classes, stands_alone)[last] > 0
        self.cannot_end: Flags = np.bincount(self._classes, is_mark)[last] > 0
        histories, labels = self._events(words)
        counts = np.bincount(histories * size + labels - 1, minlength=self.num_histories * size)
        counts = counts.reshape(-1, self._base, size)
        probabilities = np.full(size, 1 / size)
        for each in counts.sum(axis=(0, 1)), counts.sum(axis=0), counts:  # Witten-Bell smoothing.
            seen = np.maximum(1, np.count_nonzero(each, axis=-1, keepdims=True))
            probabilities = (each + seen * probabilities) / (
                each.sum(axis=-1, keepdims=True) + seen
            )
        self.costs: Floats = -np.log(probabilities).reshape(-1, size)

    def after(self, histories: Indices, labels: Indices) -> Indices:
        """Return the history that follows each of `histories` and its letter."""
        following: Indices = (histories * self._base + self._classes[labels]) % self.num_histories
        return following

    def word_costs(self, words: Spellings) -> Floats:
        """Return the cost of spelling each word, and ending it."""
        histories, labels = self._events(words)
        begins = words.offsets[:-1] + np.arange(len(words.sizes))
        return np.add.reduceat(self.costs[histories, labels - 1], begins)

    def _events(self, words: Spellings) -> tuple[Indices, Indices]:
        """Return the letters of the words, with a break after each word, and their histories."""
        labels = np.insert(words.labels, words.offsets[1:], BREAK_LABEL)
        last = np.roll(self._classes[labels], 1)
        return (
            np.where(last > 0, np.roll(last, 1), 0) * self._base + last
        ) % self.num_histories, labels
