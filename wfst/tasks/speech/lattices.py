"""Lattices of words: acceptors whose states are (frame, number)."""

from dataclasses import replace

import numpy as np

from wfst.algorithms.shortest_distance import backward_costs, forward_costs
from wfst.core.arrays import INF, Indices, Longs
from wfst.core.errors import InputError, warn
from wfst.core.graph import EPSILON, Graph
from wfst.core.messages import listing
from wfst.core.semirings import TROPICAL
from wfst.core.symbols import OTHER, SENTENCE_MARKS, UNKNOWN, Symbols, names_of
from wfst.core.validation import check_amount
from wfst.inference.path import Naming
from wfst.inference.state_names import listed_states
from wfst.machines.fst import Fst, graph_of, make_fst, with_graph
from wfst.machines.model import Model
from wfst.tasks.speech.graphs import Grammar, as_grammar


def word_lattice(graph: Graph, cells: Longs, words: Symbols | None, beam: float) -> Fst:
    """Return the best way from each word's label to the next, given a lattice of frames."""
    states = listed_states(list(map(tuple, cells.tolist())))
    whole = make_fst(replace(graph, inputs=graph.outputs), Naming(states, words, words), TROPICAL)
    return whole.remove_epsilons().prune(beam=beam)


def confidences(lattice: Fst, labels: Indices, frames: Indices) -> list[float]:
    """Return the probability that each word's label comes between those of its neighbours.

    The `labels` are those of the best path, and each comes after so many `frames`.
    """
    graph, times = graph_of(lattice), np.array([state[0] for state in lattice.states])  # type: ignore[index]
    before, after = forward_costs(graph, in_log=True), backward_costs(graph, in_log=True)
    shares = np.exp(
        after[graph.start] - before[graph.sources()] - graph.costs - after[graph.targets]
    )
    middles = np.where(
        (labels[1:] == labels[:-1]) & (frames[1:] > frames[:-1]),
        (frames[1:] + frames[:-1]) / 2,
        np.nan,
    )
    lows = np.append(-1, np.fmax(middles, np.minimum(frames[:-1], frames[1:] - 1)))
    highs = np.append(np.fmin(middles, np.maximum(frames[1:] - 1, frames[:-1])), times.max())
    scale = int(times.max()) + 2
    keys = graph.outputs.astype(np.int64) * scale + times[graph.targets]
    order, bases = np.argsort(keys), labels.astype(np.int64) * scale
    sums = np.append(0, np.cumsum(shares[order]))
    lasts, firsts = (
        keys.searchsorted(bases + ends[: len(labels)], "right", order) for ends in (highs, lows)
    )
    return list(np.clip(sums[lasts] - sums[firsts], 0, 1).tolist())


def rescore(lattice: Fst, new: Model, *, old: Grammar | None, scale: float = 1.0) -> Fst:
    """Return the lattice's word strings, with the costs of `old` replaced by those of `new`.

    `old` is the grammar of the decoding graph, or None if the lattice has no such costs. Both are
    multiplied by `scale`. The result has one path for each string, and no times. A word that `new`
    lacks is scored as `<unk>`; without that, its strings are left out with a warning.
    """
    if not (isinstance(lattice, Fst) and isinstance(new, Model)):
        raise InputError("give a lattice, which is an Fst, and then a language model")
    if not 0 < check_amount("scale", scale) < INF:
        raise InputError(f"scale is {scale}; give a finite number over 0")
    strings = lattice.project("output").determinize(semiring=TROPICAL, epsilons="remove")
    if old is not None:  # The search took the cheapest way through the old grammar's back-offs.
        both = _under(_scaled(strings, -1 / scale), as_grammar(old))
        strings = _scaled(
            both.project("input").determinize(semiring=TROPICAL, epsilons="remove"), -scale
        )
    return _scaled(_under(_scaled(strings, 1 / scale), new.compile()).project("input"), scale)


def _under(strings: Fst, grammar: Fst) -> Fst:
    """Compose, skipping sentence marks and reading as `<unk>` other words that `grammar` lacks."""
    graph, known = graph_of(strings), grammar.input_symbols
    if known is None or strings.output_symbols is None or OTHER in known:
        return strings @ grammar
    words = names_of(np.unique(graph.outputs[graph.outputs != EPSILON]), strings.output_symbols)
    lacking = {word for word in words if word not in known}
    if UNKNOWN not in known and (lost := sorted(map(str, lacking - SENTENCE_MARKS))):
        warn(f"the language model has no <unk>, so paths are left out for: {listing(lost)}")
    read = {word: None if word in SENTENCE_MARKS else UNKNOWN for word in lacking}
    arcs = [(0, 0, word, read.get(word, word), 0.0) for word in words]
    return strings @ Fst.from_arcs(arcs, start=0, finals=[0], weights="cost") @ grammar


def _scaled(machine: Fst, scale: float) -> Fst:
    graph = graph_of(machine)
    finals = np.where(graph.finals < INF, scale * graph.finals, INF)
    return with_graph(machine, replace(graph, costs=scale * graph.costs, finals=finals))
