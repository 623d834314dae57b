import math

import numpy as np
import pytest

import wfst
from wfst import Speller
from wfst.tasks.spelling import error_model
from wfst.tasks.spelling.error_training import train_error_model

COUNTS = {"the": 900, "then": 90, "than": 60, "is": 400, "better": 40, "letter": 30, "he": 200}
COUNTS |= {"me": 150, "don't": 30, "London": 20, "café": 10, "physics": 8, "and": 500, "bitter": 5}


@pytest.fixture(scope="module")
def speller():
    return Speller.train(COUNTS)


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("  Teh lettre,\tis TEH... (adn) ", "  The letter,\tis THE... (and) "),
        ("londn dont cafe don\u2019tt", "London don't café don\u2019t"),
        ("fysiks", "physics"),
        ("", ""),
    ],
)
def test_words_change_and_all_else_survives(speller, typed, meant):
    assert speller.correct(typed) == meant


@pytest.mark.parametrize(
    "text",
    [
        "ysdsthpnym",
        "Привет 你好",
        "teh@teh.is teh_2 /teh/adn",
        "letter's x",
        "cafe\u0301 london",
        "e" * 500,
    ],
)
def test_what_has_no_good_correction_is_left_alone(speller, text):
    assert speller.correct(text) == text


def test_the_search_agrees_with_the_exact_cascade(speller, tier):
    for typed in ("btter", "thn"):
        exact = speller.cascade().nbest(typed, 2)
        found = [c for c in speller.nbest(typed, 3) if c.text != typed][:2]
        assert [c.text for c in found] == [path.output[0] for path in exact]
        ratio = found[0].posterior / found[1].posterior
        assert math.log(ratio) == pytest.approx(exact[1].cost - exact[0].cost)
    assert sum(c.posterior for c in speller.nbest("thn btter", 200)) == pytest.approx(1)


def test_the_channel_is_a_distribution_over_typings():
    learned = train_error_model([("ba", "ab"), ("abb", "ab")], "ab", ["aab"], 2, 1)
    for word in ("ab", "aab"):
        typings = error_model.build_channel(learned).fst @ wfst.acceptor([*word, error_model.END])
        assert typings.path_sum(wfst.semirings.REAL) == pytest.approx(1)


def test_em_learns_that_an_error_depends_on_its_neighbour():
    """Before i, t is typed as k; before u, it is p that is."""
    random, pairs = np.random.default_rng(0), []
    for _ in range(150):
        word = "".join(random.choice(["ti", "tu", "pi", "pu", "ma", "ka"], 3))
        pairs.append((word.replace("ti", "ki").replace("pu", "ku"), word))
    words = dict.fromkeys(["nonotin", "nonopin", "nonotun", "nonopun"], 1)
    assert Speller.train(words, pairs).correct("nonokin nonokun") == "nonotin nonopun"


def test_a_language_model_corrects_in_context(speller, tmp_path):
    text = wfst.Words(["he is better than me", "and then he is", "the letter is"] * 200)
    reader = speller.with_lm(wfst.NGram.train(text, smoothing="witten-bell"))
    wfst.write(reader, tmp_path / "s.wfst")
    for each in (reader, wfst.read(tmp_path / "s.wfst")):
        assert each.correct("He is better then me!") == "He is better than me!"
        assert each.correct_batch(["and thn he", "better thn me", ""]) == [
            "and then he",
            "better than me",
            "",
        ]
    assert speller.correct("He is better then me!") == "He is better then me!"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(({},), "no words"), (({"a": -1},), "count of 'a'"), ((["a"], ["ab"]), r"pairs\[0\]")],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(wfst.InputError, match=message):
        Speller.train(*arguments)


@pytest.mark.slow
def test_real_misspellings_of_words_that_training_never_saw():
    for peer in ("symspellpy", "codespell_lib"):
        pytest.importorskip(peer)
    from benchmarks.language import spelling_data

    counts, train, pairs = spelling_data()
    speller, test = Speller.train(counts, train[::6], iterations=1), pairs[::60]
    found = speller.correct_batch([wrong for wrong, _ in test])
    assert np.mean([a == b for a, (_, b) in zip(found, test, strict=True)]) >= 0.93
    assert speller.correct("newmonia") == "pneumonia"


def test_pairs_the_wrong_way_round_get_a_warning():
    with pytest.warns(wfst.WfstWarning, match=r"give \(wrong, right\)"):
        Speller.train(COUNTS, [("the", "teh"), ("letter", "leter")], iterations=0)


def test_possessives_and_broken_words_keep_their_form(speller):
    assert speller.correct("teh leter's le\u00adter") == "the letter's le\u00adter"


def test_a_curly_apostrophe_is_a_straight_one_to_the_language_model():
    lm = wfst.NGram.train(
        wfst.Words(["we're here", "they were here"] * 200), smoothing="witten-bell"
    )
    speller = Speller.train(["we're\n", "were\n", "here\n", "\n"], lm=lm)
    assert speller.correct("we\u2019re heer") == "we\u2019re here"


def test_a_name_after_a_title_does_not_begin_a_sentence(speller):
    titled, inner, first = (
        speller.nbest(f"{w} Lonton", 1)[0].posterior for w in ("J.", "and", "is.")
    )
    assert titled == pytest.approx(inner) != first
