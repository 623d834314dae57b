import itertools
import math
import pickle
from collections import defaultdict

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import wfst
from tests.oracles import GRAMMARS, log, random_sequence, random_tables

SIZES = [1, 2, 5, 9, 17, 21, 33, 70]  # Each way to lay out the dense kernels' lanes.


@pytest.mark.parametrize("states", SIZES)
def test_scores_paths_posteriors_and_training_agree_with_hmmlearn(kernel, states):
    peers = pytest.importorskip("hmmlearn.hmm")
    for seed, zeros in enumerate([0.0, 0.5] if states < 30 else [0.7]):
        tables, random = random_tables(seed, states, 4, zeros), np.random.default_rng(seed)
        hmm = wfst.Hmm(*tables)
        peer = peers.CategoricalHMM(states, n_features=4, init_params="", n_iter=1)
        peer.startprob_, peer.transmat_, peer.emissionprob_ = tables
        batch = [np.array(hmm.sample(length=size, seed=random).input) for size in (1, 7, 4)]
        for sequence in batch:
            assert hmm.score(sequence) == pytest.approx(peer.score(sequence[:, None]))
            best, path = peer.decode(sequence[:, None])[0], hmm.decode(sequence)
            visited = np.array(path.output)
            weights = tables[1][visited[:-1], visited[1:]].prod() * tables[0][visited[0]]
            assert path.log_probability == pytest.approx(best)
            assert log(weights * tables[2][visited, sequence].prod()) == pytest.approx(best)
            assert_allclose(
                hmm.posteriors(sequence), peer.predict_proba(sequence[:, None]), 0, 1e-12
            )
        trained = wfst.train(hmm, batch, iterations=1).model
        peer.fit(np.concatenate(batch)[:, None], list(map(len, batch)))
        assert_allclose(trained.start, peer.startprob_, atol=1e-10)
        for ours, theirs in (
            (trained.transitions, peer.transmat_),
            (trained.emissions, peer.emissionprob_),
        ):
            used = theirs.sum(axis=1) > 0.5  # hmmlearn zeroes an unused row.
            assert_allclose(ours[used], theirs[used], atol=1e-10)


def random_parts(seed, on_arcs, with_stop, start_emits):
    """Four states. Moves that emit nothing only go up, so that paths can be listed."""
    random, up = np.random.default_rng(seed), np.triu(np.ones((4, 4)), 1)

    def some(*shape):
        return random.random(shape) * (random.random(shape) < 0.6) / 4

    silent = np.zeros(4, bool) if on_arcs else random.random(4) < 0.3
    emissions = random.random((4, 4, 2) if on_arcs else (4, 2))
    return {
        "start": some(4) + np.eye(4)[0] / 10 if seed % 2 else np.eye(4)[seed % 3],
        "transitions": some(4, 4) * np.where(silent, up, 1),
        "emissions": emissions if on_arcs else emissions * ~silent[:, None],
        "nulls": some(4, 4) * up * (seed % 3 > 0),
        "stop": some(4) if with_stop else None,
        "start_emits": start_emits and not on_arcs,
    }


def runs(parts, observed):
    """Yield the probability, the states and the emitting states of each way to emit `observed`."""
    emissions, stop = parts["emissions"], parts["stop"]
    silent = ~emissions.any(axis=1) if emissions.ndim == 2 else np.zeros(4, bool)
    first_emits = parts["start_emits"] and (parts["start"][~silent] > 0).any()

    def enter(p, states, emitted, state, emits):
        if emits and len(emitted) < len(observed):
            row = emissions[state] if emissions.ndim == 2 else emissions[states[-1], state]
            p, emitted = p * row[observed[len(emitted)]], [*emitted, state]
        elif emits:
            return
        if p == 0:
            return
        if len(emitted) == len(observed) and stop is not None:
            yield p * stop[state], [*states, state], emitted
        elif len(emitted) == len(observed):
            yield p, [*states, state], emitted
            return
        for to in range(4):
            path = [*states, state]
            yield from enter(p * parts["transitions"][state, to], path, emitted, to, not silent[to])
            yield from enter(p * parts["nulls"][state, to], path, emitted, to, False)

    if not observed and stop is None and first_emits:
        yield 1.0, [], []
        return
    for state, p in enumerate(parts["start"]):
        yield from enter(p, [], [], state, parts["start_emits"] and not silent[state])


@pytest.mark.parametrize("start_emits", [False, True])
@pytest.mark.parametrize("with_stop", [False, True])
@pytest.mark.parametrize("on_arcs", [False, True])
def test_every_kind_of_hmm_and_its_machine_follow_the_definition(
    kernel, on_arcs, with_stop, start_emits
):
    for seed in range(24):
        parts = random_parts(seed, on_arcs, with_stop, start_emits)
        hmm, observed = wfst.Hmm(**parts), random_sequence(seed, [0, 1], longest=3)
        ways = list(runs(parts, observed))
        total = sum(p for p, _, _ in ways)
        assert hmm.score(observed) == pytest.approx(log(total))
        assert hmm.compile().score(observed) == pytest.approx(log(total))
        if total:
            path, best = hmm.decode(observed), max(ways)[0]
            assert path.probability == pytest.approx(best)
            assert (path.states, path.output) in [w[1:] for w in ways if math.isclose(w[0], best)]
            assert hmm.compile().decode(observed).cost == pytest.approx(path.cost)
            posteriors = np.zeros((len(observed), 4))
            for p, _, emitted in ways:
                posteriors[range(len(emitted)), emitted] += p / total
            assert_allclose(hmm.posteriors(observed), posteriors, atol=1e-12)


def test_without_stop_probabilities_the_sequences_of_each_length_sum_to_one(tier):
    hmm = wfst.Hmm(
        {"hub": 0.5, "A": 0.5},
        {"hub": {"A": 0.3, "B": 0.3, "hub": 0.2}, "A": {"hub": 0.6, "B": 0.2}, "B": {"A": 1}},
        {"A": {"a": 0.9, "b": 0.1}, "B": {"a": 0.4, "b": 0.6}},
        nulls={"hub": {"A": 0.2}, "A": {"B": 0.2}},
    )
    assert (hmm.silent, hmm.check()) == (["hub"], [])
    for length in range(4):
        texts = list(itertools.product("ab", repeat=length))
        assert np.exp(hmm.score_batch(texts)).sum() == pytest.approx(1)


def test_arrays_dicts_and_sparse_matrices_make_the_same_model():
    start, transitions, emissions = random_tables(3, 3, 4, zeros=0.4)
    names = {"states": ["p", "q", "r"], "symbols": "wxyz"}

    def nested(table, columns):
        return {
            s: dict(zip(columns, row, strict=True)) for s, row in zip("pqr", table, strict=True)
        }

    models = [
        wfst.Hmm(start, transitions, emissions, **names),
        wfst.Hmm(start, sparse.csr_array(transitions), sparse.coo_matrix(emissions), **names),
        wfst.Hmm(
            dict(zip("pqr", start, strict=True)),
            nested(transitions, "pqr"),
            nested(emissions, "wxyz"),
        ),
    ]
    for hmm in [*models, pickle.loads(pickle.dumps(models[0]))]:
        assert (hmm.states, hmm.symbols) == (["p", "q", "r"], list("wxyz"))
        assert (hmm.transitions.tolist(), hmm.emissions.tolist()) == (
            transitions.tolist(),
            emissions.tolist(),
        )


def test_a_sparse_model_never_becomes_dense():
    size = 200_000
    ring = sparse.csr_array((np.ones(size), (np.arange(size), np.roll(np.arange(size), -1))))
    hmm = wfst.Hmm(np.arange(size) == 5, ring, sparse.eye_array(size))
    assert hmm.decode([5, 6, 7]).output == [5, 6, 7]


def test_changing_the_arrays_given_or_returned_changes_no_model():
    tables = random_tables(0, 2, 2)
    hmm = wfst.Hmm(*tables)
    for table in tables:
        table[:] = 0
    for table in (hmm.start, hmm.transitions, hmm.emissions):
        with pytest.raises(ValueError, match="read-only"):
            table[:] = 0
    assert hmm.score([0, 1]) == wfst.Hmm(*random_tables(0, 2, 2)).score([0, 1])


def test_a_vocabulary_dict_gives_each_name_its_column():
    hmm = wfst.Hmm([1], [[1]], [[0.25, 0.75]], symbols={"b": 1, "a": 0})
    assert (hmm.symbols, hmm.score("a")) == (["a", "b"], pytest.approx(math.log(0.25)))


def test_a_compiled_model_passes_the_check_that_it_passed():
    assert wfst.Hmm(*random_tables(0, 3, 4)).compile().check() == []


def test_compile_refuses_a_machine_that_is_too_large():
    with pytest.raises(wfst.LimitError, match=r"60 arcs.*max_arcs="):
        wfst.Hmm(*random_tables(0, 3, 5)).compile(max_arcs=59)


def test_observable_means_that_no_prefix_leaves_two_states_possible():
    answers = set()
    for seed in range(80):
        tables = random_tables(seed, 3, 3, zeros=0.85)
        ends = defaultdict(set)
        for size in range(1, 5):
            for states in itertools.product(range(3), repeat=size):
                if tables[0][states[0]] and tables[1][states[:-1], states[1:]].all():
                    for text in itertools.product(*(np.flatnonzero(tables[2][s]) for s in states)):
                        ends[text].add(states[-1])
        expected = all(len(states) == 1 for states in ends.values())
        assert wfst.Hmm(*tables).is_observable() == expected
        answers.add(expected)
    assert answers == {True, False}


def test_counting_gives_relative_frequencies_and_pools_rare_words():
    corpus = [[("the", "D"), ("dog", "N"), ("dog", "V")], [("the", "D"), ("cat", "N")], []]
    hmm = wfst.Hmm.from_tagged(corpus, min_count=2, stop=True)
    assert (hmm.states, hmm.symbols) == (["D", "N", "V"], ["the", "dog", "<unk>"])
    assert hmm.transitions.tolist() == [[0, 1, 0], [0, 0, 0.5], [0, 0, 0]]
    assert hmm.emissions.tolist() == [[1, 0, 0], [0, 0.5, 0.5], [0, 1, 0]]
    assert (hmm.start.tolist(), hmm.stop.tolist(), hmm.check()) == ([1, 0, 0], [0, 0.5, 1], [])
    path = hmm.decode(["the", "yak"])
    assert (path.input, path.output, path.probability) == (["the", "yak"], ["D", "N"], 0.25)
    with pytest.raises(wfst.InputError, match=r"sequences\[0\]: the sequence holds 'the'"):
        wfst.Hmm.from_tagged([["the", "dog"]])


def test_check_reports_wrong_sums_and_unreachable_states():
    hmm = wfst.Hmm({"a": 0.9}, {"a": {"a": 0.5}, "b": {"a": 1}}, {"a": {"x": 1}, "b": {"x": 0.25}})
    assert hmm.check() == [
        "the start probabilities sum to 0.9, not 1",
        "the transitions of state a sum to 0.5, not 1",
        "the emissions of state b sum to 0.25, not 1",
        "state b is unreachable from the start",
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": [math.nan, 1]}, r"start\[0\] is nan"),
        ({"transitions": [[1.5, -0.5], [0, 1]]}, r"transitions\[0, 0\] is 1.5"),
        ({"emissions": [[1, 0], [-0.1, 1]]}, r"emissions\[1, 0\] is -0.1"),
        ({"transitions": np.eye(3)}, r"shape \(3, 3\), but 2 states need \(2, 2\)"),
        ({"transitions": [[1], [0, 1]]}, "differ in length"),
        ({"emissions": [0.5, 0.5]}, "give a 2-D array"),
        ({"emissions": [["a", "b"], ["c", "d"]]}, "real numbers"),
        ({"start": [0, 0]}, "no state a probability above 0"),
        ({"start": None}, "real numbers"),
        ({"symbols": "abc"}, "3 symbols need"),
        ({"states": ["a", "a"]}, "state 'a' is listed twice"),
        ({"states": ["symbol", "symbol"]}, "the state 'symbol' is listed twice"),
        ({"states": ["a", ("symbol",)]}, r"a state is \('symbol',\)"),
        ({"stop": {7: 1}}, "stop names 7"),
        ({"silent": [0]}, "listed as silent, but has emissions"),
        ({"emissions": {(0, 0): {"a": 1}}}, r"transition \(1, 1\) has no emissions"),
        ({"start": {}, "transitions": {}, "emissions": {}}, "at least one state"),
    ],
)
def test_bad_tables_are_refused_by_place(change, message):
    good = {"start": [1, 0], "transitions": np.eye(2), "emissions": np.eye(2)}
    with pytest.raises(wfst.InputError, match=message):
        wfst.Hmm(**good | change)


def test_a_missing_symbol_is_the_sum_over_all(kernel):
    hmm = wfst.read(GRAMMARS / "time-flies.hmm")
    total = np.logaddexp.reduce([hmm.score(["time", word, "an"]) for word in hmm.symbols])
    for model in (hmm, hmm.compile()):
        assert model.score(["time", None, "an"]) == pytest.approx(total)
        assert model.score_batch([["time"], ["time", None, "an"]])[1] == pytest.approx(total)
        assert model.decode(["time", None, "an"]).input == ["time", None, "an"]
        assert "<missing>" in {arc.input for arc in model.trellis(["time", None]).arcs()}
