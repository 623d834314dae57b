import itertools

import numpy as np
import pytest

import wfst
from wfst import Aligner
from wfst.tasks.alignment import distortion


def generated(count, seed=0):
    """Translate word by word, swap some neighbours, drop some words and add particles."""
    random, chances = np.random.default_rng(seed), 1 / np.arange(1, 301)
    pairs, links = [], []
    for _ in range(count):
        words = random.choice(300, random.integers(4, 18), p=chances / chances.sum())
        places = np.argsort(np.arange(len(words)) + random.normal(0, 0.6, len(words)))
        places = [i for i in places.tolist() if random.random() > 0.05]
        places.insert(random.integers(len(places) + 1), None)
        pairs.append(
            ([f"s{w}" for w in words], ["ne" if i is None else f"t{words[i]}" for i in places])
        )
        links.append({(i, j) for j, i in enumerate(places) if i is not None})
    return pairs, links


def error_rate(found, links):
    right = sum(len(truth.intersection(guess)) for guess, truth in zip(found, links, strict=True))
    return 1 - 2 * right / (sum(map(len, found)) + sum(map(len, links)))


def test_the_hmm_recovers_known_links_and_beats_model_one():
    pairs, links = generated(1000)
    hmm, first = (Aligner.train(pairs, iterations=n).align_batch(pairs) for n in (5, 0))
    assert error_rate(hmm, links) < 0.05
    assert error_rate(hmm, links) < error_rate(first, links) / 3


def test_posteriors_and_jump_counts_match_enumeration(tier):
    random, emitted, emitting = np.random.default_rng(0), np.array([3, 1, 4]), np.array([2, 4, 3])
    words, nulls = random.random((3, 4, 4)), random.random((3, 4))
    weights, stay = random.random(2 * distortion.MAX_JUMP + 1), distortion.NULL_RATE
    found = distortion.link_posteriors(
        words, nulls, emitted, emitting, distortion.JumpModel(weights)
    )
    links, counts = np.zeros((3, 4, 5)), np.zeros((2, len(weights)))
    for pair in range(3):
        places, own, total = np.arange(1, emitting[pair] + 1), np.zeros(counts.shape), 0
        for path in itertools.product([0, *places], repeat=emitted[pair]):
            chance, last, used = 1.0, 0, np.zeros(counts.shape)
            for j, i in enumerate(path):
                if i == 0:
                    chance *= stay * nulls[pair, j]
                    continue
                kinds = places - last + distortion.MAX_JUMP
                chance *= (
                    (1 - stay)
                    * words[pair, j, i - 1]
                    * weights[kinds[i - 1]]
                    / weights[kinds].sum()
                )
                used[0, kinds[i - 1]] += 1
                used[1, kinds] += 1 / weights[kinds].sum()
                last = i
            links[pair, range(len(path)), path] += chance
            own, total = own + chance * used, total + chance
        links[pair] /= total
        counts += own / total
    assert np.dstack([found.nulls, found.links]) == pytest.approx(links)
    assert found.jumps == pytest.approx(counts)


def test_a_saved_aligner_links_new_pairs_alike(tmp_path):
    aligner, (pairs, _) = Aligner.train(generated(100)[0], workers=1), generated(20, seed=1)
    pairs += [([], ["t1"]), (["S1", "unseen"], ["T1", "novel"])]
    wfst.write(aligner, tmp_path / "a.wfst")
    found = wfst.read(tmp_path / "a.wfst").align_batch(pairs, workers=2)
    assert found == [aligner.align(*pair) for pair in pairs]
    assert found[-2] == []
    assert (0, 0) in found[-1]
    assert next(iter(aligner.translations("s2"))) == "t2"
    assert np.all(aligner.posteriors(*pairs[0], direction="forward").sum(axis=0) <= 1 + 1e-9)


def test_a_thousand_real_pairs_give_a_sound_dictionary(data):
    lines = data("pud/en-de.txt").read_text("utf-8").splitlines()
    aligner = Aligner.train([[side.split() for side in line.split(" ||| ")] for line in lines])
    meant = {"and": "und", "not": "nicht", "with": "mit", "government": "regierung", "war": "krieg"}
    assert {word: next(iter(aligner.translations(word))) for word in meant} == meant


def test_sentences_must_be_lists_of_words():
    with pytest.raises(wfst.InputError, match=r"pairs\[0\].*two lists"):
        Aligner.train([("das haus", "the house")])
