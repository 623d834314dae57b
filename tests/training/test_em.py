import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from tests.oracles import machine, random_machine, random_tables, walks


def test_one_update_is_the_relative_frequency_of_enumerated_paths(kernel):
    trained = 0
    for seed in range(40):
        fst = random_machine(seed, nulls="chains" if seed % 2 else "none").weighted(cost=20)
        batch = [text for text in ("", "a", "ab", "bba", "ab") if walks(fst, text)]
        if not batch:
            continue
        counts, stops = np.zeros(fst.num_arcs), dict.fromkeys(fst.states, 0.0)
        for paths in (walks(fst, text) for text in batch):
            for path in paths:
                share = path.probability / sum(other.probability for other in paths)
                np.add.at(counts, list(path.arcs), share)
                stops[path.states[-1]] += share
        sources = np.array([arc.source for arc in fst.arcs()])
        visits = {state: counts[sources == state].sum() + stops[state] for state in stops}
        model = wfst.train(fst, batch, iterations=1).model
        for old, new, count in zip(fst.arcs(), model.arcs(), counts, strict=True):
            expected = count / visits[old.source] if visits[old.source] else old.probability
            assert new.probability == pytest.approx(expected)
        for state in filter(visits.get, visits):
            stop = math.exp(-model.final_costs.get(state, math.inf))
            assert stop == pytest.approx(stops[state] / visits[state])
        trained += 1
    assert trained > 20


def test_the_likelihood_never_falls_with_null_cycles(tier):
    for seed in range(25):
        fst = random_machine(seed, nulls="cycles").normalize()
        if fst.path_sum(wfst.semirings.BOOLEAN):
            batch = [path.input for path in fst.sample_batch(5, seed=seed)]
            result = wfst.train(fst, batch, iterations=6)
            assert np.diff(result.log_likelihoods).min() > -1e-9
            assert result.log_likelihoods[0] == pytest.approx(fst.score_batch(batch).sum())
            assert result.log_likelihoods[-1] == pytest.approx(
                result.model.score_batch(batch).sum()
            )


def test_the_order_of_sequences_of_any_length_does_not_matter(kernel):
    hmm, random = wfst.Hmm(*random_tables(0, 3, 4)), np.random.default_rng(0)
    batch = [random.integers(4, size=size) for size in (1, 3, 50)]
    first, *others = (
        wfst.train(hmm, order, iterations=5) for order in itertools.permutations(batch)
    )
    assert len(first.log_likelihoods) == 6
    assert np.diff(first.log_likelihoods).min() > 0
    for other in others:
        assert_allclose(other.model.transitions, first.model.transitions, 1e-10)
        assert_allclose(other.model.emissions, first.model.emissions, 1e-10)


def test_rows_that_the_data_never_uses_keep_their_values(kernel):
    hmm = wfst.Hmm(
        {"first": 1},
        {
            "first": {"last": 1},
            "last": {"first": 0.3, "last": 0.7},
            "never": {"first": 0.1, "never": 0.9},
        },
        {
            "first": {"a": 0.5, "b": 0.5},
            "last": {"a": 0.4, "b": 0.6},
            "never": {"a": 0.2, "b": 0.8},
        },
    )
    model = wfst.train(hmm, ["ab"], iterations=3).model
    assert model.transitions.tolist() == hmm.transitions.tolist()
    assert model.emissions.tolist() == [[1, 0], [0, 1], [0.2, 0.8]]


def test_null_branches_learn_their_frequencies(tier):
    fst = machine(
        [
            ("s", "A", None, None, 0.5),
            ("s", "B", None, None, 0.5),
            ("A", "t", "a", "a", 1),
            ("B", "t", "b", "b", 1),
        ],
        ["t"],
    )
    arcs = wfst.train(fst, list("aaab"), iterations=1).model.arcs()
    assert [arc.probability for arc in arcs[:2]] == pytest.approx([0.75, 0.25])
    emissions = {"A": {"a": 1}, "B": {"b": 1}}
    hmm = wfst.Hmm({"s": 1}, {"s": {"A": 0.5, "B": 0.5}}, emissions, stop={"A": 1, "B": 1})
    assert wfst.train(hmm, list("aaab")).model.transitions[0] == pytest.approx([0, 0.75, 0.25])


def test_an_hmm_with_silent_states_and_nulls_stays_normalised_and_improves(tier):
    hmm = wfst.Hmm(
        {"hub": 0.5, "A": 0.5},
        {"hub": {"A": 0.3, "B": 0.3, "hub": 0.2}, "A": {"hub": 0.6, "B": 0.2}, "B": {"A": 1}},
        {"A": {"a": 0.9, "b": 0.1}, "B": {"a": 0.4, "b": 0.6}},
        nulls={"hub": {"A": 0.2}, "A": {"B": 0.2}},
    )
    batch = ["abba", "b", "aab", ""]
    result = wfst.train(hmm, batch, iterations=8)
    assert np.diff(result.log_likelihoods).min() > 0
    assert result.model.check() == []
    assert result.model.score_batch(batch).sum() == pytest.approx(result.log_likelihoods[-1])


def test_score_matrices_train_the_transitions_and_leave_the_emissions(kernel):
    hmm, sequence = wfst.Hmm(*random_tables(0, 3, 4)), [0, 3, 1, 1, 2]
    by_symbol = wfst.train(hmm, [sequence], iterations=1).model
    by_score = wfst.train(hmm, [np.log(hmm.emissions.T[sequence])], iterations=1).model
    assert_allclose(by_score.transitions, by_symbol.transitions)
    assert by_score.emissions.tolist() == hmm.emissions.tolist()


def test_states_that_start_alike_get_a_warning():
    hmm = wfst.Hmm([0.5, 0.5], [[0.5, 0.5]] * 2, [[0.3, 0.7]] * 2, states="PQ")
    for model in (hmm, hmm.compile()):
        with pytest.warns(wfst.WfstWarning, match="states P, Q start out alike.*symmetry"):
            wfst.train(model, [[0, 1, 1]], iterations=1)


def test_an_impossible_sequence_is_named_or_skipped_and_counted(kernel):
    hmm = wfst.Hmm([1], [[1]], [[0.5, 0.5, 0]], symbols="abc")
    with pytest.raises(wfst.NoPathError, match=r"(?s)sequences\[1\].*'c'.*skip_impossible=True"):
        wfst.train(hmm, ["aab", "bbc", "a"])
    result = wfst.train(hmm, ["aab", "bbc", "a"], skip_impossible=True)
    assert result.skipped == [1]
    assert_allclose(result.model.emissions, [[0.75, 0.25, 0]])
    with pytest.raises(wfst.NoPathError, match="Every sequence is impossible"):
        wfst.train(hmm, ["c"], skip_impossible=True)


def test_skipping_also_leaves_out_sequences_with_unknown_symbols():
    hmm = wfst.Hmm([1], [[1]], [[0.5, 0.5, 0]], symbols="abc")
    result = wfst.train(hmm, ["z", "aab", "c", "a"], skip_impossible=True)
    assert (result.skipped, result.model.emissions[0, 0]) == ([0, 2], pytest.approx(0.75))
    paths = hmm.decode_batch(["z", "a", "c"], skip_impossible=True)
    assert paths == [None, hmm.decode("a"), None]


def test_weights_that_sum_to_more_than_one_get_a_warning_if_the_likelihood_falls():
    with pytest.warns(wfst.WfstWarning, match="lowered the log likelihood"):
        wfst.train(machine([(0, 0, "a", "a", 1)], [0]), ["aaa"], iterations=1)


def test_tolerance_stops_early_and_no_iterations_change_nothing():
    hmm = wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")
    assert len(wfst.train(hmm, ["HHT"], tolerance=1e-9).log_likelihoods) == 3
    assert len(wfst.train(hmm, ["HHT"]).log_likelihoods) == 21
    result = wfst.train(hmm, ["HHT"], iterations=0)
    assert (result.model, result.log_likelihoods) == (hmm, [pytest.approx(math.log(1 / 8))])


def test_the_progress_bar_goes_to_standard_error_on_request(capsys):
    hmm = wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")
    wfst.train(hmm, ["HHT"])
    assert capsys.readouterr() == ("", "")
    wfst.train(hmm, ["HHT"], progress=True)
    out, err = capsys.readouterr()
    assert (out, "100%" in err, "log likelihood -1.9095" in err) == ("", True, True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sequences": []}, "no sequences"),
        ({"sequences": "HT"}, "list of sequences"),
        ({"sequences": np.zeros((5, 1), int)}, r"for one sequence give \[column\]"),
        ({"iterations": -1}, "iterations is -1"),
        ({"tolerance": math.nan}, "tolerance is nan"),
        ({"workers": 0}, "workers is 0"),
        ({"model": "coin.hmm"}, "cannot train a str"),
    ],
)
def test_bad_options_are_refused(change, message):
    good = {"model": wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT"), "sequences": ["HT"]}
    with pytest.raises(wfst.InputError, match=message):
        wfst.train(**good | change)
