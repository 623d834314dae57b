"""The word error rate."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, build_graph
from wfst.core.symbols import Name
from wfst.core.text.split import split_words
from wfst.inference.observations import as_sequence_list
from wfst.search.sparse.beam import EXACT
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.streaming import OnlineViterbi

_WRONG, _EXTRA = 1, 2  # The labels after those for each word.
_FRAMES_AT_A_TIME = 256


class WordErrors(NamedTuple):
    """The fewest edits that turn true words into guessed ones, and their `rate` per true word."""

    rate: float
    words: int
    substitutions: int
    deletions: int
    insertions: int


def word_error_rate(
    truths: Iterable[Iterable[Name]], guesses: Iterable[Iterable[Name]]
) -> WordErrors:
    """Compare transcripts, each a list of words or a str with spaces.

    >>> word_error_rate(["one two three", "four"], ["one too three", "four four"])
    WordErrors(rate=0.5, words=4, substitutions=1, deletions=0, insertions=1)
    """
    sides = [
        [
            split_words(s) if isinstance(s, str) else as_sequence_list(s)
            for s in as_sequence_list(side)
        ]
        for side in (truths, guesses)
    ]
    if len(sides[0]) != len(sides[1]):
        raise InputError(
            f"there are {len(sides[0]):,} true transcripts but {len(sides[1]):,} guesses"
        )
    if not (words := sum(map(len, sides[0]))):
        raise InputError("the true transcripts have no words, so there is no rate")
    edits = np.sum(
        [(0, 0, 0), *(_edits(a, b) for a, b in zip(*sides, strict=True) if a != b)], axis=0
    )
    return WordErrors(float(edits.sum() / words), words, *edits.tolist())


def _edits(truth: list[Name], guess: list[Name]) -> tuple[int, int, int]:
    """Decode the guess in a graph whose state is the number of true words so far."""
    numbers = {word: i for i, word in enumerate(dict.fromkeys(truth), 1)}
    size, places = len(numbers), np.arange(len(truth))
    sources = np.concatenate([places, places, places, np.arange(len(truth) + 1)])
    labels = np.full(len(sources), size + _EXTRA)
    labels[: 3 * len(truth)] = [
        *map(numbers.get, truth),
        *[size + _WRONG] * len(truth),
        *[EPSILON] * len(truth),
    ]
    graph = build_graph(
        0,
        np.append(np.full(len(truth), np.inf), 0.0),
        sources=sources,
        targets=sources + (labels != size + _EXTRA),
        inputs=labels,
        outputs=labels,
        costs=(np.arange(len(sources)) >= len(truth)).astype(np.float64),
    ).graph
    search, read = (
        OnlineViterbi(SparseSearch(graph), EXACT, None, keep=False),
        np.array([numbers.get(w, 0) for w in guess]),
    )
    columns = np.arange(1, size + 3)
    for begin in range(0, len(read), _FRAMES_AT_A_TIME):
        fits = (read[begin : begin + _FRAMES_AT_A_TIME, None] == columns) | (columns > size)
        search.feed(np.where(fits, 0.0, np.inf))
    taken = graph.inputs[search.best(final=True).arcs].tolist()
    return taken.count(size + _WRONG), taken.count(EPSILON), taken.count(size + _EXTRA)
