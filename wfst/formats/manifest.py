"""Manifests: lists of recordings and their transcripts."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterator

from wfst.core.atomic_write import FilePath
from wfst.core.text.split import split_words
from wfst.formats.text import STANDARD_INPUT, Line, open_text
from wfst.inference.text_batches import nfc_strings

_QUOTED = re.compile(r'^"(.*)"\s*$')
_PATH_HEADING = re.compile(r"(audio|wav|file)?[ _]?(file)?[ _]?(path|name)?", re.IGNORECASE)
_WORDS_HEADING = re.compile(r"words|text|sentence|transcript(ion)?", re.IGNORECASE)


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
        If a line has no path, or has no tab and is not the path of a file.
    """
    return [(locate_file(name, path), words) for _, name, words in manifest_lines(path, encoding)]


def manifest_lines(path: FilePath, encoding: str | None) -> Iterator[tuple[Line, str, list[str]]]:
    """Yield each entry of a manifest: its line, its audio path as written, and its words."""
    is_first = True
    with open_text(path, encoding) as source:
        for line in source.lines():
            name, tab, words = line.text.strip(" ").partition("\t")
            if line.is_blank or (name.startswith("# ") and not tab):
                continue
            if _QUOTED.fullmatch(name) and not os.path.isfile(locate_file(name, path)):
                name, words = _unquote(name), _unquote(words)
            if is_first:
                is_first = False
                if _PATH_HEADING.fullmatch(name) and _WORDS_HEADING.fullmatch(words.strip()):
                    continue
            if not name or (not tab and not os.path.isfile(locate_file(name, path))):
                raise line.error("expected the path of a recording, a tab and its words")
            yield line, name.rstrip(" "), nfc_strings(split_words(words))


def _unquote(field: str) -> str:
    return _QUOTED.sub(r"\1", field).replace('""', '"')


def locate_file(name: str, list_path: FilePath) -> str:
    """Return the path of the file that the list at `list_path` calls `name`.

    It is looked for beside the list and then in the working directory, with its accents as given,
    composed and decomposed. If it is nowhere, the path beside the list is returned.
    """
    beside = name if list_path == STANDARD_INPUT else os.path.join(os.path.dirname(list_path), name)
    candidates = (
        form
        for path in (beside, name)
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
