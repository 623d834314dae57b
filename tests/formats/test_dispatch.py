import gzip

import pytest

import wfst
from tests.oracles import GRAMMARS


def test_a_legacy_code_page_needs_its_name(tmp_path):
    (tmp_path / "m.att").write_bytes("0\n0 0 é e\n".encode("cp1252"))
    with pytest.raises(wfst.FormatError, match=r"line 2: byte 0xe9.*encoding="):
        wfst.read(tmp_path / "m.att")
    assert wfst.read(tmp_path / "m.att", encoding="cp1252").decode("é").output == ["e"]


def test_cut_gzip_and_an_empty_model_file_are_errors(tmp_path):
    (tmp_path / "m.hmm").write_bytes(gzip.compress((GRAMMARS / "time-flies.hmm").read_bytes())[:-9])
    with pytest.raises(wfst.FormatError, match="cut short"):
        wfst.read(tmp_path / "m.hmm")
    (tmp_path / "m.hmm").write_bytes(b"")
    with pytest.raises(wfst.FormatError, match="empty"):
        wfst.read(tmp_path / "m.hmm")


def test_writing_needs_a_known_suffix_and_the_model_first(tmp_path):
    with pytest.raises(wfst.InputError, match=r"end it in \.wfst"):
        wfst.write(wfst.Fst(), tmp_path / "m.xyz")
    with pytest.raises(wfst.InputError, match="the model, then the path"):
        wfst.write("m.wfst", wfst.Fst())
