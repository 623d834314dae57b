"""Printed text: where its words and its sentences end, in scripts with and without spaces."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

# Chinese characters and kana. Thai and its neighbours have no spaces either, but their letters are
# too small to stand for words.
_HAN = "\u3400-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"
_UNSPACED = _HAN + "\u3005-\u3007\u3041-\u30ff\uff66-\uff9f"
_WIDE_MARKS = "\u3001-\u3004\u3008-\u303f\uff01-\uff0f\uff1a-\uff20"
is_han = re.compile(f"[{_HAN}]").match
is_unspaced = re.compile(f"[{_UNSPACED}]").search
_needs_no_space = re.compile(f"[{_UNSPACED}{_WIDE_MARKS}]").match
_SPACE_IN_UNSPACED = re.compile(f"[{_UNSPACED}] [{_UNSPACED}]")
_LONGEST_USUAL_WORD = 3  # In Chinese characters or kana.
_SPOKEN_MARKS = "&%@#§¶‰"  # Unicode calls these punctuation.
_SILENT_SYMBOLS = "`\u00b4^¨|~<>"
_SENTENCE_END = re.compile("[.!?…。\uff01\uff1f\u061f\u06d4।॥።\u0589][\\W_]*$")
_INITIALS = re.compile(r"\W*(?:[^\W\d_]\.)+")
_LATIN_CONSONANTS = re.compile("[b-df-hj-np-tv-xz]+", re.IGNORECASE)
_TITLES = {"prof", "capt", "col", "gen", "rev", "hon", "sen", "mme", "mlle", "sra", "messrs"}


def printed_words(text: str) -> list[str]:
    """Split `text` at white space, and between Chinese characters or kana if spaces do not."""
    words = text.split()
    sizes = [len(word) for word in words if is_unspaced(word)]
    if not sizes or (_SPACE_IN_UNSPACED.search(text) and median(sizes) <= _LONGEST_USUAL_WORD):
        return words
    return [part for word in words for part in _split_characters(word)]


def _split_characters(word: str) -> list[str]:
    """Give each unspaced character a part of its own, with the punctuation that belongs to it."""
    cuts, last = [0], -1
    for i, character in enumerate(word):
        if not character.isalnum():
            continue
        if last >= 0 and is_unspaced(word[last] + character):
            opening = (j for j in range(last + 1, i) if _opens(word[j]))
            cuts.append(next(opening, i))
        last = i
    return [word[begin:end] for begin, end in pairwise([*cuts, len(word)])]


def _opens(character: str) -> bool:
    return unicodedata.category(character) in ("Ps", "Pi", "Sc")


def joined(words: Sequence[str]) -> str:
    """Join words with spaces, but for those of scripts that have none."""
    return "".join([*words[:1], *(space_between(*pair) + pair[1] for pair in pairwise(words))])


def space_between(word: str, following: str) -> str:
    """Return what is printed between two words: a space, or nothing."""
    return "" if _needs_no_space(word[-1:]) or _needs_no_space(following[:1]) else " "


def is_symbol(character: str) -> bool:
    """Say whether `character` is a digit or a sign that may be read aloud, as $ and & are."""
    if character in _SILENT_SYMBOLS:
        return False
    return character in _SPOKEN_MARKS or unicodedata.category(character)[0] in "NS"


def is_punctuation(word: str) -> bool:
    """Say whether `word` has nothing to read aloud, as a dash between spaces has not."""
    return not any(character.isalpha() or is_symbol(character) for character in word)


def has_no_vowel(letters: str) -> bool:
    """Say whether these are Latin consonants only, as those of Mr, St and km are."""
    return bool(_LATIN_CONSONANTS.fullmatch(letters))


def ends_sentence(word: str, following: str) -> bool:
    """Say whether a sentence ends between two words. None does after a title or an initial."""
    if not _SENTENCE_END.search(word) or following[:1].islower():
        return False
    if not word.endswith("."):
        return True
    letters = "".join(filter(str.isalpha, word))
    return not (_INITIALS.fullmatch(word) or has_no_vowel(letters) or letters.lower() in _TITLES)
