"""The `name=value` fields of a line of an SLF lattice: quoting, escapes and numbers."""

from __future__ import annotations

import math
import re

from wfst.formats.text import BLANKS, Line
from wfst.formats.unicode_nfc import nfc_name

# A value is in double quotes, in single quotes, or bare. A backslash escapes in all three.
_FIELD = re.compile(
    r"""[ \t]*(\w+)=("(?:[^"\\]|\\.)*"|'(?:[^'\\ \t]|\\.)*'(?!\S)|(?:[^\\ \t]|\\.)*)(?=[ \t]|$)"""
)
COMMENT = re.compile("[ \t]*#")
_ESCAPE = re.compile(rb"\\([0-3][0-7]{2}|.)", re.DOTALL)  # A byte in octal, or a character.
_SHORT_NAMES = {"NODES": "N", "LINKS": "L", "time": "t", "WORD": "W", "START": "S", "END": "E"}
_SHORT_NAMES |= {"acoustic": "a", "language": "l", "ngram": "n"}


class Record(dict[str, str]):
    """The fields of one line, by their short names."""

    def __init__(self, line: Line) -> None:
        self.line = line
        text, position = line.text.strip(BLANKS), 0
        while position < len(text) and not COMMENT.match(text, position):
            if not (field := _FIELD.match(text, position)):
                raise line.error(
                    "expected fields like name=value, which may not be binary; begin a title or a "
                    "comment with '#'"
                )
            self[_SHORT_NAMES.get(field[1], field[1])] = _unescape(field[2])
            position = field.end()
        if not self.get("W", "").isascii():
            self["W"] = nfc_name(self["W"])

    def number(self, name: str) -> float:
        """Return a field that is a finite number."""
        value = self.line.float(self[name], f"a number after {name}=")
        if math.isinf(value):
            raise self.line.error(f"expected a finite number after {name}=")
        return value

    def integer(self, name: str, limit: int = 10**12) -> int:
        """Return a field that is a whole number below `limit`."""
        text = self.get(name, "")
        if not (text.isdecimal() and len(text) < 13 and int(text) < limit):
            raise self.line.error(f"expected {name}= and a whole number below {limit:,}")
        return int(text)

    def frame(self, frame_rate: float) -> int:
        """Return the time, in frames."""
        if not abs(frame := self.number("t") * frame_rate) < 2**53:
            raise self.line.error("the time is too large; t= times tscale= should be in seconds")
        return round(frame)

    def log(self, name: str, base: float) -> float:
        """Return the natural log of a score, which is a log to `base`, or for 0 a probability.

        As in HTK, a `base` of 1 stands for e.
        """
        if base and self[name].lower() == "-inf":
            return -math.inf
        value = self.number(name)
        if base:
            return value * (math.log(base) or 1.0)
        if value < 0:
            raise self.line.error("with base=0, a score is a probability")
        return math.log(value) if value else -math.inf


def _unescape(value: str) -> str:
    """Remove the quotes around `value`, and undo its escapes."""
    if len(value) > 1 and value[0] == value[-1] and value[0] in "\"'":
        value = value[1:-1]
    if "\\" not in value:
        return value
    raw = _ESCAPE.sub(lambda m: bytes([int(m[1], 8)]) if len(m[1]) == 3 else m[1], value.encode())
    return raw.decode(errors="backslashreplace")


def escape(word: object) -> str:
    """Escape backslashes, a leading quote, and in octal, spaces and control characters."""
    text = re.sub(r"""\\|^["']""", r"\\\g<0>", str(word))
    return re.sub(r"[\0- ]", lambda match: f"\\{ord(match[0]):03o}", text)
