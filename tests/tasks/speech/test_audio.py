"""Recordings that cannot be used."""

import numpy as np
import pytest

import wfst
from wfst import speech


@pytest.mark.parametrize("suffix", ["ogg", "nist", "w64", "rf64", "raw"])
def test_half_a_recording_is_refused(tmp_path, suffix):
    soundfile, path = pytest.importorskip("soundfile"), tmp_path / f"a.{suffix}"
    sound = np.random.default_rng(0).uniform(-0.5, 0.5, 60_000)
    soundfile.write(path, sound, 8000, "PCM_16" if suffix == "raw" else None)
    assert suffix == "raw" or len(speech.read_audio(path).samples) == len(sound)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(wfst.FormatError, match=r"cut short|raw samples"):
        speech.read_audio(path)


def test_a_muted_microphone_is_silent(tmp_path):
    dither = np.random.default_rng(0).integers(-1, 2, 8000).astype(np.int16)
    pytest.importorskip("soundfile").write(tmp_path / "a.wav", dither, 8000)
    with pytest.raises(wfst.FormatError, match="is silent"):
        speech.mfcc(tmp_path / "a.wav")
