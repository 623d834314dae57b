"""Messages that keep the options they name as data, so that a command can show them as flags."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self


class Option(NamedTuple):
    """A keyword argument that a message names, with the `value` to give it if there is one.

    >>> print(Option("beam"), Option("epsilons", "keep"), Option("bio", False))
    beam= epsilons="keep" bio=False
    """

    name: str
    value: str | int | float | bool | None = None
    is_subject: bool = False  # The message is about its value, as in "beam is -1".

    def __str__(self) -> str:
        if self.is_subject:
            return self.name
        if self.value is None:
            return f"{self.name}="
        value = f'"{self.value}"' if isinstance(self.value, str) else self.value
        return f"{self.name}={value}"


class Call(str):
    """A Python call that a message advises, and the `command` that is shown for it in a shell."""

    command: str

    def __new__(cls, python: str, command: str = "") -> Self:
        call = super().__new__(cls, python)
        call.command = command
        return call


class Message(str):
    """Text and `Option`s, joined. As a str, it words the options as Python's keyword arguments.

    To extend a message, pass it as a part of another. An f-string would lose its options.

    >>> message = Message("'beam=' has no path; widen ", Option("beam"))
    >>> print(message.worded(lambda option: f"--{option.name}"))
    'beam=' has no path; widen --beam
    """

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = tuple(
            piece
            for part in parts
            for piece in (part.parts if isinstance(part, Message) else [part])
        )
        return message

    def __reduce__(self) -> tuple[Any, ...]:
        return Message, self.parts

    @property
    def options(self) -> list[Option]:
        """The options that the message names, in order."""
        return [part for part in self.parts if isinstance(part, Option)]

    def worded(self, word_option: Callable[[Option], str]) -> str:
        """Return the text with each option as `word_option` words it. No other text changes."""
        return "".join(word_option(p) if isinstance(p, Option) else p for p in self.parts)


def listing(items: Sequence[object], *, most: int = 10, joint: str = ", ") -> str:
    """Join the first `most` of `items` with `joint` for a message, and count the rest."""
    shown = joint.join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown}{joint}... ({len(items) - most:,} more)"
