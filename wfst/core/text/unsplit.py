"""Warnings about text that was not split, or not read, as its user probably thinks.

Such a slip affects a whole corpus, so only its first few sequences are looked at.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

from wfst.core.errors import warn

SAMPLE_SIZE = 5  # In sequences.


def is_line(item: object) -> bool:
    """Say whether `item` is one line of text with its line ending, as a file gives it."""
    return isinstance(item, str) and item.find("\n") == len(item) - 1 and bool(item.strip())


def warn_if_unsplit(
    sentences: Sequence[Sequence[Any]], is_known: Callable[[str], bool] | None = None
) -> None:
    """Warn if the tokens of `sentences` keep a line ending, or are whole sentences themselves.

    A trained model gives `is_known`, and there is no warning about the tokens that it knows.
    """
    sample = [sentence for sentence in sentences[:SAMPLE_SIZE] if len(sentence)]
    if not sample or isinstance(sample[0], str):
        return
    first, last = sample[0][0], sample[0][-1]
    if is_line(last) and not (is_known and is_known(last)):
        warn(
            f"the token {last!r:.40} includes its line ending; split each line into words with "
            "line.split(), or give wfst.Words(lines)"
        )
    elif _has_spaces(first) and all(_has_spaces(token) for each in sample for token in each):
        if is_known is None:  # The names of things, such as cities, have spaces too.
            is_long = len(sample) > 1 or first.count(" ") > 1
            is_suspect = is_long and all(len(sentence) == 1 for sentence in sample)
        else:
            is_suspect = not any(is_known(token) for sentence in sample for token in sentence)
        if is_suspect:
            warn(f"{first!r:.40} is read as one word; give a list of words, such as text.split()")


def warn_if_file_names(texts: Sequence[Any]) -> None:
    """Warn if what should be texts to learn from are the names of files."""
    sample = texts[:SAMPLE_SIZE]
    if sample and all(isinstance(t, str) and "." in t and os.path.isfile(t) for t in sample):
        warn(f"{sample[0]!r} is read as text, but is the name of a file; give what the file holds")


def _has_spaces(token: object) -> bool:
    return isinstance(token, str) and (" " in token.strip() or "\t" in token.strip())
