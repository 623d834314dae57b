"""The taggers, the aligner, the classifier and n-grams, on words whose cases and forms differ."""
# ruff: noqa: RUF001

import math
import pickle
import unicodedata

import numpy as np
import pytest

import wfst
from wfst.core.text.vocabulary import Vocabulary
from wfst.models.ngram.model import ngram_from_trie, trie_of
from wfst.tasks.base import state_of, task_from_state

TAGGERS = wfst.HmmTagger, wfst.PerceptronTagger, wfst.CrfTagger
WORDS = {"insan": "A", "ışık": "B", "straße": "C", "kitap": "D", "okul": "D", "masa": "D"}
CORPUS = [[pair] for pair in WORDS.items()] * 5


def nfd(text):
    return unicodedata.normalize("NFD", text)


@pytest.mark.parametrize("kind", TAGGERS)
def test_a_tagger_knows_a_word_in_capitals_whatever_their_length(kind):
    tagger = pickle.loads(pickle.dumps(kind.train(CORPUS)))
    for typed, plain in ("İNSAN", "insan"), ("IŞIK", "ışık"), ("STRASSE", "straße"):
        assert tagger.tag([typed]) == tagger.tag([nfd(typed)]) == [WORDS[plain]]
    # To the tagger, the dotted capital is to i as any capital is to its small letter.
    renamed = kind.train([[(word.replace("i", "j"), tag)] for [(word, tag)] in CORPUS])
    assert tagger.marginals(["İnsan"]) == pytest.approx(renamed.marginals(["Jnsan"]))


@pytest.mark.parametrize("kind", TAGGERS)
def test_a_stored_tagger_that_names_no_folding_keeps_its_answers(kind, monkeypatch):
    for module in ("templates", "hmm.tagger"):
        monkeypatch.setattr(f"wfst.tasks.tagging.{module}.folding_for", lambda words: "lower")
    tagger, words = kind.train(CORPUS), ["Straße", "İnsan", "IŞIK"]
    state = {name: part for name, part in state_of(tagger).items() if name != "folding"}
    assert np.allclose(task_from_state(kind, state).marginals(words), tagger.marginals(words))


@pytest.mark.parametrize(("trained", "typed"), [(str, nfd), (nfd, str)])
def test_features_are_found_in_either_normal_form(trained, typed):
    corpus = [[([trained("café")], "N")], [(["x"], "A")], [(["y"], "A")]] * 3
    assert wfst.CrfTagger.train(corpus).tag([[typed("café")]]) == ["N"]


def test_the_aligner_folds_case_by_each_sides_rules_and_spells_translations_right(tmp_path):
    lines = [("insan", "Mensch"), ("sınır", "Maß"), ("sinir", "οδός"), ("ışık", "Licht")]
    wfst.write(wfst.Aligner.train([([a], [b]) for a, b in lines]), tmp_path / "a.wfst")
    aligner = wfst.read(tmp_path / "a.wfst")
    best = [[*aligner.translations(word)] for word in ("İnsan", "SINIR", nfd("SİNİR"), "Işık")]
    assert best == [["mensch"], ["maß"], ["οδός"], ["licht"]]
    assert aligner.align(["İNSAN", "IŞIK"], ["LICHT", "MENSCH"]) == [(0, 1), (1, 0)]


def test_a_stored_aligner_that_names_no_folding_keeps_its_answers(monkeypatch):
    monkeypatch.setattr("wfst.tasks.alignment.aligner.folding_for", lambda words: "casefold")
    state = state_of(wfst.Aligner.train([(["İzmir"], ["Smyrna"]), (["IŞIK"], ["light"])]))
    del state["foldings"], state["spellings"]
    stored = task_from_state(wfst.Aligner, state)
    assert [[*stored.translations(word)] for word in ("İzmir", "IŞIK")] == [["smyrna"], ["light"]]


@pytest.mark.parametrize("text", ["café", "학교"])
def test_a_model_of_decomposed_characters_reads_a_str_in_either_form(text):
    lm = wfst.NGram.train([list(nfd(text))], order=2, smoothing="maximum-likelihood")
    assert lm.score(text) == lm.score(nfd(text)) == lm.score_batch([text])[0] == 0


def test_one_word_that_is_not_nfc_does_not_hide_the_others():
    lm = wfst.NGram.train([["x", "café"]], order=2, smoothing="maximum-likelihood")
    words = Vocabulary(["\u0958" if word == "x" else word for word in lm._words])  # Devanagari qa.
    lm = ngram_from_trie(trie_of(lm), words)
    for first in ("\u0958", nfd("\u0958")):
        assert math.exp(lm.score([first, nfd("café")])) == 1


def test_a_class_model_composes_accents_as_an_ngram_does():
    models = [wfst.class_ngram([form("café"), "fac"], 2) for form in (str, nfd)]
    assert models[0].score("café") == pytest.approx(models[1].score("café"))
