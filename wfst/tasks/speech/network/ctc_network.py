"""A Hugging Face CTC model as a function from a recording to logits."""

from __future__ import annotations

import os
from bisect import bisect_left
from collections.abc import Callable, Generator
from contextlib import closing

import numpy as np

from wfst.core.atomic_write import FilePath
from wfst.core.errors import FormatError, LimitError
from wfst.core.messages import Message, Option
from wfst.core.options import bad_option
from wfst.core.progress import Progress, shows_progress
from wfst.tasks.speech.arguments import check_finite, check_kind
from wfst.tasks.speech.audio import AudioBlocks, Recording, audio_blocks
from wfst.tasks.speech.network.sources import find_model
from wfst.tasks.speech.network.windows import (
    Floats32,
    Span,
    join_windows,
    plan_windows,
    resampled_windows,
)

_SHORTEST_INPUT = 0.25  # Seconds. Convolutions fail on much less, so less is padded.
_SHORTEST_FRAME = 0.01  # Seconds. A last frame with less sound than this comes of padding.
_SHORTEST_WINDOW = 4.0
_RULED_OUT = -30.0  # The logit of a token in digital silence, where that of the blank is 0.
_OVERLAP = 0.2  # Of a window.
_USUAL_HOPS = (160, 320, 640, 1280, 2560)  # Samples in a frame. Any other takes longer to measure.
_PROBE_SAMPLES = 12 * max(_USUAL_HOPS)


class CtcNetwork:
    """A Hugging Face CTC model, such as wav2vec2, that turns audio into logits for a `CtcDecoder`.

    It needs the extra `transformers`. Code that comes with a model is never run.

    Parameters
    ----------
    model : str or path-like
        A name on the hub, such as "facebook/wav2vec2-base-960h", or a folder that
        `save_pretrained` wrote, with the model and its processor.
    language : str, optional
        The adapter of a model that has one for each language, as MMS has: "fra", for example.
    device : str, optional
        Where PyTorch runs the model, such as "cpu" or "cuda:1". By default "cuda" if there is one.
    window : float, default 15
        About the most seconds that the model hears at once, at least 4. A longer recording is cut
        into windows, which overlap by a fifth of this.
    progress : bool, optional
        Whether to show a bar for a download, and for a recording of several windows. By default
        only on a terminal or in a notebook.

    Attributes
    ----------
    tokens : list of str
        The token of each column, with the tokenizer's added tokens. The list also tells a
        `CtcDecoder` which are the blank, the word delimiter and the special tokens.
    frame_rate : float
        The frames of logits in a second, as measured by running the model.
    sample_rate : int
        The rate to which audio is resampled.

    Raises
    ------
    FormatError
        If the model is not a CTC model, or a part of it is missing or damaged.
    FileNotFoundError
        If `model` is a path that does not exist.
    WfstError
        If the extra is not installed, or the model cannot be downloaded.

    Examples
    --------
    >>> network = wfst.speech.CtcNetwork("facebook/wav2vec2-base-960h")  # doctest: +SKIP
    >>> network.logits("talk.flac").shape, network.frame_rate  # doctest: +SKIP
    ((2999, 32), 50.0)
    """

    def __init__(
        self,
        model: FilePath,
        *,
        language: str | None = None,
        device: str | None = None,
        window: float = 15.0,
        progress: bool | None = None,
    ) -> None:
        from wfst.tasks.speech.network.loading import load_pretrained

        check_kind("model", model, str | os.PathLike, "a name on the hub, or a folder")
        check_kind("language", language, str | None, "a code such as 'fra'")
        check_kind("device", device, str | None, "a name such as 'cpu'")
        if check_finite("window", window) < _SHORTEST_WINDOW:
            raise bad_option("window", window, f"give at least {_SHORTEST_WINDOW:g} seconds")
        self._window, self._shows_progress = window, shows_progress(progress)
        self._source = find_model(os.fspath(model))
        self._parts = load_pretrained(self._source, language, device, self._shows_progress)
        self.tokens: list[str] = self._parts.tokens
        self.sample_rate: int = self._parts.extractor.sampling_rate
        self._shortest = int(_SHORTEST_INPUT * self.sample_rate)
        self._hop = _measure_hop(lambda size: len(self._run(_hum(self._shortest + size))))
        self.frame_rate: float = self.sample_rate / self._hop
        self._blank = self._parts.tokens.blank = self._choose_blank(self._parts.blanks)

    def __repr__(self) -> str:
        facts = f"{len(self.tokens):,} tokens, {self.frame_rate:g} frames a second"
        return f"<CtcNetwork: {self._source}, {facts}>"

    def logits(self, recording: Recording) -> Floats32:
        """Return the model's scores for a recording of any length.

        A file is read a window at a time, so only the result grows with its length.

        Parameters
        ----------
        recording : str, path-like, Audio or (samples, rate)
            A sound file, or samples in memory, at any rate. Channels are averaged.

        Returns
        -------
        ndarray of shape (frames, tokens)
            The logits, in float32. Frame k begins k / `frame_rate` seconds into the recording.
            Digital silence gives the blank in every frame.

        Raises
        ------
        InputError
            If the samples are too short or not finite.
        FormatError
            If the recording is a file that has such a fault, or that `read_audio` refuses.
        """
        with audio_blocks(recording) as audio, closing(self._window_logits(audio)) as windows:
            return join_windows(windows, self._blank)

    def _choose_blank(self, columns: list[int]) -> int:
        """Return the one of `columns` that the model prefers when nothing is said."""
        if len(columns) == 1:
            return columns[0]
        return columns[int(self._run(_hum(self.sample_rate))[:, columns].mean(axis=0).argmax())]

    def _window_logits(self, audio: AudioBlocks) -> Generator[tuple[int, Floats32], None, None]:
        """Yield the first frame and the logits of each window."""
        num_samples = -(-audio.num_samples * self.sample_rate // audio.rate)
        longest = int(self._window * self.sample_rate)
        spans = plan_windows(num_samples, self._hop, longest, int(_OVERLAP * longest))
        windows = resampled_windows(audio, self.sample_rate, spans)
        with closing(Progress("audio", len(spans), self._shows_progress and len(spans) > 1)) as bar:
            for span, samples in zip(spans, windows, strict=True):
                logits = self._run(np.pad(samples, (0, max(0, self._shortest - len(samples)))))
                if audio.is_silent:  # A model scales its input up, and may then hear words in it.
                    logits[:], logits[:, self._blank] = _RULED_OUT, 0.0
                bar.advance(1)
                yield span.begin // self._hop, logits[: self._most_frames(span)]

    def _most_frames(self, span: Span) -> int:
        """Return how many frames begin early enough in `span` to hold some of its sound."""
        return (span.end - span.begin - int(_SHORTEST_FRAME * self.sample_rate)) // self._hop + 1

    def _run(self, samples: Floats32) -> Floats32:
        import torch

        from wfst.tasks.speech.network.loading import quiet

        extractor, module = self._parts.extractor, self._parts.module
        with quiet(), torch.inference_mode():
            inputs = extractor(samples, sampling_rate=self.sample_rate, return_tensors="pt")
            if module.main_input_name not in inputs:
                problem = f"its {type(extractor).__name__} does not fit its {type(module).__name__}"
                raise FormatError(f"{problem}; save the model's own processor", self._source)
            try:
                logits: Floats32 = module(**inputs.to(module.device)).logits[0].cpu().numpy()
            except torch.cuda.OutOfMemoryError:
                cure = "give a shorter ", Option("window"), ", or ", Option("device", "cpu")
                raise LimitError(Message("the GPU is out of memory; ", *cure)) from None
        return logits


def _hum(size: int) -> Floats32:
    return (np.sin(np.arange(size) / 10) / 10).astype(np.float32)


def _measure_hop(count_frames: Callable[[int], int]) -> int:
    """Return by how many samples an input must grow to give one more frame.

    Configurations do not state this in any one way, and those that seem to may leave out a layer.
    """
    least = count_frames(0)
    hop = _PROBE_SAMPLES // (count_frames(_PROBE_SAMPLES) - least)
    if hop in _USUAL_HOPS:
        return hop
    sizes = range(3 * hop)  # Find two lengths in a row at which the count steps up.
    first, second = (bisect_left(sizes, least + more, key=count_frames) for more in (1, 2))
    return second - first
