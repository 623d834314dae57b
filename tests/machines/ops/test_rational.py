"""Operations on machines, against the same operations on their relations as Python dicts."""

import operator
from collections import defaultdict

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
    for operate in (lambda t: t & "a", lambda t: "a" - t):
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
