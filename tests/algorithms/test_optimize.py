import pytest

import wfst
from tests.algorithms.examples import SEMIRINGS
from tests.oracles import (
    assert_alike,
    machine,
    random_machine,
)
from wfst.algorithms.determinize import driver
from wfst.algorithms.determinize.kernels import NUM_MOVES
from wfst.core.kernel import run_slice


@SEMIRINGS
def test_optimize_keeps_any_relation(semiring):
    for seed in range(30):
        fst = random_machine(seed, nulls="cycles", states=3)
        assert_alike(fst.optimize(semiring=semiring), fst, semiring, tolerance=1e-7)
    divergent = machine([(0, 0, None, None, 2), (0, 1, "a", "b", 1)], [1])
    assert divergent.optimize(semiring=semiring).num_arcs == 2
    assert (
        wfst.Fst().optimize().num_states
        == wfst.Fst().minimize().determinize().push().num_states
        == 0
    )


def test_costs_that_drift_apart_on_cycles_are_given_up_on_after_a_few_passes(monkeypatch):
    moves = []

    def counting(function, steps, graph, subsets, strings, buffer, result):
        run_slice(function, steps, graph, subsets, strings, buffer, result)
        moves.append(result.cursor[NUM_MOVES])

    monkeypatch.setattr(driver, "run_slice", counting)
    monkeypatch.setenv("WFST_JIT", "never")
    loops = [(q, q, x, x, 2.0 ** -(q + i % 3)) for q in (1, 2) for i, x in enumerate("abcdefgh")]
    fst = machine([(0, 1, "a", "a", 1), (0, 2, "a", "a", 1), *loops], [1, 2])
    optimized = fst.optimize()
    assert max(moves) < 30_000
    assert optimized.num_states <= 4
    assert optimized.score("abc") == pytest.approx(fst.score("abc"))


def test_weighted_cycles_that_can_be_determinized_still_are():
    words = wfst.union(*(wfst.string_map([(w, w, len(w))], weights="cost") for w in ("ab", "acd")))
    optimized = words.closure().optimize()
    assert (optimized.num_states, optimized.num_arcs) == (3, 4)


@SEMIRINGS
def test_the_closure_of_a_large_union_has_one_state(semiring):
    letters = [chr(0x4E00 + i) for i in range(500)]
    fst = wfst.union(*(wfst.acceptor(x, cost=7 + i % 3) for i, x in enumerate(letters))).closure()
    optimized = fst.optimize(semiring=semiring)
    assert (optimized.num_states, optimized.num_arcs) == (1, 500)
    assert optimized.score("".join(letters[:3])) == pytest.approx(fst.score("".join(letters[:3])))
