"""What a CTC decoder knows of words: its last stage, and the words that its lexicon must spell."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wfst.algorithms.ngram_trie import UNSEEN, unigram_costs
from wfst.algorithms.phi_rho import ABSENT
from wfst.core.arrays import INF, Floats, Ints
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, NO_STATE, loops
from wfst.core.messages import Message, Option
from wfst.core.symbols import FAILURE, OTHER, SENTENCE_MARKS, UNKNOWN, names_of
from wfst.inference.phi_rho import label_in
from wfst.machines.fst import Fst, graph_of, naming_of, phi_rho_of, with_graph
from wfst.machines.model import Model
from wfst.models.ngram.model import NGram, is_over_spaced_characters, trie_of, vocabulary_of
from wfst.models.ngram.to_fst import ContextStates
from wfst.search.lazy_compose.look_ahead import least_charges
from wfst.search.lazy_compose.stages import StageGraph
from wfst.tasks.speech.arguments import as_names
from wfst.tasks.speech.graphs import word_loop
from wfst.tasks.speech.lexicon import BACK_OFF

_OVER_CHARACTERS = Message(
    Option("lm"),
    " reads characters, since one of its symbols is a space; give a model of words. Make an "
    "acceptor from text.split(), and train an NGram on wfst.Words(lines)",
)


class Language(NamedTuple):
    """A language model as a stage, with its costs already weighted."""

    stage: StageGraph
    words: list[str]
    labels: Ints  # By word.
    charges: Floats  # By word: the least that it is likely to cost.
    unknown_label: int  # What is read for a word outside `words`; `ABSENT` if nothing can be.
    unknown_charge: float
    is_grammar: bool  # Whether it lists what may be said, so that other speech is rejected.


def as_language_model(lm: Any) -> NGram | Fst | None:
    """Check the argument `lm`, once any file has been read."""
    if lm is None or isinstance(lm, NGram):
        return lm
    if isinstance(lm, Model):
        return lm.compile()
    if isinstance(lm, list | tuple | set | frozenset):
        return word_loop(as_names("lm", sorted(lm) if isinstance(lm, set | frozenset) else lm))
    kind = f"{type(lm).__module__}.{type(lm).__name__}".removeprefix("builtins.")
    raise InputError(
        Message(
            Option("lm"),
            f" is a {kind}",
            "; give an NGram, an acceptor of words, a list of words, "
            "or the path of an ARPA, JSGF or .wfst file",
        )
    )


def language_of(lm: NGram | Fst, weight: float) -> Language:
    """Return `lm` as a stage whose costs are times `weight`."""
    return _of_ngram(lm, weight) if isinstance(lm, NGram) else _of_acceptor(lm, weight)


def _of_ngram(lm: NGram, weight: float) -> Language:
    if is_over_spaced_characters(lm):
        raise InputError(_OVER_CHARACTERS)
    trie, words = trie_of(lm), vocabulary_of(lm).strings()[UNSEEN + 1 :]
    labels = np.arange(UNSEEN - 1, trie.num_words - 1, dtype=np.int32)
    stage = StageGraph(loops(labels), trie=trie, scale=weight)
    unigrams = unigram_costs(trie)[UNSEEN:]
    charges = weight * np.where(unigrams < INF, unigrams, 0.0)
    kept = np.flatnonzero(unigrams[1:] < INF)
    return Language(
        stage=stage,
        words=words if len(kept) == len(words) else [words[i] for i in kept],
        labels=labels[1:][kept],
        charges=charges[1:][kept],
        unknown_label=UNSEEN - 1,
        unknown_charge=float(charges[0]),
        is_grammar=False,
    )


def weighted_acceptor(lm: Fst, weight: float) -> Fst:
    """Return an acceptor with its costs times `weight`, and null arcs for <s>, </s> and #0."""
    lm = lm.remove_flags()
    graph, symbols = graph_of(lm), lm.input_symbols
    if graph.start == NO_STATE:
        raise InputError(Message(Option("lm"), " has no states, so it accepts nothing"))
    if symbols is None:
        raise InputError(
            Message("the words of ", Option("lm"), " have no names; give it a symbol table")
        )
    silent = [label_in(symbols, name) for name in (BACK_OFF, *SENTENCE_MARKS)]
    is_silent = np.isin(graph.inputs, silent)
    with np.errstate(invalid="ignore"):
        costs, finals = (np.where(x < INF, weight * x, INF) for x in (graph.costs, graph.finals))
    inputs, outputs = (np.where(is_silent, EPSILON, x) for x in (graph.inputs, graph.outputs))
    lm = with_graph(lm, replace(graph, inputs=inputs, outputs=outputs, costs=costs, finals=finals))
    if not lm.is_acceptor():
        raise InputError(
            Message(
                Option("lm"),
                ' writes other words than it reads; give lm.project("input"), and apply it to the '
                "words that are found",
            )
        )
    return lm


def _of_acceptor(lm: Fst, weight: float) -> Language:
    backs_off = label_in(lm.input_symbols, BACK_OFF) in graph_of(lm).inputs
    is_ngram = backs_off or isinstance(naming_of(lm).states, ContextStates)
    lm = weighted_acceptor(lm, weight)
    graph, symbols, phi_rho = graph_of(lm), lm.input_symbols, phi_rho_of(lm)
    special = [EPSILON, *(label_in(symbols, name) for name in (FAILURE, OTHER, UNKNOWN))]
    labels = np.setdiff1d(graph.inputs[graph.costs < INF], special).astype(np.int32)
    words = list(map(str, names_of(labels, symbols)))
    if " " in words:
        raise InputError(_OVER_CHARACTERS)
    unknown = special[-1] if special[-1] in graph.inputs else phi_rho.other
    stage = StageGraph(graph, phi_rho)
    charges = least_charges(np.append(labels, np.int32(unknown)), stage, graph.costs)
    return Language(
        stage=stage,
        words=words,
        labels=labels,
        charges=charges[:-1],
        unknown_label=unknown,
        unknown_charge=float(charges[-1]),
        is_grammar=not is_ngram and phi_rho.failure == ABSENT,
    )
