"""The word error rate: the edit distance between transcripts, over the number of true words."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from wfst.core.array_likes import axis_labels, label_positions
from wfst.core.errors import InputError, at_item, warn
from wfst.core.graph import EPSILON, Graph, build_graph
from wfst.core.symbols import Name
from wfst.search.sparse.beam import EXACT
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.streaming import OnlineViterbi
from wfst.tasks.speech.arguments import as_list, as_transcript
from wfst.tasks.speech.word_forms import composed, folded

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

    Words that differ only in Unicode normalization are the same. Words that differ in case are not.

    Parameters
    ----------
    truths : iterable
        The true transcripts, each a list of words or a str that is split at spaces, tabs and line
        ends.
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

    Warns
    -----
    WfstWarning
        If one side is all in capitals and the other is not, so that matching words count as errors.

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
    true_ids, guessed_ids = (next(iter(axis_labels(side)), None) for side in (truths, guesses))
    if (positions := label_positions(guessed_ids, true_ids or ())) is not None:
        guessed_lists = [guessed_lists[i] for i in np.argsort(positions)]
    if not (num_words := sum(map(len, true_lists))):
        raise InputError("the true transcripts have no words, so there is no rate")
    _warn_if_cases_differ(true_lists, guessed_lists)
    edits = np.zeros(3, np.int64)
    for truth, guess in zip(true_lists, guessed_lists, strict=True):
        if truth != guess:
            edits += _count_edits(truth, guess)
    return WordErrors(float(edits.sum() / num_words), num_words, *edits.tolist())


def _word_lists(transcripts: Iterable[Iterable[Name]], argument: str) -> list[list[str]]:
    lists = as_list(argument, transcripts, "transcripts, even if there is only one")
    for i, words in enumerate(lists):
        with at_item(i, argument):
            lists[i] = list(map(composed, as_transcript("a transcript", words)))
    return lists


def _warn_if_cases_differ(truths: list[list[str]], guesses: list[list[str]]) -> None:
    true_words, guessed = ({word for words in side for word in words} for side in (truths, guesses))
    # Marks such as <unk> and [noise] keep their case under either convention.
    true_text, guessed_text = ("".join(filter(str.isalpha, side)) for side in (true_words, guessed))
    if true_text.isupper() == guessed_text.isupper():
        return
    if len({*map(folded, true_words)} & {*map(folded, guessed)}) > len(true_words & guessed):
        side = "true transcripts" if true_text.isupper() else "guesses"
        warn(f"only the {side} are in capitals, and case counts as an error; use one case for both")


def _count_edits(truth: list[str], guess: list[str]) -> tuple[int, int, int]:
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
