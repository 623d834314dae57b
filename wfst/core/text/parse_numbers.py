"""Parsing numbers in bulk, with exactly the results that `float` gives."""

import math

import numpy as np

from wfst.core.arrays import Floats, Longs
from wfst.core.kernel import kernel, run, vectorizes
from wfst.core.text.string_array import StringArray, unpack_strings

# Up to 15 digits and these powers are exact as floats, so their quotient is correctly rounded.
_MAX_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**k) for k in range(23)])
_ZERO, _POINT, _MINUS = b"0.-"


def parse_floats(strings: StringArray) -> Floats:
    """Return each string as a number, or NaN if it is not one."""
    values = np.empty(len(strings.begins))
    run(_read_floats, 10 * len(values), strings, _POWERS_OF_TEN, values)
    if len(unparsed := np.flatnonzero(np.isnan(values))):
        values[unparsed] = list(map(parse_float, unpack_strings(strings.take(unparsed).packed())))
    return values


def parse_float(text: str) -> float:
    """Return `text` as a number, or NaN. Unlike `float`, refuse "_" and non-ASCII digits."""
    try:
        return float(text) if text.isascii() and "_" not in text else math.nan
    except ValueError:
        return math.nan


def parse_naturals(strings: StringArray) -> Longs:
    """Return each string as a whole number; -1 unless it is 1 to 10 digits with no leading 0."""
    values = np.empty(len(strings.begins), np.int64)
    run(_read_naturals, 6 * len(values), strings, values)
    return values


@kernel
def _read_digits(strings: StringArray, at: int, end: int, value: int) -> tuple[int, int]:
    """Append the digits from `at` to `value` while it is exact. Returns the new `at, value`."""
    while at < end and value < 10**_MAX_DIGITS:
        digit = int(np.int64(strings.text[np.uint64(at)])) - _ZERO
        if not 0 <= digit <= 9:
            break
        at, value = at + 1, 10 * value + digit
    return at, value


@kernel
def _read_floats(strings: StringArray, powers: Floats, values: Floats) -> None:
    """Parse the short, plain decimals. Any other string gets NaN, and is left to `parse_float`."""
    for i in range(len(values)):
        begin, end = strings.begins[i], strings.ends[i]
        is_negative = begin < end and strings.text[begin] == _MINUS
        point, mantissa = _read_digits(strings, begin + is_negative, end, 0)
        at, decimals = point, 0
        if point < end and strings.text[point] == _POINT:
            at, mantissa = _read_digits(strings, point + 1, end, mantissa)
            decimals = at - point - 1
        is_exact = mantissa < 10**_MAX_DIGITS and decimals < len(powers)
        if is_exact and at == end and point > begin + is_negative:
            values[i] = mantissa / powers[decimals] * (-1.0 if is_negative else 1.0)
        else:
            values[i] = math.nan


@kernel
def _read_naturals(strings: StringArray, values: Longs) -> None:
    for i in range(len(values)):
        begin, end = strings.begins[i], strings.ends[i]
        at, value = _read_digits(strings, begin, end, 0)
        is_canonical = end == begin + 1 or (
            begin < end <= begin + 10 and strings.text[begin] != _ZERO
        )
        values[i] = value if at == end and is_canonical else -1


@vectorizes(_read_naturals)
def _read_naturals_by_place(strings: StringArray, values: Longs) -> None:
    sizes = strings.ends - strings.begins
    is_valid, values[:] = (sizes > 0) & (sizes <= 10), 0
    for place in range(sizes.max(initial=0, where=is_valid)):
        digits = strings.text.take(strings.begins + place, mode="clip") - np.uint8(_ZERO)
        is_valid &= (digits <= 9) | (place >= sizes)
        if place == 0:
            is_valid &= (digits > 0) | (sizes == 1)
        np.copyto(values, 10 * values + digits, where=place < sizes)
    values[~is_valid] = -1


@vectorizes(_read_floats)
def _read_floats_by_place(strings: StringArray, powers: Floats, values: Floats) -> None:
    """This leaves more to `parse_float`: all strings of over `_MAX_DIGITS` characters."""
    sizes = strings.ends - strings.begins
    is_valid = (sizes > 0) & (sizes <= _MAX_DIGITS)
    mantissas, decimals = np.zeros((2, len(values)), np.int64)
    is_negative, has_digit, has_point = np.zeros((3, len(values)), np.bool_)
    for place in range(sizes.max(initial=0, where=is_valid)):
        chars, is_inside = strings.text.take(strings.begins + place, mode="clip"), place < sizes
        digits = chars - np.uint8(_ZERO)
        is_digit, is_point = is_inside & (digits <= 9), is_inside & (chars == _POINT)
        is_sign = (chars == _MINUS) & (place == 0)
        is_valid &= ~is_inside | is_digit | is_sign | (is_point & has_digit & ~has_point)
        np.copyto(mantissas, 10 * mantissas + digits, where=is_digit)
        decimals += is_digit & has_point
        is_negative |= is_sign
        has_digit |= is_digit
        has_point |= is_point
    values[:] = mantissas / powers[decimals] * np.where(is_negative, -1.0, 1.0)
    values[~(is_valid & has_digit)] = math.nan
