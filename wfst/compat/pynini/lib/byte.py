"""Acceptors of one byte, for the classes of ASCII characters."""

import string
from collections.abc import Iterable

from wfst.compat.pynini import Fst, string_map


def one_of(values: Iterable[int]) -> Fst:
    """Return the acceptor of any one of these bytes."""
    entries = [f"[{value}]" for value in values]
    return string_map(entries, input_token_type="byte", output_token_type="byte").optimize()


_SPACES = b" \t\n\r"

BYTE = one_of(range(1, 256))
DIGIT = one_of(string.digits.encode())
LOWER = one_of(string.ascii_lowercase.encode())
UPPER = one_of(string.ascii_uppercase.encode())
ALPHA = one_of(string.ascii_letters.encode())
ALNUM = one_of((string.ascii_letters + string.digits).encode())
HEX = one_of(string.hexdigits.encode())
SPACE = one_of(_SPACES)
NOT_SPACE = one_of(value for value in range(1, 256) if value not in _SPACES)
NOT_QUOTE = one_of(value for value in range(1, 256) if value != ord('"'))
PUNCT = one_of(string.punctuation.encode())
GRAPH = one_of(range(ord("!"), ord("~") + 1))
