"""Reads and checks recordings, and computes their mel-frequency cepstral coefficients (MFCCs)."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Flags, Floats, all_finite
from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError
from wfst.core.options import check_count
from wfst.core.validation import as_floats
from wfst.tasks.speech.arguments import check_kind
from wfst.tasks.speech.sound_files import open_sound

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
_MUTED_STEPS = 2.5  # A muted microphone gives a step or two of the last bit.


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
        or "-" for standard input. MP3 or Ogg files that were joined end to end are read as one.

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
    with open_sound(path, _joined) as sound:
        return Audio(sound.gathered, sound.rate), sound.step


def _joined(blocks: Iterator[Floats]) -> Floats:
    return np.frombuffer(b"".join(block.tobytes() for block in blocks))


class _Extent:
    """The number of samples in some blocks, and their range. NaN spreads to both of its ends."""

    def __init__(self, blocks: Iterable[Floats]) -> None:
        self._size, self.low, self.high = 0, math.inf, -math.inf
        for block in blocks:
            self._size += len(block)
            self.low, self.high = block.min(initial=self.low), block.max(initial=self.high)

    def __len__(self) -> int:
        return self._size

    def is_silent(self, step: float) -> bool:
        """Say whether the samples hardly vary, given the step between their possible values."""
        return self.high - self.low <= 2 * _MUTED_STEPS * step


class AudioBlocks(NamedTuple):
    """One channel of a usable recording, to be read once from its start."""

    blocks: Iterator[Floats]
    num_samples: int
    rate: int
    peak: float  # The largest magnitude of a sample.
    is_silent: bool = False


@contextmanager
def audio_blocks(recording: Recording) -> Iterator[AudioBlocks]:
    """Check a recording as `as_audio` does, but allow silence, and never hold all of a file.

    A file is decoded twice, so that a fault at its end is found before any work is spent on it.
    """
    if not isinstance(recording, str | os.PathLike):
        samples, rate = _checked(recording, may_be_silent=True)
        yield _with_extent(iter([samples]), _Extent([samples]), rate, 0.0)
        return
    with open_sound(recording, _Extent) as sound, closing(sound.blocks()) as blocks:
        extent, rate = sound.gathered, check_count("the sample rate", sound.rate, MIN_SAMPLE_RATE)
        if problem := _problem_with(extent, rate):
            raise FormatError(problem, str(recording))
        yield _with_extent(blocks, extent, rate, sound.step)


def _with_extent(blocks: Iterator[Floats], extent: _Extent, rate: int, step: float) -> AudioBlocks:
    peak = max(-extent.low, extent.high)
    return AudioBlocks(blocks, len(extent), rate, peak, extent.is_silent(step))


def as_audio(recording: Recording, rate: int | None = None) -> Audio:
    """Return one channel, resampled to `rate` if that is given.

    An unusable recording is a `FormatError` if it is a file, and otherwise an `InputError`.
    """
    audio = _checked(recording, may_be_silent=False)
    if rate is None or rate == audio.rate:
        return audio
    from scipy.signal import resample_poly

    return Audio(resample_poly(audio.samples, rate, audio.rate, padtype="mean"), rate)


def _checked(recording: Recording, *, may_be_silent: bool) -> Audio:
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
    extent = _Extent([samples])
    problem = _problem_with(extent, original_rate)
    if not (problem or may_be_silent) and extent.is_silent(step):
        problem = "the recording is silent"
    if problem:
        raise FormatError(problem, str(recording)) if is_file else InputError(problem)
    return Audio(samples, original_rate)


def _problem_with(samples: _Extent, rate: int) -> str | None:
    if len(samples) == 0:
        return "the recording has no samples"
    if len(samples) < _WINDOW_SECONDS * rate:
        return "the recording is shorter than one frame, of 25 ms"
    if not (math.isfinite(samples.low) and math.isfinite(samples.high)):
        return "the recording holds NaN or infinity"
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
