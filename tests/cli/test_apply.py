import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wfst
from grammars.number_names import number_names


@pytest.fixture
def numbers(run):
    wfst.write(number_names(), "n.wfst")


@pytest.mark.parametrize("source", ["", "--input in.txt"])
def test_a_line_that_fails_is_placed_and_left_blank(run, numbers, source):
    lines = b"12\n1x\n\xff\n300\n"
    Path("in.txt").write_bytes(lines)
    status, out, err = run(f"apply n.wfst {source}", lines)
    assert (status, out) == (1, "twelve\n\n\nthree hundred\n")
    assert "line 2: no path reads 'x' at position 2" in err
    assert "line 3" in err


def test_several_models_are_a_cascade_in_either_direction(run, numbers):
    wfst.write(wfst.cross("XII", "12"), "roman.wfst")
    assert run("apply roman.wfst n.wfst --text XII") == (0, "twelve\n", "")
    assert run("apply roman.wfst n.wfst --invert --text twelve") == (0, "XII\n", "")
    assert run("apply roman.wfst --tokens words --text 'X I I'").out == "1 2\n"
    assert run("apply roman.wfst --tokens words,words --text 'X I I'").out == "1 2\n"


def test_all_outputs_are_listed_with_their_costs(run):
    pairs = [("saw", "see+Past", 1.5), ("saw", "saw+N", 2)]
    wfst.write(wfst.string_map(pairs, weights="cost"), "m.wfst")
    listed = "saw\tsee+Past\t1.5\nsaw\tsaw+N\t2\n\nsew\t+?\tinf\n\n"
    assert run("apply m.wfst --all", "saw\nsew\n") == (0, listed, "")
    assert run("apply m.wfst --n 1 --text saw").out == "saw\tsee+Past\t1.5\n\n"
    record = json.loads(run("apply m.wfst --all --format json --text saw").out)
    assert record["outputs"][1] == {"output": "saw+N", "cost": 2}


@pytest.mark.skipif(not shutil.which("foma"), reason="foma is not installed")
def test_all_outputs_are_those_of_flookup(run):
    regex = 'regex [{cat} | {café}] ["+N":0 | "+V":0] ["+Sg":0 | "+Pl":s];'
    subprocess.run(["foma", "-q", "-e", regex, "-e", "save stack m.foma", "-s"], check=True)
    words = "cats\ncafé\ndog\n"
    theirs = subprocess.check_output(["flookup", "m.foma"], input=words, encoding="utf-8")
    ours = run("apply m.foma --invert --all", words).out
    rows = [line.split("\t")[:2] for line in ours.splitlines()]
    assert sorted(rows) == sorted(line.split("\t") for line in theirs.splitlines())


def test_a_line_break_in_an_output_keeps_the_lines_in_step(run):
    wfst.write(wfst.cross("a", "b\nc"), "m.wfst")
    status, out, err = run("apply m.wfst --text a")
    assert (status, out, "line break" in err) == (0, "b\\nc\n", True)
    assert json.loads(run("apply m.wfst --text a --format json").out)["output"] == "b\nc"


def test_a_pipe_is_answered_line_by_line(numbers):
    command = [sys.executable, "-m", "wfst", "apply", "n.wfst"]
    with subprocess.Popen(command, stdin=-1, stdout=-1, text=True) as process:
        for line, answer in ("7", "seven"), ("20", "twenty"):
            print(line, file=process.stdin, flush=True)
            assert process.stdout.readline() == f"{answer}\n"


def test_a_blank_line_needs_no_path(run, numbers):
    assert run("apply n.wfst", "2\n\n \n2\n")[:2] == (0, "two\n\n\ntwo\n")
