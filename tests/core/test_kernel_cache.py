"""The kernel cache under damage, change, a full disk and competition, with real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import wfst

PACKAGE = Path(wfst.__file__).parent
HEAD = "from wfst.core.kernel import kernel\n"
# Prints the answers, and the names of the kernels that had to be compiled.
REPORT = """
import json, numpy as np, job
from numba.core.event import install_recorder
from wfst.core.kernel import run
with install_recorder("numba:compile") as recorder:
    answers = {}
names = {{event.data["dispatcher"].py_func.__name__ for _, event in recorder.buffer}}
print(json.dumps([answers, sorted(names & set(vars(job)))]))
"""
DOUBLE = HEAD + "@kernel\ndef double(x):\n    return 2 * x\n"
CALL = "run(job.double, 1, 21)"


class Place:
    """A folder with a module `job` of kernels, and a cache of its own."""

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        self.settings = os.environ | {
            "WFST_JIT": "always",
            "NUMBA_CACHE_DIR": str(self.cache),
            "PYTHONPATH": os.pathsep.join([str(folder), str(PACKAGE.parent)]),
            **dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(folder / "home")),
        }

    def write(self, **modules):
        for name, text in modules.items():
            (self.folder / f"{name}.py").write_text(text)

    def start(self, call, before=""):
        command = sys.executable, "-B", "-c", before + REPORT.format(call)
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(command, env=self.settings, cwd=self.folder, text=True, **pipes)

    def run(self, call, before=""):
        return outcome(self.start(call, before))

    def files(self):
        return sorted(path for path in self.cache.rglob("*") if path.is_file())


def outcome(process):
    printed, errors = process.communicate()
    assert (process.returncode, errors) == (0, "")
    return json.loads(printed)


@pytest.fixture
def place(tmp_path):
    return Place(tmp_path)


def flip(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "empty": lambda path, _: path.write_bytes(b""),
    "cut": lambda path, _: os.truncate(path, path.stat().st_size // 2),
    "zeros": lambda path, _: path.write_bytes(bytes(path.stat().st_size)),
    "garbage": lambda path, _: path.write_bytes(bytes(range(256)) * 9),
    "digest_bit": lambda path, _: flip(path, 0),
    "code_bit": lambda path, _: flip(path, 400),
    "swapped": lambda path, other: shutil.copy(other, path),
    "folder": lambda path, _: (path.unlink(), (path / "inner").mkdir(parents=True)),
}
if os.name == "posix":
    DAMAGE |= {
        "pipe": lambda path, _: (path.unlink(), os.mkfifo(path)),
        "link_loop": lambda path, _: (path.unlink(), path.symlink_to(path.name)),
        "link": lambda path, other: (path.unlink(), path.symlink_to(other)),
    }


@pytest.mark.slow
def test_each_damaged_file_is_compiled_again_once_and_no_other_is(place):
    names = ["intact", *DAMAGE]
    kernels = (f"@kernel\ndef {name}(x):\n    return x + {i}\n" for i, name in enumerate(names))
    place.write(job=HEAD + "".join(kernels))
    call = f"[run(getattr(job, name), 1, 100) for name in {names}]"
    answers = list(range(100, 100 + len(names)))
    assert place.run(call) == [answers, sorted(names)]
    files = {path.name.split(".")[1].split("-")[0]: path for path in place.files()}
    for name, damage in DAMAGE.items():
        damage(files[name], files["intact"])
    assert place.run(call) == [answers, sorted(DAMAGE)]
    assert place.run(call) == [answers, []]


@pytest.mark.slow
@pytest.mark.parametrize("allocates", [False, True])
def test_a_stored_kernel_loads_the_compiler_only_if_it_needs_numbas_runtime(place, allocates):
    body = "np.ones(x).sum()" if allocates else "x"
    place.write(job=HEAD + f"import numpy as np\n@kernel\ndef count(x):\n    return {body}\n")
    before = "import sys, wfst.core.jit as jit\n" + "jit._TUNING.clear()\n" * allocates
    call = "[run(job.count, 1, 3), 'numba.np.linalg' in sys.modules]"
    assert place.run(call, before) == [[3, True], ["count"]]
    assert place.run(call, before) == [[3, allocates], []]


@pytest.mark.slow
def test_first_runs_at_once_keep_every_signature_apart(place):
    place.write(job=HEAD + "@kernel\ndef size(shape):\n    return len(shape)\n")
    sizes = [1, 2, 3, 4, 4]
    # Each waits, compiled and about to store its kernel, until all the others have got as far.
    gate = """
import sys, wfst.core.kernel_cache as c
save = c.KernelCache.save_overload
c.KernelCache.save_overload = lambda *a: (print(flush=True), sys.stdin.read(), save(*a))
"""
    processes = [place.start(f"run(job.size, 1, (0,) * {size})", gate) for size in sizes]
    assert [process.stdout.readline() for process in processes] == ["\n"] * len(sizes)
    for process in processes:
        process.stdin.close()
        process.stdin = None
    assert [outcome(process)[0] for process in processes] == sizes
    assert place.run(f"[run(job.size, 1, (0,) * size) for size in {sizes}]") == [sizes, []]


INNER = """
from typing import NamedTuple
from wfst.core.kernel import kernel
class Pair(NamedTuple):
    a: int
    b: int
class Outer(NamedTuple):
    pair: Pair
    weight: float
TABLE = (5, 6)
@kernel
def helper(outer):
    return outer.pair.a + TABLE[1] + 100
"""
OUTER = HEAD + "from inner import *\n@kernel\ndef outer(x):\n    return helper(x)\n"
OUTER_CALL = "run(job.outer, 1, job.Outer(job.Pair(1, 2), 0.0))"


@pytest.mark.slow
def test_a_change_to_a_helper_a_constant_or_a_nested_tuple_replaces_the_entry(place):
    inner = INNER
    for old, new, answer in [
        ("", "", 107),
        ("+ 100", "+ 200", 207),
        ("(5, 6)", "(5, 7)", 208),
        ("a: int\n    b: int", "b: int\n    a: int", 209),
    ]:
        place.write(job=OUTER, inner=(inner := inner.replace(old, new)))
        assert place.run(OUTER_CALL) == [answer, ["helper", "outer"]]
    assert len(place.files()) == 1


def test_an_upgrade_under_a_running_process_leaves_no_stale_entry(place):
    place.write(job=OUTER, inner=INNER)
    upgrade = f"import job; open('inner.py', 'w').write({INNER.replace('100', '200')!r})"
    assert place.run(OUTER_CALL, upgrade)[0] == 107
    assert place.run(OUTER_CALL)[0] == 207


SMALL_FILES = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (2048, 2048))\n"


def test_with_no_room_a_job_runs_uncached_and_leaves_nothing(place):
    pytest.importorskip("resource")
    place.write(job=DOUBLE)
    assert place.run(CALL, SMALL_FILES) == [42, ["double"]]
    assert place.files() == []


def test_compile_kernels_says_when_it_could_store_nothing(place):
    pytest.importorskip("resource")
    place.write(job=DOUBLE)
    command = f"""
import sys, job, wfst.cli.compile_kernels as c
from wfst.core.kernel import run
c.JOBS["hmms"], sys.argv[1:] = lambda: {CALL}, ["compile-kernels", "hmms"]
sys.modules["wfst.cli"].main()
"""
    errors = place.start(CALL, SMALL_FILES + command).communicate()[1]
    assert errors.startswith("wfst: warning: compiled kernels cannot be stored")
    assert "NUMBA_CACHE_DIR" in errors


@pytest.mark.slow
def test_a_kill_in_mid_write_harms_no_later_run_and_is_cleared_up(place):
    pytest.importorskip("resource")
    place.write(job=DOUBLE)
    fatal = (
        "import signal; signal.signal(signal.SIGXFSZ, signal.SIG_DFL)\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
    )
    killed = place.start(CALL, SMALL_FILES + fatal)
    killed.communicate()
    assert killed.returncode == -signal.SIGXFSZ
    (left,) = place.files()
    os.utime(left, (0, 0))
    assert [place.run(CALL), place.run(CALL)] == [[42, ["double"]], [42, []]]
    assert not left.exists()


def test_with_a_file_in_the_cache_folders_place_the_next_folder_serves(place):
    place.write(job=DOUBLE)
    place.cache.touch()
    assert [place.run(CALL), place.run(CALL)] == [[42, ["double"]], [42, []]]


@pytest.mark.slow
def test_kernels_imported_from_a_zip_run_and_are_cached(place):
    with zipfile.ZipFile(place.folder / "all.pyz", "w") as archive:
        archive.writestr("job.py", DOUBLE)
        for path in PACKAGE.rglob("*.py"):
            archive.write(path, path.relative_to(PACKAGE.parent))
    place.settings |= {"PYTHONPATH": str(place.folder / "all.pyz"), "NUMBA_CACHE_DIR": ""}
    check = "import wfst; assert 'all.pyz' in wfst.__file__\n"
    assert [place.run(CALL, check), place.run(CALL)] == [[42, ["double"]], [42, []]]


def imports_numba(place, call):
    script = f"import sys, job; from wfst.core.kernel import *\nassert {call} == 42\n"
    command = sys.executable, "-B", "-c", script + "print('numba' in sys.modules)"
    settings = place.settings | {"WFST_JIT": "auto"}
    return subprocess.check_output(command, env=settings, text=True) == "True\n"


@pytest.mark.slow
def test_a_kernel_is_compiled_once_the_runs_so_far_have_cost_as_much(place):
    place.write(job=DOUBLE)
    call = "run(job.double, 300_000, 21)"
    assert [imports_numba(place, call) for _ in range(4)] == [False, False, True, True]
    assert [path.suffix for path in place.files()] == [".nbc"]
    assert not imports_numba(place, CALL)
    place.write(job=DOUBLE.replace("2 * x", "x + x"))
    assert not imports_numba(place, call)


@pytest.mark.slow
@pytest.mark.parametrize(
    "call", ["run(job.double, 10**7, 21)", "compiled_if_sharded(run, 2)(job.double, 1, 21)"]
)
def test_a_large_or_sharded_job_is_compiled_at_once(place, call):
    place.write(job=DOUBLE)
    assert imports_numba(place, call)


@pytest.mark.parametrize("damage", sorted({"folder", "pipe", "link_loop"} & set(DAMAGE)))
def test_a_damaged_tally_is_replaced(place, damage):
    place.write(job=DOUBLE)
    assert not imports_numba(place, "run(job.double, 300_000, 21)")
    (tally,) = place.files()
    DAMAGE[damage](tally, None)
    assert not imports_numba(place, "run(job.double, 400_000, 21)")
    assert tally.stat().st_size == 4
