"""Cuts timed words into subtitles, and writes those as SRT or WebVTT.

A cue ends with its sentence, or at a long pause. One that is still too long is cut where a reader
would pause. The limits are those usual in broadcasting: two lines of 42 columns, for 1 to 7
seconds.
"""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from wfst.tasks.speech.printed import ends_sentence, is_punctuation, joined, space_between
from wfst.tasks.speech.timed import TimedSegment

_LINE_WIDTH = 42
_SHORTEST, _LONGEST, _LONG_PAUSE = 1.0, 7.0, 1.0  # In seconds.
_MOST_WORDS = 200  # A cut is chosen among this many, which bounds the time for endless speech.
_CLAUSE_END = re.compile("[,;:—\u2013、\uff0c\uff1b\uff1a\u060c][\\W_]*$")
# The first character of what players take for a tag, a style or a cue's times.
_SRT_MARKUP = re.compile(r"<(?=.*>)(?=\S)|\{(?=\\|\w:)|(?<=\d -)-(?=> \d)", re.DOTALL)
_WORD_JOINER = "\u2060"


class Cue(NamedTuple):
    """Text that is shown from `begin` to `end`, in seconds."""

    text: str
    begin: float
    end: float


def cues_of(words: Sequence[TimedSegment], duration: float) -> list[Cue]:
    """Return the subtitles of the spoken words, in a recording of `duration` seconds."""
    shown = _spoken_with_punctuation(words)
    cuts = [
        i
        for i, (word, following) in enumerate(pairwise(shown), 1)
        if following.begin - word.end >= _LONG_PAUSE or ends_sentence(word.text, following.text)
    ]
    sentences = [shown[begin:end] for begin, end in pairwise([0, *cuts, len(shown)])]
    parts = [part for sentence in sentences for part in _short_parts(sentence)]
    limits = [*(part[0].begin for part in parts), duration][1:]
    return [
        Cue(_wrapped(part), part[0].begin, max(part[-1].end, min(part[0].begin + _SHORTEST, limit)))
        for part, limit in zip(parts, limits, strict=True)
    ]


def _spoken_with_punctuation(words: Sequence[TimedSegment]) -> list[Cue]:
    """Return a cue for each spoken word, with any punctuation that stands apart beside it."""
    shown: list[Cue] = []
    opening: list[str] = []
    follows_spoken = False
    for word in words:
        text = " ".join(str(word.name).split())
        if not text:
            continue
        if word.spoken:
            shown.append(Cue(joined([*opening, text]), word.begin_seconds, word.end_seconds))
            opening, follows_spoken = [], True
        elif not is_punctuation(text):
            opening, follows_spoken = [], False
        elif opening or not shown or _opens(text, shown[-1].text):
            opening.append(text)
        elif follows_spoken:
            shown[-1] = shown[-1]._replace(text=joined([shown[-1].text, text]))
    if opening and follows_spoken:
        shown[-1] = shown[-1]._replace(text=joined([shown[-1].text, *opening]))
    return shown


def _opens(mark: str, previous: str) -> bool:
    """Say whether a mark goes with the next word, as « does, and a dash that begins a sentence."""
    category = unicodedata.category(mark[0])
    return category in ("Ps", "Pi") or (category == "Pd" and ends_sentence(previous, mark))


def _short_parts(words: list[Cue]) -> Iterator[list[Cue]]:
    """Cut a sentence into parts that each fit in a cue."""
    first = 0
    while first < len(words):
        part = words[first : first + _MOST_WORDS]
        while len(part) > 1 and not (part[-1].end - part[0].begin <= _LONGEST and _fits(part)):
            part = part[: _best_cut(part, range(1, len(part)))]
        yield part
        first += len(part)


def _fits(words: list[Cue]) -> bool:
    return _columns(words)[-1] <= _LINE_WIDTH or bool(_line_breaks(words))


def _wrapped(words: list[Cue]) -> str:
    """Return the text of a cue, in two lines if one is too short."""
    texts = [word.text for word in words]
    if len(words) == 1 or _columns(words)[-1] <= _LINE_WIDTH:
        return joined(texts)
    cut = _best_cut(words, _line_breaks(words))
    return f"{joined(texts[:cut])}\n{joined(texts[cut:])}"


def _line_breaks(words: list[Cue]) -> list[int]:
    """Return the places at which the words can be cut into two lines."""
    columns = _columns(words)
    return [
        i
        for i, width in enumerate(columns[:-1], 1)
        if max(width, columns[-1] - width) <= _LINE_WIDTH
    ]


def _best_cut(words: list[Cue], places: Sequence[int]) -> int:
    """Choose a place near the middle, and if possible at a comma or a pause."""
    columns = _columns(words)

    def merit(i: int) -> float:
        pause = words[i].begin - words[i - 1].end
        off_centre = abs(2 * columns[i - 1] / max(columns[-1], 1) - 1)
        return 0.4 * bool(_CLAUSE_END.search(words[i - 1].text)) + pause - off_centre**2

    return max(places, key=merit)


def _columns(words: list[Cue]) -> list[int]:
    """Return the column at which each word ends, if they are all on one line."""
    texts = [words[0].text, *(space_between(a.text, b.text) + b.text for a, b in pairwise(words))]
    return list(accumulate(map(_width, texts)))


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(
        1 + (unicodedata.east_asian_width(character) in "WF")
        for character in text
        if unicodedata.category(character) not in ("Mn", "Cf")
    )


def srt_lines(cues: list[Cue]) -> Iterator[str]:
    """Yield SubRip's lines. It has no escapes, so an invisible character breaks up any markup."""
    for number, cue in enumerate(cues, 1):
        text = _SRT_MARKUP.sub(rf"\g<0>{_WORD_JOINER}", cue.text)
        yield from (str(number), _times(cue, ","), text, "")


def vtt_lines(cues: list[Cue]) -> Iterator[str]:
    """Yield the lines of a WebVTT file."""
    yield from ("WEBVTT", "")
    for cue in cues:
        yield from (_times(cue, "."), html.escape(cue.text, quote=False), "")


def _times(cue: Cue, decimal_mark: str) -> str:
    def clock(time: float) -> str:
        seconds, milliseconds = divmod(round(time * 1000), 1000)
        minutes, seconds = divmod(seconds, 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}{decimal_mark}{milliseconds:03}"

    return f"{clock(cue.begin)} --> {clock(cue.end)}"
