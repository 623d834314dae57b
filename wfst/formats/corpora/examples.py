"""Training examples as text: `observed[<TAB>hidden[<TAB>weight]]`."""

import math

from wfst.core.symbols import Symbols
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import split_words
from wfst.formats.text import BLANKS, Line
from wfst.training.examples import Example

_ANY, _OR = "_", "|"


def parse_example(line: Line, outputs: Symbols | None, chars: bool, hidden_chars: bool) -> Example:
    """Parse one line. Without a hidden side, the example is unlabelled.

    `chars` and `hidden_chars` say whether each side is characters or words. On the hidden side, `_`
    is any one symbol and the word `N|V` is either, unless that is itself in the model's `outputs`.
    """
    observed, *rest = line.checked().text.rstrip(BLANKS).split("\t")
    if len(rest) > 2:
        raise line.error("expected observed[<TAB>hidden[<TAB>weight]], with spaces between symbols")
    hidden, weight_field = (*rest, "", "")[:2]
    try:
        weight = float(weight_field.strip() or 1)
    except ValueError:
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise line.error(f"the weight is {weight_field!r}; give a number such as 2 or 0.5")
    known = outputs or ()

    def allowed_symbols(token: str) -> str | set[str] | None:
        if token in known:
            return token
        if token == _ANY:
            return None
        return token if hidden_chars else set(token.split(_OR))

    # A model may have a combining accent as a character of its own.
    if not (hidden_chars and all(character in known for character in hidden)):
        hidden = nfc(hidden)
    observed = nfc(observed)
    tokens = list(hidden) if hidden_chars else split_words(hidden)
    labels = list(map(allowed_symbols, tokens)) if hidden.strip(" ") else None
    return Example(list(observed) if chars else split_words(observed), labels, weight)
