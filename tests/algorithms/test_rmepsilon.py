import pytest

import wfst
from tests.algorithms.examples import SEMIRINGS
from tests.oracles import (
    assert_alike,
    machine,
    random_machine,
)


@SEMIRINGS
def test_epsilon_removal_keeps_the_relation_through_cycles(tier, semiring):
    for seed in range(60):
        fst = random_machine(seed, nulls="cycles", outputs="x", states=5)
        fst = fst.project("input") if seed % 2 else fst
        removed = fst.remove_epsilons(semiring=semiring)
        assert all(arc[2:4] != (None, None) for arc in removed.arcs())
        assert removed.trim().num_states == removed.num_states
        assert_alike(removed, fst, semiring)


def test_epsilon_removal_sums_a_heavy_loop_exactly_and_merges_like_arcs():
    arcs = [
        (0, 0, None, None, 0.99999),
        (0, 1, None, None, 1),
        (0, 2, "a", "a", 1),
        (1, 2, "a", "a", 2),
    ]
    (arc,) = machine(arcs, [2]).remove_epsilons().arcs()
    assert arc.probability == pytest.approx(3e5, rel=1e-9)
    with pytest.raises(wfst.DivergenceError, match="0 -> 0"):
        machine([(0, 0, None, None, 1)], [0]).remove_epsilons()
    with pytest.raises(wfst.LimitError, match="max_arcs="):
        wfst.union(*"abc").closure().remove_epsilons(max_arcs=2)
