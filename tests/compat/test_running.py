"""Unmodified programs run with the layer in Pynini's place."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PROGRAM = """
import importlib.metadata, sys
import pynini
from pynini.lib import pynutil
assert importlib.metadata.version("pynini") == pynini.__version__
assert "Not Pynini" in importlib.metadata.metadata("pynini")["Summary"]
print(__name__, pynini.__name__, pynutil.insert("é").string(), *sys.argv[1:])
sys.exit(3)
"""
PRINTED = "__main__ wfst.compat.pynini é"


def python(folder, *words, path=(), given=None):
    env = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [ROOT, *path])), "PYTHONUTF8": "1"}
    options = {"capture_output": True, "encoding": "utf-8", "input": given}
    return subprocess.run([sys.executable, *words], cwd=folder, env=env, **options)


@pytest.mark.parametrize("words", [["job/main.py"], ["-m", "job.grammar"], ["-c", PROGRAM]])
def test_a_script_a_module_or_code_is_run_with_its_arguments(tmp_path, words):
    (tmp_path / "job").mkdir()
    (tmp_path / "job" / "grammar.py").write_text(PROGRAM, "utf-8")
    (tmp_path / "job" / "neighbour.py").touch()
    (tmp_path / "job" / "main.py").write_text("import neighbour" + PROGRAM, "utf-8")
    done = python(tmp_path, "-m", "wfst.compat", "pynini", *words, "-m", "--help")
    assert (done.stdout, done.returncode) == (f"{PRINTED} -m --help\n", 3), done.stderr


@pytest.mark.parametrize(("words", "cure"), [([], "name a script"), (["tn"], "put -m")])
def test_a_wrong_call_is_told_its_cure(tmp_path, words, cure):
    done = python(tmp_path, "-m", "wfst.compat", "pynini", *words)
    assert done.returncode == 2
    assert cure in done.stderr


def test_a_folder_on_the_path_gives_any_process_the_layer(tmp_path):
    done = python(tmp_path, "-c", PROGRAM, path=[ROOT / "wfst" / "compat" / "pynini" / "shims"])
    assert done.stdout == PRINTED + "\n", done.stderr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "program", "sentences"),
    [
        ("nemo_text_processing", "nemo zh tn", ["共2024人", "5.5%", "12:30", "$20", "3/4"]),
        ("itn", "wetext en itn", ["twenty one dollars", "may third", "two point five kilograms"]),
    ],
)
def test_real_normalisers_give_what_they_do_with_pynini(tmp_path, package, program, sentences):
    if not (find_spec(package) and find_spec("pynini")):
        pytest.skip(f"{package} or pynini is not installed")
    outputs = []
    for engine in ("wfst", "pynini"):
        job = {"engine": engine, "program": program, "sentences": sentences, "rounds": 1}
        given = json.dumps(job | {"cache": str(tmp_path / engine)})
        done = python(tmp_path, "-m", "benchmarks.pynini_worker", given=given)
        assert done.returncode == 0, done.stderr
        outputs.append(json.loads(done.stdout)["outputs"])
    assert outputs[0] == outputs[1]
    assert not any(out in sentences or out.startswith("raises") for out in outputs[0])
