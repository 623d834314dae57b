"""One direction of word alignment: the posterior that each position, or NULL, emits each word.

In IBM Model 1 all positions are equally likely. In the HMM a state is a position, or NULL with the
last position remembered (Och and Ney 2003). A transition's probability is the weight of its jump,
over the sum for all the jumps that stay inside the sentence. That normaliser depends only on the
state that is left, so it goes into the frames' scores, and one graph serves many sentence lengths.
"""

import math
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Indices, Longs, costs_of, sums_by
from wfst.core.graph import build_graph
from wfst.search.engine import Engine
from wfst.search.frames import score_frames

MAX_JUMP = 12  # Longer jumps have the weight of this one, in their direction.
NUM_JUMPS = 2 * MAX_JUMP + 1
NULL_RATE = 0.15
_UNIFORM_SHARE = 0.1  # The jump weights are interpolated with this much of a uniform distribution.


class LinkPosteriors(NamedTuple):
    """The posteriors for a block of sentence pairs. They are 0 in the padding."""

    links: Floats  # Pairs x emitted words x emitting words.
    nulls: Floats  # Pairs x emitted words.
    # 2 x jumps. Row 0 is each jump's expected count. Row 1, by which the M-step divides it, is the
    # sum of 1 / normaliser over all the positions from which that jump could have been made.
    jumps: Floats


def initial_jump_weights() -> Floats:
    """Return weights that mildly favour going on to the next word."""
    weights: Floats = 0.8 ** np.abs(np.arange(-MAX_JUMP, MAX_JUMP + 1) - 1)
    return weights / float(weights.sum())


def fit_jump_weights(counts: Floats) -> Floats:
    """Return smoothed weights at which each jump would be predicted as often as it was counted."""
    taken, chances = counts
    weights = (taken + 0.1) / (chances + 0.1 * len(chances))
    return np.asarray(
        (1 - _UNIFORM_SHARE) * weights / weights.sum() + _UNIFORM_SHARE / len(weights)
    )


class JumpModel:
    """The transitions of the HMM for some jump weights, as a graph for each size of sentence.

    For `size` positions, state 0 is the start, state i is position i, and state size + 1 + i is
    NULL after position i (or after none, for i = 0). An arc's label is its target.
    """

    def __init__(self, weights: Floats) -> None:
        self.weights = weights
        self._engines: dict[int, Engine] = {}

    def engine(self, size: int) -> Engine:
        """Return the engine for up to `size` positions. A state has an arc to each, and to NULL."""
        if size not in self._engines:
            last_position = np.tile(np.arange(size + 1), 2)  # By state.
            num_states = len(last_position)
            to_positions = np.tile(np.arange(1, size + 1), (num_states, 1))
            targets = np.column_stack([to_positions, last_position + size + 1]).ravel()
            jump_weights = self.weights[_jump_indices(size)][last_position]
            weights = np.column_stack([jump_weights, np.ones(num_states)])
            graph = build_graph(
                0,
                np.zeros(num_states),
                sources=np.repeat(np.arange(num_states), size + 1),
                targets=targets,
                inputs=targets,
                outputs=targets,
                costs=costs_of(weights).ravel(),
            ).graph
            self._engines[size] = Engine(graph, None, kernel="dense")
        return self._engines[size]


def link_posteriors(
    words: Floats, nulls: Floats, emitted: Longs, emitting: Longs, jumps: JumpModel | None
) -> LinkPosteriors:
    """Return the posteriors under the HMM, by forward-backward; or without `jumps`, under Model 1.

    `words` (pairs x emitted words x emitting words) and `nulls` (pairs x emitted words) have each
    emitted word's probability from each position and from NULL. `emitted` and `emitting` have the
    lengths of the two sentences of each pair.
    """
    num_pairs, max_emitted, max_emitting = words.shape
    is_frame = np.arange(max_emitted) < emitted[:, None]
    is_position = np.arange(max_emitting) < emitting[:, None]
    nulls = nulls * (NULL_RATE / (1 - NULL_RATE))
    if jumps is None:
        words = words * (is_position / emitting[:, None])[:, None, :]
        scale = is_frame / (words.sum(axis=2) + nulls)
        return LinkPosteriors(words * scale[:, :, None], nulls * scale, np.zeros((2, NUM_JUMPS)))

    size = math.ceil((max_emitting + 1) / 4) * 4 - 1  # So that the states fill whole SIMD vectors.
    jump_indices, last_frames = _jump_indices(size), emitted.cumsum() - 1
    # Pairs x last positions: the total weight of the jumps that stay inside the sentence.
    normalizers = jumps.weights[jump_indices].cumsum(axis=1).T[emitting - 1]
    leaving = np.log(normalizers)[np.repeat(np.arange(num_pairs), emitted)]

    # Frames x states, without the start. A position is charged on entry for the normaliser of the
    # next jump, which may come after some NULLs. No jump follows the last frame, so that undoes it.
    costs = np.full((len(leaving), 2 * size + 1), INF)
    costs[:, :max_emitting] = (
        costs_of((words * is_position[:, None, :])[is_frame]) + leaving[:, 1 : max_emitting + 1]
    )
    costs[:, size:] = costs_of(nulls[is_frame])[:, None]
    costs[last_frames] -= np.column_stack([leaving[last_frames, 1:], leaving[last_frames]])
    counts = jumps.engine(size).count(score_frames(costs, emitted), entries=True)[1]
    posteriors = counts.entries.reshape(costs.shape)
    links, null_links = np.zeros(words.shape), np.zeros(nulls.shape)
    links[is_frame] = posteriors[:, :max_emitting]
    null_links[is_frame] = posteriors[:, size:].sum(axis=1)

    # Last positions x next positions: how often each jump is taken, and its chances to be taken.
    taken = counts.arcs.reshape(2, size + 1, size + 1).sum(axis=0)[:, :size]
    # Each visit to a position ends in one jump from it, unless it is the sentence's last visit.
    departures = np.zeros((num_pairs, size + 1))
    departures[:, 0], departures[:, 1 : max_emitting + 1] = 1.0, links.sum(axis=1)
    at_end = posteriors[last_frames]
    departures -= at_end[:, size:] + np.pad(at_end[:, :size], ((0, 0), (1, 0)))
    chances = (np.maximum(departures, 0) / normalizers).T @ (np.arange(size) < emitting[:, None])
    by_jump = [sums_by(jump_indices.ravel(), each.ravel(), NUM_JUMPS) for each in (taken, chances)]
    return LinkPosteriors(links, null_links, np.array(by_jump))


def _jump_indices(size: int) -> Indices:
    """Return the weight's index for the jump from each of 0 to `size` to each of 1 to `size`."""
    jumps = np.arange(1, size + 1) - np.arange(size + 1)[:, None]
    return np.asarray(jumps.clip(-MAX_JUMP, MAX_JUMP) + MAX_JUMP)
