"""Spelling correction as a noisy channel: typed text @ edits @ lexicon, and perhaps @ n-grams."""

import math
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import chain
from string import ascii_lowercase
from typing import Any, NamedTuple, Self

import numpy as np

from wfst.core.arrays import INF, Floats, costs_of
from wfst.core.errors import InputError, locate, require, warn
from wfst.core.messages import listing
from wfst.core.options import check_count
from wfst.core.semirings import LOG
from wfst.core.symbols import Symbols
from wfst.core.threads import check_workers
from wfst.core.validation import as_floats, check_amount, check_probabilities
from wfst.inference.observations import as_sequence_list
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.inference.text_batches import Words
from wfst.machines.cascade import Cascade
from wfst.machines.fst import make_fst
from wfst.models.ngram.model import NGram, is_over_characters
from wfst.tasks.base import Task
from wfst.tasks.spelling.candidates import CandidateSearch
from wfst.tasks.spelling.error_model import Edits, gaps_of, learned_edits, triples_in, usual_edits
from wfst.tasks.spelling.rescoring import Choice, Rescorer, Token, cased_like, tokens_in

_MOST_LETTERS = 100
_LONGEST_WORD = 40
_CANDIDATES = 8
_FLATTENING = 0.7  # Rare words are mistyped more often, so counts are raised to this power.
# How often a word is right, but not in the lexicon: one that is spelled like those that are, and
# any string, of up to three letters or of more. Or a name, by the signs of that.
_NEW_WORDS, _STRINGS, _NAMES = 5e-5, (0.02, 0.001), (0.0, 0.002, 0.5)


class Correction(NamedTuple):
    """A reading of a text, and its share of the probability of all that were considered."""

    text: str
    posterior: float


class Speller(Task):
    """Corrects words that are not in its lexicon; with a language model, any word in context.

    >>> speller = Speller.train({"the": 900, "spelling": 20, "is": 400, "right": 60})
    >>> speller.correct("Teh speling is RIHGT, Zbigniew!")
    'The spelling is RIGHT, Zbigniew!'
    """

    _KIND = "speller"

    def __init__(
        self, words: list[str], counts: Floats, edits: Edits, lm: NGram | None, error_rate: float
    ) -> None:
        """Use `Speller.train` or `wfst.read`."""
        if not isinstance(lm, NGram | None) or (lm and is_over_characters(lm)):
            raise InputError("lm must be an NGram over words")
        if not 0 < check_amount("error_rate", error_rate) < 1:
            raise InputError(f"error_rate is {error_rate}; give a share between 0 and 1")
        self._words, self._counts, self._edits = words, counts, edits
        self._lm, self._error_rate = lm, float(error_rate)

    @classmethod
    def train(
        cls,
        words: Mapping[str, float] | Iterable[str],
        pairs: Iterable[tuple[str, str]] | None = None,
        *,
        lm: NGram | None = None,
        error_rate: float = 0.05,
        iterations: int = 3,
        workers: int | None = None,
    ) -> "Speller":
        """Make a speller from word counts, or from words to count.

        The channel is learned from (wrong, right) `pairs` in `iterations` rounds of EM; without
        them it is a default one. `error_rate` is the share of words that you expect to be
        mistyped: the higher, the more is changed.
        """
        forms, counts = _lexicon(words)
        keys, given = list(map(str.lower, forms)), [] if pairs is None else _pairs(pairs)
        used = Counter(chain("".join(keys), *(right for _, right in given)))
        if not used.keys().isdisjoint(ascii_lowercase):  # Any key may be hit by mistake.
            used.update(ascii_lowercase)
        letters = {letter for letter, _ in used.most_common(_MOST_LETTERS)} - {"\0", " "}
        usable = [pair for pair in given if all(_fits(word, letters) for word in pair)]
        if len(usable) < 0.9 * len(given):
            some = [pair[0] for pair in given if not all(_fits(word, letters) for word in pair)]
            warn(f"{len(some):,} pairs are not of single words, and were left out: {listing(some)}")
        known = set(keys)
        if sum((wrong in known) - (right in known) for wrong, right in given) > len(given) / 2:
            warn("the first of each pair is a word and the second is not; give (wrong, right)")
        alphabet, keys = "".join(sorted(letters)), [key for key in keys if _fits(key, letters)]
        if not keys:
            raise InputError(f"no word is a run of up to {_LONGEST_WORD} letters without spaces")
        iterations, workers = check_count("iterations", iterations), check_workers(workers)
        speller = cls(
            forms, counts, usual_edits(alphabet, triples_in(keys, alphabet)), lm, error_rate
        )
        if usable and iterations:
            speller._edits = learned_edits(usable, alphabet, keys, iterations, workers)
        return speller

    def with_lm(self, lm: NGram | None) -> "Speller":
        """Return the same speller with another language model, or with none."""
        other = Speller(self._words, self._counts, self._edits, lm, self._error_rate)
        vars(other).update(
            {k: v for k, v in vars(self).items() if k in ("_search", "_letter_model")}
        )
        return other

    def correct(self, text: str) -> str:
        """Return the likeliest reading. Only words change, and they keep their case."""
        return self.correct_batch([text])[0]

    def correct_batch(self, texts: Iterable[str], *, workers: int | None = None) -> list[str]:
        """Return `correct` of each text, using `workers` threads (None: one a core)."""
        return [
            found[0].text
            for found in self._readings(as_sequence_list(texts), 1, check_workers(workers))
        ]

    def nbest(self, text: str, n: int) -> list[Correction]:
        """Return up to `n` readings of a word or a sentence, likeliest first.

        A reading is weighed by its best alignment. One of them may be the text as it is.
        """
        return self._readings([text], check_count("n", n, 1), 1)[0]

    def cascade(self) -> Cascade:
        """Return the channel and the lexicon, from lower-case letters to a word."""
        channel = self._search.channel
        naming = Naming(
            NUMBERED, channel.output_symbols, Symbols([self._words[i] for i in self._usable])
        )
        return Cascade(channel, make_fst(self._search.lexicon, naming, LOG))

    def _readings(self, texts: list[str], n: int, workers: int | None) -> list[list[Correction]]:
        for i, text in enumerate(texts):
            if not isinstance(text, str):
                error = InputError(f"the text is a {type(text).__name__}; give a str")
                raise locate(error, index=i, argument="texts")
        lines = [tokens_in(text, self._places) for text in texts]
        keys = [*{t.key: 0 for line in lines for t in line if t.is_word and self._is_open(t.key)}]
        is_quick = self._lm is None and n == 1
        words, costs = self._search(
            keys, max(n, 1 if is_quick else _CANDIDATES), 1 - is_quick, workers
        )
        rows = zip(self._usable[words].tolist(), costs.tolist(), strict=True)
        novel = -self._letter_model.score_batch(keys, workers=1)
        found = dict(zip(keys, zip(rows, novel.tolist(), strict=True), strict=True))
        results = []
        for text, line in zip(texts, lines, strict=True):
            choices = [self._choices(token, found.get(token.key)) for token in line]
            results.append(
                [Correction(*pair) for pair in self._reader.best(text, line, choices, n)]
            )
        return results

    def _is_open(self, key: str) -> bool:
        """Say whether a word may be changed. A known one with a clitic, such as Ann's, may not."""
        if key in self._places:
            return self._lm is not None and _fits(key, self._letters)
        parts = sorted(key.split("'"), key=len)
        has_clitic = len(parts) == 2 and len(parts[0]) <= 2 and parts[1] in self._places
        return _fits(key, self._letters) and not has_clitic

    def _choices(self, token: Token, found: Any) -> list[Choice]:
        if not token.is_word or found is None:
            return [Choice(token.text, 0.0, 0.0)]
        (words, costs), novel = found
        own, erring = self._places.get(token.key), -math.log(self._error_rate)
        named = _NAMES[token.name_signs]
        rates = max(named, _NEW_WORDS), max(named, _STRINGS[len(token.key) > 3])
        at_random = (len(token.key) + 1) * math.log(len(self._letters) + 1)
        novel = min(novel - math.log(rates[0]), at_random - math.log(rates[1]))
        kept = Choice(
            token.text, -math.log1p(-self._error_rate), novel if own is None else self._costs[own]
        )
        others = [
            Choice(cased_like(token.text, self._words[word]), erring + cost, self._costs[word])
            for word, cost in zip(words, costs, strict=True)
            if cost < INF and word != own
        ]
        distinct = {choice.text: choice for choice in reversed([kept, *others])}
        return list(reversed(distinct.values()))

    @cached_property
    def _letters(self) -> set[str]:
        return set(self._edits.letters)

    @cached_property
    def _places(self) -> dict[str, int]:
        return {word.lower(): i for i, word in enumerate(self._words)}

    @cached_property
    def _usable(self) -> Any:
        return np.array([i for key, i in self._places.items() if _fits(key, self._letters)], int)

    @cached_property
    def _costs(self) -> Floats:
        weights = (self._counts / self._counts.max()) ** _FLATTENING
        return costs_of(weights / weights.sum())

    @cached_property
    def _search(self) -> CandidateSearch:
        keys = [self._words[i].lower() for i in self._usable]
        return CandidateSearch(self._edits, keys, self._costs[self._usable])

    @cached_property
    def _letter_model(self) -> NGram:
        return NGram.train(self._places.keys(), order=4, smoothing="witten-bell")

    @cached_property
    def _reader(self) -> Rescorer:
        return Rescorer(self._lm)

    def _facts(self) -> dict[str, object]:
        sizes = {"words": len(self._words), "letters": len(self._edits.letters)}
        return sizes | {
            "error_rate": self._error_rate,
            "language_model": self._lm and repr(self._lm),
        }

    def _state(self) -> dict[str, Any]:
        own = {"words": self._words, "counts": self._counts, "error_rate": self._error_rate}
        return own | self._edits._asdict() | {"lm": self._lm}

    @classmethod
    def _from_state(cls, state: dict[str, Any]) -> Self:
        edits, words = Edits(*map(state.__getitem__, Edits._fields)), state["words"]
        size, triples, counts = len(edits.letters), edits.triples, state["counts"]
        require(list(edits.letters) == sorted(set(edits.letters) - {"\0"}), "a letter is misplaced")
        require(triples.dtype == np.int64 and triples.shape[1:] == (3,), "the contexts do not fit")
        require(0 <= triples.min() <= triples.max() <= size, "a letter is out of range")
        shapes = (2, len(triples), size + 2), (2, len(gaps_of(triples)[0]), size + 1)
        require((edits.typings.shape, edits.insertions.shape) == shapes, "the edits do not fit")
        require(
            counts.shape == (len(words),) and all(map(str.lower, words)), "the words do not fit"
        )
        for values in (edits.typings, edits.insertions, counts):
            check_probabilities(values, lambda i: "a weight")
        return cls(words, counts, edits, state["lm"], state["error_rate"])


def _fits(word: str, letters: set[str]) -> bool:
    return 0 < len(word) <= _LONGEST_WORD and letters.issuperset(word)


def _lexicon(words: Mapping[str, float] | Iterable[str]) -> tuple[list[str], Floats]:
    """Return each word in its commonest case, and the count of all its cases."""
    if isinstance(words, str) or not isinstance(words, Iterable):
        raise InputError("give the words as a dict of counts, or as a list")
    if not isinstance(words, Mapping):
        items = as_sequence_list(chain.from_iterable(words) if isinstance(words, Words) else words)
        words = [item.strip() if isinstance(item, str) else None for item in items]  # type: ignore[misc]
    given = words if isinstance(words, Mapping) else Counter(word for word in words if word != "")
    names, values = list(given), as_floats(list(given.values()), "the counts")
    for name in (name for name in names if not (isinstance(name, str) and name)):
        raise InputError(f"a word is {name!r}; give a str that is not empty, or wfst.Words(lines)")
    for i in np.flatnonzero(~((values > 0) & (values < INF)))[:1]:
        raise InputError(f"the count of {names[i]!r} is {values[i]}; give a finite number over 0")
    if not names:
        raise InputError("there are no words")
    forms: dict[str, str] = {}
    totals: Counter[str] = Counter()
    for i in np.argsort(-values, kind="stable").tolist():
        form = _plain(names[i].strip() or names[i])
        forms.setdefault(form.lower(), form)
        totals[form.lower()] += values[i]
    return list(forms.values()), np.array(list(totals.values()), np.float64)


def _pairs(pairs: Iterable[Any]) -> list[tuple[str, str]]:
    found = []
    for i, pair in enumerate(
        pairs.items() if isinstance(pairs, Mapping) else as_sequence_list(pairs)
    ):
        if not isinstance(pair, tuple | list) or [isinstance(w, str) for w in pair] != [True] * 2:
            error = InputError(f"the pair is {pair!r}; give (wrong, right), each a str")
            raise locate(error, index=i, argument="pairs")
        found.append((_plain(pair[0]).lower(), _plain(pair[1]).lower()))
    return found


def _plain(word: str) -> str:
    return unicodedata.normalize("NFC", word).replace("\u2019", "'")


def nbest_corrections(
    speller: Speller, texts: list[str], n: int, workers: int | None
) -> list[list[Correction]]:
    """Return the `n` likeliest corrections of each of `texts`, best first."""
    return speller._readings(texts, n, workers)
