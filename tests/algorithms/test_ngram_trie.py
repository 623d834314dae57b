import math

import pytest

import wfst
from tests.models.ngram.test_model import zipf_text
from wfst.algorithms.ngram_trie import START, STOP, UNSEEN, read_word, rescaled, unigram_costs
from wfst.core.kernel import run
from wfst.core.text.string_array import string_array
from wfst.models.ngram.model import trie_of, vocabulary_of


def walked(trie, words):
    context, total = trie.start, 0.0
    for word in [*words, STOP]:
        backoff, cost, context = run(read_word, 1, trie, context, word)
        total += backoff + cost
    return total


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize("scale", [1.0, 0.4])
def test_a_walk_costs_what_the_acceptor_says_times_the_scale(order, scale, tier):
    model = wfst.NGram.train(zipf_text(0, 80, 12), order=order, smoothing="witten-bell").prune(1e-3)
    trie = rescaled(trie_of(model), scale, 99.0)
    for sentence in zipf_text(1, 20, 12):
        words = vocabulary_of(model).find(string_array(sentence)).clip(UNSEEN).tolist()
        assert walked(trie, words) == pytest.approx(-scale * model.compile().score(sentence))


@pytest.mark.parametrize("name", ["m.arpa", "m.wfst"])
def test_rescaling_prices_a_missing_unknown_word_and_keeps_the_impossible(name, tmp_path):
    wfst.write(wfst.NGram.train([["a"]], smoothing="maximum-likelihood"), tmp_path / name)
    trie = trie_of(wfst.read(tmp_path / name))
    assert walked(rescaled(trie, 0.5, 7.0), []) == math.inf
    assert unigram_costs(rescaled(trie, 0.5, 7.0))[STOP] == pytest.approx(0.5 * math.log(2))
    assert unigram_costs(rescaled(trie, 0.5, 7.0))[UNSEEN] == 3.5
    assert unigram_costs(rescaled(trie, 0.0, 7.0))[START] == math.inf
    assert not trie.has(UNSEEN)
