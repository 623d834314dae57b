import json
from pathlib import Path

SENTENCE = "time flies like an arrow"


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
