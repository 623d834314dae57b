"""Epsilon removal, determinization, minimization, pushing, pruning and equivalence."""

import math
from collections import defaultdict

import numpy as np
import pytest

import wfst
from tests.oracles import (
    assert_alike,
    from_openfst,
    machine,
    random_machine,
    relation,
    to_openfst,
    walks,
)
from wfst.semirings import COUNTING, LOG, REAL, TROPICAL

SEMIRINGS = pytest.mark.parametrize("semiring", [LOG, TROPICAL], ids=["log", "tropical"])


def small_costs(seed, states, *, cyclic, outputs=None, deterministic=False):
    """Whole costs from a small range, so that many states merge."""
    random, arcs = np.random.default_rng(seed), []
    for source in range(states):
        labels = (
            [x for x in "ab" if random.random() < 0.8]
            if deterministic
            else random.choice(list("ab"), 3).tolist()
        )
        for label in labels if cyclic or source < states - 1 else ():
            target = int(random.integers(0 if cyclic else source + 1, states))
            written = label if outputs is None else outputs[random.integers(len(outputs))]
            arcs.append((source, target, label, written, int(random.random() < 0.25)))
    finals = {
        s: int(random.integers(2))
        for s in range(states)
        if s == states - 1 or random.random() < 0.3
    }
    return machine(arcs, finals, start=0, weights="cost", input_symbols="ab", output_symbols="ab")


def functional(seed):
    """A nondeterministic transducer in which each input has one output, which may be longer."""
    random = np.random.default_rng(seed)

    def text(symbols, longest):
        return "".join(random.choice(list(symbols), random.integers(longest + 1)))

    pairs = {text("ab", 3): text("xy", 3) for _ in range(6)}
    crosses = [wfst.cross(a, b).weighted(cost=random.random()) for a, b in pairs.items()]
    return wfst.union(*crosses, *crosses[:2])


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


def test_functionality_agrees_with_enumeration(tier):
    answers = set()
    for seed in range(80):
        fst = random_machine(seed, nulls="chains", acyclic=True, outputs="x", inputs="abc")
        inputs = [read for read, _ in relation(fst)]
        answers.add(len(set(inputs)) == len(inputs))
        assert fst.is_functional() == (len(set(inputs)) == len(inputs))
    assert answers == {True, False}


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


def test_pruning_keeps_just_what_lies_on_a_good_path(tier):
    for seed in range(40):
        arcs = random_machine(seed, nulls="chains", acyclic=True, states=6)
        fst = machine(
            [(*a[:3], i, a.cost - 1) for i, a in enumerate(arcs.arcs())],
            arcs.final_costs,
            start=0,
            weights="cost",
        )
        paths = walks(fst)
        best = max((path.probability for path in paths), default=0)
        for beam in (0, 1.5, math.inf):
            good = {
                i
                for p in paths
                if p.probability >= best * math.exp(-beam) * (1 - 1e-12)
                for i in p.output
            }
            assert {arc.output for arc in fst.prune(beam=beam).arcs()} == good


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
