"""The class `Fst`: its size, its pickles, its subclasses and its checks."""

import math
import pickle
import tracemalloc

import numpy as np
import pytest

import wfst
from tests.oracles import machine
from wfst.machines.fst import graph_of, naming_of, phi_rho_of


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


def test_a_pickled_state_with_cached_phi_and_rho_labels_is_accepted():
    fst = wfst.acceptor("ab", cost=1)
    state = {"_graph": graph_of(fst), "_naming": naming_of(fst), "_semiring": fst.semiring}
    again = wfst.Fst.__new__(wfst.Fst)
    again.__setstate__(state | {"_special": phi_rho_of(fst)})
    assert again.decode("ab") == fst.decode("ab")


def test_a_pickled_composition_still_shows_where_its_states_came_from():
    composed = wfst.acceptor("ab") @ "ab"
    assert "(1,1)" in pickle.loads(pickle.dumps(composed)).draw().dot


def test_operations_on_a_subclass_return_that_subclass():
    class Grammar(wfst.Fst):
        pass

    grammar = Grammar.from_arcs([(0, 1, "a", "a", 1)], start=0, finals=[1], weights="cost")
    results = [
        grammar | "b",
        "b" | grammar,
        grammar + "b",
        grammar @ "a",
        "a" @ grammar,
        grammar & "a",
        grammar - "b",
        grammar.closure(),
    ]
    results += [
        grammar.optimize(),
        grammar.reverse(),
        grammar.invert(),
        grammar.replace({"a": "b"}),
        grammar.trim(),
    ]
    assert {type(result) for result in results} == {Grammar}
