"""Minimum Bayes risk decoding: the outputs of least expected cost, given their posteriors.

With a cost for each frame, every frame is decided by itself. With a cost for each pair of adjacent
outputs, the answer is a shortest path through the expected costs, which Viterbi finds.
"""

from collections.abc import Callable, Mapping
from itertools import product
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from wfst.core.array_likes import axis_labels, ordered_by_labels
from wfst.core.arrays import INF, Flags, Floats, Indices
from wfst.core.errors import InputError, NoPathError
from wfst.core.graph import Graph
from wfst.core.messages import listing
from wfst.core.validation import as_floats
from wfst.search.frames import score_frames
from wfst.search.sparse.driver import SparseSearch

Costs: TypeAlias = ArrayLike | Mapping[Any, float] | Callable[[Any, Any], float]


class OutputPosteriors(Protocol):
    """The posteriors of the N outputs of a model, over the T frames of one observation."""

    @property
    def singles(self) -> Floats:
        """T x N: the posterior of each output at each frame."""

    @property
    def pairs(self) -> Floats:
        """(T + 1) x (N + 1) x (N + 1): the posterior of the outputs before and after each gap.

        Index N stands for either end of the sequence.
        """


def minimum_risk_outputs(
    posteriors: OutputPosteriors,
    costs: Floats | None,
    pair_costs: Floats | None,
    allowed: Flags | bool = True,
) -> tuple[Indices, float]:
    """Return the index of the output chosen for each frame, and the total expected cost.

    The costs come from `cost_table`. With `pair_costs`, only `allowed` pairs are chosen.
    """
    singles = posteriors.singles
    risks = np.zeros(singles.shape) if costs is None else expected_costs(singles, costs)
    if pair_costs is None:
        chosen = risks.argmin(axis=1) if len(risks) else np.zeros(0, np.int64)
        risk = float(risks.min(axis=1, initial=INF).sum())
    else:
        pairs = posteriors.pairs
        pair_risks = expected_costs(pairs.reshape(len(pairs), -1), pair_costs).reshape(pairs.shape)
        pair_risks[:-1, :, :-1] += risks[:, None, :]
        chosen, risk = _pairwise_viterbi(np.where(allowed, pair_risks, INF))
    if risk == INF:
        raise NoPathError("every sequence of outputs has an infinite expected cost")
    return chosen, risk


def cost_table(option: str, given: Any, names: list[Any], width: int) -> Floats:
    """Return the argument `option`, an array, dict or function, as a matrix [truth, guess].

    A truth or a guess is `width` adjacent outputs from `names`. Raises `InputError` for bad costs.
    """
    keys = names if width == 1 else list(product(names, repeat=width))
    if isinstance(given, Mapping):
        positions, table = {key: i for i, key in enumerate(keys)}, 1 - np.eye(len(keys))
        for key, cost in given.items():
            if not (isinstance(key, tuple) and len(key) == 2 and set(key) <= positions.keys()):
                raise InputError(f"{option} has the key {key!r}; give two of: {listing(keys)}")
            table[positions[key[0]], positions[key[1]]] = as_floats(cost, option)
    elif callable(given):
        table = as_floats([[given(true, guess) for guess in keys] for true in keys], option)
    else:
        table, shape = as_floats(given, option), (len(names),) * 2 * width
        if table.shape != shape:
            raise InputError(
                f"{option} has shape {table.shape}; give {shape}, in the order {listing(names)}"
            )
        for axis, labels in enumerate(axis_labels(given)):
            table = ordered_by_labels(table, labels, names, axis)
    if not np.all(table > -INF):
        raise InputError(f"{option} holds NaN or -inf; a cost is a number, or inf to forbid")
    return table.reshape(len(keys), len(keys))


def expected_costs(posteriors: Floats, costs: Floats) -> Floats:
    """Return the expected cost of each guess, for each row of `posteriors`."""
    forbidden = costs == INF
    risks = posteriors @ np.where(forbidden, 0.0, costs)
    return np.where(posteriors @ forbidden > 0, INF, risks) if forbidden.any() else risks


def _pairwise_viterbi(pair_costs: Floats) -> tuple[Indices, float]:
    """Return the cheapest sequence of outputs, and its cost.

    `pair_costs[t, a, b]` is for output a before gap t and b after it; the last index is either end.
    The search is over a complete graph, with a state for each output and a label for each pair.
    """
    count, size = len(pair_costs), pair_costs.shape[1]
    pair_costs = pair_costs.copy()
    pair_costs[:-1, :, -1] = INF  # Only the last gap may lead to the end.
    labels = np.arange(1, size**2 + 1, dtype=np.int32)
    targets = (labels - 1) % size
    graph = Graph(
        start=size - 1,
        offsets=np.arange(size + 1) * size,
        targets=targets,
        inputs=labels,
        outputs=labels,
        costs=np.zeros(size**2),
        finals=np.append(np.full(size - 1, INF), 0.0),
    )
    frames = score_frames(pair_costs.reshape(count, -1), np.array([count]))
    paths = SparseSearch(graph).best_paths(frames)
    return targets[paths.arcs[:-1]], float(paths.costs[0])
