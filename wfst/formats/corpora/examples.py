"""Training examples as text: `observed[<TAB>hidden[<TAB>weight]]`."""

import math

from wfst.core.symbols import Symbols
from wfst.core.text.split import split_words
from wfst.formats.text import Line
from wfst.formats.unicode_nfc import nfc
from wfst.training.examples import Example

_ANY, _OR = "_", "|"


def parse_example(line: Line, outputs: Symbols | None, chars: bool, hidden_chars: bool) -> Example:
    """Read one line. Without a hidden side it is unlabelled.

    Among hidden words, `_` is any one symbol and `N|V` is either, unless that is one of `outputs`.
    """
    observed, *rest = line.checked().text.rstrip(" \t").split("\t")
    if len(rest) > 2:
        raise line.error("expected observed[<TAB>hidden[<TAB>weight]], with spaces between symbols")
    hidden, weight = (*rest, "", "")[:2]
    try:
        count = float(weight.strip() or 1)
    except ValueError:
        count = math.nan
    if not 0 <= count < math.inf:
        raise line.error(f"the weight is {weight!r}; give a number such as 2 or 0.5")

    def allowed(token: str) -> str | set[str] | None:
        if token in (outputs or ()):
            return token
        return None if token == _ANY else token if hidden_chars else set(token.split(_OR))

    # A model may have an accent as a character of its own.
    if not (hidden_chars and all(letter in (outputs or ()) for letter in hidden)):
        hidden = nfc(hidden)
    observed = nfc(observed)
    tokens = list(hidden) if hidden_chars else split_words(hidden)
    labels = list(map(allowed, tokens)) if hidden.strip(" ") else None
    return Example(list(observed) if chars else split_words(observed), labels, count)
