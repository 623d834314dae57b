"""Conversion to and from networkx."""

import pytest

import wfst
from tests.oracles import (
    assert_alike,
    random_machine,
)


def test_networkx_graphs_go_out_and_come_back():
    for fst in (random_machine(0, nulls="cycles"), random_machine(3), wfst.Fst()):
        for weights in ("cost", "probability"):
            again = wfst.Fst.from_networkx(fst.to_networkx(), weights=weights)
            assert again.states == fst.states
            assert_alike(fst, again)
    graph = pytest.importorskip("networkx").DiGraph(start="s")
    graph.add_edge("s", "t", label="a", weight=2)
    graph.add_node("t", final=True)
    assert wfst.Fst.from_networkx(graph, weights="cost").decode("a").cost == 2
