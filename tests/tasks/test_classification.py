import math

import numpy as np
import pytest

import wfst
from wfst import Classifier


def coin(heads, symbols="HT"):
    return wfst.Hmm([1], [[1]], [[heads, 1 - heads]], symbols=symbols)


def test_posteriors_follow_bayes_rule_for_any_models(tmp_path):
    classifier = Classifier({"fair": coin(0.5), "bent": coin(0.9)}, {"fair": 3, "bent": 1})
    wfst.write(classifier, tmp_path / "c.wfst")
    for each in (classifier, wfst.read(tmp_path / "c.wfst")):
        assert each.posteriors("HH")["bent"] == pytest.approx(0.81 / (0.81 + 0.75))
        assert each.predict_batch(["HH", "HT", ""]) == ["bent", "fair", "fair"]


def test_a_model_without_a_symbol_is_ruled_out():
    classifier = Classifier({1: coin(0.5), 2: coin(0.5, "HX")})
    assert classifier.posteriors("HX") == {2: 1, 1: 0}
    with pytest.raises(wfst.NoPathError, match=r"sequences\[1\]"):
        classifier.predict_batch(["H", "TX"])


@pytest.mark.parametrize("bad", ["a", (["a"], 1.5), (7, "x"), (["<eps>"], "x")])
def test_an_error_in_training_has_the_index_of_its_example(bad):
    with pytest.raises(wfst.InputError) as caught:
        Classifier.train([(["a"], "x"), (["b"], "y"), (["c"], "y"), bad])
    assert (caught.value.argument, caught.value.index) == ("examples", 3)


def test_unigrams_with_add_one_are_naive_bayes():
    examples = [(["a", "a", "b"], "x"), (["c"], "y"), (["c", "b"], "y")]
    found = Classifier.train(examples, order=1, smoothing="add-k").posteriors(["a", "c"])
    odds = (1 * 3 * 1 * 2 / 9**3) / (
        2 * 1 * 3 * 3 / 10**3
    )  # The five events include </s> and <unk>.
    assert math.isclose(found["x"] / found["y"], odds)


def test_characters_tell_english_from_german(data):
    pairs = [line.split(" ||| ") for line in data("pud/en-de.txt").read_text("utf-8").splitlines()]
    examples = [example for pair in pairs for example in zip(pair, ("en", "de"), strict=True)]
    texts, truth = zip(*examples[1600:], strict=True)
    found = Classifier.train(examples[:1600]).predict_batch(texts)
    assert np.mean(np.array(found) == truth) >= 0.99
