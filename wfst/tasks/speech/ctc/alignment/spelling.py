"""The ways in which a CTC model's tokens can write a printed word.

The text and the tokens are folded alike, into letters without case, accents or punctuation. So
`É`, `é` and `e` are one letter, and a token that is only punctuation is as silent as the blank.
With a lexicon, each phone stands for a letter.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple

from wfst.core.errors import InputError
from wfst.core.messages import Message, Option, listing
from wfst.tasks.speech.ctc.tokens import BREAK, CtcTokens
from wfst.tasks.speech.lexicon import Lexicon, pronunciations_in
from wfst.tasks.speech.printed import ends_sentence, has_no_vowel, is_symbol

UNKNOWN = "\0"  # A letter that was heard or is printed, but that matches no other.
_UNKNOWN_NAMES = ("<unk>", "[unk]")
_SILENCE_NAMES = ("sil", "sp", "pau", "epi", "h#")
_FIRST_PHONE = 0xF0000  # Phones are written as characters for private use.
# Accents, modifier apostrophes, Hebrew and Arabic vowel points, and variation selectors.
_OPTIONAL_MARKS = re.compile(
    "[\u0300-\u036f\u02b9-\u02bf\u0591-\u05c7\u0640\u064b-\u0652\ufe00-\ufe0f]"
)
_PLAIN_LETTERS = str.maketrans(
    {"æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "\u0131": "i"}
)
_APOSTROPHES = "'\u2019\u2018`\u00b4"
_EDGE_PUNCTUATION = re.compile(r"^[\W_]+|[\W_]+$")
_SHORT_FORM = re.compile(r"\w[./]\w|\betc\b")
_ROMAN_NUMERAL = re.compile("M{0,3}(C[MD]|D?C{0,3})(X[CL]|L?X{0,3})(I[XV]|V?I{0,3})")
_LONGEST_ABBREVIATION = 5
_LONGEST_RUN_OF_INITIALS = 2  # In words, as in "the US FBI".

TokenArc = tuple[int, int, int]  # Where a token begins and ends in a spelling, and its column.


class Spelling(NamedTuple):
    """Letters between two breaks, and every token that writes some of them."""

    text: str
    arcs: list[TokenArc]
    fewest_tokens: int


class Word(NamedTuple):
    """A printed word as the model may hear it. If it `is_open`, any speech may stand for it."""

    printed: str
    spellings: list[Spelling]
    is_open: bool

    @property
    def letters(self) -> str:
        """The letters of its first spelling."""
        if not self.spellings:
            return UNKNOWN * len(self.printed)
        return self.spellings[0].text.replace(BREAK, "")


class TokenSpeller:
    """Spells words in a vocabulary. `texts` has the folded text of each column, "" if silent."""

    def __init__(self, tokens: CtcTokens, lexicon: Lexicon | None) -> None:
        self._lexicon = lexicon
        self.texts = _token_texts(tokens) if lexicon is None else _phone_texts(tokens, lexicon)
        self._text_of_phone = dict(zip(tokens.names, self.texts, strict=True))
        self._columns: dict[str, list[int]] = defaultdict(list)
        for column, text in enumerate(self.texts):
            self._columns[text].append(column)
        self._alphabet, self._longest = set("".join(self.texts)), max(map(len, self.texts))
        self.bars, self.silent = self._columns[BREAK], self._columns[""]
        self.has_breaks = BREAK in self._alphabet
        pieces = [text for text in self._columns if text != BREAK]
        self.marks_beginnings = any(text.startswith(BREAK) for text in pieces)
        self.marks_ends = not self.marks_beginnings and any(t.endswith(BREAK) for t in pieces)

    def words(self, printed: Sequence[str], sentences: Iterable[range]) -> list[Word]:
        """Return how the model may hear each word of a text. `sentences` cover its words."""
        has_lower_case = not "".join(printed).isupper()
        spellings = {word: self._spellings(word) for word in dict.fromkeys(printed)}
        following, words = [*printed[1:], ""], []
        for sentence in sentences:
            headings = _heading_words(printed, sentence)
            for i in sentence:
                word = printed[i]
                is_open = (
                    not spellings[word]
                    or _is_short_form(word, following[i] if len(sentence) > 1 else "")
                    or (has_lower_case and _is_numeral_or_initials(word, i in headings))
                )
                words.append(Word(word, spellings[word], is_open))
        return words

    def _spellings(self, word: str) -> list[Spelling]:
        if self._lexicon is not None:
            texts = self._pronunciations(self._lexicon, word)
        else:
            parts = self._known_letters(_folded(word)).split()
            texts = [BREAK.join(parts), "".join(parts)]  # A hyphen may or may not be heard.
        if not self.has_breaks:
            texts = [text.replace(BREAK, "") for text in texts]
        found = (self._segmentations(text) for text in dict.fromkeys(texts) if text)
        return [spelling for spelling in found if spelling is not None]

    def _known_letters(self, text: str) -> str:
        """Drop the letters that the model lacks; or all, if that leaves too little of the word."""
        missing = [c for c in text if c not in self._alphabet and c != BREAK]
        if not missing:
            return text
        num_letters = sum(map(str.isalpha, text))
        if any(map(str.isnumeric, missing)) or 3 * sum(map(str.isalpha, missing)) > num_letters:
            return ""
        return "".join(c for c in text if c not in missing)

    def _pronunciations(self, lexicon: Lexicon, word: str) -> list[str]:
        def listed(form: str) -> list[str]:
            entries = pronunciations_in(lexicon, form, self._text_of_phone) if form else []
            return [
                "".join(map(self._text_of_phone.__getitem__, e.phones)).strip() for e in entries
            ]

        straight = re.sub(f"[{_APOSTROPHES}]", "'", word)
        bare = _EDGE_PUNCTUATION.sub("", straight)
        for form in word, straight.strip('"“”,;:.!?()'), bare, _folded(bare).strip():
            if found := listed(form):
                return found
        parts = [listed(part) for part in re.findall(r"[\w']+", bare)]
        return [BREAK.join(part[0] for part in parts)] if all(parts) else []

    def _segmentations(self, letters: str) -> Spelling | None:
        """Return the tokens that write parts of a word; None if they cannot write all of it."""
        text, arcs = BREAK + letters + BREAK, []
        last = len(text) - 1
        fewest = {0: 0, 1: 0}  # The tokens needed to reach each position.
        for begin in range(last):
            for end in range(max(begin + 1, 2), min(begin + self._longest, len(text)) + 1):
                if begin in fewest and (columns := self._columns.get(text[begin:end])):
                    arcs += [(begin, end, column) for column in columns]
                    fewest[end] = min(fewest.get(end, last), fewest[begin] + 1)
        counts = [fewest[end] for end in (last, last + 1) if end in fewest]
        return Spelling(text, arcs, min(counts)) if counts else None


def _folded(text: str) -> str:
    """Return the letters, digits and signs of `text`, with a break for a dash or the like."""
    return "".join(map(_folded_character, text))


@lru_cache(maxsize=1 << 16)
def _folded_character(character: str) -> str:
    category = unicodedata.category(character)
    if category[0] in "LMN":
        plain = _OPTIONAL_MARKS.sub("", unicodedata.normalize("NFKD", character).casefold())
        return plain.translate(_PLAIN_LETTERS)
    if is_symbol(character):
        return character
    return "" if character in _APOSTROPHES or category == "Cf" else BREAK


def _token_texts(tokens: CtcTokens) -> list[str]:
    texts = []
    for column, (name, spelling) in enumerate(zip(tokens.names, tokens.spellings, strict=True)):
        text = BREAK.join(_folded(part).replace(BREAK, "") for part in spelling.split(BREAK))
        is_unknown = name.lower() in _UNKNOWN_NAMES and column != tokens.blank
        texts.append(UNKNOWN if is_unknown else re.sub(f"{BREAK}+", BREAK, text))
    return texts


def _phone_texts(tokens: CtcTokens, lexicon: Lexicon) -> list[str]:
    phones = set(lexicon.phones)
    if phones.isdisjoint(tokens.names):
        raise InputError(
            Message(
                f"the lexicon's phones ({listing(sorted(phones))}) are not among the model's "
                f"tokens ({listing(tokens.names)}); give a ",
                Option("lexicon"),
                " in the model's phones",
            )
        )
    texts = []
    for column, (name, spelling) in enumerate(zip(tokens.names, tokens.spellings, strict=True)):
        is_sound = name in phones or (spelling and name.lower() not in _SILENCE_NAMES)
        if spelling == BREAK:
            texts.append(BREAK)
        else:
            texts.append(chr(_FIRST_PHONE + column) if is_sound and column != tokens.blank else "")
    return texts


def _is_short_form(word: str, following: str) -> bool:
    """Say whether a word looks like a number or an abbreviation, which is not read as spelled."""
    if word.isalpha() and word.islower():
        return word == "etc" or has_no_vowel(word)
    letters = "".join(filter(str.isalpha, word))
    if any(map(is_symbol, word)) or _SHORT_FORM.search(word) or has_no_vowel(letters):
        return True
    goes_on = following[:1].isdigit() or not ends_sentence(word, following)
    return word.rstrip(",").endswith(".") and goes_on and len(letters) <= _LONGEST_ABBREVIATION


def _heading_words(printed: Sequence[str], sentence: range) -> set[int]:
    """Return the words of a sentence that are in capitals as a heading or a speaker's label is."""
    text = "".join(printed[i] for i in sentence)
    if text.isupper() and (len(sentence) > 1 or text.endswith(":")):
        return set(sentence)
    groups = groupby(sentence, lambda i: printed[i].isupper() and not printed[i].endswith(","))
    runs = (list(run) for in_capitals, run in groups if in_capitals)
    return {i for run in runs if len(run) > _LONGEST_RUN_OF_INITIALS for i in run}


def _is_numeral_or_initials(word: str, is_in_heading: bool) -> bool:
    """Say whether a word may be a Roman numeral, or initials such as FBI.

    A long word in capitals is read as it is spelled. So are a heading and a speaker's label.
    """
    letters = "".join(filter(str.isalpha, word))
    if len(letters) < 2 or not letters.isupper():
        return False
    may_be_initials = len(letters) <= _LONGEST_ABBREVIATION and not is_in_heading
    return may_be_initials or bool(_ROMAN_NUMERAL.fullmatch(letters))
