"""Word lattices: making one from a lattice of frames, word confidences, and rescoring.

A word lattice is an acceptor whose states are (frame, number).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from wfst.algorithms.shortest_distance import backward_costs, forward_costs
from wfst.core.arrays import INF, Floats, Indices, Longs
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
from wfst.tasks.speech.arguments import check_kind
from wfst.tasks.speech.graphs import Grammar, as_grammar
from wfst.tasks.speech.word_forms import folded


def word_lattice(graph: Graph, cells: Longs, words: Symbols | None, beam: float) -> Fst:
    """Turn a lattice of frames into one of words, pruned to `beam`.

    `cells` has each state's (frame, number). Epsilon removal keeps the best path from each word's
    label to the next.
    """
    naming = Naming(listed_states(list(map(tuple, cells.tolist()))), words, words)
    projected = make_fst(replace(graph, inputs=graph.outputs), naming, TROPICAL)
    return projected.remove_epsilons().prune(beam=beam)


def word_confidences(
    lattice: Fst, labels: Indices, frames: Indices, scale: float = 1.0
) -> list[float]:
    """Return the posterior probability of each word on the best path.

    `labels` are the path's words, and `frames` the times of those labels. A word's confidence is
    the sum of the posteriors of the arcs with its label that end between its neighbours' times.
    The lattice's costs are first multiplied by `scale`.
    """
    graph = graph_of(_scale_costs(lattice, scale))
    times = np.array([state[0] for state in lattice.states])  # type: ignore[index]
    forward, backward = forward_costs(graph, in_log=True), backward_costs(graph, in_log=True)
    through_arcs = forward[graph.sources()] + graph.costs + backward[graph.targets]
    posteriors = np.exp(np.minimum(backward[graph.start] - through_arcs, 0))
    # With the arcs sorted by (label, time), each word's sum is a difference of running sums.
    stride = int(times.max()) + 2
    arc_keys = graph.outputs.astype(np.int64) * stride + times[graph.targets]
    order = np.argsort(arc_keys)
    running_sums = np.append(0, np.cumsum(posteriors[order]))
    word_keys = labels.astype(np.int64) * stride
    after, until = _time_windows(labels, frames, int(times.max()))
    begins = arc_keys.searchsorted(word_keys + after, "right", order)
    ends = arc_keys.searchsorted(word_keys + until, "right", order)
    return list(np.clip(running_sums[ends] - running_sums[begins], 0, 1).tolist())


def _time_windows(labels: Indices, frames: Indices, last_frame: int) -> tuple[Floats, Floats]:
    """Return for each of one or more words the window (after, until] of times that count for it.

    It lies between the times of the neighbours, and always holds the word's own. When a word is
    repeated, the two share the time between them at its midpoint.
    """
    earlier, later = frames[:-1], frames[1:]
    is_repeat = (labels[1:] == labels[:-1]) & (later > earlier)
    midpoints = np.where(is_repeat, (later + earlier) / 2, np.nan)  # fmax and fmin ignore NaN.
    after = np.append(-1, np.fmax(midpoints, np.minimum(earlier, later - 1)))
    until = np.append(np.fmin(midpoints, np.maximum(later - 1, earlier)), last_frame)
    return after, until


def rescore(lattice: Fst, new: Model, *, old: Grammar | None, scale: float = 1.0) -> Fst:
    """Replace the language model costs in a word lattice by those of another model.

    Parameters
    ----------
    lattice : Fst
        A word lattice, such as `Hypothesis.lattice` or `read_slf` returns.
    new : Model
        The language model whose costs are added. A word that it lacks is scored as `<unk>`; if it
        has no `<unk>`, the sequences with that word are left out with a warning.
    old : Model, iterable of str or None
        The grammar of the decoding graph, whose costs are subtracted; or None if the lattice has
        no language model costs.
    scale : float, default 1.0
        The factor on the costs of both `old` and `new`, over 0.

    Returns
    -------
    Fst
        An acceptor of the word sequences, with one path for each, and without times.

    Raises
    ------
    InputError
        If an argument has the wrong type, or `scale` is out of range.

    Examples
    --------
    >>> lattice = wfst.acceptor(["no", "on"]) | wfst.acceptor(["on", "no"])
    >>> model = wfst.NGram.train([["on", "no"]], order=2, smoothing="witten-bell")
    >>> rescore(lattice, model, old=None).shortest_path().output
    ['on', 'no']
    """
    check_kind("lattice", lattice, Fst, "a lattice, which is an Fst, and then a language model")
    check_kind("new", new, Model, "a language model, such as an NGram")
    if not 0 < check_amount("scale", scale) < INF:
        raise InputError(f"scale is {scale}; give a finite number over 0")
    sequences = _best_path_per_sequence(lattice.remove_flags(), "output")
    if old is not None:
        # The search took the cheapest way through the old grammar's back-off arcs, so that is the
        # cost to subtract: negate the lattice, add the grammar, take the minimum, and negate again.
        composed = _compose_with_grammar(
            _scale_costs(sequences, -1 / scale), as_grammar(old, "old")
        )
        sequences = _scale_costs(_best_path_per_sequence(composed, "input"), -scale)
    composed = _compose_with_grammar(
        _scale_costs(sequences, 1 / scale), new.compile().remove_flags()
    )
    return _scale_costs(composed.project("input"), scale)


def _best_path_per_sequence(machine: Fst, side: Literal["input", "output"]) -> Fst:
    return machine.project(side).determinize(semiring=TROPICAL, epsilons="remove")


def _compose_with_grammar(sequences: Fst, grammar: Fst) -> Fst:
    """Compose. Of the words that `grammar` lacks, skip <s> and </s>, and read others as <unk>."""
    graph, vocabulary = graph_of(sequences), grammar.input_symbols
    if vocabulary is None or sequences.output_symbols is None or OTHER in vocabulary:
        return sequences @ grammar
    words = names_of(np.unique(graph.outputs[graph.outputs != EPSILON]), sequences.output_symbols)
    unknown = {word for word in words if word not in vocabulary}
    if UNKNOWN not in vocabulary and (lost := sorted(map(str, unknown - SENTENCE_MARKS))):
        warn(f"the language model has no <unk>, so paths are left out for: {listing(lost)}")
    if 2 * len(unknown) > len(words):
        known = set(map(folded, vocabulary))
        other_case = sorted(str(word) for word in unknown if folded(word) in known)
        if 2 * len(other_case) > len(words):
            warn(
                f"the language model has most of the lattice's words only in another case, so they "
                f"are unknown to it: {listing(other_case)}. Use one case for both"
            )
    replacements = {word: None if word in SENTENCE_MARKS else UNKNOWN for word in unknown}
    arcs = [(0, 0, word, replacements.get(word, word), 0.0) for word in words]
    return sequences @ Fst.from_arcs(arcs, start=0, finals=[0], weights="cost") @ grammar


def _scale_costs(machine: Fst, scale: float) -> Fst:
    graph = graph_of(machine)
    finals = np.where(graph.finals < INF, scale * graph.finals, INF)
    return with_graph(machine, replace(graph, costs=scale * graph.costs, finals=finals))
