import itertools
import math

import numpy as np
import pytest

import wfst
from tests.oracles import (
    GRAMMARS,
    TIME_FLIES,
    from_openfst,
    machine,
    random_machine,
    random_sequence,
    random_tables,
    to_openfst,
    walks,
)


def best_by_output(paths):
    best = {}
    for path in paths:
        best[path.output] = max(best.get(path.output, 0), path.probability)
    return best


def test_paths_are_all_the_paths_best_first(tier):
    for seed in range(60):
        fst = random_machine(seed, nulls="chains", acyclic=True, states=6)
        fst = machine(
            [(*a[:4], a.cost - seed % 3) for a in fst.arcs()],
            fst.final_costs,
            start=0,
            weights="cost",
        )
        expected, found = sorted(walks(fst), key=lambda w: -w.probability), list(fst.paths())
        assert [p.probability for p in found] == pytest.approx([w.probability for w in expected])
        assert [(tuple(p.states), tuple(p.input), tuple(p.output)) for p in found] == [
            (w.states, w.input, w.output) for w in expected
        ]


def test_unique_paths_are_the_best_of_each_output(tier):
    for seed in range(80):
        fst = random_machine(seed, nulls="chains", acyclic=True, states=7)
        found, expected = list(fst.paths(unique=True)), best_by_output(walks(fst))
        assert len(found) == len(expected)
        assert {tuple(p.output): p.probability for p in found} == pytest.approx(expected)
        assert [p.cost for p in found] == sorted(p.cost for p in found)


@pytest.mark.parametrize("unique", [False, True])
def test_cyclic_machines_agree_with_openfst(tier, unique):
    pywrapfst = pytest.importorskip("pywrapfst")
    for seed in range(40):
        fst = random_machine(seed, nulls="cycles")
        peer = to_openfst(fst, "standard")
        peer = peer.project("output").rmepsilon() if unique else peer
        best = from_openfst(pywrapfst.shortestpath(peer, nshortest=25, unique=unique))
        expected = sorted(-math.log(walk.probability) for walk in walks(best))
        assert [p.cost for p in fst.shortest_paths(25, unique=unique)] == pytest.approx(
            expected, abs=2e-3
        )


def test_three_strings_are_found_though_one_has_endless_cheaper_paths(tier):
    many = (
        wfst.union(wfst.cross("a", "x"), wfst.cross("b", "x")).closure(40, 40)
        + wfst.cross("c", "").closure()
    )
    fst = many | wfst.acceptor("y", cost=5) | wfst.acceptor("z", cost=9)
    assert ["".join(p.output) for p in fst.shortest_paths(10, unique=True)] == ["x" * 40, "y", "z"]


@pytest.mark.parametrize("unique", [False, True])
def test_free_cycles_give_short_paths_lazily(tier, unique):
    paths = list(itertools.islice(wfst.union("a", "b").closure().paths(unique=unique), 300))
    assert len({tuple(path.output) for path in paths}) == 300
    assert max(len(path.output) for path in paths) < 12


def test_the_first_path_is_the_shortest_path_even_in_a_tie(tier):
    for seed in range(40):
        ends = np.sort(np.random.default_rng(seed).integers(6, size=(14, 2))).tolist()
        fst = machine(
            [(a, b + 1, "a", i, 1) for i, (a, b) in enumerate(ends)], [5, 6], weights="cost"
        )
        if fst.trim().num_states:
            assert fst.shortest_paths(1) == [fst.shortest_path()]


def test_no_path_gives_no_paths_and_a_negative_cycle_an_error():
    assert (
        wfst.Fst().shortest_paths(3)
        == machine([(0, 1, "a", "a", 1)], []).shortest_paths(3, unique=True)
        == []
    )
    with pytest.raises(wfst.DivergenceError, match="s -> s"):
        machine([("s", "s", "a", "a", 2)], ["s"]).shortest_paths(2)


def test_nbest_gives_the_best_distinct_outputs_for_an_input(tier):
    for seed in range(80):
        fst, observed = random_machine(seed, nulls="chains"), random_sequence(seed)
        if expected := best_by_output(walks(fst, observed)):
            found = fst.nbest(observed, 6)
            assert found[0] == fst.decode(observed)
            assert [p.probability for p in found] == pytest.approx(
                sorted(expected.values())[::-1][:6]
            )
            assert [p.probability for p in found] == pytest.approx(
                [expected[tuple(p.output)] for p in found]
            )


def test_nbest_of_hmms():
    paths = wfst.read(GRAMMARS / "time-flies.hmm").nbest(TIME_FLIES, 20)
    assert [" ".join(path.output) for path in paths[:3]] == [
        "N N V DT N",
        "N V V DT N",
        "N V P DT N",
    ]
    assert (len(paths), sum(path.probability for path in paths)) == (8, pytest.approx(5.628e-6))
    hmm, scores = wfst.Hmm(*random_tables(0, 3, 2)), np.random.default_rng(0).normal(size=(4, 3))
    assert sum(path.probability for path in hmm.nbest(scores, 100)) == pytest.approx(
        math.exp(hmm.score(scores))
    )
    with pytest.raises(wfst.NoPathError):
        wfst.acceptor("ab").nbest("a", 2)
