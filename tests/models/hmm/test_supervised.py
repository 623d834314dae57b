"""Estimation from tagged sequences: smoothing and interpolation."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from wfst import Hmm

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


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hmm.from_tagged(CORPUS, discount=1), "less than a count"),
        (lambda: Hmm.from_tagged(CORPUS, add=1, discount=0.5), "not both"),
        (lambda: Hmm.from_tagged(CORPUS, add={"emissions": 1}), "a key of add"),
        (lambda: Hmm.from_tagged(CORPUS, order=2, interpolation=[0.5, 0.5]), "give 3 weights"),
        (lambda: Hmm.from_tagged(CORPUS, symbols="ab"), "lacks 'c'"),
    ],
)
def test_bad_options_are_refused(make, message):
    with pytest.raises(wfst.InputError, match=message):
        make()
