"""The word error rate, against NLTK's edit distance."""

from itertools import pairwise

import numpy as np
import pytest

import wfst
from wfst import speech


def test_word_errors_are_the_edit_distance():
    nltk, random = pytest.importorskip("nltk"), np.random.default_rng(0)
    rows = [random.integers(3, size=n).tolist() for n in [*random.integers(1, 8, 20), 0]]
    for truth, guess in pairwise(rows):
        found = speech.word_error_rate([truth], [guess])
        assert sum(found[2:]) == nltk.edit_distance(truth, guess)
        assert found.insertions - found.deletions == len(guess) - len(truth)


def test_a_malformed_transcript_has_its_index():
    with pytest.raises(wfst.InputError) as caught:
        speech.word_error_rate(["a", "b"], ["a", None])
    assert (caught.value.argument, caught.value.index) == ("guesses", 1)


def test_words_are_split_and_compared_as_everywhere():
    assert speech.word_error_rate(["10\xa0000 café"], [["10\xa0000", "cafe\u0301"]])[:2] == (0, 2)


def test_case_counts_and_a_side_in_capitals_gets_a_warning():
    assert speech.word_error_rate(["The cat"], ["the cat"]).rate == 0.5
    with pytest.warns(wfst.WfstWarning, match="true transcripts are in capitals"):
        assert speech.word_error_rate(["THE CAT <unk>"], ["the cat"]).rate == 1
