"""The stage that takes punctuation off the ends of words, for a model that writes it.

A mark between two letters stays in its word, as in 4.5 or example.com. At the end of a word it may
stay too, so that the language model can find "Mr." if it has that. Otherwise a mark is a word of
its own if the language model has it, and is dropped if not.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from wfst.core.arrays import INF
from wfst.core.graph import EPSILON, graph_from_groups
from wfst.search.lazy_compose.stages import StageGraph
from wfst.tasks.speech.ctc.letters import BREAK_LABEL, Letters

# Between words; in a word; after a mark that ended a word; and before the break that follows a mark
# that is a word. Each such mark then has a state that writes it, and one for the start of a word.
_BETWEEN, _IN_WORD, _AFTER_MARK, _BEFORE_BREAK, _FIRST_MARK = range(5)


def punctuation_stage(letters: Letters) -> StageGraph:
    """Return the stage, which reads and writes `letters`."""
    marks = np.array(sorted(letters.marks), np.int64)
    is_word = np.array([letters.marks[mark] for mark in marks.tolist()])
    words, dropped = marks[is_word], marks[~is_word]
    plain = np.setdiff1d(np.arange(BREAK_LABEL + 1, len(letters) + 1), marks)
    unspaced, pending = plain[letters.ends_word()[plain]], _FIRST_MARK + np.arange(len(words))
    groups: list[tuple[Any, ...]] = [
        ([_BETWEEN, _IN_WORD, _AFTER_MARK], _BETWEEN, BREAK_LABEL, BREAK_LABEL),
        (_BETWEEN, _IN_WORD, plain, plain),
        (_IN_WORD, _IN_WORD, np.append(plain, marks), np.append(plain, marks)),
        (_AFTER_MARK, _IN_WORD, unspaced, unspaced),
        (_BETWEEN, _BETWEEN, dropped, EPSILON),
        (_IN_WORD, _AFTER_MARK, dropped, BREAK_LABEL),
        (_AFTER_MARK, _AFTER_MARK, dropped, EPSILON),
        (_IN_WORD, pending, words, BREAK_LABEL),
        (_AFTER_MARK, pending, words, EPSILON),
        (pending, _BEFORE_BREAK, EPSILON, words),
        (_BEFORE_BREAK, _AFTER_MARK, EPSILON, BREAK_LABEL),
        (_BETWEEN, pending + len(words), words, words),
        (pending + len(words), _BETWEEN, EPSILON, BREAK_LABEL),
    ]
    finals = np.full(_FIRST_MARK + 2 * len(words), INF)
    finals[_BETWEEN] = 0.0
    return StageGraph(graph_from_groups(_BETWEEN, finals, [(*g, 0.0) for g in groups]).graph)
