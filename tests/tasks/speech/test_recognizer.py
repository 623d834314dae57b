"""What training does with examples that it cannot use."""

import numpy as np
import pytest

import wfst
from tests.tasks.speech.examples import NO_ON
from wfst import speech

SOUND = np.random.default_rng(0).normal(size=8000)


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
