"""Confidences, rescoring, and lattices in SLF files."""

import math

import numpy as np
import pytest

import wfst
from tests.tasks.speech.examples import (
    TEXT,
    graph_of,
    noise,
)
from wfst import speech


def test_confidence_is_the_share_of_the_word():
    decoder = speech.Decoder(speech.word_loop(["yes", "no"]))
    found = decoder.decode(np.log([[0.8, 0.2], [0.6, 0.4], [0.1, 0.9]]))
    assert [each.confidence for each in found.segments] == pytest.approx([0.8, 0.6, 0.9])


def test_a_word_twice_in_one_frame_is_certain_twice():
    arcs = [(0, 1, 1, 1, 0), (1, 2, None, 1, 0)]
    machine = wfst.Fst.from_arcs(arcs, start=0, finals=[2], weights="cost")
    assert [s.confidence for s in speech.Decoder(machine).decode([[0.0]]).segments] == [1, 1]


def test_rescoring_replaces_the_old_costs_by_the_new():
    graph, new = graph_of("monophone"), wfst.NGram.train(TEXT, smoothing="witten-bell")
    found = speech.Decoder(graph, beam=math.inf, lattice_beam=1000).decode(noise(graph, 5))
    costs = [c - graph.grammar.decode(w).cost - new.score(w) for w, c in found.nbest(1000)]
    assert [cost for _, cost in found.nbest(5, rescore=new)] == pytest.approx(sorted(costs)[:5])


def test_rescoring_reads_new_words_as_unknown_and_skips_sentence_marks():
    lm = wfst.NGram.train([["no"]], order=2, smoothing="witten-bell")
    lattice = wfst.acceptor(["no", "on", "</s>"])
    path = speech.rescore(lattice, lm, old=None).shortest_path()
    assert (path.output, -path.cost) == (
        ["no", "on", "</s>"],
        pytest.approx(lm.score(["no", "on"])),
    )
    with pytest.warns(wfst.WfstWarning, match="left out for: on"):
        assert speech.rescore(lattice, speech.word_loop(["no"]), old=None).num_states == 0


@pytest.mark.parametrize("cost", [-1e308, -1e17, 1e301])
def test_costs_that_rounding_swamps_give_no_confidences(cost):
    loop = wfst.Fst.from_arcs([(0, 0, 1, "a", cost)], start=0, finals=[0], weights="cost")
    found = speech.Decoder(loop).decode([[-1.0]])
    with pytest.warns(wfst.WfstWarning, match="confidences, which are left out"):
        assert {(word.name, word.confidence) for word in found.segments} == {("a", None)}


def test_a_lattice_that_rounding_empties_is_an_error():
    loop = wfst.Fst.from_arcs([(0, 0, 1, "a", 1e301)], start=0, finals=[0], weights="cost")
    with pytest.raises(wfst.LimitError, match="scale the weights"):
        speech.Decoder(loop).decode([[-1.0]]).nbest(1)


def test_rescoring_with_a_model_in_another_case_warns():
    lm = wfst.NGram.train([["no", "on"]], order=2, smoothing="witten-bell")
    with pytest.warns(wfst.WfstWarning, match="another case.*NO, ON"):
        speech.rescore(wfst.acceptor(["NO", "ON"]), lm, old=None)
