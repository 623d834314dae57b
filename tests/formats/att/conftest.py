import pytest

import wfst


@pytest.fixture
def read(tmp_path):
    def read_text(text):
        (tmp_path / "m.att").write_text(text, encoding="utf-8")
        return wfst.read(tmp_path / "m.att")

    return read_text
