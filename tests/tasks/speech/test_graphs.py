"""Decoding graphs and their parts, against plain composition."""

import math
from itertools import groupby, product

import pytest

import wfst
from tests.tasks.speech.examples import (
    LEXICON,
    LM,
    NO_ON,
    NO_ON_TOPOLOGY,
    graph_of,
    noise,
    parts,
    sharp_scores,
)
from wfst import speech


@pytest.mark.parametrize("kind", ["monophone", "triphone", "ctc"])
def test_the_optimized_graph_decodes_as_its_parts_composed(kind):
    (topology, context), graph = parts(kind), graph_of(kind)
    spelled = LEXICON.compile(silence="SIL") @ LM.compile(backoff="epsilon")
    plain = topology @ (spelled if context is None else context @ spelled)
    decoder = speech.Decoder(graph, beam=math.inf, lattice_beam=30)
    for seed in range(3):
        scores = noise(graph, 7, seed)
        found, exact = decoder.decode(scores), plain.nbest(scores, 4)
        assert found.cost == pytest.approx(exact[0].cost)
        assert [cost for _, cost in found.nbest(4)] == pytest.approx([p.cost for p in exact])


def test_the_ctc_topology_merges_repeats_and_drops_blanks():
    topology = speech.ctc_topology("ab-", blank=2)
    for frames in product("ab-", repeat=4):
        assert topology.decode(frames).output == [k for k, _ in groupby(frames) if k != "-"]


def test_missing_words_are_reported_and_a_graph_can_be_saved(tmp_path):
    with pytest.warns(wfst.WfstWarning, match="no pronunciation.*zebra"):
        graph = speech.DecodingGraph(parts("ctc")[0], LEXICON, ["OH", "no", "zebra"])
    wfst.write(graph, tmp_path / "g.wfst")
    copy, scores = wfst.read(tmp_path / "g.wfst"), noise(graph, 9)
    assert copy.missing == ["zebra"]
    assert (
        speech.Decoder(copy).decode(scores).segments
        == speech.Decoder(graph).decode(scores).segments
    )


def test_a_static_graph_backs_off_whatever_form_its_language_model_has():
    lm = wfst.NGram.train([["no", "on"], ["on"]], order=2, smoothing="witten-bell")
    for grammar in lm, lm.compile(), lm.compile(backoff="epsilon"):
        graph = speech.static_graph(NO_ON_TOPOLOGY, NO_ON.compile(disambiguate=True), grammar)
        assert graph.decode(sharp_scores([2, 1, 0, 1, 2, 1, 2])).output == ["on", "no", "no"]


def test_a_grammar_that_cannot_be_spoken_is_refused():
    with (
        pytest.warns(wfst.WfstWarning),
        pytest.raises(wfst.InputError, match="accepts no sequence"),
    ):
        speech.DecodingGraph(NO_ON_TOPOLOGY, NO_ON, wfst.acceptor(["no", "way"]))


@pytest.mark.parametrize("tokens", [{"b": 2, "a": 1, "<pad>": 0}, {2: "b", 0: "<pad>", 1: "a"}])
def test_the_ids_of_a_dict_are_the_columns(tokens):
    decoder = speech.Decoder(speech.ctc_topology(tokens))
    assert decoder.decode(sharp_scores([1, 0, 2])).words == ["a", "b"]


def test_a_column_may_have_no_token():
    assert speech.Decoder(speech.ctc_topology({"b": 2, "-": 0})).decode(
        sharp_scores([2])
    ).words == ["b"]


@pytest.mark.parametrize("phones", [{"b": 1, "a": 0}, {"b": 2, "<eps>": 0, "a": 1}])
def test_the_ids_of_phones_order_their_columns(phones):
    assert speech.hmm_topology(phones, states=2).decode([2, 3, 0, 1]).output == ["b", "a"]


@pytest.mark.parametrize(
    ("tokens", "problem"),
    [
        ({"a": 0, "[PAD]": 1}, "pass blank=1"),
        (["|", "a", "<blk>"], "pass blank=2"),
        ({"-": 1, "a": 2}, "count from 1"),
        ({"-": 0, "a": 0}, "not distinct"),
        ({"-", "a"}, "is a set"),
    ],
)
def test_tokens_whose_columns_are_in_doubt(tokens, problem):
    with pytest.warns(wfst.WfstWarning, match=problem):
        speech.ctc_topology(tokens)


def test_giving_up_on_determinization_warns_and_the_cures_work():
    lexicon, words = speech.Lexicon({"no": "n o", "know": "n o"}), ["no", "know"]
    with pytest.warns(wfst.WfstWarning, match="disambiguate=True.*optimize=False"):
        speech.static_graph(NO_ON_TOPOLOGY, lexicon.compile(), words)
    speech.static_graph(NO_ON_TOPOLOGY, lexicon.compile(disambiguate=True), words)
    speech.static_graph(NO_ON_TOPOLOGY, lexicon.compile(), words, optimize=False)


def test_a_static_graph_warns_of_the_paths_that_it_loses():
    lexicon = speech.Lexicon({"no": "n o", "go": "g o"}).compile(disambiguate=True)
    with pytest.warns(wfst.WfstWarning) as caught:
        speech.static_graph(NO_ON_TOPOLOGY, lexicon, ["no", "so"])
    assert [str(warning.message).split(": ")[-1] for warning in caught] == ["so", "g"]


def test_phones_match_in_either_normal_form():
    graph = speech.DecodingGraph(
        speech.ctc_topology(["-", "e\u0301", "t"]), speech.Lexicon({"été": "é t é"}), ["été"]
    )
    assert speech.Decoder(graph).decode(sharp_scores([1, 2, 1])).segments[0][:3] == ("été", 0, 3)
