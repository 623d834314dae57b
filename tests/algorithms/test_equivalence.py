import pytest

import wfst
from tests.algorithms.examples import SEMIRINGS
from tests.oracles import (
    random_machine,
    relation,
)
from wfst.semirings import TROPICAL


@SEMIRINGS
def test_equivalence_agrees_with_the_relations_of_acyclic_machines(semiring):
    for seed in range(25):
        fst = random_machine(seed, nulls="chains", acyclic=True)
        assert fst.equivalent(
            fst.reverse().optimize(semiring=semiring).reverse(), semiring=semiring
        )
        assert fst.equivalent(fst.push(labels=True), semiring=semiring)
        assert fst.equivalent(fst.weighted(cost=1e-5), semiring=semiring) == (not relation(fst))
        assert fst.equivalent(fst | fst, semiring=semiring) == (
            semiring is TROPICAL or not relation(fst)
        )


def test_equivalence_of_cyclic_machines_is_proved_refuted_or_said_to_rest_on_samples():
    a = wfst.acceptor("a")
    assert not a.closure().equivalent(a.closure(0, 300) | a.closure(302))
    early = wfst.cross("a", "x").closure() + "c" | wfst.cross("a", "y").closure() + "d"
    assert (wfst.cross("", "z") + early).equivalent((wfst.cross("", "z") + early).push(labels=True))
    assert not early.closure().equivalent(early.plus())
    both = wfst.cross("a", "x") | wfst.cross("a", "y")
    delayed = wfst.cross("a", "") + (wfst.cross("", "x") | wfst.cross("", "y"))
    with pytest.warns(wfst.WfstWarning, match="could not be proved"):
        assert both.closure().equivalent(delayed.closure())
    assert not both.closure().equivalent((delayed | wfst.cross("aa", "")).closure())
