import math
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import wfst
from tests.oracles import machine, matrices, openfst_total, random_machine, to_openfst, walks
from wfst.machines.fst import graph_of, with_graph
from wfst.semirings import BOOLEAN, COUNTING, LOG, REAL, TROPICAL, VITERBI


def by_inversion(fst):
    start, by_symbol, finals = matrices(fst)
    return start @ np.linalg.solve(np.eye(len(start)) - sum(by_symbol.values()), finals)


def test_every_semiring_agrees_with_enumeration(tier):
    for seed in range(80):
        fst = random_machine(seed, nulls="chains", acyclic=True, states=6)
        weights = [walk.probability for walk in walks(fst)]
        assert fst.path_sum(REAL) == pytest.approx(sum(weights))
        assert math.exp(-fst.path_sum(LOG)) == pytest.approx(sum(weights))
        assert fst.path_sum(VITERBI) == pytest.approx(max(weights, default=0))
        assert math.exp(-fst.path_sum(TROPICAL)) == pytest.approx(max(weights, default=0))
        assert fst.path_sum(BOOLEAN) is bool(weights)
        assert fst.path_sum(COUNTING) == len(weights)


def test_cyclic_sums_agree_with_matrix_inversion(tier):
    for seed in range(100):
        fst = random_machine(seed, nulls="cycles", states=8)
        assert fst.path_sum(REAL) == pytest.approx(by_inversion(fst), rel=1e-11, abs=1e-15)


def test_cyclic_sums_agree_with_openfst(tier):
    pytest.importorskip("pywrapfst")
    for seed in range(50):
        fst = random_machine(seed, nulls="cycles", states=8)
        assert fst.path_sum(LOG) == pytest.approx(openfst_total(to_openfst(fst)), abs=1e-6)
        best = openfst_total(to_openfst(fst, "standard"))
        assert fst.path_sum(TROPICAL) == pytest.approx(best, rel=1e-5)


def tangle(seed, mass, states=300):
    random = np.random.default_rng(seed)
    sources, labels = np.repeat(np.arange(states), 4), np.ones(4 * states, int)
    weights = mass * random.dirichlet(np.ones(4), states).ravel()
    arcs = sources, random.integers(states, size=len(sources)), labels, labels, weights
    return wfst.Fst.from_arrays(*arcs, start=0, finals=random.random(states), weights="probability")


def test_a_large_component_is_solved_exactly_or_found_to_diverge():
    for seed in range(3):
        fst = tangle(seed, 0.999)
        assert fst.path_sum(REAL) == pytest.approx(by_inversion(fst), rel=1e-9)
        for mass in (1.0, 1.01):
            with pytest.raises(wfst.DivergenceError, match="cycle"):
                tangle(seed, mass).path_sum(REAL)


def test_a_huge_tangle_is_solved_without_filling_up():
    fst = tangle(0, 0.999, states=30_000)
    stochastic = with_graph(fst, replace(graph_of(fst), finals=np.full(30_000, -math.log(0.001))))
    assert stochastic.path_sum(REAL) == pytest.approx(1, rel=1e-10)
    faint = wfst.acceptor([1], cost=2000).with_symbols(None, None) + stochastic
    assert faint.path_sum(LOG) == pytest.approx(2000, abs=1e-8)
    for mass in (1.0, 1.01):
        with pytest.raises(wfst.DivergenceError, match="cycle"):
            tangle(0, mass, states=30_000).path_sum(REAL)


def test_the_iterative_solver_agrees_with_inversion_and_finds_an_uneven_divergence():
    fst = tangle(1, 0.99, states=1800)
    assert fst.path_sum(REAL) == pytest.approx(by_inversion(fst), rel=1e-10)
    fst = tangle(1, 1.0, states=20_000)
    uneven = graph_of(fst).costs + np.repeat(np.random.default_rng(0).normal(-0.1, 0.2, 20_000), 4)
    with pytest.raises(wfst.DivergenceError):
        with_graph(fst, replace(graph_of(fst), costs=uneven)).path_sum(REAL)


def test_a_long_cycle_whose_probability_no_float_can_hold():
    ring = [(i, (i + 1) % 600, None, None, 5.0) for i in range(600)]
    assert machine(ring, [599], weights="cost").path_sum(LOG) == pytest.approx(599 * 5.0)


def test_a_loop_of_probability_near_one_is_summed_to_nine_digits(tier):
    assert machine([(0, 0, None, None, 0.99999)], [0]).path_sum(REAL) == pytest.approx(1e5, 1e-9)


def test_a_loop_of_probability_one_diverges_and_is_named(tier):
    fst = machine([("a", "b", None, None, 0.5), ("b", "a", None, None, 2)], ["a"])
    with pytest.raises(wfst.DivergenceError, match=r"a -> b -> a|b -> a -> b") as caught:
        fst.path_sum(REAL)
    assert sorted(caught.value.cycle) == ["a", "b"]
    with pytest.raises(wfst.DivergenceError, match="s -> s"):
        machine([("s", "s", None, None, 1)], ["s"]).path_sum(REAL)


def test_a_bad_cycle_on_no_accepting_path_changes_nothing(tier):
    arcs = [(0, 1, "a", "a", 2), (0, 2, None, None, 0), (2, 2, None, None, -1)]
    fst = machine([*arcs, (3, 3, None, None, -1), (3, 1, "a", "a", 0)], [1], weights="cost")
    assert (fst.path_sum(LOG), fst.shortest_path().cost, fst.path_sum(COUNTING)) == (2, 2, 1)
    assert fst.score("a") == fst.decode("a").log_probability == -2


def test_counting_is_exact_at_any_size():
    def lattice(sizes):
        arcs = [(i, i + 1, "w", tag, 0.5) for i, size in enumerate(sizes) for tag in range(size)]
        return machine(arcs, [len(sizes)])

    assert lattice([4, 4, 5, 5, 5, 2, 1, 1]).path_sum(COUNTING) == 4000
    assert lattice([3] * 200).path_sum(COUNTING) == 3**200
    with pytest.raises(wfst.DivergenceError, match="infinitely many"):
        machine([(0, 0, "a", "a", 0.5)], [0]).path_sum(COUNTING)


def test_shortest_path_with_negative_costs_agrees_with_bellman_ford(tier):
    outcomes = set()
    for seed in range(150):
        random = np.random.default_rng(seed)
        ends, costs = random.integers(7, size=(14, 2)).tolist(), random.integers(-2, 7, 14).tolist()
        arcs = [
            (a, b, "a", i, cost) for i, ((a, b), cost) in enumerate(zip(ends, costs, strict=True))
        ]
        fst = machine(arcs, [6], start=0, weights="cost")
        graph = nx.MultiDiGraph()
        graph.add_nodes_from([0, 6])
        graph.add_weighted_edges_from((a, b, cost) for a, b, _, _, cost in arcs)
        useful = graph.subgraph((nx.descendants(graph, 0) | {0}) & (nx.ancestors(graph, 6) | {6}))
        if not nx.has_path(graph, 0, 6):
            error = wfst.NoPathError
        else:
            error = wfst.DivergenceError if nx.negative_edge_cycle(useful.copy()) else None
        outcomes.add(error)
        if error:
            with pytest.raises(error):
                fst.shortest_path()
            continue
        path = fst.shortest_path()
        assert path.cost == nx.bellman_ford_path_length(useful, 0, 6)
        assert path.cost == sum(costs[i] for i in path.output)
        assert path.states == [0, *(ends[i][1] for i in path.output)]
    assert len(outcomes) == 3


def test_a_negative_cycle_is_named_and_a_free_one_decodes(tier):
    def cycle(*costs):
        arcs = [(a, b, None, None, cost) for a, b, cost in zip("pqr", "qrp", costs, strict=True)]
        return machine([*arcs, ("p", "end", "a", "x", 1.0)], ["end"], weights="cost")

    for ask in (wfst.Fst.shortest_path, lambda fst: fst.decode("a")):
        with pytest.raises(wfst.DivergenceError, match="negative cost") as caught:
            ask(cycle(1, -1, -1))
        assert "".join(caught.value.cycle) in "pqrpq"
        assert ask(cycle(0, 0, 0)).states == ask(cycle(0.3, -0.1, -0.2)).states == ["p", "end"]


def test_a_machine_without_paths_sums_to_zero():
    for fst in (wfst.Fst(), machine([(0, 1, "a", "a", 1)], [])):
        sums = [fst.path_sum(s) for s in (REAL, LOG, VITERBI, TROPICAL, BOOLEAN, COUNTING)]
        assert sums == [0, math.inf, 0, math.inf, False, 0]


def test_the_default_semiring_follows_the_kind_of_weights():
    arcs = [(0, 1, "a", "a", 0.5), (0, 1, "b", "b", 0.5)]
    assert machine(arcs, [1]).path_sum() == pytest.approx(0)
    assert machine(arcs, [1], weights="cost").path_sum() == 0.5
