"""The times of words and phones."""

import numpy as np
import pytest

import wfst
from tests.tasks.speech.examples import NO_ON, NO_ON_TOPOLOGY, graph_of, sharp_scores
from wfst import speech
from wfst.search.sparse.beam import Beam
from wfst.tasks.speech import forced_alignment


@pytest.mark.parametrize(
    ("kind", "columns", "spans"),
    [
        ("monophone", [6, 7, 2, 3, 3, 4, 5, 6, 6, 7, 4, 4, 5], [(2, 7), (10, 13)]),
        ("triphone", [3, 8, 1, 8, 8, 2, 8, 3, 3, 8, 2, 2, 9], [(2, 7), (10, 13)]),
        ("ctc", [4, 1, 1, 2, 4, 4, 2, 4], [(1, 4), (6, 7)]),
    ],
)
def test_words_get_their_times(kind, columns, spans):
    graph = graph_of(kind)
    scores, decoder = 30 * np.eye(len(graph.machine.input_symbols))[columns], speech.Decoder(graph)
    for segments in decoder.decode(scores).segments, decoder.align(scores, ["no", "oh"]).words:
        assert [each[:3] for each in segments] == [("no", *spans[0]), ("oh", *spans[1])]
    with pytest.raises(wfst.NoPathError, match="2 frames are too few"):
        decoder.align(scores[:2], ["no", "oh"])


def test_alignment_names_a_word_with_unknown_phones():
    decoder = speech.Decoder(speech.DecodingGraph(NO_ON_TOPOLOGY, NO_ON, ["no"]))
    with pytest.raises(wfst.UnknownSymbolError, match="phones that the model has: x"):
        decoder.align(sharp_scores([1, 2]), "x", lexicon=speech.Lexicon({"x": "n q"}))


def test_triphones_of_one_state_get_their_times():
    context = speech.triphone_context("no", lambda left, phone, right: ["no".index(phone)])
    graph = speech.DecodingGraph(
        speech.hmm_topology(context.units), NO_ON, ["no", "on"], context=context
    )
    found = speech.Decoder(graph).align(sharp_scores([0, 0, 0, 1, 1, 0, 0, 1])[:, :2], "no no")
    assert [word[1:3] for word in found.words] == [(0, 5), (5, 8)]


def test_extra_words_widen_the_beam_by_steps_to_the_exact_answer(monkeypatch):
    graph = speech.DecodingGraph(speech.ctc_topology(["-", "n", "o"]), NO_ON, ["no", "on"])
    rng = np.random.default_rng(0)
    words = rng.choice(["no", "on"], 60).tolist()
    columns = [c for word in words for letter in word for c in ("-no".index(letter), 0, 0)]
    scores = 20 * np.eye(3)[columns] + rng.normal(size=(len(columns), 3))
    words += ["no"] * 9
    exact = speech.Decoder(graph, beam=np.inf).align(scores, words)
    widths = []
    monkeypatch.setattr(forced_alignment, "Beam", lambda width: widths.append(width) or Beam(width))
    assert speech.Decoder(graph, beam=2).align(scores, words) == exact
    assert len(widths) > 2
    assert max(widths) < np.inf
