"""Writes words with their times: NIST's CTM, SRT, WebVTT, Praat's TextGrid and JSON.

`timed_text` gives the text of a file, for `wfst.write` and for the commands alike. It is the one
writer of CTM: a command that holds plain segments gives it `TimedSegment(*segment, frame_rate=...)`
for each. CTM and JSON name their recording, so the texts of several recordings can be joined. A
file in another format holds one recording.
"""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from wfst.core.errors import InputError
from wfst.core.options import check_choice
from wfst.core.text.split import split_words
from wfst.formats import subtitles
from wfst.tasks.speech.forced_alignment import Alignment
from wfst.tasks.speech.printed import is_punctuation, joined
from wfst.tasks.speech.timed import TimedAlignment, TimedSegment

TIMED_FORMATS = ("ctm", "srt", "vtt", "textgrid", "json")  # Each is named by its suffix.


class _Tiers(NamedTuple):
    """What there is to write. Only an alignment has more than words."""

    words: Sequence[TimedSegment]
    phones: Sequence[TimedSegment] | None = None
    untranscribed: Sequence[TimedSegment] | None = None


def timed_text(result: Any, kind: str, recording: str, duration: float | None = None) -> str:
    """Return `result` in the format `kind`, one of `TIMED_FORMATS`. Every line ends in a newline.

    `result` is an alignment, a hypothesis or a list of `TimedSegment`. `duration` is the
    recording's, in seconds; by default an alignment's own, or else the end of the last word. Words
    that were not spoken are left out of CTM and of subtitles.
    """
    check_choice("format", kind, TIMED_FORMATS)
    tiers = _tiers_of(result)
    if duration is None and isinstance(result, TimedAlignment):
        duration = result.duration
    duration = max([duration or 0.0, *(s.end_seconds for tier in tiers for s in tier or ())])
    match kind:
        case "ctm":
            lines = _ctm_lines(tiers.words, recording)
        case "srt":
            lines = subtitles.srt_lines(subtitles.cues_of(tiers.words, duration))
        case "vtt":
            lines = subtitles.vtt_lines(subtitles.cues_of(tiers.words, duration))
        case "textgrid":
            lines = _textgrid_lines(tiers, duration)
        case _:
            lines = _json_lines(tiers, recording, duration, getattr(result, "cost", math.nan))
    return "".join(f"{line}\n" for line in lines)


def _tiers_of(result: Any) -> _Tiers:
    if isinstance(result, Alignment):
        given: list[Any] = [result.words, result.phones, getattr(result, "untranscribed", None)]
    else:
        given = [list(getattr(result, "segments", result))]
    for segment in (segment for tier in given for segment in tier or ()):
        if not isinstance(segment, TimedSegment):
            raise InputError(
                f"{segment!r:.60} has no time in seconds; give a CtcDecoder's result, or a list of "
                "speech.TimedSegment, which is made from a Segment and its frame rate"
            )
    return _Tiers(*given)


def _ctm_lines(words: Sequence[TimedSegment], recording: str) -> Iterator[str]:
    """Yield the recording, channel, start, duration, word and confidence of each spoken word."""
    for word in words:
        if word.spoken:
            times = f"{word.begin_seconds:.2f} {(word.end - word.begin) / word.frame_rate:.2f}"
            confidence = "" if word.confidence is None else f" {word.confidence:.3f}"
            yield f"{_one_field(recording)} 1 {times} {_one_field(word.name)}{confidence}"


def _one_field(text: object) -> str:
    return "_".join(split_words(str(text)))


def _json_lines(tiers: _Tiers, recording: str, duration: float, cost: float) -> Iterator[str]:
    fields: dict[str, Any] = {"input": recording, "duration": duration}
    fields["text"] = joined([str(word.name) for word in tiers.words])
    if math.isfinite(cost):
        fields["cost"] = cost
    for name, tier in tiers._asdict().items():
        if tier is not None:
            fields[name] = [
                {"name": s.name, "begin": s.begin_seconds, "end": s.end_seconds}
                | ({} if s.confidence is None else {"confidence": float(s.confidence)})
                | ({"spoken": s.spoken} if name == "words" else {})
                for s in tier
            ]
    yield json.dumps(fields, ensure_ascii=False)


def _textgrid_lines(tiers: _Tiers, duration: float) -> Iterator[str]:
    """Yield Praat's long text format: a tier of intervals for each list of segments.

    Words that cover no time cannot be intervals, so they are the points of the tier "unspoken".
    Punctuation alone makes no point.
    """
    duration = duration or 0.001  # Praat refuses a grid of no length.
    items = {
        name: ("IntervalTier", "intervals", list(_intervals(tier, duration)))
        for name, tier in tiers._asdict().items()
        if tier or name == "words"
    }
    if points := list(_points(tiers.words)):
        items["unspoken"] = ("TextTier", "points", points)
    span = {"xmin": 0.0, "xmax": duration}
    yield from ('File type = "ooTextFile"', 'Object class = "TextGrid"', "")
    yield from _praat_fields(span, 0)
    yield from ("tiers? <exists>", f"size = {len(items)}", "item []:")
    for i, (name, (tier_class, plural, entries)) in enumerate(items.items(), 1):
        yield f"    item [{i}]:"
        yield from _praat_fields({"class": tier_class, "name": name, **span}, 8)
        yield f"        {plural}: size = {len(entries)}"
        for j, entry in enumerate(entries, 1):
            yield f"        {plural} [{j}]:"
            yield from _praat_fields(entry, 12)


def _intervals(segments: Sequence[TimedSegment], duration: float) -> Iterator[dict[str, Any]]:
    """Yield intervals that cover the whole recording, with empty ones between the segments."""
    time = 0.0
    for segment in segments:
        if segment.begin == segment.end:
            continue
        if not time <= segment.begin_seconds < segment.end_seconds:
            raise InputError(
                f"{segment.name!r} at {segment.begin_seconds:g} s is out of order, or overlaps the "
                "segment before it; a TextGrid needs each to follow the last"
            )
        if segment.begin_seconds > time:
            yield {"xmin": time, "xmax": segment.begin_seconds, "text": ""}
        time = segment.end_seconds
        yield {"xmin": segment.begin_seconds, "xmax": time, "text": str(segment.name)}
    if round(duration, 6) > round(time, 6):
        yield {"xmin": time, "xmax": duration, "text": ""}


def _points(words: Sequence[TimedSegment]) -> Iterator[dict[str, Any]]:
    timeless = (word for word in words if word.begin == word.end)
    for time, group in groupby(timeless, lambda word: word.begin_seconds):
        if not is_punctuation(mark := joined([str(word.name) for word in group])):
            yield {"number": time, "mark": mark}


def _praat_fields(fields: dict[str, Any], indent: int) -> Iterator[str]:
    for name, value in fields.items():
        if isinstance(value, str):
            text = '"' + value.replace('"', '""') + '"'
        else:
            text = f"{value:.6f}".rstrip("0").rstrip(".")
        yield f"{' ' * indent}{name} = {text} "
