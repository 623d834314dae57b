import json
import math
from pathlib import Path

import pytest

import wfst

TEXT = "the cat sat\nthe dog sat\n\na cat ran\na dog ran\n"
LINES = wfst.Words([line for line in TEXT.splitlines() if line])


def test_a_model_is_trained_evaluated_scored_and_sampled(run):
    assert run("lm train --order 2 --smoothing witten-bell -o m.arpa.gz", TEXT).status == 0
    model = wfst.NGram.train(LINES, order=2, smoothing="witten-bell")
    facts = json.loads(run("lm eval m.arpa.gz --format json", "the cow sat\n").out)
    assert facts == pytest.approx(model.evaluate([["the", "cow", "sat"]])._asdict())
    assert float(run("score m.arpa.gz --text 'a cat'").out) == pytest.approx(
        model.score(["a", "cat"])
    )
    assert len(run("sample m.arpa.gz --length 3").out.split()) == 3
    assert run("lm prune m.arpa.gz --size 12 -o small.arpa").status == 0
    assert sum(json.loads(run("info small.arpa --format json").out)["ngrams"]) <= 12
    assert run("check small.arpa").out == "small.arpa: ok\n"
    assert run("convert m.arpa.gz g.fst --backoff epsilon").status == 0
    assert wfst.read("g.fst").score(["a", "cat"]) > model.score(["a", "cat"])


def test_fallback_discounts_warn_with_the_flag(run):
    assert "--smoothing witten-bell" in run("lm train -o m.arpa", "a b\n" * 3).err


def test_a_character_model_is_known_for_one(run):
    run("lm train --chars --smoothing absolute -o m.arpa", TEXT)
    assert json.loads(run("lm eval m.arpa --format json", "a cat").out)["words"] == 5


def test_classes_are_found_or_given(run):
    Path("classes").write_text(run("lm cluster --classes 3", TEXT).out)
    expected = wfst.class_ngram(LINES, 3).score(["a", "cat", "sat"])
    for classes in ("3", "classes"):
        assert run(f"lm train --classes {classes} -o c.wfst", TEXT).status == 0
        facts = json.loads(run("lm eval c.wfst --format json", "a cat sat").out)
        assert facts["perplexity"] == pytest.approx(math.exp(-expected / 4))


@pytest.mark.parametrize(
    "words", ["a\n1,000\n,\n", "a 0\n1,000 5\n, 7\n", "  3 a\n  2 1,000\n 7 ,\n"]
)
def test_numbers_and_punctuation_are_words_in_a_list(run, words):
    Path("text").write_text("a b\n")
    assert run("lm train text --smoothing witten-bell --vocabulary - -o m.arpa", words).status == 0
    assert wfst.read("m.arpa").vocabulary == ["<unk>", "a", "1,000", ","]


def test_a_model_of_characters_needs_no_flag(run):
    run("lm train --chars --smoothing witten-bell -o m.arpa", "the cat\n")
    for command in ("score m.arpa --text 'a cat'", "sample m.arpa --seed 1 -n 3"):
        assert run(command) == run(command + " --chars")
