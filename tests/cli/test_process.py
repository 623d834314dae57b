"""The command as a process: Ctrl-C, closed pipes, full disks, and the habits of Windows."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest
import typer

from tests.oracles import GRAMMARS
from wfst.cli import app
from wfst.cli.process.wildcards import takes_file

ENTRIES = {
    "script": "from wfst.cli import main; main()",
    "module": "import runpy; runpy.run_module('wfst', run_name='__main__')",
}
COINS = GRAMMARS / "two-coins.att"
posix_only = pytest.mark.skipif(
    os.name != "posix", reason="it needs the signals and limits of POSIX"
)


def command(*arguments, before="", entry="script", unbuffered="", **options):
    return subprocess.run(
        [sys.executable, "-B", "-c", f"{before}\n{ENTRIES[entry]}", *map(str, arguments)],
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options,
        env=os.environ | {"PYTHONUNBUFFERED": unbuffered},
    )


# Runs `reaction` when a module is first imported.
ON_IMPORT = """
import signal, sys
signal.signal(signal.SIGINT, signal.{handler})
def ctrl_c():
    signal.raise_signal(signal.SIGINT)
def as_import_error():
    try:
        ctrl_c()
    except KeyboardInterrupt:
        raise ImportError("initialization failed")
class InFinalizer:
    def __del__(self):
        ctrl_c()
class Finder:
    def find_spec(self, name, *_):
        if name == {module!r}:
            sys.meta_path.remove(self)
            {reaction}()
sys.meta_path.insert(0, Finder())
"""


@pytest.mark.parametrize(
    ("entry", "module", "reaction"),
    [
        ("script", "wfst.cli.process", "ctrl_c"),
        ("script", "typer", "ctrl_c"),
        ("module", "typer", "ctrl_c"),
        ("module", "numpy", "as_import_error"),
        ("script", "wfst.cli.decode", "InFinalizer"),
    ],
)
def test_ctrl_c_during_the_imports_prints_nothing(entry, module, reaction):
    before = ON_IMPORT.format(handler="default_int_handler", module=module, reaction=reaction)
    done = command("decode", COINS, "--text", "H", before=before, entry=entry)
    assert (done.returncode, done.stderr) == (130, "")


def test_a_job_that_was_told_to_ignore_ctrl_c_does():
    before = ON_IMPORT.format(handler="SIG_IGN", module="typer", reaction="ctrl_c")
    assert command("decode", COINS, "--text", "H", before=before).returncode == 0


@posix_only
@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("job", [("invert", COINS), ("decode", COINS, "--text", "H " * 30)])
def test_output_that_does_not_fit_on_the_disk_is_one_error(tmp_path, job, unbuffered):
    size = len(command(*job, text=False).stdout) - 1
    limit = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"
    with open(tmp_path / "out", "wb") as file:
        done = command(*job, before=limit, stdout=file, unbuffered=unbuffered)
    assert (done.returncode, done.stderr) == (1, "wfst: error: standard output: File too large\n")


# The system's own write fails, as it does on Windows once the reader has gone.
WINDOWS_PIPE = """
import errno, io
class ClosedPipe(io.FileIO):
    def write(self, data):
        raise OSError(errno.EINVAL, "Invalid argument")
io.FileIO = ClosedPipe
"""


@pytest.mark.parametrize("before", ["", WINDOWS_PIPE], ids=["real", "windows"])
@pytest.mark.parametrize("job", [("info", COINS), ("sample", COINS, "-n", 3000, "--length", 5)])
def test_a_closed_pipe_ends_the_command_quietly(job, before):
    reading, writing = os.pipe()
    os.close(reading)
    done = command(*job, before=before, stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, "")


@posix_only
def test_with_standard_error_closed_no_error_lands_among_the_results():
    done = command("decode", COINS, "--text", "X", preexec_fn=lambda: os.close(2))
    assert (done.returncode, done.stdout.strip()) == (1, "")


@posix_only
def test_a_command_that_prints_nothing_needs_no_standard_output(tmp_path):
    done = command("invert", COINS, "-o", tmp_path / "m.fst", preexec_fn=lambda: os.close(1))
    assert (done.returncode, done.stderr) == (0, "")


@pytest.fixture
def windows(monkeypatch, tmp_path):
    """Both our code and Typer's take the system for Windows."""
    monkeypatch.setattr(app, "sys", SimpleNamespace(platform="win32", exit=sys.exit))
    monkeypatch.setattr(typer.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    for name in "HOME", "USERPROFILE", "HERE":
        monkeypatch.setenv(name, str(tmp_path))


@pytest.mark.parametrize("text", ["*", "~", "$HERE", "*.att", "two-coins.at?"])
def test_on_windows_text_stays_text(run, windows, text):
    assert run(f"acceptor '{text}' -o m.wfst").status == 0
    assert run(f"decode m.wfst --text '{text}'") == (0, f"{text}\n", "")


def test_on_windows_file_names_are_expanded(run, windows, tmp_path):
    for name in "ab":
        run(f"acceptor {name} -o part-{name}.wfst")
    assert run("concat 'part-*.wfst' -o '~/both.wfst'").status == 0
    (tmp_path / "in[1].txt").write_text("a b\n")
    (tmp_path / "in1.txt").write_text("b\n")
    assert run("decode '$HERE/bot?.wfst' --input 'in[1].txt'") == (0, "a b\n", "")


def test_every_positional_argument_is_a_file_but_these():
    def texts(command):
        for inner in getattr(command, "commands", {}).values():
            yield from texts(inner)
        arguments = (p for p in command.params if p.param_type_name == "argument")
        yield from (command.name for p in arguments if not takes_file(p))

    root = typer.main.get_command(app.build_app(""))
    assert set(texts(root)) == {"acceptor", "compile-kernels", "edit-transducer"}
