"""Spelling correction as a noisy channel: typed text @ errors @ lexicon, and perhaps @ n-grams."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, costs_of
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, locate, require, warn
from wfst.core.messages import Message, Option
from wfst.core.options import check_count
from wfst.core.semirings import LOG
from wfst.core.symbols import Symbols
from wfst.core.text.case import Folding, checked_folding
from wfst.core.threads import check_workers
from wfst.core.validation import check_amount, check_probabilities
from wfst.inference.observations import as_sequence_list
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.cascade import Cascade
from wfst.machines.fst import make_fst
from wfst.models.ngram.model import NGram, is_over_characters
from wfst.tasks.base import Task
from wfst.tasks.spelling.candidates import CandidateSearch
from wfst.tasks.spelling.default_errors import default_error_model
from wfst.tasks.spelling.error_model import ErrorModel, gaps_of, triples_in
from wfst.tasks.spelling.error_training import train_error_model
from wfst.tasks.spelling.rescoring import WordCandidate, best_corrections
from wfst.tasks.spelling.tokenize import Token, tokenize
from wfst.tasks.spelling.training_data import (
    as_lexicon,
    as_pairs,
    commonest_letters,
    is_spellable,
    spellable_words,
    usable_pairs,
)
from wfst.tasks.spelling.word_forms import WordForms, key_of

_DEFAULT_ITERATIONS = 3
_CANDIDATES_PER_WORD = 8
_COUNT_EXPONENT = 0.7  # Rare words are mistyped more often, so counts are raised to this power.

# How often a word is typed as it was meant, although it is not in the lexicon.
_NEW_WORD_RATE = 5e-5  # One that is spelled like the lexicon's words.
_SHORT_STRING_RATE, _LONG_STRING_RATE = 0.02, 0.001  # Any string: up to three letters, or more.
_NAME_RATES = (0.0, 0.002, 0.5)  # A name, by `Token.name_evidence`.


class Correction(NamedTuple):
    """A corrected text and its posterior probability, as `Speller.nbest` returns them.

    Attributes
    ----------
    text : str
        The whole text, corrected.
    posterior : float
        Its share of the probability of all the corrections that were considered.
    """

    text: str
    posterior: float


class _Lookup(NamedTuple):
    """What is known of a typed word before its context is considered."""

    words: list[int]  # The candidates, as indices into the lexicon.
    channel_costs: list[float]  # By candidate; infinite for padding.
    letter_cost: float  # Of the typed word itself, under an n-gram model of the lexicon's letters.


class Speller(Task):
    """Corrects words that are not in its lexicon; with a language model, any word in context.

    It is a noisy-channel model: it chooses the words that maximise p(words) × p(typed | words).
    Make one with `Speller.train`, or load one with `wfst.read`.

    Examples
    --------
    >>> speller = Speller.train({"the": 900, "spelling": 20, "is": 400, "right": 60})
    >>> speller.correct("Teh speling is RIHGT, Zbigniew!")
    'The spelling is RIGHT, Zbigniew!'
    """

    _KIND = "speller"

    def __init__(
        self,
        words: list[str],
        counts: Floats,
        edits: ErrorModel,
        lm: NGram | None,
        error_rate: float,
        folding: Folding = "lower",
    ) -> None:
        """Use `Speller.train` or `wfst.read`."""
        if not isinstance(lm, NGram | None) or (lm and is_over_characters(lm)):
            raise InputError("lm must be an NGram over words")
        if not 0 < check_amount("error_rate", error_rate) < 1:
            raise InputError(f"error_rate is {error_rate}; give a share between 0 and 1")
        self._words, self._counts, self._error_model = words, counts, edits
        self._lm, self._error_rate, self._folding = lm, float(error_rate), folding

    @classmethod
    def train(
        cls,
        words: Mapping[str, float] | Iterable[str],
        pairs: Mapping[str, str] | Iterable[tuple[str, str]] | None = None,
        *,
        lm: NGram | None = None,
        error_rate: float = 0.05,
        iterations: int = _DEFAULT_ITERATIONS,
        workers: int | None = None,
    ) -> Speller:
        """Make a speller from word counts, or from words to count.

        Parameters
        ----------
        words : dict of str to float, iterable of str, or Words
            The lexicon: each word with a count over 0, or running words to count. Forms that differ
            only in case are one word, which is written in its commonest form. The counts may also
            be a Series by word, a table of two columns, or (word, count) pairs.
        pairs : iterable of (str, str), dict, or table of two columns, optional
            (wrong, right) spellings of single words, from which the error model is learned by EM.
            Without them the error model is a default one.
        lm : NGram, optional
            A language model over words. With one, a word in the lexicon may be corrected too.
        error_rate : float, default 0.05
            The share of words that you expect to be mistyped, over 0 and under 1. The higher it is,
            the more words are changed.
        iterations : int, default 3
            The number of EM iterations on `pairs`. With 0 the error model stays the default.
        workers : int, optional
            The number of threads; by default, one for each core.

        Returns
        -------
        Speller
            The new speller. It corrects words of up to 40 letters, from the 100 commonest letters.

        Raises
        ------
        InputError
            If there are no usable words, a count is not over 0, a pair is not two strs, or `lm` is
            not an `NGram` over words.

        Warns
        -----
        WfstWarning
            If over a tenth of the pairs are unusable, or of the running words can never be offered
            as corrections; or if the pairs seem to be (right, wrong).
        """
        forms, counts, folding = as_lexicon(words)
        keys = [key_of(form, folding) for form in forms]
        given_pairs = [] if pairs is None else as_pairs(pairs, folding)
        letters = commonest_letters(keys, given_pairs)
        usable = usable_pairs(given_pairs, letters, set(keys))
        alphabet = "".join(sorted(letters))
        keys = spellable_words(keys, counts, letters)
        iterations, workers = check_count("iterations", iterations), check_workers(workers)
        if pairs is None and iterations not in (0, _DEFAULT_ITERATIONS):
            warn(Message(Option("iterations"), " has no effect without ", Option("pairs")))
        # The constructor checks `lm` and `error_rate`, so it comes before the slow part.
        default = default_error_model(alphabet, triples_in(keys, alphabet))
        speller = cls(forms, counts, default, lm, error_rate, folding)
        if usable and iterations:
            speller._error_model = train_error_model(usable, alphabet, keys, iterations, workers)
        return speller

    def with_lm(self, lm: NGram | None) -> Speller:
        """Return the same speller with another language model, or with none.

        Parameters
        ----------
        lm : NGram or None
            A language model over words.

        Returns
        -------
        Speller
            A new speller. This one is not changed.

        Raises
        ------
        InputError
            If `lm` is not None or an `NGram` over words.
        """
        other = Speller(
            self._words, self._counts, self._error_model, lm, self._error_rate, self._folding
        )
        for name in ("_forms", "_candidate_search", "_letter_model"):  # These need no `lm`.
            if name in vars(self):
                vars(other)[name] = vars(self)[name]
        return other

    def correct(self, text: str) -> str:
        """Return the likeliest correction of a text.

        Only words change, and they keep their case. Spaces, punctuation and numbers are kept.

        Parameters
        ----------
        text : str
            A word, a sentence or more.

        Returns
        -------
        str
            The corrected text.

        Raises
        ------
        InputError
            If `text` is not a str.
        """
        return self.correct_batch([text])[0]

    def correct_batch(self, texts: Iterable[str], *, workers: int | None = None) -> list[str]:
        """Return the likeliest correction of each text, as `correct` does, but faster.

        Parameters
        ----------
        texts : iterable of str
            The texts. Each distinct word in them is looked up once.
        workers : int, optional
            The number of threads; by default, one for each core.

        Returns
        -------
        list of str
            The corrected texts, in order.

        Raises
        ------
        InputError
            If a text is not a str.
        """
        ranked = nbest_corrections(self, as_sequence_list(texts), 1, check_workers(workers))
        return [corrections[0].text for corrections in ranked]

    def nbest(self, text: str, n: int) -> list[Correction]:
        """Return up to `n` corrections of a word or a sentence, likeliest first.

        Each word is scored by its best alignment to what was typed. One of the corrections may be
        the text as it is.

        Parameters
        ----------
        text : str
            A word, a sentence or more.
        n : int
            The most corrections to return, 1 or more.

        Returns
        -------
        list of Correction
            Each corrected text, with its posterior probability.

        Raises
        ------
        InputError
            If `text` is not a str, or `n` is under 1.

        Examples
        --------
        >>> speller = Speller.train({"the": 900, "then": 90, "than": 60})
        >>> [correction.text for correction in speller.nbest("thwn", 2)]
        ['then', 'than']
        """
        return nbest_corrections(self, [text], check_count("n", n, 1), 1)[0]

    def cascade(self) -> Cascade:
        """Return the error model and the lexicon as a cascade, from lower-case letters to a word.

        Returns
        -------
        Cascade
            Two stages: from typed letters to meant ones, and from those to a word. It has neither
            the language model nor the choice to keep an unknown word.
        """
        search = self._candidate_search
        words = Symbols([self._words[i] for i in self._spellable])
        naming = Naming(NUMBERED, search.channel.output_symbols, words)
        return Cascade(search.channel, make_fst(search.lexicon, naming, LOG))

    def _may_change(self, token: Token) -> bool:
        """Say whether a token may be changed. One that is made of known words may not."""
        if not (token.is_word and is_spellable(token.key, self._letters)):
            return False
        if token.known is not None:
            return self._lm is not None
        return not (self._forms.has_clitic(token.text) or self._forms.is_unspaced_phrase(token.key))

    def _look_up(self, keys: list[str], n: int, workers: int | None) -> dict[str, _Lookup]:
        """Find enough candidates for each typed word to give the `n` best corrections."""
        if self._lm is None and n == 1:  # Only the best matters, so begin with the narrowest beam.
            count, first_beam = 1, 0
        else:
            count, first_beam = max(n, _CANDIDATES_PER_WORD), 1
        words, costs = self._candidate_search(keys, count, first_beam, workers)
        letter_costs = -self._letter_model.score_batch(keys, workers=1)
        rows = map(_Lookup, self._spellable[words].tolist(), costs.tolist(), letter_costs.tolist())
        return dict(zip(keys, rows, strict=True))

    def _choices(self, token: Token, lookup: _Lookup | None) -> list[WordCandidate]:
        """Return the distinct words that `token` may stand for, one of which is itself."""
        itself, priors = token.known, self._prior_costs
        listed = token.text if itself is None else self._words[itself]
        if lookup is None:
            return [WordCandidate(token.text, listed, 0.0, 0.0)]
        prior = self._unknown_cost(token, lookup.letter_cost) if itself is None else priors[itself]
        unchanged = WordCandidate(token.text, listed, -math.log1p(-self._error_rate), prior)
        error_cost = -math.log(self._error_rate)
        others = [
            WordCandidate(
                text=self._forms.written_like(token.text, self._words[word]),
                listed=self._words[word],
                channel_cost=error_cost + cost,
                prior_cost=priors[word],
            )
            for word, cost in zip(lookup.words, lookup.channel_costs, strict=True)
            if cost < INF and word != itself
        ]
        # Another word may be written just as the token is, but for its normal form or ligatures.
        key = self._forms.key(token.text)
        others = [other for other in others if self._forms.key(other.text) != key]
        # Reversed, so that of the choices with one text the first is kept.
        distinct = {choice.text: choice for choice in reversed([unchanged, *others])}
        return list(reversed(distinct.values()))

    def _unknown_cost(self, token: Token, letter_cost: float) -> float:
        """Return the prior cost of a word outside the lexicon: as a new word, or as any string."""
        name_rate = _NAME_RATES[token.name_evidence]
        string_rate = _LONG_STRING_RATE if len(token.key) > 3 else _SHORT_STRING_RATE
        uniform_cost = (len(token.key) + 1) * math.log(len(self._letters) + 1)
        return min(
            letter_cost - math.log(max(name_rate, _NEW_WORD_RATE)),
            uniform_cost - math.log(max(name_rate, string_rate)),
        )

    @cached_property
    def _letters(self) -> set[str]:
        return set(self._error_model.letters)

    @cached_property
    def _forms(self) -> WordForms:
        return WordForms(self._words, self._folding)

    @cached_property
    def _spellable(self) -> Indices:
        """The words that the error model covers. Only these can be offered as corrections."""
        letters, by_key = self._letters, self._forms.by_key
        return np.array([i for key, i in by_key.items() if is_spellable(key, letters)], int)

    @cached_property
    def _prior_costs(self) -> Floats:
        weights = (self._counts / self._counts.max()) ** _COUNT_EXPONENT
        return costs_of(weights / weights.sum())

    @cached_property
    def _candidate_search(self) -> CandidateSearch:
        keys = [self._forms.keys[i] for i in self._spellable]
        return CandidateSearch(self._error_model, keys, self._prior_costs[self._spellable])

    @cached_property
    def _letter_model(self) -> NGram:
        return NGram.train(list(self._forms.by_key), order=4, smoothing="witten-bell")

    def _facts(self) -> dict[str, object]:
        return {
            "words": len(self._words),
            "letters": len(self._error_model.letters),
            "error_rate": self._error_rate,
            "language_model": self._lm and repr(self._lm),
        }

    def _state(self) -> dict[str, Any]:
        return {
            "words": self._words,
            "counts": self._counts,
            "error_rate": self._error_rate,
            **self._error_model._asdict(),
            "lm": self._lm,
            "folding": self._folding,
        }

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        error_model = ErrorModel(*(state[name] for name in ErrorModel._fields))
        letters, triples, typings, insertions = error_model
        words, counts, size = state["words"], state["counts"], len(letters)
        require(list(letters) == sorted(set(letters) - {"\0"}), "a letter is misplaced")
        require(triples.dtype == np.int64 and triples.shape[1:] == (3,), "the contexts do not fit")
        require(0 <= triples.min() <= triples.max() <= size, "a letter is out of range")
        shapes = (2, len(triples), size + 2), (2, len(gaps_of(triples)[0]), size + 1)
        require((typings.shape, insertions.shape) == shapes, "the edits do not fit")
        # `str.lower` raises for what is not a str, and gives a false value for an empty word.
        words_fit = counts.shape == (len(words),) and all(map(str.lower, words))
        require(words_fit, "the words do not fit")
        for values in (typings, insertions, counts):
            check_probabilities(values, lambda i: "a weight")
        folding = checked_folding(state.get("folding", "lower"))
        return cls(words, counts, error_model, state["lm"], state["error_rate"], folding)


def nbest_corrections(
    speller: Speller, texts: list[str], n: int, workers: int | None
) -> list[list[Correction]]:
    """Return the `n` likeliest corrections of each of `texts`, best first."""
    for i, text in enumerate(texts):
        if not isinstance(text, str):
            error = InputError(f"the text is a {type(text).__name__}; give a str")
            raise locate(error, index=i, argument="texts")
    tokenized = [tokenize(text, speller._forms) for text in texts]
    words = {token.text: token for tokens in tokenized for token in tokens if token.is_word}
    keys = {word: token.key for word, token in words.items() if speller._may_change(token)}
    by_key = speller._look_up(list(dict.fromkeys(keys.values())), n, workers)
    lookups = {word: by_key[key] for word, key in keys.items()}
    results = []
    for i, (text, tokens) in enumerate(zip(texts, tokenized, strict=True)):
        choices = [speller._choices(t, lookups.get(t.text) if t.is_word else None) for t in tokens]
        ranked = best_corrections(text, tokens, choices, speller._lm, speller._forms, n)
        if not ranked:
            problem = (
                "the language model gives every reading probability 0, so the text is left as it "
                "is; give one that is smoothed"
            )
            warn(locate(InputError(problem), index=i, argument="texts"))
        results.append([Correction(*pair) for pair in ranked or [(text, 1.0)]])
    return results
