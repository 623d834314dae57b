"""Reads and checks recordings, and computes their mel-frequency cepstral coefficients (MFCCs)."""

from __future__ import annotations

import io
import os
import re
import sys
from typing import Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Flags, Floats, all_finite
from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError, WfstError
from wfst.core.options import check_count
from wfst.core.validation import as_floats
from wfst.tasks.speech.arguments import check_kind
from wfst.tasks.speech.mp3 import has_frame_count, with_frame_count

FRAMES_PER_SECOND = 100
MIN_SAMPLE_RATE = 2000
_WINDOW_SECONDS = 0.025
_PRE_EMPHASIS = 0.97
_MEL_BANDS, _CEPSTRA = 23, 13
# Two fractions of the loudest frame's power.
_POWER_FLOOR = 1e-6  # Below this lies only noise, or digital silence.
_SPEECH_THRESHOLD = 1e-3  # A frame above this counts towards the cepstral mean.
_PRIOR_FRAMES = 100.0  # The weight of a given cepstral mean.
_BLOCK_FRAMES = 4096
_UNKNOWN_LENGTH = 1 << 62  # libsndfile declares at least so many samples if it cannot tell.
_MUTED_STEPS = 2.5  # A muted microphone gives a step or two of the last bit.
_SAMPLE_BITS = re.compile(r"(?:PCM|ALAC|DWVW)_(20|24|32)")
# In libsndfile's log: a size that the header declares, and the size that the file has.
_SIZE_MISMATCH = re.compile(r"(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)")
_WAV_OF_NO_SIZE = re.compile(rb"(RIFF[\0$]\0\0\0WAVE(?:(?!data).)*data)\0{4}", re.DOTALL)
_COMPRESSORS = {b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ": "xz", b"PK\3\4": "zip"}
_COMPRESSORS |= {b"\x28\xb5\x2f\xfd": "Zstandard"}
_SPHERE_SAMPLE_COUNT = re.compile(rb"NIST_1A.*?\nsample_count -i (\d+)", re.DOTALL)


class Audio(NamedTuple):
    """A recording in memory.

    Attributes
    ----------
    samples : array_like of shape (samples,) or (samples, channels)
        The waveform, on any scale.
    rate : int
        The number of samples in a second.
    """

    samples: Any
    rate: int


Recording: TypeAlias = Audio | tuple[Any, int] | FilePath


def read_audio(path: FilePath) -> Audio:
    """Read a sound file, and average its channels.

    Parameters
    ----------
    path : str or path-like
        A file in a format that libsndfile reads, such as WAV, FLAC, Ogg or MP3. It may be a pipe,
        or "-" for standard input.

    Returns
    -------
    Audio
        One channel of floats, in which full scale is 1, at the file's sample rate.

    Raises
    ------
    FormatError
        If the file is empty, truncated, damaged or not audio.
    OSError
        If the file cannot be opened.
    WfstError
        If the package soundfile, of the `speech` extra, is not installed.
    """
    check_kind("path", path, str | os.PathLike, "a str or a pathlib.Path")
    return _read_file(path)[0]


def _read_file(path: FilePath) -> tuple[Audio, float]:
    """Return the sound in a file, and the step between the values that a sample can have."""
    if path == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed; name a file")
        return _decode(io.BytesIO(sys.stdin.buffer.read()), "standard input")
    with open(path, "rb") as file:  # libsndfile seeks, which a pipe cannot.
        return _decode(file if file.seekable() else io.BytesIO(file.read()), os.fspath(path))


def _decode(file: BinaryIO, name: str) -> tuple[Audio, float]:
    try:
        import soundfile
    except ImportError:
        raise WfstError("reading audio needs soundfile; install wfstkit[speech]") from None
    if not (head := file.read(1024)):
        raise FormatError("the file is empty", name)
    for magic, program in _COMPRESSORS.items():
        if head.startswith(magic):
            raise FormatError(f"the file is compressed with {program}; decompress it first", name)
    if unsized := _WAV_OF_NO_SIZE.match(head):  # Some writers to a pipe leave the size at 0.
        file = io.BytesIO(unsized[1] + b"\xff" * 4 + head[unsized.end() :] + file.read())
    file.seek(0)
    try:
        with soundfile.SoundFile(file) as sound:
            audio = Audio(_read_samples(sound), sound.samplerate)
            declared, log, subtype = sound.frames, sound.extra_info, sound.subtype
        if subtype.startswith("MPEG"):
            file.seek(0)
            if not has_frame_count(data := file.read()):
                # The declared length is then a guess, and libsndfile reads no further than it.
                declared = 0
                if (counted := with_frame_count(data, len(audio.samples))) is not None:
                    with soundfile.SoundFile(io.BytesIO(counted)) as sound:
                        audio = Audio(_read_samples(sound), sound.samplerate)
    except TypeError:  # soundfile takes the suffix .raw to mean samples without a header.
        raise FormatError(
            "raw samples do not say their rate; convert the file to WAV", name
        ) from None
    except soundfile.SoundFileError as error:
        reason = str(getattr(error, "error_string", error)).strip(". ")
        problem = f"the file is damaged or is not audio ({reason}); give WAV, FLAC, Ogg or MP3"
        raise FormatError(problem, name) from None
    if sphere := _SPHERE_SAMPLE_COUNT.match(head):
        declared = int(sphere[1])
    if _is_truncated(audio, declared, log):
        raise FormatError("the file is cut short; copy it again", name)
    if subtype in ("FLOAT", "DOUBLE"):
        return audio, 0.0
    bits = _SAMPLE_BITS.fullmatch(subtype)
    return audio, 2.0 ** (1 - (int(bits[1]) if bits else 16))


def _read_samples(sound: Any) -> Floats:
    if sound.frames >= _UNKNOWN_LENGTH:
        # soundfile seeks after each read, which fails at the end of FLAC that was written to a
        # pipe.
        sound.seekable = lambda: False
    blocks = []
    while len(block := sound.read(1 << 20, always_2d=True)):
        blocks.append(block.mean(axis=1).tobytes())
    return np.frombuffer(b"".join(blocks))


def _is_truncated(audio: Audio, declared_samples: int, log: str) -> bool:
    """Say whether a file ended early, which libsndfile notes at most in its `log`."""
    # A program that writes to a pipe cannot know the size, and declares a huge one.
    sizes = _SIZE_MISMATCH.search(log)
    lacks_bytes = sizes is not None and int(sizes[2]) + 8 < int(sizes[1]) < 0x7F000000
    lacks_samples = len(audio.samples) + audio.rate // 4 < declared_samples < _UNKNOWN_LENGTH
    return lacks_bytes or lacks_samples or "lacks an end-of-stream bit" in log


def as_audio(recording: Recording, rate: int | None = None) -> Audio:
    """Return one channel, resampled to `rate` if that is given.

    An unusable recording is a `FormatError` if it is a file, and otherwise an `InputError`.
    """
    is_file = isinstance(recording, str | os.PathLike)
    if not (is_file or (isinstance(recording, tuple) and len(recording) == 2)):
        raise InputError("give a recording as a path, or as (samples, rate)")
    # The scale of an array is unknown, so it counts as silent only if it is constant.
    audio, step = (
        _read_file(recording) if isinstance(recording, str | os.PathLike) else (recording, 0.0)
    )
    if isinstance(audio[0], int) and not isinstance(audio[1], int):
        raise InputError("the recording is (rate, samples), as SciPy has it; give (samples, rate)")
    samples = as_floats(audio[0], "the samples")
    original_rate = check_count("the sample rate", audio[1], MIN_SAMPLE_RATE)
    is_transposed = samples.ndim == 2 and samples.shape[1] > max(8, len(samples))
    if samples.ndim not in (1, 2) or is_transposed:
        raise InputError(f"the samples have shape {samples.shape}; give samples x channels")
    if samples.ndim == 2:
        samples = samples.mean(axis=1)
    if problem := _problem_with(samples, original_rate, _MUTED_STEPS * step):
        raise FormatError(problem, str(recording)) if is_file else InputError(problem)
    if rate is None or rate == original_rate:
        return Audio(samples, original_rate)
    from scipy.signal import resample_poly

    return Audio(resample_poly(samples, rate, original_rate, padtype="mean"), rate)


def _problem_with(samples: Floats, rate: int, silent_amplitude: float) -> str | None:
    if len(samples) == 0:
        return "the recording has no samples"
    if len(samples) < _WINDOW_SECONDS * rate:
        return "the recording is shorter than one frame, of 25 ms"
    if not all_finite(samples):
        return "the recording holds NaN or infinity"
    if np.ptp(samples) <= 2 * silent_amplitude:
        return "the recording is silent"
    return None


def mfcc(recording: Recording, *, rate: int | None = None, mean: Floats | None = None) -> Floats:
    """Return 39 features every 10 ms: 13 mel-frequency cepstra, their deltas and double deltas.

    The window is 25 ms long. The result does not depend on the volume, and the cepstral mean of
    the frames that are not silent is subtracted.

    Parameters
    ----------
    recording : str, path-like, Audio or (samples, rate)
        A sound file, or samples in memory. Channels are averaged.
    rate : int, optional
        The sample rate to convert to first, 2000 Hz or more. By default the recording's own.
    mean : ndarray of shape (13,), optional
        A typical cepstral mean. A short recording gives a poor estimate of its own, so this is
        averaged in, with the weight of one second of sound.

    Returns
    -------
    ndarray of shape (frames, 39)
        The features.

    Raises
    ------
    InputError
        If an argument is invalid, or the samples are silent, too short or not finite.
    FormatError
        If the recording is a file that has such a fault, or that `read_audio` refuses.

    Examples
    --------
    >>> tone = [math.sin(0.3 * i) for i in range(8000)]
    >>> mfcc((tone, 8000)).shape
    (100, 39)
    """
    if mean is not None:
        mean = as_floats(mean, "mean")
        if mean.shape != (_CEPSTRA,) or not all_finite(mean):
            raise InputError(
                f"mean has shape {mean.shape}; give a finite number for each of 13 cepstra"
            )
    if rate is not None:
        rate = check_count("rate", rate, MIN_SAMPLE_RATE)
    cepstra, is_speech = raw_cepstra(as_audio(recording, rate))
    prior_frames, prior_mean = (0.0, 0.0) if mean is None else (_PRIOR_FRAMES, mean)
    total = cepstra[is_speech].sum(axis=0) + prior_frames * prior_mean
    cepstra -= total / (is_speech.sum() + prior_frames)
    deltas = _deltas(cepstra)
    return np.hstack([cepstra, deltas, _deltas(deltas)])


def raw_cepstra(audio: Audio) -> tuple[Floats, Flags]:
    """Return the cepstra before mean subtraction, and which frames are loud enough to be speech."""
    band_powers = _mel_spectrogram(audio)
    frame_powers = band_powers.sum(axis=1)
    log_powers = np.log(band_powers / frame_powers.max() + _POWER_FLOOR / _MEL_BANDS)
    dct = np.cos(np.pi / _MEL_BANDS * np.outer(np.arange(_MEL_BANDS) + 0.5, np.arange(_CEPSTRA)))
    cepstra = log_powers @ dct * np.sqrt(2 / _MEL_BANDS)
    return cepstra, frame_powers >= _SPEECH_THRESHOLD * frame_powers.max()


def _mel_spectrogram(audio: Audio) -> Floats:
    """Return the frames x bands powers. Each window is centred on its frame's 10 ms."""
    samples, rate = audio
    samples = samples - samples.mean()
    samples = np.append(0.0, samples[1:] - _PRE_EMPHASIS * samples[:-1]) / np.abs(samples).max()
    window_size = int(_WINDOW_SECONDS * rate)
    fft_size = 1 << (window_size - 1).bit_length()
    num_frames = max(1, len(samples) * FRAMES_PER_SECOND // rate)
    padded = np.pad(samples, window_size, "reflect")
    windows = np.lib.stride_tricks.sliding_window_view(padded, window_size)
    begins = (2 * np.arange(num_frames) + 1) * rate // (2 * FRAMES_PER_SECOND) + window_size // 2
    filters, powers = _mel_filters(fft_size, rate), np.empty((num_frames, _MEL_BANDS))
    for first in range(0, num_frames, _BLOCK_FRAMES):
        block = slice(first, first + _BLOCK_FRAMES)
        spectra = np.fft.rfft(windows[begins[block]] * np.hamming(window_size), fft_size)
        powers[block] = (spectra.real**2 + spectra.imag**2) @ filters
    return powers


def _mel_filters(fft_size: int, rate: int) -> Floats:
    """Return FFT bins x bands: triangles, evenly spaced in mels from 20 Hz to half the rate."""
    mels = np.log1p(np.fft.rfftfreq(fft_size, 1 / rate) / 700)
    edges = np.linspace(np.log1p(20 / 700), mels[-1], _MEL_BANDS + 2)
    distances = np.abs(mels[:, None] - edges[1:-1]) / (edges[1] - edges[0])
    return np.asarray(np.maximum(0, 1 - distances))


def _deltas(frames: Floats) -> Floats:
    """Return each feature's slope over five frames, by linear regression."""
    padded = np.pad(frames, ((2, 2), (0, 0)), "edge")
    return np.asarray((padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4])) / 10)
