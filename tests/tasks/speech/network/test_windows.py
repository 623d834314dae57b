"""Cutting a recording into windows, and joining their scores."""

from itertools import groupby, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import resample_poly

from wfst.tasks.speech.audio import AudioBlocks, audio_blocks
from wfst.tasks.speech.network.windows import join_windows, plan_windows, resampled_windows


@given(
    st.integers(400, 60_000_000), st.sampled_from([160, 320, 441, 1280, 2560]), st.integers(4, 60)
)
def test_windows_begin_on_frames_overlap_and_cover_everything(size, hop, seconds):
    longest, overlap = 16000 * seconds, 3200 * seconds
    spans = plan_windows(size, hop, longest, overlap)
    assert (spans[0].begin, spans[-1].end) == (0, size)
    assert all(begin % hop == 0 and end - begin <= longest + 8 * hop + 1 for begin, end in spans)
    assert all(a.end - b.begin == overlap and a.end < b.end for a, b in pairwise(spans))
    assert size > longest or len(spans) == 1


@pytest.mark.parametrize("rate", [2000, 8000, 11025, 16000, 44100, 48000])
def test_windows_are_slices_of_the_whole_recording_resampled(rate):
    samples = np.random.default_rng(0).uniform(-1, 1, 7 * rate + 13)
    whole = resample_poly(samples, 16000, rate)
    spans = plan_windows(len(whole), 320, 24000, 5000)
    audio = AudioBlocks(iter(np.array_split(samples, 23)), len(samples), rate, 1.0)
    for (begin, end), window in zip(spans, resampled_windows(audio, 16000, spans), strict=True):
        np.testing.assert_allclose(window, whole[begin:end], atol=1e-6)


def test_a_token_that_two_windows_place_a_frame_apart_is_written_once():
    random = np.random.default_rng(0)
    frames = np.cumsum(random.choice([4, 4, 4, 12], 600))
    tokens = random.integers(1, 5, 600)

    def window(first):
        columns = np.zeros(frames[-1] + 200, int)
        columns[frames + random.integers(-1, 2, 600)] = tokens
        return first, np.eye(5, dtype=np.float32)[columns[first : first + 200]]

    joined = join_windows(map(window, range(0, frames[-1], 80)), blank=0)
    assert [token for token, _ in groupby(joined.argmax(axis=1)) if token] == tokens.tolist()


def test_a_long_file_is_never_held_whole(tmp_path):
    import tracemalloc

    soundfile = pytest.importorskip("soundfile")
    size = 20_000_000
    soundfile.write(tmp_path / "long.wav", np.arange(size, dtype=np.int16), 16000)
    tracemalloc.start()
    try:
        with audio_blocks(tmp_path / "long.wav") as audio:
            spans = plan_windows(audio.num_samples, 320, 320_000, 0)
            assert sum(map(len, resampled_windows(audio, 16000, spans))) == size
        assert tracemalloc.get_traced_memory()[1] < 3 * size
    finally:
        tracemalloc.stop()
