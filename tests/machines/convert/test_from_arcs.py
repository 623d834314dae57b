"""Machines from users' arcs and arrays."""

import math

import numpy as np
import pytest

import wfst
from tests.oracles import machine


def test_arcs_come_back_by_name_and_rebuild_the_machine():
    fst = machine(
        [("t", "s", 7, "", 0.25), ("s", ("t", 1), "<eps>", "x", 1)], {"t": 0.5}, start="s"
    )
    assert fst.arcs() == [
        wfst.Arc("s", ("t", 1), None, "x", 0, 1),
        wfst.Arc("t", "s", 7, None, math.log(4), 0.25),
    ]
    assert (fst.start, fst.final_costs) == ("s", {"t": math.log(2)})
    again = wfst.Fst.from_arcs(fst.arcs(), start="s", finals=fst.final_costs, weights="cost")
    assert sorted(again.arcs(), key=str) == sorted(fst.arcs(), key=str)


def test_arrays_make_the_same_machine_as_arcs_and_are_copied():
    columns = [np.array(c) for c in ([1, 0], [0, 1], [2, 1], [0, 1], [0.5, 0.25])]
    names = {"input_symbols": "ab", "output_symbols": ["x"], "states": ["s", "t"]}
    fst = wfst.Fst.from_arrays(*columns, start=0, finals=[0, 1], weights="probability", **names)
    for column in columns:
        column[:] = 9
    assert (
        fst.arcs()
        == machine([("s", "t", "a", "x", 0.25), ("t", "s", "b", None, 0.5)], ["t"]).arcs()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arcs": [(0, 1, "a", "a", math.nan)]}, r"arcs\[0\], from 0 to 1, is nan"),
        ({"arcs": [(0, 1, "a", "a", -0.5)]}, "not negative"),
        ({"arcs": [(0, 1, "a", "a", -math.inf)], "weights": "cost"}, "is -inf"),
        ({"arcs": [(0, 1, "a", "a", "1")]}, "real numbers"),
        ({"arcs": [(0, 1, "a", 0.5)]}, r"arcs\[0\]: the arc is .*give \(source"),
        ({"arcs": [(0, 1, 0.5, "a", 1)]}, "input symbol is 0.5"),
        ({"arcs": [([0], 1, "a", "a", 1)]}, "state must be named"),
        ({"arcs": None}, "arcs is None"),
        ({"finals": {1: math.nan}}, r"finals\[1\] is nan"),
        ({"finals": "end"}, "give a list of states"),
        ({"weights": "log"}, "use 'probability' or 'cost'"),
        ({"input_symbols": ["b"]}, "input_symbols lacks"),
    ],
)
def test_bad_arcs_are_refused_by_place(change, message):
    good = {"arcs": [(0, 1, "a", "a", 1)], "start": 0, "finals": [1], "weights": "probability"}
    with pytest.raises(wfst.InputError, match=message):
        wfst.Fst.from_arcs(**good | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"targets": [2]}, r"targets\[0\] is 2, but the states are 0 to 1"),
        ({"sources": [-1]}, r"sources\[0\] is -1"),
        ({"inputs": [2**32 + 1]}, r"inputs\[0\] is 4294967297"),
        ({"outputs": [0.5]}, "array of integers"),
        ({"values": [1, 2]}, "differ in length"),
        ({"start": 2}, "only 2 states"),
        ({"finals": [[0, 0]]}, "finals has shape"),
        ({"input_symbols": []}, "does not name"),
        ({"states": ["a"]}, "1 names, but finals has 2"),
        ({"states": ["a", "a"]}, "twice"),
    ],
)
def test_bad_arrays_are_refused_by_place(change, message):
    good = {"sources": [0], "targets": [1], "inputs": [1], "outputs": [1], "values": [0.5]}
    with pytest.raises(wfst.InputError, match=message):
        wfst.Fst.from_arrays(**good | {"start": 0, "finals": [1, 0], "weights": "cost"} | change)
