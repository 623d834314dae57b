"""Class-based language models, and Brown clustering to find the classes (Brown et al. 1992)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from wfst.algorithms.ngram_trie import STOP, UNSEEN
from wfst.core.arrays import costs_of, sums_by
from wfst.core.errors import InputError, warn
from wfst.core.graph import Graph
from wfst.core.options import check_count
from wfst.core.semirings import LOG
from wfst.core.symbols import UNKNOWN, Name, Symbols, as_name
from wfst.core.text.string_array import unpack_strings
from wfst.inference.observations import Observed
from wfst.inference.path import Naming
from wfst.inference.state_names import NUMBERED
from wfst.inference.text_batches import nfc_strings, text_batches
from wfst.machines.cascade import Cascade
from wfst.machines.fst import make_fst
from wfst.models.ngram.brown import merge_clusters
from wfst.models.ngram.counting import count_ngrams
from wfst.models.ngram.model import NGram
from wfst.models.ngram.smoothing import Smoothing
from wfst.models.ngram.text_input import (
    dict_if_series,
)
from wfst.models.ngram.trie import MARKS


def brown_clusters(
    sequences: Iterable[Observed], num_classes: int, *, min_count: int = 1
) -> dict[str, str]:
    """Cluster words by Brown's algorithm, and return each word's class as a string of bits.

    Classes are merged greedily, so as to lose the least bigram likelihood. The bits are a path in
    the tree of merges: the longer the prefix that two classes share, the sooner they would merge.

    Parameters
    ----------
    sequences : iterable of sequences
        The sentences. A str is a sequence of characters; for lines of words, give `Words(lines)`.
    num_classes : int
        The number of classes, at least 2. There are fewer if there are fewer words.
    min_count : int, default 1
        Words seen fewer times are counted as one word, `<unk>`.

    Returns
    -------
    dict of str to str
        Each word's class, commonest word first.

    Raises
    ------
    InputError
        If there are no sequences, or an option is invalid.

    Examples
    --------
    >>> text = wfst.Words(["the cat runs", "a dog runs", "the dog eats", "a cat eats"])
    >>> classes = brown_clusters(text, 3)
    >>> classes["cat"] == classes["dog"] != classes["the"] == classes["a"]
    True
    """
    num_classes = check_count("num_classes", num_classes, 2)
    vocabulary, trie, counts = count_ngrams(
        sequences, 2, check_count("min_count", min_count, 1), None
    )
    word_counts = counts[trie.level(1)][UNSEEN:]
    order = np.argsort(-word_counts, kind="stable")[: np.count_nonzero(word_counts)] + UNSEEN
    ranks, bigrams = np.full(trie.num_words, len(order)), trie.level(2)
    ranks[order] = np.arange(len(order))
    edges = ranks[trie.parents()[bigrams] - 1], ranks[trie.words[bigrams]], counts[bigrams]
    words = vocabulary.strings()
    paths = merge_clusters(*edges, len(order), min(num_classes, len(order)))
    return dict(zip(map(words.__getitem__, order), paths, strict=True))


def class_ngram(
    sequences: Iterable[Observed],
    classes: Mapping[Any, Name] | int,
    *,
    order: int = 2,
    smoothing: Smoothing = "witten-bell",
    min_count: int = 1,
) -> Cascade:
    """Estimate a class-based language model: P(word | class) x P(class | previous classes).

    Parameters
    ----------
    sequences : iterable of sequences
        The sentences. A str is a sequence of characters; for lines of words, give `Words(lines)`.
    classes : dict, Series or int
        Each word's class, or how many classes to find by `brown_clusters`. A word that has none is
        in the class `<unk>`.
    order : int, default 2
        The order of the n-gram model of classes.
    smoothing : str, default "witten-bell"
        The smoothing of that model, as for `NGram.train`.
    min_count : int, default 1
        A word seen fewer times is counted as `<unk>`, which also stands for unseen words.

    Returns
    -------
    Cascade
        A transducer from words to classes, and then an `NGram` over the classes.

    Raises
    ------
    InputError
        If there are no sequences, a class is called `<s>` or `</s>`, or an option is invalid.

    Examples
    --------
    >>> text = wfst.Words(["the cat runs", "a dog eats"])
    >>> model = class_ngram(text, dict(zip("the a cat dog runs eats".split(), "DDNNVV")))
    >>> model.decode(["a", "cat", "eats"]).output
    ['D', 'N', 'V']
    """
    corpus: list[list[str]] = []
    for batch in text_batches(sequences):
        tokens = unpack_strings(batch.fields.packed())
        corpus += [tokens[begin:end] for begin, end in pairwise(batch.bounds.tolist())]
    classes = dict_if_series(classes, "classes")
    if not isinstance(classes, Mapping):
        classes = brown_clusters(corpus, check_count("classes", classes, 2), min_count=min_count)
    names = (str(as_name(name, "a class")) for name in classes.values())
    given = dict(zip(nfc_strings(list(map(str, classes))), nfc_strings(list(names)), strict=True))
    if marks := set(MARKS[:UNSEEN]).intersection(given.values()):
        mark = min(marks)
        raise InputError(f"a class is called {mark}, which marks a sentence's edge; rename it")
    vocabulary, trie, counts = count_ngrams(corpus, 1, check_count("min_count", min_count, 1), None)
    words, counts = vocabulary.strings()[UNSEEN:], counts[trie.level(1)][UNSEEN:]
    if given and given.keys().isdisjoint(words):
        warn("no word has a class; a str is read as characters, so give wfst.Words(lines)")
    class_of = {word: given.get(word, UNKNOWN) for word in words}
    if counts[0] == 0:  # Only the class <unk> is sure to have a probability without being seen.
        class_of[UNKNOWN], counts[0] = UNKNOWN, 1.0
    class_of |= {mark: mark for mark in MARKS[: STOP + 1]}
    class_sequences = (
        [class_of.get(word, class_of[UNKNOWN]) for word in sequence] for sequence in corpus
    )
    class_symbols = Symbols(dict.fromkeys(map(class_of.__getitem__, words)).keys())
    class_model = NGram.train(
        class_sequences, order=order, smoothing=smoothing, unknown=UNKNOWN in class_symbols
    )
    outputs = np.array([class_symbols.label(class_of[word]) for word in words], np.int32)
    costs = costs_of(counts / sums_by(outputs, counts, 0)[outputs])
    inputs = np.arange(1, len(words) + 1, dtype=np.int32)
    # One state, with a loop from each word to its class.
    graph = Graph(0, np.array([0, len(words)]), 0 * inputs, inputs, outputs, costs, np.zeros(1))
    return Cascade(
        make_fst(graph, Naming(NUMBERED, Symbols(words), class_symbols), LOG), class_model
    )
