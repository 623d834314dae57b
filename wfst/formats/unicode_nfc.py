"""Unicode normalization of what is read, to the form NFC.

An accented letter may be one character (NFC), or a letter and a combining accent (NFD, as macOS
often has it). Data is always normalized. A model's symbols are normalized unless two would merge.
"""

import re
import unicodedata
from collections.abc import Container, Iterable
from itertools import filterfalse

from wfst.core.errors import warn
from wfst.core.messages import listing
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import split_words
from wfst.formats.text import BLANKS, Line

_FIELD = re.compile(f"[^{BLANKS}]+")


def nfc_lines(lines: list[Line]) -> list[Line]:
    """Normalize lines of data, in which the two forms of a word count as one word."""
    if all(line.text.isascii() or unicodedata.is_normalized("NFC", line.text) for line in lines):
        return lines
    return [Line(file, number, nfc(text)) for file, number, text in lines]


def characters_in(line: Line, symbols: Container[object] = ()) -> list[str]:
    """Return a line's characters, in NFC unless one of its combining marks is in `symbols`."""
    text = line.checked().text
    normalized = nfc(text)
    absorbed = {*text} - {*normalized} if normalized != text else set()
    # All but cased letters count as marks, so that Hangul's jamo do too.
    marks = (c for c in absorbed if unicodedata.category(c) not in ("Ll", "Lu"))
    return list(text if any(mark in symbols for mark in marks) else normalized)


def nfc_name(name: str) -> str:
    """Normalize a model's symbol if that shortens it.

    NFC also replaces or splits some single characters, and those are left as they are.
    """
    return min(name, nfc(name), key=len)


def nfc_renaming(names: Iterable[str], file: str) -> dict[str, str]:
    """Map each name that `nfc_name` changes to its new form, except for names that would merge.

    Those are left as they are, with a warning.
    """
    non_ascii = set(filterfalse(str.isascii, names))
    if unicodedata.is_normalized("NFC", "\0".join(non_ascii)):
        return {}
    variants: dict[str, list[str]] = {}
    for name in non_ascii:
        variants.setdefault(nfc_name(name), []).append(name)
    if clashes := sorted(new for new, old in variants.items() if len(old) > 1):
        warn(
            f"{file}: these names have their accents both composed and decomposed, and each form "
            f"is kept as a name of its own: {listing(clashes)}. To merge them, save the file as NFC"
        )
    return {old[0]: new for new, old in variants.items() if len(old) == 1 and old[0] != new}


def with_nfc_names(lines: list[Line], file: str) -> list[Line]:
    """Apply `nfc_renaming` to the fields of a model's lines."""
    non_ascii = " ".join([line.text for line in lines if not line.text.isascii()])
    if unicodedata.is_normalized("NFC", non_ascii):
        return lines
    renaming = nfc_renaming(split_words(non_ascii), file)
    return [
        line._replace(text=_FIELD.sub(lambda field: renaming.get(field[0], field[0]), line.text))
        for line in lines
    ]
