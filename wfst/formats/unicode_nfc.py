"""An accent may be part of its letter or follow it, as macOS has it. Readers compose the two."""

import re
import unicodedata
from collections.abc import Container, Iterable

from wfst.core.errors import warn
from wfst.core.messages import listing
from wfst.core.text.split import split_words
from wfst.formats.text import Line

_FIELD = re.compile("[^ \t]+")


def nfc(text: str) -> str:
    """Return `text` in Unicode's form NFC."""
    return unicodedata.normalize("NFC", text)


def composed_lines(lines: list[Line]) -> list[Line]:
    """Compose lines of data, in which the two forms of a word are one word."""
    if all(line.text.isascii() or unicodedata.is_normalized("NFC", line.text) for line in lines):
        return lines
    return [Line(file, number, nfc(text)) for file, number, text in lines]


def characters_in(line: Line, symbols: Container[object] = ()) -> list[str]:
    """Return a line's characters, composed unless a model's `symbols` has its accents apart."""
    text = line.checked().text
    plain = nfc(text)
    gone = {*text} - {*plain} if plain != text else set()
    marks = (c for c in gone if unicodedata.category(c) not in ("Ll", "Lu"))  # Jamo too.
    return list(text if any(mark in symbols for mark in marks) else plain)


def nfc_name(name: str) -> str:
    """Compose a model's symbol. NFC also replaces or splits some single characters; those stay."""
    return min(name, nfc(name), key=len)


def nfc_names(names: Iterable[str], file: str) -> dict[str, str]:
    """Return the new form of each name that has one. Names that would merge stay, and warn."""
    given = {name for name in names if not name.isascii()}
    if unicodedata.is_normalized("NFC", "\0".join(given)):
        return {}
    forms: dict[str, list[str]] = {}
    for name in given:
        forms.setdefault(nfc_name(name), []).append(name)
    if twice := sorted(form for form, own in forms.items() if len(own) > 1):
        warn(
            f"{file}: these names have their accents both composed and decomposed, and each form "
            f"is kept as a name of its own: {listing(twice)}. To merge them, save the file as NFC"
        )
    return {own[0]: form for form, own in forms.items() if len(own) == 1 and own[0] != form}


def with_nfc_names(lines: list[Line], file: str) -> list[Line]:
    """Apply `nfc_names` to the fields of a model's lines."""
    accented = [line.text for line in lines if not line.text.isascii()]
    if unicodedata.is_normalized("NFC", text := " ".join(accented)):
        return lines
    forms = nfc_names(split_words(text), file)
    return [
        line._replace(text=_FIELD.sub(lambda found: forms.get(found[0], found[0]), line.text))
        for line in lines
    ]
