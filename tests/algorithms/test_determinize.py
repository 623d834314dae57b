import numpy as np
import pytest

import wfst
from tests.algorithms.examples import SEMIRINGS, small_costs
from tests.oracles import (
    assert_alike,
    random_machine,
    relation,
    to_openfst,
)


def functional(seed):
    """A nondeterministic transducer in which each input has one output, which may be longer."""
    random = np.random.default_rng(seed)

    def text(symbols, longest):
        return "".join(random.choice(list(symbols), random.integers(longest + 1)))

    pairs = {text("ab", 3): text("xy", 3) for _ in range(6)}
    crosses = [wfst.cross(a, b).weighted(cost=random.random()) for a, b in pairs.items()]
    return wfst.union(*crosses, *crosses[:2])


@SEMIRINGS
def test_acyclic_acceptors_determinize_and_minimize(tier, semiring):
    for seed in range(50):
        fst = random_machine(seed, nulls="chains", acyclic=True, states=7).project("input")
        for result in (fst.determinize(semiring=semiring), fst.minimize(semiring=semiring)):
            assert result.is_deterministic()
            assert_alike(result, fst, semiring, longest=6)


@SEMIRINGS
def test_functional_transducers_determinize_and_minimize(tier, semiring):
    for seed in range(25):
        fst = functional(seed)
        assert fst.is_functional()
        for result in (fst.determinize(semiring=semiring), fst.minimize(semiring=semiring)):
            keys = [(arc.source, arc.input) for arc in result.arcs()]
            assert len(set(keys)) == len(keys)
            assert_alike(result, fst, semiring)


def test_cyclic_acceptors_determinize_as_in_openfst(tier):
    pywrapfst, done = pytest.importorskip("pywrapfst"), 0
    for seed in range(60):
        fst = small_costs(seed, 4, cyclic=True)
        try:
            ours = fst.determinize(max_states=300)
        except wfst.LimitError:
            continue
        assert (
            ours.num_states
            == pywrapfst.determinize(to_openfst(fst.trim(), "standard")).num_states()
        )
        assert_alike(ours, fst, longest=4)
        done += 1
    assert done > 20


def test_costs_that_drift_apart_hit_the_limit_with_the_reason():
    b = wfst.acceptor("b")
    fst = "a" + b.weighted(cost=1).closure() + "c" | "a" + b.weighted(cost=2).closure() + "d"
    with pytest.raises(
        wfst.LimitError, match=r"1,000,000 states \(max_states= .*each further 'b'.*costs drift"
    ):
        fst.determinize()
    with pytest.raises(wfst.LimitError, match="max_memory="):
        fst.determinize(max_memory=100_000)
    assert_alike(fst.optimize(), fst, longest=5)


def test_outputs_that_drift_apart_and_sheer_size_have_their_own_reasons():
    fst = wfst.cross("a", "x").closure() + "c" | wfst.cross("a", "y").closure() + "d"
    with pytest.raises(wfst.LimitError, match="outputs drift"):
        fst.determinize()
    ab = wfst.union("a", "b")
    with pytest.raises(wfst.LimitError, match="exponentially"):
        (ab.closure() + "a" + ab.closure(20, 20)).determinize(max_states=5000)


def test_two_outputs_for_one_input_are_shown(tier):
    fst = "p" + (wfst.cross("a", "x") | wfst.cross("a", "y")) + "q"
    with pytest.raises(wfst.InputError, match="input 'paq' has two outputs, 'pxq' and 'pyq'"):
        fst.determinize()
    with pytest.raises(wfst.InputError, match="input 'a' has two outputs, 'x' and 'y'"):
        (wfst.cross("a", "x") | wfst.cross("a", "y")).determinize()
    assert relation(fst.optimize()) == relation(fst)


def test_epsilons_stay_as_a_symbol_on_request_or_when_removing_them_is_ruinous():
    words = wfst.string_map([([f"w{i}", f"v{i}"],) for i in range(600)]).closure()
    with pytest.warns(wfst.WfstWarning, match="epsilon was treated as a symbol"):
        kept = words.determinize()
    assert kept.num_arcs == words.determinize(epsilons="keep").num_arcs < 2000
    assert words.determinize(epsilons="remove").is_deterministic()


def test_functionality_agrees_with_enumeration(tier):
    answers = set()
    for seed in range(80):
        fst = random_machine(seed, nulls="chains", acyclic=True, outputs="x", inputs="abc")
        inputs = [read for read, _ in relation(fst)]
        answers.add(len(set(inputs)) == len(inputs))
        assert fst.is_functional() == (len(set(inputs)) == len(inputs))
    assert answers == {True, False}
