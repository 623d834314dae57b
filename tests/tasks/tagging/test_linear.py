"""Training the CRF and the perceptron."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

import wfst
from wfst import CrfTagger, PerceptronTagger
from wfst.core.containers.hash_table import find_keys
from wfst.core.parallel.shards import Pool
from wfst.models.linear_chain import crf
from wfst.models.linear_chain.features import zero_feature_costs
from wfst.tasks.tagging.linear import _examples
from wfst.tasks.tagging.sentences import corpus_of, training_set_of
from wfst.tasks.tagging.template_scorer import TemplateScorer
from wfst.tasks.tagging.templates import Templates, feature_keys


def random_corpus(seed, tags="ABC", count=12, values=True):
    """Each token has a few of some features, of which the first hints at its tag."""
    random, sentences, truth = np.random.default_rng(seed), [], []
    for length in random.integers(1, 5, count):
        numbers = random.integers(len(tags), size=length)
        truth.append([tags[k] for k in numbers])
        sentences.append(
            [
                {
                    "hint": str(k if random.random() < 0.7 else 0),
                    f"n{random.integers(9)}": random.uniform(0.2, 2) if values else True,
                    "deep": {"list": ["x", f"y{random.integers(3)}"], "no": bool(k % 2)},
                }
                for k in numbers
            ]
        )
    return sentences, truth


def loss_of(sentences, truth, pairs="all"):
    examples = _examples(training_set_of(sentences, truth, None, partial=True), None)[1]
    return crf.CrfLoss(examples, pairs, 0.3, Pool(1))


@pytest.mark.parametrize(
    ("tags", "pairs"), [("ABC", "all"), (["O", "B-X", "I-X"], "all"), ("ABCDEFGHIJK", "seen")]
)
def test_the_gradient_matches_finite_differences(tier, tags, pairs):
    sentences, truth = random_corpus(0, tags)
    truth[1], truth[2][0] = [None] * len(truth[1]), {tags[0], tags[1]}
    truth[2][1:] = [tags[1]] * (len(truth[2]) - 1)
    loss, random = loss_of(sentences, truth, pairs), np.random.default_rng(1)
    costs = random.normal(size=len(loss.free))
    _, observed, expected = loss(costs)
    for step in 1e-5 * random.normal(size=(3, len(costs))):
        rise = (loss(costs + step)[0] - loss(costs - step)[0]) / 2
        assert rise == pytest.approx((observed - expected + 0.6 * costs) @ step, rel=1e-6)


def test_the_loss_of_partial_labels_matches_enumeration():
    sentences, truth = random_corpus(2, count=4)
    truth[0][0], truth[1][-1] = None, {"A", "C"}
    loss = loss_of(sentences, truth)
    costs = np.random.default_rng(3).normal(size=len(loss.free))
    (rows, pairs), expected = loss.chain(costs), 0.3 * costs @ costs
    frames = iter(rows.frame_costs(loss.examples.features))
    for given in truth:
        own, logs = [next(frames) for _ in given], {}
        for tags in product(range(3), repeat=len(given)):
            emitted = sum(row[k] for row, k in zip(own, tags, strict=True))
            logs[tags] = -emitted - pairs[[3, *tags], [*tags, 3]].sum()
        fitting = product(*(map("ABC".index, each or "ABC") for each in given))
        expected += logsumexp([*logs.values()]) - logsumexp([logs[tags] for tags in fitting])
    assert loss(costs)[0] == pytest.approx(expected)


@pytest.mark.parametrize("tags", ["ABC", "ABCDEFGHIJKLMNOPQRSTUVW"])
def test_the_optimum_is_crfsuites(tags, tmp_path):
    pycrfsuite = pytest.importorskip("pycrfsuite")
    sentences, truth = random_corpus(4, tags, count=60)
    trainer = pycrfsuite.Trainer(params={"c2": 0.2, "epsilon": 1e-9, "delta": 1e-12}, verbose=False)
    for pair in zip(sentences, truth, strict=True):
        trainer.append(*pair)
    trainer.train(str(tmp_path / "peer"))
    peer = pycrfsuite.Tagger()
    peer.open(str(tmp_path / "peer"))
    tagger = CrfTagger.train(
        sentences, truth, l2=0.2, pairs="seen", tolerance=1e-12, iterations=500
    )
    assert tagger.history[-1] == pytest.approx(trainer.logparser.last_iteration["loss"], abs=1e-4)
    for sentence in random_corpus(5, tags)[0]:
        assert tagger.tag(sentence) == peer.tag(sentence)
        shares = [[peer.marginal(tag, t) for tag in tagger.tags] for t in range(len(sentence))]
        assert_allclose(tagger.marginals(sentence), shares, atol=1e-4)


def test_iterative_scaling_never_rises_and_nears_the_same_optimum():
    sentences, truth = random_corpus(6, count=8)
    truth[0][0] = None
    best = CrfTagger.train(sentences, truth, tolerance=0).history[-1]
    losses = CrfTagger.train(sentences, truth, algorithm="gis", iterations=600, tolerance=0).history
    assert np.all(np.diff(losses) <= 1e-12)
    assert losses[0] > best + 1
    assert losses[-1] == pytest.approx(best, abs=1e-3)
    with pytest.raises(wfst.InputError, match="no negative feature"):
        CrfTagger.train([[({"a": -1}, "A"), ({}, "B")]], algorithm="gis")


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(crf, "_FEWEST_FRAMES", 1)
    corpus = random_corpus(7, count=1000)
    one, two = (CrfTagger.train(*corpus, iterations=4, workers=n) for n in (1, 2))
    assert one.history == two.history


@pytest.mark.parametrize("count", [3, 12, 40])
@pytest.mark.parametrize("margin", [0, 1])
def test_the_perceptron_makes_no_errors_on_separable_data(count, margin):
    """A word tells how far the tag moves on from the last, which only the pairs can show."""
    random, corpus = np.random.default_rng(count), []
    for first in [*range(count), *random.integers(count, size=30).tolist()]:
        corpus.append(
            [([f"w{first}"] if t == 0 else ["next"], (first + t) % count) for t in range(4)]
        )
    tagger = PerceptronTagger.train(corpus, iterations=60, margin=margin)
    assert tagger.history[0] > 0 == tagger.history[-1]
    assert tagger.evaluate(corpus).accuracy == 1


def test_the_perceptron_is_the_mean_of_collinss_updates(tier):
    sentences, truth = random_corpus(8, count=6)
    examples = _examples(training_set_of(sentences, truth, None, partial=False), None)[1]
    rows, pairs = wfst.models.linear_chain.perceptron.train_averaged_perceptron(
        examples, np.zeros((3, 3)), 2, np.random.default_rng(0), lambda wrong: None
    )
    (offsets, numbers, values), bounds = examples.features, np.cumsum([0, *examples.lengths])

    def counts(i, tags):
        table = np.zeros((examples.num_features + 4, 4))
        np.add.at(table[-4:], ([3, *tags], [*tags, 3]), 1)
        for t, tag in enumerate(tags, bounds[i]):
            own = slice(offsets[t], offsets[t + 1])
            table[numbers[own], tag] += values[own]
        return table

    random, costs, kept = np.random.default_rng(0), 0.0, []
    for i in [*random.permutation(6), *random.permutation(6)]:
        guesses = (counts(i, tags[::-1]) for tags in product(range(3), repeat=len(truth[i])))
        guess = min(guesses, key=lambda table, costs=costs: round(np.sum(table * costs), 9))
        costs = costs + guess - counts(i, list(map("ABC".index, truth[i])))
        kept.append(costs)
    mean = np.mean(kept, axis=0)
    assert_allclose(rows.costs[: len(rows.labels)].reshape(-1, 3), mean[:-4, :3], atol=1e-12)
    assert_allclose(pairs, mean[-4:], atol=1e-12)


def test_the_perceptrons_confidence_is_about_its_accuracy():
    tagger, (sentences, truth) = (
        PerceptronTagger.train(*random_corpus(9, count=1500)),
        random_corpus(10, count=1500),
    )
    shares = [share for each in tagger.confidences_batch(sentences) for _, share in each]
    assert np.mean(shares) == pytest.approx(tagger.evaluate(sentences, truth).accuracy, abs=0.08)


def last_letter(words, i):
    return {"last": words[i][-1]}


@pytest.mark.parametrize("kind", [CrfTagger, PerceptronTagger])
def test_a_feature_function_and_extra_columns(kind, tmp_path):
    tagger = kind.train([[("dogs", "N"), ("ran", "V")], [("won", "V")]], features=last_letter)
    wfst.write(tagger, tmp_path / "t.wfst")
    stored = wfst.read(tmp_path / "t.wfst")
    with pytest.raises(wfst.InputError, match="with_features"):
        stored.tag(["spun"])
    assert stored.with_features(last_letter).tag(["cats", "spun"]) == ["N", "V"]
    assert stored.with_features(None).tag([["last:s"], {"last": "n"}]) == ["N", "V"]

    tagger = kind.train([[(("x", hint), hint.upper())] for hint in "ab" * 5])
    assert tagger.tag_batch([[("y", "b")], [("y", "a")]]) == [["B"], ["A"]]
    with pytest.raises(wfst.InputError, match="a tuple of a word and 1 more"):
        tagger.tag(["y"])


@pytest.mark.parametrize(
    ("kind", "corpus", "message"),
    [
        (CrfTagger, [], "no tagged tokens"),
        (CrfTagger, [["dogs", "bark"]], r"sentences\[0\]\[0\]: 'dogs' is not a pair"),
        (CrfTagger, [[({"a": np.nan}, "A")]], "finite numbers"),
        (
            CrfTagger,
            [[("a", "B-X")], [("a", "O"), ("b", "I-X"), ("c", None)]],
            r"sentences\[1\]: the tags break",
        ),
        (PerceptronTagger, [[("a", "A"), ("b", None)]], r"\[0\]\[1\]: the token has no single tag"),
    ],
)
def test_a_bad_corpus_is_named(kind, corpus, message):
    with pytest.raises(wfst.InputError, match=message):
        kind.train(corpus)


@pytest.mark.parametrize("cells", [1, 1 << 22])
def test_sums_by_word_are_the_sums_of_the_features(tier, cells, monkeypatch):
    monkeypatch.setattr("wfst.tasks.tagging.template_scorer._CACHE_CELLS", cells)
    words = [
        [("The", "x"), ("dogs", "y"), ("bark", "x")],
        [("Dogs", "y")],
        [("bark", "z"), ("it", "y")],
    ]
    training = training_set_of(words, map(list, ["DNV", "N", "VN"]), None, partial=False)
    templates = Templates.fit(training)[0]
    rows = zero_feature_costs(np.arange(3 * len(templates)), np.ones(len(templates), bool), 3)[0]
    rows.costs[:] = np.random.default_rng(0).normal(size=len(rows.costs))
    corpus = corpus_of([[], [*words[0], ("Cats", "y"), ("it", "w")], *words])
    forms, more = corpus.columns(2)
    attributes = templates.with_columns(templates.attribute_ids(forms), [more])
    numbers = find_keys(templates.keys, feature_keys(attributes, corpus.lengths, templates.slots))
    weights = np.vstack([rows.costs[: 3 * len(templates)].reshape(-1, 3), np.zeros(3)])
    expected = weights[numbers.reshape(len(forms), -1)].sum(axis=1)
    assert_allclose(TemplateScorer(templates, rows)(corpus), expected, atol=1e-12)
