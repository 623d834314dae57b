"""The sweep in linear space, against the kernels in log space."""

import math
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from wfst.core.graph import build_graph
from wfst.search import checkpointed
from wfst.search.frames import Counts, frames_from_rows, full_table, sparse_table
from wfst.search.sparse import sweep
from wfst.search.sparse.driver import SparseSearch

pytestmark = pytest.mark.usefixtures("tier")
PATIENT = 10**6


def random_job(seed, spread):
    """A graph with null cycles and impossible arcs, and a batch with weights."""
    random = np.random.default_rng(seed)
    states, arcs = random.integers(1, 9), random.integers(1, 30)
    inputs = random.choice([0, 0, 1, 2, 4], arcs)

    def costs(*shape):
        drawn = spread * random.normal(size=shape)
        return np.where(random.random(shape) < 0.2, np.inf, drawn)

    graph = build_graph(
        0,
        costs(states),
        sources=random.integers(states, size=arcs),
        targets=random.integers(states, size=arcs),
        inputs=inputs,
        outputs=inputs,
        costs=np.where(inputs == 0, 2.5 + abs(costs(arcs)), costs(arcs)),
    ).graph
    table, lengths = (full_table, sparse_table)[seed % 2](costs(5, 4)), random.integers(7, size=3)
    frames = frames_from_rows(table, random.integers(5, size=lengths.sum()), lengths)
    return graph, frames._replace(weights=random.uniform(0.5, 2, 3))


def results(count, graph, frames, **options):
    counts = Counts.zeros(graph, len(frames.table.costs))
    posteriors = np.zeros((len(frames.tape), graph.num_states))
    return count(frames, counts, posteriors, **options), *counts, posteriors


def assert_same_as_log_space(found, graph, frames):
    expected = results(SparseSearch(graph).count, graph, frames, may_sweep=False)
    assert_allclose(found[0], expected[0], rtol=1e-12, atol=1e-12)
    for ours, theirs in zip(found[1:], expected[1 : len(found)], strict=True):
        assert_allclose(ours, theirs, rtol=1e-8, atol=1e-290)


@pytest.fixture
def swept(monkeypatch):
    """Whether each forward sweep reached the end of its tape."""
    outcomes, forward = [], sweep.run_forward

    def spy(*args, **kwargs):
        outcomes.append(forward(*args, **kwargs))
        return outcomes[-1]

    monkeypatch.setattr(sweep, "run_forward", spy)
    return outcomes


@pytest.mark.parametrize("spread", [1, 40, 300, 5000])
def test_totals_and_counts_agree_with_log_space(spread, monkeypatch):
    monkeypatch.setattr(sweep, "_CELLS_PER_GROUP", 30)
    for seed in range(60):
        graph, frames = random_job(seed, spread)
        found = results(lambda *args, g=graph: sweep.count(g, *args, PATIENT), graph, frames)
        assert_same_as_log_space(found, graph, frames)
        chunks = [(frames.table, part) for part in np.array_split(frames.tape, 3)]
        assert_allclose(sweep.score(graph, chunks, 3, None, PATIENT), found[0], rtol=1e-14)


@pytest.mark.parametrize("weight", [1e-200, 1e200])
def test_counts_are_in_proportion_to_a_sequence_weight_of_any_size(weight):
    for seed in range(10):
        graph, frames = random_job(seed, 1)
        frames = frames._replace(weights=weight * frames.weights)
        found = results(lambda *args, g=graph: sweep.count(g, *args, PATIENT), graph, frames)
        assert_same_as_log_space(found, graph, frames)


@pytest.mark.parametrize("spread", [1, 300])
def test_sequences_with_their_own_starts_sweep_their_own_parts(spread):
    for seed in range(30):
        graphs, batches = zip(*(random_job(seed + i, spread) for i in range(3)), strict=True)
        firsts = np.cumsum([0, *(graph.num_states for graph in graphs)])
        root, shuffled = firsts[-1], np.random.default_rng(seed).permutation(firsts[-1] + 1)
        pairs = list(zip(graphs, firsts, strict=False))
        inputs = np.concatenate([*(graph.inputs for graph in graphs), [1, 1, 0]])
        finals = np.concatenate([*(graph.finals for graph in graphs), [np.inf]])
        graph = build_graph(
            shuffled[root],
            finals[shuffled.argsort()],
            sources=shuffled[np.concatenate([*(g.sources() + at for g, at in pairs), [root] * 3])],
            targets=shuffled[np.concatenate([*(g.targets + at for g, at in pairs), firsts[:3]])],
            inputs=inputs,
            outputs=inputs,
            costs=np.concatenate([*(graph.costs for graph in graphs), np.zeros(3)]),
        ).graph
        frames = batches[0]._replace(starts=shuffled[firsts[[2, 0, 1]]])
        assert sweep.part_size(graph, frames.starts) <= 8
        ours, theirs = (Counts.zeros(graph, len(frames.table.costs)) for _ in range(2))
        none, chunks = np.empty((0, 0)), [(frames.table, frames.tape)]
        expected = SparseSearch(graph).count(frames, theirs, none, may_sweep=False)
        assert_allclose(sweep.count(graph, frames, ours, none, PATIENT), expected, atol=1e-10)
        assert_allclose(sweep.score(graph, chunks, 3, frames.starts, PATIENT), expected, atol=1e-10)
        assert_allclose(np.concatenate(ours), np.concatenate(theirs), rtol=1e-8, atol=1e-290)


def counts_in_blocks(count, graph, frames):
    """The total and the summed counts of the only sequence of `frames`, in blocks of √T frames."""
    counts = Counts.zeros(graph, len(frames.table.costs))
    sequence = checkpointed.as_long_sequence(frames, 10**9)
    return [count(sequence, True, lambda _, block: counts.plus(block))], *counts


@pytest.mark.parametrize("spread", [1, 300])
def test_blocks_from_checkpoints_agree_with_log_space(spread):
    for seed in range(50):
        graph, frames = random_job(seed, spread)
        rows = np.random.default_rng(seed).integers(5, size=1 + seed % 19)
        frames = frames_from_rows(frames.table, rows, np.array([len(rows)]))
        frames = frames._replace(weights=np.array([1.5]))
        count = partial(checkpointed._swept_counts, graph, patience=PATIENT)
        found = counts_in_blocks(count, graph, frames)
        assert_same_as_log_space(found, graph, frames)


def test_a_path_that_falls_far_behind_and_then_decides_is_not_lost(swept):
    arcs = [("S", state, None, None, 1 / 30) for state in range(30)]
    arcs += [(state, state, "x", "x", 1.0) for state in range(1, 30)]
    arcs += [(0, 0, "x", "x", 0.001), (0, 0, "y", "y", 0.999)]
    finals = dict.fromkeys(range(30), 1.0)
    machine = wfst.Fst.from_arcs(arcs, start="S", finals=finals, weights="probability")
    text, expected = "x" * 200 + "y", math.log(0.999 / 30) - 600 * math.log(10)
    assert machine.score(text) == pytest.approx(expected, rel=1e-13)
    assert swept == [True]
    counts = machine.trellis(text).arc_counts
    assert_allclose(np.sort(counts[counts > 0]), [1, 1, 200])


def crowd_then_chain(chain):
    """40 states loop on label 1. Label 2 leads from them into a chain of states."""
    crowd, links = np.arange(1, 41), np.arange(41, 41 + chain)
    sources = np.concatenate([0 * crowd, crowd, crowd, links])
    targets = np.concatenate([crowd, crowd, 0 * crowd + 41, links + 1])
    labels, costs = np.repeat([0, 1, 2, 2], [40, 40, 40, chain]), np.linspace(0, 1, len(sources))
    ends = {"sources": sources, "targets": targets}
    return build_graph(
        0, np.zeros(42 + chain), **ends, inputs=labels, outputs=labels, costs=costs
    ).graph


@pytest.mark.parametrize(("cost", "tail"), [(0.5, 100), (1e20, 1)])
def test_log_space_takes_over_if_the_crowd_thins_or_a_cost_is_huge(cost, tail, swept, monkeypatch):
    monkeypatch.setattr(sweep, "_CELLS_PER_GROUP", 1)
    graph, table = crowd_then_chain(100), sparse_table(np.array([[0.1, np.inf], [np.inf, cost]]))
    lengths = np.array([6, *[tail + 1] * (300 // tail)])
    rows = np.concatenate([[0] * 6, *[[0] + [1] * tail] * (300 // tail)])
    frames, search = frames_from_rows(table, rows, lengths), SparseSearch(graph)
    found = results(search.count, graph, frames)
    assert swept[0]
    assert not swept[-1]
    assert_same_as_log_space(found, graph, frames)
    assert_allclose(search.score(lambda: [(table, frames.tape)], len(lengths)), found[0])


@pytest.mark.parametrize(("cost", "is_swept"), [(0.5, True), (1e20, False)])
def test_a_long_crowded_sequence_is_swept_unless_a_cost_is_huge(cost, is_swept, swept):
    graph, table = crowd_then_chain(5), sparse_table(np.array([[0.1, np.inf], [np.inf, cost]]))
    frames = frames_from_rows(table, np.repeat([0, 1], [300, 1]), np.array([301]))
    found = counts_in_blocks(
        partial(checkpointed.sparse_counts, SparseSearch(graph)), graph, frames
    )
    assert swept[0]
    assert swept[-1] == is_swept
    assert_same_as_log_space(found, graph, frames)


def test_a_graph_with_few_active_states_is_not_swept(swept):
    assert (wfst.acceptor("ab" * 300) | wfst.acceptor("ab" * 301)).score("ab" * 300) == 0
    assert swept == []
