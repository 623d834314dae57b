"""What training does with examples that it cannot use."""

import io
import re
import tarfile

import numpy as np
import pytest

import wfst
from tests.tasks.speech.examples import NO_ON
from wfst import speech

SOUND = np.random.default_rng(0).normal(size=8000)
DIGITS = {"zero": "Z IH R OW", "one": "W AH N", "two": "T UW", "three": "TH R IY", "four": "F AO R"}
DIGITS |= {
    "five": "F AY V",
    "six": "S IH K S",
    "seven": "S EH V AH N",
    "eight": "EY T",
    "nine": "N AY N",
}


@pytest.mark.parametrize("bad", ["a.wav", ((SOUND, 8000), 7)])
def test_a_malformed_example_has_its_index(bad):
    with pytest.raises(wfst.InputError) as caught:
        speech.Recognizer.train([((SOUND, 8000), "no"), bad], NO_ON)
    assert (caught.value.argument, caught.value.index) == ("examples", 1)


def test_a_warning_names_each_example_that_is_left_out():
    examples = [((0 * SOUND, 8000), "no"), ((SOUND[:300], 8000), "no on")]
    with (
        pytest.warns(wfst.WfstWarning) as caught,
        pytest.raises(wfst.InputError, match="no example"),
    ):
        speech.Recognizer.train(examples, NO_ON)
    assert [str(warning.message) for warning in caught] == [
        "examples[0]: the recording is silent; it is left out",
        "examples[1]: the recording is too short for its words; it is left out",
    ]


def test_digits_spoken_by_six_people(data):
    soundfile, sets = pytest.importorskip("soundfile"), ([], [])
    with tarfile.open(data("fsdd/recordings.tar.gz")) as archive:
        for member in archive:
            name = re.search(r"(\d)_[a-z]+_([0567])\.wav$", member.name)
            if name:
                audio = soundfile.read(io.BytesIO(archive.extractfile(member).read()))
                sets[name[2] == "0"].append((audio, list(DIGITS)[int(name[1])]))
    train, test = sets
    recognizer = speech.Recognizer.train(train, speech.Lexicon(DIGITS), mixtures=2, iterations=2)
    guesses = [recognizer.transcribe(audio).words for audio, _ in test]
    errors = speech.word_error_rate([word for _, word in test], guesses)
    assert (errors.words, errors.rate < 0.2) == (60, True), errors
