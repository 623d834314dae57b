import os
import subprocess
import sys

import numpy as np
import pytest

import wfst
from wfst.core.containers.hash_table import find_or_add, new_id_table, with_room
from wfst.core.containers.heap import new_heap, pop, push
from wfst.models.gaussian.diagonal_kernels import exponentiated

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


def test_the_heap_sorts_by_rank_and_then_cost():
    random, heap, size = np.random.default_rng(0), new_heap(200), 0
    keys = list(
        zip(random.integers(5, size=200).tolist(), random.random(200).tolist(), strict=True)
    )
    for item, key in enumerate(keys):
        size = push(heap, size, *key, item)
    assert [keys[pop(heap, left)[0]] for left in range(size, 0, -1)] == sorted(keys)


def test_the_hash_table_numbers_keys_as_a_dict_would_while_it_grows():
    table, expected = new_id_table(), {}
    for key in (np.random.default_rng(0).integers(300, size=900) << 32).tolist():
        table = with_room(table, 1)
        with np.errstate(over="ignore"):
            assert find_or_add(table, key) == expected.setdefault(key, len(expected))


def test_the_vector_exponential_is_right_to_the_last_digits(tier):
    logs = np.append(-np.geomspace(1e-20, 699.9, 4001), [0, -np.inf, -800] * 5)
    assert exponentiated(logs.copy()) == pytest.approx(np.exp(logs), rel=5e-16, abs=0)
