"""An n-gram model as an acceptor, with a state for each context that affects a probability."""

from dataclasses import dataclass

import numpy as np

from wfst.algorithms.ngram_trie import ROOT, STOP, UNSEEN, Trie
from wfst.core.arrays import INF, Indices
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, build_graph, loops
from wfst.core.semirings import LOG
from wfst.core.symbols import FAILURE, symbols_from_arrays
from wfst.inference.path import Naming
from wfst.inference.state_names import State, StateNames
from wfst.machines.fst import Fst, make_fst
from wfst.models.ngram.counting import RESERVED


@dataclass(frozen=True, eq=False)
class ContextStates(StateNames):
    """Names each state by the tuple of the words of its context."""

    trie: Trie
    words: list[str]
    nodes: Indices

    def of(self, states: Indices) -> list[State]:
        nodes = self.nodes[states]
        orders = self.trie.firsts.searchsorted(nodes, "right") - 1
        names: list[State] = [()] * len(nodes)
        for order in range(1, self.trie.order):
            positions = np.flatnonzero(orders == order)
            columns = (column.tolist() for column in self.trie.words_of(nodes[positions], order))
            for position, *numbers in zip(positions.tolist(), *columns, strict=True):
                names[position] = tuple(map(self.words.__getitem__, numbers))
        return names

    def take(self, states: Indices) -> StateNames:
        return ContextStates(self.trie, self.words, self.nodes[states])


def to_fst(trie: Trie, words: list[str], *, exact: bool) -> Fst:
    """Return the acceptor, in which word w has label w - 1.

    It backs off by failure (phi) arcs if `exact`, and otherwise by epsilon arcs.
    """
    _check_words(words)
    num_contexts, parents = trie.num_contexts, trie.parents()
    costs, backoffs = trie.costs.unpacked(), trie.backoffs.unpacked()
    is_state = (np.diff(trie.offsets) > 0) | (backoffs != 0)
    is_state &= trie.words[:num_contexts] != STOP
    is_state[[ROOT, trie.start]] = True
    nodes = np.flatnonzero(is_state)
    states = np.zeros(len(trie.words), np.int32)
    states[nodes] = np.arange(len(nodes))
    # A node that is no state leads to the state of its suffix.
    for level in map(trie.level, range(1, trie.order + 1)):
        skipped = level.start + np.flatnonzero(states[level] == 0)
        states[skipped] = states[trie.suffixes[skipped]]

    first_word = UNSEEN if trie.has(UNSEEN) else UNSEEN + 1
    is_arc = is_state[parents] & (trie.words >= first_word)
    # An impossible n-gram needs its arc, or the failure arc would give the word a probability.
    arcs = np.flatnonzero(is_arc & ((costs < INF) | (exact & (parents != ROOT))))
    stops = np.flatnonzero(is_state[parents] & (trie.words == STOP))
    finals = np.zeros(len(nodes))
    if trie.has_stop():
        finals[:] = INF
        finals[states[parents[stops]]] = costs[stops]
    backoff_nodes = nodes[1:][backoffs[nodes[1:]] < INF]
    labels, backoff_label = trie.words[arcs] - 1, len(words) - 1 if exact else EPSILON
    graph = build_graph(
        int(states[trie.start]),
        finals,
        sources=np.append(states[parents[arcs]], states[backoff_nodes]),
        targets=np.append(states[arcs], states[trie.suffixes[backoff_nodes]]),
        inputs=np.append(labels, np.full(len(backoff_nodes), backoff_label)),
        outputs=np.append(labels, np.zeros_like(backoff_nodes)),
        costs=np.append(costs[arcs], backoffs[backoff_nodes]),
    ).graph
    names = words[first_word:]
    if exact and len(backoff_nodes) > 0:
        names.append(FAILURE)
    symbols = symbols_from_arrays(names, np.arange(len(names)) + first_word - 1)
    return make_fst(graph, Naming(ContextStates(trie, words, nodes), symbols, symbols), LOG)


def word_loops(trie: Trie, words: list[str]) -> Fst:
    """Return one state with a loop for each word, labelled as in `to_fst`.

    It stands in for the model where a search walks the trie, so it has the names of the contexts.
    """
    _check_words(words)
    first_word = UNSEEN if trie.has(UNSEEN) else UNSEEN + 1
    labels = np.arange(first_word - 1, len(words) - 1, dtype=np.int32)
    symbols = symbols_from_arrays(words[first_word:], labels)
    contexts = ContextStates(trie, words, np.arange(trie.num_contexts, dtype=np.int32))
    return make_fst(loops(labels), Naming(contexts, symbols, symbols), LOG)


def _check_words(words: list[str]) -> None:
    if reserved := set(RESERVED).intersection(words):
        name = min(reserved)
        raise InputError(f"the word {name!r} has a meaning in machines; rename it in the model")
