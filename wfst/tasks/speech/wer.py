"""The word error rate: the edit distance between transcripts, over the number of true words."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfst.core.errors import InputError, locate
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.symbols import Name
from wfst.core.text.split import split_words
from wfst.inference.observations import as_sequence_list
from wfst.search.sparse.beam import EXACT
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.streaming import OnlineViterbi

_BLOCK_FRAMES = 256


class WordErrors(NamedTuple):
    """The word error rate, and the fewest edits that turn the true words into the guessed ones.

    Attributes
    ----------
    rate : float
        The number of edits divided by `words`. It may be over 1.
    words : int
        The number of true words.
    substitutions : int
        The number of true words that were replaced by another word.
    deletions : int
        The number of true words that were left out.
    insertions : int
        The number of words that were added.
    """

    rate: float
    words: int
    substitutions: int
    deletions: int
    insertions: int


def word_error_rate(
    truths: Iterable[Iterable[Name]], guesses: Iterable[Iterable[Name]]
) -> WordErrors:
    """Return the word error rate of guessed transcripts, with the counts of each kind of error.

    Parameters
    ----------
    truths : iterable
        The true transcripts, each a list of words or a str that is split at whitespace.
    guesses : iterable
        A guessed transcript for each true one, in either form.

    Returns
    -------
    WordErrors
        The totals over all the transcripts.

    Raises
    ------
    InputError
        If the numbers of transcripts differ, or the true ones have no words.

    Examples
    --------
    >>> word_error_rate(["one two three", "four"], ["one too three", "four four"])
    WordErrors(rate=0.5, words=4, substitutions=1, deletions=0, insertions=1)
    """
    true_lists, guessed_lists = _word_lists(truths, "truths"), _word_lists(guesses, "guesses")
    if len(true_lists) != len(guessed_lists):
        raise InputError(
            f"there are {len(true_lists):,} true transcripts but {len(guessed_lists):,} guesses"
        )
    if not (num_words := sum(map(len, true_lists))):
        raise InputError("the true transcripts have no words, so there is no rate")
    edits = np.zeros(3, np.int64)
    for truth, guess in zip(true_lists, guessed_lists, strict=True):
        if truth != guess:
            edits += _count_edits(truth, guess)
    return WordErrors(float(edits.sum() / num_words), num_words, *edits.tolist())


def _word_lists(transcripts: Iterable[Iterable[Name]], argument: str) -> list[list[Name]]:
    lists = as_sequence_list(transcripts)
    for i, words in enumerate(lists):
        try:
            lists[i] = split_words(words) if isinstance(words, str) else as_sequence_list(words)
        except InputError as error:
            locate(error, index=i, argument=argument)
            raise
    return lists


def _count_edits(truth: list[Name], guess: list[Name]) -> tuple[int, int, int]:
    """Return (substitutions, deletions, insertions), by Viterbi over the Levenshtein automaton.

    Each guessed word is a frame. It allows the word's own label, and the labels of the two edits
    that read a word.
    """
    label_of = {word: i for i, word in enumerate(dict.fromkeys(truth), 1)}
    substitution, insertion = len(label_of) + 1, len(label_of) + 2
    graph = _levenshtein_graph([label_of[word] for word in truth], substitution, insertion)
    search = OnlineViterbi(SparseSearch(graph), EXACT, None, keep=False)
    guessed = np.array([label_of.get(word, 0) for word in guess])
    labels = np.arange(1, insertion + 1)
    for begin in range(0, len(guessed), _BLOCK_FRAMES):
        matches = guessed[begin : begin + _BLOCK_FRAMES, None] == labels
        search.feed(np.where(matches | (labels >= substitution), 0.0, np.inf))
    path = graph.inputs[search.best(final=True).arcs].tolist()
    return path.count(substitution), path.count(EPSILON), path.count(insertion)


def _levenshtein_graph(truth: list[int], substitution: int, insertion: int) -> Graph:
    """Return the acceptor whose state is the number of true words passed. Each edit costs 1.

    Its arcs are the matches, the substitutions, the deletions (epsilons) and the insertions.
    """
    size, positions = len(truth), np.arange(len(truth))
    sources = np.concatenate([positions, positions, positions, np.arange(size + 1)])
    labels = np.array(truth + [substitution] * size + [EPSILON] * size + [insertion] * (size + 1))
    return build_graph(
        0,
        np.append(np.full(size, np.inf), 0.0),
        sources=sources,
        targets=sources + (labels != insertion),
        inputs=labels,
        outputs=labels,
        costs=(np.arange(len(sources)) >= size).astype(np.float64),
    ).graph
