"""The whole cascade, on a language whose phones are tones."""

import json
import re
import shutil
import subprocess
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


@pytest.fixture
def graph(run):
    """Write g.wfst, and the scores of "no" and "on" as utt1 and utt2."""
    Path("dict").write_text("no n o\non o n\n")
    Path("vocab.json").write_text('{"o": 2, "n": 1, "<pad>": 0}')
    assert run("speech graph --lexicon dict --phones vocab.json --blank 0 -o g.wfst") == (0, "", "")
    frames = np.log(0.01 + np.eye(3))
    scores = {"utt1": frames[[1, 2]], "utt2": frames[[2, 1]]}
    Path("out").mkdir()
    np.savez("s.npz", **scores)
    for name, matrix in scores.items():
        np.save(f"out/{name}.npy", matrix)


@pytest.mark.parametrize(
    "truth", ["utt2\tno\nutt1\tno\n", "utt2 no\nutt1 no\n", "wav/utt2.wav\tno\nwav/utt1.wav\tno\n"]
)
@pytest.mark.parametrize("files", ["out/utt1.npy ./out/utt2.npy", "s.npz"])
def test_files_and_utterance_ids_are_paired(run, graph, truth, files):
    Path("truth").write_text(truth)
    guesses = run(f"speech transcribe g.wfst {files}").out
    assert json.loads(run("speech wer truth --format json", guesses).out)["rate"] == 0.5


@pytest.mark.parametrize(
    ("truth", "guesses"),
    [
        ("a/1.wav\tno\n", "b/1.wav\tno\n"),
        ("1\tno\n", "a/1.npy\tno\nb/1.npy\ton\n"),
        ("a/1.wav\tno\nb/1.wav\tno\n", "1\tno\n"),
        ("a.1\tno\n", "a.2\tno\n"),
        ("the cat\n", "the dog\n"),
    ],
)
def test_lines_that_may_be_other_utterances_are_not_paired(run, truth, guesses):
    Path("truth").write_text(truth)
    status, out, err = run("speech wer truth", guesses)
    assert (status, out, "truth, line" in err) == (1, "", True)


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("utt1 1 s 0 1 no on\nutt2 1 s 0 1\n", "STM"),
        (";; a remark\nutt1  A 12 0.00 1.50 <o,f0,male> no\n", "STM"),
        ("utt1 1 0.00 0.03 no\nutt2 1 0.00 0.03 7 0.9\n", "CTM"),
        ("utt1\tA\t0\t1\tno\nutt1\tA\t1\t1\ton\n", "CTM"),
        ("1 2 (utt1)\n3 (utt2)\n", "trn"),
        ("utt1 rec1 0.0 1.5\n", "segments"),
        ("utt1 wav/a.wav\nutt2 sph2pipe b.sph |\n", "wav.scp"),
    ],
)
def test_other_lists_of_utterances_are_named_and_refused(run, graph, text, name):
    Path("other").write_text(text)
    Path("truth").write_text("utt1\tno\n")
    for command in "wer other truth", "wer truth other", "align g.wfst other --scores s.npz":
        status, out, err = run(f"speech {command}")
        assert (status, out, f"{name} format" in err) == (1, "", True)
    with pytest.raises(wfst.FormatError, match=name):
        speech.read_manifest("other")


@pytest.mark.parametrize(
    "guess",
    ["u1 1 2 3 4 5", "u1\t1 s 0 1 no", "u1\tno (um)", "u1\t1 2 3\t0.5", "u1\t1\t0.5\t2\t0.7"],
)
def test_words_that_look_like_times_are_words(run, guess):
    Path("truth").write_text("u1\tno\n")
    status, _, err = run("speech wer truth", guess + "\n")
    assert (status, err) == (0, "")


def test_guesses_that_are_not_scored_are_named(run):
    Path("truth").write_text("utt1\tno\n")
    status, _, err = run("speech wer truth", "out/utt1.npy\tno\nutt2\ton\n")
    assert (status, err.endswith("not scored: utt2\n")) == (0, True)


@pytest.mark.parametrize("flag", ["--frame-rate", "--lattice-beam"])
def test_an_unused_flag_gets_one_warning(run, graph, flag):
    command = f"speech transcribe g.wfst s.npz {flag} 50"
    assert re.fullmatch(f"wfst: warning: {flag} is not used .*\n", run(command).err)
    assert run(f"{command} --format ctm").err == run(f"{command} --lattices out").err == ""


def test_a_third_column_of_a_manifest_gets_a_warning(run):
    Path("truth").write_text("a.wav\tno\tjackson\n")
    assert "line 1: every column after" in run("speech wer truth", "a.wav\tno\n").err


def test_aligning_skips_unlisted_keys_and_names_absent_ones(run, graph):
    command, line = "speech align g.wfst keys --scores s.npz", "utt2\ton 0.00 0.02\n"
    Path("keys").write_text("utt2\ton\n")
    assert run(command) == (0, line, "")
    Path("keys").write_text("utt2\ton\nutt3\tno\n")
    assert (run(command).out, run(command).err.endswith("keys: utt3\n")) == (line, True)
    Path("keys").write_text("utt3\tno\n")
    assert run(command).status == 1


def test_bare_names_must_differ(run, graph):
    shutil.copy("out/utt1.npy", "utt1.npy")
    status, out, err = run(
        "speech transcribe g.wfst out/utt1.npy utt1.npy --format ctm --bare-names"
    )
    assert (status, out.split()[:-1]) == (1, ["utt1", "1", "0.00", "0.02", "no"])
    assert "same bare name" in err


@pytest.mark.skipif(not shutil.which("sctk"), reason="NIST's sctk is not installed")
def test_sclite_scores_our_ctm(run, graph):
    ctm = run("speech transcribe g.wfst out/utt1.npy out/utt2.npy --format ctm --bare-names").out
    Path("h.ctm").write_text(ctm)
    Path("r.stm").write_text("utt1 1 ann 0 1 no\nutt2 1 ann 0 1 no\n")
    command = ["sctk", "sclite", "-r", "r.stm", "stm", "-h", "h.ctm", "ctm", "-o", "sum", "stdout"]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert re.search(r"Sum/Avg *\| +2 +2 *\| *50.0 +50.0 +0.0 +0.0 ", report)


def test_probabilities_in_a_file_get_a_warning(run, graph):
    np.save("p.npy", np.eye(3)[[1, 2]])
    assert "p.npy: the scores look like probabilities" in run("speech transcribe g.wfst p.npy").err


def test_a_graph_names_the_file_that_lacks_a_word_or_a_phone(run, graph):
    Path("dict").write_text("no n o\ngo g o\n")
    Path("words").write_text("no\ngo\nso\n")
    err = run(
        "speech graph --lexicon dict --phones vocab.json --blank 0 --words words -o g.wfst"
    ).err
    assert re.fullmatch(r"wfst: warning: dict: .*: so\nwfst: warning: vocab.json: .* lack g\n", err)
