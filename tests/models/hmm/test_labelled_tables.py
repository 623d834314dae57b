import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from wfst import Hmm, InputError, WfstWarning

STATES, SYMBOLS = ["hot", "mild", "cold"], ["a", "b"]
START = pd.Series([0.5, 0.3, 0.2], STATES)
TRANSITIONS = pd.DataFrame(np.random.default_rng(0).dirichlet([1] * 3, 3), STATES, STATES)
EMISSIONS = pd.DataFrame([[0.9, 0.1], [0.6, 0.4], [0.2, 0.8]], STATES, SYMBOLS)


def assert_tables(hmm):
    assert_array_equal(hmm.start, START)
    assert_array_equal(hmm.transitions, TRANSITIONS)
    assert_array_equal(hmm.emissions, EMISSIONS)


def test_tables_are_read_by_their_labels():
    shuffled = START.sort_index(), TRANSITIONS.iloc[[1, 2, 0], ::-1], EMISSIONS.iloc[::-1, ::-1]
    assert_tables(Hmm(*shuffled, states=STATES, symbols=SYMBOLS))
    columns = pl.DataFrame({name: EMISSIONS[name].to_numpy() for name in "ba"})
    assert_tables(Hmm(START, TRANSITIONS, columns, states=STATES, symbols=SYMBOLS))


def test_without_names_the_tables_follow_the_rows_of_the_transitions():
    hmm = Hmm(START[::-1], TRANSITIONS.iloc[:, ::-1], EMISSIONS.iloc[::-1])
    assert hmm.states == [0, 1, 2]
    assert_tables(hmm)


def test_tables_with_other_labels_or_none_are_read_by_position():
    assert_tables(Hmm(START, TRANSITIONS, pd.DataFrame(EMISSIONS.to_numpy()), states="xyz"))
    with pytest.warns(WfstWarning, match="start is read by position"):
        assert_tables(Hmm(START.rename({"hot": "Hot"}), TRANSITIONS, EMISSIONS, states=STATES))


def test_transitions_with_one_axis_labelled_in_another_order_are_refused():
    with pytest.raises(InputError, match="only one axis of transitions"):
        Hmm(START, TRANSITIONS.reset_index(drop=True), EMISSIONS, states=STATES[::-1])
