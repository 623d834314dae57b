"""Users' semirings, the two that ship on the protocol, and shortest distances."""

import math
from fractions import Fraction

import numpy as np
import pytest

import wfst
from tests.oracles import machine, matrices, random_machine, walks
from wfst.semirings import BOOLEAN, COUNTING, LOG, REAL, TROPICAL, Expectation, KBest

BY_SYMBOL = {
    None: np.eye(2),
    "a": np.array([[0.5, 0.5], [0, 1]]),
    "b": np.array([[1, 0], [0.7, 0.3]]),
}


class Probability:
    zero, one = 0.0, 1.0

    def plus(self, a, b):
        return a + b

    def times(self, a, b):
        return a * b

    def weight(self, cost):
        return math.exp(-cost)


class Exact(Probability):
    zero, one = Fraction(0), Fraction(1)

    def weight(self, cost):
        return Fraction(math.exp(-cost)).limit_denominator(10**9)

    def star(self, a):
        return 1 / (1 - a)


class Matrices(Probability):
    """Not commutative: each input symbol has a matrix of its own."""

    zero, one = np.zeros((2, 2)), np.eye(2)

    def times(self, a, b):
        return a @ b

    def weight(self, cost):
        return math.exp(-cost) * self.one

    def arc_weight(self, arc):
        return arc.probability * BY_SYMBOL[arc.input]


class SolvedMatrices(Matrices):
    def star(self, a):
        return np.linalg.inv(self.one - a)


@pytest.mark.parametrize("semiring", [Probability(), Exact()])
def test_a_users_semiring_sums_cycles_with_or_without_star(semiring):
    assert isinstance(semiring, wfst.semirings.Semiring)
    for seed in range(30):
        fst = random_machine(seed, nulls="cycles", states=5)
        assert float(fst.path_sum(semiring)) == pytest.approx(fst.path_sum(REAL), rel=1e-7)


@pytest.mark.parametrize("semiring", [Matrices(), SolvedMatrices()])
def test_times_need_not_commute(semiring):
    for seed in range(20):
        fst = random_machine(seed, nulls="cycles")
        start, by_symbol, finals = matrices(fst)
        blocks = sum(np.kron(arcs, BY_SYMBOL[s]) for s, arcs in by_symbol.items())
        beyond = np.linalg.solve(np.eye(len(blocks)) - blocks, np.kron(finals[:, None], np.eye(2)))
        assert fst.path_sum(semiring) == pytest.approx(np.kron(start, np.eye(2)) @ beyond)
        assert np.vstack(
            list(fst.shortest_distances(semiring, reverse=True).values())
        ) == pytest.approx(beyond)


def test_a_sum_that_has_no_limit_names_its_cycle():
    loop = machine([("s", "s", "a", "a", 1)], ["s"])
    for semiring in (Probability(), Exact()):
        with pytest.raises(wfst.DivergenceError, match="s -> s"):
            loop.path_sum(semiring)
    with pytest.raises(wfst.InputError, match="not a semiring"):
        loop.path_sum("log")


def test_the_shipped_semirings_give_the_same_through_the_protocol():
    class PlainKBest(KBest):
        pass

    class PlainExpectation(Expectation):
        pass

    for seed in range(25):
        fst, parts = (
            random_machine(seed, nulls="cycles"),
            {"value": lambda arc: arc.input == "a", "final": math.sin},
        )
        assert fst.path_sum(KBest(5)) == pytest.approx(fst.path_sum(PlainKBest(5)))
        assert fst.path_sum(Expectation(**parts)) == pytest.approx(
            fst.path_sum(PlainExpectation(**parts))
        )


def test_entropy_expected_length_and_k_best_agree_with_enumeration():
    for seed in range(30):
        fst = random_machine(seed, nulls="chains", acyclic=True, states=6)
        if paths := walks(fst):
            weights = np.array([path.probability for path in paths])
            shares = weights / weights.sum()
            assert fst.entropy() == pytest.approx(-shares @ np.log(shares), abs=1e-12)
            assert fst.expected_length() == pytest.approx(shares @ [len(p.input) for p in paths])
            assert fst.expected_length("output") == pytest.approx(
                shares @ [len(p.output) for p in paths]
            )
            assert fst.path_sum(KBest(3)) == pytest.approx(tuple(np.sort(-np.log(weights))[:3]))
    coin = machine([(0, 0, "a", "a", 0.5)], {0: 0.5})
    assert (coin.entropy(), coin.expected_length()) == pytest.approx((2 * math.log(2), 1))


def test_shortest_distances_cover_every_state(tier):
    for seed in range(30):
        fst = random_machine(seed, nulls="cycles", states=6)
        start, by_symbol, finals = matrices(fst)
        star = np.linalg.inv(np.eye(len(start)) - sum(by_symbol.values()))
        assert list(fst.shortest_distances(REAL).values()) == pytest.approx(start @ star)
        assert list(fst.shortest_distances(REAL, reverse=True).values()) == pytest.approx(
            star @ finals
        )
        assert list(fst.shortest_distances(BOOLEAN).values()) == (start @ star > 1e-12).tolist()
        for semiring in (LOG, TROPICAL):
            assert fst.shortest_distances(semiring, reverse=True)[0] == pytest.approx(
                fst.path_sum(semiring)
            )
    assert wfst.union("a", "b").closure(5, 5).shortest_distances(COUNTING, reverse=True)[0] == 32
    assert wfst.Fst().shortest_distances(reverse=True) == {}
