"""What an update does with the counts: what sums to 1, ties, locks and priors."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import wfst
from tests.oracles import machine, random_stages, random_tables
from tests.training.test_cascades import EXAMPLES, possible_examples, probabilities
from wfst import Cascade


def sums(names, mode):
    """The matrix whose rows pick the parameters that are to sum to 1."""
    rows = []
    for state in {(name.stage, name.source) for name in names}:
        own = np.array([(name.stage, name.source) == state for name in names])
        is_arc = np.array([name.kind == "arc" for name in names])
        if mode in ("joint", "arcs"):
            rows.append(own & (is_arc | (mode == "joint")))
            continue
        labels = np.array([getattr(name, mode[6:]) or "" for name in names])
        rows += [own & is_arc & np.isin(labels, ["", x]) for x in set(labels[own]) - {""}]
        rows.append(own & (labels == ""))
    return np.array(rows, float)


@pytest.mark.parametrize("mode", ["joint", "given-input", "given-output"])
def test_an_update_is_the_optimum_that_a_general_solver_finds(mode):
    for seed in range(8):
        model, random = Cascade(*random_stages(seed)), np.random.default_rng(seed)
        names, old = wfst.parameters(model), probabilities(model)
        examples, live = possible_examples(model, EXAMPLES), old > 0
        keys = np.where(live, random.integers(3 + 9 * (seed % 3), size=len(old)), 99)
        locked = (random.random(len(old)) < 0.15) & (keys > 2)
        options = {"tied": [k if k <= 2 else None for k in keys.tolist()], "locked": locked}
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(wfst.training.trainer, "warn", lambda message: None)
            result = wfst.train(
                model, examples, iterations=1, normalize=mode, **options, pseudocount=0.1
            )
        new, moves = probabilities(result.model), live & ~locked
        counts = (wfst.expected_counts(model, examples) + 0.1)[moves]
        spread = np.unique(
            np.where(keys <= 2, keys, 3 + np.arange(len(old)))[moves], return_inverse=True
        )[1]
        rows = sums(names, mode)

        def whole(logs, moves=moves, spread=spread, old=old):
            values = old.copy()
            values[moves] = np.exp(logs)[spread]
            return values

        best = minimize(
            lambda logs, counts=counts, spread=spread: -counts @ logs[spread],
            np.full(spread.max() + 1, -5.0),
            method="SLSQP",
            bounds=[(-30, 0.1)] * (spread.max() + 1),
            constraints={"type": "ineq", "fun": lambda logs, rows=rows: 1 - rows @ whole(logs)},
            options={"ftol": 1e-13, "maxiter": 500},
        )
        assert_allclose(new, whole(best.x), atol=2e-5)
        assert (rows @ new).max() < 1 + 1e-12
        assert new[locked].tolist() == old[locked].tolist()


def test_a_channel_with_insertions_becomes_a_conditional_distribution():
    arcs = [(0, 0, a, b, 0.1) for a in ("a", "b", None) for b in ("x", "y", None) if a or b]
    pairs = [("ab", "x"), ("a", "xy"), ("bba", "yy"), ("", "x")]
    channel = wfst.train(machine(arcs, {0: 0.5}), pairs, normalize="given-output").model
    for hidden in ("", "x", "yx"):
        assert (channel @ hidden).path_sum(wfst.semirings.REAL) == pytest.approx(1)
    assert channel.check() == []


def test_a_locked_arc_keeps_its_mass_and_the_rest_share_what_is_left():
    fst = machine([(0, 1, x, x, p) for x, p in zip("abc", (0.5, 0.25, 0.25), strict=True)], [1])
    model = wfst.train(fst, list("bbbc"), locked=lambda p: p.input == "a").model
    assert [arc.probability for arc in model.arcs()] == pytest.approx([0.5, 0.375, 0.125])
    with pytest.raises(wfst.InputError, match=r"leave nothing for.*input='b'"):
        wfst.train(machine([(0, 1, x, x, 1) for x in "ab"], [1]), ["b"], locked=[1, 0, 0, 0])


def test_tied_rows_pool_their_counts_across_stages():
    first = machine([(0, 1, "a", "x", 0.5), (0, 1, "b", "y", 0.5)], [1])
    second = machine([(0, 1, a, b, 0.5) for a in "xy" for b in "uv"], [1])
    keys = {"a": "heads", "b": "tails", "u": "heads", "v": "tails"}
    result = wfst.train(
        Cascade(first, second),
        [wfst.Example("a", "u"), wfst.Example("a", "v")],
        normalize=["joint", "given-input"],
        tied=lambda p: keys.get(p.output if p.stage else p.input),
    )
    found = [arc.probability for stage in result.model.stages for arc in stage.arcs()]
    assert found == pytest.approx([0.75, 0.25] * 3)


def test_a_prior_gives_the_mode_of_the_posterior_and_zeros_stay_zero():
    coin = wfst.Hmm([1], [[1]], [[0.4, 0.3, 0.3, 0]], symbols="HTEX")
    for prior in (1, {"emission": 1}, lambda p: p.kind == "emission"):
        result = wfst.train(coin, ["HHHT"], iterations=1, pseudocount=prior)
        assert_allclose(result.model.emissions, [[4 / 7, 2 / 7, 1 / 7, 0]])
        assert result.objectives[1] - result.log_likelihoods[1] == pytest.approx(math.log(8 / 343))


def test_a_prior_matches_hmmlearns():
    hmm, data = wfst.Hmm(*random_tables(0, 3, 4)), np.random.default_rng(0).integers(4, size=30)
    peer = hmm.to_hmmlearn().set_params(n_iter=3, tol=-np.inf)
    peer.startprob_prior, peer.transmat_prior, peer.emissionprob_prior = 2, 1.5, 3
    prior = {"start": 1, "transition": 0.5, "emission": 2}
    ours = wfst.train(hmm, [data], iterations=3, pseudocount=prior).model
    assert_allclose(
        probabilities(ours), probabilities(wfst.Hmm.from_hmmlearn(peer.fit(data[:, None])))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"normalize": "conditional"}, "use 'joint' or"),
        ({"normalize": ["joint", "fixed"]}, "2 modes.*is 1 stage"),
        ({"normalize": "fixed"}, "nothing to train"),
        ({"normalize": "given-output"}, "an Hmm has rows of its own to normalise"),
        ({"locked": "emissions"}, "a kind in locked is 'emissions'"),
        ({"locked": [0, 1]}, "has 2 items.*each of the 4"),
        ({"tied": lambda p: p.kind == "emission"}, "tied gives False"),
        ({"pseudocount": -1}, "pseudocount is -1"),
        ({"restarts": -1}, "restarts is -1"),
        ({"callback": 3}, "callback is 3"),
        ({"checkpoint": 3}, "checkpoint is 3"),
        ({"held_out": []}, "no held-out sequences"),
        ({"sequences": [wfst.Example("H", weight=-1)]}, r"sequences\[0\]: the weight is -1"),
        ({"sequences": [wfst.Example("H", weight=0)]}, "every example has weight 0"),
        ({"sequences": [wfst.Example("H", 7)]}, "the hidden side is 7"),
        ({"sequences": wfst.Example("H")}, "a single Example"),
    ],
)
def test_bad_rules_are_refused(options, message):
    coin = wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")
    with pytest.raises(wfst.InputError, match=message):
        wfst.train(coin, **{"sequences": ["HT"]} | options)
