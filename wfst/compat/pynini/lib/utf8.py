"""Acceptors of the bytes of one well-formed UTF-8 character, after the table in RFC 3629."""

from wfst.compat.pynini import Fst, union
from wfst.compat.pynini.lib.byte import one_of


def _between(least: int, most: int) -> Fst:
    return one_of(range(least, most + 1))


SINGLE_BYTE = _between(0x01, 0x7F)
LEADING_BYTE = _between(0xC2, 0xF4)
CONTINUATION_BYTE = _TAIL = _between(0x80, 0xBF)
VALID_BYTE = union(SINGLE_BYTE, LEADING_BYTE, CONTINUATION_BYTE).optimize()
VALID_UTF8_CHAR = union(
    SINGLE_BYTE,
    _between(0xC2, 0xDF) + _TAIL,
    one_of(b"\xe0") + _between(0xA0, 0xBF) + _TAIL,
    one_of([*range(0xE1, 0xED), 0xEE, 0xEF]) + _TAIL + _TAIL,
    one_of(b"\xed") + _between(0x80, 0x9F) + _TAIL,  # No surrogates.
    one_of(b"\xf0") + _between(0x90, 0xBF) + _TAIL + _TAIL,
    _between(0xF1, 0xF3) + _TAIL + _TAIL + _TAIL,
    one_of(b"\xf4") + _between(0x80, 0x8F) + _TAIL + _TAIL,
).optimize()
# U+1F1E6 to U+1F1FF, of which two make a flag.
VALID_UTF8_CHAR_REGIONAL_INDICATOR_SYMBOL = (
    one_of(b"\xf0") + one_of(b"\x9f") + one_of(b"\x87") + _between(0xA6, 0xBF)
).optimize()
