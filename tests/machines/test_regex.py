import itertools
import random
import re

import numpy as np
import pytest

import wfst

ATOMS = ["a", "b", "A", " ", r"\n", "1", ".", "[ab]", "[^a]", r"[^\n1]", r"\w", r"\W", r"\d", r"\S"]
ANCHORS = ["^", "$", r"\A", r"\Z", r"\b", r"\B"]
REPEATS = ["*", "+", "?", "*?", "{2}", "{0,2}", "{1,}", "{0}"]
TEXTS = ["".join(t) for n in range(5) for t in itertools.product("abA \n1é", repeat=n)]


def random_pattern(draw, depth):
    kind = draw.randrange(10) if depth else 0
    if kind < 2:
        return draw.choice(ATOMS)
    if kind == 2:
        behind = f"(?<{draw.choice('=!')}{draw.choice(ATOMS)}{draw.choice(['', *ATOMS])})"
        return draw.choice([*ANCHORS, behind])
    first, second = random_pattern(draw, depth - 1), random_pattern(draw, depth - 1)
    if kind == 3:
        return f"(?{draw.choice(['=', '!', 'i:', 's:', 'm:'])}{first}){second}"
    if kind < 6:
        return f"({first}){draw.choice(REPEATS)}"
    return f"(?:{first}|{second})" if kind == 6 else first + second


def accepted(machine, texts):
    """Also checks that a string has one path, at no cost."""
    paths = machine.decode_batch(texts, skip_impossible=True, workers=1)
    found = [text for text, path in zip(texts, paths, strict=True) if path]
    assert not np.any(machine.score_batch(found, workers=1))
    return found


@pytest.mark.parametrize("seed", range(4))
def test_random_patterns_accept_what_fullmatch_does(seed):
    draw = random.Random(seed)
    for _ in range(25):
        pattern = random_pattern(draw, 3)
        flags = re.ASCII | draw.choice([0, re.IGNORECASE, re.DOTALL, re.MULTILINE])
        expected = [text for text in TEXTS if re.fullmatch(pattern, text, flags)]
        assert accepted(wfst.regex(pattern, flags=flags), TEXTS) == expected, (pattern, flags)


@pytest.mark.parametrize(
    "pattern",
    [
        r"\d{1,3}(,\d{3})*",
        r"\w+@\w+",
        r"(?i)stra(ss|ß)e|k",
        r"(?=.*\d)(?=.*[A-Z])(?!.*\s$).{4,}",
        r"[^\x00-\x7f]+",
        r"(?x) \d+  # a comment",
        r"[一-鿿]{2}|\0|(?!)|",
        r".*\bcat\b.*(?a:\w)",
    ],
)
def test_sets_hold_the_characters_of_all_scripts(pattern):
    texts = [
        "",
        "1,234",
        "١٢,٣٤٥",
        "1234",
        "ñu@例",
        "a@",
        "STRAẞE",
        "Strasse",
        "K",
        "\u0958",
        "Ab1!",
    ]
    texts += ["Ab1 ", "你好", "\0", "😀é", "a cat é", "é cat e", "écat e"]
    expected = [text for text in texts if re.fullmatch(pattern, text)]
    assert expected
    assert accepted(wfst.regex(re.compile(pattern)), texts) == expected


def test_the_acceptor_is_minimal():
    assert wfst.regex("(a|b)*a(a|b){3}").num_states == 16


def test_an_alphabet_leaves_no_other_arcs():
    machine = wfst.regex(r"[^a]\w", alphabet="ab-")
    assert sorted("".join(path.output) for path in machine.paths()) == ["-a", "-b", "ba", "bb"]


def test_a_pattern_of_bytes_gives_a_machine_of_bytes():
    machine = wfst.regex("é+".encode() + rb"\W")
    assert machine.input_symbols is None
    assert machine.score(list(b"\xc3\xa9\xa9\xff")) == 0


def test_it_serves_in_the_algebra_and_in_rules():
    rule = wfst.rewrite_rule(wfst.cross(",", ""), left=wfst.regex(r"\d"), right=wfst.regex("[^ ]"))
    assert "".join(rule.decode("1,200, a,b 3,é").output) == "1200, a,b 3é"
    assert accepted(wfst.regex("[^x]+") - "ab", ["ab", "abé", "x"]) == ["abé"]
    assert wfst.regex("[^x]+").is_acceptor()


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        (r"(a)\1", "backreference"),
        ("(a)?(?(1)b)", "conditional"),
        ("(?>a)", "atomic"),
        ("a*+", "possessive"),
        ("ab(", "position 2"),
    ],
)
def test_what_is_not_regular_is_refused_by_name(pattern, message):
    with pytest.raises(wfst.InputError, match=message):
        wfst.regex(pattern)


def test_a_pattern_of_too_many_arcs_names_the_cure():
    with pytest.raises(wfst.LimitError, match="ASCII"):
        wfst.regex(r"\w{200}")
