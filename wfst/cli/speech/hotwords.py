"""The values of `--hotwords`: words with commas between them, or files."""

import errno
import os
import re

import typer

from wfst.core.text.split import split_words
from wfst.formats.manifest import UtteranceNames
from wfst.formats.text import BLANKS, STANDARD_INPUT, Line, open_text

_LIKE_A_PATH = re.compile(r"[^,]*\.(txt|tsv|csv|lst|list|gz)|[.~]*[/\\].*", re.IGNORECASE)
_WITH_NUMBER = re.compile(r".*(\t|\s:)\s*[-+]?\d+(\.\d*)?")


class HotwordLists:
    """The hotwords of every recording, and those of single ones.

    A line of a file is a word or a phrase; or a recording's name, a tab and its own hotwords.
    """

    def __init__(self, values: list[str], encoding: str | None) -> None:
        self._shared: list[str] = []
        self._own: dict[str, list[str]] = {}
        for value in values:
            if value == STANDARD_INPUT or (os.path.exists(value) and not os.path.isdir(value)):
                with open_text(value, encoding) as source:
                    for line in source.lines():
                        self._add(line)
            elif _LIKE_A_PATH.fullmatch(value):
                raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), value)
            elif phrases := _between_commas(value):
                self._shared += phrases
            else:
                raise typer.BadParameter("--hotwords has no words; give some, or a file of them")
        self._names, self._is_used = UtteranceNames(self._own), not self._own

    def _add(self, line: Line) -> None:
        text = line.text.strip(BLANKS)
        if line.is_blank or line.is_table_comment:
            return
        if _WITH_NUMBER.fullmatch(text):
            raise line.error("list hotwords without weights, and give --hotword-bonus for them all")
        if "\t" in line.text.lstrip(BLANKS):
            name, _, words = text.partition("\t")
            own = _between_commas(words) if "," in words else split_words(words)
            self._own.setdefault(name, []).extend(own)
        else:
            self._shared += _between_commas(text)

    def of(self, name: str) -> list[str]:
        """Return the hotwords for the recording called `name`."""
        if (listed := self._names.find(name)) is None:
            return self._shared
        self._is_used = True
        return self._shared + self._own[listed]

    @property
    def names_no_input(self) -> bool:
        """Whether there are lines for single recordings, and none was asked for."""
        return not self._is_used


def _between_commas(text: str) -> list[str]:
    return [" ".join(words) for part in text.split(",") if (words := split_words(part))]
