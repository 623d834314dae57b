"""Grammars, lattices, lexicons and files as other tools make them."""

import numpy as np
import pytest

import wfst
from wfst import speech

TOPOLOGY, LEXICON = speech.ctc_topology("-no"), speech.Lexicon({"no": "n o", "on": "o n"})


def scores(columns, noise=0.01):
    return np.log(noise + np.eye(3))[columns]


def test_a_static_graph_backs_off_whatever_form_its_language_model_has():
    lm = wfst.NGram.train([["no", "on"], ["on"]], order=2, smoothing="witten-bell")
    for grammar in lm, lm.compile(), lm.compile(backoff="epsilon"):
        graph = speech.static_graph(TOPOLOGY, LEXICON.compile(disambiguate=True), grammar)
        assert graph.decode(scores([2, 1, 0, 1, 2, 1, 2])).output == ["on", "no", "no"]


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


def test_a_grammar_that_cannot_be_spoken_is_refused():
    with pytest.warns(wfst.WfstWarning), pytest.raises(wfst.InputError, match="accepts no row"):
        speech.DecodingGraph(TOPOLOGY, LEXICON, wfst.acceptor(["no", "way"]))


def test_alignment_names_a_word_with_unknown_phones():
    decoder = speech.Decoder(speech.DecodingGraph(TOPOLOGY, LEXICON, ["no"]))
    with pytest.raises(wfst.UnknownSymbolError, match="phones that the model has: x"):
        decoder.align(scores([1, 2]), "x", lexicon=speech.Lexicon({"x": "n q"}))


def test_a_word_twice_in_one_frame_is_certain_twice():
    arcs = [(0, 1, 1, 1, 0), (1, 2, None, 1, 0)]
    machine = wfst.Fst.from_arcs(arcs, start=0, finals=[2], weights="cost")
    assert [s.confidence for s in speech.Decoder(machine).decode([[0.0]]).segments] == [1, 1]


@pytest.mark.parametrize(
    ("text", "phones"),
    [
        ("a 1.0 0.5 1.0 1.0 AH\nb 0.5 0.1 1.2 0.9 B IY\n", ("AH",)),
        ("a 1 2 3\nb 4 5\n", ("1", "2", "3")),
        ("a 1.0 2 3\nb 0.5 5\n", ("2", "3")),
        ("a 1 AH\nb 1 B\n", ("AH",)),
    ],
)
def test_numbers_in_a_lexicon(tmp_path, text, phones):
    (tmp_path / "d").write_text(text)
    assert speech.read_lexicon(tmp_path / "d").pronunciations("a")[0].phones == phones


def test_a_lattice_keeps_the_word_on_its_first_node(tmp_path):
    (tmp_path / "l.slf").write_text("N=2 L=1\nI=0 W=hello\nI=1 W=world\nJ=0 S=0 E=1\n")
    assert wfst.read(tmp_path / "l.slf").shortest_path().output == ["hello", "world"]


@pytest.mark.parametrize("suffix", ["ogg", "nist", "w64", "rf64", "raw"])
def test_half_a_recording_is_refused(tmp_path, suffix):
    soundfile, path = pytest.importorskip("soundfile"), tmp_path / f"a.{suffix}"
    sound = np.random.default_rng(0).uniform(-0.5, 0.5, 60_000)
    soundfile.write(path, sound, 8000, "PCM_16" if suffix == "raw" else None)
    assert suffix == "raw" or len(speech.read_audio(path).samples) == len(sound)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(wfst.FormatError, match=r"cut short|raw samples"):
        speech.read_audio(path)


def test_a_muted_microphone_is_silent(tmp_path):
    dither = np.random.default_rng(0).integers(-1, 2, 8000).astype(np.int16)
    pytest.importorskip("soundfile").write(tmp_path / "a.wav", dither, 8000)
    with pytest.raises(wfst.FormatError, match="is silent"):
        speech.mfcc(tmp_path / "a.wav")


def test_triphones_of_one_state_get_their_times():
    context = speech.triphone_context("no", lambda left, phone, right: ["no".index(phone)])
    graph = speech.DecodingGraph(
        speech.hmm_topology(context.units), LEXICON, ["no", "on"], context=context
    )
    found = speech.Decoder(graph).align(scores([0, 0, 0, 1, 1, 0, 0, 1])[:, :2], "no no")
    assert [word[1:3] for word in found.words] == [(0, 5), (5, 8)]
