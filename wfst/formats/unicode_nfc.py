"""An accent may be part of its letter or follow it, as macOS has it. Readers compose the two."""

import re
import unicodedata
from collections.abc import Container, Iterable

from wfst.core.errors import listing, warn
from wfst.formats.text import Line, split

_FIELD = re.compile("[^ \t]+")


def composed(text: str) -> str:
    """Return `text` in Unicode's form NFC."""
    return unicodedata.normalize("NFC", text)


def composed_lines(lines: list[Line]) -> list[Line]:
    """Compose lines of data, in which the two forms of a word are one word."""
    if all(line.text.isascii() or unicodedata.is_normalized("NFC", line.text) for line in lines):
        return lines
    return [Line(file, number, composed(text)) for file, number, text in lines]


def characters_in(line: Line, symbols: Container[object] = ()) -> list[str]:
    """Return a line's characters, composed unless a model's `symbols` has its accents apart."""
    text = line.checked().text
    plain = composed(text)
    gone = {*text} - {*plain} if plain != text else set()
    marks = (c for c in gone if unicodedata.category(c) not in ("Ll", "Lu"))  # Jamo too.
    return list(text if any(mark in symbols for mark in marks) else plain)


def composed_name(name: str) -> str:
    """Compose a model's symbol. NFC also replaces or splits some single characters; those stay."""
    return min(name, composed(name), key=len)


def composed_names(names: Iterable[str], file: str) -> dict[str, str]:
    """Return the new form of each name that has one. Names that would merge stay, and warn."""
    given = {name for name in names if not name.isascii()}
    if unicodedata.is_normalized("NFC", "\0".join(given)):
        return {}
    forms: dict[str, list[str]] = {}
    for name in given:
        forms.setdefault(composed_name(name), []).append(name)
    if twice := sorted(form for form, own in forms.items() if len(own) > 1):
        warn(
            f"{file}: these names have their accents both composed and decomposed, and each form "
            f"is kept as a name of its own: {listing(twice)}. To merge them, save the file as NFC"
        )
    return {own[0]: form for form, own in forms.items() if len(own) == 1 and own[0] != form}


def with_composed_names(lines: list[Line], file: str) -> list[Line]:
    """Apply `composed_names` to the fields of a model's lines."""
    accented = [line.text for line in lines if not line.text.isascii()]
    if unicodedata.is_normalized("NFC", text := " ".join(accented)):
        return lines
    forms = composed_names(split(text), file)
    return [
        line._replace(text=_FIELD.sub(lambda found: forms.get(found[0], found[0]), line.text))
        for line in lines
    ]
