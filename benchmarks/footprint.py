"""What the product costs besides the work itself: start-up, compile time and memory."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np

import wfst
from benchmarks.harness import agree, medians, peak_megabytes, seconds, table
from benchmarks.hmm import SYMBOLS, random_tables

ROOT = Path(__file__).parents[1]
DECODE = "-m", "wfst", "decode", "grammars/time-flies.hmm", "--text", "time flies like an arrow"
_BYTECODE = tempfile.TemporaryDirectory()
KINDS = "svg", "png", "html"
JOBS = {
    "dense `score`": "hmm.score('xy')",
    "dense `decode`": "hmm.decode('xy')",
    "dense `train`": "wfst.train(hmm, ['xy'], iterations=1)",
    "sparse `decode`": "fst.decode('ab')",
    "sparse `train`": "wfst.train(fst, ['ab'], iterations=1)",
    "composition": "fst @ fst.invert()",
}
SET_UP = (
    "import wfst; fst = wfst.read('grammars/null-arc.att'); "
    "hmm = wfst.Hmm([.5, .5], [[.9, .1], [.2, .8]], [[.7, .3], [.4, .6]], symbols='xy'); "
)


def python(*arguments: str, **settings: str) -> subprocess.CompletedProcess[str]:
    """Run Python with its bytecode kept, as an installed package has it."""
    kept = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": _BYTECODE.name}
    command, environment = [sys.executable, *arguments], os.environ | kept | settings
    return subprocess.run(
        command, cwd=ROOT, env=environment, capture_output=True, text=True, check=True
    )


def startup() -> None:
    with tempfile.TemporaryDirectory() as empty:
        settings = {"NUMBA_CACHE_DIR": empty, "WFST_JIT": "auto"}
        traced = python("-X", "importtime", *DECODE, **settings)
        agree("the tags", traced.stdout == "N N V DT N\n")
        whole, floor = medians(
            partial(python, *DECODE, **settings), partial(python, "-c", "import numpy"), rounds=15
        )
    table(
        "Start-up: the README's decode, as a whole process with no kernel cached",
        ("seconds", "of which Python and NumPy", "Numba imported"),
        [
            (
                f"{whole:.2f}" + " (OVER 0.6)" * (whole > 0.6),
                f"{floor:.2f}",
                "numba" in traced.stderr,
            )
        ],
    )

    def first_and_later(code: str) -> list[str]:
        with tempfile.TemporaryDirectory() as cache:
            job = partial(python, "-c", SET_UP + code, NUMBA_CACHE_DIR=cache, WFST_JIT="always")
            return [f"{seconds(job):.1f}" for _ in range(2)]

    table(
        "Compiling: seconds for a whole process that runs a tiny job compiled",
        ("job", "first time", "from the cache"),
        ((name, *first_and_later(code)) for name, code in JOBS.items()),
    )


def pictures() -> None:
    random = np.random.default_rng(0)
    columns = *random.integers(200_000, size=(4, 10**6)), random.random(10**6)
    large = wfst.Fst.from_arrays(*columns, start=0, finals={1: 0}, weights="cost")
    with tempfile.TemporaryDirectory() as folder:
        wfst.write(large, f"{folder}/large.wfst")
        wfst.write(wfst.Hmm(*random_tables(20, SYMBOLS)), f"{folder}/hmm.wfst")
        text = " ".join(map(str, random.integers(SYMBOLS, size=30)))
        decode = "decode", f"{folder}/hmm.wfst", "--text", text, "--trellis"
        jobs = {f"20 states x 30 frames, {k}": (*decode, f"{folder}/t.{k}") for k in KINDS}
        jobs["a million arcs, svg"] = "draw", f"{folder}/large.wfst", "-o", f"{folder}/m.svg"

        def first_and_later(arguments: tuple[str, ...]) -> list[str]:
            with tempfile.TemporaryDirectory() as cache:
                job = partial(python, "-m", "wfst", *arguments, NUMBA_CACHE_DIR=cache)
                return [f"{seconds(job):.1f}" for _ in range(2)]

        python("-m", "wfst", *decode, f"{folder}/t.svg")
        rows = ((name, *first_and_later(arguments)) for name, arguments in jobs.items())
        table("Pictures: seconds for the whole command", ("picture", "no cache", "again"), rows)


def memory() -> None:
    states, arcs, random = 100_000, 1_000_000, np.random.default_rng(0)
    columns = *random.integers(states, size=(4, arcs)), random.random(arcs)
    tracemalloc.start()
    machine = wfst.Fst.from_arrays(*columns, start=0, finals={states - 1: 0}, weights="cost")
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    table(
        "Memory of a machine",
        ("states", "arcs", "MB held", "bytes an arc, after 16 a state"),
        [
            (
                f"{states:,}",
                f"{machine.num_arcs:,}",
                f"{held / 1e6:.1f}",
                (held - 16 * states) // arcs,
            )
        ],
    )
    hmm = wfst.Hmm(*random_tables(16, SYMBOLS))
    sequences = [random.integers(SYMBOLS, size=10**power) for power in (5, 6, 7)]
    hmm.score(sequences[0])
    table(
        "Memory of `score`, 16 states",
        ("frames", "peak MB"),
        ((f"{len(s):,}", f"{peak_megabytes(partial(hmm.score, s)):.1f}") for s in sequences),
    )
