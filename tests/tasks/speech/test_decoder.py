"""The beam search, against the exact trellis."""

import math

import numpy as np
import pytest

import wfst
from tests.tasks.speech.examples import (
    graph_of,
    noise,
)
from wfst import speech


def test_a_stream_that_frees_its_tokens_is_exact_viterbi(tier, monkeypatch):
    monkeypatch.setattr("wfst.search.sparse.streaming.SPARE_BACKPOINTERS", 0)
    graph = graph_of("monophone")
    scores, stream = noise(graph, 150), speech.Decoder(graph, beam=math.inf).stream()
    for piece in np.split(scores, [0, 1, 40, 41, *range(50, 150, 5)]):
        stream.feed(piece)
        assert not stream.partial().complete
    assert stream._search.pass_state.cursor[3] < 50 * graph.machine.num_states  # Of 150 columns.
    found, exact = stream.finish(), graph.machine.decode(scores)
    assert (found.words, found.cost) == (exact.output, pytest.approx(exact.cost))


def test_the_scale_and_the_penalty_are_as_defined():
    graph = graph_of("monophone")
    scores = noise(graph, 6)
    decoder = speech.Decoder(graph, beam=math.inf, acoustic_scale=0.5, word_penalty=-1.5)
    costs = [p.cost - 1.5 * len(p.output) for p in graph.machine.nbest(0.5 * scores, 1000)]
    assert decoder.decode(scores).cost == pytest.approx(min(costs))


def test_without_a_final_state_it_says_so_and_gives_a_part():
    decoder = speech.Decoder(
        wfst.Fst.from_arcs(
            [(0, 1, "a", "x", 1), (1, 2, "a", "y", 1)], start=0, finals=[2], weights="cost"
        )
    )
    for frames, words, problem in (1, "x", "ends in a final state"), (40, "xy", "reads frame 3"):
        with pytest.warns(wfst.WfstWarning, match=f"no path {problem}"):
            found = decoder.decode(np.zeros((frames, 1)))
        assert (found.words, found.complete) == (list(words), False)
        assert found.nbest(2) == [(list(words), len(words))]


def test_a_partial_result_does_not_see_later_frames():
    stream = speech.Decoder(speech.ctc_topology("-no")).stream(keep_scores=True)
    before = stream.partial()
    stream.feed(np.log([[0.01, 0.98, 0.01]]))
    assert before.nbest(5) == [([], 0)]
