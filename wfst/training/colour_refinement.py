"""Finds states that expectation-maximisation can never tell apart, by colour refinement.

States are alike if they lead on in the same way, and are entered in the same proportions, by the
same labels. Their posteriors then keep a fixed ratio, so every update leaves them alike.
"""

import numpy as np

from wfst.algorithms.connect import useful
from wfst.core.arrays import Floats, Longs, probabilities_of, sums_by
from wfst.core.graph import Graph

_MOST_WORK = 20_000_000  # Arcs times rounds. A graph that needs more is taken to be fine.
_SAME = 1e-12


def alike_states(graph: Graph, flavours: Floats) -> list[int]:
    """Return one set of alike states that have arcs, or an empty list.

    `flavours` gives each arc a positive number that is the same only for arcs that read alike.
    """
    count, sources, targets = graph.num_states, graph.sources(), graph.targets
    live = useful(graph)
    weights = probabilities_of(np.clip(graph.costs, -300, None)) * live[sources] * live[targets]
    arriving = np.maximum(sums_by(targets, weights, count), 1e-300)
    colours = np.where(live & (np.arange(count) != graph.start), count, np.arange(count))
    colours = _split(colours, probabilities_of(np.clip(graph.finals, -300, None)))
    random = np.random.default_rng(0)
    for _ in range(max(4, _MOST_WORK // (graph.size + 1000))):
        known = int(colours.max(initial=-1)) + 1
        shades = (1 + random.random(known))[colours]
        colours = _split(colours, sums_by(sources, weights * flavours * shades[targets], count))
        entered = sums_by(targets, weights * flavours * shades[sources], count)
        colours = _split(colours, entered / arriving)
        if colours.max(initial=-1) + 1 in (known, count):
            shared = (np.bincount(colours)[colours] > 1) & (np.diff(graph.offsets) > 0)
            states: list[int] = np.flatnonzero(
                shared & np.isin(colours, colours[shared][:1])
            ).tolist()
            return states
    return []


def _split(colours: Longs, values: Floats) -> Longs:
    """Renumber `colours` from 0, parting the states whose `values` differ."""
    order = np.lexsort((values, colours))
    parted = (np.diff(colours[order]) != 0) | (np.diff(values[order]) > _SAME * values[order][1:])
    finer = np.zeros(len(colours), np.int64)
    finer[order[1:]] = np.cumsum(parted)
    return finer
