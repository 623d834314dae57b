"""The HMM tagger, against the general Hmm and its own definition."""

import math
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from wfst import Hmm, HmmTagger


def generated(count, seed):
    """Sentences from a ring of four tags, each with ten words of its own and some of the next."""
    moves = 0.85 * np.roll(np.eye(4), 1, axis=1) + 0.0375
    emissions = np.repeat(0.08 * np.eye(4) + 0.02 * np.roll(np.eye(4), 1, axis=1), 10, axis=1)
    names = [chr(0x4E00 + k) for k in range(40)]
    hmm = Hmm([0.25] * 4, moves, emissions, states="ABCD", symbols=names)
    paths = hmm.sample_batch(count, length=5, seed=seed)
    return [list(zip(path.input, path.output, strict=True)) for path in paths]


def words_of(corpus):
    return [[word for word, _ in sentence] for sentence in corpus]


@pytest.fixture(params=["whole", "failure arcs"])
def form(request, monkeypatch, tier):
    if request.param != "whole":
        monkeypatch.setattr("wfst.tasks.tagging.hmm.transitions.MAX_ARCS", 0)


@pytest.mark.parametrize("weights", [(0.2, 0.8), (0.1, 0.3, 0.6), (0, 0, 1)])
def test_it_is_the_hmm_of_its_interpolated_counts(form, weights):
    corpus = generated(8, 0)
    tagger = HmmTagger.train(corpus, ngram=len(weights), interpolation=weights, unknown={"A": 0})
    hmm = Hmm.from_tagged(corpus, order=len(weights) - 1, interpolation=weights)
    order = list(map(hmm.outputs.index, tagger.tags))
    for words in words_of(corpus[:4]) + [w[::-1] for w in words_of(corpus[:4]) if weights[0]]:
        assert_allclose(tagger.marginals(words), hmm.posteriors(words)[:, order], atol=1e-12)
        assert tagger.to_hmm().score(words) == pytest.approx(hmm.score(words))
        logs = [path.log_probability - hmm.score(words) for path in hmm.nbest(words, 3)]
        assert [each.log_probability for each in tagger.nbest(words, 3)] == pytest.approx(logs)


def test_the_estimated_weights_are_deleted_interpolation():
    """Left out, each of the 4 A's is best told by a bigram, as is each B; C and D by unigrams."""
    tagger = HmmTagger.train(
        [list("ab")] * 4 + [list("cd")], [list("AB")] * 4 + [list("CD")], ngram=2
    )
    assert tagger.interpolation == pytest.approx([3 / 12, 9 / 12])


@pytest.mark.filterwarnings("ignore:a .hmm file has no outputs")
@pytest.mark.parametrize("ngram", [2, 3])
def test_a_hmm_file_tags_alike_with_a_table_for_unknown_words(ngram, tmp_path):
    tagger = HmmTagger.train(generated(30, 1), ngram=ngram, unknown={"A": 0.3, "C": 0.1})
    wfst.write(tagger, tmp_path / "t.hmm")
    hmm = wfst.read(tmp_path / "t.hmm")
    assert hmm.check() == []
    for words in words_of(generated(10, 2)):
        words[2] = "new"
        assert [state[-1] for state in hmm.decode(words).output] == tagger.tag(words)
    assert tagger.marginals(["new"])[0, [1, 3]].tolist() == [0, 0]
    assert tagger.tag(["new"], forced=["B"]) == ["B"]
    assert HmmTagger.train(generated(30, 1), ngram=ngram).to_hmm().check() == []


def test_new_words_are_known_by_suffix_and_shape_in_any_script():
    examples = {"бегать": "V", "читать": "V", "кошка": "N", "ложка": "N", "Иван": "P", "12": "D"}
    tagger = HmmTagger.train(
        [[pair] for pair in examples.items()] + [[("Пётр", "P")], [("7", "D")]]
    )
    assert tagger.tag_batch([["писать"], ["мышка"], ["Олег"], ["\u0663\u0664"]]) == [
        [t] for t in "VNPD"
    ]


def test_one_step_of_em_adds_the_expected_counts(form):
    corpus = generated(6, 3)
    tagger = HmmTagger.train(
        corpus, interpolation=(0.2, 0.3, 0.5), unknown=dict.fromkeys("ABCD", 0.2)
    )
    words, hmm = ["new", corpus[0][1][0], "new"], tagger.to_hmm()
    bigrams, new = np.zeros((5, 4)), np.zeros(4)
    for tags in product(range(4), repeat=3):
        share = math.exp(
            (hmm @ wfst.acceptor(["ABCD"[k] for k in tags])).score(words) - hmm.score(words)
        )
        np.add.at(bigrams, ([4, *tags[:-1]], tags), 2 * share)
        np.add.at(new, list(tags[::2]), 2 * share)
    after = tagger.reestimate([words], iterations=1, weight=2)
    assert_allclose(after._tag_counts.bigrams - tagger._tag_counts.bigrams, bigrams, atol=1e-12)
    assert_allclose(
        after._word_counts.rows(wfst.core.text.string_array.string_array(["new"]))[0], new
    )


def test_untagged_text_helps_a_tagger_that_has_seen_little():
    tagger, test = HmmTagger.train(generated(5, 4)), generated(200, 5)
    before = tagger.evaluate(test).accuracy
    after = tagger.reestimate(words_of(generated(500, 6)), iterations=8).evaluate(test).accuracy
    assert after > before + 0.05
