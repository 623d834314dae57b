"""A CTC model's vocabulary, from the files that toolkits ship with their models.

The readers only put the tokens in the order of the columns, and pass on what the model's settings
say of them. `tasks/speech/ctc/tokens.py` works out what each token writes.
"""

from __future__ import annotations

import json
import os
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, warn
from wfst.core.messages import Message, Option, listing
from wfst.formats.foreign import HEAD_SIZE, identify
from wfst.formats.text import BLANKS, Line, decode_head, open_text
from wfst.tasks.speech.ctc.token_marks import is_special
from wfst.tasks.speech.ctc.tokens import (
    FAIRSEQ_SPECIALS,
    UNLISTED_BLANK,
    TokenList,
    named_blank,
    without_disambiguation_symbols,
)

# What is looked for in a folder, in order. NeMo's vocab.txt lacks a token that its .vocab has.
_FILES_IN_FOLDER = (
    "vocab.json",
    "tokenizer.json",
    "tokens.txt",
    "units.txt",
    "dict.*.txt",
    "*.vocab",
    "vocab.txt",
    "alphabet.*",
)
_HAVE_SETTINGS_BESIDE = ("vocab.json", "tokenizer.json", "vocab.txt")
_MOST_UNNAMED = 1000  # Columns without a token, or as many as have one. More is a mistake.
_JSON_OPENING = re.compile(r'\s*(\{\s*"(\\.|[^"\\\n])*"\s*:|\[\s*"(\\.|[^"\\\n])*"\s*[,\]])')
_SENTENCEPIECE_MODEL = re.compile(rb"\n.\n.[^\n]{1,40}\x15.{4}\x18", re.DOTALL)
_NUMBERED = re.compile(r"(?:(.*)[ \t])?([0-9]{1,18})(?: #fairseq:overwrite)?[ \t]*")
_NUMBER_FIRST = re.compile(r"([0-9]{1,18})[ \t](.+)")
_SCORED = re.compile(r"(.+)[ \t](-?[0-9][-+.0-9e]*)[ \t]*")
_COMMENT = re.compile(r"# .*[^\W\d].*")


def read_tokens(path: FilePath, *, encoding: str | None = None) -> list[str]:
    """Return the token of each column of a CTC model's scores, from a file or the model's folder.

    The file is a vocab.json, a tokenizer.json or a JSON list; lines of a token, with or without its
    id; fairseq's dictionary of counts; or SentencePiece's .vocab. Raises `FormatError` otherwise.
    """
    if isinstance(path, str | os.PathLike) and os.path.isdir(path):
        path = _vocabulary_in(Path(path))
    file, lines, is_json = _read_lines(path, encoding)
    settings = _Settings(Path(path))
    if is_json:
        tokens = _json_tokens(_parse_json(lines, file), settings, file)
    else:
        tokens = TokenList(_listed_tokens(lines, file))
    if not tokens:
        raise FormatError("the file has no tokens", file)
    settings.apply_to(tokens, file)
    return tokens


def _vocabulary_in(folder: Path) -> Path:
    for pattern in _FILES_IN_FOLDER:
        found = sorted(folder.glob(pattern))
        if len(found) > 1:
            names = listing([path.name for path in found])
            raise FormatError(
                f"the folder has several vocabularies; name one of {names}", str(folder)
            )
        if found:
            return found[0]
    raise FormatError(
        f"the folder has none of {listing(_FILES_IN_FOLDER)}; name the file of the model's tokens",
        str(folder),
    )


def _read_lines(path: FilePath, encoding: str | None) -> tuple[str, list[Line], bool]:
    """Return the name of a file, its lines, and whether they are JSON."""
    with open_text(path, encoding) as source:
        head, file = source.head(HEAD_SIZE), source.name
        if _SENTENCEPIECE_MODEL.match(head):
            raise FormatError(
                "the file is a SentencePiece model, which is not read here; name the .vocab file "
                "that came with it, or write one with spm_export_vocab",
                file,
            )
        is_json = file.lower().endswith(".json") or bool(_JSON_OPENING.match(decode_head(head)))
        foreign = identify(head, "")
        if foreign and (foreign.is_binary or foreign.kind in ("git-lfs", "html", "xml", "rtf")):
            raise foreign.error(file)
        source.is_quoted = False  # A quotation mark is a token.
        return file, list(source.lines()), is_json


def _parse_json(lines: list[Line], file: str) -> Any:
    try:
        return json.loads("\n".join(line.text for line in lines))
    except json.JSONDecodeError as error:
        problem = f"the JSON is damaged at column {error.colno}: {error.msg}"
        raise FormatError(problem, file, error.lineno) from None
    except (ValueError, RecursionError) as error:
        raise FormatError(f"the JSON is damaged ({error})", file) from None


def _by_column(name_of: dict[int, str], file: str) -> list[str]:
    """List the tokens by id. An id that is skipped gets a special token, which writes nothing."""
    if name_of and min(name_of) == 1 and named_blank([name_of[i] for i in sorted(name_of)]) is None:
        name_of = {0: UNLISTED_BLANK, **name_of}
    elif name_of and min(name_of) == 1:  # A symbol table that leaves out <eps>.
        name_of = {i - 1: name for i, name in name_of.items()}
    size = max(name_of, default=-1) + 1
    if min(name_of, default=0) < 0 or size > 2 * len(name_of) + _MOST_UNNAMED:
        raise FormatError(
            f"the ids of {len(name_of):,} tokens run from {min(name_of):,} to {size - 1:,}; give "
            "each token its column, counting from 0",
            file,
        )
    return [name_of.get(i, f"<column {i}>") for i in range(size)]


# The files of transformers.


class _Settings:
    """What the files beside a vocabulary of transformers say. Empty for any other vocabulary."""

    def __init__(self, path: Path) -> None:
        self._folder = path.parent if path.name in _HAVE_SETTINGS_BESIDE else None
        self.tokenizer = self._read("special_tokens_map.json") | self._read("tokenizer_config.json")
        self.model = self._read("config.json")
        self.added: dict[int, str] = {}
        self.special: set[str] = set()
        for name, column in self._read("added_tokens.json").items():
            self.add_token({"id": column, "content": name})
        if isinstance(entries := self.tokenizer.get("added_tokens_decoder"), dict):
            for column, entry in entries.items():
                if column.isdecimal() and isinstance(entry, dict):
                    self.add_token({**entry, "id": int(column[:18])})

    def _read(self, name: str) -> dict[str, Any]:
        if self._folder is None or not (self._folder / name).is_file():
            return {}
        file, lines, _ = _read_lines(self._folder / name, None)
        return value if isinstance(value := _parse_json(lines, file), dict) else {}

    def add_token(self, entry: Any) -> None:
        """Take note of a token that was added after the vocabulary was made."""
        match entry:
            case {"id": int(column), "content": str(name)}:
                self.added[column] = name
                if entry.get("special"):
                    self.special.add(name)

    def token(self, role: str) -> str | None:
        """Return the name of the token that has a role such as "pad"."""
        match self.tokenizer.get(f"{role}_token"):
            case str(name) | {"content": str(name)}:
                return name
        return None

    def apply_to(self, tokens: TokenList, file: str) -> None:
        """Add the added tokens, and mark the blank, the word bar and the special tokens."""
        known = set(tokens)
        for column, name in sorted(self.added.items()):
            if name not in known and 0 <= column <= len(tokens) + _MOST_UNNAMED:
                _extend(tokens, column + 1)
                if tokens[column] == f"<column {column}>":
                    tokens[column] = name
        size = self.model.get("vocab_size")
        if isinstance(size, int) and size <= len(tokens) + _MOST_UNNAMED:
            _extend(tokens, size)
        roles = map(self.token, ("unk", "bos", "eos", "pad", "cls", "sep", "mask"))
        tokens.special = frozenset(self.special | {name for name in roles if name})
        tokens.word_bar = self.token("word_delimiter")
        tokens.blank = self._blank(tokens, file)

    def _blank(self, tokens: TokenList, file: str) -> int | None:
        """The model's padding is the blank of its CTC loss. The tokenizer's should be the same."""
        column, name = self.model.get("pad_token_id"), self.token("pad")
        if isinstance(column, int) and 0 <= column < len(tokens):
            if tokens[column] == name or is_special(tokens[column]):
                return column
            problem = (
                f"{file}: config.json has pad_token_id {column}, but {tokens[column]!r} is an "
                "ordinary token, and is not taken for the blank. If it is the blank, pass "
            )
            warn(Message(problem, Option("blank", column)))
        if name is None or name not in tokens or tokens[:4] == FAIRSEQ_SPECIALS:
            return None
        return tokens.index(name)


def _extend(tokens: list[str], size: int) -> None:
    tokens += [f"<column {i}>" for i in range(len(tokens), size)]


def _json_tokens(value: Any, settings: _Settings, file: str) -> TokenList:
    match value:
        case {"model": {"vocab": vocabulary}}:  # tokenizer.json
            added = value.get("added_tokens")
            for entry in added if isinstance(added, list) else []:
                settings.add_token(entry)
            if isinstance(decoder := value.get("decoder"), dict) and decoder.get("type") == "CTC":
                settings.tokenizer = decoder | settings.tokenizer
            value = vocabulary
        case {"labels": list(labels)}:  # pyctcdecode's alphabet.json
            value = labels
        case dict() if value and all(isinstance(each, dict) for each in value.values()):
            value = _one_language(value, settings, file)
    if isinstance(value, list):  # A unigram model lists each piece with its score.
        names = [item[0] if isinstance(item, list) and item else item for item in value]
        if all(isinstance(name, str) for name in names):
            return TokenList(names)
    elif isinstance(value, dict):
        if all(type(column) is int for column in value.values()):
            return TokenList(_by_column(_inverted(value, settings, file), file))
        if all(re.fullmatch("[0-9]{1,18}", k) and isinstance(v, str) for k, v in value.items()):
            return TokenList(_by_column({int(key): name for key, name in value.items()}, file))
    raise FormatError(
        "expected a list of tokens, or the id of each token; name the model's vocab.json, its "
        "tokenizer.json or its folder",
        file,
    )


def _one_language(vocabularies: dict[str, Any], settings: _Settings, file: str) -> Any:
    """Choose among the vocabularies of a model with an adapter for each language, such as MMS."""
    language = settings.tokenizer.get("target_lang")
    if len(vocabularies) == 1:
        language = next(iter(vocabularies))
    if not isinstance(language, str) or language not in vocabularies:
        raise FormatError(
            f"the file has a vocabulary for each of {listing(list(vocabularies))}. Load it with "
            "the json module and pass your language's, or set target_lang in the "
            "tokenizer_config.json beside it",
            file,
        )
    settings.model, settings.added = {}, {}  # Their ids are those of just one language.
    return vocabularies[language]


def _inverted(column_of: dict[str, int], settings: _Settings, file: str) -> dict[int, str]:
    name_of: dict[int, str] = {}
    for name, column in column_of.items():
        if (other := name_of.setdefault(column, name)) != name:
            if {name, other} != {" ", "|"}:  # A recipe that copies the space's id to the bar.
                raise FormatError(f"{other!r} and {name!r} both have id {column}; keep one", file)
            name_of[column] = "|"
    if 0 in settings.added and settings.added[0] not in column_of:
        name_of.setdefault(0, settings.added[0])
    return name_of


# Lines of text.


def _listed_tokens(lines: list[Line], file: str) -> list[str]:
    lines = [line for line in lines if not _COMMENT.fullmatch(line.text)]
    rows = [line for line in lines if not line.is_blank]
    if 2 * sum(len(line.text.split()) > 1 for line in rows) <= len(rows):
        return _bare_tokens(lines)
    scored = [_SCORED.fullmatch(line.text) for line in rows]
    if all(scored) and any(match and not match[2].isdecimal() for match in scored):
        return [match[1] for match in scored if match]
    leading = [_NUMBER_FIRST.fullmatch(line.text) for line in rows]
    if all(leading) and not all(_NUMBERED.fullmatch(line.text) for line in rows):
        pairs = [(match[2].strip(BLANKS) or " ", int(match[1])) for match in leading if match]
    else:
        pairs = list(map(_token_and_number, rows))
    if not any(name == " " for name, _ in pairs):  # An editor has trimmed the line of the space.
        pairs = [(name or " ", number) for name, number in pairs]
    if _are_counts(pairs, file):
        return FAIRSEQ_SPECIALS + [name for name, _ in pairs if name not in FAIRSEQ_SPECIALS]
    line_of: dict[int, Line] = {}
    for line, (_, number) in zip(rows, pairs, strict=True):
        if (earlier := line_of.setdefault(number, line)) is not line:
            raise line.error(f"line {earlier.number} has this id too; keep one")
    pairs.sort(key=lambda pair: pair[1])
    del pairs[len(without_disambiguation_symbols([name for name, _ in pairs])) :]
    names = _by_column({number: name for name, number in pairs}, file)
    if pairs[0] == ("<unk>", 1) and not any("eos" in name for name in names if is_special(name)):
        names.append("<eos>")  # ESPnet 1 lists neither its first column nor its last.
    return _without_epsilon(names)


def _bare_tokens(lines: list[Line]) -> list[str]:
    while lines and not lines[-1].text:
        lines.pop()
    for line in lines:
        if not line.text:
            problem = "the line is empty; write <blank> or <space> if it is a token, or remove it"
            raise FormatError(problem, line.file, line.number)
        if re.search(r"[^ \t][ \t]+[^ \t]", line.text) and not is_special(line.text):
            raise line.error("expected on every line a token, or on every line a token and its id")
    if len(lines) > 1 and all(re.fullmatch(r".+[,;][0-9]+", line.text) for line in lines[1:]):
        raise lines[1].error("separate a token from its id with a space or a tab")
    names = [line.text.rstrip(BLANKS) or " " for line in lines]
    if all(name[0] in BLANKS for name in names):  # Otherwise a space begins a word.
        names = [name.lstrip(BLANKS) or " " for name in names]
    return _without_epsilon(without_disambiguation_symbols(names))


def _token_and_number(line: Line) -> tuple[str, int]:
    match = _NUMBERED.fullmatch(line.text)
    field = (match[1] or "") if match else ""
    name = field.strip(BLANKS) or field[:1]
    if not match or (re.search(r".[ \t].", name) and not is_special(name)):
        raise line.error("expected on every line a token, or on every line a token and its id")
    return name, int(match[2])


def _are_counts(pairs: list[tuple[str, int]], file: str) -> bool:
    """Say whether the numbers are fairseq's counts. It numbers the tokens in the file's order."""
    names, numbers = [name for name, _ in pairs], [number for _, number in pairs]
    if any(is_special(name) and named_blank([name]) is not None for name in names):
        return False
    if re.fullmatch(r"dict\.\w+\.txt", Path(file).name):
        return True
    are_ids = sorted(numbers) == list(range(len(numbers)))
    return not are_ids and all(first >= second for first, second in pairwise(numbers))


def _without_epsilon(names: list[str]) -> list[str]:
    """In a table of a graph's labels, as EESEN and WeNet write, <eps> comes before column 0."""
    has_epsilon = len(names) > 1 and names[0] == "<eps>" and named_blank(names) == 1
    return names[1:] if has_epsilon else names
