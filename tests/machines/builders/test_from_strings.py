"""Machines from strings, tables of strings and edit costs."""

import math
from collections import defaultdict

import numpy as np
import pytest

import wfst
from tests.oracles import (
    relation,
)
from wfst.semirings import COUNTING, LOG


def added(*relations):
    totals = defaultdict(float)
    for pairs in relations:
        for pair, p in pairs.items() if isinstance(pairs, dict) else pairs:
            totals[pair] += p
    return dict(totals)


def bare(fst):
    """The machine as Pynini would store it: code points, and no tables."""
    return fst.with_symbols(None, None)


def rewritten(fst, text):
    return {"".join(path.output) for path in (text @ fst).paths()}


def test_characters_are_labelled_by_code_point_so_that_they_match_bare_labels():
    upper = wfst.Fst.from_arrays([0], [0], [233], [201], [0], start=0, finals=[0], weights="cost")
    assert ("éé" @ upper @ "ÉÉ").path_sum(COUNTING) == 1
    assert wfst.acceptor("\0a").shortest_path().input == ["\0", "a"]


def test_a_string_map_is_a_prefix_tree_of_its_entries(tier):
    random = np.random.default_rng(0)

    def text(symbols):
        return tuple(random.choice(symbols, random.integers(4)).tolist())

    entries = [(text(["a", "b"]), text(["xx", "a"]), random.random()) for _ in range(60)]
    fst = wfst.string_map(entries, weights="probability")
    assert relation(fst) == pytest.approx(added([((a, b), p) for a, b, p in entries]))
    prefixes = {(a[:i], ()) for a, _, _ in entries for i in range(4)}
    prefixes |= {(a, b[:i]) for a, b, _ in entries for i in range(4)}
    assert fst.num_states == len(prefixes)
    cheapest = wfst.string_map([("a", "b", 2), ("a", "b", 1)], weights="cost")
    assert cheapest.path_sum(LOG) == 1
    assert wfst.string_map(["ab", "ac"]).is_deterministic()
    assert wfst.union("a", "a", wfst.acceptor("b")).path_sum(COUNTING) == 3


def test_the_edit_transducer_agrees_with_the_textbook_recurrence():
    random = np.random.default_rng(0)
    changes = {(a, b): random.uniform(0, 3) for a in "abc" for b in "abc" if a + b != "ab"}
    edits = wfst.edit_transducer(
        "abc", insert=0.7, delete=lambda a: 1 + (a == "a"), substitute=changes
    )

    def distance(x, y):
        if not x or not y:
            return 0.7 * len(y) + len(x) + x.count("a")
        change = 0 if x[0] == y[0] else changes.get((x[0], y[0]), math.inf)
        rests = distance(x[1:], y[1:]), distance(x[1:], y), distance(x, y[1:])
        return min(change + rests[0], 1 + (x[0] == "a") + rests[1], 0.7 + rests[2])

    for _ in range(30):
        x, y = ("".join(random.choice(list("abc"), random.integers(5))) for _ in range(2))
        assert (x @ edits @ y).shortest_path().cost == pytest.approx(distance(x, y))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wfst.acceptor(3), "str of characters"),
        (lambda: wfst.acceptor("a", cost=1, probability=1), "either"),
        (lambda: wfst.acceptor("a", probability=-1), "not negative"),
        (lambda: wfst.acceptor("a").closure(3, 2), "most is 2"),
        (lambda: wfst.acceptor("a").union(None), "not a machine"),
        (lambda: wfst.string_map([("a", "b", 1)]), "pass weights="),
        (lambda: wfst.string_map([("a", "b", math.nan)], weights="cost"), r"entries\[0\] is nan"),
        (lambda: wfst.string_map([("a", 1)]), r"entries\[0\]: the output is 1"),
        (lambda: wfst.edit_transducer("ab", insert=math.nan), r"insert\['a'\] is nan"),
        (lambda: wfst.acceptor("a").with_symbols(["x"], None), "does not name"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(wfst.InputError, match=message):
        call()


def test_bare_code_points_mix_with_strings():
    ab = bare(wfst.acceptor("ab"))
    assert rewritten(ab + "c", "abc") == {"abc"}
    assert rewritten(ab | "z", "ab") == {"ab"}
    assert rewritten((wfst.acceptor("a") + wfst.OTHER) | ab, "aq") == {"aq"}


def test_wrong_kinds_of_argument_are_named():
    with pytest.raises(wfst.InputError, match="alphabet is <Fst"):
        wfst.edit_transducer(wfst.acceptor("a"))
    with pytest.raises(wfst.InputError, match="KBest is a class"):
        wfst.acceptor("a").path_sum(wfst.semirings.KBest)
