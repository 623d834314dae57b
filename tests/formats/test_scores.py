"""Kaldi's lists of matrices, against kaldiio."""

from pathlib import Path

import numpy as np
import pytest

import wfst
from wfst import speech

kaldiio = pytest.importorskip("kaldiio")

MATRIX = np.arange(40, dtype=np.float32).reshape(10, 4)


@pytest.fixture(autouse=True)
def _archives(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kaldiio.save_ark("a.ark", {"u": MATRIX})
    kaldiio.save_ark("text.ark", {"u": MATRIX}, text=True)
    kaldiio.save_ark("small.ark", {"u": MATRIX}, compression_method=2)
    kaldiio.save_mat("u1.mat", MATRIX)


def listed(line, path="s.scp"):
    Path(path).write_text(line + "\n", "utf-8")
    return dict(speech.read_scores(path))


@pytest.mark.parametrize("file", ["a.ark:2", "text.ark:2", "small.ark:2", "u1.mat"])
@pytest.mark.parametrize("ranges", ["", "[2:6]", "[0:0]", "[2:6,1:2]", "[:,1:2]"])
def test_files_offsets_and_ranges(file, ranges):
    assert np.array_equal(listed(f"u {file}{ranges}")["u"], kaldiio.load_mat(file + ranges))


@pytest.mark.parametrize("ranges", ["[6:2]", "[2:13]", "[:,0:4]", "[2]", "[-1:2]", "[:,:,:]"])
def test_a_range_that_kaldi_refuses(ranges):
    with pytest.raises(wfst.FormatError, match=r"line 1.*range"):
        listed(f"u a.ark:2{ranges}")


def test_a_range_may_end_just_past_the_last_row():
    with pytest.warns(wfst.WfstWarning, match="only 10 rows"):
        assert np.array_equal(listed("u a.ark:2[8:12]")["u"], MATRIX[8:])


def test_the_working_directory_comes_before_the_lists_folder():
    Path("lists").mkdir()
    kaldiio.save_mat("lists/u1.mat", -MATRIX)
    np.save("lists/v.npy", 2 * MATRIX)
    found = listed("u u1.mat\nv v.npy", "lists/s.scp")
    assert (found["u"][0, 1], found["v"][0, 1]) == (1, 2)


def test_only_spaces_and_tabs_end_a_key():
    assert list(listed("a\xa0b\u3000c \t u1.mat")) == ["a\xa0b\u3000c"]


def test_an_empty_list_gets_a_warning():
    with pytest.warns(wfst.WfstWarning, match="is empty"):
        assert listed("") == {}


def test_commands_and_audio_are_named():
    Path("a.wav").write_bytes(b"RIFF" + bytes(40))
    for location, problem in ("copy-feats a.ark - |", "not run"), ("a.wav", "is audio"):
        with pytest.raises(wfst.FormatError, match=problem):
            listed(f"u {location}")
