"""Every table of the trellis, against enumeration, matrix inversion and finite differences."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wfst
from tests.oracles import log, machine, random_machine, random_sequence, tables, walks


def cases(count, nulls):
    for seed in range(count):
        yield random_machine(seed, nulls=nulls), random_sequence(seed)


@pytest.mark.parametrize("nulls", ["none", "chains"])
def test_totals_best_paths_and_posteriors_agree_with_enumeration(kernel, nulls):
    possible = 0
    for fst, observed in cases(150, nulls):
        paths, trellis = walks(fst, observed), fst.trellis(observed)
        total = sum(path.probability for path in paths)
        assert fst.score(observed) == pytest.approx(log(total)) == trellis.log_probability
        if not paths:
            for ask in ("best_path", "posteriors", "arc_counts", "pairwise_posteriors"):
                with pytest.raises(wfst.NoPathError):
                    getattr(trellis, ask)
            continue
        possible += 1
        best, decoded = max(path.probability for path in paths), fst.decode(observed)
        assert decoded.probability == pytest.approx(best)
        tied = [(p.states, p.output) for p in paths if math.isclose(p.probability, best)]
        assert (tuple(decoded.states), tuple(decoded.output)) in tied

        place, size = {state: i for i, state in enumerate(fst.states)}, fst.num_states
        cells, pairs = np.zeros((len(observed) + 1, size)), np.zeros((len(observed), size, size))
        counts, stops = np.zeros(fst.num_arcs), np.zeros(size)
        for path in paths:
            share, states = path.probability / total, [place[state] for state in path.states]
            np.add.at(cells, (list(path.rows), states), share)
            np.add.at(counts, list(path.arcs), share)
            stops[states[-1]] += share
            for i in np.flatnonzero(np.diff(path.rows)):
                pairs[path.rows[i], states[i], states[i + 1]] += share
        assert_allclose(trellis.posteriors, cells, atol=1e-12)
        assert_allclose(trellis.pairwise_posteriors, pairs, atol=1e-12)
        assert_allclose(trellis.arc_counts, counts, atol=1e-12)
        assert_allclose(trellis.final_counts, stops, atol=1e-12)
        assert sum(arc.posterior for arc in trellis.arcs()) == pytest.approx(counts.sum())
    assert possible > 40


@pytest.mark.parametrize("nulls", ["none", "chains", "cycles"])
def test_forward_and_backward_agree_with_matrix_inversion(tier, nulls):
    for fst, observed in cases(100, nulls):
        (forward, backward, total), trellis = tables(fst, observed), fst.trellis(observed)
        assert_allclose(trellis.forward, forward, 1e-10, 1e-14)
        assert_allclose(trellis.backward, backward, 1e-10, 1e-14)
        assert trellis.probability == pytest.approx(total, rel=1e-10, abs=1e-14)
        if trellis.probability:
            assert_allclose(trellis.posteriors, forward * backward / total, 1e-9, 1e-11)


def test_counts_on_null_cycles_are_the_derivative_of_the_log_total(tier):
    checked = 0
    for fst, observed in cases(80, "cycles"):
        if fst.score(observed) == -math.inf:
            continue
        weights, step = np.array([arc.probability for arc in fst.arcs()]), 1e-6
        for arc, count in enumerate(fst.trellis(observed).arc_counts):
            nudges = (np.exp(sign * step * (np.arange(len(weights)) == arc)) for sign in (1, -1))
            up, down = (tables(fst, observed, weights * nudge)[2] for nudge in nudges)
            assert count == pytest.approx(math.log(up / down) / (2 * step), rel=1e-5, abs=1e-6)
            checked += count > 0
    assert checked > 100


@pytest.mark.parametrize("nulls", ["chains", "cycles"])
def test_the_viterbi_table_agrees_with_relaxation(tier, nulls):
    for fst, observed in cases(60, nulls):
        best = np.zeros((len(observed) + 1, fst.num_states))
        place = {state: i for i, state in enumerate(fst.states)}
        best[0, place[0]] = 1
        for row in np.repeat(np.arange(len(best)), fst.num_states + 1):
            for arc in fst.arcs():
                if arc.input is None or (row and arc.input == observed[row - 1]):
                    way = best[row - (arc.input is not None), place[arc.source]] * arc.probability
                    best[row, place[arc.target]] = max(best[row, place[arc.target]], way)
        assert_allclose(fst.trellis(observed).viterbi, best)
        ends = [best[-1, place[s]] * math.exp(-cost) for s, cost in fst.final_costs.items()]
        if any(ends):
            assert fst.decode(observed).probability == pytest.approx(max(ends))


@pytest.mark.parametrize("nulls", ["none", "cycles"])
def test_a_score_matrix_weighs_every_string(kernel, nulls):
    for seed in range(30):
        fst, random = random_machine(seed, nulls=nulls), np.random.default_rng(seed)
        scores = np.where(random.random((3, 2)) < 0.15, -np.inf, random.normal(size=(3, 2)))
        strings = {
            "".join("ab"[i] for i in picks): scores[range(3), picks].sum()
            for picks in np.ndindex(2, 2, 2)
        }
        logs = [fst.score(text) + score for text, score in strings.items()]
        assert fst.score(scores) == pytest.approx(np.logaddexp.reduce(logs))
        possible = [text for text, total in zip(strings, logs, strict=True) if total > -np.inf]
        if possible:
            best = max(possible, key=lambda text: fst.decode(text).log_probability + strings[text])
            path = fst.decode(scores)
            assert path.log_probability == pytest.approx(
                fst.decode(best).log_probability + strings[best]
            )
            shares = {t: math.exp(fst.score(t) + strings[t] - fst.score(scores)) for t in possible}
            counts = sum(share * fst.trellis(text).arc_counts for text, share in shares.items())
            assert_allclose(fst.trellis(scores).arc_counts, counts, atol=1e-12)


def test_a_tie_goes_to_the_first_state_then_from_the_end_to_the_first_arc(kernel):
    ties = 0
    for seed in range(120):
        random = np.random.default_rng(seed)
        size = int(random.choice([3, 3, 10]))
        ends = random.integers(size, size=(4 * size, 2)).tolist()
        arcs = [(a, b, "a", i, random.choice([0.1, 0.2, 0.3])) for i, (a, b) in enumerate(ends)]
        fst = machine(arcs, range(size), start=0, weights="cost")
        if paths := walks(fst, "aaa"):
            best = max(path.probability for path in paths)
            tied = [path for path in paths if math.isclose(path.probability, best)]
            first = min(tied, key=lambda path: (path.states[-1], path.arcs[::-1]))
            assert tuple(fst.decode("aaa").output) == first.output
            ties += len(tied) > 1
    assert ties > 40


def test_null_cycles_of_probability_one_diverge_in_sums_but_decode(tier):
    fst = machine([("s", "s", None, None, 1), ("s", "t", "a", "x", 0.5)], ["t"])
    assert fst.decode("a").output == ["x"]
    for ask in (fst.score, lambda text: fst.score_batch([text]), lambda t: fst.trellis(t).backward):
        with pytest.raises(wfst.DivergenceError, match="s -> s"):
            ask("a")


def test_a_chain_of_null_arcs_may_be_of_any_length(tier):
    chain = [(i, i + 1, None, None, 0.5) for i in range(3000)]
    fst = machine([*chain, (3000, 0, "a", "x", 1)], [3000])
    assert fst.score("a") == pytest.approx(6000 * math.log(0.5))
    assert len(fst.decode("a").states) == 6002
