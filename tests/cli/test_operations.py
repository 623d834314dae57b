import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import wfst
from tests.oracles import machine
from wfst.semirings import TROPICAL

A = machine(
    [(0, 1, "a", "a", 0.5), (0, 2, "a", "a", 0.2), (1, 2, None, None, 0.5), (2, 2, "b", "b", 0.1)],
    [2],
)
B = wfst.union("a", "bb")


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("compose a.wfst b.wfst", lambda: A @ B),
        ("union a.wfst b.wfst a.wfst", lambda: A | B | A),
        ("concat a.wfst b.wfst", lambda: A + B),
        ("intersect a.wfst b.wfst", lambda: A & B),
        ("difference a.wfst b.wfst", lambda: A - B),
        ("cross a.wfst b.wfst", lambda: wfst.cross(A, B)),
        ("priority-union t.wfst a.wfst", lambda: wfst.cross("a", "b").priority_union(A)),
        ("lenient-compose a.wfst t.wfst", lambda: A.lenient_compose(wfst.cross("a", "b"))),
        ("keep-best a.wfst -n 1 --unique", A.keep_best),
        ("disambiguate a.wfst --best-output", lambda: A.disambiguate(best_output=True)),
        ("closure a.wfst --least 1 --most 2", lambda: A.closure(1, 2)),
        ("invert t.wfst", lambda: wfst.cross("b", "a")),
        ("project t.wfst --side output", lambda: wfst.acceptor("b")),
        ("reverse a.wfst", A.reverse),
        (
            "relabel a.wfst --inputs a=c --outputs 'b=<eps>'",
            lambda: A.relabel(inputs={"a": "c"}, outputs={"b": None}),
        ),
        ("replace b.wfst --part b=c.wfst", lambda: B.replace({"b": "cc"})),
        ("trim a.wfst", A.trim),
        ("remove-failures a.wfst", A.remove_failures),
        ("remove-epsilons a.wfst", A.remove_epsilons),
        ("determinize a.wfst --semiring tropical", lambda: A.determinize(semiring=TROPICAL)),
        ("minimize a.wfst", A.minimize),
        ("optimize a.wfst", A.optimize),
        ("push a.wfst --to-final", lambda: A.push(to="final")),
        ("normalize a.wfst", A.normalize),
        ("prune a.wfst --beam 0.1", lambda: A.prune(beam=0.1)),
        ("acceptor a bb --chars", lambda: B),
        ("string-map m.tsv", lambda: wfst.string_map({"a": "bb"})),
        (
            "rewrite-rule t.wfst --left b.wfst --alphabet 'a b'",
            lambda: wfst.rewrite_rule(wfst.cross("a", "b"), left=B, alphabet="ab"),
        ),
        ("edit-transducer ab --chars --insert 2", lambda: wfst.edit_transducer("ab", insert=2)),
    ],
)
def test_each_command_does_what_the_library_does(run, line, expected):
    for name, fst in {"a": A, "b": B, "c": wfst.acceptor("cc"), "t": wfst.cross("a", "b")}.items():
        wfst.write(fst, f"{name}.wfst")
    Path("m.tsv").write_text("a\tbb\n")
    status, _, err = run(f"{line} -o out.wfst")
    assert (status, err) == (0, "")
    assert wfst.read("out.wfst").arcs() == expected().arcs()


def test_commands_work_in_a_pipe_through_every_format(tmp_path):
    steps = (
        "acceptor cat car --chars",
        "closure --most 2 --to att",
        "minimize --to fst",
        "convert - -",
        "path-sum --semiring counting",
    )
    line = " | ".join(f"{shlex.quote(sys.executable)} -m wfst {step}" for step in steps)
    done = subprocess.run(line, shell=True, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("7\n", "")


def test_questions_print_their_answers(run):
    text = "0 1 a x 1\n0 1 b x 2\n0 1 c y 4\n1\n"
    assert run("shortest-paths -n 2", text).out == "a\tx\t1.0\nb\tx\t2.0\n"
    assert run("shortest-paths --all --unique", text).out == "a\tx\t1.0\nc\ty\t4.0\n"
    assert run("shortest-distances --reverse", text).out == "0\t1.0\n1\t0.0\n"
    assert json.loads(run("info --format json", text).out)["deterministic"] is True
    assert run("equivalent two-coins.att two-coins.att")[:2] == (0, "equivalent\n")
    assert run("equivalent two-coins.att null-arc.att")[:2] == (1, "not equivalent\n")


def test_decode_gives_the_n_best_on_one_line(run):
    fields = run("decode time-flies.hmm --nbest 2 --text 'time flies'").out.split("\t")
    assert fields[::2] == ["N V", "N N"]
    record = json.loads(run("decode time-flies.hmm --nbest 9 --format json", "time flies").out)
    assert (record["output"], len(record["nbest"])) == (["N", "V"], 4)


def test_convert_takes_and_saves_symbol_tables(run):
    assert (
        run(
            "convert two-coins.att m.txt.att --dialect openfst "
            "--save-input-symbols i --save-output-symbols o"
        ).status
        == 0
    )
    assert (
        run("convert m.txt.att m.fst --input-symbols i --output-symbols o --arc-type log64").status
        == 0
    )
    assert (
        run("score m.fst --chars --text HHTT").out
        == run("score two-coins.att --chars --text HHTT").out
    )


def test_limits_are_named_by_their_flags(run):
    status, _, err = run("determinize --max-states 1", "0 1 a a\n1\n")
    assert (status, "(--max-states of determinize)" in err) == (1, True)


def test_an_empty_machine_goes_through_a_text_pipe(run):
    run("acceptor a -o a.wfst")
    run("acceptor b -o b.wfst")
    empty = run("intersect a.wfst b.wfst --to att")
    assert run("path-sum --semiring counting", empty.out).out == "0\n"


def test_an_acceptor_of_numbers_matches_bare_labels(run):
    run("acceptor 5 -o five.wfst")
    run("compose five.wfst - -o both.wfst", "0 1 5 7\n1\n")
    assert run("shortest-paths both.wfst").out == "5\t7\t0.0\n"
