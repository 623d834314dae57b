"""Case and normal forms: right text is kept, and a correction is written as the text is."""
# ruff: noqa: RUF001

import unicodedata

import pytest

import wfst
from wfst import Speller
from wfst.tasks.base import state_of, task_from_state


def nfd(text):
    return unicodedata.normalize("NFD", text)


def trained(words):
    return Speller.train(dict.fromkeys(words.split(" "), 100))


TURKISH = "için insan İzmir İstanbul ışık aşık nasıl nesil Isparta windows"
GERMAN = "Straße große Größe dass"
GREEK = "οδός καθώς Μάιος πρωτεΐνη άνθρωπος σήμερα"


def test_one_turkish_name_is_enough_to_keep_a_dotted_capital():
    speller = Speller.train({"için": 500, "insan": 100, "İzmir": 30})
    assert speller.correct("İnsan için") == "İnsan için"
    assert speller.correct("İnsna İÇNİ İzmri") == "İnsan İÇİN İzmir"


@pytest.mark.parametrize(
    ("words", "text"),
    [
        (TURKISH, "İnsan İNSAN İÇİN izmir İZMİR Işık IŞIK NASIL ISPARTA WINDOWS İzmir'den"),
        ("İÇİN IŞIK İNSAN AŞIK", "için ışık Işık İnsan"),
        (" ".join(w.lower() for w in ["İzmir", "İstanbul", "için"]), "İzmir İSTANBUL izmir"),
        (GERMAN, "STRASSE STRAẞE STRAßE GROSSE GRÖSSE straße"),
        ("STRASSE Maß", "Straße MASS"),
        (GREEK, "ΟΔΟΣ ΟΔΌΣ Οδός ΚΑΘΩΣ ΜΑΪΟΣ ΠΡΩΤΕΪΝΗ Άνθρωπος"),
        ("οδόσ καθώς", "οδός ΟΔΟΣ"),
        ("ǆep ljubav", "ǅep ǄEP Džep džep ǈubav"),
        ("ﬁnal find office", "final FINAL ﬁnd oﬃce"),
        ("თბილისი ქალაქი", "თბილისი ᲗᲑᲘᲚᲘᲡᲘ"),
        ("և Երևան", "Եվ ԵՎ ԵՐԵՎԱՆ"),
        ("café et a", "café é É"),
        ("हिन्दी क्षमा क्षम", "हिन्दी क्\u200dषमा"),
        ("അവന്\u200d അവ", "അവന്\u200d"),
        ("می\u200cخواهم خواهیم", "می\u200cخواهم"),
        ("ọ̀rẹ́ ẹ̀kọ́ ọ̀rọ̀", "Ọ̀rẹ́ Ẹ̀KỌ́ ẹ́"),
        ("한국어 학교", "한국어 학교"),
        ("がっこう かこう", "がっこう"),
        ("ไป มา ไปมาก", "ไปมา"),
        ("let\u00adter \ufeffthe", "letter the let\u00adter le\u2060tter lette\u00ad"),
        ("col·lecció elecció week-edn end", "col·lecció (Week-edn)"),
        ("Nwe\u00a0York new", "Nwe\u00a0York"),
        ("п'ять мʼята", "пʼять м'ята"),
    ],
)
def test_right_text_comes_back_exactly(words, text):
    for lexicon in words, nfd(words):
        assert trained(lexicon).correct_batch([text, nfd(text)]) == [text, nfd(text)]


@pytest.mark.parametrize(
    ("words", "typed", "meant"),
    [
        (TURKISH, "İnsna IŞKI Işkı İÇNİ Istnabul", "İnsan IŞIK Işık İÇİN İstanbul"),
        ("this is it in İzmir", "THSI Thsi", "THIS This"),
        (GERMAN, "strasse STARSSE STARẞE daß", "Straße STRASSE STRAẞE dass"),
        (GREEK, "καθώσ ΑΝΘΡΠΩΟΣ ΜΑΟΙΣ Άνθρπωος", "καθώς ΑΝΘΡΩΠΟΣ ΜΑΪΟΣ Άνθρωπος"),
        ("ljubav", "ǈubva", "Ljubav"),
        ("final", "ﬁnla", "final"),
        ("café crème", nfd("crèem cafe"), nfd("crème café")),
        ("한국어 학교", nfd("한어국"), nfd("한국어")),
        ("the letter", "teh\u00a0leter\u00a0!", "the\u00a0letter\u00a0!"),
    ],
)
def test_a_correction_has_the_case_and_the_normal_form_of_the_text(words, typed, meant):
    assert trained(words).correct(typed) == meant


@pytest.mark.parametrize("case", [str, str.upper])
def test_the_language_model_is_asked_in_its_own_spelling(case):
    lines = ["die große Straße", "die Größe zählt"] * 300
    lm = wfst.NGram.train(wfst.Words(map(case, lines)), smoothing="witten-bell")
    speller = Speller.train(wfst.Words(lines), lm=lm)
    assert speller.correct("DIE GROSSE STRASSE") == "DIE GROSSE STRASSE"
    assert speller.correct("DIE GRÖSSE STRASSE") == "DIE GROSSE STRASSE"
    assert speller.correct("die größe Straße") == "die große Straße"


def test_a_stored_speller_that_names_no_folding_keeps_its_spellings(monkeypatch):
    monkeypatch.setattr("wfst.tasks.spelling.training_data.folding_for", lambda words: "lower")
    state = state_of(trained(TURKISH))
    assert "\u0307" in state["letters"]  # As `str.lower` spells İ.
    del state["folding"]
    stored = task_from_state(Speller, state)
    assert stored.correct("İzmri insna İnsan IŞIK") == "İzmir insan İnsan IŞIK"


def test_a_speller_keeps_its_folding_in_a_file(tmp_path):
    wfst.write(trained(TURKISH), tmp_path / "s.wfst")
    assert wfst.read(tmp_path / "s.wfst").correct("IŞKI İzmri") == "IŞIK İzmir"
