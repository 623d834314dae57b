"""One direction of word alignment: which position, or NULL, emits each word.

A state is a position, or NULL with the last position remembered (Och and Ney 2003). A transition
weighs its jump, over the sum for all jumps that stay inside the sentence. That sum depends only on
the state that is left, so it goes into the frames' scores, and one graph serves many lengths.
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Longs, costs_of, sums_by
from wfst.core.graph import build_graph
from wfst.search.engine import Engine
from wfst.search.frames import score_frames

REACH = 12  # Longer jumps in one direction all have the same weight.
NULL_RATE = 0.15
_EVEN = 0.1  # This share of the weight is spread over all jumps alike.


class Linked(NamedTuple):
    """Posteriors, which are 0 in the padding."""

    links: Floats  # Pairs x emitted words x emitting words.
    nulls: Floats  # Pairs x emitted words.
    jumps: Floats  # 2 x jumps: the expected count, and the count that a weight of 1 would give.


def first_jumps() -> Floats:
    """Return weights that mildly favour going on to the next word."""
    weights: Floats = 0.8 ** np.abs(np.arange(-REACH, REACH + 1) - 1)
    return weights / float(weights.sum())


def fitted_jumps(counts: Floats) -> Floats:
    """Return the weights at which each jump would be expected as often as it was counted."""
    weights = (counts[0] + 0.1) / (counts[1] + 0.1 * len(counts[1]))
    return np.asarray((1 - _EVEN) * weights / weights.sum() + _EVEN / len(weights))


class Jumps:
    """The graphs for some weights. State i is position i, from 1; then come NULL after 0, 1, ..."""

    def __init__(self, weights: Floats) -> None:
        self.weights = weights
        self._engines: dict[int, Engine] = {}

    def engine(self, size: int) -> Engine:
        """Return the engine for up to `size` positions. A state leads to each, and to NULL."""
        if size not in self._engines:
            places = np.append(np.arange(size + 1), np.arange(size + 1))
            targets = np.column_stack(
                [np.tile(places[1 : size + 1], (len(places), 1)), places + size + 1]
            )
            rates = np.column_stack([self.weights[_kinds(size)][places], np.ones(len(places))])
            labels = targets.ravel()
            graph = build_graph(
                0,
                np.zeros(len(places)),
                sources=np.repeat(np.arange(len(places)), size + 1),
                targets=labels,
                inputs=labels,
                outputs=labels,
                costs=costs_of(rates).ravel(),
            ).graph
            self._engines[size] = Engine(graph, None, kernel="dense")
        return self._engines[size]


def linked(
    words: Floats, nulls: Floats, emitted: Longs, emitting: Longs, jumps: Jumps | None
) -> Linked:
    """Return the posteriors, given each word's probability from each position and from NULL."""
    count, longest, used = words.shape
    is_frame, inside = np.arange(longest) < emitted[:, None], np.arange(used) < emitting[:, None]
    nulls = nulls * (NULL_RATE / (1 - NULL_RATE))
    if jumps is None:
        words = words * (inside / emitting[:, None])[:, None, :]
        scale = is_frame / (words.sum(axis=2) + nulls)
        return Linked(words * scale[:, :, None], nulls * scale, np.zeros((2, 2 * REACH + 1)))
    size = math.ceil((used + 1) / 4) * 4 - 1  # So that the states fill the kernel's vectors.
    kinds, pairs = _kinds(size), np.repeat(np.arange(count), emitted)
    sums = jumps.weights[kinds].cumsum(axis=1).T[emitting - 1]  # Pairs x last positions.
    leaving, lasts = np.log(sums)[pairs], emitted.cumsum() - 1

    # A state pays in advance for leaving. Going to NULL is no jump, so there that is paid back.
    costs = np.full((len(pairs), 2 * size + 1), INF)
    costs[:, :used] = costs_of((words * inside[:, None, :])[is_frame]) + leaving[:, 1 : used + 1]
    costs[:, size:] = costs_of(nulls[is_frame])[:, None]
    costs[lasts] -= np.column_stack([leaving[lasts, 1:], leaving[lasts]])
    frames = score_frames(costs, emitted)
    arcs, _, entries = jumps.engine(size).count(frames, entries=True)[1]
    entries = entries.reshape(costs.shape)

    links, unlinked = np.zeros(words.shape), np.zeros(nulls.shape)
    links[is_frame], unlinked[is_frame] = entries[:, :used], entries[:, size:].sum(axis=1)
    taken = arcs.reshape(2, size + 1, size + 1).sum(axis=0)[:, :size]
    # Each visit to a position ends in one jump from it, unless it is the last.
    departures = np.zeros((count, size + 1))
    departures[:, 0], departures[:, 1 : used + 1] = 1.0, links.sum(axis=1)
    departures -= entries[lasts, size:] + np.pad(entries[lasts, :size], ((0, 0), (1, 0)))
    offered = (np.maximum(departures, 0) / sums).T @ (np.arange(size) < emitting[:, None])
    counts = [sums_by(kinds.ravel(), each.ravel(), 2 * REACH + 1) for each in (taken, offered)]
    return Linked(links, unlinked, np.array(counts))


def _kinds(size: int) -> Indices:
    """Return the weight's number for the jump from each of 0 to `size` to each of 1 to `size`."""
    jumps = np.arange(1, size + 1) - np.arange(size + 1)[:, None]
    return np.asarray(jumps.clip(-REACH, REACH) + REACH)
