import io
import shlex
import shutil
import sys
from typing import NamedTuple

import pytest

from tests.oracles import GRAMMARS
from wfst.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command line in a folder that holds a copy of the grammars."""
    shutil.copytree(GRAMMARS, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def command(line, stdin=b""):
        stream = io.BytesIO(stdin.encode() if isinstance(stdin, str) else stdin)
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(stream)))
        monkeypatch.setattr(sys, "argv", ["wfst", *shlex.split(line)])
        with pytest.raises(SystemExit) as exit_:
            main()
        return Outcome(exit_.value.code, *capsys.readouterr())

    return command
