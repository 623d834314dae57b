"""Checks the words and the misspellings that a speller is trained on, and chooses its alphabet."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import chain
from string import ascii_lowercase
from typing import Any

import numpy as np

from wfst.core.arrays import INF, Floats
from wfst.core.errors import InputError, locate, warn
from wfst.core.messages import listing
from wfst.core.validation import as_floats
from wfst.inference.observations import as_sequence_list
from wfst.inference.text_batches import Words
from wfst.tasks.spelling.tokenize import CURLY_APOSTROPHE

MAX_WORD_LENGTH = 40
_MAX_ALPHABET = 100


def as_lexicon(words: Mapping[str, float] | Iterable[str]) -> tuple[list[str], Floats]:
    """Return each word in its commonest case, and the total count of all its cases."""
    if isinstance(words, str) or not isinstance(words, Iterable):
        raise InputError("give the words as a dict of counts, or as a list")
    given: Mapping[Any, float]
    if isinstance(words, Mapping):
        given = words
    else:
        items = as_sequence_list(chain.from_iterable(words) if isinstance(words, Words) else words)
        stripped = (item.strip() if isinstance(item, str) else None for item in items)
        given = Counter(word for word in stripped if word != "")
    names, counts = list(given), as_floats(list(given.values()), "the counts")
    for name in names:
        if not (isinstance(name, str) and name):
            problem = f"a word is {name!r}; give a str that is not empty, or wfst.Words(lines)"
            raise InputError(problem)
    invalid = np.flatnonzero(~((counts > 0) & (counts < INF)))
    if len(invalid):
        i = invalid[0]
        raise InputError(f"the count of {names[i]!r} is {counts[i]}; give a finite number over 0")
    if not names:
        raise InputError("there are no words")
    forms: dict[str, str] = {}
    totals: Counter[str] = Counter()
    for i in np.argsort(-counts, kind="stable").tolist():
        form = _normalize(names[i].strip() or names[i])
        forms.setdefault(form.lower(), form)
        totals[form.lower()] += counts[i]
    return list(forms.values()), np.array(list(totals.values()), np.float64)


def as_pairs(pairs: Iterable[Any]) -> list[tuple[str, str]]:
    """Return the (wrong, right) pairs in lower case."""
    checked = []
    items = pairs.items() if isinstance(pairs, Mapping) else as_sequence_list(pairs)
    for i, pair in enumerate(items):
        is_pair = isinstance(pair, tuple | list) and len(pair) == 2
        if not (is_pair and all(isinstance(word, str) for word in pair)):
            error = InputError(f"the pair is {pair!r}; give (wrong, right), each a str")
            raise locate(error, index=i, argument="pairs")
        checked.append((_normalize(pair[0]).lower(), _normalize(pair[1]).lower()))
    return checked


def commonest_letters(words: list[str], pairs: list[tuple[str, str]]) -> set[str]:
    """Return the alphabet for the error model, from the words and the right side of the pairs."""
    counts = Counter(chain("".join(words), *(right for _, right in pairs)))
    if not counts.keys().isdisjoint(ascii_lowercase):  # Any key may be hit by mistake.
        counts.update(ascii_lowercase)
    return {letter for letter, _ in counts.most_common(_MAX_ALPHABET)} - {"\0", " "}


def is_spellable(word: str, letters: set[str]) -> bool:
    """Say whether an error model over `letters` covers `word`."""
    return 0 < len(word) <= MAX_WORD_LENGTH and letters.issuperset(word)


def usable_pairs(
    pairs: list[tuple[str, str]], letters: set[str], known: set[str]
) -> list[tuple[str, str]]:
    """Return the pairs of spellable words. Warn if many are not, or if the pairs seem reversed."""
    usable, left_out = [], []
    for wrong, right in pairs:
        if is_spellable(wrong, letters) and is_spellable(right, letters):
            usable.append((wrong, right))
        else:
            left_out.append(wrong)
    if len(usable) < 0.9 * len(pairs):
        examples = listing(left_out)
        warn(f"{len(left_out):,} pairs are not of single words, and were left out: {examples}")
    if sum((wrong in known) - (right in known) for wrong, right in pairs) > len(pairs) / 2:
        warn("the first of each pair is a word and the second is not; give (wrong, right)")
    return usable


def _normalize(word: str) -> str:
    return unicodedata.normalize("NFC", word).replace(CURLY_APOSTROPHE, "'")
