"""Words with times, written as CTM, SRT, WebVTT, TextGrid and JSON."""

import gzip
import html
import json
import re
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import wfst
from wfst.formats.timed_words import TIMED_FORMATS, timed_text
from wfst.speech import Alignment, Segment, TimedAlignment, TimedSegment
from wfst.tasks.speech.printed import printed_words

AWKWARD = 'If a<b & "c" --> <i>d</i> &amp; {\\an8} naïve 00:00:01,000 --> 00:00:02,000'


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def timed(text, frames=15):
    """Give each word `frames` at 50 a second. `_` is a pause of 2 s, and `~word` is unspoken."""
    words, time = [], 0
    for name in printed_words(text):
        if name == "_":
            time += 100
        elif name[0] == "~":
            words.append(TimedSegment(name[1:], time, time, 0.0, frame_rate=50, spoken=False))
        else:
            words.append(TimedSegment(name, time, time + frames - 1, 0.9, frame_rate=50))
            time += frames
    return words


def alignment(text):
    gap = TimedSegment("um well", 20, 90, frame_rate=50)
    return TimedAlignment(timed(text), timed("h i", 7), 1.5, untranscribed=[gap], duration=9.0)


def cues(words, kind="srt"):
    """Return each cue's begin, end and text."""
    clock = r"(\d\d):(\d\d):(\d\d[,.]\d\d\d)"
    found = re.findall(
        rf"^{clock} --> {clock}\n(.*?)\n\n", timed_text(words, kind, ""), re.S | re.M
    )
    return [
        (
            *np.array([f.replace(",", ".") for f in cue[:6]], float).reshape(2, 3) @ [3600, 60, 1],
            cue[6],
        )
        for cue in found
    ]


def texts(text):
    return [cue[2] for cue in cues(timed(text))]


def test_ctm_has_the_spoken_words_and_is_named_after_its_file():
    wfst.write(alignment("Hi, _ ~my friend."), "My talk.1.CTM.gz")
    assert gzip.decompress(Path("My talk.1.CTM.gz").read_bytes()).decode() == (
        "My_talk.1 1 0.00 0.28 Hi, 0.900\nMy_talk.1 1 2.30 0.28 friend. 0.900\n"
    )


def test_json_has_every_word_and_the_untranscribed_speech():
    wfst.write(alignment('"Hé" _ ~my friend.'), "talk.json")
    read = json.loads(Path("talk.json").read_text("utf-8"))
    assert (read["input"], read["duration"], read["text"]) == ("talk", 9.0, '"Hé" my friend.')
    assert [word["spoken"] for word in read["words"]] == [True, False, True]
    assert read["untranscribed"] == [{"name": "um well", "begin": 0.4, "end": 1.8}]


def test_praatio_reads_the_textgrid():
    textgrid = pytest.importorskip("praatio.textgrid")
    aligned = alignment(f"Hi _ ~not ~said {AWKWARD}")
    wfst.write(aligned, "talk.TextGrid")
    grid = textgrid.openTextgrid("talk.TextGrid", includeEmptyIntervals=True, reportingMode="error")
    assert grid.validate("error")
    assert grid.maxTimestamp == 9.0
    assert grid.tierNames == ("words", "phones", "untranscribed", "unspoken")
    intervals = grid.getTier("words").entries
    assert all(a.end == b.start for a, b in pairwise(intervals))
    assert [tuple(entry) for entry in intervals if entry.label] == [
        (word.begin_seconds, word.end_seconds, word.name) for word in aligned.words if word.spoken
    ]
    assert [tuple(point) for point in grid.getTier("unspoken").entries] == [(2.3, "not said")]


def test_cues_end_with_sentences_and_at_pauses_but_not_after_titles():
    assert texts("“Is Mr. J. Hale in?” she asked. No. He left ~very early _ on Monday") == [
        "“Is Mr. J. Hale in?” she asked.",
        "No.",
        "He left early",
        "on Monday",
    ]


def test_punctuation_that_stands_apart_goes_with_its_word():
    assert texts("~« Quoi ~? ~» ~— Rien ~— dit-il. ~Non ~! Oui") == [
        "« Quoi ? »",
        "— Rien — dit-il.",
        "Oui",
    ]


def test_a_script_without_spaces_gets_none():
    assert texts("他说\uff1a“你好。”我们用Python写。") == ["他说\uff1a“你好。”", "我们用Python写。"]


@pytest.mark.parametrize("frames", [8, 60])
def test_endless_speech_is_cut_into_cues_that_can_be_read(frames):
    rng = np.random.default_rng(0)
    text = " ".join("x" * size for size in rng.integers(1, 12, 600))
    found = cues(timed(text, frames))
    assert " ".join(cue[2] for cue in found).split() == text.split()
    assert all(a[1] <= b[0] for a, b in pairwise(found))
    for begin, end, lines in found:
        assert end - begin <= 7
        assert lines.count("\n") <= 1
        assert max(map(len, lines.split("\n"))) <= 42
    assert np.median([len(cue[2].split()) for cue in found]) >= 3


def test_a_long_sentence_is_cut_at_its_comma():
    first, second = (
        "When the long day was over at last,",
        "they all walked home across the wet fields",
    )
    assert texts(f"{first} {second} by the river.")[0] == first


def test_a_short_cue_stays_for_a_second_and_hours_are_counted():
    word = TimedSegment("Yes.", 50 * 3725, 50 * 3725 + 5, frame_rate=50)
    assert timed_text([word], "srt", "", 4000) == "1\n01:02:05,000 --> 01:02:06,000\nYes.\n\n"


def test_webvtt_escapes_markup():
    shown = " ".join(cue[2] for cue in cues(timed(AWKWARD), "vtt"))
    assert not re.search("[<>]", shown)
    assert html.unescape(shown).split() == AWKWARD.split()


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
@pytest.mark.parametrize("kind", ["srt", "vtt"])
def test_ffmpeg_shows_markup_as_text(kind):
    text = AWKWARD.replace("{\\an8} ", "").replace("00:00:01", "_ 00:00:01")
    wfst.write(timed(text), f"talk.{kind}")
    command = ["ffmpeg", "-v", "error", "-i", f"talk.{kind}", "-f", "ass", "-"]
    lines = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
    shown = " ".join(re.findall(r"^Dialogue: (?:[^,]*,){9}(.*)", lines, re.M))
    assert shown.replace("\\N", " ").replace("\u2060", "").split() == text.replace("_", "").split()


@pytest.mark.parametrize("kind", TIMED_FORMATS)
def test_a_result_without_words_can_be_written(kind):
    wfst.write([], f"silence.{kind}")
    assert bool(Path(f"silence.{kind}").read_bytes()) == (kind not in ("ctm", "srt"))


def test_what_cannot_be_written_is_refused_with_the_cure():
    with pytest.raises(wfst.InputError, match=r"no time in seconds.*TimedSegment"):
        wfst.write(Alignment([Segment("a", 0, 1)], [], 0.0), "talk.srt")
    with pytest.raises(wfst.InputError, match=r"end it in \.ctm"):
        wfst.write(alignment("a"), "talk.wfst")
    with pytest.raises(wfst.InputError, match="out of order"):
        wfst.write(timed("a b")[::-1], "talk.TextGrid")
    assert not list(Path().glob("talk.*"))
