"""Acceptors of one byte, for the classes of ASCII characters."""

import string
from collections.abc import Iterable

from wfst.compat.pynini import Fst, string_map


def _one_of(values: Iterable[int]) -> Fst:
    entries = [f"[{value}]" for value in values]
    return string_map(entries, input_token_type="byte", output_token_type="byte").optimize()


_SPACES = b" \t\n\r"

BYTE = _one_of(range(1, 256))
DIGIT = _one_of(string.digits.encode())
LOWER = _one_of(string.ascii_lowercase.encode())
UPPER = _one_of(string.ascii_uppercase.encode())
ALPHA = _one_of(string.ascii_letters.encode())
ALNUM = _one_of((string.ascii_letters + string.digits).encode())
HEX = _one_of(string.hexdigits.encode())
SPACE = _one_of(_SPACES)
NOT_SPACE = _one_of(value for value in range(1, 256) if value not in _SPACES)
NOT_QUOTE = _one_of(value for value in range(1, 256) if value != ord('"'))
PUNCT = _one_of(string.punctuation.encode())
GRAPH = _one_of(range(ord("!"), ord("~") + 1))
