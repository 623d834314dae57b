"""JSGF grammars, against regular expressions and against Sphinx's own converter."""

import math
import re
import shutil
import subprocess
from itertools import product
from pathlib import Path
from random import Random

import pytest

import wfst

SPHINX_DATA = Path("/usr/share/pocketsphinx/test/data")
HEADER = "#JSGF V1.0;\ngrammar test;\n"


@pytest.fixture
def read(tmp_path):
    def read(rules, header=HEADER, **others):
        for name, text in others.items():
            (tmp_path / f"{name}.gram").write_text(f"#JSGF V1.0;\ngrammar {name};\n{text}")
        (tmp_path / "test.gram").write_text(header + rules, "utf-8")
        return wfst.read(tmp_path / "test.gram")

    return read


def language(machine, most=6):
    """Return the least cost of each sentence of up to `most` words, by walking the arcs."""
    arcs, finals, found = machine.arcs(), machine.final_costs, {}
    paths = {(machine.start, ()): 0.0}
    for _ in range(most + 1):
        longer = {}
        for (state, words), cost in paths.items():
            if state in finals:
                text = " ".join(words)
                found[text] = min(found.get(text, math.inf), cost + finals[state])
            for arc in (arc for arc in arcs if arc.source == state):
                key = arc.target, (*words, arc.input)
                longer[key] = min(longer.get(key, math.inf), cost + arc.cost)
        paths = longer
    return found


def random_expansion(random, rules, depth):
    """Return the same expansion as JSGF and as a regular expression over letters."""
    kind = random.choice("wwr" if depth == 0 else "wrssaao*+nt")
    if kind == "r" and rules:
        name = random.choice(list(rules))
        return f"<{name}>", rules[name]
    if kind in "wr":
        return (random.choice("abc"),) * 2
    if kind == "n":
        return random.choice([("<NULL>", "(?:)"), ("<VOID>", "(?!)")])
    (left, first), (right, second) = (random_expansion(random, rules, depth - 1) for _ in "12")
    return {
        "s": (f"{left} {right}", f"(?:{first}{second})"),
        "a": (f"({left}|{right})", f"(?:{first}|{second})"),
        "o": (f"[{left} | {right}]", f"(?:(?:{first}|{second})?)"),
        "*": (f"({left})*", f"(?:{first}*)"),
        "+": (f"({left}) +", f"(?:{first}+)"),
        "t": (f"{left} {{a \\}} | b;}}", first),
    }[kind]


@pytest.mark.parametrize("seed", range(60))
def test_a_random_grammar_accepts_what_its_regular_expression_does(read, seed):
    random, patterns, text = Random(seed), {}, ""
    for name in "xyz":
        expansion, patterns[name] = random_expansion(random, dict(patterns), 2)
        text += f"<{name}> = {expansion};\n"
    machine = read(text + "public <top> = <z> <y> | c <z> | b;")
    pattern = re.compile("{z}{y}|c{z}|b".format(**patterns))
    strings = (letters for size in range(5) for letters in product("abc", repeat=size))
    expected = {" ".join(letters) for letters in strings if pattern.fullmatch("".join(letters))}
    assert language(machine, 4) == dict.fromkeys(expected, 0.0)
    assert machine.is_deterministic()
    assert machine.num_states == machine.minimize().num_states


@pytest.mark.parametrize(
    ("rules", "sentences"),
    [
        ("public <a> = x; public <b> = y; <c> = z;", "x, y"),
        ("public <a> = x y* | z;", "x, x y, x y y, z"),
        ("public <a> = x | x and <a>;", "x, x and x"),
        ("public <a> = x [<a> {more} <NULL>];", "x, x x, x x x"),
        ("public <t> = <a> z; <a> = x | <b>; <b> = y <a> | <a>;", "x z, y x z"),
        ("public <a> = ((x* | y* )+)+ <VOID> | z;", "z"),
        ('public <a> = "New  York" | "a;b" | "\\"\\\\" | "" it\'s;', "New York, a;b, \"\\, it's"),
        ("/** <a> = no; */ public // no;\n<a> = x /* | no */ y;;", "x y"),
        ("public <a> = public import grammar;", "public import grammar"),
        ("public <1+$é> = <test.b>; <b> = 東京;", "東京"),
    ],
)
def test_each_construct(read, rules, sentences):
    machine = read(rules)
    assert set(language(machine, 3)) == set(sentences.split(", "))
    assert set(machine.input_symbols) == {arc.input for arc in machine.arcs()}


def test_weights_are_shares_of_their_list(read):
    machine = read("public <a> = /3/ go (up | down) [now] | / 1e0f / stop | /0/ never;")
    found = {text: math.exp(-cost) for text, cost in language(machine).items()}
    going = dict.fromkeys(["go up", "go down", "go up now", "go down now"], 3 / 8)
    assert found == pytest.approx({**going, "stop": 1 / 4})
    with pytest.warns(wfst.WfstWarning, match="line 3: only some"):
        assert language(read("public <a> = /4/ x | y;"))["y"] == pytest.approx(math.log(5))


def test_weights_that_cannot_be_determinized_are_kept(read):
    machine = read("public <a> = (/1/ x | /1/ y)* p | (/1/ x | /3/ y)* q;")
    found = language(machine)
    assert math.exp(-found["x x y p"]) == pytest.approx(1 / 16)
    assert math.exp(-found["x x y q"]) == pytest.approx(3 / 128)
    assert machine.num_states < 10


def test_a_grammar_is_the_last_stage_of_a_cascade(read):
    words = wfst.string_map([("on", ["on"]), ("of", ["off"], 1), ("of", ["of"])], weights="cost")
    assert wfst.Cascade(words, read("public <a> = on | off;")).decode("of").output == ["off"]


@pytest.mark.parametrize(
    ("name", "encoding"), [("ISO8859-5", "iso8859-5"), ("JIS", "iso2022_jp"), ("UTF-8", "utf-16")]
)
def test_the_header_names_the_encoding(tmp_path, name, encoding):
    text = f"#JSGF V1.0 {name} ru;\ngrammar g;\npublic <a> = да;"
    (tmp_path / "g").write_bytes(text.encode(encoding))
    assert list(language(wfst.read(tmp_path / "g"))) == ["да"]


def test_the_header_may_be_left_out(read):
    assert list(language(read("public <a> = x;", "/* Mine. */\ngrammar g;\n"))) == ["x"]


def test_imports_by_rule_and_by_star_with_local_rules_first(read):
    machine = read(
        "import <polite.please>; import <things.*>;\n"
        "public <a> = <please> <thing> <things.size> <size> <far.away>; <size> = own;",
        polite="public <please> = <word>; <word> = kindly; public <thing> = unimported;",
        things="import <test.*>; public <thing> = <word>; <word> = box; public <size> = big;",
        far="public <away> = there;",
    )
    assert list(language(machine)) == ["kindly box big own there"]


@pytest.mark.parametrize("place", ["com/lib/n.gram", "com/app/com.lib.n.gram", "com/app/n.jsgf"])
def test_a_package_is_a_folder_or_part_of_a_name(tmp_path, place):
    main = (
        "#JSGF V1.0; grammar com.app.m; import <com.lib.n.*>; public <a> = <d> <n.d> <m.b>; <b>=x;"
    )
    for name, text in ("com/app/m.gram", main), (place, "grammar com.lib.n; public <d> = one;"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(language(wfst.read(tmp_path / "com/app/m.gram"))) == ["one one x"]


@pytest.mark.parametrize(
    ("rules", "problem"),
    [
        ("public <a> = x\n<b> = y;", "line 4: the rule before this one, <a>, needs ';'"),
        ("public <a> = x\n\n", "line 3: expected ';'"),
        ("public <a> = (x |\ny;", r"line 4: expected '\)', to close the '\(' of line 3"),
        ("public <a> = x];", "line 3: nothing opens"),
        ("public <a> = x | ;", "line 3: expected a word"),
        ("public <a> = <citty>;\n<city> = x;", "line 3: there is no rule <citty>.*<city>"),
        ("public <a> = x;\n<a> = y;", "line 4: line 3 defines <a> too"),
        ("<NULL> = x;", "line 3: a rule cannot be named"),
        ("<a> = x;", "no rule is public"),
        ("public <a> = x <a>;", "allows nothing"),
        ("public <a> = <a> x | y;", r"line 3: .*recursion \(<a> -> <a>\)"),
        ("public <a> = x <b> y | z;\n<b> = <a>;", r"line 4: .*recursion \(<a> -> <b> -> <a>\)"),
        ("public <a> = x <a>*;", "line 3: .*recursion"),
        ("public <a> = /-1/ x | /2/ y;", "line 3: /-1/ is not a weight"),
        ("public <a> = /0/ x | /0/ y;", "line 3: every alternative has the weight 0"),
        ("public <a> = and/or;", "line 3: .*slash in quotes"),
        ("/* two\nlines */ public <a> = x; /* y", "line 4: the comment is never closed"),
        ("public <a> = x {y;", "line 3: the tag is never closed"),
        ('public <a> = "x;', "line 3: the quotation"),
        ('public <a> = "<eps>";', "line 3: <eps> has a meaning"),
        ("public <a> = " + "(" * 5000, "line 3: brackets nest"),
        ("import <lost.*>;\npublic <a> = <x>;", "line 3: the grammar lost is not found.*lost.gram"),
        ("import <../p.*>;", "line 3: .* is not a name"),
        ("import <p.own>;\npublic <a> = <own>;", "line 4: <own> is private"),
        ("import <p.*>; import <q.*>;\npublic <a> = <x>;", "line 4: .*write <p.x> or <q.x>"),
        ("public <a> = <q.bad>;", "q.gram, line 4: there is no rule <none>"),
    ],
)
def test_an_error_names_its_line(read, rules, problem):
    with pytest.raises(wfst.FormatError, match=problem):
        read(rules, p="public <x> = p; <own> = p;", q="public <x> = q;\npublic <bad> = <none>;")


def test_rules_that_expand_too_far_are_refused(read, monkeypatch):
    monkeypatch.setenv("WFST_MAX_GRAMMAR", "2000")
    doubling = "".join(f"<r{i + 1}> = <r{i}> <r{i}>;" for i in range(60))
    for rules in f"<r0> = x; {doubling} public <a> = <r60>;", "public <a> = " + "[x] " * 200 + ";":
        with pytest.raises(wfst.LimitError, match=r"test\.gram: .*WFST_MAX_GRAMMAR"):
            read(rules)


def test_a_long_chain_of_rules_needs_no_deep_stack(read):
    chain = "".join(f"<r{i}> = <r{i + 1}>;" for i in range(3000))
    assert list(language(read(f"public {chain} <r3000> = x;"))) == ["x"]


@pytest.mark.parametrize(
    ("file", "rules"), [("cards/cards.gram", ["cards"]), ("goforward.gram", ["move", "move2"])]
)
def test_sphinx_accepts_the_same_sentences(tmp_path, file, rules):
    path = SPHINX_DATA / file
    if not (path.exists() and shutil.which("sphinx_jsgf2fsg")):
        pytest.skip("Debian's pocketsphinx-testdata and sphinxbase-utils are not installed")
    theirs = []
    for rule in rules:
        options = "-jsgf", path, "-toprule", f"{path.stem}.{rule}", "-fsm", tmp_path / "fsm"
        subprocess.run(["sphinx_jsgf2fsg", *options], check=True, capture_output=True)
        rows = [line.split() for line in (tmp_path / "fsm").read_text().splitlines()]
        (tmp_path / "att").write_text("".join(" ".join(row[:3]) + "\n" for row in rows))
        theirs.append(wfst.read(tmp_path / "att", acceptor=True))
    ours, minimal = wfst.read(path), wfst.union(*theirs).minimize()
    assert ours.equivalent(minimal)
    assert (ours.num_states, ours.num_arcs) == (minimal.num_states, minimal.num_arcs)
