"""The names of bytes: in a byte table, as Pynini has them, and in pictures and messages."""

from wfst.core.symbols import Symbols, positions_by_text

_ESCAPES = {f"<0x{byte:02{case}}>": byte for byte in range(1, 256) for case in "xX"}
_BEYOND_ASCII = frozenset(name for name, byte in _ESCAPES.items() if byte > 127)
_ESCAPES["<SPACE>"] = 32


def byte_name(byte: int) -> str:
    """Return the name of a byte in a byte table."""
    return chr(byte) if byte < 128 else f"<0x{byte:02x}>"


def code_of(name: object) -> int | None:
    """Return the number of the character or the byte that `name` stands for, if it does."""
    if not isinstance(name, str):
        return None
    return ord(name) if len(name) == 1 else _ESCAPES.get(name)


def is_byte_table(table: Symbols) -> bool:
    """Say whether `table` names bytes beyond ASCII, and no characters beyond it."""
    names = positions_by_text(table)
    if names.keys().isdisjoint(_BEYOND_ASCII):
        return False
    return all(len(name) > 1 or name.isascii() for name in map(str, names))


def is_generated(label: int) -> bool:
    """Say whether a bare label is one of Pynini's for `[BOS]` or another bracketed symbol."""
    return 0xE000 <= label <= 0xF8FF or label >= 0xF0000


def shown_byte(byte: int) -> str:
    """Return a byte as a reader sees it: printable ASCII as it is, a visible space, or else hex."""
    if byte > 255:
        return {0xF8FE: "[BOS]", 0xF8FF: "[EOS]"}.get(byte, f"[{byte}]")
    return chr(byte) if 32 < byte < 127 else "\N{OPEN BOX}" if byte == 32 else f"0x{byte:02X}"
