import math
import pickle
import tracemalloc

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


def test_a_machine_holds_under_24_bytes_an_arc_and_16_a_state(monkeypatch):
    monkeypatch.setenv("WFST_JIT", "never")  # Loading a kernel would count too.
    columns = *np.random.default_rng(0).integers(1000, size=(4, 50_000)), np.ones(50_000)
    tracemalloc.start()
    fst = wfst.Fst.from_arrays(*columns, start=0, finals={999: 0}, weights="cost")
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held <= 24 * fst.num_arcs + 16 * fst.num_states


def test_labels_may_be_far_apart(kernel):
    far = 2**31 - 2
    fst = wfst.Fst.from_arrays(
        [0, 0], [0, 0], [3, far], [far, 3], [1, 2], start=0, finals=[0], weights="cost"
    )
    assert fst.decode([far, 3]).output == fst.decode(np.array([far, 3])).output == [3, far]
    assert fst.sample(length=2, seed=0).input[0] in (3, far)
    assert wfst.train(fst.normalize(), [[3]], iterations=1).model.score([3]) == pytest.approx(
        math.log(0.25)
    )


def test_machines_and_paths_can_be_pickled():
    fst = machine([("s", "t", "a", "x", 0.5)], ["t"])
    path = fst.shortest_path()
    assert pickle.loads(pickle.dumps(path)) == path
    again = pickle.loads(pickle.dumps(fst))
    assert (again.arcs(), again.semiring) == (fst.arcs(), wfst.semirings.LOG)


def test_the_empty_machine_answers_every_question(tmp_path):
    empty = wfst.Fst()
    assert (empty.score([]), empty.start, empty.arcs()) == (-math.inf, None, [])
    assert empty.trim().invert().project("input").num_states == 0
    assert empty.trellis([]).forward.shape == empty.trellis([]).backward.shape == (1, 0)
    assert empty.check() == ["the machine has no states"]
    for ask in (
        lambda: empty.decode([]),
        empty.shortest_path,
        empty.sample,
        lambda: empty.sample(length=2),
        lambda: wfst.train(empty, [[]]),
    ):
        with pytest.raises(wfst.NoPathError):
            ask()
    empty.draw(tmp_path / "a.svg")
    empty.trellis([]).draw(tmp_path / "b.svg")
    assert len(list(tmp_path.iterdir())) == 2


def test_check_reports_sums_and_useless_states_but_passes_a_channel():
    fst = machine([(0, 1, "a", "a", 0.5), (0, 2, "b", "b", 0.25), (3, 1, "a", "a", 1)], [1])
    assert fst.check() == [
        "the arcs and final weight of state 0 sum to 0.75, not 1",
        "state 3 is unreachable from the start",
        "state 2 leads to no final state",
    ]
    channel = [(0, 0, "a", "x", 0.9), (0, 0, "b", "x", 0.1), (0, 0, "b", "y", 1)]
    assert machine(channel, [0]).check() == []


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
