import gzip
import json
import math
from pathlib import Path

import pytest

import wfst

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


@pytest.mark.parametrize(
    ("old", "new", "text", "token_type"),
    [("1", "one", "12", "byte"), ("é", "e", "café 7", "byte"), ("€", "E", "5 €", "utf8")],
)
def test_chars_are_the_labels_that_pynini_gives_a_text(run, old, new, text, token_type):
    pynini = pytest.importorskip("pynini")
    with pynini.default_token_type(token_type):
        sigma = pynini.union(*map(pynini.escape, {*text, *new})).closure()
        rule = pynini.cdrewrite(pynini.cross(old, pynini.accep(new, weight=2)), "", "", sigma)
        rule.optimize().write("rule.fst")
        read, written = pynini.accep(text), (text @ rule).project("output").rmepsilon()
    inputs, outputs = (" ".join(map(str, m.paths().olabels())) for m in (read, written))
    assert run("decode rule.fst --chars", text) == (0, outputs + "\n", "")
    assert run("decode rule.fst", inputs) == (0, outputs + "\n", "")
    assert run(f"sample rule.fst --chars --given '{text}'") == (0, outputs + "\n", "")
    assert float(run(f"score rule.fst --chars --text '{text}'").out) == pytest.approx(-2, abs=1e-3)
    assert run(f"draw rule.fst --chars --highlight '{text}' -o x.dot") == (0, "", "")
    assert run("train rule.fst --chars --iterations 0 -o x.wfst", text).status == 0


def test_digits_for_a_machine_of_bytes_get_a_warning_unless_they_could_be_text(run):
    Path("bytes.att").write_text("".join(f"0 0 {k} {k}\n" for k in range(1, 256)) + "0\n")
    assert run("decode bytes.att --text '97 98'") == (0, "97 98\n", "")
    assert "pass --chars" in run("decode bytes.att --text 12").err
    assert run("decode bytes.att --text 12 --chars") == (0, "49 50\n", "")


def test_advice_on_chars_is_given_only_where_it_works(run):
    assert "pass --chars" in run("decode two-coins.att --text HT").err
    assert "leave --chars out" in run("decode time-flies.hmm --chars --text 'time flies'").err
    assert "--chars" not in run("decode time-flies.hmm --text banana").err


def test_characters_are_read_in_the_models_normal_form(run):
    wfst.write(wfst.acceptor(["e", "\u0301"]), "a.wfst")
    assert run("score a.wfst --chars --text \u00e9") == (0, "0.0\n", "")
