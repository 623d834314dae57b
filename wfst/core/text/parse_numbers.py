"""Reads numbers in bulk, to the same last bit as `float` does."""

import math

import numpy as np

from wfst.core.arrays import Floats, Longs
from wfst.core.kernel import kernel, run
from wfst.core.text.string_array import StringArray, unpack_strings

# Up to 15 digits and these powers are exact as floats, so their quotient is rounded rightly.
_MOST_DIGITS = 15
_POWERS = np.array([float(10**k) for k in range(23)])
_ZERO, _POINT, _MINUS = b"0.-"


def parse_floats(fields: StringArray) -> Floats:
    """Return each field as a number, or NaN if it is none."""
    values = np.empty(len(fields.begins))
    run(_read_floats, 10 * len(values), fields, _POWERS, values)
    if len(hard := np.flatnonzero(np.isnan(values))):
        values[hard] = list(map(parse_float, unpack_strings(fields.take(hard).packed())))
    return values


def parse_float(text: str) -> float:
    """Return `text` as a number, or NaN. Python's underscores and other digits are not taken."""
    try:
        return float(text) if text.isascii() and "_" not in text else math.nan
    except ValueError:
        return math.nan


def parse_naturals(fields: StringArray) -> Longs:
    """Return each field as a whole number of up to 10 digits with no 0 before them, or else -1."""
    values = np.empty(len(fields.begins), np.int64)
    run(_read_naturals, 6 * len(values), fields, values)
    return values


@kernel
def _digits(fields: StringArray, at: int, end: int, value: int) -> tuple[int, int]:
    """Append the digits from `at` to `value`, until it is too long. Returns where they end."""
    while at < end and value < 10**_MOST_DIGITS:
        digit = int(np.int64(fields.text[np.uint64(at)])) - _ZERO
        if not 0 <= digit <= 9:
            break
        at, value = at + 1, 10 * value + digit
    return at, value


@kernel
def _read_floats(fields: StringArray, powers: Floats, values: Floats) -> None:
    for i in range(len(values)):
        begin, end = fields.begins[i], fields.ends[i]
        is_negative = begin < end and fields.text[begin] == _MINUS
        point, whole = _digits(fields, begin + is_negative, end, 0)
        at, places = point, 0
        if point < end and fields.text[point] == _POINT:
            at, whole = _digits(fields, point + 1, end, whole)
            places = at - point - 1
        is_easy = whole < 10**_MOST_DIGITS and places < len(powers)
        if is_easy and at == end and point > begin + is_negative:
            values[i] = whole / powers[places] * (-1.0 if is_negative else 1.0)
        else:
            values[i] = math.nan


@kernel
def _read_naturals(fields: StringArray, values: Longs) -> None:
    for i in range(len(values)):
        begin, end = fields.begins[i], fields.ends[i]
        at, value = _digits(fields, begin, end, 0)
        is_plain = end == begin + 1 or (begin < end <= begin + 10 and fields.text[begin] != _ZERO)
        values[i] = value if at == end and is_plain else -1
