"""Checking options that are a choice, a count or a flag. `validation` checks numbers."""

from collections.abc import Sequence

from wfst.core.errors import InputError
from wfst.core.messages import Message, Option


def bad_option(option: str, value: object, cure: str) -> InputError:
    """Return the error for a wrong `value`. `option` is an argument's name, or a phrase."""
    name = Option(option, is_subject=True) if option.isidentifier() else option
    return InputError(Message(name, f" is {value!r}; {cure}"))


def check_choice(option: str, value: object, choices: Sequence[object]) -> None:
    """Raise `InputError` unless `value` is one of `choices`."""
    if not any(
        value is choice or (isinstance(value, str) and value == choice) for choice in choices
    ):
        raise bad_option(option, value, f"use {' or '.join(map(repr, choices))}")


def check_count(option: str, value: object, least: int = 0) -> int:
    """Return `value` as an int; raise `InputError` unless it is a whole number >= `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise bad_option(option, value, f"give a whole number, {least} or more")
    return int(value.__index__())


def check_flag(option: str, value: object) -> bool:
    """Return `value` as a bool; raise `InputError` unless it is True, False, 1, 0 or None.

    Python would take any other value, even "no", as true or false without a word.
    """
    is_scalar = isinstance(value, int) or getattr(value, "shape", None) == ()  # NumPy's have one.
    if value is not None and not (is_scalar and value in (0, 1)):
        raise bad_option(option, value, "use True or False")
    return bool(value)
