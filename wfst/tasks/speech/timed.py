"""Segments and alignments that know their times in seconds.

Programs unpack a `Segment` and an `Alignment`, so what is added here is attributes, and not items
of the tuples.
"""

from __future__ import annotations

from functools import partial
from typing import Any

from wfst.core.symbols import Name
from wfst.tasks.speech.forced_alignment import Alignment, Segment


class TimedSegment(Segment):
    """A `Segment` with its times in seconds. It unpacks and compares as a `Segment` does.

    Parameters
    ----------
    name : str or int
        The word or the token.
    begin : int
        Its first frame, counting from 0.
    end : int
        The frame after its last.
    confidence : float, optional
        How likely it is to be right, from 0 to 1.
    frame_rate : float
        Frames a second.
    spoken : bool, default True
        False for a word of a transcript that is not in the recording. It covers no frames.

    Examples
    --------
    >>> word = wfst.speech.TimedSegment("yes", 25, 40, frame_rate=50)
    >>> word.begin_seconds, word.end_seconds
    (0.5, 0.8)
    """

    frame_rate: float
    spoken: bool

    def __new__(
        cls,
        name: Name,
        begin: int,
        end: int,
        confidence: float | None = None,
        *,
        frame_rate: float,
        spoken: bool = True,
    ) -> TimedSegment:
        """Make the tuple, and give it the attributes that are not among its items."""
        segment = super().__new__(cls, name, begin, end, confidence)
        segment.frame_rate, segment.spoken = frame_rate, spoken
        return segment

    @property
    def begin_seconds(self) -> float:
        """When it begins, in seconds from the start of the recording."""
        return self.begin / self.frame_rate

    @property
    def end_seconds(self) -> float:
        """When it ends, in seconds from the start of the recording."""
        return self.end / self.frame_rate

    def _replace(self, **changes: Any) -> TimedSegment:
        return TimedSegment(**{**self._asdict(), **vars(self), **changes})

    __replace__ = _replace  # For `copy.replace`.

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(TimedSegment, **vars(self)), tuple(self)

    def __repr__(self) -> str:
        fields = {**self._asdict(), **vars(self)}
        if self.spoken:
            del fields["spoken"]
        return f"TimedSegment({', '.join(f'{key}={value!r}' for key, value in fields.items())})"


class TimedAlignment(Alignment):
    """An `Alignment` of a printed text, whose segments are `TimedSegment`s.

    Parameters
    ----------
    words : list of TimedSegment
        Each word as it is printed, in order, whether or not it was spoken.
    phones : list of TimedSegment
        The model's tokens (letters, word pieces or phones) within the spoken words.
    cost : float
        -ln p of the token that the alignment gives each frame, summed over the frames.
    untranscribed : list of TimedSegment
        The stretches of speech that the text lacks, each named by what the model heard.
    duration : float
        The length of the recording, in seconds.
    """

    words: list[TimedSegment]  # type: ignore[assignment]
    phones: list[TimedSegment]  # type: ignore[assignment]
    untranscribed: list[TimedSegment]
    duration: float

    def __new__(
        cls,
        words: list[TimedSegment],
        phones: list[TimedSegment],
        cost: float,
        *,
        untranscribed: list[TimedSegment],
        duration: float,
    ) -> TimedAlignment:
        """Make the tuple, and give it the attributes that are not among its items."""
        alignment = tuple.__new__(cls, (words, phones, cost))
        alignment.untranscribed, alignment.duration = untranscribed, duration
        return alignment

    def _replace(self, **changes: Any) -> TimedAlignment:
        return TimedAlignment(**{**self._asdict(), **vars(self), **changes})

    __replace__ = _replace

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(TimedAlignment, **vars(self)), tuple(self)

    def __repr__(self) -> str:
        spoken = sum(word.spoken for word in self.words)
        return (
            f"<TimedAlignment: {spoken:,} of {len(self.words):,} words spoken in "
            f"{self.duration:,.2f} s, {len(self.untranscribed):,} untranscribed>"
        )
