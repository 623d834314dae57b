"""Runs a network over a long recording in overlapping windows, and joins their scores.

Each window begins on a frame of the whole recording, so times cannot drift. Each frame is taken
from exactly one window.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wfst.tasks.speech.audio import AudioBlocks

Floats32: TypeAlias = NDArray[np.float32]

_GRID = 8  # Windows begin on a multiple of so many frames, since some networks pool their frames.
_FILTER_REACH = 256  # The resampling filter looks at most so many output samples to each side.
_PAUSE_FRAMES = 6  # A seam goes in the middle of so many frames.


class Span(NamedTuple):
    """A window, in samples at the network's rate."""

    begin: int
    end: int


def plan_windows(num_samples: int, hop: int, longest: int, overlap: int) -> list[Span]:
    """Cover the samples with the fewest windows, of nearly equal lengths.

    A frame has `hop` samples. A window may pass `longest` by a few frames.
    """
    count = max(1, math.ceil((num_samples - overlap) / (longest - overlap)))
    step, grid = (num_samples - overlap) / count, _GRID * hop
    begins = sorted({int(i * step) // grid * grid for i in range(count)})
    return list(map(Span, begins, [*(begin + overlap for begin in begins[1:]), num_samples]))


def resampled_windows(audio: AudioBlocks, rate: int, spans: Iterable[Span]) -> Iterator[Floats32]:
    """Yield the samples of each span, as if the whole recording had been resampled to `rate`."""
    common = math.gcd(rate, audio.rate)
    up, down = rate // common, audio.rate // common
    held, held_from = np.empty(0), 0
    for begin, end in spans:
        # Every `down` samples of the recording, one falls at the same time as one of the result.
        period = max(0, begin - _FILTER_REACH) // up
        first, last = period * down, (end + _FILTER_REACH) * down // up
        while held_from + len(held) < last and (block := next(audio.blocks, None)) is not None:
            held = np.concatenate([held, block]) if len(held) else block
        held, held_from = held[first - held_from :], first
        samples = held[: last - first]
        if up != down:
            from scipy.signal import resample_poly

            samples = resample_poly(samples, up, down)
        samples = samples[begin - period * up : end - period * up]
        yield (samples / max(1.0, audio.peak)).astype(np.float32)  # Networks expect at most 1.


def join_windows(windows: Iterable[tuple[int, Floats32]], blank: int) -> Floats32:
    """Join the logits of overlapping windows, each given with the number of its first frame."""
    joined: Floats32 | None = None
    size = 0
    for first, logits in windows:
        if joined is None:
            joined, size = logits.copy(), len(logits)
            continue
        shared = min(size - first, len(logits))
        seam = _find_seam(joined[first : first + shared], logits[:shared], blank)
        size = first + len(logits)
        joined.resize((size, logits.shape[1]), refcheck=False)  # In place, so not held twice.
        joined[first + seam :] = logits[seam:]
    assert joined is not None
    return joined


def _find_seam(earlier: Floats32, later: Floats32, blank: int) -> int:
    """Return where to change from one window's scores of the same frames to the other's.

    Two windows may put a token a frame apart, and a seam between the two would double it or lose
    it. So the seam goes where both are surest of the blank, and away from either's edge.
    """
    margin = len(earlier) // 4
    both = np.stack([earlier, later])[:, margin : len(earlier) - margin]
    if both.shape[1] < _PAUSE_FRAMES:
        return len(earlier) // 2
    leads = (both[:, :, blank] - np.delete(both, blank, axis=2).max(axis=2)).min(axis=0)
    pauses = np.lib.stride_tricks.sliding_window_view(leads, _PAUSE_FRAMES).min(axis=1)
    return margin + int(pauses.argmax()) + _PAUSE_FRAMES // 2
