"""Text normalisers that were written for Pynini, unmodified: with it, and with our layer."""

import importlib.util
import json
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.harness import SkippedError, agree, data, ratio, table

PROGRAMS = "nemo en tn", "nemo en itn", "nemo de tn", "nemo hy tn", "wetext zh tn"
_EXAMPLE = re.compile(r'^ +(?:e\.g\. )?"?([^\s#"][^"\n]*?)"? +-> +\w+ \{', re.MULTILINE)


def sentences_of(program: str) -> list[str]:
    """Return the program's test sentences, or else phrases in its language from NeMo's own files.

    Those are the examples in its docstrings, its abbreviations, and its units after a number.
    """
    package, language, task = program.split()
    if package == "wetext" or language == "en":
        return (
            data(f"normalization/{package}-{language}-{task}.txt").read_text("utf-8").splitlines()
        )
    root = importlib.util.find_spec("nemo_text_processing").origin
    folder = Path(root).parent / "text_normalization" / language

    def texts(pattern: str) -> str:
        return "\n".join(path.read_text("utf-8") for path in sorted(folder.glob(pattern)))

    def keys(table: str) -> list[str]:
        return re.findall(r"^(.+?)\t", texts(f"data/**/{table}.tsv"), re.MULTILINE)[:40]

    amounts = [f"{7 * i * i + 2} {unit}" for i, unit in enumerate(keys("measurements"))]
    return [*_EXAMPLE.findall(texts("taggers/*.py")), *keys("whitelist"), *amounts]


def run(engine: str, program: str, sentences: list[str], **job: Any) -> dict[str, Any]:
    """Build `program` from nothing in a process of its own, and run it on `sentences`."""
    with tempfile.TemporaryDirectory() as cache:
        job = {"engine": engine, "program": program, "sentences": sentences, "cache": cache, **job}
        done = subprocess.run(
            [sys.executable, "-m", "benchmarks.pynini_worker"],
            input=json.dumps(job),
            capture_output=True,
            text=True,
            cwd=os.path.dirname(os.path.dirname(__file__)),
            env=os.environ | {"OMP_NUM_THREADS": "1"},
        )
    if done.returncode:
        raise SystemExit(f"{program} failed with {engine}:\n{done.stderr[-3000:]}")
    return json.loads(done.stdout)


def compare(program: str, sentences: list[str], rounds: int = 2) -> list[dict[str, Any]]:
    """Return our results and Pynini's. Those have the `differences`, and say which are ties."""
    run("wfst", program, sentences[:50], rounds=1)  # Leaves the kernels compiled.
    ours = run("wfst", program, sentences, rounds=rounds)
    return [ours, run("pynini", program, sentences, rounds=rounds, rival=ours)]


def _rows() -> Iterator[list[object]]:
    for program in PROGRAMS:
        sentences = sentences_of(program)
        ours, theirs = both = compare(program, sentences)
        faults = [row[:3] for row in theirs["differences"] if not row[3]]
        agree(f"{program}: {faults[:3]}", not faults)
        builds = [each["build"] for each in both]
        runs = [1000 * min(each["runs"]) / len(sentences) for each in both]
        yield [
            program,
            f"{ours['import']:.1f}; {theirs['import']:.1f}",
            "{:.1f}; {:.1f}".format(*builds),
            ratio(*builds, target=2),
            f"{ours['peak']}; {theirs['peak']}",
            "{:.2f}; {:.2f}".format(*runs),
            ratio(*runs, target=1),
            f"{len(theirs['differences'])} of {len(sentences)}",
        ]


def normalisers() -> None:
    for package in ("pynini", "nemo_text_processing", "tn"):
        if importlib.util.find_spec(package) is None:
            raise SkippedError(f"{package} is not installed")
    columns = "program", "libraries, s", "build, s", "faster", "peak, MB"
    columns += "a sentence, ms", "faster", "ties"
    table("Programs written for Pynini: ours; Pynini's", columns, _rows())
