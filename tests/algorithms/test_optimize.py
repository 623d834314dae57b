import wfst
from tests.algorithms.examples import SEMIRINGS
from tests.oracles import (
    assert_alike,
    machine,
    random_machine,
)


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
