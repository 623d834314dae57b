"""Forward on several sequences at once."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wfst
from tests.oracles import random_tables
from wfst.machines.model import search_graph_of
from wfst.search.dense import driver, interleaved
from wfst.search.engine import Engine


@pytest.fixture(autouse=True)
def direct(monkeypatch):
    """Interleave even a small batch, and list the totals that the kernel itself gives."""
    totals, score = [], interleaved.score

    def noted(*arguments):
        result = score(*arguments)
        totals.extend(result)
        return result

    monkeypatch.setattr(driver, "_MIN_PRODUCTS_TO_INTERLEAVE", 0)
    monkeypatch.setattr(interleaved, "score", noted)
    return totals


def in_log_space(hmm, batch):
    graph = search_graph_of(hmm)
    frames = graph.encoder.batch_frames(graph.encoder.batch(batch))
    return -Engine(graph.graph, None, kernel="sparse").score(frames)


@pytest.mark.parametrize(("states", "longest"), [(3, 400), (7, 200), (11, 70), (30, 8), (97, 4)])
def test_a_ragged_batch_agrees_with_log_space_in_any_order(tier, direct, states, longest):
    random = np.random.default_rng(states)
    rows = random.dirichlet(np.ones(states + 1), states)
    start, _, emissions = random_tables(states, states, 5, zeros=0)
    hmm = wfst.Hmm(start, rows[:, :-1], emissions, stop=rows[:, -1])
    lengths = [1, 2, longest, *random.integers(1, longest, 10)]
    batch = [random.integers(5, size=length) for length in lengths]
    scores = hmm.score_batch(batch)
    assert_array_equal(direct, -scores)
    assert_allclose(scores, in_log_space(hmm, batch), rtol=1e-12)
    assert_array_equal(hmm.score_batch(batch[::-1]), scores[::-1])


def test_empty_and_impossible_sequences_leave_the_others_alone(tier, direct):
    hmm = wfst.Hmm([1, 0], [[0.5, 0.5], [0.2, 0.8]], [[1, 0], [0.3, 0.7]], symbols="ab")
    batch = ["", "ab", "ba", "aab", "", "a", "b", "abb", "abab", ""]
    assert_allclose(hmm.score_batch(batch), [hmm.score(text) for text in batch], rtol=1e-14)
    assert np.isfinite(direct).sum() == 5


@pytest.mark.parametrize("leak", [0, 1e-30, 1e-250])
def test_a_path_that_falls_far_behind_is_not_lost(tier, leak):
    moves = [[1 - leak, leak], [leak, 1 - leak]]
    hmm = wfst.Hmm([0.5, 0.5], moves, [[1, 0], [0.001, 0.999]], symbols="xy")
    batch = ["x" * 200 + "y", "xy" * 100, "y" * 150, "x" * 199]
    assert_allclose(hmm.score_batch(batch), in_log_space(hmm, batch), rtol=1e-12)


def test_a_run_that_underflows_is_done_again(tier, direct):
    moves = [[1, 1e-30], [1e-30, 1]]
    hmm = wfst.Hmm([0.5, 0.5], moves, np.eye(2), symbols="xy")
    batch = ["xy" * 30, "x" * 60, "y" * 60, "xy" * 5 + "x" * 50]
    switches = np.array([59, 0, 0, 10])
    assert_allclose(hmm.score_batch(batch), np.log(0.5) + switches * np.log(1e-30), rtol=1e-13)
    assert np.isnan(direct).tolist() == [True, False, False, True]


def test_a_path_that_is_lost_over_many_runs_is_not_forgotten(tier, direct):
    hmm = wfst.Hmm([0.5, 0.5], np.eye(2), [[0.9, 0.1], [0.1, 0.9]], symbols="xy")
    counts = np.array([(700, 800), (700, 100), (1200, 0), (200, 600), (100, 150), (0, 1200)])
    logs = np.log(0.5) + counts @ np.log([[0.9, 0.1], [0.1, 0.9]])
    scores = hmm.score_batch(["x" * x + "y" * y for x, y in counts])
    assert_allclose(scores, np.logaddexp(*logs.T), rtol=1e-12)
    assert np.isnan(direct).tolist() == [True, False, False, False, False, False]


@pytest.mark.parametrize("states", [2, 4, 6])
@pytest.mark.parametrize("is_left_to_right", [False, True])
def test_transitions_may_be_impossible(tier, direct, states, is_left_to_right):
    start, _, emissions = random_tables(states, states, 5)
    moves = 0.9 * np.eye(states) + 0.1 * np.eye(states, k=1)
    moves[-1, -1 if is_left_to_right else 0] += 0.1
    hmm = wfst.Hmm(start, moves, emissions)
    random = np.random.default_rng(states)
    batch = [random.integers(5, size=length) for length in (1, 2, 50, 170, 330, 330, 330)]
    assert_allclose(hmm.score_batch(batch), in_log_space(hmm, batch), rtol=1e-12)
    assert np.isfinite(direct).sum() == len(batch)


def test_more_sequences_than_slots(tier, direct):
    hmm, random = wfst.Hmm(*random_tables(0, 4, 5)), np.random.default_rng(0)
    batch = [random.integers(5, size=length) for length in random.integers(1, 12, 70)]
    assert_allclose(hmm.score_batch(batch), in_log_space(hmm, batch), rtol=1e-12)
    assert np.isfinite(direct).sum() == len(batch)
