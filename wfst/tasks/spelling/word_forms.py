"""The forms in which a word of the lexicon may be written: its cases, ligatures and normal forms.

A word's *key* is its spelling for the error model. A key cannot tell all: STRASSE is right for
Straße, though strasse is not. So a typed word whose key is unknown is compared with each word that
has the same *skeleton*, written in the typed word's case.
"""

import re
import unicodedata
from collections.abc import Sequence
from itertools import chain

from wfst.core.caching import cached_property
from wfst.core.text.case import (
    DOTLESS_I,
    DOTTED_CAPITAL_I,
    Folding,
    capitalized,
    folding_for,
    lower_case,
    upper_case,
)

CURLY_APOSTROPHE = "\u2019"

# Latin and Armenian ligatures, Dutch ij, the digraphs of Croatian, and the long s.
_LIGATURES = [*range(0xFB00, 0xFB07), *range(0xFB13, 0xFB18), *range(0x1C4, 0x1CD)]
_LIGATURES += [0x132, 0x133, 0x149, 0x17F, 0x1F1, 0x1F2, 0x1F3]
_INVISIBLE = dict.fromkeys([0xAD, 0x2060, 0xFEFF])  # Soft hyphen, word joiner, byte order mark.
_TIDY = _INVISIBLE | {ord(CURLY_APOSTROPHE): "'"}
_PLAIN = _TIDY | {code: unicodedata.normalize("NFKC", chr(code)) for code in _LIGATURES}
# Spellings that are as right as each other: the capitals of ß and of Armenian ew, and apostrophes.
_EQUIVALENTS = (
    ("\u1e9e", "SS"),
    ("\u0535\u054e", "\u0535\u0552"),
    ("\u0535\u057e", "\u0535\u0582"),
    ("\u02bc", "'"),
)
_GREEK_MARKS = re.compile("(?<=[\u0391-\u03c9])[\u0300-\u0344]+")
_SIGMA, _FINAL_SIGMA = "\u03c3", "\u03c2"
# The scripts that put no spaces between words, as the names of their characters begin.
_SYLLABIC = ("CJK", "HIRAGANA", "KATAKANA")
_UNSPACED = ("THAI", "LAO", "KHMER", "MYANMAR", *_SYLLABIC)


def tidy(word: str) -> str:
    """Return `word` as a lexicon holds it: in NFC, with straight apostrophes."""
    return word if word.isascii() else unicodedata.normalize("NFC", word.translate(_TIDY))


def key_of(word: str, folding: Folding) -> str:
    """Return the spelling of `word` for the error model: tidy, in lower case, without ligatures."""
    if word.isascii() and folding != "turkic":
        return word.lower()
    if folding == "lower":
        return unicodedata.normalize("NFC", word).lower().replace(CURLY_APOSTROPHE, "'")
    return lower_case(word.translate(_PLAIN), turkic=folding == "turkic")


def is_capital(letter: str) -> bool:
    """Say whether `letter` is in upper case or, as the digraph of Džep can be, in title case."""
    return letter.istitle()


class WordForms:
    """Finds a lexicon's words in any of their forms, and writes them in a typed word's form."""

    def __init__(self, words: Sequence[str], folding: Folding) -> None:
        self.words, self.folding = words, folding
        self.keys = [key_of(word, folding) for word in words]
        self.by_key = {key: i for i, key in enumerate(self.keys)}
        self.is_turkic = (folding_for(words) if folding == "lower" else folding) == "turkic"

    def key(self, word: str) -> str:
        """Return the spelling of `word` for the error model."""
        return key_of(word, self.folding)

    def find(self, typed: str) -> int | None:
        """Return the index of the word of which `typed` is a right form, or None."""
        key = self.key(typed)
        if key in self.by_key:
            return self.by_key[key]
        skeleton = _skeleton(typed)
        alike = self._by_skeleton.get(skeleton, [])
        same_key = [self.by_key[skeleton]] if skeleton in self.by_key else []
        return next((i for i in chain(same_key, alike) if _is_form(typed, self.words[i])), None)

    def has_clitic(self, typed: str) -> bool:
        """Say whether `typed` is a known word with a clitic, as l'eau and İzmir'den are."""
        parts = tidy(typed).split("'")
        if len(parts) != 2:
            return False
        if self.is_turkic and self.find(parts[0]) is not None:
            return True
        clitic, word = sorted(parts, key=len)
        return len(clitic) <= 2 and self.find(word) is not None

    def is_unspaced_phrase(self, key: str) -> bool:
        """Say whether `key` is known words in a row, in a script that has no spaces."""
        if key.isascii() or not (script := unicodedata.name(key[0], "")).startswith(_UNSPACED):
            return False
        shortest = 1 if script.startswith(_SYLLABIC) else 2  # Word lists have the letters too.
        ends = [0]
        for end in range(1, len(key) + 1):
            if any(end - begin >= shortest and key[begin:end] in self.by_key for begin in ends):
                ends.append(end)
        return ends[-1] == len(key)

    def written_like(self, typed: str, word: str) -> str:
        """Return `word` in NFC, with the capitals and the kind of apostrophe that `typed` has."""
        word = word.replace("'", CURLY_APOSTROPHE) if CURLY_APOSTROPHE in typed else word
        if not is_capital(typed[0]):
            return word
        typed = unicodedata.normalize("NFC", typed)
        turkic = self.is_turkic or DOTTED_CAPITAL_I in typed
        if not typed.isupper():
            return capitalized(word, turkic=turkic)
        capitals = upper_case(
            word.replace("ß", "\u1e9e") if "\u1e9e" in typed else word, turkic=turkic
        )
        return _greek_capitals(capitals) if _greek_capitals(typed) == typed else capitals

    def usual_cases(self, word: str) -> tuple[str, str]:
        """Return `word` in lower case, and with just an initial capital."""
        lower = lower_case(word, turkic=self.is_turkic)
        return lower, capitalized(lower, turkic=self.is_turkic or DOTTED_CAPITAL_I in word)

    @cached_property
    def _by_skeleton(self) -> dict[str, list[int]]:
        """The words whose skeleton is not their key, commonest first."""
        by_skeleton: dict[str, list[int]] = {}
        for i, key in enumerate(self.keys):
            if not key.isascii() and (skeleton := _skeleton(key)) != key:
                by_skeleton.setdefault(skeleton, []).append(i)
        return by_skeleton


def _skeleton(word: str) -> str:
    """Return what all the forms of a word have in common."""
    if word.isascii():
        return word.lower()
    folded = lower_case(_comparable(word), turkic=False).casefold().replace(DOTLESS_I, "i")
    return _without_greek_marks(folded.replace("\u0565\u057e", "\u0565\u0582"))


def _is_form(typed: str, word: str) -> bool:
    """Say whether `typed` is `word` in lower case, capitalised or in capitals, in any language."""
    typed, word = _comparable(typed), _comparable(word)
    if word.endswith(_SIGMA) and typed.endswith(_FINAL_SIGMA):  # The list was case-folded.
        word = word[:-1] + _FINAL_SIGMA
    for turkic in (False, True):
        if typed.isupper() or word.isupper():
            capitals = (_without_greek_marks(upper_case(w, turkic=turkic)) for w in (typed, word))
            if len(set(capitals)) == 1:
                return True
        elif typed in (word, lower_case(word, turkic=turkic), capitalized(word, turkic=turkic)):
            return True
    return False


def _comparable(word: str) -> str:
    word = unicodedata.normalize("NFC", word.translate(_PLAIN))
    for one, other in _EQUIVALENTS:
        word = word.replace(one, other)
    return word


def _without_greek_marks(word: str) -> str:
    return unicodedata.normalize("NFC", _GREEK_MARKS.sub("", unicodedata.normalize("NFD", word)))


def _greek_capitals(capitals: str) -> str:
    """Drop the accents of Greek capitals. A diaeresis stays, or shows what an accent did."""
    if capitals.isascii():
        return capitals
    letters = unicodedata.normalize("NFD", capitals)
    # An accent on the first vowel of a would-be diphthong shows that the two are said apart.
    apart = "([\u0391\u0395\u039f\u03a5]\u0301\u0399|[\u0391\u0395\u039f]\u0301\u03a5)(?!\u0308)"
    letters = re.sub(apart, "\\1\u0308", letters)
    bare = _GREEK_MARKS.sub(lambda marks: "\u0308" if "\u0308" in marks[0] else "", letters)
    return unicodedata.normalize("NFC", bare)
