from collections import defaultdict

import numpy as np
import pytest

import wfst
from tests.algorithms.examples import small_costs
from tests.oracles import (
    assert_alike,
    from_openfst,
    machine,
    to_openfst,
)
from wfst.semirings import COUNTING, LOG, TROPICAL


@pytest.mark.parametrize("outputs", [None, ["a", None], ["a", "a", "b", None]])
@pytest.mark.parametrize("cyclic", [False, True])
def test_minimization_reaches_openfst_s_number_of_states(tier, cyclic, outputs):
    pytest.importorskip("pywrapfst")
    for seed in range(60):
        fst = small_costs(
            seed, 2 + seed % 8, cyclic=cyclic, outputs=outputs, deterministic=True
        ).trim()
        if fst.num_states == 0:
            continue
        # A first symbol keeps paths from returning to the start, on which OpenFst spends a state.
        arcs = [("first", fst.start, "a", "a" if outputs is None else None, 0), *fst.arcs()]
        fst = machine(
            arcs, fst.final_costs, weights="cost", input_symbols="ab", output_symbols="ab"
        )
        ours, theirs = fst.minimize(), to_openfst(fst, "standard").minimize()
        assert ours.num_states == theirs.num_states()
        assert_alike(ours, from_openfst(theirs, fst), longest=4)
        assert ours.minimize().num_states == ours.num_states


def test_minimization_needs_no_convergent_sum_and_no_extra_start():
    for cost in (-1.0, 0.0, 1.0):
        twice = machine(
            [(0, 1, "a", "a", cost + 3), (1, 0, "a", "a", cost - 3)], {0: 5, 1: 2}, weights="cost"
        )
        for semiring in (LOG, TROPICAL):
            small = twice.minimize(semiring=semiring)
            assert small.num_states == 1
            assert [small.score("a" * n) for n in range(4)] == [
                twice.score("a" * n) for n in range(4)
            ]


def test_weights_that_differ_by_little_stay_apart_unless_a_tolerance_says_otherwise():
    def fork(extra):
        return (
            wfst.union("a", "b") + "x"
            | wfst.acceptor("ay", cost=1)
            | wfst.acceptor("by", cost=1 + extra)
        )

    assert (fork(1e-7).minimize().num_states, fork(1e-13).minimize().num_states) == (4, 3)
    assert fork(1e-7).minimize(tolerance=1e-3).num_states == 3


def test_a_minimal_lexicon_has_one_state_for_each_set_of_endings():
    random, endings = np.random.default_rng(0), defaultdict(set)
    words = {"".join(random.choice(list("abc"), random.integers(1, 9))) for _ in range(3000)}
    for word in words:
        for i in range(len(word) + 1):
            endings[word[:i]].add(word[i:])
    small = wfst.union(*sorted(words)).minimize()
    assert (small.num_states, small.path_sum(COUNTING)) == (
        len(set(map(frozenset, endings.values()))),
        len(words),
    )


def test_costs_whose_sum_overflows_get_a_clear_error():
    huge = wfst.Fst.from_arcs(
        [(0, 1, "a", "a", 1e308), (1, 2, "b", "b", 1e308)], start=0, finals=[2], weights="cost"
    )
    with pytest.raises(wfst.LimitError, match="scale the costs down"):
        huge.minimize()
