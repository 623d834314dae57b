import numpy as np
import pytest

from tests.algorithms.examples import SEMIRINGS
from tests.oracles import (
    assert_alike,
    machine,
    random_machine,
)
from wfst.semirings import REAL


@SEMIRINGS
def test_pushing_keeps_the_relation_and_evens_out_every_state_but_the_start(semiring):
    for seed in range(30):
        fst = random_machine(seed, nulls="cycles")
        pushed = fst.push(semiring=semiring)
        beyond = pushed.shortest_distances(semiring, reverse=True)
        assert [cost for s, cost in beyond.items() if s != pushed.start] == pytest.approx(
            [0] * (len(beyond) - 1 if beyond else 0), abs=1e-9
        )
        late = fst.push(semiring=semiring, to="final")
        assert (
            np.ptp(
                [
                    0,
                    *(
                        c - late.shortest_distances(semiring)[late.start]
                        for c in late.shortest_distances(semiring).values()
                    ),
                ]
            )
            < 1e-9
        )
        for other in (pushed, late, fst.push(labels=True), fst.push(labels=True, to="final")):
            assert_alike(other, fst, semiring)


def test_labels_are_pushed_as_far_as_they_are_certain(tier):
    fst = machine([(0, 1, "a", None, 1), (1, 2, "b", "x", 1), (1, 2, "c", "x", 1)], [2])
    assert [arc.output for arc in fst.push(labels=True).arcs()] == ["x", None, None]


def test_normalizing_divides_by_the_total():
    for seed in range(30):
        fst = random_machine(seed, nulls="cycles")
        if total := fst.path_sum(REAL):
            assert fst.normalize().check() == []
            assert_alike(fst.normalize(), fst.weighted(probability=1 / total))
