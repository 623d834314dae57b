"""Checks the words and the misspellings that a speller is trained on, and chooses its alphabet."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import chain, compress
from numbers import Real
from string import ascii_lowercase
from typing import Any

import numpy as np

from wfst.core.array_likes import columns_of, is_table
from wfst.core.arrays import INF, Floats
from wfst.core.errors import InputError, locate, warn
from wfst.core.messages import listing
from wfst.core.parallel.shards import Shardable
from wfst.core.text.case import Folding, folding_for
from wfst.core.text.split import WORD_SEPARATORS
from wfst.core.text.unsplit import warn_if_file_names
from wfst.core.validation import as_floats
from wfst.inference.text_batches import Words
from wfst.models.ngram.text_input import (
    as_rows_of_two,
    has_counts_by_word,
    labelled_items,
)
from wfst.tasks.spelling.word_forms import key_of, tidy

MAX_WORD_LENGTH = 40
_MAX_ALPHABET = 100
_WORD_AND_COUNT = re.compile(r"[^\d\s]+[,;|:][\d.]+")  # A row of a table, not yet split.
_MAX_LEFT_OUT = 0.1  # Real lists have some phrases and foreign words.
_LIMITS = f"a word has up to {MAX_WORD_LENGTH} letters, from the {_MAX_ALPHABET} commonest"


def as_lexicon(words: Mapping[str, float] | Iterable[str]) -> tuple[list[str], Floats, Folding]:
    """Return each word in its commonest case, the count of all its cases, and the folding."""
    given = _counted_words(words)
    names = [name for name, _ in given]
    for name in names:
        if not (isinstance(name, str) and name):
            raise _not_a_word(name)
    counts = as_floats([count for _, count in given], "the counts")
    if counts.ndim != 1:
        raise InputError(f"the count of {names[0]!r} is {given[0][1]!r:.40}; give a number")
    warn_if_file_names(names)
    if names and all(map(_WORD_AND_COUNT.fullmatch, names[-3:])):
        warn(f"{names[-1]!r} is read as one word; give a dict of each word's count")
    invalid = np.flatnonzero(~((counts > 0) & (counts < INF)))
    if len(invalid):
        i = invalid[0]
        raise InputError(f"the count of {names[i]!r} is {counts[i]}; give a finite number over 0")
    if not names:
        raise InputError("there are no words")
    forms: dict[str, str] = {}
    totals: Counter[str] = Counter()
    names = [tidy(name.strip()) or name for name in names]
    folding = folding_for(names)
    for i in np.argsort(-counts, kind="stable").tolist():
        key = key_of(names[i], folding) or names[i]
        forms.setdefault(key, names[i])
        totals[key] += counts[i]
    return list(forms.values()), np.array(list(totals.values()), np.float64), folding


def _counted_words(words: Any) -> list[tuple[Any, Any]]:
    """Return (word, count) items, not yet checked, in which a word may be repeated."""
    if isinstance(words, Mapping) or has_counts_by_word(words):
        return list(words.items())
    if is_table(words) and len(columns := columns_of(words)) == 1:
        words = columns[0]
    if isinstance(words, str | bytes) or not isinstance(words, Iterable):
        raise InputError("give the words as a dict of counts, as a list, or as an open file")
    is_text = isinstance(words, Words | Shardable)
    items = list(chain.from_iterable(words)) if is_text else as_rows_of_two(words, "words")
    if items and not isinstance(items[0], str):
        for word, count in (0, 1), (1, 0):
            if all(_is_pair(row) and isinstance(row[count], Real) for row in items):
                return [(row[word], row[count]) for row in items]
    for item in items:
        if not isinstance(item, str):
            raise _not_a_word(item)
    return list(Counter(filter(None, map(str.strip, items))).items())


def _not_a_word(item: object) -> InputError:
    cure = "give a str that is not empty, a (word, count) pair, or wfst.Words(lines)"
    if isinstance(item, float) and item != item:
        cure = "pandas reads the words null and nan so, unless you give keep_default_na=False"
    return InputError(f"a word is {item!r:.40}; {cure}")


def _is_pair(item: object) -> bool:
    return isinstance(item, tuple | list) and len(item) == 2


def as_pairs(pairs: Iterable[Any], folding: Folding) -> list[tuple[str, str]]:
    """Return the keys of the (wrong, right) pairs."""
    checked = []
    items = labelled_items(pairs)  # A Series has either words by word, or pairs by row number.
    if not (items and isinstance(items[0][0], str)) and not isinstance(pairs, Mapping):
        items = as_rows_of_two(pairs, "pairs")
    for i, pair in enumerate(items or []):
        if not (_is_pair(pair) and all(isinstance(word, str) for word in pair)):
            error = InputError(f"the pair is {pair!r}; give (wrong, right), each a str")
            raise locate(error, index=i, argument="pairs")
        checked.append((key_of(pair[0].strip(), folding), key_of(pair[1].strip(), folding)))
    return checked


def commonest_letters(words: list[str], pairs: list[tuple[str, str]]) -> set[str]:
    """Return the alphabet for the error model, from the words and the right side of the pairs."""
    counts = Counter(chain("".join(words), *(right for _, right in pairs)))
    if not counts.keys().isdisjoint(ascii_lowercase):  # Any key may be hit by mistake.
        counts.update(ascii_lowercase)
    return {letter for letter, _ in counts.most_common(_MAX_ALPHABET)} - {"\0", *WORD_SEPARATORS}


def is_spellable(word: str, letters: set[str]) -> bool:
    """Say whether an error model over `letters` covers `word`."""
    return 0 < len(word) <= MAX_WORD_LENGTH and letters.issuperset(word)


def spellable_words(keys: list[str], counts: Floats, letters: set[str]) -> list[str]:
    """Return the keys that can be offered as corrections. Warn if many running words cannot."""
    is_kept = np.array([is_spellable(key, letters) for key in keys])
    if (share := counts[~is_kept].sum() / counts.sum()) > _MAX_LEFT_OUT:
        left_out = list(compress(keys, ~is_kept))
        examples = listing([f"{key!r:.40}" for key in left_out[:3]])
        if set(left_out[0]).isdisjoint(WORD_SEPARATORS):
            cause = _LIMITS
        else:
            cause = "a word has no spaces; give a dict of counts, or wfst.Words(lines) for text"
        if not is_kept.any():
            raise InputError(f"no word is usable, such as {examples}: {cause}")
        warn(f"{share:.0%} of the words, such as {examples}, cannot be corrections: {cause}")
    return list(compress(keys, is_kept))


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
    if len(left_out) > _MAX_LEFT_OUT * len(pairs):
        examples = listing(left_out)
        warn(
            f"{len(left_out):,} pairs are not of single words, and were left out: {examples}; "
            f"{_LIMITS}"
        )
    if sum((wrong in known) - (right in known) for wrong, right in pairs) > len(pairs) / 2:
        warn("the first of each pair is a word and the second is not; give (wrong, right)")
    return usable
