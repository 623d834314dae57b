"""Calls that are easy to get wrong give a warning or the meant result."""

import numpy as np
import pytest

import wfst


def machine(arcs, final):
    return wfst.Fst.from_arcs(arcs, start=0, finals={0: final}, weights="probability")


LETTERS = machine([(0, 0, "a", "a", 0.2), (0, 0, "b", "b", 0.3)], 0.5)


def test_a_function_locks_continuous_emissions_as_their_kind_does():
    hmm = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.1, 0.9]], wfst.Gaussians([0.0, 4.0], 1.0))
    data = [[0.5, 0.7, 5.0, 5.5]]
    locked = wfst.train(hmm, data, locked=lambda p: p.kind == "emission", iterations=1).model
    free = wfst.train(hmm, data, locked=lambda p: p.kind == "start", iterations=1).model
    assert locked.emissions.means.ravel().tolist() == [0, 4]
    assert free.emissions.means[1, 0] > 5


def test_kinds_that_the_model_lacks_get_a_warning():
    with pytest.warns(wfst.WfstWarning, match="locked= has no effect.*arc, final"):
        wfst.train(LETTERS, ["aab"], locked="emission")


def test_a_locked_tie_of_unequal_weights_gets_a_warning():
    with pytest.warns(wfst.WfstWarning, match="start them equal"):
        wfst.train(LETTERS, ["aab"], tied=[1, 1, None], locked=[True, False, False])


def test_a_likelihood_that_passes_one_gets_a_warning():
    edits = machine([(0, 0, "a", "a", 0.8), (0, 0, None, "a", 0.1), (0, 0, "a", None, 0.1)], 0.9)
    cascade = wfst.Cascade(edits, machine([(0, 0, "a", "a", 0.5)], 0.5))
    with pytest.warns(wfst.WfstWarning, match="has passed 1"):
        wfst.train(cascade, ["aa", "a"], normalize="given-output")


def test_labelled_frames_start_a_gaussian_hmm_with_those_states():
    frames, labels = np.array([0.0, 1.0, 10.0, 12.0]), ["low", "low", "high", "high"]
    hmm = wfst.Hmm.from_data([(frames, labels)], 2)
    assert hmm.states == ["low", "high"]
    assert hmm.decode(frames).output == labels
    fitted = wfst.train(hmm, [(frames, labels)], iterations=1).model
    assert fitted.emissions.means.ravel() == pytest.approx([0.5, 11])


def test_integer_symbols_keep_their_columns_in_hmmlearn():
    pytest.importorskip("hmmlearn")
    die = wfst.Hmm([1], [[1]], [[0.5, 0.3, 0.2]], symbols=[3, 1, 2])
    assert die.to_hmmlearn().score([[3], [1]]) == pytest.approx(np.log(0.15))


def test_a_pair_of_lists_is_not_taken_for_two_tagged_words():
    with pytest.raises(wfst.InputError, match="two lists"):
        wfst.Hmm.from_tagged([(["the", "dog"], ["DT", "NN"])])
