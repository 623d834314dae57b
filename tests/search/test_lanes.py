"""The sweep in SIMD lanes, against the kernels in log space."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import wfst
from wfst.core.graph import build_graph
from wfst.search.frames import frames_from_rows, full_table, sparse_table
from wfst.search.sparse import driver, lanes, sweep
from wfst.search.sparse.driver import SparseSearch

PATIENT = 10**6


def random_job(seed, spread, sequences, longest=12):
    """A graph with null cycles, parallel and impossible arcs, and sequences of unequal length."""
    random = np.random.default_rng(seed)
    states, arcs = random.integers(1, 7), random.integers(8, 20)
    inputs = random.choice([0, 1, 2, 4], arcs)

    def costs(*shape):
        return np.where(random.random(shape) < 0.1, np.inf, random.uniform(-spread, spread, shape))

    graph = build_graph(
        0,
        costs(states),
        sources=random.integers(states, size=arcs),
        targets=random.integers(states, size=arcs),
        inputs=inputs,
        outputs=inputs,
        costs=np.where(inputs == 0, 2.5 + abs(costs(arcs)) / 4, costs(arcs)),
    ).graph
    table = (full_table, sparse_table)[seed % 2](costs(5, 4))
    lengths = random.integers(longest, size=sequences)
    return graph, frames_from_rows(table, random.integers(5, size=lengths.sum()), lengths)


def in_log_space(graph, frames):
    chunks = [(frames.table, frames.tape)].copy
    return SparseSearch(graph).score(chunks, frames.num_sequences, may_sweep=False)


@pytest.fixture
def found_in_lanes(monkeypatch):
    """The totals of each pass in lanes, which take jobs of any size."""
    found, score = [], lanes.score

    def spy(*args):
        totals, handover = score(*args)
        found.append(totals.copy())
        return totals, handover

    monkeypatch.setattr(lanes, "score", spy)
    monkeypatch.setattr(driver, "_FEWEST_CELLS_FOR_LANES", 0)
    return found


@pytest.mark.parametrize("sequences", [1, 2, 19])
@pytest.mark.parametrize("spread", [1, 30])
def test_totals_agree_with_log_space(spread, sequences, tier):
    for seed in range(25):
        graph, frames = random_job(seed, spread, sequences)
        totals, _ = lanes.score(lanes.lane_graph(graph, frames.table), frames.tape, PATIENT)
        assert_allclose(totals, in_log_space(graph, frames), rtol=1e-13, atol=1e-13)


def test_a_total_does_not_depend_on_the_other_sequences(tier):
    graph, frames = random_job(4, 20, 30, longest=40)
    layout, some = lanes.lane_graph(graph, frames.table), np.arange(29, 0, -2)
    totals, _ = lanes.score(layout, frames.tape, PATIENT)
    assert np.isfinite(totals).sum() > 20
    assert_array_equal(lanes.score(layout, frames.select(some).tape, PATIENT)[0], totals[some])


def rivals(odds):
    """State 0 alone reads 'z'. On each 'x' it falls behind 29 others by `odds`."""
    arcs = [("S", state, None, None, 1 / 30) for state in range(30)]
    arcs += [(state, state, label, label, 1.0) for state in range(1, 30) for label in "xy"]
    arcs += [(0, 0, "x", "x", odds), (0, 0, "y", "y", 1.0), (0, 0, "z", "z", 1.0)]
    finals = dict.fromkeys(range(30), 1.0)
    return wfst.Fst.from_arcs(arcs, start="S", finals=finals, weights="probability")


@pytest.mark.parametrize("odds", [1e-3, 1e-27])
def test_a_path_that_falls_far_behind_and_then_decides_is_not_lost(odds, found_in_lanes, tier):
    sizes = np.array([600, 5, 300, 0, 450, 480, 700, 100]) // round(-math.log10(odds))
    texts = ["x" * size + "y" * (240 - size) + "z" for size in sizes]
    machine, expected = rivals(odds), sizes * math.log(odds) - math.log(30)
    assert_allclose(machine.score_batch(texts), expected, rtol=1e-13)
    assert np.isnan(found_in_lanes[0][[0, 6]]).all()
    assert np.isfinite(found_in_lanes[0][[1, 2, 3, 7]]).all()
    assert machine.score(texts[0]) == pytest.approx(expected[0], rel=1e-13)
    assert np.isnan(found_in_lanes[1]).all()


@pytest.mark.parametrize("step", [1e-20, 1e20])
def test_a_null_path_beyond_the_range_of_a_float_is_not_lost(step, found_in_lanes, tier):
    arcs = [(state, state + 1, None, None, step) for state in range(40)]
    arcs += [(state, state, "x", "x", 1.0) for state in range(41)]
    machine = wfst.Fst.from_arcs(arcs, start=0, finals={40: 1.0}, weights="probability")
    expected = 40 * math.log(step) + math.log(math.comb(340, 40))
    assert machine.score("x" * 300) == pytest.approx(expected, rel=1e-13)
    assert_allclose(machine.score_batch(["x" * 300] * 9), expected, rtol=1e-13)
    assert [np.isnan(totals).all() for totals in found_in_lanes] == [True, True]


def test_a_weight_that_needs_a_level_keeps_a_graph_out_of_lanes(found_in_lanes, tier):
    expected = 300 * math.log(1e-200) - math.log(30)
    assert rivals(1e-200).score("x" * 300 + "z") == pytest.approx(expected, rel=1e-13)
    assert found_in_lanes == []


def test_log_space_takes_over_if_the_crowd_thins(found_in_lanes, tier):
    arcs = [("S", state, None, None, 1.0) for state in range(200)]
    arcs += [(state, max(0, state - 30), "x", "x", 0.5) for state in range(200)]
    machine = wfst.Fst.from_arcs(arcs, start="S", finals={0: 1.0}, weights="probability")
    assert machine.score("x" * 300) == pytest.approx(math.log(200 / 2**300), rel=1e-13)
    assert [np.isnan(totals).all() for totals in found_in_lanes] == [True]


def test_totals_do_not_depend_on_the_workers(found_in_lanes, monkeypatch):
    monkeypatch.setattr(driver, "_COLUMNS_PER_LANE", 300)
    monkeypatch.setattr(sweep, "score", None)  # Lanes must do it all.
    machine, random = rivals(0.5), np.random.default_rng(0)
    texts = ["".join(random.choice([*"xy"], size)) for size in random.integers(100, size=200)]
    scores = machine.score_batch(texts, workers=1)
    assert len(found_in_lanes) > 2
    assert_array_equal(machine.score_batch(texts, workers=3), scores)
    assert_allclose(scores, [math.log((29 + 0.5 ** t.count("x")) / 30) for t in texts], atol=1e-13)
