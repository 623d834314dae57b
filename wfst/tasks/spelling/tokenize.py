"""Splits a text into the words that may be corrected and the rest, and puts corrections back."""

import re
import unicodedata
from collections.abc import Container
from functools import cache
from typing import NamedTuple

CURLY_APOSTROPHE = "\u2019"

# A run of non-spaces that matches this is left alone.
_NOT_PROSE = re.compile(
    r"[\d_@/\\=]"  # A number, an identifier, an address or a path.
    r"|\w[.:`\u00ad\u00b4\u200b-\u200d]\w"  # A domain, or a word with a soft hyphen or the like.
    r"|^#\w"  # A hashtag.
    rf"|^\w?['{CURLY_APOSTROPHE}]\w\w?$"  # A clitic, such as 's or n't.
)
_SENTENCE_ENDS = ".!?:\n"


class Token(NamedTuple):
    """A run of letters, a number, or one other character that is not a space."""

    text: str
    begin: int  # Its offset in the whole text.
    key: str  # Its form in a lexicon: NFC, in lower case, with a straight apostrophe.
    is_word: bool  # Whether it may be corrected.
    name_evidence: int  # 0: no capital. 1: capitalised at a sentence start. 2: otherwise capital.


def tokenize(text: str, known: Container[str]) -> list[Token]:
    """Split `text` into tokens. A final 's is a token of its own, unless the word is `known`.

    Single letters, clitics, mixed case such as iPhone, and parts of addresses are not words.
    """
    tokens, opens_sentence, previous = [], True, ""
    for run in re.finditer(r"\S+|\n", text):
        is_prose = not _NOT_PROSE.search(run[0])
        for match in _token_pattern().finditer(text, *run.span()):
            word, possessive = match[0], ""
            if _key(word).endswith("'s") and _key(word) not in known:
                word, possessive = word[:-2], word[-2:]
            has_usual_case = word.isupper() or word[1:] == word[1:].lower()
            is_word = bool(match[1]) and is_prose and has_usual_case and len(word) > 1
            is_capital = word[0].isupper()
            is_name = is_capital and (not opens_sentence or word.isupper())
            tokens.append(Token(word, match.start(), _key(word), is_word, is_capital + is_name))
            if possessive:
                tokens.append(Token(possessive, match.end() - 2, possessive, False, 0))

            ends_title = word == "." and len(previous) <= 4 and previous.istitle()  # Dr. or J.
            ends_sentence = word in _SENTENCE_ENDS and not ends_title
            opens_sentence = ends_sentence or (opens_sentence and not word[0].isalnum())
            previous = word
        opens_sentence = opens_sentence or run[0] == "\n"
    return tokens


def match_case(typed: str, word: str) -> str:
    """Return `word` with the capitals and the kind of apostrophe that `typed` has."""
    word = word.replace("'", CURLY_APOSTROPHE) if CURLY_APOSTROPHE in typed else word
    if len(typed) > 1 and typed.isupper():
        return word.upper()
    return word[0].upper() + word[1:] if typed[0].isupper() else word


def replace_tokens(text: str, tokens: list[Token], replacements: list[str]) -> str:
    """Return `text` with each of its `tokens` replaced, and the spaces between them kept."""
    parts, end = [], 0
    for token, replacement in zip(tokens, replacements, strict=True):
        parts += [text[end : token.begin], replacement]
        end = token.begin + len(token.text)
    return "".join([*parts, text[end:]])


@cache
def _token_pattern() -> re.Pattern[str]:
    """Match a token. Group 1 is a word: letters, combining marks, and apostrophes inside."""
    marks = "".join(c for c in map(chr, range(0x300, 0x2E00)) if unicodedata.category(c)[0] == "M")
    letters = rf"[^\W\d_](?:[^\W\d_]|[{marks}])*"
    return re.compile(rf"({letters}(?:['{CURLY_APOSTROPHE}]{letters})*)|\d+(?:[.,]\d+)*|\S")


def _key(word: str) -> str:
    return unicodedata.normalize("NFC", word).lower().replace(CURLY_APOSTROPHE, "'")
