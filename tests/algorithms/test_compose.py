import math
import tracemalloc
from collections import Counter, defaultdict

import numpy as np
import pytest

import wfst
from tests.oracles import machine, openfst_total, random_machine, relation, to_openfst, walks
from wfst.algorithms.arcsort import sorted_arcs
from wfst.algorithms.compose import driver, lookahead
from wfst.algorithms.phi_rho import NO_PHI_RHO
from wfst.algorithms.small.arc_lists import as_lists
from wfst.machines.fst import graph_of
from wfst.semirings import COUNTING, LOG


def pair(seed, **shape):
    left = random_machine(seed, outputs="xy", **shape)
    return left, random_machine(seed + 1000, inputs="xy", outputs="pq", **shape)


def test_each_pair_of_paths_gives_exactly_one_path_and_the_maps_name_it(tier):
    composed = 0
    for seed in range(150):
        left, right = pair(seed, nulls="chains", acyclic=True)
        expected = {
            (a.arcs, b.arcs): a.probability * b.probability
            for a in walks(left)
            for b in walks(right)
            if a.output == b.input
        }
        fst, left_arcs, right_arcs = left.compose_with_maps(right)
        found = [
            (
                tuple(
                    tuple(side[i] for i in w.arcs if side[i] >= 0)
                    for side in (left_arcs, right_arcs)
                ),
                w,
            )
            for w in walks(fst)
        ]
        assert Counter(key for key, _ in found) == Counter(expected.keys())
        assert {key: walk.probability for key, walk in found} == pytest.approx(expected)
        assert fst.trim().num_states == fst.num_states
        composed += len(found)
    assert composed > 500


def test_the_relation_is_the_product_of_the_two(tier):
    for seed in range(60):
        left, right = pair(seed, nulls="chains", acyclic=True)
        expected = defaultdict(float)
        for (read, middle), p in relation(left).items():
            for (other, written), q in relation(right).items():
                if middle == other:
                    expected[read, written] += p * q
        assert relation(left @ right) == pytest.approx(dict(expected))


def test_cyclic_machines_compose_as_in_openfst(tier):
    pywrapfst = pytest.importorskip("pywrapfst")
    for seed in range(100):
        left, right = pair(seed, nulls="cycles")
        peer = pywrapfst.compose(
            to_openfst(left).arcsort("olabel"), to_openfst(right), compose_filter="alt_sequence"
        )
        ours = left @ right
        assert ours.path_sum(LOG) == pytest.approx(openfst_total(peer), abs=1e-6)
        assert ours.num_states == peer.num_states()


def test_composition_is_associative_and_inverts_in_reverse_order():
    for seed in range(40):
        a, b = pair(seed, nulls="chains", acyclic=True)
        c = random_machine(seed + 2000, nulls="chains", acyclic=True, inputs="pq")
        assert relation((a @ b) @ c) == pytest.approx(relation(a @ (b @ c)))
        assert relation((a @ b).invert()) == pytest.approx(relation(b.invert() @ a.invert()))


def test_output_epsilons_against_input_epsilons_count_once(tier):
    left = machine([(0, 1, "a", None, 0.5), (1, 2, "b", None, 0.5)], [2])
    right = machine([(0, 1, None, "x", 0.5), (1, 2, None, "y", 0.5)], [2])
    assert (left @ right).path_sum(COUNTING) == 1
    assert (left @ right).path_sum(LOG) == pytest.approx(math.log(16))


@pytest.mark.parametrize("padding", [0, 5])
def test_symbols_match_by_name_whichever_machine_is_larger(padding):
    arcs = [(0, 1, "p", "a", 0.25), (0, 1, "q", "b", 0.75)] + [(2, 2, "p", "a", 1)] * padding
    left = machine(arcs, [1], output_symbols={"a": 1, "b": 2})
    right = machine(
        [(0, 1, "a", "A", 1), (0, 1, "b", "B", 1), (0, 1, "c", "C", 1)],
        [1],
        input_symbols={"b": 1, "a": 2, "c": 70},
    )
    assert relation(left @ right) == pytest.approx({(("p",), ("A",)): 0.25, (("q",), ("B",)): 0.75})


def test_a_side_without_a_table_matches_by_number():
    left = machine([(0, 1, "p", "a", 0.5), (0, 1, "q", "b", 0.5)], [1])
    right = wfst.Fst.from_arrays([0], [1], [2], [9], [0], start=0, finals={1: 0}, weights="cost")
    assert relation(left @ right) == pytest.approx({(("q",), (9,)): 0.5})


@pytest.mark.parametrize("first", [0, 7])
def test_integer_symbols_match_bare_labels_by_their_value(first):
    bare = wfst.Fst.from_arrays([0], [1], [1], [1], [0], start=0, finals={1: 0}, weights="cost")
    named = machine([(0, 1, first, "other", 1), (0, 1, 2, "two", 1), (0, 1, 1, "one", 1)], [1])
    assert (
        (bare @ named).shortest_path().output
        == (named.invert() @ bare).shortest_path().input
        == ["one"]
    )


def test_no_symbol_in_common_warns_and_shows_both_sides():
    left, right = machine([(0, 1, "a", "x", 1)], [1]), machine([(0, 1, "y", "b", 1)], [1])
    with pytest.warns(wfst.WfstWarning, match="left writes 'x'.*right reads 'y'"):
        assert (left @ right).num_states == 0


def test_composed_states_are_named_by_their_parts():
    left, right = machine([("s", "t", "a", "x", 1)], ["t"]), machine([(5, 6, "x", "b", 1)], [6])
    assert (left @ right).states == [("s", 5), ("t", 6)]


def test_buffers_grow_when_the_result_dwarfs_its_parts(tier):
    def ring(size):
        states, ones = np.repeat(np.arange(size), 3), np.ones(3 * size, int)
        arcs = states, (states + 1) % size, ones, ones, ones * 0.25
        return wfst.Fst.from_arrays(*arcs, start=0, finals={0: 1}, weights="probability")

    product = ring(23) @ ring(29)
    assert (product.num_states, product.num_arcs) == (23 * 29, 9 * 23 * 29)


def test_an_empty_machine_on_either_side_gives_an_empty_machine():
    some = random_machine(1)
    assert (some @ wfst.Fst()).num_states == (wfst.Fst() @ some).num_states == 0


@pytest.mark.parametrize("kind", ["bare", "characters", "numbers", "failure"])
def test_a_string_is_composed_without_a_pass_over_the_grammar(kind):
    size = 100_000
    labels, names = np.full(size, 97), {"a": 97, wfst.FAILURE: 1}
    labels[-1] = 1 if kind == "failure" else 97
    table = {"characters": {"a": 97}, "failure": names}.get(kind)
    sources, finals = np.arange(size), np.zeros(size + 1)
    grammar = wfst.Fst.from_arrays(
        *(sources, sources + 1, labels, labels, np.ones(size)),
        start=0,
        finals=finals,
        weights="cost",
        input_symbols=table,
        output_symbols=table,
    )
    text = [97] * 3 if kind == "numbers" else "aaa"
    assert (text @ grammar).path_sum() == 3
    tracemalloc.start()
    try:
        composed, peak = text @ grammar, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert composed.num_arcs == 3
    assert peak < size // 2


def test_a_result_may_far_outgrow_the_smaller_operand():
    composed = wfst.acceptor("a").closure().optimize() @ wfst.cross("a" * 3000, "b" * 3000)
    assert composed.num_states == 3001
    assert composed.shortest_path().output == ["b"] * 3000


def test_looking_ahead_spares_dead_ends_and_changes_no_arc(tier, monkeypatch):
    def composed(left, right):
        sets = [
            lookahead.next_labels(sorted_arcs(graph, side), graph.finals)
            for graph, side in ((left, "output"), (right, "input"))
        ]
        first = driver._left_operand(left)
        second = driver._right_operand(right, NO_PHI_RHO)
        with monkeypatch.context() as patch:
            patch.setattr(driver, "_left_operand", lambda _: first._replace(next_labels=sets[0]))
            patch.setattr(driver, "_right_operand", lambda *_: second._replace(next_labels=sets[1]))
            return driver.compose(left, right).graph

    for seed in range(60):
        left, right = (
            graph_of(random_machine(2 * seed + i, nulls="cycles", outputs="ab")) for i in (0, 1)
        )
        assert as_lists(composed(left, right)) == as_lists(driver.compose(left, right).graph)


def test_a_composition_of_mostly_dead_ends_stays_within_a_limit_that_they_would_pass():
    words = wfst.union(*(wfst.cross(f"{i:03}" * 3, "") + wfst.cross("", "y") for i in range(200)))
    left = (words | "x").closure()
    assert left.compose("x" * 200, max_states=60_000).shortest_path().output == ["x"] * 200
