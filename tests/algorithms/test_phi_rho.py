"""Failure arcs and arcs for any other symbol, against a machine spelled out by their definition."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from tests.oracles import assert_alike, costs, machine, random_machine, random_sequence, strings
from wfst import FAILURE, OTHER
from wfst.semirings import REAL

SYMBOLS = "abcz"  # No machine names z.


def special(seed, *, others=True, acceptor=False):
    random, arcs = np.random.default_rng(seed), []
    for state in range(4):
        for read in ["a", "a", "b", "c", None, *[OTHER] * others]:
            if random.random() < 0.35 and (read is not None or state < 3):
                written = read if acceptor else random.choice([read, "x", None])
                target = int(random.integers(state + 1 if read is None else 0, 4))
                arcs.append(
                    (
                        state,
                        target,
                        read,
                        written,
                        random.choice([0, 0.05, 0.1, 0.15], p=[0.1, 0.3, 0.3, 0.3]),
                    )
                )
        if state < 3 and random.random() < 0.8:
            arcs.append(
                (state, int(random.integers(state + 1, 4)), FAILURE, None, random.uniform(0.2, 1))
            )
    finals = {
        state: random.uniform(0.1, 1) for state in range(4) if state == 3 or random.random() < 0.3
    }
    return machine(arcs, finals, start=0, input_symbols=["a", "b", "c", *[OTHER] * others, FAILURE])


def by_definition(fst):
    def arcs_for(state, symbol):
        leaving = [arc for arc in fst.arcs() if arc.source == state]
        for wanted in (symbol, OTHER):
            if own := [arc for arc in leaving if arc.input == wanted]:
                return [
                    (a.target, symbol if a.output == OTHER else a.output, a.probability)
                    for a in own
                ]
        lower = [(arcs_for(a.target, symbol), a.probability) for a in leaving if a.input == FAILURE]
        return [(target, written, p * q) for arcs, q in lower for target, written, p in arcs]

    def stop(state):
        if state in fst.final_costs:
            return math.exp(-fst.final_costs[state])
        return sum(
            a.probability * stop(a.target)
            for a in fst.arcs()
            if (a.source, a.input) == (state, FAILURE)
        )

    arcs = [(s, t, x, y, p) for s in fst.states for x in SYMBOLS for t, y, p in arcs_for(s, x)]
    arcs += [arc for arc in fst.arcs() if arc.input is None]
    return machine(arcs, {s: stop(s) for s in fst.states}, start=fst.start, input_symbols=SYMBOLS)


def restricted(fst):
    return wfst.union(*SYMBOLS).closure().minimize() @ fst


def test_back_off_is_exact_where_an_epsilon_arc_is_not(tier):
    def model(label):
        return machine(
            [
                ("h", "end", "w", "w", 0.1),
                ("h", "uni", label, None, 1.8),
                ("uni", "end", "w", "w", 0.5),
                ("uni", "end", "v", "v", 0.5),
            ],
            ["end"],
        )

    exact, loose = model(FAILURE), model(None)
    assert math.exp(exact.score("w")) == pytest.approx(0.1) == ("w" @ exact).path_sum(REAL)
    assert (math.exp(loose.score("w")), loose.decode("w").probability) == pytest.approx((1.0, 0.9))
    assert exact.decode("v").states == ["h", "uni", "end"]
    assert exact.trellis("v").arc_counts.tolist() == pytest.approx([0, 1, 0, 1])
    assert exact.path_sum(REAL) == pytest.approx(1)
    assert exact.check() == []


def test_the_trellis_follows_the_definition(tier):
    possible = 0
    for seed in range(120):
        fst = special(seed)
        symbols = SYMBOLS if any(arc.input == OTHER for arc in fst.arcs()) else "abc"
        plain, observed = by_definition(fst), random_sequence(seed, symbols, 3)
        ours, theirs = fst.trellis(observed), plain.trellis(observed)
        assert fst.score(observed) == pytest.approx(plain.score(observed))
        assert_allclose(ours.forward, theirs.forward)
        assert_allclose(ours.backward, theirs.backward)
        if theirs.probability:
            possible += 1
            assert_allclose(ours.posteriors, theirs.posteriors, atol=1e-12)
            assert_allclose(ours.pairwise_posteriors, theirs.pairwise_posteriors, atol=1e-12)
            found, expected = (
                {tuple(p.output): p.cost for p in m.nbest(observed, 999)} for m in (fst, plain)
            )
            assert found == pytest.approx(expected)
    assert possible > 50


def test_counts_are_derivatives_for_failure_arcs_and_final_weights_too(tier):
    checked = 0
    for seed in range(30):
        fst, observed = special(seed), random_sequence(seed, "abc", 3)
        if (base := fst.score(observed)) == -math.inf:
            continue
        trellis = fst.trellis(observed)
        for i, count in enumerate(trellis.arc_counts):
            arcs = [
                arc._replace(cost=arc.cost - 1e-6 * (k == i)) for k, arc in enumerate(fst.arcs())
            ]
            nudged = machine(
                arcs, fst.final_costs, start=0, weights="cost", input_symbols=fst.input_symbols
            )
            assert count == pytest.approx((nudged.score(observed) - base) / 1e-6, abs=1e-4)
            checked += count > 0 and arcs[i].input == FAILURE
        stopping = [
            state for state, count in zip(fst.states, trellis.final_counts, strict=True) if count
        ]
        assert (set(stopping) <= fst.final_costs.keys(), trellis.final_counts.sum()) == (
            True,
            pytest.approx(1),
        )
    assert checked > 15


def test_score_matrices_back_off_label_by_label(tier):
    for seed in range(20):
        fst, scores = special(seed, others=False), np.random.default_rng(seed).normal(size=(2, 3))
        logs = [
            fst.score(text) + sum(scores[t, "abc".index(x)] for t, x in enumerate(text))
            for text in strings("abc", 2)[4:]
        ]
        assert fst.score(scores) == pytest.approx(np.logaddexp.reduce(logs))


@pytest.mark.filterwarnings("ignore:the machines have no symbol")
def test_composition_on_either_side_follows_the_definition(tier):
    for seed in range(30):
        fst, plain = (
            special(seed),
            random_machine(seed, nulls="chains", inputs="abcz", outputs="abcz"),
        )
        assert_alike(plain @ fst, plain @ by_definition(fst), longest=2)
        for left in (fst, special(seed, acceptor=True)):
            assert_alike(restricted(left @ plain), by_definition(left) @ plain, longest=2)
        other = special(seed + 500, acceptor=True)
        assert_alike(restricted(other @ fst), by_definition(other) @ by_definition(fst), longest=2)


OPERATIONS = {
    "trim": wfst.Fst.trim,
    "union": lambda fst: fst | "cz",
    "concat": lambda fst: fst + fst,
    "closure": lambda fst: fst.weighted(probability=0.1).closure(),
    "reverse": wfst.Fst.reverse,
    "project": lambda fst: fst.project("input"),
    "epsilons": wfst.Fst.remove_epsilons,
    "failures": wfst.Fst.remove_failures,
    "optimize": wfst.Fst.optimize,
    "push": wfst.Fst.push,
    "prune": lambda fst: fst.prune(beam=math.inf),
    "difference": lambda fst: fst.project("input") - ("a" + wfst.acceptor([OTHER]).closure()),
    "subtrahend": lambda fst: wfst.union(*SYMBOLS).closure() - fst.project("input"),
}


@pytest.mark.parametrize("name", OPERATIONS)
@pytest.mark.filterwarnings("ignore:the machines have no symbol")
def test_every_operation_keeps_the_meaning(name):
    for seed in range(15):
        fst, operate = special(seed), OPERATIONS[name]
        assert_alike(
            operate(by_definition(fst)), restricted(operate(fst)), tolerance=1e-7, longest=2
        )


def test_path_questions_inversion_and_sampling_see_through_failure_arcs():
    for seed in range(20):
        fst = special(seed, others=False)
        plain = by_definition(fst)
        assert fst.path_sum(REAL) == pytest.approx(plain.path_sum(REAL))
        assert [p.cost for p in fst.shortest_paths(5)] == pytest.approx(
            [p.cost for p in plain.shortest_paths(5)]
        )
        assert costs(fst.invert()) == pytest.approx(costs(plain.invert()))
        assert fst.equivalent(plain)
        if plain.path_sum(REAL):
            assert (
                plain.score_batch([p.input for p in fst.sample_batch(20, seed=0)]) > -math.inf
            ).all()


def test_other_copies_symbols_that_the_machine_has_never_seen():
    shout = machine([(0, 0, "a", "A", 1), (0, 0, OTHER, OTHER, 1)], [0])
    assert (
        "".join(shout.decode("naïve 😀").output)
        == "nAïve 😀"
        == "".join(("naïve 😀" @ shout).shortest_path().output)
    )
    assert "".join((shout @ shout.relabel({"a": "n"})).minimize().decode("nab").output) == "AAb"


@pytest.mark.parametrize(
    ("arcs", "message"),
    [
        ([(0, 1, FAILURE, None, 1), (0, 2, FAILURE, None, 1)], "state 0 has two failure arcs"),
        ([(0, 1, FAILURE, None, 1), (1, 0, FAILURE, None, 1)], "form a cycle"),
        ([(0, 1, FAILURE, "x", 1)], "writes a symbol"),
        ([(0, 1, "a", OTHER, 1)], "without reading it"),
    ],
)
def test_misuse_is_refused(arcs, message):
    with pytest.raises(wfst.InputError, match=message):
        machine(arcs, [1])
