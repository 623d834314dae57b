"""foma's and HFST's files, against the lookups and the printouts of the tools themselves."""

import gzip
import shutil
import subprocess
from itertools import product
from random import Random

import pytest

import wfst

pytestmark = [
    pytest.mark.skipif(
        not (shutil.which("foma") and shutil.which("hfst-fst2fst")), reason="needs foma and hfst"
    ),
    pytest.mark.filterwarnings("ignore:.*write any symbol outside:wfst.WfstWarning"),
]

UNKNOWN = "@_UNKNOWN_SYMBOL_@"
WORDS = ["".join(word) for size in (1, 2, 3) for word in product("abxé", repeat=size)]
EXPRESSIONS = [
    'a b "+Pl":x | a:0 %0:b | " ":é',
    "[? - b]*",  # The alphabet has b, which is on no arc.
    "a -> b || _ x",
    "?:x a | b",
    "x:? a | b",
    "?:? | a b",
    "a & b",
]
TYPES = ["openfst-tropical", "openfst-log", "foma", "olw", "olu"]


def tool(*command, text=""):
    done = subprocess.run(list(map(str, command)), input=text.encode(), capture_output=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def foma(*commands):
    tool("foma", "-q", *(word for command in commands for word in ("-e", command)), "-s")


def hfst_file(path, kind, expressions):
    tool("hfst-regexp2fst", "-o", path.with_suffix(".first"), text=expressions + "\n")
    tool("hfst-fst2fst", "-f", kind, "-i", path.with_suffix(".first"), "-o", path)
    return path


def answers(printout):
    rows = [line.split("\t") for line in printout.decode().splitlines() if line]
    return {(row[0], row[1]) for row in rows if not row[1].endswith("+?")}


def our_answers(fst, unknown=UNKNOWN):
    found = set()
    for word in WORDS:
        try:
            paths = fst.nbest(list(word), 500)
        except (wfst.NoPathError, wfst.UnknownSymbolError):
            continue
        found |= {(word, "".join(path.output).replace(UNKNOWN, unknown)) for path in paths}
    return found


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_a_foma_network_looks_up_as_in_foma_both_ways(tmp_path, expression):
    foma(f"regex {expression};", f"save stack {tmp_path / 'm'}")
    (tmp_path / "plain").write_bytes(gzip.decompress((tmp_path / "m").read_bytes()))
    down, up = (
        answers(tool("flookup", *flags, tmp_path / "m", text="\n".join([*WORDS, ""])))
        for flags in (["-i"], [])
    )
    assert our_answers(wfst.read(tmp_path / "plain"), "?") == down
    assert our_answers(wfst.read(tmp_path / "m").invert(), "?") == up
    assert our_answers(wfst.read(tmp_path / "m").invert().invert(), "?") == down


def test_writing_an_unknown_symbol_warns_and_survives_att_text(tmp_path):
    foma("regex x:? a | b;", f"save stack {tmp_path / 'm'}")
    with pytest.warns(wfst.WfstWarning, match="write any symbol outside its alphabet"):
        wfst.write(fst := wfst.read(tmp_path / "m"), tmp_path / "m.att", dialect="foma")
    with pytest.warns(wfst.WfstWarning, match="write any symbol outside its alphabet"):
        again = wfst.read(tmp_path / "m.att")
    assert ("éa", "xa") in our_answers(again.invert()) == our_answers(fst.invert())


def test_several_foma_networks_are_a_dict(tmp_path):
    foma("define A a:b;", "define Empty 0;", f"save defined {tmp_path / 'defined'}")
    foma("regex a:x;", "regex b:x;", f"save stack {tmp_path / 'stack'}")
    defined, stack = wfst.read(tmp_path / "defined"), wfst.read(tmp_path / "stack")
    assert (our_answers(defined["A"]), defined["Empty"].score([])) == ({("a", "b")}, 0)
    assert {name: our_answers(fst) for name, fst in stack.items()} == {
        "1": {("a", "x")},
        "2": {("b", "x")},
    }


@pytest.mark.parametrize("kind", TYPES)
def test_hfst_machines_look_up_as_in_hfst(tmp_path, kind):
    # HFST's own conversion to log weights spoils the third.
    expressions = EXPRESSIONS[: 2 if kind == "openfst-log" else -1]
    machines = wfst.read(hfst_file(tmp_path / "m", kind, "\n".join(expressions)))
    assert len(machines) == len(expressions)
    for i, fst in enumerate(machines.values(), 1):
        tool("hfst-head", "-n", i, "-i", tmp_path / "m.first", "-o", tmp_path / "head")
        tool("hfst-tail", "-n", 1, "-i", tmp_path / "head", "-o", tmp_path / "one")
        printout = tool("hfst-lookup", "-q", tmp_path / "one", text="\n".join([*WORDS, ""]))
        assert our_answers(fst) == answers(printout), EXPRESSIONS[i - 1]


def weighted_paths(fst):
    paths = fst.shortest_paths(10_000)
    return sorted((tuple(p.input), tuple(p.output), round(p.cost, 3)) for p in paths)


@pytest.mark.parametrize("has_header", [True, False])
@pytest.mark.parametrize("kind", ["olw", "olu"])
def test_optimized_lookup_has_the_paths_that_hfst_prints(tmp_path, kind, has_header):
    random, symbols = Random(0), [*"abcdefg", "@0@", "@P.X.a@", "@R.X.a@", "@D.Y@", "+Pl", "é"]
    lines = [f"{state}\t{random.randint(0, 9) / 4}" for state in range(0, 60, 3)]
    for state in range(59):
        for _ in range(random.choice([1, 1, 2, 4])):
            target, labels = random.randint(state + 1, 59), random.choices(symbols, k=2)
            lines.append("\t".join(map(str, [state, target, *labels, random.randint(0, 9) / 4])))
    tool("hfst-txt2fst", "-o", tmp_path / "m", text="\n".join([*lines, ""]))
    data = tool("hfst-fst2fst", "-f", kind, "-i", tmp_path / "m")
    (tmp_path / "ol").write_bytes(data)
    (tmp_path / "m.att").write_bytes(tool("hfst-fst2txt", tmp_path / "ol"))
    if not has_header:
        (tmp_path / "ol").write_bytes(data[8 + int.from_bytes(data[5:7], "little") :])

    def plain(fst):  # With the flags renamed, every path counts.
        return fst.relabel({name: name[1:] for name in symbols[8:11]})

    ours, printed = (plain(wfst.read(tmp_path / name)) for name in ("ol", "m.att"))
    assert weighted_paths(ours) == weighted_paths(printed)
    assert len(weighted_paths(ours)) > 10


@pytest.mark.parametrize("kind", ["openfst-tropical", "foma", "olw"])
def test_every_truncation_is_refused_with_its_place(tmp_path, kind):
    whole = hfst_file(tmp_path / "m", kind, "a:b c*").read_bytes()
    for size in range(5, len(whole) - 1, 2):
        (tmp_path / "m").write_bytes(whole[:size])
        with pytest.raises(wfst.FormatError, match=r"damaged.*byte \d"):
            wfst.read(tmp_path / "m")


def test_what_is_not_supported_names_the_cure(tmp_path):
    (tmp_path / "m").write_bytes(b"HFST\0\x0a\0\0type\0SFST\0a")
    with pytest.raises(wfst.FormatError, match=r"'SFST'.*hfst-fst2fst"):
        wfst.read(tmp_path / "m")


def test_a_symbol_with_another_meaning_is_refused_or_warned_of(tmp_path):
    for name, expression in ("rho", '"<rho>"'), ("unused", '? - "<rho>"'), ("pm", '"@PMATCH_X@"'):
        foma(f"regex {expression};", f"save stack {tmp_path / name}")
    with pytest.raises(wfst.FormatError, match="<rho> has a special meaning"):
        wfst.read(tmp_path / "rho")
    assert wfst.read(tmp_path / "unused").apply("a") == "a"
    with pytest.warns(wfst.WfstWarning, match="hfst-pmatch"):
        wfst.read(tmp_path / "pm")


def test_flags_are_followed_in_every_format(tmp_path):
    expression = '["@P.X.a@" a | "@P.X.b@" b] ["@R.X.a@" x "+Pl":0 | "@D.X.a@" é:x]'
    foma(f"regex {expression};", f"save stack {tmp_path / 'm'}")
    expected = answers(tool("flookup", tmp_path / "m", text="\n".join([*WORDS, ""])))
    assert expected == {("ax", "ax+Pl"), ("bx", "bé")}
    kinds = "openfst-tropical", "foma", "olw"
    for path in tmp_path / "m", *(hfst_file(tmp_path / kind, kind, expression) for kind in kinds):
        analyser = wfst.read(path).invert()
        assert {(word, text) for word in WORDS for text, _ in analyser.lookup(word)} == expected
