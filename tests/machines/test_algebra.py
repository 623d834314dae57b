"""Building machines, against operations on their relations as Python dicts."""

import math
import operator
from collections import defaultdict

import numpy as np
import pytest

import wfst
from tests.oracles import (
    assert_alike,
    costs,
    from_openfst,
    machine,
    random_machine,
    relation,
    to_openfst,
)
from wfst.semirings import COUNTING, LOG, REAL, TROPICAL


def finite(seed, **options):
    return random_machine(seed, nulls="chains", acyclic=True, **options)


def added(*relations):
    totals = defaultdict(float)
    for pairs in relations:
        for pair, p in pairs.items() if isinstance(pairs, dict) else pairs:
            totals[pair] += p
    return dict(totals)


def product(left, right):
    return added(
        [((a + c, b + d), p * q) for (a, b), p in left.items() for (c, d), q in right.items()]
    )


def language(fst):
    return sorted("".join(path.input) for path in fst.paths())


def test_union_concatenation_and_reversal_act_on_relations():
    for seed in range(40):
        a, b = finite(seed), finite(seed + 100, inputs="cb", outputs="yz")
        assert relation(a | b) == pytest.approx(added(relation(a), relation(b)))
        assert relation(a + b) == pytest.approx(product(relation(a), relation(b)))
        backwards = {(x[::-1], y[::-1]): p for (x, y), p in relation(a).items()}
        assert relation(a.reverse()) == pytest.approx(backwards)


@pytest.mark.parametrize(("least", "most"), [(0, 0), (0, 1), (1, 1), (0, 3), (2, 3)])
def test_a_bounded_closure_is_a_sum_of_powers(least, most):
    for seed in range(15):
        fst = finite(seed, states=3)
        powers = [{((), ()): 1.0}]
        for _ in range(most):
            powers.append(product(powers[-1], relation(fst)))
        assert relation(fst.closure(least, most)) == pytest.approx(added(*powers[least:]))


def test_an_unbounded_closure_is_a_geometric_series():
    for seed in range(30):
        fst = random_machine(seed, nulls="cycles").weighted(probability=0.02)
        total = fst.path_sum(REAL)
        for least in (0, 1, 3):
            assert fst.closure(least).path_sum(REAL) == pytest.approx(total**least / (1 - total))


def test_the_rational_operations_agree_with_openfst():
    pytest.importorskip("pywrapfst")
    for seed in range(25):
        a, b = (
            random_machine(s, nulls="cycles").weighted(probability=0.3) for s in (seed, seed + 50)
        )
        assert_alike(a | b, from_openfst(to_openfst(a).union(to_openfst(b)), a), tolerance=1e-6)
        assert_alike(a + b, from_openfst(to_openfst(a).concat(to_openfst(b)), a), tolerance=1e-6)
        assert_alike(a.closure(), from_openfst(to_openfst(a).closure(), a), tolerance=1e-6)
        assert_alike(a.plus(), from_openfst(to_openfst(a).closure("plus"), a), tolerance=1e-6)


@pytest.mark.parametrize("semiring", [LOG, TROPICAL])
def test_the_identities_of_the_algebra_hold_on_cyclic_machines(semiring):
    for seed in range(12):
        a, b, c = (
            random_machine(seed + k, nulls="cycles", outputs="ab", states=3).weighted(
                probability=0.2
            )
            for k in (0, 30, 60)
        )
        for left, right in [
            ((a | b) | c, a | (c | b)),
            ((a + b) + c, a + (b + c)),
            (a + (b | c), (a + b) | (a + c)),
            (a @ (b | c), (a @ b) | (a @ c)),
            (a.closure(), "" | a + a.closure()),
            ((a + b).reverse(), b.reverse() + a.reverse()),
            ((a + b).invert(), a.invert() + b.invert()),
            (a + wfst.Fst() | b, b),
        ]:
            assert_alike(left, right, semiring, longest=2)


def test_intersection_difference_and_cross_product():
    for seed in range(40):
        a, b = (
            finite(s, inputs=symbols).project("input")
            for s, symbols in ((seed, "abc"), (seed + 70, "ba"))
        )
        ours, theirs = relation(a), relation(b)
        assert relation(a & b) == pytest.approx(
            {k: p * theirs[k] for k, p in ours.items() if k in theirs}
        )
        assert relation(a - b) == pytest.approx({k: p for k, p in ours.items() if k not in theirs})
        pairs = {(x, y): p * q for (x, _), p in ours.items() for (y, _), q in theirs.items()}
        assert relation(wfst.cross(a, b)) == pytest.approx(pairs)


def test_difference_of_cyclic_acceptors_with_bare_labels():
    for seed in range(25):
        a, b = (
            random_machine(s, nulls="cycles").project("input").with_symbols(None, None)
            for s in (seed, seed + 9)
        )
        assert costs(a - b) == pytest.approx(
            {k: c for k, c in costs(a).items() if k not in costs(b)}
        )
        assert not (a - b).input_symbols


def test_operations_on_acceptors_refuse_a_transducer():
    for operate in (lambda t: t & "a", lambda t: "a" - t, lambda t: wfst.cross(t, "a")):
        with pytest.raises(wfst.InputError, match="project"):
            operate(wfst.cross("a", "b"))


def test_strings_and_lists_stand_in_for_machines_on_either_side():
    b = wfst.acceptor("b")
    assert language("a" + b + ["c"] | "é😀") == ["abc", "é😀"]
    assert (
        language(operator.add(["a"], b))
        == language("ab" & (b | "ab"))
        == language("ab" - b)
        == ["ab"]
    )
    assert ("ab" @ wfst.cross("ab", ["word"]) @ ["word"]).path_sum(COUNTING) == 1
    assert ("HT" @ wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")).path_sum(
        REAL
    ) == pytest.approx(0.25)
    with pytest.raises(TypeError):
        _ = b + 3


def test_a_string_takes_the_semiring_of_what_it_meets():
    coin = wfst.acceptor("a", probability=0.5)
    assert ("a" @ coin).semiring is ("b" | coin).semiring is LOG
    assert wfst.acceptor("a").semiring is wfst.acceptor("a", cost=1).semiring is TROPICAL


def test_characters_are_labelled_by_code_point_so_that_they_match_bare_labels():
    upper = wfst.Fst.from_arrays([0], [0], [233], [201], [0], start=0, finals=[0], weights="cost")
    assert ("éé" @ upper @ "ÉÉ").path_sum(COUNTING) == 1
    assert wfst.acceptor("\0a").shortest_path().input == ["\0", "a"]


def test_a_string_map_is_a_prefix_tree_of_its_entries(tier):
    random = np.random.default_rng(0)

    def text(symbols):
        return tuple(random.choice(symbols, random.integers(4)).tolist())

    entries = [(text(["a", "b"]), text(["xx", "a"]), random.random()) for _ in range(60)]
    fst = wfst.string_map(entries, weights="probability")
    assert relation(fst) == pytest.approx(added([((a, b), p) for a, b, p in entries]))
    prefixes = {(a[:i], ()) for a, _, _ in entries for i in range(4)}
    prefixes |= {(a, b[:i]) for a, b, _ in entries for i in range(4)}
    assert fst.num_states == len(prefixes)
    cheapest = wfst.string_map([("a", "b", 2), ("a", "b", 1)], weights="cost")
    assert cheapest.path_sum(LOG) == 1
    assert wfst.string_map(["ab", "ac"]).is_deterministic()
    assert wfst.union("a", "a", wfst.acceptor("b")).path_sum(COUNTING) == 3


def test_relabelling_swaps_merges_and_erases():
    fst = wfst.acceptor("abc")
    assert fst.relabel({"a": "b", "b": "a", "z": "y"}).shortest_path().input == list("bac")
    assert fst.relabel(inputs={"a": "c", "b": None}).decode("cc").output == list("abc")
    assert fst.relabel(outputs={"a": None}).relabel(
        outputs={None: "new"}
    ).shortest_path().output == ["new", "b", "c"]
    bare = fst.with_symbols(None, None).relabel({97: 5, 98: 0})
    assert (bare.input_symbols, bare.shortest_path().input) == (None, [5, 99])
    assert bare.relabel({5: "five"}).shortest_path().input == ["five", 99]


def test_replacement_agrees_with_substitution_in_every_string():
    for seed in range(25):
        host = finite(seed, inputs="aN").project("input")
        part = finite(seed + 40, inputs="bc", states=3)
        expected = {}
        for (text, _), p in relation(host).items():
            pairs = {((), ()): p}
            for symbol in text:
                pairs = product(pairs, relation(part) if symbol == "N" else {(("a",), ("a",)): 1})
            expected = added(expected, pairs)
        assert relation(host.replace({"N": part})) == pytest.approx(expected)


def test_parts_may_nest_but_not_recurse():
    parts = {"N": wfst.union("c", "d"), "P": "aN", "unused": "P"}
    assert language(wfst.acceptor("PN").replace(parts)) == ["acc", "acd", "adc", "add"]
    assert machine([(0, 1, None, "N", 1)], [1]).replace(parts).decode("c").output == ["c"]
    with pytest.raises(wfst.InputError, match=r"cycle, (P -> N -> P|N -> P -> N)"):
        wfst.acceptor("P").replace({"P": "aN", "N": "P"})


def test_the_edit_transducer_agrees_with_the_textbook_recurrence():
    random = np.random.default_rng(0)
    changes = {(a, b): random.uniform(0, 3) for a in "abc" for b in "abc" if a + b != "ab"}
    edits = wfst.edit_transducer(
        "abc", insert=0.7, delete=lambda a: 1 + (a == "a"), substitute=changes
    )

    def distance(x, y):
        if not x or not y:
            return 0.7 * len(y) + len(x) + x.count("a")
        change = 0 if x[0] == y[0] else changes.get((x[0], y[0]), math.inf)
        rests = distance(x[1:], y[1:]), distance(x[1:], y), distance(x, y[1:])
        return min(change + rests[0], 1 + (x[0] == "a") + rests[1], 0.7 + rests[2])

    for _ in range(30):
        x, y = ("".join(random.choice(list("abc"), random.integers(5))) for _ in range(2))
        assert (x @ edits @ y).shortest_path().cost == pytest.approx(distance(x, y))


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


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wfst.acceptor(3), "str of characters"),
        (lambda: wfst.acceptor("a", cost=1, probability=1), "either"),
        (lambda: wfst.acceptor("a", probability=-1), "not negative"),
        (lambda: wfst.acceptor("a").closure(3, 2), "most is 2"),
        (lambda: wfst.acceptor("a").union(None), "not a machine"),
        (lambda: wfst.string_map([("a", "b", 1)]), "pass weights="),
        (lambda: wfst.string_map([("a", "b", math.nan)], weights="cost"), r"entries\[0\] is nan"),
        (lambda: wfst.string_map([("a", 1)]), r"entries\[0\]: the output is 1"),
        (lambda: wfst.edit_transducer("ab", insert=math.nan), r"insert\['a'\] is nan"),
        (lambda: wfst.acceptor("a").with_symbols(["x"], None), "does not name"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(wfst.InputError, match=message):
        call()


def bare(fst):
    """The machine as Pynini would store it: code points, and no tables."""
    return fst.with_symbols(None, None)


def rewritten(fst, text):
    return {"".join(path.output) for path in (text @ fst).paths()}


def test_bare_code_points_mix_with_strings():
    ab = bare(wfst.acceptor("ab"))
    assert rewritten(ab + "c", "abc") == {"abc"}
    assert rewritten(ab | "z", "ab") == {"ab"}
    assert rewritten((wfst.acceptor("a") + wfst.OTHER) | ab, "aq") == {"aq"}


@pytest.mark.parametrize("stripped", range(1, 16))
def test_a_rule_fires_whichever_of_its_parts_have_no_tables(stripped):
    parts = wfst.cross("a", "b"), wfst.BOS + "c", wfst.acceptor("d"), wfst.union(*"abcd")
    change, left, right, alphabet = (
        bare(part) if stripped >> i & 1 else part for i, part in enumerate(parts)
    )
    rule = wfst.rewrite_rule(change, left=left, right=right, alphabet=alphabet)
    assert ("cadcad" @ rule @ "cbdcad").num_states > 0
    assert len(list(("cadcad" @ rule).paths())) == 1


def test_a_bare_label_is_never_taken_for_any_other_symbol():
    numbers = bare(wfst.acceptor([97, 98, 99, 6]))
    assert (numbers @ wfst.rewrite_rule(wfst.cross([97], [5]))).shortest_path().output == [
        5, 98, 99, 6,
    ]  # fmt: skip
    rule = wfst.rewrite_rule(wfst.cross("a", "b"))
    assert "".join((bare(wfst.acceptor("abcd")) @ rule).shortest_path().output) == "bbcd"


def test_rules_that_could_never_fire_say_so():
    with pytest.raises(wfst.InputError, match="give alphabet="):
        wfst.rewrite_rule(bare(wfst.cross("a", "b")))
    with pytest.warns(wfst.WfstWarning, match=r"wfst\.BOS"):
        wfst.rewrite_rule(wfst.cross("a", "b"), left="[BOS]")


def test_weights_that_settle_only_by_rounding_stay_small_and_equivalent():
    arcs = [(0, 1, "b", "b", 3), (1, 2, "", "", 2.5), (2, 0, "b", "b", 2), (2, 0, "", "", 2.5)]
    fst, other = (
        wfst.Fst.from_arcs(each, start=0, finals=[2], weights="cost")
        for each in (arcs, [*arcs[:3], (2, 0, "", "", 2.501)])
    )
    log = wfst.semirings.LOG
    assert fst.optimize(semiring=log).num_states <= 3
    assert fst.equivalent(fst.determinize(semiring=log), semiring=log)
    assert not other.equivalent(fst.determinize(semiring=log), semiring=log)


def test_wrong_kinds_of_argument_are_named():
    with pytest.raises(wfst.InputError, match="alphabet is <Fst"):
        wfst.edit_transducer(wfst.acceptor("a"))
    with pytest.raises(wfst.InputError, match="KBest is a class"):
        wfst.acceptor("a").path_sum(wfst.semirings.KBest)
