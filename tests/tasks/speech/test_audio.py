"""Reading recordings, and their features."""

import io
import os
import shutil
import subprocess
import threading

import numpy as np
import pytest

import wfst
from wfst import speech
from wfst.tasks.speech.audio import audio_blocks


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


def noise(size):
    return np.random.default_rng(0).uniform(-0.5, 0.5, size)


@pytest.mark.parametrize("subtype", ["PCM_24", "PCM_32", "FLOAT"])
def test_a_quiet_recording_of_many_bits_is_not_silent(tmp_path, subtype):
    pytest.importorskip("soundfile").write(tmp_path / "a.wav", 1e-4 * noise(8000), 8000, subtype)
    expected = speech.mfcc((noise(8000), 8000))
    assert speech.mfcc(tmp_path / "a.wav") == pytest.approx(expected, abs=0.1)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
@pytest.mark.parametrize("size", [None, b"\xff\xff\xff\xff", bytes(4)])
def test_a_wav_file_through_a_pipe(tmp_path, size):
    pytest.importorskip("soundfile").write(tmp_path / "a.wav", noise(80_000), 8000)
    data = (tmp_path / "a.wav").read_bytes()
    if size:  # A program that writes to a pipe cannot go back to fill in the sizes.
        data = data[:4] + size + data[8:40] + size + data[44:]
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=[data], daemon=True).start()
    assert speech.read_audio(tmp_path / "pipe").samples == pytest.approx(noise(80_000), abs=1e-4)


@pytest.mark.skipif(not shutil.which("lame"), reason="lame is not installed")
@pytest.mark.parametrize(("rate", "channels"), [(8000, 1), (16000, 2), (44100, 1), (48000, 2)])
@pytest.mark.parametrize("silence", [(0, 2), (2, 0)])
def test_an_mp3_file_that_does_not_state_its_length_is_read_whole(
    tmp_path, rate, channels, silence
):
    sound = np.pad(noise(rate), rate * np.array(silence))
    pytest.importorskip("soundfile").write(
        tmp_path / "a.wav", np.tile(sound[:, None], channels), rate
    )
    for name, flags in ("stated.mp3", []), ("a.mp3", ["-t", "--tt", "title", "--add-id3v2"]):
        subprocess.run(["lame", "--quiet", "-V2", *flags, "a.wav", name], cwd=tmp_path, check=True)
    stated, read = (speech.read_audio(tmp_path / name).samples for name in ("stated.mp3", "a.mp3"))
    assert len(sound) == len(stated) <= len(read) < len(sound) + 4 * 1152
    assert np.sum(read**2) == pytest.approx(np.sum(stated**2), rel=0.01)
    (tmp_path / "cut.mp3").write_bytes((tmp_path / "stated.mp3").read_bytes()[:2000])
    with pytest.raises(wfst.FormatError, match="cut short"):
        speech.read_audio(tmp_path / "cut.mp3")


@pytest.mark.parametrize("rate", [8000, 16000])
def test_the_features_are_kaldis(rate):
    knf, signal = pytest.importorskip("kaldi_native_fbank"), pytest.importorskip("scipy.signal")
    times = np.arange(rate) / rate
    sound = noise(rate) + (1 + np.sin(9 * times)) * signal.chirp(times, 100, 1, 1000)
    sound -= sound.mean()
    options = knf.MfccOptions()
    options.use_energy, options.cepstral_lifter, options.mel_opts.num_bins = False, 0, 23
    frames = options.frame_opts
    frames.samp_freq, frames.window_type, frames.snip_edges = rate, "hamming", False
    # Kaldi would do these two to each frame, rather than to the whole recording.
    frames.dither, frames.remove_dc_offset, frames.preemph_coeff = 0, False, 0
    peer = knf.OnlineMfcc(options)
    peer.accept_waveform(rate, signal.lfilter([1, -0.97], 1, sound).tolist())
    peer.input_finished()
    cepstra = np.array([peer.get_frame(i) for i in range(peer.num_frames_ready)], float)
    cepstra[:, 0] *= np.sqrt(2)  # Ours is scaled as the other cepstra are, as in HTK.
    deltas = signal.savgol_filter(cepstra, 5, 1, deriv=1, axis=0)
    expected = np.hstack([cepstra, deltas, signal.savgol_filter(deltas, 5, 1, deriv=1, axis=0)])
    features = speech.mfcc((sound, rate))
    assert features.shape == expected.shape
    assert features[:, :13].mean(axis=0) == pytest.approx(0, abs=1e-9)
    difference = (features - expected)[5:-5]  # The two pad the ends differently.
    difference[:, :13] -= difference[:, :13].mean(axis=0)
    assert np.abs(difference).max() < 0.03  # Our floor on the power moves the faintest bands.


def test_a_rate_of_zero_is_refused():
    with pytest.raises(wfst.InputError, match="rate"):
        speech.mfcc((noise(8000), 8000), rate=0)


@pytest.mark.skipif(not shutil.which("sox"), reason="sox is not installed")
@pytest.mark.parametrize("kind", ["wav", "flac", "aiff", "sph"])
def test_what_sox_writes_to_standard_output_is_read(monkeypatch, kind):
    pytest.importorskip("soundfile")
    command = f"sox -V0 -n -r 8000 -b 16 -t {kind} - synth 2 sine 440".split()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as sox:
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(sox.stdout))
        assert len(speech.read_audio("-").samples) == 16_000


@pytest.mark.parametrize(("module", "name"), [("gzip", "gzip"), ("bz2", "bzip2"), ("lzma", "xz")])
def test_the_compression_of_a_recording_is_named(tmp_path, module, name):
    path = tmp_path / "a.wav"
    pytest.importorskip("soundfile").write(path, np.zeros(800), 8000)
    path.write_bytes(pytest.importorskip(module).compress(path.read_bytes()))
    with pytest.raises(wfst.FormatError, match=f"compressed with {name}"):
        speech.read_audio(path)


def encoded(path, size, rate, *flags):
    """Return noise as ffmpeg writes it in the format of `path`."""
    if not shutil.which("ffmpeg"):
        pytest.skip("ffmpeg is not installed")
    source = path.with_suffix(".wav")
    pytest.importorskip("soundfile").write(source, noise(size), rate)
    subprocess.run(
        ["ffmpeg", "-nostdin", "-v", "error", "-y", "-i", source, *flags, path], check=True
    )
    return path.read_bytes()


@pytest.mark.parametrize(
    ("suffix", "flags"), [("mp3", []), ("mp3", ["-write_xing", "0"]), ("ogg", []), ("opus", [])]
)
def test_files_that_were_joined_are_read_whole(tmp_path, suffix, flags):
    paths = [tmp_path / f"{name}.{suffix}" for name in "abc"]
    parts = encoded(paths[0], 16_000, 16_000), encoded(paths[1], 40_000, 16_000, *flags)
    paths[2].write_bytes(parts[0] + parts[1] + parts[0])
    first, second, whole = (speech.read_audio(path).samples for path in paths)
    assert whole == pytest.approx(np.concatenate([first, second, first]), abs=1e-6)
    with audio_blocks(paths[2]) as audio:
        assert audio.num_samples == sum(map(len, audio.blocks)) == len(whole)


@pytest.mark.parametrize("suffix", ["mp3", "ogg"])
def test_joined_files_of_two_rates_get_a_warning(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    path.write_bytes(encoded(path, 16_000, 16_000) + encoded(path, 44_100, 44_100))
    with pytest.warns(wfst.WfstWarning, match=rf"a.{suffix}: only the first 1.0 s .* 44100 Hz"):
        assert len(speech.read_audio(path).samples) == 16_000


@pytest.mark.parametrize(
    ("suffix", "kind"), [("m4a", "MP4"), ("aac", "AAC"), ("webm", "WebM"), ("wma", "WMA")]
)
def test_a_format_that_needs_ffmpeg_is_named(tmp_path, suffix, kind):
    encoded(path := tmp_path / f"a.{suffix}", 16_000, 16_000)
    with pytest.raises(wfst.FormatError, match=f"the file is {kind}.* ffmpeg -i .*a.{suffix}"):
        speech.read_audio(path)
