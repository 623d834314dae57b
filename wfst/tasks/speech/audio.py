"""Recordings, and their mel-frequency cepstral coefficients."""

import os
import re
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wfst.core.arrays import Floats, all_finite
from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, InputError, WfstError
from wfst.core.options import check_count
from wfst.core.validation import as_floats

FRAMES_A_SECOND = 100
_WINDOW = 0.025  # Seconds.
_BANDS, _CEPSTRA = 23, 13
_RANGE = 1e-6  # Of the loudest frame's power: below this lies only noise, or digital silence.
_SPOKEN = 1e-3  # Of the same: a frame above this counts towards the mean.
_PRIOR_FRAMES = 100.0
_FRAMES_AT_A_TIME = 4096
_SHORTFALL = re.compile(r"(?:data|SSND|Data Size|riff|Riff size) *: (\d+) \(should be (\d+)\)")
_SPHERE_SIZE = re.compile(rb"NIST_1A.*?\nsample_count -i (\d+)", re.DOTALL)
_LEAST_SOUND = 2.5 / 32768  # A muted microphone gives a step or two of 16 bits.


class Audio(NamedTuple):
    """Samples, or samples x channels; and how many there are in a second."""

    samples: Any
    rate: int


Recording: TypeAlias = Audio | tuple[Any, int] | FilePath


def read_audio(path: FilePath) -> Audio:
    """Return the mean of a sound file's channels. Raises `FormatError` or `OSError`."""
    try:
        import soundfile
    except ImportError:
        raise WfstError("reading audio needs soundfile; install wfstkit[speech]") from None
    with open(path, "rb") as file:
        if not (head := file.peek(1024)):
            raise FormatError("the file is empty", os.fspath(path))
        try:
            with soundfile.SoundFile(file) as sound:
                blocks = list(
                    iter(lambda: sound.read(1 << 20, always_2d=True).mean(axis=1).tobytes(), b"")
                )
                promised, rate, log = sound.frames, sound.samplerate, sound.extra_info
        except TypeError:  # It takes the suffix .raw for samples without a header.
            problem = "raw samples do not say their rate; convert the file to WAV"
            raise FormatError(problem, os.fspath(path)) from None
        except soundfile.SoundFileError as error:
            reason = str(getattr(error, "error_string", error)).strip(". ")
            problem = f"the file is damaged or is not audio ({reason}); give WAV, FLAC, Ogg or MP3"
            raise FormatError(problem, os.fspath(path)) from None
    samples, sizes = np.frombuffer(b"".join(blocks)), _SHORTFALL.search(log)
    # A program that writes to a pipe cannot know the size, and declares a huge one.
    is_short = sizes and int(sizes[2]) + 8 < int(sizes[1]) < 0x7FFF0000
    promised = int(found[1]) if (found := _SPHERE_SIZE.match(head)) else promised
    if (
        is_short
        or "lacks an end-of-stream bit" in log
        or len(samples) + rate // 4 < promised < 1 << 62
    ):
        raise FormatError("the file is cut short; copy it again", os.fspath(path))
    return Audio(samples, rate)


def as_audio(recording: Recording, rate: int | None = None) -> Audio:
    """Return one channel, at `rate` if that is given. Raises an error if nothing can be heard."""
    is_file = isinstance(recording, str | os.PathLike)
    if not (is_file or (isinstance(recording, tuple) and len(recording) == 2)):
        raise InputError("give a recording as a path, or as (samples, rate)")
    given, own = read_audio(recording) if isinstance(recording, str | os.PathLike) else recording
    samples, own = as_floats(given, "the samples"), check_count("the sample rate", own, 2000)
    if samples.ndim not in (1, 2) or (
        samples.ndim == 2 and samples.shape[1] > max(8, len(samples))
    ):
        raise InputError(f"the samples have shape {samples.shape}; give samples x channels")
    samples = samples.mean(axis=1) if samples.ndim == 2 else samples
    faults = {
        "has no samples": len(samples) == 0,
        "is shorter than one frame, of 25 ms": len(samples) < _WINDOW * own,
        "holds NaN or infinity": not all_finite(samples),
        "is silent": len(samples) and np.ptp(samples) <= 2 * _LEAST_SOUND * is_file,
    }
    for fault in (fault for fault, found in faults.items() if found):
        problem = f"the recording {fault}"
        raise FormatError(problem, str(recording)) if is_file else InputError(problem)
    if rate is None or rate == own:
        return Audio(samples, own)
    from scipy.signal import resample_poly

    return Audio(resample_poly(samples, rate, own, padtype="mean"), rate)


def mfcc(recording: Recording, *, rate: int | None = None, mean: Floats | None = None) -> Floats:
    """Return frames x 39: 13 cepstra every 10 ms, their deltas, and the deltas of those.

    The recording is first resampled to `rate`. Loudness makes no difference, and the cepstra's mean
    over the frames with sound is taken off. A short recording tells that mean badly, so the usual
    `mean` of the 13, if given, counts as a second more of it.
    """
    if mean is not None and np.shape(mean) != (_CEPSTRA,):
        raise InputError(f"mean has shape {np.shape(mean)}; give one number for each of 13 cepstra")
    cepstra, is_spoken = cepstra_of(as_audio(recording, rate and check_count("rate", rate, 2000)))
    prior, usual = (0.0, 0.0) if mean is None else (_PRIOR_FRAMES, mean)
    cepstra -= (cepstra[is_spoken].sum(axis=0) + prior * usual) / (is_spoken.sum() + prior)
    deltas = _deltas(cepstra)
    return np.hstack([cepstra, deltas, _deltas(deltas)])


def cepstra_of(audio: Audio) -> tuple[Floats, Any]:
    """Return the cepstra, relative to the loudest frame, and which frames have sound."""
    (samples, rate), size = audio, int(_WINDOW * audio.rate)
    samples = samples - samples.mean()
    samples = np.append(0.0, samples[1:] - 0.97 * samples[:-1]) / np.abs(samples).max()
    padded, count = np.pad(samples, size, "reflect"), max(1, len(samples) * FRAMES_A_SECOND // rate)
    begins = (2 * np.arange(count) + 1) * rate // (2 * FRAMES_A_SECOND) + size // 2
    windows, points = (
        np.lib.stride_tricks.sliding_window_view(padded, size),
        1 << (size - 1).bit_length(),
    )
    filters, powers = _mel_filters(points, rate), np.empty((count, _BANDS))
    for first in range(0, count, _FRAMES_AT_A_TIME):
        block = slice(first, first + _FRAMES_AT_A_TIME)
        spectra = np.fft.rfft(windows[begins[block]] * np.hamming(size), points)
        powers[block] = (spectra.real**2 + spectra.imag**2) @ filters
    loudness = powers.sum(axis=1)
    logs = np.log(powers / loudness.max() + _RANGE / _BANDS)
    cosines = np.cos(np.pi / _BANDS * np.outer(np.arange(_BANDS) + 0.5, np.arange(_CEPSTRA)))
    return logs @ cosines * np.sqrt(2 / _BANDS), loudness >= _SPOKEN * loudness.max()


def _mel_filters(points: int, rate: int) -> Floats:
    mels = np.log1p(np.fft.rfftfreq(points, 1 / rate) / 700)
    edges = np.linspace(np.log1p(20 / 700), mels[-1], _BANDS + 2)
    return np.asarray(
        np.maximum(0, 1 - np.abs(mels[:, None] - edges[1:-1]) / (edges[1] - edges[0]))
    )


def _deltas(frames: Floats) -> Floats:
    padded = np.pad(frames, ((2, 2), (0, 0)), "edge")
    return np.asarray((padded[3:-1] - padded[1:-3] + 2 * (padded[4:] - padded[:-4])) / 10)
