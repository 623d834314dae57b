"""The package as a stranger has it: built, installed elsewhere, and with nowhere to write."""

import os
import pty
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

import wfst
from wfst.cli import compile_kernels
from wfst.core import kernel

ROOT = Path(__file__).parents[1]
DECODE = "decode", ROOT / "grammars" / "time-flies.hmm", "--text", "time flies like an arrow"
JOB = "import wfst; print(wfst.__file__, wfst.acceptor('ab').trim().num_states)"


def printed(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.skipif(shutil.which("git") is None, reason="git is absent")
@pytest.mark.slow
def test_a_wheel_built_from_a_git_url_runs_with_nowhere_to_write(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site é"
    shutil.copytree(ROOT / "wfst", source / "wfst", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "README.md":
        shutil.copy(ROOT / name, source)
    git = "git", "-C", source, "-c", "user.name=a", "-c", "user.email=a@example.com"
    for step in ["init"], ["add", "."], ["commit", "-m", "all"]:
        printed(*git, *step)
    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-index")
    printed(
        *pip, "wheel", *offline, "--no-build-isolation", "-w", tmp_path, f"git+{source.as_uri()}"
    )
    printed(*pip, "install", *offline, "--no-compile", "--target", site, *tmp_path.glob("*.whl"))

    # Permissions do not stop root, but a file in the place of each cache folder does.
    for folder in [path.parent for path in site.rglob("__init__.py")] + [tmp_path]:
        (folder / "__pycache__").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "__pycache__"))
    settings = os.environ | nowhere | {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": ""}
    there = {"cwd": tmp_path, "env": settings}
    assert printed(site / "bin" / "wfst", *DECODE, "--trellis", "t.html", **there) == "N N V DT N\n"
    assert "<script" in (tmp_path / "t.html").read_text()
    settings["WFST_JIT"] = "always"
    assert printed(sys.executable, "-c", JOB, **there) == f"{site}/wfst/__init__.py 3\n"


def test_only_a_first_compile_on_a_terminal_says_what_the_wait_is_for(tmp_path):
    def said(cache, terminal):
        settings = os.environ | {"WFST_JIT": "always", "NUMBA_CACHE_DIR": str(tmp_path / cache)}
        reading, writing = pty.openpty() if terminal else os.pipe()
        script = (
            "import wfst.core.containers.hash_table as n, numpy; n.number_keys(numpy.arange(3))"
        )
        subprocess.run([sys.executable, "-c", script], env=settings, stderr=writing, check=True)
        os.write(writing, b".")
        try:
            return os.read(reading, 4096).decode()
        finally:
            os.close(reading), os.close(writing)

    assert said("a", True).count("wfst compile-kernels") == 1
    assert said("a", True) == said("b", False) == "."


def test_compile_kernels_reaches_every_kernel(monkeypatch):
    monkeypatch.setenv("WFST_JIT", "never")
    monkeypatch.setattr(kernel, "_spent", {})
    monkeypatch.setattr(compile_kernels, "_DENSE_SIZES", (4,))
    for name in (
        "wfst.cli.compile_kernels.SPARE_BACKPOINTERS",
        "wfst.search.sparse.streaming.SPARE_BACKPOINTERS",
    ):
        monkeypatch.setattr(name, 100)
    with warnings.catch_warnings(action="ignore", category=wfst.WfstWarning):
        for job in compile_kernels.JOBS.values():
            job()
    source = "".join(path.read_text("utf-8") for path in (ROOT / "wfst").rglob("*.py"))
    called = re.findall(r"(?<![.\w])(?<!def )run(?:\(|_slice[(,])\s*(?:\w+\.)?(\w+)", source)
    assert {function.__name__ for function in kernel._spent} == set(called)
