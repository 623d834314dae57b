import os
import subprocess
import sys

import pytest

import wfst

SCRIPT = """
import sys, wfst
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


def test_a_change_to_a_helper_in_another_file_is_not_hidden_by_the_cache(tmp_path):
    head = "from wfst.core.kernel import kernel, run\n"
    (tmp_path / "outer.py").write_text(
        head + "from inner import helper\n@kernel\ndef job(x):\n    return helper(x)\n"
    )
    for addend in (1, 22):
        (tmp_path / "inner.py").write_text(
            head + f"@kernel\ndef helper(x):\n    return x + {addend}\n"
        )
        script = "import outer; print(outer.run(outer.job, 1, 0))"
        assert python(script, WFST_JIT="always", PYTHONPATH=str(tmp_path)) == f"{addend}\n"


def test_a_kernels_cache_name_covers_the_simd_code_whatever_has_been_imported():
    script = """
import sys, wfst.core.kernel as k, wfst.core.arrays as a
{}
name = k._new_dispatcher(a.lower_bound).__qualname__
simd_llvm = sys.modules["wfst.core.simd_llvm"]
simd_llvm.__file__ = a.__file__
print(name, k._new_dispatcher(a.lower_bound).__qualname__)
"""
    plain, with_other_simd = python(script.format("")).split()
    assert plain != with_other_simd
    assert python(script.format("import wfst.core.simd_llvm, wfst.cli")).split()[0] == plain
