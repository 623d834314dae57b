"""The averaged structured perceptron (Collins 2002), with a margin."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from wfst.core.arrays import Floats, Ints, Longs, lower_bound, offsets_of
from wfst.core.kernel import kernel, run
from wfst.models.linear.chain import LabelledSequences, LinearChain, chain_at, chain_graph, runs_of
from wfst.models.linear.features import FeatureCosts, Features, sum_frame, value_of
from wfst.search.dense.in_kernel import InKernelViterbi, decode, new_in_kernel_viterbi, set_cost
from wfst.search.engine import Engine
from wfst.search.frames import score_frames

_MOST_FULL = 4_000_000
_PRODUCTS_A_CALL = 1 << 28
_MOST_HELD_OUT = 500
_FRAMES_A_CHECK = 4096


class _Learner(NamedTuple):
    rows: FeatureCosts
    costs: Floats  # Those of the rows, and then those of the pairs.
    delays: Floats  # Each change, times the number of sequences before it.
    margins: Floats  # True x guessed labels: by how much the true one has to win.
    seen: Longs  # One item: the number of sequences so far.


def train_averaged_perceptron(
    examples: LabelledSequences,
    margins: Floats,
    iterations: int,
    random: np.random.Generator,
    report: Callable[[int], object],
) -> LinearChain:
    """Return the mean of the costs after each sequence. `report` hears each pass's wrong labels.

    If the last pass made no error but the mean would, it returns the limit of the mean instead.
    """
    rows, size = examples.zero_rows(_MOST_FULL)[0], examples.allowed.size
    costs, delays = np.zeros((2, len(rows.costs) + size))
    chain = chain_at(rows, examples.allowed, costs)
    learner = _Learner(chain.rows, costs, delays, margins.ravel(), np.zeros(1, np.int64))
    online = new_in_kernel_viterbi(chain_graph(chain.pairs), int(examples.lengths.max()))
    data = examples.features, offsets_of(examples.lengths), examples.labels.kinds
    steps = iterations * len(examples.features.numbers) * (4 + rows.width)
    for _ in range(iterations):
        order, wrong = random.permutation(len(examples.lengths)), 0
        for some, _ in runs_of(examples.lengths[order], _PRODUCTS_A_CALL // (1000 + size)):
            wrong += run(_learn, steps, learner, online, order[some], *data)
        report(wrong)
    delays /= max(1, learner.seen[0])
    mean = chain_at(rows, examples.allowed, costs - delays)
    return mean if wrong or _fits(mean, examples) else chain_at(rows, examples.allowed, costs)


def _fits(chain: LinearChain, examples: LabelledSequences) -> bool:
    engine = Engine(chain_graph(chain.pairs), None)
    for part in examples.parts(_FRAMES_A_CHECK):
        costs = chain.rows.frame_costs(part.features)
        frames = score_frames(costs, part.lengths)
        arcs = np.concatenate([paths.joined() for paths in engine.best_paths(frames)])
        if not np.array_equal(engine.graph.targets[arcs], part.labels.kinds):
            return False
    return True


def calibration(
    examples: LabelledSequences, train: Callable[[LabelledSequences], LinearChain]
) -> float:
    """Return the factor that makes costs the best log probabilities for sequences held out."""
    from scipy.optimize import minimize_scalar

    count = len(examples.lengths)
    first = count - min(count // 10, _MOST_HELD_OUT)
    if count - first < 10:
        return float(max(1.0, np.diff(examples.features.offsets).mean()) ** -0.5)
    chain, held = train(examples.of(np.arange(first))), examples.of(np.arange(first, count))
    costs, pairs = chain.rows.frame_costs(held.features), held.labels.pair_counts(held.lengths)
    true = costs[np.arange(len(costs)), held.labels.kinds].sum()
    true += pairs[pairs > 0] @ chain.pairs[pairs > 0]

    def loss(log: float) -> float:
        scale = float(np.exp(log))
        frames = score_frames(scale * costs, held.lengths)
        totals = Engine(chain_graph(scale * chain.pairs), None).score(frames)
        return float(scale * true - totals.sum())

    return float(np.exp(minimize_scalar(loss, bounds=(-12, 2), options={"xatol": 0.02}).x))


@kernel
def _learn(
    learner: _Learner,
    online: InKernelViterbi,
    order: Longs,
    features: Features,
    bounds: Longs,
    truth: Ints,
) -> int:
    width, stride, wrong = learner.rows.width, online.weights.width, 0
    for sequence in order:
        first, length = bounds[sequence], bounds[sequence + 1] - bounds[sequence]
        for t in range(length):
            sum_frame(learner.rows, features, first + t, online.weights.emissions, t * stride)
            row = truth[first + t] * width
            for j in range(width):
                online.weights.emissions[t * stride + j] -= learner.margins[row + j]
        decode(online, length)
        true_before = guessed_before = width
        for t in range(length + 1):
            true = int(truth[first + t]) if t < length else width
            guessed = int(online.path[t + 1]) if t < length else width
            if true != guessed:
                _change_frame(learner, features, first + t, true, -1.0)
                _change_frame(learner, features, first + t, guessed, 1.0)
                wrong += 1
            if true != guessed or true_before != guessed_before:
                _change_pair(learner, online, true_before, true, -1.0)
                _change_pair(learner, online, guessed_before, guessed, 1.0)
            true_before, guessed_before = true, guessed
        learner.seen[0] += 1
    return wrong


@kernel
def _change_frame(learner: _Learner, features: Features, frame: int, label: int, by: float) -> None:
    rows = learner.rows
    for k in range(features.offsets[frame], features.offsets[frame + 1]):
        if features.numbers[k] >= 0:
            begin, end = rows.offsets[features.numbers[k]], rows.offsets[features.numbers[k] + 1]
            at = lower_bound(rows.labels, begin, end, label)
            if at < end and rows.labels[at] == label:
                _change(learner, at, by * value_of(features.values, k))


@kernel
def _change_pair(
    learner: _Learner, online: InKernelViterbi, before: int, label: int, by: float
) -> None:
    at = len(learner.rows.costs) + before * (learner.rows.width + 1) + label
    _change(learner, at, by)
    set_cost(online, before, label, learner.costs[at])


@kernel
def _change(learner: _Learner, at: int, by: float) -> None:
    learner.costs[at] += by
    learner.delays[at] += by * learner.seen[0]
