"""Pronunciations, and the machine L from phones to words."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import INF, costs_of, offsets_of, owners_of
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, build_graph
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import Name, Symbols
from wfst.core.text.split import split_words
from wfst.core.validation import check_amount
from wfst.inference.observations import as_sequence_list
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.machines.fst import Fst, make_fst

BACK_OFF = "#0"
_MARK = re.compile(r"#\d+")
_LOOP, _START, _PAUSE, _PAUSED = range(4)


def is_disambiguation_symbol(name: object) -> bool:
    """Say whether `name` is a disambiguation symbol: #0, #1 and so on."""
    return isinstance(name, str) and bool(_MARK.fullmatch(name))


class Pronunciation(NamedTuple):
    """One way to say a word."""

    word: str
    phones: tuple[str, ...]
    probability: float = 1.0


class Lexicon:
    """Words' pronunciations: (word, phones) or (word, phones, probability), or a dict of lists.

    Phones are a list, or a str with spaces. A word that is not listed as it is spelled is looked up
    without regard to case.

    >>> Lexicon({"the": ["DH AH", "DH IY"], "a": ["AH"]}).missing(["The", "end"])
    ['end']
    """

    def __init__(self, entries: Mapping[str, Any] | Iterable[Sequence[Any]]) -> None:
        if isinstance(entries, Mapping):
            ways = (
                (w, [v] if isinstance(v, str) else as_sequence_list(v)) for w, v in entries.items()
            )
            entries = [(word, phones) for word, some in ways for phones in some]
        self._ways: dict[str, dict[tuple[str, ...], float]] = {}
        for entry in as_sequence_list(entries):
            word, phones, probability = _checked(entry)
            ways_ = self._ways.setdefault(word, {})
            ways_[phones] = max(probability, ways_.get(phones, 0.0))
        if not self._ways:
            raise InputError("the lexicon has no words")
        for phone in self.phones:
            if is_disambiguation_symbol(phone):
                raise InputError(f"{phone} is a disambiguation symbol; give the phones without it")

    @property
    def words(self) -> list[str]:
        return list(self._ways)

    @property
    def phones(self) -> list[str]:
        """The phones that the words have, sorted."""
        found = {phone for ways in self._ways.values() for phones in ways for phone in phones}
        if not all(isinstance(phone, str) and phone for phone in found):
            raise InputError("a phone must be a str that is not empty")
        return sorted(found)

    def __iter__(self) -> Iterator[Pronunciation]:
        return (Pronunciation(w, *way) for w, ways in self._ways.items() for way in ways.items())

    def __repr__(self) -> str:
        return f"<Lexicon: {len(self._ways):,} words>"

    def pronunciations(self, word: Name) -> list[Pronunciation]:
        """Return the ways to say `word`, if there are any."""
        ways = self._ways.get(str(word)) or self._folded.get(_folded(str(word)), {})
        return [Pronunciation(str(word), *way) for way in ways.items()]

    def missing(self, words: Iterable[Name]) -> list[Name]:
        """Return those of `words` that have no pronunciation, each once."""
        return [
            word for word in dict.fromkeys(as_sequence_list(words)) if not self.pronunciations(word)
        ]

    def compile(
        self,
        words: Iterable[Name] | None = None,
        *,
        silence: str | None = None,
        silence_probability: float = 0.5,
        disambiguate: bool = False,
    ) -> Fst:
        """Return L, which reads the phones of any row of `words`, and writes each at its first.

        The phone `silence` may come before, between and after them. With `disambiguate`, a word
        that sounds like another or like its beginning ends in #1, #2, ..., and #0 may pass between
        words, so that L composed with a grammar can be determinized.
        """
        if not 0 < check_amount("silence_probability", silence_probability) < 1:
            raise InputError("give a silence_probability between 0 and 1")
        names = self.words if words is None else list(dict.fromkeys(as_sequence_list(words)))
        ways = [(i, way) for i, word in enumerate(names, 1) for way in self.pronunciations(word)]
        pause: tuple[str, ...] = () if silence is None else (silence,)
        spellings = [pause, *(way.phones for _, way in ways)]
        pause, *spellings = _distinguished(spellings) if disambiguate else spellings
        marks = [BACK_OFF] * disambiguate
        used = {phone for phones in (pause, marks, *spellings) for phone in phones}
        inputs = {phone: i for i, phone in enumerate(sorted(used), 1)}

        bounds = offsets_of(np.array(list(map(len, spellings)), np.int64))
        labels = np.array([inputs[phone] for phones in spellings for phone in phones], np.int64)
        firsts, lasts = bounds[:-1], bounds[1:] - 1
        targets = _PAUSED + 1 + np.arange(len(labels)) - owners_of(bounds)
        sources, outputs, costs = targets - 1, np.zeros_like(labels), np.zeros(len(labels))
        sources[firsts], outputs[firsts], targets[lasts] = _LOOP, [i for i, _ in ways], _LOOP
        costs[firsts] = costs_of(np.array([way.probability for _, way in ways]))
        arcs = [np.column_stack([sources, targets, labels, outputs, costs])]
        if disambiguate:
            arcs.append(np.array([[_LOOP, _LOOP, inputs[BACK_OFF], len(names) + 1, 0]]))
        if pause:
            paused, unpaused = costs_of(np.array([silence_probability, 1 - silence_probability]))
            arcs.append(arcs[0][lasts] + (0, _PAUSE - _LOOP, 0, 0, paused))
            arcs[0][lasts, 4] += unpaused
            after = _PAUSED if pause[1:] else _LOOP
            more = [
                (_START, _LOOP, EPSILON, EPSILON, unpaused),
                (_START, after, inputs[pause[0]], EPSILON, paused),
                (_PAUSE, after, inputs[pause[0]], EPSILON, 0),
                *((_PAUSED, _LOOP, inputs[mark], EPSILON, 0) for mark in pause[1:]),
            ]
            arcs.append(np.array(more))
        table = np.concatenate(arcs)
        numbers, finals = (
            table[:, :4].astype(np.int32),
            np.full(_PAUSED + 1 + len(labels) - len(ways), INF),
        )
        finals[_LOOP] = 0.0
        graph = build_graph(
            _START if pause else _LOOP,
            finals,
            sources=numbers[:, 0],
            targets=numbers[:, 1],
            inputs=numbers[:, 2],
            outputs=numbers[:, 3],
            costs=table[:, 4],
        ).graph
        naming = Naming(NUMBERED, Symbols(list(inputs)), Symbols([*names, *marks]))
        return make_fst(graph, naming, TROPICAL).trim()

    @cached_property
    def _folded(self) -> dict[str, dict[tuple[str, ...], float]]:
        return {_folded(word): ways for word, ways in reversed(self._ways.items())}


def _folded(word: str) -> str:
    return unicodedata.normalize("NFC", word).casefold()


def _checked(entry: Any) -> Pronunciation:
    if isinstance(entry, tuple | list) and len(entry) in (2, 3) and isinstance(entry[0], str):
        word, given, probability = entry[0], entry[1], entry[2] if entry[2:] else 1.0
        phones = tuple(split_words(given) if isinstance(given, str) else as_sequence_list(given))
        if word and phones and 0 < check_amount(f"the probability of {word!r}", probability) <= 1:
            return Pronunciation(word, phones, float(probability))
    raise InputError(
        f"an entry is {entry!r:.80}; give a word, at least one phone, and perhaps a probability"
    )


def _distinguished(spellings: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    counts, used = Counter(spellings), Counter[tuple[str, ...]]()
    prefixes = {phones[:size] for phones in counts for size in range(1, len(phones))}
    marked = []
    for phones in spellings:
        used[phones] += 1
        is_clear = counts[phones] == 1 and phones not in prefixes
        marked.append(phones if is_clear else (*phones, f"#{used[phones]}"))
    return marked
