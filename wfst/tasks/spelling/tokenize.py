"""Splits a text into the words that may be corrected and the rest, and puts corrections back."""

import re
import unicodedata
from typing import NamedTuple

from wfst.core.text.normal_form import nfc
from wfst.core.text.split import WORD_SEPARATORS
from wfst.tasks.spelling.word_forms import CURLY_APOSTROPHE, WordForms, is_capital

# The patterns match a text's outline, in which one character stands for each of these classes.
_MARK = "\u0300"  # Any combining mark.
_JOINER = "\u200d"  # A soft hyphen, or a zero-width joiner or non-joiner: part of a word.
_FORMAT = "\u200b"  # Any other invisible character.

_LETTERS = rf"[^\W\d_](?:[^\W\d_]|[{_MARK}{_JOINER}])*"
_WORD = rf"{_LETTERS}(?:['{CURLY_APOSTROPHE}]{_LETTERS})*"
_TOKEN = re.compile(rf"({_WORD})|\d+(?:[.,]\d+)*|\S")
# Words with only punctuation or a no-break space between them, such as Aix-en-Provence.
# A single word matches too, but without group 1, so that the search never goes back over it.
_COMPOUND = re.compile(rf"{_WORD}([^\w{WORD_SEPARATORS}]{_WORD})*")
# Beside dots and colons, what is written inside words in Catalan, Armenian and Hebrew.
_INNER_SIGNS = ".:`\u00b4\u00b7\u055b\u055c\u055e\u05f3\u05f4"
# A run of non-spaces that matches this is left alone.
_NOT_PROSE = re.compile(
    r"[\d_@/\\=]"  # A number, an identifier, an address or a path.
    rf"|[\w{_MARK}](?:[{_INNER_SIGNS}]|{_FORMAT}+)\w"  # A domain, or a word in pieces.
    rf"|[\w{_MARK}]{_JOINER}"
    r"|^#\w"  # A hashtag.
    rf"|^\w?['{CURLY_APOSTROPHE}]\w\w?$"  # A clitic, such as 's or n't.
)
_ACCENTS = re.compile("[\u0300-\u036f]")
_SENTENCE_ENDS = ".!?:\n"


class _Outline(dict[int, str]):
    """A table for `str.translate` that gives a text's outline, and fills in as it is used."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        if character in "\u00ad\u200c\u200d":
            self[code] = _JOINER
        else:
            self[code] = _MARK if category[0] == "M" else _FORMAT if category == "Cf" else character
        return self[code]


_OUTLINE = _Outline()


class Token(NamedTuple):
    """A run of letters, a number, or one other character that is not a space."""

    text: str
    begin: int  # Its offset in the whole text.
    key: str  # Its spelling for the error model; if it is known, the lexicon's.
    known: int | None  # Its index in the lexicon.
    is_word: bool  # Whether it may be corrected.
    name_evidence: int  # 0: no capital. 1: capitalised at a sentence start. 2: otherwise capital.


def tokenize(text: str, forms: WordForms) -> list[Token]:
    """Split `text` into tokens. A final 's is a token of its own, unless the word is known.

    These are not words: single letters, clitics, mixed case such as iPhone, and the parts of an
    address or of a known compound.
    """
    outline = text if text.isascii() else text.translate(_OUTLINE)
    in_known_compounds = {
        position
        for match in _COMPOUND.finditer(outline)
        if match[1] and forms.find(text[match.start() : match.end()]) is not None
        for position in range(*match.span())
    }
    tokens, opens_sentence, previous = [], True, ""
    for run in re.finditer(r"\S+|\n", outline):
        is_prose = not _NOT_PROSE.search(run[0])
        for match in _TOKEN.finditer(outline, *run.span()):
            begin, end = match.span()
            word, possessive = text[begin:end], ""
            key, known = forms.key(word), forms.find(word)
            if known is None and word[-2:].lower() in ("'s", f"{CURLY_APOSTROPHE}s"):
                word, possessive = word[:-2], word[-2:]
                key, known = forms.key(word), forms.find(word)
            key = key if known is None else forms.keys[known]
            letters = word if word.isascii() else _ACCENTS.sub("", nfc(word))
            has_usual_case = word.isupper() or word[1:] == word[1:].lower()
            is_word = bool(match[1]) and is_prose and has_usual_case and len(letters) > 1
            is_word = is_word and begin not in in_known_compounds
            has_capital = is_capital(word[0])
            is_name = has_capital and (not opens_sentence or word.isupper())
            tokens.append(Token(word, begin, key, known, is_word, has_capital + is_name))
            if possessive:
                tokens.append(Token(possessive, end - 2, possessive, None, False, 0))

            ends_title = word == "." and len(previous) <= 4 and previous.istitle()  # Dr. or J.
            ends_sentence = word in _SENTENCE_ENDS and not ends_title
            opens_sentence = ends_sentence or (opens_sentence and not word[0].isalnum())
            previous = letters
        opens_sentence = opens_sentence or run[0] == "\n"
    return tokens


def replace_tokens(text: str, tokens: list[Token], replacements: list[str]) -> str:
    """Return `text` with each of its `tokens` replaced, and the spaces between them kept.

    A replacement is decomposed (NFD) if its token is, or if the whole text is.
    """
    parts, end, is_all_decomposed = [], 0, _is_decomposed(text)
    for token, replacement in zip(tokens, replacements, strict=True):
        if replacement != token.text and (is_all_decomposed or _is_decomposed(token.text)):
            replacement = unicodedata.normalize("NFD", replacement)
        parts += [text[end : token.begin], replacement]
        end = token.begin + len(token.text)
    return "".join([*parts, text[end:]])


def _is_decomposed(text: str) -> bool:
    return unicodedata.is_normalized("NFD", text) and not unicodedata.is_normalized("NFC", text)
