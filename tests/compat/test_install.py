"""`install`, and what the layer for Pynini does that the real one does not."""

import subprocess
import sys
from pathlib import Path

import pytest

import wfst
from wfst.compat import install, pynini

INSTALL = "import sys, wfst.compat; wfst.compat.install('pynini')\n"


def run(program):
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", program], cwd=root, capture_output=True, text=True)
    return done.stdout + done.stderr


def test_the_names_of_pynini_give_our_very_modules():
    program = """
import pynini, pywrapfst, pynini.lib.pynutil
from pynini.export import export
from wfst.compat.pynini.lib import pynutil
wfst.compat.install('pynini')
print(pynini is pywrapfst is wfst.compat.pynini, pynini.lib.pynutil is pynutil)
print(export.__name__, pynutil.__spec__.name, '_pynini' in sys.modules)
"""
    names = "wfst.compat.pynini.export.export wfst.compat.pynini.lib.pynutil"
    assert run(INSTALL + program) == f"True True\n{names} False\n"


@pytest.mark.slow
def test_a_spawned_worker_gets_the_layer():
    program = """
import multiprocessing, pynini
with multiprocessing.get_context('spawn').Pool(1) as pool:
    print(pool.apply(eval, ["__import__('pynini.lib.byte').__name__"]))
    print(pool.apply(pynini.shortestpath, ['a' @ pynini.cross('a', 'b')]).string())
"""
    assert run(INSTALL + program) == "wfst.compat.pynini\nb\n"


def test_install_refuses_once_the_real_one_is_imported():
    pytest.importorskip("pynini")
    with pytest.raises(wfst.InputError, match="the real pynini is already imported"):
        install("pynini")


def test_install_refuses_an_unknown_name():
    with pytest.raises(wfst.InputError, match="pynini"):
        install("numpy")


def test_what_is_lacking_is_named():
    with pytest.raises(NotImplementedError, match="pdt_expand"):
        pynini.pdt_expand("a", None)


def test_machines_convert_both_ways():
    assert pynini.cross("é", "ü").to_wfst().apply("é") == "ü"
    words = wfst.cross(["a", "cat"], ["un", "chat"]).weighted(probability=0.5)
    fst = pynini.Fst.from_wfst(words)
    assert (fst.string(fst.output_symbols()), fst.arc_type()) == ("un chat", "log")
    assert fst.to_wfst().equivalent(words)


def test_an_arc_to_a_missing_state_is_refused_before_any_kernel_sees_it():
    fst = pynini.accep("a").add_arc(0, pynini.Arc(1, 1, 0, 9))
    with pytest.raises(pynini.FstOpError, match="never added"):
        fst.optimize()
