"""Strings to labels and back: token types, escapes, and symbols in brackets."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, TypeAlias

from wfst.compat.pynini.errors import FstOpError, FstStringCompilationError, check_option
from wfst.compat.pynini.symbols import NO_SYMBOL, SymbolTable
from wfst.core.arrays import LARGEST_ID
from wfst.core.symbols import BOUNDARY_LABELS

TokenType: TypeAlias = SymbolTable | Literal["byte", "utf8"]

_FIRST_GENERATED = 0xF0000  # Unicode's private plane 15.
_SPECIAL = re.compile(r"[][\\]")
_PIECE = re.compile(r"\[((?:\\.|[^][\\])*)\]|((?:\\.?|[^][\\]+)+)|.", re.DOTALL)
_ESCAPE = re.compile(r"\\([][\\nrt])")
_ESCAPED = {"n": "\n", "r": "\r", "t": "\t"}
_C_INTEGER = re.compile(r"-?(?:0[xX][0-9a-fA-F]+|(0[0-7]*)|[1-9][0-9]*)")

_defaults: list[TokenType] = ["byte"]
_generated = SymbolTable("**Generated symbols")
_generated.add_symbol("<epsilon>", 0)


@contextmanager
def default_token_type(token_type: TokenType) -> Iterator[None]:
    """Change the default token type within a `with` block, or a function that this decorates."""
    _defaults.append(resolved(token_type))
    try:
        yield
    finally:
        _defaults.pop()


def generated_symbols() -> SymbolTable:
    """Return the table of the symbols that strings have had in brackets so far."""
    return _generated


def escape(string: str) -> str:
    """Put a backslash before each bracket and backslash, so that they stand for themselves."""
    return _SPECIAL.sub(r"\\\g<0>", string)


def resolved(token_type: TokenType | None) -> TokenType:
    """Return `token_type` once it is checked, or the default in place of None."""
    if token_type is None:
        return _defaults[-1]
    if not isinstance(token_type, SymbolTable):
        check_option("token type", token_type, ("byte", "utf8"))
    return token_type


def labels_of(text: str, token_type: TokenType | None = None) -> Sequence[int]:
    """Return the labels that `text` stands for."""
    if not isinstance(text, str):
        raise TypeError(f"Expected str but received {type(text).__name__}: {text!r}")
    kind = resolved(token_type)
    if isinstance(kind, SymbolTable):
        words = text.split(" ") if text else []
        labels = [int(kind.find(word)) for word in words]
        if NO_SYMBOL in labels:
            word = words[labels.index(NO_SYMBOL)]
            raise FstStringCompilationError(f"the symbol table lacks {word!r}, in {text!r}")
        return labels
    if not _SPECIAL.search(text):
        return text.encode() if kind == "byte" else list(map(ord, text))
    labels = []
    for piece in _PIECE.finditer(text):
        bracketed, plain = piece.groups()
        if plain is not None:
            labels += _unescaped(plain).encode() if kind == "byte" else map(ord, _unescaped(plain))
        elif bracketed is not None:
            labels += _bracketed_labels(_unescaped(bracketed))
        else:
            raise FstStringCompilationError(
                f"the bracket at position {piece.start()} of {text!r} has no partner; "
                "put the text through escape()"
            )
    return labels


def text_of(labels: Sequence[int], token_type: TokenType | None = None) -> str:
    """Return the string of `labels`, without its epsilons. A byte is a label's lowest 8 bits."""
    kind = resolved(token_type)
    if kind == "byte":
        return bytes([label & 255 for label in labels if label & 255]).decode()
    if not isinstance(kind, SymbolTable):
        return "".join([chr(label) for label in labels if label])
    if missing := [label for label in labels if label and not kind.member(label)]:
        raise FstOpError(f"the symbol table lacks the label {missing[0]}")
    return " ".join([str(kind.find(label)) for label in labels if label])


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: _ESCAPED.get(match[1], match[1]), text)


def _bracketed_labels(text: str) -> list[int]:
    """Return the label of one number, or else a label for each name between spaces."""
    if number := _C_INTEGER.fullmatch(text):
        label = int(text, 8 if number[1] else 0)
        if not 0 <= label <= LARGEST_ID:
            raise FstStringCompilationError(f"[{text}] is not a label from 0 to {LARGEST_ID}")
        return [label]
    return list(map(_generated_label, text.split(" ")))


def _generated_label(name: str) -> int:
    if len(name) == 1 and name.isascii():
        return ord(name)
    unused = max(_generated.available_key(), _FIRST_GENERATED)
    return BOUNDARY_LABELS.get(f"[{name}]") or _generated.add_symbol(name, unused)
