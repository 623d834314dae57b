"""Turns the best path of an alignment into words, tokens and untranscribed speech, with times."""

from __future__ import annotations

import math
from functools import partial
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Longs, offsets_of
from wfst.tasks.speech.ctc.alignment.anchors import entropy
from wfst.tasks.speech.ctc.alignment.graph import (
    BETWEEN,
    GAP,
    OPEN_WORD,
    TOKEN_BEGINS,
    TOKEN_GOES_ON,
    Boundary,
    sentences_of,
)
from wfst.tasks.speech.ctc.alignment.scores import Heard
from wfst.tasks.speech.ctc.alignment.spelling import Word
from wfst.tasks.speech.printed import is_symbol, is_unspaced
from wfst.tasks.speech.timed import TimedAlignment, TimedSegment

_UNCHECKED = 0.5  # The confidence of a word that is known only by its place between others.
_PREDICTABLE = 0.35  # In a common phrase, a letter has this share of its information alone.
_MARGIN = 3.0  # In nats: how far a stretch's evidence must be above what chance would give.
_LETTERS_PER_SYMBOL = 5
# Beside a gap, a sentence must be heard in this share of its letters, or in so many.
_LEAST_SHARE, _ENOUGH_LETTERS = 0.6, 4


class FramePath(NamedTuple):
    """How each frame is read. A cost is counted from the frame's best, in nats."""

    words: Longs
    roles: Longs
    columns: Longs
    costs: Floats


class TimedPath:
    """The frames of each word on a path, less the words that it matched only by chance."""

    def __init__(
        self,
        path: FramePath,
        words: list[Word],
        boundaries: list[Boundary],
        heard: Heard,
        frame_rate: float,
    ) -> None:
        self._path, self._words, self._heard, self._frame_rate = path, words, heard, frame_rate
        path.roles[(path.roles >= OPEN_WORD) & ~heard.is_sound] = BETWEEN

        frames = np.flatnonzero((path.roles != BETWEEN) & (path.roles != GAP))
        numbers = np.arange(len(words))
        firsts, lasts = (
            path.words[frames].searchsorted(numbers, side) for side in ("left", "right")
        )
        self.is_spoken = firsts < lasts
        frames = np.append(frames, 0)
        self._begins, self._ends = frames[firsts], frames[lasts - 1] + 1
        self._is_open = np.isin(numbers, path.words[path.roles == OPEN_WORD])
        while self._dismiss_chance_matches():
            pass
        self._share_out_open_words()
        agreement = self._agreement()
        for sentence in map(np.array, sentences_of(boundaries)):
            spoken = sentence[self.is_spoken[sentence]]
            if len(spoken) and not self._is_supported(sentence, spoken, agreement):
                self._dismiss(spoken)
        for word in np.flatnonzero(self.is_spoken & self._is_open).tolist():
            if words[word].spellings and self._is_stray_letter(word, word):
                self._dismiss(np.array([word]))
            else:
                self._part_from_gap(word, boundaries[word], boundaries[word + 1])

    def shares_in_common(self) -> tuple[float, float]:
        """Return the share of the words that are heard as spelled, and of tokens not in gaps."""
        in_gaps = np.count_nonzero(self._path.roles[self._heard.begins] == GAP)
        of_speech = 1 - in_gaps / max(1, len(self._heard.begins))
        return float(np.mean(self.is_spoken & ~self._is_open)), float(of_speech)

    def alignment(self, printed: list[str], audible: list[int], names: list[str]) -> TimedAlignment:
        """Return the result. The words that were searched for are `audible`, among `printed`."""
        path, heard = self._path, self._heard
        segment = partial(TimedSegment, frame_rate=self._frame_rate)
        costs = path.costs + heard.best_costs
        probabilities = np.exp(-costs)
        confidences = np.where(self._is_open, _UNCHECKED, self._word_means(probabilities))
        found = zip(self._begins.tolist(), self._ends.tolist(), confidences.tolist(), strict=True)
        spoken = {i: x for i, x, said in zip(audible, found, self.is_spoken, strict=True) if said}
        words, time = [], next(iter(spoken.values()), (0,))[0]
        for i, word in enumerate(printed):
            words.append(segment(word, *spoken.get(i, (time, time, 0.0)), spoken=i in spoken))
            time = words[-1].end

        begins_token = path.roles == TOKEN_BEGINS
        begins_token[heard.begins] |= path.roles[heard.begins] == OPEN_WORD
        goes_on = np.isin(path.roles, (TOKEN_GOES_ON, OPEN_WORD)) & ~begins_token
        begins, stops = np.flatnonzero(begins_token), np.flatnonzero(np.append(~goes_on, True))
        ends = stops[stops.searchsorted(begins, "right")]
        means = _sums(probabilities, begins, ends) / (ends - begins)
        fields = (path.columns[begins], begins, ends, np.minimum(means, 1.0))
        tokens = [
            segment(names[c], *rest) for c, *rest in zip(*(f.tolist() for f in fields), strict=True)
        ]

        in_gaps = np.flatnonzero(path.roles == GAP)
        words_before = self._begins[self.is_spoken].searchsorted(in_gaps)
        gaps = np.split(in_gaps, 1 + np.flatnonzero(np.diff(words_before)))
        spans = [(int(gap[0]), int(gap[-1]) + 1) for gap in gaps if len(gap)]
        return TimedAlignment(
            words,
            tokens,
            float(costs.sum()),
            untranscribed=[segment(heard.text(*span), *span) for span in spans],
            duration=heard.num_frames / self._frame_rate,
        )

    def _word_means(self, values: Floats) -> Floats:
        """Average over each word's frames, but for those that are blank on the greedy path too."""
        counted = (self._path.roles != BETWEEN) | self._heard.is_sound | (self._path.costs > 0)
        begins, ends = self._begins * self.is_spoken, self._ends * self.is_spoken
        means = _sums(values * counted, begins, ends) / np.maximum(
            1, _sums(1.0 * counted, begins, ends)
        )
        return np.asarray(np.minimum(means, 1.0))

    def _dismiss_chance_matches(self) -> bool:
        """Give up stretches of words that chance would explain, and say whether there were any.

        Where both the text and the speech go their own ways, a few words such as "of the" are
        bound to be in both. The more places there were to find them, the more letters must match.
        """
        spoken, path, heard = np.flatnonzero(self.is_spoken), self._path, self._heard
        in_gaps = heard.begins[path.roles[heard.begins] == GAP]
        if len(spoken) in (0, len(self._words)) or not len(in_gaps):
            return False
        # By place between spoken words: how many words and how many tokens are left over there.
        skipped = np.diff(spoken, prepend=-1, append=len(self._words)) - 1
        extra = np.diff(in_gaps.searchsorted(self._begins[spoken]), prepend=0, append=len(in_gaps))
        bounds = np.union1d([0, len(spoken)], np.flatnonzero(skipped + extra))
        letters = [self._words[i].letters for i in spoken.tolist()]
        evidence = self._agreement()[spoken] * list(map(len, letters))
        evidence *= _PREDICTABLE * entropy("".join(letters) + heard.letters)
        for first, last in pairwise(bounds.tolist()):
            unspoken = int(skipped[[first, last]].sum())
            places = unspoken * int(extra[[first, last]].sum())
            if (
                places
                and unspoken >= last - first
                and evidence[first:last].sum() < math.log(places) + _MARGIN
            ):
                self._dismiss(spoken[first:last])
        return bool(self.is_spoken.sum() < len(spoken))

    def _agreement(self) -> Floats:
        """Return how far each word is heard as it is spelled, from 0 to 1."""
        means = self._word_means(np.exp(-self._path.costs))
        return np.where(self._is_open, 0.0, np.maximum(2 * means - 1, 0.0))

    def _is_supported(self, sentence: Longs, spoken: Longs, agreement: Floats) -> bool:
        """Say whether the `spoken` words of a sentence are more than a heading that took speech.

        Any speech fits the number of "Chapter 11", so it shows nothing if "Chapter" is not heard.
        Nor does a page number, or a few letters, where there is speech to spare.
        """
        heard, words = self._heard, self._words
        first, last = heard.begins.searchsorted([self._begins[spoken[0]], self._ends[spoken[-1]]])
        meets_gap = GAP in self._path.roles[heard.begins[max(0, first - 1) : last + 1]]
        spelled = sum(len(words[i].letters) for i in sentence if not words[i].is_open)
        if not self._is_open[spoken].all():
            matched = sum(agreement[i] * len(words[i].letters) for i in spoken)
            return not meets_gap or bool(matched >= min(_ENOUGH_LETTERS, _LEAST_SHARE * spelled))
        longest = sum(_longest_size(words[i].printed) for i in spoken)
        is_too_long = heard.offsets[last] - heard.offsets[first] > longest
        return not (
            spelled or meets_gap or is_too_long or self._is_stray_letter(spoken[0], spoken[-1])
        )

    def _is_stray_letter(self, first_word: int, last_word: int) -> bool:
        """Say whether only one letter is heard in these words. A Chinese character is more."""
        heard = self._heard
        first, last = heard.begins.searchsorted([self._begins[first_word], self._ends[last_word]])
        letters = heard.letters[heard.offsets[first] : heard.offsets[last]]
        return len(letters) < 2 and not is_unspaced(letters)

    def _dismiss(self, words: Longs) -> None:
        """Mark a stretch of words as not spoken, and their speech as untranscribed."""
        self.is_spoken[words] = False
        self._give_role(self._begins[words[0]], self._ends[words[-1]], GAP)

    def _share_out_open_words(self) -> None:
        """Divide the speech of adjacent open words, as in "$5 & $10", by pauses and by length."""
        heard, spoken = self._heard, np.flatnonzero(self.is_spoken)
        gaps_before = np.cumsum(self._path.roles == GAP)[self._begins[spoken]].tolist()
        marked = zip(spoken.tolist(), self._is_open[spoken].tolist(), gaps_before, strict=True)
        for (is_open, _), group in groupby(marked, lambda item: item[1:]):
            run = [item[0] for item in group]
            if not is_open or len(run) == 1:
                continue
            first, last = heard.begins.searchsorted([self._begins[run[0]], self._ends[run[-1]]])
            places = first + 1 + np.flatnonzero(heard.begins_word[first + 1 : last])
            if len(places) < len(run) - 1:
                continue
            sizes = offsets_of(np.array([_spoken_size(self._words[i].printed) for i in run]))
            pauses = self._pauses(places)
            taken = 0
            for k, (word, following) in enumerate(pairwise(run), 1):
                free = slice(taken, len(places) - (len(run) - 1 - k))
                expected = first + (last - first) * sizes[k] / sizes[-1]
                distances = abs(places[free] - expected) * len(run) / (last - first)
                taken += int((pauses[free] - distances).argmax()) + 1
                self._ends[word] = heard.ends[places[taken - 1] - 1]
                self._begins[following] = heard.begins[places[taken - 1]]

    def _part_from_gap(self, word: int, before: Boundary, after: Boundary) -> None:
        """Choose, by pauses and by length, where an open word meets untranscribed speech.

        The search cannot tell the two apart. It also takes a short gap for a part of the word,
        which shows if that makes the word too long, and it begins or ends a sentence.
        """
        heard, roles = self._heard, self._path.roles
        first, last = heard.begins.searchsorted([self._begins[word], self._ends[word]]).tolist()
        size = _spoken_size(self._words[word].printed)
        longest = _longest_size(self._words[word].printed)
        low, high = first, last  # The tokens that the word may take.
        while low > max(0, last - longest) and roles[heard.begins[low - 1]] == GAP:
            low -= 1
        while high < min(len(heard.begins), first + longest) and roles[heard.begins[high]] == GAP:
            high += 1
        moves_begin, moves_end = low < first, high > last
        if not (moves_begin or moves_end) and heard.offsets[last] - heard.offsets[first] > longest:
            moves_begin, moves_end = before.ends_sentence, after.ends_sentence
        places = np.arange(max(low, 1), last) if moves_begin else np.arange(first, high) + 1
        places = places[places < len(heard.begins)]
        sizes = abs(heard.offsets[places] - heard.offsets[last if moves_begin else first])
        fits = heard.begins_word[places] & (sizes <= longest)
        if moves_begin == moves_end or not fits.any():
            return
        merits = self._pauses(places) - abs(sizes - size) / longest
        place = int(places[fits][merits[fits].argmax()])
        self._give_role(self._begins[word], self._ends[word], GAP)
        if moves_begin:
            self._begins[word] = heard.begins[place]
        else:
            self._ends[word] = heard.ends[place - 1]
        self._give_role(self._begins[word], self._ends[word], OPEN_WORD)

    def _give_role(self, begin: int, end: int, role: int) -> None:
        """Read these frames as the greedy path does, as a gap or as an open word."""
        self._path.roles[begin:end] = np.where(self._heard.is_sound[begin:end], role, BETWEEN)
        self._path.costs[begin:end] = 0.0

    def _pauses(self, tokens: Longs) -> Floats:
        """Return the seconds between each of these greedy tokens and the one before it."""
        return (self._heard.begins[tokens] - self._heard.ends[tokens - 1]) / self._frame_rate


def _spoken_size(word: str) -> int:
    """Guess how many letters a number or an abbreviation has in full. A zero is seldom said."""
    return sum(_LETTERS_PER_SYMBOL if is_symbol(c) and c != "0" else 2 * c.isalnum() for c in word)


def _longest_size(word: str) -> int:
    return 2 * _spoken_size(word) + _LETTERS_PER_SYMBOL


def _sums(values: Floats, begins: Longs, ends: Longs) -> Floats:
    totals = np.append(0.0, np.cumsum(values))
    return np.asarray(totals[ends] - totals[begins])
