"""The package as a stranger has it: built, installed elsewhere, and read-only."""

import ctypes
import os
import pty
import re
import shutil
import subprocess
import sys
import tomllib
import warnings
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import wfst
from wfst.cli import compile_kernels
from wfst.core import kernel

ROOT = Path(__file__).parents[1]
DECODE = "decode", ROOT / "grammars" / "time-flies.hmm", "--text", "time flies like an arrow"
JOB = """
import wfst, wfst.core.kernel_cache as cache
print(wfst.__file__, wfst.acceptor("ab").trim().num_states, cache.status.has_compiled)
"""


def printed(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def copy_source(source):
    shutil.copytree(ROOT / "wfst", source / "wfst", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "pyproject.toml", "setup.py", "README.md":
        shutil.copy(ROOT / name, source)


def drop_privileges():
    """Make root's next program an ordinary one, which file modes bind.

    It keeps its user id, since the interpreter may be in root's home, and loses every capability.
    """
    drop_from_bounding_set = 24
    if os.geteuid() == 0:
        for capability in range(64):
            ctypes.CDLL(None).prctl(drop_from_bounding_set, ctypes.c_ulong(capability), 0, 0, 0)


def set_writable(folder, is_writable):
    for path in folder, *folder.rglob("*"):
        path.chmod(path.stat().st_mode & 0o555 | (0o200 if is_writable else 0))


@pytest.mark.skipif(shutil.which("git") is None, reason="git is absent")
@pytest.mark.skipif(sys.platform != "linux", reason="it drops privileges as Linux does")
@pytest.mark.slow
def test_a_wheel_built_from_a_git_url_runs_read_only_for_an_ordinary_user(tmp_path):
    source, site, home = tmp_path / "source", tmp_path / "site é", tmp_path / "home"
    copy_source(source)
    git = "git", "-C", source, "-c", "user.name=a", "-c", "user.email=a@example.com"
    for step in ["init"], ["add", "."], ["commit", "-m", "all"]:
        printed(*git, *step)
    pip, offline = (sys.executable, "-m", "pip"), ("--no-deps", "--no-index")
    printed(
        *pip, "wheel", *offline, "--no-build-isolation", "-w", tmp_path, f"git+{source.as_uri()}"
    )
    printed(*pip, "install", *offline, "--no-compile", "--target", site, *tmp_path.glob("*.whl"))
    home.mkdir()
    settings = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(home))
    settings |= {"PYTHONPATH": str(site), "NUMBA_CACHE_DIR": ""}
    user = {"cwd": tmp_path, "env": settings, "preexec_fn": drop_privileges}

    def compiles(*, may_write):
        for folder in site, home:
            set_writable(folder, folder in may_write)
        *answer, has_compiled = printed(sys.executable, "-c", JOB, **user).rsplit(maxsplit=2)
        assert answer == [f"{site}/wfst/__init__.py", "3"]
        return has_compiled == "True"

    set_writable(site, False), set_writable(home, False)
    if subprocess.run(["mkdir", site / "probe"], capture_output=True, **user).returncode == 0:
        pytest.skip("root cannot drop its privileges here")
    assert printed(site / "bin" / "wfst", *DECODE, "--trellis", "t.html", **user) == "N N V DT N\n"
    assert "<script" in (tmp_path / "t.html").read_text()

    settings["WFST_JIT"] = "always"
    assert compiles(may_write=[])
    assert [compiles(may_write=[home]), compiles(may_write=[home])] == [True, False]
    for entry in home.rglob("*.nbc"):
        entry.chmod(0)
    assert [compiles(may_write=[home]), compiles(may_write=[home])] == [True, False]
    shutil.rmtree(home / "numba")
    assert [compiles(may_write=[site]), compiles(may_write=[])] == [True, False]
    set_writable(site, True)


def requirements_on(system, machine, declared):
    settings = {"sys_platform": system, "platform_machine": machine, "extra": ""}
    parsed = map(Requirement, declared)
    return {each.name for each in parsed if not each.marker or each.marker.evaluate(settings)}


@pytest.mark.parametrize(
    ("system", "with_wheel", "without"),
    [
        ("linux", ["x86_64", "aarch64"], ["armv7l", "i686", "ppc64le", "s390x"]),
        ("darwin", ["arm64", "x86_64"], []),
        ("win32", ["AMD64"], ["ARM64", "x86"]),
        ("freebsd14", [], ["amd64"]),
    ],
)
def test_pygraphviz_is_required_just_where_it_has_a_wheel(system, with_wheel, without):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    for machine in with_wheel + without:
        is_required = "pygraphviz" in requirements_on(system, machine, declared)
        assert is_required == (machine in with_wheel)


@pytest.mark.skipif(sys.platform != "linux", reason="the C libraries are Linux's")
@pytest.mark.parametrize(
    ("libc", "left_out"),
    [("glibc 2.28", set()), ("glibc 2.17", {"pygraphviz"}), (None, {"numba", "pygraphviz"})],
)
@pytest.mark.slow
def test_a_build_leaves_out_what_has_no_wheel_for_the_c_library(tmp_path, libc, left_out):
    copy_source(tmp_path)
    build = (
        f"import os, setuptools.build_meta as b; os.confstr = lambda _: {libc!r}\n"
        "b.build_wheel('.')"
    )
    printed(sys.executable, "-c", build, cwd=tmp_path)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        (name,) = (name for name in wheel.namelist() if re.fullmatch("[^/]+/METADATA", name))
        declared = re.findall(r"Requires-Dist: (.*)", wheel.read(name).decode())
    names = {"numba", "numpy", "pygraphviz"}
    assert requirements_on("linux", "x86_64", declared) & names == names - left_out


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
    call = r"(?<![.\w])(?<!def )(?:run\(|run\[(?!\d)|run_slice[(,]|BoundKernel\()"
    called = re.findall(call + r"(?!self\._function|each\))\s*(?:\w+\.)?(\w+)", source)
    assert {function.__name__ for function in kernel._spent} == set(called)
