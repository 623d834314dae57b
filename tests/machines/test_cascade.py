import math
import pickle
from collections import Counter, defaultdict

import numpy as np
import pytest

import wfst
from tests.oracles import (
    log,
    machine,
    random_sequence,
    random_stages,
    random_tables,
    relation,
    stacked_walks,
    strings,
    weight_of,
)
from wfst import FAILURE, OTHER, Cascade
from wfst.inference import cascade_graph as stages_module


def test_answers_match_the_enumeration_of_every_stages_paths(route):
    possible = 0
    for seed in range(36):
        stages, observed = random_stages(seed), random_sequence(seed, longest=3)
        cascade, stacks = Cascade(*stages), stacked_walks(stages, observed)
        assert cascade.score(observed) == pytest.approx(log(sum(map(weight_of, stacks))))
        bests, sums = defaultdict(float), defaultdict(float)
        for stack in stacks:
            bests[stack[-1].output] = max(bests[stack[-1].output], weight_of(stack))
            sums[tuple(observed), stack[-1].output] += weight_of(stack)
        lattice = cascade.lattice(observed)
        assert lattice.path_sum(wfst.semirings.COUNTING) == len(stacks)
        if len(stacks) < 2000:
            assert relation(lattice) == pytest.approx(dict(sums))
        if stacks:
            found = cascade.nbest(observed, 4)
            assert [p.probability for p in found] == pytest.approx(sorted(bests.values())[::-1][:4])
            assert [p.probability for p in found] == pytest.approx(
                [bests[tuple(p.output)] for p in found]
            )
            assert found[0] == cascade.decode(observed)
            possible += 1
    assert possible > 18


def test_null_cycles_give_what_the_composition_gives(route):
    for seed in range(24):
        stages = random_stages(seed, nulls="cycles")
        cascade = Cascade(*stages)
        whole, batch = cascade.compile(), strings("ab", 2)
        assert cascade.score_batch(batch) == pytest.approx(whole.score_batch(batch))
        ours, theirs = (m.decode_batch(batch, skip_impossible=True) for m in (cascade, whole))
        assert [p and p.cost for p in ours] == pytest.approx([p and p.cost for p in theirs])


def back_off_model():
    arcs = [
        ("x", "y", "y", "y", 0.1),
        ("x", "any", FAILURE, None, 1.8),
        ("y", "any", FAILURE, None, 0.9),
        ("any", "x", "x", "x", 0.3),
        ("any", "y", "y", "y", 0.5),
    ]
    return machine(arcs, {"any": 0.2}, start="any")


def test_failure_arcs_are_exact_in_any_stage(route):
    channel = machine([(0, 0, "a", "x", 0.9), (0, 0, "b", "y", 0.8), (0, 0, "a", "y", 0.2)], [0])
    spelled = back_off_model().remove_failures()
    for text in strings("ab", 3):
        expected = (channel @ spelled).score(text)
        assert Cascade(channel, back_off_model()).score(text) == pytest.approx(expected)
    for text in strings("xy", 3):
        expected = (spelled @ channel.invert()).score(text)
        assert Cascade(back_off_model(), channel.invert()).score(text) == pytest.approx(expected)


def test_a_symbol_that_a_stage_copies_reaches_the_next_by_name(route):
    rules = [wfst.rewrite_rule(wfst.cross(a, b)) for a, b in ("ab", "cd", "be")]
    assert "".join(Cascade(*rules).decode("abcz").output) == "eedz"
    counts = machine([(0, 0, "q", "Q", 0.5), (0, 0, OTHER, "?", 0.25)], [0])
    path = Cascade(rules[0], counts).decode("qaz")
    assert (path.output, path.probability) == (["Q", "?", "?"], pytest.approx(0.5 / 16))


def test_hmms_and_strings_are_stages_and_cascades_flatten(route):
    first = wfst.Hmm(*random_tables(0, 2, 3), states="xy", symbols="abc")
    second = wfst.Hmm(*random_tables(1, 2, 2), states="PQ", symbols="xy")
    cascade = Cascade(Cascade(first, second), "PQP")
    assert len(cascade.stages) == 3
    assert cascade.score("abc") == pytest.approx((first @ second @ "PQP").score("abc"))
    assert pickle.loads(pickle.dumps(cascade)).decode("abc") == cascade.decode("abc")
    assert cascade.decode("abc").states[-1][1:] == ("P", 3)


def test_scores_and_missing_symbols_stand_for_the_first_stages_labels(route):
    stages = random_stages(0)
    cascade, whole = Cascade(*stages), stages[0] @ stages[1]
    scores = np.log([[0.2, 0.7], [0.5, 0.1]])
    assert cascade.score(scores) == pytest.approx(whole.score(scores))
    assert cascade.score(["a", None]) == pytest.approx(
        np.logaddexp(*whole.score_batch(["aa", "ab"]))
    )
    assert cascade.decode(["a", None]).cost == pytest.approx(whole.decode(["a", None]).cost)


def counter(size, step):
    states = np.repeat(np.arange(size), 2)
    labels, targets = np.tile([1, 2], size), (states * step + np.tile([1, 2], size)) % size
    finals, weights = np.ones(size), np.full(2 * size, 0.5)
    return wfst.Fst.from_arrays(
        states, targets, labels, labels, weights, start=0, finals=finals, weights="probability"
    )


def test_a_product_of_a_trillion_states_is_never_built():
    cascade = Cascade(counter(10_007, 2), counter(10_009, 3), counter(10_037, 5))
    assert cascade.score([1, 2] * 50) == pytest.approx(300 * math.log(0.5))
    assert cascade.lattice([1, 2] * 50).num_states == 101
    trained = wfst.train(cascade, [[1, 2, 2]], iterations=1, normalize=["fixed", "arcs", "fixed"])
    assert trained.log_likelihoods == pytest.approx([9 * math.log(0.5), 6 * math.log(0.5)])


def test_what_is_too_large_is_refused_and_a_beam_gets_by():
    random = np.random.default_rng(0)
    words = {"".join(random.choice(list("abcdefgh"), 8)) for _ in range(500)} | {"cabbaged"}
    cascade = Cascade(wfst.edit_transducer("abcdefgh"), wfst.string_map(words), max_arcs=5000)
    with pytest.raises(wfst.LimitError, match=r"beam=.*max_arcs="):
        cascade.decode("cabaged")
    assert "".join(cascade.decode("cabaged", beam=1).output) == "cabbaged"


def test_a_dead_end_says_what_could_have_come(route):
    cascade = Cascade(wfst.union(*"acot").closure(), wfst.union("cat", "cot"))
    with pytest.raises(wfst.NoPathError) as caught:
        cascade.decode("ct")
    assert (caught.value.position, caught.value.expected) == (2, ["a", "o"])
    with pytest.raises(wfst.NoPathError, match=r"(?s)sequences\[1\].*ends too soon.*with: t"):
        cascade.decode_batch(["cat", "ca"])
    with pytest.raises(wfst.UnknownSymbolError, match=r"sequences\[1\]"):
        cascade.score_batch(["cat", "z"])
    assert cascade.decode_batch(["z", "ca"], skip_impossible=True) == [None, None]
    assert Cascade("a", wfst.Fst()).score("a") == -math.inf


def test_samples_come_in_proportion_to_their_weight(route):
    channel = machine(
        [
            (0, 0, "a", "x", 0.5),
            (0, 0, None, "x", 0.1),
            (0, 1, "b", "y", 0.9),
            (1, 0, "b", None, 1),
        ],
        [0],
    )
    source = wfst.string_map([("xy", "u", 0.6), ("x", "v", 0.4)], weights="probability")
    expected = relation(channel @ source)
    paths = Cascade(channel, source).sample_batch(600, seed=0)
    drawn = Counter((tuple(path.input), tuple(path.output)) for path in paths)
    for pair, weight in expected.items():
        assert drawn[pair] / 600 == pytest.approx(weight / sum(expected.values()), abs=0.06)
    best = Cascade(channel, source).decode("abb")
    same = next(path for path in paths if path.input == best.input)
    assert same.cost == pytest.approx(best.cost)
    assert same.states == [state[:2] for state in best.states]
    assert {len(p.input) for p in Cascade(channel, source).sample_batch(9, length=2, seed=0)} == {2}


def test_sampling_by_stage_says_when_it_is_not_exact(monkeypatch):
    monkeypatch.setattr(stages_module, "_MAX_STATIC_ARCS", -1)
    with pytest.warns(wfst.WfstWarning, match="total weight of 2"):
        Cascade(wfst.cross("a", "x") | wfst.cross("b", "x"), "x").sample(seed=0)


def test_bad_stages_are_refused():
    vectors = wfst.Hmm([1], [[1]], wfst.Gaussians([0.0], 1.0))
    for stages, message in (((), "at least one"), ((3,), "is a int"), (("a", vectors), "first")):
        with pytest.raises(wfst.InputError, match=message):
            Cascade(*stages)
    with pytest.warns(wfst.WfstWarning, match="no symbol in common"):
        Cascade("a", "b")


def test_max_arcs_raises_the_limit_on_a_later_hmm(monkeypatch):
    monkeypatch.setattr("wfst.inference.cascade_graph.MAX_EXPANDED_ARCS", 5)
    hmm = wfst.Hmm([0.5, 0.5], [[0.5, 0.5]] * 2, [[0.5, 0.5]] * 2, symbols="ab")
    with pytest.raises(wfst.LimitError, match="max_arcs="):
        wfst.Cascade("ab", hmm, max_arcs=5)
    assert wfst.Cascade("ab", hmm, max_arcs=100).score("ab") == pytest.approx(hmm.score("ab"))
