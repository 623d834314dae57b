"""A CTC decoder's stages: tokens to letters, hotwords, letters to words, and a language model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wfst.algorithms.phi_rho import ABSENT
from wfst.core.arrays import INF, Flags, Floats, Ints
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, warn
from wfst.core.graph import EPSILON
from wfst.core.messages import Message, Option, listing
from wfst.machines.fst import Fst
from wfst.models.ngram.model import NGram
from wfst.search.lazy_compose.stages import StageGraph, Stages, join_stages, pack
from wfst.tasks.speech.ctc.hotwords import hotword_stage
from wfst.tasks.speech.ctc.language import Language, language_of
from wfst.tasks.speech.ctc.letters import BREAK_LABEL, Letters, Spellings, as_spellings
from wfst.tasks.speech.ctc.punctuation import punctuation_stage
from wfst.tasks.speech.ctc.spelling_model import SpellingModel
from wfst.tasks.speech.ctc.tokens import BREAK, CtcTokens
from wfst.tasks.speech.ctc.word_tree import (
    Entries,
    UnknownWords,
    any_words,
    build_word_tree,
    spell_grammar,
)
from wfst.tasks.speech.lexicon import Lexicon
from wfst.tasks.speech.word_forms import WordIndex, folded

Hotwords = tuple[tuple[str, float | None], ...]  # Each phrase, and any bonus of its own.
# Before its bonus, a hotword is made as likely as a word with this unigram cost, unless it is more.
_HOTWORD_COST = 8.0
_LONG_HOTWORD = 5  # Letters. A shorter word is more easily heard by chance, so is favoured less.
_UNKNOWN_COST = 9.0
_CACHED_HOTWORD_LISTS = 8
_SPELLING_WEIGHT = 0.7  # Times `lm_weight`. The acoustic model has learned to spell too.


class Weights(NamedTuple):
    """The options of `CtcDecoder` that set the costs of its stages."""

    lm_weight: float
    word_bonus: float
    unknown_cost: float | None
    hotword_bonus: float


class Boosted(NamedTuple):
    """The stages for one list of hotwords."""

    graphs: list[StageGraph]
    stages: Stages
    tree_index: int
    names: dict[str, str]  # For a hotword that has to be spelled: how it is written.


class CtcStages:
    """The stages of one decoder, packed for the search.

    `names[k]` is the word of entry k of the `tree`. If there is a `lexicon`, only its words can be
    found; it is a list of words, or a `Lexicon` whose phones are tokens.
    """

    def __init__(
        self,
        tokens: CtcTokens,
        lm: NGram | Fst | None,
        lexicon: Lexicon | list[str] | None,
        weights: Weights,
    ) -> None:
        self.weights = weights
        self.language = None if lm is None else language_of(lm, weights.lm_weight)
        self.unknown: UnknownWords | None = None
        if self.language is None and lexicon is None:
            self.letters, self.names = Letters(tokens, None), list[str]()
            self.entries, self.tree = None, any_words(self.letters.ends_word())
        else:
            self.entries = self._list_entries(tokens, lexicon)
            self.tree = build_word_tree(self.entries, self.letters.ends_word(), self.unknown)
        self._front = [self.letters.topology()]  # The stages before any hotwords.
        if self.letters.marks:
            self._front.append(punctuation_stage(self.letters))
        self.letter_index = len(self._front) - 1
        self.letter_by_arc = np.append(self._front[-1].graph.outputs, EPSILON)
        last = self._last_stages()
        self._graphs = [*self._front, self.tree.stage, *last]
        self._packed = [
            *(pack(stage, is_first=i == 0) for i, stage in enumerate(self._front)),
            pack(self.tree.stage, is_first=False, look_ahead=self.tree.look_ahead),
            *(pack(stage, is_first=False) for stage in last),
        ]
        joined = join_stages(self._graphs, self._packed)
        self._plain = Boosted(self._graphs, joined, len(self._front), {})
        self._boosted = lru_cache(_CACHED_HOTWORD_LISTS)(self._with_hotwords)

    @property
    def is_closed(self) -> bool:
        """Whether only listed words can be found."""
        return self.entries is not None and self.unknown is None

    def boosted(self, hotwords: Hotwords) -> Boosted:
        """Return the stages, with one for `hotwords` if there are any."""
        if not hotwords:
            return self._plain
        boosted, unusable = self._boosted(hotwords)
        if unusable:
            lack = (
                "are not among the decoder's words" if self.is_closed else "the tokens cannot spell"
            )
            warn(
                f"hotwords that {lack} are left out: {listing(unusable)}. Write each as it is said"
            )
        return boosted

    # The known words

    def _list_entries(self, tokens: CtcTokens, lexicon: Lexicon | list[str] | None) -> Entries:
        """Set `letters`, `names` and `unknown`, and return the entries of the tree."""
        language, weight, bonus = self.language, self.weights.lm_weight, self.weights.word_bonus
        if lexicon is None:
            assert language is not None
            names, labels, charges = language.words, language.labels, language.charges
            self.letters = Letters(tokens, names, folds=language.is_grammar)
            said = list(map(self.letters.as_said, names)) if language.is_grammar else names
            spellings, costs = self.letters.spell(said), np.zeros(len(names))
        else:
            names, spellings, costs = self._read_lexicon(tokens, lexicon)
            names, labels, charges, extra = self._in_language(names)
            costs = weight * costs + extra
        kept = np.flatnonzero((spellings.sizes > 0) & (costs < INF))
        self._check_spelled(names, spellings.sizes > 0, charges, is_listed=lexicon is not None)
        self.names = names if len(kept) == len(names) else [names[i] for i in kept.tolist()]
        entries = Entries(spellings.take(kept), labels[kept], costs[kept] - bonus, charges[kept])
        is_open = lexicon is None and self.weights.unknown_cost != INF
        if language is not None and language.unknown_label != ABSENT and is_open:
            self.unknown = UnknownWords(
                model=SpellingModel(entries.spellings, self.letters),
                weight=weight * _SPELLING_WEIGHT,
                label=language.unknown_label,
                cost=self._unknown_cost(language) - bonus,
                charge=language.unknown_charge,
            )
        elif not len(kept):
            raise InputError(
                Message("no word is both in ", Option("lm"), " and in ", Option("lexicon"))
            )
        return entries

    def _last_stages(self) -> list[StageGraph]:
        """Return the language model's stage, unless it is a grammar that can go into the `tree`."""
        language, plain = self.language, self.tree
        if language is None or self.entries is None:
            return []
        if language.is_grammar and language.unknown_label == ABSENT:
            ends_word = self.letters.ends_word()
            self.tree = spell_grammar(plain, self.entries, ends_word, language.stage.graph)
        return [language.stage] if self.tree is plain else []

    def _unknown_cost(self, language: Language) -> float:
        """Return what an unknown word costs before the language model reads it.

        It replaces the cost that an n-gram model gives <unk>, which is often just a floor.
        """
        if language.is_grammar:
            return 0.0
        cost = self.weights.unknown_cost
        if cost is None:  # The fewer words a model has, the more often it meets another.
            cost = min(_UNKNOWN_COST, math.log(len(language.words) + 1))
        return self.weights.lm_weight * cost - language.unknown_charge

    def _read_lexicon(
        self, tokens: CtcTokens, lexicon: Lexicon | list[str]
    ) -> tuple[list[str], Spellings, Floats]:
        """Set `letters`, and return the word, the letters and the cost of each entry."""
        if not isinstance(lexicon, Lexicon):
            self.letters = Letters(tokens, lexicon, folds=True)
            said = list(map(self.letters.as_said, lexicon))
            return lexicon, self.letters.spell(said), np.zeros(len(lexicon))
        entries, index = list(lexicon), WordIndex(tokens.names)
        names, costs = [e.word for e in entries], -np.log([e.probability for e in entries])
        spelling_of = dict(zip(tokens.names, tokens.spellings, strict=True))
        token_of = {p: p if p in spelling_of else index.find(p) for p in lexicon.phones}
        if foreign := [phone for phone, token in token_of.items() if token is None]:
            warn(f"words with phones that are not tokens are left out: {listing(foreign)}")
        strings = [[token_of[phone] for phone in entry.phones] for entry in entries]
        usable = [[] if None in string else list(map(str, string)) for string in strings]
        said = ["".join(map(spelling_of.__getitem__, string)).strip(BREAK) for string in usable]
        as_written = sum(folded(a) == folded(b) for a, b in zip(names[:1000], said, strict=False))
        if tokens.has_breaks and 2 * as_written > len(names[:1000]):
            self.letters = Letters(tokens, names)
            return names, self.letters.spell(said), costs
        self.letters = Letters(tokens, names, as_phones=True)
        label_of = self.letters.label_of
        labels = [[label_of[t] for t in string if spelling_of[t].strip(BREAK)] for string in usable]
        return names, as_spellings(labels), costs

    def _in_language(self, names: list[str]) -> tuple[list[str], Ints, Floats, Floats]:
        """Return a lexicon's words as the language model has them, their labels, their charges,
        and what they cost besides. One that the model cannot read has an infinite cost.
        """
        language, count = self.language, len(names)
        if language is None:
            numbers = {name: i for i, name in enumerate(dict.fromkeys(names), 1)}
            labels = np.array([numbers[name] for name in names], np.int32)
            return (
                names,
                labels,
                np.zeros(count),
                np.full(count, self.weights.lm_weight * np.log(len(numbers))),
            )
        position_of, index = {w: i for i, w in enumerate(language.words)}, WordIndex(language.words)
        listed = [name if name in position_of else index.find(name) or name for name in names]
        positions = np.array([position_of.get(name, -1) for name in listed])
        if language.is_grammar and (lost := sorted(set(language.words).difference(listed))):
            warn(f"the lexicon lacks words of the grammar, which cannot be found: {listing(lost)}")
        can_read = language.unknown_label != ABSENT and self.weights.unknown_cost != INF
        extra = INF
        if can_read:  # The words that the model lacks share the probability of an unknown one.
            share = np.log(max(1, int(np.count_nonzero(positions < 0))))
            extra = self._unknown_cost(language) + self.weights.lm_weight * share
        return (
            listed,
            np.append(language.labels, np.int32(language.unknown_label))[positions],
            np.append(language.charges, language.unknown_charge)[positions],
            np.where(positions < 0, extra, 0.0),
        )

    def _check_spelled(
        self, names: Sequence[str], is_spelled: Flags, charges: Floats, *, is_listed: bool
    ) -> None:
        """Raise `InputError` if no word can be spelled, and warn if one that matters cannot."""
        lost = np.flatnonzero(~is_spelled)
        if not len(lost):
            return
        shown = listing([names[i] for i in lost[np.argsort(charges[lost], kind="stable")].tolist()])
        cure = f"The letters are: {listing(self.letters.names[1:])}. Write each word as it is said"
        if sum(names[i].startswith(("▁", "##")) for i in lost.tolist()) > len(names) / 10:
            raise InputError(
                f"the language model is over word pieces, such as {shown}; give one of words"
            )
        if len(lost) == len(names):
            raise InputError(f"the tokens can spell none of the words: {shown}. {cure}")
        is_grammar = self.language is not None and self.language.is_grammar
        if is_grammar or (is_listed and self.letters.has_breaks) or 2 * len(lost) > len(names):
            warn(f"the tokens cannot spell these words, so they cannot be found: {shown}. {cure}")

    # Hotwords

    def _with_hotwords(self, hotwords: Hotwords) -> tuple[Boosted, list[str]]:
        """Return the stages, and the phrases that cannot be found."""
        letters, ends_word = self.letters, self.letters.ends_word().tolist()
        stands_alone = self._stands_alone
        phrases = [self._words_of(phrase) for phrase, _ in hotwords]
        words = list(dict.fromkeys(word for phrase in phrases for word in phrase))
        found = dict(zip(words, self._spell_hotwords(words), strict=True))
        bonuses: dict[tuple[int, ...], float] = {}
        unusable = []
        for (phrase, bonus), parts in zip(hotwords, phrases, strict=True):
            if not parts or not all(found[word][0] for word in parts):
                unusable.append(phrase)
                continue
            pattern = [] if ends_word[found[parts[0]][0][0]] else [BREAK_LABEL]
            for word in parts:
                labels = found[word][0]
                pattern += labels if ends_word[labels[-1]] else [*labels, BREAK_LABEL]
            share = 1.0
            if bonus is None:
                size = sum(
                    1 + 2 * stands_alone[label] for word in parts for label in found[word][0]
                )
                bonus, share = self.weights.hotword_bonus, min(1.0, (size / _LONG_HOTWORD) ** 2)
            total = sum(bonus + (found[word][1] if bonus > 0 else 0.0) for word in parts)
            bonuses[tuple(pattern)] = share * total
        stage, at = hotword_stage(bonuses, len(letters)), len(self._front)
        graphs = [*self._graphs[:at], stage, *self._graphs[at:]]
        packed = [*self._packed[:at], pack(stage, is_first=False), *self._packed[at:]]
        names = {letters.text(found[w][0]): w for w in words} if letters.has_cased_words else {}
        return Boosted(graphs, join_stages(graphs, packed), at + 1, names), unusable

    def _words_of(self, phrase: str) -> list[str]:
        return phrase.split() if self.letters.are_phones else self.letters.as_said(phrase).split()

    def _spell_hotwords(self, words: list[str]) -> list[tuple[list[int], float]]:
        """Return each word's letters, if it can be found, and what would make it a likely word."""
        if self.letters.are_phones:
            assert self.entries is not None
            entries = np.array([self._entry_by_name.get(folded(w), -1) for w in words], np.int64)
            spellings = self.entries.spellings.take(entries)
        else:
            spellings = self.letters.spell(words)
        costs = np.zeros(len(words)) if self.entries is None else self._word_costs(spellings)
        usual = self.weights.lm_weight * _HOTWORD_COST - self.weights.word_bonus
        labels, offsets = spellings.labels.tolist(), spellings.offsets.tolist()
        return [
            (labels[offsets[i] : offsets[i + 1]] if cost < INF else [], max(0.0, cost - usual))
            for i, cost in enumerate(costs.tolist())
        ]

    def _word_costs(self, words: Spellings) -> Floats:
        """Return what each word costs out of context; infinity if it cannot be found."""
        costs = self.tree.costs_of(words)
        if (unknown := self.unknown) is not None and len(costs):
            spelled = (
                unknown.cost + unknown.charge + unknown.weight * unknown.model.word_costs(words)
            )
            costs = np.where(costs < INF, costs, spelled)
        return costs

    @cached_property
    def _stands_alone(self) -> list[bool]:
        return list(self.letters.stands_alone().tolist())

    @cached_property
    def _entry_by_name(self) -> dict[str, int]:
        return {folded(name): i for i, name in reversed(list(enumerate(self.names)))}
