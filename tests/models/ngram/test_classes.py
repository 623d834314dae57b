"""Brown clustering and class-based models."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

import wfst
from tests.models.ngram.test_model import zipf_text
from wfst import NGram, Words

pytestmark = pytest.mark.filterwarnings("ignore:.*Kneser-Ney's discounts")


def greedy_classes(corpus, count):
    """Merge by brute force, with every word in the window from the start."""
    pairs = Counter(p for s in corpus for p in itertools.pairwise(["", *s, ""]))

    def likelihood(classes):
        of = {word: group for group in classes for word in group} | {"": ""}
        cells, sizes = Counter(), Counter()
        for (a, b), n in pairs.items():
            cells[of[a], of[b]] += n
            sizes[of[a]] += n
        return sum(n * math.log(n / sizes[a] / sizes[b]) for (a, b), n in cells.items())

    classes = {frozenset([word]) for sentence in corpus for word in sentence}
    while len(classes) > count:
        merges = (classes - {a, b} | {a | b} for a, b in itertools.combinations(classes, 2))
        classes = max(merges, key=likelihood)
    return classes


@pytest.mark.parametrize("seed", range(3))
def test_browns_tree_is_that_of_greedy_merging(seed, tier):
    corpus = zipf_text(seed, 150, 8)
    paths = wfst.brown_clusters(corpus, 8)
    prefixes = {path[:size] for path in paths.values() for size in range(1, len(path) + 1)}
    subtrees = {frozenset(w for w in paths if paths[w].startswith(p)) for p in prefixes}
    assert subtrees == set().union(*(greedy_classes(corpus, count) for count in range(2, 9)))


def test_brown_recovers_planted_classes_and_they_generalise():
    random = np.random.default_rng(0)
    corpus = [
        [f"{c}{random.integers(8)}" for c in "dnvdnp"[: random.integers(2, 7)]] for _ in range(300)
    ]
    classes = wfst.brown_clusters(corpus[:200], 4)
    assert (
        len({(word[0], bits) for word, bits in classes.items()}) == len(set(classes.values())) == 4
    )
    words = NGram.train(corpus[:200], order=2).score_batch(corpus[200:]).sum()
    assert wfst.class_ngram(corpus[:200], 4).score_batch(corpus[200:]).sum() > words


def test_a_class_model_is_the_product_of_its_two_parts():
    model = wfst.class_ngram(Words(["a x", "b x", "a y z"]), {"a": 1, "b": 1, "x": 2, "y": 2})
    source = NGram.train(Words(["1 2", "1 2", "1 2 <unk>"]), order=2, smoothing="witten-bell")
    assert model.score(["b", "y"]) == pytest.approx(source.score(["1", "2"]) + math.log(1 / 9))
    assert model.score(["new"]) == pytest.approx(source.score(["<unk>"]) + math.log(1 / 2))
    assert model.compile().path_sum(wfst.semirings.REAL) == pytest.approx(1)
