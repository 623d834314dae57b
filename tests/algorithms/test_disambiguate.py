"""Disambiguation leaves one path for each input, with the right weight and output."""

import math
import random
from pathlib import Path

import pytest

import wfst
from tests.oracles import (
    assert_alike,
    from_openfst,
    machine,
    random_machine,
    strings,
    to_openfst,
    walks,
)
from wfst.semirings import COUNTING, LOG, TROPICAL

OPENFST = Path(__file__).parents[3] / "shared" / "data" / "openfst"


def with_even_loops(seed, outputs):
    """A cyclic machine whose paths for one input differ in cost by a bounded amount."""
    rng, arcs = random.Random(seed), []
    heights = [rng.randrange(3) for _ in range(4)]
    for _ in range(9):
        source, target, read = rng.randrange(4), rng.randrange(4), rng.choice("ab")
        read = None if source < target and rng.random() < 0.3 else read
        cost = 0.7 * bool(read) + 0.1 * (heights[target] - heights[source])
        arcs.append((source, target, read, rng.choice(outputs) if outputs else read, cost))
    return machine(arcs, {s: rng.random() for s in rng.sample(range(4), 2)}, weights="cost")


def assert_one_path_each(result, fst, combine):
    for text in strings("ab", 4):
        paths, kept = walks(fst, text), walks(result, text)
        assert len(kept) == bool(paths)
        if paths:
            assert kept[0].probability == pytest.approx(combine(w.probability for w in paths))
            best = max(w.probability for w in paths) * (1 - 1e-9) * (combine is max)
            assert kept[0].output in [w.output for w in paths if w.probability >= best]


@pytest.mark.parametrize("seed", range(40))
def test_each_input_gets_the_weight_of_all_its_paths(seed, tier):
    fst = random_machine(seed, nulls="chains", acyclic=True, states=7, outputs="x")
    for each in (fst.project("input"), *[fst] * fst.is_functional()):
        assert_one_path_each(each.disambiguate(), each, sum)
        assert_one_path_each(each.disambiguate(semiring=TROPICAL), each, max)
    cyclic = with_even_loops(seed, None)
    assert_one_path_each(cyclic.disambiguate(), cyclic, max)


@pytest.mark.parametrize("seed", range(60))
def test_best_output_keeps_the_best_path_of_each_input(seed):
    finite = random_machine(seed, nulls="chains", acyclic=True, states=7)
    for fst in finite, with_even_loops(seed, ["x", "y", None]):
        assert_one_path_each(fst.disambiguate(best_output=True), fst, max)


def test_paths_that_align_one_pair_differently_are_summed():
    early, late = (
        wfst.cross("", "xy") + wfst.cross("ab", ""),
        wfst.cross("ab", "") + wfst.cross("", "xy"),
    )
    fst = (early.weighted(probability=0.25) | late | wfst.cross("ab", "xy") | "b").closure()
    assert_one_path_each(fst.disambiguate(), fst, sum)


def test_an_unambiguous_machine_with_no_deterministic_form_keeps_its_size():
    arcs = [(0, 1, "a", 1), (0, 2, "a", 2), (1, 1, "b", 3), (2, 2, "b", 4), (1, 3, "c", 0)]
    arcs = [(s, t, a, a, cost) for s, t, a, cost in [*arcs, (2, 3, "d", 0)]]
    fst = machine(arcs, [3], weights="cost")
    with pytest.raises(wfst.LimitError):
        fst.determinize(max_states=100)
    assert fst.disambiguate().num_states == 4
    assert_alike((fst | fst).disambiguate(semiring=LOG), fst.weighted(cost=-math.log(2)), LOG)


def test_a_late_symbol_does_not_blow_up():
    letter = wfst.union("a", "b")
    late = letter.closure() + "a" + letter**40
    result = (late | late).disambiguate()
    assert result.num_states < 200
    assert (letter**45 @ result).path_sum(COUNTING) == 2**44


def test_what_cannot_be_done_is_refused_by_name():
    loops = wfst.acceptor("a", cost=1).closure() | wfst.acceptor("a", cost=2).closure()
    with pytest.raises(wfst.LimitError, match="max_states"):
        loops.disambiguate(max_states=500)
    with pytest.raises(wfst.InputError, match="best_output"):
        wfst.cross("a", wfst.union("x", "y")).disambiguate()
    with pytest.raises(wfst.InputError, match="semiring"):
        loops.disambiguate(best_output=True, semiring=LOG)
    with pytest.raises(wfst.DivergenceError):
        wfst.cross("", "x").weighted(cost=-1).closure().disambiguate(best_output=True)


def test_of_endless_outputs_the_best_is_kept():
    fst = wfst.cross("", "x").weighted(cost=1).plus() + "a" + wfst.cross("", "y").closure()
    assert [path.output for path in fst.disambiguate(best_output=True).paths()] == [["x", "a"]]


def test_any_other_symbol_is_copied_from_its_own_place():
    copy, drop = wfst.acceptor(wfst.OTHER), wfst.cross(wfst.OTHER, "")
    fst = (copy + drop).weighted(cost=1) | drop + copy | wfst.cross("ab", "c").weighted(cost=-1)
    assert not (copy + drop | drop + copy).is_functional()
    best = fst.disambiguate(best_output=True)
    found = [[path.output for path in (text @ best).paths()] for text in ("pq", "ab", "ba")]
    assert found == [[["q"]], [["c"]], [["a"]]]


@pytest.mark.parametrize("seed", range(20))
def test_acceptors_agree_with_openfst(seed):
    pywrapfst = pytest.importorskip("pywrapfst")
    fst = with_even_loops(seed, None).remove_epsilons()
    peer = pywrapfst.disambiguate(to_openfst(fst, "standard"), delta=1e-5)
    assert_alike(fst.disambiguate(), from_openfst(peer, fst), tolerance=1e-3, longest=5)


@pytest.mark.skipif(not OPENFST.exists(), reason="needs OpenFst's test machines")
@pytest.mark.parametrize(
    "name", ["determinize/d1", "determinize/d3", "determinize/d5", "shortest-path/sp1"]
)
def test_openfsts_machines_keep_their_best_costs(name):
    fst = wfst.read(OPENFST / f"{name}.fst")
    result = fst.disambiguate(best_output=True)
    assert result.is_functional()
    assert_alike(result.project("input"), fst.project("input"), TROPICAL, 1e-4, longest=5)
