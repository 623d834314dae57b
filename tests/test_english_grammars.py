"""The normaliser and the morphology in `grammars/`."""

import random

import pytest

import wfst
from grammars.english_morphology import SUFFIXES, generator
from grammars.english_normalizer import to_speech, to_writing

pytestmark = pytest.mark.xdist_group("grammars")

BOTH_WAYS = {
    "1,200,019": "one million two hundred thousand nineteen",
    "-3.14%": "minus three point one four percent",
    "007": "zero zero seven",
    "the 21st, 112th and 1,000th": "the twenty first, one hundred twelfth and one thousandth",
    "$1 or $0.01": "one dollar or one cent",
    "(£12.50)": "(twelve pounds and fifty pence)",
    "€1.5 billion": "one point five billion euros",
    "in 1905, 1900 and 2005": "in nineteen oh five, nineteen hundred and two thousand five",
    "July 4, 1776": "July fourth, seventeen seventy six",
    "22 May 2024": "the twenty second of May twenty twenty four",
    "at 9:05 pm or 11:00": "at nine oh five p m or eleven o'clock",
    "no one  came to café B52": "no one  came to café B52",
    "": "",
}
TO_SPEECH = {
    "2021-03-09": "March ninth twenty twenty one",
    "March 3rd": "March third",
    "7AM, 07:30 a.m.": "seven a m, seven thirty a m",
    "$5.00": "five dollars",
    "3 of 12345": "three of twelve thousand three hundred forty five",
    "11st 1,23": "11st 1,23",
}
TO_WRITING = {
    "one hundred and five dollars twenty cents": "$105.20",
    "two thousand and nineteen": "2,019",
    "wait a second": "wait a second",
}
FORMS = {
    "stop+V": "stop stops stopped stopped stopping",
    "visit+V": "visit visits visited visited visiting",
    "prefer+V": "prefer prefers preferred preferred preferring",
    "begin+V": "begin begins began begun beginning",
    "rain+V": "rain rains rained rained raining",
    "hope+V": "hope hopes hoped hoped hoping",
    "agree+V": "agree agrees agreed agreed agreeing",
    "die+V": "die dies died died dying",
    "try+V": "try tries tried tried trying",
    "play+V": "play plays played played playing",
    "panic+V": "panic panics panicked panicked panicking",
    "fix+V": "fix fixes fixed fixed fixing",
    "church+N": "church churches",
    "mouse+N": "mouse mice",
    "happy+A": "happy happier happiest",
    "free+A": "free freer freest",
    "hot+A": "hot hotter hottest",
}


def test_written_text_is_spoken():
    pairs = BOTH_WAYS | TO_SPEECH
    assert to_speech().apply_batch(list(pairs)) == list(pairs.values())


def test_spoken_text_is_written():
    pairs = {spoken: written for written, spoken in BOTH_WAYS.items()} | TO_WRITING
    assert to_writing().apply_batch(list(pairs)) == list(pairs.values())


def value_of(words):
    """Read a number's name by arithmetic."""
    small = "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen"
    small += " fifteen sixteen seventeen eighteen nineteen"
    tens = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]
    values = {name: n for n, name in enumerate(small.split())}
    values |= {name: 10 * n for n, name in enumerate(tens, 2)}
    scales = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
    total = group = 0
    for word in words.split(" "):
        if word in scales:
            total, group = total + group * scales[word], 0
        else:
            group = group * 100 if word == "hundred" else group + values[word]
    return total + group


def test_a_number_keeps_its_value_both_ways():
    draw = random.Random(0)
    digits = ("".join(draw.choices("000123456789", k=draw.randint(1, 14))) for _ in range(300))
    numbers = [n for n in map(int, digits) if n > 9 and not 2000 <= n < 2010]
    written = [f"{n:,}" for n in numbers]
    spoken = to_speech().apply_batch(written)
    assert list(map(value_of, spoken)) == numbers
    assert to_writing().apply_batch(spoken) == written


def test_a_stored_normalizer_gives_the_same(tmp_path):
    wfst.write(to_speech(), tmp_path / "speech.wfst")
    assert wfst.read(tmp_path / "speech.wfst").apply("naïve 2nd") == "naïve second"


@pytest.mark.parametrize("lemma", FORMS)
def test_each_form_is_generated_alone_and_analysed(lemma):
    tags = SUFFIXES[lemma[-2:]]
    for tag, word in zip(tags, FORMS[lemma].split(), strict=True):
        assert generator().lookup(lemma + tag) == [(word, 0.0)]
        assert (lemma + tag, 0.0) in generator().invert().lookup(word)


def test_misspelled_and_regularised_forms_have_no_analysis():
    words = ["stoped", "visitted", "tryed", "goed", "mouses", "hopeing", "foxs", "gooder"]
    assert generator().invert().lookup_batch(words) == [[]] * len(words)
