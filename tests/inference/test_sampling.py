import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

import wfst
from tests.oracles import machine, random_machine, random_tables, relation


def assert_drawn_from(samples, weights):
    counts, total = Counter(samples), sum(weights.values())
    assert counts.keys() <= {key for key, weight in weights.items() if weight > 0}
    keys = [key for key, weight in weights.items() if weight > 0]
    expected = [len(samples) * weights[key] / total for key in keys]
    assert len(keys) == 1 or chisquare([counts[key] for key in keys], expected).pvalue > 1e-4


def test_paths_are_drawn_in_proportion_to_their_weight(tier):
    for seed in range(12):
        fst = random_machine(seed, nulls="chains", acyclic=True)
        if weights := relation(fst):
            paths = fst.sample_batch(1000, seed=seed)
            assert_drawn_from([(tuple(p.input), tuple(p.output)) for p in paths], weights)


@pytest.mark.parametrize("length", [2, 6])
def test_a_length_conditions_the_draw(tier, length):
    models = [random_machine(seed, nulls="cycles") for seed in (0, 3, 7)]
    models.append(wfst.Hmm(*random_tables(0, 3, 2, zeros=0.3), symbols="ab"))
    texts = list(itertools.product("ab", repeat=length))
    for model in models:
        weights = dict(zip(texts, np.exp(model.score_batch(texts)), strict=True))
        if any(weights.values()):
            paths = model.sample_batch(1500, length=length, seed=1)
            assert_drawn_from([tuple(path.input) for path in paths], weights)


def test_an_hmm_sample_has_its_joint_probability_and_a_seed_repeats_it():
    start, transitions, emissions = random_tables(0, 3, 4)
    hmm = wfst.Hmm(start, transitions, emissions)
    path = hmm.sample(length=9, seed=5)
    states = path.output
    joint = start[states[0]] * transitions[states[:-1], states[1:]].prod()
    assert path.probability == pytest.approx(joint * emissions[states, path.input].prod())
    assert path == hmm.sample(length=9, seed=5) != hmm.sample(length=9, seed=6)


def test_stop_probabilities_give_geometric_lengths():
    hmm = wfst.Hmm([1], [[0.75]], [[1]], stop=[0.25])
    lengths = [len(path.input) for path in hmm.sample_batch(4000, seed=0)]
    assert np.mean(lengths) == pytest.approx(4, abs=4 * math.sqrt(12 / 4000))


def test_what_cannot_be_sampled_says_why():
    with pytest.raises(wfst.InputError, match="give a length"):
        wfst.Hmm([1], [[1]], [[0.333, 0.333, 0.333]]).sample()
    with pytest.raises(wfst.DivergenceError, match="give a length"):
        machine([(0, 0, "a", "a", 1)], [0]).sample()
    with pytest.raises(wfst.NoPathError, match="no path that reads 2 symbols"):
        machine([(0, 1, "a", "a", 1)], [1]).sample(length=2)
    with pytest.raises(wfst.LimitError, match="max_arcs="):
        machine([(0, 0, "a", "a", 1 - 1e-9)], {0: 1e-9}).sample(max_arcs=100, seed=0)
