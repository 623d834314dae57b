"""Higher orders, and states that share an output."""

import pytest

import wfst
from tests.oracles import GRAMMARS, TIME_FLIES, random_tables
from wfst import Hmm


@pytest.mark.filterwarnings("ignore:a .hmm file has no outputs")
def test_a_higher_order_starts_the_same_and_learns_more(tmp_path):
    tagger = wfst.read(GRAMMARS / "time-flies.hmm")
    lifted = tagger.with_order(3)
    assert lifted.score(TIME_FLIES) == pytest.approx(tagger.score(TIME_FLIES))
    assert lifted.nbest(TIME_FLIES, 3)[2].output == ["N", "V", "P", "DT", "N"]
    first, data = Hmm([0.5, 0.5], [[0.5, 0.5]] * 2, [[0.8, 0.2], [0.3, 0.7]]), [[0, 0, 1, 1] * 10]
    second = wfst.train(first.with_order(2), data, iterations=40).model
    assert second.score(data[0]) > -1 > -20 > wfst.train(first, data).log_likelihoods[-1]
    assert second.emissions.shape == (2, 2)
    for name in ("m.wfst", "m.hmm"):
        wfst.write(lifted, tmp_path / name)
        assert wfst.read(tmp_path / name).score(TIME_FLIES) == pytest.approx(
            tagger.score(TIME_FLIES)
        )


def test_states_with_one_output_share_their_emissions():
    start, moves, rows = random_tables(0, 3, 2)
    shared = Hmm(start, moves, rows[:2], outputs=["x", "y", "x"])
    assert shared.score([0, 1, 1]) == pytest.approx(
        Hmm(start, moves, rows[[0, 1, 0]]).score([0, 1, 1])
    )
    assert set(shared.compile().output_symbols) == {"x", "y"}


def test_outputs_must_name_every_state():
    with pytest.raises(wfst.InputError, match="a name for each of 1"):
        Hmm([1], [[1]], [[1]], outputs="xy")
