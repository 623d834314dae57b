import math

import numpy as np
import pytest

import wfst
from tests.oracles import strings, walks
from wfst.semirings import COUNTING, REAL

DIRECTIONS = {"left-to-right": "ltr", "right-to-left": "rtl", "simultaneous": "sim"}


def rewrites(rule, text):
    return {"".join(path.output): path.cost for path in (text @ rule).paths(unique=True)}


@pytest.mark.parametrize("optional", [False, True])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_random_rules_agree_with_pynini(direction, optional):
    pynini = pytest.importorskip("pynini")
    sigma = pynini.union(*"abc").closure()
    for seed in range(14):
        random = np.random.default_rng([seed, optional])

        def texts(least, count, random=random):
            return sorted(
                {
                    "".join(random.choice(list("abc"), random.integers(least, 3)))
                    for _ in range(count)
                }
            )

        entries = [(a, texts(0, 1)[0], int(random.integers(3))) for a in texts(seed % 3 > 0, 2)]
        lefts, rights = texts(0, 1 + seed % 2), texts(0, 1)
        edges = random.random(2) < 0.25
        ours = wfst.rewrite_rule(
            wfst.string_map(entries, weights="cost"),
            left=(wfst.BOS if edges[0] else "") + wfst.union(*lefts),
            right=wfst.union(*rights) + (wfst.EOS if edges[1] else ""),
            alphabet="abc" if seed % 2 else None,
            direction=direction,
            optional=optional,
        )
        theirs = pynini.cdrewrite(
            pynini.string_map([(a, b, str(cost)) for a, b, cost in entries]),
            "[BOS]" * int(edges[0]) + pynini.union(*lefts),
            pynini.union(*rights) + "[EOS]" * int(edges[1]),
            sigma,
            direction=DIRECTIONS[direction],
            mode="opt" if optional else "obl",
        )
        for text in map("".join, [*strings("abc", 3)[seed % 3 :: 3], "aabbcab", "ccabaa"]):
            expected = {}
            for _, output, weight in (
                (text @ theirs).project("output").rmepsilon().optimize().paths().items()
            ):
                expected[output] = min(expected.get(output, math.inf), float(weight))
            assert rewrites(ours, text) == pytest.approx(expected), (
                entries,
                lefts,
                rights,
                edges,
                text,
            )


@pytest.mark.parametrize(
    ("direction", "result"),
    [("left-to-right", "bbbb"), ("right-to-left", "bbaa"), ("simultaneous", "bbaa")],
)
def test_the_direction_decides_whether_a_rule_feeds_itself(direction, result):
    rule = wfst.rewrite_rule(wfst.cross("a", "b"), left="b", direction=direction)
    assert rewrites(rule, "baaa") == {result: 0}


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_each_choice_of_places_has_one_path_so_that_probabilities_add_up(direction):
    change = wfst.string_map([("aa", "x", 0.25), ("aa", "y", 0.75)], weights="probability")
    obligatory = wfst.rewrite_rule(change, direction=direction)
    assert ("aaaaabaa" @ obligatory).path_sum(REAL) == pytest.approx(1)
    optional = wfst.rewrite_rule(change, direction=direction, optional=True)
    assert ("aaaa" @ optional).path_sum(REAL) == pytest.approx(1 + 3 + 1)
    assert ("aaaa" @ optional).path_sum(COUNTING) == len(
        {w.output for w in walks("aaaa" @ optional)}
    )


def test_insertion_and_boundaries():
    assert rewrites(wfst.rewrite_rule(wfst.cross("", "-")), "ab") == {"-a-b-": 0}
    assert rewrites(wfst.rewrite_rule(wfst.cross("", "!"), right=wfst.EOS), "hé") == {"hé!": 0}
    alone = wfst.rewrite_rule(wfst.cross("a", "x"), left=wfst.BOS, right=wfst.EOS)
    assert [list(rewrites(alone, text)) for text in ("a", "aa", "")] == [["x"], ["aa"], [""]]


def test_rules_compose_and_pass_symbols_that_neither_names():
    nasal = wfst.rewrite_rule(wfst.cross("n", "m"), right=wfst.union("p", "b"))
    cascade = (nasal @ wfst.rewrite_rule(wfst.cross("p", "m"), left="m")).optimize()
    assert "".join(cascade.decode("ινπ inpossible inbox nap").output) == "ινπ immossible imbox nap"


def test_a_context_may_be_any_symbol_and_symbols_may_be_words():
    rule = wfst.rewrite_rule(wfst.cross(["a"], ["an"]), right=[wfst.OTHER, "egg"])
    assert rule.decode(["a", "odd", "egg", "a", "a", "egg", "a", "egg"]).output[::3] == [
        "an",
        "an",
        "a",
    ]


def test_an_alphabet_limits_what_is_read():
    with pytest.raises(wfst.UnknownSymbolError):
        wfst.rewrite_rule(wfst.cross("a", "b"), alphabet="abc").decode("abd")
