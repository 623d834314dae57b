"""Pronouncing dictionaries, lists of recordings, and files of frame scores."""

import os
import re
import struct
import tokenize
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError, WfstError, warn
from wfst.core.text.split import split_words
from wfst.formats.corpora.lists import untitled
from wfst.formats.limits import check_unzipped
from wfst.formats.text import STANDARD_INPUT, Line, open_text
from wfst.formats.unicode_nfc import with_nfc_names
from wfst.inference.text_batches import nfc_strings
from wfst.tasks.speech.lexicon import Lexicon, is_disambiguation_symbol

_VARIANT = re.compile(r"(?<=.)\(\d+\)$")
_PROBABILITY = re.compile(r"(\d*[.,])?\d+([eE][-+]?\d+)?")
_STRESSED = re.compile(r"[AEIOU][A-Z][012]")
_PLACE = re.compile(r"(.+):([0-9]{1,18})")
_QUOTED = re.compile(r'^"(.*)"\s*$')
_TITLE = re.compile(r"(audio|wav|file)?[ _]?(file)?[ _]?(path|name)?", re.IGNORECASE)
_WORDS = re.compile(r"words|text|sentence|transcript(ion)?", re.IGNORECASE)
_DAMAGE = (
    ValueError,
    TypeError,
    SyntaxError,
    EOFError,
    AssertionError,
    RuntimeError,
    MemoryError,
    OverflowError,
    struct.error,
    tokenize.TokenError,
    zipfile.BadZipFile,
    zlib.error,
)
SCORE_SUFFIXES = (".npy", ".npz", ".ark", ".scp", ".scp.gz")
_LONGEST_KEY = 4096  # Bytes.
_ENOUGH = 20  # Entries, for a lexicon to have used its phones more than once.


def read_lexicon(path: FilePath, *, stress: bool = False, encoding: str | None = None) -> Lexicon:
    """Read CMUdict, or Kaldi's lexicon.txt or lexiconp.txt: a word, perhaps a probability, phones.

    `word(2)` is another way to say `word`. ARPAbet's vowels lose their digit, unless `stress`.
    """
    with open_text(path, encoding) as source:
        texts = ((line, line.text.lstrip(" \t")) for line in source.lines())
        lines = [line for line, text in texts if text and not text.startswith((";;;", "# ", "##"))]
    rows = _rows(untitled(lines), source.name)
    # Phones may be numbers too. Kaldi's lexiconp_silprob.txt has three more after the probability.
    leading = [len(list(takewhile(_PROBABILITY.fullmatch, fields[1:]))) for _, fields in rows]
    is_numbered = all(
        field.isdecimal() or is_disambiguation_symbol(field) for _, own in rows for field in own[1:]
    )
    is_weighted = 2 * sum(map(bool, leading)) > len(rows) and not is_numbered
    has_pauses = (
        is_weighted and min(leading) >= 4 and not any(f[2].isdecimal() for _, f in rows[:1])
    )
    entries = []
    for line, (word, *phones) in rows:
        phones = phones[: phones.index("#")] if "#" in phones else phones
        chance = line.float(phones.pop(0), "a probability") if is_weighted and phones else 1.0
        phones = [
            phone for phone in phones[3 * has_pauses :] if not is_disambiguation_symbol(phone)
        ]
        if not phones or not 0 < chance <= 1:
            wanted = "a word, a probability over 0 and at most 1," if is_weighted else "a word"
            raise line.error(f"expected {wanted} and its phones; begin a comment with ';;;'")
        entries.append((_VARIANT.sub("", word), phones, chance))
    used = {phone for _, phones, _ in entries[1:] for phone in phones}
    is_prose = any(len(phone) > 3 and phone[1:].islower() for phone in entries[0][1])
    if is_prose and len(entries) >= _ENOUGH and used.isdisjoint(entries[0][1]):
        warn(
            f"{source.name}, line {lines[0].number}: no other word has the phones of "
            f"{lines[0].text[:40]!r}. If it is a title, begin it with ';;;'"
        )
    used.update(entries[0][1])
    plain = {p: p[:2] if not stress and _STRESSED.fullmatch(p) else p for p in used}
    return Lexicon([(word, list(map(plain.get, phones)), p) for word, phones, p in entries])


def read_tokens(path: FilePath, encoding: str | None) -> list[str]:
    """Read a name a line, or `name number` lines, in the order of the numbers."""
    with open_text(path, encoding) as source:
        rows = _rows([line for line in source.lines() if line.text.strip(" \t")], source.name)
    firsts: dict[int, Line] = {}
    for line, fields in rows:
        is_numbered = all(field.isdecimal() and len(field) < 19 for field in fields[1:])
        if len(fields) != min(2, len(rows[0][1])) or not is_numbered:
            raise line.error(
                "expected on every line a name, or on every line a name and its number"
            )
        if fields[1:] and (first := firsts.setdefault(int(fields[1]), line)) is not line:
            raise line.error(f"line {first.number} has this number too; keep one")
    ordered = sorted((fields for _, fields in rows), key=lambda fields: list(map(int, fields[1:])))
    return [fields[0] for fields in ordered if not is_disambiguation_symbol(fields[0])]


def _rows(lines: list[Line], file: str) -> list[tuple[Line, list[str]]]:
    """Split lines at spaces and tabs. Raises `FormatError` if there are none, or they are CSV."""
    if not lines:
        raise FormatError("the file has no entries", file)
    rows = [(line, split_words(line.text)) for line in with_nfc_names(lines, file)]
    for mark in ",;":
        if len(rows) > 1 and all(mark in fields[0][1:-1] for _, fields in rows):
            raise lines[0].error(f"part the columns with spaces or tabs, not with {mark!r}")
    return rows


def read_manifest(path: FilePath, *, encoding: str | None = None) -> list[tuple[str, list[str]]]:
    """Read `audio path<TAB>words` lines. A path is relative to the manifest, or else to here."""
    return [(locate_file(name, path), words) for _, name, words in manifest_lines(path, encoding)]


def manifest_lines(path: FilePath, encoding: str | None) -> Iterator[tuple[Line, str, list[str]]]:
    """Yield each line with its path as it is written, and its words."""
    is_first = True
    with open_text(path, encoding) as source:
        for line in source.lines():
            name, tab, words = line.text.strip(" ").partition("\t")
            if not line.text.strip(" \t") or (name.startswith("# ") and not tab):
                continue
            if _QUOTED.fullmatch(name) and not os.path.isfile(locate_file(name, path)):
                name, words = (_QUOTED.sub(r"\1", f).replace('""', '"') for f in (name, words))
            was_first, is_first = is_first, False
            if was_first and _TITLE.fullmatch(name) and _WORDS.fullmatch(words.strip()):
                continue
            if not name or (not tab and not os.path.isfile(locate_file(name, path))):
                raise line.error("expected the path of a recording, a tab and its words")
            yield line, name.rstrip(" "), nfc_strings(split_words(words))


def locate_file(name: str, listing: FilePath) -> str:
    """Return the file that a list of files means by `name`, whose accents may be in either form."""
    beside = name if listing == STANDARD_INPUT else os.path.join(os.path.dirname(listing), name)
    forms = (
        form
        for path in (beside, name)
        for form in (path, unicodedata.normalize("NFC", path), unicodedata.normalize("NFD", path))
    )
    # Where the locale cannot spell a name, as the C locale cannot, it is taken to be UTF-8.
    return next(filter(os.path.exists, map(_spelled, forms)), _spelled(beside))


def _spelled(path: str) -> str:
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        return os.fsdecode(path.encode("utf-8", "surrogateescape"))
    return path


def read_scores(path: FilePath, *, encoding: str | None = None) -> Iterator[tuple[str, Any]]:
    """Yield the name and the matrix of each utterance in a .npy, .npz, or Kaldi .ark or .scp file.

    A .scp file may name places in archives, but not commands. Nothing is ever unpickled.
    """
    return ((name, load()) for name, load in score_entries(path, encoding))


def score_entries(
    path: FilePath, encoding: str | None = None
) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Yield each name with a function that reads its matrix, so that one may fail alone."""
    name, suffix = os.fspath(path), Path(path).suffix.lower()
    with _as_scores(name):
        if name.lower().endswith((".scp", ".scp.gz")):
            with open_text(name, encoding) as source:
                for line in (line for line in source.lines() if line.text.strip()):
                    yield line.text.split()[0], partial(_listed_matrix, line, name)
        elif suffix == ".ark":
            with open(name, "rb") as file:
                if not file.peek(1):
                    raise FormatError("the file is empty", name)
                while key := _key(file):
                    yield key, partial(np.asarray, _matrix(file))
        else:
            with open(name, "rb") as file:
                yield from _arrays(np.load(file, allow_pickle=False), name)


def _arrays(found: Any, name: str) -> Iterator[tuple[str, Callable[[], Any]]]:
    if isinstance(found, np.ndarray):
        yield name, partial(np.asarray, found)
        return

    def load(key: str) -> Any:
        with _as_scores(f"{name}, {key}", OSError):  # A damaged offset makes a seek fail.
            if not isinstance(matrix := found[key], np.ndarray):
                raise ValueError(key)
            return matrix

    with found:
        unzipped = max((member.file_size for member in found.zip.infolist()), default=0)
        check_unzipped(name, unzipped, os.path.getsize(name))
        for key in found:
            yield key, partial(load, key)


def _key(file: Any) -> str:
    """Read the name before a matrix, and its space. At the end of the archive it is empty."""
    begin = file.tell()
    head: bytes = file.read(_LONGEST_KEY)
    if not head.strip():
        return ""
    end = head.index(b" ", len(head) - len(head.lstrip()))
    file.seek(begin + end + 1)
    return head[:end].decode().strip()


@contextmanager
def _as_scores(name: str, *others: type[Exception]) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE + others:
        cure = "give matrices in .npy, .npz, .ark or .scp"
        raise FormatError(f"the file is damaged or holds no scores; {cure}", name) from None


def _listed_matrix(line: Line, listing: str) -> Any:
    if not (place := _PLACE.fullmatch("".join(line.text.split(None, 1)[1:]).strip())):
        raise line.error("expected a name, and then archive:offset; commands are not run")
    try:
        with _as_scores(place[0]), open(locate_file(place[1], listing), "rb") as file:
            file.seek(int(place[2]))
            return _matrix(file)
    except OSError as error:
        raise line.error(f"{place[1]}: {error.strerror}") from None


def _matrix(file: Any) -> Any:
    """Kaldiio's general reader would also unpickle, so its two readers of matrices are called."""
    is_binary = file.read(2) == b"\0B"
    file.seek(-2, os.SEEK_CUR)
    return _kaldi().read_matrix_or_vector(file) if is_binary else _kaldi().read_ascii_mat(file)


def _kaldi() -> Any:
    try:
        from kaldiio import matio
    except ImportError:
        raise WfstError("reading Kaldi archives needs kaldiio; install wfstkit[speech]") from None
    return matio
