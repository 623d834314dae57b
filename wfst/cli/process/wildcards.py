"""Expanding `*`, `~` and variables in file names, which the shells of Windows leave to a program.

A parameter's placeholder in the help tells whether it takes a file. All other text stays as typed.
"""

import os
from collections.abc import Sequence
from glob import glob
from typing import Any

_FILE_PLACEHOLDERS = {
    *("A", "B", "BITEXT", "CORPUS", "COUNTS", "DICT", "FILE", "FOLDER", "GUESSES", "IN"),
    *("MANIFEST", "MODEL", "N|FILE", "OUT", "PICTURE", "TSV"),
}
_TEXT_FILES = "[TEXT...]"  # Unlike TEXT and TEXT..., which are the text itself.


def takes_file(parameter: Any) -> bool:
    """Say whether a parameter of a command is the name of a file or a folder."""
    placeholder = parameter.metavar or ""
    return placeholder.strip("[.]") in _FILE_PLACEHOLDERS or placeholder == _TEXT_FILES


def expand_file_names(words: list[str], parameters: Sequence[Any]) -> list[str]:
    """Return the `words` after a command's name, with those that name files expanded."""
    options = {flag: p for p in parameters if p.param_type_name == "option" for flag in p.opts}
    positional = [p for p in parameters if p.param_type_name == "argument"]
    are_files = bool(positional) and all(map(takes_file, positional))
    expanded: list[str] = []
    awaited: list[bool] = []  # For each value that the last option still needs: is it a file?
    for word in words:
        if awaited:
            is_file = awaited.pop()
        elif word in options and not options[word].is_flag:
            is_file, awaited = False, [takes_file(options[word])] * options[word].nargs
        else:
            is_file = are_files and not word.startswith("-")
        expanded += _matches(word) if is_file else [word]
    return expanded


def _matches(pattern: str) -> list[str]:
    if os.path.lexists(pattern):  # Such as "take[1].wav".
        return [pattern]
    pattern = os.path.expandvars(os.path.expanduser(pattern))
    return sorted(glob(pattern, recursive=True)) or [pattern]
