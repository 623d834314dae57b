"""Cross products, powers, difference, priority union and n-best, against enumeration and peers."""

import math
import random
import shutil
import subprocess

import pytest

import wfst
from tests.oracles import (
    assert_alike,
    costs,
    from_openfst,
    machine,
    random_machine,
    relation,
    strings,
    to_openfst,
    walks,
)
from wfst.semirings import LOG, TROPICAL


def finite(seed, **options):
    return random_machine(seed, nulls="chains", acyclic=True, states=5, **options)


def outputs_of(fst, text):
    """The total probability of each output of `text`."""
    return {output: p for (_, output), p in relation(wfst.acceptor(list(text)) @ fst).items()}


def special(seed):
    """A transducer of some of a, b and c, with arcs for any other symbol and failure arcs."""
    rng, arcs = random.Random(seed), []
    for state in range(3):
        for read in [*rng.sample("abc", rng.randrange(3)), *[wfst.OTHER] * rng.randrange(2)]:
            arcs.append(
                (state, rng.randrange(3), read, rng.choice([read, "a", None]), rng.random())
            )
        if state < 2 and (rng.random() < 0.4 or not arcs):
            arcs.append((state, state + 1, wfst.FAILURE, None, 0.5))
    return machine(arcs, {rng.randrange(3): 0.5, 2: 1.0}, start=0)


@pytest.mark.parametrize("seed", range(20))
def test_cross_reads_the_inputs_of_one_transducer_and_writes_the_outputs_of_another(seed, tier):
    a, b, expected = finite(seed), finite(seed + 100, outputs="zy"), {}
    for (read, _), p in relation(a).items():
        for (_, written), q in relation(b).items():
            expected[read, written] = expected.get((read, written), 0) + p * q
    assert relation(wfst.cross(a, b)) == pytest.approx(expected)


def test_cross_refuses_to_write_any_other_symbol():
    with pytest.raises(wfst.InputError, match="<rho>"):
        wfst.cross("a", wfst.cross("b", "c") | wfst.OTHER)


def test_a_power_repeats_as_in_pynini():
    pynini = pytest.importorskip("pynini")
    ours = wfst.cross("a", "x").weighted(cost=0.5) | wfst.cross("b", "")
    peer = pynini.Fst.from_pywrapfst(to_openfst(ours, "standard"))
    for exponent in 1, 3, (0, 2), (2, 3), (2, ...), (0, ...):
        assert_alike(ours**exponent, from_openfst(peer**exponent, ours), longest=4)
    assert relation(ours**0) == {((), ()): 1}


@pytest.mark.parametrize("exponent", [-1, 1.5, (3, 2), (1, 2, 3), (..., 2), "a"])
def test_a_bad_exponent_is_refused(exponent):
    with pytest.raises(wfst.InputError):
        wfst.acceptor("a") ** exponent


@pytest.mark.filterwarnings("ignore:the machines have no symbol")
@pytest.mark.parametrize("seed", range(16))
def test_priority_goes_to_the_first_machine_that_reads_an_input(seed, tier):
    makers = [special, lambda seed: random_machine(seed, nulls="chains", inputs="ca", outputs="ab")]
    a, b = makers[seed % 2](seed), makers[seed // 2 % 2](seed + 100)
    union, lenient = a.priority_union(b), a.lenient_compose(b)
    rest = a.project("input") - b.project("input")
    for text in strings("abcz", 2):
        first, second = outputs_of(a, text), outputs_of(b, text)
        assert outputs_of(union, text) == pytest.approx(first or second)
        assert outputs_of(lenient, text) == pytest.approx(outputs_of(a @ b, text) or first)
        total = 0 if second else sum(first.values())
        assert sum(outputs_of(rest, text).values()) == pytest.approx(total)


@pytest.mark.parametrize("seed", range(30))
def test_a_small_difference_is_the_one_that_the_kernels_make(seed, monkeypatch):
    a, b = (
        random_machine(s, nulls="cycles").project("input").with_symbols(None, None)
        for s in (seed, seed + 100)
    )
    monkeypatch.delenv("WFST_JIT", raising=False)
    found, excluded = a - b, costs(b, TROPICAL)
    expected = {pair: cost for pair, cost in costs(a, TROPICAL).items() if pair not in excluded}
    assert costs(found, TROPICAL) == pytest.approx(expected)
    monkeypatch.setenv("WFST_JIT", "never")
    assert (found.arcs(), found.final_costs) == ((a - b).arcs(), (a - b).final_costs)


@pytest.mark.parametrize("bare", ["neither", "first", "second", "both"])
def test_priority_union_matches_words_by_name_and_bare_labels_by_number(bare):
    x, y, z = ("one", "two", "three") if bare == "neither" else (1, 2, 3)
    a, b = wfst.cross([y], [z]), wfst.string_map([([x], [x]), ([z], [x]), ([y], [y])])
    a = a.with_symbols(None, None) if bare in ("first", "both") else a
    b = b.with_symbols(None, None) if bare in ("second", "both") else b
    assert set(relation(a.priority_union(b))) == {((y,), (z,)), ((x,), (x,)), ((z,), (x,))}


@pytest.mark.skipif(not shutil.which("foma"), reason="needs foma")
@pytest.mark.filterwarnings("ignore:the machines have no symbol")
def test_priority_union_and_lenient_composition_agree_with_foma():
    rng, words = random.Random(0), ["".join(s) for s in strings("ab", 2)[1:]]
    for _ in range(10):
        tables = [[rng.choices(words, k=2) for _ in range(5)] for _ in range(2)]
        a, b = map(wfst.string_map, tables)
        left, right = ("|".join(f"{{{x}}}:{{{y}}}" for x, y in table) for table in tables)
        for operator, ours in (".P.", a.priority_union(b)), (".O.", a.lenient_compose(b)):
            script = ["-e", f"regex [{left}] {operator} [{right}];", "-e", "print pairs", "-s"]
            printed = subprocess.check_output(["foma", "-q", *script], text=True)
            pairs = [line.split("\t") for line in printed.splitlines() if "\t" in line]
            assert set(relation(ours)) == {(tuple(x), tuple(y)) for x, y in pairs}


@pytest.mark.parametrize("seed", range(20))
def test_lenient_composition_agrees_with_pynini(seed):
    pynini = pytest.importorskip("pynini")
    a, b = (random_machine(s, outputs="ab") for s in (seed, seed + 100))
    a, b = (  # Pynini refuses weights.
        machine(
            [(*arc[:4], 1) for arc in m.arcs()],
            list(m.final_costs),
            start=0,
            input_symbols="ab",
            output_symbols="ab",
        )
        for m in (a, b)
    )
    peers = [pynini.Fst.from_pywrapfst(to_openfst(m, "standard")).arcsort() for m in (a, b)]
    sigma = pynini.union("[1]", "[2]").closure().optimize()
    expected = from_openfst(pynini.leniently_compose(*peers, sigma), a)
    assert costs(a.lenient_compose(b), TROPICAL) == costs(expected, TROPICAL)


@pytest.mark.parametrize("seed", range(20))
def test_keep_best_has_just_the_best_paths(seed, tier):
    fst = finite(seed)
    ranked = sorted(walks(fst), key=lambda walk: -walk.probability)
    distinct = [w for i, w in enumerate(ranked) if all(w.output != v.output for v in ranked[:i])]
    for n in 0, 1, 3, 1000:
        for unique, expected in (False, ranked[:n]), (True, distinct[:n]):
            best = fst.keep_best(n, unique=unique)
            found = sorted(walks(best), key=lambda walk: -walk.probability)
            assert [walk[3:5] for walk in found] == [walk[3:5] for walk in expected]
            assert [w.probability for w in found] == pytest.approx([w[5] for w in expected])
            assert best.semiring is LOG


@pytest.mark.parametrize("seed", range(10))
def test_keep_best_of_a_cyclic_machine_agrees_with_openfst(seed):
    pywrapfst = pytest.importorskip("pywrapfst")
    fst = random_machine(seed, nulls="cycles")
    peer = from_openfst(pywrapfst.shortestpath(to_openfst(fst, "standard"), nshortest=7), fst)
    found, expected = (sorted(w.probability for w in walks(m)) for m in (fst.keep_best(7), peer))
    assert found == pytest.approx(expected, rel=1e-4)


def test_a_kept_arc_for_any_other_symbol_reads_no_more_than_it_did():
    arcs = [(0, 1, wfst.OTHER, wfst.OTHER, 0.5), (0, 1, "a", "a", 0.25)]
    best = machine(arcs, [1]).keep_best()
    assert (outputs_of(best, "a"), outputs_of(best, "z")) == ({}, {("z",): math.exp(math.log(0.5))})


def test_a_machine_without_paths_is_a_valid_operand():
    some = wfst.union("a", "b")
    for none in wfst.Fst(), some - some:
        for same in some - none, some.priority_union(none), none.priority_union(some):
            assert relation(same) == relation(some)
        results = (
            none - some,
            none.keep_best(2),
            none.disambiguate(),
            wfst.cross(none, some),
            none**2,
        )
        assert not any(map(relation, results))
