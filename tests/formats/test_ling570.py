import re

import numpy as np
import pytest

import wfst
from tests.oracles import GRAMMARS, TIME_FLIES, random_tables

TEXT = (GRAMMARS / "time-flies.hmm").read_text()


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "m.hmm").write_text(text, encoding="utf-8")
        return wfst.read(tmp_path / "m.hmm")

    return read_text


def test_the_written_form_is_sorted_with_ten_decimals(read, tmp_path):
    wfst.write(read(TEXT), tmp_path / "out.hmm")
    text = (tmp_path / "out.hmm").read_text()
    assert text.startswith("state_num=5\nsym_num=5\ninit_line_num=1\ntrans_line_num=13\n")
    assert "\\transition\nBOS\tDT\t0.4000000000\t-0.3979400087\nBOS\tN\t" in text
    assert read(text).score(TIME_FLIES) == pytest.approx(read(TEXT).score(TIME_FLIES))


def test_a_first_state_that_emits_is_written_after_bos(tmp_path):
    start, transitions, emissions = random_tables(0, 3, 4, zeros=0.3)
    hmm = wfst.Hmm(start, transitions, emissions * [1, 1e-14, 1, 0])
    wfst.write(hmm, tmp_path / "out.hmm")
    again, batch = wfst.read(tmp_path / "out.hmm"), list(np.ndindex(4, 4))
    assert again.score_batch(batch) == pytest.approx(hmm.score_batch(batch), rel=1e-7)
    assert again.decode([0]).states[0] == "BOS"


def test_a_wrong_count_warns_and_a_missing_header_is_fine(read):
    with pytest.warns(wfst.WfstWarning, match="line 3: the header says sym_num=9.*has 5 symbols"):
        read(TEXT.replace("sym_num=5", "sym_num=9"))
    assert read(TEXT[TEXT.index("\\init") :]).score(TIME_FLIES) == read(TEXT).score(TIME_FLIES)


def test_one_hash_is_a_word_and_a_tag_and_two_begin_a_comment(read):
    hmm = read("\\init\nBOS 1 ## sure\n\\transition\nBOS # 1 0\n\\emission\n# # 0.5\n# ## 0.5\n")
    assert hmm.decode(["#"]).output == hmm.decode(["##"]).output == ["#"]


def test_a_probability_that_was_rounded_to_zero_is_taken_from_its_log(read):
    hmm = read(TEXT.replace("an\t0.3", "an 0.0000000000 -12").replace("like\t0.1", "like 0 -99"))
    assert hmm.score(["an"]) == pytest.approx(np.log(0.4e-12))
    assert hmm.emissions[hmm.states.index("P")].sum() == 0


def test_a_state_without_emissions_cannot_be_passed_through(read):
    hmm = read("\\init\nBOS 1\n\\transition\nBOS EOS 1\nEOS N 1\n\\emission\nN dog 1\n")
    assert hmm.score(["dog"]) == -np.inf


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("DT N", "expected 'from_state to_state prob"),
        ("DT N 1.5", "not between 0 and 1"),
        ("DT N x", "expected a probability"),
        ("DT N 1 0 0", "expected 'from_state"),
        ("BOS N 0.25", "another probability"),
        ("\\emissions", "or a section name"),
    ],
)
def test_a_malformed_line_is_quoted_with_its_number(read, line, message):
    with pytest.raises(wfst.FormatError, match=f"line 15: .*{re.escape(message)}"):
        read(TEXT.replace("DT\tN\t1.0", line))


@pytest.mark.parametrize(
    "extra", [{"stop": [0.5]}, {"nulls": [[0.5]]}, {"states": ["two words"]}, {"symbols": " "}]
)
def test_what_the_format_cannot_hold_is_refused_and_the_old_file_stays(tmp_path, extra):
    (tmp_path / "m.hmm").write_text("old")
    with pytest.raises(wfst.FormatError, match=r"cannot hold.*\.wfst"):
        wfst.write(wfst.Hmm([1], [[0.5]], [[1]], **extra), tmp_path / "m.hmm")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
