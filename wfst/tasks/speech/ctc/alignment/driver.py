"""Aligns a text, as it is printed, with the scores of a CTC model.

`spelling` spells the words in the model's tokens, and `anchors` cuts the job into
pieces. The graph of each piece, from `graph`, is searched exactly over the costs of
`scores`. `result` turns the path into words with times. Time and memory are linear in
the length of the recording.
"""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np

from wfst.core.errors import InputError, NoPathError, warn
from wfst.core.graph import EPSILON
from wfst.core.messages import Message, Option, listing
from wfst.search.sparse.beam import EXACT
from wfst.search.sparse.driver import SparseSearch
from wfst.search.sparse.streaming import OnlineViterbi
from wfst.tasks.speech.arguments import as_transcript
from wfst.tasks.speech.ctc.alignment.anchors import pieces_of
from wfst.tasks.speech.ctc.alignment.graph import NUM_ROLES, Boundary, alignment_graph, sentences_of
from wfst.tasks.speech.ctc.alignment.result import FramePath, TimedPath
from wfst.tasks.speech.ctc.alignment.scores import FIRST_TOKEN, Heard
from wfst.tasks.speech.ctc.alignment.spelling import TokenSpeller, Word
from wfst.tasks.speech.ctc.tokens import CtcTokens
from wfst.tasks.speech.lexicon import Lexicon
from wfst.tasks.speech.printed import (
    ends_sentence,
    is_punctuation,
    joined,
    printed_words,
    space_between,
)
from wfst.tasks.speech.timed import TimedAlignment

_FRAMES_PER_BLOCK = 4096
_LEAST_SPELLED = 0.2  # The share of a text's words of letters that the model must be able to spell.
_LEAST_MATCHED = 0.3  # A warning comes if both the text and the speech have less in common.
_QUOTED = 60  # Characters.
_TEXT_FILE = re.compile(r"\S+\.txt")


def align_text(
    tokens: CtcTokens,
    logits: Any,
    text: str | Iterable[str],
    *,
    frame_rate: float,
    lexicon: Lexicon | None = None,
) -> TimedAlignment:
    """Return the times of the words of `text`, which is a str or a list of its words.

    Raises `InputError` if the model can spell too little of the text, and `NoPathError` if none of
    it was spoken. Warns if most of the text and most of the speech are not in the other.
    """
    printed = _printed_words(text)
    audible = [i for i, word in enumerate(printed) if not is_punctuation(word)]
    speller = TokenSpeller(tokens, lexicon)
    heard = Heard(tokens, speller, logits)
    boundaries = _boundaries(text, printed, audible, heard)
    words = speller.words([printed[i] for i in audible], sentences_of(boundaries))
    _check_spelled(words, tokens, lexicon)
    path = TimedPath(
        _best_path(speller, words, boundaries, heard), words, boundaries, heard, frame_rate
    )
    _check_matched(path, printed, heard)
    return path.alignment(printed, audible, tokens.names)


def _printed_words(text: object) -> list[str]:
    if isinstance(text, os.PathLike) or (isinstance(text, str) and _TEXT_FILE.fullmatch(text)):
        raise InputError(f"the text is the path {str(text)!r}; read the file, and give its text")
    if isinstance(text, str):
        return printed_words(text.removeprefix("\ufeff"))
    if isinstance(text, bytes | io.IOBase) or not isinstance(text, Iterable):
        raise InputError(f"the text is {text!r:.60}; give a str, or a list of its words")
    return list(map(str, as_transcript("text", text)))


def _boundaries(
    text: object, printed: list[str], audible: list[int], heard: Heard
) -> list[Boundary]:
    """Describe the place before each audible word, and after the last.

    A line counts as a sentence, and so does a speaker's label or a cry that begins one.
    """
    line_starts, at = {0}, 0
    if isinstance(text, str):
        for i, word in enumerate(printed):
            begin = text.index(word, at)
            if "\n" in text[at:begin]:
                line_starts.add(i)
            at = begin + len(word)
    inner = [
        Boundary(
            ends_sentence=ends_sentence("".join(printed[i:j]), printed[j])
            or not line_starts.isdisjoint(range(i + 1, j + 1))
            or (
                printed[i].endswith((":", "!", "?")) and (printed[i].isupper() or i in line_starts)
            ),
            needs_break=heard.has_breaks and bool(space_between(printed[i], printed[j])),
        )
        for i, j in pairwise(audible)
    ]
    # At the text's edges a break is needed only to part it from untranscribed speech.
    is_spaced = not inner or any(boundary.needs_break for boundary in inner)
    edge = Boundary(ends_sentence=True, needs_break=heard.has_breaks and is_spaced)
    return [edge, *inner, edge] if audible else [edge]


def _best_path(
    speller: TokenSpeller, words: list[Word], boundaries: list[Boundary], heard: Heard
) -> FramePath:
    size = heard.num_frames
    path = FramePath(
        np.zeros(size, np.int64), np.zeros(size, np.int64), heard.best.copy(), np.zeros(size)
    )
    for numbers, begin, end in pieces_of(words, heard, cut_before_breaks=speller.marks_beginnings):
        following = numbers[-1] + 1 if numbers else 0
        graph, columns = alignment_graph(
            speller,
            [words[i] for i in numbers],
            [boundaries[i] for i in (*numbers, following)],
            is_last=following == len(words),
        )
        search = OnlineViterbi(SparseSearch(graph), EXACT, None, keep=False)
        blocks = list(pairwise([*range(begin, end, _FRAMES_PER_BLOCK), end]))
        for first, last in blocks:
            search.feed(costs := heard.costs(first, last, columns))
        arcs = search.best(final=True).arcs
        arcs = arcs[graph.inputs[arcs] != EPSILON]
        labels = graph.inputs[arcs]
        in_piece, path.roles[begin:end] = np.divmod(graph.outputs[arcs], NUM_ROLES)
        path.words[begin:end] = np.array([*numbers, following])[in_piece]
        is_token = labels >= FIRST_TOKEN
        path.columns[begin:end][is_token] = columns[labels[is_token] - FIRST_TOKEN]
        for first, last in blocks:
            if len(blocks) > 1:
                costs = heard.costs(first, last, columns)
            taken = labels[first - begin : last - begin] - 1
            path.costs[first:last] = heard.contrast * costs[np.arange(last - first), taken]
    return path


def _check_spelled(words: list[Word], tokens: CtcTokens, lexicon: Lexicon | None) -> None:
    of_letters = [
        word
        for word in words
        if any(map(str.isalpha, word.printed)) and not any(map(str.isnumeric, word.printed))
    ]
    unspelled = [word.printed for word in of_letters if not word.spellings]
    if len(unspelled) <= (1 - _LEAST_SPELLED) * len(of_letters):
        return
    problem = f"{len(unspelled):,} of the text's {len(of_letters):,} words"
    examples = listing(list(dict.fromkeys(unspelled)))
    if lexicon is not None:
        raise InputError(
            f"the lexicon has no pronunciation in the model's tokens for {problem}: {examples}. "
            "Add them, and see that its phones and their marks of stress are the model's"
        )
    letters = listing(
        [name for name, text in zip(tokens.names, tokens.spellings, strict=True) if text]
    )
    raise InputError(
        Message(
            f"the model cannot spell {problem}: {examples}. Its tokens are {letters}. Use a model "
            "of the text's language, or if the tokens are phones, give a ",
            Option("lexicon"),
        )
    )


def _check_matched(path: TimedPath, printed: list[str], heard: Heard) -> None:
    if not len(path.is_spoken):
        return
    of_text, of_speech = path.shares_in_common()
    if path.is_spoken.any() and max(of_text, of_speech) >= _LEAST_MATCHED:
        return
    said = heard.text(0, heard.num_frames)[:_QUOTED]
    beginnings = f"The text begins {joined(printed[:_QUOTED])[:_QUOTED]!r}, and " + (
        f"the model heard {said!r}"
        if said
        else f"the model heard nothing in {heard.num_frames:,} frames"
    )
    cure = "see that the text and the model are the right ones for this recording"
    if not path.is_spoken.any():
        raise NoPathError(f"none of the text is in the recording. {beginnings}; {cure}")
    warn(
        f"only {of_text:.0%} of the text is in the recording, and only {of_speech:.0%} of the "
        f"speech is in the text. {beginnings}; {cure}"
    )
