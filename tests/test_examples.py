"""The worked examples in `grammars/`, whose answers were found by listing all paths."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from tests.oracles import GRAMMARS, TIME_FLIES, machine, walks
from wfst.semirings import COUNTING, REAL

NULL_ARC_COUNTS = {
    ("a", "a1"): 0.592179, ("a", "a2"): 0.435754, ("a", "a4"): 0.972067, ("a", "a5"): 1,
    ("b", "a1"): 0.245810, ("b", "a2"): 0.201117, ("b", "a4"): 0.553073, ("b", "a5"): 0,
    (None, "a3"): 0.363128,
}  # fmt: skip
NULL_ARC_CURVE = {0: 0.00863233, 1: 0.02438536, 2: 0.02508388, 99: 0.03125004, 599: 0.03703704}


def sentence(words):
    return machine([(i, i + 1, word, word, 1) for i, word in enumerate(words)], [len(words)])


def null_arc_hmm():
    transitions = {1: {1: 1 / 3, 2: 1 / 3}, 2: {2: 0.5, 3: 0.5}}
    emissions = {(i, j): {"a": 0.5, "b": 0.5} for i in transitions for j in transitions[i]}
    return wfst.Hmm({1: 1}, transitions, emissions, nulls={1: {2: 1 / 3}}, stop={3: 1})


def test_time_flies(kernel):
    hmm = wfst.read(GRAMMARS / "time-flies.hmm")
    for model in (hmm, hmm.compile()):
        assert math.exp(model.score(TIME_FLIES)) == pytest.approx(5.628e-6)
        best = model.decode(TIME_FLIES)
        assert best.log_probability / math.log(10) == pytest.approx(-5.774691, abs=1e-6)
        assert best.states == ["BOS", "N", "N", "V", "DT", "N"]
    lattice = sentence(TIME_FLIES) @ hmm
    assert (lattice.path_sum(COUNTING), lattice.path_sum(REAL)) == (8, pytest.approx(5.628e-6))
    top = sorted(walks(lattice), key=lambda walk: -walk.probability)[:3]
    assert {" ".join(walk.output): walk.probability for walk in top} == pytest.approx(
        {"N N V DT N": 1.68e-6, "N V V DT N": 1.68e-6, "N V P DT N": 1.26e-6}
    )


def test_null_arc_paths_and_counts(tier):
    fst = wfst.read(GRAMMARS / "null-arc.att")
    assert (sentence("abaa") @ fst).path_sum(COUNTING) == 7
    assert fst.decode("abaa").probability == pytest.approx(1 / 384)
    labels = [(arc.input, arc.output) for arc in fst.arcs()]
    counts = dict(zip(labels, fst.trellis("abaa").arc_counts, strict=True))
    assert counts == pytest.approx(NULL_ARC_COUNTS, abs=1e-6)


@pytest.mark.parametrize("make", [null_arc_hmm, lambda: wfst.read(GRAMMARS / "null-arc.att")])
def test_null_arc_training_curve(tier, make):
    curve = np.exp(wfst.train(make(), ["abaa"], iterations=599).log_likelihoods)
    assert_allclose(curve[list(NULL_ARC_CURVE)], list(NULL_ARC_CURVE.values()), atol=5e-9)


def test_two_coins(kernel):
    fst = wfst.read(GRAMMARS / "two-coins.att")
    assert np.exp(fst.score_batch(["HHTT", "HTHT"])) == pytest.approx([0.0648, 0.0018])
    assert fst.decode("HTHT").output == ["coin1", "coin1", "coin2", "coin1"]
    faces = {(i, j): {"HT"[j - 1]: 1} for i in (1, 2) for j in (1, 2)}
    seen = wfst.Hmm({1: 1}, {1: {1: 0.9, 2: 0.1}, 2: {1: 0.2, 2: 0.8}}, faces)
    assert seen.is_observable()
    assert math.exp(seen.score("HHTT")) == pytest.approx(0.0648)
    hidden = wfst.Hmm([0.7, 0.3], [[0.7, 0.3]] * 2, [[0.9, 0.1], [0.2, 0.8]], symbols="HT")
    assert not hidden.is_observable()
    assert math.exp(hidden.score("HTTT")) == pytest.approx(0.69 * 0.31**3)
