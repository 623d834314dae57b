import pytest

import wfst
from tests.oracles import relation


def test_a_string_map_file_has_one_to_three_columns(tmp_path):
    (tmp_path / "m.tsv").write_text(
        "# weights: probability\n# a comment\nné\tN EY\t0.5\n\n#\t\t\nab\n"
    )
    fst = wfst.read_string_map(tmp_path / "m.tsv", outputs="words")
    expected = {(("n", "é"), ("N", "EY")): 0.5, (("#",), ()): 1, (("a", "b"), ("ab",)): 1}
    assert (relation(fst), fst.semiring) == (pytest.approx(expected), wfst.semirings.LOG)


@pytest.mark.parametrize(
    ("line", "message"), [("a\tb\tc", "expected a cost"), ("a\tb\t1\t2", "three columns")]
)
def test_a_malformed_entry_is_named(tmp_path, line, message):
    (tmp_path / "m.tsv").write_text(f"a\tb\n{line}\n")
    with pytest.raises(wfst.FormatError, match=f"line 2: .*{message}"):
        wfst.read_string_map(tmp_path / "m.tsv")


@pytest.mark.parametrize("text", ["My lexicon\na\tb\n", "a,b\nc,d\n"])
def test_a_title_or_another_separator_gets_a_warning(tmp_path, text):
    (tmp_path / "m.tsv").write_text(text)
    with pytest.warns(wfst.WfstWarning, match="line 1: .*has no tab"):
        wfst.read_string_map(tmp_path / "m.tsv")


def test_quotes_and_decomposed_accents_change_nothing(tmp_path):
    (tmp_path / "m.tsv").write_text('"e\u0301"\t"x"\t"2"\n')
    assert wfst.read_string_map(tmp_path / "m.tsv").decode("\u00e9").cost == 2


@pytest.mark.parametrize("line", ["b", "b x", "b -1", "a 2", "b 1", "<eps> 4"])
def test_a_malformed_symbol_line_is_named(tmp_path, line):
    (tmp_path / "s.txt").write_text(f"a 1\n{line}\n")
    with pytest.raises(wfst.FormatError, match="line 2"):
        wfst.read_symbols(tmp_path / "s.txt")


@pytest.mark.parametrize("key", ["e\u0301", "\u00e9", "\u095c"])
def test_a_key_is_found_as_it_was_typed(tmp_path, key):
    (tmp_path / "map.tsv").write_text(f"{key}\tx\n", encoding="utf-8")
    fst = wfst.read_string_map(tmp_path / "map.tsv")
    assert fst.decode(key).output == fst.decode_batch([key])[0].output == ["x"]
