"""Letter case, which does not map one to one.

The capital of ß is SS, and that of a Greek word has no accents. In Turkish and its relatives the
capital of i has a dot, and I is the capital of a dotless i. A trained model records its `Folding`,
because its tables hold folded words.
"""

from collections.abc import Collection
from typing import Literal, TypeAlias, get_args

from wfst.core.errors import require
from wfst.core.text.normal_form import nfc

# "caseless" is Unicode's canonical caseless matching, except that the dotted capital I becomes a
# plain i. "turkic" also makes I dotless. "lower" and "casefold" are the methods of `str`, and are
# for the stored models that name no folding.
Folding: TypeAlias = Literal["caseless", "turkic", "lower", "casefold"]

DOTLESS_I, DOTTED_CAPITAL_I = "\u0131", "\u0130"
_DOTTED_I = "i\u0307"  # What `str.lower` makes of the dotted capital.
_TURKIC_LETTERS = frozenset([DOTLESS_I, DOTTED_CAPITAL_I, "ğ", "Ğ"])
_TURKIC_SHARE = 0.02  # Over a third of Turkish words have one of those letters.


def folding_for(words: Collection[str]) -> Folding:
    """Return the folding that suits a vocabulary. Names are no evidence of its language."""
    is_evidence = (
        not (word.isascii() or _TURKIC_LETTERS.isdisjoint(word) or word.istitle()) for word in words
    )
    return "turkic" if sum(is_evidence) > _TURKIC_SHARE * len(words) else "caseless"


def checked_folding(name: Folding) -> Folding:
    """Return a stored model's folding. Raises `ValueError` if there is no such folding."""
    require(name in get_args(Folding), "the case folding is unknown")
    return name


def fold_case(words: list[str], folding: Folding) -> list[str]:
    """Return a key for each word, which is the same for all its cases and normal forms."""
    if folding == "lower":
        return list(map(str.lower, words))
    if folding == "casefold":
        return [nfc(word.casefold()) for word in words]
    if folding == "turkic":
        return [nfc(lower_case(word, turkic=True).casefold()) for word in words]
    return [
        w.lower() if w.isascii() else nfc(lower_case(w, turkic=False).casefold()) for w in words
    ]


def lower_case(word: str, *, turkic: bool) -> str:
    """Return `word` in lower case and in NFC."""
    word = nfc(word).replace("I", DOTLESS_I) if turkic else nfc(word)
    return nfc(word.lower().replace(_DOTTED_I, "i"))


def upper_case(word: str, *, turkic: bool) -> str:
    """Return `word` in capitals and in NFC."""
    return nfc((_with_dots(word) if turkic else word).upper())


def capitalized(word: str, *, turkic: bool) -> str:
    """Return `word` in NFC with its first letter in title case, and the others as they are."""
    dotted = _with_dots(word[:1]) if turkic and not word.startswith(_DOTTED_I) else word[:1]
    return nfc(dotted.title() + word[1:])


def _with_dots(word: str) -> str:
    return word.replace(_DOTTED_I, "i").replace("i", DOTTED_CAPITAL_I)
