"""Lexicons that are built in memory, and looking words up in them."""

import pytest

import wfst
from wfst import speech


def test_a_malformed_entry_has_its_index():
    with pytest.raises(wfst.InputError) as caught:
        speech.Lexicon([("no", "n o"), ("on", "")])
    assert (caught.value.argument, caught.value.index) == ("entries", 1)


@pytest.mark.parametrize(
    "entries",
    [
        {"no": ["n", "o"]},
        {"no": ("N", "OW")},
        {"no": ["n", "o"], "on": "o n"},
        {"cat": ["K", "AE", "T"], "the": ["DH AH"]},
        {"你": ["n", "i3"], "好": ["h", "ao3"]},
        [("no", ["n o"])],
    ],
)
def test_phones_in_the_place_of_pronunciations_get_a_warning(entries):
    with pytest.warns(wfst.WfstWarning, match="one phone"):
        speech.Lexicon(entries)


@pytest.mark.parametrize(
    "entries",
    [{"a": ["AH", "EY"]}, {"eh": ["EH", "EY"], "cat": "K AE T"}, {"no": [["n"], ["o"]]}],
)
def test_a_word_may_have_two_pronunciations_of_one_phone(entries):
    assert len(speech.Lexicon(entries).pronunciations(next(iter(entries)))) == 2


@pytest.mark.parametrize(
    ("listed", "asked", "found"),
    [
        ("É é", "e\u0301", "é"),
        ("masse maße", "Maße", "maße"),
        ("STRASSE", "straße", "STRASSE"),
        ("izmir", "İzmir", "izmir"),
        ("izmir", "I\u0307zmir", "izmir"),
        ("sik s\u0131k", "SIK", "s\u0131k"),
        ("SIK SİK", "sik", "SİK"),
        ("it IT İzmir", "It", "it"),
        ("οδός", "ΟΔΌΣ", "οδός"),
    ],
)
def test_the_closest_form_of_a_word_is_found(listed, asked, found):
    lexicon = speech.Lexicon({word: word for word in listed.split()})
    assert lexicon.pronunciations(asked) == [(asked, (found,), 1)]


def test_another_spelling_that_folds_alike_gets_a_warning():
    with pytest.warns(wfst.WfstWarning, match="lacks 'maße', so 'masse' is used"):
        speech.Lexicon({"masse": "m a s"}).pronunciations("maße")


def test_compiling_warns_of_what_it_does_not_use():
    lexicon = speech.Lexicon({"no": "n o"})
    with pytest.warns(wfst.WfstWarning, match="left out: on"):
        lexicon.compile(["no", "on"])
    with pytest.warns(wfst.WfstWarning, match="no effect without silence="):
        lexicon.compile(silence_probability=0.2)
