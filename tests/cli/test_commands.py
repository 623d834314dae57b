import gzip
import json
import math
import os
import subprocess
import sys
from pathlib import Path

import pytest

import wfst
from tests.oracles import GRAMMARS

SENTENCE = "time flies like an arrow"


def test_decode_prints_text_json_and_ling570(run):
    assert run(f"decode time-flies.hmm --text '{SENTENCE}'") == (0, "N N V DT N\n", "")
    assert json.loads(run("decode time-flies.hmm --format json", SENTENCE).out) == {
        "input": SENTENCE.split(),
        "output": ["N", "N", "V", "DT", "N"],
        "log_probability": pytest.approx(math.log(1.68e-6)),
    }
    Path("in.txt").write_text(SENTENCE)
    printed = run("decode time-flies.hmm --input in.txt --format ling570").out
    assert printed == f"{SENTENCE} => BOS N N V DT N -5.7746907183\n"


def test_a_line_that_fails_is_reported_and_the_rest_go_on(run):
    status, out, err = run("decode time-flies.hmm", b"time\nan an\n\nbanana\n\xff\nan arrow\n")
    assert (status, out) == (1, "N\n\n\n\n\nDT N\n")
    assert "line 2: no path reads 'an'" in err
    assert "line 4: the model has no symbol 'banana'" in err
    assert "line 5: byte 0xff" in err


def test_decode_prints_a_trellis_as_a_table(run):
    out = run("decode null-arc.att --text 'a b a a' --trellis - --show forward --window 3 4").out
    assert out.splitlines()[6].split() == ["3", "0.0284", "0.00863*"]


def test_draw_train_and_align_make_their_pictures(run):
    run("draw null-arc.att -o m.svg --highlight abaa --counts abaa --chars --weights cost")
    assert "ε:a3/1.099 [0.363]" in Path("m.svg").read_text()
    run("draw null-arc.att -o l.svg --lattice")
    assert ">a3 0.5<" in Path("l.svg").read_text()
    run("train two-coins.att --text 'H T T' --iterations 2 -o out.att --curve c.svg")
    assert Path("c.svg").read_text().count('class="node point"') == 3
    run("align --grid g.svg --grid-line 2", "a b ||| x y\nc b ||| z y\n")
    assert ">z<" in Path("g.svg").read_text()


def test_decode_draws_a_trellis_for_each_line_even_an_impossible_one(run):
    assert run("decode time-flies.hmm --trellis t.svg", "time\nan an\n").status == 1
    assert sorted(path.name for path in Path().glob("*.svg")) == ["t-2.svg", "t.svg"]


def test_score_prints_natural_logs(run):
    status, out, _ = run("score two-coins.att --chars", "HHTT\nHTHT\n")
    assert (status, [math.exp(float(x)) for x in out.split()]) == (
        0,
        pytest.approx([0.0648, 0.0018]),
    )
    assert run("score time-flies.hmm --text 'an an'")[:2] == (0, "-inf\n")
    assert (
        json.loads(run("score time-flies.hmm --format json", "an an").out)["log_probability"]
        is None
    )


def test_several_models_are_a_cascade_and_compose_stores_it(run):
    Path("names.att").write_text("0 0 coin1 fair\n0 0 coin2 bent\n0\n")
    assert run("decode two-coins.att names.att --chars --text TT").out == "fair bent\n"
    assert run("compose two-coins.att names.att -o both.wfst").status == 0
    assert run("decode both.wfst --chars --text TT").out == "fair bent\n"


def test_samples_repeat_with_a_seed_and_can_be_scored(run):
    command = "sample two-coins.att -n 5 --length 4 --seed 1 --chars"
    lines = run(command).out
    assert lines == run(command).out
    assert [len(line) for line in lines.split()] == [4] * 5
    assert "inf" not in run("score two-coins.att --chars", lines).out
    assert run(command + " --with-output").out.count("\tcoin1 ") == 5
    assert "give a length" in run("sample two-coins.att").err


def test_train_prints_the_curve_and_writes_the_model(run):
    status, out, _ = run("train null-arc.att --chars --iterations 2 -o out.att", "abaa\n\n")
    curve = [math.exp(float(line.split("\t")[1])) for line in out.splitlines()]
    assert (status, curve) == (0, pytest.approx([0.00863233, 0.02438536, 0.02508388], abs=1e-8))
    assert math.exp(wfst.read("out.att").score("abaa")) == pytest.approx(curve[-1])


def test_train_names_an_impossible_line_or_skips_it(run):
    status, _, err = run("train time-flies.hmm -o out.hmm", "time\n\nan an\n")
    assert (status, "line 3: no path" in err, "--skip-impossible" in err) == (1, True, True)
    assert not Path("out.hmm").exists()
    status, _, err = run("train time-flies.hmm -o out.hmm --skip-impossible", "time\n\nan an\n")
    assert (status, "left out 1 of 2 lines as impossible: 3" in err) == (0, True)


def test_train_counts_a_tagger(run):
    Path("corpus.txt").write_text("the/D dog/N\nthe/D cat/N\n")
    assert run("train --tagged corpus.txt --min-count 2 -o tagger.hmm").status == 0
    assert run("decode tagger.hmm --text 'the yak' --format ling570").out.startswith(
        "the yak => BOS D N 0.0"
    )


def test_check_reports_counts_sums_and_unreachable_states(run):
    assert run("check null-arc.att") == (0, "null-arc.att: ok\n", "")
    text = Path("time-flies.hmm").read_text().replace("DT\tN\t1.0", "DT\tN\t0.5\nX\tN\t1")
    Path("bad.hmm").write_text(text)
    status, out, _ = run("check bad.hmm")
    assert status == 1
    assert "the header says state_num=5, but the file has 6 states" in out
    assert "the transitions of state DT sum to 0.5, not 1" in out
    assert "state X is unreachable" in out


def test_info_convert_and_draw(run):
    assert json.loads(run("info time-flies.hmm --format json").out)["transitions"] == 13
    assert run("convert time-flies.hmm a.wfst").status == run("convert a.wfst b.att").status == 0
    assert run(f"decode b.att --text '{SENTENCE}'").out == "N N V DT N\n"
    assert run("info b.att").out.split()[:4] == ["kind", "fst", "states", "5"]
    assert run("draw b.att -o b.svg").status == 0
    assert "<svg" in Path("b.svg").read_text()


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("decode", 2, "MODEL"),
        ("decode two-coins.att --text H --input x", 2, "not both"),
        ("decode two-coins.att --text H --trellis t.bmp", 2, ".svg"),
        ("convert two-coins.att out.txt", 2, ".wfst"),
        ("compose two-coins.att -o out.att", 2, "at least two"),
        ("info two-coins.att --encoding klingon", 2, "not an encoding"),
        ("train -o out.hmm", 2, "give a MODEL"),
        ("decode absent.hmm --text a", 1, "absent.hmm: No such file"),
        ("convert two-coins.att out.hmm", 1, "holds only an Hmm"),
        ("convert two-coins.att absent/out.att", 1, "absent/out.att: No such file"),
        ("draw null-arc.att -o m.svg --around 9", 1, "the states are 1, 2, 3"),
        ("decode two-coins.att --text H --show forward", 2, "are for --trellis"),
    ],
)
def test_a_mistake_gets_a_message_and_its_status(run, line, status, message):
    outcome = run(line)
    assert (outcome.status, outcome.out) == (status, "")
    assert message in outcome.err


def test_the_readme_decode_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "wfst", "decode", "time-flies.hmm"]
    environment = os.environ | {"WFST_JIT": "auto"}
    done = subprocess.run(
        command, input=SENTENCE, cwd=GRAMMARS, env=environment, capture_output=True, text=True
    )
    assert done.stdout == "N N V DT N\n"
    assert [name for name in ("numba", "scipy", "graphviz", "tqdm") if name in done.stderr] == []


def test_characters_read_alike_however_their_accents_and_line_ends_were_saved(run):
    assert run("acceptor café --chars -o word.wfst").status == 0
    assert run("decode word.wfst --chars", "cafe\u0301 \t\r\ncafé\n").out == "café\ncafé\n"


def test_the_lines_before_a_fault_in_the_file_are_answered(run, tmp_path):
    whole = (
        gzip.compress(b"Z\n" + (b"HT" * 50 + b"\n") * 1500, compresslevel=0)
        + gzip.compress(b"HT\n" * 9)[:-9]
    )
    (tmp_path / "cut.gz").write_bytes(whole)
    stored, piped = (
        run(f"score two-coins.att --chars {way}", whole) for way in ("--input cut.gz", "")
    )
    assert (stored.status, stored.out.count("\n")) == (1, piped.out.count("\n"))
    assert stored.out.count("\n") > 1000
    assert "line 1:" in stored.err
