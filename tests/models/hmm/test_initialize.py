"""Initial models from data alone."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from tests.models.gaussian.test_emissions import KINDS, sampled
from tests.oracles import random_tables
from wfst import Gaussians, Hmm


@pytest.mark.parametrize(
    ("topology", "steps"),
    [
        ("left-to-right", {0, 1}),
        ("bakis", {0, 1, 2}),
        ("ring", {0, 1, -3}),
        (np.eye(4)[::-1], {-3, -1, 1, 3}),
    ],
)
def test_the_zeros_of_a_topology_stay_zero(topology, steps):
    random = np.random.default_rng(0)
    for data in (random.normal(size=(5, 12, 2)), random.integers(3, size=(5, 12))):
        start = Hmm.from_data(data, 4, topology=topology, stop=True)
        assert start.check() == []
        for model in (
            start,
            wfst.train(start, data, iterations=3, pseudocount=1, restarts=1).model,
        ):
            sources, targets = np.nonzero(model.transitions)
            assert set(targets - sources) == steps


@pytest.mark.parametrize(("covariance", "mixtures"), KINDS)
def test_a_start_from_data_leads_to_the_true_model(covariance, mixtures):
    moves = np.full((4, 4), 0.05) + 0.8 * np.eye(4)
    means = [[0.005 * i, 1e6] for i in range(4)]
    truth = Hmm([0.25] * 4, moves, Gaussians(means, [[1e-6, 1e4]] * 4))
    data = sampled(truth, 10, 100)
    start = Hmm.from_data(data, 4, covariance=covariance, mixtures=mixtures)
    assert wfst.train(start, data).log_likelihoods[-1] > truth.score_batch(data).sum()


def test_segmental_kmeans_ends_where_no_frame_would_move():
    data = sampled(Hmm(*random_tables(0, 3, 1)[:2], Gaussians([0, 2.5, 5], 1.0)))
    result = wfst.segmental_kmeans(data, 3)
    states = np.concatenate([path.output for path in result.model.decode_batch(data)])
    frames = np.concatenate(data)
    assert (result.stopped, result.updates > 1) == ("alignment", True)
    assert_allclose(
        result.model.emissions.means[:, 0], [frames[states == i].mean() for i in range(3)]
    )
    assert np.diff(result.log_likelihoods).min() > -1e-9


def test_a_start_from_few_or_constant_frames_is_still_a_model():
    for data in ([[1.0, 1.0, 1.0]], [[0.0], [], [2.0, None]], [["a", None], "b"]):
        assert math.isfinite(Hmm.from_data(data, 3).score(data[0]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hmm.from_data([[]], 2), "no frames"),
        (lambda: Hmm.from_data(["ab"], 2, mixtures=2), "are symbols"),
        (lambda: Hmm.from_data(["ab"], 2, topology="line"), "use 'ergodic'"),
        (lambda: Hmm.from_data(np.zeros((9, 2)), 2), r"give \[frames\]"),
    ],
)
def test_bad_options_are_refused(make, message):
    with pytest.raises(wfst.InputError, match=message):
        make()


@pytest.mark.parametrize("seed", range(20))
def test_every_seed_finds_the_fair_and_the_loaded_die(seed):
    casino = Hmm([0.5, 0.5], [[0.95, 0.05], [0.1, 0.9]], [[1 / 6] * 6, [0.1] * 5 + [0.5]])
    rolls = [np.array(casino.sample(length=15_000, seed=seed % 4).input)]
    fitted = wfst.train(Hmm.from_data(rolls, 2, seed=seed), rolls).model
    assert fitted.score(rolls[0]) > casino.score(rolls[0]) - 3
    assert fitted.emissions[:, 5].max() == pytest.approx(0.5, abs=0.05)


def test_symbols_that_alternate_do_not_get_a_sticky_start():
    random = np.random.default_rng(0)
    text = ["".join(random.choice(list("ptk")) + random.choice(list("aiu")) for _ in range(200))]
    fitted = wfst.train(Hmm.from_data(text, 2), text, iterations=100).model
    assert fitted.transitions.diagonal().max() < 0.01
