"""The Unicode normal form in which text is compared."""

import unicodedata


def nfc(text: str) -> str:
    """Return `text` in Unicode's form NFC."""
    return unicodedata.normalize("NFC", text)
