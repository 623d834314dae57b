import dis
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import wfst

SCRIPT = """
import sys, wfst, wfst.core.kernel as k
k._COMPILING_STEPS = k._COMPILING_STEPS_PER_BYTE = 0
hmm = wfst.Hmm([1], [[1]], [[0.5, 0.5]], symbols="HT")
for length in (10, 100_000):
    hmm.score("H" * length)
    print("numba" in sys.modules)
"""


def python(script, **settings):
    command, environment = [sys.executable, "-c", script], os.environ | settings
    return subprocess.run(
        command, env=environment, capture_output=True, text=True, check=True
    ).stdout


@pytest.mark.parametrize(
    ("setting", "loaded"),
    [("auto", "False True"), ("never", "False False"), ("always", "True True")],
)
def test_numba_is_imported_only_for_work_that_is_worth_it(setting, loaded):
    assert python(SCRIPT, WFST_JIT=setting).split() == loaded.split()


def test_a_misspelt_tier_is_refused(monkeypatch):
    monkeypatch.setenv("WFST_JIT", "yes")
    with pytest.raises(wfst.InputError, match="WFST_JIT is 'yes'"):
        wfst.Hmm([1], [[1]], [[1]]).score([0])


COINS = """
import wfst
coins = wfst.Hmm([0.5, 0.5], [[0.9, 0.1], [0.2, 0.8]], [[0.5, 0.5], [0.1, 0.9]], symbols="HT")
print(round(coins.score("HTT" * {}), 6))
"""
WITHOUT_PRIVATE_NAMES = """
from numba.core import cpu
for owner in cpu.CPUTargetOptions.__mro__:
    if "_nrt" in vars(owner):
        del owner._nrt
import wfst.core.jit as jit
class Opaque:  # A dispatcher that shows neither hook.
    __slots__ = ("call",)
    def __call__(self, *args): return self.call(*args)
njit = jit._njit
def hiding(function, tuning):
    if "forceinline" in tuning:
        return njit(function, tuning)
    opaque = Opaque()
    opaque.call = njit(function, tuning)
    return opaque
jit._njit = hiding
"""


@pytest.mark.slow
def test_kernels_compile_without_numbas_private_options_and_hooks():
    wanted = python(COINS.format(9), WFST_JIT="never")
    assert python(WITHOUT_PRIVATE_NAMES + COINS.format(9), WFST_JIT="always") == wanted


def test_the_installed_numba_has_the_private_options_and_hooks():
    from wfst.core import jit

    assert all(map(jit._has_option, jit._HELPER_TUNING))
    dispatcher = jit.new_dispatcher(lambda: 0, ())
    assert isinstance(dispatcher._cache, jit.KernelCache)
    assert dispatcher._compile_for_args.func is jit.run_interruptibly
    assert dispatcher._compilation_chain_init_hook.__module__ == jit.__name__


def test_the_globals_of_a_kernel_are_those_that_the_disassembler_finds():
    from wfst.core import jit

    code = eval("lambda x: " + " + ".join(f"g{i}(x.a{i}).b" for i in range(200))).__code__
    loads = [op.argval for op in dis.get_instructions(code) if op.opname == "LOAD_GLOBAL"]
    assert jit._global_names(code) == loads == [f"g{i}" for i in range(200)]


def test_without_numba_a_large_job_runs_interpreted_and_says_so_once():
    head = (
        "import sys, warnings, wfst.core.kernel as k; sys.modules['numba'] = None\n"
        "k._COMPILING_STEPS = k._COMPILING_STEPS_PER_BYTE = 0\n"
        "k._INTERPRETED_STEPS = 10; warnings.showwarning = lambda text, *_: print(text)\n"
    )
    warning, *scores = python(head + 2 * COINS.format(9), WFST_JIT="auto").splitlines()
    assert "install numba, or set WFST_JIT=never" in warning
    assert scores == 2 * python(head + COINS.format(9), WFST_JIT="never").splitlines()
    with pytest.raises(subprocess.CalledProcessError) as failure:
        python(head + COINS.format(9), WFST_JIT="always")
    assert "WfstError: Numba cannot be imported" in failure.value.stderr


def test_a_kernels_fingerprint_covers_the_simd_code(tmp_path):
    shutil.copytree(
        Path(wfst.__file__).parent, tmp_path / "wfst", ignore=shutil.ignore_patterns("__pycache__")
    )
    script = (
        f"import sys; sys.path.insert(0, {str(tmp_path)!r}); from wfst.core import arrays, jit\n"
        "print(jit._fingerprint(arrays.lower_bound, ()))"
    )
    before = python(script, PYTHONDONTWRITEBYTECODE="1")
    source = tmp_path / "wfst" / "core" / "simd_llvm.py"
    source.write_text(source.read_text("utf-8").replace(".fadd(", ".fsub("), "utf-8")
    assert python(script) != before


def test_once_one_kernel_was_worth_compiling_the_next_gets_no_more_patience(monkeypatch):
    from wfst.core import kernel

    def first():
        pass

    def second():
        pass

    monkeypatch.setenv("WFST_JIT", "auto")
    monkeypatch.setattr(kernel, "_job_is_large", kernel.threading.Event())
    monkeypatch.setattr(kernel, "_patience", {first: 10**7, second: 10**7})
    monkeypatch.setattr(kernel, "_has_compiled_form", lambda *_, **__: True)
    assert not kernel._worth_compiling(second, 10**6)
    assert kernel._worth_compiling(first, 10**8)
    assert kernel._worth_compiling(second, 10**6)
    assert not kernel._worth_compiling(second, 10)


def test_a_job_of_many_kernels_has_one_patience_for_those_that_are_stored(monkeypatch):
    from wfst.core import kernel

    stored, other, new = (lambda: None for _ in range(3))
    monkeypatch.setenv("WFST_JIT", "auto")
    monkeypatch.setattr(kernel, "_job_is_varied", kernel.threading.Event())
    monkeypatch.setattr(kernel, "_dispatchers", {})
    monkeypatch.setattr(kernel, "_spent", {other: 45_000})
    monkeypatch.setattr(kernel, "_patience", {stored: 0, new: 10**7})
    monkeypatch.setattr(kernel, "_has_compiled_form", lambda *_, **__: True)
    assert not kernel._worth_compiling(stored, 10_000)
    kernel.expect_many_kernels()
    assert not kernel._worth_compiling(stored, 100)
    assert kernel._worth_compiling(stored, 10_000)
    assert not kernel._worth_compiling(new, 10_000)
