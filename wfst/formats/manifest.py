"""Manifests: lists of recordings and their transcripts."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Iterator

from wfst.core.atomic_write import FilePath
from wfst.core.errors import warn
from wfst.core.text.normal_form import nfc
from wfst.core.text.split import split_words
from wfst.formats.text import BLANKS, STANDARD_INPUT, Line, open_text
from wfst.inference.text_batches import nfc_strings

_QUOTED = re.compile(r'^"(.*)"\s*$')
_PATH_HEADING = re.compile(r"(audio|wav|file)?[ _]?(file)?[ _]?(path|name)?", re.IGNORECASE)
_UTTERANCE_ID = re.compile(r"[\w./-]*[\d_][\w./-]*")
_FILE_SUFFIX = re.compile(
    r"\.(wav|flac|ogg|opus|mp3|sph|nist|aiff?|au|caf|w64|npy)$", re.IGNORECASE
)
_WORDS_HEADING = re.compile(r"words|text|sentence|transcript(ion)?", re.IGNORECASE)
# Other lists of utterances, by the pattern of every line. Group 1 is the separator of the fields.
# A whole number is taken for a time only beside other evidence, since words may be digits.
_TIME, _FRACTION = r"\d+(?:\.\d*)?", r"\d*\.\d+"
_OTHER_LISTS = {
    "NIST's STM": (rf"\S+(\s)\w\1(\D\S*\1{_TIME}\1{_TIME}|\d[^\s.]*\1{_TIME}\1{_FRACTION})(\s.*)?"),
    "NIST's CTM": rf"\S+(\s)\w\1{_TIME}\1({_FRACTION}\1\S|{_TIME}\1\D).*",
    "NIST's trn": r"[^\t]*\([^()\t]+\)",
    "Kaldi's segments": rf"\S+ \S+ {_TIME} {_FRACTION}",
    "Kaldi's wav.scp": r"\S+ [^\t]*\.(wav|flac|sph)( [^\t]*\|)?",
}


def read_manifest(path: FilePath, *, encoding: str | None = None) -> list[tuple[str, list[str]]]:
    """Read a list of recordings and their transcripts from `audio path<TAB>words` lines.

    An audio path is relative to the manifest's folder or, if the file is only found there, to the
    working directory. Comments, which begin with `# ` and have no tab, are skipped, and so is a
    row of column names.

    Parameters
    ----------
    path : str or path-like
        The manifest, gzipped or not, or "-" for standard input.
    encoding : str, optional
        The encoding of text that is neither UTF-8 nor UTF-16.

    Returns
    -------
    list of (str, list of str)
        The path and the words of each recording.

    Raises
    ------
    FormatError
        If a line has no path, or has no tab and is not the path of a file, or if the file is
        another kind of list, such as NIST's STM, CTM or trn.
    """
    return [(locate_file(name, path), words) for _, name, words in manifest_lines(path, encoding)]


def manifest_lines(
    path: FilePath, encoding: str | None, *, has_ids: bool = False, has_more_columns: bool = False
) -> Iterator[tuple[Line, str, list[str]]]:
    """Yield each entry of a manifest: its line, its audio path as written, and its words.

    With `has_ids` the names need not be files, and Kaldi's `id words` lines are read too. With
    `has_more_columns` whatever follows a second tab is skipped; otherwise it is more words.
    """
    with open_text(path, encoding) as source:
        lines = [line for line in source.lines() if not line.is_blank]
    lines = [
        line for line in lines if not line._replace(text=line.text.lstrip(" ")).is_table_comment
    ]
    _refuse_other_lists(lines, path)
    is_kaldi_text, has_warned = has_ids and _is_kaldi_text(lines), False
    for line in lines:
        name, separator, words = line.text.strip(" ").partition(" " if is_kaldi_text else "\t")
        if has_more_columns:
            words = words.partition("\t")[0]
        if _QUOTED.fullmatch(name) and not os.path.isfile(locate_file(name, path)):
            name, words = _unquote(name), _unquote(words)
        is_heading = _PATH_HEADING.fullmatch(name) and _WORDS_HEADING.fullmatch(words.strip())
        if is_heading and line is lines[0]:
            continue
        if not name or not (separator or is_kaldi_text or os.path.isfile(locate_file(name, path))):
            raise line.error("expected the path of a recording, a tab and its words")
        if "\t" in words.strip(BLANKS) and not has_warned:
            has_warned = True
            warn(line.error("every column after the first is read as words; keep two columns"))
        yield line, name.rstrip(" "), nfc_strings(split_words(words))


def _refuse_other_lists(lines: list[Line], path: FilePath) -> None:
    lines = [line for line in lines if not line.text.startswith(";;")]  # NIST's comments.
    if not lines or os.path.isfile(locate_file(lines[0].text.strip(BLANKS), path)):
        return
    for name, pattern in _OTHER_LISTS.items():
        if all(re.fullmatch(pattern, re.sub(" +", " ", line.text.strip(BLANKS))) for line in lines):
            raise lines[0].error(
                f"the file looks like {name} format, which is not read here; give each utterance "
                "one line, with its name, a tab and its words"
            )


def _is_kaldi_text(lines: list[Line]) -> bool:
    """Say whether no line has a tab, and each begins with an id of its own, which is not a word."""
    if any("\t" in line.text for line in lines):
        return False
    ids = [split_words(line.text)[0] for line in lines]
    return len(set(ids)) == len(ids) and all(map(_UTTERANCE_ID.fullmatch, ids))


class UtteranceNames:
    """Finds an utterance in a list by its name, or by its id: a name without folder and suffix."""

    def __init__(self, names: Iterable[str]) -> None:
        self._listed = {nfc(name): name for name in names}
        self._by_id: dict[str, list[str]] = {}
        for name in self._listed:
            self._by_id.setdefault(_split_name(name)[0][-1], []).append(name)

    def find(self, name: str) -> str | None:
        """Return the listed name that equals `name`, or else the only one that may mean the same.

        Files in different folders are different, unless one is the sound and the other its scores.
        """
        if (name := nfc(name)) in self._listed:
            return self._listed[name]
        parts, suffix = _split_name(name)
        same_id = {other: _split_name(other) for other in self._by_id.get(parts[-1], ())}
        found = [
            other
            for other, (other_parts, _) in same_id.items()
            if other_parts[-len(parts) :] == parts[-len(other_parts) :]
        ] or [other for other, (_, other_suffix) in same_id.items() if other_suffix != suffix]
        return self._listed[found[0]] if len(found) == 1 else None


def _split_name(name: str) -> tuple[list[str], str]:
    """Return the folders and the stem of a name, and its suffix if that is a recording's."""
    suffix = match[0] if (match := _FILE_SUFFIX.search(name)) else ""
    *folders, stem = re.split(r"[/\\]", name.removesuffix(suffix))
    return [*(folder for folder in folders if folder not in (".", "..")), stem], suffix.lower()


def _unquote(field: str) -> str:
    return _QUOTED.sub(r"\1", field).replace('""', '"')


def locate_file(name: str, list_path: FilePath, *, beside_first: bool = True) -> str:
    """Return the path of the file that the list at `list_path` calls `name`.

    It is looked for beside the list and in the working directory, with its accents as given,
    composed and decomposed. If it is nowhere, the path beside the list is returned.
    """
    beside = name if list_path == STANDARD_INPUT else os.path.join(os.path.dirname(list_path), name)
    candidates = (
        form
        for path in ((beside, name) if beside_first else (name, beside))
        for form in (path, unicodedata.normalize("NFC", path), unicodedata.normalize("NFD", path))
    )
    return next(filter(os.path.exists, map(_system_path, candidates)), _system_path(beside))


def _system_path(path: str) -> str:
    """Take a path that the locale cannot encode, as the C locale cannot encode é, to be UTF-8."""
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        return os.fsdecode(path.encode("utf-8", "surrogateescape"))
    return path
