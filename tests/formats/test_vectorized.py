"""The readers' vectorized forms do what their kernels do, and keep Numba from being imported."""

import os
import subprocess
import sys

import numpy as np
import pytest

import wfst
from wfst.core import kernel
from wfst.core.text.parse_numbers import parse_floats, parse_naturals
from wfst.core.text.string_array import split_text_into_words, string_array
from wfst.formats.toolkits import openfst


@pytest.fixture
def both_forms(monkeypatch):
    def results(job):
        for few_steps in -1, 10**18:
            monkeypatch.setattr(kernel, "_FEW_STEPS", few_steps)
            yield job()

    monkeypatch.setenv("WFST_JIT", "never")
    return results


def test_words_and_numbers_are_read_alike(both_forms):
    def job():
        words, offsets = split_text_into_words(text)
        strings = string_array(text.split(" "))
        parts = *words, offsets, parse_floats(strings), parse_naturals(strings)
        return [part.tobytes() for part in parts]

    random = np.random.default_rng(0)
    for size in range(200):
        alphabet = ["0019.- \n\t\xe9/:", "0123456789" * 2 + ".- "][size % 2]
        text = "".join(random.choice(list(alphabet), size))
        vectorized, looped = both_forms(job)
        assert vectorized == looped, text


def random_machine(states, arcs, random):
    ends, labels = random.integers(states, size=(2, arcs)), random.choice(list("abc"), (2, arcs))
    columns = *ends.tolist(), *labels.tolist(), random.integers(2, 9, arcs).tolist()
    return wfst.Fst.from_arcs(
        list(zip(*columns, strict=True)), start=0, finals={1: 0.5}, weights="cost"
    )


@pytest.mark.parametrize("arc_type", ["standard", "log64"])
def test_whole_and_damaged_openfst_files_are_read_alike(both_forms, arc_type):
    def job():
        try:
            fst = openfst.read(bytes(data), "m.fst")
        except wfst.FormatError as error:
            return str(error)
        return fst.arcs(), fst.final_costs, fst.num_states

    random = np.random.default_rng(0)
    for i in range(600):
        data = bytearray().join(openfst.write(random_machine(4, 1 + i % 7, random), arc_type))
        if i % 5 == 0:  # As if written to a pipe.
            at = data.index(arc_type.encode()) + len(arc_type) + 24
            data[at : at + 8] = b"\xff" * 8
        if i % 3 == 1:
            data[random.integers(len(data))] = random.choice([0, 1, 2, 255])
        elif i % 6 == 2:
            del data[-random.integers(1, 60) :]
        vectorized, looped = both_forms(job)
        assert vectorized == looped


def test_reading_a_machine_does_not_import_numba(tmp_path):
    machine = random_machine(5000, 100_000, np.random.default_rng(0))
    wfst.write(machine, tmp_path / "m.fst")
    wfst.write(machine, tmp_path / "m.att", dialect="hfst")
    script = (
        "import sys, wfst, wfst.core.kernel as k\n"
        "k._COMPILING_STEPS = k._COMPILING_STEPS_PER_BYTE = 0\n"
        "print(*[wfst.read(path).num_arcs for path in sys.argv[1:]], 'numba' in sys.modules)"
    )
    command = sys.executable, "-c", script, tmp_path / "m.fst", tmp_path / "m.att"
    printed = subprocess.check_output(command, env=os.environ | {"WFST_JIT": "auto"}, text=True)
    assert printed.split() == ["100000", "100000", "False"]


def test_reading_a_binary_machine_imports_no_other_kind_of_model(tmp_path):
    wfst.write(wfst.acceptor("ab"), tmp_path / "m.fst")
    script = "import sys, wfst; wfst.read(sys.argv[1]); print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script, tmp_path / "m.fst"], text=True)
    assert not [name for name in printed.split() if name.startswith(("wfst.models", "numpy.rand"))]
