"""Long input, and weights far apart."""

import math
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import wfst
from tests.oracles import random_tables


def test_a_state_that_is_faint_for_long_and_then_decisive_is_not_lost(kernel):
    hmm = wfst.Hmm([0.5, 0.5], np.eye(2), [[1, 0], [0.001, 0.999]], states="AB", symbols="xy")
    text = "x" * 200 + "y"
    assert hmm.score(text) == pytest.approx(-1382.245203, abs=1e-6)
    assert hmm.score_batch(["xx", text]) == pytest.approx([math.log(0.5000005), -1382.245203])
    assert hmm.decode(text).output == ["B"] * 201
    assert_allclose(hmm.posteriors(text), [[0, 1]] * 201, atol=1e-9)
    assert_allclose(wfst.train(hmm, [text, "x"], iterations=1).model.start, [0.5, 0.5], atol=1e-3)


@pytest.mark.parametrize("kernel", ["sparse", "dense"], indirect=True)
@pytest.mark.parametrize("tier", ["always"], indirect=True)
def test_a_million_symbols(kernel):
    hmm = wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")
    text = "HT" * 500_000
    assert hmm.score(text) == pytest.approx(-693147.1806, abs=5e-5)
    assert hmm.score(text) == pytest.approx(-1e6 * math.log(2), rel=1e-14)
    assert hmm.decode(text).log_probability == pytest.approx(-693147.1806, abs=1e-4)
    assert hmm.trellis(text).arc_counts.sum() == pytest.approx(1e6, rel=1e-12)


def in_log_space(start, transitions, scores):
    with np.errstate(divide="ignore"):
        start, transitions = np.log(start), np.log(transitions)
    forward, backward = [start + scores[0]], [np.zeros(len(start))]
    for early, late in zip(scores[1:], scores[:0:-1], strict=True):
        forward.append(logsumexp(forward[-1][:, None] + transitions, axis=0) + early)
        backward.append(logsumexp(transitions + late + backward[-1], axis=1))
    total = logsumexp(forward[-1])
    return total, np.exp(np.array(forward) + backward[::-1] - total)


@pytest.mark.parametrize("spread", [1, 50, 300, 2000])
def test_scores_of_any_size_agree_with_log_space(kernel, spread):
    for seed in range(25):
        random = np.random.default_rng(seed)
        start, transitions, emissions = random_tables(seed, 4, 2, zeros=0.6)
        transitions = transitions ** random.choice([1, 1, 100], (4, 4))
        scores = spread * random.normal(size=(12, 4))
        total, posteriors = in_log_space(start, transitions, scores)
        hmm = wfst.Hmm(start, transitions, emissions)
        assert hmm.score(scores) == pytest.approx(total, rel=1e-11)
        assert_allclose(hmm.posteriors(scores), posteriors, atol=1e-9)


@pytest.mark.parametrize("tier", ["always"], indirect=True)
def test_score_needs_no_more_memory_for_a_longer_sequence(kernel):
    hmm, peaks = wfst.Hmm(*random_tables(0, 3, 5)), []
    hmm.score([0])
    for length in (200_000, 2_000_000):
        sequence = np.zeros(length, np.int64)
        tracemalloc.start()
        hmm.score(sequence)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
