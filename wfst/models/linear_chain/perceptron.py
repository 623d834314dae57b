"""The averaged structured perceptron (Collins 2002), with a margin.

Each sequence is decoded by Viterbi, with the margin taken off the costs of wrong labels. Where the
result is wrong, the true labels' costs are lowered and the predicted labels' costs are raised.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, lower_bound, offsets_of
from wfst.core.kernel import kernel, run
from wfst.models.linear_chain.chain import (
    LabelledSequences,
    LinearChain,
    batch_slices,
    chain_from_costs,
    chain_graph,
)
from wfst.models.linear_chain.features import FeatureCosts, Features, sum_frame, value_of
from wfst.search.dense.in_kernel import InKernelViterbi, decode, new_in_kernel_viterbi, set_cost
from wfst.search.engine import Engine
from wfst.search.frames import score_frames

_MAX_DENSE_COSTS = 4_000_000
_STEPS_PER_CALL = 1 << 28
_MAX_HELD_OUT = 500
_FRAMES_PER_CHECK = 4096


class _Learner(NamedTuple):
    rows: FeatureCosts
    costs: Floats  # Those of the rows, and then those of the pairs.
    timed_updates: Floats  # The sum of each update times the number of sequences before it.
    margins: Floats  # True x predicted labels: by how much the true one has to win.
    num_seen: Longs  # One item: the number of sequences so far.


def train_averaged_perceptron(
    examples: LabelledSequences,
    margins: Floats,
    iterations: int,
    random: np.random.Generator,
    report: Callable[[int], object],
) -> LinearChain:
    """Return the average of the costs after each sequence.

    `report(errors)` is called after each pass with its number of wrong labels. If the last pass
    made no error but the average would, the last costs are returned: the average converges to them.
    """
    rows, size = examples.zero_costs(_MAX_DENSE_COSTS)[0], examples.allowed.size
    costs, timed_updates = np.zeros((2, len(rows.costs) + size))
    chain = chain_from_costs(rows, examples.allowed, costs)
    learner = _Learner(
        rows=chain.rows,
        costs=costs,
        timed_updates=timed_updates,
        margins=margins.ravel(),
        num_seen=np.zeros(1, np.int64),
    )
    viterbi = new_in_kernel_viterbi(chain_graph(chain.pairs), int(examples.lengths.max()))
    data = examples.features, offsets_of(examples.lengths), examples.labels.kinds
    steps = iterations * len(examples.features.numbers) * (4 + rows.width)
    for _ in range(iterations):
        order, errors = random.permutation(len(examples.lengths)), 0
        for batch, _ in batch_slices(examples.lengths[order], _STEPS_PER_CALL // (1000 + size)):
            errors += run(_learn, steps, learner, viterbi, order[batch], *data)
        report(errors)
    # This gives the average without summing all the costs after every sequence.
    timed_updates /= max(1, learner.num_seen[0])
    mean = chain_from_costs(rows, examples.allowed, costs - timed_updates)
    return (
        mean
        if errors or _makes_no_error(mean, examples)
        else chain_from_costs(rows, examples.allowed, costs)
    )


def _makes_no_error(chain: LinearChain, examples: LabelledSequences) -> bool:
    engine = Engine(chain_graph(chain.pairs), None)
    for batch in examples.batches(_FRAMES_PER_CHECK):
        costs = chain.rows.frame_costs(batch.features)
        frames = score_frames(costs, batch.lengths)
        arcs = np.concatenate([paths.joined() for paths in engine.best_paths(frames)])
        if not np.array_equal(engine.graph.targets[arcs], batch.labels.kinds):
            return False
    return True


def calibrate_scale(
    examples: LabelledSequences, train: Callable[[LabelledSequences], LinearChain]
) -> float:
    """Return the scale for the costs that maximises the likelihood of held-out sequences.

    `train` is run on the other sequences. With too few to hold out, the scale is a guess from the
    number of features in a frame.
    """
    from scipy.optimize import minimize_scalar

    count = len(examples.lengths)
    first = count - min(count // 10, _MAX_HELD_OUT)
    if count - first < 10:
        return float(max(1.0, np.diff(examples.features.offsets).mean()) ** -0.5)
    chain, held_out = train(examples.of(np.arange(first))), examples.of(np.arange(first, count))
    costs = chain.rows.frame_costs(held_out.features)
    pairs = held_out.labels.pair_counts(held_out.lengths)
    true_cost = costs[np.arange(len(costs)), held_out.labels.kinds].sum()
    true_cost += pairs[pairs > 0] @ chain.pairs[pairs > 0]

    def loss(log_scale: float) -> float:
        scale = float(np.exp(log_scale))
        frames = score_frames(scale * costs, held_out.lengths)
        totals = Engine(chain_graph(scale * chain.pairs), None).score(frames)
        return float(scale * true_cost - totals.sum())

    return float(np.exp(minimize_scalar(loss, bounds=(-12, 2), options={"xatol": 0.02}).x))


@kernel
def _learn(
    learner: _Learner,
    viterbi: InKernelViterbi,
    order: Longs,
    features: Features,
    bounds: Longs,
    truth: Ints,
) -> int:
    """Decode and update on each sequence in `order`. Return the number of wrong labels."""
    width, stride, errors = learner.rows.width, viterbi.weights.width, 0
    for sequence in order:
        first, length = bounds[sequence], bounds[sequence + 1] - bounds[sequence]
        for t in range(length):
            sum_frame(learner.rows, features, first + t, viterbi.weights.emissions, t * stride)
            row = truth[first + t] * width
            for j in range(width):
                viterbi.weights.emissions[t * stride + j] -= learner.margins[row + j]
        decode(viterbi, length)
        true_before = predicted_before = width
        for t in range(length + 1):
            true = int(truth[first + t]) if t < length else width
            predicted = int(viterbi.path[t + 1]) if t < length else width
            if true != predicted:
                _update_features(learner, features, first + t, true, -1.0)
                _update_features(learner, features, first + t, predicted, 1.0)
                errors += 1
            if true != predicted or true_before != predicted_before:
                _update_pair(learner, viterbi, true_before, true, -1.0)
                _update_pair(learner, viterbi, predicted_before, predicted, 1.0)
            true_before, predicted_before = true, predicted
        learner.num_seen[0] += 1
    return errors


@kernel
def _update_features(
    learner: _Learner, features: Features, frame: int, label: int, amount: float
) -> None:
    rows = learner.rows
    for k in range(features.offsets[frame], features.offsets[frame + 1]):
        if features.numbers[k] >= 0:
            begin, end = rows.offsets[features.numbers[k]], rows.offsets[features.numbers[k] + 1]
            at = lower_bound(rows.labels, begin, end, label)
            if at < end and rows.labels[at] == label:
                _update(learner, at, amount * value_of(features.values, k))


@kernel
def _update_pair(
    learner: _Learner, viterbi: InKernelViterbi, before: int, label: int, amount: float
) -> None:
    at = len(learner.rows.costs) + before * (learner.rows.width + 1) + label
    _update(learner, at, amount)
    set_cost(viterbi, before, label, learner.costs[at])


@kernel
def _update(learner: _Learner, at: int, amount: float) -> None:
    learner.costs[at] += amount
    learner.timed_updates[at] += amount * learner.num_seen[0]
