"""Trains a conditional random field (Lafferty, McCallum and Pereira 2001).

The loss is the cost of the labels less that of all labellings, plus `l2` times the sum of squared
weights. Its gradient is the difference of two sets of expected counts, which the engine gives.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import INF, Floats, Longs, offsets_of, owners_of
from wfst.core.errors import InputError
from wfst.core.threads import in_threads
from wfst.models.linear_chain import Chain, Examples, Labels, Pairs, chain_at, chain_graph, pairs_in
from wfst.models.occurrences import Occurrences, occurrences_of
from wfst.search.engine import Engine
from wfst.search.frames import score_frames

_MOST_FULL = {"seen": 0, "common": 200_000, "all": 1 << 62}
_CELLS_A_SHARD = 1 << 16
_MEMORY = 6  # Steps that L-BFGS remembers.


class _Shard(NamedTuple):
    where: Occurrences
    lengths: Longs
    labels: Labels


class Loss:
    """A function of the `free` costs, among those of the rows and then those of the pairs."""

    def __init__(self, examples: Examples, pairs: Pairs, l2: float, workers: int | None) -> None:
        self.examples, self.l2, self.workers = examples, l2, workers
        self.rows, places = examples.zero_rows(_MOST_FULL[pairs])
        is_free = examples.allowed.copy()
        if pairs == "seen":
            is_free[:-1, :-1] &= examples.labels.pair_counts(examples.lengths)[:-1, :-1] > 0
            is_free[-1] = is_free[:, -1] = False
        self.free = np.append(places, len(self.rows.costs) + np.flatnonzero(is_free))
        self.size = len(self.rows.costs) + is_free.size

        frames, is_partial = max(1000, _CELLS_A_SHARD // examples.width), examples.is_partial()
        self.whole, self.partial = (
            [
                _Shard(occurrences_of(part.features, self.rows), part.lengths, part.labels)
                for part in examples.of(np.flatnonzero(kind)).parts(frames)
            ]
            for kind in (~is_partial, is_partial)
        )
        counts = np.zeros(self.size)
        for where, lengths, labels in self.whole:
            where.add_counts(self.rows, labels.sets[labels.kinds].astype(np.float64), counts)
            counts[len(self.rows.costs) :] += labels.pair_counts(lengths).ravel()
        self.observed = counts[self.free]

    def chain(self, costs: Floats) -> Chain:
        """Return the model that has these free `costs`."""
        whole = np.zeros(self.size)
        whole[self.free] = costs
        return chain_at(self.rows, self.examples.allowed, whole)

    def __call__(self, costs: Floats) -> tuple[float, Floats, Floats]:
        """Return the loss, the counts given the labels, and the counts given only the frames."""
        chain = self.chain(costs)
        engine = Engine(chain_graph(chain.pairs), None)
        total, expected = self._counts(chain, engine, self.whole + self.partial, labelled=False)
        loss, observed = _dot(self.observed + self.l2 * costs, costs) - total, self.observed
        if self.partial:
            total, more = self._counts(chain, engine, self.partial, labelled=True)
            loss, observed = loss + total, observed + more
        return loss, observed, expected

    def _counts(
        self, chain: Chain, engine: Engine, shards: list[_Shard], *, labelled: bool
    ) -> tuple[float, Floats]:
        total, counts = 0.0, np.zeros(self.size)
        found = in_threads(partial(_posteriors, chain, engine, labelled), shards, self.workers)
        for shard, (cost, shares, pairs) in zip(shards, found, strict=True):
            shard.where.add_counts(self.rows, shares, counts)
            counts[len(self.rows.costs) :] += pairs.ravel()
            total += cost
        return total, counts[self.free]


def _posteriors(
    chain: Chain, engine: Engine, labelled: bool, shard: _Shard
) -> tuple[float, Floats, Floats]:
    costs = shard.where.frame_costs(chain.rows)
    costs = shard.labels.masked(costs) if labelled else costs
    frames = score_frames(costs, shard.lengths)
    totals, counts = engine.count(frames, entries=True)
    return float(totals.sum()), counts.entries, pairs_in(counts)


def _dot(a: Floats, b: Floats) -> float:
    """BLAS would share a long sum among its threads, and their number would change the result."""
    return float(np.einsum("i,i", a, b))


def by_lbfgs(loss: Loss, iterations: int, is_done: Callable[[float], bool]) -> Floats:
    """Return the free costs. `is_done` hears the loss after each iteration.

    Costs are measured in units that shrink with their counts, which evens out the curvature.
    """
    from scipy.optimize import minimize

    _, observed, expected = loss(np.zeros(len(loss.free)))
    units = (2 * max(loss.l2, 0.1) + np.abs(observed) + 0.1 * np.abs(expected)) ** -0.25

    def value_and_slope(point: Floats) -> tuple[float, Floats]:
        costs = point * units
        value, observed, expected = loss(costs)
        return value, (observed - expected + 2 * loss.l2 * costs) * units

    def callback(intermediate_result: Any) -> None:
        if is_done(float(intermediate_result.fun)):
            raise StopIteration

    options: Any = {"maxiter": iterations, "maxcor": _MEMORY, "ftol": 0.0, "gtol": 1e-10}
    options["maxfun"] = 25 * iterations
    start = np.zeros(len(units))
    found = minimize(
        value_and_slope, start, jac=True, method="L-BFGS-B", callback=callback, options=options
    )
    return np.asarray(found.x * units)


def by_scaling(loss: Loss, iterations: int, is_done: Callable[[float], bool]) -> Floats:
    """The same by generalised iterative scaling (Darroch and Ratcliff 1972), with the penalty.

    A weight rises by the d that solves observed = expected exp(most d) + 2 l2 (weight + d), where
    `most` bounds the sum of any labelling's features. No step raises the loss.
    """
    from scipy.special import wrightomega

    features, lengths = loss.examples.features, loss.examples.lengths
    if loss.l2 == 0 or np.any(features.values < 0):
        raise InputError('iterative scaling needs l2 over 0 and no negative feature; use "lbfgs"')
    owners = owners_of(features.offsets[offsets_of(lengths)])
    sums = np.bincount(owners, features.values if len(features.values) else None, len(lengths))
    most, stiffness = float((sums + lengths + 1).max()), 2 * loss.l2
    costs = np.zeros(len(loss.free))
    _, observed, expected = loss(costs)
    for _ in range(iterations):
        reach = observed / stiffness + costs
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(most * expected / stiffness)
            roots = wrightomega(logs + most * reach)
            rises = np.where(roots > 1, np.log(roots) - logs, most * reach - roots)
        costs = costs - np.where(logs > -INF, rises / most, reach)
        value, observed, expected = loss(costs)
        if is_done(value):
            break
    return costs
