"""Trains a linear-chain conditional random field (Lafferty, McCallum and Pereira 2001).

The loss is the negative log likelihood plus `l2` times the sum of the squared weights. The gradient
of the first term is the observed counts minus the expected counts, which forward-backward gives.
For a partly labelled sequence, the observed counts are an expectation too.
"""

from collections.abc import Callable
from operator import add
from typing import Any, NamedTuple

import numpy as np

from wfst.core.arrays import INF, Flags, Floats, Longs, offsets_of, owners_of
from wfst.core.errors import InputError
from wfst.core.messages import Message, Option
from wfst.core.parallel.shards import Pool, PreparedShards
from wfst.models.linear_chain.chain import (
    AllowedLabels,
    LabelledSequences,
    LinearChain,
    Pairs,
    batch_slices,
    chain_from_costs,
    chain_graph,
    pair_counts_of,
)
from wfst.models.linear_chain.feature_index import FeatureIndex, build_feature_index
from wfst.models.linear_chain.features import FeatureCosts
from wfst.search.engine import Engine
from wfst.search.frames import score_frames

_MAX_DENSE_COSTS = {"seen": 0, "common": 200_000, "all": 1 << 62}
_CELLS_PER_BATCH = 1 << 16
_SHARDS, _FEWEST_FRAMES, _MAX_SHARD_FRAMES = 8, 2000, 1 << 18
_LBFGS_MEMORY = 6  # Steps that L-BFGS remembers.


class _Batch(NamedTuple):
    feature_index: FeatureIndex
    lengths: Longs
    labels: AllowedLabels
    is_partial: bool


class _Structure(NamedTuple):
    """A model without its costs. `free` has the positions of the costs that are trained."""

    rows: FeatureCosts
    allowed: Flags
    free: Longs

    @property
    def size(self) -> int:
        return len(self.rows.costs) + self.allowed.size

    def expand(self, costs: Floats) -> Floats:
        """Return the rows' and the pairs' costs: `costs` at the free positions, and 0 elsewhere."""
        expanded = np.zeros(self.size)
        expanded[self.free] = costs
        return expanded


class _Shard(NamedTuple):
    structure: _Structure
    batches: list[_Batch]


class _Sums(NamedTuple):
    """The results of forward-backward, summed over sequences."""

    total: float  # The cost of all labellings: -log Z.
    expected: Floats  # Their expected counts.
    # The same for the labellings that agree with the labels, of partly labelled sequences only.
    allowed_total: float = 0.0
    allowed: Floats | float = 0.0

    def plus(self, more: "_Sums") -> "_Sums":
        return _Sums._make(map(add, self, more))


class CrfLoss:
    """The CRF's loss as a function of its `free` costs, computed shard by shard in `pool`."""

    def __init__(self, examples: LabelledSequences, pairs: Pairs, l2: float, pool: Pool) -> None:
        self.examples, self.l2 = examples, l2
        rows, positions = examples.zero_costs(_MAX_DENSE_COSTS[pairs])
        is_free = examples.allowed.copy()
        if pairs == "seen":
            is_free[:-1, :-1] &= examples.labels.pair_counts(examples.lengths)[:-1, :-1] > 0
            is_free[-1] = is_free[:, -1] = False
        self.free = np.append(positions, len(rows.costs) + np.flatnonzero(is_free))
        self.structure = _Structure(rows, examples.allowed, self.free)
        frames = int(examples.lengths.sum())
        # Each shard returns a count for every weight, so small shards are not worth it.
        size = min(max(-(-frames // _SHARDS), _FEWEST_FRAMES), _MAX_SHARD_FRAMES)
        shard_examples = [
            examples.of(np.arange(sequences.start, sequences.stop))
            for sequences, _ in batch_slices(examples.lengths, size)
        ]
        self.shards = PreparedShards(pool, _prepare_shard, self.structure, shard_examples)
        self.observed = self.shards.reduce(_labelled_counts, None, add)[self.free]

    def chain(self, costs: Floats) -> LinearChain:
        """Return the model that has these free `costs`."""
        rows, allowed, _ = self.structure
        return chain_from_costs(rows, allowed, self.structure.expand(costs))

    def __call__(self, costs: Floats) -> tuple[float, Floats, Floats]:
        """Return the loss, the observed counts and the expected counts."""
        sums = self.shards.reduce(_forward_backward, self.structure.expand(costs), _Sums.plus)
        loss = _dot(self.observed + self.l2 * costs, costs) - sums.total + sums.allowed_total
        from_partial = sums.allowed[self.free] if isinstance(sums.allowed, np.ndarray) else 0.0
        return loss, self.observed + from_partial, sums.expected[self.free]


def _prepare_shard(structure: _Structure, examples: LabelledSequences) -> _Shard:
    """Index the features in batches, keeping fully and partly labelled sequences apart."""
    frames, is_partial = max(1000, _CELLS_PER_BATCH // examples.width), examples.is_partial()
    batches = [
        _Batch(
            build_feature_index(part.features, structure.rows), part.lengths, part.labels, partial
        )
        for partial in (False, True)
        for part in examples.of(np.flatnonzero(is_partial == partial)).batches(frames)
    ]
    return _Shard(structure, batches)


def _labelled_counts(_: None, shard: _Shard) -> Floats:
    """Return the observed counts of the fully labelled sequences, which no cost affects."""
    rows, counts = shard.structure.rows, np.zeros(shard.structure.size)
    for feature_index, lengths, labels, is_partial in shard.batches:
        if not is_partial:
            feature_index.add_counts(rows, labels.sets[labels.kinds].astype(np.float64), counts)
            counts[len(rows.costs) :] += labels.pair_counts(lengths).ravel()
    return counts


def _forward_backward(costs: Floats, shard: _Shard) -> _Sums:
    chain = chain_from_costs(shard.structure.rows, shard.structure.allowed, costs)
    engine = Engine(chain_graph(chain.pairs), None)

    def sum_over(batches: list[_Batch], labelled: bool) -> tuple[float, Floats]:
        total, sums = 0.0, np.zeros(len(costs))
        for feature_index, lengths, labels, _ in batches:
            frame_costs = feature_index.frame_costs(chain.rows)
            frames = score_frames(labels.masked(frame_costs) if labelled else frame_costs, lengths)
            totals, counts = engine.count(frames, entries=True)
            feature_index.add_counts(chain.rows, counts.entries, sums)
            sums[len(chain.rows.costs) :] += pair_counts_of(counts).ravel()
            total += float(totals.sum())
        return total, sums

    partial_batches = [batch for batch in shard.batches if batch.is_partial]
    return _Sums(
        *sum_over(shard.batches, labelled=False),
        *(sum_over(partial_batches, labelled=True) if partial_batches else (0.0, 0.0)),
    )


def _dot(a: Floats, b: Floats) -> float:
    """A dot product without BLAS, whose rounding depends on its number of threads."""
    return float(np.einsum("i,i", a, b))


def train_lbfgs(loss: CrfLoss, iterations: int, is_done: Callable[[float], bool]) -> Floats:
    """Minimise `loss` by L-BFGS, and return the free costs.

    `is_done(loss)` is called after each iteration, and stops training by returning True. As a
    preconditioner, each cost is measured in a unit that shrinks as its counts grow.
    """
    from scipy.optimize import minimize

    _, observed, expected = loss(np.zeros(len(loss.free)))
    units = (2 * max(loss.l2, 0.1) + np.abs(observed) + 0.1 * np.abs(expected)) ** -0.25

    def value_and_gradient(point: Floats) -> tuple[float, Floats]:
        costs = point * units
        value, observed, expected = loss(costs)
        return value, (observed - expected + 2 * loss.l2 * costs) * units

    def callback(intermediate_result: Any) -> None:
        if is_done(float(intermediate_result.fun)):
            raise StopIteration

    options: Any = {"maxiter": iterations, "maxcor": _LBFGS_MEMORY, "ftol": 0.0, "gtol": 1e-10}
    options["maxfun"] = 25 * iterations
    start = np.zeros(len(units))
    result = minimize(
        value_and_gradient, start, jac=True, method="L-BFGS-B", callback=callback, options=options
    )
    return np.asarray(result.x * units)


def train_iterative_scaling(
    loss: CrfLoss, iterations: int, is_done: Callable[[float], bool]
) -> Floats:
    """Do as `train_lbfgs`, by generalised iterative scaling (Darroch and Ratcliff 1972).

    A weight rises by the d that solves observed = expected exp(M d) + 2 l2 (weight + d), where M
    bounds the sum of any labelling's features. No step raises the loss.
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
    max_features, penalty_slope = float((sums + lengths + 1).max()), 2 * loss.l2
    costs = np.zeros(len(loss.free))
    _, observed, expected = loss(costs)
    for _ in range(iterations):
        max_rise = observed / penalty_slope + costs
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(max_features * expected / penalty_slope)
            # The Wright omega function solves the equation without overflow.
            roots = wrightomega(logs + max_features * max_rise)
            scaled_rises = np.where(
                roots > 1, np.log(roots) - logs, max_features * max_rise - roots
            )
        costs = costs - np.where(logs > -INF, scaled_rises / max_features, max_rise)
        value, observed, expected = loss(costs)
        if is_done(value):
            break
    return costs
