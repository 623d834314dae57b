"""Trains a conditional random field (Lafferty, McCallum and Pereira 2001).

The loss is the cost of the labels less that of all labellings, plus `l2` times the sum of squared
weights. Its gradient is the difference of two sets of expected counts, which the engine gives.
"""

from collections.abc import Callable
from operator import add
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Longs, offsets_of, owners_of
from wfst.core.errors import InputError
from wfst.core.messages import Message, Option
from wfst.core.parallel.shards import Pool, PreparedShards
from wfst.models.linear.chain import (
    AllowedLabels,
    LabelledSequences,
    LinearChain,
    Pairs,
    chain_at,
    chain_graph,
    pairs_in,
    runs_of,
)
from wfst.models.linear.feature_index import FeatureIndex, occurrences_of
from wfst.models.linear.features import FeatureCosts
from wfst.search.engine import Engine
from wfst.search.frames import score_frames

_MOST_FULL = {"seen": 0, "common": 200_000, "all": 1 << 62}
_CELLS_A_RUN = 1 << 16
_SHARDS, _FEWEST_FRAMES, _MOST_FRAMES = 8, 2000, 1 << 18
_MEMORY = 6  # Steps that L-BFGS remembers.


class _Run(NamedTuple):
    where: FeatureIndex
    lengths: Longs
    labels: AllowedLabels
    is_partial: bool


class _Shape(NamedTuple):
    """All of a model but its costs: `free` places those among the rows' and the pairs'."""

    rows: FeatureCosts
    allowed: Flags
    free: Longs

    @property
    def size(self) -> int:
        return len(self.rows.costs) + self.allowed.size

    def spread(self, costs: Floats) -> Floats:
        whole = np.zeros(self.size)
        whole[self.free] = costs
        return whole


class _Shard(NamedTuple):
    shape: _Shape
    runs: list[_Run]


class _Sums(NamedTuple):
    """The cost of all labellings and their counts; the same for those that partial labels allow."""

    total: float
    expected: Floats
    allowed_total: float = 0.0
    allowed: Floats | float = 0.0

    def plus(self, more: "_Sums") -> "_Sums":
        return _Sums._make(map(add, self, more))


class Loss:
    """A function of the `free` costs, among those of the rows and then those of the pairs."""

    def __init__(self, examples: LabelledSequences, pairs: Pairs, l2: float, pool: Pool) -> None:
        self.examples, self.l2 = examples, l2
        rows, places = examples.zero_rows(_MOST_FULL[pairs])
        is_free = examples.allowed.copy()
        if pairs == "seen":
            is_free[:-1, :-1] &= examples.labels.pair_counts(examples.lengths)[:-1, :-1] > 0
            is_free[-1] = is_free[:, -1] = False
        self.free = np.append(places, len(rows.costs) + np.flatnonzero(is_free))
        self.shape, frames = _Shape(rows, examples.allowed, self.free), int(examples.lengths.sum())
        # Each shard returns a count for every weight, so it should have much more to do than that.
        size = min(max(-(-frames // _SHARDS), _FEWEST_FRAMES), _MOST_FRAMES)
        pieces = [
            examples.of(np.arange(run.start, run.stop))
            for run, _ in runs_of(examples.lengths, size)
        ]
        self.shards = PreparedShards(pool, _prepared, self.shape, pieces)
        self.observed = self.shards.reduce(_labelled_counts, None, add)[self.free]

    def chain(self, costs: Floats) -> LinearChain:
        """Return the model that has these free `costs`."""
        return chain_at(self.shape.rows, self.shape.allowed, self.shape.spread(costs))

    def __call__(self, costs: Floats) -> tuple[float, Floats, Floats]:
        """Return the loss, the counts given the labels, and the counts given only the frames."""
        sums = self.shards.reduce(_sums, self.shape.spread(costs), _Sums.plus)
        loss = _dot(self.observed + self.l2 * costs, costs) - sums.total + sums.allowed_total
        more = sums.allowed[self.free] if isinstance(sums.allowed, np.ndarray) else 0.0
        return loss, self.observed + more, sums.expected[self.free]


def _prepared(shape: _Shape, examples: LabelledSequences) -> _Shard:
    frames, is_partial = max(1000, _CELLS_A_RUN // examples.width), examples.is_partial()
    runs = [
        _Run(occurrences_of(part.features, shape.rows), part.lengths, part.labels, kind)
        for kind in (False, True)
        for part in examples.of(np.flatnonzero(is_partial == kind)).parts(frames)
    ]
    return _Shard(shape, runs)


def _labelled_counts(_: None, shard: _Shard) -> Floats:
    rows, counts = shard.shape.rows, np.zeros(shard.shape.size)
    for where, lengths, labels, is_partial in shard.runs:
        if not is_partial:
            where.add_counts(rows, labels.sets[labels.kinds].astype(np.float64), counts)
            counts[len(rows.costs) :] += labels.pair_counts(lengths).ravel()
    return counts


def _sums(costs: Floats, shard: _Shard) -> _Sums:
    chain = chain_at(shard.shape.rows, shard.shape.allowed, costs)
    engine = Engine(chain_graph(chain.pairs), None)

    def summed(runs: list[_Run], labelled: bool) -> tuple[float, Floats]:
        total, sums = 0.0, np.zeros(len(costs))
        for where, lengths, labels, _ in runs:
            own = where.frame_costs(chain.rows)
            frames = score_frames(labels.masked(own) if labelled else own, lengths)
            totals, counts = engine.count(frames, entries=True)
            where.add_counts(chain.rows, counts.entries, sums)
            sums[len(chain.rows.costs) :] += pairs_in(counts).ravel()
            total += float(totals.sum())
        return total, sums

    partial = [run for run in shard.runs if run.is_partial]
    return _Sums(*summed(shard.runs, False), *(summed(partial, True) if partial else (0.0, 0.0)))


def _dot(a: Floats, b: Floats) -> float:
    """BLAS would share a long sum among its threads, and their number would change the result."""
    return float(np.einsum("i,i", a, b))


def train_lbfgs(loss: Loss, iterations: int, is_done: Callable[[float], bool]) -> Floats:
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


def train_iterative_scaling(
    loss: Loss, iterations: int, is_done: Callable[[float], bool]
) -> Floats:
    """The same by generalised iterative scaling (Darroch and Ratcliff 1972), with the penalty.

    A weight rises by the d that solves observed = expected exp(most d) + 2 l2 (weight + d), where
    `most` bounds the sum of any labelling's features. No step raises the loss.
    """
    from scipy.special import wrightomega

    features, lengths = loss.examples.features, loss.examples.lengths
    if loss.l2 == 0 or np.any(features.values < 0):
        raise InputError(
            Message(
                "iterative scaling needs ",
                Option("l2"),
                " over 0 and no negative feature; use ",
                Option("algorithm", "lbfgs"),
            )
        )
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
