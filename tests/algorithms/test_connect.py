import networkx as nx
import pytest

from tests.oracles import machine, random_machine, relation
from wfst.algorithms.scc import component_ranks
from wfst.machines.fst import graph_of


def as_networkx(fst):
    graph = nx.DiGraph((arc.source, arc.target) for arc in fst.arcs())
    graph.add_nodes_from(fst.states)
    return graph


def test_trim_keeps_just_the_states_between_the_start_and_a_final(tier):
    for seed in range(60):
        fst = random_machine(seed, nulls="cycles", states=9)
        graph = as_networkx(fst)
        ending = set(fst.final_costs).union(*(nx.ancestors(graph, s) for s in fst.final_costs))
        useful = (nx.descendants(graph, 0) | {0}) & ending
        assert fst.trim().num_states == len(useful)
        kept = [arc[2:] for arc in fst.arcs() if {arc.source, arc.target} <= useful]
        assert [arc[2:] for arc in fst.trim().arcs()] == kept


def test_trim_keeps_names_and_drops_arcs_of_probability_zero():
    fst = machine([("s", "lost", "a", "a", 0), ("s", "t", "b", "b", 1)], ["lost", "t"])
    assert fst.trim().states == ["s", "t"]


def test_invert_and_project_act_on_the_relation():
    for seed in range(20):
        fst = random_machine(seed, nulls="chains", acyclic=True)
        pairs = relation(fst)
        assert relation(fst.invert()) == {(b, a): p for (a, b), p in pairs.items()}
        for i, side in enumerate(("input", "output")):
            expected = {(k[i],) * 2: sum(pairs[o] for o in pairs if o[i] == k[i]) for k in pairs}
            assert relation(fst.project(side)) == pytest.approx(expected)


def test_components_are_those_of_networkx_in_topological_order(tier):
    for seed in range(40):
        fst = random_machine(seed, states=14)
        ranks = dict(zip(fst.states, component_ranks(graph_of(fst)).tolist(), strict=True))
        groups = {frozenset(s for s in ranks if ranks[s] == rank) for rank in ranks.values()}
        assert groups == set(map(frozenset, nx.strongly_connected_components(as_networkx(fst))))
        assert all(ranks[arc.source] <= ranks[arc.target] for arc in fst.arcs())
