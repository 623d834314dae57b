"""The whole cascade, on a language whose phones are tones."""

import json
from pathlib import Path

import numpy as np
import pytest

import wfst
from wfst import speech

soundfile, kaldiio = map(pytest.importorskip, ("soundfile", "kaldiio"))

WORDS, TONES = {"up": "L H", "down": "H L", "mid": "M"}, {"L": 400, "M": 1100, "H": 2500}


def say(path, words, rate=8000, channels=1):
    """Each phone lasts 0.15 s, and so does the pause after each word."""
    times = np.arange(int(0.15 * rate)) / rate
    pitches = [hz for word in words.split() for hz in (*map(TONES.get, WORDS[word].split()), 0)]
    sound = np.concatenate([0.5 * np.sin(2 * np.pi * hz * times) for hz in pitches])
    sound += np.random.default_rng(list(path.encode())).normal(0, 0.003, len(sound))
    soundfile.write(path, np.tile(sound[:, None], channels), rate)
    return f"{path}\t{words}\n"


def test_training_transcribing_and_aligning(run):
    Path("dict").write_text(
        ";;; tones\n" + "".join(f"{w.upper()}  {p}\n" for w, p in WORDS.items())
    )
    Path("train").write_text("".join(say(f"{i}.wav", w) for i, w in enumerate([*WORDS] * 6)))
    assert run("speech train train --lexicon dict --mixtures 2 --iterations 2 -o m.wfst") == (
        0,
        "",
        "",
    )
    truth = say("a b.flac", "down mid up", 22050, 2)
    Path("test").write_text(truth)
    soundfile.write("silent.wav", np.zeros(800), 8000)
    Path("empty.wav").touch()
    Path("cut.wav").write_bytes(Path("0.wav").read_bytes()[:3000])
    status, out, err = run(
        "speech transcribe m.wfst silent.wav empty.wav cut.wav dict gone 'a b.flac'"
    )
    assert (status, out) == (1, "silent.wav\t\nempty.wav\t\ncut.wav\t\ndict\t\ngone\t\n" + truth)
    problems = "is silent", "is empty", "cut short", "not audio", "No such file"
    assert all(p in line for p, line in zip(problems, err.splitlines(), strict=True))
    assert (
        json.loads(run("speech wer test --format json", "a b.flac\tdown up\n").out)["deletions"]
        == 1
    )
    for command in "transcribe m.wfst --manifest test --lattices out", "align m.wfst test":
        words = json.loads(run(f"speech {command} --format json").out)["words"]
        assert [word["begin"] for word in words] == pytest.approx([0, 0.45, 0.75], abs=0.08)
    assert run("shortest-paths 'out/a b.slf'").out.startswith("down mid up")


def test_scores_from_files_and_a_bad_matrix_among_them(run):
    Path("dict").write_text("hi 1.0 h i\nhi 0.5 i\n")
    Path("tokens").write_text("<blk> 0\ni 2\nh 1\n")
    assert run("speech graph --lexicon dict --phones tokens --blank 0 -o g.wfst").status == 0
    good = np.log(0.01 + np.eye(3, dtype=np.float32))[[1, 0, 2]]
    kaldiio.save_ark(
        "s.ark", {"nan": good * np.nan, "wide": np.zeros((2, 5)), "ok": good}, scp="s.scp"
    )
    np.save("s.npy", good)
    for name in "s.ark", "s.scp":
        status, out, err = run(f"speech transcribe g.wfst {name} s.npy")
        assert (status, out) == (1, "nan\t\nwide\t\nok\thi\ns.npy\thi\n")
        assert ("is nan" in err, "have 5 columns" in err) == (True, True)


def test_accents_composed_or_not_are_no_error(run):
    Path("truth").write_text("a.wav\tcafe\u0301\n", encoding="utf-8")
    assert json.loads(run("speech wer truth --format json", "a.wav\tcaf\u00e9\n").out)["rate"] == 0


def test_a_manifest_from_a_spreadsheet_may_have_titles_and_quotes(tmp_path):
    (tmp_path / "m.tsv").write_text('"Path"\t"Words"\n"a b.wav"\t"one two"\npath\tthree\n')
    assert speech.read_manifest(tmp_path / "m.tsv") == [
        (str(tmp_path / "a b.wav"), ["one", "two"]),
        (str(tmp_path / "path"), ["three"]),
    ]


def test_utterances_in_an_archive_go_by_their_keys(run):
    lexicon = speech.Lexicon({"no": "n o", "on": "o n"})
    wfst.write(speech.DecodingGraph(speech.ctc_topology("-no"), lexicon, ["no", "on"]), "g.wfst")
    frames = np.log(0.01 + np.eye(3, dtype=np.float32))
    kaldiio.save_ark("s.ark", {"a.1": frames[[1, 2]], "a.2": frames[[2, 2, 1]]}, scp="s.scp")
    first, second = Path("s.scp").read_text().splitlines()
    Path("s.scp").write_text(f"{first}\ngone gone.ark:3\n{second}\n")
    status, out, err = run("speech transcribe g.wfst s.scp --lattices out --frame-rate 25")
    assert (status, out) == (1, "a.1\tno\ngone\t\na.2\ton\n")
    assert "line 2: gone.ark: No such file" in err
    assert sorted(path.name for path in Path("out").iterdir()) == ["a.1.slf", "a.2.slf"]
    assert "t=0.04" in Path("out/a.1.slf").read_text()
    Path("keys.tsv").write_text("a.2\ton\na.1\tno\n")
    aligned = run("speech align g.wfst keys.tsv --scores s.ark").out
    assert aligned == "a.1\tno 0.00 0.02\na.2\ton 0.00 0.03\n"
    ranked = run("speech transcribe g.wfst s.ark --nbest 2").out
    assert json.loads(run("speech wer keys.tsv --format json", ranked).out)["rate"] == 0
