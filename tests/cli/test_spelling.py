import json
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("counts", "pairs"),
    [
        ("the 900\ncat 20\n", "teh\tthe\n"),
        ("# counts\n  900 the\n   20 cat\n", "teh->the\nct->cat, cut,\n"),
        ('"the","1,900"\n"cat","20"\n', "teh,the\n"),
        ("the\ncat\n", "teh the\n"),
    ],
)
def test_spelling_is_corrected_line_by_line(run, counts, pairs):
    Path("counts").write_text(counts)
    Path("pairs").write_text(pairs)
    assert run("spell train --words counts --pairs pairs -o s.wfst").status == 0
    status, out, err = run("spell correct s.wfst", b"Teh catt!\n\xff\n\nthe\n")
    assert (status, out) == (1, "The cat!\n\n\nthe\n")
    assert "line 2" in err
    record = json.loads(run("spell correct s.wfst --text teh --nbest 2 --format json").out)
    assert (record["output"], len(record["nbest"])) == ("the", 2)
    assert "wfst spell" in run("decode s.wfst --text a").err


def test_a_count_that_may_be_thousands_is_refused(run):
    status, _, err = run("spell train --words - -o s.wfst", "the 1.200\ncat 30\n")
    assert (status, "line 1: 1.200 may be a fraction or thousands" in err) == (1, True)
    assert run("spell train --words - -o s.wfst", "the 1.25\ncat 30\n").status == 0
