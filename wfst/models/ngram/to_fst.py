"""An n-gram model as an acceptor with a state for each context that matters."""

from dataclasses import dataclass

import numpy as np

from wfst.core.arrays import INF, Indices
from wfst.core.errors import InputError
from wfst.core.graph import EPSILON, build_graph
from wfst.core.semirings import LOG
from wfst.core.symbols import FAILURE, symbols_from_arrays
from wfst.inference.path import Naming
from wfst.inference.state_names import State, StateNames
from wfst.machines.fst import Fst, make_fst
from wfst.models.ngram.counting import RESERVED
from wfst.models.ngram.trie import ROOT, STOP, UNSEEN, Trie


@dataclass(frozen=True, eq=False)
class Contexts(StateNames):
    """Names a state by the tuple of its words."""

    trie: Trie
    words: list[str]
    nodes: Indices

    def of(self, states: Indices) -> list[State]:
        nodes = self.nodes[states]
        orders = self.trie.firsts.searchsorted(nodes, "right") - 1
        names: list[State] = [()] * len(nodes)
        for order in range(1, self.trie.order):
            places = np.flatnonzero(orders == order)
            columns = (column.tolist() for column in self.trie.spelled(nodes[places], order))
            for place, *numbers in zip(places.tolist(), *columns, strict=True):
                names[place] = tuple(map(self.words.__getitem__, numbers))
        return names

    def take(self, states: Indices) -> StateNames:
        return Contexts(self.trie, self.words, self.nodes[states])


def machine_of(trie: Trie, words: list[str], *, exact: bool) -> Fst:
    """Return the acceptor, in which word w has label w - 1. It backs off by failure if `exact`."""
    for name in set(RESERVED).intersection(words):
        raise InputError(f"the word {name!r} has a meaning in machines; rename it in the model")
    count, parents = len(trie.backoffs), trie.parents()
    matters = (np.diff(trie.offsets) > 0) | (trie.backoffs != 0)
    matters &= trie.words[:count] != STOP
    matters[[ROOT, trie.start]] = True
    nodes = np.flatnonzero(matters)
    states = np.zeros(len(trie.words), np.int32)
    states[nodes] = np.arange(len(nodes))
    for level in map(trie.level, range(1, trie.order + 1)):
        passed = level.start + np.flatnonzero(states[level] == 0)
        states[passed] = states[trie.suffixes[passed]]

    first = UNSEEN if trie.has(UNSEEN) else UNSEEN + 1
    reads = matters[parents] & (trie.words >= first)
    arcs = np.flatnonzero(reads & ((trie.costs < INF) | (exact & (parents != ROOT))))
    stops = np.flatnonzero(matters[parents] & (trie.words == STOP))
    finals = np.full(len(nodes), INF if trie.has(STOP) else 0.0)
    finals[states[parents[stops]]] = trie.costs[stops] if trie.has(STOP) else 0.0
    backing = nodes[1:][trie.backoffs[nodes[1:]] < INF]
    labels, failure = trie.words[arcs] - 1, len(words) - 1 if exact else EPSILON
    graph = build_graph(
        int(states[trie.start]),
        finals,
        sources=np.append(states[parents[arcs]], states[backing]),
        targets=np.append(states[arcs], states[trie.suffixes[backing]]),
        inputs=np.append(labels, np.full(len(backing), failure)),
        outputs=np.append(labels, np.zeros_like(backing)),
        costs=np.append(trie.costs[arcs], trie.backoffs[backing]),
    ).graph
    names = words[first:] + [FAILURE] * (exact and len(backing) > 0)
    symbols = symbols_from_arrays(names, np.arange(len(names)) + first - 1)
    return make_fst(graph, Naming(Contexts(trie, words, nodes), symbols, symbols), LOG)
