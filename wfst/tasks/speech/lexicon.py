"""The pronunciation lexicon, and its transducer L from phones to words."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import INF, Floats, costs_of, offsets_of, owners_of
from wfst.core.caching import cached_property
from wfst.core.errors import InputError, locate, warn
from wfst.core.graph import EPSILON, build_graph
from wfst.core.messages import Message, Option, listing
from wfst.core.options import check_flag
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import Name, Symbols, as_name
from wfst.core.text.split import split_words
from wfst.core.validation import check_amount
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.fst import Fst, make_fst
from wfst.tasks.speech.arguments import (
    as_list,
    as_names,
    as_transcript,
    check_kind,
)
from wfst.tasks.speech.word_forms import WordIndex, composed, is_case_variant

_Phones: TypeAlias = tuple[str, ...]

BACK_OFF = "#0"  # The disambiguation symbol on a grammar's back-off arcs.
_DISAMBIGUATION_SYMBOL = re.compile(r"#\d+")
# The states of L. Words begin at _LOOP, and end there or at _BEFORE_SILENCE. _AFTER_SILENCE reads
# the silence's disambiguation symbol, if it has one. The states inside words come last.
_LOOP, _START, _BEFORE_SILENCE, _AFTER_SILENCE, _FIRST_INNER_STATE = range(5)
_SOURCE, _TARGET, _INPUT, _OUTPUT, _COST = range(5)  # The columns of a table of arcs.


def is_disambiguation_symbol(name: object) -> bool:
    """Say whether `name` is a disambiguation symbol: #0, #1 and so on."""
    return isinstance(name, str) and bool(_DISAMBIGUATION_SYMBOL.fullmatch(name))


class Pronunciation(NamedTuple):
    """One pronunciation of a word: an entry of a `Lexicon`.

    Attributes
    ----------
    word : str
        The word as it is spelled.
    phones : tuple of str
        Its phones, in order.
    probability : float
        The probability of this pronunciation, given the word: over 0, and at most 1.
    """

    word: str
    phones: tuple[str, ...]
    probability: float = 1.0


class Lexicon:
    """A pronunciation dictionary, from words to their phones.

    A word that is not listed exactly is looked up without regard to case. Iterating over a lexicon
    yields each `Pronunciation`.

    Parameters
    ----------
    entries : dict or iterable of tuple
        (word, phones) or (word, phones, probability) tuples; or a dict from each word to a list
        of its pronunciations, or to one as a str. Phones are a list, or a str with spaces between
        them. A pronunciation that is repeated keeps its highest probability.

    Raises
    ------
    InputError
        If there are no entries, one is malformed, or a phone is a disambiguation symbol.

    Warns
    -----
    WfstWarning
        If a dict seems to list a word's phones where its pronunciations belong, as in
        `{"no": ["n", "o"]}`.

    Examples
    --------
    >>> Lexicon({"the": ["DH AH", "DH IY"], "a": ["AH"]}).missing(["The", "end"])
    ['end']
    """

    def __init__(self, entries: Mapping[str, Any] | Iterable[Sequence[Any]]) -> None:
        # For each word, the probability of each of its pronunciations. Pickles hold this name.
        self._ways: dict[str, dict[_Phones, float]] = {}
        for word, phones, probability in _parse_entries(entries):
            probabilities = self._ways.setdefault(word, {})
            probabilities[phones] = max(probability, probabilities.get(phones, 0.0))
        if not self._ways:
            raise InputError("the lexicon has no words")
        for phone in self.phones:
            if is_disambiguation_symbol(phone):
                raise InputError(f"{phone} is a disambiguation symbol; give the phones without it")
            if len(split_words(phone)) > 1:
                warn(f"{phone!r} is taken for one phone; give a str of all the phones, or a list")
                break

    @property
    def words(self) -> list[str]:
        """The words, in the order in which they were first given."""
        return list(self._ways)

    @property
    def phones(self) -> list[str]:
        """The phones that the pronunciations use, sorted."""
        used = {
            phone for variants in self._ways.values() for phones in variants for phone in phones
        }
        if not all(isinstance(phone, str) and phone for phone in used):
            raise InputError("a phone must be a str that is not empty")
        return sorted(used)

    def __iter__(self) -> Iterator[Pronunciation]:
        for word, variants in self._ways.items():
            for phones, probability in variants.items():
                yield Pronunciation(word, phones, probability)

    def __repr__(self) -> str:
        return f"<Lexicon: {len(self._ways):,} words>"

    def pronunciations(self, word: Name) -> list[Pronunciation]:
        """Return the pronunciations of a word.

        Parameters
        ----------
        word : str or int
            The word. If it is not listed exactly, a word that differs only in Unicode
            normalization is used, or else the first that differs in case.

        Returns
        -------
        list of Pronunciation
            Each has `word` spelled as it was asked for. The list is empty for an unknown word.
        """
        text = str(as_name(word, "the word"))
        listed = text if text in self._ways else self._forms.find(text)
        if listed is None:
            return []
        if listed != text and not is_case_variant(text, listed):
            warn(f"the lexicon lacks {text!r}, so {listed!r} is used; if they differ, add the word")
        return [Pronunciation(text, *variant) for variant in self._ways[listed].items()]

    def missing(self, words: Iterable[Name]) -> list[Name]:
        """Return those of `words` that have no pronunciation.

        Parameters
        ----------
        words : iterable of str or int
            The words to look up.

        Returns
        -------
        list
            The missing words, each once, in order.
        """
        distinct = dict.fromkeys(as_names("words", words))
        return [word for word in distinct if not self.pronunciations(word)]

    def compile(
        self,
        words: Iterable[Name] | None = None,
        *,
        silence: str | None = None,
        silence_probability: float = 0.5,
        disambiguate: bool = False,
    ) -> Fst:
        """Return the transducer L, from the phones of any sequence of words to those words.

        Parameters
        ----------
        words : iterable of str or int, optional
            The words to include. By default all. One that the lexicon lacks gets a warning.
        silence : str, optional
            A phone that may come before, between and after the words.
        silence_probability : float, default 0.5
            The probability of silence at each of those places, strictly between 0 and 1.
        disambiguate : bool, default False
            Whether to add disambiguation symbols, so that L ∘ G can be determinized. A
            pronunciation that equals another, or is a prefix of one, then ends in #1, #2 and so
            on, and #0 may pass between words for the grammar's back-off arcs.

        Returns
        -------
        Fst
            L, in the tropical semiring. It writes each word on the arc of its first phone.

        Raises
        ------
        InputError
            If `silence_probability` is out of range.

        Examples
        --------
        >>> Lexicon({"no": "n o", "on": "o n"}).compile().decode(["o", "n", "n", "o"]).output
        ['on', 'no']
        """
        check_silence(silence, silence_probability)
        if silence is None and silence_probability != 0.5:
            warn(
                Message(Option("silence_probability"), " has no effect without ", Option("silence"))
            )
        disambiguate = check_flag("disambiguate", disambiguate)
        names = self.words if words is None else list(dict.fromkeys(as_names("words", words)))
        if words is not None and (missing := self.missing(names)):
            warn(f"words that the lexicon lacks are left out: {listing(missing)}")
        entries = [(i, e) for i, word in enumerate(names, 1) for e in self.pronunciations(word)]
        # Silence is disambiguated along with the words, since one may begin with its phone.
        sequences = [() if silence is None else (silence,), *(e.phones for _, e in entries)]
        if disambiguate:
            sequences = _add_disambiguation_symbols(sequences)
        silence_phones, *word_phones = sequences
        back_off = [BACK_OFF] if disambiguate else []
        input_names = sorted({phone for phones in (back_off, *sequences) for phone in phones})
        label_of = {phone: i for i, phone in enumerate(input_names, 1)}

        word_arcs = _word_arcs(word_phones, entries, label_of)
        tables = [word_arcs]
        if disambiguate:
            tables.append(np.array([[_LOOP, _LOOP, label_of[BACK_OFF], len(names) + 1, 0]]))
        if silence_phones:
            silence_labels = [label_of[phone] for phone in silence_phones]
            tables += _add_optional_silence(word_arcs, silence_labels, silence_probability)
        arcs = np.concatenate(tables)
        finals = np.full(_FIRST_INNER_STATE + len(word_arcs) - len(entries), INF)
        finals[_LOOP] = 0.0
        integers = arcs[:, :_COST].astype(np.int32)
        graph = build_graph(
            _START if silence_phones else _LOOP,
            finals,
            sources=integers[:, _SOURCE],
            targets=integers[:, _TARGET],
            inputs=integers[:, _INPUT],
            outputs=integers[:, _OUTPUT],
            costs=arcs[:, _COST],
        ).graph
        naming = Naming(NUMBERED, Symbols(input_names), Symbols([*names, *back_off]))
        return make_fst(graph, naming, TROPICAL).trim()

    @cached_property
    def _forms(self) -> WordIndex:
        return WordIndex(self._ways)

    def __getstate__(self) -> dict[str, Any]:
        return {"_ways": self._ways}


def check_silence(silence: object, probability: float) -> None:
    """Raise `InputError` unless the options of optional silence are valid."""
    check_kind("silence", silence, str | None, "the name of a phone")
    if silence == "" or is_disambiguation_symbol(silence):
        raise InputError(f"silence is {silence!r}; give the name of a phone")
    if not 0 < check_amount("silence_probability", probability) < 1:
        raise InputError("give a silence_probability between 0 and 1")


def pronunciations_in(lexicon: Lexicon, word: Name, phones: Container[Name]) -> list[Pronunciation]:
    """Return the pronunciations of `word` that use only these `phones`."""
    has = phones.__contains__
    return [entry for entry in lexicon.pronunciations(word) if all(map(has, entry.phones))]


def _parse_entries(entries: Mapping[str, Any] | Iterable[Sequence[Any]]) -> Iterator[Pronunciation]:
    if isinstance(entries, Mapping):
        listed = {
            word: [given]
            if isinstance(given, str)
            else as_list(f"entries[{word!r}]", given, "pronunciations")
            for word, given in entries.items()
        }
        yield from (_parse_entry((word, phones)) for word in listed for phones in listed[word])
        _warn_if_phones_are_listed(listed)
        return
    for i, entry in enumerate(as_list("entries", entries, "(word, phones), or a dict")):
        try:
            yield _parse_entry(entry)
        except InputError as error:
            locate(error, index=i, argument="entries")
            raise


def _warn_if_phones_are_listed(entries: dict[str, list[Any]]) -> None:
    """Warn of {"no": ["n", "o"]}, but not of {"a": ["AH", "EY"]}, which are two pronunciations."""

    def is_one_phone(variant: object) -> bool:
        return isinstance(variant, str) and len(split_words(variant)) == 1

    doubtful = [
        w for w, given in entries.items() if len(given) > 1 and all(map(is_one_phone, given))
    ]
    if not doubtful:
        return
    has_longer = not all(is_one_phone(variant) for given in entries.values() for variant in given)
    for word in doubtful:
        phones, num_letters = entries[word], len(composed(word))
        is_spelled_out = is_case_variant(word, "".join(phones))
        is_long = num_letters > 3 or (num_letters > 1 and len(phones) > 2)
        if is_spelled_out or is_long or (not has_longer and max(num_letters, len(doubtful)) > 1):
            warn(
                f"{word!r} has {len(phones)} pronunciations of one phone each. If those are its "
                f"phones, give {' '.join(phones)!r}; if not, give {[[phone] for phone in phones]}"
            )
            return


def _parse_entry(entry: Any) -> Pronunciation:
    if isinstance(entry, tuple | list) and len(entry) in (2, 3) and isinstance(entry[0], str):
        word, given = entry[0], entry[1]
        probability = entry[2] if len(entry) == 3 else 1.0
        phones: tuple[Any, ...] = tuple(as_transcript("a pronunciation", given))
        if word and phones and 0 < check_amount(f"the probability of {word!r}", probability) <= 1:
            return Pronunciation(word, phones, float(probability))
    raise InputError(
        f"an entry is {entry!r:.80}; give a word, at least one phone, and perhaps a probability"
    )


def _add_disambiguation_symbols(sequences: list[_Phones]) -> list[_Phones]:
    """Append #1, #2 and so on to each sequence that equals another, or is a prefix of one."""
    counts, seen = Counter(sequences), Counter[_Phones]()
    prefixes = {phones[:size] for phones in counts for size in range(1, len(phones))}
    result = []
    for phones in sequences:
        seen[phones] += 1
        is_ambiguous = counts[phones] > 1 or phones in prefixes
        result.append((*phones, f"#{seen[phones]}") if is_ambiguous else phones)
    return result


def _word_arcs(
    sequences: list[_Phones], entries: list[tuple[int, Pronunciation]], label_of: dict[str, int]
) -> Floats:
    """Return a table with a chain of arcs from _LOOP to _LOOP for each of `sequences`.

    A chain's first arc has the word label and the probability from its item of `entries`.
    """
    bounds = offsets_of(np.array(list(map(len, sequences)), np.int64))
    firsts, lasts = bounds[:-1], bounds[1:] - 1
    inputs = np.array([label_of[phone] for phones in sequences for phone in phones], np.int64)
    # A chain of n arcs has n - 1 inner states, so each earlier chain lowers the numbers by one.
    targets = _FIRST_INNER_STATE + np.arange(len(inputs)) - owners_of(bounds)
    sources = targets - 1
    sources[firsts], targets[lasts] = _LOOP, _LOOP
    outputs, costs = np.zeros_like(inputs), np.zeros(len(inputs))
    outputs[firsts] = [label for label, _ in entries]
    costs[firsts] = costs_of(np.array([entry.probability for _, entry in entries]))
    return np.column_stack([sources, targets, inputs, outputs, costs])


def _add_optional_silence(word_arcs: Floats, labels: list[int], probability: float) -> list[Floats]:
    """Return the tables of arcs for optional silence, and charge `word_arcs` for going without.

    `labels` are those of the silence phone and of its disambiguation symbol, if it has one.
    """
    silence_cost, no_silence_cost = costs_of(np.array([probability, 1 - probability]))
    ends_word = word_arcs[:, _TARGET] == _LOOP
    into_silence = word_arcs[ends_word]
    into_silence[:, _TARGET] = _BEFORE_SILENCE
    into_silence[:, _COST] += silence_cost
    word_arcs[ends_word, _COST] += no_silence_cost
    phone, *disambiguation = labels
    target = _AFTER_SILENCE if disambiguation else _LOOP
    silence_arcs = [
        (_START, _LOOP, EPSILON, EPSILON, no_silence_cost),
        (_START, target, phone, EPSILON, silence_cost),
        (_BEFORE_SILENCE, target, phone, EPSILON, 0),
        *((_AFTER_SILENCE, _LOOP, label, EPSILON, 0) for label in disambiguation),
    ]
    return [into_silence, np.array(silence_arcs)]
