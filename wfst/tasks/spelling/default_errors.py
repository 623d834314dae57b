"""An error model that needs no data, with rates set by hand. Training starts from it."""

import unicodedata
from itertools import pairwise

import numpy as np

from wfst.core.arrays import Floats, Longs
from wfst.tasks.spelling.error_model import BOUNDARY, NO_LETTER, ErrorModel, gaps_of, normalize_rows

_KEYBOARD = ("qwertyuiop", "asdfghjkl", "zxcvbnm")
_SOUND_ALIKE = ("aeiouy", "ckq", "csz", "sx", "fv", "fp", "gj", "mn", "dt", "bp", "uw", "vw")
# Two letters, and how people who spell by ear write them.
_PHONETIC_SPELLINGS = (
    *(("ph", "f"), ("gh", ""), ("gh", "f"), ("ch", "k"), ("ck", "k"), ("kn", ""), ("wr", "")),
    *(("ps", ""), ("wh", "w"), ("ce", "se"), ("ci", "si"), ("ti", "si"), ("qu", "ku"), ("ou", "u")),
)
# Dotless i, final sigma and ß: variants of a letter that Unicode does not decompose.
_VARIANTS = str.maketrans("\u0131\u03c2ß", "i\u03c3s")
_AFTER_AN_ERROR = 2.0  # One error makes the next this much likelier.
_AT_THE_START = 0.3  # Errors at the first letter are this much as likely as elsewhere.


def default_error_model(letters: str, triples: Longs) -> ErrorModel:
    """Return a model in which doubled, similar and adjacent letters go wrong most."""
    similar, adjacent = _similar_letters(letters), _adjacent_keys(letters)
    typings = _typing_odds(letters, triples, similar, adjacent)
    insertions = _insertion_odds(triples, similar, adjacent)
    return ErrorModel(letters, triples, _as_table(typings), _as_table(insertions))


def _typing_odds(letters: str, triples: Longs, similar: Floats, adjacent: Floats) -> Floats:
    """Return triples x choices: the odds of each choice against typing the letter correctly."""
    before, letter, after = triples.T
    size = len(letters) + 1
    odds = np.zeros((len(triples), size + 1))
    odds[:, :size] = (0.005 / size + 0.005 * similar + 0.0012 * adjacent)[letter]  # Substitution.
    odds[:, NO_LETTER] = 0.025 + 0.25 * (letter == before) + 0.015 * similar[letter, before]
    odds[:, -1] = 0.02 * ((after != BOUNDARY) & (after != letter))  # Transposition.
    odds[before == BOUNDARY] *= _AT_THE_START
    for spelling, sound in _PHONETIC_SPELLINGS:
        if set(spelling + sound) <= set(letters):
            first, second = (letters.index(each) + 1 for each in spelling)
            typed = letters.index(sound[0]) + 1 if sound else NO_LETTER
            odds[(letter == first) & (after == second), typed] += 0.08
            if len(sound) < 2:
                odds[(before == first) & (letter == second), NO_LETTER] += 0.08
    odds[np.arange(len(triples)), letter] = 1.0
    return odds


def _insertion_odds(triples: Longs, similar: Floats, adjacent: Floats) -> Floats:
    """Return gaps x choices: the odds of inserting each letter against inserting none."""
    left, right = gaps_of(triples)[0].T
    odds: Floats = (
        0.01 / len(similar) + 0.001 * (adjacent[left] + adjacent[right]) + 0.002 * similar[left]
    )
    odds[np.arange(len(left)), left] += 0.012  # Doubling a neighbour.
    odds[np.arange(len(left)), right] += 0.002
    odds[left == BOUNDARY] *= _AT_THE_START
    odds[:, NO_LETTER] = 1.0
    return odds


def _as_table(odds: Floats) -> Floats:
    """Return the probabilities without and with an error just before. Odds of 1 are no error."""
    return normalize_rows(np.stack([odds, np.where(odds == 1, 1, _AFTER_AN_ERROR * odds)]))


def _similar_letters(letters: str) -> Floats:
    """Return letters x letters: 6 if they differ only in accents, and 1 if they sound alike."""
    plain = letters.translate(_VARIANTS)
    bare = np.array(["", *(unicodedata.normalize("NFD", letter)[0] for letter in plain)])
    similar = (bare[:, None] == bare) * 6.0
    for group in _SOUND_ALIKE:
        in_group = np.isin(bare, list(group))
        similar = np.maximum(similar, in_group[:, None] & in_group)
    return np.asarray(similar * (1 - np.eye(len(bare))))


def _adjacent_keys(letters: str) -> Floats:
    """Return letters x letters: 1 if their keys touch."""
    adjacent = np.zeros((len(letters) + 1,) * 2)
    pairs = [pair for row in _KEYBOARD for pair in pairwise(row)]
    for upper, lower in pairwise(_KEYBOARD):
        pairs += [*zip(upper, lower, strict=False), *zip(upper[1:], lower, strict=False)]
    for a, b in pairs:
        if a in letters and b in letters:
            adjacent[letters.index(a) + 1, letters.index(b) + 1] = 1.0
    return adjacent + adjacent.T
