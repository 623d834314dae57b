import unicodedata

import wfst
from wfst.formats.text import Line
from wfst.formats.unicode_nfc import characters_in


def test_characters_are_composed_unless_the_model_has_the_accent_apart():
    line = Line("a file", 1, unicodedata.normalize("NFD", "cé"))
    assert characters_in(line) == characters_in(line, wfst.Symbols("ceé")) == ["c", "é"]
    assert characters_in(line, wfst.Symbols(line.text)) == list(line.text)
