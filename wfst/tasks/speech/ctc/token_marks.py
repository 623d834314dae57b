"""The text that a token writes: word bars, word-piece marks, bytes and special tokens."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Collection
from functools import cache

from wfst.core.errors import warn

BREAK = " "  # In a spelling, the break between two words.
PART_OF_CHARACTER = "\ufffd"  # In a spelling, bytes that are not a whole character of UTF-8.

_SPECIAL = re.compile(r"<[^<>]*\w[^<>]*>|\[[^\[\]]*\w[^\[\]]*\]|▁?⁇▁?")
_SPACE_NAME = re.compile(r"[<\[](space|spc|\|)[>\]]|␣", re.IGNORECASE)
_BYTE = re.compile(r"<0x([0-9A-Fa-f]{2})>")
_CONTROL = re.compile(r"[\0-\x1f\x7f]")
_SPACES = re.compile(r"\s+")
# A piece that shows each mark in use. Most vocabularies have a few that only resemble another's.
_MARKED_PIECE = {
    "▁": re.compile(r"▁.*|.+▁"),
    "Ġ": re.compile(r"Ġ[^\W\d_]+"),
    "##": re.compile(r"##[^#]+"),
    "@@": re.compile(r"[^@]+@@"),
    "</w>": re.compile(r".*</w>"),
    "_": re.compile(r"_[^\W_]+"),
}
_ENOUGH_BYTES = 40  # No language's alphabet has so many of the letters that stand for high bytes.


def is_special(name: str) -> bool:
    """Say whether `name` is that of a token such as `<unk>` or `[PAD]`, which writes nothing."""
    is_text = _SPACE_NAME.fullmatch(name) or _BYTE.fullmatch(name) or name == "</w>"
    return not is_text and _SPECIAL.fullmatch(name) is not None


def spellings_by_name(names: Collection[str], word_bar: str | None) -> dict[str, str]:
    """Return the text of each of `names`, none of which is the blank or a special token.

    `word_bar` is the token that the model's files name as the break between words, if they do.
    """
    mark = _piece_mark(names)
    bars = {name for name in names if _SPACE_NAME.fullmatch(name) or name == word_bar}
    has_space = bool(bars) or BREAK in names
    # An alphabet with a space and all of ASCII's punctuation, as for handwriting, writes its bar.
    if mark is None and not (has_space and "{" in names and "}" in names):
        bars.add("|")
    if mark is None and not has_space and "|" not in names and "_" in names:
        warn("no token marks the breaks between words. If '_' does, name it '|' in the tokens")
    decoded = _byte_decoder(names, mark)
    return {name: BREAK if name in bars else _spelling(name, mark, decoded) for name in names}


def _piece_mark(names: Collection[str]) -> str | None:
    """Return the mark that most pieces have, or None if the tokens are not word pieces."""
    counts = {
        mark: sum(1 for name in names if mark in name and piece.fullmatch(name))
        for mark, piece in _MARKED_PIECE.items()
    }
    if "|" in names and counts["▁"] == ("▁" in names):  # A stray letter in an alphabet with a bar.
        counts["▁"] = 0
    mark = max(counts, key=counts.__getitem__)
    if counts[mark]:
        return mark
    return "Ġ" if _gpt2_bytes().keys() <= set(names) else None


def _spelling(name: str, mark: str | None, decoded: Callable[[str], str]) -> str:
    if byte := _BYTE.fullmatch(name):  # SentencePiece's byte fallback.
        text = bytes.fromhex(byte[1]).decode(errors="replace")
    elif mark == "##":
        text = name[2:] if name.startswith("##") and name != "##" else BREAK + name
    elif mark == "@@":
        text = name[:-2] if name.endswith("@@") and name != "@@" else name + BREAK
    elif mark == "</w>" and name.endswith(mark):
        text = decoded(name.removesuffix(mark)) + BREAK
    elif mark == "_" and name.startswith(mark):
        text = BREAK + name[1:]
    elif is_special(name.removeprefix("▁")):
        text = BREAK
    else:
        text = BREAK.join(map(decoded, name.split("▁")))
    return _CONTROL.sub("", _SPACES.sub(BREAK, text))


def _byte_decoder(names: Collection[str], mark: str | None) -> Callable[[str], str]:
    """Return the function from a piece to its text: `str`, unless letters stand for bytes."""
    letters = set("".join(names))
    if mark == "Ġ" or (mark == "</w>" and letters == _gpt2_bytes().keys()):
        byte_of = _gpt2_bytes()
    elif letters - {"▁"} <= _fairseq_bytes().keys() and (
        sum(letter >= "ƀ" for letter in letters) > _ENOUGH_BYTES // 2
        and sum(not letter.isascii() for letter in letters) > _ENOUGH_BYTES
    ):
        byte_of = _fairseq_bytes()
    else:
        return str

    def decoded(piece: str) -> str:
        if not all(letter in byte_of for letter in piece):  # An added token, which is plain text.
            return piece
        return bytes(map(byte_of.__getitem__, piece)).decode(errors="replace")

    return decoded


@cache
def _gpt2_bytes() -> dict[str, int]:
    """GPT-2 shows a visible byte of Latin-1 as itself, and the others as U+0100 onwards."""
    hidden = [byte for byte in range(256) if byte == 32 or not chr(byte).isprintable()]
    visible = {chr(byte): byte for byte in range(256) if byte not in hidden}
    return visible | {chr(256 + i): byte for i, byte in enumerate(hidden)}


@cache
def _fairseq_bytes() -> dict[str, int]:
    """fairseq and icefall keep printable ASCII, and then use letters that NFKC leaves alone."""
    stable = (c for c in map(chr, range(256, 512)) if unicodedata.is_normalized("NFKC", c))
    return {chr(byte) if 32 <= byte < 127 else next(stable): byte for byte in range(256)}
