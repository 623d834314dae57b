"""Lexicons, as users and other tools write them."""

import pytest

import wfst
from wfst import speech


@pytest.mark.parametrize(
    ("text", "phones"),
    [
        ("a 1.0 0.5 1.0 1.0 AH\nb 0.5 0.1 1.2 0.9 B IY\n", ("AH",)),
        ("a 1 2 3\nb 4 5\n", ("1", "2", "3")),
        ("a 1.0 2 3\nb 0.5 5\n", ("2", "3")),
        ("a 1 AH\nb 1 B\n", ("AH",)),
    ],
)
def test_numbers_in_a_lexicon(tmp_path, text, phones):
    (tmp_path / "d").write_text(text)
    assert speech.read_lexicon(tmp_path / "d").pronunciations("a")[0].phones == phones


def test_a_malformed_entry_has_its_index():
    with pytest.raises(wfst.InputError) as caught:
        speech.Lexicon([("no", "n o"), ("on", "")])
    assert (caught.value.argument, caught.value.index) == ("entries", 1)
