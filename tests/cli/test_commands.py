import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.oracles import GRAMMARS

SENTENCE = "time flies like an arrow"


def test_draw_cuts_text_as_apply_does_and_follows_flags(run):
    arcs = ["@P.F.x@", "u", "n", "+Neg", "@R.F.x@"]
    Path("a.att").write_text("".join(f"{i}\t{i + 1}\t{a}\tz\n" for i, a in enumerate(arcs)) + "5\n")
    for text in "un+Neg", "'u n +Neg'":
        assert run(f"draw a.att -o a.svg --highlight {text} --counts {text}") == (0, "", "")
        assert Path("a.svg").read_text().count('class="edge arc best"') == 5


def test_draw_train_and_align_make_their_pictures(run):
    run("draw null-arc.att -o m.svg --highlight abaa --counts abaa --chars --weights cost")
    assert "ε:a3/1.099 [0.363]" in Path("m.svg").read_text()
    run("draw null-arc.att -o l.svg --lattice")
    assert ">a3 0.5<" in Path("l.svg").read_text()
    run("train two-coins.att --text 'H T T' --iterations 2 -o out.att --curve c.svg")
    assert Path("c.svg").read_text().count('class="node point"') == 3
    run("align --grid g.svg --grid-line 2", "a b ||| x y\nc b ||| z y\n")
    assert ">z<" in Path("g.svg").read_text()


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
