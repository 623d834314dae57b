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


def test_a_lattice_goes_through_slf(tmp_path):
    graph = graph_of("monophone")
    lattice = speech.Decoder(graph).decode(noise(graph, 8)).lattice()
    wfst.write(lattice, tmp_path / "l.slf")
    copy = wfst.read(tmp_path / "l.slf")
    assert copy.equivalent(lattice)
    assert {frame for frame, _ in copy.states} == {frame for frame, _ in lattice.states}
    wfst.write(wfst.acceptor(odd := ["'em", 'a "b"', "c\\", "é"]), tmp_path / "l.slf")
    assert wfst.read(tmp_path / "l.slf").shortest_path().output == odd


def test_slf_scores_are_as_the_format_defines(tmp_path, data):
    head = "base=10 lmscale=2 wdpenalty=-1\nN=3 L=2\nI=1 W=hi\nI=2 W=!NULL\n"
    (tmp_path / "l").write_text(head + "J=0 S=0 E=1 a=-3 l=-0.5\nJ=1 START=1 END=2 acoustic=-2\n")
    assert wfst.read(tmp_path / "l").path_sum() == pytest.approx(7 * math.log(10))
    assert speech.read_slf(tmp_path / "l", lm_scale=0).path_sum() == pytest.approx(6 * math.log(10))
    lattice = wfst.read(data("slf/sphinx4/correct.slf"))
    assert (lattice.num_states, lattice.num_arcs, lattice.start) == (54, 96, (0, 0))


def test_a_lattice_keeps_the_word_on_its_first_node(tmp_path):
    (tmp_path / "l.slf").write_text("N=2 L=1\nI=0 W=hello\nI=1 W=world\nJ=0 S=0 E=1\n")
    assert wfst.read(tmp_path / "l.slf").shortest_path().output == ["hello", "world"]
