"""Segments with times in seconds."""

import copy
import pickle

import pytest

from wfst.speech import Segment, TimedSegment

WORD = TimedSegment("yes", 25, 40, 0.5, frame_rate=12.5, spoken=False)


def test_a_timed_segment_unpacks_and_compares_as_a_segment():
    name, begin, end, confidence = WORD
    assert Segment(name, begin, end, confidence) == WORD == ("yes", 25, 40, 0.5)
    assert (WORD.begin_seconds, WORD.end_seconds) == (2.0, 3.2)


@pytest.mark.parametrize(
    "copied",
    [
        copy.copy,
        copy.deepcopy,
        lambda word: pickle.loads(pickle.dumps(word)),
        lambda word: eval(repr(word)),
        lambda word: word._replace(),
    ],
)
def test_a_copy_keeps_what_is_not_in_the_tuple(copied):
    word = copied(WORD)
    assert (type(word), word, word.frame_rate, word.spoken) == (TimedSegment, WORD, 12.5, False)


def test_replace_changes_items_and_attributes():
    word = WORD._replace(end=50, spoken=True)
    assert (word.end_seconds, word.spoken, WORD.spoken) == (4.0, True, False)
