"""Whole scripts beside the peers' scripts, with an empty kernel cache and with a full one."""

import importlib.util
import resource
import shutil
import subprocess
import tempfile
from pathlib import Path

import wfst
from benchmarks.footprint import python
from benchmarks.harness import SkippedError, agree, ratio, table

ROUNDS = 5
ANALYSER = Path("/usr/share/apertium/apertium-eng-spa/eng-spa.automorf.bin")
SENTENCE = "It costs $12.50 on March 3rd, 2021, about 5 kg."
FOOTER = """
import sys
peak = next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line)
print(int(peak) // 1000, 'numba' in sys.modules)
"""
COLUMNS = "kernel cache", "CPU seconds", "MB", "Numba imported", "peer's seconds", "MB", "speed"

OUR_TAGGER = """
import wfst
print(bytes(wfst.read({path!r}).decode(list({text!r}.encode())).output).decode())
"""
THEIR_TAGGER = """
import pynini
print(pynini.shortestpath({text!r} @ pynini.Fst.read({path!r})).string())
"""
SERIES = """
import numpy as np
random = np.random.default_rng(0)
x = (2 * random.integers(3, size=30).repeat(20) + random.normal(size=600))[:, None]
start, moves = np.full(3, 1 / 3), np.full((3, 3), 0.1) + 0.7 * np.eye(3)
means, variances = np.array([[-1.0], [1.0], [5.0]]), np.ones((3, 1))
"""
OUR_FIT = """
import wfst
hmm = wfst.Hmm(start, moves, wfst.Gaussians(means, variances))
print(round(wfst.train(hmm, [x], iterations=20).model.score(x), 1))
"""
THEIR_FIT = """
from hmmlearn.hmm import GaussianHMM
hmm = GaussianHMM(3, n_iter=20, tol=-np.inf, init_params="", implementation="scaling")
hmm.startprob_, hmm.transmat_, hmm.means_, hmm.covars_ = start, moves, means, variances
print(round(hmm.fit(x).score(x), 1))
"""
OUR_ANALYSER = "import wfst; print(wfst.read({path!r}).num_arcs)"
THEIR_ANALYSER = """
import pynini
from pywrapfst import Compiler
text = open({path!r}, encoding="utf-8").read()
symbols = pynini.SymbolTable()
for name in ["@0@", *{{name for line in text.splitlines() for name in line.split()[2:4]}}]:
    symbols.add_symbol(name)
compiler = Compiler(isymbols=symbols, osymbols=symbols)
compiler.write(text)
fst = compiler.compile()
print(sum(map(fst.num_arcs, fst.states())))
"""
OUR_MEMBER = "import wfst; print(wfst.read({path!r})['m777'].num_states)"
THEIR_MEMBER = "import pynini; print(pynini.Far({path!r})['m777'].num_states())"


def _measure(script: str, cache: str) -> tuple[float, str, str, str]:
    """Return a script's CPU seconds, its peak in MB, whether it imported Numba, and its answer."""
    settings = {"NUMBA_CACHE_DIR": cache, "WFST_JIT": "auto", "OMP_NUM_THREADS": "1"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    answer, footer = python("-c", script + FOOTER, **settings).stdout.splitlines()
    megabytes, has_numba = footer.split()
    took = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return took, megabytes, has_numba, answer


def _compare(title: str, peer: str, ours: str, theirs: str) -> None:
    if importlib.util.find_spec(peer) is None:
        raise SkippedError(f"{peer} is not installed")
    with tempfile.TemporaryDirectory() as folder:
        python("-c", ours, NUMBA_CACHE_DIR=f"{folder}/full", WFST_JIT="always")
        rounds = [
            (
                _measure(ours, f"{folder}/empty{i}"),
                _measure(ours, f"{folder}/full"),
                _measure(theirs, folder),
            )
            for i in range(ROUNDS)
        ]
    empty, full, peers = map(min, zip(*rounds, strict=True))
    agree(title, empty[-1] == full[-1] == peers[-1])
    rows = (
        (cache, f"{took:.2f}", peak, has_numba, f"{peers[0]:.2f}", peers[1], ratio(took, peers[0]))
        for cache, (took, peak, has_numba, _) in (("empty", empty), ("full", full))
    )
    table(f"{title}, beside {peer}: the whole process", COLUMNS, rows)


def tagger() -> None:
    if (package := importlib.util.find_spec("wetext")) is None:
        raise SkippedError("wetext is not installed")
    path = str(Path(package.origin).parent / "fsts/en/tn/tagger.fst")
    scripts = (script.format(path=path, text=SENTENCE) for script in (OUR_TAGGER, THEIR_TAGGER))
    _compare("Read wetext's English tagger and decode a sentence", "pynini", *scripts)


def fit() -> None:
    _compare(
        "Fit 3 Gaussian states to 600 frames", "hmmlearn", SERIES + OUR_FIT, SERIES + THEIR_FIT
    )


def analyser() -> None:
    if not (ANALYSER.exists() and shutil.which("lt-print")):
        raise SkippedError("lttoolbox or apertium-eng-spa is not installed")
    sections = subprocess.check_output(["lt-print", "-H", ANALYSER]).split(b"\n--\n")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "english.att")).write_bytes(max(sections, key=len) + b"\n")
        scripts = (script.format(path=str(path)) for script in (OUR_ANALYSER, THEIR_ANALYSER))
        _compare("Read Apertium's English analyser as AT&T text", "pynini", *scripts)


def member() -> None:
    machine = wfst.acceptor(SENTENCE * 5).with_symbols(None, None)
    with tempfile.TemporaryDirectory() as folder:
        wfst.write({f"m{i}": machine for i in range(10_000)}, path := f"{folder}/many.far")
        scripts = (script.format(path=path) for script in (OUR_MEMBER, THEIR_MEMBER))
        _compare("Read one of an archive's 10,000 machines", "pynini", *scripts)
