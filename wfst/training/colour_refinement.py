"""Finds states that expectation-maximisation can never tell apart, by colour refinement.

States are symmetric if they have the same weighted arcs out, and are entered in the same
proportions by the same labels. Their posteriors then keep a fixed ratio, so every update leaves
them symmetric. States begin with one colour. Each round splits the colours by a random hash of each
state's arcs and its neighbours' colours, in O(arcs + states × log(states)), until none splits.
"""

import numpy as np

from wfst.algorithms.connect import useful
from wfst.core.arrays import Floats, Longs, probabilities_of, sums_by
from wfst.core.graph import Graph

_MAX_WORK = 20_000_000  # Arcs times rounds. A graph that needs more is taken to have no symmetry.
_RELATIVE_TOLERANCE = 1e-12


def symmetric_states(graph: Graph, signatures: Floats) -> list[int]:
    """Return one set of symmetric states that have arcs, or an empty list.

    `signatures` has a positive number for each arc, equal only for arcs that emit the same.
    """
    if _are_entered_differently(graph, signatures):
        return []
    count, sources, targets = graph.num_states, graph.sources(), graph.targets
    is_useful = useful(graph)
    weights = probabilities_of(np.clip(graph.costs, -300, None))
    weights = weights * is_useful[sources] * is_useful[targets]
    weight_in = np.maximum(sums_by(targets, weights, count), 1e-300)
    # The start, and each state that is on no path, has a colour to itself.
    colours = np.where(is_useful & (np.arange(count) != graph.start), count, np.arange(count))
    colours = _refine(colours, probabilities_of(np.clip(graph.finals, -300, None)))
    random = np.random.default_rng(0)
    for _ in range(max(4, _MAX_WORK // (graph.size + 1000))):
        num_colours = int(colours.max(initial=-1)) + 1
        hashes = (1 + random.random(num_colours))[colours]
        outgoing = sums_by(sources, weights * signatures * hashes[targets], count)
        colours = _refine(colours, outgoing)
        incoming = sums_by(targets, weights * signatures * hashes[sources], count)
        colours = _refine(colours, incoming / weight_in)
        if colours.max(initial=-1) + 1 in (num_colours, count):
            has_twin = (np.bincount(colours)[colours] > 1) & (np.diff(graph.offsets) > 0)
            in_first_set = has_twin & np.isin(colours, colours[has_twin][:1])
            states: list[int] = np.flatnonzero(in_first_set).tolist()
            return states
    return []


def _are_entered_differently(graph: Graph, signatures: Floats) -> bool:
    """Say whether the arcs into each state have a signature of their own, as in most HMMs."""
    by_state = np.zeros(graph.num_states)
    by_state[graph.targets] = signatures
    if (by_state[graph.targets] != signatures).any():
        return False
    by_state.sort()
    return bool((by_state[1:] > by_state[:-1] * (1 + 1e-9)).all())


def _refine(colours: Longs, values: Floats) -> Longs:
    """Split each colour among the states whose `values` differ, and renumber colours from 0."""
    order = np.lexsort((values, colours))
    values_differ = np.diff(values[order]) > _RELATIVE_TOLERANCE * values[order][1:]
    refined = np.zeros(len(colours), np.int64)
    refined[order[1:]] = np.cumsum((np.diff(colours[order]) != 0) | values_differ)
    return refined
