"""Smoothing, higher orders, and starts from data."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from tests.models.gaussian.test_emissions import KINDS, sampled
from tests.oracles import GRAMMARS, TIME_FLIES, random_tables
from wfst import Gaussians, Hmm

CORPUS = [[("a", "X"), ("a", "X"), ("b", "Y")], [("a", "X"), ("c", "X")]]


def test_add_k_adds_to_every_count():
    hmm = Hmm.from_tagged(CORPUS, add=1, stop=True)
    assert hmm.symbols == ["a", "b", "c", "<unk>"]
    assert_allclose(hmm.emissions, [np.array([4, 1, 2, 1]) / 8, np.array([1, 2, 1, 1]) / 5])
    assert_allclose(hmm.transitions, [[3 / 7, 2 / 7], [1 / 4, 1 / 4]])
    assert_allclose([hmm.start, hmm.stop], [[3 / 4, 1 / 4], [2 / 7, 2 / 4]])


def test_absolute_discounting_shares_what_it_takes_among_the_unseen():
    hmm = Hmm.from_tagged(CORPUS, discount={"emission": 0.5}, symbols="abcde")
    assert_allclose(hmm.emissions[0] * 4, [2.5, 1 / 3, 0.5, 1 / 3, 1 / 3])
    assert_allclose(hmm.emissions[1], [0.125, 0.5, 0.125, 0.125, 0.125])
    assert_allclose(hmm.transitions, [[2 / 3, 1 / 3], [0, 0]])
    assert_allclose(Hmm.from_tagged(CORPUS, discount=0.5).transitions, [[2 / 3, 1 / 3], [0.5, 0.5]])


def random_corpus(seed):
    random = np.random.default_rng(seed)
    sizes = random.integers(1, 6, size=7)
    return [
        [(random.choice(["a", "b"]), random.choice(list("XYZ"))) for _ in range(n)] for n in sizes
    ]


def interpolated(corpus, weights, stop):
    """The probability of a tag sequence, straight from the definition."""
    order, grams = len(weights) - 1, Counter()
    for sentence in corpus:
        tags = ["^"] * order + [tag for _, tag in sentence] + ["$"] * stop
        for end in range(order, len(tags)):
            grams.update((tuple(tags[end - k : end]), tags[end]) for k in range(order + 1))

    def step(history, tag):
        seen = {k: sum(grams[history[order - k :], t] for t in "XYZ$") for k in range(order + 1)}
        parts = [
            (w, grams[history[order - k :], tag] / seen[k])
            for k, w in enumerate(weights)
            if seen[k]
        ]
        return sum(w * p for w, p in parts) / sum(w for w, _ in parts)

    def probability(tags):
        tags = ("^",) * order + tags + ("$",) * stop
        steps = (step(tags[i - order : i], tags[i]) for i in range(order, len(tags)))
        return math.prod(steps) / (1 - step(tags[:order], "$"))

    return probability


@pytest.mark.parametrize("weights", [(0.3, 0.7), (0.1, 0.3, 0.6), (0.1, 0.2, 0.3, 0.4)])
@pytest.mark.parametrize("stop", [False, True])
def test_an_hmm_of_any_order_is_its_interpolated_counts(weights, stop):
    for seed in range(4):
        corpus = random_corpus(seed)
        hmm = Hmm.from_tagged(corpus, order=len(weights) - 1, interpolation=weights, stop=stop)
        prior, joint = interpolated(corpus, weights, stop), {}
        rows, words = dict(zip(hmm.outputs, hmm.emissions, strict=True)), "abbab"
        for tags in itertools.product("XYZ", repeat=5):
            emitted = (rows[t][hmm.symbols.index(w)] for t, w in zip(tags, words, strict=True))
            joint[tags] = prior(tags) * math.prod(emitted)
        total = sum(joint.values())
        assert hmm.score(words) == pytest.approx(math.log(total))
        assert joint[tuple(hmm.decode(words).output)] == pytest.approx(max(joint.values()))
        third = [sum(p for tags, p in joint.items() if tags[2] == t) / total for t in hmm.outputs]
        assert_allclose(hmm.posteriors(words)[2], third, atol=1e-12)
        assert [problem for problem in hmm.check() if "sum" in problem] == []


def test_deleted_interpolation_trusts_the_history_that_predicts():
    sentence = [("w", tag) for tag in "AABB" * 6]
    hmm = Hmm.from_tagged([sentence] * 3, order=2)
    assert math.exp(hmm.score("w" * 8)) == pytest.approx(1)
    assert hmm.decode("w" * 8).probability > 0.5
    assert Hmm.from_tagged([sentence] * 3).decode("w" * 8).probability < 0.02


@pytest.mark.filterwarnings("ignore:a .hmm file has no outputs")
def test_a_higher_order_starts_the_same_and_learns_more(tmp_path):
    tagger = wfst.read(GRAMMARS / "time-flies.hmm")
    lifted = tagger.with_order(3)
    assert lifted.score(TIME_FLIES) == pytest.approx(tagger.score(TIME_FLIES))
    assert lifted.nbest(TIME_FLIES, 3)[2].output == ["N", "V", "P", "DT", "N"]
    first, data = Hmm([0.5, 0.5], [[0.5, 0.5]] * 2, [[0.8, 0.2], [0.3, 0.7]]), [[0, 0, 1, 1] * 10]
    second = wfst.train(first.with_order(2), data, iterations=40).model
    assert second.score(data[0]) > -1 > -20 > wfst.train(first, data).log_likelihoods[-1]
    assert second.emissions.shape == (2, 2)
    for name in ("m.wfst", "m.hmm"):
        wfst.write(lifted, tmp_path / name)
        assert wfst.read(tmp_path / name).score(TIME_FLIES) == pytest.approx(
            tagger.score(TIME_FLIES)
        )


def test_states_with_one_output_share_their_emissions():
    start, moves, rows = random_tables(0, 3, 2)
    shared = Hmm(start, moves, rows[:2], outputs=["x", "y", "x"])
    assert shared.score([0, 1, 1]) == pytest.approx(
        Hmm(start, moves, rows[[0, 1, 0]]).score([0, 1, 1])
    )
    assert set(shared.compile().output_symbols) == {"x", "y"}


def test_a_missing_symbol_is_the_sum_over_all(kernel):
    hmm = wfst.read(GRAMMARS / "time-flies.hmm")
    total = np.logaddexp.reduce([hmm.score(["time", word, "an"]) for word in hmm.symbols])
    for model in (hmm, hmm.compile()):
        assert model.score(["time", None, "an"]) == pytest.approx(total)
        assert model.score_batch([["time"], ["time", None, "an"]])[1] == pytest.approx(total)
        assert model.decode(["time", None, "an"]).input == ["time", None, "an"]
        assert "<missing>" in {arc.input for arc in model.trellis(["time", None]).arcs()}


@pytest.mark.parametrize(
    ("topology", "steps"),
    [
        ("left-to-right", {0, 1}),
        ("bakis", {0, 1, 2}),
        ("ring", {0, 1, -3}),
        (np.eye(4)[::-1], {-3, -1, 1, 3}),
    ],
)
def test_the_zeros_of_a_topology_stay_zero(topology, steps):
    random = np.random.default_rng(0)
    for data in (random.normal(size=(5, 12, 2)), random.integers(3, size=(5, 12))):
        start = Hmm.from_data(data, 4, topology=topology, stop=True)
        assert start.check() == []
        for model in (
            start,
            wfst.train(start, data, iterations=3, pseudocount=1, restarts=1).model,
        ):
            sources, targets = np.nonzero(model.transitions)
            assert set(targets - sources) == steps


@pytest.mark.parametrize(("covariance", "mixtures"), KINDS)
def test_a_start_from_data_leads_to_the_true_model(covariance, mixtures):
    moves = np.full((4, 4), 0.05) + 0.8 * np.eye(4)
    means = [[0.005 * i, 1e6] for i in range(4)]
    truth = Hmm([0.25] * 4, moves, Gaussians(means, [[1e-6, 1e4]] * 4))
    data = sampled(truth, 10, 100)
    start = Hmm.from_data(data, 4, covariance=covariance, mixtures=mixtures)
    assert wfst.train(start, data).log_likelihoods[-1] > truth.score_batch(data).sum()


def test_segmental_kmeans_ends_where_no_frame_would_move():
    data = sampled(Hmm(*random_tables(0, 3, 1)[:2], Gaussians([0, 2.5, 5], 1.0)))
    result = wfst.segmental_kmeans(data, 3)
    states = np.concatenate([path.output for path in result.model.decode_batch(data)])
    frames = np.concatenate(data)
    assert (result.stopped, result.updates > 1) == ("alignment", True)
    assert_allclose(
        result.model.emissions.means[:, 0], [frames[states == i].mean() for i in range(3)]
    )
    assert np.diff(result.log_likelihoods).min() > -1e-9


def test_a_start_from_few_or_constant_frames_is_still_a_model():
    for data in ([[1.0, 1.0, 1.0]], [[0.0], [], [2.0, None]], [["a", None], "b"]):
        assert math.isfinite(Hmm.from_data(data, 3).score(data[0]))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hmm.from_tagged(CORPUS, discount=1), "less than a count"),
        (lambda: Hmm.from_tagged(CORPUS, add=1, discount=0.5), "not both"),
        (lambda: Hmm.from_tagged(CORPUS, add={"emissions": 1}), "a key of add"),
        (lambda: Hmm.from_tagged(CORPUS, order=2, interpolation=[0.5, 0.5]), "give 3 weights"),
        (lambda: Hmm.from_tagged(CORPUS, symbols="ab"), "lacks 'c'"),
        (lambda: Hmm.from_data([[]], 2), "no frames"),
        (lambda: Hmm.from_data(["ab"], 2, mixtures=2), "are symbols"),
        (lambda: Hmm.from_data(["ab"], 2, topology="line"), "use 'ergodic'"),
        (lambda: Hmm.from_data(np.zeros((9, 2)), 2), r"give \[frames\]"),
        (lambda: Hmm([1], [[1]], [[1]], outputs="xy"), "a name for each of 1"),
    ],
)
def test_bad_options_are_refused(make, message):
    with pytest.raises(wfst.InputError, match=message):
        make()
