"""Expected counts and training through stages, from observed and from labelled sequences."""

import functools
import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from tests.machines.test_cascade import back_off_model
from tests.oracles import (
    machine,
    random_stages,
    random_tables,
    stacked_walks,
    weight_of,
    with_weights,
)
from wfst import Cascade, Example
from wfst.search.lazy_compose.composer import LazyComposer

EXAMPLES = [
    Example("ab"),
    Example("b", weight=2.5),
    Example("ba", "uv"),
    Example("aab", [{"u", "v"}, "u"], 0.5),
    Example("ab", [None, None]),
    Example("a", "", 3),
    Example("", weight=0.25),
    Example("bb", weight=0),
]


def stacks_of(stages, example):
    def fits(output):
        return len(output) == len(example.hidden) and all(
            allowed is None or symbol in allowed
            for symbol, allowed in zip(output, example.hidden, strict=True)
        )

    stacks = stacked_walks(stages, example.observed)
    return [s for s in stacks if example.hidden is None or fits(s[-1].output)]


def enumerated_counts(stages, examples, hard=False):
    counts = [np.zeros(stage.num_arcs + stage.num_states) for stage in stages]
    for example in examples:
        stacks = stacks_of(stages, example)
        stacks = [max(stacks, key=weight_of)] if hard else stacks
        total = sum(map(weight_of, stacks))
        for stack in stacks:
            for stage, walk, into in zip(stages, stack, counts, strict=True):
                stop = stage.num_arcs + stage.states.index(walk.states[-1])
                np.add.at(into, [*walk.arcs, stop], example.weight * weight_of(stack) / total)
    return np.concatenate(counts)


def probabilities(model):
    return np.array([parameter.probability for parameter in wfst.parameters(model)])


def likelihood(model, examples):
    return wfst.train(model, examples, iterations=0).log_likelihoods[0]


def stages_of(seed):
    return random_stages(seed, count=1 + seed % 3 if seed > 11 else None)


@functools.cache
def enumerated(seed):
    stages = stages_of(seed)
    stacks = [(e, found) for e in EXAMPLES if (found := stacks_of(stages, e))]
    examples = [example for example, _ in stacks]
    logs = [e.weight * math.log(sum(map(weight_of, found))) for e, found in stacks]
    return examples, enumerated_counts(stages, examples), logs


def test_counts_and_likelihoods_match_enumeration(route):
    labelled = 0
    for seed in range(18):
        stages, (examples, counts, logs) = stages_of(seed), enumerated(seed)
        model = Cascade(*stages) if len(stages) > 1 else stages[0]
        assert_allclose(wfst.expected_counts(model, examples), counts)
        assert likelihood(model, examples) == pytest.approx(sum(logs))
        labelled += sum(example.hidden is not None for example in examples)
    assert labelled > 30


def possible_examples(model, examples):
    skipped = wfst.train(model, examples, iterations=0, skip_impossible=True).skipped
    return [example for i, example in enumerate(examples) if i not in skipped]


def slope(stages, examples, direction, step=1e-5):
    """The derivative of the log likelihood along `direction`, in the logs of the parameters."""
    ends = []
    for sign in (1, -1):
        weights = probabilities(Cascade(*stages)) * np.exp(sign * step * direction)
        parts = np.split(weights, np.cumsum([s.num_arcs + s.num_states for s in stages])[:-1])
        ends.append(likelihood(Cascade(*map(with_weights, stages, parts)), examples))
    return (ends[0] - ends[1]) / (2 * step)


def test_counts_are_the_gradient_with_null_cycles_and_ties(route):
    for seed in range(10):
        stages, random = random_stages(seed, nulls="cycles"), np.random.default_rng(seed)
        examples = possible_examples(Cascade(*stages), EXAMPLES)
        counts = wfst.expected_counts(Cascade(*stages), examples)
        tie = random.random(len(counts)) < 0.3
        for direction in (tie * 1.0, random.normal(size=len(counts))):
            assert slope(stages, examples, direction) == pytest.approx(counts @ direction, abs=1e-6)


def test_failure_arcs_get_their_counts_in_any_stage(route):
    channel = machine([(0, 0, a, b, 0.3) for a in "ab" for b in "xy"], [0])
    cases = (
        ([channel, back_off_model()], ["aab", Example("ab", "xx"), ""]),
        ([back_off_model(), channel.invert()], ["xxy", Example("yx", "ab")]),
    )
    for stages, examples in cases:
        counts = wfst.expected_counts(Cascade(*stages), examples)
        names = wfst.parameters(Cascade(*stages))
        for i in (i for i, name in enumerate(names) if name.input == wfst.FAILURE or i % 3 == 0):
            expected = slope(stages, examples, np.eye(len(counts))[i])
            assert counts[i] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("mode", ["joint", "arcs", "given-input", "given-output"])
@pytest.mark.filterwarnings("ignore:.*start them equal")
def test_the_objective_never_falls(route, tier, mode, hard):
    for seed in range(3 if tier == "never" else 12):
        stages = random_stages(seed, nulls="chains" if mode == "arcs" else "cycles")
        model, random = Cascade(*stages), np.random.default_rng(seed)
        middle = random.choice([mode, "fixed"], len(stages) - 2).tolist()
        size, examples = len(wfst.parameters(model)), possible_examples(model, EXAMPLES)
        result = wfst.train(
            model,
            examples,
            iterations=6,
            normalize=[mode, *middle, "fixed" if seed % 4 == 1 else "joint"],
            tied=[key if key < 3 else None for key in random.integers(8, size=size).tolist()],
            locked=(random.random(size) < 0.1).tolist(),
            pseudocount=seed % 2 / 3,
            hard=hard,
            randomize=True,
        )
        assert np.diff(result.objectives).min() > -1e-9
        assert hard or likelihood(result.model, examples) == pytest.approx(
            result.log_likelihoods[-1]
        )


def test_a_mode_under_which_a_null_cycle_grows_certain_is_blamed():
    loop = machine([(0, 0, None, "x", 0.5), (0, 0, "a", "y", 0.5)], [0])
    with pytest.raises(wfst.DivergenceError, match="Training led to that"):
        wfst.train(loop, ["a"], normalize="given-output")


def test_hard_training_counts_the_best_paths(route):
    for seed in range(8):
        stages = random_stages(seed)
        examples = [e for e in EXAMPLES[1:3] + EXAMPLES[5:] if stacks_of(stages, e)]
        bests = [max(map(weight_of, stacks_of(stages, e))) for e in examples]
        result = wfst.train(Cascade(*stages), examples, iterations=1, hard=True)
        expected = sum(e.weight * math.log(p) for e, p in zip(examples, bests, strict=True))
        assert result.log_likelihoods[0] == pytest.approx(expected)
        counts = enumerated_counts(stages, examples, hard=True)
        rows = [(p.stage, p.source) for p in wfst.parameters(result.model)]
        totals = np.array([counts[[row == other for other in rows]].sum() for row in rows])
        used = totals > 0
        assert_allclose(probabilities(result.model)[used], counts[used] / totals[used])


def test_hard_training_counts_failure_arcs(tier):
    model = wfst.train(back_off_model(), ["xx", "xy"], iterations=1, hard=True).model
    found = {(a.source, a.input): a.probability for a in model.arcs()}
    assert found == pytest.approx(
        {("x", "y"): 1 / 3, ("x", "<phi>"): 2 / 3, ("y", "<phi>"): 1}
        | {("any", "x"): 3 / 5, ("any", "y"): 0}
    )


def channel_and_bigram(seed=0, tags=3, words=5):
    start, moves, emissions = random_tables(seed, tags, words)
    names = [f"t{i}" for i in range(tags)]
    channel = [(0, 0, x, names[j], emissions[j, x]) for j in range(tags) for x in range(words)]
    rows = dict(zip(["<s>", *names], [start, *moves], strict=True))
    bigram = [(a, b, b, b, p) for a, row in rows.items() for b, p in zip(names, row, strict=True)]
    cascade = Cascade(machine(channel, [0]), machine(bigram, names))
    return cascade, wfst.Hmm(start, moves, emissions, states=names)


def test_a_channel_under_a_bigram_trains_as_the_hmm_does(route, kernel):
    cascade, hmm = channel_and_bigram()
    examples = [
        [0, 1, 2, 3, 4, 1],
        Example([4, None, 0], weight=2),
        Example([2, 2, None], ["t0", {"t1", "t2"}, "t1"], 0.5),
        ([3, 1], [None, "t2"]),
    ]
    ours = wfst.train(cascade, examples, iterations=3, normalize=["given-output", "fixed"])
    theirs = wfst.train(hmm, examples, iterations=3, locked=["start", "transition"])
    assert_allclose(ours.log_likelihoods, theirs.log_likelihoods)
    assert_allclose(probabilities(ours.model)[:15], theirs.model.emissions.ravel())
    assert ours.model.stages[1] is cascade.stages[1]
    assert theirs.model.transitions.tolist() == hmm.transitions.tolist()


def test_an_hmm_gets_its_counts_in_any_place(route):
    first = wfst.Hmm(*random_tables(0, 2, 2), states="xy", symbols="ab", stop=[0.1, 0.3])
    second = wfst.Hmm(*random_tables(1, 2, 2), states="uv", symbols="xy")
    examples = EXAMPLES[:3]
    counts = wfst.expected_counts(Cascade(first, second), examples)
    direction, ends = np.random.default_rng(0).normal(size=len(counts)), []
    for step in (1e-5, -1e-5):
        w = probabilities(Cascade(first, second)) * np.exp(step * direction)
        a = wfst.Hmm(
            w[:2],
            w[2:6].reshape(2, 2),
            w[8:12].reshape(2, 2).T,
            stop=w[6:8],
            states="xy",
            symbols="ab",
        )
        b = wfst.Hmm(
            w[12:14], w[14:18].reshape(2, 2), w[18:].reshape(2, 2).T, states="uv", symbols="xy"
        )
        ends.append(likelihood(Cascade(a, b), examples))
    assert (ends[0] - ends[1]) / 2e-5 == pytest.approx(counts @ direction)


def test_partial_labels_and_missing_symbols_sum_over_what_they_leave_open(kernel):
    hmm = wfst.Hmm(*random_tables(0, 3, 2))
    whole = [([0, x, 1], [a, b, 2]) for x, a, b in itertools.product((0, 1), range(3), (0, 1))]
    shares = np.exp([likelihood(hmm, [pair]) for pair in whole])
    weighted = [
        Example(*pair, share) for pair, share in zip(whole, shares / shares.sum(), strict=True)
    ]
    partial = [([0, None, 1], [None, {0, 1}, 2])]
    assert likelihood(hmm, partial) == pytest.approx(math.log(shares.sum()))
    assert_allclose(wfst.expected_counts(hmm, partial), wfst.expected_counts(hmm, weighted))


def test_a_weight_is_a_number_of_copies(kernel):
    hmm = wfst.Hmm(*random_tables(0, 3, 2))
    weighted = [Example([0, 1], weight=3), [1, 1, 0], Example([1], weight=0)]
    for hard in (False, True):
        a, b = (
            wfst.train(hmm, data, iterations=2, hard=hard)
            for data in (weighted, [[0, 1]] * 3 + [[1, 1, 0]])
        )
        assert_allclose(a.log_likelihoods, b.log_likelihoods)
        assert_allclose(a.model.emissions, b.model.emissions)


def test_iterations_do_not_compose_again(monkeypatch, route):
    calls = []
    finish = LazyComposer._composition
    monkeypatch.setattr(LazyComposer, "_composition", lambda *a: calls.append(1) or finish(*a))
    for iterations in (1, 5):
        model = Cascade(*random_stages(0))
        wfst.train(model, EXAMPLES[:3], iterations=iterations)
        assert len(calls) == 2
        calls.clear()


def test_tuples_are_pairs_unless_they_could_be_sequences():
    channel = machine([(0, 0, a, b, 0.2) for a in "ab" for b in "ab"], {0: 0.2})
    assert likelihood(channel, [("ab", "ba"), ("a", "b")]) == pytest.approx(math.log(0.2**5))
    assert likelihood(channel, [("a", "b")]) == pytest.approx(channel.score("ab"))


def test_an_example_that_cannot_be_is_named_or_skipped(route):
    cascade, hmm = channel_and_bigram()
    for model in (cascade, hmm):
        examples = [[0], ([0, 1], ["t0"]), ([0], ["nine"]), ([], ["t0"]), ([1], [set()])]
        with pytest.raises(wfst.NoPathError, match=r"sequences\[1\].*2 frames.*1 symbols \['t0'\]"):
            wfst.train(model, examples[:2])
        with pytest.raises(wfst.UnknownSymbolError, match=r"sequences\[2\].*never writes 'nine'"):
            wfst.train(model, examples)
        result = wfst.train(model, examples, iterations=0, skip_impossible=True)
        assert (result.skipped, result.log_likelihoods) == (
            [1, 2, 3, 4],
            pytest.approx([hmm.score([0])]),
        )


def test_an_ngram_stage_has_no_parameters_to_count():
    model = wfst.class_ngram([["a", "b"]], {"a": "X", "b": "Y"})
    counts = zip(wfst.parameters(model), wfst.expected_counts(model, [["a", "a"]]), strict=True)
    assert {p.input: n for p, n in counts if n} == pytest.approx({"a": 2, None: 1})
