"""Text with two sensible readings gives a warning, and each cure that it names ends the doubt."""

import shutil
import subprocess
import warnings

import pytest

import wfst
from wfst.formats import dispatch

SWAPS_DIGITS = "0\t1\t0\t1\n0\t1\t1\t0\n1\n"
WHOLE_WEIGHTS = "0\t1\ta\t2\n1\t2\tb\t1\n2\n"
SUMS_TO_ONE = "0 0 a a 0.25\n0 1 b b 0.75\n1 1 a a 0.5\n1 0.5\n"
DOUBTS = [
    (SWAPS_DIGITS, "line 1: .*0 is read as epsilon", "# labels: names", {"dialect": "foma"}),
    (SWAPS_DIGITS, 'dialect="openfst"', "# labels: numbers", {"dialect": "openfst"}),
    ("0\t1\t7\t3\n1\t2\t4\t4\n2\t2\t5\t0\n2\n", "line 3: .*0 is", "# labels: names", {}),
    ("0 0 1 0\n0 0 0 1\n0\n", "0 is read as epsilon", "# labels: names", {}),
    ("0 0 1\n0 1 0\n1\n", "line 2: .*0 is read", "# labels: names", {"dialect": "foma"}),
    ("0\t1\t0\t10\t0.500000\n1\t0.000000\n", "0 is read", "# labels: names", {"dialect": "hfst"}),
    ("# typed\n0 1 0 12\n1\n", "0 is read", "# labels: numbers", {"dialect": "openfst"}),
    (WHOLE_WEIGHTS, "line 1: 2 is read as an output", "# arcs: acceptor", {"acceptor": True}),
    (WHOLE_WEIGHTS, "acceptor=False", "# arcs: transducer", {"acceptor": False}),
    ("0\t1\t31\tgo\t2.5\n1\t2\t0\t<eps>\n2\n", "line 2: the inputs", "# input labels: numbers", {}),
    ("0 1 a b\n1 2 ε c\n2\n", "line 2: ε is read as a symbol", "# labels: names", {}),
    ("0 1 eps b\n1\n", "eps is read", "# labels: names", {"input_symbols": {"eps": 0}}),
    ("0 1 a:b\n1 2 c:d\n2\n", "'a:b' is read as one", "# arcs: acceptor", {"acceptor": True}),
    (SUMS_TO_ONE, "read as costs", "# weights: probability", {"dialect": "openfst"}),
    ("# Weights are probabilities\n0 1 a b 0.5\n1\n", "line 1: .*as costs", "# weights: cost", {}),
]
CLEAR = [
    "0\t1\t97\t0\n1\t2\t3\t3\n2\n",
    "0\t1\t1\t0\t0.5\n1\t2\t2\t2\n2\n",
    "0\t1\t1\t2\n1\n",
    "0\t1\t0\t1\n1\t2\t1\t@0@\n2\n",
    "0\t1\tone\t1\t0.5\n0\t1\ttwo\t2\n1\n",
    "0 1 0 zero\n1 2 1 <eps>\n2\n",
    "0 1 ε e\n0 1 λ l\n1\n",
    "0 1 a a 0.5\n0 1 b b 0.5\n1\n",
    "0 1 a a 0.5\n0 1 b b 0.25\n1 1 a a 0.75\n1\n",
]


@pytest.fixture(params=["by lines", "in bulk"])
def read(request, tmp_path, monkeypatch):
    monkeypatch.setattr(
        dispatch, "_CHARACTERS_FOR_FAST_READER", 1 if request.param == "in bulk" else 10**9
    )

    def read_text(text, **options):
        (tmp_path / "m.att").write_text(text, encoding="utf-8")
        return wfst.read(tmp_path / "m.att", **options)

    return read_text


@pytest.mark.parametrize(("text", "message", "setting", "options"), DOUBTS)
def test_a_doubt_is_warned_of_once_and_can_be_settled(read, text, message, setting, options):
    with pytest.warns(wfst.WfstWarning, match=message) as heard:
        read(text)
    assert len(heard) == 1
    read(f"{setting}\n{text}")
    if options:
        read(text, **options)


@pytest.mark.parametrize("text", [text for text, *_ in DOUBTS])
def test_what_we_write_is_never_in_doubt(read, text, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        fst = read(text)
    wfst.write(fst, tmp_path / "out.att")
    assert wfst.read(tmp_path / "out.att").arcs() == fst.arcs()


@pytest.mark.parametrize("text", CLEAR)
def test_text_with_one_sensible_reading_gives_no_warning(read, text):
    assert read(text).num_arcs


def test_the_cures_give_the_other_reading(read):
    assert read(SWAPS_DIGITS, dialect="foma").decode("0").output == ["1"]
    assert read(WHOLE_WEIGHTS, acceptor=True).decode("ab").cost == 3


def test_a_comment_after_a_final_state_is_no_silent_arc(read):
    with pytest.warns(wfst.WfstWarning, match="line 2: .*its own line"):
        read("0 1 a b\n1 # the end\n")


def test_a_space_in_lt_print_s_text_is_a_symbol(read):
    assert read("0\t1\t \tx\t0.000000\t\n1\t0.000000\n").decode(" ").output == ["x"]


@pytest.mark.parametrize(
    ("dialect", "command"),
    [
        ("foma", "foma -e 'regex [%0:1|1:%0|2]*;' -e 'write att m.att' -s"),
        ("hfst", "echo '[%0:1|1:%0|2]*' | hfst-regexp2fst | hfst-fst2txt > m.att"),
    ],
)
def test_the_tools_own_machines_of_digits(dialect, command, tmp_path):
    if not shutil.which({"foma": "foma", "hfst": "hfst-fst2txt"}[dialect]):
        pytest.skip(f"{dialect} is not installed")
    subprocess.run(command, shell=True, cwd=tmp_path, check=True, capture_output=True)
    with pytest.warns(wfst.WfstWarning, match="0 is read as epsilon"):
        wfst.read(tmp_path / "m.att")
    assert wfst.read(tmp_path / "m.att", dialect=dialect).decode("0121").output == list("1020")


def test_a_doubt_about_an_unweighted_machine_is_settled_without_a_comment(tmp_path):
    """fstcompile reads no comments."""
    numbered = wfst.Fst.from_arrays(
        [0, 1], [1, 2], [3, 0], [4, 5], [0, 0], start=0, finals={2: 0}, weights="cost"
    )
    for machine in numbered, wfst.cross("ab", "12"):
        wfst.write(machine, tmp_path / "m.att")
        assert "#" not in (tmp_path / "m.att").read_text()
        assert wfst.read(tmp_path / "m.att").arcs() == machine.arcs()
