"""The one-pass beam search over a lazy composition, through `Cascade`."""

import numpy as np
import pytest

import wfst
from tests.oracles import random_sequence, random_stages, relation
from wfst import FAILURE, OTHER, Cascade
from wfst.inference import cascade_graph
from wfst.models.ngram import model as ngram_module
from wfst.search.lazy_compose import beam_search

WIDE = 1e6  # A beam that prunes nothing, and still takes the one-pass search.


@pytest.fixture(autouse=True)
def _lazy_with_small_buffers(monkeypatch):
    monkeypatch.setattr(cascade_graph, "_MAX_STATIC_ARCS", -1)
    monkeypatch.setattr(beam_search, "FIRST_TOKENS", 4)
    monkeypatch.setattr(beam_search, "FIRST_COLUMN", 4)


def costs(paths):
    return [path and path.cost for path in paths]


def machine(arcs, finals):
    return wfst.Fst.from_arcs(arcs, start=0, finals=finals, weights="cost")


@pytest.mark.parametrize("nulls", ["chains", "cycles"])
def test_a_wide_beam_gives_what_the_static_composition_gives(tier, nulls):
    possible = 0
    for seed in range(40):
        stages, observed = random_stages(seed, nulls=nulls), random_sequence(seed, longest=5)
        lazy = Cascade(*stages)
        whole = lazy.compile()
        found = lazy.decode_batch([observed], beam=WIDE, skip_impossible=True)
        assert costs(found) == pytest.approx(
            costs(whole.decode_batch([observed], skip_impossible=True))
        )
        assert lazy.score(observed, beam=WIDE) == pytest.approx(whole.score(observed))
        if found[0]:
            possible += 1
            assert costs(lazy.nbest(observed, 3, beam=WIDE)) == pytest.approx(
                costs(whole.nbest(observed, 3))
            )
    assert possible > 15


def test_a_narrow_beam_keeps_real_paths_and_the_best_that_it_found(tier):
    pruned = 0
    for seed in range(40):
        stages, observed = random_stages(seed), random_sequence(seed, longest=3)
        lazy = Cascade(*stages)
        (path,) = lazy.decode_batch([observed], beam=1.0, skip_impossible=True)
        lattice = lazy.lattice(observed, beam=1.0)
        if path is None:
            assert lattice.num_states == 0
            continue
        assert lattice.shortest_path().cost == pytest.approx(path.cost)
        kept, every = relation(lattice), relation(lazy.lattice(observed))
        assert all(weight <= every[pair] * (1 + 1e-9) for pair, weight in kept.items())
        pruned += len(kept) < len(every)
    assert pruned > 5


def test_failure_and_otherwise_arcs_are_followed_in_any_stage(tier):
    first = machine(
        [
            (0, 1, "a", "x", 1),
            (0, 0, OTHER, "y", 2),
            (1, 1, "b", "z", 0.5),
            (1, 0, FAILURE, None, 3),
        ],
        {0: 0.25},
    )
    second = machine(
        [(0, 1, "x", "p", 1), (0, 0, OTHER, "q", 2), (1, 0, "y", "r", 1), (1, 0, FAILURE, None, 1)],
        {0: 0.5},
    )
    lazy = Cascade(first, second)
    for observed in "", "a", "ab", "ba", "abbca", "aacb":
        path, exact = lazy.decode(observed, beam=WIDE), lazy.compile().decode(observed)
        assert (path.output, path.cost) == (exact.output, pytest.approx(exact.cost))


def test_a_first_stage_may_read_scores_and_end_with_a_null_arc(tier):
    arcs = [(0, 0, "a", "a", 0.1), (0, 0, "b", None, 0.2), (0, 1, None, "end", 0.3)]
    count = machine([(0, 1, "a", 1, 1), (1, 0, "a", 2, 0), (1, 2, "end", None, 1)], {2: 0})
    lazy, random = Cascade(machine(arcs, {1: 0}), count), np.random.default_rng(0)
    for frames in 1, 2, 30:
        scores = random.normal(size=(frames, 2)) - 3
        assert lazy.decode(scores, beam=WIDE) == lazy.decode(scores)
        assert lazy.score(scores, beam=WIDE) == pytest.approx(lazy.compile().score(scores))


def speller(order):
    text = ["a cab", "a bad cab", "dab a cab", "a cad", "bad bad cad", "a cab a cab"]
    model = wfst.NGram.train(wfst.Words(text), order=order, smoothing="witten-bell")
    arcs = {(0, 0, " ", None, 0)}
    for word in "a", "cab", "cad", "bad", "dab":
        arcs |= {(word[:i] or 0, word[: i + 1], word[i], None, 0) for i in range(len(word))}
        arcs.add((word, 0, " ", word, 0))
    tree = machine(sorted(arcs, key=str), {0: 0})
    return wfst.edit_transducer("abcd "), tree, model


@pytest.mark.parametrize("order", [1, 2, 3])
def test_an_ngram_model_is_walked_without_its_machine(tier, order, monkeypatch):
    typos, tree, model = speller(order)
    capitals = wfst.string_map([([word], [word.upper()]) for word in model.vocabulary]).closure()
    with monkeypatch.context() as patch:
        patch.setattr(ngram_module, "to_fst", None)
        lazy = Cascade(typos, tree, model, capitals)
        found = [lazy.decode("a cb ", beam=WIDE), lazy.decode("a cb ")]
    exact = Cascade(typos, tree, model.compile(), capitals).decode("a cb ")
    for path in found:
        assert (path.output, path.cost) == (exact.output, pytest.approx(exact.cost))
    assert found[1].states == exact.states


def test_a_path_through_a_stored_ngram_model_is_highlighted_as_through_its_machine():
    typos, tree, model = speller(2)
    pictures = [
        cascade.draw(highlight=cascade.decode("a cab ", beam=4)).dot
        for cascade in (Cascade(typos, tree, model), Cascade(typos, tree, model.compile()))
    ]
    assert pictures[0] == pictures[1] != Cascade(typos, tree, model).draw().dot


def test_look_ahead_saves_a_likely_word_from_a_narrow_beam(tier):
    channel = machine([(0, 0, "?", "r", 0), (0, 0, "?", "c", 3), (0, 0, "t", "t", 0)], {0: 0})
    arcs = [(0, 1, "r", None, 0), (0, 2, "c", None, 0)]
    tree = machine([*arcs, (1, 3, "t", "rare", 0), (2, 3, "t", "common", 0)], {3: 0})
    model = wfst.NGram.train([["common"]] * 1000 + [["rare"]], order=1, smoothing="witten-bell")
    lazy = Cascade(channel, tree, model)
    assert lazy.decode("?t", beam=1).output == lazy.decode("?t").output == ["common"]
    assert lazy.compile().decode("?t", beam=1).output == ["rare"]


def test_a_search_that_fails_says_where_and_what_could_have_come(tier):
    lazy = Cascade(wfst.string_map(["abc", "abd", "b"]), wfst.string_map(["abc", "abd", "b"]))
    for observed, position in ("aba", 3), ("ab", 3), ("c", 1), ("", 1):
        errors = []
        for options in {}, {"beam": 5}:
            with pytest.raises(wfst.NoPathError) as caught:
                lazy.decode(observed, **options)
            errors.append(caught.value)
        assert errors[0].position == errors[1].position == position
        assert errors[0].expected == errors[1].expected
        assert "pruned" in str(errors[1])


def test_a_null_cycle_of_negative_cost_is_reported_by_its_states(tier):
    arcs = [(0, "p", "a", "a", 0), ("p", "q", None, None, -2), ("q", "p", None, None, 1)]
    with pytest.raises(wfst.DivergenceError, match="negative cost") as caught:
        Cascade("a", machine(arcs, {"q": 0})).decode("a", beam=5)
    assert {state[1] for state in caught.value.cycle} == {"p", "q"}
