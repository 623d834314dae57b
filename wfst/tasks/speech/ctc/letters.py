"""The letters that a decoder's stages pass on, and the first stage, which turns tokens into them.

Words are matched letter by letter, so any way of cutting a word into pieces is as good as any
other, and no tokenizer is needed. Tokens and words are folded to lower case if either has only one
case. With a lexicon of pronunciations, each token is a letter.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wfst.algorithms.phi_rho import PhiRhoLabels
from wfst.core.arrays import INF, Flags, Indices, Longs, offsets_of, owners_of, spans
from wfst.core.graph import EPSILON, graph_from_groups
from wfst.core.text.case import DOTLESS_I, DOTTED_CAPITAL_I, lower_case, upper_case
from wfst.core.text.normal_form import nfc
from wfst.search.lazy_compose.stages import StageGraph
from wfst.tasks.speech.ctc.tokens import BREAK, CtcTokens
from wfst.tasks.speech.printed import is_han, is_unspaced

BREAK_LABEL = 1
_PUNCTUATION = '.,!?;:"()¡¿«»“”„…،؟।'
_WIDE_PUNCTUATION = "。、\uff0c\uff01\uff1f\uff1b\uff1a"  # These have no space after them.
_APOSTROPHES = "'\u2019\u02bc"
# Thai, Lao, Tibetan, Burmese and Khmer have words of several letters, and no spaces between them.
_RUNS_ON = re.compile("[\u0e00-\u109f\u1780-\u17ff]").match
_NO_LETTER = "\0"
_HYPHENS = re.compile(r"[-\u2010-\u2015_/\s]+")


class Spellings(NamedTuple):
    """Strings of letters, end to end. One that cannot be spelled is empty."""

    labels: Longs
    offsets: Longs

    @property
    def sizes(self) -> Longs:
        return np.diff(self.offsets)

    def counts_without(self, label: int) -> Longs:
        """Return the size of each string, not counting one label."""
        return np.diff(offsets_of(self.labels != label)[self.offsets])

    def take(self, which: Indices) -> Spellings:
        """Return some of the strings."""
        sizes = self.sizes[which]
        return Spellings(self.labels[spans(self.offsets[which], sizes)], offsets_of(sizes))


def as_spellings(strings: Sequence[Sequence[int]]) -> Spellings:
    """Return lists of labels as `Spellings`."""
    labels = np.array([label for string in strings for label in string], np.int64)
    return Spellings(labels, offsets_of(np.fromiter(map(len, strings), np.int64, len(strings))))


class Letters:
    """The letters of `tokens`, as they must be to spell `words`. Label k + 1 is `names[k]`.

    `words` is None if there is no language model. `as_phones` makes each token a letter, and
    `folds` ignores case even if both have two. `marks` says, for the label of each punctuation mark
    that is to be taken off the ends of words, whether it is itself one of the words.
    """

    def __init__(
        self,
        tokens: CtcTokens,
        words: Sequence[str] | None,
        *,
        as_phones: bool = False,
        folds: bool = False,
    ) -> None:
        spelled, text = "".join(tokens.spellings), "".join(words or ())
        self.has_breaks = tokens.has_breaks and not as_phones
        self._is_turkic = DOTLESS_I in spelled or DOTTED_CAPITAL_I in spelled
        self._is_upper = text.isupper()
        self.has_cased_words = _has_both_cases(text)
        is_cased = _has_both_cases(spelled) and self.has_cased_words and not folds
        self.keeps_case = words is None or is_cased
        known: set[str] = set()
        strings: Sequence[Sequence[str]]
        if as_phones:
            strings = [
                [BREAK if spelling == BREAK else name] if spelling else []
                for name, spelling in zip(tokens.names, tokens.spellings, strict=True)
            ]
        elif words is not None:
            if marks := set(_PUNCTUATION + _WIDE_PUNCTUATION).intersection(spelled):
                known = marks.intersection(words)
            table = {
                ord(mark): f" {mark} " if mark in known else BREAK for mark in _WIDE_PUNCTUATION
            }
            strings = [self._folded(spelling).translate(table) for spelling in tokens.spellings]
        elif not self.has_breaks and any(
            len(s) > 1 and not is_unspaced(s) for s in tokens.spellings
        ):
            strings = [s and s + BREAK for s in tokens.spellings]  # These are phones, or words.
        else:
            strings = tokens.spellings
        self.names = [BREAK, *sorted({letter for string in strings for letter in string} - {BREAK})]
        self.label_of = {name: label for label, name in enumerate(self.names, 1)}
        self.by_column = as_spellings([[self.label_of[c] for c in string] for string in strings])
        self.are_phones, self._has_words = as_phones, words is not None
        self.marks = {
            self.label_of[mark]: mark in known
            for mark in _PUNCTUATION
            if mark in self.label_of and words is not None and not as_phones
        }

    def __len__(self) -> int:
        return len(self.names)

    def ends_word(self) -> Flags:
        """Return, by label, whether a word may end with that letter though no break follows."""
        flags = [
            bool(is_unspaced(name) or (self._has_words and (not self.has_breaks or _RUNS_ON(name))))
            for name in self.names[1:]
        ]
        return np.array([False, False, *flags])

    def stands_alone(self) -> Flags:
        """Return, by label, whether a letter is a Chinese character, which is a word if need be."""
        return np.array([False, *(bool(is_han(name)) for name in self.names)])

    def spell(self, words: Sequence[str]) -> Spellings:
        """Return the letters of each word. Accents that no token has are left off."""
        text = self._folded("\n".join(words) + "\n") if words else ""
        if text.count("\n") != len(words):
            return self.spell([word.replace("\n", BREAK) for word in words])
        foreign = set(text).difference(self.label_of, "\n")
        if foreign:
            text = text.translate(
                {ord(character): self._nearest(character) for character in foreign}
            )
        codes = np.frombuffer(text.encode("utf-32-le", "surrogatepass"), np.uint32)
        label_by_code = np.zeros(1 + int(codes.max(initial=0)), np.int64)
        for letter in set(text).intersection(self.label_of):
            label_by_code[ord(letter)] = self.label_of[letter]
        is_letter = codes != ord("\n")
        offsets = np.append(0, np.flatnonzero(~is_letter) - np.arange(len(words)))
        labels = label_by_code[codes[is_letter]]
        sizes = np.diff(offsets)
        sizes[offsets.searchsorted(np.flatnonzero(labels == 0), "right") - 1] = 0
        return Spellings(labels[spans(offsets[:-1], sizes)], offsets_of(sizes))

    def as_said(self, phrase: str) -> str:
        """Return a phrase as words, without the punctuation that is not said."""
        if phrase.isalpha():
            return phrase
        phrase = _HYPHENS.sub(
            lambda found: found[0] if found[0] in self.label_of else BREAK, phrase
        )
        said = (
            c
            for c in phrase
            if not unicodedata.category(c).startswith("P") or self._nearest(c) != _NO_LETTER
        )
        return BREAK.join(word.strip(_PUNCTUATION) or word for word in "".join(said).split())

    def text(self, labels: Sequence[int]) -> str:
        """Return a word that was spelled with `labels`, in the language model's case."""
        word = "".join([self.names[label - 1] for label in labels])
        if not self.keeps_case and self._is_upper:
            return upper_case(word, turkic=self._is_turkic)
        return nfc(word)

    def topology(self) -> StageGraph:
        """Return the first stage, which merges repeated tokens, drops blanks, and writes letters.

        Input label k + 1 reads column k. State 0 follows a blank, and has an arc for every token.
        The state after a token has only its loop and a failure arc to state 0, so the size is
        linear in the vocabulary. Every path ends by writing a break.
        """
        labels, offsets = self.by_column
        columns, count = owners_of(offsets), len(labels)
        inside = np.arange(1, count + 1)  # The state after each letter of each token.
        is_first = np.isin(np.arange(count), offsets)
        silent, writing = np.flatnonzero(np.diff(offsets) == 0), np.flatnonzero(np.diff(offsets))
        after, end, failure = offsets[writing + 1], count + 1, len(offsets)
        groups = [
            (np.where(is_first, 0, inside - 1), inside, np.where(is_first, columns + 1, 0), labels),
            (0, 0, silent + 1, EPSILON),
            (after, after, writing + 1, EPSILON),
            (after, 0, failure, EPSILON),
            (np.append(0, after), end, EPSILON, BREAK_LABEL),
        ]
        finals = np.append(np.full(end, INF), 0.0)
        graph = graph_from_groups(0, finals, [(*group, 0.0) for group in groups]).graph
        return StageGraph(graph, PhiRhoLabels(failure=failure))

    def _folded(self, text: str) -> str:
        return nfc(text) if self.keeps_case else lower_case(text, turkic=self._is_turkic)

    def _nearest(self, character: str) -> str:
        """Return the letters that stand for a character that is not one, or `_NO_LETTER`."""
        if character in _APOSTROPHES:
            return next((each for each in _APOSTROPHES if each in self.label_of), _NO_LETTER)
        parts = unicodedata.normalize("NFKD", character)
        plain = "".join(part for part in parts if not unicodedata.combining(part))
        for form in character, parts, plain:
            upper = upper_case(form, turkic=self._is_turkic)
            for cased in form, upper, lower_case(upper, turkic=self._is_turkic):
                if cased and all(letter in self.label_of for letter in cased):
                    return cased
        return _NO_LETTER


def _has_both_cases(text: str) -> bool:
    return text != text.lower() and text != text.upper()
