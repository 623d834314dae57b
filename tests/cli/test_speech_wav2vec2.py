"""A real model on real speech: the recordings and grammars of Debian's pocketsphinx-testdata."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import wfst
from wfst import speech

MODEL = "facebook/wav2vec2-base-960h"
DATA = Path("/usr/share/pocketsphinx/test/data")


def transcripts(path):
    lines = re.findall(r"<s>(.*)</s> \((.*)\)", path.read_text())
    return {path.with_name(f"{name}.wav"): words.split() for words, name in lines}


@pytest.mark.slow
@pytest.mark.skipif(not DATA.exists(), reason="Debian's pocketsphinx-testdata is not installed")
def test_wav2vec2_transcribes_rejects_and_aligns(run):
    *_, soundfile, textgrid = map(
        pytest.importorskip, ("torch", "transformers", "soundfile", "praatio.textgrid")
    )
    from scipy.signal import resample_poly

    # Five sentences in a row, as 25 s of stereo at 44.1 kHz, so that there is a seam.
    sentences = transcripts(DATA / "librivox" / "transcription")
    sounds = [soundfile.read(path)[0] for path in sentences]
    talk = resample_poly(np.concatenate(sounds), 441, 160)
    soundfile.write("talk.flac", np.column_stack([talk / 4, talk / 2]), 44100)
    truth = [word for words in sentences.values() for word in words]

    # In a process of its own, where all that any library prints is seen.
    command = [sys.executable, "-m", "wfst", "speech", "transcribe", MODEL, "talk.flac"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr, done.stdout.count("\n")) == (0, "", 1)
    plain = done.stdout.removeprefix("talk.flac\t").lower()
    assert speech.word_error_rate([truth], [plain]).rate < 0.08

    # The language model has never seen the name.
    text = [[word for word in words if word != "dashwood"] for words in sentences.values()]
    wfst.write(wfst.NGram.train(text, order=2, smoothing="witten-bell"), "lm.arpa")
    status, out, err = run(f"speech transcribe {MODEL} talk.flac --lm lm.arpa --format srt")
    heard = " ".join(line for cue in out.split("\n\n") for line in cue.splitlines()[2:])
    assert (status, err, "john dashwood had" in heard) == (0, "", True)
    assert speech.word_error_rate([truth], [heard]).rate < 0.05

    for name in "goforward", "something":
        soundfile.write(f"{name}.wav", np.fromfile(DATA / f"{name}.raw", "<i2"), 16000)
    cards = {
        str(path): w for path, w in transcripts(DATA / "cards" / "cards.transcription").items()
    }
    for grammar, inside, outside in [
        ("cards/cards.gram", cards, ["goforward.wav", "something.wav"]),
        (
            "goforward.gram",
            {"goforward.wav": ["go", "forward", "ten", "meters"]},
            ["something.wav"],
        ),
    ]:
        files = " ".join([*inside, *outside])
        out = run(f"speech transcribe {MODEL} {files} --lm {DATA / grammar} --format json").out
        found = [(each["output"], each["rejected"]) for each in map(json.loads, out.splitlines())]
        assert found == [(w, False) for w in inside.values()] + [([], True)] * len(outside)

    # Each word must fall within the recording of its own sentence.
    printed = [(" ".join(words).capitalize() + ".").split() for words in sentences.values()]
    Path("talk.txt").write_text("\n".join(map(" ".join, printed)))
    status, out, err = run(f"speech align {MODEL} talk.flac --text talk.txt --format textgrid")
    assert (status, err) == (0, "")
    Path("talk.TextGrid").write_text(out)
    words = textgrid.openTextgrid("talk.TextGrid", False).getTier("words").entries
    ends = np.cumsum([len(sound) / 16000 for sound in sounds])
    placed = [(w.label, *ends.searchsorted([w.start, w.end])) for w in words if w.label != "a"]
    assert placed == [(w, i, i) for i, each in enumerate(printed) for w in each if w != "a"]
