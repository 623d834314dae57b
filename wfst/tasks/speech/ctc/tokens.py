"""A CTC model's vocabulary: which column is the blank, and what text each other column writes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from numbers import Integral
from typing import Any, NamedTuple

from wfst.core.errors import InputError
from wfst.core.messages import listing
from wfst.core.options import bad_option
from wfst.tasks.speech.columns import (
    BLANK_NAMES,
    is_dict_of_ids,
    names_by_id,
    warn_if_blank_is_elsewhere,
)
from wfst.tasks.speech.ctc.token_marks import BREAK, is_special, spellings_by_name

__all__ = [
    "BREAK",
    "FAIRSEQ_SPECIALS",
    "UNLISTED_BLANK",
    "CtcTokens",
    "TokenList",
    "as_ctc_tokens",
    "named_blank",
    "without_disambiguation_symbols",
]

UNLISTED_BLANK = "<blank>"  # The name of a blank that has a column, but is not among the tokens.
FAIRSEQ_SPECIALS = ["<s>", "<pad>", "</s>", "<unk>"]  # Its first columns. The blank is <s>.
_PADDING_NAMES = ("<pad>", "[pad]")
_SURE_NAMES = (*(n for n in BLANK_NAMES if n not in _PADDING_NAMES), "<ctc_blank>", "<ctc>", "")
_LIKELY_NAMES = (*_PADDING_NAMES, "<eps>", "<epsilon>")


class CtcTokens(NamedTuple):
    """The columns of a CTC model's scores.

    A spelling is the text that a token writes, with `BREAK` for a word bar or a word-piece mark:
    `|` is " ", `▁the` is " the", `##ing` is "ing", and `the</w>` is "the ". The blank and special
    tokens write "". Several tokens may have the same spelling.
    """

    names: list[str]
    blank: int
    spellings: list[str]

    @property
    def has_breaks(self) -> bool:
        """Whether any token marks where words begin or end."""
        return any(BREAK in spelling for spelling in self.spellings)


class TokenList(list[str]):
    """The name of each column, and the roles that the model's own settings give to some of them."""

    blank: int | None = None
    word_bar: str | None = None
    special: frozenset[str] = frozenset()


def as_ctc_tokens(tokens: Any, blank: int | str | None) -> CtcTokens:
    """Work out the vocabulary from a list of tokens, a dict of their columns, or a tokenizer.

    `blank` is a column or a name. If it is None and no token is named as a blank, the blank is one
    more column after the tokens, as in NeMo. So is -1, unless the last token is named as a blank.
    """
    listed = _token_list(tokens)
    names = without_disambiguation_symbols(listed)
    if blank is not None:
        column = _given_blank(names, blank)
    elif (found := named_blank(names) if listed.blank is None else listed.blank) is not None:
        column = found
    else:
        column = len(names)
    if column == len(names):
        names.append(UNLISTED_BLANK)
    elif blank is not None:
        warn_if_blank_is_elsewhere(names, column)
    written = {
        name
        for i, name in enumerate(names)
        if i != column
        and (name == listed.word_bar or not (is_special(name) or name in listed.special))
    }
    if names[0] == "-" and names[-1] == "*":  # torchaudio's star, which stands for any speech.
        written.discard("*")
    spelling_of = spellings_by_name(written, listed.word_bar)
    spellings = ["" if i == column else spelling_of.get(name, "") for i, name in enumerate(names)]
    if not "".join(spellings).strip(BREAK):
        raise InputError(
            f"none of the tokens writes any text: {listing(list(map(repr, names)))}. Give a token "
            "for each column of the scores"
        )
    return CtcTokens(names, column, spellings)


def named_blank(names: list[str]) -> int | None:
    """Return the column whose name, and place, some toolkit gives to its blank."""
    column_of = {name.lower(): i for i, name in reversed(list(enumerate(names)))}
    is_fairseq = names[: len(FAIRSEQ_SPECIALS)] == FAIRSEQ_SPECIALS
    for name in *_SURE_NAMES, *(["<s>"] if is_fairseq else _LIKELY_NAMES):
        if name in column_of:
            return column_of[name]
    if names[0] in ("-", "_"):  # Elsewhere they are a hyphen and an underscore.
        return 0
    return len(names) - 1 if names[-1] == "_" else None


def without_disambiguation_symbols(names: list[str]) -> list[str]:
    """Drop the symbols #0, #1 ... that end the tables of Kaldi and k2. They have no columns."""
    first = names.index("#0") if "#0" in names else len(names)
    are_last = all(name == f"#{i}" for i, name in enumerate(names[first:]))
    return names[:first] if are_last and first else names[:]


def _given_blank(names: list[str], blank: object) -> int:
    if isinstance(blank, str):
        if blank not in names:
            known = listing(list(map(repr, names)))
            cure = f"give its column, or -1 for one after the tokens, or one of these: {known}"
            raise bad_option("blank", blank, cure)
        return names.index(blank)
    if isinstance(blank, bool) or not isinstance(blank, Integral):
        raise bad_option("blank", blank, "give the blank's column, or its name")
    column, last = int(blank), names[-1].lower()
    if column == -1:
        return len(names) - (last in (*_SURE_NAMES, *_LIKELY_NAMES, "_"))
    if not 0 <= column <= len(names):
        cure = f"give a column from 0 to {len(names)}, or -1 for the last"
        raise bad_option("blank", column, cure)
    return column


def _token_list(tokens: Any) -> TokenList:
    if hasattr(getattr(tokens, "tokenizer", None), "get_vocab"):  # A processor of transformers.
        tokens = tokens.tokenizer
    if hasattr(tokens, "get_vocab"):
        listed = _tokens_of_tokenizer(tokens)
    elif hasattr(tokens, "id_to_piece"):  # SentencePiece.
        listed = TokenList(map(tokens.id_to_piece, range(tokens.get_piece_size())))
    elif isinstance(tokens, Mapping):
        listed = TokenList(_names_in_dict(tokens))
    elif isinstance(tokens, Iterable) and not isinstance(tokens, str | bytes):
        # A dict's keys are a set too, and are seldom in the order of the dict's values.
        if isinstance(tokens, Set) and not hasattr(tokens, "mapping"):
            raise InputError("the tokens are a set, which has no order; give a list or a dict")
        if isinstance(tokens, Set) and is_dict_of_ids(tokens.mapping):  # type: ignore[attr-defined]
            return _token_list(tokens.mapping)  # type: ignore[attr-defined]
        listed = tokens if isinstance(tokens, TokenList) else TokenList(tokens)
    else:
        raise bad_option("tokens", tokens, "give a list, a dict of their columns, or a file's path")
    if not listed:
        raise InputError("there are no tokens; give one for each column of the scores")
    for i, name in enumerate(listed):
        if not isinstance(name, str):
            raise InputError(f"the token of column {i} is {name!r}; give each token as a str")
        listed[i] = str(name)  # Not NumPy's subclass.
    return listed


def _names_in_dict(ids: Mapping[Any, Any]) -> list[Any]:
    if ids and all(isinstance(value, Mapping) for value in ids.values()):
        if len(ids) > 1:
            raise InputError(
                f"the tokens are a vocabulary for each of {listing(list(ids))}; give the one for "
                f"your language, such as tokens[{next(iter(ids))!r}]"
            )
        return _names_in_dict(*ids.values())
    if all(isinstance(k, str) and k.isdecimal() and isinstance(v, str) for k, v in ids.items()):
        ids = {int(key): name for key, name in ids.items()}  # JSON has no other keys than strings.
    elif is_dict_of_ids(ids) and _leaves_first_column_to_blank(ids):
        ids = {UNLISTED_BLANK: 0, **ids}
    return names_by_id(ids, "tokens")


def _leaves_first_column_to_blank(ids: Mapping[Any, Any]) -> bool:
    """Say whether {name: id} counts from 1 and has no blank, as for PyTorch's CTC loss."""
    return set(ids.values()) == set(range(1, len(ids) + 1)) and not any(
        str(name).lower() in (*_SURE_NAMES, *_LIKELY_NAMES) for name in ids
    )


def _tokens_of_tokenizer(tokenizer: Any) -> TokenList:
    """Read a tokenizer of transformers, whose CTC models take its padding for their blank."""
    listed = TokenList(names_by_id(tokenizer.get_vocab(), "the tokenizer"))
    padding, bar = (getattr(tokenizer, f"{role}_token", None) for role in ("pad", "word_delimiter"))
    # With fairseq's order of tokens, the tokenizer has its default padding whatever the blank is.
    if padding is not None and str(padding) in listed and listed[:4] != FAIRSEQ_SPECIALS:
        listed.blank = listed.index(str(padding))
    listed.word_bar = None if bar is None else str(bar)
    listed.special = frozenset(map(str, getattr(tokenizer, "all_special_tokens", ())))
    return listed
