import pytest

import wfst


def test_progress_must_be_true_or_false():
    with pytest.raises(wfst.InputError, match="progress is 'no'"):
        wfst.train(wfst.Hmm([1], [[1]], [[1]]), [[0]], progress="no")
