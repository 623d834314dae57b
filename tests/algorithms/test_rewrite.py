import math

import numpy as np
import pytest

import wfst
from tests.oracles import strings, walks
from wfst.algorithms.compose.driver import compose
from wfst.algorithms.rational import linear_graph
from wfst.algorithms.rewrite import Rule, cdrewrite
from wfst.algorithms.small.arc_lists import as_lists
from wfst.core.graph import graph_from_groups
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


# Pynini asks for a bifix code: no letter begins or ends another.
ALPHABETS = [["a", "b", "c"], ["a", "bc", "bd", "ecc"], ["a", "b"], ["ch", "hc", "a"]]


def graph_of(fst):
    """The arrays of one of Pynini's machines."""
    arcs = [
        (state, arc.nextstate, arc.ilabel, arc.olabel, float(arc.weight))
        for state in fst.states()
        for arc in fst.arcs(state)
    ]
    finals = np.array([float(fst.final(state)) for state in fst.states()])
    return graph_from_groups(fst.start(), finals, [np.array(arcs).reshape(-1, 5).T]).graph


def outputs_of(graph, text):
    """The least cost of each output, by walking every path."""
    labels = list(text.encode())
    lists, found = as_lists(compose(linear_graph(labels, labels), graph).graph), {}
    stack = [(lists.start, (), 0.0)] if lists.rows else []
    while stack:
        state, written, cost = stack.pop()
        if cost + lists.finals[state] < found.get(written, math.inf):
            found[written] = cost + lists.finals[state]
        stack += [(t, written + (o,) * (o > 0), cost + c) for t, _, o, c in lists.rows[state]]
    return found


def random_rule(pynini, random, letters, strays):
    """The change and contexts of a rule. `strays` may be written, or be in a context."""

    def text(least, symbols=letters):
        return "".join(random.choice(symbols, random.integers(least, 3)))

    def context(edge):
        options = [text(0, letters + strays) for _ in range(random.integers(1, 3))]
        if random.random() < 0.3:
            options[0] = edge.format(options[0])
        fst = pynini.union(*options)
        return fst + pynini.accep(letters[0]).star if random.random() < 0.15 else fst

    least = int(random.random() < 0.7)
    entries = [
        (text(least), text(0, letters + strays), str(random.integers(3)))
        for _ in range(random.integers(1, 4))
    ]
    if strays and random.random() < 0.4:
        edge = random.choice(["[BOS]{}", "{}[EOS]"])
        entries.append((edge.format("a"), random.choice([edge.format("aa"), "a"]), "0"))
    return pynini.string_map(entries), context("[BOS]{}"), context("{}[EOS]")


@pytest.mark.parametrize("optional", [False, True])
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_rules_on_bare_graphs_mean_what_pyninis_do(direction, optional):
    pynini = pytest.importorskip("pynini")
    edges = [graph_of(pynini.accep(edge)).inputs[0] for edge in ("[BOS]", "[EOS]")]
    for seed in range(16):
        random, letters = np.random.default_rng([seed, optional]), ALPHABETS[seed % 4]
        parts = [*random_rule(pynini, random, letters, ["x"] * (seed % 3 == 0))]
        parts.append(pynini.union(*letters).closure())
        mode = "opt" if optional else "obl"
        theirs = graph_of(pynini.cdrewrite(*parts, DIRECTIONS[direction], mode))
        rule = Rule(*map(graph_of, parts), *edges)
        ours = cdrewrite(rule, direction, optional=optional, in_log=False)
        for text in ["", "x", *("".join(random.choice(letters, 1 + i % 4)) for i in range(12))]:
            assert outputs_of(ours, text) == outputs_of(theirs, text), (seed, text)


def test_an_alphabet_machine_is_a_language_whose_letters_are_not_split():
    letters = wfst.union("ch", "h", "a")
    for alphabet in letters, letters.closure():
        rule = wfst.rewrite_rule(wfst.cross("h", "x"), alphabet=alphabet)
        assert rewrites(rule, "hachah") == {"xachax": 0}
        assert rewrites(rule, "ca") == {}
    after_h = wfst.rewrite_rule(wfst.cross("a", "ha"), left="h", alphabet=letters)
    assert rewrites(after_h, "chaha") == {"chahha": 0}


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_the_rules_own_symbols_join_an_alphabet_that_cannot_spell_them(direction):
    def rule(alphabet):
        change = wfst.cross("x", "c")
        return wfst.rewrite_rule(change, right="y", alphabet=alphabet, direction=direction)

    assert rewrites(rule(wfst.union("a", "b")), "abxyxc") == {"abcyxc": 0}
    assert rewrites(rule(wfst.acceptor("ab")), "baxy") == {"bacy": 0}
    assert rewrites(rule(wfst.union("ch", "a")), "chxya") == {"chcya": 0}


def test_a_rule_of_many_keys_over_utf8_stays_small():
    def encoded(text):
        return list(text.encode())

    characters = [chr(0x4E00 + 3 * i) for i in range(600)]
    table = dict(zip(characters[:300], characters[300:], strict=True))
    tail = wfst.union(*([byte] for byte in range(0x80, 0xC0)))
    letters = wfst.union([97], wfst.union([0xE4], [0xE5]) + tail + tail)
    change = wfst.string_map([(encoded(old), encoded(new)) for old, new in table.items()])
    rule = wfst.rewrite_rule(change, alphabet=letters)
    text = "a".join(characters[::7]) + "丁"
    assert bytes(rule.decode(encoded(text)).output).decode() == text.translate(str.maketrans(table))
    assert rule.num_arcs < 3000
