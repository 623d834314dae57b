"""The result of `CtcDecoder`: the words of the best path, their times, and their confidences."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import INF, Indices, Ints
from wfst.core.caching import cached_property
from wfst.core.errors import InputError
from wfst.core.messages import Message, Option
from wfst.core.symbols import Name
from wfst.machines.fst import Fst
from wfst.machines.model import Model
from wfst.search.lazy_compose.beam_search import BestTokens, Survivors
from wfst.tasks.speech import lattices
from wfst.tasks.speech.ctc.letters import BREAK_LABEL
from wfst.tasks.speech.ctc.rejection import Fit, GreedyPath
from wfst.tasks.speech.ctc.stages import Boosted, CtcStages
from wfst.tasks.speech.ctc.word_lattice import word_lattice
from wfst.tasks.speech.ctc.word_tree import NO_WORD, SPELLED
from wfst.tasks.speech.forced_alignment import Segment
from wfst.tasks.speech.hypothesis import Hypothesis
from wfst.tasks.speech.timed import TimedSegment

# A CTC model is surer than it is right, so costs are scaled by this for the posteriors of words.
_POSTERIOR_SCALE, _POSTERIOR_SCALE_WITHOUT_WORDS = 0.45, 0.85


class PathReader(NamedTuple):
    """What is needed to read the paths of one search."""

    stages: CtcStages
    boosted: Boosted
    frame_rate: float
    lattice_beam: float
    max_mismatch: float | None  # None unless there is a grammar.

    def letters_and_entries(self, taken: Ints) -> tuple[Ints, Ints]:
        """Return by arc the letter that it writes or 0, and the word that it ends or `NO_WORD`."""
        letters = self.stages.letter_by_arc.take(taken[:, self.stages.letter_index])
        letters[letters == BREAK_LABEL] = 0
        return letters, self.stages.tree.entries.take(taken[:, self.boosted.tree_index])

    def name_of(self, entry: int, letters: list[int]) -> str:
        """Return the word of an entry, or the one that `letters` spell."""
        if entry != SPELLED:
            return self.stages.names[entry]
        word = self.stages.letters.text(letters)
        return self.boosted.names.get(word, word)


class CtcHypothesis(Hypothesis):
    """A `Hypothesis` of a `CtcDecoder`. Its segments and its lattice are made when first needed.

    `times` has the frames read after each column of the search. `greedy` is given under a grammar:
    the path is to be rejected should it fit much worse.
    """

    def __init__(
        self,
        reader: PathReader,
        times: Indices,
        best: BestTokens,
        survivors: Survivors | None,
        greedy: GreedyPath | None,
    ) -> None:
        self._path_reader, self._tokens, self._survivors = reader, best.tokens, survivors
        self.cost, self.complete = best.cost, best.complete
        self._times = times
        self._letters, entries = reader.letters_and_entries(best.taken)
        ends = np.flatnonzero(entries != NO_WORD).tolist()
        found = entries[ends].tolist()
        if self._letters[ends[-1] + 1 if ends else 0 :].any():  # The last word is unfinished.
            ends.append(len(entries) - 1)
            found.append(SPELLED)
        self._ends, self.words, begin = ends, [], 0
        for end, entry in zip(ends, found, strict=True):
            if entry == SPELLED:
                letters = self._letters[begin : end + 1]
                self.words.append(reader.name_of(entry, letters[letters != 0].tolist()))
            else:
                self.words.append(reader.stages.names[entry])
            begin = end + 1
        self._fit: Fit | None = None
        if greedy is not None and reader.max_mismatch is not None:
            frames = best.tokens[best.tokens["label"] != 0]
            self._fit = greedy.fit(frames["label"] - 1, frames["frame_cost"])
            if (self._fit.mismatch() if best.complete else INF) > reader.max_mismatch:
                self.rejected, self.words = True, []

    @cached_property
    def segments(self) -> list[Segment]:
        """The words as `TimedSegment`s, each from its first token to its last."""
        if not self.words:
            return []
        columns, labels = self._tokens["frame"], self._tokens["label"]
        written = np.flatnonzero(self._letters)
        after = written.searchsorted(self._ends, "right")
        begins = self._times[columns[written[np.append(0, after[:-1])]]] - 1
        # A token lasts until another is read.
        changes = np.flatnonzero(np.diff(labels[labels != 0], append=0)) + 1
        ends = self._times[changes[changes.searchsorted(columns[written[after - 1]])]]
        begins[1:] = np.maximum(begins[1:], np.minimum(ends[:-1], ends[1:]))  # If a token has two.
        rate = self._path_reader.frame_rate
        rows = zip(self.words, begins.tolist(), ends.tolist(), self._confidences(), strict=True)
        return [TimedSegment(*row, frame_rate=rate) for row in rows]

    def nbest(self, n: int, *, rescore: Model | None = None) -> list[tuple[list[Name], float]]:
        if rescore is not None:
            raise InputError(
                Message(Option("rescore"), " is for static graphs; give that model to a CtcDecoder")
            )
        found = super().nbest(n)
        return [] if self.rejected and not self.complete else found

    def __getstate__(self) -> dict[str, Any]:
        """Pickle the results, and not the decoder."""
        names = ["words", "cost", "complete", "rejected", "segments"]
        state = {name: getattr(self, name) for name in names} | {"_survivors": None}
        if self._survivors is not None or "_lattice" in vars(self):
            state["_lattice"] = self._lattice
        return state

    def _confidences(self) -> list[float | None]:
        if self._survivors is None:
            return [None] * len(self.words)
        lattice, columns = self._lattice, self._tokens["frame"][self._ends]
        symbols = lattice.input_symbols
        assert symbols is not None
        labels = np.array([symbols.label(word) if word in symbols else 0 for word in self.words])
        has_words = self._path_reader.stages.entries is not None
        scale = _POSTERIOR_SCALE if has_words else _POSTERIOR_SCALE_WITHOUT_WORDS
        found = lattices.word_confidences(lattice, labels, self._times[columns], scale)
        if self._fit is None:
            return list(found)
        return [p * chance for p, chance in zip(found, self._fit.chances(columns), strict=True)]

    @cached_property
    def _lattice(self) -> Fst:
        if self._survivors is None:
            raise InputError("a partial result has no lattice; finish the stream first")
        reader = self._path_reader
        trail = self._survivors.trail(len(reader.boosted.graphs))
        trail = trail._replace(frames=self._times[trail.frames].astype(np.int32))
        letters, entries = reader.letters_and_entries(trail.taken)
        return word_lattice(trail, letters, entries, reader.name_of, reader.lattice_beam)
